"""Starting processes that outlive their parent, and turning the system's ways of saying stop into one call."""

import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


def spawn(module: str, *arguments: str, piped: bool = False) -> "subprocess.Popen[bytes]":
    """Run one of our modules out of reach of the parent's terminal, its Ctrl-C and its end."""
    command = [sys.executable, "-P", "-m", module, *arguments]
    stream = subprocess.PIPE if piped else subprocess.DEVNULL

    def start(flags: int) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            command,
            stdin=stream,
            stdout=stream,
            stderr=subprocess.DEVNULL,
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
def stop_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on Ctrl-C, Ctrl-Break, termination or a closed terminal, and ignore Ctrl-Z.

    Windows ends a process soon after its console closes, and at once on `taskkill /F`; the guard covers both.
    """
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK", "SIGTSTP"):
                number = getattr(signal, name, None)
                if number is None or (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                    continue  # under nohup a closed terminal is meant to change nothing
                previous = signal.signal(number, signal.SIG_IGN if name == "SIGTSTP" else lambda *_: stop())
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
