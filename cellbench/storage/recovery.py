"""From a journal to the HDF5 file, at a clean end and after a crash alike."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cellbench.storage.files import with_retry, write_locked
from cellbench.storage.journal import JournalReader, journal_path
from cellbench.storage.run_records import Event, RunInfo
from estimation.errors import InputError

_INTERRUPTED_REASON = "The program or the PC stopped while the test was running."


def as_interrupted(info: RunInfo) -> RunInfo:
    """What a run's records mean once its writer is dead."""
    if not info.live:
        return info
    events = (*info.events, Event(info.duration_s, "interrupted", _INTERRUPTED_REASON))
    return replace(info, status="interrupted", reason=_INTERRUPTED_REASON, events=events)


def build_run_file(path: Path) -> None:
    """Write the run file from its journal, in bounded memory, then remove the journal. The caller holds the lock.

    If the file cannot be written this raises `InputError`, and the journal stays for the next attempt.
    """
    from cellbench.storage import run_file

    if file_supersedes_journal(path):
        return
    reader = JournalReader(path)
    if stored := _stored_info(path):
        reader.header = stored.header  # in case the journal's own is damaged
    with write_locked(path) as scratch:
        try:
            with run_file.create(scratch) as file:
                run_file.write_samples(file, reader.blocks())
                run_file.write_info(file, as_interrupted(reader.info()))
        except RuntimeError as error:  # how HDF5 reports some failed writes
            raise OSError(str(error)) from error
    with suppress(OSError):
        with_retry(journal_path(path).unlink)


def file_supersedes_journal(path: Path) -> bool:
    """Whether the journal is out of date, as after copying a folder twice: of another run, or shorter than the file."""
    if not (stored := _stored_info(path)):
        return False
    reader = JournalReader(path)
    reader.peek()
    if reader.header is None:
        return not stored.live
    if reader.header.run_id != stored.header.run_id or reader.rows < stored.rows:
        return True
    return reader.info().live and stored.status == "completed"


def _stored_info(path: Path) -> RunInfo | None:
    from cellbench.storage import run_file

    with suppress(InputError), run_file.opened(path) as file:
        return run_file.read_info(file, path, brief=True)
    return None
