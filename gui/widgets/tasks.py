"""Slow work off the window's thread, with progress, Cancel, and any error as a sentence."""

from collections.abc import Callable
from typing import Any, TypeVar

from PySide6.QtCore import QObject, Qt, QTimer, Signal
from PySide6.QtWidgets import QProgressBar, QWidget

from estimation.progress import Progress
from gui.widgets import dialogs
from gui.widgets.layout import Card, button, row
from gui.widgets.pacing import run_paced
from gui.widgets.text import ShortLabel
from gui.widgets.workers import Job

T = TypeVar("T")
_POLL_MS = 20
_CARD_AFTER_POLLS = 20


class Task(QObject):
    """Work under way, made by `run_task`. `ended` comes once, however it ends, just before the callback."""

    ended = Signal()
    cancelled_by_user = Signal()
    """The user pressed Cancel."""

    def __init__(
        self,
        parent: QObject,
        work: Job,
        title: str,
        on_done: Callable[[Any], object],
        on_error: Callable[[str], Any],
    ) -> None:
        super().__init__(parent)
        self.running = True
        self._work, self._title, self._on_done, self._on_error = work, title, on_done, on_error
        self._polls = 0
        self._card: _ProgressCard | None = None
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)
        self._timer.start()
        self.destroyed.connect(lambda: work.cancel())

    def cancel(self) -> None:
        """Neither callback will be called. The work ends at its next report of progress. Harmless once ended."""
        if self.running:
            self._work.cancel()
            self._end()

    def _cancel_by_user(self) -> None:
        self.cancel()
        self.cancelled_by_user.emit()

    def _poll(self) -> None:
        if self._work.done.is_set():
            run_paced(self._finish)
        else:
            self._show_progress()

    def _finish(self) -> None:
        work = self._work
        cancelled, result, work.result = work.cancelled, work.result, None
        self._end()
        if work.problem is not None:
            self._on_error(work.problem)
        elif not cancelled:
            self._on_done(result)

    def _show_progress(self) -> None:
        self._polls += 1
        owner = self.parent()
        if self._polls == _CARD_AFTER_POLLS and self._title and isinstance(owner, QWidget):
            self._card = _ProgressCard(owner.window(), self._title, self._cancel_by_user)
            self.destroyed.connect(self._card.deleteLater)
        if self._card is not None and self._polls % 5 == 0:
            self._card.report(self._work.fraction, self._work.doing)

    def _end(self) -> None:
        self.running = False
        self._timer.stop()
        if self._card is not None:
            self._card.hide()
        self.ended.emit()
        self.deleteLater()


def run_task(
    parent: QObject,
    title: str,
    work: Callable[[Progress], T],
    on_done: Callable[[T], object],
    on_error: Callable[[str], object] | None = None,
) -> Task:
    """Call `work(progress)` in a thread, then `on_done(result)` or `on_error(sentence)` on the window's thread.

    `work` must not touch a widget; import heavy modules inside it. If it lasts, a card with `title`, its progress and
    Cancel appears at the bottom of `parent`'s window or dialog; an empty title shows none. Without `on_error` an error
    is shown in a message box. The task is cancelled when `parent` is deleted.
    """

    def inform(sentence: str) -> None:
        assert isinstance(parent, QWidget), "A task without a widget needs on_error."
        dialogs.inform(parent, f"{title} did not work." if title else "", sentence)

    return Task(parent, Job(work), title, on_done, on_error or inform)


def running_tasks(parent: QObject) -> list[Task]:
    return [task for task in parent.children() if isinstance(task, Task) and task.running]


def cancel_tasks(parent: QObject) -> None:
    """Cancel every task that was started with this parent, but not those of its child widgets."""
    for task in running_tasks(parent):
        task.cancel()


class _ProgressCard(Card):
    def __init__(self, window: QWidget, title: str, cancel: Callable[[], None]) -> None:
        self._doing, self._bar = ShortLabel("", "muted"), QProgressBar(textVisible=False)
        cancel_button = button("Cancel", cancel)
        cancel_button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        super().__init__(row((ShortLabel(title, "strong"), 1), cancel_button), self._bar, self._doing)
        self.setParent(window)
        self.resize(min(380, window.width() - 24), self.sizeHint().height())
        self.show()

    def report(self, fraction: float, doing: str) -> None:
        self._bar.setRange(0, 1000 if fraction > 0 else 0)
        self._bar.setValue(round(1000 * fraction) if fraction > 0 else 0)
        self._doing.setText(doing)
        window = self.window()
        cards = [card for card in window.findChildren(_ProgressCard) if card.isVisible()]
        position = cards.index(self) + 1 if self in cards else 1
        self.move(window.width() - self.width() - 16, window.height() - 10 - position * (self.height() + 6))
