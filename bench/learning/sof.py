"""Train an SOF model from SOF maps, single SOF tests, or tables of samples."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.learning.models import POSSIBLE, check_possible
from bench.learning.options import AUTO, input_names, number_in
from bench.learning.sources import Job, listed, validation
from bench.results.staircase import reference_mismatch
from bench.wording import counted, percent, quantity
from estimation.errors import InputError
from estimation.log import Floats
from estimation.prediction import QUANTITIES
from estimation.progress import share
from estimation.sof.model import INPUTS
from estimation.sof.training import LEAST_SPREAD, SofSamples, relative_errors, train_sof
from storage.model_files import ModelFile
from storage.run_records import RunInfo
from storage.runs import open_run
from storage.tables import Table

_STAIRCASE = ("start_a", "step_a", "dwell_s", "cutoff_v")
_LABELS = {
    "soc": ("State of Charge", "SOC"),
    "soh": ("State of Health", "SOH"),
    "temperature_c": ("Temperature", "Surface Temperature", "Ambient Temperature", "Temp"),
    "c_rate": ("Maximum C-rate", "Max C-rate", "C-rate"),
    "sof": ("State of Function", "SOF"),
    "power_w": ("Peak Power", "Maximum Power", "Max Power", "Power"),
}
_UNITS = {"soc": "1", "soh": "1", "sof": "1", "temperature_c": "degC", "power_w": "W"}
_ROOM_C = 25.0
_NEW_SOH, _FULL_SOC, _SAME_ROOM_C = 0.93, 0.95, 3.0
_OF_THE_SAMPLES = "the mean of the healthiest cells at their fullest"


@dataclass(frozen=True)
class Point:
    """One staircase. What is not known is NaN; either `sof` or `power_w` is known."""

    cell: str
    soc: float
    soh: float = math.nan
    temperature_c: float = math.nan
    c_rate: float = math.nan
    sof: float = math.nan
    power_w: float = math.nan


def train_sof_model(job: Job) -> ModelFile:
    asked = None if job.settings["inputs"] == AUTO else input_names(job.settings["inputs"], INPUTS)
    tables = job.read_runs_and_tables()
    points = [point for run in job.runs for point in _run_points(run, job)]
    points += [point for table in tables for point in _table_points(table, job)]
    if not points:
        raise InputError(" ".join(["None of the files holds a usable sample.", *job.warnings[:3]]))
    reference_w, origin = _reference(points, job)
    reference_note = f"100 % is {quantity(reference_w, 'W', 3)}, {origin}." if reference_w else ""
    if origin == _OF_THE_SAMPLES and (own := against_own_power(points)):
        points, reference_note = own, f"Each cell is set against its own power when new and full. {reference_note}"
    samples = samples_of(points, reference_w)
    samples = _without_gaps(samples, asked or INPUTS[:3], job)
    inputs = asked or [name for name in INPUTS[:3] if samples.varies(name)]
    tuned = job.settings["method"] == "default"
    trained = train_sof(samples, inputs, tuned, share(job.progress, 0.05, 1.0))
    notes = [f"Its inputs: {listed(QUANTITIES[name][0] for name in inputs)}.", *filter(None, [reference_note])]
    if unused := [QUANTITIES[name][0] for name in INPUTS[:3] if name not in inputs and not asked]:
        notes.append(
            f"It cannot tell what {listed(unused)} would change: the samples lack that, or do not differ in it."
        )
    errors = relative_errors(trained.unseen, samples.sof)
    judged = trained.inside & np.isfinite(trained.unseen) & (samples.sof > 0)
    if judged.any() and not trained.inside.all():
        inside = relative_errors(trained.unseen[judged], samples.sof[judged])
        errors |= {"mean_inside": inside["mean"], "max_inside": inside["max"]}
        notes.insert(
            0,
            "Some samples left out lay beyond the range of the rest. Without those the error is "
            f"{percent(inside['mean'], 1)} on average and {percent(inside['max'], 1)} at worst.",
        )
    if not trained.by_cell:
        job.warnings.append("All samples are of one cell, so the error says nothing about other cells.")
    left_out = counted(len(set(samples.cells)), "cell") if trained.by_cell else f"{len(samples)} samples of one cell"
    horizon_s = job.runs[0].header.settings["dwell_s"] if job.runs else None
    return ModelFile(
        "sof",
        "learned fuzzy model" if tuned else "learned fuzzy model, untuned",
        replace(trained.model, reference_w=reference_w, horizon_s=horizon_s).to_table(),
        notes=notes,
        validation=validation(f"{left_out}, left out in turn", errors, samples.sof, trained.unseen),
    )


def samples_of(points: Sequence[Point], reference_w: float | None) -> SofSamples:
    sof = _column(points, "sof")
    sof = np.where(np.isnan(sof), _column(points, "power_w") / (reference_w or math.nan), sof)
    return SofSamples({name: _column(points, name) for name in INPUTS}, sof, np.array([each.cell for each in points]))


def map_points(cell: str, result: Mapping[str, Any]) -> list[Point]:
    """An SOF map's staircases that reached their cut-off. The power is that of the crossing, which has no steps."""
    soh = result.get("soh") or math.nan
    return [
        Point(
            cell,
            # A map counts against the rated capacity, and the live estimate against the cell's own.
            min(max(1 - (1 - point["soc"]) / (result.get("soh") or 1.0), 0.0), 1.0),
            soh,
            math.nan if point["temperature_c"] is None else point["temperature_c"],
            point["max_c_rate"],
            power_w=point["crossing_power_w"],
        )
        for point in result.get("points", [])
        if point["crossing_power_w"] is not None
    ]


