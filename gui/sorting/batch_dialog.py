"""Making a batch, or changing its lot, its cell type and the settings of its cycle."""

from dataclasses import replace
from pathlib import Path

from PySide6.QtWidgets import QDialog, QWidget

from cellbench.control.request import MAX_TEXT_LENGTH
from cellbench.procedures.catalogue import setting_fields
from cellbench.procedures.settings import Field
from cellbench.storage.batches import Batch, create_batch, load_batch, save_batch
from cellbench.storage.cell_types import list_cell_types, load_cell_type
from estimation.errors import InputError
from gui.bench.settings import NAME_WIDTH, Settings
from gui.widgets.fields import Choice, Form, TextField
from gui.widgets.layout import STRETCH, button, column, row
from gui.widgets.remembered import recall, remember
from gui.widgets.text import Label


class BatchDialog(QDialog):
    """Without a `path` it makes a batch. Once accepted, the batch is saved in `path`."""

    def __init__(self, parent: QWidget, path: Path | None = None) -> None:
        super().__init__(parent)
        self.path = path
        batch = load_batch(path) if path else Batch("", recall("sorting/cell_type", "zinc-silver-75ah"))
        self.setWindowTitle("Batch settings" if path else "New batch")
        self.setMinimumWidth(460)
        self.name, self.lot = TextField(batch.name), TextField(batch.lot, placeholder="optional")
        self.name.setEnabled(path is None)  # its runs carry the name
        self.name.edit.setPlaceholderText("such as Box 7")
        for field in (self.name, self.lot):
            field.edit.setMaxLength(MAX_TEXT_LENGTH)
        self.cell_type = Choice(
            dict.fromkeys([*list_cell_types(), *([batch.cell_type] if path else [])]), batch.cell_type
        )
        self._typed = dict(batch.settings)
        self.settings, self._problem = Settings(), Label("", "error", wrap=True)
        self.save_button = button("Save" if path else "Make batch", self._save, "primary")
        self.save_button.setDefault(True)
        self.setLayout(
            column(
                Form(("Name", self.name), ("Lot", self.lot), ("Cell type", self.cell_type), name_width=NAME_WIDTH),
                Label("Sorting cycle", "heading"),
                self.settings,
                self._problem,
                STRETCH,
                row(STRETCH, button("Cancel", self.reject), self.save_button),
                margin=16,
            )
        )
        self._check_settings()
        self.settings.typed.connect(self._setting_typed)
        self.cell_type.changed.connect(self._reset_settings)

    def _fields(self, typed: dict[str, str]) -> list[Field]:
        try:
            found = setting_fields("sorting", load_cell_type(self.cell_type.value()), typed)
        except InputError as error:
            self._problem.display(str(error))
            return []
        self._problem.display("")
        return found

    def _given(self) -> dict[str, str]:
        return {key: text for key, text in self._typed.items() if text}

    def _setting_typed(self, key: str, text: str) -> None:
        self._typed[key] = text
        self._check_settings()

    def _reset_settings(self) -> None:
        self._typed.clear()
        self._check_settings()

    def _check_settings(self) -> bool:
        found = self._fields(self._given())
        self.settings.show_fields(found, self._typed)
        return bool(found) and not any(each.problem for each in found)

    def _save(self) -> None:
        if not self._check_settings():
            return
        values = {"lot": self.lot.text(), "cell_type": self.cell_type.value(), "settings": self._given()}
        try:
            if self.path:
                save_batch(replace(load_batch(self.path), **values), self.path)
            else:
                self.path = create_batch(Batch(self.name.text(), **values))
        except InputError as error:
            self.name.set_problem(str(error))
            return
        remember("sorting/cell_type", self.cell_type.value())
        self.accept()
