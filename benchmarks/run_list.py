"""Listing 10,000 runs, the first time and again."""

import shutil
import time

from benchmarks.figures import Figure, best_seconds
from benchmarks.run_opening import write_run
from cellbench.storage.paths import runs_dir
from cellbench.storage.run_index import list_runs

RUNS = 10_000


def measure() -> list[Figure]:
    first = write_run(runs_dir() / "0.h5", rows=100)
    for number in range(1, RUNS):
        shutil.copyfile(first, first.with_stem(str(number)))
    start = time.perf_counter()
    listed = len(list_runs())
    first_s = time.perf_counter() - start
    again_s = best_seconds(list_runs)
    return [
        Figure("Runs listed", listed, at_least=RUNS),
        Figure("First listing", first_s, "s"),
        Figure("Second listing", again_s, "s", at_most=1.0),
        Figure("Second listing over first", again_s / first_s, "×"),
    ]
