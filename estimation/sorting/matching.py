"""Dividing cells into groups of like ones.

A group's mismatch is the root sum of squares of its widths: the largest distance between two of its cells in each
quantity, in the units that the caller scaled it to. The search starts greedily. Then, round after round, it
takes one cell out of every group and deals these and the spares back by an optimal assignment, with fading noise on
the costs to get out of local optima. Large batches are cut into blocks of neighbours, so time grows as the cells do.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from estimation.log import Floats, Ints
from estimation.progress import Progress, no_progress

_BLOCK_CELLS = 200
_MAX_ROUNDS = 2500
_MIN_ROUNDS = 150
_NOISE = 0.1


@dataclass(frozen=True, eq=False)
class _Block:
    """`gaps[quantity, a, b]` is how far apart two cells are. `typical` is a usual group's mismatch."""

    gaps: Floats
    typical: float = 1.0

    def widths(self, groups: Ints) -> Floats:
        """Each quantity's largest gap in each group."""
        return self.gaps[:, groups[:, :, None], groups[:, None, :]].max(axis=(2, 3))

    def loss(self, widths: Floats) -> Floats:
        # It levels off, so that odd cells gather in a few poor groups instead of each spoiling a good one.
        relative = _mismatch(widths) / self.typical
        return np.tanh(relative / 2) + 0.02 * relative


def match(quantities: list[Floats], size: int, progress: Progress = no_progress) -> tuple[Ints, Floats]:
    """As many groups of `size` as the cells fill, a row of positions each, the best first; and their mismatches.

    Each quantity has a row of coordinates for each cell, and there are `size` cells or more.
    The same input gives the same groups.
    """
    points = np.hstack(quantities)
    blocks = list(_blocks(points, np.arange(len(points)), size))
    # The more cells, the closer their neighbours, and the less a long search adds.
    rounds = max(_MIN_ROUNDS, min(_MAX_ROUNDS // len(blocks) ** 2, 20 * len(points), 2 * 10**7 // len(points) // size))
    groups, mismatches = [], []
    for number, cells in enumerate(blocks):
        progress(number / len(blocks), "Matching packs")
        block = _Block(np.array([cdist(quantity[cells], quantity[cells]) for quantity in quantities]))
        found = _greedy(block, size)
        typical = float(np.median(_mismatch(block.widths(found)))) + 1e-9
        found = _improve(_Block(block.gaps, typical), found, rounds)
        groups.append(cells[found])
        mismatches.append(_mismatch(block.widths(found)))
    order = np.argsort(np.concatenate(mismatches), kind="stable")
    return np.vstack(groups)[order], np.concatenate(mismatches)[order]


def _mismatch(widths: Floats) -> Floats:
    return np.sqrt(np.square(widths).sum(axis=0))


def _blocks(points: Floats, cells: Ints, size: int) -> Iterator[Ints]:
    """Halve along the widest direction, between whole groups, at the widest gap near the middle."""
    if len(cells) <= max(_BLOCK_CELLS, 3 * size):
        yield cells
        return
    centred = points[cells] - points[cells].mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    order = np.argsort(along, kind="stable")
    count = len(cells) // size
    cuts = size * np.arange(max(1, round(0.4 * count)), max(1, round(0.6 * count)) + 1)
    cut = cuts[np.argmax(along[order[cuts]] - along[order[cuts - 1]])]
    yield from _blocks(points, cells[order[:cut]], size)
    yield from _blocks(points, cells[order[cut:]], size)


def _greedy(block: _Block, size: int) -> Ints:
    """Again and again, the tightest neighbourhoods among the cells that are left."""
    distances = block.gaps.sum(axis=0)
    free = np.ones(len(distances), dtype=bool)
    groups = []
    while len(left := np.flatnonzero(free)) >= size:
        among = distances[np.ix_(left, left)]
        nearest = np.argsort(among, axis=1, kind="stable")[:, :size]
        tightest = np.argsort(np.take_along_axis(among, nearest, axis=1).sum(axis=1), kind="stable")
        for group in left[nearest[tightest[: 1 + len(left) // 4]]]:
            if free[group].all():
                free[group] = False
                groups.append(group)
    return np.array(groups)


def _improve(block: _Block, groups: Ints, rounds: int) -> Ints:
    random = np.random.default_rng(0)
    count, size = groups.shape
    spares = np.setdiff1d(np.arange(block.gaps.shape[1]), groups)
    best, least = groups, block.loss(block.widths(groups)).sum()
    for noise in _NOISE * 3 / max(size, 3) * np.maximum(np.linspace(1, -0.15, rounds), 0):
        groups = _shuffled(block, groups, random) if size > 3 else random.permuted(groups, axis=1)
        kept, loose = groups[:, 1:], np.concatenate([groups[:, 0], spares])
        reach = block.gaps[:, :, loose][:, kept].max(axis=2)
        losses = block.loss(np.maximum(reach, block.widths(kept)[:, :, None]))
        rows, chosen = linear_sum_assignment(losses + noise * random.standard_normal(losses.shape, np.float32))
        groups[:, 0], spares = loose[chosen], np.delete(loose, chosen) if len(loose) > count else spares
        if (total := losses[rows, chosen].sum()) < least - 1e-12:
            best, least = groups, total
    return best


def _shuffled(block: _Block, groups: Ints, random: np.random.Generator) -> Ints:
    """In a large group only the outermost cells set the mismatch, so those come first more often."""
    outermost = block.gaps[:, groups[:, :, None], groups[:, None, :]].max(axis=3).sum(axis=0)
    order = np.argsort(-outermost * random.uniform(0.6, 1, groups.shape), axis=1)
    return np.take_along_axis(groups, order, axis=1)
