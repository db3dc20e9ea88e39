"""The buttons that act on the selected runs."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtWidgets import QMenu, QPushButton, QWidget

from estimation.progress import Progress
from gui.live import actions
from gui.runs.shelf import Shelf
from gui.session import Session
from gui.widgets import dialogs
from gui.widgets.layout import button, row
from gui.widgets.tasks import run_task
from gui.widgets.text import set_tip
from storage.importing.options import AUTOMATIC, ImportOptions
from storage.run_index import RunEntry

_EXPORTS = {".bdf.csv": "Battery Data Format", ".xlsx": "Workbook"}
_MODELS = {"soc": "State of charge (ANFIS)…", "sof": "State of function (fuzzy)…", "fade": "Capacity fade (ANFIS)…"}


class Tools(QWidget):
    def __init__(self, session: Session, shelf: Shelf, replay: Callable[[RunEntry], None]) -> None:
        super().__init__()
        self._session, self._shelf = session, shelf
        self._runs: Sequence[RunEntry] = ()
        self.buttons = {
            "replay": button("Replay", lambda: replay(self._runs[0]), tip="Send it through the live readouts"),
            "report": button("Report…", self._report, tip="A sheet for each selected run"),
            "export": button("Export…", self._export, tip="Its samples as CSV or as a workbook"),
            "fit": button("Fit…", self._fit, tip="Fit a cell type's model to the selected runs"),
            "train": QPushButton("Train"),
            "file": button("Show the file", lambda: dialogs.open_outside(self._runs[0].path.parent)),
        }
        menu = QMenu(self)
        for kind, title in _MODELS.items():
            menu.addAction(title, partial(self.train, kind))
        self.buttons["train"].setMenu(menu)
        set_tip(self.buttons["train"], "Learn a model from the selected runs")
        self.setLayout(row(*self.buttons.values(), gap=4))

    def set_runs(self, runs: Sequence[RunEntry]) -> None:
        self._runs = runs
        readable = bool(runs) and all(run.status != "unreadable" for run in runs)
        for name, made in self.buttons.items():
            enough = len(runs) == 1 or name in ("report", "fit", "train")
            made.setEnabled(enough and (readable or (name == "file" and bool(runs))))

    def train(self, kind: str) -> None:
        from gui.models.train import TrainDialog

        cell_type = next((run.cell_type for run in self._runs if run.cell_type), None)
        dialog = TrainDialog(self._session, kind, [run.path for run in self._runs], cell_type, self)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _options(self) -> ImportOptions:
        given = (self._shelf.options.get(run.path, AUTOMATIC) for run in self._runs)
        return next((options for options in given if options != AUTOMATIC), AUTOMATIC)

    def _fit(self) -> None:
        self._session.fit_runs(run.path for run in self._runs)

    def _report(self) -> None:
        actions.save_report(self, self._session, [run.path for run in self._runs], self._options())

    def _export(self) -> None:
        path, options = self._runs[0].path, self._options()
        if (out := dialogs.choose_save(self, "Export", path.name.split(".")[0], _EXPORTS)) is None:
            return

        def work(progress: Progress) -> None:
            from bench.exporting import export_file

            export_file(path, out, options, progress)

        run_task(self, "Exporting", work, lambda _: self._session.say(f"Saved {out}"))
