"""Brings a run's samples to the window, a bounded piece at a time, until the run has ended."""

from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import QObject, QTimer, Signal

from cellbench.analysis.run_reader import RunReader, RunUpdate
from cellbench.analysis.tables import Chart
from cellbench.procedures.results import Description, describe_run, read_result
from cellbench.storage.run_records import RunInfo
from gui.bench.alarm_banner import cause_of
from gui.widgets.tasks import Task, run_task

_Ending = tuple[Description, list[Chart]]
IN_SIGHT_MS, HIDDEN_MS = 120, 1000


class Feed(QObject):
    """`ended` carries the run's `RunInfo`, its `Description` and its charts."""

    news = Signal(object)
    ended = Signal(object, object, object)
    failed = Signal(str)

    def __init__(self, path: Path, parent: QObject) -> None:
        super().__init__(parent)
        self.path, self.done, self.pause_ms = path, False, IN_SIGHT_MS
        self._watcher = RunReader(path)
        self._task: Task | None = None
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._poll)
        self._timer.start(0)

    def close(self) -> None:
        self._timer.stop()
        if self._task is not None:
            self._task.cancel()
        self.deleteLater()

    def _poll(self) -> None:
        watcher = self._watcher
        self._task = run_task(self, "", lambda _: _read(watcher), self._take, self._fail)

    def _take(self, read: tuple[RunUpdate, _Ending | None]) -> None:
        news, ending = read
        self.done = ending is not None
        if ending is None:
            self._timer.start(0 if news.behind else self.pause_ms)
        self.news.emit(news)
        if ending is not None:
            self.ended.emit(news.info, *ending)

    def _fail(self, sentence: str) -> None:
        self._timer.start(5 * HIDDEN_MS)  # a shared folder may come back
        self.failed.emit(sentence)


def _read(watcher: RunReader) -> tuple[RunUpdate, _Ending | None]:
    news = watcher.poll()
    over = not (news.info.live or news.behind)
    return news, (_describe(news.info), read_result(news.info.result).charts()) if over else None


def _describe(run: RunInfo) -> Description:
    """Less what stands beside it on the Bench: the estimates in the readouts, and the outputs' state in the banner."""
    return describe_run(replace(run, reason=cause_of(run)), estimates=False)
