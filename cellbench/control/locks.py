"""An instrument belongs to one process at a time, by a lock that is released when that process ends."""

import hashlib
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from cellbench.control import registry
from cellbench.storage.paths import state_dir
from estimation.errors import CellbenchError, InputError, JobError
from instruments.address import parse_address


class InUse(InputError):
    """Another run holds the instrument."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} is in use by another run. Wait for that run to end, stop it, or choose another channel."
        )


@contextmanager
def hold(addresses: Iterable[str], wait_s: float = 0.0) -> Iterator[None]:
    """Hold all of these instruments, or none: raises `InUse` if one is still taken after `wait_s`.

    Hold an instrument whenever you talk to it. A starting run waits some seconds for a brief holder to release it.
    Any other name may be held too, such as a simulated channel's.
    """
    with ExitStack() as held:
        for key, address in sorted({_key(address): address for address in addresses}.items()):
            deadline_s = time.monotonic() + wait_s
            held.enter_context(hold_file(lock_path(key), address, wait_s))
            while used_by_a_run(address, but_pid=os.getpid()):  # its lock file may have been deleted meanwhile
                if time.monotonic() >= deadline_s:
                    raise InUse(address)
                time.sleep(0.05)
        yield


def lock_path(key: str) -> Path:
    return state_dir() / "locks" / f"{hashlib.sha256(os.fsencode(key)).hexdigest()[:24]}.lock"


@contextmanager
def hold_file(path: Path, name: str, wait_s: float = 0.0) -> Iterator[None]:
    """`name` is what `InUse` calls it."""
    with ExitStack() as held:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(FileLock(path, timeout=wait_s, thread_local=False))
        except Timeout:
            raise InUse(name) from None
        except OSError as error:
            raise JobError(
                f"{path.parent} cannot be written ({error.strerror}). Free some space, or check its permissions."
            ) from error
        yield


def used_by_a_run(address: str, but_pid: int) -> bool:
    """Whether a run in another process than `but_pid` has this output. One that is finishing has released it."""
    with suppress(CellbenchError):
        return any(
            run.pid != but_pid and run.status != "finishing" and _key(address) in map(_key, run.outputs) and run.live
            for run in registry.read_all()
        )
    return False


def _key(address: str) -> str:
    try:
        return parse_address(address).key
    except InputError:
        return address
