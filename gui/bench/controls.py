"""Start, Pause, Skip and Stop, and the line that says how far a test has got."""

from collections.abc import Callable
from datetime import datetime, timedelta

from PySide6.QtWidgets import QProgressBar, QWidget

from cellbench.control.commands import LiveRun
from cellbench.formatting import clock, duration
from gui.widgets import dialogs
from gui.widgets.layout import button, column, row
from gui.widgets.text import Label, ShortLabel, set_tip


class Controls(QWidget):
    def __init__(self, press: Callable[[str], None]) -> None:
        super().__init__()
        self.buttons = {
            "start": button("Start", lambda: press("start"), "primary", "Check the cell and start the test (F5)"),
            "pause": button("Pause", lambda: press("pause"), tip="Stop the current and continue recording (F6)"),
            "skip": button("Skip", lambda: press("skip"), tip="End this step and start the next (F7)"),
            "stop": button(
                "Stop", lambda: press("stop"), "danger", "Stop this test and keep its data. It can be resumed (F8)"
            ),
        }
        start, *others = self.buttons.values()
        start.setMinimumHeight(34)
        self.setLayout(column(start, row(*others, gap=6), gap=6))

    def show_state(self, status: str, can_start: bool) -> None:
        """`status` is that of the active run, or empty."""
        self.buttons["start"].setEnabled(can_start and not status)
        self.buttons["start"].setText("Starting…" if status == "starting" else "Start")
        self.buttons["pause"].setText("Resume" if status == "paused" else "Pause")
        for name in ("pause", "skip", "stop"):
            self.buttons[name].setEnabled(status in ("running", "paused"))


class StatusLine(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.doing, self.ends = ShortLabel(), Label("", "muted")
        self.bar = QProgressBar(textVisible=False, maximum=1000)
        self.protections_button = button("Protections", self._show_protections, "quiet")
        self._protections = ""
        self.bar.setFixedWidth(150)
        self.setLayout(row((self.doing, 1), self.bar, self.ends, self.protections_button))
        self.setFixedHeight(self.protections_button.sizeHint().height())

    def show_text(self, text: str) -> None:
        self.doing.setText(text)
        for part in (self.bar, self.ends, self.protections_button):
            part.hide()

    def show_run(self, run: LiveRun) -> None:
        step = f"Step {run.step} of {run.steps}: {run.doing}"
        texts = {"paused": f"Paused, with no current. {step}", "finishing": "Calculating the result and saving…"}
        if run.message:
            texts["paused"] = f"Step {run.step} of {run.steps} waits for you: {run.message}"
        self.doing.setText(texts.get(run.status, step if run.step else "Checking the instruments and the cell…"))
        self.bar.setValue(round(1000 * run.fraction))
        self.bar.show()
        self.ends.display(f"{clock(run.elapsed_s)}  {ending(run, datetime.now())}".strip())
        self._protections = "\n\n".join(run.protections)
        set_tip(self.protections_button, self._protections)
        self.protections_button.setVisible(bool(run.protections))

    def _show_protections(self) -> None:
        dialogs.inform(self, "What protects the cell if this PC fails", self._protections, problem=False)


def in_real_time(run: LiveRun) -> bool:
    """As on hardware, and on emulated instruments that are reached by address."""
    return not run.simulated or bool(run.outputs)


def ending(run: LiveRun, now: datetime) -> str:
    """`ends about 06:40`, with the day if that is not within 20 hours."""
    if run.remaining_s is None or run.status != "running":
        return ""
    if not in_real_time(run) and run.speed != 1:
        return f"about {duration(round(run.remaining_s))} of simulated time left"
    if run.remaining_s < 120:
        return f"ends in about {duration(round(run.remaining_s))}"
    end = now + timedelta(seconds=run.remaining_s)
    day = "" if run.remaining_s < 20 * 3600 else f"{end:%a} " if run.remaining_s < 6 * 86400 else f"{end:%d %b} "
    return f"ends about {day}{end:%H:%M}"
