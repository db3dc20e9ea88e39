"""The events that say how a step differed from what was written."""

from cellbench.formatting import percent, quantity
from cellbench.procedures.end_conditions import StepProgress
from cellbench.procedures.plan import describe_step
from cellbench.procedures.steps import Ending, PlannedStep
from cellbench.runner.recorder import Recorder
from cellbench.runner.safety.limits import Fault

_MOST_ERROR = 0.03
_LEAST_S = 10.0  # in a shorter step, the readings' lag is most of the error


def note_left_out(recorder: Recorder, planned: PlannedStep, voltage_v: float) -> None:
    """The way to the storage charge has steps in both directions, of which some are meant to be left out."""
    step = planned.step
    if step.role != "storage" and not step.measures:
        hint = " A float step would wait instead." if step.voltage_v and step.until.current_a is None else ""
        recorder.event("left_out", f"{_name(planned)} was left out: the cell was at {voltage_v:.3f} V already.{hint}")


def note_share(recorder: Recorder, planned: PlannedStep, capacity_ah: float | None) -> float:
    """Returns the capacity. Raises `Fault` if there is none."""
    if not capacity_ah:
        raise Fault(
            f"{_name(planned)} cannot run, since no step has taken the cell from full to empty. "
            "Check the ends of the steps before it."
        )
    recorder.event("info", f"The last measured capacity is {quantity(capacity_ah, 'Ah')}.")
    return capacity_ah


def note_not_held(recorder: Recorder, planned: PlannedStep, progress: StepProgress, ending: Ending) -> None:
    if planned.step.floor_v and ending == "voltage":
        message = "ended early, since the voltage fell to the type's lowest. Lower its current, or raise its voltage."
    elif abs(progress.mean_error) > _MOST_ERROR and progress.elapsed_s > _LEAST_S:
        message = (
            f"was off by {percent(abs(progress.mean_error))} on average. "
            "Use an instrument with a range that suits this current."
        )
    else:
        return
    recorder.event("not_held", f"{_name(planned)} {message}")


def _name(planned: PlannedStep) -> str:
    return f"Step {planned.index + 1} ({describe_step(planned.step)})"
