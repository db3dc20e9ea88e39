"""A run's result as text, with its verdict."""

from PySide6.QtWidgets import QWidget

from cellbench.procedures.results import Description
from gui.widgets.layout import STRETCH, column, row, scrolled
from gui.widgets.text import Badge, Label, unbroken

STATUS_LEVELS = {"tripped": "error", "failed": "error", "unreadable": "error", "interrupted": "warning"}
_VERDICTS = {"pass": ("✓ PASS", "good"), "fail": ("✕ FAIL", "error")}


class ResultText(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.verdict, self.headline, self.lines = Badge(), Label("", "title", wrap=True), Label(wrap=True)
        self.subject = Label("", "muted", wrap=True)
        top = row((self.subject, 1), self.verdict)
        self.setLayout(column(top, self.headline, (scrolled(column(self.lines, STRETCH)), 1), gap=6))

    def show_result(self, subject: str, status: str, description: Description) -> None:
        word = "not completed" if status == "failed" else status  # it was the test that failed, not the cell
        text, level = _VERDICTS.get(description.verdict or "", (word.upper(), STATUS_LEVELS.get(status, "info")))
        lines = list(description.lines)
        if status == "completed" and description.verdict is None:
            lines.append("No pass or fail: the cell type sets no limit for this test.")
        self.verdict.display(text)
        self.verdict.set_level(level)
        self.subject.setText(subject)
        self.headline.display(unbroken(description.headline))
        self.lines.setText(unbroken("\n\n".join(lines)))
