"""Warnings about samples that make a run's estimates unreliable."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cellbench.storage.cell_types import CellType
from estimation.circuit.kernels import COLDEST_C, HOTTEST_C
from estimation.log import Floats

_SLOW_S = 5.0
_MAX_MISCOUNT = 0.03
_FAR_K = 15.0
_MISMATCHED_ROWS = 30
_THERMOMETER_ROWS = 10  # a thermometer may start a few samples late


class DataQualityChecks:
    """Takes rows of time, voltage, current, temperature and counted charge, in any portions.

    `note` may get a sentence twice.
    """

    def __init__(self, cell_type: CellType, note: Callable[[str], None]) -> None:
        self._type, self._note = cell_type, note
        self._before = np.full((3, 5), np.nan)
        self._mismatches, self._miscount_squared, self._rows = 0, 0.0, 0
        self._has_temperature = False
        self.miscounted = False
        """Whether the samples have been too far apart to give the charge moved."""

    def check_sampling(self, samples: Floats) -> NDArray[np.bool_]:
        """Returns `miscounted` as it stood at each row."""
        rows, capacity_ah = np.concatenate([self._before, samples]), self._type.capacity_ah
        self._before, miscounted = rows[-3:], np.full(len(samples), self.miscounted)
        intervals_s, steps_a = np.diff(rows[:, 0]), np.abs(np.diff(rows[:, 2]))
        # A step or a lone pulse is harmless; a current that differs at every sample has been missed in between.
        varying_a = np.minimum(np.minimum(steps_a[2:], steps_a[1:-1]), steps_a[:-2])
        table = np.column_stack([intervals_s[2:], intervals_s[1:-1], samples[:, 2], np.fmax(varying_a, 0.0)])
        slow = np.flatnonzero((table[:, 0] > _SLOW_S) & np.isnan(samples[:, 4]))
        for k, (dt, earlier_s, amps, step_a) in zip(slow.tolist(), table[slow].tolist(), strict=True):
            soc_per_a = dt / 3600 / capacity_ah
            if dt > 600 and dt > 10 * earlier_s:
                if abs(amps) * soc_per_a > 0.02:
                    self._note(
                        "The log has a long gap that ends under load, and that current was counted for all of it. "
                        "If the test was paused there, SOC is wrong after it; only auto, with a model, recovers."
                    )
            elif dt < 2 * earlier_s:
                self._miscount_squared *= math.exp(-abs(amps) * soc_per_a)
                self._miscount_squared += min(step_a * soc_per_a, 0.02) ** 2
                if self._miscount_squared > _MAX_MISCOUNT**2 and not self.miscounted:
                    self.miscounted = miscounted[k:] = True
                    self._note(
                        "The current changes faster than it is sampled, so SOC may lie outside its band and SOH is "
                        "unavailable. Sample more often."
                    )
        return miscounted

    def check_model(self, samples: Floats, model_v: Floats) -> None:
        """Whether the type's circuit model suits these rows."""
        self._check_temperature(samples[:, 3])
        error_v = np.abs(samples[:, 1] - np.maximum(model_v, self._type.min_voltage_v))
        for is_far in (error_v > 0.15 * self._type.max_voltage_v).tolist():
            self._mismatches = self._mismatches + 1 if is_far else 0
            if self._mismatches == _MISMATCHED_ROWS:
                self._note(
                    f"The voltage is far from what the model of {self._type.name} expects, so the estimates are "
                    "unreliable. Check the cell type, and the starting SOC if you gave one."
                )

    def _check_temperature(self, temperature_c: Floats) -> None:
        circuit = self._type.circuit
        assert circuit
        low_c, high_c = circuit.temperature_range_c
        measured = (temperature_c > COLDEST_C) & (temperature_c < HOTTEST_C)
        self._has_temperature |= bool(measured[: max(_THERMOMETER_ROWS - self._rows, 0)].any())
        self._rows += len(measured)
        measured_c = temperature_c[measured]
        if ((measured_c < low_c - _FAR_K) | (measured_c > high_c + _FAR_K)).any():
            self._note(
                f"The temperature is far outside the {low_c:z.0f} to {high_c:z.0f} °C at which the model was "
                "fitted, so the estimates are unreliable. Add a run at this temperature to the fit."
            )
        if self._rows >= _THERMOMETER_ROWS and not self._has_temperature and circuit.spans_temperatures:
            self._note(
                f"Without a temperature reading, {circuit.assumed_c:z.0f} °C is assumed, and resistance growth "
                "is unavailable."
            )
