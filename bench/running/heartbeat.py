"""The runner's end of the pipe to its guard."""

import json
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress

from bench.running.processes import spawn
from bench.running.registry import LiveRun
from estimation.errors import JobError

READY, BEAT, RELEASE, TAKE_OVER = b"ready\n", b".\n", b"release\n", b"take over\n"

_BEAT_S = 0.25
_START_S = 60.0


class Heartbeat:
    """Starts the guard at once, so that it loads while the instruments are opened, and replaces it if it dies.

    Only `beat`, called by the sampling loop itself, keeps the guard quiet: the thread that carries the beats proves
    nothing by living. `note` is told, from that thread, when the guard had to be replaced.
    """

    def __init__(self) -> None:
        self._guard = spawn("bench.running.guard", piped=True)
        self.note: Callable[[str], None] = lambda sentence: None
        self._orders = b""
        self._beaten = False
        self._ready = threading.Event()
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    def arm(self, run: LiveRun) -> None:
        """Return once the guard watches `run`."""
        table = {"path": str(run.path), "pid": run.pid, "born": run.born, "outputs": run.outputs}
        self._orders = json.dumps(table).encode() + b"\n"
        self._thread = threading.Thread(target=self._carry, name="heartbeat", daemon=True)
        self._thread.start()
        if not self._ready.wait(_START_S):
            raise JobError("The guard process did not start, and no test runs without it. Install cellbench afresh.")

    def beat(self) -> None:
        self._beaten = True

    def close(self, outputs_off: bool) -> None:
        """Send the guard home, or leave it to go on trying to switch off. A second call does nothing."""
        if self._closing.is_set():
            return
        self._closing.set()
        if self._thread:
            self._thread.join(2.0)
        self._send(RELEASE if outputs_off else TAKE_OVER)
        _let_go(self._guard)

    def _carry(self) -> None:
        while not self._closing.is_set():
            # The orders wait in the pipe while the guard loads, so it acts even if this process dies meanwhile.
            if self._send(self._orders) and self._ready.is_set():
                self.note("The guard process had ended, and a new one was started.")
            if self._guard.stdout and self._guard.stdout.readline() == READY:
                self._ready.set()
                self._beat_while_it_lives()
            else:
                self._closing.wait(_BEAT_S)
            if self._closing.is_set():
                return
            with suppress(OSError):
                _let_go(self._guard)
                self._guard = spawn("bench.running.guard", piped=True)

    def _beat_while_it_lives(self) -> None:
        while not self._closing.wait(_BEAT_S) and self._guard.poll() is None:
            if self._beaten:
                self._beaten = False
                self._send(BEAT)

    def _send(self, line: bytes) -> bool:
        try:
            return bool(self._guard.stdin and self._guard.stdin.write(line))
        except (OSError, ValueError):
            return False


def _let_go(guard: "subprocess.Popen[bytes]") -> None:
    for pipe in (guard.stdin, guard.stdout):
        if pipe:
            with suppress(OSError):
                pipe.close()
    threading.Thread(target=guard.wait, daemon=True).start()
