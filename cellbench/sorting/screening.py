"""Rejecting what must not take part in sorting, each cell with its reason."""

import statistics
from collections.abc import Iterable
from dataclasses import replace

from cellbench.formatting import quantity
from cellbench.sorting.outcome import SortedCell
from cellbench.storage.cell_types import Acceptance, CellType
from estimation.sorting.discharge import END_TOLERANCE, Discharge
from estimation.sorting.screening import gross_outliers

_CURRENT_TOLERANCE = 0.05
_HIGHEST_CUTOFF = 0.3  # of the voltage window: a batch may share a cut-off above its type's, but not any


def screen(cells: Iterable[SortedCell], cell_type: CellType) -> list[SortedCell]:
    """Reject incomplete runs, other currents, cells outside the acceptance limits and gross outliers, in that order."""
    screened = list(cells)
    if not (passing := _passing(screened)):
        return screened
    window_v = cell_type.max_voltage_v - cell_type.min_voltage_v
    usual_end_v = statistics.median_low(each.end_v for each in passing.values())
    above_v = min(max(usual_end_v - cell_type.min_voltage_v, 0), _HIGHEST_CUTOFF * window_v)
    highest_end_v = cell_type.min_voltage_v + above_v + END_TOLERANCE * window_v
    usual_a = statistics.median_low(each.current_a for each in passing.values())
    for at, discharge in passing.items():
        if discharge.end_v > highest_end_v:
            why: str | None = f"Incomplete run: the discharge stops at {discharge.end_v:.3f} V"
        elif abs(discharge.current_a / usual_a - 1) > _CURRENT_TOLERANCE:
            why = (
                f"Another current: {quantity(discharge.current_a, 'A', 3)}, not the batch's {quantity(usual_a, 'A', 3)}"
            )
        else:
            why = _outside_limits(discharge, cell_type.acceptance)
        if why:
            screened[at] = replace(screened[at], rejected=why)
    passing = _passing(screened)
    places = list(passing)
    for at, why in gross_outliers(list(passing.values())).items():
        screened[places[at]] = replace(screened[places[at]], rejected=why)
    return screened


def _passing(cells: list[SortedCell]) -> dict[int, Discharge]:
    return {at: cell.discharge for at, cell in enumerate(cells) if cell.discharge and not cell.rejected}


def _outside_limits(discharge: Discharge, limits: Acceptance) -> str | None:
    for name, value, unit, limit, side in (
        ("Capacity", discharge.capacity_ah, "Ah", limits.min_capacity_ah, "below"),
        ("Capacity", discharge.capacity_ah, "Ah", limits.max_capacity_ah, "above"),
        ("Resistance", discharge.resistance_ohm, "Ω", limits.max_resistance_ohm, "above"),
    ):
        if limit is not None and (value < limit if side == "below" else value > limit):
            return f"{name} {quantity(value, unit)} is {side} the limit of {quantity(limit, unit)}"
    return None
