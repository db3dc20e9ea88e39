from pathlib import Path
from typing import Any

import click

from cellbench.cli.common import PATH, emit, progress_bar, subcommand, warn
from cellbench.cli.import_options import import_options


@subcommand("cellbench export run.h5 --out cell-17.bdf.csv", "cellbench export channel-3.txt --out cell-17.xlsx")
@click.argument("file", type=PATH)
@click.option("--out", required=True, type=PATH, metavar="FILE", help="Ends in .bdf.csv, .bdf.csv.gz or .xlsx.")
@import_options
def command(file: Path, out: Path, options: Any, as_json: bool) -> None:
    """Write a run or another tester's file as Battery Data Format CSV or as a workbook."""
    from cellbench.reporting.exports import export_file

    with progress_bar() as progress:
        recording = export_file(file, out, options, progress)
    warn(*recording.warnings)
    rows = len(recording.log)
    emit(as_json, {"file": out, "rows": rows, "warnings": recording.warnings}, [f"Wrote {rows:,} rows to {out}."])
