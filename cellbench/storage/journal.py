"""The append-only journal beside a run file.

A journal is a sequence of frames: a marker, a kind, the payload's length, a CRC-32, the payload. A frame is either a
block of samples or one JSON record. A reader skips whatever is not a complete frame, so a truncated end or a damaged
part loses only the frames that it touches.
"""

import json
import os
import struct
import uuid
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cellbench.storage.conversion import from_table
from cellbench.storage.run_records import FORMAT_VERSION, MEASURED, Event, RunHeader, RunInfo, Status, StepRecord
from estimation.errors import InputError
from estimation.log import Floats

BLOCK_ROWS = 16_384
"""Samples are read and compressed in blocks of about this many rows, which bounds the memory needed."""

_MARK = b"\xc3CBJ"
_FRAME = struct.Struct("<4scII")  # mark, kind, length of the payload, CRC-32 of kind and payload
_BLOCK = struct.Struct("<QI")  # number of the first row, columns per row
_SAMPLES, _RECORD = b"S", b"R"
_SEARCH_BYTES = 1 << 20
_FINAL_STATUS_BYTES = 2048


def journal_path(run: Path) -> Path:
    return run.with_name(run.name + ".journal")


def has_journal(run: Path) -> bool:
    """False also for a path that no run can have, such as an empty or an overlong one."""
    with suppress(OSError, ValueError):
        return journal_path(run).exists()
    return False


def opening_frames(header: RunHeader) -> bytes:
    """How every journal starts. The id distinguishes it from an earlier journal of the same run."""
    opening = record_frame("journal", {"format_version": FORMAT_VERSION, "id": uuid.uuid4().hex})
    return opening + _final_status_frame(None) + record_frame("header", vars(header))


def write_final_status(run: Path, status: Status | None, reason: str = "") -> None:
    """Record how a run ended in the space reserved for that, which works on a full disk. None clears it."""
    with journal_path(run).open("r+b") as file:
        _read_frame(file, _SEARCH_BYTES)
        file.write(_final_status_frame({"status": status, "reason": reason[:450]} if status else None))


def _final_status_frame(state: dict[str, str] | None) -> bytes:
    text = json.dumps({"last_word": state}, ensure_ascii=False).encode(errors="replace")
    return _frame(_RECORD, text.ljust(_FINAL_STATUS_BYTES)) if len(text) <= _FINAL_STATUS_BYTES else b""


def record_frame(kind: str, value: Any) -> bytes:
    return _frame(_RECORD, json.dumps({kind: value}, default=_plain).encode())


def samples_frame(first_row: int, width: int, doubles: bytes) -> bytes:
    """`doubles` holds whole rows of `width` little-endian doubles."""
    return _frame(_SAMPLES, _BLOCK.pack(first_row, width) + doubles)


def _frame(kind: bytes, payload: bytes) -> bytes:
    return _FRAME.pack(_MARK, kind, len(payload), zlib.crc32(payload, zlib.crc32(kind))) + payload


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


