"""Whether the right cells are in the circuit, with the right tap on each."""

import math
from collections.abc import Mapping
from dataclasses import replace

from cellbench.procedures.steps import Step
from cellbench.runner.safety.limits import Limits
from cellbench.runner.safety.setpoint_monitor import tolerance_a
from cellbench.runner.sampler import ODD_READINGS_S
from cellbench.runner.strings.cell import StringCell, names
from cellbench.runner.strings.circuit import StringCircuit, Sweep
from cellbench.runner.strings.own_limits import OwnLimits
from cellbench.runner.strings.soft_start import soft_start
from estimation.log import Sample

_POLL_S = 0.25
_PROBE_SHARES = (0.25, 0.5, 1.0)  # of the step's current; the larger ones only where the response is lost in noise
_LEAST_RESPONSE_V = 1e-4
WRONG_CELL = (
    "Check that the right cell was taken out. If it was, two taps are swapped: stop the test, as it has recorded "
    "those cells under each other's ids."
)


def problem_at_rest(circuit: StringCircuit) -> str:
    """With no current: a sentence unless the taps of the cells in the circuit add up to what the output reads."""
    sampler = circuit.sampler
    circuit.drive(0.0)
    circuit.comparison.forget()
    sampler.wait(sampler.now() + 1.25 * sampler.max_lag_s, interruptible=False)
    deadline_s = sampler.now() + ODD_READINGS_S
    while True:
        sweep = circuit.sweep()
        circuit.unseen = [cell for cell in circuit.wired if not circuit.shows_a_cell(sweep.volts[cell])]
        high_v = circuit.limits.rest_window_v[1]
        if sweep.agrees and all(sweep.volts[cell] <= high_v for cell in circuit.wired):
            circuit.accept(sweep)
            return ""
        if sampler.now() >= deadline_s:
            return _describe_mismatch(circuit, sweep)
        sampler.wait(sampler.now() + _POLL_S, interruptible=False)


def tap_problem(volts: Mapping[str, float], limits: Limits) -> str:
    """A sentence if a tap, by its cell's name, cannot be across one cell the right way round."""
    backwards = [name for name, each in volts.items() if each <= -limits.no_cell_v]
    if spanning := [name for name, each in volts.items() if each > limits.rest_window_v[1]]:
        found = f"{spanning[0]} reads {volts[spanning[0]]:.3f} V, too much for one {limits.cell_type.name} cell"
        if backwards:
            return f"{found}, and {backwards[0]} is negative. The taps' leads are in the wrong order: sort them."
        return f"{found}. Check the cell's type, and that its tap does not span two cells."
    if backwards:
        return f"{backwards[0]} reads {volts[backwards[0]]:.3f} V. That tap or that cell is reversed: turn it round."
    if blind := [name for name, each in volts.items() if not each >= limits.no_cell_v]:
        return f"No cell is seen at {' or '.join(blind)}. Check the tap's leads and fuses, and that the cell is there."
    return ""


def _describe_mismatch(circuit: StringCircuit, sweep: Sweep) -> str:
    volts, wired, limits = sweep.volts, circuit.wired, circuit.limits
    if problem := tap_problem({cell.name: each for cell, each in volts.items()}, limits):
        return problem
    total_v, output = sum(volts[cell] for cell in wired), circuit.instruments.active
    found = f"The {output.name} sees {sweep.output.voltage_v:z.2f} V, and the taps add up to {total_v:.2f} V."
    excess_v, least_v = sweep.output.voltage_v - total_v, 0.9 * limits.cell_type.min_voltage_v
    out = len(wired) < len(circuit.cells)
    if abs(sweep.output.voltage_v) < limits.no_cell_v:
        return f"{found} The circuit is open: check the links between the cells, and the leads."
    if excess_v > least_v:
        if out:
            return f"{found} A cell that should be out is still in the circuit."
        return f"{found} Another cell is in the circuit, such as one that has finished. Leave in only {names(wired)}."
    if excess_v < -least_v:
        return f"{found} A cell that should be in the circuit is not."
    return f"{found} {WRONG_CELL if out else 'Check the contacts, and that nothing else is wired to the cells.'}"


