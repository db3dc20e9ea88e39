from pathlib import Path

import click

from cellbench.cli.common import PATH, emit, example, json_option, progress_bar

_EXAMPLE = example("cellbench demo batch demo --cells 50", "cellbench sort demo --cell zinc-silver-75ah")


@click.group("demo", epilog=_EXAMPLE)
def command() -> None:
    """Make simulated data for trying the program."""


@command.command("batch", epilog=_EXAMPLE)
@click.argument("folder", type=PATH)
@click.option("--cells", default=50, show_default=True, metavar="N", help="How many cells.")
@click.option("--seed", default=0, show_default=True, metavar="N", help="The same seed gives the same cells.")
@json_option
def batch(folder: Path, cells: int, seed: int, as_json: bool) -> None:
    """Write the sorting cycles of a simulated zinc-silver batch, a few bad cells among them, into FOLDER."""
    from cellbench.formatting import counted
    from cellbench.sorting.demo import CELL_TYPE, plan_demo, write_demo

    planned = plan_demo(cells, seed)
    with progress_bar() as progress:
        files = write_demo(folder, planned, progress)
    bad = {cell.id: cell.kind for cell in planned if cell.bad}
    lines = [
        f"Wrote {counted(len(files), 'simulated run')} to {folder}.",
        *(f"Simulated fault in {name}: {fault}" for name, fault in bad.items()),
        f'Sort them with: cellbench sort "{folder}" --cell {CELL_TYPE}',
    ]
    emit(as_json, {"folder": folder, "files": files, "cell": CELL_TYPE, "bad": bad, "simulated": True}, lines)
