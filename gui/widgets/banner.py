"""A message inside a page that stays until it is dismissed."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QFrame, QPushButton, QSizePolicy

from gui.widgets.layout import Action, button, clear_layout, column, row
from gui.widgets.text import Label
from gui.widgets.theme import restyle

_MARKS = {"info": "i", "good": "✓", "warning": "!", "error": "✕"}


class Banner(QFrame):
    """Hidden until `display` is called."""

    dismissed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.title, self.text = Label("", "strong", wrap=True), Label(wrap=True)
        self.buttons: dict[str, QPushButton] = {}
        self._mark = Label("", "title")
        self._mark.setFixedWidth(22)
        self._mark.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._actions = row()
        self.dismiss_button = button("Dismiss", self.dismiss, "quiet")
        labels = column(self.title, self.text, gap=2)
        self.setLayout(row(self._mark, (labels, 1), self._actions, self.dismiss_button, margin=8))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.hide()

    def display(self, level: str, title: str, text: str = "", *actions: Action, dismissible: bool = True) -> None:
        """Show a message in place of the last. `level` is "info", "good", "warning" or "error"."""
        restyle(self, "banner", level)
        self._mark.display(_MARKS[level], level)
        self.title.display(title)
        self.text.display(text)
        clear_layout(self._actions)
        self.buttons = {action[0]: button(*action) for action in actions}
        for widget in self.buttons.values():
            self._actions.addWidget(widget)
        self.dismiss_button.setVisible(dismissible)
        self.show()

    def dismiss(self) -> None:
        self.hide()
        self.dismissed.emit()
