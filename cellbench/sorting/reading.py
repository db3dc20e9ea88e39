"""From files to one discharge for each cell."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cellbench.analysis.waits import RECOVERED, recovered_ah
from cellbench.procedures.results import result_of
from cellbench.sorting.capacity_table import MAX_ROWS, find_capacity_table, listed_cells
from cellbench.sorting.comparability import Conditions
from cellbench.sorting.outcome import SortedCell
from cellbench.sorting.tables import is_own_table
from cellbench.storage.cell_types import CellType
from cellbench.storage.error_log import explain
from cellbench.storage.files import is_folder, unreadable
from cellbench.storage.importing.options import ImportOptions
from cellbench.storage.importing.read import read_log
from cellbench.storage.importing.recording import Recording
from cellbench.storage.run_records import RunInfo
from estimation.errors import InputError
from estimation.progress import Progress, no_progress
from estimation.sorting.discharge import END_TOLERANCE, last_full_discharge

MAX_FILES = 50_000
_INCOMPLETE = "Incomplete run: "

# What lies beside logs without being one, this program's own outputs included.
_NOT_LOGS = (".journal", ".lock", ".note.txt", ".toml", ".json", ".png", ".jpg", ".pdf", ".html", ".md", ".ini", ".db")


@dataclass(frozen=True, eq=False)
class Reading:
    """One file, or one row of a table: its cell, rejected already if the file alone shows why, and its time."""

    cell: SortedCell
    unix_time_s: float = 0.0
    warnings: tuple[str, ...] = ()
    conditions: Conditions | None = None

    @property
    def incomplete(self) -> bool:
        return (self.cell.rejected or "").startswith(_INCOMPLETE)


ReadingCache = dict[Path, tuple[object, list[Reading]]]
"""Each file's readings, with what it depended on, so that sorting again reads only what has changed."""


def find_files(paths: Iterable[Path]) -> list[Path]:
    """The files given and the logs in the folders given, each once. `InputError` if there is none."""
    found: dict[str, Path] = {}
    for path in map(Path, paths):
        try:
            files = [each for each in path.iterdir() if _may_be_log(each)] if is_folder(path) else [path]
        except OSError as error:
            raise InputError(f"The folder {path} cannot be read ({error.strerror}). Check its permissions.") from error
        if not files:
            raise InputError(f"The folder {path} holds no files to sort. Give the folder that has the cells' runs.")
        found |= {os.path.realpath(file): file for file in sorted(files)}
    if not found:
        raise InputError("There is nothing to sort. Give the cells' runs, or their folder.")
    if len(found) > MAX_FILES:
        raise InputError(f"{len(found):,} files are more than the {MAX_FILES:,} of one batch. Sort them in parts.")
    return [found[key] for key in sorted(found)]


def read_files(
    files: Mapping[Path, ImportOptions],
    cell_type: CellType | None,
    progress: Progress = no_progress,
    cache: ReadingCache | None = None,
) -> tuple[list[Reading], dict[Path, str]]:
    """The readings, and a sentence for each file that gave none."""
    known = {} if cache is None else cache
    readings, refusals = [], {}
    limits = cell_type and replace(cell_type, circuit=None)
    for number, (path, options) in enumerate(files.items()):
        progress(number / len(files), f"Reading {path.name}")
        try:
            status = path.stat()
            stamp = (status.st_mtime_ns, status.st_size, options, limits)
            if path not in known or known[path][0] != stamp:
                known[path] = (stamp, _read_file(path, options, cell_type))
            readings += known[path][1]
        except OSError as error:
            refusals[path] = str(unreadable(path, error))
        except Exception as error:  # one bad file must not stop the batch
            refusals[path] = explain(error, f"reading {path.name}")
    if logged := [each for each in readings if not each.cell.listed]:
        for path in dict.fromkeys(each.cell.path for each in readings if each.cell.listed):
            refusals[path] = (
                f"{path.name} is a table of capacities, and the other cells have curves. Sort it by itself."
            )
    return logged or readings, refusals


def _read_file(path: Path, options: ImportOptions, cell_type: CellType | None) -> list[Reading]:
    try:
        recording = read_log(path, options)
    except InputError:
        if (table := find_capacity_table(path, options)) is None:
            raise
    else:
        # A row for each cell can pass for a log, if it also has the test's time, voltage and current.
        brief = not recording.run and len(recording.log) <= MAX_ROWS
        reading = reading_of(recording, cell_type) if cell_type else None
        if reading and not (reading.cell.rejected and brief):
            return [reading]
        if not brief or (table := find_capacity_table(path, options)) is None:
            if reading is None:
                raise InputError(f"{path.name} is a log, and sorting logs needs the cells' type. Give it with --cell.")
            return [reading]
    cells, warnings = listed_cells(table, cell_type)
    return [Reading(cell, 0.0, () if number else warnings) for number, cell in enumerate(cells)]


