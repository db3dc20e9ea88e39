"""How far a model can be trusted at one moment. A row is one of `kernels.follow`."""

import math

import numpy as np

from estimation.circuit.kernels import AMPS, CELSIUS, MEASURED_C
from estimation.circuit.model import CircuitModel
from estimation.log import Floats

T = dict(
    bias=1.0,
    ripple=0.5,
    gain=1.5,
    load=1.5,
    shift=0.008,
    edge=0.02,
    bias_l=0.5,
    ripple_l=0.05,
    load_l=0.1,
    shift_l=1.0,
    white=0.2,
    wload=0.5,
    off0=0.001,
    off1=0.012,
    poff=0.25,
    paged=0.02,
    aged=0.12,
    scale=0.01,
    past=0.6,
    pown=0.3,
    nu=6.0,
    fullsd=0.002,
    walk=0.001,
    loose=1.5,
    pastk=0.9,
    past0=0.1,
    past1=0.4,
    widen=1.3,
)


def error_v(model: CircuitModel, soc: Floats, row: list[float]) -> Floats:
    """The slow voltage error at these SOCs. A charge has its own, once it has lasted long enough to be one."""
    charging = min(max(min(row[AMPS + 2], max(row[AMPS + 3 :], default=math.inf)) / model.capacity_ah / 0.02, 0.0), 1.0)
    return np.interp(soc, model.table_soc, model.error_v + charging * model.charge_error_v)


def gain_std(model: CircuitModel, row: list[float]) -> float:
    """How far the resistances may be off as a whole: further without a temperature, or outside the fitted ones."""
    low, high = model.temperature_range_c
    if not row[MEASURED_C]:
        return math.hypot(model.error_share, 0.01 * (high - low))
    return math.hypot(model.error_share, 0.015 * max(low - row[CELSIUS], row[CELSIUS] - high, 0.0))


def shift_std(model: CircuitModel, soc: Floats) -> Floats:
    """How far, in SOC, this cell's curve may lie beside the model's. Each cell has a plateau's edge in its own place."""
    depth = np.maximum(1 - soc, 0.0)
    return T["shift"] * depth + T["edge"] * model.flatness * np.minimum(
        10 * np.minimum(depth, np.maximum(soc, 0.0)), 1.0
    )


def full_std(rate: float) -> float:
    """How near full a cell is that takes this C-rate at its upper voltage limit."""
    return 0.003 + 0.15 * rate
