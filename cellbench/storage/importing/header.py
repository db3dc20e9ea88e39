"""Finding the header among title rows, preambles and units rows, and what each of its columns holds."""

import functools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from cellbench.storage.importing.delimited import Row, Sheet
from cellbench.storage.importing.dialects import DIALECTS, NAMES, PLAIN, Dialect, dialect_of
from cellbench.storage.importing.labels import Label, parse_label, unit_of
from cellbench.storage.importing.numbers import MISSING, is_value

MAIN_ROLES = ("time", "voltage", "current")
DIMENSIONS = {
    **dict.fromkeys(("time", "step_time", "unix"), ("s",)),
    **dict.fromkeys(("net", "charged", "discharged", "capacity"), ("Ah",)),
    "voltage": ("V",),
    "current": ("A",),
    "temperature": ("degC", "degF", "K"),
    "step": ("1",),
    "cycle": ("1",),
    "cell": (),
}
_TAGGED = [dialect for dialect in DIALECTS if dialect.tag]
_TAGS = re.compile("|".join(f"({dialect.tag})" for dialect in _TAGGED), re.IGNORECASE)
_MAX_COLUMNS = 2000
_MAX_CANDIDATES = 3000
_MAX_TAGGED_PREAMBLE = 200
_TOTAL = re.compile("(grand )?(totals?|sum|summe|gesamt|average|mean|mittelwert):?", re.IGNORECASE)
_NOT_MEASURED = re.compile("set|limit|max|min|aux|control|ctrl|target|cutoff|nominal|start|end|step|range|rated|ocv")
_INSTRUMENT = re.compile(
    r"(?:[a-z][\w-]*[.:] ?|[a-z]+-?\d+[a-z]?[ _]|(?:e?load|dmm|smu|meas|measured|batt?|pack)[ _])(?=[a-z])", re.I
)


@dataclass(frozen=True)
class Header:
    """`labels` are its `cells` with the units row merged in. It is row `at` (-1 if none); data begin at `start`."""

    cells: Row
    labels: list[str]
    at: int
    start: int
    dialect: Dialect = PLAIN
    preamble: str = ""


def extent(row: Row) -> int:
    """The number of cells up to the last one that holds something."""
    return next((at for at in range(len(row), 0, -1) if row[at - 1].strip()), 0)


def total_rows(rows: list[Row]) -> list[int]:
    """Those of the last rows that a spreadsheet's user added to sum up the others."""
    ending = range(max(len(rows) - 8, 0), len(rows))
    return [at for at in ending if (cells := _filled(rows[at])) and _TOTAL.fullmatch(cells[0].strip())]


def is_blank(row: Row) -> bool:
    """Empty, or the fence around text that was copied from a web page."""
    return not extent(row) or row[0].startswith("```")


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell.strip()]


def is_units_row(row: Row) -> bool:
    cells = [cell for cell in _filled(row) if cell.strip() not in ("1", "-")]
    units = sum(unit_of(cell) is not None or cell.strip()[0] in "[(" for cell in cells)
    return units > 0 and 2 * units >= len(cells) and not any(map(is_value, cells))


def _text_rows(head: list[Row]) -> Iterator[int]:
    """The rows that could be a header: not the data, and not the units row of another."""
    last = -9
    for at, row in enumerate(head):
        if not row or row[0][:1].isdigit() or len(row) > _MAX_COLUMNS:
            continue
        cells = _filled(row)
        if not cells or is_value(cells[0]):
            continue
        values = sum(is_value(cell) or cell.strip().lower() in MISSING for cell in cells)
        if 3 * values >= len(cells):
            continue
        if at == last + 1 and len(cells) <= len(_filled(head[last])) and is_units_row(row):
            continue
        last = at
        yield at