def one_per_cell(readings: Iterable[Reading]) -> tuple[list[Reading], list[str]]:
    """Each cell's latest usable reading, in the order of the ids; and a note on each that had several usable ones."""
    by_id: dict[str, list[Reading]] = {}
    for reading in readings:
        by_id.setdefault(reading.cell.id, []).append(reading)
    chosen, notes = [], []
    for name in sorted(by_id, key=natural_order):
        best = max(by_id[name], key=lambda each: (not each.cell.rejected, each.unix_time_s, str(each.cell.path)))
        chosen.append(best)
        if len(by_id[name]) > 1 and not best.cell.rejected:
            notes.append(f"{name} has {len(by_id[name])} files; {best.cell.path} is the one used.")
    return chosen, notes


def natural_order(text: str) -> tuple[list[str], str]:
    """A key that puts cell 9 before cell 10."""
    return [part.rjust(20, "0") if part.isdigit() else part for part in re.split(r"(\d+)", text.casefold())], text


def _may_be_log(path: Path) -> bool:
    if path.name.startswith((".", "~$")) or path.name.lower().endswith(_NOT_LOGS):
        return False
    return path.is_file() and not is_own_table(path)


def reading_of(recording: Recording, cell_type: CellType) -> Reading:
    """Find the discharge, and reject what the file alone shows to be incomplete or of another type."""
    log, run = recording.log, recording.run
    cell = SortedCell(recording.cell_id, recording.path)
    unix_time_s = 0.0 if log.unix_time_s is None else float(np.nan_to_num(log.unix_time_s[0]))
    if run:
        cell = replace(cell, channel=run.header.channel, four_wire=run.header.four_wire, simulated=run.header.simulated)
        caveats = result_of(run).caveats
        cell = replace(cell, caveats=tuple(c for c in caveats if "capacity_ah" in c.figures and c.kind != "two_wire"))
        unix_time_s = run.header.started.timestamp()
    window_v = cell_type.max_voltage_v - cell_type.min_voltage_v
    why = _other_type(recording, cell_type)
    if not why:
        try:
            levels_v = cell_type.sorting.upper_plateau_v, cell_type.sorting.lower_plateau_v
            gains_ah = {
                each.step: recovered_ah([each]) for each in (run.events if run else ()) if each.kind == RECOVERED
            }
            found = last_full_discharge(log, cell_type.capacity_ah, window_v, *levels_v, gains_ah)
        except InputError as error:
            why = f"{_INCOMPLETE}{error}"
        else:
            cell = replace(cell, discharge=found)
            emptied = found.end_v <= cell_type.min_voltage_v + END_TOLERANCE * window_v
            if run and not _counts(run, found.after_charge, emptied):
                why = f"{_INCOMPLETE}it ended before a full discharge"
        if why and run and run.status != "completed":
            why += f" (the test is {run.status})" if run.live else f" ({run.status})"
            cell = replace(cell, held_back=why.startswith(_INCOMPLETE) and (run.live or run.status == "interrupted"))
    return Reading(
        replace(cell, rejected=why), unix_time_s, recording.warnings, Conditions.of(run.header) if run else None
    )


def _counts(run: RunInfo, after_charge: bool, emptied: bool) -> bool:
    """A run that was cut short counts only if its cycle was over by then."""
    if run.status == "completed":
        return after_charge or not any(step.role == "empty" for step in run.steps)
    return after_charge and emptied


def _other_type(recording: Recording, cell_type: CellType) -> str | None:
    """A type that was only refitted or renamed is still the same type."""
    if recording.run:
        theirs = recording.run.header.cell_type
        same = (theirs.get("chemistry"), theirs.get("capacity_ah")) == (cell_type.chemistry, cell_type.capacity_ah)
        if not same and theirs.get("name") != cell_type.name:
            return f"Another cell type: tested as {theirs.get('name')}, not {cell_type.name}"
    loaded_v = recording.log.voltage_v[recording.log.current_a < 0]
    if not len(loaded_v):
        return None
    usual_v, high_v = np.quantile(loaded_v, [0.5, 0.9])
    if high_v < 0.9 * cell_type.min_voltage_v or high_v > 1.03 * cell_type.max_voltage_v:
        window = f"{cell_type.min_voltage_v:g} to {cell_type.max_voltage_v:g} V"
        return f"Another cell type: it discharges at about {usual_v:.2f} V, and {cell_type.name} works from {window}"
    return None
