"""The menu bar and its shortcuts."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu

from cellbench.storage import paths
from cellbench.storage.error_log import program_version
from gui import stop_all
from gui.sidebar import TITLES
from gui.widgets import dialogs
from gui.widgets.remembered import remember
from gui.widgets.tasks import run_task
from gui.widgets.text import set_tip
from gui.widgets.theme import apply_theme, theme

if TYPE_CHECKING:
    from gui.window import MainWindow

_Keys = QKeySequence.StandardKey
_FIRST_STEPS = """1. On the Bench page, scan or type the cell's id, and choose its type and a test.
2. Press Start. You may close the window: the test goes on, and the next window finds it.
3. At the end, read the result and press Report. Every run stays on the Runs page.

The channel is simulated until you add your own instruments on the Instruments page.

In a plot, drag to pan, turn the wheel to zoom, and double-click to see all of it.
F12 stops every test and switches every output off."""


def add_menus(window: "MainWindow") -> None:
    bar = window.menuBar()
    file = bar.addMenu("&File")
    _add(file, "&Open a file…", lambda: window.open_files(dialogs.choose_files(window, "Open")), _Keys.Open)
    _add(file, "Show the folder of &runs", lambda: dialogs.open_outside(paths.runs_dir()))
    file.addSeparator()
    _add(file, "&Quit", window.ask_and_close, "Ctrl+Q").setMenuRole(QAction.MenuRole.QuitRole)

    test = bar.addMenu("&Test")
    _add(test, "&Start", lambda: window.press_on_bench("start"), "F5")
    _add(test, "&Pause or resume", lambda: window.press_on_bench("pause"), "F6")
    _add(test, "S&kip the step…", lambda: window.press_on_bench("skip"), "F7")
    _add(test, "S&top…", lambda: window.press_on_bench("stop"), "F8")
    test.addSeparator()
    _add(test, "Stop &all", window.stop_all, stop_all.SHORTCUT)

    view = bar.addMenu("&View")
    for number, (name, title) in enumerate(TITLES.items(), 1):
        action = _add(view, title, partial(window.go_to, name), f"Ctrl+{number}")
        keys = action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
        set_tip(window.rail.buttons[name], f"{title} ({keys})")
    view.addSeparator()
    schemes = QActionGroup(view)
    for choice, title in (("system", "Colours of the &system"), ("light", "&Light"), ("dark", "&Dark")):
        action = schemes.addAction(_add(view, title, partial(_choose_scheme, choice)))
        action.setCheckable(True)
        action.setChecked(choice == theme().choice)

    help_menu = bar.addMenu("&Help")
    _add(help_menu, "&First steps", lambda: dialogs.tell(window, "First steps", _FIRST_STEPS, problem=False), "F1")
    _add(help_menu, "Open the &error log", lambda: _open_error_log(window))
    _add(help_menu, "Add a &desktop launcher", lambda: _add_launcher(window))
    _add(help_menu, "&About cellbench", lambda: _about(window)).setMenuRole(QAction.MenuRole.AboutRole)


def _add(menu: QMenu, title: str, act: Callable[[], object], keys: str | _Keys = "") -> QAction:
    action = menu.addAction(title)
    action.setShortcut(QKeySequence(keys))
    action.triggered.connect(lambda: act())
    return action


def _choose_scheme(choice: str) -> None:
    remember("window/scheme", choice)
    apply_theme(choice)


def _open_error_log(window: "MainWindow") -> None:
    if paths.error_log().exists():
        dialogs.open_outside(paths.error_log())
    else:
        dialogs.tell(window, "No error has been logged.", f"One would go to {paths.error_log()}.", problem=False)


def _add_launcher(window: "MainWindow") -> None:
    from cellbench.storage import launcher

    run_task(window, "Adding a launcher", lambda _: launcher.add_launcher(), lambda path: window.say(f"Added {path}"))


def _about(window: "MainWindow") -> None:
    text = f"Tests, logs and sorts battery cells. MIT licence.\n\nYour data is in {paths.home()}."
    dialogs.tell(window, f"cellbench {program_version()}", text, problem=False)
