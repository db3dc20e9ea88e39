"""Whether a step has really ended: its end conditions, confirmed by the trend and by the current that is flowing."""

import math
from dataclasses import dataclass, replace

from cellbench.formatting import duration
from cellbench.procedures.end_conditions import StepProgress
from cellbench.procedures.steps import Ending
from cellbench.runner.cell_circuit import CellCircuit
from cellbench.runner.confirmation import NotCleared
from cellbench.runner.safety.limits import Fault, Tripped
from cellbench.runner.second_look import SecondLook, is_nearly_empty, no_cell
from cellbench.runner.voltage_trend import NOISE_V
from estimation.log import Sample

_POLL_S = 2.0
_VIRTUAL_POLL_SAMPLES = 50
_GAP_S = 2.0
_DIP_S = 5.0
_STEP_SHARE, _COLLAPSE_SHARE = 0.05, 0.1  # of the type's voltage window

LEAST_SATURATED_SHARE = 0.3
SATURATED = "Near the cut-off the load could not draw the whole current. Use shorter and thicker leads."


@dataclass(frozen=True)
class StepEnd:
    """`reading` is the settled one at the step's real end, which may have been before its last reading."""

    ending: Ending
    reading: Sample | None = None


class Restart(Exception):
    """The output is off, and the step is to go on."""


