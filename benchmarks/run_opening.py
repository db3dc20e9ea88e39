"""Opening a three-day run at 10 Hz, against reading the same datasets with plain h5py."""

from pathlib import Path

import h5py
import numpy as np

from benchmarks.figures import Figure, best_seconds
from cellbench.analysis.live_estimates import COLUMNS
from cellbench.procedures.catalogue import build_plan
from cellbench.procedures.results import analyse_file, result_table
from cellbench.storage.cell_types import load_cell_type, to_table
from cellbench.storage.paths import runs_dir
from cellbench.storage.run_records import RunHeader
from cellbench.storage.run_writer import RunWriter
from cellbench.storage.runs import open_run
from estimation.log import Sample

ROWS = 3 * 86_400 * 10


def write_run(path: Path, rows: int) -> Path:
    """A slow discharge with a meter's noise and resolution, and every estimate that a live run has."""
    cell = load_cell_type("zinc-silver-75ah")
    plan = build_plan("discharge", cell, {"current_a": 1, "sample_s": 0.1})
    writer = RunWriter.create(path, RunHeader("cell", to_table(cell), "discharge", plan.settings, plan.to_table()))
    writer.begin_step(0, "current", "discharge")
    noise = np.random.default_rng(0).normal(0, 2e-4, rows).round(5)
    for row, error in enumerate(noise.tolist()):
        soc = 1 - row / rows
        estimates = {name: soc * (1 + k) + error for k, name in enumerate(COLUMNS)}
        writer.append(
            Sample(round(1.5 + 0.1 * soc + error, 5), error - 1, time_s=0.1 * row, temperature_c=25.0), estimates
        )
    writer.end_step("voltage")
    writer.flush()
    writer.finish("completed", "", result_table(analyse_file(path, "completed")))
    return path


def read_plainly(path: Path) -> list[object]:
    with h5py.File(path) as file:
        return [dataset[:] for group in ("data", "estimates") for dataset in file[group].values()]


def measure() -> list[Figure]:
    path = write_run(runs_dir() / "run.h5", ROWS)
    plain_s, own_s = best_seconds(lambda: read_plainly(path), 2), best_seconds(lambda: open_run(path), 2)
    return [
        Figure("Opening over a plain h5py read", own_s / plain_s, "×", at_most=3.0),
        Figure("Opening", own_s, "s"),
        Figure("File size, per sample", path.stat().st_size / ROWS, "bytes"),
    ]
