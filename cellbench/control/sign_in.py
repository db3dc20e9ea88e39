"""After a sign-in: switch off what interrupted runs left on, and tell the user, with no window open.

The one argument, if any, is the data folder.
"""

import os
import sys
import time
from collections.abc import Container
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from cellbench.control import commands, notifier, registry, sign_in_entry
from cellbench.control.guard import retry_times_s
from cellbench.control.registry import LiveRun
from cellbench.control.switch_off import publish_outcome, read_load, switch_off_exchanged, switch_off_unowned
from cellbench.formatting import STILL_ON, counted
from cellbench.notifications import desktop
from cellbench.notifications.message import Notification
from cellbench.storage.error_log import log_unexpected
from estimation.errors import CellbenchError

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 30.0
_EXCHANGED = "Its instruments have changed addresses. Put that right before you resume, or it may test another cell. "


def check_interrupted_runs() -> None:
    """It keeps trying while an output does not confirm: the network or an instrument may be slower to start."""
    if any(run.active and run.outputs for run in commands.live_runs()):
        sign_in_entry.add()  # Windows has just used it up, and a run that began before this sign-in needs it still
    runs = [run for run in commands.live_runs() if not run.active]
    paths = {run.path for run in runs}
    deadline_s = time.monotonic() + max((retry_times_s(run)[0] for run in runs), default=0.0)
    pause_s, warned = _FIRST_PAUSE_S, False
    while runs:
        causes = _switch_off_all(runs)
        if not causes or not warned:
            _tell([run for run in commands.live_runs() if run.path in paths and not run.active], causes)
        if not causes or time.monotonic() > deadline_s:
            return
        if not warned:
            sign_in_entry.add()  # for the case that this session ends first
        warned = True
        time.sleep(pause_s)
        pause_s = min(1.5 * pause_s, _LONGEST_PAUSE_S)
        # A resumption that is still starting may yet be refused, and leave the outputs as they are.
        while any(run.path in paths and run.status == "starting" for run in commands.live_runs()):
            time.sleep(_FIRST_PAUSE_S)
        runs = [run for run in commands.live_runs() if run.path in paths and not run.active]


def _switch_off_all(runs: list[LiveRun]) -> list[str]:
    """Returns why, for each output that did not confirm."""
    with ThreadPoolExecutor(len(runs)) as pool:
        outcomes = list(zip(runs, pool.map(_switch_off, runs), strict=True))
    unconfirmed = {(at, run.outputs[at]) for run, problems in outcomes for at in problems}
    # Two runs that had different instruments at one address cannot be told apart by it.
    exchanged = switch_off_exchanged(dict(unconfirmed)) if len(unconfirmed) == len(dict(unconfirmed)) else set()
    for run, problems in outcomes:
        if exchanged & problems.keys():
            _publish(run, problems.keys() - exchanged, _EXCHANGED)
    return [why for _, problems in outcomes for at, why in problems.items() if at not in exchanged]


def _switch_off(run: LiveRun) -> dict[str, str]:
    if not run.outputs or registry.find_process(*run.guard):
        return {}
    found = read_load(run)
    problems = switch_off_unowned(run.outputs, identify_first=True)
    _publish(run, problems, found=found)
    return problems


def _publish(run: LiveRun, left: Container[str], cause: str = "", found: tuple[float, float] | None = None) -> None:
    if (entry := registry.read_run(run.path)) and entry.pid == run.pid:
        outputs = {address: identity for address, identity in run.outputs.items() if address in left}
        publish_outcome(entry, outputs, "The check at sign-in", cause, found)


def _tell(runs: list[LiveRun], causes: list[str]) -> None:
    if not runs:
        return
    still_on = any(run.outputs for run in runs)
    title = STILL_ON if still_on else f"{counted(len(runs), 'battery test')} interrupted"
    lines = [
        f"{', '.join(filter(None, (run.channel, *run.cell_ids)))}{' (simulated)' * run.simulated}: "
        + (run.alarm or "The outputs are off.")
        for run in sorted(runs, key=lambda run: not run.outputs)
    ]
    body = "\n".join([*lines, *causes, "The data is kept. Open cellbench to resume."])
    simulated = all(run.simulated for run in runs)
    notifier.post(Notification("still_on" if still_on else "failed", title, body, simulated, remote_only=True))
    with suppress(CellbenchError):  # the window shows the same
        desktop.show(f"cellbench: {title}", body, urgent=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        os.environ["CELLBENCH_HOME"] = sys.argv[1]
    else:
        os.environ.pop("CELLBENCH_HOME", None)
    try:
        check_interrupted_runs()
    except Exception as error:  # there is no terminal to show it
        log_unexpected(error, "checking for interrupted tests at sign-in")
