"""An instrument belongs to one process at a time, by a lock that dies with its holder."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from filelock import FileLock, Timeout

from estimation.errors import InputError, JobError
from instruments.address import parse_address
from storage.paths import state_dir


class InUse(InputError):
    """Another run holds the instrument."""


def instrument_key(address: str) -> str:
    """One spelling for the ways to write an address. A simulated channel's name stays as it is."""
    try:
        return parse_address(address).key
    except InputError:
        return address


@contextmanager
def hold(addresses: Iterable[str], wait_s: float = 0.0) -> Iterator[None]:
    """Hold all of these instruments, or none: raises `InUse` if one is still taken after `wait_s`.

    Hold an instrument whenever you talk to it. A starting run waits some seconds for a brief holder to let go.
    """
    with ExitStack() as held:
        for key, address in sorted({instrument_key(address): address for address in addresses}.items()):
            path = state_dir() / "locks" / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.lock"
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                held.enter_context(FileLock(path, timeout=wait_s, thread_local=False))
            except Timeout:
                raise InUse(
                    f"{address} is in use by another run. Wait for that run to end, stop it, or choose another channel."
                ) from None
            except OSError as error:
                raise JobError(
                    f"{path.parent} cannot be written ({error.strerror}). Free some space or mend its permissions."
                ) from error
        yield