class JournalReader:
    """Reads a journal as it grows. The file is open only during a call, so that Windows can delete it."""

    def __init__(self, run: Path) -> None:
        self.run = run
        self.header: RunHeader | None = None
        self.columns = list(MEASURED)
        self.status: Status = "running"
        self.reason = ""
        self.result: dict[str, Any] = {}
        self.steps: dict[int, StepRecord] = {}
        self.events: list[Event] = []
        self.rows = 0
        self.duration_s = 0.0
        self._next_row = 0
        self._ended = False
        self._offset = 0
        self._first_frame = b""

    def info(self) -> RunInfo:
        """The run as far as it has been read."""
        if self.header is None:
            raise InputError(f"The journal of {self.run} is damaged at its start. Restore it from a copy.")
        steps, events = tuple(self.steps.values()), tuple(self.events)
        return RunInfo(
            self.run, self.header, self.status, self.reason, steps, events, self.result, self.rows, self.duration_s
        )

    def is_replaced(self) -> bool:
        """Whether the journal differs from the one read so far, as it is once a run has been resumed."""
        with journal_path(self.run).open("rb") as file:
            return file.read(len(self._first_frame)) != self._first_frame

    def blocks(self) -> Iterator[dict[str, Floats]]:
        """The samples written since the last call, by column. Raises `FileNotFoundError` once the run is closed."""
        pending: list[bytes] = []
        width = count = 0
        for kind, payload in self._frames():
            if kind == _RECORD:
                self._apply(json.loads(payload))
                continue
            first_row, frame_width = _BLOCK.unpack_from(payload)
            if pending and frame_width != width:  # rows only ever gain columns
                pending = [_widened(b"".join(pending), width, frame_width)]
            width = frame_width
            count += self._count(first_row, width, payload)
            pending.append(payload[_BLOCK.size :])
            if count >= BLOCK_ROWS:  # all that was read is handed out, so the caller may stop here
                yield self._columns_of(pending, width)
                pending, count = [], 0
        if pending:
            yield self._columns_of(pending, width)

    def catch_up(self) -> None:
        """Read to the end, and keep no samples."""
        for _ in self.blocks():
            pass

    def peek(self) -> None:
        """Read only the start and the end: enough for header, status and length, not for steps and events."""
        for kind, payload in self._frames():
            if kind == _RECORD:
                self._apply(json.loads(payload))
            if self.header:
                break
        self._offset = max(self._offset, journal_path(self.run).stat().st_size - 2 * _SEARCH_BYTES)
        self.catch_up()
        self.rows, self.steps, self.events = self._next_row, {}, []

    def _frames(self) -> Iterator[tuple[bytes, bytes]]:
        with journal_path(self.run).open("rb") as file:
            # One size for the whole pass: else a frame still being written could be skipped as damaged.
            size = os.fstat(file.fileno()).st_size
            self._first_frame = self._first_frame or file.read(_FRAME.size)
            file.seek(self._offset)
            while frame := _read_frame(file, size - self._offset) or self._next_whole_frame(file, size):
                self._offset += _FRAME.size + len(frame[1])
                yield frame

    def _next_whole_frame(self, file: BinaryIO, size: int) -> tuple[bytes, bytes] | None:
        for start in range(self._offset + 1, size, _SEARCH_BYTES):
            file.seek(start)
            piece = file.read(_SEARCH_BYTES + len(_MARK) - 1)
            found = -1
            while (found := piece.find(_MARK, found + 1)) >= 0:
                file.seek(start + found)
                if frame := _read_frame(file, size - start - found):
                    self._offset = start + found
                    return frame
        return None

    def _count(self, first_row: int, width: int, payload: bytes) -> int:
        if first_row > self._next_row:
            lost = first_row - self._next_row
            self.events.append(Event(self.duration_s, "gap", f"{lost} samples were lost to damage in the journal."))
        count = (len(payload) - _BLOCK.size) // (8 * width)
        self.rows += count
        self._next_row = first_row + count
        self.duration_s = struct.unpack_from("<d", payload, len(payload) - 8 * width)[0]
        return count

    def _columns_of(self, pieces: list[bytes], width: int) -> dict[str, Floats]:
        table = np.frombuffer(b"".join(pieces), dtype="<f8").reshape(-1, width)
        return dict(zip(self.columns, table.T.copy(), strict=False))

    def _apply(self, record: dict[str, Any]) -> None:
        match record:
            case {"journal": {"format_version": version}} if version > FORMAT_VERSION:
                raise InputError(f"{self.run} is being written by a newer cellbench. Update cellbench to open it.")
            case {"header": table}:
                self.header = from_table(RunHeader, table)
            case {"columns": names}:
                self.columns = names
            case {"step": table}:
                self.steps[table["index"]] = from_table(StepRecord, table)
            case {"event": table}:
                self.events.append(from_table(Event, table))
            case {"last_word": {"status": status, "reason": reason}}:
                self.status, self.reason, self._ended = status, reason, True
            case {"state": {"status": status, "reason": reason, "result": result}} if not self._ended:
                self.status, self.reason, self.result = status, reason, result


def _widened(doubles: bytes, width: int, wider: int) -> bytes:
    table = np.frombuffer(doubles, dtype="<f8").reshape(-1, width)[:, :wider]
    return np.pad(table, ((0, 0), (0, wider - table.shape[1])), constant_values=np.nan).tobytes()


def _read_frame(file: BinaryIO, bytes_left: int) -> tuple[bytes, bytes] | None:
    head = file.read(_FRAME.size)
    if min(bytes_left, len(head)) < _FRAME.size:
        return None
    mark, kind, length, checksum = _FRAME.unpack(head)
    if mark != _MARK or _FRAME.size + length > bytes_left:
        return None
    payload = file.read(length)
    return (kind, payload) if zlib.crc32(payload, zlib.crc32(kind)) == checksum else None
