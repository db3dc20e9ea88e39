"""Reading a clean CSV of 2.6 million rows, beside pandas; and the cost of one small file."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas

from benchmarks.figures import Figure, best_seconds
from cellbench.storage.importing.read import read_log

ROWS = 2_600_000
_LABELS = "Test Time / s,Voltage / V,Current / A,Surface Temperature / degC,Net Capacity / Ah"
_FORMATS = {"as a tester rounds": "%.1f,%.5f,%.4f,%.2f,%.6f\n", "with 17 digits": "%r,%r,%r,%r,%r\n"}
_COLD = {
    "cellbench": "from cellbench.storage.importing.read import read_log; read_log({path!r})",
    "pandas": "import pandas; pandas.read_csv({path!r})",
}
_MEMORY = """
import threading, time, psutil
from cellbench.storage.importing.read import read_log
process, done = psutil.Process(), threading.Event()
before = peak = process.memory_info().rss
def watch():
    global peak
    while not done.wait(0.001):
        peak = max(peak, process.memory_info().rss)
watcher = threading.Thread(target=watch)
watcher.start()
log = read_log({path!r}).log
done.set()
watcher.join()
print((peak - before) / sum(column.nbytes for column in vars(log).values() if hasattr(column, "nbytes")))
"""


def _write(path: Path, rows: int, line: str) -> Path:
    random = np.random.default_rng(0)
    time_s = np.arange(rows) / 10
    current_a = 2 * np.sign(np.sin(time_s / 600)) + random.normal(0, 0.002, rows)
    net_ah = np.cumsum(current_a) / 36_000
    voltage_v = 3.5 + 0.3 * net_ah + 0.03 * current_a + random.normal(0, 0.0005, rows)
    table = np.column_stack([time_s, voltage_v, current_a, random.normal(25, 0.1, rows), net_ah])
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(_LABELS + "\n")
        for start in range(0, rows, 50_000):
            file.write("".join([line % tuple(row) for row in table[start : start + 50_000].tolist()]))
    return path


def _python(code: str, path: Path) -> str:
    command = [sys.executable, "-c", code.format(path=str(path))]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _beside_pandas(path: Path, name: str) -> list[Figure]:
    log, frame = read_log(path).log, pandas.read_csv(path)
    if len(log) != ROWS or not np.allclose(log.current_a, frame["Current / A"], rtol=1e-12):
        raise RuntimeError("cellbench and pandas read different numbers.")
    del log, frame
    ours_s, theirs_s = best_seconds(lambda: read_log(path), 5), best_seconds(lambda: pandas.read_csv(path), 5)
    cold = [best_seconds(lambda code=code: _python(code, path), 2) for code in _COLD.values()]  # type: ignore[misc]
    return [
        Figure(f"Reading {ROWS:,} rows {name}", ours_s, "s"),
        Figure("  over pandas.read_csv", ours_s / theirs_s, "times", at_most=2),
        Figure("  the same in a new process, imports included", cold[0] / cold[1], "times", at_most=2),
        Figure("  peak memory over that of its arrays", float(_python(_MEMORY, path)), "times", at_most=4),
    ]


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        figures = [each for name, line in _FORMATS.items() for each in _beside_pandas(_write(path, ROWS, line), name)]
        _write(path, 1000, _FORMATS["as a tester rounds"])
        return [*figures, Figure("Reading 1,000 rows", 1000 * best_seconds(lambda: read_log(path), 50), "ms")]
