"""A staircase of discharge currents, run on the circuit model."""

import math

import numpy as np

from estimation.circuit import kernels
from estimation.circuit.compiled import tables_of
from estimation.circuit.model import CircuitModel
from estimation.circuit.tracker import first_row
from estimation.log import Floats

# The circuit has no thermal model, but a hard staircase warms a cell by several kelvin. These are typical of a cell.
_J_PER_K_WH, _COOLING_S = 6.0, 600.0


def staircase_voltages(
    model: CircuitModel, current_a: Floats, dwell_s: float, soc: float = 1.0, temperature_c: float | None = None
) -> Floats:
    """The voltage of a new, rested cell at the end of each step. The first current is 0, and gives the rest voltage.

    Without a temperature it takes the fitted one nearest to 25 °C.
    """
    tables, row, hysteresis = tables_of(model, model.capacity_ah), first_row(model), float(soc > 0.99)
    usual_c = float(np.clip(25.0, *model.temperature_range_c))
    row[kernels.CELSIUS] = start_c = usual_c if temperature_c is None else temperature_c
    j_per_k = _J_PER_K_WH * model.capacity_ah * float(model.open_circuit_v(np.array(0.5)))
    cooled = -math.expm1(-dwell_s / _COOLING_S)
    voltage_v, drop = [], 0.0
    for amps in (-current_a).tolist():
        steady_c = start_c + amps * drop * _COOLING_S / j_per_k
        row[kernels.CELSIUS] += cooled * (steady_c - row[kernels.CELSIUS])
        resting, drop, _ = kernels.terminal_voltage(tables, row, soc, hysteresis, amps, dwell_s)
        voltage_v.append(resting + drop)
        moved = amps * dwell_s / (3600 * model.capacity_ah)
        soc, hysteresis = soc + moved, max(hysteresis + model.hysteresis_rate * moved, -1.0)
        for at, tau_s in enumerate(tables.tau_s, kernels.AMPS + 1):
            row[at] = amps + (row[at] - amps) * math.exp(-dwell_s / tau_s)
    return np.array(voltage_v)
