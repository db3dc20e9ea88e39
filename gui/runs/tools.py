"""The buttons that act on the selected runs."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from cellbench.formatting import counted
from cellbench.storage.cell_types import CellType, list_cell_types, load_cell_type
from cellbench.storage.importing.options import AUTOMATIC, ImportOptions
from cellbench.storage.run_index import RunEntry
from gui.live import actions
from gui.runs.log_cache import LogCache
from gui.session import Session
from gui.widgets import dialogs
from gui.widgets.layout import button, menu_button, row
from gui.widgets.tasks import run_task
from gui.widgets.text import first_lines

_MODELS = {"soc": "State of charge (ANFIS)…", "sof": "State of function (fuzzy)…", "fade": "Capacity fade (ANFIS)…"}
_EXPORTS = {
    "One workbook, with a row of results for each run": "",
    "A CSV file of samples for each run": ".bdf.csv",
    "A workbook of samples for each run": ".xlsx",
}


class Tools(QWidget):
    """`forget_asked` comes to take the selected files that were opened from elsewhere off the list."""

    forget_asked = Signal()

    def __init__(self, session: Session, log_cache: LogCache, replay: Callable[[RunEntry], None]) -> None:
        super().__init__()
        self._session, self._log_cache = session, log_cache
        self._runs: Sequence[RunEntry] = []
        models = [(title, partial(self.train, kind)) for kind, title in _MODELS.items()]
        show = ("Show the file", self._show_file)
        self.buttons = {
            "replay": button("Replay", lambda: replay(self._runs[0]), tip="Play the run on the live readouts"),
            "report": button("Report…", self._report, tip="One file with a report for each selected run"),
            "export": button("Export…", self._export, tip="Samples as CSV or workbooks, or a table of results"),
            "fit": button("Fit…", lambda: session.fit_runs(self._paths()), tip="Fit a cell type's model to these runs"),
            "train": menu_button("Train", *models, tip="Train a model on the selected runs"),
            "file": menu_button("File", show, ("Remove from the list", self.forget_asked.emit)),
        }
        self.setLayout(row(*self.buttons.values(), gap=4))

    def set_runs(self, runs: Sequence[RunEntry], any_opened: bool) -> None:
        self._runs = runs
        readable = sum(run.status != "unreadable" for run in runs)
        enabled = {"replay": readable == len(runs) == 1, "file": bool(runs)}
        enabled |= dict.fromkeys(("export", "report"), readable > 0)
        for name, widget in self.buttons.items():
            widget.setEnabled(enabled.get(name, 0 < readable == len(runs)))
        self.buttons["file"].menu().actions()[1].setEnabled(any_opened)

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

    def _show_file(self) -> None:
        dialogs.open_outside(self._runs[0].path.parent)

    def _options(self) -> dict[Path, ImportOptions]:
        return {run.path: self._log_cache.options.get(run.path, AUTOMATIC) for run in self._runs}

    def _paths(self) -> list[Path]:
        return [run.path for run in self._runs]

    def _report(self) -> None:
        unreadable = [run.reason for run in self._runs if run.status == "unreadable"]
        paths, options = [run.path for run in self._runs if run.status != "unreadable"], self._options()
        title = f"{counted(len(unreadable), 'file')} cannot be read."
        if not unreadable or dialogs.ask(self, title, first_lines(unreadable), "Report the others"):
            actions.save_report(self, self._session, paths, options)

    def _export(self) -> None:
        from cellbench.reporting.bulk_export import export_files, export_results
        from cellbench.reporting.exports import EXPORT_KINDS, export_file

        files = self._options()
        if len(files) == 1:
            ((path, options),) = files.items()
            if out := dialogs.choose_save(self, "Export", Path(path.name.removesuffix(".gz")).stem, EXPORT_KINDS):
                work = partial(export_file, path, out, options)
                run_task(self, "Exporting", work, lambda _: self._session.notify(f"Saved {out}"))
            return
        choice = dialogs.choose_item(self, f"Export {len(files):,} runs as", list(_EXPORTS))
        if choice and (suffix := _EXPORTS[choice]):
            if folder := dialogs.choose_folder(self, "Choose the folder for the files"):
                run_task(
                    self, "Exporting", partial(export_files, files, folder, suffix), partial(self._exported, folder)
                )
        elif choice and (out := dialogs.choose_save(self, "Export the results", "results", {".xlsx": "Workbook"})):
            work_all = partial(export_results, self._runs, out)
            run_task(self, "Exporting", work_all, lambda _: self._session.notify(f"Saved {out}"))

    def _exported(self, folder: Path, outcome: tuple[list[Path], list[str]]) -> None:
        written, problems = outcome
        saved = f"Saved {counted(len(written), 'file')} in {folder}"
        if problems:
            dialogs.inform(self, f"{saved}, and could not export {len(problems):,}.", first_lines(problems))
        else:
            self._session.notify(saved)
