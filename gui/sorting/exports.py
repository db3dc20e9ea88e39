"""The menu that writes a sorted batch out: its report, its labels, its table and its pictures."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QMenu, QPushButton

from cellbench.formatting import counted
from cellbench.sorting.outcome import Outcome
from cellbench.sorting.tables import write_csv
from gui.session import Session
from gui.sorting.classes import ClassesView
from gui.widgets import dialogs
from gui.widgets.tasks import run_task

_REPORT_KINDS = {".pdf": "PDF", ".html": "Web page"}


class ExportButton(QPushButton):
    def __init__(self, session: Session, plots: ClassesView) -> None:
        super().__init__("Print or save")
        self._session, self._plots = session, plots
        self._outcome: Outcome | None = None
        menu = QMenu(self)
        menu.addAction("Batch report…", self.save_report)
        menu.addAction("Labels…", self.save_labels)
        menu.addAction("Table as CSV…", self.save_table)
        menu.addAction("Plots as pictures…", self.save_pictures)
        self.setMenu(menu)

    def set_outcome(self, outcome: Outcome | None) -> None:
        self._outcome = outcome
        self.setEnabled(outcome is not None)

    def save_report(self) -> None:
        from cellbench.reporting.reports import write_batch_report

        self._save("report", _REPORT_KINDS, write_batch_report)

    def save_labels(self) -> None:
        from cellbench.reporting.reports import write_labels

        self._save("labels", _REPORT_KINDS, write_labels)

    def save_table(self) -> None:
        self._save("table", {".csv": "CSV"}, write_csv)

    def save_pictures(self) -> None:
        if self._outcome and (folder := dialogs.choose_folder(self, "A folder for the pictures")):
            with dialogs.showing_errors(self, "The pictures were not saved."):
                paths = self._plots.save_pictures(folder, self._outcome.name)
                self._session.notify(f"Saved {counted(len(paths), 'picture')} in {folder}.")

    def _save(self, what: str, kinds: dict[str, str], write: Callable[[Outcome, Path], object]) -> None:
        outcome = self._outcome
        if outcome and (path := dialogs.choose_save(self, f"Save the {what}", f"{outcome.name}-{what}", kinds)):
            run_task(self, f"Saving the {what}", lambda _: write(outcome, path), lambda _: self._saved(path))

    def _saved(self, path: Path) -> None:
        self._session.notify(f"Saved {path}.")
        if path.suffix.lower() in _REPORT_KINDS:
            dialogs.open_outside(path)  # to be printed
