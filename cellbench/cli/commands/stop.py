import click

from cellbench.cli.common import emit, subcommand, warn
from cellbench.cli.running import send_and_wait


@subcommand("cellbench stop AZ-0417", "cellbench stop --all")
@click.argument("run", required=False)
@click.option("--all", "everything", is_flag=True, help="Stop every test, and switch off every load and source.")
def command(run: str | None, everything: bool, as_json: bool) -> int:
    """Stop a test, with its outputs off and its data kept. `cellbench resume` continues it.

    RUN is a run's file, its cell's id or its channel's name. An interrupted run is removed from the list of `status`.
    """
    from cellbench.control import commands

    if (run is None) != everything:
        raise click.UsageError("Give either a RUN or --all.")
    if run is not None and (found := commands.find_run(run)).active:
        return send_and_wait(run, "stop", (), as_json)
    if run is None:
        problems = commands.stop_all()
        emit(as_json, {"problems": problems}, ["Every test was stopped."])
    else:
        problems = commands.switch_off_and_dismiss(found)
        emit(as_json, {"status": found.status, "file": found.path}, [f"{found.path.name} stays {found.status}."])
    warn(*problems)
    return 1 if problems else 0
