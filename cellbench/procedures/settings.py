"""Settings with a unit, a range and a default, and how what people type becomes their value."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from cellbench.storage.cell_types import CellType
from cellbench.storage.quantities import FRACTION as FRACTION
from cellbench.storage.quantities import parse_quantity
from estimation.errors import InputError

Values = Mapping[str, Any]
Rule = float | Callable[[CellType, Values], float]
"""A number, or how to get it from the cell type and the settings listed before this one."""

SWITCH, COUNT = "switch", "count"
OHM, CELSIUS = "Ω", "°C"

_SWITCHES = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


@dataclass(frozen=True)
class Setting:
    """`unit` is a physical one, or `SWITCH`, `COUNT` or `FRACTION`. Currents are magnitudes."""

    key: str
    label: str
    unit: str
    default: Rule
    low: Rule = 0.0
    high: Rule = 1.0
    help: str = ""
    applies: Callable[[CellType], bool] = lambda cell: True
    per_cell: bool = False
    """It is a statement about one cell, so a form does not keep it for the next."""
    replaces: tuple[str, ...] = ()
    """Unless it is 0, it takes the place of these earlier settings."""


@dataclass(frozen=True)
class Field:
    """A setting as it stands for one cell type. While `problem` is set, `value` is the default."""

    key: str
    label: str
    unit: str
    help: str
    value: float
    default: float
    low: float
    high: float
    problem: str = ""
    per_cell: bool = False

    @property
    def allowed(self) -> str:
        return "on or off" if self.unit == SWITCH else allowed_range(self.low, self.high, self.unit)


def resolve(setting: Setting, cell: CellType, earlier: Values, given: object) -> Field:
    """Check what was given for a setting; None or empty text takes the default."""
    low, high, default = (
        rule(cell, earlier) if callable(rule) else rule for rule in (setting.low, setting.high, setting.default)
    )
    value = default = _typed(max(min(default, high), low), setting.unit)
    problem = ""
    if given is not None and str(given).strip():
        try:
            value = parse_within(given, setting.unit, low, high, cell)
        except InputError as error:
            problem = str(error)
    texts = (setting.key, setting.label, setting.unit, setting.help)
    return Field(*texts, value, default, low, high, problem, setting.per_cell)


def parse_within(given: object, unit: str, low: float, high: float, cell: CellType) -> float:
    value = parse_value(given, unit, cell)
    if not low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high):
        raise InputError(f"{shown(value, unit)} is out of range. Give {allowed_range(low, high, unit)}.")
    return _typed(min(max(value, low), high), unit)


def parse_value(given: object, unit: str, cell: CellType) -> float:
    """A number, or text such as `2,5`, `500 mA`, `0.5C`, `C/5`, `2 h`, `50 %`, `max` (of the type's voltage), `on`."""
    text = str(given).strip().lower()
    if unit == SWITCH:
        if text.removesuffix(".0") not in _SWITCHES:
            raise InputError(f'"{given}" is neither on nor off. Give one of the two.')
        return _SWITCHES[text.removesuffix(".0")]
    if unit == "V" and text in ("min", "max"):
        return cell.min_voltage_v if text == "min" else cell.max_voltage_v
    value = parse_quantity(str(given), unit, cell.capacity_ah, "3" if unit == COUNT else "")
    if unit == COUNT and not value.is_integer():
        raise InputError(f"{value:g} is not a whole number. Give one such as 3.")
    return value


def allowed_range(low: float, high: float, unit: str) -> str:
    return f"{shown(low, unit)} to {shown(high, unit)}"


def shown(value: float, unit: str) -> str:
    """A value as one would type it; `parse_value` reads it back."""
    if unit == SWITCH:
        return "on" if value else "off"
    if unit == FRACTION:
        return f"{100 * value:g} %"
    if unit in ("A", "W", "Ah") and 0 < value < 1e-3:
        return f"{1000 * value:g} m{unit}"
    if unit == "s":
        for name, size in (("days", 86400), ("h", 3600), ("min", 60)):
            if 2 * size <= value < 1e15 and value % size == 0:
                return f"{value / size:g} {name}"
    return f"{value:g}" if unit == COUNT else f"{value:g} {unit}".rstrip()


def round_down(value: float) -> float:
    """To two significant digits, so that a default reads well and stays within the limit that it came from."""
    if value <= 0:
        return 0.0
    digits = 1 - math.floor(math.log10(value))
    return round(math.floor(value * 10**digits + 1e-9) / 10**digits, digits)


def _typed(value: float, unit: str) -> float:
    return bool(value) if unit == SWITCH else int(value) if unit == COUNT else float(value)
