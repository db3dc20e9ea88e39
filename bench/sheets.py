"""Reports: which sheet a set of files gets, and writing it. `out` ends in `.pdf` or `.html`."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from bench.error_log import program_version
from bench.results.sheet import run_sheet
from bench.sorting.batch import survey
from bench.sorting.outcome import Outcome, SortOptions
from bench.sorting.reading import find_files
from bench.sorting.sheet import batch_sheet, labels
from bench.sorting.sort import sort_files
from estimation.errors import InputError
from estimation.progress import Progress, no_progress
from storage.batches import load_batch
from storage.cell_types import CellType, from_table
from storage.importing.options import AUTOMATIC, ImportOptions
from storage.importing.read import read_log
from storage.reports.write import check_report_path, write_label_pages, write_sheets
from storage.run_records import RunHeader
from storage.runs import is_run_file, read_run_info

MAX_SHEETS = 200
_SORTABLE = ("sorting", "capacity", "discharge")


def write_report(
    paths: Sequence[Path], out: Path, progress: Progress = no_progress, options: ImportOptions = AUTOMATIC
) -> None:
    """A sheet for each run or log, in one file."""
    files = find_files(paths)
    check_report_path(out, files)
    if len(files) > MAX_SHEETS:
        raise InputError(f"A report holds at most {MAX_SHEETS} runs, not {len(files):,}. Choose fewer.")
    sheets = []
    for done, file in enumerate(files):
        progress(done / (len(files) + 1), f"Reading {file.name}")
        sheets.append(run_sheet(read_log(file, options)))
    progress(len(files) / (len(files) + 1), f"Writing {out.name}")
    write_sheets(sheets, _footer(), out, files)


def write_batch_report(outcome: Outcome, out: Path) -> None:
    write_sheets([batch_sheet(outcome)], _footer(), out, outcome.inputs)


def write_labels(outcome: Outcome, out: Path) -> None:
    """A label for each cell: id, class, pack and a QR code."""
    write_label_pages(labels(outcome), out, outcome.inputs)


def is_batch(paths: Sequence[Path]) -> bool:
    """Whether these are a saved batch, or mostly capacity runs of several cells, and so get a batch's sheet."""
    if _is_saved_batch(paths):
        return True
    files = find_files(paths)
    cells = [header.cell_id for header in _headers(files) if header.procedure in _SORTABLE]
    return len(set(cells)) > 1 and 2 * len(cells) > len(files)


def sort_for_report(
    paths: Sequence[Path],
    cell_type: CellType | None,
    sorting: SortOptions,
    options: ImportOptions = AUTOMATIC,
    progress: Progress = no_progress,
) -> Outcome:
    """Sort a saved batch with its own choices, or files, by default with the type that most of their runs carry."""
    if _is_saved_batch(paths):
        if (outcome := survey(load_batch(paths[0]), progress).outcome) is None:
            raise InputError("No cell of this batch has had its cycle yet, so there is nothing to report.")
        return outcome
    if cell_type is None:
        headers = sorted(_headers(find_files(paths)), key=lambda header: header.started_utc)
        if not headers:
            raise InputError("These files do not say what type their cells are. Give it with --cell.")
        usual = Counter(header.cell_type_name for header in headers).most_common(1)[0][0]
        cell_type = from_table(next(each for each in reversed(headers) if each.cell_type_name == usual).cell_type)
    return sort_files(paths, cell_type, sorting, options, progress)


def _is_saved_batch(paths: Sequence[Path]) -> bool:
    return len(paths) == 1 and paths[0].suffix.lower() == ".json"


def _headers(files: Sequence[Path]) -> list[RunHeader]:
    headers = []
    for file in files:
        with suppress(InputError):  # whoever reads the file in full says what is wrong with it
            if is_run_file(file):
                headers.append(read_run_info(file, brief=True).header)
    return headers


def _footer() -> str:
    return f"Written by cellbench {program_version()} on {datetime.now():%Y-%m-%d %H:%M}"
