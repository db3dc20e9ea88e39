"""SOC by ANFIS on measured Samsung 30Q discharges (ARTS-Lab): trained at C/10, 1C and 3C, tested at the other rates."""

import time
from collections.abc import Sequence

import numpy as np

from benchmarks.figures import Figure
from benchmarks.measured import measured_dir
from benchmarks.simulated_logs import recorder
from cellbench.storage.cell_types import CellType
from cellbench.storage.importing.read import read_log
from cellbench.training.train import train_model
from estimation.anfis.soc import SocModel
from estimation.anfis.soc_training import candidate_forms, discharge_of, train_soc
from estimation.log import Log

SAMSUNG = CellType("samsung-30q", "li-ion", 3.0, 2.5, 4.2, 15.0, 4.0)
LFP = CellType("lfp", "lfp", 10.5, 2.0, 3.65, 50.0, 10.0)
FORMS = {
    "Default": {},
    "Default, constant rules": {"rules": "constant"},
    "Published, first order": {"method": "published"},
    "Published, constant rules": {"method": "published", "rules": "constant"},
}


def measure() -> list[Figure]:
    folder, figures, slowest_s = measured_dir() / "samsung-30q", [], 0.0
    for cell in ("s001", "s002", "s003"):
        training = [folder / f"{cell}_cc_{rate}c.csv.gz" for rate in ("0p1", "1", "3")]
        logs = [read_log(path).log for path in sorted(set(folder.glob(f"{cell}_cc_*")) - set(training))]
        for name, settings in FORMS.items():
            start_s = time.perf_counter()
            model = SocModel.from_table(train_model("soc", training, SAMSUNG, settings).file.model)
            slowest_s = max(slowest_s, time.perf_counter() - start_s)
            rms, worst = _errors(model, logs, SAMSUNG)
            limit = np.inf if settings else 1.0
            figures.append(Figure(f"{cell}, {name}, RMS", rms, "% SOC", at_most=1.5 * limit))
            figures.append(Figure(f"{cell}, {name}, worst", worst, "% SOC", at_most=3 * limit))
    return [*figures, *harder_splits(), Figure("Slowest training, with reading", slowest_s, "s", at_most=60)]


def harder_splits() -> list[Figure]:
    """The default far from its training, and on a flat plateau."""

    def samsung(*names: str) -> list[Log]:
        return [read_log(measured_dir() / "samsung-30q" / f"{name.replace(' ', '_cc_')}c.csv.gz").log for name in names]

    splits = {
        "Faster than any": (SAMSUNG, samsung("s002 0p1", "s002 1", "s002 2"), samsung("s002 3", "s002 4")),
        "Far slower, and faster": (SAMSUNG, samsung("s003 1", "s003 2p33", "s003 3"), samsung("s003 0p1", "s003 4")),
        "Other cells": (SAMSUNG, samsung("s001 0p1", "s001 1", "s001 3"), samsung("s002 2", "s003 4")),
        "Simulated LFP": (LFP, [_simulated(amps) for amps in (5, 10, 15)], [_simulated(amps) for amps in (8, 20)]),
    }
    figures = []
    for name, (cell_type, training, test) in splits.items():
        runs = [discharge_of(log, cell_type.capacity_ah) for log in training]
        rms, worst = _errors(train_soc(runs, candidate_forms(runs)).model, test, cell_type)
        figures += [Figure(f"{name}, RMS", rms, "% SOC"), Figure(f"{name}, worst", worst, "% SOC")]
    return figures


def _simulated(current_a: float) -> Log:
    bench = recorder(LFP)
    bench.hold(-current_a, sample_s=5)
    return bench.log()


def _errors(model: SocModel, logs: Sequence[Log], cell_type: CellType) -> tuple[float, float]:
    """The mean of the runs' RMS errors and the worst sample, after the first 30 s, in percent."""
    errors = []
    for log in logs:
        assert log.temperature_c is not None
        soc = model.predict_many(log.voltage_v, log.current_a, log.temperature_c)
        errors.append(100 * (soc - 1 - log.net_charge_ah() / cell_type.capacity_ah)[log.time_s > 30])
    return float(np.mean([np.sqrt(np.mean(each**2)) for each in errors])), float(np.abs(np.concatenate(errors)).max())
