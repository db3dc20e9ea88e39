import click

from cellbench.cli.common import example, json_option
from cellbench.cli.running import run_argument, steer


@click.command("skip", epilog=example("cellbench skip AZ-0417"))
@run_argument
@json_option
def command(run: str, as_json: bool) -> int:
    """End a test's current step and start the next.

    RUN is a run's file, its cell's id or its channel's name. A paused test is resumed.
    """
    return steer(run, "skip", ("running", "finishing"), as_json)
