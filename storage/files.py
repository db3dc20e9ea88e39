"""Writing files whole, and naming them safely, on every platform."""

import itertools
import os
import re
import time
import unicodedata
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from estimation.errors import InputError

T = TypeVar("T")

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_MAX_NAME_BYTES = 80


def with_retry(action: Callable[[], T], patience_s: float = 3.0) -> T:
    """Repeat a rename or a delete that Windows refuses while a reader holds the file open."""
    deadline = time.monotonic() + patience_s
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


@contextmanager
def write_whole(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only if the block ends without an error.

    Raises `InputError` if `path` is one of `inputs` or cannot be written; what was there is then untouched.
    """
    check_output(path, inputs)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.part")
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
    """Refuse an output that would replace an input or has no folder. Call it before slow work, too."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
        if not path.absolute().parent.is_dir():
            raise InputError(f"The folder {path.parent} does not exist. Make it, or choose another place.")
        if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
            raise InputError(f"{path} is also an input, and inputs are never replaced. Choose another name.")
    except OSError as error:
        raise InputError(f"{path} cannot be used ({error.strerror}). Choose another name.") from error


def safe_name(text: str) -> str:
    """A user's text as one part of a file name: no separators, no leading dot or dash, no device name."""
    name = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", text))
    name = re.sub(r"\.{2,}", "_", name).encode()[:_MAX_NAME_BYTES].decode(errors="ignore").strip("._+-")
    return f"_{name}" if _WINDOWS_DEVICES.match(name) else name or "unnamed"


def unused_path(folder: Path, stem: str, suffix: str) -> Path:
    """`stem` with `suffix` in `folder`, numbered if that is taken."""
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for name in names if not (path := folder / f"{name}{suffix}").exists())
