"""One cell followed through its samples: SOC by the chosen method, peak power, capacity and resistance growth."""

import math
from dataclasses import dataclass

import numpy as np

from estimation.circuit import kernels
from estimation.circuit.bank import FilterBank
from estimation.circuit.capacity import Capacity, CapacityTracker, read_soc
from estimation.circuit.compiled import KernelRunner, tables_of
from estimation.circuit.counting import counting_std
from estimation.circuit.ekf import make_ekf
from estimation.circuit.hypotheses import Start
from estimation.circuit.model import CircuitModel
from estimation.log import Floats

METHODS = ("auto", "coulomb", "ekf", "fuzzy-ekf")
COLUMNS = (
    "soc",
    "soc_std",
    "model_voltage_v",
    "peak_power_w",
    "peak_current_a",
    "peak_charge_power_w",
    "peak_charge_current_a",
    "resistance_growth",
    "capacity_ah",
    "capacity_std_ah",
)


@dataclass(frozen=True)
class PowerLimits:
    """What a peak pulse must stay within. Currents are magnitudes."""

    min_voltage_v: float
    max_voltage_v: float
    max_discharge_a: float
    max_charge_a: float
    horizon_s: float = 10.0

    def max_plausible_a(self, capacity_ah: float) -> float:
        """A reading above this is a fault of the sensor."""
        return 10 * max(self.max_discharge_a, self.max_charge_a, capacity_ah)


def new_cell_power_w(model: CircuitModel, limits: PowerLimits) -> float:
    """The peak power of a new, full, rested cell, at the fitted temperature nearest to 25 °C."""
    row = first_row(model)
    row[kernels.CELSIUS] = float(np.clip(25.0, *model.temperature_range_c))
    row[kernels.LOW] = 1.0
    tables = tables_of(model, model.capacity_ah)
    max_a = limits.max_discharge_a
    amps, volts = kernels.peak_current(
        tables, row, 1.0, 1.0, 0.0, limits.horizon_s, limits.min_voltage_v, -max_a, max_a
    )
    return amps * volts


class Tracker:
    """Gives the same numbers whether the samples come one by one or all at once, compiled or not.

    `start_soc` is exact for `coulomb` and a rough guess for the filters, unless `start_std` says how well it is known.
    `capacity` is what earlier runs found for this cell; SOC is counted against it. `limits` are the type's, by which
    readings are screened and a full cell is known; `pulse` may narrow them for the peak power alone.
    `left` is the SOC that the last run left, for `auto`.
    """

    def __init__(
        self,
        model: CircuitModel,
        limits: PowerLimits,
        method: str = "auto",
        start_soc: float | None = None,
        start_std: float | None = None,
        capacity: Capacity | None = None,
        pulse: PowerLimits | None = None,
        left: Start | None = None,
    ) -> None:
        self._model, self._method, self._start_soc, self._start_std = model, method, start_soc, start_std or 0.0
        capacity = capacity or Capacity.unknown(model.capacity_ah)
        self._tables = tables_of(model, capacity.ah)
        self.capacity = CapacityTracker(model, capacity)
        self.bank = FilterBank(model, self.capacity, Start(start_soc, start_std), left)
        self._ekf: KernelRunner | None = None
        self._start_s = math.nan

        middle_v = float(model.open_circuit_v(np.array(0.5)))
        max_a = limits.max_plausible_a(model.capacity_ah)
        first = first_row(model)
        if start_soc is not None and method == "coulomb" and start_soc > 0.99:
            first[kernels.LOW] = 1.0  # a full cell has been charged
        empty_v = limits.min_voltage_v + 0.02 * (limits.max_voltage_v - limits.min_voltage_v)
        screening = [0.15 * middle_v, 1.6 * middle_v, max_a, limits.max_voltage_v, empty_v]
        self._preprocess = KernelRunner(
            kernels.preprocess, tables_of(model, model.capacity_ah), screening, first, len(first)
        )
        pulse = pulse or limits
        settings = [pulse.horizon_s, pulse.min_voltage_v, pulse.max_voltage_v, pulse.max_discharge_a]
        settings += [pulse.max_charge_a, 5 * (0.003 * middle_v) ** 2, 0.015 * middle_v]
        settings += [model.seen_c[0] - 8, model.seen_c[-1] + 8, not model.spans_temperatures]
        self._power = KernelRunner(
            kernels.power, self._tables, settings, [math.inf] + [0.0] * (kernels.POWER_STATE - 1), 6
        )

    def run(self, samples: Floats, compiled: bool = False) -> Floats:
        """From rows of time, voltage, current, temperature and counted charge (NaN if unknown) to rows of `COLUMNS`."""
        rows = self._preprocess.run(samples, compiled)
        out = np.empty((len(rows), len(COLUMNS)))
        socs, capacities = [], []
        for row in rows.tolist():
            self.capacity.update(row)
            known = self.capacity.capacity
            capacities.append((known.ah, known.std_ah) if known.events else (math.nan, math.nan))
            if self._method == "auto":
                socs.append(self.bank.update(row))
        filtered = np.array(socs) if socs else self._published(rows, compiled)
        out[:, 2:8] = self._power.run(np.concatenate([rows, filtered[:, :1]], axis=1), compiled)
        out[:, : filtered.shape[1]] = filtered
        out[:, 2] = np.maximum(out[:, 2], self._model.lowest_v)
        if self._method != "coulomb":
            out[:, 0] = np.minimum(np.maximum(out[:, 0], 0.0), 1.0)
        out[:, 8:] = capacities
        return out

    def _published(self, rows: Floats, compiled: bool) -> Floats:
        if math.isnan(self._start_s):
            self._begin(rows[0].tolist())
        if self._ekf:
            return self._ekf.run(rows, compiled)
        moved = rows[:, kernels.CHARGE] / self._tables.capacity_ah
        hours = (rows[:, kernels.TIME] - self._start_s) / 3600
        std = counting_std(np.array(self._start_std), moved, hours)
        return np.column_stack([(self._start_soc or 0.0) + moved, std])

    def _begin(self, row: list[float]) -> None:
        self._start_s = row[kernels.TIME]
        if self._start_soc is None:
            self._start_soc, self._start_std = (0.5, 0.3)
            if not math.isnan(row[kernels.VOLTS]):
                soc, self._start_std, *_ = read_soc(self._model, row, abs(row[kernels.AMPS]) / 4)
                self._start_soc = min(max(soc, 0.0), 1.0)
        if self._method != "coulomb":
            noise_v = max(self._model.rmse_v or 0.0, float(np.median(self._model.error_v)))
            self._ekf = make_ekf(self._tables, self._start_soc, noise_v, fuzzy=self._method == "fuzzy-ekf")


def first_row(model: CircuitModel) -> list[float]:
    """The state of `kernels.preprocess` before any sample."""
    row = [0.0] * (kernels.AMPS + 1 + len(model.tau_s))
    row[kernels.TIME] = row[kernels.VOLTS] = math.nan
    row[kernels.CELSIUS], row[kernels.LOW], row[kernels.HIGH] = model.assumed_c, -1.0, 1.0
    row[kernels.LATELY_C] = model.assumed_c
    return row
