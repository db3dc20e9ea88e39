"""Opens every page with each of its tabs, and every dialog, on a screen of 1366 x 768, and prints what does not fit.

`python -m support.layout_tour SCALE [FOLDER [SCHEME]]`, with `tests` on the path and an empty CELLBENCH_HOME. A folder
gets a picture of each view. It is a program of its own since Qt takes its screen and its scale when it starts.

Pages are those of the sidebar, and dialogs are all subclasses of QDialog in `gui`. Each is made with the sample that
`_samples` has for the type of each of its parameters.
"""

import gc
import inspect
import json
import os
import pkgutil
import sys
import time
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

from PySide6.QtCore import QRect
from PySide6.QtGui import QAction
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QDialog, QMessageBox, QTabBar
from shiboken6 import isValid

import gui
from cellbench.control import registry
from cellbench.sorting import demo
from cellbench.storage import paths
from cellbench.storage.cell_types import load_cell_type
from cellbench.storage.importing.options import AUTOMATIC
from cellbench.storage.run_index import list_runs
from gui.channels.followed_run import STALE_S
from gui.sidebar import TITLES
from gui.widgets.remembered import remember
from gui.widgets.tasks import Task
from gui.widgets.theme import apply_theme
from gui.window import MainWindow
from support.clipping import clipped
from support.exports import bdf
from support.staged_channels import STILL_ON_ALARM, StagedBench

TASK_BAR, TITLE_BAR = 48, 31  # of Windows 11, in logical pixels


def _lies_over(overlay, dialog):
    """The last dialog's copy of the button is deleted with it, before the button notices."""
    return overlay is not None and isValid(overlay) and overlay.parentWidget() is dialog


class Tour:
    def __init__(self, scale, folder):
        self.room = QRect(0, 0, int(1366 / scale), int(768 / scale) - TASK_BAR - TITLE_BAR)
        self.seen, self.faults, self._folder = [], [], folder
        self._tasks, begin = [], Task.__init__  # searching the window for them at each turn is slow
        Task.__init__ = lambda task, *arguments: self._tasks.append(task) or begin(task, *arguments)
        self.window = MainWindow()
        self.window.setGeometry(self.room)
        self.window.show()

    def settle(self, until=lambda: True):
        """Until the window's background work is done, other than the following of live runs."""
        polling = {self.window.session, *(state.run for state in self.window.channels)}
        deadline_s, calm = time.monotonic() + 120, 0
        while calm < 3:
            assert time.monotonic() < deadline_s, f"The window did not settle after {self.seen[-1:]}."
            QTest.qWait(5)
            time.sleep(0.002)  # qWait keeps the interpreter to itself
            self._tasks = [task for task in self._tasks if task.running and isValid(task)]
            busy = any(task.parent() not in polling for task in self._tasks)
            calm = calm + 1 if until() and not busy else 0

    def look(self, name, top=None):
        top = top or self.window
        for run in registry.read_all():
            if time.time() - run.updated_unix_s > STALE_S / 2:
                registry.publish(run)
        self.settle()
        faults = clipped(top)
        if top.width() > self.room.width() or top.height() > self.room.height():
            faults.append(
                f"is {top.width()} x {top.height()} on a screen of {self.room.width()} x {self.room.height()}"
            )
        stop = self.window.stop_button
        if top is self.window and not top.isActiveWindow():
            faults.append("lost the focus, as when a widget is shown before it has a parent")
            top.activateWindow()
        if top is not self.window:
            self.settle(lambda: not top.isModal() or _lies_over(stop.overlay, top))
        if not (
            stop.isVisible() and self.room.contains(QRect(stop.mapTo(self.window, stop.rect().topLeft()), stop.size()))
        ):
            faults.append("has STOP ALL off the screen")
        self.seen.append(name)
        self.faults += [f"{name}: {fault}" for fault in faults]
        if self._folder:
            top.grab().save(str(self._folder / f"{''.join(c if c.isalnum() else '-' for c in name)}.png"))

    def look_at_tabs(self, name, within, top=None, done=()):
        self.look(name, top)
        bars = [bar for bar in within.findChildren(QTabBar) if bar.isVisible() and bar not in done]
        for bar in bars:
            first = bar.currentIndex()
            for n in range(bar.count()):
                if n != first and bar.isTabEnabled(n) and bar.isTabVisible(n):
                    bar.setCurrentIndex(n)
                    self.look_at_tabs(f"{name} > {bar.tabText(n)}", within, top, (*done, *bars))
            bar.setCurrentIndex(first)

    def pages(self):
        window = self.window
        self.settle(lambda: window.session.live and all(state.info or not state.run for state in window.channels))
        QTest.qWait(150)
        for name in TITLES:
            window.go_to(name)
            self.settle()
            self.look_at_tabs(name, window.page(name))
        window.go_to("runs")
        if window.page("runs").details_button.isVisible():
            window.page("runs").details_button.click()
            self.look("runs > details")
        window.page("runs").start_replay(next(run for run in list_runs() if run.verdict))
        self.look("runs > replay")
        for state in list(window.channels)[1:7]:
            window.show_channel(state.name)
            self.settle(lambda: window.bench.tab.form.is_checked)
            self.look_at_tabs(f"bench > {state.word}", window.bench)

    def dialogs(self):
        samples = _samples(self.window)
        for module in pkgutil.walk_packages(gui.__path__, "gui."):
            for kind in vars(import_module(module.name)).values():
                if inspect.isclass(kind) and issubclass(kind, QDialog) and kind.__module__ == module.name:
                    dialog = kind(**_arguments(kind, samples))
                    dialog.open()
                    self.look_at_tabs(kind.__name__, dialog, dialog)
                    dialog.hide()
                    dialog.deleteLater()
        next(action for action in self.window.findChildren(QAction) if action.shortcut() == "F1").trigger()
        self.look("First steps", self.window.findChild(QMessageBox))


