"""All that is found before any current flows: the cell, the sense leads, and whether the instruments agree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, median

from cellbench.check.bench import Bench, Failed, Witness, blaming
from cellbench.check.probe import Level, Probe
from cellbench.check.readings import Trace, noise, steady
from cellbench.control.checked_units import unit_of
from cellbench.formatting import counted, quantity
from cellbench.runner.confirmation import FAST_POLL_S
from cellbench.runner.safety.setpoint_monitor import tolerance_a
from cellbench.storage.chemistries import cells_in_series, charge_problem, chemistry_of
from instruments.interfaces import OverRange, Voltmeter

_LOOK_S, _MEASURE_S = 0.5, 2.5
_SWEEPS = 5
_EMPTY_SHARE = 0.1  # of the type's voltage window
_UNSTEADY_V = 0.01


@dataclass(frozen=True)
class Comparison:
    """An output's reading less the reference's. `drift_v` is how far the cell moved within the output's lag."""

    difference_v: float
    at_v: float
    drift_v: float


def look_at_temperature(bench: Bench) -> None:
    if thermometer := bench.instruments.thermometer:
        with blaming(thermometer), bench.no_current():
            thermometer.prepare(bench.channel.probe)
        bench.read_temperature(charging=False)
        bench.add("temperature", "", "pass", f"The {thermometer.name} reads {bench.temperature_c:.1f} °C.")


def look_through_voltmeter(bench: Bench, voltmeter: Voltmeter) -> Witness:
    """Find which taps have a cell. The witness reads their sum."""
    taps, name = bench.channel.taps, voltmeter.name
    sweeps = []
    with blaming(voltmeter):
        with bench.no_current():
            voltmeter.prepare(taps, 1.05 * bench.cell_type.max_voltage_v)
        for _ in range(_SWEEPS):
            sweeps.append(voltmeter.read_v())
            bench.wait_until(bench.clock.now() + FAST_POLL_S)
    found: dict[int, float] = {}
    for tap, readings in zip(taps or (0,), zip(*sweeps, strict=True), strict=True):
        who = f"Tap {tap} of the {name}" if taps else f"The {name}"
        if any(map(math.isnan, readings)):
            raise Failed("readings", "voltmeter", f"{who} reads an overflow.", "Check its leads, and the cell's type.")
        voltage_v = median(readings)
        if len(taps) < 2 or abs(voltage_v) >= bench.limits.no_cell_v:
            _require_cell(bench, "voltmeter", who, voltage_v, 1)
            _require_steady(bench, "voltmeter", who, readings)
            found[tap] = voltage_v
    if len(taps) > 1:
        _judge_taps(bench, name, found)
    bench.cells, bench.cells_v = len(found), list(found.values())
    uncertainty_v = sum(map(voltmeter.accuracy.read_v.at, found.values()))
    used = tuple(found) if taps else ()
    unit = unit_of(voltmeter, bench.channel)
    return Witness(voltmeter, unit, f"the {name}", lambda: sum_of_taps(voltmeter, used), uncertainty_v)


def sum_of_taps(voltmeter: Voltmeter, taps: Sequence[int] = ()) -> float:
    if math.isnan(voltage_v := sum(voltmeter.read_v(taps))):
        raise OverRange(f"The {voltmeter.name} reads an overflow. Check its leads, and the cell's type.")
    return voltage_v


def _judge_taps(bench: Bench, name: str, found: dict[int, float]) -> None:
    taps = bench.channel.taps
    if not found:
        remedy = "Put the cells in, and check the taps' numbers and leads."
        raise Failed("cell", "voltmeter", f"No tap of the {name} sees a cell.", remedy)
    seen = ", ".join(f"{tap} reads {volts:.4f} V" for tap, volts in found.items())
    if empty := [str(tap) for tap in taps if tap not in found]:
        remedy = "If those holders have cells, or the others do not, taps are loose or swapped: follow their leads."
        bench.add("taps", "voltmeter", "warning", f"Tap {seen}. There is no cell on {', '.join(empty)}.", remedy)
    else:
        remedy = "To prove their order, check with a cell in the first holder only, then in the first two, and so on."
        bench.add("taps", "voltmeter", "pass", f"Tap {seen}.", remedy)


