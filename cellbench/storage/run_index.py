"""The list of runs, and the notes beside them. The folder is the database; the index is a cache that may be deleted."""

import json
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cellbench.storage.files import with_retry, write_atomic
from cellbench.storage.journal import has_journal
from cellbench.storage.paths import runs_dir, state_dir
from cellbench.storage.run_records import RunInfo
from cellbench.storage.runs import read_run_info
from cellbench.storage.text import decode
from estimation.errors import InputError
from estimation.progress import Progress, no_progress, share

_CACHE_VERSION = 3
_WORKER_FROM_RUNS, _WORKER_RUNS = 200, 800
_TURN_WAIT_S = 1.0
_NAMED_START = re.compile(r"\d{4}-\d\d-\d\d_\d{4}")
_NOTE_SUFFIX = ".note.txt"
MAX_NOTE_CHARACTERS = 100_000


@dataclass(frozen=True)
class RunEntry:
    """One row of the list. A file that cannot be read has the status `unreadable`, and the cause as its `reason`.

    `estimates` are the live estimates at its end.
    """

    path: Path
    status: str
    reason: str
    started_utc: str
    run_id: str = ""
    cell_id: str = ""
    cell_type: str = ""
    procedure: str = ""
    title: str = ""
    operator: str = ""
    channel: str = ""
    batch: str = ""
    simulated: bool = False
    duration_s: float = 0.0
    headline: str = ""
    verdict: str | None = None
    estimates: dict[str, Any] = field(default_factory=dict)
    note: str = ""
    caveats: list[str] = field(default_factory=list)

    @property
    def started(self) -> datetime:
        return datetime.fromisoformat(self.started_utc)


Rows = dict[str, tuple[list[int], RunEntry]]
"""By a run's path: the stamp that its files had when it was read, and its entry."""
_worker_turn, _parsing = threading.Lock(), threading.Lock()
_remembered: tuple[tuple[Path, int, int], Rows] | None = None


class RunListing:
    """The runs of a folder and below it. What the index does not have is `unread`, and is read newest first.

    By default: the folder of runs, and the runs that this PC has written elsewhere. Dead runs are rebuilt on the way.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._found = dict(_scan(str((folder or runs_dir()).absolute())))
        if folder is None:
            self._found = dict(_external_runs()) | self._found
        self._rows = dict(_read_cache())
        changed = [name for name in self._found if not self._is_read(name)]
        self.unread = sorted(changed, key=lambda name: _likely_start(name, self._found[name]))

    def entries(self) -> list[RunEntry]:
        """Newest first. A file that has changed and is still unread is there as it was."""
        known = [row[1] for name in self._found if (row := self._rows.get(name))]
        return sorted(known, key=lambda entry: entry.started_utc, reverse=True)

    def read(self, progress: Progress = no_progress, most: int | None = None) -> None:
        """Read the unread runs in this process, or the `most` newest."""
        names = self.unread[::-1][:most]
        fresh: dict[str, RunEntry] = {}
        try:
            for name in names:
                progress(len(fresh) / len(names), "Reading runs")
                fresh[name] = read_entry(Path(name))
                self.unread.pop()
        finally:  # what was read before a cancel need not be read again
            self._keep(fresh)

    def read_more(self, progress: Progress = no_progress) -> None:
        """Read the next part: a few runs here, and many in a worker. Threads take turns, and share what they read."""
        if len(self.unread) <= _WORKER_FROM_RUNS:
            self.read(progress)
            return
        progress(0.0, "Reading runs")
        has_turn = _worker_turn.acquire(timeout=_TURN_WAIT_S)
        try:
            self._rows |= {
                name: row for name, row in _read_cache().items() if row[0] and row[0] == self._found.get(name)
            }
            self.unread = [name for name in self.unread if not self._is_read(name)]
            if has_turn and self.unread:
                self.read_in_worker()
        finally:
            if has_turn:
                _worker_turn.release()

    def read_in_worker(self, count: int = _WORKER_RUNS) -> None:
        """Read the next runs in another process. In this one, they would slow a window's thread down."""
        names = self.unread[-count:]
        try:
            output = subprocess.run(
                [sys.executable, "-P", "-m", __name__],
                input=json.dumps(names).encode(),
                capture_output=True,
                check=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            ).stdout
            lines = zip(names, output.splitlines(), strict=True)
            fresh = {name: _entry_from(name, json.loads(line)) for name, line in lines}
        except (OSError, ValueError, subprocess.SubprocessError):
            self.read(most=count)
        else:
            del self.unread[-count:]
            self._keep(fresh)

    def _is_read(self, name: str) -> bool:
        return bool(self._found[name]) and name in self._rows and self._rows[name][0] == self._found[name]

    def _keep(self, fresh: dict[str, RunEntry]) -> None:
        rows = {name: (self._found[name], entry) for name, entry in fresh.items()}
        self._rows |= rows
        if any(stamp for stamp, _ in rows.values()):
            merged = _read_cache() | self._rows
            _write_cache({name: row for name, row in merged.items() if name in self._found or os.path.lexists(name)})