def new_and_full(points: Sequence[Point]) -> Point:
    """The mean over the healthiest cells of their newest sample with a power, at their fullest, nearest to 25 °C."""
    kept = [point for point in points if math.isfinite(point.power_w)]
    for name, best, slack in (("soh", 1.5, 0.04), ("soc", 1.0, 0.03), ("temperature_c", _ROOM_C, _SAME_ROOM_C)):
        distances = np.abs(_column(kept, name) - best)
        if np.isfinite(distances).any():
            kept = [kept[row] for row in np.flatnonzero(distances <= np.nanmin(distances) + slack)]
    kept = list({point.cell: point for point in sorted(kept, key=lambda point: (point.soh, point.soc))}.values())
    return Point("", **{name: float(_column(kept, name).mean()) for name in (*INPUTS, "power_w")})


def against_own_power(points: Sequence[Point]) -> list[Point] | None:
    """The SOF as Wang et al. define it (equation 1), free of the spread from cell to cell.

    None unless every cell was also measured new and full, at about the same temperature.
    """
    cells: dict[str, list[Point]] = {}
    for point in points:
        cells.setdefault(point.cell, []).append(point)
    if len(cells) < 2 or not np.isfinite(_column(points, "power_w")).all():
        return None
    new = {cell: new_and_full(own) for cell, own in cells.items()}
    if np.ptp([each.temperature_c for each in new.values()]) > _SAME_ROOM_C or not all(
        each.soh >= _NEW_SOH and each.soc >= _FULL_SOC and each.power_w > 0 for each in new.values()
    ):
        return None
    # Cells that were each measured at one age would be scaled alike whatever their SOH, and its effect lost.
    if any(np.ptp(_column(own, "soh")) < LEAST_SPREAD["soh"] for own in cells.values()):
        return None
    return [replace(point, sof=point.power_w / new[point.cell].power_w) for point in points]


def _without_gaps(samples: SofSamples, inputs: Sequence[str], job: Job) -> SofSamples:
    """A few samples that lack an input must not take it from the rest."""
    for name in inputs:
        known = np.isfinite(samples.columns[name])
        if 0.5 <= known.mean() < 1 and samples.rows(known).varies(name):
            lacking = listed(dict.fromkeys(samples.cells[~known].tolist()))
            job.warnings.append(f"Samples without a known {QUANTITIES[name][0]} are left out: those of {lacking}.")
            samples = samples.rows(known)
    return samples


def _column(points: Sequence[Point], name: str) -> Floats:
    return np.array([getattr(point, name) for point in points], dtype=float)


