"""Talking to the instruments through time-outs, lost links and overflows: go on if all is as it was, else give up."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

from cellbench.runner.channel_instruments import AnyInstrument, ChannelInstruments
from cellbench.runner.clock import Clock
from cellbench.runner.safety.limits import Fault, Limits
from cellbench.runner.safety.voltage_comparison import OUTPUT_VOLTAGE, VoltageComparison
from estimation.errors import Cancelled
from estimation.log import Sample
from instruments.interfaces import InstrumentError, LinkError, Output, OverRange

T = TypeVar("T")

RECONNECT_S = 10.0
"""How long current may flow with an instrument out of reach. Some stall for several seconds in ordinary use."""

ODD_READINGS_S = 2.5
"""Longer than two odd readings of the slowest instrument last."""

_MOST_OVERFLOWS = 3
_RETRY_S = 0.2


def _nothing() -> None:
    pass


@dataclass
class RunControl:
    """The sampling loop's only dealings with other threads: commands in, a heartbeat and an alarm out.

    `message` is what a pause step or a string shows the operator; see `LiveRun`. Without an operator, as in a dry run,
    a pause step does not wait.
    """

    commands: deque[str] = field(default_factory=deque)
    stopped_by: str = ""
    alarm: str = ""
    message: str = ""
    requests: int = 0
    take_out: tuple[str, ...] = ()
    put_back: tuple[str, ...] = ()
    skip_ends: tuple[str, ...] = ()
    has_operator: bool = True
    beat: Callable[[], None] = _nothing

    def stop(self, by: str = "operator") -> None:
        """Safe in a signal handler, which gives the signal's name. The first call counts."""
        self.stopped_by = self.stopped_by or by

    @contextmanager
    def beating(self) -> Iterator[None]:
        """Only with the outputs off: setting a slow instrument up can take longer than the guard waits."""
        done = threading.Event()

        def beat() -> None:
            while not done.wait(_RETRY_S):
                self.beat()

        threading.Thread(target=beat, name="set-up heartbeat", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def alive(self) -> None:
        """Beat, and raise `Cancelled` if the run is to stop."""
        self.beat()
        if self.stopped_by:
            raise Cancelled


class Events(Protocol):
    def event(self, kind: str, message: str, time_s: float | None = None) -> None: ...


class Sampler:
    """Times are the run's own, going on from `start_s`. Raises `Fault` or `InstrumentError` when it gives up.

    `while_lost` is called again and again while an instrument is out of reach; by default it watches the one cell.
    """

    def __init__(
        self,
        instruments: ChannelInstruments,
        clock: Clock,
        limits: Limits,
        recorder: Events,
        control: RunControl,
        start_s: float = 0.0,
        while_lost: Callable[[AnyInstrument], None] | None = None,
    ) -> None:
        self._while_lost = while_lost or self._check_cell_meanwhile
        self.clock = clock
        self.instruments = instruments
        self._limits, self._recorder, self._control = limits, recorder, control
        self._origin_s = clock.now() - start_s
        meter = instruments.voltmeter
        self.comparison = VoltageComparison(meter, instruments.four_wire) if meter else None

    def now(self) -> float:
        return self.clock.now() - self._origin_s

    @property
    def max_lag_s(self) -> float:
        """The most by which the active output's readings lag."""
        return self.instruments.active.settle_s

    def wait(self, until_s: float, interruptible: bool = True) -> bool:
        """True when the time has come, False as soon as a command waits."""
        while True:
            self._control.alive()
            if interruptible and self._control.commands:
                return False
            if self.clock.wait(self._origin_s + until_s):
                return True

    def read(self) -> Sample:
        return self._with_temperature(
            self._attempt(self._read_with_voltmeter if self.comparison else self._read_output)
        )

    def read_output(self) -> Sample:
        """As `read`, without the voltmeter."""
        return self._with_temperature(self._attempt(self._read_output))

    def read_taps(self, taps: Sequence[int]) -> list[float]:
        return self._attempt(lambda: self.instruments.read_taps(taps))

    def move_cut_off(self, voltage_v: float) -> None:
        self._attempt(lambda: self.instruments.move_cut_off(voltage_v), setting=True)

    def read_temperature_c(self) -> float | None:
        return self._attempt(self.instruments.read_temperature_c)

    def _with_temperature(self, sample: Sample) -> Sample:
        if self.instruments.thermometer:
            sample = replace(sample, temperature_c=self.read_temperature_c())
        return sample

    def drive(self, current_a: float, voltage_v: float | None = None) -> None:
        self._attempt(lambda: self.instruments.drive(current_a, voltage_v), setting=True)

    def fault(self) -> str | None:
        return self._attempt(self.instruments.fault)

    def verify(self) -> None:
        """Read every setting back, as after the PC has slept."""
        for instrument in self.instruments.all:
            self.instruments.last_used = instrument
            _refuse(self._attempt(instrument.changed_settings))

    def _read_output(self) -> Sample:
        before_s = self.now()
        reading = self.instruments.read()
        after_s = self.now()
        return replace(reading, time_s=(before_s + after_s) / 2 if after_s - before_s < 1 else after_s)

    def _read_with_voltmeter(self) -> Sample:
        """An open contact shows as 0 V whichever instrument it cuts off, and is waited out as it is without one."""
        instruments, meter = self.instruments, self.instruments.voltmeter
        assert meter and self.comparison
        [cell_v] = instruments.read_taps()
        if math.isnan(cell_v):
            raise OverRange(f"The {meter.name} reads an overflow instead of a value. Check its leads and the cell.")
        reading = self._read_output()
        if min(abs(cell_v), abs(reading.voltage_v)) < self._limits.no_cell_v or self._control.message:
            self.comparison.forget()
            cell_v = min(cell_v, reading.voltage_v, key=abs)
        else:
            self.comparison.agrees([cell_v], reading, instruments.active)
        if self.comparison.differs_for_s(reading.time_s) >= ODD_READINGS_S:
            raise Fault(
                f"The {meter.name} reads {cell_v:.3f} V and the {instruments.active.name} {reading.voltage_v:.3f} V. "
                "Check that both are wired to the same cell, and their contacts."
            )
        return replace(reading, voltage_v=cell_v, extra={**reading.extra, OUTPUT_VOLTAGE: reading.voltage_v})

    def _attempt(self, action: Callable[[], T], setting: bool = False) -> T:
        deadline_s, overflows = None, 0
        while True:
            try:
                result = action()
            except OverRange as error:
                if (overflows := overflows + 1) == _MOST_OVERFLOWS:
                    raise
                self._recorder.event("warning", f"A reading was thrown away and taken again. {error}", self.now())
                time.sleep(_RETRY_S if self.clock.real else 0)
            except LinkError as error:
                deadline_s = deadline_s or time.monotonic() + RECONNECT_S
                self._recover(self.instruments.last_used, error, deadline_s, setting)
            else:
                if setting and deadline_s:
                    self.verify()
                return result

    def _recover(self, lost: AnyInstrument, error: LinkError, deadline_s: float, setting: bool) -> None:
        lost_s = self.now()
        self._control.alarm = f"Reconnecting to the {lost.name}; the outputs are as they were. {error}"
        cause = error
        while time.monotonic() < deadline_s:
            self._while_lost(lost)
            self._control.alive()
            try:
                lost.reconnect()
                self._control.alive()
                differences = lost.changed_settings()
                if setting and len(differences) <= 1 and isinstance(lost, Output):
                    lost.off()  # the one command that was under way may have arrived or not: start it over
                else:
                    _refuse(differences)
                break
            except LinkError as again:
                cause = again
                time.sleep(_RETRY_S)
        else:
            raise Fault(f"The link to the {lost.name} was lost and did not come back. {cause}")
        self._control.alarm = ""
        self._recorder.event("gap", f"The link to the {lost.name} was made again, with all as it was. {error}", lost_s)

    def _check_cell_meanwhile(self, lost: AnyInstrument) -> None:
        """The loss of an idle instrument or of the thermometer is no reason to stop watching the voltage."""
        if lost is not self.instruments.active and self.instruments.setpoint_a:
            self._control.alive()
            with suppress(InstrumentError):
                setpoint_a = self.instruments.setpoint_a
                if error := self._limits.violation(self.instruments.active.read(), setpoint_a, holds=True):
                    raise error


def _refuse(differences: list[str]) -> None:
    if differences:
        raise Fault(f"{differences[0]} The test cannot go on with an instrument that is not as it was left.")
