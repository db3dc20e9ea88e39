from pathlib import Path
from typing import TYPE_CHECKING

import click

from cli.common import PATH, cell_option, emit, example, json_option, progress_bar, warn
from cli.import_options import import_options

if TYPE_CHECKING:
    from storage.importing.options import ImportOptions


@click.command(
    "sort",
    epilog=example(
        "cellbench sort demo --cell zinc-silver-75ah --pack 3p",
        "cellbench sort lot7 --cell my-cell.toml --pack 4s2p --from consistent --out lot7.csv",
    ),
)
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="PATH...")
@cell_option
@click.option("--pack", default="3p", show_default=True, metavar="NsMp", help="Cells in series and in parallel.")
@click.option(
    "--from",
    "pool",
    type=click.Choice(["all", "consistent", "power", "capacity"], case_sensitive=False),
    default="all",
    show_default=True,
    help="The cells that packs may draw on.",
)
@click.option("--signed", is_flag=True, help="Tell cells above the batch's mean voltage from those below it.")
@click.option("--out", type=PATH, metavar="X.csv", help="Also write the table of cells.")
@json_option
@import_options
def command(
    paths: tuple[Path, ...],
    cell: str,
    pack: str,
    pool: str,
    signed: bool,
    out: Path | None,
    as_json: bool,
    options: "ImportOptions",
) -> None:
    """Sort a batch into classes and matched packs.

    Give a file for each cell, or their folder. The last full discharge in each file is the one compared.
    """
    from bench.sorting.outcome import SortOptions
    from bench.sorting.sort import sort_files
    from bench.sorting.tables import describe, to_json, write_csv
    from storage.cell_types import find_cell_type, load_cell_type
    from storage.files import check_output

    cell_type = load_cell_type(cell)
    if out:
        check_output(out, [*paths, find_cell_type(cell)])
    with progress_bar() as progress:
        outcome = sort_files(paths, cell_type, SortOptions(pack, pool, signed), options, progress)
    if out:
        write_csv(outcome, out)
    warn(*(f"{path.name} is left out. {why}" for path, why in outcome.unreadable.items()), *outcome.warnings)
    emit(as_json, to_json(outcome), describe(outcome))
