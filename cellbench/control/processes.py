"""Starting processes that outlive their parent, and handling the system's stop signals."""

import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from estimation.errors import JobError

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_SUSPEND_SIGNALS = ("SIGTSTP", "SIGTTOU")


@dataclass(frozen=True)
class Spawned:
    """On Windows, `pid` may be that of a virtual environment's launcher, which ends when its Python does."""

    pid: int
    stdin: IO[bytes]
    stdout: IO[bytes]

    def close_pipes(self) -> None:
        for pipe in (self.stdin, self.stdout):
            with suppress(OSError):
                pipe.close()


def spawn(module: str, program: str = "") -> Spawned:
    """Run one of our modules independently of this process, its terminal and its Ctrl-C. Raises `JobError`.

    An intermediate process starts it and exits, so it has no parent: Task Manager, `taskkill /T` and an editor's stop
    button end a process together with all its descendants. `program` is a copy of Python under another name, to be used
    if it lies beside this one.
    """
    copy = Path(sys.executable).parent / program
    python = str(copy) if copy.is_file() else sys.executable
    try:
        starter = _start(python, [__name__, module], subprocess.PIPE, subprocess.PIPE, subprocess.PIPE)
    except OSError as error:
        raise JobError(f"A process could not be started ({error.strerror}). Close some other programs.") from error
    assert starter.stdin and starter.stdout and starter.stderr
    with starter.stderr:
        last_line = starter.stderr.read().decode(errors="replace").strip().rpartition("\n")[2]
    spawned = Spawned(int(last_line) if last_line.isdecimal() else 0, starter.stdin, starter.stdout)
    if starter.wait() or not spawned.pid:
        spawned.close_pipes()
        raise JobError(f"A process could not be started ({last_line}). Reinstall cellbench.")
    return spawned


def _start(python: str, arguments: list[str], stdin: int, stdout: int, stderr: int) -> "subprocess.Popen[bytes]":
    def start(flags: int) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            [python, "-P", "-m", *arguments],
            stdin=stdin,
            stdout=stdout,
            stderr=stderr,
            bufsize=0,
            creationflags=flags,
            start_new_session=sys.platform != "win32",
        )

    if sys.platform == "win32":
        # Not DETACHED_PROCESS: a virtual environment's launcher would then open a console for the real Python.
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        try:
            return start(flags | subprocess.CREATE_BREAKAWAY_FROM_JOB)
        except OSError:  # the parent's job object allows no breakaway
            return start(flags)
    return start(0)


@contextmanager
def stop_signals(stop: Callable[[str], None]) -> Iterator[None]:
    """Call `stop` with the signal's name on Ctrl-C, Ctrl-Break, termination or a closed terminal, and ignore Ctrl-Z.

    Windows ends a process soon after its console closes, and at once on `taskkill /F`; the guard covers both.
    """

    def handle(number: int, _: object) -> None:
        stop(signal.Signals(number).name)

    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for name in _STOP_SIGNALS + _SUSPEND_SIGNALS:
                number = getattr(signal, name, None)
                if number is None or (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                    continue  # under nohup a closed terminal is meant to change nothing
                previous = signal.signal(number, handle if name in _STOP_SIGNALS else signal.SIG_IGN)
                restore.callback(signal.signal, number, signal.SIG_DFL if previous is None else previous)
        yield


@contextmanager
def quick_thread_switches(wanted: bool) -> Iterator[None]:
    """A busy estimator may hold the interpreter for 5 ms at each of a sample's reads and writes; shorten that."""
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(0.0005 if wanted else usual_s)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)


@contextmanager
def kept_awake() -> Iterator[bool]:
    """Keep the PC from sleeping when idle. Gives False where the system offers no way to."""
    with ExitStack() as stack:
        try:
            from wakepy import keep

            awake = bool(stack.enter_context(keep.running(on_fail="pass")).active)
        except Exception:  # each desktop fails in its own way, and none of them may stop a test
            awake = False
        yield awake


if __name__ == "__main__":  # the intermediate process of `spawn`
    started = _start(sys.executable, sys.argv[1:], sys.stdin.fileno(), sys.stdout.fileno(), subprocess.DEVNULL)
    print(started.pid, file=sys.stderr)
