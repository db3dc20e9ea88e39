"""Made-up cells with known laws, and simulated runs as files, for the learned models to learn from."""

import csv
from dataclasses import replace

import numpy as np

from cellbench.procedures.catalogue import build_plan
from cellbench.procedures.results import analyse, result_table
from cellbench.runner.dry_run import dry_run
from cellbench.storage.cell_types import CellType, to_table
from cellbench.storage.run_records import RunHeader
from cellbench.storage.run_writer import RunWriter
from estimation.anfis.checks import Checks
from estimation.log import Log, Sample
from instruments.emulator.cell import make_cell

CELL = CellType("made-up", "li-ion", 2.5, 2.5, 4.2, 20.0, 4.0, discharge_a=2.5, charge_a=2.5)
RATE = "Discharge Rate / C"


def true_sof(soc, soh, temperature_c=25.0):
    return (0.3 + 0.7 * soc**0.7) * (2 * soh - 1) * (1 + 0.008 * (temperature_c - 25))


def sof_rows():
    """A label row, then four cells of different ages, each at two temperatures."""
    rows = [
        [f"cell {soh}", round(soc, 2), soh, celsius, round(true_sof(soc, soh, celsius), 5)]
        for soh in (1.0, 0.93, 0.85, 0.78)
        for celsius in (10, 25)
        for soc in np.linspace(0.1, 1, 7)
    ]
    return [
        ["Cell", "State of Charge / 1", "State of Health / 1", "Temperature / degC", "State of Function / 1"],
        *rows,
    ]


def true_voltage_v(soc, current_a):
    """The resistance rises towards empty, and the drop has a kinetic part."""
    rest_v = 3.3 + 0.85 * soc - 0.6 * np.exp(-soc / 0.05)
    return rest_v + current_a * (0.035 - 0.01 * soc) + 0.03 * np.arcsinh(current_a / 0.25)


def discharge_log(current_a, room_c=25.0):
    soc = np.linspace(1, 0.02, 400)
    amps = np.r_[0.0, np.full(399, -current_a)]
    time_s = (1 - soc) * CELL.capacity_ah * 3600 / current_a
    return Log(time_s, true_voltage_v(soc, amps), amps, room_c + 2 * current_a * (1 - soc))


def discharge_file(folder, current_a):
    log = discharge_log(current_a)
    labels = ["Test Time / s", "Voltage / V", "Current / A"]
    return write_rows(
        folder / f"{current_a}A.csv", [labels, *zip(log.time_s, log.voltage_v, log.current_a, strict=True)]
    )


def true_soh(cycles, rate):
    return 1 - 0.004 * np.sqrt(cycles) - 1.5e-4 * rate * cycles


def fading_cell(name, rate, checks=20, noise=0.0):
    """A 2 Ah cell, checked every 20 full cycles and 100 h."""
    steps = np.arange(checks, dtype=float)
    scatter = np.random.default_rng(round(100 * rate)).normal(0, noise, checks)
    usage = {RATE: np.full(checks, float(rate))}
    return Checks(name, 100 * steps, 40 * steps, 2 * (true_soh(20 * steps, rate) + scatter), usage, f"rate {rate}")


def hidden_after(checks, known):
    return replace(checks, capacity_ah=np.where(np.arange(len(checks)) < known, checks.capacity_ah, np.nan))


def fade_rows(cells):
    rows = [["Cell", "Group", "Check", "Elapsed Time / h", "Charge Throughput / Ah", "Capacity / Ah", RATE]]
    for cell in cells:
        columns = zip(cell.elapsed_h, cell.throughput_ah, cell.capacity_ah, cell.usage[RATE], strict=True)
        for number, values in enumerate(columns):
            rows.append([cell.cell, cell.group, number, *("" if np.isnan(x) else round(x, 6) for x in values)])
    return rows


def training_cells():
    return [fading_cell(f"T{rate}", rate, noise=5e-4) for rate in (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)]


def write_rows(path, rows, **dialect):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, **dialect).writerows(rows)
    return path


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def simulated_run(path, procedure, cell_id, cell=None, cell_type=CELL, **settings):
    """A run file as the runner leaves it, from a dry run."""
    plan = build_plan(procedure, cell_type, settings)
    run = dry_run(plan, cell or make_cell(cell_type.chemistry, cell_type.capacity_ah))
    header = RunHeader(
        cell_id, to_table(plan.cell_type), procedure, dict(plan.settings), plan.to_table(), simulated=True
    )
    writer, log = RunWriter.create(path, header), run.log
    samples = np.column_stack([log.time_s, log.voltage_v, log.current_a, log.temperature_c])
    for step in run.steps:
        writer.begin_step(step.index, step.kind, step.role, step.label, step.cycle, step.setpoint_a)
        for sample in samples[log.step == step.index].tolist():
            writer.append(Sample(*sample[1:3], time_s=sample[0], temperature_c=sample[3]))
        writer.end_step(step.ending)
    writer.finish(
        run.status,
        run.reason,
        result_table(analyse(procedure, plan.cell_type, plan.settings, log, run.steps, simulated=True)),
    )
    return path


def sof_map(path, cell_id, cell, **settings):
    quick = {"charge_first": False, "sample_s": 1, "rest_s": 600, "soc_step": 0.08}
    return simulated_run(path, "sof-map", cell_id, cell, **quick | settings)


def life_test(path, cell_id, cell, cycles, **settings):
    return simulated_run(path, "life", cell_id, cell, cycles=cycles, **{"sample_s": 60, "rest_s": 300} | settings)
