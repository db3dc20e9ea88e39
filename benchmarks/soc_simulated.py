"""The experiment of Fadeev et al. (2020), and zinc-silver cells other than the one fitted. All cells are simulated.

The paper gives no sensor errors. Here the voltage has 2 mV of noise, and the current 20 mA of noise and an offset.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.figures import Figure
from benchmarks.simulated_logs import Recorder, recorder
from cellbench.analysis.live_estimates import estimate_log
from cellbench.storage.cell_types import CellType, load_cell_type
from estimation.circuit.fit.fit import fit_circuit
from estimation.circuit.fit.segments import Ratings
from estimation.circuit.tracker import METHODS
from estimation.log import Log
from instruments.emulator.cell import Cell, make_cell

PAPERS_CELL = CellType("paper", "li-ion", 4.4, 2.5, 4.2, 20, 4.4)
OFFSET_STD_A = 0.046
"""Chosen so that coulomb counting errs as much as in the paper."""
SETTLING_S = (300, 600)


@dataclass
class TwoRcCell:
    """The paper's simulated cell: two RC pairs whose resistances depend on SOC and temperature.

    It loses a quarter of its capacity in 813 cycles over 60 % of its range.
    """

    soc: float
    temperature_c: float
    soh: float = 1.0
    pairs_v: tuple[float, float] = (0.0, 0.0)

    def voltage_v(self, current_a: float) -> float:
        open_v = 3.45 + 0.45 * self.soc + 0.28 * self.soc**2 - 0.9 * math.exp(-self.soc / 0.025)
        return open_v + sum(self.pairs_v) + 0.012 * self._resistance() * current_a

    def current_a(self, voltage_v: float, series_ohm: float = 0.0) -> float:
        return (voltage_v - self.voltage_v(0.0)) / (0.012 * self._resistance() + series_ohm)

    def advance(self, current_a: float, dt_s: float) -> None:
        moved = current_a * dt_s / 3600 / (PAPERS_CELL.capacity_ah * self.soh)
        self.soc, self.soh = self.soc + moved, self.soh - 0.25 * abs(moved) / (813 * 1.2)
        quick, slow = (
            volts - (current_a * ohm * self._resistance() - volts) * math.expm1(-dt_s / tau_s)
            for volts, ohm, tau_s in zip(self.pairs_v, (0.005, 0.007), (12.0, 110.0), strict=True)
        )
        self.pairs_v = quick, slow

    def _resistance(self) -> float:
        return (1 + 0.6 * (1 - self.soc) ** 3) * math.exp((25 - self.temperature_c) / 40)


MakeCell = Callable[[float, float], TwoRcCell | Cell]


def richer_cell(soc: float, ambient_c: float) -> Cell:
    """The simulated bench's cell, which has hysteresis and diffusion, warms up, and gains resistance as it ages."""
    return make_cell("li-ion", PAPERS_CELL.capacity_ah, soc=soc, ambient_c=ambient_c)


def ten_pulses(make: MakeCell, ambient_c: float) -> Log:
    """The paper's test: ten pulses from full to empty, each followed by a rest four times as long."""
    bench = Recorder(PAPERS_CELL, make(1.0, ambient_c))
    bench.rest(60)
    for amps in (2.2, 8.8, 4.4) * 3 + (2.2,):
        pulse_s = 360 * PAPERS_CELL.capacity_ah / amps
        bench.hold(-amps, pulse_s, 1)
        bench.rest(4 * pulse_s)
    return bench.log()


def papers_type(make: MakeCell) -> CellType:
    logs = [ten_pulses(make, celsius) for celsius in (5, 25, 40)]
    ratings = Ratings(PAPERS_CELL.capacity_ah, PAPERS_CELL.min_voltage_v, PAPERS_CELL.max_voltage_v)
    return replace(PAPERS_CELL, circuit=fit_circuit(logs, ["5", "25", "40"], ratings, pairs=2).model)


def drive(bench: Recorder, random: np.random.Generator, sample_s: float, rest_s: float = 0.0) -> None:
    """Random pulses of 1 to 10 A down to 30 %, and a charge to 90 %."""
    while bench.cell.soc > 0.3:
        bench.hold(-random.uniform(1, 10), random.uniform(20, 60), sample_s)
    bench.hold(0.0, rest_s, 60)
    while bench.cell.soc < 0.9:
        bench.hold(2.2, sample_s, sample_s)
    bench.hold(0.0, rest_s, 60)


def as_measured(log: Log, random: np.random.Generator, offset_a: float) -> Log:
    volts, amps = random.normal(log.voltage_v, 0.002), random.normal(log.current_a + offset_a, 0.02)
    return replace(log, voltage_v=volts, current_a=amps)


