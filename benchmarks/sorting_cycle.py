"""A whole sorting cycle of a zinc-silver cell on the simulated bench, from the command to the finished file."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.figures import Figure
from cellbench.storage.runs import read_run_info


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.h5"
        arguments = ["run", "sorting", "--cell", "zinc-silver-75ah", "--id", "AZ-1", "--sim", "--out", str(path)]
        started_s = time.perf_counter()
        subprocess.run([sys.executable, "-m", "cellbench", *arguments], check=True, capture_output=True)
        took_s = time.perf_counter() - started_s
        cell_s = read_run_info(path).duration_s
    return [
        Figure("Cell time", cell_s / 3600, "h", at_least=24),
        Figure("Real time", took_s, "s", at_most=30),
        Figure("Faster than the cell by", cell_s / took_s, "times"),
    ]
