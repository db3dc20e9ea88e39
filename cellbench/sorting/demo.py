"""A simulated box of zinc-silver cells, with the groups and the faults that a real one might have."""

import random
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cellbench.procedures.catalogue import build_plan
from cellbench.procedures.plan import Plan
from cellbench.procedures.results import analyse_file, result_table
from cellbench.runner.dry_run import DryRun, dry_run
from cellbench.sorting.batch import add_files
from cellbench.storage.batches import Batch, create_batch, list_batches
from cellbench.storage.cell_types import CellType, load_cell_type, to_table
from cellbench.storage.error_log import program_version
from cellbench.storage.files import unused_path
from cellbench.storage.paths import batches_dir
from cellbench.storage.run_records import RunHeader
from cellbench.storage.run_writer import RunWriter, check_new_run
from estimation.errors import InputError, JobError
from estimation.log import Sample
from estimation.progress import Progress, no_progress
from instruments.emulator.cell import Traits, draw_traits, make_cell

CELL_TYPE = "zinc-silver-75ah"
MAX_CELLS = 2000

_CHANNELS = 4
_SAMPLE_S = 30.0
_NOISE_V, _NOISE_A = 0.2e-3, 2e-3
_GOOD = {
    "power": Traits(capacity=0.99, upper_plateau=0.028),
    "capacity": Traits(capacity=1.01, upper_plateau=-0.016),
    "strong": Traits(capacity=1.03, resistance=0.93),
    "weak": Traits(capacity=0.972, resistance=1.07),
}
_GOOD_SHARES = ("power", "capacity", "strong", "weak", "capacity", "power", "weak", "strong", "capacity")
_BAD = {
    "low capacity": Traits(capacity=0.78),
    "high resistance": Traits(resistance=1.7),
    "stopped": Traits(),
    "wrong current": Traits(),
}


@dataclass(frozen=True)
class DemoCell:
    """`kind` is a group (power, capacity, strong, weak; typical in a uniform batch) or, if `bad`, the fault."""

    id: str
    kind: str
    traits: Traits
    channel: str
    seed: int

    @property
    def bad(self) -> bool:
        return self.kind in _BAD


def plan_demo(cells: int = 50, seed: int = 0, *, uniform: bool = False) -> list[DemoCell]:
    """One cell in twelve is bad. A `uniform` batch has no groups, no spread and no bad cells."""
    if not 1 <= cells <= MAX_CELLS:
        raise InputError(f"A demo batch has 1 to {MAX_CELLS:,} cells, not {cells:,}. Choose another number.")
    generator = random.Random(seed)
    kinds = [list(_BAD)[number % len(_BAD)] for number in range(cells // 12)]
    kinds += [_GOOD_SHARES[number % len(_GOOD_SHARES)] for number in range(cells - len(kinds))]
    generator.shuffle(kinds)
    planned = []
    for number, kind in enumerate(kinds):
        own_seed = generator.getrandbits(32)
        centre, own = (_GOOD | _BAD)[kind], draw_traits("zinc-silver", own_seed, scale=0.25)
        traits = replace(
            own,
            capacity=centre.capacity * own.capacity,
            resistance=centre.resistance * own.resistance,
            upper_plateau=centre.upper_plateau + own.upper_plateau,
        )
        cell = DemoCell(f"DEMO-{number + 1:03}", kind, traits, f"Simulated {number % _CHANNELS + 1}", own_seed)
        planned.append(replace(cell, kind="typical", traits=Traits()) if uniform else cell)
    return planned


def simulate_cycle(cell: DemoCell, cell_type: CellType) -> tuple[Plan, DryRun]:
    """The cell's sorting cycle, as read by a channel with a little noise."""
    settings = {"sample_s": _SAMPLE_S, "sample_v": 0} | ({"discharge_a": 7.5} if cell.kind == "wrong current" else {})
    plan = build_plan("sorting", cell_type, settings)
    run = dry_run(plan, make_cell(cell_type.chemistry, cell_type.capacity_ah, traits=cell.traits))
    if cell.kind == "stopped":
        steps = (*run.steps[:-1], replace(run.steps[-1], end_s=None, ending=""))
        run = DryRun(run.log.rows(slice(int(0.9 * len(run.log)))), steps, (), "stopped", "Stopped by the operator.")
    log = run.log
    noise = np.random.default_rng(cell.seed).standard_normal((2, len(log)))
    voltage_v = (log.voltage_v + _NOISE_V * noise[0]).round(4)
    current_a = (log.current_a + _NOISE_A * noise[1] * (log.current_a != 0)).round(3)
    return plan, replace(run, log=replace(log, voltage_v=voltage_v, current_a=current_a))


def write_demo(folder: Path, cells: list[DemoCell], progress: Progress = no_progress) -> list[Path]:
    """A run file for each cell, in a folder that is made if need be. Refuses to replace any file."""
    paths = [folder / f"{cell.id}.h5" for cell in cells]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made ({error.strerror}). Choose another.") from error
    for path in paths:
        check_new_run(path)
    cell_type = load_cell_type(CELL_TYPE)
    for number, (cell, path) in enumerate(zip(cells, paths, strict=True)):
        progress(number / len(cells), f"Simulating {cell.id}")
        _write_run(path, cell, *simulate_cycle(cell, cell_type))
    return paths


def create_demo_batch(progress: Progress = no_progress, cells: int = 50) -> Path:
    """A saved batch of simulated runs, which are kept apart from the folder of real ones."""
    taken = set(map(str.casefold, list_batches().values()))
    seed = next(number for number in range(len(taken) + 1) if f"demo {number + 1}" not in taken)
    folder = unused_path(batches_dir(), f"demo-{seed + 1}-runs", "")
    files = write_demo(folder, plan_demo(cells, seed), progress)
    return create_batch(add_files(Batch(f"Demo {seed + 1}", CELL_TYPE, lot="simulated"), files))


def _write_run(path: Path, cell: DemoCell, plan: Plan, run: DryRun) -> None:
    header = RunHeader(
        cell_id=cell.id,
        cell_type=to_table(plan.cell_type),
        procedure=plan.procedure,
        settings=plan.settings,
        plan=plan.to_table(),
        channel=cell.channel,
        four_wire=True,
        simulated=True,
        program_version=program_version(),
    )
    log = run.log
    assert log.step is not None and log.temperature_c is not None
    samples = np.column_stack([log.time_s, log.voltage_v, log.current_a, log.temperature_c.round(1)])
    with RunWriter.create(path, header) as writer:
        for time_s, voltage_v, current_a, temperature_c in samples[log.step < 0].tolist():
            writer.append(Sample(voltage_v, current_a, time_s=time_s, temperature_c=temperature_c))
        for step in run.steps:
            writer.begin_step(step.index, step.kind, step.role, step.label, step.cycle, step.setpoint_a)
            for time_s, voltage_v, current_a, temperature_c in samples[log.step == step.index].tolist():
                writer.append(Sample(voltage_v, current_a, time_s=time_s, temperature_c=temperature_c))
            if step.ending:
                writer.end_step(step.ending)
        writer.flush()
        if not writer.finish(run.status, run.reason, result_table(analyse_file(path, run.status))):
            raise JobError(f"{path} could not be written. Free some disk space.")
