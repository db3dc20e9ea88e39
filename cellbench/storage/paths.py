"""Where the user's data lives. `CELLBENCH_HOME` moves all of it."""

import os
from pathlib import Path

import platformdirs

from estimation.errors import InputError


def home() -> Path:
    chosen = os.environ.get("CELLBENCH_HOME")
    # Not Documents: that folder is often synced, and sync clients lock files that a run is writing.
    return _made(Path(chosen).expanduser().absolute() if chosen else Path.home() / "cellbench-data")


def runs_dir() -> Path:
    return _made(home() / "runs")


def cell_types_dir() -> Path:
    return _made(home() / "cell-types")


def procedures_dir() -> Path:
    return _made(home() / "procedures")


def models_dir() -> Path:
    return _made(home() / "models")


def batches_dir() -> Path:
    return _made(home() / "batches")


def state_dir() -> Path:
    """This PC's own locks, caches and window choices: never shared, and safe to delete while nothing runs."""
    if os.environ.get("CELLBENCH_HOME"):
        return _made(home() / "state")
    return _made(platformdirs.user_state_path("cellbench", appauthor=False))


def error_log() -> Path:
    return home() / "errors.log"


def _made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {folder} cannot be made ({error.strerror}). Set CELLBENCH_HOME to a folder you can write to."
        ) from error
    return folder
