"""Whether four channels with offsets of up to 5 mV sort a batch as one perfect channel does, once they are checked.

Every check and every cell's whole sorting cycle goes through the real drivers, on a virtual clock.
"""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.check_staging import Staging, check, staged
from benchmarks.figures import Figure
from cellbench.control.request import RunRequest
from cellbench.runner import session
from cellbench.sorting.demo import CELL_TYPE, DemoCell, plan_demo
from cellbench.sorting.outcome import Outcome
from cellbench.sorting.sort import sort_files
from cellbench.storage.bench_setup import Channel
from cellbench.storage.cell_types import load_cell_type
from cellbench.storage.paths import checks_dir
from instruments.emulator.cell import make_cell
from instruments.emulator.flaws import Deviation, Flaws, Lag

CELLS = 24
_SETTINGS = {"sample_s": 120}
FLAWS = {
    f"Bay {number}": Flaws(
        Lag(lag_s, 0.3), Lag(0.2, 0.3), Deviation(offset_v), Deviation(offset_a), off_a=abs(offset_a)
    )
    for number, (offset_v, offset_a, lag_s) in enumerate(
        [(0.005, 0.02, 0.1), (-0.005, -0.015, 0.8), (0.002, 0.0, 0.4), (-0.003, 0.008, 0.6)], 1
    )
}


def measure() -> list[Figure]:
    cells = [cell for cell in plan_demo(CELLS + CELLS // 11, seed=1) if not cell.bad]
    perfect = sort_batch(cells, {"Perfect": Flaws()})
    figures = [Figure("Simulated: classes on one perfect channel", len({c.class_number for c in perfect.cells}))]
    for how in ("unchecked", "checked against a voltmeter", "checked against one of them"):
        shutil.rmtree(checks_dir())
        if how != "unchecked":
            check_channels(by_voltmeter="voltmeter" in how)
        moved = in_another_class(perfect, sort_batch(cells, FLAWS))
        limit = {"at_least": 1} if how == "unchecked" else {"at_most": 0}
        figures.append(Figure(f"Simulated: cells in another class, {how}", moved, f"of {len(cells)}", **limit))
    return figures


def channel(name: str) -> Channel:
    return Channel(name, "rigol-dl3000", "keithley-2460", four_wire=True, simulated=True)


def staging(flaws: Flaws, seed: int, **more: object) -> Staging:
    """The source is off too, by up to its data sheet's 1 mV in its reading and 2.5 mV in its setting."""
    offset_v = flaws.read_v.offset
    source = Flaws(read_v=Deviation(-offset_v / 5), set_v=Deviation(offset_v / 2))
    return Staging({"untidy": False, "flaws": {"load": flaws, "source": source}, "seed": seed, **more})


def check_channels(by_voltmeter: bool) -> None:
    first = next(iter(FLAWS))
    for seed, (name, flaws) in enumerate(FLAWS.items()):
        stagings, lent = [staging(flaws, seed)], dict[str, Any]()
        if by_voltmeter:
            lent["voltmeter"] = "keysight-34461a"
        elif name != first:
            stagings, lent["against"] = [*stagings, staging(FLAWS[first], 99)], channel(first)
        report, _ = check(channel(name), *stagings, cell_type=CELL_TYPE, **lent)
        assert report.passed, report.lines


def sort_batch(cells: Sequence[DemoCell], flaws: Mapping[str, Flaws]) -> Outcome:
    """The cells go to the channels in turn."""
    cell_type, names = load_cell_type(CELL_TYPE), list(flaws)
    with TemporaryDirectory() as folder:
        for number, each in enumerate(cells):
            name = names[number % len(names)]
            cell = make_cell(cell_type.chemistry, cell_type.capacity_ah, traits=each.traits)
            request = RunRequest(
                "sorting",
                CELL_TYPE,
                each.id,
                channel(name),
                _SETTINGS,
                out=Path(folder) / f"{each.id}.h5",
                method="coulomb",
            )
            with staged(staging(flaws[name], number, cell=cell)):
                outcome = session.run(request)
            assert outcome.status == "completed", outcome.reason
        return sort_files([Path(folder)], cell_type)


def in_another_class(expected: Outcome, found: Outcome) -> int:
    """Classes are numbered by their consistency, so each is first matched with the one that has most of its cells."""
    from scipy.optimize import linear_sum_assignment

    groups = [
        [{cell.id for cell in outcome.cells if cell.class_number == number} for number in numbers]
        for outcome in (expected, found)
        for numbers in [{cell.class_number for cell in outcome.cells}]
    ]
    shared = [[len(one & other) for other in groups[1]] for one in groups[0]]
    pairs = zip(*linear_sum_assignment(shared, maximize=True), strict=True)
    return len(expected.cells) - sum(shared[row][column] for row, column in pairs)
