"""Train the fade model from tables of capacity checks, from runs, or from other cyclers' logs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cellbench.formatting import counted, percent
from cellbench.storage.model_files import ModelFile
from cellbench.storage.run_records import RunInfo
from cellbench.storage.tables import Table
from cellbench.training.context import READING, TrainingContext, validation
from cellbench.training.fade_checks import checks_from_log, checks_from_runs
from cellbench.training.fade_tables import TABLE_LABELS, find_usage, gap_warnings, read_cells, usage_labels
from cellbench.training.options import AUTO, number_in
from cellbench.training.summary_text import listed
from estimation.anfis.checks import OWN_FEATURES, Checks
from estimation.anfis.fade_fitting import Design
from estimation.anfis.fade_training import DEFAULT, PLAIN, PUBLISHED, TrainedFade, mean_error, rms_error, train_fade
from estimation.errors import InputError
from estimation.log import Floats
from estimation.progress import share

_METHODS = {"default": DEFAULT, "published": PUBLISHED, "plain": PLAIN}
_TITLES = {"default": "fade ANFIS", "published": "fade ANFIS, as published", "plain": "plain fade ANFIS"}
_TRAINING_FROM = 0.35  # of the progress
_STEADY = 0.01  # a column that varies by less than this share of its size is constant but for noise


def train_fade_model(context: TrainingContext) -> ModelFile:
    design, fixed = design_from(context.settings)
    if context.cell_type and "floor" not in fixed:
        design = replace(design, floor=min(design.floor, context.cell_type.end_of_life_soh - 0.05))
    cells = _informative(_read_cells(context), context)
    trained = train_fade(cells, design, fixed, share(context.progress, _TRAINING_FROM, 1.0))
    _warn_of_what_was_left_out(cells, trained, context)
    measured = np.concatenate([trial.measured for trial in trained.trials])
    predicted = np.concatenate([trial.predicted for trial in trained.trials])
    groups = f" in {trained.groups} usage groups" if trained.groups < trained.cells else ""
    left_out = counted(trained.cells, "cell") + groups
    inputs = (f"{each.name} (ρ {trained.correlations.get(each.name, 0):+z.2f})" for each in trained.model.inputs)
    errors = {"rms": rms_error(trained.trials), "mean": mean_error(trained.trials)}
    return ModelFile(
        "fade",
        _TITLES[context.settings["method"]],
        trained.model.to_table(),
        notes=[
            f"Each prediction used the first 20 % of the cell's checks, and ended at {percent(design.floor)} SOH.",
            f"Its inputs, with their rank correlation to the change in capacity: {listed(inputs, 20)}.",
        ],
        validation=validation(left_out, errors, measured, predicted),
    )


def design_from(settings: Mapping[str, str]) -> tuple[Design, list[str]]:
    """The method's design with what the settings change, and the names of those fields."""
    changes: dict[str, Any] = {}
    for key, text in settings.items():
        if key == "method" or text == AUTO:
            continue
        if key == "spearman":
            changes[key] = 0.0 if text == "off" else number_in(key, text, 0, 1)
        elif key == "trend":
            changes[key] = DEFAULT.trend if text == "on" else None
        elif key == "floor":
            changes[key] = number_in(key, text, 0, 0.99)
        elif key in ("sets", "seed"):
            changes[key] = int(number_in(key, text, key == "sets", 2**31, whole=True))
        else:
            changes[key] = text if key == "coefficient" else text == "on"
    return replace(_METHODS[settings["method"]], **changes), list(changes)


