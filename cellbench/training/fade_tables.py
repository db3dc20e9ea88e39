"""Tables with a row per capacity check: reading cells from them, and filling in their empty capacities."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellbench.formatting import counted
from cellbench.storage.importing.labels import factor_to, parse_label
from cellbench.storage.tables import Table, write_table
from cellbench.training.context import CELL_LABELS, cell_ids
from cellbench.training.summary_text import listed
from estimation.anfis.checks import OWN_FEATURES, Checks
from estimation.anfis.fade import FadeModel
from estimation.errors import InputError
from estimation.log import Floats, Ints
from estimation.progress import Progress, no_progress

MAX_ROWS = 200_000
MAX_USAGE_COLUMNS = 100
MAX_GAPS = 20_000
MAX_GAP_ROWS = 50_000_000
BAND = "Capacity Band"

_GROUP = ("Group", "Usage Group")
_TIME = ("Elapsed Time", "Test Time", "Time")
_THROUGHPUT = ("Throughput", "Charge Throughput", "Discharge Throughput", "Cumulative Throughput")
_CAPACITY = ("Capacity", "Discharge Capacity")
TABLE_LABELS = (CELL_LABELS, _THROUGHPUT, _CAPACITY)


@dataclass(frozen=True)
class FillResult:
    """How many capacities were predicted, and of how many cells."""

    rows: int
    cells: int
    warnings: list[str]


def usage_labels(table: Table) -> list[str]:
    """The numeric columns that have no other meaning."""
    taken = {*_core_labels(table), table.find(*_GROUP), table.find(BAND)}
    labels = [label for label in table.numeric_labels() if label not in taken and label not in OWN_FEATURES]
    if len(labels) > MAX_USAGE_COLUMNS:
        raise InputError(f"{table.path.name} has {len(labels)} further columns. Keep at most {MAX_USAGE_COLUMNS}.")
    return labels


def find_usage(table: Table, label: str) -> str | None:
    """The table's own label for a column that another table called `label`."""
    return label if label in table.labels else table.find(label, parse_label(label).name)


def read_cells(table: Table, usage: Sequence[str]) -> list[tuple[Checks, Ints]]:
    """Each cell with the numbers of its rows. The `usage` columns are found by name, and take these labels' units."""
    if not 0 < len(table) <= MAX_ROWS:
        raise InputError(f"{table.path.name} has {len(table):,} rows. A table of checks has 1 to {MAX_ROWS:,}.")
    cell_label, time_label, throughput_label, capacity_label = _core_labels(table)
    ids = cell_ids(table, cell_label)
    _require_filled(table, cell_label, (not text for text in ids))
    totals = {
        time_label: table.numbers(time_label, "h"),
        throughput_label: np.abs(table.numbers(throughput_label, "Ah")),
    }
    for label, column in totals.items():
        _require_filled(table, label, ~np.isfinite(column))
    capacity_ah = np.abs(table.numbers(capacity_label, "Ah", may_be_empty=True))
    columns = {label: _usage_column(table, label) for label in usage}
    groups = table.texts(group_label) if (group_label := table.find(*_GROUP)) else [""] * len(table)
    numbers: dict[str, list[int]] = {}
    for number, cell in enumerate(ids):
        numbers.setdefault(cell, []).append(number)
    cells = []
    for cell, rows in ((cell, np.array(rows)) for cell, rows in numbers.items()):
        for label, column in totals.items():
            if len(falls := np.flatnonzero(np.diff(column[rows]) < 0)):
                raise InputError(
                    f'"{label}" of cell {cell} falls on line {table.lines[rows[falls[0] + 1]]} of {table.path.name}. '
                    "It must be a running total, and a cell's rows must be in order of time."
                )
        own = {label: column[rows] for label, column in columns.items()}
        elapsed_h, throughput_ah = (column[rows] for column in totals.values())
        cells.append((Checks(cell, elapsed_h, throughput_ah, capacity_ah[rows], own, groups[rows[0]].strip()), rows))
    return cells


def gap_warnings(cells: Sequence[Checks], labels: Sequence[str]) -> list[str]:
    gaps = {label: sum(int(np.isnan(cell.usage[label][1:]).sum()) for cell in cells) for label in labels}
    return [
        f'"{label}" is empty in {counted(count, "row")}; the cell\'s previous value is used, or a mid-range one.'
        for label, count in gaps.items()
        if count
    ]


