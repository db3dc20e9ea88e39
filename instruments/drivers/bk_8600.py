"""B&K Precision 8600, ITECH IT8800 and Keithley 2380 loads: one dialect. The IT8500+ speaks another."""

from typing import ClassVar

from instruments.drivers.loads import ScpiLoad
from instruments.interfaces import Protection, Ratings, Setup


class BK8600(ScpiLoad):
    maker = "B&K Precision"
    makers = "B ?& ?K"
    rated: ClassVar = {"8600B?": Ratings(120, 0, 30, 150, min_ohm=0.037), "8601B?": Ratings(120, 0, 60, 250)}
    # In local mode every setting fails, even this one.
    off_commands = (":SYST:REM", ":INP OFF")
    state_query = ":INP?"
    level_queries = (":CURR?",)
    local_commands = (":SYST:LOC",)
    has_timer: ClassVar[bool] = False

    def configure(self, setup: Setup) -> list[Protection]:
        self.send(":PROT:CLE")
        self.set(":FUNC:MODE", "FIX")
        self.set(":FUNC", "CURR")
        self.set(":CURR", 0.0)
        self._select_range(setup)
        self.set(":REM:SENS", setup.four_wire)
        self.set(":CURR:PROT:LEV", self.trip_a(setup))
        self.set(":CURR:PROT:DEL", 0.0)
        self.set(":CURR:PROT:STAT", True)
        self.set(":VOLT:ON", setup.min_voltage_v)
        self.set(":VOLT:LATC", False)
        timer_s = self.timer_s(setup) if self.has_timer else None
        if timer_s:
            self.set(":INP:TIM:DEL", timer_s)
        if self.has_timer:
            self.set(":INP:TIM", bool(timer_s))
        text = f"The {self.name} draws no current below {setup.min_voltage_v:g} V, but goes on if the cell recovers."
        return self.protections(Protection("under-voltage", True, text), self.trip_a(setup), timer_s)

    def set_level(self, current_a: float, voltage_v: float) -> None:
        self.set(":CURR", abs(current_a))

    def _select_range(self, setup: Setup) -> None:
        # The low ranges are not known for every model: the load picks one that holds the current, and says which.
        self.send(f":CURR:RANG {setup.max_current_a:.6g}")
        self.set(":CURR:RANG", max(self.number(":CURR:RANG?"), setup.max_current_a))


class ItechIT8800(BK8600):
    maker = "ITECH"
    makers = "ITECH"
    rated: ClassVar = {
        "IT8811": Ratings(120, 0, 30, 150),
        "IT8812": Ratings(120, 0, 30, 250),
        "IT8812C": Ratings(120, 0, 60, 250),
        "IT8813": Ratings(120, 0, 60, 750),
    }
    has_timer = True


class Keithley2380(BK8600):
    maker = "Keithley"
    makers = "KEITHLEY"
    rated: ClassVar = {"2380J?-120-60": Ratings(120, 0, 60, 250, min_ohm=0.03)}

    def configure(self, setup: Setup) -> list[Protection]:
        _, *others = super().configure(setup)
        text = (
            f"The {self.name} is set to draw nothing below {setup.min_voltage_v:g} V, but that is unconfirmed for it."
        )
        return [Protection("under-voltage", False, text), *others]
