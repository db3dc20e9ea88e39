from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from cellbench.cli.common import PATH, emit, progress_bar, subcommand, warn
from cellbench.cli.import_options import import_options


@subcommand("cellbench fade checks.csv --model fade.json --out forecast.csv --band")
@click.argument("table", type=PATH)
@click.option("--model", required=True, type=PATH, help="A model from `train fade`.")
@click.option("--cell", metavar="TYPE", help="Refuse a model that was trained for another cell type than this.")
@click.option("--out", required=True, type=PATH, metavar="X.csv", help="The table to write.")
@click.option("--band", is_flag=True, help="Add a column with the half-width of each prediction's 90 % band.")
@import_options
def command(table: Path, model: Path, cell: str | None, out: Path, band: bool, options: Any, as_json: bool) -> None:
    """Predict the empty capacities in a table of capacity checks.

    The table has Cell, Elapsed Time / h, a cumulative Throughput / Ah, Capacity / Ah, and the further columns that the
    model was trained with. A prediction uses its row and the cell's earlier rows only.
    """
    from cellbench.analysis.learned_models import load_fade
    from cellbench.formatting import counted
    from cellbench.storage.cell_types import load_cell_type
    from cellbench.storage.files import check_output
    from cellbench.storage.tables import read_table
    from cellbench.training.fade_tables import fill_table

    learned = load_fade(model, load_cell_type(cell) if cell else None)
    check_output(out, [table, model])
    with progress_bar() as progress:
        filled = fill_table(read_table(table, options), learned.model, out, band=band, progress=progress)
    warn(*filled.warnings)
    source = ", by a model of simulated cells" if learned.file.simulated else ""
    emit(
        as_json,
        asdict(filled) | {"file": out, "simulated": learned.file.simulated},
        [f"Predicted {counted(filled.rows, 'row')} of {counted(filled.cells, 'cell')}{source}.", f"Wrote {out}."],
    )
