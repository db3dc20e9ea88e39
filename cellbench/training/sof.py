"""Train an SOF model on samples of power or SOF."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellbench.analysis.staircase import reference_mismatch
from cellbench.formatting import counted, percent, quantity
from cellbench.storage.model_files import ModelFile
from cellbench.training.job import READING, Job, validation
from cellbench.training.options import AUTO, input_names, number_in
from cellbench.training.sof_points import Point, Staircase, read_points
from cellbench.training.summary_text import listed
from estimation.errors import InputError
from estimation.log import Floats
from estimation.prediction import QUANTITIES
from estimation.progress import share
from estimation.sof.model import INPUTS
from estimation.sof.training import LEAST_SPREAD, SofSamples, relative_errors, train_sof

_ROOM_C = 25.0
_NEW_SOH, _FULL_SOC, _SAME_ROOM_C = 0.93, 0.95, 3.0
_OF_THE_SAMPLES = "the mean of the healthiest cells at their fullest"


def train_sof_model(job: Job) -> ModelFile:
    asked = None if job.settings["inputs"] == AUTO else input_names(job.settings["inputs"], INPUTS)
    points, staircase = read_points(job)
    if not points:
        raise InputError(" ".join(["None of the files holds a usable sample.", *job.warnings[:3]]))
    reference_w, origin = _reference(points, staircase, job)
    reference_note = f"100 % is {quantity(reference_w, 'W', 3)}, {origin}." if reference_w else ""
    if origin == _OF_THE_SAMPLES and (own := against_own_power(points)):
        points, reference_note = own, f"Each cell is set against its own power when new and full. {reference_note}"
    samples = samples_of(points, reference_w)
    samples = _without_gaps(samples, asked or INPUTS[:3], job)
    inputs = asked or [name for name in INPUTS[:3] if samples.varies(name)]
    tuned = job.settings["method"] == "default"
    trained = train_sof(samples, inputs, tuned, share(job.progress, READING, 1.0))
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
    horizon_s = staircase["dwell_s"] if staircase else None
    return ModelFile(
        "sof",
        "learned fuzzy model" if tuned else "learned fuzzy model, untuned",
        replace(trained.model, reference_w=reference_w, horizon_s=horizon_s).to_table(),
        notes=notes,
        validation=validation(left_out, errors, samples.sof, trained.unseen),
    )


def samples_of(points: Sequence[Point], reference_w: float | None) -> SofSamples:
    sof = _column(points, "sof")
    sof = np.where(np.isnan(sof), _column(points, "power_w") / (reference_w or math.nan), sof)
    return SofSamples({name: _column(points, name) for name in INPUTS}, sof, np.array([each.cell for each in points]))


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


def _reference(points: Sequence[Point], staircase: Staircase | None, job: Job) -> tuple[float | None, str]:
    """The power that an SOF of 1 stands for, and where it is from."""
    reference = job.cell_type.sof_reference if job.cell_type else None
    if job.cell_type and reference and staircase:
        mismatch = reference_mismatch(job.cell_type, staircase, simulated=job.simulated)
        if mismatch:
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
