"""The verdict on each sample, before anything else sees it: go on, end the step, or end the run."""

from cellbench.procedures.steps import Ending, StepProgress
from cellbench.runner.recorder import Recorder
from cellbench.runner.safety.limits import Fault, Limits, Sample, Tripped
from cellbench.runner.safety.setpoint_monitor import NO_CELL_SHARE, SetpointMonitor, TrackingState
from cellbench.runner.sampler import Sampler

_POLL_S = 2.0
_VIRTUAL_POLL_SAMPLES = 50


class Supervisor:
    """Raises `Tripped` for a safety limit, and `Fault` when the bench does not do as it was told."""

    def __init__(self, limits: Limits, sampler: Sampler, recorder: Recorder, follower: SetpointMonitor) -> None:
        self._limits, self._sampler, self._recorder = limits, sampler, recorder
        self._follower = follower
        self._polled_s = sampler.now()
        self._unpolled = 0

    def judge(self, progress: StepProgress, sample: Sample, interval_s: float) -> Ending | None:
        """Count the sample into the step, and say why the step is over if it is."""
        limits, follower = self._limits, self._follower
        limits.check_current(sample.current_a)
        limits.check_temperature(sample.temperature_c)
        collapsed = follower.collapsed(sample)
        course = follower.judge(sample)
        self._check_connected(sample, course)
        ending = progress.update(interval_s, sample.voltage_v, sample.current_a)
        self._check_voltage(progress, sample, course, cut_off=ending == "voltage" and not collapsed)
        if course in ("short", "over") and ending != "voltage":
            ending = self._astray(progress, sample, course) or ending
        elif course == "settling" and ending == "time" and self._falls_short(progress, sample):
            ending = "limit"
        return ending

    def poll(self, progress: StepProgress, time_s: float) -> Ending | None:
        """Now and then ask the outputs themselves: a reading does not show that the idle one was switched on."""
        self._unpolled += 1
        if time_s - self._polled_s < _POLL_S:
            return None
        if not self._sampler.clock.real and self._unpolled < _VIRTUAL_POLL_SAMPLES:
            return None
        self._polled_s, self._unpolled = time_s, 0
        problem = self._sampler.fault()
        return self._own_cut_off(progress, problem) if problem else None

    def _check_connected(self, sample: Sample, course: TrackingState) -> None:
        name = self._sampler.rig.active.name
        if course == "open":
            raise Fault(f"The {name} holds its voltage with no current. A lead has come off: check the wiring.")
        no_cell_v = NO_CELL_SHARE * self._limits.cell_type.min_voltage_v
        if abs(sample.voltage_v) < no_cell_v and (course != "on" or not self._follower.setpoint_a):
            raise Fault(
                f"The {name} sees {sample.voltage_v:z.3f} V and no cell. A lead has come off, or the cell was taken "
                "out: check the wiring."
            )

    def _check_voltage(self, progress: StepProgress, sample: Sample, course: TrackingState, cut_off: bool) -> None:
        step, setpoint_a = progress.step, self._follower.setpoint_a
        if setpoint_a > 0:
            meant = step.voltage_v is not None or (step.until.voltage_v is not None and not step.discharges)
            self._limits.check_voltage(sample.voltage_v, setpoint_a, meant)
        elif course == "settling" and not setpoint_a:  # a slow load still shows the step before
            self._limits.check_voltage(sample.voltage_v, -1.0, meant=True)
        else:
            self._limits.check_voltage(sample.voltage_v, setpoint_a, cut_off)

    def _falls_short(self, progress: StepProgress, sample: Sample) -> bool:
        """A dwell too short to wait out a slow reading has still not been held if it ends below its current."""
        return progress.step.ends_on_limit and sample.current_a / (self._follower.setpoint_a or -1.0) < 0.9

    def _astray(self, progress: StepProgress, sample: Sample, course: TrackingState) -> Ending | None:
        follower = self._follower
        if problem := self._sampler.fault():
            return self._own_cut_off(progress, problem)
        if course == "short" and progress.step.ends_on_limit:
            return "limit"
        if not follower.out_of_patience(sample):
            return None
        name = self._sampler.rig.active.name
        found = f"The current is {abs(sample.current_a):.3g} A where {abs(follower.setpoint_a):.3g} A was asked for."
        if course == "over":
            raise Fault(f"{found} Check the {name}, and whether anything else is wired to the cell.")
        if follower.setpoint_a < 0 and follower.could_have_reached(self._limits.backstop_low_v):
            return self._own_cut_off(progress, f"The {name} is holding back the current.", held_back=True)
        raise Fault(
            f"{found} The {name} is saturated, or a lead is loose. Check the contacts, or use shorter and thicker "
            "leads or a lower current."
        )

    def _own_cut_off(self, progress: StepProgress, problem: str, held_back: bool = False) -> Ending:
        """A jump in current can take a cell past both the step's cut-off and the load's own between two samples."""
        follower, rig, backstop_v = self._follower, self._sampler.rig, self._limits.backstop_low_v
        plausible = follower.setpoint_a < 0 and follower.could_have_reached(backstop_v)
        if not (plausible and (held_back or rig.went_off_unexplained())):
            raise Fault(f"{problem} Check it before you start again.")
        if progress.step.until.voltage_v is None:
            raise Tripped(f"The voltage fell to {backstop_v:g} V, where the {rig.active.name} cut the current itself.")
        self._recorder.event("info", f"The {rig.active.name} cut the current at {backstop_v:g} V between two samples.")
        self._sampler.drive(0.0)
        follower.ask(self._sampler.now(), 0.0, None)
        return "voltage"
