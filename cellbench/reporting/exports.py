"""Any readable file as Battery Data Format CSV or as a workbook."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from cellbench.analysis.tables import cycle_table, step_summaries, step_table
from cellbench.formatting import label_and_unit
from cellbench.procedures.results import describe_run
from cellbench.reporting.file_summary import overview, result_so_far
from cellbench.storage.bdf import bdf_columns, row_blocks, write_bdf
from cellbench.storage.files import check_output, write_atomic
from cellbench.storage.importing.options import AUTOMATIC, ImportOptions
from cellbench.storage.importing.read import read_log
from cellbench.storage.importing.recording import Recording
from cellbench.storage.run_index import read_note
from cellbench.storage.xlsx_writer import Worksheet, write_workbook
from estimation.errors import InputError
from estimation.log import Log
from estimation.progress import Progress, no_progress, share

EXPORT_KINDS = {".bdf.csv": "Battery Data Format", ".xlsx": "Workbook"}


def export_file(
    path: Path, out: Path, options: ImportOptions = AUTOMATIC, progress: Progress = no_progress
) -> Recording:
    """Write `out` in the format that its name says, and return what was read.

    A run's CSV gets its header and result in a JSON file beside it, since the format keeps them apart.
    """
    if not out.name.lower().endswith((".csv", ".csv.gz", ".xlsx")):
        raise InputError(f"{out.name} does not say which format to write. End it in .bdf.csv, .bdf.csv.gz or .xlsx.")
    check_output(out, [path])
    recording = read_log(path, options, share(progress, 0.0, 0.3))
    progress = share(progress, 0.3, 1.0)
    if not len(recording.log):
        raise InputError(f"{recording.path.name} has no samples, so there is nothing to export.")
    inputs, run = [recording.path], recording.run
    columns = dict(bdf_columns(_completed(recording), ambient=recording.ambient))
    if out.suffix.lower() == ".xlsx":
        write_workbook(out, _worksheets(recording, columns, progress), inputs)
    elif run is None:
        write_bdf(out, columns, inputs, progress)
    else:
        described = {"format_version": 1, **asdict(run.header), "status": run.status, "result": result_so_far(run)}
        del described["setup"]
        with write_atomic(out.with_name(out.name + ".json"), inputs) as scratch:
            scratch.write_text(json.dumps(described, indent=1), encoding="utf-8")
            write_bdf(out, columns, inputs, progress)
    return recording


def _completed(recording: Recording) -> Log:
    """A run knows its Unix time and its net charge without storing them."""
    log, run = recording.log, recording.run
    if run is None:
        return log
    unix_time_s = np.round(run.header.started.timestamp() + log.time_s, 3)
    return replace(log, unix_time_s=unix_time_s, counter_ah=log.net_charge_ah() + 0.0)


def _worksheets(recording: Recording, columns: dict[str, Any], progress: Progress) -> Iterator[Worksheet]:
    run = recording.run
    summaries = step_summaries(recording.log, run.steps if run else ())
    yield Worksheet("Summary", ["Item", "Value", "Unit"], _summary_rows(recording))
    yield _table("Steps", step_table(summaries))
    yield _table("Cycles", cycle_table(summaries))
    if run is not None:
        from cellbench.analysis.live_estimates import COLUMNS

        yield _table("Events", [asdict(event) for event in run.events])
        known = {name: values for name, values in run.estimates.items() if not np.isnan(values).all()}
        columns = columns | {COLUMNS.get(name, name): values for name, values in known.items()}
    yield Worksheet("Data", list(columns), itertools.chain.from_iterable(row_blocks(columns, progress)))


def _table(name: str, rows: Sequence[Mapping[str, Any]]) -> Worksheet:
    labels = [" / ".join(filter(None, label_and_unit(key))) for key in rows[0]] if rows else ["None"]
    return Worksheet(name, labels, [list(row.values()) for row in rows])


def _summary_rows(recording: Recording) -> Iterator[tuple[str, object, str]]:
    described = describe_run(run) if (run := recording.run) else None
    yield from (("Caveat", text, "") for text in (described.caveats if described else ()))
    yield from _items("", overview(recording) | {"file": recording.path.name})
    if run and described:
        yield from _items("Instrument", run.header.instruments)
        yield from _items("Setting", run.header.settings)
        yield from _items("Result", result_so_far(run))
        yield from (("In words", line, "") for line in described.lines)
        if note := read_note(run.path):
            yield "Note", note, ""
    yield from (("Warning", warning, "") for warning in recording.warnings)


def _items(group: str, table: Mapping[str, Any]) -> Iterator[tuple[str, object, str]]:
    for key, value in table.items():
        if isinstance(value, str | int | float) and value != "":
            label, unit = ("Share of rating", "") if (group, key) == ("Result", "soh") else label_and_unit(key)
            yield f"{group}: {label}" if group else label, value, "" if isinstance(value, str) else unit
