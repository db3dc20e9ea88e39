"""What the electronic loads share."""

from typing import ClassVar

from instruments.drivers.scpi import ScpiOutput
from instruments.interfaces import Load, Protection, Reading, Setup

LONGEST_TIMER_S = 60_000  # the only documented bound of a load's timer is the IT8800's
_GHOST_A = 0.02  # a load that is off may show 10 mA, which a night's rest would add up to 0.1 Ah

_STATUS_WEIGHTS = {
    2: "over-current",
    8: "over-power",
    16: "over-temperature",
    512 | 2048: "reversed polarity",
    4096: "over-voltage",
    1: "voltage fault",
    8192: "protection shutdown",
}


class ScpiLoad(ScpiOutput, Load):
    on_command = ":INP ON"
    off_commands: tuple[str, ...] = (":INP OFF",)
    state_query = ":INP:STAT?"
    settle_s = 1.2  # the slowest refresh seen in a log
    status_query: ClassVar[str | None] = ":STAT:QUES:COND?"

    def read(self) -> Reading:
        voltage_v, drawn_a = self.number(":MEAS:VOLT?"), self.number(":MEAS:CURR?")
        return Reading(voltage_v, 0.0 - drawn_a if self._on or abs(drawn_a) > _GHOST_A else 0.0)

    def rest(self) -> None:
        self.off()

    def trip_reason(self) -> str | None:
        status = int(self.number(self.status_query)) if self.status_query else 0
        return next((reason for weight, reason in _STATUS_WEIGHTS.items() if status & weight), None)

    def trip_a(self, setup: Setup) -> float:
        """Far enough above the largest setpoint that a step's overshoot does not reach it."""
        return round(min(1.1 * setup.max_current_a + 0.1, self.ratings.max_discharge_a), 3)

    def range_a(self, setup: Setup, low_range_a: float) -> float:
        return low_range_a if setup.max_current_a <= low_range_a else self.ratings.max_discharge_a

    def timer_s(self, setup: Setup) -> int | None:
        """None if no time limit is asked for, or one too long to set."""
        return int(setup.max_on_s) + 1 if setup.max_on_s and setup.max_on_s < LONGEST_TIMER_S else None

    def protections(self, under_voltage: Protection, trip_a: float, timer_s: int | None) -> list[Protection]:
        timer = f"switches off after {timer_s} s on" if timer_s else "has no time limit set"
        return [
            under_voltage,
            Protection("over-current", True, f"The {self.name} switches off above {trip_a:g} A."),
            Protection("time", bool(timer_s), f"The {self.name} {timer}."),
        ]
