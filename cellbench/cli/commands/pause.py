import click

from cellbench.cli.common import example, json_option
from cellbench.cli.running import run_argument, steer


@click.command("pause", epilog=example("cellbench pause AZ-0417"))
@run_argument
@json_option
def command(run: str, as_json: bool) -> int:
    """Pause a test: no current flows until it is resumed.

    RUN is a run's file, its cell's id or its channel's name.
    """
    return steer(run, "pause", ("paused",), as_json)
