"""Capacity by the scalar Kalman filter of Fadeev et al. (2020, equations 20 to 22), and SOH."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimation.circuit import model_uncertainty
from estimation.circuit.kernels import AMPS, CELSIUS, CHARGE, COUNTED, DT, EMPTY, FULL, HIGH, LOW, VOLTS
from estimation.circuit.model import CircuitModel
from estimation.circuit.voltage import evaluate, open_circuit_v
from estimation.log import Floats

UNKNOWN_SHARE = 0.2
"""The standard deviation of the capacity of a cell never measured, as a share of a new one's."""
WALK_SHARE = 0.005
"""How far the capacity may move in one full charge or discharge, likewise."""
MIN_SOC_CHANGE = 0.2
WORST_SHARE = 0.08
"""A measurement less certain than this is not used."""
WORST_FIRST = 0.03
"""A first or a surprising one waits until its deviation is under this share of a new cell's capacity."""
_WORN = 0.5
_GRID = np.linspace(-0.03, 1.02, 421)
_FULL_AT = int(np.abs(_GRID - 1).argmin())
STARTS_FULL = 0.5
"""The share of the logs beginning at rest that begin with a full cell."""


@dataclass(frozen=True)
class Capacity:
    """What is known of one cell's capacity, after `events` charges and discharges."""

    ah: float
    std_ah: float
    events: int = 0

    @classmethod
    def unknown(cls, new_ah: float) -> "Capacity":
        return cls(new_ah, UNKNOWN_SHARE * new_ah)

    def updated(self, measured_ah: float, std_ah: float, walk_ah: float) -> "Capacity":
        """After one more measurement. One far from the expected value says that the cell has changed a lot."""
        residual_squared = (measured_ah - self.ah) ** 2
        variance = max(self.std_ah**2 + walk_ah**2, residual_squared / 4 - std_ah**2)
        gain = variance / (variance + std_ah**2)
        return Capacity(self.ah + gain * (measured_ah - self.ah), math.sqrt((1 - gain) * variance), self.events + 1)


def life_left(soh: float | Floats, end_of_life_soh: float = 0.75) -> Floats:
    """The paper's second scale: 1 for a new cell, 0 at the end of its life."""
    return np.minimum(np.maximum((soh - end_of_life_soh) / (1 - end_of_life_soh), 0.0), 1.0)


class Anchor(NamedTuple):
    """A SOC read from the voltage alone, so that no capacity went into it.

    `std` holds for a new cell, and `worn_std` for one that has lost half of its capacity.
    """

    soc: float
    std: float
    worn_std: float
    charge_ah: float

    def variance(self, wear: float) -> float:
        return self.std**2 + max(self.worn_std**2 - self.std**2, 0.0) * (wear / _WORN) ** 2


def read_soc(model: CircuitModel, row: list[float], past_a: float = 0.0, full: float = 0.0) -> Anchor:
    """The SOC that explains the voltage in a row of `kernels.preprocess`; `past_a` may have flowed unseen before it.

    `full` is the chance, before the reading, that the cell is full.
    """
    if row[FULL]:
        soc, std = model_uncertainty.full_soc(model, row)
        return Anchor(soc, std, model_uncertainty.full_soc(model, row, _WORN)[1], row[CHARGE])
    if row[EMPTY]:
        soc, std = model_uncertainty.empty_soc(model, row)
        return Anchor(soc, std, std, row[CHARGE])
    misfit, variances = _misfits(model, row, past_a)
    weight = np.exp((misfit.min(axis=1, keepdims=True) - misfit) / 2) / np.sqrt(variances)
    weight[:, _FULL_AT] *= 1 + full / (1 - full) * len(_GRID)
    weight /= weight.sum(axis=1, keepdims=True)
    soc = float(weight[0] @ _GRID)
    shift = model_uncertainty.shift_std(model, np.array(soc), row, np.array([0.0, _WORN]))
    std, worn_std = np.sqrt(weight @ (_GRID - soc) ** 2 + 0.003**2 + shift**2).tolist()
    return Anchor(soc, std if misfit[0].min() < 25 else 1.0, worn_std, row[CHARGE])


def voltage_agrees(model: CircuitModel, row: list[float], soc: float, std: float, wear: float) -> bool:
    """Whether a cell at about this SOC can show the row's voltage. It may still be relaxing from its last test."""
    reach = 2 * math.hypot(std, model_uncertainty.shift_std(model, np.array(soc), row, wear), 0.003)
    return bool(_misfits(model, row, 0.02 * model.capacity_ah)[0][0, np.abs(_GRID - soc) < reach].min() < 9)


def _misfits(model: CircuitModel, row: list[float], past_a: float) -> tuple[Floats, Floats]:
    """At each SOC of the grid, the voltage's squared error over its variance, and that variance: new, then worn."""
    branch = (row[LOW] + row[HIGH]) / 2
    total_v = evaluate(model, _GRID, np.array(row[AMPS:])[:, None], np.array(branch), np.array(row[CELSIUS])).total_v
    hysteresis_v = np.interp(_GRID, model.table_soc, model.hysteresis_v)
    load_v = total_v - open_circuit_v(model, _GRID) - hysteresis_v * branch
    variance = model_uncertainty.error_v(model, _GRID, row) ** 2 + (hysteresis_v * (row[HIGH] - row[LOW]) / 2) ** 2
    # Leads and age add resistance, so a reading under load is trusted much less than the fit would allow.
    variance += (math.hypot(model_uncertainty.gain_std(model, row), 0.25) * load_v) ** 2
    if past_a:
        variance += (past_a * model.pulse_resistance_ohm(_GRID, row[CELSIUS], 600.0)) ** 2
    variance += (np.gradient(total_v) / 2) ** 2
    variances = np.array([variance, variance + (2 * _WORN * load_v) ** 2 + (0.005 * total_v) ** 2])
    return (row[VOLTS] - total_v) ** 2 / variances, variances


