"""A step's current through the cells in the circuit, from switching on until one of them ends or needs a look."""

import math
from dataclasses import replace

from cellbench.formatting import duration
from cellbench.procedures.plan import Plan
from cellbench.procedures.steps import Ending, Step
from cellbench.runner.safety.limits import Fault, Tripped
from cellbench.runner.safety.setpoint_monitor import tolerance_a
from cellbench.runner.step_end import LEAST_SATURATED_SHARE, SATURATED, StepEnd
from cellbench.runner.step_notes import note_disturbance
from cellbench.runner.strings.cell import StringCell, names
from cellbench.runner.strings.charge_regulator import AT_VOLTAGE_V, ChargeRegulator
from cellbench.runner.strings.circuit import StringCircuit, Sweep
from cellbench.runner.strings.own_limits import OwnLimits
from cellbench.runner.strings.scan import Watch
from cellbench.runner.strings.soft_start import FIRST_SHARE, soft_start
from cellbench.runner.voltage_trend import NOISE_V
from cellbench.storage.chemistries import knee_v
from estimation.log import Sample

Ends = dict[StringCell, StepEnd | Tripped]

_POLL_S, _FAST_POLL_S = 0.8, 0.1
_REST_POLL_S = 10.0  # a scanner's relays wear
_VIRTUAL_POLL_SOC = 0.01
_ASK_EVERY_S, _ASK_EVERY_VIRTUAL_SWEEPS = 2.0, 50
_GAP_S = 2.0
_DIFFERS_S = 1.5
_JUMP_SHARE = 0.02  # of the type's voltage window
_NEAR_S = 10.0
_SLACK_S = 1e-6
_OUT_OF_REACH = "An instrument was out of reach."


class Doubt(Exception):
    """The outputs are off. The wiring is checked, and the step goes on if it is right. `ends` hold if this recurs."""

    def __init__(self, message: str, ends: Ends | None = None) -> None:
        super().__init__(message)
        self.ends = ends or {}


