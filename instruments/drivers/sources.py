"""What the sources share."""

from abc import abstractmethod
from typing import ClassVar

from instruments.drivers.scpi import ScpiOutput
from instruments.interfaces import Protection, Reading, Refused, Setup, Source

# While sourcing current, a voltage limit below the cell's voltage draws all the current there is. So this one lies
# above any cell, even one of the wrong type.
REST_LIMIT_V = 20.0
_LEAST_LIMIT_A = 1e-6


class ScpiSource(ScpiOutput, Source):
    @abstractmethod
    def measure(self) -> Reading:
        """Called only while the output is on."""

    def rest(self) -> None:
        self.drive(0.0)

    def read(self) -> Reading:
        # Asked first: with the output off a reading gets no reply from some, and switches others on.
        if not (self._on and self.is_on()):
            raise Refused(f"The {self.name} is off, so it cannot measure: it tripped, or someone used its panel.")
        return self.measure()


class SourceMeter(ScpiSource):
    """Sources *voltage* with the current limit as the rate, so that a cell can only move towards that voltage.

    At rest it sources 0 A. Both functions are always set to harmless values, so the change from one to the other
    needs no switching of the output relay, which wears.
    """

    on_command = ":OUTP ON"
    state_query = ":OUTP?"
    resolution = 1e-6
    function: ClassVar[str] = ":SOUR:FUNC"
    voltage_level: ClassVar[str] = ":SOUR:VOLT"
    current_level: ClassVar[str] = ":SOUR:CURR"
    current_limit: ClassVar[str]
    voltage_limit: ClassVar[str]

    @abstractmethod
    def configure_family(self, setup: Setup) -> None:
        """Set the off state, sense, ranges and the form of a reading."""

    def select(self, function: str) -> None:
        """Source VOLT or CURR."""
        self.set(self.function, function)

    def configure(self, setup: Setup) -> list[Protection]:
        self.level_queries = (f"{self.function}?", f"{self.voltage_level}?", f"{self.current_limit}?")
        self.configure_family(setup)
        self.set(self.current_level, 0.0)
        self.set(self.voltage_limit, REST_LIMIT_V)
        self.select("CURR")
        self.sourcing, self._limit_a = "CURR", float("inf")
        return [
            Protection("over-voltage", True, f"The {self.name} charges to {setup.max_voltage_v:g} V at most."),
            Protection("under-voltage", True, f"The {self.name} discharges to {setup.min_voltage_v:g} V at least."),
            Protection("over-current", True, f"The {self.name} limits the current to each step's value."),
            Protection("off-state", True, f"The {self.name} disconnects from the cell when off."),
            Protection("time", False, f"The {self.name} has no time limit: it would hold the last voltage for ever."),
        ]

    def set_level(self, current_a: float, voltage_v: float) -> None:
        limit_a = abs(current_a)
        function = "VOLT" if limit_a >= _LEAST_LIMIT_A else "CURR"
        if function == "VOLT":
            settings = [(self.current_limit, limit_a), (self.voltage_level, voltage_v)]
            # On a change of direction, the larger current must not flow the wrong way in between.
            for header, value in reversed(settings) if limit_a > self._limit_a else settings:
                self.set(header, value)
            self._limit_a = limit_a
        if function != self.sourcing:
            was_on = self._on and self.is_on()
            self.select(function)
            self.sourcing = function
            if was_on and not self.is_on():  # some firmware may switch off at a change of function
                self.switch_on()
