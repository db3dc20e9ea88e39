"""The lock that makes a run's writer the only one, and tells readers whether that writer lives."""

import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from cellbench.storage.journal import has_journal
from cellbench.storage.paths import state_dir
from estimation.errors import InputError

_READER_QUEUES = 256  # a bound on the lock files; runs that share a queue only wait for each other's rebuilding
_LONGEST_REBUILD_S = 120.0


def take_lock(run: Path, timeout_s: float) -> BaseFileLock | None:
    """The right to write this run, or None if another holds it. The system frees it when its holder dies."""
    lock = FileLock(run.with_name(run.name + ".lock"), thread_local=False)
    try:
        lock.acquire(timeout=timeout_s, poll_interval=0.01)
    except Timeout:
        return None
    return lock


def drop_lock(run: Path, lock: BaseFileLock) -> None:
    lock.release()
    if not has_journal(run):
        with suppress(OSError):
            Path(lock.lock_file).unlink()


@contextmanager
def lock_if_dead(run: Path) -> Iterator[bool]:
    """Yield whether the run's writer is dead, and if so keep others from writing meanwhile."""
    with _reader_queue(run):
        try:
            lock = take_lock(run, 0)
        except OSError:  # a folder that cannot be written to has no writer on this PC
            yield True
            return
        try:
            yield lock is not None
        finally:
            if lock:
                drop_lock(run, lock)


@contextmanager
def _reader_queue(run: Path) -> Iterator[None]:
    """Readers queue here, so that one who finds the run's lock taken knows that it is not by another reader."""
    queue = zlib.crc32(os.fsencode(run.name.casefold())) % _READER_QUEUES
    with ExitStack() as stack:
        with suppress(OSError, InputError):  # a time-out too: better to read out of turn than not at all
            turn = FileLock(state_dir() / f"readers-{queue}.lock")
            stack.enter_context(turn.acquire(timeout=_LONGEST_REBUILD_S, poll_interval=0.005))
        yield