class StepEndDetector:
    """For one step. Raises `Tripped` for a safety limit, `Fault` when the bench does not do as told, and `Restart`."""

    def __init__(self, circuit: CellCircuit, progress: StepProgress) -> None:
        self._circuit, self._progress, self._step = circuit, progress, progress.step
        self._second_look = SecondLook(circuit, progress)
        self._counted_s = self._polled_s = circuit.sampler.now()
        self._unpolled = 0
        self._set_time_s = self._off_since_s = math.inf
        self._saturated_ah, self._reached = 0.0, False
        self._lowest_v, self._flowed = math.inf, False
        self._unexplained: Fault | None = None

    def start(self) -> None:
        """Call it whenever the step's current has been switched on."""
        self._counted_s = self._circuit.sampler.now()
        self._set_time_s = self._counted_s + (self._step.time_limit_s or math.inf) - self._progress.elapsed_s
        self._off_since_s = self._lowest_v = math.inf
        self._flowed = False

    @property
    def wants_readings(self) -> bool:
        """Whether something is about to show, so that the next reading should come soon."""
        circuit = self._circuit
        changing = not circuit.trend.established or circuit.monitor.state != "on"
        recent = circuit.sampler.now() - circuit.changed_s < 3 * circuit.sampler.max_lag_s
        holding_on = self._counted_s > self._set_time_s - 1e-6 or self._off_since_s < math.inf
        return holding_on or (changing and recent and self._step.kind != "profile")

    def read(self, due_s: float) -> StepEnd | None:
        """Take the next reading, with any that confirm it, and say why the step is over if it is."""
        circuit = self._circuit
        try:
            samples = circuit.readings.read(self._progress)
        except NotCleared as stop:
            if (first := [*stop.before, stop.sample][0]).time_s - due_s > _GAP_S:
                gap_s, most_ah = self._note_gap(first)
                self._note_unmeasured(gap_s, 0.0, most_ah)
                circuit.count_unread(first.time_s, 0.0)
                circuit.trend.forget()
            return self._unless_restarted(self._second_look.after_limit(stop))
        if samples[0].time_s - due_s - circuit.readings.confirming_s > _GAP_S and (end := self._after_gap(samples[0])):
            return end
        end = None
        if circuit.readings.jump_v:
            self._after_jump()
        for before, sample in zip([samples[0], *samples], samples, strict=False):
            # The PC can also sleep while a reading is being confirmed.
            if not end and sample.time_s - before.time_s > _GAP_S and (end := self._after_gap(sample)):
                return end
            if end:
                circuit.count(sample)
            else:
                end = self._judge(sample)
        end = end or self._poll()
        if end and self._saturated_ah:
            circuit.recorder.event("load_limit", SATURATED, error_ah=(-self._saturated_ah, 0.0))
        return end

    def _after_jump(self) -> None:
        circuit, step = self._circuit, self._step
        circuit.note_disturbance(self._progress)
        if step.nickel and circuit.readings.jump_v < 0:
            self._progress.restart()  # a contact that improves is no drop from the peak
        if step.discharges and circuit.readings.jump_v < -_STEP_SHARE * circuit.limits.span_v:
            message = f"The voltage jumped by {circuit.readings.jump_v:.3f} V and stayed there. Check the contacts."
            circuit.recorder.event("voltage_step", message)

    def _judge(self, sample: Sample) -> StepEnd | None:
        circuit, progress, monitor = self._circuit, self._progress, self._circuit.monitor
        before_v = circuit.trend.voltage_v
        moved_ah = circuit.count(sample)
        interval_s, self._counted_s = sample.time_s - self._counted_s, sample.time_s
        if abs(sample.voltage_v) < circuit.limits.no_cell_v:
            raise no_cell(circuit, sample)
        self._lowest_v, self._flowed = min(self._lowest_v, sample.voltage_v), self._flowed or monitor.state == "on"
        steady = monitor.state == "on" and circuit.trend.settled
        ending = progress.update(interval_s, sample, moved_ah, steady=steady, holding=monitor.is_holding(sample))
        error = circuit.limits.violation(sample, monitor.setpoint_a, holds=self._step.holds_voltage)
        late = monitor.setpoint_a >= 0 and circuit.trend.is_stale(sample.time_s)
        if error and not (error.quantity == "low" and (ending == "voltage" or late)):
            raise error
        if monitor.state in ("short", "over", "open") and not (ending == "voltage" and self._step.discharges):
            return self._off_setpoint(sample, before_v, moved_ah, ending)
        if steady and sample.time_s - circuit.changed_s >= circuit.sampler.max_lag_s:
            self._settle_unexplained()
        if self._step.voltage_v is not None and steady:
            circuit.trim.update(sample, self._step.voltage_v, circuit.sampler.max_lag_s)
        if ending == "voltage":
            return self._at_voltage(sample)
        if ending == "time" and (self._step.measures or self._step.kind == "rest"):
            return self._at_set_time(sample)
        return StepEnd(ending) if ending else None

    def _at_voltage(self, sample: Sample) -> StepEnd | None:
        circuit = self._circuit
        true_s = max(sample.time_s - circuit.trend.lag_s, circuit.changed_s)
        if self._step.measures and true_s > self._set_time_s + 1e-6:
            return self._at_set_time(sample, at_once=True)  # it was reached only because the step was held longer
        if circuit.readings.jump_v < -_COLLAPSE_SHARE * circuit.limits.span_v:
            message = "The voltage jumped down to the cut-off. Check the contacts, and test the cell again."
            circuit.recorder.event("voltage_jump", message)
        current_a = circuit.monitor.steady_a if circuit.monitor.state == "settling" else sample.current_a
        return StepEnd("voltage", replace(sample, current_a=current_a, time_s=true_s))

    def _at_set_time(self, sample: Sample, at_once: bool = False) -> StepEnd | None:
        """The step is held until the readings have caught up with its set time."""
        circuit, trend = self._circuit, self._circuit.trend
        shown_s = self._set_time_s + trend.lag_s
        if not at_once and not (trend.settled and circuit.monitor.state == "on"):
            return None
        if not self._step.measures:
            return StepEnd("time")
        shown = trend.confirmed and trend.fresh_s >= shown_s - 1e-6
        if not (at_once or shown) and sample.time_s < shown_s + 2 * circuit.sampler.max_lag_s - 1e-6:
            return None
        reading = Sample(trend.voltage_at(shown_s), circuit.monitor.steady_a, time_s=self._set_time_s)
        return StepEnd(
            "time", reading if self._step.voltage_v is None else replace(reading, current_a=sample.current_a)
        )

    def _poll(self) -> StepEnd | None:
        """Now and then ask the outputs themselves: a reading does not show that the idle one was switched on."""
        sampler, last = self._circuit.sampler, self._circuit.last
        self._unpolled += 1
        due = last.time_s - self._polled_s >= _POLL_S and (
            sampler.clock.real or self._unpolled >= _VIRTUAL_POLL_SAMPLES
        )
        if not due and self._off_since_s == math.inf:
            return None
        self._polled_s, self._unpolled = last.time_s, 0
        problem = sampler.fault()
        return self._output_changed(problem, last, last.voltage_v) if problem else None

    def _off_setpoint(self, sample: Sample, before_v: float, moved_ah: float, ending: Ending | None) -> StepEnd | None:
        circuit, monitor, step = self._circuit, self._circuit.monitor, self._step
        if problem := circuit.sampler.fault():
            return self._output_changed(problem, sample, before_v)
        name, share = circuit.sampler.instruments.active.name, sample.current_a / (monitor.setpoint_a or math.inf)
        reaches_cutoff = step.discharges and step.until.voltage_v is not None and not step.measures
        if reaches_cutoff and LEAST_SATURATED_SHARE < share < 1 and is_nearly_empty(circuit, step, sample.voltage_v):
            self._saturated_ah -= moved_ah
            return StepEnd(ending) if ending else None
        if not monitor.off_setpoint_too_long(sample):
            return StepEnd(ending) if ending in ("time", "charge") and not step.measures else None
        if monitor.state == "open":
            raise Fault(f"The {name} holds its voltage with no current. A lead has come off: check the wiring.")
        if monitor.state == "short" and step.ends_on_limit:
            return StepEnd("limit")
        found = f"The current is {abs(sample.current_a):.3g} A where {abs(monitor.setpoint_a):.3g} A was asked for."
        if monitor.state == "over":
            raise Fault(f"{found} Check the {name}, and whether anything else is wired to the cell.")
        raise Fault(
            f"{found} The {name} is saturated, or a lead is loose. Check the contacts, or use shorter and thicker "
            "leads or a lower current."
        )

    def _output_changed(self, problem: str, sample: Sample, loaded_v: float) -> StepEnd | None:
        """A cell can pass both the step's cut-off and the load's own before a reading shows it."""
        circuit, trend = self._circuit, self._circuit.trend
        fault = Fault(f"{problem} Check it before you go on.")
        if circuit.monitor.setpoint_a >= 0 or not circuit.sampler.instruments.went_off_unexplained():
            raise fault
        if self._off_since_s == math.inf:
            self._off_since_s = sample.time_s
            self._reached = self._second_look.could_reach_own_cutoff(loaded_v, sample.time_s)
        if sample.time_s - self._off_since_s < trend.lag_s:
            return None  # readings from before it went off are still to come
        if self._reached:
            return self._own_cutoff()
        dipped = sample.time_s - circuit.readings.odd_s < _DIP_S
        if not dipped:
            first_change = trend.ohms is None or self._second_look.has_just_retried
            if not first_change or self._off_since_s - circuit.changed_s >= _DIP_S:
                raise fault
            if sample.time_s - self._off_since_s < circuit.sampler.max_lag_s:
                return None  # the lag is not measured yet
            if self._carried_the_current(sample.voltage_v):
                raise fault
        if self._second_look.retry("The load switched itself off"):
            self._unexplained = None if dipped else fault
            raise Restart
        if dipped:
            raise fault
        return self._own_cutoff()

    def _carried_the_current(self, rest_v: float) -> bool:
        """Whether the readings showed the cell under load and far from empty, so that a hand switched the load off."""
        shown = self._flowed and rest_v - self._lowest_v > NOISE_V
        return shown and not is_nearly_empty(self._circuit, self._step, self._lowest_v)

    def _settle_unexplained(self) -> None:
        """The load went off before any reading. If the cell now carries the current with ease, it was not the cause."""
        fault, self._unexplained = self._unexplained, None
        if fault and not is_nearly_empty(self._circuit, self._step, self._lowest_v):
            raise fault

    def _own_cutoff(self) -> StepEnd:
        circuit = self._circuit
        message = f"The {circuit.sampler.instruments.active.name} cut the current itself"
        message += f" at {circuit.limits.backstop_low_v:g} V."
        if self._step.until.voltage_v is None:
            raise Tripped(f"{message} Check the cell and the step's end conditions.", "low")
        circuit.recorder.event("info", message)
        circuit.drive(0.0)
        return StepEnd("voltage")

    def _after_gap(self, sample: Sample) -> StepEnd | None:
        """The current of a gap is known if the output is still on and at its setpoint."""
        circuit, before, setpoint_a = self._circuit, self._circuit.last, self._circuit.monitor.setpoint_a
        gap_s, most_ah = self._note_gap(sample)
        if problem := circuit.sampler.fault():
            emptied = setpoint_a < 0 and self._second_look.emptied_unseen(sample.voltage_v, most_ah)
            circuit.count(sample, joined=False)
            self._note_unmeasured(gap_s, 0.0, most_ah)
            if emptied and circuit.sampler.instruments.went_off_unexplained():
                return self._own_cutoff()
            raise Fault(f"{problem} Check it before you go on.")
        circuit.sampler.verify()
        circuit.trend.forget()
        counted_ah = abs(sample.current_a + before.current_a) * gap_s / 7200
        if self._progress.reaches_voltage(sample.voltage_v):
            self._note_unmeasured(gap_s, -counted_ah, max(most_ah - counted_ah, 0.0))
        elif setpoint_a and abs(sample.current_a - before.current_a) > 0.05 * abs(setpoint_a):
            half_ah = abs(sample.current_a - before.current_a) * gap_s / 7200
            self._note_unmeasured(gap_s, -half_ah, half_ah)
        return None

    def _note_gap(self, sample: Sample) -> tuple[float, float]:
        """Returns its length, and the most charge that can have moved in it."""
        circuit, gap_s = self._circuit, sample.time_s - self._counted_s
        message = f"No reading was taken for {duration(gap_s)}: the PC slept or stalled, or a link was down."
        circuit.recorder.event("gap", message, self._counted_s)
        circuit.note_disturbance(self._progress)
        return gap_s, min(abs(circuit.monitor.setpoint_a) * gap_s / 3600, circuit.limits.max_moved_ah)

    def _note_unmeasured(self, gap_s: float, low_ah: float, high_ah: float) -> None:
        if low_ah or high_ah:
            message = f"The current was not measured for {duration(gap_s)}."
            self._circuit.recorder.event("unmeasured", message, error_ah=(low_ah, high_ah))

    @staticmethod
    def _unless_restarted(ending: Ending | None) -> StepEnd:
        if ending is None:
            raise Restart
        return StepEnd(ending)
