"""The circuit's voltage for many states at once. `kernels.terminal_voltage` is the same for one state."""

from typing import NamedTuple

import numpy as np

from estimation.circuit.model import CircuitModel, inverse_kelvin, locate
from estimation.log import Floats, Ints


class Voltage(NamedTuple):
    """The terminal voltage with its parts. Arrays by term have R0 first, then each pair."""

    total_v: Floats
    surface_soc: Floats
    lag_by_pair: Floats
    """The derivative of `surface_soc` with respect to each pair's current."""
    ohm: Floats
    """By term."""
    linear_v: Floats
    """By term, resistance times current."""
    drop_v: Floats
    """By term, after saturation."""
    soc_at: Ints
    soc_share: Floats
    temperature_at: Ints
    temperature_share: Floats

    def softening(self, model: CircuitModel) -> Floats:
        """By term, the derivative of `drop_v` with respect to `linear_v`."""
        result = np.ones_like(self.linear_v)
        result[1:] = 1 / np.hypot(1, self.linear_v[1:] / _by_pair(model.saturation_v, self.total_v.ndim))
        return result


def open_circuit_v(model: CircuitModel, soc: Floats) -> Floats:
    """The curve, continued straight beyond its ends."""
    at, share = locate(model.ocv_soc, soc, extend=True)
    return model.ocv_v[at] + share * (model.ocv_v[at + 1] - model.ocv_v[at])


def evaluate(
    model: CircuitModel, soc: Floats, currents_a: Floats, hysteresis: Floats, temperature_c: Floats
) -> Voltage:
    """`currents_a` holds the cell's current and then each pair's along its first axis; all broadcast with `soc`."""
    cold = inverse_kelvin(temperature_c)
    lag = _by_pair(model.lag_s / (3600 * model.capacity_ah), soc.ndim)
    lag = lag * np.exp(model.lag_activation_k * (cold - inverse_kelvin(model.reference_c)))
    ahead = (lag * currents_a[1:]).sum(axis=0) / model.lag_saturation
    sided = np.where(ahead > 0, model.lag_on_charge, 1.0)
    surface = soc + sided * model.lag_saturation * np.arcsinh(ahead)
    s, along = locate(model.table_soc, surface)
    t, up = locate(-inverse_kelvin(model.table_c), -cold, extend=True)
    logs = np.log(model.resistance_ohm).reshape(len(currents_a), -1)
    corner = t * len(model.table_soc) + s
    colder = logs[:, corner] * (1 - along) + logs[:, corner + 1] * along
    corner = corner + len(model.table_soc)
    warmer = logs[:, corner] * (1 - along) + logs[:, corner + 1] * along
    ohm = np.exp(colder + up * (warmer - colder))
    ohm[1:] *= np.where(currents_a[1:] > 0, np.interp(surface, model.table_soc, model.charge_factor), 1.0)
    linear = ohm * currents_a
    saturation = _by_pair(model.saturation_v, soc.ndim)
    drop = np.concatenate([linear[:1], saturation * np.arcsinh(linear[1:] / saturation)])
    total = open_circuit_v(model, surface) + drop.sum(axis=0)
    total += np.interp(surface, model.table_soc, model.hysteresis_v) * hysteresis
    total += np.interp(surface, model.table_soc, model.ocv_v_per_k) * (temperature_c - model.reference_c)
    return Voltage(total, surface, lag * (sided / np.hypot(1, ahead)), ohm, linear, drop, s, along, t, up)


def _by_pair(values: Floats, dimensions: int) -> Floats:
    return values.reshape(-1, *[1] * dimensions)
