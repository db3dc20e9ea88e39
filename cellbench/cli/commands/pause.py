import click

from cellbench.cli.common import subcommand
from cellbench.cli.running import send_and_wait


@subcommand("cellbench pause AZ-0417")
@click.argument("run")
def command(run: str, as_json: bool) -> int:
    """Pause a test: no current flows until it is resumed.

    RUN is a run's file, its cell's id or its channel's name.
    """
    return send_and_wait(run, "pause", ("paused",), as_json)
