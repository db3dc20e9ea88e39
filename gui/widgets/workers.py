"""The threads that do the window's tasks. There are as many as there are tasks, so none waits for another."""

import atexit
import threading
import time
from collections.abc import Callable
from functools import cache
from queue import SimpleQueue
from typing import Any

from cellbench.storage.error_log import explain
from estimation.errors import Cancelled
from estimation.progress import Progress

_EXIT_TIMEOUT_S = 15.0


class Job:
    """A task's work, which begins at once. Make it on the window's thread. The window may go away under it."""

    def __init__(self, work: Callable[[Progress], Any]) -> None:
        self.fraction, self.doing, self.cancelled = 0.0, "", False
        self.result: Any = None
        self.problem: str | None = None
        self.done = threading.Event()
        _release_finished()
        _work[self] = work
        _start_first_thread()
        _waiting.put(self)

    def cancel(self) -> None:
        self.cancelled = True

    def run(self) -> None:
        try:
            self.result = _work[self](self._progress)
        except Cancelled:
            self.cancelled = True
        except Exception as error:
            self.problem = explain(error)
        finally:
            self.done.set()

    def _progress(self, fraction: float, doing: str) -> None:
        if self.cancelled:
            raise Cancelled("Cancelled.")
        self.fraction, self.doing = fraction, doing


_work: dict[Job, Callable[[Progress], Any]] = {}
"""Only the window's thread lets go of these. One may hold the last reference to a Qt object, which then dies there."""
_waiting: SimpleQueue[Job] = SimpleQueue()
_spare_threads = threading.Semaphore(0)


@atexit.register
def end_all_jobs() -> None:
    """At exit, Python would end the threads wherever they are, and wait for ever for h5py's lock if one held it."""
    for job in _work:
        job.cancel()
    deadline = time.monotonic() + _EXIT_TIMEOUT_S
    for job in _work:
        job.done.wait(max(deadline - time.monotonic(), 0.0))
    _release_finished()


def _release_finished() -> None:
    for job in [job for job in _work if job.done.is_set()]:
        _work.pop(job, None)


@cache
def _start_first_thread() -> None:
    threading.Thread(target=_serve, name="task", daemon=True).start()


def _serve() -> None:
    """A thread that takes a job sees to it that another is waiting, since starting one would hold the window up."""
    while True:
        job = _waiting.get()
        relieved = _spare_threads.acquire(blocking=False) or _start_another()
        job.run()
        del job  # its result may be large
        if relieved:
            _spare_threads.release()


def _start_another() -> bool:
    try:
        threading.Thread(target=_serve, name="task", daemon=True).start()
    except RuntimeError:  # the system has no more; the next job then waits for this one
        return False
    return True