def look_through_output(probe: Probe, reference: Witness | None) -> Comparison | None:
    """Through its sense leads, and then at its terminals. A source is on at 0 A, as it cannot measure else."""
    bench, four_wire = probe.bench, probe.bench.channel.four_wire
    if probe.output.is_on():
        remedy = "Find out who switched it on: a person, another program, or a test that was killed."
        probe.add("settings", "warning", f"The {probe.name} was already on, and has been switched off.", remedy)
    probe.prepare(probe.usual_setup)
    trace, differences_v = _watch_rest(probe, _MEASURE_S, reference)
    probe.terminals_v = median(trace.volts)
    if four_wire:
        probe.prepare(probe.two_wire_setup)
        probe.terminals_v = median(_watch_rest(probe, _LOOK_S, None)[0].volts)
    _require_cell(bench, probe.role, f"The {probe.name}", probe.terminals_v, bench.cells)
    _require_sense(probe, probe.terminals_v, median(trace.volts))
    probe.off()
    _require_steady(bench, probe.role, f"The {probe.name}", probe.jump_v)
    probe.rest = probe.level = rest = Level(0.0, steady(trace.volts), fmean(trace.amps))
    probe.noise_v, probe.refresh_s = noise(trace.volts), min(trace.refresh_s(), probe.output.settle_s)
    if abs(rest.current_a) > tolerance_a(probe.output):
        raise probe.wrong_current(rest.current_a)
    if not bench.cells_v:
        bench.cells_v = [rest.voltage_v + probe.output.accuracy.read_v.at(rest.voltage_v)]
    if reference is None:
        return None
    drift_v = max(abs(trace.drift_v_per_s()) * probe.output.settle_s - probe.noise_v, 0.0)
    comparison = Comparison(steady(differences_v), rest.voltage_v, drift_v)
    stated_v = probe.output.accuracy.read_v.at(rest.voltage_v) + reference.uncertainty_v
    if abs(comparison.difference_v) > max(3 * stated_v, 0.1):
        if reference.is_voltmeter:
            probe.figures.voltage_offset_v = round(comparison.difference_v, 5)
        raise _disagreement(probe, reference.name, rest.voltage_v - comparison.difference_v)
    return comparison


def compare_outputs(load: Probe, source: Probe) -> None:
    """Without a reference, each is the only measure of the other."""
    stated_v = sum(each.output.accuracy.read_v.at(each.rest.voltage_v) for each in (load, source))
    difference_v = abs(load.rest.voltage_v - source.rest.voltage_v)
    if difference_v > stated_v + 3 * (load.noise_v + source.noise_v):
        raise _disagreement(source, f"the {load.name}", load.rest.voltage_v)


def require_charge_left(bench: Bench) -> None:
    cell = bench.cell_type
    least_v = cell.min_voltage_v + _EMPTY_SHARE * bench.limits.span_v
    if (lowest_v := min(bench.cells_v)) < least_v:
        text = f"The cell rests at about {lowest_v:.2f} V, so it is too empty to draw a current from."
        raise Failed("cell", "", text, f"Use a partly charged cell, above {least_v:.2f} V.")


def why_not_charge(bench: Bench) -> str:
    """Empty if the cell may take a small charge."""
    cell, chemistry = bench.cell_type, chemistry_of(bench.cell_type)
    if not cell.max_charge_a or charge_problem(cell) or (chemistry and not chemistry.rechargeable):
        return f"{cell.name} must not be charged"
    if bench.limits.temperature_violation(bench.temperature_c, charging=True):
        return f"the cell must not be charged at {bench.temperature_c:.0f} °C"
    full_v = cell.max_voltage_v - (0.08 if chemistry else 0.5) * bench.limits.span_v
    if chemistry:
        full_v = min(full_v, chemistry.full_rest_v * cells_in_series(cell))
    if bench.cells_v and max(bench.cells_v) >= full_v:
        return f"the cell rests near or above {full_v:.2f} V, so it may be full"
    return ""


