"""What the procedure editor does to the rows of a draft."""

import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from cellbench.procedures import common_steps
from cellbench.procedures.rows import KEYS_OF_KIND
from cellbench.procedures.settings import round_down
from cellbench.storage.cell_types import CellType
from cellbench.storage.files import safe_name, unused_path
from cellbench.storage.paths import procedures_dir
from cellbench.storage.procedure_files import Draft, kind_of, procedure_files, write_draft
from cellbench.storage.quantities import parse_quantity
from cellbench.storage.text import parse_number
from estimation.errors import InputError

Row = dict[str, Any]

_MAX_UNDO = 500
_KEPT = ("until_s", "until_ah", "until_wh", "until_share", "sample_s", "sample_v")


def new_row(kind: str, cell: CellType, before: Mapping[str, Any] | None = None) -> Row:
    """A step that suits the cell. One that changes its kind keeps its sampling, and its ends at an amount."""
    charge_a, discharge_a = common_steps.usual_charge_a(cell), common_steps.usual_discharge_a(cell)
    usual: dict[str, Row] = {
        "rest": {"until_s": "10 min"},
        "discharge": {"current_a": discharge_a},
        "charge": {"current_a": charge_a},
        "cccv": {"current_a": charge_a, "until_a": common_steps.usual_end_a(cell, charge_a)},
        "discharge-power": {"power_w": round_down(discharge_a * cell.min_voltage_v)},
        "charge-power": {"power_w": round_down(charge_a * cell.min_voltage_v)},
        "discharge-resistance": {"resistance_ohm": round_down(1.1 * cell.max_voltage_v / discharge_a)},
        "discharge-voltage": {"current_a": discharge_a, "until_a": common_steps.usual_end_a(cell, discharge_a)},
        "pause": {"message": "Check the cell, then resume."},
        "repeat": {"from_step": 1, "times": 2},
    }
    keeps: list[str] = [key for key in _KEPT if key in KEYS_OF_KIND[kind]]
    kept = {key: before[key] for key in keeps if key in before} if before and kind_of(before) != "rest" else {}
    return {"kind": kind, **usual.get(kind, {}), **kept}


_IN_PARTS = re.compile(r":|(h|min) ?\d")


def as_written(text: str, key: str = "") -> str | float:
    """What a typed value is saved as: a number if it is one, else its text. `1:30` is saved in seconds."""
    try:
        number = parse_quantity(text, "s") if key.endswith("_s") and _IN_PARTS.search(text) else parse_number(text)
    except InputError:
        return text.strip()
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def rearranged(rows: list[Row], order: list[int | Row]) -> list[Row]:
    """The rows with these old numbers, and new rows among them. Repeats go on pointing at the steps that they did."""
    places = {old: new for new, old in reversed(list(enumerate(order))) if isinstance(old, int)}
    arranged = [dict(rows[item]) if isinstance(item, int) else dict(item) for item in order]
    for row in arranged:
        if isinstance(target := row.get("from_step"), int):
            following = [places[old] for old in range(target - 1, len(rows)) if old in places]
            row["from_step"] = following[0] + 1 if following else target
    return arranged


def time_text(seconds: float) -> str:
    """`1 min 30 s`, which shows how a typed `1:30` was read."""
    if not 60 <= seconds < 1e9:
        return f"{seconds:g} s"
    parts = zip((seconds // 3600, seconds % 3600 // 60, round(seconds % 60, 6)), ("h", "min", "s"), strict=True)
    return " ".join(f"{amount:g} {unit}" for amount, unit in parts if amount)


class History:
    """The drafts that Undo and Redo move between. Changes in a row of one `group`, as by typing, count as one."""

    def __init__(self, first: Draft) -> None:
        self._drafts, self._at = [first], 0
        self._group: Hashable = None

    def can_move(self, by: int) -> bool:
        return 0 <= self._at + by < len(self._drafts)

    def move(self, by: int) -> Draft:
        """Undo is -1, and Redo 1."""
        self._at, self._group = self._at + by * self.can_move(by), None
        return self._drafts[self._at]

    def record(self, draft: Draft, group: Hashable = None) -> None:
        if draft == self._drafts[self._at]:
            return
        kept = self._drafts[: self._at if group is not None and group == self._group else self._at + 1]
        taken_back = draft == kept[-1]
        self._drafts, self._group = (kept, None) if taken_back else ([*kept[-_MAX_UNDO:], draft], group)
        self._at = len(self._drafts) - 1


def save(draft: Draft, opened: Path | None) -> Path:
    """Write over the file that the draft came from, unless that is a shipped example; else among the saved ones."""
    shipped = opened in procedure_files().values() and opened is not None and opened.parent != procedures_dir()
    path = opened if opened and not shipped else unused_path(procedures_dir(), safe_name(draft.name), ".toml")
    write_draft(draft, path)
    return path
