"""Choices that the next window starts with. They are a convenience: a lost or damaged file means the defaults."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from cellbench.storage import paths
from estimation.errors import CellbenchError

T = TypeVar("T")


def recall(key: str, default: T) -> T:
    """What was last remembered under `key`, if it is of the same type as `default`."""
    value = _read().get(key)
    return value if isinstance(value, type(default)) else default


def remember(key: str, value: object) -> None:
    """Keep a value that JSON can hold. Keys start with their page, as in "bench/operator"."""
    choices = _read()
    if choices.get(key) != value:
        # Written in place: waiting for the disk, as `write_atomic` does, would stall the window beside eight journals.
        with suppress(OSError, CellbenchError):
            _file().write_text(json.dumps({**choices, key: value}, indent=1), encoding="utf-8")


def _file() -> Path:
    return paths.state_dir() / "window.json"


def _read() -> dict[str, Any]:
    try:
        choices = json.loads(_file().read_text(encoding="utf-8"))
    except (OSError, ValueError, CellbenchError):
        return {}
    return choices if isinstance(choices, dict) else {}