def _watch_rest(probe: Probe, seconds: float, reference: Witness | None) -> tuple[Trace, list[float]]:
    """The settled readings, and each one's difference from the reference's."""
    settle_s, differences_v = probe.output.settle_s, []

    def done(trace: Trace) -> bool:
        if reference and trace.times_s[-1] >= settle_s:
            with blaming(reference.instrument):
                differences_v.append(trace.volts[-1] - reference.read_v())
        return trace.times_s[-1] >= settle_s + seconds

    probe.drive(0.0)
    trace = probe.watch(done)
    probe.bench.look_for_changes()
    settled = Trace(*(trace.between(values, settle_s) for values in (trace.times_s, trace.volts, trace.amps)))
    return settled, differences_v


def _require_cell(bench: Bench, role: str, who: str, voltage_v: float, cells: int) -> None:
    cell, found = bench.cell_type, f"{who} reads {voltage_v:z.3f} V"
    seen_by_another = bool(bench.cells_v)
    from_file = any(each.role == role and each.user_file for each in bench.instruments.all)
    hint = " In its instrument file, check the field and the unit of read_voltage." * from_file
    if abs(voltage_v) < bench.limits.no_cell_v:
        if seen_by_another:
            raise Failed("leads", role, f"{found}: one of its leads is off.", "Check both leads and their fuse." + hint)
        remedy = "Put the cell in, and check both leads and their fuse."
        raise Failed("cell", role, f"{found}: there is no cell, or a lead is off.", remedy + hint)
    if voltage_v < 0:
        if seen_by_another:
            raise Failed("leads", role, f"{found}: its leads are swapped.", "Swap them.")
        raise Failed("cell", role, f"{found}: the cell is reversed, or the leads are swapped.", "Correct that first.")
    if not 0.98 * cell.min_voltage_v <= voltage_v / cells <= bench.limits.rest_window_v[1]:
        if seen_by_another and role != "voltmeter":
            raise Failed(
                "agreement",
                role,
                f"{found}, but the other instruments see {counted(cells, 'cell')} of {sum(bench.cells_v):.2f} V.",
                "Check that all are wired to the same cell. With cells in series, look for a loose tap." + hint,
            )
        text = f"{found}, outside the {cell.min_voltage_v:g} to {cell.max_voltage_v:g} V of {cell.name}."
        raise Failed("cell", role, text, "Choose the right cell type, or use a healthy cell." + hint)


def _require_steady(bench: Bench, role: str, who: str, volts: Sequence[float]) -> None:
    if max(volts) - min(volts) > 2 * _UNSTEADY_V + 0.01 * bench.limits.span_v * bench.cells:
        text = f"{who} reads from {min(volts):z.3f} to {max(volts):z.3f} V with no current: its readings flicker."
        raise Failed("readings", role, text, "Look for a loose contact, and keep the leads away from mains cables.")


def _require_sense(probe: Probe, terminals_v: float, sensed_v: float) -> None:
    if abs(sensed_v - terminals_v) <= 2 * probe.output.accuracy.read_v.at(terminals_v) + _UNSTEADY_V:
        return
    found = f"The {probe.name} reads {terminals_v:.3f} V at its terminals, but {sensed_v:z.3f} V at its sense leads"
    if sensed_v < -0.5 * terminals_v:
        raise probe.failed("sense", f"{found}: they are swapped.", "Swap the two sense leads.")
    remedy = "Connect both sense leads to this cell's terminals, or set the channel to two-wire."
    swapped = " they are swapped," * probe.is_supply  # which cannot show a voltage below zero
    raise probe.failed("sense", f"{found}: one is open,{swapped} or they are on another cell.", remedy)


def _disagreement(probe: Probe, other: str, other_v: float) -> Failed:
    text = (
        f"The {probe.name} reads {probe.rest.voltage_v:.3f} V, but {other} reads {other_v:.3f} V. "
        f"They differ by {quantity(abs(probe.rest.voltage_v - other_v), 'V', 3)}, more than their data sheets allow."
    )
    remedy = "Check that both are wired to the same cell. If they are, have them calibrated."
    return probe.failed("agreement", text, remedy)
