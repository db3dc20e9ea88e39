"""The time until the window can start a test, against a bare PySide6 window with one pyqtgraph plot."""

import os
import subprocess
import sys
import time

from benchmarks.figures import Figure

_BARE = """
from PySide6.QtWidgets import QApplication
import pyqtgraph
app = QApplication([])
window = pyqtgraph.PlotWidget()
window.resize(1366, 768)
window.show()
app.processEvents()
window.repaint()
print(flush=True)
"""
# The command's own entry point, watched until its form has been checked and Start can be pressed.
_OURS = """
import sys, gui.app, main

def open_and_watch(app, open_window=gui.app.open_window):
    window = open_window(app)
    def usable():
        assert window.bench.tab.controls.buttons["start"].isEnabled()
        window.repaint()
        print(flush=True)
        app.quit()
    window.bench.tab.form.checked.connect(usable)
    return window

gui.app.open_window = open_and_watch
sys.argv = ["cellbench"]
main.main()
"""
_ROUNDS = 7


def measure() -> list[Figure]:
    rounds = [(_seconds_until_ready(_BARE), _seconds_until_ready(_OURS)) for _ in range(_ROUNDS)]
    bare_s, ours_s = (min(timings) for timings in zip(*rounds, strict=True))
    return [
        Figure("window usable after", ours_s, "s"),
        Figure("against a bare window", ours_s / bare_s, "×", at_most=2),
    ]


def _seconds_until_ready(program: str) -> float:
    environment = {"QT_QPA_PLATFORM": "offscreen", **os.environ}
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
    ) as process:
        if process.stdout is None or not process.stdout.readline():
            raise RuntimeError("The window did not open.")
        return time.perf_counter() - start
