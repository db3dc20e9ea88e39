"""What multimeters and scanners share as voltmeters."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar

from instruments.drivers.scpi import ScpiInstrument
from instruments.interfaces import Accuracy, Refused, Tolerance, Voltmeter

_MOST_SLOW_TAPS = 8


def channel_list(taps: Iterable[int]) -> str:
    return f"(@{','.join(map(str, sorted(taps)))})"


def line_cycles(taps: Sequence[int]) -> float:
    """The integration time. A long sweep takes a short one, so that every cell is still read twice a second."""
    return 1.0 if len(taps) <= _MOST_SLOW_TAPS else 0.2


class ScpiVoltmeter(ScpiInstrument, Voltmeter):
    """A family supplies `configure` and `measure`.

    The input stays at 10 MΩ: at 10 GΩ a loose lead would go on reading the charge that the last cell left on it.
    """

    ranges: ClassVar[dict[float, Tolerance]]  # rising, with the data sheet's accuracy for one year
    has_terminals: ClassVar[bool] = True
    taps: tuple[int, ...] = ()

    @abstractmethod
    def configure(self, range_v: float) -> None:
        """Select DC volts on `taps`, or on the terminals if there are none."""

    @abstractmethod
    def measure(self, taps: Sequence[int]) -> list[float]:
        """In the order of `taps`."""

    def prepare(self, taps: Sequence[int] = (), max_voltage_v: float = 10.0) -> None:
        if taps and not self.scans:
            raise Refused(f"The {self.name} is not a scanner, so it has no taps. Leave them out.")
        if not taps and not self.has_terminals:
            raise Refused(f"The {self.name} is a scanner. Give the tap that is on the cell, such as 101.")
        range_v = next((top_v for top_v in self.ranges if max_voltage_v <= top_v), None)
        if range_v is None:
            raise Refused(f"The {self.name} is not used above {max(self.ranges):g} V. Test a smaller battery.")
        self.taps = tuple(taps)
        self._expected.clear()
        self.errors()  # another program may have left errors in the queue
        self.configure(range_v)
        self.check_errors()
        self.accuracy = Accuracy(read_v=self.ranges[range_v])

    def read_v(self, taps: Sequence[int] = ()) -> list[float]:
        return self.measure(taps or self.taps)

    def labelled_volts(self, query: str, taps: Sequence[int]) -> list[float]:
        """From a reply in which each reading is followed by its tap, so that none can be taken for another's."""
        fields = self.readings(query, 2 * len(taps))
        found = dict(zip(fields[1::2], fields[::2], strict=True))
        if found.keys() != set(taps):
            raise Refused(f"The {self.name} scans other taps than it was set to. Do not use its panel during a test.")
        return [found[tap] for tap in taps]

    def require_volts(self, query: str) -> None:
        """A resistance or a temperature could pass for a cell's voltage."""
        if not self.holds(query):
            raise Refused(f"The {self.name} no longer measures volts: it restarted, or someone used its panel.")
