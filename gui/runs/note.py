"""A run's note, saved as it is typed."""

from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtGui import QFocusEvent, QHideEvent
from PySide6.QtWidgets import QPlainTextEdit

from cellbench.storage.run_index import write_note
from estimation.errors import CellbenchError
from gui.session import Session


class NoteField(QPlainTextEdit):
    def __init__(self, session: Session) -> None:
        super().__init__(placeholderText="Add a note", tabChangesFocus=True)
        self._session = session
        self._run: Path | None = None
        self._saved = ""
        self.setAccessibleName("Note")
        self.setFixedHeight(2 * self.fontMetrics().height() + 18)
        self._delay = QTimer(self, singleShot=True, interval=1500)
        self._delay.timeout.connect(self.save)
        self.textChanged.connect(self._delay.start)

    def show_note(self, run: Path | None, text: str = "") -> None:
        """Without a run there is no field."""
        self.save()
        if run != self._run:
            self._run = run
            self.setPlainText(text)
            self._saved = self.toPlainText()
        self.setVisible(run is not None)

    def save(self) -> None:
        """On the window's thread: it is one small file, and must be on the disk before the window may close."""
        run, text = self._run, self.toPlainText()
        if run is None or text == self._saved:
            return
        self._saved = text
        try:
            write_note(run, text)
        except CellbenchError as error:
            self._session.error_raised.emit("The note was not saved.", f"{error}\nIt was: {text[:500]}")
        else:
            self._session.runs_changed.emit()

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self.save()
        super().focusOutEvent(event)

    def hideEvent(self, event: QHideEvent) -> None:
        self.save()
