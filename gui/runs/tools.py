"""The buttons that act on the selected runs."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from cellbench.storage.cell_types import CellType, list_cell_types, load_cell_type
from cellbench.storage.importing.options import AUTOMATIC, ImportOptions
from cellbench.storage.run_index import RunEntry
from gui.live import actions
from gui.runs.log_cache import LogCache
from gui.session import Session
from gui.widgets import dialogs
from gui.widgets.layout import button, menu_button, row
from gui.widgets.tasks import run_task

_MODELS = {"soc": "State of charge (ANFIS)…", "sof": "State of function (fuzzy)…", "fade": "Capacity fade (ANFIS)…"}


class Tools(QWidget):
    def __init__(self, session: Session, log_cache: LogCache, replay: Callable[[RunEntry], None]) -> None:
        super().__init__()
        self._session, self._log_cache = session, log_cache
        self._runs: Sequence[RunEntry] = ()
        models = [(title, partial(self.train, kind)) for kind, title in _MODELS.items()]
        self.buttons = {
            "replay": button("Replay", lambda: replay(self._runs[0]), tip="Play the run on the live readouts"),
            "report": button("Report…", self._report, tip="A report for each selected run"),
            "export": button("Export…", self._export, tip="Its samples as CSV or as a workbook"),
            "fit": button("Fit…", lambda: session.fit_runs(self._paths()), tip="Fit a cell type's model to these runs"),
            "train": menu_button("Train", *models, tip="Train a model on the selected runs"),
            "file": button("Show the file", lambda: dialogs.open_outside(self._runs[0].path.parent)),
        }
        self.setLayout(row(*self.buttons.values(), gap=4))

    def set_runs(self, runs: Sequence[RunEntry]) -> None:
        self._runs = runs
        readable = bool(runs) and all(run.status != "unreadable" for run in runs)
        for name, widget in self.buttons.items():
            enough = len(runs) == 1 or name in ("report", "fit", "train")
            widget.setEnabled(enough and (readable or (name == "file" and bool(runs))))

    def train(self, kind: str) -> None:
        """For the type of the selected runs; the user is asked where they do not name exactly one."""
        named, paths = {run.cell_type for run in self._runs} - {""}, self._paths()

        def choose(types: list[str]) -> None:
            name = min(named) if len(named) == 1 and named <= set(types) else None
            if name := name or dialogs.choose_item(self, "Which cell type is the model for?", types):
                run_task(self, "Training", lambda _: load_cell_type(name), partial(self._open_training, kind, paths))

        run_task(self, "Training", lambda _: list_cell_types(), choose)

    def _open_training(self, kind: str, paths: list[Path], cell_type: CellType) -> None:
        from gui.models.train_dialog import TrainDialog

        dialog = TrainDialog(self._session, kind, paths, cell_type, self)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _options(self) -> ImportOptions:
        given = (self._log_cache.options.get(run.path, AUTOMATIC) for run in self._runs)
        return next((options for options in given if options != AUTOMATIC), AUTOMATIC)

    def _paths(self) -> list[Path]:
        return [run.path for run in self._runs]

    def _report(self) -> None:
        actions.save_report(self, self._session, self._paths(), self._options())

    def _export(self) -> None:
        from cellbench.reporting.exports import EXPORT_KINDS, export_file

        path, options = self._runs[0].path, self._options()
        if (out := dialogs.choose_save(self, "Export", Path(path.name.removesuffix(".gz")).stem, EXPORT_KINDS)) is None:
            return
        work = partial(export_file, path, out, options)
        run_task(self, "Exporting", work, lambda _: self._session.notify(f"Saved {out}"))
