"""The table of runs: its columns, what a search looks at, and the rows of files opened from elsewhere."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from PySide6.QtCore import QEvent
from PySide6.QtGui import QHelpEvent
from PySide6.QtWidgets import QToolTip

from cellbench.control.registry import LiveRun
from cellbench.formatting import STILL_ON, counted, duration, length_text
from cellbench.procedures.results import result_of
from cellbench.storage.importing.recording import Recording
from cellbench.storage.opened_files import IMPORTED
from cellbench.storage.run_index import RunEntry, entry_of_run, read_note
from cellbench.storage.runs import read_run_info
from estimation.errors import CellbenchError
from gui.channels.notices import of_listed
from gui.live.result import STATUS_LEVELS
from gui.live.status import status_word
from gui.widgets.table import Column, Table
from gui.widgets.text import plain_tip
from gui.widgets.theme import Color

_DATE_COLUMN, _VERDICT_COLUMN = 1, 4


class RunTable(Table):
    """The row of a test that is under way on this PC shows its `live` state."""

    def __init__(self) -> None:
        self._live: dict[Path, LiveRun] = {}
        self._still_on: set[Path] = set()
        columns: list[Column[RunEntry]] = [
            Column("Cell", lambda run: run.cell_id or run.path.name),
            Column("Date", lambda run: run.started_utc or None, _local_time),
            Column("Test", _test),
            Column("Status", self._status, color=self._status_color),
            Column("Verdict", _verdict, color=_verdict_color),
            Column("Result", self._result, color=lambda run: "error" if run.path in self._still_on else None),
            Column("Length", self._length_s, duration),
            Column("Type", lambda run: run.cell_type or None),
            Column("Channel", lambda run: run.channel or None),
            Column("Batch", lambda run: run.batch or None),
            Column("Note", lambda run: " ".join(run.note[:200].split()), stretch=True),
        ]
        super().__init__(columns, key=lambda run: run.path)
        self.sort_by(_DATE_COLUMN, descending=True)

    def find_runs(self, text: str) -> None:
        self.search(text, _searched)

    def show_live(self, runs: Sequence[LiveRun]) -> None:
        """The rows stay where they are, and only those in view are drawn again."""
        self._live = {path: run for run in runs if run.active for path in run.paths}
        self._still_on = {path for run in runs if STILL_ON in run.alarm for path in run.paths}
        self.viewport().update()

    def viewportEvent(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent) and (at := self.indexAt(event.pos())).column() == _VERDICT_COLUMN:
            QToolTip.showText(event.globalPos(), plain_tip("\n\n".join(self.rows[at.row()].caveats)), self)
            return True
        return super().viewportEvent(event)

    def _status(self, run: RunEntry) -> str:
        if (live := self._live.get(run.path)) and (notice := of_listed(live)):
            return notice.word
        return "alarm" if run.path in self._still_on else status_word(live.status if live else run.status)

    def _status_color(self, run: RunEntry) -> Color | None:
        if (live := self._live.get(run.path)) and (notice := of_listed(live)):
            return notice.level
        return "error" if run.path in self._still_on else STATUS_LEVELS.get(run.status)

    def _length_s(self, run: RunEntry) -> float | None:
        return (round(self._live[run.path].elapsed_s) if run.path in self._live else run.duration_s) or None

    def _result(self, run: RunEntry) -> str | None:
        if run.path in self._still_on:
            return STILL_ON
        if not ((live := self._live.get(run.path)) and live.step):
            return run.headline or run.reason.partition(STILL_ON)[0] or None
        if live.alarm:
            return live.alarm
        if live.message:
            return f"Waits for you: {live.message}"
        range_s = live.remaining_range_s if live.end_uncertain else None
        left = f", {length_text(live.remaining_s, range_s)} left" if live.remaining_s else ""
        return f"Step {live.step} of {live.steps}{left}"


def entry_of(recording: Recording) -> RunEntry:
    """The row of a file that is not among the listed runs."""
    path, log = recording.path, recording.log
    if run := recording.run:
        return replace(entry_of_run(run, read_note(path)), path=path)
    first_s = 0.0 if log.unix_time_s is None else log.unix_time_s[0]
    started = datetime.fromtimestamp(first_s, UTC).isoformat() if 1e8 < first_s < 1e10 else ""
    return RunEntry(
        path, IMPORTED, "", started, "", recording.cell_id, title=recording.format, duration_s=float(log.duration_s)
    )


def with_headline(run: RunEntry) -> RunEntry:
    """An interrupted run stored no result, so its row shows what it has measured. This reads its file."""
    if run.status == "interrupted" and not run.headline:
        with suppress(CellbenchError):
            headline, caveats = _result_so_far(run.path, run.duration_s)
            return replace(run, headline=headline, caveats=caveats)
    return run


@cache
def _result_so_far(path: Path, duration_s: float) -> tuple[str, list[str]]:
    """`duration_s` keeps a resumed run apart in the cache."""
    result = result_of(read_run_info(path))
    return result.headline if result.measured else "", [caveat.text for caveat in result.caveats]


def _test(run: RunEntry) -> str:
    return f"{run.title} (simulated)" if run.simulated else run.title


def _local_time(utc: str) -> str:
    return f"{datetime.fromisoformat(utc).astimezone():%Y-%m-%d %H:%M}"


def _verdict(run: RunEntry) -> str | None:
    verdict = {"pass": "✓ pass", "fail": "✕ fail"}.get(run.verdict or "")
    caveats = f"⚠ {counted(len(run.caveats), 'caveat')}" if run.caveats else None
    return "  ".join(filter(None, (verdict, caveats))) or None


def _verdict_color(run: RunEntry) -> Color | None:
    return "error" if run.verdict == "fail" else "warning" if run.caveats else "good" if run.verdict else None


def _searched(run: RunEntry) -> str:
    day = str(run.started.astimezone().date()) if run.started_utc else ""
    texts = (run.cell_id or run.path.name, run.cell_type, _test(run), run.procedure, day, run.status, run.headline)
    return " ".join(
        (*texts, status_word(run.status), _verdict(run) or "", run.operator, run.channel, run.batch, run.note)
    )
