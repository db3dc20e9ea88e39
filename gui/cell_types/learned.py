"""One of a type's learned models, and the way to train it."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QStackedWidget

from cellbench.procedures.procedure import Use
from cellbench.storage.cell_types import CellType, save_cell_type
from cellbench.storage.model_files import preset_path
from gui.cell_types.run_picker import RunPicker
from gui.models.train_dialog import NEEDS, TrainDialog
from gui.models.view import ModelView
from gui.session import Session
from gui.widgets import dialogs
from gui.widgets.layout import Card, EmptyHint, button, row
from gui.widgets.text import Label


class _Kind(NamedTuple):
    tab: str
    gives: str
    use: Use


KINDS = {
    "sof": _Kind("Learned SOF", "It estimates SOF from SOC, SOH and temperature by fuzzy rules.", "sof"),
    "soc": _Kind("ANFIS SOC", "It estimates SOC from voltage and current, with no circuit model.", "soc"),
    "fade": _Kind("Capacity fade", "It predicts a cell's capacity and its end of life.", "fade"),
}


class LearnedView(QStackedWidget):
    """The model is read only once this view is visible."""

    def __init__(self, session: Session, kind: str) -> None:
        super().__init__()
        self._session, self._kind = session, kind
        self._type: CellType | None = None
        self.view, self._origin = ModelView(), Label("", "muted", wrap=True)
        self._stop_button = button("Stop using it", self._stop_using, tip="The model's file is kept.")
        actions = [("Train from runs…", self.choose_runs)]
        if kind == "sof":
            actions.append(("See the published system", self._show_published))
        self._empty = EmptyHint("This type has no such model yet", f"{KINDS[kind].gives}\n{NEEDS[kind]}", *actions)
        self._shown = Card((self.view, 1), row((self._origin, 1), self._stop_button, button(*actions[0])))
        self.addWidget(self._empty)
        self.addWidget(self._shown)

    def show_type(self, cell_type: CellType | None) -> None:
        self._type = cell_type
        if self.isVisible():
            self._show_own()

    def showEvent(self, event: QShowEvent) -> None:
        self._show_own()

    def choose_runs(self) -> None:
        if cell_type := self._type:
            picker = RunPicker(self, cell_type.name, "Train", NEEDS[self._kind], KINDS[self._kind].use)
            picker.chosen.connect(lambda paths: self._train(paths, cell_type))
            picker.open()

    def _train(self, paths: list[Path], cell_type: CellType) -> None:
        dialog = TrainDialog(self._session, self._kind, paths, cell_type, self)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _show_own(self) -> None:
        if path := self._type.models.get(self._kind) if self._type else None:
            self._show(path, f"In use for this type, from {path.name}.", own=True)
        else:
            self.setCurrentWidget(self._empty)

    def _show_published(self) -> None:
        origin = "The system of Wang et al. (2019). It describes their 18650 cells, and is never this type's SOF."
        self._show(preset_path("wang-2019-sof"), origin, own=False)

    def _show(self, path: Path, origin: str, own: bool) -> None:
        self.view.show_path(path)
        self._origin.setText(origin)
        self._stop_button.setVisible(own)
        self.setCurrentWidget(self._shown)

    def _stop_using(self) -> None:
        if self._type is None or not dialogs.ask(self, "Stop using this model?", "Its file is kept.", "Stop using it"):
            return
        others = {kind: path for kind, path in self._type.models.items() if kind != self._kind}
        with dialogs.showing_errors(self, "The type was not saved."):
            save_cell_type(replace(self._type, models=others))
        self._session.cell_types_changed.emit()
