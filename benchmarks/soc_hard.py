"""SOC and SOH where they are hardest: aged cells, deep cold, models from one discharge, worn zinc-silver cells."""

import csv
import gzip
from typing import cast

import numpy as np

from benchmarks.figures import Figure
from benchmarks.measured import measured_dir
from benchmarks.simulated_logs import recorder
from benchmarks.soc_cases import PANASONIC, Case, fitted, measured_log
from cellbench.analysis.live_estimates import estimate_log
from cellbench.storage.cell_types import CellType, load_cell_type
from estimation.circuit.capacity import Capacity
from estimation.log import Floats
from instruments.emulator.cell import Cell

CALCE = CellType("calce-cs2", "li-ion", 1.1, 2.7, 4.2, 3, 1.1)
DMEGC = CellType("dmegc", "li-ion", 2.6, 2.5, 4.2, 8, 2.6)
TRUE_SOH = {
    "soh90_discharge": 0.904, "soh84_discharge": 0.84, "soh90_cycles": 0.9, "soh84_cycles": 0.831,
    "soh68_cycles": 0.659, "soh52_cycles": 0.488,
}  # fmt: skip
"""At the end of each file."""


def _case(name: str, cell_type: CellType, fit: str, test: str, *limits: float) -> Case:
    named = dict(zip(("wrong start", "joined", "band", "SOH"), limits, strict=False))
    return Case(name, cell_type, tuple(fit.split()), tuple(test.split()), named | {"outside the band": 15})


CASES = (
    _case("aged, first discharge", CALCE, "new_cycle", "soh90_discharge soh84_discharge", 3, 4, 9, 5),
    _case("worn out, cycling", CALCE, "new_cycle", "soh68_cycles soh52_cycles", 4, 4, 8, 8),
    _case("one discharge fitted, aged", CALCE, "new_discharge", "soh90_cycles soh84_cycles", 3, 4, 9, 5),
    _case("one discharge fitted, sister cell", DMEGC, "1c", "random_1 random_50", 2, 7, 14),
    _case("one discharge fitted, drive cycle", PANASONIC, "25degC_cc_1c_new", "25degC_us06", 3, 7, 14),
    _case("-10 and -20 °C", PANASONIC, "25degC_hppc_full 0degC_hppc_full", "n10degC_us06 n20degC_us06", 3, 8, 14),
)


def true_soc(cell_type: CellType, name: str) -> Floats:
    """Against the cell's own capacity where the file has that, and else against the model's."""
    if name in TRUE_SOH:
        with gzip.open(measured_dir() / cell_type.name / f"{name}.csv.gz", "rt", encoding="utf-8") as file:
            return np.clip([float(row["True SOC / 1"]) for row in csv.DictReader(file)], 0, 1)
    counter_ah = measured_log(cell_type.name, name).counter_ah
    assert counter_ah is not None and cell_type.circuit
    return np.clip(1 + counter_ah / cell_type.circuit.capacity_ah, 0, 1)


def hard_figures(cell_type: CellType, name: str, joined: bool) -> dict[str, float]:
    """In points, weighted by time. A run is either joined 40 % into it, or told a start that is 40 points off."""
    log = measured_log(cell_type.name, name)
    rows = slice(int(np.searchsorted(log.time_s, 0.4 * joined * log.time_s[-1])), None)
    log, truth = log.rows(rows), true_soc(cell_type, name)[rows]
    told = None if joined else round(truth[0] + (-0.4 if truth[0] > 0.5 else 0.4), 2)
    columns = estimate_log(log, cell_type, start_soc=told).columns
    weight = log.intervals_s() * (log.time_s - log.time_s[0] >= (600 if joined else 300))
    error, band = 100 * np.abs(columns["soc"] - truth), 200 * columns["soc_std"]
    figures = {
        "joined" if joined else "wrong start": np.sqrt(np.average(error**2, weights=weight)),
        "outside the band": 100 * np.average(error > band, weights=weight),
        "band": np.average(band, weights=weight),
    }
    if name in TRUE_SOH and not joined:
        figures["SOH"] = 100 * np.fmax.reduce(np.abs(columns["soh"] - TRUE_SOH[name]))
    return figures


def zinc_silver_runs(soh: float, seed: int, runs: int = 2) -> list[dict[str, float]]:
    """Runs of one simulated cell, each a discharge and a charge. The truth is 0 at the cut-off and 1 when full."""
    cell_type = load_cell_type("zinc-silver-75ah")
    bench, known, results = recorder(cell_type, soh=soh, seed=seed), None, []
    for _ in range(runs):
        first = len(bench) - 1
        bench.hold(0, 600, 60)
        bench.hold(-9.0, sample_s=30)
        cut_off = len(bench) - 1
        bench.hold(0, 1800, 120)
        bench.charge(5.0)
        rows = np.unique(np.r_[first : cut_off + 16, cut_off : len(bench) : 24, len(bench) - 40 : len(bench)])
        true = bench.true_soc()
        truth = (true[rows] - true[cut_off]) / (true[first] - true[cut_off])
        estimates = estimate_log(bench.log().rows(rows), cell_type, capacity=known)
        soc, summary = estimates.columns["soc"], estimates.summary
        error = np.abs(soc - truth)
        known = Capacity(summary["capacity_ah"], summary["capacity_std_ah"], summary["capacity_events"])
        true_soh = cast(Cell, bench.cell).capacity_ah / cell_type.capacity_ah
        soh_error = np.nanmax(np.abs(estimates.columns["soh"] - true_soh))
        outside = np.mean(error > 2 * estimates.columns["soc_std"])
        figures = {"empty": soc[cut_off - first], "full": soc[-1], "error": error.max(), "outside": outside}
        results.append({name: 100 * float(value) for name, value in (figures | {"soh": soh_error}).items()})
    return results


def zinc_silver_figures() -> list[Figure]:
    cells = [zinc_silver_runs(soh, seed) for seed, soh in enumerate(np.linspace(0.5, 1, 11).tolist(), 1)]
    runs = [run for cell in cells for run in cell]
    return [
        Figure("zinc-silver, highest SOC at the cut-off", max(run["empty"] for run in runs), "%", at_most=3),
        Figure("zinc-silver, lowest SOC after a charge", min(run["full"] for run in runs), "%", at_least=97),
        Figure("zinc-silver, largest error in a first run", max(cell[0]["error"] for cell in cells), "%"),
        Figure("zinc-silver, largest error in a second run", max(cell[1]["error"] for cell in cells), "%", at_most=3),
        Figure("zinc-silver, outside the band", float(np.mean([run["outside"] for run in runs])), "%", at_most=15),
        Figure("zinc-silver, largest SOH error", max(run["soh"] for run in runs), "%", at_most=5),
    ]


def measure() -> list[Figure]:
    figures = zinc_silver_figures()
    for case in CASES:
        each = [hard_figures(fitted(case), name, joined) for name in case.test for joined in (False, True)]
        for name, limit in case.limits.items():
            value = float(np.mean([one[name] for one in each if name in one]))
            figures.append(Figure(f"{case.name}, {name}", value, "%", at_most=limit))
    return figures
