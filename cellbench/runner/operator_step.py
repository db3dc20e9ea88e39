"""A pause step: no current flows until the operator resumes, and the cell may be taken out meanwhile."""

from cellbench.procedures.end_conditions import StepProgress
from cellbench.runner.cell_circuit import REST, CellCircuit
from cellbench.runner.confirmation import NotCleared
from cellbench.runner.safety.limits import Tripped
from cellbench.runner.sampler import RunControl

_POLL_S = 1.0


def wait_for_operator(circuit: CellCircuit, control: RunControl, message: str, period_s: float) -> None:
    """Returns at the first resume or skip that finds the cell in place and inside its limits."""
    sampler, recorded_s = circuit.sampler, circuit.last.time_s
    control.message = message
    try:
        while True:
            sampler.wait(sampler.now() + _POLL_S)
            goes_on = bool(control.commands) and control.commands.popleft() != "pause"
            if goes_on:
                sampler.wait(sampler.now() + sampler.max_lag_s, interruptible=False)
            problem = _read(circuit)
            absent = problem is not None and problem.quantity == "low"
            control.alarm = "" if problem is None or absent else f"{problem} No current flows."
            if goes_on or circuit.last.time_s - recorded_s >= period_s - 1e-6:
                circuit.record_last()
                recorded_s = circuit.last.time_s
            if goes_on and problem is None:
                return
            if goes_on and absent:
                control.message = f"{message} (The cell is not connected, or is too low. Check it, and resume again.)"
    finally:
        control.message = control.alarm = ""


def _read(circuit: CellCircuit) -> Tripped | None:
    """Readings without a cell are not counted."""
    try:
        sample = circuit.readings.read(StepProgress(REST, circuit.last.voltage_v))[-1]
    except NotCleared as stop:
        raise stop.error from None
    if abs(sample.voltage_v) >= circuit.limits.no_cell_v:
        circuit.count(sample)
    return circuit.limits.violation(sample, 0.0)
