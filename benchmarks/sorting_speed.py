"""Sorting against reading its files, its growth with the number of cells, and the making of a demo batch."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, best_seconds
from benchmarks.sorting_packs import LI_ION, simulated_discharge
from cellbench.sorting.demo import plan_demo, write_demo
from cellbench.sorting.reading import Reading, find_files, read_files
from cellbench.sorting.sort import sort_readings
from cellbench.storage.importing.options import AUTOMATIC
from cellbench.storage.importing.read import read_log


def measure() -> list[Figure]:
    generator = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(1000):
            log = simulated_discharge(generator.normal(0.98, 0.01), generator)
            columns = np.column_stack([log.time_s, log.voltage_v, log.current_a])
            header = "Test Time / s,Voltage / V,Current / A"
            np.savetxt(Path(scratch) / f"{number}.csv", columns, "%.5g", ",", header=header, comments="")
        files = find_files([Path(scratch)])
        reading_s = best_seconds(lambda: [len(read_log(file).log) for file in files], 2)
        thousand, _ = read_files(dict.fromkeys(files, AUTOMATIC), LI_ION)
        demo_s = best_seconds(lambda: write_demo(Path(scratch) / "demo", plan_demo(50)), 1)
    many = [_relative(each, f"{each.cell.id}-{copy}", generator) for each in thousand for copy in range(10)]
    thousand_s = best_seconds(lambda: sort_readings(thousand, LI_ION))
    many_s = best_seconds(lambda: sort_readings(many, LI_ION), 2)
    return [
        Figure("Classes and packs for 1,000 cells", thousand_s, "s"),
        Figure("That, over reading their files", thousand_s / reading_s, "×", at_most=1),
        Figure("10,000 cells over 1,000", many_s / thousand_s, "×", at_most=15),
        Figure("A demo batch of 50", demo_s, "s", at_most=20),
    ]


def _relative(reading: Reading, name: str, generator: np.random.Generator) -> Reading:
    """Another cell, a little different."""
    found = reading.cell.discharge
    assert found is not None
    factor = generator.normal(1, 0.005)
    other = replace(
        found,
        voltage_v=found.voltage_v + generator.normal(0, 0.003),
        capacity_ah=found.capacity_ah * factor,
        duration_s=found.duration_s * factor,
    )
    return Reading(replace(reading.cell, id=name, discharge=other))