def _samples(window):
    """By a parameter's name, or else by the last name in its type."""
    (log := paths.home() / "cycler.csv").write_text(bdf())
    return {
        "kind": "sof",
        "use": "circuit",
        "paths": [],
        "states": list(window.channels),
        "QWidget": window,
        "Session": window.session,
        "Planner": window.page("sorting").planner,
        "SpeedChoice": window.bench.speed,
        "Channel": window.session.channels[-1],
        "CellType": load_cell_type("zinc-silver-75ah"),
        "ImportOptions": AUTOMATIC,
        "Path": log,
        "str": "zinc-silver-75ah",
    }


def _arguments(kind, samples):
    arguments = {}
    for name, parameter in list(inspect.signature(kind.__init__).parameters.items())[1:]:
        key = (
            name
            if name in samples
            else "QWidget"
            if name == "parent"
            else getattr(parameter.annotation, "__name__", "")
        )
        if name == "parent" or parameter.default is parameter.empty:
            assert key in samples, f"Add a sample for {name} of {kind.__name__} to _samples in {__file__}."
            arguments[name] = samples[key]
    return arguments


def _stage(bench):
    """Twelve channels in every state, and a sorted batch."""
    with patch.object(demo, "_SAMPLE_S", 240):
        demo.create_demo_batch(cells=6)
    judged = sorted((run for run in list_runs() if run.verdict), key=lambda run: run.verdict)
    for channel, run in (("Bay 3", judged[-1]), ("Bay 10", judged[0])):
        remember(f"bench/{channel}/last run", str(run.path))
    bench.begin("Bay 2", "AZ-0422", status="paused", message="Put the cell in the cold chamber, and close its door.")
    for number, left_h in ((4, 0.6), (8, 5.5), (9, 2.0), (11, 7.0), (12, 1.2)):
        bench.begin(f"Bay {number}", f"AZ-04{number + 30}", left_h)
    remember("bench/Bay 5/last run", str(bench.begin("Bay 5", "AZ-0409")))
    bench.end("Bay 5", "tripped", "The cell's temperature is 61.2 °C, outside the type's limits. The outputs are off.")
    bench.begin("Bay 6", "AZ-0410")
    bench.end("Bay 6", "failed", "The Rigol DL3021 does not answer. Check its cable.", alarm=STILL_ON_ALARM)


def main(scale, folder=None, scheme="light"):
    screen = {"name": "laptop", "x": 0, "y": 0, "width": 1366, "height": 768 - round(TASK_BAR * scale)}
    os.chdir(paths.home())  # Qt splits the name of a platform at each colon
    Path("screen.json").write_text(json.dumps({"screens": [screen | {"logicalDpi": 96, "logicalBaseDpi": 96}]}))
    os.environ |= {"QT_QPA_PLATFORM": "offscreen:configfile=screen.json", "QT_SCALE_FACTOR": str(scale)}
    gc.disable()
    app = QApplication([])
    apply_theme(scheme)
    with StagedBench(12) as bench:
        _stage(bench)
        tour = Tour(scale, folder)
        sys.excepthook = lambda *error: (tour.faults.append(repr(error[1])), sys.__excepthook__(*error))
        tour.pages()
        tour.dialogs()
        found = {"scale": app.primaryScreen().devicePixelRatio(), "seen": tour.seen, "faults": tour.faults}
        print(json.dumps(found, indent=1), flush=True)
        os._exit(0)  # finishing the staged runs' files would show nothing more


if __name__ == "__main__":
    main(float(sys.argv[1]), *map(Path, sys.argv[2:3]), *sys.argv[3:])
