"""Brings a run's samples to the window, a bounded piece at a time, until the run has ended."""

from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import QObject, QTimer, Signal

from cellbench.analysis.run_reader import RunReader, RunUpdate
from cellbench.analysis.tables import Chart
from cellbench.procedures.results import Description, describe_run, result_of
from cellbench.storage.run_records import RunInfo
from gui.bench.alarm_banner import cause_of
from gui.live.result import with_limits_note
from gui.widgets.tasks import cancel_tasks, run_task

_Ending = tuple[Description, list[Chart]]
VISIBLE_MS, HIDDEN_MS = 120, 1000


class Feed(QObject):
    """`ended` carries the run's `RunInfo`, its `Description` and its charts."""

    updated = Signal(object)
    ended = Signal(object, object, object)
    failed = Signal(str)

    def __init__(self, path: Path, parent: QObject) -> None:
        super().__init__(parent)
        self.path, self.done, self.interval_ms = path, False, VISIBLE_MS
        self._reader = RunReader(path)
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._poll)
        self._timer.start(0)

    def close(self) -> None:
        self._timer.stop()
        cancel_tasks(self)
        self.deleteLater()

    def _poll(self) -> None:
        reader = self._reader
        run_task(self, "", lambda _: _read(reader), self._on_read, self._fail)

    def _on_read(self, read: tuple[RunUpdate, _Ending | None]) -> None:
        update, ending = read
        self.done = ending is not None
        if ending is None:
            self._timer.start(0 if update.behind else self.interval_ms)
        self.updated.emit(update)
        if ending is not None:
            self.ended.emit(update.info, *ending)

    def _fail(self, sentence: str) -> None:
        self._timer.start(5 * HIDDEN_MS)  # a shared folder may come back
        self.failed.emit(sentence)


def _read(reader: RunReader) -> tuple[RunUpdate, _Ending | None]:
    update = reader.poll()
    over = not (update.info.live or update.behind)
    return update, _ending(update.info) if over else None


def _ending(run: RunInfo) -> _Ending:
    """Without the estimates and the outputs' state, which the Bench shows in its readouts and its banner."""
    result, described = result_of(run), describe_run(replace(run, reason=cause_of(run)), estimates=False)
    return with_limits_note(run.status, result, described), result.charts()
