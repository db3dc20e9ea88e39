"""A fit of six measured files, beside the same by an earlier release, whose checkout `CELLBENCH_RELEASE` names."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.figures import Figure
from benchmarks.measured import measured_dir
from benchmarks.soc_cases import PANASONIC, SIX

_FIT = """
import runpy, sys, tempfile, time, tomllib
from pathlib import Path
folder = Path(tempfile.mkdtemp(dir=sys.argv[1]))
(folder / "cell.toml").write_text(sys.argv[2])
sys.argv = ["cellbench", "fit", *sys.argv[3:], "--cell", str(folder / "cell.toml"), "--out", str(folder / "out.toml")]
try:
    runpy.run_module("cellbench", run_name="__main__")
except SystemExit as end:
    assert not end.code
model = tomllib.loads((folder / "out.toml").read_text(encoding="utf-8"))["circuit"]
print(time.process_time(), model["unseen_rmse_v"])
"""


def fit_by(checkout: Path) -> tuple[float, float]:
    """The command's CPU seconds on one thread, with its start and its reading, and its error on runs left out."""
    keys = ("name", "chemistry", "capacity_ah", "min_voltage_v", "max_voltage_v", "max_discharge_a", "max_charge_a")
    cell = "".join(f"{key} = {getattr(PANASONIC, key)!r}\n" for key in keys)
    paths = [str(measured_dir() / PANASONIC.name / f"{name}.csv.gz") for name in SIX]
    env = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-c", _FIT, os.environ["CELLBENCH_HOME"], cell, *paths]
    seconds, error_v = subprocess.check_output(command, env=env, text=True).split()[-2:]
    return float(seconds), float(error_v)


def measure() -> list[Figure]:
    seconds, error_v = fit_by(Path(__file__).resolve().parents[1])
    figures = [Figure("CPU time", seconds, "s"), Figure("error on runs left out", 1000 * error_v, "mV")]
    if release := os.environ.get("CELLBENCH_RELEASE"):
        its_seconds, its_error_v = fit_by(Path(release))
        figures.append(Figure("against the release", its_seconds / seconds, "times as fast", at_least=3))
        figures.append(Figure("error against the release's", error_v / its_error_v, "times as large", at_most=1.05))
    return figures
