"""The file that records every unexpected error, for the user to send."""

import platform
import sys
import traceback
from datetime import UTC, datetime

from cellbench.storage.paths import error_log
from estimation.errors import CellbenchError

_MAX_BYTES = 2_000_000


def log_unexpected(error: BaseException, doing: str = "") -> str:
    """Log the error with its traceback, and return the sentences to show instead. Never raises."""
    what = f"An unexpected error occurred{f' while {doing}' if doing else ''} ({type(error).__name__}: {error})."
    try:
        path = error_log()
        if path.exists() and path.stat().st_size > _MAX_BYTES:
            path.replace(path.with_suffix(".old.log"))
        with path.open("a", encoding="utf-8", errors="backslashreplace") as file:
            versions = f"cellbench {program_version()}, Python {platform.python_version()}, {sys.platform}"
            file.write(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC, {versions}\n{what}\n")
            file.write("".join(traceback.format_exception(error)) + "\n")
    except (OSError, CellbenchError):
        return f"{what} It could not be logged; please send this message to the maintainers."
    return f"{what} The details are in {path}; please send that file to the maintainers."


def explain(error: BaseException, doing: str = "") -> str:
    """The sentences to show for any error: its own if it was expected, else those of `log_unexpected`."""
    return str(error) if isinstance(error, CellbenchError) else log_unexpected(error, doing)


def program_version() -> str:
    from importlib.metadata import PackageNotFoundError, version  # slow, and seldom needed

    try:
        return version("cellbench")
    except PackageNotFoundError:
        return "unknown"
