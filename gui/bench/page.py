"""The channels' tabs, and which run each one shows."""

from pathlib import Path

from PySide6.QtCore import QSignalBlocker, Qt, QTimer, Signal
from PySide6.QtWidgets import QStackedWidget, QTabBar, QWidget

from cellbench.control.commands import LiveRun
from cellbench.storage.bench_setup import MAX_CHANNELS, Channel
from gui.bench.monitor import Monitor
from gui.bench.tab import ChannelTab
from gui.live.speed import SpeedChoice
from gui.session import Session
from gui.widgets.banner import Banner
from gui.widgets.icons import line_icon
from gui.widgets.layout import STRETCH, button, column, panel, row
from gui.widgets.remembered import recall, remember
from gui.widgets.text import Badge, Label, plain_caption, plain_tip
from gui.widgets.theme import theme

_TICK, _BUSY = ("M4 13l5 5L20 6", "good"), ("M4 12h1M11.5 12h1M19 12h1", "accent")
_WARNING = ("M12 3L2 21h20zM12 10v4M12 17.5v.1", "error")
_MARKS = {  # a drawing and its colour
    "idle": ("M12 7a5 5 0 1 0 .01 0", "muted"),
    "starting": _BUSY,
    "running": ("M7 4l13 8-13 8zM10 9v6l4-3z", "accent"),
    "paused": ("M8 5v14M16 5v14", "warning"),
    "finishing": _BUSY,
    "stopped": ("M6 6h12v12H6z", "muted"),
    "done": _TICK,
    "passed": _TICK,
    "not judged": ("M12 5v9M12 18v1", "warning"),
    "did not pass": ("M6 6l12 12M18 6L6 18", "error"),
}


