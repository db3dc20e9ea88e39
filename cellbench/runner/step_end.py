"""The verdict on each sample, before anything else sees it: go on, end the step, or end the run."""

from cellbench.procedures.end_conditions import StepProgress
from cellbench.procedures.steps import Ending
from cellbench.runner.recorder import Recorder
from cellbench.runner.safety.limits import Fault, Limits, Tripped
from cellbench.runner.safety.setpoint_monitor import NO_CELL_SHARE, SetpointMonitor, TrackingState
from cellbench.runner.sampler import Sampler
from estimation.log import Sample

_POLL_S = 2.0
_VIRTUAL_POLL_SAMPLES = 50


class StepEndDetector:
    """Raises `Tripped` for a safety limit, and `Fault` when the bench does not do as it was told."""

    def __init__(self, limits: Limits, sampler: Sampler, recorder: Recorder, monitor: SetpointMonitor) -> None:
        self._limits, self._sampler, self._recorder = limits, sampler, recorder
        self._setpoint_monitor = monitor
        self._polled_s = sampler.now()
        self._unpolled = 0

    def judge(self, progress: StepProgress, sample: Sample, interval_s: float) -> Ending | None:
        """Count the sample into the step, and say why the step is over if it is."""
        limits, monitor = self._limits, self._setpoint_monitor
        limits.check_current(sample.current_a)
        limits.check_temperature(sample.temperature_c)
        collapsed = monitor.collapsed(sample)
        state = monitor.judge(sample)
        self._check_connected(sample, state)
        ending = progress.update(interval_s, sample.voltage_v, sample.current_a)
        self._check_voltage(progress, sample, state, cut_off=ending == "voltage" and not collapsed)
        if state in ("short", "over") and ending != "voltage":
            ending = self._off_setpoint(progress, sample, state) or ending
        elif state == "settling" and ending == "time" and self._falls_short(progress, sample):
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

    def _check_connected(self, sample: Sample, state: TrackingState) -> None:
        name = self._sampler.instruments.active.name
        if state == "open":
            raise Fault(f"The {name} holds its voltage with no current. A lead has come off: check the wiring.")
        no_cell_v = NO_CELL_SHARE * self._limits.cell_type.min_voltage_v
        if abs(sample.voltage_v) < no_cell_v and (state != "on" or not self._setpoint_monitor.setpoint_a):
            raise Fault(
                f"The {name} sees {sample.voltage_v:z.3f} V and no cell. A lead has come off, or the cell was taken "
                "out: check the wiring."
            )

    def _check_voltage(self, progress: StepProgress, sample: Sample, state: TrackingState, cut_off: bool) -> None:
        step, setpoint_a = progress.step, self._setpoint_monitor.setpoint_a
        if setpoint_a > 0:
            meant = step.voltage_v is not None or (step.until.voltage_v is not None and not step.discharges)
            self._limits.check_voltage(sample.voltage_v, setpoint_a, meant)
        elif state == "settling" and not setpoint_a:  # a slow load still shows the step before
            self._limits.check_voltage(sample.voltage_v, -1.0, meant=True)
        else:
            self._limits.check_voltage(sample.voltage_v, setpoint_a, cut_off)

    def _falls_short(self, progress: StepProgress, sample: Sample) -> bool:
        """A dwell too short to wait out a slow reading has still not been held if it ends below its current."""
        return progress.step.ends_on_limit and sample.current_a / (self._setpoint_monitor.setpoint_a or -1.0) < 0.9

    def _off_setpoint(self, progress: StepProgress, sample: Sample, state: TrackingState) -> Ending | None:
        monitor = self._setpoint_monitor
        if problem := self._sampler.fault():
            return self._own_cut_off(progress, problem)
        if state == "short" and progress.step.ends_on_limit:
            return "limit"
        if not monitor.off_setpoint_too_long(sample):
            return None
        name = self._sampler.instruments.active.name
        found = f"The current is {abs(sample.current_a):.3g} A where {abs(monitor.setpoint_a):.3g} A was asked for."
        if state == "over":
            raise Fault(f"{found} Check the {name}, and whether anything else is wired to the cell.")
        if monitor.setpoint_a < 0 and monitor.could_have_reached(self._limits.backstop_low_v):
            return self._own_cut_off(progress, f"The {name} is holding back the current.", held_back=True)
        raise Fault(
            f"{found} The {name} is saturated, or a lead is loose. Check the contacts, or use shorter and thicker "
            "leads or a lower current."
        )

    def _own_cut_off(self, progress: StepProgress, problem: str, held_back: bool = False) -> Ending:
        """A jump in current can take a cell past both the step's cut-off and the load's own between two samples."""
        monitor, instruments, backstop_v = (
            self._setpoint_monitor,
            self._sampler.instruments,
            self._limits.backstop_low_v,
        )
        plausible = monitor.setpoint_a < 0 and monitor.could_have_reached(backstop_v)
        if not (plausible and (held_back or instruments.went_off_unexplained())):
            raise Fault(f"{problem} Check it before you start again.")
        if progress.step.until.voltage_v is None:
            raise Tripped(
                f"The voltage fell to {backstop_v:g} V, where the {instruments.active.name} cut the current itself."
            )
        self._recorder.event(
            "info", f"The {instruments.active.name} cut the current at {backstop_v:g} V between two samples."
        )
        self._sampler.drive(0.0)
        monitor.ask(self._sampler.now(), 0.0, None)
        return "voltage"
