"""The events that say how a step differed from what was written."""

from cellbench.formatting import percent, quantity
from cellbench.procedures.end_conditions import StepProgress
from cellbench.procedures.last_capacity import LastCapacity, not_full_advice
from cellbench.procedures.plan import describe_step
from cellbench.procedures.steps import Ending, PlannedStep, Step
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


def note_disturbance(recorder: Recorder, step: Step) -> None:
    if step.measures:
        recorder.event("disturbed", "This step was disturbed, so it gives no reading at its set time.")


def note_share(recorder: Recorder, planned: PlannedStep, capacity: LastCapacity) -> float:
    """Says which capacity the step takes its share of, and returns it. Raises `Fault` if there is none."""
    why = "" if capacity.short_index is None else f" {not_full_advice(capacity.short_index)}"
    if not capacity.ah:
        raise Fault(
            f"{_name(planned)} cannot run, since no step has taken the cell from full to empty."
            + (why or " Check the ends of the steps before it.")
        )
    origin = capacity.earlier_name if capacity.own_index is None else f"what step {capacity.own_index + 1} measured"
    message = f"Step {planned.index + 1} takes its share of {quantity(capacity.ah, 'Ah')}, which is {origin}.{why}"
    recorder.event("other_capacity" if why or capacity.own_index is None else "info", message)
    return capacity.ah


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