class CapacityTracker:
    """Measures the capacity once per charge or discharge, between the best-known points near its two ends."""

    def __init__(self, model: CircuitModel, before: Capacity) -> None:
        self._model, self._before = model, before
        self.capacity = before
        """With the present charge or discharge counted, as far as it has come."""
        self._anchors: list[Anchor] = []
        self._best: tuple[float, float] | None = None
        self._last: list[float] = []
        self._read_ah = self._turn_ah = self._since_s = self._direction = 0.0

    def update(self, row: list[float]) -> None:
        """Takes the rows of `kernels.preprocess`."""
        last, new_ah = self._last, self._model.capacity_ah
        if math.isnan(row[VOLTS]):
            return
        self._last = row
        self._since_s += row[DT]
        if not last or (row[DT] > max(600.0, 10 * last[DT]) and not row[COUNTED] and not row[FULL]):
            self._close_event()  # no charge can be counted across a gap
            self._anchors, self._turn_ah, self._direction = [], row[CHARGE], 0.0
            rested = not last and abs(row[AMPS]) < 0.03 * new_ah
            self._read(row, past_a=abs(row[AMPS]) / 4, full=STARTS_FULL * rested)
            return
        was_steady = abs(last[AMPS] - last[-2]) < 0.3 * abs(last[AMPS])
        if (row[EMPTY] and (not last[EMPTY] or row[VOLTS] < last[VOLTS])) or row[FULL] > last[FULL]:
            self._read(row)
        elif last[FULL] > row[FULL]:
            self._read(last)
        elif was_steady and abs(row[AMPS]) < 0.1 * abs(last[AMPS]) and self._since_s > 30:
            self._read(last)  # the end of a long step: a cut-off, or full
        elif self._since_s > 600 or abs(row[CHARGE] - self._read_ah) > 0.02 * new_ah:
            self._read(row)

    @property
    def wear(self) -> float:
        """The share of its capacity that the cell is known to have lost."""
        return max(1 - self.capacity.ah / self._model.capacity_ah, 0.0)

    def _read(self, row: list[float], past_a: float = 0.0, full: float = 0.0) -> None:
        self._read_ah, self._since_s = row[CHARGE], 0.0
        moved = (row[CHARGE] - self._turn_ah) / self._model.capacity_ah
        if moved * self._direction > 0 or (not self._direction and abs(moved) > 0.05):
            self._turn_ah, self._direction = row[CHARGE], math.copysign(1.0, moved)
        elif abs(moved) > 0.05:
            near_ah = 0.1 * self._model.capacity_ah
            self._anchors = [anchor for anchor in self._anchors if abs(anchor.charge_ah - self._turn_ah) < near_ah]
            self._close_event()
            self._turn_ah, self._direction = row[CHARGE], -self._direction
        anchor = read_soc(self._model, row, past_a, full)
        if best := self._better(anchor, bool(row[EMPTY])):
            self._best, self.capacity = best, self._after(best)
        near = [old for old in self._anchors if abs(old.charge_ah - anchor.charge_ah) < 0.005 * self._model.capacity_ah]
        if all(anchor.variance(_WORN / 2) <= old.variance(_WORN / 2) for old in near):
            self._anchors = [old for old in self._anchors if old not in near] + [anchor]

    def _better(self, end: Anchor, last: bool) -> tuple[float, float] | None:
        """The capacity between this point and an earlier one, with its relative error, if it beats the best so far.

        At the `last` point of a discharge no better one is to come.
        """
        best = None
        least, new_ah = self._best[1] if self._best else WORST_SHARE, self._model.capacity_ah
        for start in self._anchors:
            if abs(soc_change := end.soc - start.soc) < MIN_SOC_CHANGE:
                continue
            soh = (end.charge_ah - start.charge_ah) / soc_change / new_ah
            # The more worn the result says the cell is, the less the model's readings of it can be trusted.
            wear = max(abs(1 - soh), 1 - self._before.ah / new_ah)
            share = math.sqrt(start.variance(wear) + end.variance(wear)) / abs(soc_change)
            spread = math.hypot(self._before.std_ah / new_ah, share * soh)
            expected = self._before.events and abs(soh - self._before.ah / new_ah) < 2 * spread
            if share < least and 0.1 < soh < 2 and (expected or last or share * max(soh, 0.7) < WORST_FIRST):
                best, least = (soh * new_ah, share), share
        return best

    def _after(self, best: tuple[float, float]) -> Capacity:
        measured_ah, share = best
        return self._before.updated(measured_ah, share * measured_ah, WALK_SHARE * self._model.capacity_ah)

    def _close_event(self) -> None:
        self._before, self._best = self.capacity, None
