"""One training: its files, sorted into runs, logs and tables, and its validation."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from cellbench.storage.cell_types import CellType
from cellbench.storage.importing import workbooks
from cellbench.storage.importing.header import count_main_roles
from cellbench.storage.importing.options import ImportOptions
from cellbench.storage.importing.read import log_sheets, read_log
from cellbench.storage.importing.recording import Recording
from cellbench.storage.importing.source import LOG_LIMITS, open_source
from cellbench.storage.model_files import Validation
from cellbench.storage.run_records import RunInfo
from cellbench.storage.runs import is_run_file, read_run_info
from cellbench.storage.tables import Table, read_table
from estimation.errors import InputError
from estimation.log import Floats
from estimation.progress import Progress, share

MAX_PAIRS = 1500
READING = 0.2  # of the progress
CELL_LABELS = ("Cell", "Cell ID", "Battery", "Battery ID")

Extract = TypeVar("Extract")
TableLabels = Sequence[Sequence[str]]
"""The columns that make a file a table and not a log, each with the labels that it may have."""


@dataclass
class TrainingContext:
    """One training. What reads the files notes in it what they turn out to be, and what the user should know."""

    paths: Sequence[Path]
    cell_type: CellType | None
    settings: Mapping[str, str]
    import_options: ImportOptions
    progress: Progress
    runs: list[RunInfo] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def simulated(self) -> bool:
        return any(run.header.simulated for run in self.runs)

    def warn(self, sentence: str) -> None:
        self.warnings.append(sentence)

    def add_run(self, run: RunInfo) -> bool:
        """False for a copy of a run that is in already. Refuses what does not belong with the others."""
        header, first = run.header, self.runs[0] if self.runs else run
        wanted = self.cell_type.name if self.cell_type else first.header.cell_type_name
        if header.cell_type_name.casefold() != wanted.casefold():
            raise InputError(f"{run.path.name} tested a {header.cell_type_name}, not a {wanted}. Leave it out.")
        if header.simulated != first.header.simulated:
            raise InputError(
                f"Of {first.path.name} and {run.path.name} one is simulated and one measured. Train on one kind only."
            )
        if any(other.header.run_id == header.run_id for other in self.runs):
            return False
        self.runs.append(run)
        return True

    def files(self) -> Iterator[tuple[Path, Progress]]:
        """Each path with its share of the progress."""
        for number, path in enumerate(self.paths):
            reading = share(self.progress, READING * number / len(self.paths), READING * (number + 1) / len(self.paths))
            reading(0.0, f"Reading {path.name}")
            yield path, reading

    def read_files(
        self, marks: TableLabels, extract: Callable[[Recording], Extract]
    ) -> tuple[list[Table], list[Extract]]:
        """The tables, and what `extract` keeps of each imported log. The runs go to `runs`, without their samples."""
        tables, extracts, seen = [], [], set()
        for path, reading in self.files():
            if is_run_file(path):
                self.add_run(read_run_info(path))
            elif _is_log(path, marks, self.import_options):
                recording = read_log(path, self.import_options, reading)
                self.warnings += [f"{path.name}: {warning}" for warning in recording.warnings]
                if (key := hash(recording.log.voltage_v.tobytes())) in seen:
                    self.warn(f"{path.name} repeats another file's samples, and is left out.")
                else:
                    seen.add(key)
                    extracts.append(extract(recording))
            else:
                tables.append(read_table(path, self.import_options))
                self.warnings += [f"{path.name}: {warning}" for warning in tables[-1].warnings]
        if extracts and self.simulated:
            raise InputError("Simulated runs and another cycler's logs cannot be mixed. Train on one kind only.")
        return tables, extracts


def cell_ids(table: Table, label: str) -> list[str]:
    """With plain, single spaces, so that a cell does not count as two."""
    return [" ".join(text.split()) for text in table.texts(label)]


def _is_log(path: Path, marks: TableLabels, options: ImportOptions) -> bool:
    """By the labels alone, so that each kind of file is then refused in its own terms."""
    if options.time_column or options.voltage_column or options.current_column:
        return True
    with open_source(path, LOG_LIMITS) as source:
        if source.kind not in ("text", *workbooks.KINDS):
            return True
        labels = next(log_sheets(source, options))[1].labels
    found = [Table(path, labels, [], []).find(*names) for names in marks]
    return not all(found) and count_main_roles(tuple(labels)) >= (3 if any(found) else 2)


def validation(left_out: str, errors: Mapping[str, float], measured: Floats, predicted: Floats) -> Validation:
    """With an even pick of the pairs that have an answer."""
    rows = np.flatnonzero(np.isfinite(predicted))
    rows = rows[:: max(1, -(-len(rows) // MAX_PAIRS))]
    return Validation(
        f"{left_out}, left out in turn", errors, *(x[rows].round(4).tolist() for x in (measured, predicted))
    )
