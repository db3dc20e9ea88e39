"""Fuzzy c-means (Bezdek et al. 1984) and the Xie-Beni index. The same points give the same result in any order."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimation.log import Floats, Ints

STARTS = 6


@dataclass(frozen=True, eq=False)
class Clustering:
    """`centres` has a row per cluster, in rising order of the sum of their coordinates.

    `memberships` has a row per point, in the order given, and each row sums to 1. `xie_beni` is compactness over
    separation: smaller is better, and it is infinite for one cluster or coinciding centres.
    """

    centres: Floats
    memberships: Floats
    xie_beni: float

    @property
    def labels(self) -> Ints:
        """Each point's nearest cluster."""
        return self.memberships.argmax(axis=1)


def fcm(
    points: ArrayLike,
    clusters: int,
    *,
    fuzziness: float = 2.0,
    tolerance: float = 1e-5,
    max_iterations: int = 500,
    start: ArrayLike | None = None,
) -> Clustering:
    """Cluster points (a row each, or a flat array of numbers) until no membership moves by `tolerance`.

    Without `start` centres, the best of several fixed starts is kept. Raises ValueError for points that are not
    finite or are fewer than the clusters.
    """
    given = np.asarray(points, dtype=float)
    given = given[:, None] if given.ndim == 1 else given
    if not 1 <= clusters <= len(given) or not np.isfinite(given).all() or not fuzziness > 1:
        raise ValueError(f"{clusters} clusters need as many finite points, and a fuzziness above 1")
    order = np.lexsort(given.T)
    mean = given[order].mean(axis=0)
    centred = given[order] - mean
    starts = _starts(centred, clusters) if start is None else [np.reshape(start, (clusters, -1)) - mean]
    runs = [_iterate(centred, centres, fuzziness, tolerance, max_iterations) for centres in starts]
    objective, centres, shares = min(runs, key=lambda run: run[0])
    ranked = np.argsort(centres.sum(axis=1), kind="stable")
    memberships = np.empty((len(given), clusters))
    memberships[order] = shares[ranked].T
    gaps = np.square(centres[:, None] - centres).sum(axis=2)[np.triu_indices(clusters, 1)]
    xie_beni = objective / (len(given) * gaps.min()) if clusters > 1 and gaps.min() > 0 else math.inf
    return Clustering(centres[ranked] + mean, memberships, float(xie_beni))


def best_fcm(points: ArrayLike, counts: Iterable[int] = (2, 3, 4)) -> Clustering:
    """The clustering with the smallest Xie-Beni index.

    A count must be below the number of points and no more than the distinct ones; if none is, there is one cluster.
    """
    given = np.asarray(points, dtype=float)
    most = min(len(np.unique(given, axis=0)), len(given) - 1)
    possible = [count for count in counts if count <= most] or [1]
    return min((fcm(given, count) for count in possible), key=lambda clustering: clustering.xie_beni)


def _starts(points: Floats, clusters: int) -> Iterator[Floats]:
    """Equal shares along the main axis, then seeded draws that favour far points, as in k-means++."""
    axis = np.linalg.eigh(points.T @ points)[1][:, -1]
    along = points[np.argsort(points @ axis, kind="stable")]
    yield np.array([part.mean(axis=0) for part in np.array_split(along, clusters)])
    random = np.random.default_rng(0)
    for _ in range(STARTS - 1):
        chosen = [points[random.integers(len(points))]]
        for _ in range(clusters - 1):
            far = np.square(points[:, None] - np.array(chosen)).sum(axis=2).min(axis=1)
            chosen.append(points[random.choice(len(points), p=far / far.sum() if far.any() else None)])
        yield np.array(chosen)


def _iterate(
    points: Floats, centres: Floats, fuzziness: float, tolerance: float, max_iterations: int
) -> tuple[float, Floats, Floats]:
    # With rows x, 1 and |x|², one matrix product gives all squared distances and another all weighted sums.
    size = points.shape[1]
    rows = np.vstack([points.T, np.ones(len(points)), np.square(points).sum(axis=1)])
    floor = max(1e-14 * rows[-1].mean(), 1e-100)
    factors = np.ones((len(centres), size + 2))
    shares, previous, work = np.zeros((3, len(centres), len(points)))
    for _ in range(max_iterations):
        shares, previous = previous, shares
        factors[:, :size], factors[:, size] = -2 * centres, np.square(centres).sum(axis=1)
        np.maximum(np.matmul(factors, rows, out=work), floor, out=work)
        if fuzziness == 2:
            np.divide(1.0, work, out=shares)
        else:
            np.power(work.min(axis=0) / work, 1 / (fuzziness - 1), out=shares)
        shares *= 1 / shares.sum(axis=0)
        weights = np.square(shares, out=work) if fuzziness == 2 else np.power(shares, fuzziness, out=work)
        sums = weights @ rows[: size + 1].T
        centres = sums[:, :size] / sums[:, size:]
        if np.abs(np.subtract(shares, previous, out=work), out=work).max() < tolerance:
            break
    distances = np.square(points.T - centres[:, :, None]).sum(axis=1)
    return float((shares**fuzziness * distances).sum()), centres, shares
