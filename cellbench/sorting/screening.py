"""Rejecting what must not take part in sorting, each cell with its reason."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import replace

from cellbench.analysis.caveats import Caveat, possible_range
from cellbench.analysis.verdict import check
from cellbench.formatting import quantity
from cellbench.sorting.outcome import SortedCell
from cellbench.storage.cell_types import Acceptance, CellType
from estimation.sorting.discharge import END_TOLERANCE, Discharge
from estimation.sorting.screening import gross_outliers

_CURRENT_TOLERANCE = 0.05
_CAPACITY_TOLERANCE = 0.005
_SHARED_KINDS = {"not_full", "partial_window"}  # cells that all have one of these can still be compared
_HIGHEST_CUTOFF = 0.3  # of the voltage window: a batch may share a cut-off above its type's, but not any


def screen(cells: Iterable[SortedCell], cell_type: CellType) -> list[SortedCell]:
    """Hold back runs in doubt. Then reject incomplete runs, other currents, other capacities and gross outliers."""
    screened = _hold_back(list(cells), cell_type.acceptance)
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


def _hold_back(cells: list[SortedCell], limits: Acceptance) -> list[SortedCell]:
    passing = _passing(cells)
    shared = _SHARED_KINDS.intersection(*({caveat.kind for caveat in cells[at].caveats} for at in passing))
    for at, discharge in passing.items():
        if caveats := _reasons_to_hold(discharge.capacity_ah, cells[at].caveats, shared, limits):
            why = " ".join(caveat.text for caveat in caveats).removesuffix(".")
            cells[at] = replace(cells[at], rejected=why, held_back=True)
    return cells


def _reasons_to_hold(
    capacity_ah: float, caveats: Sequence[Caveat], shared: set[str], limits: Acceptance
) -> Sequence[Caveat]:
    own = [caveat for caveat in caveats if caveat.kind not in shared]
    least_ah, most_ah = possible_range("capacity_ah", capacity_ah, own)
    if max(capacity_ah - least_ah, most_ah - capacity_ah) > _CAPACITY_TOLERANCE * capacity_ah:
        return own
    # However small or common a caveat is, no cell is rejected for a capacity that may be within the limits.
    checks = check("capacity_ah", capacity_ah, limits.min_capacity_ah, limits.max_capacity_ah)
    return caveats if any(not each.passed and each.allowing_for(caveats).passed is None for each in checks) else ()


def _passing(cells: list[SortedCell]) -> dict[int, Discharge]:
    return {at: cell.discharge for at, cell in enumerate(cells) if cell.discharge and not cell.rejected}


def _outside_limits(discharge: Discharge, limits: Acceptance) -> str | None:
    """The type's resistance limit is for the two-step test, so it does not judge the drop that sorting measures."""
    value = discharge.capacity_ah
    for limit, side in ((limits.min_capacity_ah, "below"), (limits.max_capacity_ah, "above")):
        if limit is not None and (value < limit if side == "below" else value > limit):
            return f"Capacity {quantity(value, 'Ah')} is {side} the limit of {quantity(limit, 'Ah')}"
    return None
