"""The order of the check: everything without current first, then each output from its least current up."""

from collections.abc import Callable
from dataclasses import replace

from cellbench.check import at_rest, leads, offsets, protections, scale, switching
from cellbench.check.at_rest import Comparison
from cellbench.check.bench import Bench, Failed, Witness, blaming
from cellbench.check.current_offset import measure_small_step
from cellbench.check.probe import Probe
from cellbench.formatting import counted
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.storage.bench_setup import Channel
from estimation.errors import Cancelled
from instruments.interfaces import InstrumentError

_REST_SHARE = 0.15  # of the whole check's time


class CheckSequence:
    """`probes` has the outputs by role, and `driven` the roles that have got as far as a current.

    `report` hears the fraction that is done and what comes next.
    """

    def __init__(self, bench: Bench, report: Callable[[float, str], None]) -> None:
        self.bench, self._report = bench, report
        self.probes = {output.role: Probe(bench, output) for output in bench.instruments.outputs}
        self.driven: list[str] = []
        self.voltmeter_proved = False
        self._reference: Witness | None = None
        self._comparisons: dict[str, Comparison | None] = {}

    def run(self, against: tuple[Channel, ChannelInstruments] | None) -> None:
        """Raises `Failed` if it is not safe to go on."""
        bench = self.bench
        self._report(0.02, "Looking at the cell with no current")
        at_rest.look_at_temperature(bench)
        if voltmeter := bench.instruments.voltmeter:
            self._reference = at_rest.look_through_voltmeter(bench, voltmeter)
        elif against:
            self._reference = offsets.other_channel(bench, *against)
        looked = [probe for probe in self.probes.values() if self._look(probe)]
        if len(looked) == 2 and not self._reference:
            at_rest.compare_outputs(*looked)
        if looked:
            cells = counted(bench.cells, "cell") + " in series rest" if bench.cells > 1 else "The cell rests"
            bench.add("cell", "", "pass", f"{cells} at {looked[0].rest.voltage_v:.3f} V.")
        why_not = at_rest.why_not_charge(bench)
        chosen = [probe for probe in looked if not (probe.is_supply and why_not)]
        for number, probe in enumerate(chosen):
            try:
                with blaming(probe.output):
                    self._drive(probe, not why_not, number, len(chosen))
            except Failed as failure:
                self._make_sure_off(probe, failure)
                raise
            except (Cancelled, KeyboardInterrupt):
                probe.drop_unproved_level()
                raise
        if (source := self.probes.get("source")) and why_not:
            self._note_no_charge(source, why_not, anything_tried=bool(chosen))
        for instrument in bench.instruments.all:
            with blaming(instrument):
                if changed := instrument.changed_settings():
                    remedy = "Do not use its front panel during the check, and check its mains plug."
                    bench.add("settings", instrument.role, "fail", changed[0], remedy)

    def _look(self, probe: Probe) -> bool:
        """A supply is not even switched on at 0 A for a cell that is known not to take a charge."""
        with blaming(probe.output):
            if probe.is_supply and at_rest.why_not_charge(self.bench):
                probe.prepare(replace(probe.usual_setup, max_on_s=None))
                return False
            self._comparisons[probe.role] = at_rest.look_through_output(probe, self._reference)
        return True

    def _drive(self, probe: Probe, may_charge: bool, number: int, count: int) -> None:
        def report(fraction: float, doing: str) -> None:
            self._report(_REST_SHARE + (1 - _REST_SHARE) * (number + fraction) / count, f"{probe.name}: {doing}")

        bench, reference = self.bench, self._reference
        discharges = probe.output is bench.instruments.outputs[0] and not probe.is_supply
        charging = may_charge and not discharges
        if not charging:
            at_rest.require_charge_left(bench)
        witnesses = [reference] if reference else []
        if probe.role == "source" and (load := self.probes.get("load")):
            rest_v = load.rest.voltage_v
            witnesses.append(offsets.output_witness(load.output, bench.channel, f"the {load.name}", rest_v, load.lag_s))
        self.driven.append(probe.role)
        report(0.0, "switching on and off at the least current")
        currents = switching.choose_currents(probe, charging)
        scale.prove_scale(probe, currents)
        small_step = measure_small_step(probe, currents.least_a)
        least = switching.prove_on_and_off(probe, currents)
        currents = switching.within_cell_limits(probe, currents, least)
        off_proved = probe.reads_while_off or self._prove_off(probe, currents, witnesses)
        report(0.15, "measuring the levels and the lag")
        up_and_down = switching.prove_levels(probe, currents, witnesses, small_step)
        report(0.45, "measuring the leads")
        following = leads.judge_leads(probe, currents, up_and_down)
        self.voltmeter_proved |= any(each.instrument is bench.instruments.voltmeter for each in following)
        if reference in following and reference and (comparison := self._comparisons[probe.role]):
            offsets.judge_voltage_offset(probe, reference, comparison)
        elif discharges and not reference:
            offsets.note_no_reference(probe)
        if discharges and may_charge and probe.role == "source":
            probe.prepare(probe.usual_setup)
            switching.prove_charging(probe)
        report(0.75, "trying its own cut-off")
        protections.prove_cut_off(probe, currents, may_charge)
        report(0.88, "trying its own timer")
        protections.prove_timer(probe, currents)
        probe.leave_as_usual()
        leads.judge_steadiness(probe)
        probe.finished, probe.proved = True, off_proved and (probe.role == "load" or may_charge)

    def _make_sure_off(self, probe: Probe, failure: Failed) -> None:
        """A failure may come before its off was proved, so that its word for it is not enough."""
        if probe.largest_a and failure.line.kind not in ("off", "connection"):
            try:
                switching.require_off(probe)
            except Failed:
                self.bench.lines.append(failure.line)
                raise
            except InstrumentError:
                return  # the session goes on trying, and warns
            except (Cancelled, KeyboardInterrupt):
                pass  # it is ending anyway, and the failure still counts
            probe.drop_unproved_level()

    def _prove_off(self, probe: Probe, currents: switching.Currents, witnesses: list[Witness]) -> bool:
        """Of a source meter. If the least current does not show in the cell's voltage, the top may."""
        quickest = min(witnesses, key=lambda each: each.lag_s, default=None)
        for current_a in (currents.least_a, currents.top_a):
            if quickest and switching.prove_off_by_witness(probe, current_a, quickest):
                return True
        text = "It says that it is off when it is told to be. It cannot measure then, and nothing else showed it."
        probe.add("off", "warning", text, "Check once with a load or a voltmeter on the same cell.")
        return False

    def _note_no_charge(self, source: Probe, why_not: str, anything_tried: bool) -> None:
        source.add(
            "charge",
            "warning" if anything_tried else "fail",
            f"It was not tried: {why_not}.",
            "Check again with a cell that may be charged, and that is well below full.",
        )