def list_runs(folder: Path | None = None, progress: Progress = no_progress) -> list[RunEntry]:
    """All of a `RunListing`, newest first. Only changed files are opened."""
    listing = RunListing(folder)
    count = len(listing.unread)
    while left := len(listing.unread):
        listing.read_more(share(progress, 1 - left / count, 1.0))
    return listing.entries()


def runs_of_cell(
    cell_id: str, cell_type: str | None = None, simulated: bool | None = None, among: list[RunEntry] | None = None
) -> list[RunEntry]:
    """A cell's runs, oldest first, each once however often it was copied. None matches any type, or either kind.

    `among` is what `list_runs` gave, which saves looking through the folder again.
    """
    own = {
        entry.run_id: entry
        for entry in reversed(list_runs() if among is None else among)
        if entry.run_id
        and entry.cell_id.strip().casefold() == cell_id.strip().casefold()
        and cell_type in (None, entry.cell_type)
        and simulated in (None, entry.simulated)
    }
    return list(own.values())


def remember_run(path: Path) -> None:
    """Have `list_runs` find a run outside the folder of runs. Never raises: it is only a convenience."""
    with suppress(OSError, InputError):
        if not path.resolve().is_relative_to(runs_dir().resolve()):
            with _external_runs_file().open("a", encoding="utf-8") as file:
                file.write(json.dumps(str(path.resolve())) + "\n")


def read_note(run: Path) -> str:
    try:
        with _note_path(run).open("rb") as file:
            return decode(file.read(4 * MAX_NOTE_CHARACTERS))
    except (OSError, InputError):
        return ""


def write_note(run: Path, text: str) -> None:
    """A note is a text file beside its run, so that a run file is never written to again. Empty text removes it."""
    if len(text) > MAX_NOTE_CHARACTERS:
        raise InputError(f"A note holds at most {MAX_NOTE_CHARACTERS:,} characters. Shorten it.")
    with write_atomic(_note_path(run)) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
    if not text.strip():
        with suppress(OSError):
            with_retry(_note_path(run).unlink)


def _note_path(run: Path) -> Path:
    return run.with_name(run.name + _NOTE_SUFFIX)


def _scan(folder: str) -> Iterator[tuple[str, list[int]]]:
    """Each run's path with a stamp that changes when it or its note does. A run with a journal has no stamp."""
    try:
        with os.scandir(folder) as listing:
            items = {item.name: item for item in listing if not item.name.startswith(".")}
    except OSError:
        return
    for name, item in items.items():
        with suppress(OSError):  # gone since it was listed
            if item.is_dir(follow_symlinks=False):
                yield from _scan(item.path)
            elif name.endswith(".journal"):
                yield item.path.removesuffix(".journal"), []
            elif name.lower().endswith((".h5", ".hdf5")) and f"{name}.journal" not in items:
                note = items.get(name + _NOTE_SUFFIX)
                yield item.path, _stamp(item.stat(), note.stat() if note else None)


