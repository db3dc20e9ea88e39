"""Talking to the rig through time-outs, lost links and overflows: go on if all is as it was, else give up."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.runner.clock import Clock
from cellbench.runner.recorder import Recorder
from cellbench.runner.safety.limits import Fault, Limits, Sample
from estimation.errors import Cancelled
from instruments.interfaces import InstrumentError, LinkError, Output, OverRange, Thermometer

T = TypeVar("T")

RECONNECT_S = 10.0
"""How long current may flow with an instrument out of reach. Some stall for several seconds in ordinary use."""

_MOST_OVERFLOWS = 3
_RETRY_S = 0.2


def _nothing() -> None:
    pass


@dataclass
class RunControl:
    """The sampling loop's only dealings with other threads: commands in, a heartbeat and an alarm out."""

    commands: deque[str] = field(default_factory=deque)
    stopped_by: str = ""
    alarm: str = ""
    beat: Callable[[], None] = _nothing

    def stop(self, by: str = "operator") -> None:
        """Safe in a signal handler, which gives the signal's name. The first call counts."""
        self.stopped_by = self.stopped_by or by

    def alive(self) -> None:
        """Beat, and raise `Cancelled` if the run is to stop."""
        self.beat()
        if self.stopped_by:
            raise Cancelled


class Sampler:
    """Times are the run's own, going on from `start_s`. Raises `Fault` or `InstrumentError` when it gives up."""

    def __init__(
        self,
        rig: ChannelInstruments,
        clock: Clock,
        limits: Limits,
        recorder: Recorder,
        contact: RunControl,
        start_s: float = 0.0,
    ) -> None:
        self.clock = clock
        self.rig = rig
        self._limits, self._recorder, self._contact = limits, recorder, contact
        self._origin_s = clock.now() - start_s

    def now(self) -> float:
        return self.clock.now() - self._origin_s

    def wait(self, until_s: float, heed_commands: bool = True) -> bool:
        """True when the time has come, False as soon as a command waits."""
        while True:
            self._contact.alive()
            if heed_commands and self._contact.commands:
                return False
            if self.clock.wait(self._origin_s + until_s):
                return True

    def read(self) -> Sample:
        time_s, voltage_v, current_a = self._attempt(self._read_output)
        temperature_c = self._attempt(self.rig.read_temperature_c) if self.rig.thermometer else None
        return Sample(time_s, voltage_v, current_a, temperature_c)

    def drive(self, current_a: float, voltage_v: float | None = None) -> None:
        self._attempt(lambda: self.rig.drive(current_a, voltage_v), setting=True)

    def fault(self) -> str | None:
        return self._attempt(self.rig.fault)

    def verify(self) -> None:
        """Read every setting back, as after the PC has slept."""
        for instrument in self.rig.instruments:
            self.rig.talking_to = instrument
            _refuse(self._attempt(instrument.changed_settings))

    def _read_output(self) -> tuple[float, float, float]:
        before_s = self.now()
        reading = self.rig.read()
        after_s = self.now()
        time_s = (before_s + after_s) / 2 if after_s - before_s < 1 else after_s
        return time_s, reading.voltage_v, reading.current_a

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
                self._recover(self.rig.talking_to, error, deadline_s, setting)
            else:
                if setting and deadline_s:
                    self.verify()
                return result

    def _recover(self, lost: Output | Thermometer, error: LinkError, deadline_s: float, setting: bool) -> None:
        lost_s = self.now()
        self._contact.alarm = f"Reconnecting to the {lost.name}; the outputs are as they were. {error}"
        cause = error
        while time.monotonic() < deadline_s:
            self._mind_cell(lost)
            self._contact.alive()
            try:
                lost.reconnect()
                self._contact.alive()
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
        self._contact.alarm = ""
        self._recorder.event("gap", f"The link to the {lost.name} was made again, with all as it was. {error}", lost_s)

    def _mind_cell(self, lost: Output | Thermometer) -> None:
        """The loss of an idle instrument or of the thermometer is no reason to stop watching the voltage."""
        if lost is not self.rig.active and self.rig.setpoint_a:
            self._contact.alive()
            with suppress(InstrumentError):
                reading = self.rig.active.read()
                self._limits.check_current(reading.current_a)
                self._limits.check_voltage(reading.voltage_v, self.rig.setpoint_a, meant=self.rig.setpoint_a > 0)


def _refuse(differences: list[str]) -> None:
    if differences:
        raise Fault(f"{differences[0]} The test cannot go on with an instrument that is not as it was left.")
