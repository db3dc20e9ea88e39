"""The cell, the leads and the instruments as one circuit, advanced lazily to the time of each command."""

import math
from collections.abc import Callable, Iterable

from instruments.emulator.cell import SimulatedCell
from instruments.emulator.device import STIFF_OHM, Device
from instruments.emulator.faults import Truth

_STEP_S = 2.0
_MAX_STEPS = 50_000  # after a longer silence the steps grow instead
_TOLERANCE_A = 1e-7


class Circuit:
    def __init__(
        self,
        cell: SimulatedCell,
        devices: Iterable[Device],
        now: Callable[[], float],
        lead_ohm: float,
        realistic_timing: bool,
    ) -> None:
        self.cell = cell
        self.faults: dict[str, float] = {}
        self._devices = list(devices)
        self._outputs = [device for device in self._devices if device.role != "thermometer"]
        self._now = now
        self._lead_ohm = lead_ohm
        self._realistic_timing = realistic_timing
        self._time_s = now()
        self._current_a = 0.0
        self._ever_both_on = False
        for device in self._devices:
            device.settle = self.settle
        self.settle()
        for device in self._devices:
            device.shown_v = device.voltage_v

    def advance_to_now(self) -> None:
        """Let the time since the last call pass, with the instruments regulating and protecting all along."""
        left_s = self._now() - self._time_s
        if left_s <= 0:
            return
        self._time_s += left_s
        step_s = max(_STEP_S, left_s / _MAX_STEPS)
        while left_s > 0:
            busy = self._current_a or any(device.on for device in self._outputs)
            dt_s = min(step_s, left_s) if busy else left_s
            self.cell.advance(self._current_a, dt_s)
            left_s -= dt_s
            self.settle(dt_s)

    def settle(self, dt_s: float = 0.0) -> None:
        """Find the currents, after a command, a fault or `dt_s` of time."""
        self._solve()
        were_on = [device.on for device in self._outputs]
        self._ever_both_on |= sum(were_on) > 1
        for device in self._outputs:
            device.watch(dt_s)
        if were_on != [device.on for device in self._outputs]:
            self._solve()
        for device in self._devices:
            device.clock_s += dt_s
            device.temperature_c = self.faults.get("hot", self.cell.temperature_c)
            if self._realistic_timing and device.integration_s:
                kept = math.exp(-2 * dt_s / device.integration_s)
                device.shown_v = device.voltage_v + kept * (device.shown_v - device.voltage_v)
                device.shown_a = device.current_a + kept * (device.shown_a - device.current_a)
            else:
                device.shown_v, device.shown_a = device.voltage_v, device.current_a

    def truth(self) -> Truth:
        on = {device.role: device.on for device in self._outputs}
        return Truth(
            load_on=on.get("load", False),
            source_on=on.get("source", False),
            voltage_v=self.cell.voltage_v(self._current_a) + self.faults.get("cell-voltage", 0.0),
            current_a=self._current_a,
            soc=self.cell.soc,
            temperature_c=self.faults.get("hot", self.cell.temperature_c),
            ever_both_on=self._ever_both_on,
        )

    def _solve(self) -> None:
        sign = -1.0 if "reversed" in self.faults else 1.0
        shift_v = self.faults.get("cell-voltage", 0.0)
        wired = []
        for device in self._outputs:
            if "no-cell" in self.faults or "lead-off" in device.faults:
                device.voltage_v, device.current_a = device.open_circuit_v(), 0.0
            else:
                lead_ohm = self._lead_ohm + device.faults.get("bad-contact", 0.0)
                wired.append((device, lead_ohm, 0.0 if device.four_wire else lead_ohm))

        def flow_a(current_a: float) -> float:
            """What the instruments would push through the cell at the voltage that `current_a` gives it."""
            cell_v, total_a = sign * (self.cell.voltage_v(current_a) + shift_v), 0.0
            for device, lead_ohm, sense_ohm in wired:
                seen_v = cell_v + device.faults.get("other-cell", 0.0)
                device.current_a = device.flow_a(seen_v, lead_ohm, max(sense_ohm, STIFF_OHM))
                device.voltage_v = seen_v + device.current_a * sense_ohm
                total_a += device.current_a
            return sign * total_a

        self._current_a = _fixed_point(flow_a, self._current_a)


def _fixed_point(function: Callable[[float], float], guess: float) -> float:
    """Of a function that never rises, so that it lies between any value and its image. Last called at the answer."""
    image = function(guess)
    if image == guess or function(image) == image:  # constant current, the usual case
        return image
    low, high = sorted((guess, image))
    while high - low > _TOLERANCE_A:
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > middle else (low, middle)
    function(low)
    return low