class StepCurrent:
    """For one switching on, or for a rest. `renew_s` is how often a source's timer has to be started again."""

    def __init__(self, plan: Plan, circuit: StringCircuit, step: Step, renew_s: float) -> None:
        self._plan, self._circuit, self._step, self._renew_s = plan, circuit, step, renew_s
        self._cells, self._sampler, self._limits = circuit.wired, circuit.sampler, circuit.limits
        self._output = circuit.instruments.output_for(step.current_a)
        self._own = OwnLimits(self._limits, self._output, self._cells, circuit.lead_ohm * abs(step.current_a))
        self._saturated_ah, self._flowed = 0.0, False
        limit_v = plan.cell_type.max_voltage_v if step.charges else plan.cell_type.min_voltage_v
        self._bound_v = step.voltage_v or step.until.voltage_v or limit_v
        self._regulator: ChargeRegulator | None = None
        self._met: Ends = {}
        self._asked_s, self._unasked = self._sampler.now(), 0
        if step.voltage_v is not None:
            least_a = min(0.25 * (step.until.current_a or 0.0), FIRST_SHARE * step.current_a)
            least_a = max(least_a, 0.5 * tolerance_a(self._output))
            self._regulator = ChargeRegulator(self._cells, step.voltage_v, step.current_a, least_a, self._limits.span_v)

    def run(self) -> Ends:
        """Returns the cells whose step is over, or none if a command waits. Raises `Doubt`, `Tripped` or `Fault`."""
        try:
            return self._run()
        finally:
            if self._saturated_ah:
                self._circuit.event("load_limit", SATURATED, error_ah=(-self._saturated_ah, 0.0))

    def _run(self) -> Ends:
        circuit, sampler, step = self._circuit, self._sampler, self._step
        for cell in self._cells:
            cell.progress.restart()
        circuit.cut_short = False
        if self._regulator:
            self._regulator.current_a = soft_start(circuit, step, step.current_a, self._cells)
            if circuit.cut_short:
                raise self._doubt(_OUT_OF_REACH)
        self._drive(_POLL_S, adjusting=False)
        period_s, sample_v = self._plan.sample_s(step), self._plan.sample_v(step)
        start_s = swept_s = self._judged_s = self._renewed_s = sampler.now()
        self._set_time_s = start_s + (step.time_limit_s or math.inf) - self._cells[0].progress.elapsed_s
        beat, interval_s = 1, self._interval_s()
        while True:
            record_s = min(start_s + beat * period_s, self._judged_s + self._until_change_s())
            due_s = min(record_s, swept_s + interval_s)
            on_time, swept_s = sampler.wait(due_s), sampler.now()
            ends = self._judge(self._read(max(due_s, self._judged_s)))
            read_s = circuit.last.time_s
            beaten = max(math.floor((read_s - start_s + _SLACK_S) / period_s) + 1 - beat, 0)
            beat += beaten
            for cell in self._cells:
                if (
                    ends
                    or beaten
                    or not on_time
                    or abs(cell.last.voltage_v - (cell.recorded or cell.last).voltage_v) >= sample_v
                ):
                    cell.record()
            if ends or not on_time:
                return ends
            self._ask_outputs()
            interval_s = self._interval_s()
            if self._regulator:
                self._regulator.update(interval_s)
                interval_s = min(interval_s, 2.5 * _FAST_POLL_S) if self._regulator.wants_reading else interval_s
            self._drive(interval_s, adjusting=True)
            if circuit.changed_s >= read_s:  # the timer was started again, and the source may not reach its setpoint
                interval_s = min(interval_s, 2.5 * _FAST_POLL_S)

    def _drive(self, interval_s: float, *, adjusting: bool) -> None:
        circuit, step = self._circuit, self._step
        if step.charges:
            if adjusting and self._sampler.now() - self._renewed_s > self._renew_s:
                circuit.drive(0.0)
                self._renewed_s, adjusting = self._sampler.now(), False
            level_v = self._own.follow_charge(step.voltage_v or step.until.voltage_v or self._limits.backstop_high_v)
            circuit.drive(
                self._regulator.current_a if self._regulator else step.current_a, level_v, adjusting=adjusting
            )
        elif step.discharges:
            before_v = self._own.cut_off_v
            cut_off_v = self._own.follow_discharge(interval_s, step.current_a, circuit.instruments.load_switches_off)
            if cut_off_v != before_v or not adjusting:
                self._sampler.move_cut_off(cut_off_v)
            circuit.drive(step.current_a, None if circuit.instruments.load else cut_off_v, adjusting=adjusting)
        else:
            circuit.drive(0.0)

    def _read(self, due_s: float) -> Sweep:
        """A sweep whose taps can be believed, as far as that can be told with the current on."""
        circuit, setpoint_a = self._circuit, self._circuit.monitor.setpoint_a
        sweep, cell_type = circuit.sweep(self._is_doubtful, self._watch()), self._limits.cell_type
        sweep = sweep if circuit.cut_short else self._with_sound_temperature(sweep)
        if circuit.cut_short:
            raise self._doubt(_OUT_OF_REACH)
        if sweep.output.time_s - due_s > _GAP_S + circuit.longest_sweep_s:
            self._after_gap(sweep)
        if blind := [cell for cell in self._cells if not circuit.shows_a_cell(sweep.volts[cell])]:
            opened = [cell for cell in blind if self._step.discharges and cell.last.voltage_v <= knee_v(cell_type)]
            message = f"{names(blind)} read {sweep.volts[blind[0]]:z.3f} V."
            raise self._doubt(message, dict.fromkeys(opened, StepEnd("protection")))
        settled_s = sweep.output.time_s - circuit.changed_s - self._sampler.max_lag_s  # a source starts at 0 V
        if min(circuit.comparison.differs_for_s(sweep.output.time_s), settled_s) >= _DIFFERS_S:
            self._ask_outputs(at_once=True)
            raise self._doubt(f"The taps did not add up to the {sweep.output.voltage_v:z.2f} V of the whole string.")
        whole = replace(sweep.output, voltage_v=cell_type.max_voltage_v)
        if error := self._limits.violation(whole, setpoint_a, holds=True):
            raise self._doubt(f"{error}", dict.fromkeys(self._cells, error))
        return sweep

    def _with_sound_temperature(self, sweep: Sweep) -> Sweep:
        """No wiring explains a temperature, so one that fresh readings confirm ends the run."""
        rereads, charging = 0, self._step.charges
        while error := self._limits.temperature_violation(sweep.output.temperature_c, charging):
            if (rereads := rereads + 1) > 2:
                self._circuit.accept(sweep)
                raise error
            sweep = replace(sweep, output=replace(sweep.output, temperature_c=self._sampler.read_temperature_c()))
        return sweep

    def _is_doubtful(self, cell: StringCell, voltage_v: float) -> bool:
        expected_v = _JUMP_SHARE * self._limits.span_v + self._drift_v(cell, self._sampler.now())
        jumps = not abs(voltage_v - cell.last.voltage_v) <= (NOISE_V if self._step.measures else expected_v)
        if self._circuit.scans_slowly and not (self._step.measures or self._circuit.read_since_change):
            jumps = False  # every cell jumps when the current comes on, and two more sweeps would take too long
        return jumps or self._ends_step(cell, voltage_v)

    def _ends_step(self, cell: StringCell, voltage_v: float) -> bool:
        return cell.progress.reaches_voltage(voltage_v) or bool(self._violation(voltage_v))

    def _watch(self) -> Watch | None:
        """None where every cell needs a fresh reading."""
        if not self._step.current_a or self._step.measures or not self._circuit.read_since_change:
            return None
        return Watch(self._ends_step, self._nearest, self._judged_s + self._until_change_s())

    def _nearest(self, volts: dict[StringCell, float]) -> list[StringCell]:
        """The cells that may reach the step's voltage within seconds. One that is held at it is in no hurry."""
        gaps_v, since_s = {}, max(self._sampler.now() - self._judged_s, _FAST_POLL_S)
        for cell, voltage_v in volts.items():
            speed_v_per_s = max(abs(cell.slope_v_per_s), abs(voltage_v - cell.last.voltage_v) / since_s)
            if (gap_v := abs(voltage_v - self._bound_v)) < NOISE_V + _NEAR_S * speed_v_per_s and not self._regulator:
                gaps_v[cell] = gap_v
        return sorted(gaps_v, key=gaps_v.__getitem__)

    def _drift_v(self, cell: StringCell, time_s: float) -> float:
        return 3 * abs(cell.slope_v_per_s) * (time_s - cell.last.time_s)

    def _violation(self, voltage_v: float) -> Tripped | None:
        setpoint_a = self._circuit.monitor.setpoint_a
        return self._limits.violation(Sample(voltage_v, 0.0), setpoint_a, holds=self._step.holds_voltage)

    def _judge(self, sweep: Sweep) -> Ends:
        circuit, monitor, time_s = self._circuit, self._circuit.monitor, sweep.output.time_s
        jumps_v = {
            cell: max(abs(volts - cell.last.voltage_v) - self._drift_v(cell, time_s), 0.0) * cell.has_course
            for cell, volts in sweep.volts.items()
        }
        moved_ah = circuit.accept(sweep)
        self._flowed |= monitor.state == "on"
        interval_s, self._judged_s = time_s - self._judged_s, time_s
        if sweep.agrees and monitor.state == "on" and time_s - circuit.changed_s > self._sampler.max_lag_s:
            self._own.learn(sweep.output.voltage_v - circuit.last.voltage_v)
        ends = {cell: end for cell in self._cells if (end := self._end_of(cell, interval_s, moved_ah))}
        stops = any(isinstance(end, Tripped) or end.ending == "voltage" for end in ends.values())
        if stops and monitor.setpoint_a:
            circuit.off()
        if jumped := [cell for cell in ends if stops and jumps_v[cell] > _JUMP_SHARE * self._limits.span_v]:
            raise self._doubt(f"The voltage of {names(jumped)} jumped to {jumped[0].last.voltage_v:.3f} V.", ends)
        if not stops and monitor.state in ("short", "over", "open"):
            self._off_setpoint(sweep, moved_ah)
        if self._step.kind == "rest":  # no cell has to be taken out of a rest, so each waits for the last
            self._met |= ends
            return self._met if stops or len(self._met) == len(self._cells) else {}
        return ends

    def _end_of(self, cell: StringCell, interval_s: float, moved_ah: float) -> StepEnd | Tripped | None:
        step, progress, monitor, last = self._step, cell.progress, self._circuit.monitor, cell.last
        holding = last.voltage_v >= (step.voltage_v or step.until.voltage_v or math.inf) - AT_VOLTAGE_V
        steady = monitor.state in ("on", "settling")
        if step.until.current_a is not None and step.voltage_v is not None and not holding:
            interval_s *= monitor.setpoint_a / step.current_a  # being held back by another cell costs it no time
        ending = progress.update(interval_s, last, moved_ah, steady=steady, holding=holding)
        error = self._violation(last.voltage_v)
        if error and not (error.quantity == "low" and ending == "voltage"):
            return error
        try:
            if not ending:
                max_s = self._plan.max_step_s(step)
                self._limits.check_totals(cell.position.moved_ah(progress.charge_ah), progress.elapsed_s, max_s)
        except Tripped as passed:
            return passed
        return self._at_end(cell, ending) if ending else None

    def _at_end(self, cell: StringCell, ending: Ending) -> StepEnd | None:
        """A step whose reading is a figure of the result is held until the output has shown its current."""
        monitor = self._circuit.monitor
        if ending != "time" or not self._step.measures:
            return StepEnd(ending, cell.last if self._step.current_a else None)
        if monitor.state != "on":
            return None
        return StepEnd(ending, Sample(cell.voltage_at(self._set_time_s), monitor.steady_a, time_s=self._set_time_s))

    def _off_setpoint(self, sweep: Sweep, moved_ah: float) -> None:
        monitor, step = self._circuit.monitor, self._step
        self._ask_outputs(at_once=True)
        reaches_cutoff = step.discharges and step.until.voltage_v is not None and not step.measures
        nearly_empty = min(sweep.volts.values()) <= knee_v(self._limits.cell_type)
        if reaches_cutoff and nearly_empty and LEAST_SATURATED_SHARE < sweep.output.current_a / step.current_a < 1:
            self._saturated_ah -= moved_ah
        elif monitor.off_setpoint_too_long(sweep.output):
            raise self._doubt(
                f"The current was {abs(sweep.output.current_a):.3g} A where {abs(monitor.setpoint_a):.3g} A was asked "
                f"for. A link or a lead is loose, or too thin for the {self._output.name} at this voltage."
            )

    def _ask_outputs(self, at_once: bool = False) -> None:
        """Now and then: a reading does not show that the idle one was switched on."""
        sampler, self._unasked = self._sampler, self._unasked + 1
        rarely = not sampler.clock.real and self._unasked < _ASK_EVERY_VIRTUAL_SWEEPS
        if not at_once and (rarely or sampler.now() - self._asked_s < _ASK_EVERY_S):
            return
        self._asked_s, self._unasked = sampler.now(), 0
        if not (problem := sampler.fault()):
            return
        weakest = min(self._cells, key=lambda cell: cell.last.voltage_v)
        if not (self._step.discharges and self._circuit.instruments.went_off_unexplained() and self._nears_end()):
            raise Fault(f"{problem} Check it before you go on.")
        ends: Ends = {weakest: StepEnd("voltage")} if self._step.until.voltage_v is not None else {}
        raise self._doubt(f"The {self._output.name} cut the current itself at {self._own.cut_off_v:g} V.", ends)

    def _nears_end(self) -> bool:
        """Whether the load's own cut-off explains that it is off, as opposed to a hand at its panel."""
        now_s, cut_off_v = self._sampler.now(), self._own.cut_off_v
        loaded_v = sum(cell.lowest_lately_v - self._drift_v(cell, now_s) for cell in self._cells)
        if not self._flowed:  # no reading shows the cells under this current
            loaded_v += 3 * (self._circuit.lead_ohm + sum(cell.ohms for cell in self._cells)) * self._step.current_a
        return loaded_v - cut_off_v < 0.35 * self._limits.span_v

    def _after_gap(self, sweep: Sweep) -> None:
        """The current of a gap is known if the output is still on and at its setpoint."""
        circuit, setpoint_a, since_s = self._circuit, self._circuit.last.current_a, self._judged_s
        gap_s = sweep.output.time_s - since_s
        circuit.event("gap", f"No reading was taken for {duration(gap_s)}: the PC slept or stalled.", since_s)
        for cell in self._cells:
            note_disturbance(cell.recorder, self._step)
        if not setpoint_a or (abs(sweep.output.current_a / setpoint_a - 1) < 0.05 and not self._sampler.fault()):
            return
        most_ah = min(abs(setpoint_a) * gap_s / 3600, self._limits.max_moved_ah)
        circuit.event("unmeasured", f"The current was not measured for {duration(gap_s)}.", error_ah=(0.0, most_ah))
        circuit.lose_count_until(sweep.output.time_s)
        raise self._doubt(f"The {self._output.name} had stopped the current at its own limit.")

    def _doubt(self, message: str, ends: Ends | None = None) -> Doubt:
        self._circuit.off()
        return Doubt(message, ends)

    def _until_change_s(self) -> float:
        """A sample is due when the step's time, or any cell's charge, is reached."""
        setpoint_a, progresses = abs(self._circuit.monitor.setpoint_a), [cell.progress for cell in self._cells]
        until_s = min(progress.next_change_s() or math.inf for progress in progresses)
        left_ah = min(progress.charge_left_ah() for progress in progresses)
        return min(until_s, max(left_ah * 3600 / setpoint_a, 0.02)) if setpoint_a else until_s

    def _interval_s(self) -> float:
        """Shorter while a cell is heading for a bound. A simulation otherwise saves most readings."""
        circuit, step, cell_type = self._circuit, self._step, self._limits.cell_type
        real, setpoint_a = self._sampler.clock.real, circuit.monitor.setpoint_a
        longest_s = min(cell.progress.poll_s for cell in self._cells)
        if not setpoint_a:
            return min(longest_s, _REST_POLL_S if real else math.inf)
        unsettled = circuit.monitor.state != "on" and self._sampler.now() - circuit.changed_s < 5
        if unsettled or circuit.comparison.differs_for_s(math.inf) or not self._cells[0].has_course:
            return 2.5 * _FAST_POLL_S
        virtual_s = _VIRTUAL_POLL_SOC * 3600 * cell_type.capacity_ah / abs(step.current_a)
        longest_s = min(longest_s, _POLL_S if real else max(virtual_s, _POLL_S))
        longest_s = min(longest_s, max(self._sampler.now() - circuit.changed_s, _POLL_S))
        spare_v = 4 * NOISE_V if self._regulator else 0.0
        heading_s = min(
            0.25 * (abs(cell.last.voltage_v - self._bound_v) + spare_v) / self._speed_v_per_s(cell)
            for cell in self._cells
        )
        return min(max(heading_s, _FAST_POLL_S if real else 5 * _FAST_POLL_S), longest_s)

    def _speed_v_per_s(self, cell: StringCell) -> float:
        return cell.fastest_v_per_s if self._regulator else max(abs(cell.slope_v_per_s), 1e-9)
