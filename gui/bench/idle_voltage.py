"""The voltage of the cell on an idle channel, read periodically while its tab is visible."""

from PySide6.QtCore import QObject, QTimer, Signal
from PySide6.QtWidgets import QWidget

from cellbench.storage.bench_setup import Channel
from gui.widgets.tasks import cancel_tasks, run_task

_EVERY_S, _AFTER_FAILURE_S = 2, 4
_NO_LOAD = "its source is off until a test\n\nThis channel has no load, and a source must switch on to measure."


class IdleVoltage(QObject):
    """`read` carries the voltage, or None and why not."""

    read = Signal(object, str)

    def __init__(self, tab: QWidget) -> None:
        super().__init__(tab)
        self._tab = tab
        self._channel: Channel | None = None
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._poll)

    def watch(self, channel: Channel | None) -> None:
        if channel != self._channel:
            self._channel = channel
            cancel_tasks(self)
            self._timer.start(0)

    def _poll(self) -> None:
        if (channel := self._channel) is None:
            return
        if self._tab.isVisible():
            run_task(self, "", lambda _: _voltage_v(channel), self._show_voltage, self._fail)
        else:
            self._timer.start(300)

    def _show_voltage(self, voltage_v: float | None) -> None:
        self._timer.start(1000 * _EVERY_S)
        self.read.emit(voltage_v, _NO_LOAD)

    def _fail(self, sentence: str) -> None:
        self._timer.start(1000 * _AFTER_FAILURE_S)
        self.read.emit(None, f"no answer: see Instruments\n\n{sentence}")


def _voltage_v(channel: Channel) -> float | None:
    from cellbench.control.instrument_check import idle_voltage_v

    return idle_voltage_v(channel)