def _read_cells(context: TrainingContext) -> list[Checks]:
    """Cells of one name in several tables or logs are different cells."""
    tables, logs = context.read_files(TABLE_LABELS, lambda log: (log.path, *checks_from_log(log, context.cell_type)))
    if tables and (context.runs or logs):
        raise InputError("Tables describe a cell's use by other columns than runs and logs. Train on one kind only.")
    context.warnings += [note for _, _, notes in logs for note in notes]
    found = _table_cells(tables, context) if tables else [(path, checks) for path, checks, _ in logs]
    files_with = Counter(checks.cell for _, checks in found)
    if shared := [cell for cell, count in files_with.items() if count > 1]:
        context.warn(f"Cell {listed(shared)} is in several files, and counts as a different cell in each.")
    cells = [replace(each, cell=f"{each.cell} in {path}") if each.cell in shared else each for path, each in found]
    return cells + _run_cells(context)


def _table_cells(tables: Sequence[Table], context: TrainingContext) -> list[tuple[Path, Checks]]:
    labels = [label for label in usage_labels(tables[0]) if all(find_usage(table, label) for table in tables)]
    for table in tables:
        if odd := set(usage_labels(table)) - {find_usage(table, label) for label in labels}:
            context.warn(f"Not every table has {_quoted(sorted(odd))}, so that is left out.")
    return [(table.path, checks) for table in tables for checks, _ in read_cells(table, labels)]


def _run_cells(context: TrainingContext) -> list[Checks]:
    runs: dict[str, list[RunInfo]] = {}
    for run in context.runs:
        runs.setdefault(run.header.cell_id.strip().casefold(), []).append(run)
    marks = np.linspace(READING, _TRAINING_FROM, len(runs) + 1).tolist()
    return [checks_from_runs(own, share(context.progress, *marks[at : at + 2])) for at, own in enumerate(runs.values())]


def _informative(cells: Sequence[Checks], context: TrainingContext) -> list[Checks]:
    """Drop the columns that only number the checks. A constant one stays, to notice a cell that was used otherwise."""
    long = [cell for cell in cells if len(cell) > 2]
    labels = [
        label
        for label in cells[0].usage
        if not all((np.diff(cell.usage[label]) > 0).all() for cell in long)
        and any(np.isfinite(cell.usage[label][1:]).any() for cell in long)
    ]
    steady = {label: _steady_value(np.concatenate([cell.usage[label][1:] for cell in long])) for label in labels}
    steady = {label: value for label, value in steady.items() if value is not None}
    if steady:
        context.warn(f"Nothing can be learned from a column that never changes: {_quoted(list(steady))}.")
    context.warnings += gap_warnings(cells, [label for label in labels if label not in steady])
    return [
        replace(cell, usage={x: np.full(len(cell), steady[x]) if x in steady else cell.usage[x] for x in labels})
        for cell in cells
    ]


def _steady_value(column: Floats) -> float | None:
    known = column[np.isfinite(column)]
    return float(known.mean()) if np.ptp(known) <= _STEADY * np.abs(known).max() else None


def _warn_of_what_was_left_out(cells: Sequence[Checks], trained: TrainedFade, context: TrainingContext) -> None:
    empty = sum(int(np.isnan(cell.capacity_ah).sum()) for cell in cells)
    outliers = sum(len(cell) - len(cell.trusted_rows()) for cell in cells) - empty
    if empty:
        context.warn(f"The capacity is empty in {counted(empty, 'row')}; the use in them still counts.")
    if outliers:
        context.warn(f"Left out as outliers among the cell's checks: {counted(outliers, 'check')}.")
    if short := len(cells) - trained.cells:
        context.warn(f"Left out for having too few checks: {counted(short, 'cell')}.")
    for name, total in (("time", "elapsed_h"), ("throughput", "throughput_ah")):
        if not any(np.ptp(getattr(cell, total)) for cell in cells if len(cell)):
            context.warn(f"The {name} never changes from check to check, so nothing is learned from it.")
    strongest = max(map(abs, trained.correlations.values()), default=0.0)
    if trained.design.age is None and strongest < trained.design.spearman:
        context.warn(f"No feature has |ρ| above {trained.design.spearman:g}, so only the strongest is used.")


def _quoted(labels: Sequence[str]) -> str:
    return listed(f'"{label}"' for label in labels if label not in OWN_FEATURES)
