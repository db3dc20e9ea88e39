"""The learned SOF on simulated 18650 cells that it has not seen."""

from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.figures import Figure
from cellbench.procedures.builtin.sof_map import SofMapResult
from cellbench.procedures.catalogue import build_plan
from cellbench.procedures.results import analyse
from cellbench.runner.dry_run import dry_run
from cellbench.storage.cell_types import load_cell_type
from cellbench.training.sof import against_own_power, new_and_full, samples_of
from cellbench.training.sof_points import SofPoint, map_points
from estimation.log import Floats
from estimation.sof.training import relative_errors, train_sof
from estimation.sof.tuned import MIN_SOF
from instruments.emulator.cell import make_cell

INPUTS = ("soc", "soh", "temperature_c")


def sof_maps(seeds: Iterable[int], states: Sequence[Sequence[tuple[float, float]]]) -> list[SofPoint]:
    """Each cell is mapped new at 25 °C, then at the pairs of SOH and temperature in the next of `states`."""
    cell_type = load_cell_type("li-ion-18650")
    plan = build_plan("sof-map", cell_type, {"charge_first": False, "sample_s": 1})
    points = []
    for seed in seeds:
        for soh, ambient_c in [(1.0, 25.0), *states[seed % len(states)]]:
            cell = make_cell(cell_type.chemistry, cell_type.capacity_ah, soh=soh, seed=seed, ambient_c=ambient_c)
            run = dry_run(plan, cell)
            result = analyse("sof-map", cell_type, plan.settings, run.log, run.steps)
            assert isinstance(result, SofMapResult)
            points += map_points(f"cell {seed}", result)
    return points


def _in_watts(predicted: Floats, of_typical: Floats) -> list[Figure]:
    """The SOF learned against each cell's own power, times the typical new power: the watts that the readout shows."""
    errors, ratios = relative_errors(predicted, of_typical), (predicted / of_typical)[of_typical > MIN_SOF]
    name = "Tuned, its own SOF times the typical new power"
    return [
        Figure(f"{name}, mean error", 100 * errors["mean"], "%", at_most=4),
        Figure(f"{name}, largest error", 100 * errors["max"], "%"),
        Figure(
            f"{name}, largest error with the best factor", 100 * np.ptp(ratios) / (ratios.max() + ratios.min()), "%"
        ),
    ]


def measure() -> list[Figure]:
    ages, rooms = (0.97, 0.85, 0.72), (10.0, 25.0, 40.0)
    training = sof_maps(range(9), [list(zip(ages, np.roll(rooms, turn), strict=True)) for turn in range(3)])
    ages, rooms = (0.93, 0.84, 0.76), (15.0, 22.0, 35.0)
    others = sof_maps(range(100, 112), [list(zip(ages, np.roll(rooms, turn), strict=True)) for turn in range(3)])
    reference_w = new_and_full(training).power_w
    new_w = [new_and_full([each for each in others if each.cell == cell]).power_w for cell in {p.cell for p in others}]
    apart = max(abs(reference_w / power_w - 1) for power_w in new_w)
    figures = [Figure("The typical new power, largest error for a test cell", 100 * apart, "%")]
    for own in (True, False):
        known, unseen = (
            samples_of((own and against_own_power(points)) or points, reference_w) for points in (training, others)
        )
        for tuned in (True, False):
            model = train_sof(known, INPUTS, tuned).model
            predicted = model.predict_many(unseen.columns)
            errors = relative_errors(predicted, unseen.sof)
            if own and tuned:
                figures += _in_watts(predicted, samples_of(others, reference_w).sof)
            name = f"{'Tuned' if tuned else 'Untuned'}, against {'its own' if own else 'a typical'} new power"
            grid = np.meshgrid(np.linspace(0, 1, 101), np.linspace(0.6, 1.05, 46), [10, 18, 25, 40], indexing="ij")
            surface = model.predict_many(dict(zip(INPUTS, grid, strict=True)))
            fall = max(0.0, *(float(np.nanmax(-np.diff(surface, axis=axis))) for axis in (0, 1)))
            limit = 1.0 if tuned else np.inf
            figures += [
                Figure(f"{name}, mean error", 100 * errors["mean"], "%", at_most=4 * limit),
                Figure(f"{name}, largest error", 100 * errors["max"], "%", at_most=8 * limit if own else np.inf),
                Figure(f"{name}, no rule fires", 100 * errors["unanswered"], "%"),
                Figure(
                    f"{name}, a new, full cell",
                    100 * model.predict(1, 1, 25).value,
                    "%",
                    at_least=95 if tuned else -np.inf,
                ),
                Figure(
                    f"{name}, largest fall as SOC or SOH rises",
                    round(100 * fall, 9),
                    "%",
                    at_most=0 if tuned else np.inf,
                ),
            ]
    return figures
