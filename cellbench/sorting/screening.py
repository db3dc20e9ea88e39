"""Rejecting what must not take part in sorting, each cell with its reason."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cellbench.analysis.caveats import Caveat, possible_range
from cellbench.analysis.verdict import check
from cellbench.formatting import quantity
from cellbench.sorting.outcome import SortedCell
from cellbench.storage.cell_types import Acceptance, CellType
from estimation.sorting.cells import CellFigures
from estimation.sorting.discharge import END_TOLERANCE, Discharge
from estimation.sorting.screening import DEAD, gross_outliers

_CURRENT_TOLERANCE = 0.05
_CAPACITY_TOLERANCE = 0.005
_SHARED_KINDS = {"not_full", "partial_window"}  # cells that all have one of these can still be compared
_MIXED = "The batch mixes two-wire and four-wire runs, so the leads may be the cause. Retest the two-wire cells"
_HIGHEST_CUTOFF = 0.3  # of the voltage window: a batch may share a cut-off above its type's, but not any


def screen(cells: Iterable[SortedCell], cell_type: CellType | None) -> tuple[list[SortedCell], list[str]]:
    """Hold back runs in doubt. Then reject incomplete runs, other currents, other capacities and gross outliers.

    Also gives the ids of the cells that form a group apart from the rest.
    """
    screened, limits = list(cells), cell_type.acceptance if cell_type else Acceptance()
    if cell_type:
        screened = _unlike_runs(_hold_back(screened, limits), cell_type)
    judged = [at for at, cell in enumerate(screened) if not cell.rejected]
    mixed = {True, False} <= {screened[at].four_wire for at in judged}
    for at in judged:
        if why := _outside_limits(screened[at].capacity_ah or 0.0, limits):
            screened[at] = _rejected(screened[at], why, mixed and screened[at].four_wire is False)
    places = [at for at in judged if not screened[at].rejected]
    outliers, apart = gross_outliers(figures_of([screened[at] for at in places]))
    for at, why in outliers.items():  # here either kind of sensing can be the odd one
        screened[places[at]] = _rejected(screened[places[at]], why, mixed and not why.startswith(DEAD))
    return screened, [screened[places[at]].id for at in apart]


def _rejected(cell: SortedCell, why: str, may_be_leads: bool) -> SortedCell:
    return replace(cell, rejected=f"{why}. {_MIXED}" if may_be_leads else why, held_back=may_be_leads)


def figures_of(cells: Sequence[SortedCell]) -> CellFigures:
    """Of cells that all have a discharge, or are all from a table."""
    if discharges := [cell.discharge for cell in cells if cell.discharge]:
        return CellFigures.of(discharges)
    return CellFigures(
        np.array([cell.capacity_ah for cell in cells]), np.array([cell.resistance_ohm for cell in cells])
    )


def _unlike_runs(screened: list[SortedCell], cell_type: CellType) -> list[SortedCell]:
    if not (passing := _passing(screened)):
        return screened
    window_v = cell_type.max_voltage_v - cell_type.min_voltage_v
    usual_end_v = statistics.median_low(each.end_v for each in passing.values())
    above_v = min(max(usual_end_v - cell_type.min_voltage_v, 0), _HIGHEST_CUTOFF * window_v)
    highest_end_v = cell_type.min_voltage_v + above_v + END_TOLERANCE * window_v
    usual_a = statistics.median_low(each.current_a for each in passing.values())
    for at, discharge in passing.items():
        if discharge.end_v > highest_end_v:
            why = f"Incomplete run: the discharge stops at {discharge.end_v:.3f} V"
        elif abs(discharge.current_a / usual_a - 1) > _CURRENT_TOLERANCE:
            why = (
                f"Another current: {quantity(discharge.current_a, 'A', 3)}, not the batch's {quantity(usual_a, 'A', 3)}"
            )
        else:
            continue
        screened[at] = replace(screened[at], rejected=why)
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


def _outside_limits(value: float, limits: Acceptance) -> str | None:
    """The type's resistance limit is for the two-step test, so it does not judge the drop that sorting measures."""
    for limit, side in ((limits.min_capacity_ah, "below"), (limits.max_capacity_ah, "above")):
        if limit is not None and (value < limit if side == "below" else value > limit):
            return f"Capacity {quantity(value, 'Ah')} is {side} the limit of {quantity(limit, 'Ah')}"
    return None
