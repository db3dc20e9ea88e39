from pathlib import Path
from typing import Any

import click

from cellbench.cli.bench_options import bench_options, chosen_channel
from cellbench.cli.common import NUMBER, PATH, cell_option, set_option, subcommand, warn
from cellbench.cli.running import report, report_detached, watching
from cellbench.control.request import RunRequest, Simulation


@subcommand(
    "cellbench run sof --cell li-ion-18650 --id demo --sim",
    "cellbench run discharge --cell li-ion-18650 --id A7 --load 192.168.1.20:5555 --set current_a=0.5C",
    "cellbench run sorting --cell zinc-silver-75ah --id AZ-0417 --channel Left --detach",
    "cellbench run capacity --cell zinc-silver-75ah --id A --id B --id C --sim",
    short_help="Run a test on a cell.",
)
@click.argument("procedure")
@cell_option
@click.option(
    "--id", "ids", required=True, multiple=True, metavar="ID", help="The cell's label; again for each in series."
)
@click.option(
    "--assembled", is_flag=True, help="The cells in series are a pack: the first to end a step ends it for all."
)
@click.option("--has-protection", is_flag=True, help="The cells in series have a protection circuit of their own.")
@bench_options
@set_option
@click.option(
    "--out", type=PATH, metavar="RUN.h5", help="The run file, or a string's folder; by default in the folder of runs."
)
@click.option("--operator", default="", metavar="NAME", help="Who runs the test.")
@click.option("--method", default="auto", metavar="M", help="Live SOC: auto, coulomb, ekf, fuzzy-ekf or anfis.")
@click.option("--start-soc", type=NUMBER, help="The SOC that the estimator starts from, 0 to 1.")
@click.option("--speed", type=NUMBER, help="Simulated: cell seconds per real second.")
@click.option("--sim-soc", type=NUMBER, help="Simulated: the cell's SOC, 0 to 1; by default what suits the test.")
@click.option("--sim-soh", type=NUMBER, help="Simulated: the cell's SOH; 1 by default.")
@click.option("--sim-ambient", type=NUMBER, help="Simulated: the temperature in °C; 25 by default.")
@click.option("--sim-seed", type=int, help="Simulated: picks the cell from the production spread; by default its id.")
@click.option("--detach", is_flag=True, help="Return once the test has begun, and leave it running.")
def command(procedure: str, cell: str, ids: tuple[str, ...], out: Path | None, as_json: bool, **options: Any) -> int:
    """Run PROCEDURE on a cell and record it. Ctrl-C stops it with the outputs off.

    PROCEDURE is the name of a built-in procedure (such as capacity or sof) or of a saved one, or a TOML file of steps.
    """
    channel = chosen_channel(options)
    if options["taps"] and len(channel.taps) != len(ids):
        raise click.UsageError(f"There are {len(ids)} of --id and {len(channel.taps)} taps. Give a tap for each cell.")
    if len(ids) == 1 and (options["assembled"] or options["has_protection"]):
        raise click.UsageError("--assembled and --has-protection are for cells in series. Give --id for each cell.")
    request = RunRequest(
        procedure,
        cell,
        ids[0],
        channel,
        options["settings"],
        options["operator"],
        out=out,
        method=options["method"],
        start_soc=options["start_soc"],
        simulation=_simulation(options, channel.simulated),
        other_ids=ids[1:],
        assembled=options["assembled"],
        has_protection=options["has_protection"],
    )
    if options["detach"]:
        from cellbench.runner.launch import start_detached

        return report_detached(start_detached(request, warn), as_json)
    from cellbench.runner.session import run

    with watching() as watch:
        outcome = run(request, watch)
    return report(outcome, as_json)


def _simulation(options: dict[str, Any], simulated: bool) -> Simulation:
    names = {"speed": "speed", "soc": "sim_soc", "soh": "sim_soh", "ambient_c": "sim_ambient", "seed": "sim_seed"}
    given = {field: options[name] for field, name in names.items() if options[name] is not None}
    if given and not simulated:
        raise click.UsageError("--speed and the --sim-... options are for the simulated bench. Leave them out.")
    return Simulation(**given)