def _header_at(head: list[Row], at: int) -> Header:
    labels = [" ".join(cell.split()) for cell in head[at]]
    below = head[at + 1] if at + 1 < len(head) else []
    if not is_units_row(below):
        return Header(head[at], labels, at, at + 1)
    for column, cell in enumerate(below[: len(labels)]):
        unit = cell.strip().strip("[]()").strip()
        if unit not in ("", "-") and labels[column] and not parse_label(labels[column]).unit:
            labels[column] += f" ({unit})"
    return Header(head[at], labels, at, at + 2)


def _likeliest_header(head: list[Row], places: list[int]) -> int:
    """Of several possible headers, the first of the kind that has the most rows under it."""
    rows: Counter[tuple[str, ...]] = Counter()
    first: dict[tuple[str, ...], int] = {}
    for at, following in zip(places, [*places[1:], len(head)], strict=True):
        cells = tuple(_filled(head[at]))
        first.setdefault(cells, at)
        below = head[at + 1 : following]
        rows[cells] += sum(any(map(is_value, row)) for row in below[:50]) + max(0, len(below) - 50)
    return first[rows.most_common(1)[0][0]]


def table_header(head: list[Row]) -> Header:
    """The header of any table, found by its shape. A table without one gets the labels Column 1, Column 2..."""
    data = [row for row in head[-200:] if any(map(is_value, row))]
    width = Counter(len(_filled(row)) for row in data).most_common(1)[0][0] if data else 1
    places = [at for at in _text_rows(head) if len(_filled(head[at])) >= max(min(width, 2), 0.6 * width)]
    if places:
        at = _likeliest_header(head, places[:_MAX_CANDIDATES])
        if sum(len(_filled(row)) >= max(width, 3) and any(map(is_value, row)) for row in head[:at][-5:]) < 2:
            return _header_at(head, at)
        return _header_at(head, places[0])  # the text lies among the data
    start = next((at for at, row in enumerate(head) if row in data[:1] or _is_full(row, width)), 0)
    count = min(max(map(extent, data), default=0), _MAX_COLUMNS)
    return Header([], [f"Column {number + 1}" for number in range(count)], -1, start)


def _is_full(row: Row, width: int) -> bool:
    return len(_filled(row)) >= width and any(map(is_value, row))


def given_header(sheet: Sheet) -> Header | None:
    """The header of lines that label each of their values."""
    if not sheet.labels:
        return None
    start = next((at for at, row in enumerate(sheet.head) if all(row) and len(row) == len(sheet.labels)), 0)
    return Header([], sheet.labels, -1, start, PLAIN, _joined(sheet.head[:start]))


def log_header(head: list[Row]) -> Header:
    """The header that names the most of time, voltage and current, with its dialect; else `table_header`."""
    if tagged := _tagged_header(head):
        return tagged
    found: dict[int, list[int]] = {}
    for count, at in enumerate(_text_rows(head)):
        if count < _MAX_CANDIDATES and len(head[at]) > 1:
            found.setdefault(count_main_roles(tuple(_header_at(head, at).labels)), []).append(at)
    best = max(found, default=0)
    header = _header_at(head, _likeliest_header(head, found[best])) if best >= 2 else table_header(head)
    preamble = _joined(head[: max(header.at, 0)])
    dialect = dialect_of([parse_label(label) for label in header.labels], preamble) if preamble else None
    return replace(header, dialect=dialect or _dialect(tuple(header.labels)), preamble=preamble)


def _joined(rows: list[Row]) -> str:
    return "\n".join(",".join(row) for row in rows)


def _tagged_header(head: list[Row]) -> Header | None:
    """Where a format marks each of its rows, the first of them is the header or there is none."""
    for at, row in enumerate(head[:_MAX_TAGGED_PREAMBLE]):
        if len(row) > 4 and (match := _TAGS.fullmatch(row[0].strip())):
            dialect = _TAGGED[(match.lastindex or 1) - 1]
            if any(map(is_value, row)):
                return Header([], [], -1, at, dialect, _joined(head[:at]))
            return replace(_header_at(head, at), dialect=dialect, preamble=_joined(head[:at]))
    return None


