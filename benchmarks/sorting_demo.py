"""Whether sorting finds what was planted in simulated zinc-silver batches of 50, over 20 seeds."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from cellbench.sorting.demo import CELL_TYPE, DemoCell, plan_demo, simulate_cycle
from cellbench.sorting.outcome import Outcome
from cellbench.sorting.reading import reading_of
from cellbench.sorting.sort import sort_readings
from cellbench.storage.cell_types import load_cell_type
from cellbench.storage.importing.recording import Recording

SEEDS = range(20)
_OFFSET = {"Simulated 3": 0.002}


def measure() -> list[Figure]:
    counts = np.zeros(5)
    for seed in SEEDS:
        cells = plan_demo(50, seed)
        plain, offset = sort_simulated(cells, {}, _OFFSET)
        counts += [
            len({cell.id for cell in plain.rejects} ^ {cell.id for cell in cells if cell.bad}),
            misplaced(cells, plain),
            bool(plain.warnings),
            any("Simulated 3" in warning for warning in offset.warnings),
            sort_simulated(plan_demo(8, seed, uniform=True), {})[0].uniform,
        ]
    return [
        Figure("Simulated: bad cells passed and good cells rejected", counts[0], at_most=0),
        Figure("Simulated: cells outside their planted group", counts[1], "of 920", at_most=0),
        Figure("Simulated: warnings without a cause", counts[2], "of 20", at_most=1),
        Figure("Simulated: warnings of a 2 mV offset on one channel", counts[3], "of 20", at_least=20),
        Figure("Simulated: uniform batches called uniform", counts[4], "of 20", at_least=20),
    ]


def sort_simulated(cells: list[DemoCell], *offsets_v: Mapping[str, float]) -> list[Outcome]:
    """The demo batch without its files, sorted once for each set of the channels' offsets."""
    cell_type = load_cell_type(CELL_TYPE)
    logs = [simulate_cycle(cell, cell_type)[1].log for cell in cells]
    outcomes = []
    for offsets in offsets_v:
        readings = []
        for cell, log in zip(cells, logs, strict=True):
            read = replace(log, voltage_v=log.voltage_v + offsets.get(cell.channel, 0.0))
            found = reading_of(Recording(Path(cell.id), read, "simulated", cell.id), cell_type)
            readings.append(replace(found, cell=replace(found.cell, channel=cell.channel)))
        outcomes.append(sort_readings(readings, cell_type))
    return outcomes


def misplaced(cells: list[DemoCell], outcome: Outcome) -> int:
    """Cells planted as a type belong in class 1 with that type, and the other good ones in another class."""
    planted = {cell.id: cell.kind if cell.kind in ("power", "capacity") else None for cell in cells}
    return sum(cell.type != planted[cell.id] for cell in outcome.accepted)
