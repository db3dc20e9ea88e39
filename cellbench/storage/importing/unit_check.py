"""The units of time and current, tested against the file's own charge counter."""

import numpy as np

from cellbench.storage.importing.charge_counter import COUNTERS, counter_ratio
from cellbench.storage.importing.labels import factor_to, parse_label, unit_of
from cellbench.storage.importing.options import ImportOptions, MappingNeeded
from cellbench.storage.importing.table_reader import Readings
from cellbench.storage.importing.timeline import typical_step
from estimation.log import Floats

_UNITS = {"time": ("ms", "s", "min", "h"), "current": ("µA", "mA", "A"), "counter": ("mAs", "As", "mAh", "Ah")}
_FACTORS = (10, 60, 100, 1000, 3600, 1e6)
_WITHIN = 0.06
_MAX_LIKELY_A = 400


def checked_units(readings: Readings, options: ImportOptions, time_s: Floats, amps: Floats) -> tuple[Floats, Floats]:
    """Time and current, corrected if the counter differs by a factor that only one wrong unit explains.

    `MappingNeeded` if several would explain it. A counter in a wrong unit is corrected in `readings`.
    """
    ratio = counter_ratio(readings, time_s, amps)
    if not ratio or abs(ratio - 1) < 0.5:
        return time_s, amps
    counters = [role for role in COUNTERS if role in readings.values]
    columns = {"time": readings.columns["time"], "current": readings.columns["current"]}
    columns["counter"] = readings.columns[counters[0]]
    suspects = {}
    for role, column in columns.items():
        for unit in () if getattr(options, f"{role}_unit", None) or column.kind != "number" else _UNITS[role]:
            factor = factor_to(unit, column.unit or ("s" if role == "time" else "A")) or 1.0
            explained = ratio * factor if role == "counter" else ratio / factor
            if abs(explained - 1) < _WITHIN and _is_likely(role, factor, time_s, amps):
                suspects[role] = unit, factor
    unstated = {role: suspects[role] for role in suspects if not _states_unit(columns[role].label)}
    suspects = unstated or suspects
    size = max(ratio, 1 / ratio)
    size = next((factor for factor in _FACTORS if abs(size / factor - 1) < _WITHIN), size if suspects else 0)
    finding = (
        f"The charge counter is {size:,.0f} times {'more' if ratio > 1 else 'less'} than the current adds up to, "
        "so a unit is wrong"
    )
    if len(suspects) > 1:
        guesses = " or ".join(f'"{columns[role].label}" may be in {unit}' for role, (unit, _) in suspects.items())
        role = "current" if "current" in suspects else "time"
        raise MappingNeeded(
            f"{readings.name}: {finding}: {guesses}.", f"{role}_unit", "|".join(_UNITS[role]).replace("µ", "u")
        )
    if not suspects:
        if size:
            readings.notes.append(f"{finding}. Check the units of time and current (--time-unit, --current-unit).")
        return time_s, amps
    ((role, (unit, factor)),) = suspects.items()
    readings.notes.append(f'{finding}. "{columns[role].label}" is read in {unit}.')
    for each in counters if role == "counter" else [role]:
        readings.columns[each].unit = unit
    return time_s * (factor if role == "time" else 1), amps * (factor if role == "current" else 1)


def _states_unit(text: str) -> bool:
    return bool(parse_label(text).unit or unit_of(text))


def _is_likely(role: str, factor: float, time_s: Floats, amps: Floats) -> bool:
    """Whether time and current are those of a cell's test once this column is scaled."""
    peak_a = float(np.abs(amps).max()) * (factor if role == "current" else 1)
    step_s = typical_step(time_s) * (factor if role == "time" else 1)
    if role == "time":
        return 0.09 < step_s < 1000 and peak_a < _MAX_LIKELY_A
    return step_s <= 3600 and (peak_a < _MAX_LIKELY_A or (role == "current" and factor < 1))
