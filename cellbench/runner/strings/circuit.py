"""The cells that are in the circuit and the output that drives them: what is asked for, read and counted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cellbench.control.registry import LiveCell
from cellbench.procedures.plan import Plan
from cellbench.runner.channel_instruments import AnyInstrument, ChannelInstruments
from cellbench.runner.clock import Clock
from cellbench.runner.preflight import limits_of
from cellbench.runner.safety.limits import Fault
from cellbench.runner.safety.setpoint_monitor import SetpointMonitor
from cellbench.runner.safety.voltage_comparison import OUTPUT_VOLTAGE, VoltageComparison
from cellbench.runner.sampler import RunControl, Sampler
from cellbench.runner.strings.cell import StringCell
from cellbench.runner.strings.scan import TapScan, Test, Watch
from estimation.log import Sample


@dataclass(frozen=True)
class Sweep:
    """`output` is the output's reading with the sweep's time. `agrees`: the taps in the circuit add up to it."""

    volts: dict[StringCell, float]
    output: Sample
    agrees: bool


class StringCircuit:
    """`wired` are the cells that are taken to be in the circuit. `last` has the voltage of them all.

    `cut_short` says that the outputs were switched off because an instrument was out of reach. `unseen` are the cells
    whose taps showed none at the last check at rest. `lead_ohm` is the resistance between the taps and what an output
    reads, as the last brief current showed it.
    """

    def __init__(
        self, plan: Plan, instruments: ChannelInstruments, clock: Clock, control: RunControl, cells: list[StringCell]
    ) -> None:
        self.cells, self.wired, self.instruments = cells, list(cells), instruments
        self.limits, self.cut_short = limits_of(plan, instruments), False
        start_s = max(cell.position.start_s for cell in cells)
        self.sampler = Sampler(instruments, clock, self.limits, self, control, start_s, self._while_lost)
        assert self.sampler.comparison
        self.comparison: VoltageComparison = self.sampler.comparison
        self.monitor = SetpointMonitor(0.001 * max(plan.needs.top_discharge_a, plan.needs.charge_a))
        self.last = Sample(math.nan, 0.0, time_s=start_s)
        self.changed_s = self.counted_s = start_s
        self.unseen: list[StringCell] = []
        self.lead_ohm = 0.0
        self._adjusted = self._is_off = False
        self._scan = TapScan(self.sampler)
        self._flowing_a, self._steps, self._control = 0.0, len(plan.steps), control

    @property
    def unfinished(self) -> list[StringCell]:
        return [cell for cell in self.cells if cell.position.index < self._steps]

    @property
    def longest_sweep_s(self) -> float:
        return self._scan.longest_s(len(self.wired))

    @property
    def scans_slowly(self) -> bool:
        return self._scan.is_slow(len(self.wired))

    @property
    def read_since_change(self) -> bool:
        return self.last.time_s > self.changed_s

    def as_listed(self, listed: Sequence[LiveCell]) -> tuple[LiveCell, ...]:
        """For other threads."""
        return tuple(
            replace(
                each,
                in_circuit=cell in self.wired,
                done=cell.position.index >= self._steps,
                voltage_v=None if math.isnan(cell.last.voltage_v) else cell.last.voltage_v,
            )
            for each, cell in zip(listed, self.cells, strict=True)
        )

    def record_last(self) -> None:
        for cell in self.wired:
            if cell.position.progress:
                cell.record()

    def event(
        self, kind: str, message: str, time_s: float | None = None, error_ah: tuple[float, float] = (0.0, 0.0)
    ) -> None:
        """For the cells in the circuit."""
        for cell in self.wired:
            cell.recorder.event(kind, message, time_s, error_ah)

    def drive(self, current_a: float, level_v: float | None = None, *, adjusting: bool = False) -> None:
        """`level_v` is where a source levels off. An `adjusting` change is a small one within a step."""
        before_a = self.monitor.setpoint_a
        self._is_off = False
        self.sampler.drive(current_a, level_v)
        now_s = self.sampler.now()
        self.monitor.ask(now_s, current_a, level_v, self.instruments.active)
        self._adjusted |= adjusting and current_a != before_a
        if current_a != before_a and not adjusting:
            self._switched(now_s, current_a)

    def off(self) -> None:
        """Really off, as a source at rest is not: the operator is about to touch the wiring."""
        self._control.beat()
        self._is_off = True
        left = self.instruments.switch_off([self.instruments.active], self._control.beat)
        self.monitor.ask(self.sampler.now(), 0.0, None, self.instruments.active)
        if left:
            raise Fault(f"The {left[0].name} did not confirm switching off. Do not touch the wiring before it is off.")
        if self._flowing_a:
            self._switched(self.sampler.now(), 0.0)

    def sweep(self, doubt: Test | None = None, watch: Watch | None = None) -> Sweep:
        """Read the cells in the circuit, as `TapScan.read` does, and the output."""
        sampler = self.sampler
        volts, time_s = self._scan.read(self.wired, doubt, watch)
        if self._is_off:  # a source measures only while it is on
            self.drive(0.0)
        output = self.monitor.corrected(sampler.read_output())
        output = replace(output, time_s=time_s, extra={OUTPUT_VOLTAGE: output.voltage_v})
        in_circuit = list(volts.values())
        sound = all(map(self.shows_a_cell, in_circuit))
        return Sweep(volts, output, sound and self.comparison.agrees(in_circuit, output, self.instruments.active))

    def shows_a_cell(self, voltage_v: float) -> bool:
        return voltage_v >= self.limits.no_cell_v

    def accept(self, sweep: Sweep) -> float:
        """Make it each cell's last reading. Returns the charge since the last one."""
        output, monitor = sweep.output, self.monitor
        # A reading that lags still shows the current before, and the output has confirmed the new one.
        late = monitor.judge(output) == "settling" and output.time_s - self.changed_s < 2 * self.sampler.max_lag_s
        current_a = monitor.setpoint_a if late or not monitor.setpoint_a else output.current_a
        moved_ah = self.count_until(output.time_s, (self._flowing_a + current_a) / 2, sweep.volts, into_step=False)
        self._flowing_a = current_a
        for cell in self.wired:
            temperature_c = output.temperature_c if cell is self.cells[0] else None
            cell.see(
                Sample(sweep.volts[cell], current_a, time_s=output.time_s, temperature_c=temperature_c),
                adjusted=self._adjusted,
            )
        self._adjusted = False
        self.last = replace(output, voltage_v=sum(cell.last.voltage_v for cell in self.wired), current_a=current_a)
        return moved_ah

    def count_until(
        self, time_s: float, current_a: float, volts: dict[StringCell, float] | None = None, *, into_step: bool = True
    ) -> float:
        """Count a current that has flowed since the last count. `into_step` adds it to each cell's step as well."""
        seconds, self.counted_s = max(time_s - self.counted_s, 0.0), max(time_s, self.counted_s)
        if current_a:
            for cell in self.wired:
                voltage_v = (cell.last.voltage_v + (volts[cell] if volts else cell.last.voltage_v)) / 2
                moved_ah = cell.position.counter.add(seconds, current_a, voltage_v)
                if into_step and cell.position.progress:
                    cell.progress.charge_ah += moved_ah
        return current_a * seconds / 3600

    def lose_count_until(self, time_s: float) -> None:
        """The output went off at an unknown time before this."""
        self.counted_s, self._flowing_a = time_s, 0.0

    def _switched(self, now_s: float, current_a: float) -> None:
        self.count_until(now_s, self._flowing_a)
        self.changed_s, self._flowing_a = now_s, current_a
        for cell in self.wired:
            cell.forget_course()

    def _while_lost(self, lost: AnyInstrument) -> None:
        """No current flows through cells that are not being watched."""
        if lost is not self.instruments.active and self.monitor.setpoint_a:
            self.off()
            self.cut_short = True
