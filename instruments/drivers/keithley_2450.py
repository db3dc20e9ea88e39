from typing import ClassVar

from estimation.log import Sample
from instruments.drivers.keithley import KeithleySourceMeter, require_scpi
from instruments.interfaces import Ratings, Setup, Tolerance


class Keithley2450(KeithleySourceMeter):
    rated: ClassVar = {"2450": Ratings(18, 1.05, 1.05, 22), "246[01]": Ratings(7, 7, 7, 49)}
    current_limit = ":SOUR:VOLT:ILIM"
    voltage_limit = ":SOUR:CURR:VLIM"
    read_v = Tolerance(0.00015, 0.001)
    set_v = Tolerance(0.00015, 0.0024)
    read_a: ClassVar = {0.1: Tolerance(0.00025, 6e-6), 1: Tolerance(0.0003, 500e-6), 7: Tolerance(0.0015, 0.005)}

    def on_connect(self) -> None:
        require_scpi(self)

    def configure_family(self, setup: Setup) -> None:
        self.reset()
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
