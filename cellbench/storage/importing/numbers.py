"""Columns of text as numbers, with the decimal mark that the table's own cells prove."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from cellbench.storage.importing.labels import factor_to, unit_of
from cellbench.storage.importing.options import ImportOptions, MappingNeeded
from cellbench.storage.importing.timestamps import is_duration, is_spelt_duration, is_stamp
from cellbench.storage.text import decimal_mark, is_ambiguous, split_number
from estimation.log import Floats

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"})
_VALUE = re.compile(r"\s*[+\-−(]?[.,]?\d(?:[\d.,:/-]*\d)?(?:[eE][+-]?\d+)?[)-]?\s*")
_DIGITS = re.compile(r"\s*[+\-−(]?([\d.,]+)(?:([eE][+-]?\d+)|[)-]| ?[^\d\s.,:]{1,4})?\s*")


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a time or a date, as no label does."""
    if _VALUE.fullmatch(cell):
        return True
    if cell.lstrip(" -+")[:1].isdigit() and (unit_of(split_number(cell, ".")[1]) or is_spelt_duration(cell)):
        return True
    return ":" in cell and (is_stamp(cell) or is_duration(cell))


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cells prove it and none contradicts it."""
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and (match := _DIGITS.fullmatch(cell)):
            marks.add(decimal_mark(("0" if match[2] else "") + match[1]))
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def decimal_marks(
    columns: Sequence[Sequence[str]], separator: str, options: ImportOptions, name: str
) -> list[str | None]:
    """Each column's decimal mark; `MappingNeeded` if nothing tells what 1,234 means."""
    if options.decimal:
        return ["," if options.decimal == "comma" else "."] * len(columns)
    if separator in (",", "") and not any("," in "".join(cells) for cells in columns):
        return ["."] * len(columns)
    own = [proven_mark(cells) for cells in columns]
    proven = set(own) - {None}
    shared = proven.pop() if len(proven) == 1 else None
    marks = []
    for cells, mark in zip(columns, own, strict=True):
        doubtful = next(filter(is_ambiguous, cells), None)
        mark = mark or shared or ("," if doubtful and separator == ";" else None)
        if doubtful and mark is None:
            cause = f'In {name}, the comma in "{doubtful.strip()}" could mark decimals or thousands.'
            raise MappingNeeded(cause, "decimal", "comma|point")
        # A workbook's true numbers have a point, even beside text with a comma.
        marks.append(None if not separator and mark == "," and "." in "".join(cells) else mark)
    return marks


def to_number(cell: str, decimal: str | None, unit: str = "") -> float:
    """NaN for text. A unit typed beside the number is converted to `unit`."""
    value, typed = split_number(cell, decimal)
    if typed and typed != unit:
        return value * (factor_to(typed, unit) or math.nan)
    return value


def to_numbers(cells: Sequence[str], decimal: str | None, unit: str = "") -> Floats:
    plain = cells
    if decimal == ",":
        joined = "\n".join(cells)
        plain = () if "." in joined else joined.replace(",", ".").split("\n")
    if len(plain) != len(cells):
        return np.array([to_number(cell, decimal, unit) for cell in cells], dtype=float)
    try:
        return np.fromiter(map(float, plain), float, len(cells))
    except ValueError:
        return np.array(
            [_parse_with_fallback(*pair, decimal, unit) for pair in zip(plain, cells, strict=True)], dtype=float
        )


def _parse_with_fallback(plain: str, cell: str, decimal: str | None, unit: str) -> float:
    try:
        return float(plain or "nan")
    except ValueError:
        return to_number(cell, decimal, unit)