@functools.lru_cache(maxsize=256)
def _dialect(labels: tuple[str, ...]) -> Dialect:
    return dialect_of([parse_label(label) for label in labels], "")


@functools.lru_cache(maxsize=256)
def count_main_roles(labels: tuple[str, ...]) -> int:
    dialect = _dialect(labels)
    if dialect.reshape:
        labels = tuple(dialect.reshape(list(labels))[0])
    roles = candidates(labels, dialect)
    timed = any(roles[role] for role in ("time", "step_time", "clock", "unix"))
    return timed + bool(roles["voltage"]) + bool(roles["current"])


@functools.lru_cache(maxsize=256)
def candidates(labels: tuple[str, ...], dialect: Dialect) -> dict[str, list[int]]:
    """For each role, the columns whose labels suit it, the best first."""
    parsed = [parse_label(label) for label in labels]
    roles = {}
    for role, names in (NAMES | dict(dialect.names)).items():
        named = [at for name in names for at, label in enumerate(parsed) if _is_named(label, name, role)]
        roles[role] = list(dict.fromkeys(named))
    bare = {at: parse_label(name) for at, label in enumerate(labels) if (name := _without_instrument(label)) != label}
    for role, names in (NAMES | dict(dialect.names)).items():
        if not roles[role] and role != "cell":
            named = [at for at, label in bare.items() if any(_is_named(label, name, role) for name in names)]
            roles[role] = named if len(named) == 1 else []
    for role in MAIN_ROLES:
        if not roles[role] and not (role == "time" and roles["step_time"]):
            by_unit = [at for at, label in enumerate(parsed) if _has_unit_of(label, role)]
            roles[role] = by_unit if len(by_unit) == 1 else []
    return roles


def _without_instrument(label: str) -> str:
    """A logging program puts the instrument's name first: DL24.Voltage, SMU-1 Current (A), load_current."""
    match = _INSTRUMENT.match(label)
    if (
        match is None
        or _NOT_MEASURED.search(match[0].lower())
        or re.match(r"(?i)(shunt|supply|input|ref)\W+volt", label)
    ):
        return label
    return label[match.end() :]


def suggests_current(label: str) -> bool:
    parsed = parse_label(label)
    return bool(stated_unit(parsed, "current") or re.search("curr|amps|strom", parsed.name))


def stated_unit(label: Label, role: str) -> str:
    """The unit of a label, which may be all there is to it, as in mAmps. Empty if it is not one for the role."""
    for text in (label.unit, label.text):
        unit = unit_of(text)
        if unit and unit[0] in DIMENSIONS.get(role, ()):
            return text
    return ""


@functools.lru_cache(maxsize=256)
def is_known(label: str, role: str, dialect: Dialect) -> bool:
    """Whether the label's name, and not only its unit, suits the role."""
    spellings = parse_label(label), parse_label(_without_instrument(label))
    return any(_is_named(each, name, role) for each in spellings for name in dialect.names.get(role, NAMES[role]))


def _is_named(label: Label, name: str, role: str) -> bool:
    if label.text.startswith("|"):
        return False  # an amplitude of impedance spectroscopy
    if label.unit and len(label.whole) > 3 and re.fullmatch(name, label.whole):
        return True  # what looked like a unit is part of the name, as in Cycle C
    if not re.fullmatch(name, label.name):
        return False
    if role not in DIMENSIONS or stated_unit(label, role):
        return True
    if not label.unit:
        return (role, label.name) not in (("temperature", "t"), ("time", "test"), ("voltage", "e"))
    # Clock formats stand where a time's unit would, and degree signs are often lost.
    return unit_of(label.unit) is None and (role in ("time", "step_time", "temperature") or "vs" in label.unit)


def _has_unit_of(label: Label, role: str) -> bool:
    return bool(stated_unit(label, role)) and not _NOT_MEASURED.search(label.name.replace("terminal", ""))
