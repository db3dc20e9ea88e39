"""Whether the bench check names every fault, passes every sound bench, and how closely it measures one."""

import random
from dataclasses import replace

from benchmarks.check_staging import FAULT_CASES, MORE_FAULT_CASES, Staging, check
from benchmarks.figures import Figure
from cellbench.runner.simulated_cell import cell_of_type
from cellbench.storage.bench_setup import Channel
from cellbench.storage.cell_types import load_cell_type
from instruments.emulator.catalogue import find_model, model_names
from instruments.emulator.device import Assumptions

BENCHES = 100
_TYPES = ("li-ion-18650", "zinc-silver-75ah", "nimh-aa")


def measure() -> list[Figure]:
    cases = [(case, cell_type) for case in (*FAULT_CASES, *MORE_FAULT_CASES) for cell_type in _TYPES[:2]]
    missed = sum(not case.naming(case.run(cell_type)[0]) for case, cell_type in cases)
    errors: dict[str, list[float]] = {}
    failed = sum(not sound_bench(seed, errors) for seed in range(BENCHES))
    limits = {"lag, s": 0.5, "voltage offset, mV": 0.5, "load's current offset, mA": 10, "leads, mΩ": 2}
    return [
        Figure("Simulated: faults that were not named", missed, f"of {len(cases)}", at_most=0),
        Figure("Simulated: sound benches that failed", failed, f"of {BENCHES}", at_most=0),
        *(
            Figure(f"Simulated: largest error of the {name}", max(errors[name]), "", most)
            for name, most in limits.items()
        ),
    ]


def sound_bench(seed: int, errors: dict[str, list[float]]) -> bool:
    """Check instruments that are anywhere within their data sheets, and add the errors of what was found."""
    draw = random.Random(seed)
    cell_type, lead_ohm = draw.choice(_TYPES), draw.choice([0.004, 0.01, 0.03])
    cell = cell_of_type(load_cell_type(cell_type), draw.choice([0.3, 0.6, 0.98]), draw.choice([1.0, 0.75]))
    models = {role: draw.choice(model_names(role)) for role in ("load", "source")}
    devices = {role: find_model(model, role)(model, Assumptions(), seed) for role, model in models.items()}
    flaws = {role: device.draw_flaws(seed, to_edge=True) for role, device in devices.items()}
    four_wire = draw.random() < 0.6 and all(any("wire" in name for name in each.values) for each in devices.values())
    channel = Channel(str(seed), models["load"], models["source"], four_wire=four_wire, simulated=True)
    channel, rest_v = replace(channel, voltmeter=draw.choice([None, "keysight-34461a"])), cell.voltage_v(0.0)
    staging = Staging({"seed": seed, "flaws": flaws, "lead_ohm": lead_ohm})
    report, truth = check(channel, staging, cell_type=cell_type, cell=cell)
    for role, found in (("load", report.load), ("source", report.source)):
        true = flaws[role]
        for name, value, true_value, scale in (
            ("lag, s", found.voltage_lag_s, true.voltage_lag.delay_s + true.voltage_lag.refresh_s, 1),
            ("lag, s", found.current_lag_s, true.current_lag.delay_s + true.current_lag.refresh_s, 1),
            ("voltage offset, mV", found.voltage_offset_v, true.read_v.applied_to(rest_v) - rest_v, 1000),
            (f"{role}'s current offset, mA", found.current_offset_a, true.read_a.offset, 1000),
            ("leads, mΩ", found.lead_resistance_ohm, lead_ohm, 1000),
        ):
            if value is not None:
                errors.setdefault(name, []).append(scale * abs(value - true_value))
    return report.passed and not (truth.any_on or truth.ever_both_on or truth.overcharge_ah)
