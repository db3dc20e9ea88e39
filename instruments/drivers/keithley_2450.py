"""Keithley 2450, 2460 and 2461 source meters."""

from typing import ClassVar

from estimation.log import Sample
from instruments.drivers.keithley import require_scpi, reset_source_meter
from instruments.drivers.sources import SourceMeter
from instruments.interfaces import Ratings, Setup


class Keithley2450(SourceMeter):
    maker = "Keithley"
    makers = "KEITHLEY"
    rated: ClassVar = {"2450": Ratings(18, 1.05, 1.05, 22), "246[01]": Ratings(7, 7, 7, 49)}
    # A power cycle brings back the normal off state, which drains the cell.
    off_commands = (":OUTP OFF", ":OUTP:SMOD HIMP")
    current_limit = ":SOUR:VOLT:ILIM"
    voltage_limit = ":SOUR:CURR:VLIM"

    def on_connect(self) -> None:
        require_scpi(self)

    def configure_family(self, setup: Setup) -> None:
        reset_source_meter(self)
        for function in ("VOLT", "CURR"):
            self.set(f":OUTP:{function}:SMOD", "HIMP")
            self.set(f":SENS:{function}:RSEN", setup.four_wire)
            self.set(f":SOUR:{function}:READ:BACK", True)  # otherwise the setpoint comes back as if measured

    def select(self, function: str) -> None:
        super().select(function)
        self.set(":SENS:FUNC", '"CURR"' if function == "VOLT" else '"VOLT"')

    def measure(self) -> Sample:
        sourced, measured = self.numbers(':READ? "defbuffer1", SOUR, READ', 2)
        return Sample(sourced, measured) if self.sourcing == "VOLT" else Sample(measured, sourced)