def problem_under_current(circuit: StringCircuit, step: Step) -> str:
    """After `problem_at_rest` has found none: a sentence unless each cell in the circuit responds to a brief current.

    Rest voltages cannot tell one cell of a plateau from another, but only one that carries the current responds.
    """
    output = circuit.instruments.output_for(step.current_a)
    least_a = min(4 * tolerance_a(output), 0.5 * abs(step.current_a))
    for share in _PROBE_SHARES:
        current_a = math.copysign(max(share * abs(step.current_a), least_a), step.current_a)
        found = _responding(circuit, step, current_a)
        if isinstance(found, str):
            return found
        responding = found
        if not (still := [cell for cell in circuit.wired if cell not in responding]):
            return ""
        if responding:
            break
    if left_in := [cell for cell in responding if cell not in circuit.wired]:
        return f"The current flows through {names(left_in)} in place of {names(still)}. {WRONG_CELL}"
    if not responding and len(still) > 1:
        return (
            f"No cell responds to a current. Check the leads of the {output.name}, and that the taps are on the cells."
        )
    advice = WRONG_CELL if len(circuit.wired) < len(circuit.cells) else "Check its links, and that its tap is on it."
    return f"No current flows through {names(still)}, which must be in the circuit. {advice}"


def _responding(circuit: StringCircuit, step: Step, current_a: float) -> list[StringCell] | str:
    """The cells whose voltage the current changes, or a sentence. A cell's drift at rest is taken out.

    A cell that should be out is watched too, if its tap shows it: left in by mistake, it is at its limit already.
    """
    sampler, limits, cells = circuit.sampler, circuit.limits, circuit.wired
    before = _rest_sweeps(circuit, 3)
    watched = [cell for cell in circuit.cells if cell in cells or _is_at_rest(circuit, cell, before, current_a)]
    if current_a > 0:
        current_a = soft_start(circuit, step, current_a, watched)
    most_ohm = circuit.comparison.most_ohm(len(cells))
    own = OwnLimits(limits, circuit.instruments.output_for(current_a), cells, circuit.lead_ohm * abs(current_a))
    if current_a < 0:
        sampler.move_cut_off(own.cut_off_v)
    circuit.drive(current_a, own.follow_charge(limits.cell_type.max_voltage_v) if current_a > 0 else own.cut_off_v)
    while True:
        sampler.wait(sampler.now() + _POLL_S, interruptible=False)
        loaded = _sweep_of_all(circuit)
        beyond = any(limits.violation(_of(cell, loaded), current_a) for cell in watched)
        if beyond or sampler.now() - circuit.changed_s >= sampler.max_lag_s:
            break
    if not beyond and (problem := sampler.fault()):
        circuit.off()
        return f"{problem} Check it, and the wiring."
    circuit.drive(0.0)
    sampler.wait(sampler.now() + _POLL_S, interruptible=False)
    after = _sweep_of_all(circuit)
    sweeps = [*before, loaded, after]
    if lost := [cell for cell in cells if not all(math.isfinite(each.volts[cell]) for each in sweeps)]:
        return f"The reading of {names(lost)} comes and goes. Check the tap's two leads and fuses."
    responding = []
    share = (loaded.output.time_s - before[-1].output.time_s) / (after.output.time_s - before[-1].output.time_s)
    for cell in watched:
        first, second, third = (each.volts[cell] for each in before)
        rest_v = third + share * (after.volts[cell] - third)
        response_v = math.copysign(1.0, current_a) * (loaded.volts[cell] - rest_v)
        if response_v > max(_LEAST_RESPONSE_V, abs(first - 2 * second + third)):
            responding.append(cell)
        if cell in cells:
            cell.ohms = max(response_v, 0.0) / abs(current_a)
    lead_ohm = (loaded.output.voltage_v - sum(loaded.volts[cell] for cell in cells)) / current_a
    circuit.lead_ohm = min(max(lead_ohm, 0.0), most_ohm)
    if after.agrees:
        circuit.accept(after)
    return responding


def _is_at_rest(circuit: StringCircuit, cell: StringCell, sweeps: list[Sweep], current_a: float) -> bool:
    """Whether its tap shows a cell within its limits."""
    samples = [_of(cell, sweep) for sweep in sweeps]
    return all(
        circuit.shows_a_cell(each.voltage_v) and not circuit.limits.violation(each, current_a) for each in samples
    )


def _rest_sweeps(circuit: StringCircuit, count: int) -> list[Sweep]:
    sweeps = [_sweep_of_all(circuit)]
    while len(sweeps) < count:
        circuit.sampler.wait(circuit.sampler.now() + _POLL_S, interruptible=False)
        sweeps.append(_sweep_of_all(circuit))
    return sweeps


def _sweep_of_all(circuit: StringCircuit) -> Sweep:
    """With the taps of the cells that are out."""
    sweep, out = circuit.sweep(), [cell for cell in circuit.cells if cell not in circuit.wired]
    volts = circuit.sampler.read_taps([cell.tap for cell in out]) if out else []
    return replace(sweep, volts=sweep.volts | dict(zip(out, volts, strict=True)))


def _of(cell: StringCell, sweep: Sweep) -> Sample:
    return Sample(sweep.volts[cell], sweep.output.current_a)
