"""What training reads, and what it hands back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from estimation.errors import InputError
from estimation.log import Floats
from estimation.progress import Progress
from storage.cell_types import CellType
from storage.importing.options import ImportOptions
from storage.model_files import Validation
from storage.run_records import RunInfo
from storage.runs import is_run_file, read_run_info
from storage.tables import Table, read_table

MAX_PAIRS = 1500


@dataclass
class Job:
    """One training. What reads the files notes in it what they turn out to be, and what the user should know."""

    paths: Sequence[Path]
    cell_type: CellType | None
    settings: Mapping[str, str]
    import_options: ImportOptions
    progress: Progress
    runs: list[RunInfo] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def admit(self, run: RunInfo) -> bool:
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

    def read_runs_and_tables(self) -> list[Table]:
        """The tables among the files. The runs go to `runs`, without their samples."""
        tables = []
        for number, path in enumerate(self.paths):
            self.progress(0.05 * number / len(self.paths), f"Reading {path.name}")
            if is_run_file(path):
                self.admit(read_run_info(path))
            else:
                tables.append(read_table(path, self.import_options))
                self.warnings += [f"{path.name}: {warning}" for warning in tables[-1].warnings]
        return tables


def validation(left_out: str, errors: Mapping[str, float], measured: Floats, predicted: Floats) -> Validation:
    """With an even pick of the pairs that have an answer."""
    rows = np.flatnonzero(np.isfinite(predicted))
    rows = rows[:: max(1, -(-len(rows) // MAX_PAIRS))]
    return Validation(left_out, errors, measured[rows].round(4).tolist(), predicted[rows].round(4).tolist())


def listed(names: Iterable[str], most: int = 5) -> str:
    """`a, b and c`, or `a, b and 7 more`."""
    names = list(names)
    if len(names) > most:
        names[most - 1 :] = [f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def require_filled(table: Table, label: str, empty: Iterable[bool]) -> None:
    """Refuse a gap in a column that cannot do with one."""
    if lines := [str(line) for line, gap in zip(table.lines, empty, strict=True) if gap]:
        raise InputError(
            f'{table.path.name} has no "{label}" on line{"s" * (len(lines) > 1)} {listed(lines)}. '
            "Fill that in, or delete the row."
        )
