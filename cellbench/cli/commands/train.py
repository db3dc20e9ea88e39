from pathlib import Path
from typing import Any

import click

from cellbench.cli.common import PATH, emit, progress_bar, set_option, subcommand, warn
from cellbench.cli.import_options import import_options


@subcommand(
    "cellbench train sof map-1.h5 map-2.h5 map-3.h5 --out sof.json",
    "cellbench train soc 0.5C.csv 1C.csv 3C.csv --cell li-ion-18650 --out soc.json",
    "cellbench train fade checks.csv --set particles=off --out fade.json --rules",
)
@click.argument("kind", type=click.Choice(["soc", "sof", "fade"], case_sensitive=False))
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@click.option("--cell", metavar="TYPE", help="The cell type that the model is for. Runs name their own.")
@set_option
@click.option("--out", required=True, type=PATH, metavar="MODEL", help="The JSON file to write.")
@click.option("--rules", "with_rules", is_flag=True, help="Print the rules in words, too.")
@import_options
def command(
    kind: str,
    files: tuple[Path, ...],
    cell: str | None,
    settings: dict[str, str],
    out: Path,
    with_rules: bool,
    options: Any,
    as_json: bool,
) -> None:
    """Learn a fuzzy model, and give its error on runs or cells left out.

    \b
    sof   from SOF maps, ours or another cycler's, or a table of samples
          method=default|published, inputs=soc,soh,temperature,c_rate,
          reference_w, cutoff_v
    soc   from constant-current discharges that start full
          method=default|published, rules=first-order|constant,
          inputs=unloaded,voltage,current,temperature, sets=3,3,3
    fade  from runs, a cycler's log of each cell, or a table of capacity checks
          method=default|published|plain, spearman=0.35|off, sets, floor, seed,
          coefficient=shrunk|full|off; on or off: activation, recursive,
          particles, paths, trend
    """
    from cellbench.analysis.learned_models import model_in
    from cellbench.storage.cell_types import find_cell_type, load_cell_type
    from cellbench.storage.files import check_output
    from cellbench.storage.model_files import write_model
    from cellbench.training.summary_text import describe_error, describe_rules, summary_lines
    from cellbench.training.train import train_model

    cell_type = load_cell_type(cell) if cell else None
    check_output(out, [*files, *([find_cell_type(cell)] if cell else [])])
    with progress_bar() as progress:
        trained = train_model(kind, files, cell_type, settings, options, progress)
    file, rules = trained.file, describe_rules(model_in(trained.file, out))
    write_model(out, file)
    warn(*trained.warnings)
    tested = {"left_out": file.validation.left_out, "errors": file.validation.errors} if file.validation else {}
    about = {"file": out, "kind": kind, "cell_type": file.cell_type, "simulated": file.simulated}
    emit(
        as_json,
        about | tested | {"notes": file.notes, "rules": rules, "warnings": trained.warnings},
        [describe_error(file), *summary_lines(file), *(rules if with_rules else []), f"Wrote {out}."],
    )
