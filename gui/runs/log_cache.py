"""The files that the Runs page has read lately, so that another view of them needs no second reading."""

import threading
from pathlib import Path

from cellbench.storage.importing.options import AUTOMATIC, ImportOptions
from cellbench.storage.importing.recording import Recording
from cellbench.storage.run_index import RunEntry
from cellbench.storage.runs import is_run_file, open_run
from estimation.progress import Progress

_MAX_ROWS = 4_000_000


class LogCache:
    """Bounded by rows, oldest out first. Tasks may use it side by side. `options` holds the mappings users gave."""

    def __init__(self) -> None:
        self.options: dict[Path, ImportOptions] = {}
        self._kept: dict[Path, tuple[Recording, tuple[str, float]]] = {}  # with the run's status and duration
        self._lock = threading.Lock()

    def read(self, entry: RunEntry, progress: Progress) -> Recording:
        """A run comes without its estimates, which are most of its bulk."""
        path = entry.path
        recording, state = self._kept.get(path, (None, None))
        if recording is not None and state == (entry.status, entry.duration_s):
            return recording
        if is_run_file(path):
            run = open_run(path, estimates=False)
            recording = Recording(path, run.log, "cellbench run", run.header.cell_id, run=run)
        else:
            from cellbench.storage.importing.read import read_log

            recording = read_log(path, self.options.get(path, AUTOMATIC), progress)
        self.keep(entry, recording)
        return recording

    def keep(self, entry: RunEntry, recording: Recording) -> None:
        with self._lock:
            self.options[entry.path] = recording.options
            self._kept.pop(entry.path, None)
            if not (recording.run and recording.run.live):
                self._kept[entry.path] = (recording, (entry.status, entry.duration_s))
            while len(self._kept) > 1 and sum(len(each.log) for each, _ in self._kept.values()) > _MAX_ROWS:
                del self._kept[next(iter(self._kept))]
