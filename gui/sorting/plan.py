"""The Plan tab: the time left, each channel's cells, and when someone must be present."""

from datetime import datetime

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from cellbench.control import commands
from cellbench.formatting import counted
from cellbench.sorting.schedule import ChannelPlan, Visit
from cellbench.sorting.schedule_text import periods, summary, visit_time, when
from gui.session import Session
from gui.sorting.planner import Planner
from gui.sorting.start_dialog import StartDialog
from gui.widgets import dialogs
from gui.widgets.layout import button, column, row, split
from gui.widgets.table import Column, Table
from gui.widgets.text import Label, ShortLabel, plain_caption, unbroken

_STATES = {
    "free": "Free",
    "starting": "Starting",
    "checking": "Incoming check",
    "running": "Running",
    "paused": "Paused",
    "interrupted": "Interrupted",
    "taken": "Not free",
    "unlike": "Not comparable",
    "unfit": "Cannot be used",
}
_URGENT = ("paused", "interrupted")
_MOST_VISITS = 1000


def _state(each: ChannelPlan) -> str:
    return "Needs you" if each.state == "paused" and each.note else _STATES[each.state]


def _cells(each: ChannelPlan) -> str:
    return ("Next: " if each.state == "free" and each.cells else "") + ", ".join(each.cells)


class PlanView(QWidget):
    """`check_chosen` carries whether the cells that were just started got the incoming check first."""

    check_chosen = Signal(bool)

    def __init__(self, session: Session, planner: Planner) -> None:
        super().__init__()
        self._session, self._planner = session, planner
        self.headline, self.basis = Label("", "strong", wrap=True), ShortLabel("", "muted")
        self.channels = Table(
            [
                Column("Channel", lambda each: each.channel.name),
                Column("State", _state, color=self._color),
                Column("Ends", lambda each: each.end, lambda end: when(end, datetime.now())),
                Column("Cells", _cells, stretch=True),
            ],
            key=lambda each: each.channel.name,
            multi=False,
        )
        visits: list[Column[Visit]] = [
            Column("Be present", lambda visit: visit, lambda visit: visit_time(visit, datetime.now())),
            Column("Channel", lambda visit: visit.channel),
            Column("To do", lambda visit: visit.job, stretch=True),
        ]
        self.visits = Table(visits, key=lambda visit: None, multi=False)
        self.visits.setSelectionMode(Table.SelectionMode.NoSelection)
        for table in (self.channels, self.visits):
            table.setMinimumHeight(80)
        self.note = Label("", wrap=True)
        self.start_button = button("Start…", self.ask_to_start, "primary", "Fill the free channels with waiting cells.")
        self.go_on_button = button("Continue", self._go_on)
        tables = split((self.channels, 1), (self.visits, 1), vertical=True)
        actions = row(self.start_button, self.go_on_button, (self.basis, 1))
        self.setLayout(column(self.headline, (tables, 1), self.note, actions, gap=6))
        planner.changed.connect(self._show)
        self.channels.selection_changed.connect(self._show_note)
        self.channels.opened.connect(lambda each: session.show_channel(each.channel.name))

    def ask_to_start(self) -> StartDialog:
        dialog = StartDialog(self, self._planner)
        dialog.accepted.connect(lambda: self.check_chosen.emit(dialog.check_first.isChecked()))
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()
        return dialog

    def _color(self, each: ChannelPlan) -> str | None:
        wrong = each.state in (*_URGENT, "unlike", "unfit") or each.channel.name in self._planner.problems
        return "warning" if wrong else None

    def _show(self) -> None:
        planner, schedule = self._planner, self._planner.schedule
        headline, basis = "", ""
        if planner.batch and schedule.channels:
            headline, basis = summary(schedule, planner.status, planner.batch)
        self.headline.setText(headline)
        self.basis.setText(basis)
        self.channels.set_rows(schedule.channels)
        self.visits.set_rows(periods(schedule.visits[:_MOST_VISITS]))
        self.visits.setVisible(bool(schedule.visits))
        cells = sum(len(each.cells) for each in schedule.channels if each.state == "free")
        spare = any(each.state == "unlike" for each in schedule.channels)
        waiting = any(each.state == "waiting" for each in planner.status.members)
        self.start_button.setText(f"Start {counted(cells, 'cell')}…" if cells else "Start…")
        self.start_button.setEnabled(planner.is_ready and bool(cells or (spare and waiting)))
        self._show_note()

    def _subject(self) -> ChannelPlan | None:
        """The selected channel, or else the one that most needs attention."""
        rows, problems = self._planner.schedule.channels, self._planner.problems
        urgent = [each for each in rows if each.state in _URGENT or each.channel.name in problems]
        return next(iter(self.channels.selected() or urgent), None)

    def _show_note(self) -> None:
        planner, each = self._planner, self._subject()
        if each:
            said = each.note if each.state in _URGENT else planner.problems.get(each.channel.name) or each.note
            text, role = f"{each.channel.name}: {said}" if said else "", self._color(each) or ""
        else:
            left_out = [r.note for r in planner.schedule.channels if r.state == "unlike"]
            offered = planner.fill([r.channel for r in planner.schedule.channels if r.state == "free"])
            waiting = any(member.state == "waiting" for member in planner.status.members)
            text, role = next(iter(planner.warnings(offered) + left_out * waiting), ""), "warning"
        self.note.display(unbroken(planner.problems.get("") or text), role)
        self.go_on_button.setVisible(bool(each and each.state in _URGENT))
        if each:
            verb = "Continue" if each.state == "paused" else "Resume"
            self.go_on_button.setText(plain_caption(f"{verb} {each.channel.name[:16]}"))

    def _go_on(self) -> None:
        if (each := self._subject()) and each.run:
            self.channels.select([each.channel.name])  # so that a second press cannot fall on another channel
            if each.state == "interrupted":
                self._planner.resume(each.run)
            else:
                with dialogs.showing_errors(self, "The test was not continued."):
                    commands.send(each.run, "resume")
