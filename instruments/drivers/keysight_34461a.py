"""Keysight's Truevolt multimeters, and the 34410A and 34411A before them, as voltmeters."""

from collections.abc import Sequence
from typing import ClassVar

from instruments.drivers.voltmeters import ScpiVoltmeter
from instruments.interfaces import Tolerance


class Keysight34461A(ScpiVoltmeter):
    maker = "Keysight"
    makers = "KEYSIGHT|AGILENT"
    models = "3446[015]A|34470A|3441[01]A"
    # Those of the 34460A, which is the least accurate.
    ranges: ClassVar = {10.0: Tolerance(7.5e-5, 5e-5), 100.0: Tolerance(8.5e-5, 6e-4)}

    def configure(self, range_v: float) -> None:
        self.send(":ABOR")
        self.send(f":CONF:VOLT:DC {range_v:g}")  # which also selects one reading for each trigger, at once
        self.set(":VOLT:DC:NPLC", 1.0)
        self.set(":VOLT:DC:IMP:AUTO", False)
        self.remember(":FUNC?")

    def measure(self, taps: Sequence[int]) -> list[float]:
        self.require_volts(":FUNC?")
        return self.readings(":READ?", 1)
