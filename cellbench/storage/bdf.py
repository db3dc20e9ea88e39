"""A log as the columns of the Battery Data Format (Battery Data Alliance, ontology 1.3.0), and as its CSV file."""

import gzip
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellbench.storage.files import write_atomic
from estimation.log import Log
from estimation.progress import Progress, no_progress

Columns = Mapping[str, NDArray[Any]]
_BLOCK_ROWS = 10_000


def bdf_columns(log: Log, *, ambient: bool = False) -> Columns:
    """The step count starts at 1 and rises by one with each step. `ambient` tells whose temperature the log has."""
    step_count = None
    if log.step is not None:
        begins = np.diff(log.step, prepend=log.step[:1]) != 0
        if log.cycle is not None:
            begins |= np.diff(log.cycle, prepend=log.cycle[:1]) != 0
        step_count = 1 + np.cumsum(begins)
    columns = {
        "Test Time / s": log.time_s,
        "Voltage / V": log.voltage_v,
        "Current / A": log.current_a,
        "Unix Time / s": log.unix_time_s,
        "Cycle Count / 1": log.cycle,
        "Step Count / 1": step_count,
        f"{'Ambient' if ambient else 'Surface'} Temperature / degC": log.temperature_c,
        "Net Capacity / Ah": log.counter_ah,
        # The format's validator, batterydf 0.1.0, knows only numbered sensors. Users' scripts read the label above.
        "Surface Temperature T1 / degC": None if ambient else log.temperature_c,
    }
    return {label: values for label, values in columns.items() if values is not None}


def row_blocks(columns: Columns, progress: Progress) -> Iterator[list[tuple[Any, ...]]]:
    count = len(next(iter(columns.values())))
    for start in range(0, count, _BLOCK_ROWS):
        progress(start / count, "Writing the samples")
        yield list(zip(*(values[start : start + _BLOCK_ROWS].tolist() for values in columns.values()), strict=True))


def write_bdf(path: Path, columns: Columns, inputs: Iterable[Path] = (), progress: Progress = no_progress) -> None:
    """Every number has the digits that read back as the same number. A name that ends in .gz is compressed."""
    line = ",".join(["%r"] * len(columns)) + "\n"
    with (
        write_atomic(path, inputs) as scratch,
        scratch.open("wb") as raw,
        gzip.GzipFile("", "wb", 4, raw, 0) if path.suffix.lower() == ".gz" else raw as file,
    ):
        file.write((",".join(columns) + "\n").encode())
        for block in row_blocks(columns, progress):
            file.write("".join([line % row for row in block]).replace("nan", "").encode())