def fill_table(
    table: Table, model: FadeModel, out: Path, *, band: bool = False, progress: Progress = no_progress
) -> FillResult:
    """Write the table with its empty capacities predicted, and with `band` a column of the band's half-width."""
    needed = [each.name for each in model.inputs if each.name not in OWN_FEATURES]
    if missing := [f'"{label}"' for label in needed if not find_usage(table, label)]:
        raise InputError(
            f"The model needs the column {listed(missing)}, which {table.path.name} lacks. Add it, or train without it."
        )
    numeric = table.numeric_labels()
    watched = [label for label in model.ranges if find_usage(table, label) in numeric]
    cells = read_cells(table, list(dict.fromkeys(needed + watched)))
    _check_gaps(table, [checks for checks, _ in cells])
    predicted_ah, band_ah = np.full((2, len(table)), np.nan)
    unstarted, below, idle, unlike = [], [], [], {}
    for number, (checks, rows) in enumerate(cells):
        progress(number / len(cells), "Predicting")
        if (empty := np.isnan(checks.capacity_ah)).any():
            forecast = model.forecast(checks)
            predicted_ah[rows[empty]], band_ah[rows[empty]] = forecast.capacity_ah[empty], forecast.band_ah[empty]
            unstarted += [checks.cell] * bool(np.isnan(forecast.capacity_ah).any())
            below += [checks.cell] * bool((forecast.capacity_ah[empty] < model.floor * forecast.first_ah).any())
            idle += [checks.cell] * bool(len(checks) > 1 and not checks.exposure(model.per, 1.0)[-1])
            unlike[checks.cell] = model.outside(checks)
    _write(table, predicted_ah, band_ah if band else None, out)
    warnings = [*table.warnings, *gap_warnings([checks for checks, _ in cells], needed)]
    if not unlike:
        warnings.append("No capacity is empty, so there was nothing to predict. Add rows with an empty capacity.")
    if unstarted:
        warnings.append(f"Rows before a cell's first measured capacity stay empty: cell {listed(unstarted)}.")
    if idle:
        warnings.append(f"The model counts fade by {model.per}, which never changes for cell {listed(idle)}.")
    if odd := [cell for cell, labels in unlike.items() if labels]:
        what = listed(dict.fromkeys(f'"{label}"' for cell in odd for label in unlike[cell]))
        warnings.append(
            f"The use is outside the training range for cell {listed(odd)} ({what}), so it is less certain."
        )
    if below:
        warnings.append(
            f"Training ended at {100 * model.floor:.0f} % of the first capacity; {listed(below)} fall below."
        )
    done = np.isfinite(predicted_ah)
    return FillResult(int(done.sum()), sum(bool(done[rows].any()) for _, rows in cells), warnings)


def _core_labels(table: Table) -> tuple[str, str, str, str]:
    cell = table.require(*CELL_LABELS)
    any_throughput = (label for label in table.labels if "throughput" in parse_label(label).name)
    throughput = table.find(*_THROUGHPUT) or next(any_throughput, None) or table.require(*_THROUGHPUT)
    return cell, table.require(*_TIME), throughput, table.require(*_CAPACITY)


def _require_filled(table: Table, label: str, empty: Iterable[bool]) -> None:
    if lines := [str(line) for line, gap in zip(table.lines, empty, strict=True) if gap]:
        raise InputError(
            f'{table.path.name} has no "{label}" on line{"s" * (len(lines) > 1)} {listed(lines)}. '
            "Fill that in, or delete the row."
        )


def _check_gaps(table: Table, cells: Sequence[Checks]) -> None:
    """Each group of empty capacities is a forecast of its own, over all of the cell's rows."""
    gaps = np.array([(np.diff(np.isnan(cell.capacity_ah).astype(int)) > 0).sum() for cell in cells])
    if gaps.sum() > MAX_GAPS or gaps @ [len(cell) for cell in cells] > MAX_GAP_ROWS:
        raise InputError(
            f"{table.path.name} has {gaps.sum():,} separate groups of empty capacities, too many for its "
            f"{len(table):,} rows. Split the table, or keep fewer rows of each cell."
        )


def _usage_column(table: Table, wanted: str) -> Floats:
    label, unit = find_usage(table, wanted) or table.require(wanted), parse_label(wanted).unit
    converted = unit and table.unit(label).casefold() != unit.casefold()
    return table.numbers(label, unit if converted else None, may_be_empty=True)


def _write(table: Table, predicted_ah: Floats, band_ah: Floats | None, out: Path) -> None:
    """In the table's own unit and sign."""
    label = table.require(*_CAPACITY)
    unit = table.unit(label) or "Ah"
    per_ah = factor_to("Ah", unit) or 1.0
    sign = -1 if np.nansum(table.numbers(label)) < 0 else 1
    columns = {each: table.texts(each) for each in table.labels}
    for row in np.flatnonzero(np.isfinite(predicted_ah)):
        columns[label][row] = f"{sign * per_ah * predicted_ah[row]:.7g}"
    if band_ah is not None:
        widths = [f"{per_ah * value:.3g}" if np.isfinite(value) else "" for value in band_ah]
        columns[table.find(BAND) or f"{BAND} / {unit}"] = widths
    write_table(out, list(columns), zip(*columns.values(), strict=True))
