"""The sheets of an xlsx, xlsb, xls or ods workbook, as rows of text."""

import datetime
import itertools
import re
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from cellbench.storage.importing.delimited import Row, Sheet
from cellbench.storage.importing.options import MappingNeeded
from cellbench.storage.importing.source import Source
from estimation.errors import CellbenchError, InputError

KINDS = ("xlsx", "xlsb", "xls", "ods")
_BLOCK_ROWS = 5000
_MAX_SHEET_CELLS = 100_000_000
_DAY_ZERO = datetime.datetime(1899, 12, 31)


@contextmanager
def library_errors(name: str) -> Iterator[None]:
    """A library's failure on a damaged file, of whatever type, as an `InputError`."""
    try:
        yield
    except (CellbenchError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in compiled code is not an Exception
        raise InputError(
            f"{name} is damaged, locked or of a layout that cannot be read ({str(error)[:100]}). Export it as CSV."
        ) from error


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    from python_calamine import CalamineWorkbook

    with library_errors(source.name), source.as_file() as path:
        if source.kind == "xlsx":
            _check_extent(path, source.name)
        with ExitStack() as stack:
            if source.kind != "xls" and _has_odd_headers(path):
                folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
                path = _repacked(path, Path(folder) / path.name)
            yield stack.enter_context(CalamineWorkbook.from_path(str(path)))


def _has_odd_headers(path: Path) -> bool:
    """A zip describes each member twice. The library refuses one whose two versions, flags or times differ."""
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            file.seek(member.header_offset + 4)
            version, flags, _, time, date = struct.unpack("<5H", file.read(10))
            stamp = (date >> 9) + 1980, date >> 5 & 15, date & 31, time >> 11, time >> 5 & 63, (time & 31) * 2
            if (version, flags, stamp) != (member.extract_version, member.flag_bits, member.date_time):
                return True
            if member.extra.startswith(b"UT"):
                return True  # further times, which it also checks
    return False


def _repacked(path: Path, copy: Path) -> Path:
    """The same content under plain headers. Its checksums are verified as it is read."""
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name in dict.fromkeys(old.namelist()):
            with old.open(name) as part, new.open(name, "w", force_zip64=old.getinfo(name).file_size > 1e9) as target:
                shutil.copyfileobj(part, target)
    return copy


def sheet_names(source: Source) -> list[str]:
    with _opened(source) as book:
        return list(book.sheet_names)


def workbook_sheets(source: Source, wanted: str | None) -> Iterator[Sheet]:
    """Each sheet in turn, or only the one named `wanted`."""
    with _opened(source) as book:
        names = [name for name in book.sheet_names if wanted is None or name.lower() == wanted.lower()]
        if not names:
            cause = f'{source.name} has no sheet "{wanted}". Its sheets are: {", ".join(book.sheet_names)}.'
            raise MappingNeeded(cause, "sheet", "NAME")
        for name in names:
            cells = book.get_sheet_by_name(name)
            if cells.height:
                blocks = _blocks([_text(cell) for cell in row] for row in cells.iter_rows())
                yield Sheet(name, next(blocks), blocks)


def _check_extent(path: Path, name: str) -> None:
    """A sheet is held in memory as a full rectangle, which one stray cell in a far corner makes huge."""
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(2000))
            columns = sum((letter - 64) * 26**at for at, letter in enumerate(corner[1][::-1])) if corner else 0
            if corner and columns * int(corner[2]) > _MAX_SHEET_CELLS:
                raise InputError(
                    f"{name} has a sheet of over {_MAX_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )


def _blocks(rows: Iterator[Row]) -> Iterator[list[Row]]:
    while block := list(itertools.islice(rows, _BLOCK_ROWS)):
        yield block


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.date):
        moment = cell if isinstance(cell, datetime.datetime) else datetime.datetime(cell.year, cell.month, cell.day)
        if moment.year > 1900:
            return str(cell)
        cell = moment - _DAY_ZERO  # how a spreadsheet holds a duration of over 24 hours
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)
