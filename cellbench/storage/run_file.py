"""The layout of a run's HDF5 file, as docs/run-file.md describes it."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cellbench.storage.conversion import from_table
from cellbench.storage.files import unreadable
from cellbench.storage.journal import BLOCK_ROWS
from cellbench.storage.run_records import (
    EXTRA,
    FORMAT,
    FORMAT_VERSION,
    MEASURED,
    Event,
    RunHeader,
    RunInfo,
    StepRecord,
    is_measured,
)
from estimation.errors import InputError
from estimation.log import Floats

_TEXT = h5py.string_dtype()
_STEP = np.dtype([
    ("index", "<i4"), ("kind", _TEXT), ("role", _TEXT), ("label", _TEXT), ("cycle", "<i4"),
    ("setpoint_a", "<f8"), ("start_s", "<f8"), ("end_s", "<f8"), ("ending", _TEXT),
    ("end_v", "<f8"), ("end_a", "<f8"), ("late_s", "<f8"),
])  # fmt: skip
_EVENT = np.dtype([
    ("time_s", "<f8"), ("kind", _TEXT), ("message", _TEXT), ("step", "<i4"), ("low_ah", "<f8"), ("high_ah", "<f8"),
])  # fmt: skip
_TABLES = ("cell_type", "settings", "plan", "instruments", "setup")
_UNITS = {"s": "s", "v": "V", "a": "A", "c": "degC", "w": "W", "ah": "Ah", "wh": "Wh", "ohm": "ohm"}


@contextmanager
def create(path: Path) -> Iterator[h5py.File]:
    """A new file for `write_samples` and then `write_info`."""
    # Without a chunk cache memory use stays constant, and a full disk fails at the write and not at the close.
    with h5py.File(path, "w", locking=False, rdcc_nbytes=0) as file:
        _bound_metadata_cache(file)
        for group in ("data", "estimates"):
            file.create_group(group, track_order=True)
        for name in MEASURED:
            _add_column(file, name, 0)
        yield file


def write_samples(file: h5py.File, blocks: Iterable[dict[str, Floats]]) -> None:
    """Append blocks of columns. An estimate that a block lacks is NaN there."""
    datasets = {name: file["data"][name] for name in MEASURED}
    rows = 0
    for block in _whole_chunks(blocks):
        end = rows + len(block["time_s"])
        datasets |= {name: _add_column(file, name, rows) for name in block if name not in datasets}
        for name, dataset in datasets.items():
            dataset.resize((end,))
            if name in block:
                dataset[rows:end] = block[name]
        rows = end


def write_info(file: h5py.File, info: RunInfo) -> None:
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, status=info.status, reason=_text(info.reason))
    file.attrs.update(rows=info.rows, duration_s=info.duration_s, cell_type_name=_text(info.header.cell_type_name))
    for key, value in vars(info.header).items():
        if key in _TABLES:
            file[key] = json.dumps(value)
        else:
            file.attrs[key] = _text(value) if isinstance(value, str) else value
    file["result"] = json.dumps(info.result)
    file["steps"] = np.array([_row(step) for step in info.steps], _STEP)
    file["events"] = np.array([_row(event) for event in info.events], _EVENT)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """A run file for reading. Whatever is wrong with it, now or while it is read, is an `InputError`."""
    try:
        path.open("rb").close()
    except OSError as error:
        raise unreadable(path, error) from error
    try:
        with h5py.File(path, "r", locking=False) as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"{path} is an HDF5 file, but not a cellbench run. Export it as CSV to import it.")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path} was written by a newer cellbench. Update cellbench to open it.")
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is not a run file, or is damaged or incomplete. Copy it again.") from error


def read_info(file: h5py.File, path: Path, *, brief: bool = False) -> RunInfo:
    """With `brief`, the steps and events are left out."""
    attrs = {key: value.item() if isinstance(value, np.generic) else value for key, value in file.attrs.items()}
    header = from_table(RunHeader, attrs | {key: json.loads(file[key][()]) for key in _TABLES})
    steps = () if brief else tuple(from_table(StepRecord, row) for row in _rows(file["steps"]))
    events = () if brief else tuple(from_table(Event, row) for row in _rows(file["events"]))
    result = json.loads(file["result"][()])
    return RunInfo(
        path, header, attrs["status"], attrs["reason"], steps, events, result, attrs["rows"], attrs["duration_s"]
    )


def read_columns(file: h5py.File, rows: slice, *, estimates: bool) -> dict[str, Any]:
    columns = {name if name in MEASURED else EXTRA + name: dataset[rows] for name, dataset in file["data"].items()}
    return columns | {name: dataset[rows] for name, dataset in (file["estimates"] if estimates else {}).items()}


def read_blocks(file: h5py.File, *, estimates: bool) -> Iterator[dict[str, Any]]:
    for start in range(0, len(file["data/time_s"]), BLOCK_ROWS):
        yield read_columns(file, slice(start, start + BLOCK_ROWS), estimates=estimates)


def _bound_metadata_cache(file: h5py.File) -> None:
    """HDF5 would keep the index of every chunk written, so that memory grew with the run."""
    config = file.id.get_mdc_config()
    config.set_initial_size = True
    config.initial_size = config.min_size = config.max_size = 96 * 1024
    file.id.set_mdc_config(config)


def _add_column(file: h5py.File, name: str, rows: int) -> h5py.Dataset:
    counts = name in ("step", "cycle")
    dataset = file["data" if is_measured(name) else "estimates"].create_dataset(
        name.removeprefix(EXTRA),
        shape=(rows,),
        maxshape=(None,),
        dtype="<i4" if counts else "<f8",
        fillvalue=0 if counts else math.nan,
        chunks=(BLOCK_ROWS,),
        compression="gzip",
        compression_opts=1,
        shuffle=True,
        fletcher32=True,
    )
    dataset.attrs["unit"] = _UNITS.get(name.rpartition("_")[2], "1")
    return dataset


def _whole_chunks(blocks: Iterable[dict[str, Floats]]) -> Iterator[dict[str, Floats]]:
    """Regroup blocks so that each compressed chunk is written once."""
    rest: dict[str, Floats] = {}
    for block in blocks:
        old, new = len(rest.get("time_s", ())), len(block["time_s"])
        joined = {
            name: np.concatenate([rest.get(name, np.full(old, np.nan)), block.get(name, np.full(new, np.nan))])
            for name in rest | block
        }
        whole = (old + new) // BLOCK_ROWS * BLOCK_ROWS
        if whole:
            yield {name: values[:whole] for name, values in joined.items()}
        rest = {name: values[whole:] for name, values in joined.items()}
    if rest:
        yield rest


def _text(text: str) -> str:
    """HDF5 strings hold neither a NUL nor half a surrogate pair."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()


def _row(record: StepRecord | Event) -> tuple[Any, ...]:
    values = (getattr(record, field.name) for field in fields(record))
    return tuple(_text(value) if isinstance(value, str) else math.nan if value is None else value for value in values)


def _rows(dataset: h5py.Dataset) -> Iterator[dict[str, Any]]:
    names = dataset.dtype.names
    for row in dataset[()].tolist():
        values = (value.decode() if isinstance(value, bytes) else value for value in row)
        yield {name: None if value != value else value for name, value in zip(names, values, strict=True)}
