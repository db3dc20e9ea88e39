"""The Python interface that scripts may rely on: the names in `__all__`, and no other module of the project.

Each function does what the command of its name does. Results are plain dictionaries, which may gain keys.
`cell` is the name of a cell type or the path of its file. `mapping` takes the command line's import options, as in
`current_unit="mA"`. Bad input raises `InputError`, and a job that fails `JobError`.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimation.errors import CellbenchError, InputError, JobError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from cellbench.storage.importing.recording import Recording

__version__ = "1.0.0"
__all__ = ["CellbenchError", "InputError", "JobError", "estimate", "fit", "info", "read", "run", "sort"]

_Path = str | PathLike[str]

# The imports are inside the functions, since every start of the program passes through this module.


def read(file: _Path, **mapping: str) -> dict[str, NDArray[Any]]:
    """`time_s`, `voltage_v` and `current_a`, and `temperature_c`, `step` and `cycle` where the file has them."""
    log = _recording(file, mapping).log
    names = ("time_s", "voltage_v", "current_a", "temperature_c", "step", "cycle")
    return {name: values for name in names if (values := getattr(log, name)) is not None}


def info(file: _Path, **mapping: str) -> dict[str, Any]:
    """The keys of `cellbench info --json`."""
    from cellbench.reporting.file_summary import overview
    from cellbench.storage.importing.options import ImportOptions
    from cellbench.storage.importing.read import read_log

    return overview(read_log(Path(file), ImportOptions(**mapping)))


def run(
    procedure: _Path,
    cell: _Path,
    cell_id: str,
    *,
    channel: str | None = None,
    settings: Mapping[str, float | str] | None = None,
    operator: str = "",
    out: _Path | None = None,
) -> dict[str, Any]:
    """Run a test to its end on a channel of the bench set-up, or without one on the simulated bench.

    Returns `status`, `reason`, `file` and `result`. A test that trips or fails raises nothing: look at `status`.
    """
    from cellbench.control.request import RunRequest
    from cellbench.runner.session import run as run_request
    from cellbench.storage.bench_setup import find_channel, simulated_channel

    bench = simulated_channel("") if channel is None else find_channel(channel)
    path = None if out is None else Path(out)
    outcome = run_request(RunRequest(str(procedure), str(cell), cell_id, bench, settings or {}, operator, out=path))
    return {"status": outcome.status, "reason": outcome.reason, "file": str(outcome.path), "result": outcome.result}


def fit(files: _Path | Iterable[_Path], cell: _Path, out: _Path, **mapping: str) -> dict[str, Any]:
    """Write the cell type with a fitted circuit model to `out`. Returns the keys of `cellbench fit --json`."""
    from cellbench.storage.cell_types import load_cell_type, save_cell_type
    from cellbench.storage.files import check_output
    from cellbench.storage.importing.options import ImportOptions
    from cellbench.training.circuit import fit_cell_type, summarise_fit

    paths = _paths(files)
    check_output(Path(out), paths)
    outcome = fit_cell_type(paths, load_cell_type(str(cell)), options=ImportOptions(**mapping))
    save_cell_type(outcome.cell_type, Path(out), paths)
    return summarise_fit(outcome) | {"file": str(out)}


def estimate(
    file: _Path,
    cell: _Path,
    *,
    method: str = "auto",
    start_soc: float | None = None,
    settings: Mapping[str, float | str] | None = None,
    **mapping: str,
) -> dict[str, NDArray[Any]]:
    """`time_s`, `soc`, `soc_std`, `model_voltage_v`, `peak_power_w`, `sof` and `soh`; NaN where unavailable."""
    from cellbench.analysis.live_estimates import LiveEstimator
    from cellbench.storage.cell_types import load_cell_type

    estimator = LiveEstimator(load_cell_type(str(cell)), method, start_soc, settings=settings)
    log = _recording(file, mapping).log
    return {"time_s": log.time_s, **estimator.replay(log)}


def sort(
    paths: _Path | Iterable[_Path],
    cell: _Path | None = None,
    *,
    pack: str = "3p",
    capacity_tolerance: float | None = None,
    curve_tolerance_v: float | None = None,
    resistance_tolerance: float | None = None,
    **mapping: str,
) -> dict[str, Any]:
    """The keys of `cellbench sort --json`. Tolerances are fractions and volts. A plain table needs no `cell`."""
    from cellbench.sorting.outcome import SortOptions
    from cellbench.sorting.sort import sort_files
    from cellbench.sorting.tables import to_json
    from cellbench.storage.cell_types import load_cell_type
    from cellbench.storage.importing.options import ImportOptions

    cell_type = None if cell is None else load_cell_type(str(cell))
    options = SortOptions(pack, "all", False, capacity_tolerance, curve_tolerance_v, resistance_tolerance)
    return to_json(sort_files(_paths(paths), cell_type, options, ImportOptions(**mapping)))


def _paths(given: _Path | Iterable[_Path]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | PathLike) else [Path(each) for each in given]


def _recording(file: _Path, mapping: Mapping[str, str]) -> Recording:
    from cellbench.storage.importing.options import ImportOptions
    from cellbench.storage.importing.read import read_log

    recording = read_log(Path(file), ImportOptions(**mapping))
    for sentence in recording.warnings:
        warnings.warn(sentence, stacklevel=3)
    return recording
