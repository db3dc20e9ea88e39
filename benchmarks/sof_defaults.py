"""The first SOF test of a shipped type, with default settings on the simulated bench, against the simulator's truth."""

import copy

import numpy as np

from benchmarks.figures import Figure
from cellbench.control.request import RunRequest, Simulation
from cellbench.procedures.catalogue import build_plan
from cellbench.runner.session import run
from cellbench.runner.simulated_cell import cell_of_type
from cellbench.storage.bench_setup import simulated_channel
from cellbench.storage.cell_types import CellType, load_cell_type
from cellbench.storage.runs import open_run
from instruments.emulator.cell import Cell

_CELLS = {"new": (1.0, 1.0), "worn to 60 %": (1.0, 0.6), "half full": (0.5, 1.0)}


def true_power_w(cell: Cell, cell_type: CellType) -> float:
    """The default staircase on an ideal load, up to the cut-off or the type's largest current."""
    settings = build_plan("sof", cell_type).settings
    held_a, amps, cutoff_v = 0.0, settings["start_a"], settings["cutoff_v"]

    def after(current_a: float) -> Cell:
        twin = copy.copy(cell)
        twin.advance(-current_a, settings["dwell_s"])
        return twin

    while (volts := after(amps).voltage_v(-amps)) > cutoff_v:
        if amps >= cell_type.max_discharge_a:
            return float(amps * volts)
        cell, held_a, amps = after(amps), amps, min(amps + settings["step_a"], cell_type.max_discharge_a)
    between = np.linspace(amps, held_a, 50)
    return float(cutoff_v * np.interp(cutoff_v, [after(each).voltage_v(-each) for each in between], between))


def measure() -> list[Figure]:
    figures = []
    for name in ("zinc-silver-75ah", "li-ion-18650"):
        cell_type = load_cell_type(name)
        new_w = true_power_w(cell_of_type(cell_type, 1.0), cell_type)
        for seed, (state, (soc, soh)) in enumerate(_CELLS.items()):
            simulation = Simulation(soc=soc, soh=soh, seed=seed)
            outcome = run(RunRequest("sof", name, f"{name}-{seed}", simulated_channel(""), simulation=simulation))
            sof, whole = outcome.result["sof"], open_run(outcome.path)
            truth = true_power_w(cell_of_type(cell_type, soc, soh, seed), cell_type) / new_w
            last = whole.log.current_a < 2 / 3 * whole.log.current_a.min()
            off = 100 * np.abs(whole.estimates["sof"] - sof)
            figures += [
                Figure(f"{name}, {state}: SOF", 100 * sof, "%"),
                Figure("  from the truth", 100 * abs(sof - truth), "points", at_most=3),
                Figure("  from the live figure at rest", float(off[10]), "points"),
                Figure(
                    "  from the live figure in the last third of the steps", float(off[last].max()), "points", at_most=5
                ),
                Figure("  from the live figure at the end", float(off[-1]), "points", at_most=5),
            ]
    return figures
