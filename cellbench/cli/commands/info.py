from pathlib import Path
from typing import Any

import click

from cellbench.cli.common import PATH, emit, progress_bar, subcommand, warn
from cellbench.cli.import_options import import_options


@subcommand(
    "cellbench info run.h5",
    "cellbench info load.csv --time-column 1 --voltage-column 2 --current-column 3 --sign discharge-positive",
)
@click.argument("file", type=PATH)
@import_options
def command(file: Path, options: Any, as_json: bool) -> None:
    """Summarise a run or another tester's file."""
    from cellbench.reporting.file_summary import overview, overview_lines
    from cellbench.storage.importing.read import read_log

    with progress_bar() as progress:
        recording = read_log(file, options, progress)
    figures = overview(recording)
    warn(*recording.warnings)
    lines = [] if as_json else [f"{name:<13}{text}" for name, text in overview_lines(recording, figures)]
    emit(as_json, figures, lines)