class BenchPage(QWidget):
    """`header` holds the tabs, for the window to put beside Stop all. `needs_attention` carries a tab and a title."""

    needs_attention = Signal(str, str)
    add_channel_asked = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.tabs: dict[str, ChannelTab] = {}
        self._session = session
        self._next_monitor: Monitor | None = None
        self._last_seen = recall("bench/channel", "")
        self.bar, self._stack, self.banner = QTabBar(expanding=False), QStackedWidget(), Banner()
        self.bar.setElideMode(Qt.TextElideMode.ElideMiddle)
        self.speed, self.simulated = SpeedChoice("bench/speed"), Badge("SIMULATED", "warning")
        self._speed_panel = panel(row(Label("Speed", "muted"), self.speed))
        self.add_button = button("+", self.add_channel_asked.emit, "quiet", "Add a channel")
        self.header = panel(row(self.bar, self.add_button, STRETCH, row(self.simulated, self._speed_panel), gap=4))
        self.setLayout(column(self.banner, (self._stack, 1)))
        theme().changed.connect(self._apply_theme)
        self._delay = QTimer(self, singleShot=True, interval=60)
        self._delay.timeout.connect(self._arrange)
        self.bar.currentChanged.connect(self._tab_changed)
        self.speed.changed.connect(lambda: self.tab.set_speed())
        session.channels_changed.connect(self._arrange)
        session.live_changed.connect(self._arrange)
        self._arrange()

    @property
    def tab(self) -> ChannelTab:
        """The one in front."""
        return self.tabs[self.bar.tabData(self.bar.currentIndex())]

    @property
    def is_building(self) -> bool:
        """Whether some tab is still to be made, or to be given its run."""
        return self._delay.isActive() or len(self.tabs) < len(self._session.channels)

    def take_focus(self) -> None:
        self.tab.form.take_focus()

    def show_channel(self, name: str) -> None:
        self.bar.setCurrentIndex(self._names().index(name) if name in self.tabs else self.bar.currentIndex())

    def show_run(self, path: Path) -> bool:
        """Bring a run to the front, if it is going on."""
        name = next((name for name, tab in self.tabs.items() if tab.live and tab.live.path == path.resolve()), None)
        if name is None or not self.tabs[name].status:
            return False
        self.show_channel(name)
        return True

    def _names(self) -> list[str]:
        return [self.bar.tabData(n) for n in range(self.bar.count())]

    def _arrange(self) -> None:
        channels = {channel.name: channel for channel in self._session.channels}
        missing = [name for name in channels if name not in self.tabs]
        if missing and not self.tabs:
            self._add(channels[missing.pop(0)])
        elif missing and self._may_build():
            self._add(channels[missing[0]])  # runs are assigned after a delay, also for the last tab
        if missing:
            return
        for name, tab in list(self.tabs.items()):
            if name in channels:
                tab.set_channel(channels[name])
            elif not tab.guest:
                self._remove(name)
        self._assign_runs(self._session.live)
        self.add_button.setVisible(len(channels) < MAX_CHANNELS)
        if problem := self._session.setup_problem:
            self.banner.display("error", "The bench set-up cannot be read, so this channel is simulated.", problem)
        else:
            self.banner.hide()

    def _assign_runs(self, runs: list[LiveRun]) -> None:
        """A run goes to its channel's tab if it can, one that is going on first; any other gets a guest tab."""
        shown = {tab.live.path if tab.live else tab.path: name for name, tab in self.tabs.items()}
        given: dict[str, LiveRun] = {}
        for run in sorted(runs, key=lambda run: (not run.active, run.path not in shown)):
            if not run.active and run.channel in self._session.starting:
                continue
            own = run.channel if run.channel in self.tabs and not self.tabs[run.channel].guest else None
            places = (own, shown.get(run.path)) if run.active else (shown.get(run.path), own)
            name = next((each for each in places if each and each not in given), "")
            if not name and run.status != "starting" and self._may_build():
                name = self._add_guest(run)
            if name:
                given[name] = run
        for name, tab in list(self.tabs.items()):
            if tab.guest and name not in given and any(run.path == tab.path for run in given.values()):
                self._remove(name)
            elif self._may_show(tab, given.get(name)):
                tab.show_live(given.get(name))

    def _may_show(self, tab: ChannelTab, run: LiveRun | None) -> bool:
        """Channels attach to their runs one at a time, since the first reading and drawing of each is slow."""
        if run is None or tab.guest or run.status == "starting" or run.path == tab.path:
            return True
        if self._delay.isActive():
            return False
        self._delay.start()
        return True

    def _may_build(self) -> bool:
        """Tabs are built half at a time, with a delay between, so that eight of them never block the window."""
        if self._delay.isActive():
            return False
        if self._next_monitor is None:
            self._next_monitor = Monitor(self._session)
            self._delay.start()
            return False
        return True

    def _add_guest(self, run: LiveRun) -> str:
        name = run.cell_id
        while name in self.tabs or any(name == channel.name for channel in self._session.channels):
            name += "′"
        tab = self._add(Channel(name, simulated=run.simulated), guest=True)
        tab.cleared.connect(lambda: self._remove(name))
        return name

    def _add(self, channel: Channel, *, guest: bool = False) -> ChannelTab:
        name = channel.name
        monitor, self._next_monitor = self._next_monitor or Monitor(self._session), None
        tab = self.tabs[name] = ChannelTab(self._session, channel, self.speed, monitor, guest=guest)
        self._stack.addWidget(tab)
        with QSignalBlocker(self.bar):
            self.bar.setTabData(self.bar.addTab(""), name)
        tab.changed.connect(self._label_tabs)
        tab.banner.raised.connect(lambda title: self.needs_attention.emit(name, title))
        self._label_tabs()
        if name == self._last_seen:
            self.show_channel(name)
        self._delay.start()
        return tab

    def _remove(self, name: str) -> None:
        self.bar.removeTab(self._names().index(name))
        tab = self.tabs.pop(name)
        self._stack.removeWidget(tab)
        tab.deleteLater()
        self._tab_changed()

    def _tab_changed(self) -> None:
        self._stack.setCurrentWidget(self.tab)
        self._last_seen = ""
        remember("bench/channel", self.tab.channel.name)
        self._label_tabs()
        if not self.bar.hasFocus():
            self.take_focus()

    def _apply_theme(self) -> None:
        for n in range(self.bar.count()):
            self.bar.setTabText(n, "")
        self._label_tabs()

    def _label_tabs(self) -> None:
        crowded = len(self.tabs) > 4
        if (style := f"QTabBar::tab {{ padding: 7px {3 if crowded else 10}px; }}") != self.bar.styleSheet():
            self.bar.setStyleSheet(style)
        for n, name in enumerate(self._names()):
            state = self.tabs[name].state
            text, tip = plain_caption(name if crowded else f"{name} · {state}"), plain_tip(f"{name}: {state}")
            if (text, tip) != (self.bar.tabText(n), self.bar.tabToolTip(n)):
                self.bar.setTabText(n, text)
                self.bar.setTabToolTip(n, tip)
                self.bar.setTabIcon(n, line_icon(*_MARKS.get(state, _WARNING), stroke=2.6))
        tab = self.tab
        self.simulated.setVisible(tab.channel.simulated or bool(tab.info and tab.info.header.simulated))
        self._speed_panel.setVisible(tab.channel.simulated)
