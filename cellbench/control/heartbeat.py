"""The runner's end of the pipe to its guard."""

import threading
from collections.abc import Callable
from contextlib import suppress

from cellbench.control import registry, sign_in_entry
from cellbench.control.processes import spawn
from cellbench.control.registry import LiveRun
from estimation.errors import JobError

READY, BEAT, RELEASE, TAKE_OVER = b"ready\n", b".\n", b"release\n", b"take over\n"

GUARD_PROGRAM = "cellbench-guard.exe"
"""The installer's Python once more, so that ending every Python by its name leaves the guard to switch off."""

_BEAT_S = 0.25
_START_S = 60.0


class Heartbeat:
    """Starts the guard at once, so that it loads while the instruments are opened, and replaces it if it dies.

    Once `strict`, only `beat`, called by the sampling loop itself, counts as a heartbeat. Until then the sending
    thread makes them: no current flows yet, and setting up a slow instrument or disk can take longer than a freeze.
    `note` is told, from that thread, when the guard had to be replaced. `guard` is its pid and `creation_id`.
    """

    def __init__(self) -> None:
        self.strict = False
        self.note: Callable[[str], None] = lambda sentence: None
        self._run_json = b""
        self._beat_pending = False
        self._ready = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._send_loop, name="heartbeat", daemon=True)
        self._spawn()

    def arm(self, run: LiveRun) -> list[str]:
        """Return once the guard watches `run`, and it would be found after a restart of the PC. Gives any warnings."""
        self._run_json = registry.to_json(run).encode() + b"\n"
        self._thread.start()
        if not self._ready.wait(_START_S):
            raise JobError("The guard process did not start, and no test runs without it. Reinstall cellbench.")
        registry.keep_through_power_cut(run)
        return sign_in_entry.add()

    def beat(self) -> None:
        self._beat_pending = True

    def close(self, outputs_off: bool) -> None:
        """Tell the guard to exit, or to keep trying to switch off."""
        self._closing.set()
        if self._run_json:
            self._thread.join(2.0)
            self._send(RELEASE if outputs_off else TAKE_OVER)
        self._process.close_pipes()

    def _spawn(self) -> None:
        self._process = spawn("cellbench.control.guard", GUARD_PROGRAM)
        self.guard = (self._process.pid, registry.creation_id(self._process.pid))

    def _send_loop(self) -> None:
        while True:
            # The run's details wait in the pipe while the guard loads, so it acts even if this process dies.
            if self._send(self._run_json) and self._ready.is_set():
                self.note("The guard process had ended, and a new one was started.")
            with suppress(OSError, ValueError):
                if self._process.stdout.readline() == READY:
                    self._ready.set()
                    self._send_beats()
            if self._closing.wait(_BEAT_S):
                return
            self._process.close_pipes()
            with suppress(JobError):
                self._spawn()

    def _send_beats(self) -> None:
        while not self._closing.wait(_BEAT_S):
            if self._beat_pending or not self.strict:
                self._beat_pending = False
                if not self._send(BEAT):
                    return

    def _send(self, line: bytes) -> bool:
        try:
            return bool(self._process.stdin.write(line))
        except (OSError, ValueError):
            return False
