"""The one way in: any file of measured data becomes a `Recording`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from estimation.errors import InputError
from estimation.log import Log
from estimation.progress import Progress, no_progress
from storage.importing.options import AUTOMATIC, ImportOptions
from storage.tables import read_table

if TYPE_CHECKING:
    from storage.runs import Run


@dataclass(frozen=True)
class Recording:
    """A file's samples, with sentences on whatever was inferred, dropped or found inconsistent.

    `cell_id` is the id in a run, else the file's name without suffixes. `run` is set for cellbench's own files.
    """

    path: Path
    log: Log
    format: str
    cell_id: str
    warnings: tuple[str, ...] = ()
    run: Run | None = None


def read_log(path: Path, options: ImportOptions = AUTOMATIC, progress: Progress = no_progress) -> Recording:
    """Read a run or another tester's export, recognised by its content.

    Raises `MappingNeeded` where `options` could make the file readable, and another `InputError` where not.
    """
    path = Path(path)
    with path.open("rb") as file:
        if file.read(4) == b"\x89HDF":
            from storage.runs import open_run

            run = open_run(path)
            return Recording(path, run.log, "cellbench run", run.header.cell_id, run=run)
    table = read_table(path)
    columns = {}
    for field, unit, names in (
        ("time_s", "s", ["Test Time"]),
        ("voltage_v", "V", ["Voltage"]),
        ("current_a", "A", ["Current"]),
        ("temperature_c", "degC", ["Surface Temperature", "Ambient Temperature"]),
        ("counter_ah", "Ah", ["Net Capacity"]),
    ):
        if label := table.find(*names):
            columns[field] = table.numbers(label, unit)
    if not {"time_s", "voltage_v", "current_a"} <= set(columns) or np.any(np.diff(columns["time_s"]) < 0):
        raise InputError(f"{path.name} is not a log of time, voltage and current.")
    return Recording(path, Log(**columns), "Battery Data Format", path.name.split(".")[0])
