"""The tables of one run: its steps, its cycles, its events, and the rows of its result."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

from bench.results.views import Row, cycle_table, result_table, step_summaries, step_table
from bench.wording import clock, label_and_unit, percent, quantity
from gui.widgets.table import Column
from storage.importing.read import Recording

_FRACTIONS = ("soc", "soh", "sof", "efficiency", "fade")


def _summaries(recording: Recording) -> Any:
    return step_summaries(recording.log, recording.run.steps if recording.run else ()) if len(recording.log) else []


def _events(recording: Recording) -> list[Row]:
    events = recording.run.events if recording.run else ()
    return [{"time_s": event.time_s, "kind": event.kind, "message": event.message} for event in events]


TABLES: dict[str, Callable[[Recording], list[Row]]] = {
    "Steps": lambda recording: step_table(_summaries(recording)),
    "Cycles": lambda recording: cycle_table(_summaries(recording)),
    "Events": _events,
    "Figures": lambda recording: result_table(recording.run.result) if recording.run else [],
}


def columns_for(rows: list[Row]) -> list[Column[Row]]:
    """A column for each key, titled and formatted by the unit that it ends in."""
    return [_column(key, next((row[key] for row in rows if row[key] is not None), None)) for key in (rows or [{}])[0]]


def _column(key: str, example: object) -> Column[Row]:
    label, unit = label_and_unit(key)
    value = itemgetter(key)
    if key in ("start_v", "end_v"):
        label = f"{label} voltage"
    if isinstance(example, bool):
        return Column(label, value, lambda yes: "yes" if yes else "no")
    if key in _FRACTIONS:
        return Column(label, value, lambda fraction: percent(fraction, 1), right=True)
    if key in ("time_s", "start_s", "duration_s"):
        return Column(label, value, clock, right=True)
    if unit:
        digits = 3 if unit == "°C" else 4
        return Column(
            label.replace("Max temperature", "Warmest"), value, lambda n: quantity(n, unit, digits), right=True
        )
    return Column(label, value, "" if isinstance(example, str) else ".6g", stretch=key == "message")
