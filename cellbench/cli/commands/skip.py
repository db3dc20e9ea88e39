import click

from cellbench.cli.common import subcommand
from cellbench.cli.running import send_and_wait


@subcommand("cellbench skip AZ-0417")
@click.argument("run")
def command(run: str, as_json: bool) -> int:
    """End a test's current step and start the next.

    RUN is a run's file, its cell's id or its channel's name. A paused test is resumed.
    """
    return send_and_wait(run, "skip", ("running", "finishing"), as_json)
