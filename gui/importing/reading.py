"""Background work on measured data that opens the mapping dialog when a file needs it."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from PySide6.QtWidgets import QWidget

from cellbench.storage.importing.options import AUTOMATIC, ImportOptions, MappingNeeded
from cellbench.storage.importing.recording import Recording
from estimation.progress import Progress
from gui.widgets.tasks import Task, run_task

T = TypeVar("T")


def run_with_mapping(
    parent: QWidget,
    title: str,
    work: Callable[[ImportOptions, Progress], T],
    on_done: Callable[[T], object],
    on_error: Callable[[str], object] | None = None,
    options: ImportOptions = AUTOMATIC,
) -> Task:
    """As `run_task`, for work that calls `read_log` with the options that it is given.

    If a file needs mapping the user is asked, and the work starts again with the answers, as a new task. If they
    cancel, `on_error` gets the question that is still open.
    """

    def attempt(progress: Progress) -> T | MappingNeeded:
        try:
            return work(options, progress)
        except MappingNeeded as question:
            if question.path is None:
                raise
            return question

    def finished(result: T | MappingNeeded) -> None:
        if not isinstance(result, MappingNeeded):
            on_done(result)
            return
        assert result.path is not None
        ask_mapping(
            parent,
            result.path,
            lambda answers: run_with_mapping(parent, title, work, on_done, on_error, answers),
            options,
            lambda: on_error(result.cause) if on_error else None,
        )

    return run_task(parent, title, attempt, finished, on_error)


def read_in_background(
    parent: QWidget,
    path: Path,
    on_done: Callable[[Recording], object],
    on_error: Callable[[str], object] | None = None,
    options: ImportOptions = AUTOMATIC,
) -> Task:
    """Read one file. The recording's `options` are those that it was read with in the end."""

    def read(options: ImportOptions, progress: Progress) -> Recording:
        from cellbench.storage.importing.read import read_log

        return read_log(path, options, progress)

    return run_with_mapping(parent, f"Reading {path.name}", read, on_done, on_error, options)


def ask_mapping(
    parent: QWidget,
    path: Path,
    on_answer: Callable[[ImportOptions], object],
    options: ImportOptions = AUTOMATIC,
    on_cancel: Callable[[], object] = lambda: None,
) -> None:
    """Open the dialog and return at once. Also for overriding what was inferred in a file that did read."""
    from gui.importing.dialog import MappingDialog

    dialog = MappingDialog(path, options, parent)
    dialog.accepted.connect(lambda: on_answer(dialog.options()))
    dialog.rejected.connect(on_cancel)
    dialog.finished.connect(dialog.deleteLater)
    dialog.open()
