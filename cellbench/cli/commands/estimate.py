from pathlib import Path
from typing import Any

import click

from cellbench.cli.common import NUMBER, PATH, cell_option, emit, progress_bar, set_option, subcommand, warn
from cellbench.cli.import_options import import_options


@subcommand(
    "cellbench estimate drive.csv --cell panasonic-18650pf --out soc.csv",
    "cellbench estimate run.h5 --cell fitted.toml --set cutoff_v=3.2 --set horizon_s=30 --out power.csv",
)
@click.argument("file", type=PATH)
@cell_option
@click.option("--method", default="auto", metavar="M", help="auto (the default), coulomb, ekf, fuzzy-ekf or anfis.")
@click.option("--start-soc", type=NUMBER, help="From 0 to 1: exact for coulomb, a rough guess for the filters.")
@click.option("--model", type=PATH, help="A learned SOC or SOF model, in place of the type's.")
@set_option
@click.option("--out", required=True, type=PATH, metavar="X.csv", help="The table to write, a row per input row.")
@import_options
def command(
    file: Path,
    cell: str,
    method: str,
    start_soc: float | None,
    model: Path | None,
    settings: dict[str, str],
    out: Path,
    options: Any,
    as_json: bool,
) -> None:
    """Run the live estimators over a file: SOC, peak power, SOF and SOH.

    The settings bound the peak power: horizon_s (10), cutoff_v, charge_limit_v, max_discharge_a and max_charge_a (the
    type's limits).
    """
    from cellbench.analysis.live_estimates import LiveEstimator
    from cellbench.analysis.replay import describe_estimates, estimate_file
    from cellbench.storage.cell_types import find_cell_type, load_cell_type
    from cellbench.storage.files import check_output

    estimator = LiveEstimator(load_cell_type(cell), method.lower(), start_soc, model=model, settings=settings)
    check_output(out, [file, find_cell_type(cell), *([model] if model else [])])
    with progress_bar() as progress:
        summary = estimate_file(file, estimator, out, options, progress)
    warn(*summary["warnings"], *summary["notes"])
    emit(as_json, summary, [*describe_estimates(summary), f"Wrote {out}."])
