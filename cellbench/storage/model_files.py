"""Learned models as versioned JSON."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cellbench.storage.conversion import from_table, to_table
from cellbench.storage.files import read_limited, write_atomic
from cellbench.storage.paths import resource
from cellbench.storage.text import decode
from cellbench.storage.toml_files import check_version
from estimation.errors import InputError

FORMAT = "cellbench model"
FORMAT_VERSION = 1
MAX_BYTES = 20_000_000
KINDS = {"sof": "state of function", "soc": "state of charge", "fade": "capacity fade"}


@dataclass(frozen=True)
class Validation:
    """How a model did on what it had not seen. Values and errors are fractions.

    `errors` are named figures, `left_out` says in words what was left out in turn, and `measured` and `predicted`
    hold up to a few thousand of the pairs.
    """

    left_out: str
    errors: Mapping[str, float]
    measured: list[float] = field(default_factory=list)
    predicted: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        if len(self.measured) != len(self.predicted):
            raise ValueError("measured and predicted differ in length")


@dataclass(frozen=True)
class ModelFile:
    """`model` is the `to_table()` of the kind's model. `sources` are the names of the files that it was trained on."""

    kind: str
    title: str
    model: Mapping[str, Any]
    cell_type: str | None = None
    chemistry: str | None = None
    simulated: bool = False
    sources: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    validation: Validation | None = None


def read_model(path: Path, kind: str | None = None) -> ModelFile:
    """Raises `InputError` for a file that is not a model, or not of `kind`."""
    table = _read_json(path)
    if not isinstance(table, dict) or table.get("format") != FORMAT:
        raise InputError(f"{path} is not a cellbench model. Give a file that `cellbench train` wrote.")
    check_version(table, FORMAT_VERSION, str(path))
    try:
        file = from_table(ModelFile, table)
        found = KINDS[file.kind]
    except (KeyError, ValueError) as error:
        raise damaged(path, error) from error
    if kind not in (None, file.kind):
        raise InputError(f"{path} is a model of {found}, not of {KINDS[str(kind)]}. Make one with `train {kind}`.")
    return file


def write_model(path: Path, file: ModelFile, inputs: Iterable[Path] = ()) -> None:
    """Write whole or not at all, a top-level key to a line, in ASCII so that no editor's code page can harm it."""
    table = {"format": FORMAT, "format_version": FORMAT_VERSION, **to_table(file)}
    lines = (f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in table.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    with write_atomic(path, inputs) as scratch:
        scratch.write_bytes(text.encode("ascii"))


def preset_path(name: str) -> Path:
    return resource(f"presets/{name}.json")


def damaged(path: Path, cause: Exception) -> InputError:
    what = f"{cause} is missing or unknown" if isinstance(cause, KeyError) else cause
    return InputError(f"The model in {path} is damaged ({what}). Restore the file, or train the model again.")


def _read_json(path: Path) -> object:
    data = read_limited(path, MAX_BYTES, "a model")
    try:
        return json.loads(decode(data), parse_float=_finite, parse_constant=_finite)
    except (InputError, RecursionError, ValueError) as error:
        raise InputError(
            f"{path} is not a cellbench model, or is incomplete ({error}). Give a file that `cellbench train` wrote."
        ) from error


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"{text[:30]} is not a number")
    return value
