"""The tables of one run: its steps, its cycles, its events, and the rows of its result."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter

from cellbench.analysis.summaries import StepSummary
from cellbench.analysis.tables import Row, cycle_table, step_summaries, step_table
from cellbench.formatting import clock, keyed_value, label_and_unit
from cellbench.procedures.results import result_of
from cellbench.storage.importing.recording import Recording
from gui.widgets.table import Column

_TITLES = {"start_v": "From", "end_v": "To", "mean_current_a": "Current", "max_temperature_c": "Max temperature"}


def _summaries(recording: Recording) -> list[StepSummary]:
    return step_summaries(recording.log, recording.run.steps if recording.run else ()) if len(recording.log) else []


def _events(recording: Recording) -> list[Row]:
    events = recording.run.events if recording.run else ()
    return [{"time_s": event.time_s, "kind": event.kind, "message": event.message} for event in events]


TABLES: dict[str, Callable[[Recording], list[Row]]] = {
    "Steps": lambda recording: step_table(_summaries(recording)),
    "Cycles": lambda recording: cycle_table(_summaries(recording)),
    "Events": _events,
    "Figures": lambda recording: result_of(recording.run).table() if recording.run else [],
}


def columns_for(rows: list[Row]) -> list[Column[Row]]:
    """A column for each key, titled and formatted by the unit that it ends in."""
    return [_column(key, next((row[key] for row in rows if row[key] is not None), None)) for key in (rows or [{}])[0]]


def _column(key: str, example: object) -> Column[Row]:
    label = _TITLES.get(key) or label_and_unit(key)[0]
    shown = clock if key in ("time_s", "start_s") else partial(keyed_value, key)
    return Column(label, itemgetter(key), shown, stretch=key == "message", right=not isinstance(example, str | bool))
