"""The settings of the chosen test, each with its unit, and marked where it is wrong."""

from collections.abc import Mapping, Sequence

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import QCheckBox, QWidget

from cellbench.procedures.settings import SWITCH, Field, shown
from gui.widgets.fields import Form
from gui.widgets.setting_field import SettingField
from gui.widgets.text import set_tip

NAME_WIDTH = 128


class Settings(QWidget):
    """`typed` carries a key and its new text. Fields that were never typed in follow their defaults."""

    typed = Signal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, SettingField | QCheckBox] = {}
        self._shape: list[tuple[str, str, str]] = []
        self._form = Form(name_width=NAME_WIDTH)
        self.setLayout(self._form)

    def show_fields(self, fields: Sequence[Field], given: Mapping[str, str]) -> None:
        shape = [(field.key, field.label, field.unit) for field in fields]
        if shape != self._shape:
            self._shape = shape
            self._form.clear()
            self.fields = {field.key: self._add(field) for field in fields}
        with QSignalBlocker(self):
            for field in fields:
                self._fill(self.fields[field.key], field, given.get(field.key))

    def _add(self, field: Field) -> SettingField | QCheckBox:
        if field.unit == SWITCH:
            box = QCheckBox(field.label)
            box.toggled.connect(lambda on: self.typed.emit(field.key, "on" if on else "off"))
            self._form.addRow(box)
            return box
        entry = SettingField(field.unit)
        entry.changed.connect(lambda: self.typed.emit(field.key, entry.typed()))
        self._form.add(field.label, entry)
        return entry

    def _fill(self, widget: SettingField | QCheckBox, field: Field, given: str | None) -> None:
        set_tip(widget, f"{field.help}\nAllowed: {field.allowed}.".strip())
        if isinstance(widget, QCheckBox):
            widget.setChecked(bool(field.value))
            return
        default = widget.bare(shown(field.default, field.unit))
        widget.edit.setPlaceholderText(default)
        if widget.typed() != given:
            widget.set_text(given if given and field.problem else widget.bare(shown(field.value, field.unit)))
        widget.set_problem(field.problem)
