"""How far a model can be trusted at one moment. A row is one of `kernels.preprocess`."""

import math

import numpy as np

from estimation.circuit.kernels import AMPS, CELSIUS, LOW, MEASURED_C
from estimation.circuit.model import CircuitModel
from estimation.log import Floats


def error_v(model: CircuitModel, soc: Floats, row: list[float]) -> Floats:
    """The slow voltage error at these SOCs. A charge has its own, once it has lasted long enough to be one."""
    charging = min(row[AMPS + 1 : -1]) / model.capacity_ah / 0.02
    if not model.hysteresis_v[0]:
        charging = max(charging, row[LOW])  # the hysteresis that the fit never saw outlasts the charge
    charging = min(max(charging, 0.0), 1.0)
    fitted_v = np.interp(soc, model.table_soc, model.error_v + charging * model.charge_error_v)
    return fitted_v * (1 + _unseen_k(model, row) / 25)


def gain_std(model: CircuitModel, row: list[float]) -> float:
    """How far the resistances may be off as a whole: further without a temperature, or away from the fitted ones."""
    return math.hypot(model.error_share, 0.012 * _unseen_k(model, row))


def _unseen_k(model: CircuitModel, row: list[float]) -> float:
    """How far the temperature is, or may be, from one at which the model was fitted."""
    if not row[MEASURED_C]:
        return model.temperature_range_c[1] - model.temperature_range_c[0]
    return min(abs(row[CELSIUS] - seen) for seen in model.seen_c)


def shift_std(model: CircuitModel, soc: Floats) -> Floats:
    """How far, in SOC, this cell's curve may lie beside the model's. A plateau's edge varies from cell to cell."""
    depth = np.maximum(1 - soc, 0.0)
    return 0.008 * depth + 0.02 * model.flatness * np.minimum(10 * np.minimum(depth, np.maximum(soc, 0.0)), 1.0)


def full_soc(model: CircuitModel, row: list[float]) -> tuple[float, float]:
    """The SOC and its deviation while a charge tapers at the upper limit: 12 minutes' current is still to come."""
    to_come = 0.2 * row[AMPS] / model.capacity_ah
    return 1 - to_come * (1 - model.flatness), 0.003 + to_come / 2