def _stamp(run: os.stat_result, note: os.stat_result | None) -> list[int]:
    return [run.st_mtime_ns, run.st_size, *((note.st_mtime_ns, note.st_size) if note else ())]


def _external_runs_file() -> Path:
    return state_dir() / "runs-elsewhere.txt"


def _external_runs() -> Iterator[tuple[str, list[int]]]:
    with suppress(OSError, ValueError):
        for line in _external_runs_file().read_text(encoding="utf-8").splitlines():
            with suppress(OSError, ValueError):
                path = Path(json.loads(line))
                stamp = _stamp(path.stat(), _note_path(path).stat() if _note_path(path).exists() else None)
                yield str(path), [] if has_journal(path) else stamp


def _likely_start(name: str, stamp: list[int]) -> tuple[str, list[int]]:
    """Without opening it: a live run last, else by the time in its name, which outlasts copying, or else its file's."""
    if not stamp:
        return "live", stamp
    named = _NAMED_START.match(os.path.basename(name))  # noqa: PTH119 (pathlib is slow for 10,000)
    return named[0] if named else time.strftime("%Y-%m-%d_%H%M", time.localtime(max(stamp[0], 0) / 1e9)), stamp


def read_entry(path: Path) -> RunEntry:
    try:
        return entry_of_run(read_run_info(path, brief=True), read_note(path))
    except InputError as error:
        return RunEntry(path, "unreadable", str(error), _modified_utc(path))


def entry_of_run(run: RunInfo, note: str = "") -> RunEntry:
    header = run.header
    shared = ("started_utc", "run_id", "cell_id", "procedure", "operator", "channel", "batch", "simulated")
    return RunEntry(
        run.path,
        run.status,
        run.reason,
        **{key: getattr(header, key) for key in shared},
        cell_type=header.cell_type_name,
        title=header.plan.get("title", header.procedure),
        duration_s=run.duration_s,
        headline=run.headline,
        verdict=run.verdict,
        estimates=run.result.get("estimates") or {},
        note=note,
        caveats=[caveat["text"] for caveat in run.result.get("caveats") or ()],
    )


def _modified_utc(path: Path) -> str:
    modified = 0.0
    with suppress(OSError):
        modified = path.stat().st_mtime
    return datetime.fromtimestamp(modified, UTC).isoformat(timespec="milliseconds")


def _entry_table(entry: RunEntry) -> dict[str, Any]:
    return {key: value for key, value in vars(entry).items() if key != "path"}


def _entry_from(name: str, table: dict[str, Any]) -> RunEntry:
    return RunEntry(Path(name), **table)


def _cache_file() -> Path:
    """It has a line for each run, so that no one call to read or write it holds the interpreter for long."""
    return state_dir() / f"run-index-{_CACHE_VERSION}.jsonl"


def _cache_key() -> tuple[Path, int, int]:
    stat = _cache_file().stat()
    return _cache_file(), stat.st_mtime_ns, stat.st_size


def _read_cache() -> Rows:
    """Shared between calls, so do not change it. Threads that ask at the same time wait for one reading."""
    global _remembered
    rows: Rows = {}
    with _parsing, suppress(OSError):
        key, remembered = _cache_key(), _remembered
        if remembered and remembered[0] == key:
            return remembered[1]
        for line in _cache_file().read_text(encoding="ascii", errors="replace").splitlines():
            try:
                name, stamp, table = json.loads(line)
                rows[name] = (stamp, _entry_from(name, table))
            except (ValueError, TypeError):
                continue
        _remembered = (key, rows)
    return rows


def _write_cache(rows: Rows) -> None:
    global _remembered
    with suppress(InputError, OSError):
        with write_atomic(_cache_file()) as scratch, scratch.open("w", encoding="ascii") as file:
            for name, (stamp, entry) in rows.items():
                file.write(json.dumps([name, stamp, _entry_table(entry)]) + "\n")
        _remembered = (_cache_key(), rows)


if __name__ == "__main__":  # the worker of `RunListing.read_in_worker`
    for each in json.load(sys.stdin):
        print(json.dumps(_entry_table(read_entry(Path(each)))))
