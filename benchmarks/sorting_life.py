"""Simulated three-cell parallel packs of zinc-silver cells over 30 cycles: matched against drawn at random.

The cells come from the simulator's ordinary production spread, and age by its ordinary rule, so the figures show what
uneven current sharing alone does in that model. They are no check of the pack test of Li et al. (2019).
"""

import copy
import random
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from cellbench.procedures.catalogue import build_plan
from cellbench.runner.dry_run import dry_run
from cellbench.sorting.outcome import SortedCell
from cellbench.sorting.reading import Reading
from cellbench.sorting.sort import sort_readings
from cellbench.storage.cell_types import load_cell_type
from estimation.sorting.discharge import last_full_discharge
from instruments.emulator.cell import Cell, make_cell

_CYCLES, _PACKS, _STEP_S = 30, 5, 59.0


def measure() -> list[Figure]:
    cell_type = load_cell_type("zinc-silver-75ah")
    plan = build_plan("sorting", cell_type, {"sample_s": 15, "sample_v": 0})
    cells = {str(seed): make_cell("zinc-silver", 75, seed=seed) for seed in range(50)}
    readings = [
        Reading(SortedCell(name, Path(), last_full_discharge(dry_run(plan, cell).log, 75, 1.05, 1.739, 1.1)))
        for name, cell in cells.items()
    ]
    drawn = random.Random(0).sample(list(cells), 3 * _PACKS)
    rivals = {
        "matched": [pack.ids for pack in sort_readings(readings, cell_type).packs[:_PACKS]],
        "random": [drawn[at::_PACKS] for at in range(_PACKS)],
    }
    figures = []
    for name, packs in rivals.items():
        fades, imbalances = np.array([_life([copy.copy(cells[each]) for each in pack]) for pack in packs]).T
        figures += [
            Figure(f"Simulated, {name} packs: capacity lost in {_CYCLES} cycles", 100 * fades.mean(), "%"),
            Figure(f"Simulated, {name} packs: its deviation from pack to pack", 100 * fades.std(ddof=1), "%"),
            Figure(f"Simulated, {name} packs: highest cell current in cycle 1", imbalances.mean(), "× its share"),
        ]
    return figures


def _life(pack: list[Cell]) -> tuple[float, float]:
    """The share of its first capacity that the pack loses, and its first discharge's worst current sharing."""
    capacities_ah, peaks = [], []
    for _ in range(_CYCLES):
        currents, volts = [5.0] * len(pack), 0.0
        while volts < 2.05 or sum(currents) > len(pack):
            volts, currents = _step(pack, currents, 5.0 * len(pack), 2.05)
        currents, history_v, peak_a = [-9.0] * len(pack), [2.05], 0.0
        while history_v[-1] > 1.0:
            volts, currents = _step(pack, currents, -9.0 * len(pack), 2.05)
            history_v.append(volts)
            peak_a = max(peak_a, -min(currents))
        steps = len(history_v) - 1 - (1.0 - history_v[-1]) / (history_v[-2] - history_v[-1])
        capacities_ah.append(9.0 * len(pack) * steps * _STEP_S / 3600)
        peaks.append(peak_a / 9.0)
    return 1 - capacities_ah[-1] / capacities_ah[0], peaks[0]


def _step(pack: list[Cell], currents: list[float], total_a: float, most_v: float) -> tuple[float, list[float]]:
    """Share the current so that all cells have one voltage at the step's end (Newton's method), then take the step."""
    volts = most_v
    for _ in range(30):
        ends_v = [_end_v(cell, amps) for cell, amps in zip(pack, currents, strict=True)]
        siemens = [0.01 / max(_end_v(c, a + 0.01) - v, 1e-6) for c, a, v in zip(pack, currents, ends_v, strict=True)]
        weighted = sum(g * v for g, v in zip(siemens, ends_v, strict=True))
        volts = min((total_a - sum(currents) + weighted) / sum(siemens), most_v)
        changes = [g * (volts - v) for g, v in zip(siemens, ends_v, strict=True)]
        damping = min(1.0, 2.0 / (max(map(abs, changes)) + 1e-9))
        currents = [amps + damping * change for amps, change in zip(currents, changes, strict=True)]
        if max(map(abs, changes)) < 0.1:
            break
    for cell, amps in zip(pack, currents, strict=True):
        cell.advance(amps, _STEP_S)
    return volts, currents


def _end_v(cell: Cell, current_a: float) -> float:
    trial = copy.copy(cell)
    trial.advance(current_a, _STEP_S)
    return trial.voltage_v(current_a)
