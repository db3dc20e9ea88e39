"""Exports whose rows are not a plain table. Each function takes the header and gives a plain one, with its rows."""

import re
from collections.abc import Callable

from cellbench.storage.importing.delimited import Row
from cellbench.storage.importing.labels import key_of, unit_of
from cellbench.storage.text import split_number
from estimation.errors import InputError

Reshape = Callable[[list[Row]], list[Row]]

RECORD_NUMBER = "datapoint|recordid|recordindex|recordnumber|recordserialnumber|数据序号|记录序号"
ICHARGER_TAG = r"\$[1-3]"
BATTERY_SCRIPT_TAG = "BATT_MODEL_RAW:"
_ICHARGER_FIELDS = 13  # up to the first cell's voltage, so that no field before it can have been cut


def unnest(header: Row) -> tuple[Row, Reshape]:
    """Cycle, step and record rows are told apart by their indent; records inherit the numbers above them."""
    depth = _indent(header, 2)
    unlabelled = [at for at, label in enumerate(header) if not label.strip()]
    keys = [key_of(label) for label in header if label.strip()]
    in_place = depth == 2 and (len(unlabelled) == 2 or re.fullmatch(RECORD_NUMBER, "".join(keys[:1])))
    if len(unlabelled) >= 2 and not in_place and not any(key.startswith(("step", "cycle")) for key in keys):
        return header, lambda rows: _without_summaries(rows, unlabelled)
    numbers = [""] * depth

    def records(rows: list[Row]) -> list[Row]:
        if not any(_indent(row, depth) == depth and any(row) for row in rows):
            return rows if depth < 2 else [[] for _ in rows]  # an unlabelled first column is no indent
        kept = []
        for row in rows:
            level = _indent(row, depth)
            if level < depth:
                numbers[level] = row[level]
            kept.append(numbers + row[depth:] if level == depth and any(row) else [])
        return kept

    above = ["Cycle Index", "Step Index"] if depth == 2 else ["Group"] * depth
    return above + header[depth:], records if depth else lambda rows: rows


def _without_summaries(rows: list[Row], unlabelled: list[int]) -> list[Row]:
    """Where a spreadsheet has moved the indent away from the left edge, only cycle and step rows still fill it."""
    fills = [any(row[at].strip() for at in unlabelled if at < len(row)) for row in rows]
    if not any(any(row) and not filled for row, filled in zip(rows, fills, strict=True)):
        return rows  # they are columns of data without a label
    return [[] if filled else row for row, filled in zip(rows, fills, strict=True)]


def _indent(row: Row, most: int) -> int:
    return next((at for at, cell in enumerate(row[:most]) if cell.strip()), most)


def name_readings(header: Row) -> tuple[Row, Reshape]:
    """The reading and the sourced value are each followed by their unit, which can change from row to row."""
    keys = list(map(key_of, header))
    places = [at for at, key in enumerate(keys[:-1]) if key in ("reading", "value") and keys[at + 1] == "unit"]
    if len(places) != 2:
        return header, lambda rows: rows

    def named(row: Row) -> Row:
        if len(row) <= places[1] + 1:
            return row
        found = {unit_of(row[at + 1]): row[at] for at in places}
        return [found.get(("V", 1.0), ""), found.get(("A", 1.0), ""), *row] if any(found) else row

    return ["Voltage (V)", "Current (A)", *header], lambda rows: list(map(named, rows))


def icharger(header: Row) -> tuple[Row, Reshape]:
    """Fields: channel, state, ms, control, cycle, 10 mA, supply mV, pack mV, mAh, own and probe's 0.1 °C, cells."""

    def sample(row: Row) -> Row:
        if not row or not re.fullmatch(ICHARGER_TAG, row[0].strip()):
            return []
        fields = list(map(_whole_number, row[1:11]))
        if fields and fields[0] is not None and fields[0] >= 128:
            return []  # resistance readings and other reports
        if len(row) < _ICHARGER_FIELDS:
            return [row[0]]
        state, ms, control, cycle, amps, _, volts, charge, _, probe = fields
        if (control or 0) > 1000:  # the supply's mV stand here
            raise InputError(
                "This log is of an older iCharger, which sends no time. Export it with times from the logging program."
            )
        values = state, cycle, ms, volts, amps and 10 * amps, charge, probe and probe / 10
        return [row[0].strip(), *("" if value is None else str(value) for value in values)]

    labels = ["Channel", "Step", "Cycle", "Time (ms)", "Voltage (mV)", "Current (mA)", "Capacity (mAh)", "Temp (°C)"]
    return labels, lambda rows: list(map(sample, rows))


def _whole_number(cell: str) -> int | None:
    if cell.removeprefix("-").isdecimal() and len(cell) < 16:
        return int(cell)
    value, unit = split_number(re.sub(r"[.,](?=\d{3}(?![\deE]))", "", cell))  # these can only mark thousands
    return int(value) if value.is_integer() and not unit else None


def battery_script(header: Row) -> tuple[Row, Reshape]:
    """Only the tagged rows are samples: a model that was fitted to them follows, under the same labels."""
    return header, lambda rows: [row if row and row[0].strip().upper() == BATTERY_SCRIPT_TAG else [] for row in rows]


def sum_cell_voltages(header: Row) -> tuple[Row, Reshape]:
    """The balance wires give the voltage without the drop in the leads. Without them there is only the pack's."""
    keys = list(map(key_of, header))
    cells = [at for at, key in enumerate(keys) if re.fullmatch(r"cell\d+volts", key)]
    pack = keys.index("packvolts")

    def voltage(row: Row) -> str:
        try:
            volts = sum(float(row[at].replace(",", ".")) for at in cells) or float(row[pack].replace(",", "."))
        except (IndexError, ValueError):
            return ""
        return f"{volts:.5f}"

    return ["Voltage (V)", *header], lambda rows: [[voltage(row), *row] if any(row) else [] for row in rows]
