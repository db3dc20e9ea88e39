"""Opens the window, and keeps its thread responsive, and logs unexpected errors."""

import gc
import itertools
import signal
import sys
import threading
from importlib.resources import files
from pathlib import Path
from types import TracebackType

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QApplication

from cellbench.storage.error_log import explain
from gui.preload import preload_pages
from gui.widgets.pacing import PacedTimer
from gui.window import MainWindow

_COLLECT_EVERY_MS, _FULL_COLLECTION_EVERY = 500, 120
_MANY_MODULES = 50
_IMPORT_PAGES_AFTER_MS = 1000


def main(file: Path | None = None) -> int:
    app = QApplication(sys.argv[:1])
    window = open_window(app)
    if file is not None:
        window.open_files([file])
    # Tests run in processes of their own, so Ctrl-C may end the window at once.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return app.exec()


def open_window(app: QApplication) -> MainWindow:
    """Set the whole process up for the window, and show it."""
    gc.disable()
    # Every call into Qt hands the interpreter to a busy task until this interval has passed, and a redraw makes many.
    sys.setswitchinterval(0.0002)
    app.setApplicationName("cellbench")
    app.setDesktopFileName("cellbench")
    app.setWindowIcon(QIcon(str(files("resources") / "icons" / "cellbench.svg")))
    window = MainWindow()
    report_errors_to(window)
    window.show()
    _collect_garbage_on_timer(window)
    window.bench.tab.form.checked.connect(
        lambda: QTimer.singleShot(_IMPORT_PAGES_AFTER_MS, window, lambda: preload_pages(window)),
        Qt.ConnectionType.SingleShotConnection,
    )
    return window


def report_errors_to(window: MainWindow) -> None:
    """An error that nothing caught becomes a sentence in the window's banner, and an entry in the error log."""
    last = ""

    def report(kind: type[BaseException], error: BaseException | None, _: TracebackType | None) -> None:
        nonlocal last
        # An error in a timer or in painting comes again and again.
        if error is not None and repr(error) != last:
            last = repr(error)
            window.session.error_raised.emit("That did not work. Running tests are not affected.", explain(error))

    sys.excepthook = report
    threading.excepthook = lambda caught: report(caught.exc_type, caught.exc_value, caught.exc_traceback)


def _collect_garbage_on_timer(window: MainWindow) -> None:
    """By default, Python would collect in whichever thread is busy, and Qt's objects must be deleted in their own."""
    ticks, frozen_modules = itertools.count(1), len(sys.modules)

    def collect() -> None:
        nonlocal frozen_modules
        timer.start(_COLLECT_EVERY_MS)
        gc.collect(1 if next(ticks) % _FULL_COLLECTION_EVERY else 2)
        if len(sys.modules) > frozen_modules + _MANY_MODULES:  # they stay, and would slow every full collection
            frozen_modules = len(sys.modules)
            gc.freeze()

    gc.freeze()
    timer = PacedTimer(window, collect)
    timer.start(_COLLECT_EVERY_MS)
