"""A run's result as text, with its verdict."""

from dataclasses import replace

from PySide6.QtWidgets import QFrame, QWidget

from cellbench.analysis.result import Result
from cellbench.procedures.results import Description
from gui.live.status import status_word
from gui.widgets.layout import STRETCH, column, row, scrolled
from gui.widgets.text import Badge, Label, unbroken
from gui.widgets.theme import restyle

STATUS_LEVELS = {"tripped": "error", "failed": "error", "unreadable": "error", "interrupted": "warning"}
_VERDICTS = {"pass": ("✓ PASS", "good"), "fail": ("✕ FAIL", "error")}


def with_limits_note(status: str, result: Result, description: Description) -> Description:
    """Says that the type sets no limit, where nothing else explains the lack of a verdict."""
    if status != "completed" or not result.measured or result.verdict or result.checks or result.caveats:
        return description
    return replace(
        description, lines=(*description.lines, "No pass or fail: the cell type sets no limit for this test.")
    )


class ResultText(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.verdict, self.headline, self.lines = Badge(), Label("", "title", wrap=True), Label(wrap=True)
        self.subject = Label("", "muted", wrap=True)
        self.caveats, self._caveats_title = Label(wrap=True), Label("", "strong")
        self._caveats_box = QFrame()
        self._caveats_box.setLayout(column(self._caveats_title, self.caveats, gap=2, margin=8))
        restyle(self._caveats_box, "banner", "warning")
        self._caveats_box.hide()
        top = row((self.subject, 1), self.verdict)
        self.setLayout(column(top, self.headline, (scrolled(column(self._caveats_box, self.lines, STRETCH)), 1), gap=6))

    def show_result(self, subject: str, status: str, description: Description) -> None:
        word = status_word(status)
        text, level = _VERDICTS.get(description.verdict or "", (word.upper(), STATUS_LEVELS.get(status, "info")))
        caveats = description.caveats
        if description.withheld:
            text, level = "NOT JUDGED", "warning"
        self._caveats_title.setText("Caveat" if len(caveats) == 1 else "Caveats")
        self.caveats.setText(unbroken("\n\n".join(caveats)))
        self._caveats_box.setVisible(bool(caveats))
        self.verdict.display(text)
        self.verdict.set_level(level)
        self.subject.setText(subject)
        self.headline.display(unbroken(description.headline))
        self.lines.setText(unbroken("\n\n".join(description.lines)))
