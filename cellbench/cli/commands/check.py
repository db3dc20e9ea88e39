import sys
from typing import Any

import click

from cellbench.cli.bench_options import bench_options, chosen_channel
from cellbench.cli.common import cell_option, emit, progress_bar, subcommand
from cellbench.storage.bench_setup import find_channel, parse_taps


@subcommand(
    "cellbench check --cell li-ion-18650 --sim",
    "cellbench check --cell zinc-silver-75ah --channel Left --voltmeter 192.168.1.30:5025",
    "cellbench check --cell zinc-silver-75ah --channel Right --against Left",
    short_help="Prove that a channel works, and calibrate it.",
)
@cell_option
@bench_options
@click.option("--against", metavar="NAME", help="Another channel on the same cell, to measure the offsets against.")
@click.option("--yes", is_flag=True, help="Do not wait for Enter before the start.")
def command(cell: str, voltmeter: str | None, taps: str, against: str | None, as_json: bool, **options: Any) -> int:
    """With a healthy, partly charged cell connected, prove that on, off and each level act, and measure the lags,
    the offsets and the leads. Later runs use what it finds. Each output takes about a minute, with small currents.

    Offsets are measured against a voltmeter, which --voltmeter can lend to any channel, or against another channel.
    """
    from cellbench.check.request import STAY, CheckRequest, check_request
    from cellbench.check.session import run_check
    from cellbench.storage.cell_types import load_cell_type
    from cellbench.storage.check_reports import transcript_path
    from cellbench.storage.conversion import to_table

    channel = chosen_channel(options)
    request = CheckRequest(channel, cell, voltmeter, parse_taps(taps), find_channel(against) if against else None)
    check_request(request)
    load_cell_type(cell)
    if not channel.simulated:
        click.echo(STAY, err=True)
        if sys.stdin and sys.stdin.isatty() and not (options["yes"] or as_json):
            click.confirm("Start now?", default=True, abort=True, err=True)
    with progress_bar() as progress:
        report = run_check(request, lambda state: progress(state.fraction, state.doing))
    path = transcript_path(channel)
    data = {"passed": report.passed, **to_table(report), "channel": channel.name, "transcript": path}
    emit(as_json, data, [*map(str, report.lines), report.summary, f"Transcript: {path}"])
    if as_json:
        for line in report.lines:
            if line.outcome == "fail":
                click.echo(line, err=True)
    return 0 if report.passed else 1
