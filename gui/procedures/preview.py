"""Under the editor's table: the planned current, and a dry run on the simulated cell."""

from functools import partial

from PySide6.QtWidgets import QWidget

from cellbench.formatting import counted, duration
from cellbench.procedures.plan import Plan
from cellbench.runner.draft_check import DryRunSummary, try_out
from gui.widgets.layout import Card, button, row
from gui.widgets.plot import TIME, Plot
from gui.widgets.tasks import cancel_tasks, run_task
from gui.widgets.text import Badge, Label, ShortLabel

_NOT_YET = "Try the steps on a simulated cell before a real one."


class Preview(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.trial: DryRunSummary | None = None
        self._plan: Plan | None = None
        self.planned = Plot(TIME, "Current (A)", name="planned-current")
        self.length = ShortLabel("", "muted")
        self.tried = Plot(TIME, "Voltage (V)", "Current (A)", name="dry-run")
        self.outcome = Label(_NOT_YET, "muted", wrap=True)
        self.dry_run_button = button("&Dry run", self.dry_run, tip="Run these steps on a simulated cell of this type")
        left = Card(row(Label("Planned current", "heading"), (self.length, 1)), (self.planned, 1))
        heading = row(Label("Dry run", "heading"), Badge("SIMULATED", "warning"), None, self.dry_run_button)
        self.setLayout(row((left, 1), (Card(heading, (self.tried, 1), self.outcome), 1)))

    def show_plan(self, plan: Plan | None) -> None:
        """A dry run of other steps is cleared, so that it cannot be mistaken for these."""
        before, self._plan = self._plan, plan
        if before and plan and (before.items, before.settings) == (plan.items, plan.settings):
            return
        cancel_tasks(self)
        self.trial = None
        self.tried.clear()
        self.outcome.display(_NOT_YET, "muted")
        self.dry_run_button.setEnabled(plan is not None)
        self.planned.clear()
        self.length.setText(f"{counted(len(plan.steps), 'step')}, about {duration(plan.duration_s)}" if plan else "")
        if plan:
            self.planned.line(*plan.planned_current(), "Current, positive while charging", 1)

    def dry_run(self) -> None:
        if plan := self._plan:
            cancel_tasks(self)
            run_task(
                self, "Dry run", partial(try_out, plan), self._show_trial, partial(self.outcome.display, role="error")
            )

    def _show_trial(self, trial: DryRunSummary) -> None:
        self.trial = trial
        self.tried.clear()
        self.tried.line(trial.log.time_s, trial.log.voltage_v, "Voltage", 0)
        self.tried.line(trial.log.time_s, trial.log.current_a, "Current", 1, panel=1)
        self.outcome.display(trial.outcome, "" if trial.completed else "error")
