"""Where the measured data sets are. They belong to others and are not part of the project."""

import os
from pathlib import Path


class NoMeasuredData(Exception):
    """A benchmark or test that needs the data sets is skipped with this message."""


def measured_dir() -> Path:
    """`CELLBENCH_DATA`, or `shared/data` beside the checkout."""
    folder = Path(os.environ.get("CELLBENCH_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
    if not folder.is_dir():
        raise NoMeasuredData("The measured data sets are absent; set CELLBENCH_DATA to their folder.")
    return folder
