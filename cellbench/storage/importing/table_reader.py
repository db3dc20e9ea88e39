"""The one table reader: the columns of a layout as arrays, with every row that is left out accounted for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from cellbench.storage.importing.delimited import LABELLED, Row, Sheet
from cellbench.storage.importing.dialects import BDF, PLAIN, Dialect
from cellbench.storage.importing.header import (
    MAIN_ROLES,
    count_main_roles,
    extent,
    is_blank,
    is_units_row,
    suggests_current,
    total_rows,
)
from cellbench.storage.importing.labels import key_of
from cellbench.storage.importing.layout import Column, Layout
from cellbench.storage.importing.numbers import is_value
from cellbench.storage.importing.source import Source
from estimation.errors import InputError
from estimation.log import Floats
from estimation.progress import Progress

SCAN_FROM_BYTES = 12_000_000
_MAX_EXCESS_DROPPED_ROWS = 100_000
_RECENT_ROWS = 12
_MAX_TEXT_ROWS = 2000
_BLANK = b" \t\r\n\0,;|"
_OVERFLOW = 1e30  # instruments write 9.9e37 for a reading out of range


@dataclass
class Readings:
    """Columns by role, as the file states them: not yet in base units, signed or in order of time."""

    name: str
    dialect: Dialect
    columns: dict[str, Column]
    values: dict[str, Floats]
    basis: str = "time"
    preamble: str = ""
    notes: list[str] = field(default_factory=list)
    missing: dict[str, str] = field(default_factory=dict)
    may_have_current: bool = False
    """No column was taken as the current, but a label suggests that one holds it."""
    text_rows: list[str] = field(default_factory=list)
    """The first lines of text among the samples."""
    lone_ids: list[str] = field(default_factory=list)
    """What the column of cell ids holds in rows that are no samples."""


class TableReader:
    def __init__(self, source: Source, layout: Layout, progress: Progress) -> None:
        self.source, self.layout, self.progress = source, layout, progress
        self.stores = {role: np.empty(0) for role in layout.columns}
        self.kept = 0
        self.needed = [role for role in MAIN_ROLES if role in layout.columns]
        self.notes = list(layout.notes)
        self.line = self.dropped = 0
        self.first_dropped = ""
        self.ended = False
        self.recent: list[Row] = []
        self.text_rows: list[str] = []
        self.lone_ids: list[str] = []
        self.scanned: Floats | None = None

    def read(self, sheet: Sheet, start: int) -> None:
        """Add a sheet's rows from `start` on."""
        self.line = start
        self._add_rows(sheet.head[start:], sheet)
        for block in sheet.rest:
            if self.ended or self.dropped > self.kept + _MAX_EXCESS_DROPPED_ROWS:
                break
            self.source.check_rows(self.line if sheet.separator else 0)
            self.progress(self.source.fraction_read(), f"Reading {self.source.name}")
            if isinstance(block, bytes) and not block.lstrip(_BLANK):
                self.line += block.count(b"\n") or block.count(b"\r")
            elif sheet.ends_in_line or not (isinstance(block, bytes) and self._scan(block, sheet.separator)):
                self._add_rows(sheet.rows_of(block), sheet)

    def finish(self) -> Readings:
        name, kept = self.source.name, self.kept
        if self.dropped > kept:
            raise InputError(
                f"Most rows of {name} cannot be read, the first at {self.first_dropped}. Correct it or export it again."
            )
        if not kept:
            raise InputError(f"{name} has labels but no rows of data. Export it again.")
        if self.dropped:
            rows = "1 row was" if self.dropped == 1 else f"{self.dropped:,} rows were"
            self.notes.append(f"{rows} dropped, the first at {self.first_dropped}.")
        layout = self.layout
        values = {role: store[:kept] for role, store in self.stores.items()}
        return Readings(
            name,
            layout.dialect,
            layout.columns,
            values,
            layout.basis,
            layout.header.preamble,
            self.notes,
            layout.missing,
            "current" in layout.missing and any(map(suggests_current, layout.labels)),
            self.text_rows,
            self.lone_ids,
        )

    def _scan(self, block: bytes, separator: str) -> bool:
        columns = self.layout.columns
        marks = {column.decimal or "." for column in columns.values()}
        indices = sorted({column.index for column in columns.values()})
        if not (
            self.source.unpacked > SCAN_FROM_BYTES * self.source.fraction_read()
            and block.endswith(b"\n")
            and all(column.kind == "number" for column in columns.values())
            and len(marks) == 1
            and separator not in (" ", LABELLED, *marks)
            and indices[-1] < self.layout.width <= self._widest()
            and self.layout.reshape is None
        ):
            return False
        from cellbench.storage.importing.fast_parser import scan

        slots = np.full(self.layout.width, -1)
        slots[indices] = range(len(indices))
        if self.scanned is None:
            self.scanned = np.empty((len(indices), 1 << 18))
        count = scan(np.frombuffer(block, np.uint8), ord(separator), ord(marks.pop()), slots, self.scanned)
        values = {role: self.scanned[slots[column.index], :count] for role, column in columns.items()}
        if count < 1 or not all(-_OVERFLOW < values[r].min() <= values[r].max() < _OVERFLOW for r in self.needed):
            return False
        self._store(values)
        self.line += count
        return True

    def _widest(self) -> int:
        """Some testers write more cells than labels. In a plain table that means that the cells are shifted."""
        labelled = len(self.layout.labels)
        return labelled if self.layout.dialect in (PLAIN, BDF) else max(labelled, self.layout.width)

    def _add_rows(self, rows: list[Row], sheet: Sheet) -> None:
        layout = self.layout
        if layout.reshape:
            rows = layout.reshape(rows)
        filled = list(filter(any, rows))
        lines: Sequence[int] = range(self.line + 1, self.line + 1 + len(rows))
        if len(filled) < len(rows):
            lines = [line for line, row in zip(lines, rows, strict=True) if any(row)]
        self.line += len(rows)
        unfinished = sheet.ends_in_line and bool(lines) and lines[-1] == self.line
        rows = filled
        faults = self._malformed_rows(rows, sheet.separator, unfinished)
        width = max(column.index for column in layout.columns.values()) + 1
        if rows and min(map(len, rows)) < width:
            rows = [row + [""] * (width - len(row)) for row in rows]
        values = {
            role: column.convert([*map(itemgetter(column.index), rows)]) for role, column in layout.columns.items()
        }
        good = np.logical_and.reduce([np.abs(values[role]) < _OVERFLOW for role in self.needed])
        good[list(faults)] = False
        for at in np.flatnonzero(~good).tolist():
            self._drop_row(rows[at], lines[at], faults.get(at) or self._fault(rows[at], values, at))
            if self.ended:
                good[at:] = False
                break
        self._store(values if good.all() else {role: column[good] for role, column in values.items()})

    def _store(self, values: dict[str, Floats]) -> None:
        start, end = self.kept, self.kept + len(values[self.needed[0]])
        if end > self.source.limits.rows:
            raise self.source.too_large()
        for role, store in self.stores.items():
            if end > len(store):
                # Room for the whole file at once: pages that stay untouched cost nothing.
                expected = min(end / self.source.fraction_read(), self.source.limits.rows)
                self.stores[role] = np.empty(int(1.5 * expected) if start else end)
                self.stores[role][:start] = store[:start]
            self.stores[role][start:end] = values[role]
        self.kept = end

    def _malformed_rows(self, rows: list[Row], separator: str, unfinished: bool) -> dict[int, str]:
        """Rows whose cells cannot be trusted to lie under their labels."""
        widest, faults = self._widest(), {}
        if separator == " ":
            count = len(self.layout.labels)
            fault = "which does not have one cell for each label"
            faults = {at: fault for at, row in enumerate(rows) if len(row) != count}
        elif separator and rows and max(map(len, rows)) > widest:
            fault = "which has more numbers than labels (is a comma both separator and decimal mark?)"
            faults = {at: fault for at, row in enumerate(rows) if any(map(is_value, row[widest:]))}
        faults |= dict.fromkeys(total_rows(rows), "which is a row of totals")
        self.recent = self.recent[-_RECENT_ROWS:] + rows[-_RECENT_ROWS:]
        if unfinished and is_incomplete(self.recent):
            faults[len(rows) - 1] = "which is incomplete"
        return faults

    def _fault(self, row: Row, values: dict[str, Floats], at: int) -> str:
        role = next(role for role in self.needed if not abs(values[role][at]) < _OVERFLOW)
        cell = row[self.layout.columns[role].index].strip()
        return f'where the {role} is "{cell[:30]}"' if cell else f"which has no {role}"

    def _drop_row(self, row: Row, line: int, fault: str) -> None:
        values = sum(map(is_value, row))
        if is_blank(row) or (not values and (is_units_row(row) or self._is_header(row, line))):
            return
        if self.layout.dialect.sections and values < 3:
            return
        if extent(row) and len(self.text_rows) < _MAX_TEXT_ROWS:
            self.text_rows.append(",".join(row[:20]).strip(", ")[:100])
            ids = self.layout.columns.get("cell")
            if ids and len(row) > ids.index and not any(row[self.layout.columns[role].index] for role in self.needed):
                self.lone_ids.append(row[ids.index].strip())
        self.dropped += 1
        self.first_dropped = self.first_dropped or f"line {line}, {fault}"

    def _is_header(self, row: Row, line: int) -> bool:
        """A repeated header is skipped. Another table's ends the reading, as its columns differ."""
        if len(row) < min(3, len(self.layout.labels)) or count_main_roles(tuple(row[:200])) < 2:
            return False
        keys, own = list(map(key_of, row)), self.layout.header.cells
        used = range(min(len(own), max(column.index for column in self.layout.columns.values()) + 1))
        if self.layout.reshape or all(at < len(keys) and keys[at] == key_of(own[at]) for at in used):
            return True
        if not self.layout.dialect.sections:
            raise InputError(
                f"{self.source.name} holds a second table with other columns at line {line}. Save each in its own file."
            )
        self.notes.append(f"The table with other columns from line {line} on was not read.")
        self.ended = True
        return True


def is_incomplete(rows: list[Row]) -> bool:
    """Whether the last of these rows, which has no line end, stops short of what the rows before it all have."""
    *before, last = [row for row in rows[-_RECENT_ROWS:-1] if extent(row)] + rows[-1:] or [[]]
    if not before or not extent(last):
        return False
    if len(last) < min(map(len, before)):
        return True
    above, cell = ["".join(row[len(last) - 1 : len(last)]).strip() for row in before], last[-1].strip()
    shape, *others = set(map(_tail_shape, above))
    shorter = shape != _tail_shape(cell) and shape.startswith(_tail_shape(cell))
    # Only a trailing zero proves a fixed number of decimals: 0 may well follow a run of -1.5.
    fixed = any(each.endswith("0") for each in above) or above[-1].startswith(cell)
    return len(before) >= 5 and not others and shorter and fixed


def _tail_shape(cell: str) -> str:
    """What follows the whole part of a number, with every digit as 0 and every sign as +."""
    return re.sub(r"\d", "0", re.sub(r"^\s*[-+]?\d*", "", cell.rstrip())).replace("-", "+")
