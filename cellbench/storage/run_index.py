"""The list of runs, and the notes beside them. The folder is the database; the index is a cache that may be deleted."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cellbench.storage.files import with_retry, write_atomic
from cellbench.storage.journal import has_journal
from cellbench.storage.paths import runs_dir, state_dir
from cellbench.storage.runs import read_run_info
from cellbench.storage.text import decode
from estimation.errors import InputError
from estimation.progress import Progress, no_progress

_CACHE_VERSION = 2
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

    @property
    def started(self) -> datetime:
        return datetime.fromisoformat(self.started_utc)


def list_runs(folder: Path | None = None, progress: Progress = no_progress) -> list[RunEntry]:
    """Every run in a folder and below it, newest first. Dead runs are rebuilt on the way.

    By default: the folder of runs, and the runs that this PC has written elsewhere. Only changed files are opened.
    """
    found = dict(_scan(str((folder or runs_dir()).absolute())))
    if folder is None:
        found = dict(_external_runs()) | found
    cache = _read_cache()
    changed = [name for name, stamp in found.items() if not stamp or cache.get(name, [None])[0] != stamp]
    fresh = {}
    try:
        for done, name in enumerate(changed):
            progress(done / len(changed), "Reading runs")
            fresh[name] = [found[name], _entry_table(Path(name))]
    finally:  # what was read before a cancel need not be read again
        if any(stamp for stamp, _ in fresh.values()):
            _write_cache({name: row for name, row in (cache | fresh).items() if name in found or os.path.lexists(name)})
    cache |= fresh
    entries = [RunEntry(Path(name), **cache[name][1]) for name in found]
    return sorted(entries, key=lambda entry: entry.started_utc, reverse=True)


def runs_of_cell(cell_id: str, cell_type: str | None = None, simulated: bool | None = None) -> list[RunEntry]:
    """A cell's runs, oldest first, each once however often it was copied. None matches any type, or either kind."""
    own = {
        entry.run_id: entry
        for entry in reversed(list_runs())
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


def _entry_table(path: Path) -> dict[str, Any]:
    try:
        run = read_run_info(path, brief=True)
    except InputError as error:
        return {"status": "unreadable", "reason": str(error), "started_utc": _modified_utc(path)}
    header = run.header
    shared = ("started_utc", "run_id", "cell_id", "procedure", "operator", "channel", "batch", "simulated")
    return {key: getattr(header, key) for key in shared} | {
        "status": run.status,
        "reason": run.reason,
        "cell_type": header.cell_type_name,
        "title": header.plan.get("title", header.procedure),
        "duration_s": run.duration_s,
        "headline": run.headline,
        "verdict": run.verdict,
        "estimates": run.result.get("estimates") or {},
        "note": read_note(path),
    }


def _modified_utc(path: Path) -> str:
    modified = 0.0
    with suppress(OSError):
        modified = path.stat().st_mtime
    return datetime.fromtimestamp(modified, UTC).isoformat(timespec="milliseconds")


def _cache_file() -> Path:
    return state_dir() / f"run-index-{_CACHE_VERSION}.json"


def _read_cache() -> dict[str, Any]:
    try:
        cache = json.loads(_cache_file().read_bytes())
    except (OSError, ValueError):
        return {}
    return cache if isinstance(cache, dict) and all(isinstance(row, list) for row in cache.values()) else {}


def _write_cache(cache: dict[str, Any]) -> None:
    with suppress(InputError), write_atomic(_cache_file()) as scratch:
        scratch.write_text(json.dumps(cache), encoding="utf-8")
