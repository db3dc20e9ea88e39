"""Whether a cell holds the charge for the steps that a projection stands for. No step shows the end of a plateau."""

import math
from dataclasses import replace

from cellbench.formatting import percent
from cellbench.storage.cell_types import CellType
from cellbench.storage.chemistries import cells_in_series, chemistry_of
from estimation.log import Floats
from estimation.sof.peak import NoProjection, Peak

_WORN = 0.6  # the lowest SOH allowed for
_SLOPED_SOC, _FLAT_SOC = 0.7, 0.4  # at the least, at the chemistry's `full_rest_v`
_KNEE = 0.6  # where a sloped rest voltage begins, from the usual lower limit up to `full_rest_v`
# Of the rated capacity: an end this near has bent the steps already, and a projection needs at most this much on trust.
_FORESEEN, _ON_TRUST = 0.015, 0.05


def allow_for_emptying(
    peak: Peak, cell: CellType, rest_v: float, held_a: Floats, dwell_s: float, cutoff_v: float
) -> Peak:
    """A projected peak whose range reaches down to where the cell may be empty. Raises `NoProjection` far past that."""
    if not peak.projected:
        return peak
    top_a, step_a = float(held_a[-1]), float(held_a[-1] - held_a[0]) / (len(held_a) - 1)
    per_a = dwell_s / 3600 / cell.capacity_ah
    # The steps after `top_a` and up to a current I add up to ((I + step / 2)² - (top_a + step / 2)²) / (2 step).
    start = (top_a + step_a / 2) ** 2
    needed = per_a * ((peak.current_a + step_a / 2) ** 2 - start) / (2 * step_a)
    left = max(_WORN * _least_soc(cell, rest_v) - per_a * float(held_a.sum()), _FORESEEN)
    if needed <= left:
        return peak
    if needed > left + _ON_TRUST:
        raise NoProjection(f"The steps up to it would take {percent(needed)} of the capacity, and may empty the cell.")
    empty_a = math.sqrt(start + 2 * step_a * left / per_a) - step_a / 2
    return replace(peak, low_w=min(peak.low_w, empty_a * cutoff_v))


def _least_soc(cell: CellType, rest_v: float) -> float:
    if (chemistry := chemistry_of(cell)) is None:
        return 0.0
    cell_v, full_v = rest_v / cells_in_series(cell), chemistry.full_rest_v
    if not chemistry.sloped:
        return _FLAT_SOC if cell_v >= full_v else 0.0
    knee_v = chemistry.min_v[1] + _KNEE * (full_v - chemistry.min_v[1])
    return _SLOPED_SOC * min(max((cell_v - knee_v) / (full_v - knee_v), 0.0), 1.0)
