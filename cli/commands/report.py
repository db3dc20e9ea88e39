from pathlib import Path
from typing import TYPE_CHECKING

import click

from cli.common import PATH, emit, example, json_option, progress_bar, warn
from cli.import_options import import_options

if TYPE_CHECKING:
    from storage.importing.options import ImportOptions


@click.command(
    "report",
    epilog=example(
        "cellbench report run.h5 --out run.pdf",
        "cellbench report demo --pack 3p --out batch.html",
        "cellbench report demo --pack 3p --labels --out labels.pdf",
    ),
)
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="PATH...")
@click.option("--out", required=True, type=PATH, metavar="X.pdf|X.html", help="The file to write.")
@click.option("--cell", metavar="TYPE", help="The type of a batch's cells, if its files do not say.")
@click.option("--pack", metavar="NsMp", help="The packs to build from a batch.  [default: 3p]")
@click.option(
    "--from",
    "pool",
    type=click.Choice(["all", "consistent", "power", "capacity"], case_sensitive=False),
    default="all",
    help="The cells that packs may draw on.",
)
@click.option("--signed", is_flag=True, help="Sort as `sort --signed` does.")
@click.option("--labels", is_flag=True, help="Write a batch's labels instead of its sheet.")
@click.option("--each", is_flag=True, help="Write a sheet for each run, also if they form a batch.")
@json_option
@import_options
def command(
    paths: tuple[Path, ...],
    out: Path,
    cell: str | None,
    pack: str | None,
    pool: str,
    signed: bool,
    labels: bool,
    each: bool,
    as_json: bool,
    options: "ImportOptions",
) -> None:
    """Write a run's or a batch's sheet, or labels.

    A batch is a saved batch's file, or the sorting, capacity or discharge runs of several cells, or several files
    given with --cell.
    """
    from bench import sheets
    from bench.sorting.outcome import SortOptions
    from storage.cell_types import load_cell_type
    from storage.reports.write import check_report_path

    if each and (labels or pack):
        raise click.UsageError("--labels and --pack are for a batch, and --each is for single runs. Give one kind.")
    check_report_path(out, paths)
    several = len(paths) > 1 or paths[0].is_dir()
    as_batch = not each and bool(labels or pack or (cell and several) or sheets.is_batch(paths))
    with progress_bar() as progress:
        if as_batch:
            sorting = SortOptions(pack or "3p", pool, signed)
            outcome = sheets.sort_for_report(paths, load_cell_type(cell) if cell else None, sorting, options, progress)
            (sheets.write_labels if labels else sheets.write_batch_report)(outcome, out)
            warn(*(f"{path.name} is left out. {why}" for path, why in outcome.unreadable.items()))
        else:
            sheets.write_report(paths, out, progress, options)
    kind = "labels" if labels else "batch" if as_batch else "run"
    emit(as_json, {"file": out, "kind": kind}, [f"Wrote {out}"])
