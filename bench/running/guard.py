"""The guard: a small process that switches a run's outputs off if its runner dies or freezes.

It listens on a pipe, not to a file, so that a kill shows at once and a full or stalled disk fools nobody. The first
line is the runner's `LiveRun` identity as JSON; then come heartbeats, and at last `RELEASE` or `TAKE_OVER`.
"""

import json
import queue
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from bench.running import registry
from bench.running.heartbeat import READY, RELEASE, TAKE_OVER
from bench.running.processes import stop_signals
from bench.running.registry import LiveRun
from bench.running.switch_off import still_on_warning, switch_off_unowned
from estimation.errors import CellbenchError
from instruments.interfaces import Identity

FROZEN_AFTER_S = 11.0
_TICK_S = 0.25
_RETRY_S = 1.0
_GIVE_UP_S = 7 * 86400.0
_GIVE_UP_ON_EMULATOR_S = 30.0  # no cell is at stake, and its ports may soon be another program's


def watch(lines: "queue.SimpleQueue[bytes]", frozen_after_s: float = FROZEN_AFTER_S) -> bytes | None:
    """Wait for the runner's last word: `RELEASE`, `TAKE_OVER`, empty if it died, None if it froze."""
    silent_s = 0.0
    while silent_s < frozen_after_s:
        before_s = time.monotonic()
        try:
            line = lines.get(timeout=_TICK_S)
        except queue.Empty:
            # While the whole PC sleeps nobody beats, and that is no freeze.
            silent_s += min(time.monotonic() - before_s, 4 * _TICK_S)
            continue
        if line in (RELEASE, TAKE_OVER, b""):
            return line
        silent_s = 0.0
    return None


def rescue(run: LiveRun, last_word: bytes | None) -> None:
    """End a frozen runner, then switch off, for as long as it takes or until the operator dismisses the run."""
    if last_word is None and (process := run.process):
        with suppress(psutil.Error):
            process.kill()
    cause = {None: "The test program froze and was ended. ", b"": "The test program ended unexpectedly. "}
    left = run.outputs
    emulated = all(Identity.parse(identity).simulated for identity in left.values())
    deadline_s = time.monotonic() + (_GIVE_UP_ON_EMULATOR_S if emulated else _GIVE_UP_S)
    registered = False
    while time.monotonic() < deadline_s:
        problems = switch_off_unowned(left, run.pid)
        left = {address: left[address] for address in problems}
        state = still_on_warning(problems) if problems else "The guard has switched the outputs off."
        entry = _entry(run)
        if registered and entry is None:
            return
        registered = entry is not None
        closing = entry is not None and entry.active and entry.process is not None  # it would overwrite the news
        if entry and not closing:
            status = "interrupted" if entry.active else entry.status
            with suppress(OSError, CellbenchError):
                registry.publish(replace(entry, status=status, alarm=cause.get(last_word, "") + state, outputs=left))
        if not (problems or closing):
            return
        time.sleep(_RETRY_S if problems else _TICK_S)


def _entry(run: LiveRun) -> LiveRun | None:
    """None once the run has been dismissed or resumed."""
    with suppress(CellbenchError):
        state = registry.read(registry.folder_of(run.path))
        return state if state and state.pid == run.pid else None
    return None


def main(frozen_after_s: float) -> None:
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(OSError), open(sys.stdin.fileno(), "rb", closefd=False) as pipe:
            for line in pipe:
                lines.put(line)
        lines.put(b"")

    threading.Thread(target=listen, daemon=True).start()
    with suppress(OSError):
        sys.stdout.buffer.write(READY)
        sys.stdout.buffer.flush()
    if (orders := lines.get()) in (b"", RELEASE):
        return
    table = json.loads(orders)
    run = LiveRun(Path(table["path"]), pid=table["pid"], born=table["born"], outputs=table["outputs"])
    with stop_signals(lambda: None):  # a logout terminates both processes, and the guard must be the last to go
        last_word = watch(lines, frozen_after_s)
    if last_word != RELEASE:
        rescue(run, last_word)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else FROZEN_AFTER_S)
