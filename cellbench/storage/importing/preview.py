"""The start of a file as a table, for a user who must say what its columns are."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cellbench.storage.importing import workbooks
from cellbench.storage.importing.header import extent
from cellbench.storage.importing.layout import LayoutDetector
from cellbench.storage.importing.options import ImportOptions, MappingNeeded
from cellbench.storage.importing.read import log_sheets
from cellbench.storage.importing.source import LOG_LIMITS, open_source
from estimation.errors import InputError

_ROWS, _COLUMNS = 100, 200


@dataclass(frozen=True)
class Preview:
    """`roles` maps time, voltage, current and temperature to the index of the column that would be read."""

    labels: list[str]
    rows: list[list[str]]
    roles: dict[str, int]
    sheets: list[str]


def preview(path: Path, options: ImportOptions) -> Preview:
    with open_source(path, LOG_LIMITS) as source:
        names = workbooks.sheet_names(source) if source.kind in workbooks.KINDS else []
        if source.kind != "text" and not names:
            raise InputError(f"{path.name} is not a table, so it has no columns to choose.")
    with open_source(path, LOG_LIMITS) as source:
        sheet, header = next(log_sheets(source, options))
    detector = LayoutDetector(sheet, header, options, path.name)
    with suppress(MappingNeeded):
        detector.guess()
    layout = detector.layout
    rows = sheet.head[header.start : header.start + 4 * _ROWS]
    labels = [label or f"Column {at + 1}" for at, label in enumerate(layout.labels[:_COLUMNS])]
    filled = [row for row in (layout.reshape(rows) if layout.reshape else rows) if extent(row)][:_ROWS]
    cells = [[cell.strip() for cell in (row + [""] * len(labels))[: len(labels)]] for row in filled]
    return Preview(labels, cells, {role: column.index for role, column in layout.columns.items()}, names)
