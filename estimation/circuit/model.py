"""The equivalent circuit: an open-circuit curve, R0 and RC pairs over SOC and temperature (after Fadeev et al. 2020).

    V = OCV(s) + dOCV/dT(s)·(T - T_ref) + M(s)·h + R0(s, T)·I + Σ A_k·asinh(R_k(s, T)·x_k / A_k)

`x_k` is the current through the resistor of pair k: the cell's current, low-passed with that pair's time constant.
`A_k` bends the pair as Butler and Volmer's law does, so that resistance falls as the current rises. `s` is the SOC
at the surface of the electrodes, which runs ahead of the counted SOC by about Σ lag_k·x_k / capacity. `h` is the
hysteresis state, -1 on the discharge branch and +1 on the charge branch. With two pairs, large `A_k`, and neither lag
nor hysteresis, this is the published two-RC model.
"""

from collections.abc import Mapping
from dataclasses import Field, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from estimation.errors import InputError
from estimation.log import Floats

VERSION = 1


def inverse_kelvin(temperature_c: Any) -> Any:
    """By Arrhenius's law the logarithm of a resistance is linear in this."""
    return 1.0 / (temperature_c + 273.15)


@dataclass(frozen=True, eq=False)
class CircuitModel:
    """A fitted circuit. SOC is 1 - (net charge removed since full) / `capacity_ah`."""

    capacity_ah: float
    ocv_soc: Floats
    ocv_v: Floats
    """Rising, at `ocv_soc`; midway between the charge and the discharge branch."""
    table_soc: Floats
    table_c: Floats
    resistance_ohm: Floats
    """R0 and then each pair, by `table_c`, by `table_soc`. Interpolated as logarithms, so never negative."""
    charge_factor: Floats
    """On the resistance of a pair whose current is charging, at `table_soc`."""
    tau_s: Floats
    saturation_v: Floats
    lag_s: Floats
    """By pair, at `reference_c`; it grows in the cold with the activation temperature `lag_activation_k`."""
    hysteresis_v: Floats
    """Half the gap between the branches, at `table_soc`."""
    ocv_v_per_k: Floats
    error_v: Floats
    """The standard deviation of the model's slow voltage error, at `table_soc`."""
    charge_error_v: Floats
    """What a charge adds to that."""
    error_share: float = 0.05
    """The part of the error that grows with the load, as a share of the overpotential."""
    lag_activation_k: float = 0.0
    lag_saturation: float = 1.0
    """The lag, in SOC, from which it grows only as asinh."""
    lag_on_charge: float = 1.0
    """As a share of the lag on discharge."""
    hysteresis_rate: float = 20.0
    """The change of the hysteresis state per unit of SOC."""
    reference_c: float = 25.0
    """The typical temperature of the fitted runs."""
    lowest_v: float = 0.0
    """No cell was driven below this voltage, so the model has nothing to say there and is not shown lower."""
    soc_range: tuple[float, float] = (0.0, 1.0)
    seen_c: tuple[float, ...] = (25.0,)
    """The temperatures at which there was data, rising."""
    current_range_a: tuple[float, float] = (0.0, 0.0)
    rmse_v: float | None = None
    unseen_rmse_v: float | None = None
    """On runs left out of the fit in turn; None if there was only one."""
    notes: tuple[str, ...] = ()
    """What the fit could not identify, in sentences."""
    sources: tuple[str, ...] = ()
    credit: str = ""
    simulated: bool = False

    @property
    def temperature_range_c(self) -> tuple[float, float]:
        return self.seen_c[0], self.seen_c[-1]

    @property
    def spans_temperatures(self) -> bool:
        """Whether the fitted runs differ in temperature by more than a load warms a cell."""
        return self.seen_c[-1] - self.seen_c[0] > 15

    @property
    def assumed_c(self) -> float:
        """The temperature taken when none is measured: a room's, if the runs span it, and else their typical one."""
        return 25.0 if self.spans_temperatures and self.seen_c[0] <= 25 <= self.seen_c[-1] else self.reference_c

    @cached_property
    def flatness(self) -> float:
        """Near 1 for a cell that spends its charge on plateaus, and near 0 for one whose voltage slopes."""
        volts = self.open_circuit_v(np.linspace(0, 1, 51))
        return float(1 / (1 + (np.median(np.diff(volts)) * 50 / (0.05 * volts[25])) ** 4))

    def open_circuit_v(self, soc: Floats) -> Floats:
        return np.interp(soc, self.ocv_soc, self.ocv_v)

    def pulse_resistance_ohm(self, soc: Floats, temperature_c: float, duration_s: float) -> Floats:
        """The resistance that a discharge pulse meets after `duration_s`, without the fall of the open-circuit voltage.

        The pulse is of 1 C, or of half the largest fitted current if that is less.
        """
        amps = min(self.capacity_ah, -self.current_range_a[0] / 2) if self.current_range_a[0] < 0 else self.capacity_ah
        at, share = locate(-inverse_kelvin(self.table_c), np.array(-inverse_kelvin(temperature_c)), extend=True)
        logs = np.log(self.resistance_ohm)
        at_temperature = logs[:, at] * (1 - share) + logs[:, at + 1] * share
        terms = np.exp([np.interp(soc, self.table_soc, row) for row in at_temperature])
        through_a = -amps * np.expm1(-duration_s / self.tau_s)
        return terms[0] + self.saturation_v @ np.arcsinh(terms[1:] * (through_a / self.saturation_v)[:, None]) / amps

    def to_table(self) -> dict[str, Any]:
        """Plain numbers, lists and text for a TOML file."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {"version": VERSION} | {name: _plain(value) for name, value in values.items() if value is not None}

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "CircuitModel":
        """Raises `InputError` if the table is damaged or was written by a newer version."""
        version = table.get("version", VERSION)
        if not isinstance(version, int) or version > VERSION:
            raise InputError(f"The circuit model has format version {version}. Update cellbench to use it.")
        try:
            values = {field.name: _typed(field, table[field.name]) for field in fields(cls) if field.name in table}
            model = cls(**values)
            fault = model._fault()
        except (TypeError, ValueError):
            fault = "a value is missing or of the wrong kind"
        if fault:
            raise InputError(f"The circuit model is damaged: {fault}. Fit the cell type again.")
        return model

    def _fault(self) -> str:
        axes = (self.ocv_soc, self.table_soc, self.table_c)
        by_soc = (self.charge_factor, self.hysteresis_v, self.ocv_v_per_k, self.error_v, self.charge_error_v)
        pairs = len(self.tau_s)
        if any(len(axis) < 2 or (np.diff(axis) <= 0).any() for axis in axes) or self.table_c[0] < -200:
            return "its SOC and temperature axes must rise"
        if (
            pairs < 2
            or len(self.ocv_v) != len(self.ocv_soc)
            or self.resistance_ohm.shape != (pairs + 1, len(self.table_c), len(self.table_soc))
            or {len(self.saturation_v), len(self.lag_s)} != {pairs}
            or {len(values) for values in by_soc} != {len(self.table_soc)}
        ):
            return "the sizes of its tables do not agree"
        positive = (self.resistance_ohm, self.charge_factor, self.tau_s, self.saturation_v, self.error_v)
        if min(self.capacity_ah, self.lag_saturation, *(values.min() for values in positive)) <= 0:
            return "its capacity, resistances, time constants and errors must be above zero"
        if (np.diff(self.ocv_v) < 0).any():
            return "its open-circuit voltage must rise with SOC"
        return ""


def locate(axis: Floats, values: Floats, extend: bool = False) -> tuple[Any, Floats]:
    """Each value's interval on a rising axis, and how far along it the value lies: within 0..1 unless `extend`."""
    at = np.searchsorted(axis[1:-1], values, side="right")
    share = (values - axis[at]) / (axis[at + 1] - axis[at])
    return at, share if extend else np.minimum(np.maximum(share, 0.0), 1.0)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | tuple):
        return [_plain(item) for item in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value


def _typed(field: Field[Any], value: Any) -> Any:
    name, is_array = field.name, field.type == Floats
    if name == "credit":
        return str(value)
    if name == "simulated":
        return bool(value)
    if name in ("notes", "sources"):
        return tuple(map(str, value))
    numbers = np.array(value, dtype=np.float64)
    is_range = "_range" in name
    dimensions = 3 if name == "resistance_ohm" else int(is_array or is_range)
    if name == "seen_c" and numbers.ndim == 1 and numbers.size and np.isfinite(numbers).all():
        return tuple(sorted(numbers.tolist()))
    if not np.isfinite(numbers).all() or name == "seen_c" or numbers.ndim != dimensions:
        raise ValueError(name)
    if is_range:
        low, high = numbers.tolist()
        return low, high
    return numbers if is_array else float(numbers)
