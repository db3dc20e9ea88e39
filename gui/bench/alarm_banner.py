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
    """Each trouble is raised once, and stays until it is dismissed or a worse one comes. `raised` carries its title."""

    raised = Signal(str)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._told: object = None
        self._ended: RunInfo | None = None
        self._alarm, self._troubled = "", False

    def show_live(self, run: LiveRun) -> None:
        was_troubled, self._troubled = self._troubled, run.active and bool(run.alarm)
        if run.alarm and (run.active or not self._ended):
            self._raise("error", f"The test of {run.cell_id} is in trouble.", run.alarm)
        elif run.active and was_troubled and not self.isHidden():
            text = f"The trouble is over, and the test goes on. It was: {self.text.text()}"
            self._raise("warning", f"The test of {run.cell_id} has recovered.", text)
        elif not run.active and self._ended and self._ended.path == run.path:
            self.show_ended(self._ended, run)

    def show_ended(self, run: RunInfo, listed: LiveRun | None) -> None:
        """`listed` is the run's entry among the live ones, which it keeps while it needs the operator."""
        alarm = self._alarm = listed.alarm if listed else ""
        self._ended = run
        if run.status not in _TITLES and not alarm:
            return
        title = _TITLES.get(run.status, "The test of {} has ended, but needs you.").format(run.header.cell_id)
        cause = cause_of(run) if alarm else run.reason
        happened = cause if alarm in cause else f"{alarm}\n{cause}".strip()
        if run.status in ("interrupted", "failed"):
            remedy = f"The first {duration(run.duration_s)} are kept. Put the cause right, then resume or start again."
            level = "warning" if run.status == "interrupted" and not alarm else "error"
            self._raise(level, title, f"{happened}\n{remedy}", ("Resume the test", lambda: self._resume(run)))
        else:
            self._raise("error", title, f"{happened}\nCheck the cell and its wiring before you start again.")

    def show_refusal(self, sentence: str) -> None:
        self._told = None
        self._raise("warning", "The test did not start.", sentence)

    def show_unreadable(self, sentence: str) -> None:
        self._raise("warning", "The run cannot be shown. This does not stop a test.", sentence)

    def _resume(self, run: RunInfo) -> None:
        def refused(sentence: str) -> None:
            text = f"{sentence}\n{self._alarm}".strip()
            self.tell("warning", "The test was not resumed.", text, ("Try again", lambda: self._resume(run)))

        if actions.resume(self, self._session, run, refused):
            self.hide()

    def clear(self) -> None:
        self._told = self._ended = None
        self.hide()

    def _raise(self, level: str, title: str, text: str, *offers: Action) -> None:
        if level == "error" and STILL_ON in text:  # other pages show the title alone
            title += " Current may still be flowing."
        if (told := (self._ended and self._ended.path, title, text)) != self._told:
            self._told = told
            self.tell(level, title, text, *offers)
            self.raised.emit(title)
