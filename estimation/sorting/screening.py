"""Gross outliers: the few cells that are clearly unlike their batch."""

from collections.abc import Sequence

import numpy as np

from estimation.log import Floats
from estimation.sorting.discharge import Discharge, shapes_v

_THRESHOLD = 4.5  # robust standard deviations
_MAX_OUTLIERS = 0.1
_DEAD = 0.2  # of the capacity of the batch's better cells


def gross_outliers(discharges: Sequence[Discharge]) -> dict[int, str]:
    """The reason for each outlier, by its position.

    An outlier is far off both for this batch and in absolute terms: 10 % in capacity (so that it ends before the third
    sampling time), 1 % in voltage, or double the resistance. If over a tenth of the cells are off by those amounts,
    the batch is a mixture, and only outliers that resemble no other cell are rejected.
    """
    if len(discharges) < 3:
        return {}
    capacity_ah = np.array([each.capacity_ah for each in discharges])
    better_ah = np.quantile(capacity_ah, 0.75)
    dead = capacity_ah < _DEAD * better_ah
    reasons = {
        int(at): f"Gross outlier: dead, with {100 * capacity_ah[at] / better_ah:.0f} % of a good cell's capacity"
        for at in np.flatnonzero(dead)
    }
    alive = np.flatnonzero(~dead).tolist()
    if len(alive) >= 3:
        reasons |= {alive[at]: why for at, why in _outliers([discharges[at] for at in alive]).items()}
    return reasons


def _outliers(discharges: Sequence[Discharge]) -> dict[int, str]:
    capacity = np.array([each.capacity_ah for each in discharges])
    capacity = capacity / np.median(capacity) - 1
    shapes = shapes_v(discharges)
    # The median along the curve ignores the edge of a plateau, where good cells differ by hundreds of mV.
    level_v = np.median(shapes - np.median(shapes, axis=0), axis=1)
    resistance = np.log([each.resistance_ohm for each in discharges])
    known = np.isfinite(resistance)
    resistance = np.where(known, resistance - np.median(resistance[known]), 0) if known.sum() >= 3 else 0 * capacity
    deviations = np.column_stack([capacity, level_v, resistance])
    absolute = np.array([0.1, 0.01 * abs(float(np.median(shapes))) + 1e-9, np.log(2)])
    thresholds = np.maximum(_THRESHOLD * 1.4826 * np.median(np.abs(deviations), axis=0), absolute)
    deviations[:, 2] = np.maximum(resistance, 0)  # a low resistance is no fault
    places = deviations / thresholds
    suspects = np.flatnonzero(np.abs(places).max(axis=1) > 1).tolist()
    if (np.abs(deviations) > absolute).any(axis=1).sum() > max(2, _MAX_OUTLIERS * len(places)):
        suspects = _isolated(places, suspects)
    reasons = {}
    for at in suspects:
        if abs(places[at, 0]) > 1:
            why = f"capacity {100 * abs(capacity[at]):.0f} % {_side(capacity[at])} the batch's"
        elif abs(places[at, 1]) > 1:
            why = f"voltage {1000 * abs(level_v[at]):.0f} mV {_side(level_v[at])} the batch's"
        else:
            why = f"resistance {np.exp(resistance[at]):.1f} times the batch's"
        reasons[at] = f"Gross outlier: {why}"
    return reasons


def _isolated(places: Floats, suspects: list[int]) -> list[int]:
    """Those whose nearest neighbour is more than a threshold away, and more than half the width of the mixture."""
    low, high = np.quantile(places, [0.1, 0.9], axis=0, method="nearest")
    places = places / np.maximum((high - low) / 2, 1)
    return [at for at in suspects if np.partition(np.abs(places - places[at]).max(axis=1), 1)[1] > 1]


def _side(deviation: float) -> str:
    return "above" if deviation > 0 else "below"
