"""What reading a file gives. It is apart from the readers, which are slow to load."""

from dataclasses import dataclass
from pathlib import Path

from cellbench.storage.importing.options import AUTOMATIC, ImportOptions
from cellbench.storage.run_records import Run
from estimation.log import Log


@dataclass(frozen=True)
class Recording:
    """A file's samples, with sentences on whatever was inferred, dropped or found inconsistent.

    `cell_id` is the id in a run, else the file's name without suffixes. `run` is set for cellbench's own files.
    """

    path: Path
    log: Log
    format: str
    cell_id: str
    warnings: tuple[str, ...] = ()
    run: Run | None = None
    options: ImportOptions = AUTOMATIC
    ambient: bool = False
    """The log's temperature is that of the cell's surroundings."""
