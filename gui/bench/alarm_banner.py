"""A channel's banner: what happened, the state of the outputs, and what to do next."""

from PySide6.QtCore import Signal

from cellbench.control.commands import LiveRun
from cellbench.formatting import STILL_ON, duration
from cellbench.storage.run_records import RunInfo
from gui.live import actions
from gui.session import Session
from gui.widgets.banner import Banner
from gui.widgets.layout import Action

_TITLES = {
    "tripped": "A safety limit ended the test of {}.",
    "failed": "The test of {} failed.",
    "interrupted": "The test of {} was interrupted.",
}


def cause_of(run: RunInfo) -> str:
    """Why it ended, without a warning about the outputs, which may have been switched off since."""
    return run.reason.partition(STILL_ON)[0].strip()


class AlarmBanner(Banner):
    """Each alarm is shown once, and stays until it is dismissed or a worse one comes. `raised` carries its title."""

    raised = Signal(str)
    resume_asked = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._last_message: object = None
        self._ended: RunInfo | None = None
        self._alarm, self._in_alarm = "", False
        self._waiting = False

    def show_live(self, run: LiveRun) -> None:
        was_in_alarm, self._in_alarm = self._in_alarm, run.active and bool(run.alarm)
        was_waiting, self._waiting = self._waiting, run.active and bool(run.message)
        if run.alarm and (run.active or not self._ended):
            self._alert("error", f"The test of {run.cell_id} has a problem.", run.alarm)
        elif run.active and run.message:
            resume = "Resume", self.resume_asked.emit
            self._alert("info", f"The test of {run.cell_id} is waiting for you.", run.message, resume)
        elif was_waiting:
            self.clear()
        elif run.active and was_in_alarm and not self.isHidden():
            text = f"The problem has ended, and the test continues. It was: {self.text.text()}"
            self._alert("warning", f"The test of {run.cell_id} has recovered.", text)
        elif not run.active and self._ended and self._ended.path == run.path:
            self.show_ended(self._ended, run)

    def show_ended(self, run: RunInfo, listed: LiveRun | None) -> None:
        """`listed` is the run's entry among the live ones, which it keeps while it needs the operator."""
        alarm = self._alarm = listed.alarm if listed else ""
        self._ended = run
        if self._waiting:
            self._waiting = False
            self.hide()
        if run.status not in _TITLES and not alarm:
            return
        title = _TITLES.get(run.status, "The test of {} has ended, but needs attention.").format(run.header.cell_id)
        cause = cause_of(run) if alarm else run.reason
        happened = cause if alarm in cause else f"{alarm}\n{cause}".strip()
        if run.status in ("interrupted", "failed"):
            remedy = f"The first {duration(run.duration_s)} are kept. Correct the cause, then resume or start again."
            level = "warning" if run.status == "interrupted" and not alarm else "error"
            self._alert(level, title, f"{happened}\n{remedy}", ("Resume the test", lambda: self._resume(run)))
        else:
            remedy = "Check the cell and its wiring before you test it again."
            resume = [("Resume the test", lambda: self._resume(run))] if run.status == "tripped" else []
            self._alert("error", title, f"{happened}\n{remedy}", *resume)

    def show_refusal(self, sentence: str) -> None:
        self._last_message = None
        self._alert("warning", "The test did not start.", sentence)

    def show_unreadable(self, sentence: str) -> None:
        self._alert("warning", "The run cannot be shown. This does not stop a test.", sentence)

    def _resume(self, run: RunInfo) -> None:
        def refused(sentence: str) -> None:
            text = f"{sentence}\n{self._alarm}".strip()
            self.display("warning", "The test was not resumed.", text, ("Try again", lambda: self._resume(run)))

        if actions.resume(self, self._session, run, refused):
            self.hide()

    def clear(self) -> None:
        self._last_message = self._ended = None
        self.hide()

    def _alert(self, level: str, title: str, text: str, *buttons: Action) -> None:
        if level == "error" and STILL_ON in text:  # other pages show the title alone
            title += " Current may still be flowing."
        if (message := (self._ended and self._ended.path, title, text)) != self._last_message:
            self._last_message = message
            self.display(level, title, text, *buttons)
            self.raised.emit(title)
