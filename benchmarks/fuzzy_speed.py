"""The Mamdani engine and FCM beside scikit-fuzzy: agreement and speed."""

import itertools
from collections.abc import Callable

import numpy as np
import skfuzzy

from benchmarks.figures import Figure, best_seconds
from benchmarks.fuzzy_peers import in_scikit_fuzzy
from cellbench.analysis.learned_models import published_sof
from estimation.fcm import fcm

ITERATIONS = 100


def measure() -> list[Figure]:
    return _inference() + _clustering()


def _inference() -> list[Figure]:
    system, random = published_sof().model.system, np.random.default_rng(0)
    peer = in_scikit_fuzzy(system)
    grid = list(itertools.product(np.linspace(0, 1, 9), np.linspace(0, 1, 9), np.linspace(0, 2, 9)))
    apart = max(abs(system.infer(*point) - peer(*point)) for point in grid)

    def seconds_each(infer: Callable[..., float], count: int, repeats: int) -> float:
        # Fresh inputs every time, as the peer remembers its answers.
        batches = iter((random.random((repeats, count, 3)) * [1, 1, 2]).tolist())
        return best_seconds(lambda: [infer(*point) for point in next(batches)], repeats) / count

    theirs, ours = seconds_each(peer, 10, 10), seconds_each(system.infer, 500, 100)
    columns = random.random((3, 10_000)) * [[1], [1], [2]]
    in_arrays = best_seconds(lambda: system.infer_many(*columns), 20) / 10_000
    return [
        Figure(f"Mamdani, largest difference from scikit-fuzzy on {len(grid)} points", apart, at_most=0.001),
        Figure("Mamdani, one inference", 1e6 * ours, "µs"),
        Figure(
            "Mamdani, one inference against scikit-fuzzy's control API", theirs / ours, "times as fast", at_least=1000
        ),
        Figure("Mamdani, per inference in an array of 10,000", 1e6 * in_arrays, "µs"),
    ]


def _clustering() -> list[Figure]:
    random = np.random.default_rng(0)
    points = random.normal(size=(10_000, 3)) + 2.5 * np.eye(3)[random.integers(3, size=10_000)]
    centres = skfuzzy.cmeans(points.T, 3, 2.0, 1e-9, 1000, seed=0)[0]
    ours = fcm(points, 3, tolerance=1e-9).centres
    apart = np.linalg.norm(ours[:, None] - centres, axis=2).min(axis=1).max()
    their_s = best_seconds(lambda: skfuzzy.cmeans(points.T, 3, 2.0, 0.0, ITERATIONS, seed=0), 5)
    our_s = best_seconds(lambda: fcm(points, 3, tolerance=0.0, max_iterations=ITERATIONS, start=points[:3]), 5)
    return [
        Figure("FCM, largest distance from the centres of cmeans", float(apart), at_most=1e-6),
        Figure("FCM, one iteration on 10,000 points against cmeans", their_s / our_s, "times as fast", at_least=3),
    ]
