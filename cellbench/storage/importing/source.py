"""A file's bytes: unpacked, within the limits of size, and with its kind told from its content."""

import bz2
import errno
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from cellbench.storage.files import unreadable
from estimation.errors import InputError

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_KINDS = {
    b"\x89HDF": "hdf5",
    b"NEWARE": "nda",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\0\x01\0\0Standard Jet DB": "res",
    b"\0\x01\0\0Standard ACE DB": "res",
}
_MEMBERS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods", "data.ndc": "ndax"}
_UNSUPPORTED = {
    b"BIO-LOGIC MODULAR FILE": "a BioLogic mpr file. Export it as text (mpt) from EC-Lab or BT-Lab",
    b"PAR1": "a Parquet file. Save it as CSV",
    b"MATLAB": "a MATLAB file. Save its table as CSV",
    b"%PDF": "a PDF document. Give the file of measurements",
    b"SQLite format": "a database. Export the test as CSV",
}


@dataclass(frozen=True)
class Limits:
    rows: int
    unpacked_bytes: int


LOG_LIMITS = Limits(rows=30_000_000, unpacked_bytes=8_000_000_000)
TABLE_LIMITS = Limits(rows=1_000_000, unpacked_bytes=200_000_000)


@dataclass
class Source:
    """`kind` is "text" or the usual extension of a binary format. `stream` gives the unpacked bytes of `raw`."""

    path: Path
    limits: Limits
    raw: IO[bytes]
    stream: IO[bytes]
    size: int
    kind: str = "text"
    unpacked: int = field(default=0, init=False)

    @property
    def name(self) -> str:
        return self.path.name

    def fraction_read(self) -> float:
        return min(1.0, max(self.raw.tell(), 1) / self.size)

    def read(self, count: int) -> bytes:
        data = self.stream.read(count)
        self.unpacked += len(data)
        if self._passes(self.unpacked, self.limits.unpacked_bytes):
            raise self.too_large()
        return data

    def check_rows(self, rows: int) -> None:
        if self._passes(rows, self.limits.rows):
            raise self.too_large()

    def _passes(self, count: int, limit: int) -> bool:
        # Judged from the part read so far, so that a huge file is refused at once.
        return count > limit or count > 1.25 * limit * self.fraction_read()

    def too_large(self) -> InputError:
        return InputError(
            f"{self.name} is too large: the limits are {self.limits.rows:,} rows and "
            f"{self.limits.unpacked_bytes / 1e9:g} GB after unpacking. Split it, or export fewer rows."
        )

    @contextmanager
    def as_file(self) -> Iterator[Path]:
        """The content under the extension of its kind, for libraries that go by the name."""
        if self.stream is self.raw and self.path.suffix == f".{self.kind}":
            yield self.path
            return
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            copy = Path(folder) / f"unpacked.{self.kind}"
            with copy.open("wb") as file:
                file.writelines(iter(lambda: self.read(1 << 20), b""))
            yield copy


@contextmanager
def open_source(path: Path, limits: Limits) -> Iterator[Source]:
    """A problem with the file or its compression, also while it is being read, becomes an `InputError`."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give a file in it.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Save the data to a file first.")
        with ExitStack() as stack:
            raw = stack.enter_context(path.open("rb"))
            source = Source(path, limits, raw, raw, path.stat().st_size)
            if source.size == 0:
                raise InputError(f"{path.name} is empty. Export it again.")
            if source.size > limits.unpacked_bytes:
                raise source.too_large()
            _unpack(source, stack)
            yield source
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check its name and folder.") from error
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile) as error:
        raise InputError(f"{path.name} is damaged or incomplete ({error}). Copy or export it again.") from error
    except OSError as error:
        if error.errno == errno.ELOOP:
            raise unreadable(path, error) from error
        raise InputError(
            f"{path} cannot be read ({error.strerror or error}). Check its permissions, and close it elsewhere."
        ) from error


def _start(stream: IO[bytes]) -> bytes:
    start = stream.read(32)
    stream.seek(0)
    return start


def _unpack(source: Source, stack: ExitStack) -> None:
    start = _start(source.raw)
    if start.startswith(b"PK\x03\x04"):
        _unzip(source, stack)
    for mark, unpacker in _DECOMPRESSORS.items():
        if start.startswith(mark):
            source.stream = stack.enter_context(unpacker(source.raw))
    if source.stream is not source.raw:
        start = _start(source.stream)
        if start.startswith((b"PK\x03\x04", *_DECOMPRESSORS)):
            raise InputError(f"{source.name} holds another compressed file. Unpack it, and give that file.")
    for mark, what in _UNSUPPORTED.items():
        if start.startswith(mark):
            raise InputError(f"{source.name} cannot be read, as it is {what}.")
    source.kind = next((kind for mark, kind in _KINDS.items() if start.startswith(mark)), source.kind)


def _unzip(source: Source, stack: ExitStack) -> None:
    try:
        archive = stack.enter_context(zipfile.ZipFile(source.raw))
        members = [item for item in archive.infolist() if item.file_size and not item.filename.startswith("__MACOSX")]
        if sum(item.file_size for item in members) > source.limits.unpacked_bytes:
            raise source.too_large()
        source.kind = next((_MEMBERS[item.filename] for item in members if item.filename in _MEMBERS), "text")
        if source.kind != "text":
            source.raw.seek(0)
        elif len(members) == 1:
            source.stream = stack.enter_context(archive.open(members[0]))
        else:
            raise InputError(f"{source.name} is an archive of {len(members)} files. Unpack it, and give one of them.")
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{source.name} is locked or damaged. Unpack it yourself, and give the file in it.") from error
