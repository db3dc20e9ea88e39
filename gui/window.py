"""The main window: the sidebar, the visible page, and Stop all."""

from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from PySide6.QtCore import QByteArray, Qt, QTimer
from PySide6.QtGui import QAction, QCloseEvent, QDragEnterEvent, QDropEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QMainWindow

from cellbench.formatting import STILL_ON, counted
from cellbench.storage import paths
from gui.bench.page import BenchPage
from gui.channels.alarm_strip import AlarmStrip
from gui.channels.channel_list import ChannelList
from gui.menus import add_action, add_help_actions, add_theme_actions, set_up_notifications
from gui.overview.page import OverviewPage
from gui.session import Session
from gui.sidebar import TITLES, Sidebar
from gui.stop_all import SHORTCUT, StopAll
from gui.widgets import dialogs
from gui.widgets.banner import Banner
from gui.widgets.layout import Card, Stack, column, panel, row, scrolled
from gui.widgets.remembered import recall, remember
from gui.widgets.text import Label, ShortLabel, first_lines, set_tip
from gui.widgets.theme import apply_theme, theme


class MainWindow(QMainWindow):
    """Pages other than the Overview and the Bench are imported and built when they are first asked for.

    A page that is too large scrolls, so that Stop all stays on the screen.
    """

    def __init__(self) -> None:
        super().__init__()
        apply_theme(theme().choice or recall("window/scheme", "system"))
        self.session = Session(self)
        self.channels = ChannelList(self.session)
        self.bench = BenchPage(self.session, self.channels)
        self.overview = OverviewPage(self.session, self.channels, self.bench.speed)
        self._pages: dict[str, Any] = {"overview": self.overview, "bench": self.bench}
        self._pending_stops, self._still_on = 0, False
        self.sidebar, self.banner, self.stop_button = Sidebar(), Banner(), StopAll(self.stop_all)
        self.alarms, self._title, self._stack = AlarmStrip(), Label("", "title"), Stack(self.overview, self.bench)
        header = row(self._title, (self.overview.header, 1), (self.bench.header, 1), gap=12)
        top = row((header, 1), self.stop_button, gap=12)
        body = column(top, self.alarms, self.banner, (scrolled(self._stack, sideways=True), 1), gap=6)
        body.setContentsMargins(10, 6, 10, 8)
        self.setCentralWidget(panel(row(self.sidebar, (body, 1), gap=0)))
        self.setAcceptDrops(True)
        self._make_toast()
        self._add_menus()
        self._connect()
        dialogs.fit_to_screen(self, 1366, 768)
        self.restoreGeometry(QByteArray.fromBase64(recall("window/geometry", "").encode()))
        self.go_to("overview" if len(self.session.channels) > 1 else "bench")
        self._show_activity()

    def page(self, name: str) -> Any:
        if name not in self._pages:
            kind = getattr(import_module(f"gui.{name}.page"), name.title().replace("_", "") + "Page")
            self._pages[name] = kind(self.session)
            self._stack.addWidget(self._pages[name])
        return self._pages[name]

    def go_to(self, name: str) -> None:
        if name in ("overview", "bench"):
            self._stack.setFocus()  # or Qt would pass it on to a tile or a button, which then looks chosen
        self._stack.setCurrentWidget(self.page(name))
        self.sidebar.buttons[name].setChecked(True)
        self._title.display("" if name == "bench" else TITLES[name])
        self.overview.header.setVisible(name == "overview")
        self.bench.header.setVisible(name == "bench")
        self._show_alarms()
        if name == "bench":
            self.bench.take_focus()

    def show_channel(self, name: str) -> None:
        self.bench.show_channel(name)
        self.go_to("bench")

    def open_files(self, files: Sequence[Path]) -> None:
        """Show runs or other testers' files on the Runs page, or a run that is going on at its Bench tab."""
        if len(files) == 1 and (state := self.channels.running(files[0])):
            if state.test and state.cells:
                state.test.show_cell(files[0].resolve())
            self.show_channel(state.name)
        elif files:
            self.go_to("runs")
            self.page("runs").open_files(files)

    def press_on_bench(self, name: str) -> None:
        """A shortcut acts only on the visible channel; on another page it only opens the Bench."""
        if self.bench.isVisible():
            self.bench.tab.controls.buttons[name].click()
        else:
            self.go_to("bench")

    def step_channel(self, by: int) -> None:
        """On another page it only opens the Bench."""
        if self.bench.isVisible():
            self.bench.switch.step(by)
        self.go_to("bench")

    def stop_all(self) -> None:
        self._pending_stops += 1
        self.notify("Stopping every test…")
        self.session.stop_all(self._stopped_all)

    def notify(self, sentence: str) -> None:
        self.toast.setText(sentence)
        card = self._toast_card
        card.resize(min(self.toast.sizeHint().width() + 28, self.width() - 40), card.sizeHint().height())
        card.move((self.width() - card.width()) // 2, self.height() - card.height() - 24)
        card.show()
        card.raise_()
        self._toast_timer.start()

    def ask_and_close(self) -> None:
        if self._may_close():
            self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        if event.spontaneous() and not self._may_close():
            event.ignore()
            return
        remember("window/geometry", bytes(self.saveGeometry().toBase64().data()).decode())

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        files = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        event.acceptProposedAction()
        QTimer.singleShot(0, self, lambda: self.open_files(files))  # the program that was dragged from waits till then

    def _add_menus(self) -> None:
        bar = self.menuBar()
        file = bar.addMenu("&File")
        add_action(
            file,
            "&Open a file…",
            lambda: self.open_files(dialogs.choose_files(self, "Open")),
            QKeySequence.StandardKey.Open,
        )
        add_action(file, "Show the folder of &runs", lambda: dialogs.open_outside(paths.runs_dir()))
        file.addSeparator()
        add_action(file, "&Notifications…", lambda: set_up_notifications(self)).setMenuRole(
            QAction.MenuRole.PreferencesRole
        )
        file.addSeparator()
        add_action(file, "&Quit", self.ask_and_close, "Ctrl+Q").setMenuRole(QAction.MenuRole.QuitRole)

        test = bar.addMenu("&Test")
        add_action(test, "&Start", lambda: self.press_on_bench("start"), "F5")
        add_action(test, "&Pause or resume", lambda: self.press_on_bench("pause"), "F6")
        add_action(test, "S&kip the step…", lambda: self.press_on_bench("skip"), "F7")
        add_action(test, "S&top…", lambda: self.press_on_bench("stop"), "F8")
        test.addSeparator()
        add_action(test, "Stop &all", self.stop_all, SHORTCUT)

        view = bar.addMenu("&View")
        for number, (name, title) in enumerate(TITLES.items(), 1):
            action = add_action(view, title, partial(self.go_to, name), f"Ctrl+{number}")
            keys = action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
            set_tip(self.sidebar.buttons[name], f"{title} ({keys})")
        view.addSeparator()
        for title, by, both in (("&Next", 1, ("Tab", "PgDown")), ("&Previous", -1, ("Shift+Tab", "PgUp"))):
            action = add_action(view, f"{title} channel", partial(self.step_channel, by))
            action.setShortcuts([QKeySequence(f"Ctrl+{key}") for key in both])
        view.addSeparator()
        add_theme_actions(view)
        add_help_actions(bar.addMenu("&Help"), self, self.notify)

    def _connect(self) -> None:
        self.sidebar.chosen.connect(self.go_to)
        self.session.page_asked.connect(self.go_to)
        self.session.show_asked.connect(lambda path: self.open_files([path]))
        self.session.fit_asked.connect(self._fit_runs)
        self.session.notified.connect(self.notify)
        self.session.error_raised.connect(lambda title, text: self.banner.display("error", title, text))
        self.session.live_changed.connect(self._show_activity)
        self.session.channel_asked.connect(self.show_channel)
        self.channels.changed.connect(self._show_alarms)
        self.channels.changed.connect(self._withdraw_warning)
        self.channels.raised.connect(lambda: QApplication.alert(self))
        self.alarms.show_asked.connect(self.show_channel)
        self.overview.opened.connect(self.show_channel)
        self.overview.grid.scrolling_changed.connect(self._show_alarms, Qt.ConnectionType.QueuedConnection)
        self.bench.channel_shown.connect(self._show_alarms)
        self.bench.add_channel_asked.connect(self._add_channel)

    def _make_toast(self) -> None:
        self.toast = ShortLabel()
        self._toast_card = Card(self.toast, margin=10)
        self._toast_card.setObjectName("toast")
        self._toast_card.setParent(self)
        self._toast_card.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._toast_card.hide()
        self._toast_timer = QTimer(self, singleShot=True, interval=5000)
        self._toast_timer.timeout.connect(self._toast_card.hide)

    def _add_channel(self) -> None:
        self.go_to("instruments")
        self.page("instruments").add_button.click()

    def _fit_runs(self, files: list[Path]) -> None:
        self.go_to("cell_types")
        self.page("cell_types").fit_runs(files)

    def _show_alarms(self) -> None:
        """Those that the page does not show itself."""
        page = self._stack.currentWidget()
        own = [self.bench.tab.state] if page is self.bench else []
        if page is self.overview and self.overview.grid.shows_all:
            own = list(self.channels)
        self.alarms.show_states([state for state in self.channels.needing_attention() if state not in own])

    def _stopped_all(self, problems: list[str]) -> None:
        self._pending_stops -= 1
        self.notify("Stop all is done. Read the message above." if problems else "No test is running. Outputs are off.")
        if problems:
            self.banner.display("error", "Stop all needs your attention.", "\n".join(problems))

    def _withdraw_warning(self) -> None:
        """Stop all's warning about the outputs goes when the last channel's does."""
        was_on, self._still_on = self._still_on, any(each.may_be_on for each in self.channels)
        if was_on and not self._still_on and STILL_ON in self.banner.text.text():
            self.banner.text.display(
                "\n".join(line for line in self.banner.text.text().split("\n") if STILL_ON not in line)
            )
            self.banner.setVisible(self.banner.isVisible() and bool(self.banner.text.text()))

    def _active_count(self) -> int:
        return len({run.channel or run.path for run in self.session.live if run.active} | self.session.starting)

    def _show_activity(self) -> None:
        count = self._active_count()
        self.setWindowTitle(f"cellbench: {counted(count, 'test')} running" if count else "cellbench")
        # The system's own file choosers would block Stop all.
        QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs, count > 0)

    def _may_close(self) -> bool:
        if self._pending_stops:
            self.notify("Stop all is still switching the outputs off. Close the window when it is done.")
            return False
        alarms = [
            each.notice.headline
            for each in self.channels.needing_attention()
            if each.notice and each.notice.level == "error"
        ]
        if alarms:
            text = f"{first_lines(alarms)}\n\nClosing the window does not correct this, and does not stop a test."
            return dialogs.ask(
                self, f"{counted(len(alarms), 'alarm')} must still be dealt with.", text, "Close the window"
            )
        if any(state.status and state.is_being_checked for state in self.channels):
            text = "Closing the window stops a check that it started. It does not stop a test."
            return dialogs.ask(self, "A bench check is running.", text, "Close the window")
        count = self._active_count()
        text = (
            "Closing the window does not stop a test. Leave the PC on and stay logged in; "
            "open the window again to see its progress."
        )
        return not count or dialogs.ask(self, f"{counted(count, 'test')} will keep running.", text, "Close the window")
