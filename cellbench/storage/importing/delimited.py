"""Delimited text as blocks of rows, whatever its encoding, separator and line ends."""

import codecs
import csv
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from cellbench.storage.importing.labelled_values import common_labels, values_of
from cellbench.storage.importing.numbers import is_value
from cellbench.storage.importing.source import Source
from cellbench.storage.text import decode, detect_encoding
from estimation.errors import InputError

Row = list[str]
Block = bytes | list[Row]

LABELLED = "="
"""Stands for the separator where each value has its label."""

_HEAD_BYTES = 1 << 19
_BLOCK_BYTES = 1 << 20
_MAX_LINE_BYTES = 1 << 20
_MAX_PADDING_BYTES = 1 << 27
_MAX_CELL_LINES = 8
_WORD = r'"[^"]*"|\S+(?: [(\[][^\d)\]][^)\]]*[)\]]| / \S+)?'
_SPELT_TIME = r"[A-Z]\w\w [A-Z]\w\w +\d\d? \d\d:\S+ \d{4}(?!\S)|(?:\d+[dhm] )+[\d.]+[ms](?!\S)|"
_STAMP = r"\d+[./-]\d+[./-]\d+ \d+:\S+(?: [AP]M)?|"


@dataclass
class Sheet:
    """Rows of text, one for each line of the file. `head` is the first of them and `rest` follows, once.

    A block of `rest` is rows, or bytes that `split` turns into rows. `separator` is "" in a workbook.
    """

    name: str
    head: list[Row]
    rest: Iterator[Block]
    separator: str = ""
    split: Callable[[bytes], list[Row]] = lambda data: []
    labels: Row = field(default_factory=list)
    """Set where each line labels its own values, so that no row is the header."""
    ends_in_line: bool = False
    """The last line has no line end. Known once the last block has been taken."""

    def rows_of(self, block: Block) -> list[Row]:
        return self.split(block) if isinstance(block, bytes) else block


def text_sheet(source: Source, encoding: str | None) -> Sheet:
    start = source.read(_HEAD_BYTES)
    encoding = _checked(encoding) if encoding else detect_encoding(start)
    chunks: Iterator[bytes] = itertools.chain([start], iter(lambda: source.read(_BLOCK_BYTES), b""))
    if encoding.startswith(("utf-16", "utf-32")):
        try:
            decoder = codecs.getincrementaldecoder(encoding)("replace")
            first = decoder.decode(next(chunks)).encode()
        except UnicodeError as error:
            raise InputError(f"{source.name} is not in {encoding}. Leave the encoding out.") from error
        chunks, encoding = itertools.chain([first], (decoder.decode(chunk).encode() for chunk in chunks)), "utf-8"
    sheet = Sheet("", [], iter(()))
    blocks = _whole_lines(chunks, sheet, source.name)
    text = decode(next(blocks, b""), encoding)
    if len(re.findall("[\x01-\x08\x0e-\x1f]", text[:4000])) > 0.03 * len(text[:4000]) + 8:
        raise InputError(f"{source.name} is a binary file of a kind that cellbench does not read. Export it as CSV.")
    if labels := common_labels(text):
        sheet.labels, sheet.separator, sheet.rest = labels, LABELLED, blocks
        sheet.split = lambda data: _split_labelled(decode(data, encoding), labels)
        sheet.head = _split_labelled(text, labels)
        return sheet
    sheet.separator = _separator(text)
    # With spaces between cells, a date and its time are one cell if they share one label.
    stamped = sheet.separator == " " and re.search(r"(?i)date_?time|timestamp", text[:20_000])
    word = re.compile(_SPELT_TIME + (_STAMP + _WORD if stamped else _WORD))
    sheet.split = lambda data: _split(decode(data, encoding), sheet.separator, word)
    sheet.head, sheet.rest = _split(text, sheet.separator, word), blocks
    return sheet


def _split_labelled(text: str, labels: Row) -> list[Row]:
    return [values_of(line, labels) for line in text.removesuffix("\n").split("\n")]


def _checked(encoding: str) -> str:
    try:
        b"a".decode(encoding, "replace")
        return codecs.lookup(encoding).name
    except (LookupError, ValueError) as error:
        raise InputError(f'"{encoding}" is not an encoding. Give one such as utf-8, cp1252 or gbk.') from error


def _whole_lines(chunks: Iterator[bytes], sheet: Sheet, name: str) -> Iterator[bytes]:
    held, padding = next(chunks), 0
    for chunk in chunks:
        end = held.rfind(b"\n") + 1 or held.rfind(b"\r", 0, -1) + 1
        if end:
            yield held[:end]
        elif len(held) > _MAX_LINE_BYTES:
            padding += len(held)
            held = held.rstrip(b"\0")  # what a power cut leaves of a file's reserved space
            if len(held) > _MAX_LINE_BYTES or padding > _MAX_PADDING_BYTES:
                raise InputError(f"{name} has a line of over 1 MB, so it is not a table. Export it as CSV.")
        held = held[end:] + chunk
    sheet.ends_in_line = not held.rstrip(b"\0\x1a ").endswith((b"\n", b"\r"))
    yield held


def _separator(text: str) -> str:
    """The separator that makes the most values: of the last lines, which are past any preamble, and a few others."""
    every = text.split("\n")
    lines = list(itertools.islice(filter(re.compile(r"\d").search, reversed(every)), 8))
    lines = [line[:2000] for line in lines + every[len(every) // 4 :: len(every) // 8 + 1]]
    scores: dict[str, float] = {}
    for separator in "\t;|,":
        rows = _split("\n".join(line for line in lines if separator in line), separator)
        scores[separator] = sum(is_value(cell) for row in rows for cell in row[:40])
    if not (scores["\t"] or scores[";"]):
        # The spaces inside a date or a duration separate nothing.
        spaced = [line for line in lines if " " in line.strip() and not all(map(is_value, re.split("[,|]", line)[:40]))]
        scores[" "] = 0.7 * sum(is_value(cell) for line in spaced for cell in line.split()[:40])
    best = max(scores, key=lambda separator: scores[separator])
    return best if scores[best] else max(",;\t", key=text[:20_000].count)


def _split(text: str, separator: str, word: re.Pattern[str] | None = None) -> list[Row]:
    lines = text.removesuffix("\n").split("\n")
    if separator == " " and word:
        return [[cell.strip('"') for cell in word.findall(line)] for line in lines]
    if '"' not in text:
        return [line.split(separator) for line in lines]
    rows = []
    for at, line in enumerate(lines):
        if line.count('"') % 2:
            line = _join_cell_lines(lines, at, separator)
        row = _split_quoted(line, separator)
        if row and row[0].count(separator) > 1 and not any(row[1:]):
            row = _split_quoted(row[0], separator)  # the whole row was quoted
        rows.append(row)
    return rows


def _join_cell_lines(lines: list[str], at: int, separator: str) -> str:
    """Close a quoted cell that holds line breaks, leaving empty lines so that numbering is kept."""
    if lines[at].rpartition('"')[0][-1:] in ("", separator):
        for end in range(at + 1, min(at + _MAX_CELL_LINES, len(lines))):
            if lines[end].count('"') % 2:
                joined = " ".join(lines[at : end + 1])
                lines[at + 1 : end + 1] = [""] * (end - at)
                return joined
    return lines[at]


def _split_quoted(line: str, separator: str) -> Row:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)
