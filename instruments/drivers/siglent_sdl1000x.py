"""Siglent SDL1000X loads. They clamp a bad value without a word, and garble commands that come too fast."""

from typing import ClassVar

from instruments.drivers.loads import ScpiLoad
from instruments.interfaces import Protection, Ratings, Setup


class SiglentSDL1000X(ScpiLoad):
    maker = "Siglent"
    makers = "Siglent"
    rated: ClassVar = {
        "SDL1020X(-E)?": Ratings(150, 0, 30, 200, min_ohm=0.03),
        "SDL1030X(-E)?": Ratings(150, 0, 30, 300, min_ohm=0.03),
    }
    level_queries = (":BATT:LEV?",)
    status_query = None

    def send(self, command: str) -> None:
        super().send(command)
        self.flag("*OPC?")

    def configure(self, setup: Setup) -> list[Protection]:
        self.set(":FUNC", "CURR")  # also leaves battery mode
        self.set(":CURR:LEV:IMM", 0.0)
        self.set(":SYST:SENS", setup.four_wire)
        self.set(":CURR:PROT:LEV", self.trip_a(setup))
        self.set(":CURR:PROT:DEL", 0.1)
        self.set(":CURR:PROT:STAT", True)
        # Von is the second line: if it acted first, the battery stop would never see a current and never act.
        self.set(":VOLT:LEV:ON", round(max(setup.min_voltage_v - 0.1, 0.0), 3))
        self.set(":VOLT:LATC", False)
        self.set(":BATT:FUNC", "", reads=True)
        self.set(":BATT:MODE", "CURR")
        self.set(":BATT:IRANG", self.range_a(setup, low_range_a=5))
        self.set(":BATT:LEV", 0.0)
        self.set(":BATT:VOLT", setup.min_voltage_v)
        self.set(":BATT:VOLT:STAT", True)
        self.set(":BATT:CAP:STAT", False)
        if timer_s := self.timer_s(setup):
            self.set(":BATT:TIM", timer_s)
        self.set(":BATT:TIM:STAT", bool(timer_s))
        stop = Protection("under-voltage", True, f"The {self.name} switches off at {setup.min_voltage_v:g} V.")
        return self.protections(stop, self.trip_a(setup), timer_s)

    def set_level(self, current_a: float, voltage_v: float) -> None:
        self.set(":BATT:LEV", abs(current_a))
