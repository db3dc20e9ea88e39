from pathlib import Path

import click

from cellbench.cli.common import subcommand
from cellbench.cli.running import report, report_detached, send_and_wait, watching


@subcommand("cellbench resume AZ-0417", "cellbench resume night.h5 --detach")
@click.argument("run")
@click.option("--detach", is_flag=True, help="Return once an interrupted test has resumed, and leave it running.")
def command(run: str, detach: bool, as_json: bool) -> int:
    """Resume a paused, interrupted or failed test.

    RUN is a run's file, its cell's id or its channel's name; for a failed run, its file. An interrupted or failed test
    is checked again. It then continues in this process, at the same step and with the same charge count.
    """
    from cellbench.control import commands
    from cellbench.runner import launch
    from cellbench.storage.files import is_file
    from estimation.errors import InputError

    try:
        found = commands.find_run(run)
    except InputError:
        if not is_file(run):
            raise
        found = commands.LiveRun(Path(run), "failed")
    if found.active:
        return send_and_wait(run, "resume", ("running", "finishing"), as_json)
    if detach:
        return report_detached(launch.resume_interrupted(found.path), as_json)
    from cellbench.runner.session import resume

    with watching() as watch:
        outcome = resume(found.path, watch)
    return report(outcome, as_json)
