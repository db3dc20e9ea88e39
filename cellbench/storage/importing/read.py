"""Reads any file of measured data as a `Recording`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cellbench.storage.importing import binary, workbooks
from cellbench.storage.importing.assemble import assemble
from cellbench.storage.importing.delimited import Sheet, text_sheet
from cellbench.storage.importing.dialects import PLAIN
from cellbench.storage.importing.header import MAIN_ROLES, Header, count_main_roles, given_header, log_header
from cellbench.storage.importing.layout import LayoutDetector
from cellbench.storage.importing.missing_current import current_needed
from cellbench.storage.importing.numbers import is_value
from cellbench.storage.importing.options import AUTOMATIC, ImportOptions, MappingNeeded, all_at_once
from cellbench.storage.importing.recording import Recording
from cellbench.storage.importing.source import LOG_LIMITS, Source, open_source
from cellbench.storage.importing.table_reader import Readings, TableReader
from cellbench.storage.runs import is_run_file, open_run
from estimation.errors import InputError
from estimation.progress import Progress, no_progress

_SUFFIXES = re.compile(r"(\.bdf)?(\.[a-z][a-z0-9]{0,3}|\.\d{3})?(\.gz|\.bz2|\.xz|\.zip)?$", re.IGNORECASE)
_AMBIENT = re.compile("amb|chamber|env", re.IGNORECASE)
_SUMMARY_SHEET = re.compile(r"statis|info|summary|^steps?$|^cycles?$", re.IGNORECASE)


def read_log(path: Path, options: ImportOptions = AUTOMATIC, progress: Progress = no_progress) -> Recording:
    """Read a run or another tester's export, recognised by its content.

    Raises `MappingNeeded` where `options` could make the file readable, and another `InputError` where not.
    """
    path = Path(path)
    progress(0.0, f"Reading {path.name}")
    if is_run_file(path):
        run = open_run(path)
        return Recording(path, run.log, "cellbench run", run.header.cell_id, run=run)
    try:
        with _asking_together() as questions, np.errstate(all="ignore"):
            readings = _readings(path, options, questions, progress)
            log = assemble(readings, options, questions)
    except MappingNeeded as question:
        question.path = path
        raise
    sensor = readings.columns["temperature"].label if "temperature" in readings.columns else ""
    cell_id = _SUFFIXES.sub("", path.name, 1) or path.name
    notes = tuple(readings.notes)
    return Recording(path, log, readings.dialect.name, cell_id, notes, None, options, bool(_AMBIENT.search(sensor)))


@contextmanager
def _asking_together() -> Iterator[list[MappingNeeded]]:
    """Reading goes on past a question, with a provisional answer, to find the others."""
    questions: list[MappingNeeded] = []
    try:
        yield questions
    except MappingNeeded as question:
        questions.append(question)
    except InputError:
        if not questions:  # else the provisional answer may be its cause
            raise
    if questions:
        raise all_at_once(questions)


def _readings(path: Path, options: ImportOptions, questions: list[MappingNeeded], progress: Progress) -> Readings:
    with open_source(path, LOG_LIMITS) as source:
        if source.kind == "hdf5":
            raise InputError(f"{path.name} is a compressed run. Unpack it, and give the file in it.")
        if source.kind in ("nda", "ndax"):
            return binary.read_neware(source)
        return binary.read_arbin(source) if source.kind == "res" else _read_sheets(source, options, questions, progress)


def log_sheets(source: Source, options: ImportOptions) -> Iterator[tuple[Sheet, Header]]:
    """The sheets that hold a log, or else the largest one, whose columns the user must then name."""
    if source.kind == "text":
        sheet = text_sheet(source, options.encoding)
        yield sheet, given_header(sheet) or log_header(sheet.head)
        return
    best, found = None, False
    for sheet in workbooks.workbook_sheets(source, options.sheet):
        header = log_header(sheet.head)
        filled = any(any(map(is_value, row)) for row in sheet.head[header.start : header.start + 9])
        roles = (3 if header.dialect.tag else count_main_roles(tuple(header.labels))) if filled else -1
        if roles == 3 and not _SUMMARY_SHEET.search(sheet.name):
            found = True
            yield sheet, header
        elif best is None or (roles, len(sheet.head)) > best[0]:
            best = (roles, len(sheet.head)), sheet, header
    if best is None and not found:
        raise InputError(f"{source.name} has only empty sheets. Export it again.")
    if best and not found:
        yield best[1:]


def _read_sheets(
    source: Source, options: ImportOptions, questions: list[MappingNeeded], progress: Progress
) -> Readings:
    sheets = log_sheets(source, options)
    first, header = next(sheets)
    detector = LayoutDetector(first, header, options, source.name)
    if not detector.sample:
        raise InputError(
            f"{source.name} holds no rows of numbers. Check that it is a tester's log, or export it again."
        )
    layout = detector.plan()
    questions += layout.questions
    if len(layout.missing) == len(MAIN_ROLES):
        raise current_needed(layout.missing["current"]) if options.constant_current is None else questions[0]
    reader = TableReader(source, layout, progress)
    reader.read(first, header.start)
    for sheet, following in sheets:
        if following.labels == header.labels:
            boundary = reader.kept
            reader.read(sheet, following.start)
            if _continues(reader, boundary, first.name, sheet.name):
                continue
        elif header.dialect is not PLAIN and len(sheet.head) <= len(first.head):
            reader.notes.append(f'The sheet "{sheet.name}" has other columns than "{first.name}", and was not read.')
            continue
        cause = f'The sheets "{first.name}" and "{sheet.name}" of {source.name} hold separate logs. Choose one.'
        raise MappingNeeded(cause, "sheet", "NAME")
    return reader.finish()


def _continues(reader: TableReader, boundary: int, first_name: str, name: str) -> bool:
    if reader.layout.basis == "step_time":
        return name.startswith(first_name)  # step time cannot show it
    return boundary in (0, reader.kept) or bool(reader.stores["time"][boundary] >= reader.stores["time"][boundary - 1])
