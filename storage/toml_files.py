"""TOML files, however they were saved."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from estimation.errors import InputError
from storage.files import write_whole
from storage.text import decode


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its name and permissions.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from error


def write_toml(path: Path, table: Mapping[str, Any], inputs: Iterable[Path] = ()) -> None:
    import tomlkit

    with write_whole(path, inputs) as scratch:
        scratch.write_text(tomlkit.dumps(table), encoding="utf-8")


def check_version(table: Mapping[str, Any], newest: int, what: str) -> None:
    """Refuse a `format_version` that this release does not know. A file without one is version 1."""
    version = table.get("format_version", 1)
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise InputError(f"{what} has format version {version}, which this cellbench cannot read. Update cellbench.")
