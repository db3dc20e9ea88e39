"""Small runs, written through the real writer."""

import numpy as np

from cellbench.storage.run_records import RunHeader
from cellbench.storage.run_writer import RunWriter
from estimation.log import Sample


def header(cell_id="A1", **more):
    values = {"cell_type": {"name": "test-cell"}, "procedure": "discharge", "settings": {"current_a": 2.0}}
    return RunHeader(cell_id, **values | more)


def voltage_at(row):
    return 4.0 - 1e-5 * np.asarray(row)


def append_rows(writer, count):
    """Row k is at k seconds, with a voltage that says which row it is."""
    for row in range(writer.rows, writer.rows + count):
        writer.append(Sample(4.0 - 1e-5 * row, -2.0, time_s=float(row), temperature_c=25.0), {"soc": 0.5})


def finished_run(path, rows=10, result=None, **more):
    writer = RunWriter.create(path, header(**more))
    writer.begin_step(0, "current", "discharge", "discharge at 2 A", 1, -2.0)
    append_rows(writer, rows)
    writer.end_step("voltage")
    assert writer.finish("completed", "", result or {"headline": "done", "verdict": "pass", "capacity_ah": 1.5})
    return path
