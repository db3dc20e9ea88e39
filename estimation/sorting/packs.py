"""Packs of matched cells, in any series and parallel layout."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from estimation.errors import InputError
from estimation.log import Floats, Ints
from estimation.progress import Progress, no_progress
from estimation.sorting.discharge import Discharge, shapes_v
from estimation.sorting.matching import match

MAX_PACK_CELLS = 1000

_CAPACITY_WEIGHT = 1.15
_RESISTANCE_WEIGHT = 0.3  # the curve already holds the resistive drop, and one step's reading is the noisier
_LOOSE = 3.0  # times the mismatch of the batch's median pack
# Differences below these mean nothing, so that a quantity in which all cells agree cannot steer the matching.
_MIN_CAPACITY, _MIN_CURVE_V, _MIN_RESISTANCE = 0.002, 0.001, 0.03


@dataclass(frozen=True)
class Layout:
    series: int
    parallel: int

    @property
    def size(self) -> int:
        return self.series * self.parallel

    def __str__(self) -> str:
        return f"{self.series}s{self.parallel}p" if self.series > 1 else f"{self.parallel}p"


@dataclass(frozen=True)
class Pack:
    """`groups` are connected in series; each lists the ids of its parallel cells.

    Spreads are ranges over the mean: of the cells' capacities, of their resistances (NaN if one is unknown), and of the
    groups' capacities. `curve_spread_v` is the RMS distance of the two curves farthest apart. `capacity_ah` is the
    weakest group's. A `loose` pack is made of leftovers, and is far worse matched than most of the batch's.
    """

    groups: tuple[tuple[str, ...], ...]
    capacity_ah: float
    capacity_spread: float
    curve_spread_v: float
    resistance_spread: float
    group_spread: float
    loose: bool

    @property
    def ids(self) -> list[str]:
        return [name for group in self.groups for name in group]


def parse_layout(text: str) -> Layout:
    """`3p`, `4s`, `4s2p` or `2P4S`."""
    compact = "".join(text.lower().split())
    counts = {letter: int(digits) for digits, letter in re.findall(r"([0-9]{1,6})([sp])", compact)}
    layout = Layout(counts.get("s", 1), counts.get("p", 1))
    if not re.fullmatch(r"([0-9]{1,6}[sp]){1,2}", compact) or len(counts) < sum(map(compact.count, "sp")):
        raise InputError(f'"{text}" is not a pack layout. Write cells in series and in parallel like 3p, 4s or 4s2p.')
    if not 2 <= layout.size <= MAX_PACK_CELLS:
        raise InputError(f"A pack has 2 to {MAX_PACK_CELLS:,} cells, not {layout.size:,}. Choose another layout.")
    return layout


def build_packs(
    ids: Sequence[str], discharges: Sequence[Discharge], layout: Layout, progress: Progress = no_progress
) -> list[Pack]:
    """As many packs as the cells fill, the best matched first.

    Capacity, curve and resistance each count relative to their spread in these cells, so that the balance between them
    is the same for a tight new lot and for a box of worn cells.
    """
    if len(ids) < layout.size:
        return []
    capacity_ah = np.array([each.capacity_ah for each in discharges])
    resistance_ohm = np.array([each.resistance_ohm for each in discharges])
    shapes = shapes_v(discharges)
    shapes /= math.sqrt(shapes.shape[1])  # distances become RMS volts
    quantities = [
        _CAPACITY_WEIGHT * _in_spreads(np.log(capacity_ah)[:, None], _MIN_CAPACITY),
        _in_spreads(shapes, _MIN_CURVE_V),
    ]
    known = np.isfinite(resistance_ohm)
    if known.mean() >= 0.8:
        filled = np.log(np.where(known, resistance_ohm, np.median(resistance_ohm[known])))
        quantities.append(_RESISTANCE_WEIGHT * _in_spreads(filled[:, None], _MIN_RESISTANCE))
    matched, mismatches = match(quantities, layout.size, progress)
    loose = mismatches > max(_LOOSE * float(np.median(mismatches)), 1.0)
    packs = []
    for cells, is_loose in zip(matched, loose.tolist(), strict=True):
        groups = cells[balance(capacity_ah[cells], layout)]
        groups_ah = capacity_ah[groups].sum(axis=1)
        packs.append(
            Pack(
                groups=tuple(sorted(tuple(sorted(ids[at] for at in group)) for group in groups)),
                capacity_ah=float(groups_ah.min()),
                capacity_spread=_spread(capacity_ah[cells]),
                curve_spread_v=float(pdist(shapes[cells]).max()),
                resistance_spread=_spread(resistance_ohm[cells]),
                group_spread=_spread(groups_ah),
                loose=is_loose,
            )
        )
    return packs


def balance(capacity_ah: Floats, layout: Layout) -> Ints:
    """A row of positions for each series group, with the groups' capacities as equal as swaps can make them."""
    groups = np.argsort(capacity_ah, kind="stable").reshape(layout.parallel, layout.series)
    groups[1::2] = groups[1::2, ::-1].copy()  # dealt back and forth
    cells = groups.T.ravel()
    group_of = np.arange(layout.size) // layout.parallel
    for _ in range(min(layout.size, 200) if layout.series > 1 and layout.parallel > 2 else 0):
        held_ah = capacity_ah[cells]
        sums_ah = np.bincount(group_of, held_ah)[group_of]
        moved_ah = held_ah[:, None] - held_ah
        gains = moved_ah * (sums_ah[:, None] - sums_ah - moved_ah)  # half the fall in the sum of squares
        one, other = np.unravel_index(gains.argmax(), gains.shape)
        if gains[one, other] <= 1e-14 * sums_ah[0] ** 2:
            break
        cells[[one, other]] = cells[[other, one]]
    return cells.reshape(layout.series, layout.parallel)


def _in_spreads(values: Floats, least: float) -> Floats:
    """Coordinates in units of the cells' mean distance from their middle."""
    centred = values - np.median(values, axis=0)
    return centred / max(float(np.linalg.norm(centred, axis=1).mean()), least)


def _spread(values: Floats) -> float:
    return float(np.ptp(values) / values.mean())
