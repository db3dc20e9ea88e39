"""SOC by ANFIS on measured Samsung 30Q discharges (ARTS-Lab): trained at C/10, 1C and 3C, tested at the other rates."""

import time

import numpy as np

from bench.learning.train import train_model
from benchmarks.figures import Figure
from benchmarks.measured import measured_dir
from estimation.anfis.soc import SocModel
from storage.cell_types import CellType
from storage.importing.read import read_log

SAMSUNG = CellType("samsung-30q", "li-ion", 3.0, 2.5, 4.2, 15.0, 4.0)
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
            errors = []
            for log in logs:
                assert log.temperature_c is not None
                soc = model.predict_many(log.voltage_v, log.current_a, log.temperature_c)
                errors.append(100 * (soc - 1 - log.net_charge_ah() / SAMSUNG.capacity_ah)[log.time_s > 30])
            rms, worst = np.mean([np.sqrt(np.mean(each**2)) for each in errors]), np.abs(np.concatenate(errors)).max()
            limit = np.inf if settings else 1.0
            figures.append(Figure(f"{cell}, {name}, RMS", float(rms), "% SOC", at_most=1.5 * limit))
            figures.append(Figure(f"{cell}, {name}, worst", float(worst), "% SOC", at_most=3 * limit))
    return [*figures, Figure("Slowest training, with reading", slowest_s, "s", at_most=60)]
