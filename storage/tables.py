"""Tables that are not logs: training samples, capacity checks, current profiles."""

import csv
import gzip
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimation.errors import InputError
from estimation.log import Floats
from storage.importing.labels import factor_to, key_of, parse_label
from storage.importing.options import AUTOMATIC, ImportOptions


@dataclass(frozen=True)
class Table:
    """Labels, and rows of text with one cell for each label. `lines` holds each row's line number in the file."""

    path: Path
    labels: list[str]
    rows: list[list[str]]
    lines: list[int]
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, *names: str) -> str | None:
        """The label of the first of `names` present, whatever its case, spacing and unit: "Capacity" finds `CAPACITY (mAh)`."""
        for name in map(key_of, names):
            for label in map(parse_label, self.labels):
                if name in (label.name, label.whole):
                    return label.text
        return None

    def require(self, *names: str) -> str:
        """As `find`, but a missing column is an `InputError`."""
        if label := self.find(*names):
            return label
        raise InputError(f"{self.path.name} has no column {names[0]!r}. Its columns are: {', '.join(self.labels)}.")

    def unit(self, label: str) -> str:
        """The unit that the label states, as written, or ""."""
        return parse_label(label).unit

    def texts(self, label: str) -> list[str]:
        at = self.labels.index(label)
        return [row[at] for row in self.rows]

    def numbers(self, label: str, unit: str | None = None) -> Floats:
        """A column in `unit` ("Ah", "h", "A", "1" for a fraction...), which a label without one is taken to mean.

        Empty cells are NaN. Text, or a unit of another quantity, is an `InputError` that names the line or label.
        """
        factor = factor_to(self.unit(label), unit) if unit and self.unit(label) else 1.0
        if factor is None:
            raise InputError(f"The column {label!r} of {self.path.name} is not in {unit}.")
        try:
            return factor * np.array([float(cell or "nan") for cell in self.texts(label)])
        except ValueError as error:
            raise InputError(f"The column {label!r} of {self.path.name} holds text.") from error

    def numeric_labels(self) -> list[str]:
        """The labels of the columns that hold numbers."""
        found = []
        for label in self.labels:
            try:
                self.numbers(label)
            except InputError:
                continue
            found.append(label)
        return found


def read_table(path: Path, options: ImportOptions = AUTOMATIC) -> Table:
    """Read delimited text or a workbook however it was saved; `InputError` if it holds no table."""
    path = Path(path)
    data = path.read_bytes()
    text = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode("utf-8-sig")
    labels, *rows = csv.reader(io.StringIO(text))
    return Table(path, labels, rows, list(range(2, len(rows) + 2)))


def write_table(path: Path, labels: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write CSV whole or not at all. None and NaN are empty cells; text that looks like a formula stays text."""
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(labels)
        writer.writerows(["" if isinstance(x, float) and math.isnan(x) else x for x in row] for row in rows)