def soc_errors(make: MakeCell, cell_type: CellType) -> dict[str, list[float]]:
    """Coulomb counting is told the true start, and the filters 50 %. In percent, after each of `SETTLING_S`."""
    assert cell_type.circuit
    worst: dict[str, list[list[float]]] = {method: [] for method in METHODS}
    for seed in range(15):
        random, bench = np.random.default_rng(seed), Recorder(cell_type, make(0.9, 25.0))
        drive(bench, random, 1.0)
        log = as_measured(bench.log(), random, random.normal(0, OFFSET_STD_A))
        truth = 1 - (1 - bench.true_soc()) * cell_type.capacity_ah / cell_type.circuit.capacity_ah
        for method, errors in worst.items():
            soc = estimate_log(log, cell_type, method, truth[0] if method == "coulomb" else 0.5).columns["soc"]
            errors.append([100 * np.abs(soc - truth)[log.time_s >= after_s].max() for after_s in SETTLING_S])
    return {method: np.mean(errors, axis=0).tolist() for method, errors in worst.items()}


def capacity_error(make: MakeCell, cell_type: CellType, until_soh: float = 0.75) -> tuple[int, float]:
    """The number of cycles, each with rests of 20 minutes at both ends, and the largest error in percent."""
    assert cell_type.circuit
    cell = make(0.9, 25.0)
    random, bench, ends, truth = np.random.default_rng(0), Recorder(cell_type, cell), [], []
    while cell.soh > until_soh:
        drive(bench, random, 30.0, 1200.0)
        ends.append(len(bench) - 1)
        truth.append(cell.soh)
    soh = estimate_log(as_measured(bench.log(), random, 0.0), cell_type, "coulomb", 0.9).columns["soh"][ends]
    return len(ends), 100 * float(np.abs(soh / truth - 1).max())


def papers_experiment(name: str, make: MakeCell, soc_limit: float, capacity_limit: float) -> list[Figure]:
    cell_type = papers_type(make)
    cycles, error = capacity_error(make, cell_type)
    figures = [Figure(f"{name}, largest capacity error in {cycles} cycles", error, "%", at_most=capacity_limit)]
    for method, (early, settled) in soc_errors(make, cell_type).items():
        label, limit = f"{name}, {method}, mean largest SOC error", soc_limit if method == "fuzzy-ekf" else np.inf
        figures += [Figure(f"{label} after 5 min", early, "%"), Figure(f"{label} after 10 min", settled, "%", limit)]
    return figures


def zinc_silver_errors(seed: int) -> tuple[float, float, float, float]:
    """The largest error from full, against the type's capacity and against the cell's own; then, joined halfway, the
    band ten minutes later and the share of samples outside it. All in percent."""
    cell_type = load_cell_type("zinc-silver-75ah")
    assert cell_type.circuit
    bench = recorder(cell_type, seed=seed)
    bench.rest(60)
    bench.hold(-9.0)
    log, usable = bench.log(), cell_type.circuit.capacity_ah / cell_type.capacity_ah
    counted, own = 1 + log.net_charge_ah() / cell_type.circuit.capacity_ah, 1 - (1 - bench.true_soc()) / usable
    soc = estimate_log(log, cell_type).columns["soc"]
    half = slice(len(log) // 2, None)
    joined = estimate_log(log.rows(half), cell_type).columns
    outside = np.abs(joined["soc"] - own[half]) > 2 * joined["soc_std"]
    before = slice(np.argmax(log.voltage_v < 1.05))  # at the cut-off the cell is empty, whatever the type holds
    return (
        100 * abs(soc - counted)[before].max(),
        100 * abs(soc - own).max(),
        200 * joined["soc_std"][60],
        100 * outside.mean(),
    )


def measure() -> list[Figure]:
    cells = np.array([zinc_silver_errors(seed) for seed in range(1, 21)])
    return [
        *papers_experiment("two-RC cell", TwoRcCell, 0.655, 1.55),
        *papers_experiment("richer cell", richer_cell, np.inf, np.inf),
        Figure("20 zinc-silver cells from full, largest SOC error", cells[:, 0].max(), "%", at_most=2),
        Figure("the same against each cell's own capacity, median", float(np.median(cells[:, 1])), "%"),
        Figure("the same against each cell's own capacity, largest", cells[:, 1].max(), "%"),
        Figure("joined mid-plateau, narrowest band after ten minutes", cells[:, 2].min(), "%", at_least=15),
        Figure("joined mid-plateau, samples outside the band", cells[:, 3].mean(), "%", at_most=5),
    ]
