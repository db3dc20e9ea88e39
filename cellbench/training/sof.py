"""Train an SOF model on samples of power or SOF."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellbench.analysis.sof_basis import reference_mismatch
from cellbench.formatting import counted, percent, quantity
from cellbench.storage.model_files import ModelFile
from cellbench.training.context import READING, TrainingContext, validation
from cellbench.training.options import AUTO, input_names, number_in
from cellbench.training.sof_points import SofPoint, Staircase, read_points
from cellbench.training.summary_text import listed
from estimation.errors import InputError
from estimation.log import Floats
from estimation.prediction import QUANTITIES
from estimation.progress import share
from estimation.sof.model import INPUTS
from estimation.sof.training import MIN_SPREAD, SofSamples, relative_errors, train_sof

_ROOM_C = 25.0
_NEW_SOH, _FULL_SOC, _SAME_ROOM_C = 0.93, 0.95, 3.0
_OF_THE_SAMPLES = "the mean of the healthiest cells at their fullest"


def train_sof_model(context: TrainingContext) -> ModelFile:
    asked = None if context.settings["inputs"] == AUTO else input_names(context.settings["inputs"], INPUTS)
    points, staircase = read_points(context)
    if not points:
        raise InputError(" ".join(["None of the files holds a usable sample.", *context.warnings[:3]]))
    reference_w, origin = _reference(points, staircase, context)
    reference_note = f"100 % is {quantity(reference_w, 'W', 3)}, {origin}." if reference_w else ""
    if origin == _OF_THE_SAMPLES and (own := against_own_power(points)):
        points, reference_note = own, f"Each cell is compared with its own power when new and full. {reference_note}"
    samples = samples_of(points, reference_w)
    samples = _without_gaps(samples, asked or INPUTS[:3], context)
    inputs = asked or [name for name in INPUTS[:3] if samples.varies(name)]
    tuned = context.settings["method"] == "default"
    trained = train_sof(samples, inputs, tuned, share(context.progress, READING, 1.0))
    notes = [f"Its inputs: {listed(QUANTITIES[name][0] for name in inputs)}.", *filter(None, [reference_note])]
    if unused := [QUANTITIES[name][0] for name in INPUTS[:3] if name not in inputs and not asked]:
        notes.append(f"It does not use {listed(unused)}: the samples lack that, or do not differ in it.")
    errors = relative_errors(trained.unseen, samples.sof)
    judged = trained.inside & np.isfinite(trained.unseen) & (samples.sof > 0)
    if judged.any() and not trained.inside.all():
        inside = relative_errors(trained.unseen[judged], samples.sof[judged])
        errors |= {"mean_inside": inside["mean"], "max_inside": inside["max"]}
        notes.insert(
            0,
            "Some samples left out were outside the range of the rest. Without those the error is "
            f"{percent(inside['mean'], 1)} on average and {percent(inside['max'], 1)} at worst.",
        )
    if not trained.by_cell:
        context.warn("All samples are of one cell, so the error says nothing about other cells.")
    left_out = counted(len(set(samples.cells)), "cell") if trained.by_cell else f"{len(samples)} samples of one cell"
    horizon_s = staircase["dwell_s"] if staircase else None
    return ModelFile(
        "sof",
        "learned fuzzy model" if tuned else "learned fuzzy model, untuned",
        replace(trained.model, reference_w=reference_w, horizon_s=horizon_s).to_table(),
        notes=notes,
        validation=validation(left_out, errors, samples.sof, trained.unseen),
    )


def samples_of(points: Sequence[SofPoint], reference_w: float | None) -> SofSamples:
    sof = _column(points, "sof")
    sof = np.where(np.isnan(sof), _column(points, "power_w") / (reference_w or math.nan), sof)
    return SofSamples({name: _column(points, name) for name in INPUTS}, sof, np.array([each.cell for each in points]))


def new_and_full(points: Sequence[SofPoint]) -> SofPoint:
    """The mean over the healthiest cells of their newest sample with a power, at their fullest, nearest to 25 °C."""
    kept = [point for point in points if math.isfinite(point.power_w)]
    for name, best, slack in (("soh", 1.5, 0.04), ("soc", 1.0, 0.03), ("temperature_c", _ROOM_C, _SAME_ROOM_C)):
        distances = np.abs(_column(kept, name) - best)
        if np.isfinite(distances).any():
            kept = [kept[row] for row in np.flatnonzero(distances <= np.nanmin(distances) + slack)]
    kept = list({point.cell: point for point in sorted(kept, key=lambda point: (point.soh, point.soc))}.values())
    return SofPoint("", **{name: float(_column(kept, name).mean()) for name in (*INPUTS, "power_w")})


def against_own_power(points: Sequence[SofPoint]) -> list[SofPoint] | None:
    """The SOF as Wang et al. define it (equation 1), free of the spread from cell to cell.

    None unless every cell was also measured new and full, at about the same temperature.
    """
    cells: dict[str, list[SofPoint]] = {}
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
    if any(np.ptp(_column(own, "soh")) < MIN_SPREAD["soh"] for own in cells.values()):
        return None
    return [replace(point, sof=point.power_w / new[point.cell].power_w) for point in points]


def _without_gaps(samples: SofSamples, inputs: Sequence[str], context: TrainingContext) -> SofSamples:
    """A few samples that lack an input must not take it from the rest."""
    for name in inputs:
        known = np.isfinite(samples.columns[name])
        if 0.5 <= known.mean() < 1 and samples.rows(known).varies(name):
            lacking = listed(dict.fromkeys(samples.cells[~known].tolist()))
            context.warn(f"Samples without a known {QUANTITIES[name][0]} are left out: those of {lacking}.")
            samples = samples.rows(known)
    return samples


def _column(points: Sequence[SofPoint], name: str) -> Floats:
    return np.array([getattr(point, name) for point in points], dtype=float)


def _reference(
    points: Sequence[SofPoint], staircase: Staircase | None, context: TrainingContext
) -> tuple[float | None, str]:
    """The power that an SOF of 1 stands for, and where it is from."""
    reference = context.cell_type.sof_reference if context.cell_type else None
    if context.cell_type and reference and staircase:
        mismatch = reference_mismatch(context.cell_type, staircase, simulated=context.simulated)
        if mismatch:
            context.warn(mismatch)
            reference = None
    if context.settings["reference_w"] != AUTO:
        return number_in("reference_w", context.settings["reference_w"], 1e-6, 1e9), "as given"
    if reference:
        return reference.power_w, "the type's reference"
    if not any(math.isfinite(point.power_w) for point in points):
        return None, ""
    best = new_and_full(points)
    if not best.power_w > 0:
        raise InputError("The fullest, healthiest sample has no power. Check the samples, or set reference_w.")
    if best.soc < _FULL_SOC or best.soh < _NEW_SOH:
        context.warn(
            f"No sample is of a new, full cell (the best: SOC {percent(best.soc)}, SOH {percent(best.soh)}), so the "
            "SOF will read high. Give the type a reference and train again."
        )
    return best.power_w, _OF_THE_SAMPLES
