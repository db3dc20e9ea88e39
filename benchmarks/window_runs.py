"""The Runs page from a click to the painted result: a list of 10,000 runs, and a run of three days."""

import os
import shutil
import time
from collections.abc import Callable

from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QApplication, QWidget

from benchmarks.figures import Figure, best_seconds
from benchmarks.run_list import RUNS
from benchmarks.run_opening import ROWS, read_plainly, write_run
from cellbench.storage.paths import runs_dir
from cellbench.storage.run_index import list_runs
from gui.app import open_window
from gui.widgets.tasks import running_tasks


def measure() -> list[Figure]:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    long = write_run(runs_dir() / "long.h5", ROWS)
    short = write_run(runs_dir() / "1.h5", rows=100)
    for number in range(2, RUNS):
        shutil.copyfile(short, short.with_stem(str(number)))
    list_runs()  # as the page's first opening does
    window = open_window(QApplication([]))
    _seconds(window, lambda: None, lambda: window.bench.tab.form.is_checked)
    listing_s = _seconds(window, lambda: window.go_to("runs"), lambda: len(window.page("runs").table.rows) == RUNS)
    page = window.page("runs")
    _seconds(window, lambda: None, lambda: not running_tasks(page.views))
    opening_s = _seconds(window, lambda: page.select([long]), lambda: not running_tasks(page.views))
    return [
        Figure("10,000 runs listed in a new window", listing_s, "s", at_most=1),
        Figure("samples drawn", len(page.views.widgets["Time"].items[0].trace), at_least=ROWS),
        Figure("three-day run drawn", opening_s, "s"),
        Figure("against a plain h5py read", opening_s / best_seconds(lambda: read_plainly(long), 2), "×", at_most=3),
    ]


def _seconds(window: QWidget, click: Callable[[], object], done: Callable[[], bool]) -> float:
    start = time.perf_counter()
    click()
    loop = QEventLoop()
    while not done():
        QTimer.singleShot(5, loop.quit)
        loop.exec()
    QApplication.processEvents()
    window.repaint()
    return time.perf_counter() - start