def _reference(points: Sequence[Point], job: Job) -> tuple[float | None, str]:
    """The power that an SOF of 1 stands for, and where it is from."""
    reference = job.cell_type.sof_reference if job.cell_type else None
    if job.cell_type and job.runs:
        header = job.runs[0].header
        if reference and (mismatch := reference_mismatch(job.cell_type, header.settings, simulated=header.simulated)):
            job.warnings.append(mismatch)
            reference = None
    if job.settings["reference_w"] != AUTO:
        power_w, origin = number_in("reference_w", job.settings["reference_w"], 1e-6, 1e9), "as given"
    elif reference:
        power_w, origin = reference.power_w, "the type's reference"
    elif any(math.isfinite(point.power_w) for point in points):
        best = new_and_full(points)
        power_w, soc, soh = best.power_w, best.soc, best.soh
        if not power_w > 0:
            raise InputError("The fullest, healthiest sample has no power. Check the samples, or set reference_w.")
        origin = _OF_THE_SAMPLES
        if soc < _FULL_SOC or soh < _NEW_SOH:
            job.warnings.append(
                f"No sample is of a new, full cell (the best: SOC {percent(soc)}, SOH {percent(soh)}), so the SOF "
                "will read high. Give the type a reference and train again."
            )
    else:
        return None, ""
    return power_w, origin


def _run_points(run: RunInfo, job: Job) -> list[Point]:
    header, first, result = run.header, job.runs[0], run.result
    if header.procedure not in ("sof-map", "sof"):
        raise InputError(
            f"{run.path.name} is a {header.procedure} test. An SOF model learns from sof-map and sof runs."
        )
    if not all(math.isclose(header.settings[key], first.header.settings[key], rel_tol=1e-3) for key in _STAIRCASE):
        raise InputError(
            f"{run.path.name} used another staircase than {first.path.name}, so their powers cannot be compared. "
            "Choose runs with the same first current, step, dwell and cut-off."
        )
    if header.procedure == "sof":
        points, staircases = _single_point(run), 1
    else:
        points, staircases = map_points(header.cell_id, result), len(result.get("points", []))
    if points and not result.get("from_full", True):
        job.warnings.append(f"{run.path.name} may not have started from full, which its SOC and SOH take for granted.")
    if len(points) < staircases or not points:
        job.warnings.append(
            f"{run.path.name}: only {len(points)} of {counted(staircases, 'staircase')} reached the cut-off at a "
            "known SOC; the others are left out."
        )
    return points


def _single_point(run: RunInfo) -> list[Point]:
    """A lone staircase, at the SOC and SOH that were estimated just before it."""
    if run.result.get("crossing_power_w") is None:
        return []
    whole = open_run(run.path)
    start_s = next(step.start_s for step in run.steps if step.role == "stair")
    row = max(int(np.searchsorted(whole.log.time_s, start_s, side="right")) - 1, 0)
    soc, soh = (float(whole.estimates[name][row]) if name in whole.estimates else math.nan for name in ("soc", "soh"))
    temperature_c = math.nan if run.result["temperature_c"] is None else run.result["temperature_c"]
    point = Point(run.header.cell_id, soc, soh, temperature_c, run.result["max_c_rate"])
    return [replace(point, power_w=run.result["crossing_power_w"])] if math.isfinite(soc) else []


def _table_points(table: Table, job: Job) -> list[Point]:
    table.require(*_LABELS["soc"])
    table.require(*_LABELS["sof"], *_LABELS["power_w"])
    labels = {name: label for name, names in _LABELS.items() if (label := table.find(*names))}
    columns = {name: table.numbers(label, _UNITS.get(name)) for name, label in labels.items()}
    columns = {
        name: np.abs(column) if name in ("power_w", "c_rate") else column
        for name, column in columns.items()
        if np.isfinite(column).any()
    }
    if "sof" in columns:
        columns.pop("power_w", None)
    if "soc" not in columns or not columns.keys() & {"sof", "power_w"}:
        raise InputError(f"In {table.path.name} the SOC, or both SOF and power, are empty throughout. Fill them in.")
    rows = np.flatnonzero(np.isfinite([column for name, column in columns.items() if name != "c_rate"]).all(axis=0))
    if gaps := [str(line) for line in np.delete(table.lines, rows)]:
        job.warnings.append(f"{table.path.name}: rows with a gap are left out (line {listed(gaps)}).")
    for name, column in columns.items():
        for row in rows[[column[rows].argmin(), column[rows].argmax()]] if len(rows) and name in POSSIBLE else ():
            check_possible(name, column[row], f" on line {table.lines[row]} of {table.path.name}")
    cells = table.texts(label) if (label := table.find("Cell", "Cell ID")) else [table.path.name] * len(table)
    return [Point(cells[row], **{name: float(column[row]) for name, column in columns.items()}) for row in rows]
