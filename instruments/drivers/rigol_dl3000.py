"""Rigol DL3000 loads.

They run in battery mode, whose stop voltage is the only under-voltage cut-off that software can arm: Von protects
only with its latch off, and the latch is set at the panel alone.
"""

import re
from typing import ClassVar

from instruments.drivers.loads import ScpiLoad
from instruments.interfaces import Protection, Ratings, Setup


class RigolDL3000(ScpiLoad):
    maker = "Rigol"
    makers = "RIGOL"
    rated: ClassVar = {
        "DL3021A?": Ratings(150, 0, 40, 200, min_ohm=0.025),
        "DL3031A?": Ratings(150, 0, 60, 350, min_ohm=0.022),
    }
    local_commands = (":DEB:KEY 1", ":SYST:KEY 8")

    def configure(self, setup: Setup) -> list[Protection]:
        range_a = self.range_a(setup, low_range_a=self.ratings.max_discharge_a / 10)
        self.send(":FUNC:MODE FIX")
        self.set(":FUNC", "CURR", reads="CC")
        self.set(":CURR:RANG", range_a)
        # `:FUNC:MODE?` is unreliable. With this level at 0, a load that is not in battery mode draws nothing.
        self.set(":CURR:LEV:IMM", 0.0)
        self.set(":SENS", setup.four_wire)
        self.set(":CURR:ILIM", self.trip_a(setup))
        self.set(":CURR:VLIM", self.ratings.max_voltage_v)
        if [int(part) for part in re.findall(r"\d+", self.identity.firmware)[:3]] <= [0, 1, 2]:
            return self._without_battery_mode(setup)
        self._level = ":BATT:LEV:IMM"
        self.level_queries = (":BATT:LEV:IMM?",)
        self.set(":CURR:VON", 0.0)  # a Von left high would hold the current back
        self.send(":FUNC:MODE BATT")
        self.set(":BATT:RANG", range_a)
        self.set(self._level, 0.0)
        self.set(":BATT:VST", setup.min_voltage_v)
        self.set(":BATT:VEN", True)
        self.set(":BATT:CEN", False)
        if timer_s := self.timer_s(setup):
            self.set(":BATT:TIM", timer_s)
        self.set(":BATT:TEN", bool(timer_s))
        stop = Protection("under-voltage", True, f"The {self.name} switches off at {setup.min_voltage_v:g} V.")
        return self.protections(stop, self.trip_a(setup), timer_s)

    def set_level(self, current_a: float, voltage_v: float) -> None:
        self.set(self._level, abs(current_a))

    def _without_battery_mode(self, setup: Setup) -> list[Protection]:
        self._level = ":CURR:LEV:IMM"
        self.level_queries = (":CURR:LEV:IMM?",)
        self.set(":CURR:VON", setup.min_voltage_v)
        text = (
            f"The {self.name} does not stop at {setup.min_voltage_v:g} V by itself unless Von Latch is set to off at "
            "its panel. Firmware newer than 00.01.02 would let it."
        )
        return self.protections(Protection("under-voltage", False, text), self.trip_a(setup), None)
