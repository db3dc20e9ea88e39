import os
from pathlib import Path

import click

from cellbench.cli.common import example, json_option
from cellbench.cli.running import report, report_detached, run_argument, steer, watching


@click.command("resume", epilog=example("cellbench resume AZ-0417", "cellbench resume night.h5 --detach"))
@run_argument
@click.option("--detach", is_flag=True, help="Return once an interrupted test goes on, and leave it running.")
@json_option
def command(run: str, detach: bool, as_json: bool) -> int:
    """Go on with a paused, interrupted or failed test.

    RUN is a run's file, its cell's id or its channel's name; for a failed run, its file. One that is not merely paused
    goes through the checks again, and on in this process, in its step and with its charge count.
    """
    from cellbench.control import commands
    from cellbench.runner import launch
    from estimation.errors import InputError

    try:
        found = commands.find_run(run)
    except InputError:
        if not os.path.isfile(run):  # noqa: PTH113 (pathlib raises on a name that is too long)
            raise
        found = commands.LiveRun(Path(run), "failed")
    if found.active:
        return steer(run, "resume", ("running", "finishing"), as_json)
    if detach:
        return report_detached(launch.resume_interrupted(found.path), as_json)
    from cellbench.runner.session import resume

    with watching() as watch:
        outcome = resume(found.path, watch)
    return report(outcome, as_json)
