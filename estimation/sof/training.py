"""Train an SOF model, and measure it on whole cells left out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimation.errors import InputError
from estimation.fuzzy import Mamdani
from estimation.log import Floats
from estimation.prediction import QUANTITIES
from estimation.progress import Progress, no_progress, share
from estimation.sof.clustered import learn_by_fcm
from estimation.sof.model import SofModel
from estimation.sof.tuned import MIN_SOF, learn_tuned, max_sets

MIN_SAMPLES = 8
MAX_SAMPLES = 5000
MAX_INPUTS = 3
MAX_FOLDS = 10
CHOOSING_FOLDS = 4
CHOOSING_SAMPLES = 1500
CLEAR_GAIN = 0.98
MIN_SPREAD = {"soc": 0.05, "soh": 0.03, "temperature_c": 5.0, "c_rate": 0.05}
"""An input that varies by less is constant but for noise."""

# The numbers of sets to try, input by input.
_COUNTS = {"c_rate": (2, 3, 4), "soh": (2, 3), "temperature_c": (2, 3, 4), "soc": (3, 5, 7, 10)}

_Learner = Callable[[Mapping[str, Floats], Floats], Mamdani]


@dataclass(frozen=True, eq=False)
class SofSamples:
    """Measured SOF, the quantities known with it (NaN where not), and the cell that each sample is of."""

    columns: Mapping[str, Floats]
    sof: Floats
    cells: NDArray[np.str_]

    def __len__(self) -> int:
        return len(self.sof)

    def rows(self, which: NDArray[np.bool_] | NDArray[np.intp] | slice) -> "SofSamples":
        columns = {name: column[which] for name, column in self.columns.items()}
        return SofSamples(columns, self.sof[which], self.cells[which])

    def varies(self, name: str) -> bool:
        """Whether the quantity is known for every sample, and differs among them."""
        return name in self.columns and bool(np.ptp(self.columns[name]) >= MIN_SPREAD[name])


@dataclass(frozen=True, eq=False)
class TrainedSof:
    """`unseen` is each sample's SOF by a model trained without its cell, or without it if there is only one cell.

    `inside` marks the samples that lay within that model's ranges, as the newest and the oldest cell do not.
    """

    model: SofModel
    unseen: Floats
    inside: NDArray[np.bool_]
    by_cell: bool


def relative_errors(predicted: Floats, measured: Floats) -> dict[str, float]:
    """Mean and maximum relative error where the SOF exceeds 0.2, and the share of those that fire no rule."""
    scored = _scored(measured)
    errors = np.abs(predicted[scored] / measured[scored] - 1)
    answered = errors[np.isfinite(errors)]
    figures = {"mean": float(answered.mean()), "max": float(answered.max())} if len(answered) else {}
    return figures | {"unanswered": 1 - len(answered) / len(errors)}


def train_sof(
    samples: SofSamples, inputs: Sequence[str], tuned: bool = True, progress: Progress = no_progress
) -> TrainedSof:
    """The published two-level FCM, or with `tuned` its variant, whose set counts are chosen on cells left out."""
    _check(samples, inputs)
    order = np.lexsort([samples.sof, *(samples.columns[name] for name in inputs), samples.cells])
    samples = samples.rows(order)
    learner = _tuner(_choose_sets(samples, inputs, share(progress, 0, 0.4))) if tuned else learn_by_fcm
    unseen, inside = _unseen(samples, inputs, learner, MAX_FOLDS, share(progress, 0.4, 0.95))
    misses = (unseen - samples.sof)[np.isfinite(unseen)]
    model = replace(_fit(samples, inputs, learner), rms=float(np.sqrt(np.mean(misses**2))) if len(misses) else None)
    back = np.argsort(order)
    return TrainedSof(model, unseen[back], inside[back], by_cell=len(set(samples.cells)) > 1)


def _check(samples: SofSamples, inputs: Sequence[str]) -> None:
    if not MIN_SAMPLES <= len(samples) <= MAX_SAMPLES:
        raise InputError(
            f"There are {len(samples):,} samples, and training takes {MIN_SAMPLES} to {MAX_SAMPLES:,}. "
            + ("Run an SOF map on a few cells." if len(samples) < MIN_SAMPLES else "Use fewer.")
        )
    if len(inputs) > MAX_INPUTS:
        raise InputError(f"{len(inputs)} inputs make too many rules to train. Choose at most {MAX_INPUTS}.")
    if np.ptp(samples.sof) < 0.01:
        raise InputError("The SOF is the same in every sample, so there is nothing to learn. Check that column.")
    if not inputs:
        raise InputError("SOC, SOH and temperature are the same in every sample. Add samples in which they differ.")
    for name in inputs:
        if not samples.varies(name):
            known = np.isfinite(samples.columns.get(name, np.nan)).all()
            fault = f"The {QUANTITIES[name][0]} is {'the same in every sample' if known else 'missing'}."
            raise InputError(f"{fault} Add samples in which it differs, or train without it.")


def _choose_sets(samples: SofSamples, inputs: Sequence[str], progress: Progress) -> dict[str, int]:
    """Input by input, the number of sets that does best on cells left out. More sets must be clearly better."""
    samples = samples.rows(slice(None, None, -(-len(samples) // CHOOSING_SAMPLES)))
    cells, scored = np.unique(samples.cells, return_inverse=True)[1], _scored(samples.sof)
    sets = {name: counts[1 if name == "soc" else 0] for name, counts in _COUNTS.items() if name in inputs}
    for number, name in enumerate(sets):
        least = math.inf
        for count in _COUNTS[name]:
            progress(number / len(sets), "Choosing the sets")
            unseen, _ = _unseen(samples, inputs, _tuner(sets | {name: count}), CHOOSING_FOLDS, no_progress)
            misses, own = np.nan_to_num(unseen[scored] / samples.sof[scored] - 1), cells[scored]
            if name == "soc":  # a cell that is stronger throughout would hide what is gained in the curve's shape
                misses -= np.bincount(own, misses)[own] / np.bincount(own)[own]
            if (error := float(np.sqrt(np.mean(misses**2)))) < CLEAR_GAIN * least:
                least, sets[name] = error, count
    return sets


def _scored(sof: Floats) -> NDArray[np.bool_]:
    return sof > (MIN_SOF if (sof > MIN_SOF).any() else 0)


def _tuner(sets: Mapping[str, int]) -> _Learner:
    def learn(inputs: Mapping[str, Floats], sof: Floats) -> Mamdani:
        counts = [min(sets[name], max_sets(column, MIN_SPREAD[name])) for name, column in inputs.items()]
        return learn_tuned(inputs, sof, [max(count, 2) for count in counts])

    return learn


def _fit(samples: SofSamples, inputs: Sequence[str], learner: _Learner) -> SofModel:
    known = {name: column[np.isfinite(column)] for name, column in samples.columns.items()}
    ranges = {}
    for name, column in known.items():
        if len(column) and (name in inputs or name != "c_rate"):
            slack = 0.0 if name in inputs else MIN_SPREAD[name] / 2
            ranges[name] = float(column.min() - slack), float(column.max() + slack)
    return SofModel(learner({name: samples.columns[name] for name in inputs}, samples.sof), ranges)


def _unseen(
    samples: SofSamples, inputs: Sequence[str], learner: _Learner, folds: int, progress: Progress
) -> tuple[Floats, NDArray[np.bool_]]:
    cells = np.unique(samples.cells, return_inverse=True)[1]
    fold_of = (cells if cells.any() else np.arange(len(samples))) % folds
    unseen, inside = np.full(len(samples), np.nan), np.ones(len(samples), dtype=bool)
    for fold in range(fold_of.max() + 1):
        progress(fold / (fold_of.max() + 1), "Testing on samples left out")
        rest, left_out = samples.rows(fold_of != fold), fold_of == fold
        if varying := [name for name in inputs if rest.varies(name)]:
            unseen[left_out] = _fit(rest, varying, learner).predict_many(samples.rows(left_out).columns)
        for name in inputs:
            values, slack = samples.columns[name][left_out], MIN_SPREAD[name] / 2
            low, high = rest.columns[name].min() - slack, rest.columns[name].max() + slack
            inside[left_out] &= (low <= values) & (values <= high)
    return unseen, inside
