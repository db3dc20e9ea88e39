"""The Stop all button, which no dialog can block."""

from collections.abc import Callable

from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QApplication, QPushButton, QWidget
from shiboken6 import isValid

from gui.widgets.layout import button
from gui.widgets.text import set_tip

SHORTCUT = "F12"


class StopAll(QPushButton):
    """A modal dialog blocks every window but its own children. So while one is open, a twin of this button, in a
    frameless child window of that dialog, lies over this one."""

    def __init__(self, stop: Callable[[], None]) -> None:
        super().__init__("STOP ALL")
        self.twin: QPushButton | None = None
        self._stop = stop
        self.setProperty("role", "stop")
        self.setMinimumSize(116, 34)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        set_tip(self, f"Stop every test, and switch every load and source off ({SHORTCUT})")
        self.clicked.connect(lambda: stop())
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._follow_dialogs)
        self._timer.start()

    def _follow_dialogs(self) -> None:
        dialog = QApplication.activeModalWidget() if self.isVisible() else None
        if self.twin is not None and not (isValid(self.twin) and self.twin.parentWidget() is dialog):
            if isValid(self.twin):
                self.twin.hide()
                self.twin.deleteLater()
            self.twin = None
        if dialog is not None:
            self.twin = self.twin or self._twin_for(dialog)
            self.twin.move(self.mapToGlobal(QPoint()))
            self.twin.show()

    def _twin_for(self, dialog: QWidget) -> QPushButton:
        twin = button(self.text(), self._stop, "stop")
        flags = Qt.WindowType
        twin.setParent(dialog, flags.Tool | flags.FramelessWindowHint | flags.WindowDoesNotAcceptFocus)
        twin.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
        twin.setFixedSize(self.size())
        shortcut = QShortcut(QKeySequence(SHORTCUT), twin, context=Qt.ShortcutContext.ApplicationShortcut)
        shortcut.activated.connect(twin.click)
        return twin
