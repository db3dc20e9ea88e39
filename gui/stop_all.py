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
    """A modal dialog blocks every window but its own children. So while one is open, a copy of this button, in a
    frameless child window of that dialog, lies over this one."""

    def __init__(self, stop: Callable[[], None]) -> None:
        super().__init__("STOP ALL")
        self.overlay: QPushButton | None = None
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
        if self.overlay is not None and not (isValid(self.overlay) and self.overlay.parentWidget() is dialog):
            if isValid(self.overlay):
                self.overlay.hide()
                self.overlay.deleteLater()
            self.overlay = None
        if dialog is not None:
            self.overlay = self.overlay or self._overlay_for(dialog)
            self.overlay.move(self.mapToGlobal(QPoint()))
            self.overlay.show()

    def _overlay_for(self, dialog: QWidget) -> QPushButton:
        overlay = button(self.text(), self._stop, "stop")
        flags = Qt.WindowType
        overlay.setParent(dialog, flags.Tool | flags.FramelessWindowHint | flags.WindowDoesNotAcceptFocus)
        overlay.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
        overlay.setFixedSize(self.size())
        shortcut = QShortcut(QKeySequence(SHORTCUT), overlay, context=Qt.ShortcutContext.ApplicationShortcut)
        shortcut.activated.connect(overlay.click)
        return overlay
