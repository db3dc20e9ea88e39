"""What a learned model answers, and how it notices an input unlike those it was trained on."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

MARGIN = 0.02
"""The share of an input's range by which it may pass either end without a warning; sensor noise does that much."""

# Each quantity's label, the factor from its stored unit to the one shown, and that unit.
QUANTITIES = {
    "soc": ("SOC", 100.0, "%"),
    "soh": ("SOH", 100.0, "%"),
    "sof": ("SOF", 100.0, "%"),
    "c_rate": ("maximum C-rate", 1.0, "C"),
    "temperature_c": ("temperature", 1.0, "°C"),
    "voltage_v": ("voltage", 1.0, "V"),
    "current_a": ("current", 1.0, "A"),
    "unloaded_v": ("voltage without the resistive drop", 1.0, "V"),
}


class Prediction(NamedTuple):
    """`value` is NaN where there is no answer. `warning` says why, or why the answer is uncertain.

    A warning's text does not change with the input's value, so a caller can report each one once.
    """

    value: float
    warning: str | None


def ranges_from_table(table: Mapping[str, Sequence[float]]) -> dict[str, tuple[float, float]]:
    return {name: (float(low), float(high)) for name, (low, high) in table.items()}


def range_warning(values: Mapping[str, float], ranges: Mapping[str, tuple[float, float]]) -> str | None:
    """A sentence on the first value that lies outside its range, or None. NaN is not outside."""
    for name, (low, high) in ranges.items():
        slack = MARGIN * max(high - low, abs(low), abs(high))
        if values[name] < low - slack or values[name] > high + slack:
            label, factor, unit = QUANTITIES[name]
            span = f"{low * factor:.3g} to {high * factor:.3g} {unit}"
            return f"The {label} is outside the model's range ({span}), so its answer is less certain."
    return None
