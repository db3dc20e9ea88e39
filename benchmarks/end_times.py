"""The forecast end of a test against the simulated cell's real one, before the start and from the first minute on.

Each test is run once on a simulated cell with its own variation, and then replayed through the live estimates and the
forecast. "Known" means that a capacity test of that cell came before, as the folder of runs would tell. "Among its
like" means that three other cells came before, whose capacities lie up to 8 % from its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from benchmarks.figures import Figure
from cellbench.analysis.cell_state import CellStateTracker
from cellbench.analysis.live_estimates import LiveEstimator, estimate_log
from cellbench.procedures.catalogue import build_plan
from cellbench.procedures.forecast import TOLERANCE, Forecast, Place, forecast
from cellbench.procedures.step_forecast import Done
from cellbench.runner.dry_run import dry_run
from cellbench.runner.simulated_cell import cell_of_type
from cellbench.storage.cell_types import load_cell_type
from estimation.circuit.capacity import Capacity
from estimation.circuit.hypotheses import Start
from estimation.log import NET_CHARGE, Sample

TESTS = {"capacity": 0.1, "discharge": 0.9, "charge": 0.3, "sorting": 0.6, "life": 0.5}
"""With the SOC that the cell starts from."""
CELLS = {
    "Li-ion": ("li-ion-18650", 1.0),
    "worn Li-ion": ("li-ion-18650", 0.75),
    "zinc-silver": ("zinc-silver-75ah", 1.0),
    "worn zinc-silver": ("zinc-silver-75ah", 0.75),
}
OTHER_TYPES = ("nimh-aa", "lead-acid-12v")
_LOOKS = 40


@dataclass(frozen=True)
class Look:
    time_s: float
    left_s: float
    found: Forecast

    @property
    def error(self) -> float:
        """As a share of the time that was really left."""
        return self.found.total_s / self.left_s - 1

    @property
    def misleads(self) -> bool:
        """Off by over a tenth and by over five minutes, without saying that it is uncertain."""
        return not self.found.uncertain and abs(self.error) > max(TOLERANCE, 300 / self.left_s)


@dataclass(frozen=True)
class Case:
    test: str
    cell_type: str
    soc: float
    soh: float = 1.0
    known: bool = False
    seed: int = 1
    settings: dict[str, Any] = field(default_factory=dict)
    among_its_like: bool = False


def looks_of(case: Case, looks: int = _LOOKS) -> list[Look]:
    """The forecast at the first reading, after one minute, and then at even times until the end."""
    cell_type = load_cell_type(case.cell_type)
    plan = build_plan(case.test, cell_type, case.settings)
    cell = cell_of_type(cell_type, case.soc, case.soh, case.seed)
    capacity, left = _earlier_run(case) if case.known else (None, None)
    run = dry_run(plan, cell)
    log, starts_s = run.log, {step.index: step.start_s for step in run.steps}
    assert run.status == "completed" and log.step is not None and log.temperature_c is not None, run.reason
    estimates = LiveEstimator(cell_type, capacity=capacity, left=left).replay(log)
    net_ah, tracker, found = log.extra[NET_CHARGE], CellStateTracker(cell_type, capacity, _usual_ah(case)), []
    wanted = set(np.searchsorted(log.time_s, [0, 60, *np.linspace(0, log.time_s[-1], looks + 1)[1:-1]]).tolist())
    for row, time_s in enumerate(log.time_s.tolist()):
        sample = Sample(log.voltage_v[row], log.current_a[row], temperature_c=log.temperature_c[row], time_s=time_s)
        tracker.update(sample, {name: values[row] for name, values in estimates.items()})
        if row in wanted and time_s < log.time_s[-1]:
            index = max(int(log.step[row]), 0)
            start_s = starts_s[index]
            done = Done(time_s - start_s, abs(net_ah[row] - np.interp(start_s, log.time_s, net_ah)))
            found.append(Look(time_s, log.time_s[-1] - time_s, forecast(plan, tracker.state, Place(index, done))))
    return found


def _earlier_run(case: Case) -> tuple[Capacity | None, Start | None]:
    """What a capacity test and a counted partial charge would have left in the folder of runs."""
    cell_type = load_cell_type(case.cell_type)
    plan = build_plan("capacity", cell_type, {"sample_s": 30})
    run = dry_run(plan, cell_of_type(cell_type, 0.5, case.soh, case.seed))
    summary = estimate_log(run.log, cell_type).summary
    if "capacity_ah" not in summary:
        return None, None
    capacity = Capacity(summary["capacity_ah"], summary["capacity_std_ah"], summary["capacity_events"])
    return capacity, Start(case.soc, 0.02, doubt=0.001)


def _usual_ah(case: Case) -> float | None:
    if not case.among_its_like:
        return None
    shares = np.random.default_rng(case.seed).uniform(0.92, 1.08, 3)
    others = (replace(case, soh=case.soh * share, seed=case.seed + 100 + n) for n, share in enumerate(shares))
    return float(np.median([capacity.ah for capacity, _ in map(_earlier_run, others) if capacity]))


def cases() -> Iterator[tuple[str, Case]]:
    for cell, (cell_type, soh) in CELLS.items():
        for test, soc in TESTS.items():
            settings = {"cycles": 10, "sample_s": 30} if test == "life" else {"sample_s": 10}
            case = Case(test, cell_type, soc, soh, seed=len(test) + len(cell), settings=settings)
            yield f"{test}, {cell}, known", replace(case, known=True)
            yield f"{test}, {cell}, never tested", case


def first_minute_figures() -> Iterator[Figure]:
    more = {
        f"{name}, among its like": replace(case, among_its_like=True)
        for name, case in cases()
        if case.soh < 1 and not case.known
    }
    for cell_type in OTHER_TYPES:
        for test in ("capacity", "charge", "discharge"):
            case = Case(test, cell_type, TESTS[test], known=True, settings={"sample_s": 20})
            more[f"{test}, {cell_type}, known"] = case
    for name, case in more.items():
        first = looks_of(case, 2)[1]
        said = ", said to be uncertain" if first.found.uncertain else ""
        yield Figure(f"{name}: error after one minute{said}", 100 * abs(first.error), "%")


def measure() -> list[Figure]:
    figures, all_looks = [], []
    for name, case in cases():
        looks = looks_of(case)
        all_looks += looks
        first, length_s = looks[1], looks[0].left_s
        said = ", said to be uncertain" if first.found.uncertain else ""
        worst = max(abs(look.found.total_s - look.left_s) for look in looks[1:]) / length_s
        bound = 100 * TOLERANCE if case.known or not first.found.uncertain else math.inf
        figures += [
            Figure(f"{name}: error after one minute{said}", 100 * abs(first.error), "%", at_most=bound),
            Figure(
                f"{name}: worst later error over the test's length",
                100 * worst,
                "%",
                at_most=100 * TOLERANCE if case.known else math.inf,
            ),
        ]
    figures += first_minute_figures()
    inside = np.mean([look.found.low_s - 60 <= look.left_s <= look.found.high_s + 60 for look in all_looks])
    return [
        *figures,
        Figure("Forecasts", len(all_looks)),
        Figure("The real end lay within the stated range", 100 * float(inside), "%", at_least=90),
        Figure(
            "Off by over 10 % and 5 min without saying so",
            100 * float(np.mean([k.misleads for k in all_looks])),
            "%",
            at_most=2,
        ),
    ]
