"""Reading runs: finished ones from their HDF5 file, live ones from their journal, dead ones after rebuilding them.

h5py is imported only when a file is opened, so that listing live runs stays quick.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cellbench.storage.files import is_hdf5
from cellbench.storage.journal import JournalReader, has_journal
from cellbench.storage.recovery import as_interrupted, build_run_file, file_supersedes_journal
from cellbench.storage.run_lock import lock_if_dead
from cellbench.storage.run_records import MEASURED, Run, RunInfo, Samples, is_measured, samples_from
from estimation.errors import InputError
from estimation.log import Log

_NO_JOURNAL = "This file was copied while its test was running, without its journal. Copy it again."


def open_run(path: Path, *, estimates: bool = True) -> Run:
    """The whole run, as recorded so far. Raises `InputError` for what is not a readable run."""
    follower = RunFollower(path, estimates=estimates)
    samples = follower.poll()
    return Run(**vars(follower.info), log=samples.log, estimates=samples.estimates)


def read_run_info(path: Path, *, brief: bool = False) -> RunInfo:
    """All but the samples. With `brief`, steps and events are left out too, and a long live run is read at once."""
    if state := _journal_state(path):
        reader = JournalReader(path)
        with suppress(OSError):  # the run has just ended
            reader.peek() if brief else reader.catch_up()
            return reader.info() if state == "live" else as_interrupted(reader.info())
    from cellbench.storage import run_file

    with run_file.opened(path) as file:
        return _as_stored(run_file.read_info(file, path, brief=brief))


def read_log_blocks(path: Path) -> Iterator[Log]:
    """The measured samples in pieces, for work in bounded memory."""
    if _journal_state(path):
        with suppress(FileNotFoundError, PermissionError):  # only before the first block
            yield from (samples_from(block).log for block in JournalReader(path).blocks())
            return
    from cellbench.storage import run_file

    with run_file.opened(path) as file:
        yield from (samples_from(block).log for block in run_file.read_blocks(file, estimates=False))


def is_run_file(path: Path) -> bool:
    """Whether the file is for `open_run` to read or to refuse: any HDF5 file, or one with a journal."""
    return is_hdf5(path) or has_journal(path)


class RunFollower:
    """Follows a run as it is written, through its end, a crash or its resumption."""

    def __init__(self, path: Path, *, estimates: bool = True) -> None:
        self.path = path
        self._estimates = estimates
        self._reader: JournalReader | None = None
        self._info: RunInfo | None = None
        self._delivered = 0
        self.behind = False
        """Whether the last `poll` stopped at its `max_rows`, so that more may be waiting."""

    @property
    def info(self) -> RunInfo:
        """The run as of the last `poll`."""
        return self._info or read_run_info(self.path)

    def poll(self, max_rows: int | None = None) -> Samples:
        """The samples that are new since the last call, or about `max_rows` of them.

        Slow only the first time, and when it finds the writer dead and rebuilds the file. Raises `InputError`.
        """
        columns = None
        if state := _journal_state(self.path):
            with suppress(OSError):
                columns = self._poll_journal(max_rows, live=state == "live")
        if columns is None:
            columns = self._poll_file(max_rows)
        self._delivered += len(columns["time_s"])
        self.behind = max_rows is not None and len(columns["time_s"]) >= max_rows
        return samples_from(columns)

    def _poll_journal(self, max_rows: int | None, *, live: bool) -> dict[str, Any]:
        if self._reader is None or self._reader.is_replaced():
            self._reader = JournalReader(self.path)
        columns = _joined(self._unseen(self._reader, max_rows))
        self._info = self._reader.info() if live else as_interrupted(self._reader.info())
        return columns

    def _unseen(self, reader: JournalReader, max_rows: int | None) -> Iterator[dict[str, Any]]:
        for block in reader.blocks():
            if (unseen := reader.rows - self._delivered) > 0:
                yield {name: values[-unseen:] for name, values in block.items() if self._estimates or is_measured(name)}
            if max_rows is not None and unseen >= max_rows:
                return

    def _poll_file(self, max_rows: int | None) -> dict[str, Any]:
        from cellbench.storage import run_file

        self._reader = None
        rows = slice(self._delivered, max_rows and self._delivered + max_rows)
        with run_file.opened(self.path) as file:
            self._info = _as_stored(run_file.read_info(file, self.path))
            return run_file.read_columns(file, rows, estimates=self._estimates)


def _journal_state(path: Path) -> str:
    """Rebuild a dead run. Then: `live`, `unbuilt` if its file could not be written, or empty if the file is final."""
    if not has_journal(path):
        return ""
    with lock_if_dead(path) as dead:
        if not dead:
            return "live"
        try:
            build_run_file(path)
        except OSError:
            return ""  # another reader was first
        except InputError:
            return "unbuilt" if has_journal(path) and not file_supersedes_journal(path) else ""
    return ""


def _as_stored(info: RunInfo) -> RunInfo:
    return replace(info, status="failed", reason=_NO_JOURNAL) if info.live else info


def _joined(blocks: Iterable[dict[str, Any]]) -> dict[str, Any]:
    parts: dict[str, list[Any]] = {name: [np.empty(0)] for name in MEASURED}
    rows = 0
    for block in blocks:
        count = len(block["time_s"])
        for name in block:
            if name not in parts:
                parts[name] = [np.full(rows, np.nan)]
        for name, pieces in parts.items():
            pieces.append(block[name] if name in block else np.full(count, np.nan))
        rows += count
    return {name: np.concatenate(parts.pop(name)) for name in list(parts)}
