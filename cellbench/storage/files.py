"""Reading files within a limit, writing them atomically, and naming them safely, on every platform."""

import errno
import hashlib
import itertools
import os
import re
import time
import unicodedata
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from estimation.errors import InputError

T = TypeVar("T")

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_MAX_NAME_BYTES = 80
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def unreadable(path: Path, error: OSError) -> InputError:
    if error.errno == errno.ELOOP:
        return InputError(f"{path} cannot be read, as it is a link that leads back to itself. Give the file itself.")
    return InputError(f"{path} cannot be read ({error.strerror}). Check its name and permissions.")


def read_limited(path: Path, max_bytes: int, what: str) -> bytes:
    """All of a file. `InputError` if it cannot be read, or is too large to be `what` ("a model")."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from error
    if len(data) > max_bytes:
        raise InputError(
            f"{path} is over {max_bytes / 1e6:g} MB, too large for {what}. Check that it is the right file."
        )
    return data


# Unlike `Path.is_file` and `Path.is_dir`, these do not raise for a name that is too long.
is_file, is_folder = os.path.isfile, os.path.isdir


def real_path(path: Path) -> Path:
    """Unlike `Path.resolve`, this does not raise for a loop of links: whoever opens the file says what is wrong."""
    return Path(os.path.realpath(path))


def starts_with(path: Path, mark: bytes) -> bool:
    """False also for what is not a readable, ordinary file."""
    with suppress(OSError):
        if path.is_file():  # opening a pipe would wait for its writer
            with path.open("rb") as file:
                return file.read(len(mark)) == mark
    return False


def is_hdf5(path: Path) -> bool:
    return starts_with(path, _HDF5_MARK)


def with_retry(action: Callable[[], T], timeout_s: float = 3.0) -> T:
    """Repeat a rename or a delete that Windows refuses while a reader holds the file open."""
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def write_atomic(path: Path, inputs: Iterable[Path] = ()) -> AbstractContextManager[Path]:
    """Yield a scratch path beside `path`, which takes its place only if the block ends without an error.

    Raises `InputError` if `check_output` refuses `path` or it cannot be written; what was there is then untouched.
    """
    check_output(path, inputs)
    return _replacing(path, uuid.uuid4().hex)


def write_locked(path: Path) -> AbstractContextManager[Path]:
    """`write_atomic` for a run's own files, by the holder of its lock.

    The scratch file's name is the same each time, so the next attempt takes over what a killed one left.
    """
    return _replacing(path, hashlib.sha256(os.fsencode(path.name)).hexdigest())


@contextmanager
def _replacing(path: Path, key: str) -> Iterator[Path]:
    scratch = path.with_name(f".{key[:12]}.part")
    try:
        scratch.touch()
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        with_retry(lambda: scratch.replace(path))
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). "
            "Close it if it is open elsewhere, free some space, or choose another place."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def check_output(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that would replace an input or a run, or has no folder. Call it before slow work, too."""
    try:
        if real_path(path).is_symlink():
            raise InputError(f"{path} is a link that leads back to itself. Choose another name.")
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
        if not path.absolute().parent.is_dir():
            raise InputError(f"The folder {path.parent} does not exist. Make it, or choose another place.")
        if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
            raise InputError(f"{path} is also an input, and inputs are never replaced. Choose another name.")
    except OSError as error:
        raise InputError(f"{path} cannot be used ({error.strerror}). Choose another name.") from error
    if is_hdf5(path):
        raise InputError(
            f"{path} exists already and holds measured data, which is never replaced. Choose another name."
        )


def safe_name(text: str) -> str:
    """A user's text as one part of a file name: no separators, no leading dot or dash, no device name."""
    name = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", text))
    name = re.sub(r"\.{2,}", "_", name).encode()[:_MAX_NAME_BYTES].decode(errors="ignore").strip("._+-")
    return f"_{name}" if _WINDOWS_DEVICES.match(name) else name or "unnamed"


def portable_path(file: Path, folder: Path) -> str:
    """Relative if the file is inside `folder`, so that the folder can move to another PC."""
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()


def unused_path(folder: Path, stem: str, suffix: str) -> Path:
    """`stem` with `suffix` in `folder`, numbered if that is taken."""
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for name in names if not (path := folder / f"{name}{suffix}").exists())
