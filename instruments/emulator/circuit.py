"""The cell, the leads and the instruments as one circuit, advanced lazily to the time of each command."""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict

from instruments.emulator.cell import SimulatedCell
from instruments.emulator.device import STIFF_OHM, Device
from instruments.emulator.faults import History, Truth
from instruments.emulator.models.voltmeters import VoltmeterEmulator
from instruments.emulator.series import SeriesString

_STEP_S = 2.0
_FINE_STEP_S = 0.02  # near a cut-off, which therefore acts no later than this
_MAX_STEPS = 50_000  # after a longer silence the steps grow instead
_TOLERANCE_A = 1e-6
_FIRST_STEP_A = 1e-3
_MOST_ITERATIONS = 100
_RELEASE_A = 1e-3  # a charge of this much closes a protection board


class Circuit:
    """`time_s` counts from its creation."""

    def __init__(self, cell: SimulatedCell, devices: Iterable[Device], lead_ohm: float) -> None:
        self.cell = cell
        self.faults: dict[str, float] = {}
        self.time_s = 0.0
        self._devices = list(devices)
        self._outputs = [device for device in self._devices if device.role in ("load", "source")]
        self._lead_ohm = lead_ohm
        self._current_a = self._voltage_v = 0.0
        self._fall_v_per_s = math.inf  # not known until time has passed
        self._board_open = self._ever_both_on = False
        self._history = History()
        for device in self._devices:
            device.settle = self.settle
            if isinstance(device, VoltmeterEmulator):
                device.cells_v = self._cells_v
        self.settle()

    def advance_to(self, time_s: float) -> None:
        """Let time pass, with the instruments regulating and protecting all along."""
        left_s = time_s - self.time_s
        if left_s <= 0:
            return
        self.time_s = time_s
        longest_s = max(_STEP_S, left_s / _MAX_STEPS)
        while left_s > 0:
            if self._current_a or any(device.on for device in self._outputs):
                dt_s = min(longest_s, left_s, self._until_cut_off_s())
            else:  # the last step is short, since a reading that lags is taken from it
                dt_s = left_s - _STEP_S if left_s > 2 * _STEP_S else left_s
            self.cell.advance(self._current_a, dt_s)
            self._history.count(self._current_a * dt_s / 3600, self.cell.soc, self._temperature_c())
            left_s -= dt_s
            self.settle(dt_s)

    def settle(self, dt_s: float = 0.0) -> None:
        """Find the currents, after a command, a fault or `dt_s` of time."""
        before_v = self._voltage_v
        self._solve(dt_s)
        self._fall_v_per_s = (before_v - self._voltage_v) / dt_s if dt_s else math.inf
        if self._switch_board():
            self._solve()
        were_on = [device.on for device in self._outputs]
        self._ever_both_on |= sum(were_on) > 1
        for device in self._outputs:
            device.watch(0.0 if "no-timer" in device.faults and device.timer_left_s() <= dt_s else dt_s)
        if were_on != [device.on for device in self._outputs]:
            self._switch_board()
            self._solve()
        for device in self._devices:
            device.clock_s += dt_s
            device.temperature_c = self._temperature_c()

    def truth(self) -> Truth:
        on = {device.role: device.on for device in self._outputs}
        return Truth(
            load_on=on.get("load", False),
            source_on=on.get("source", False),
            voltage_v=self._cell_v(self._current_a),
            current_a=self._current_a,
            soc=self.cell.soc,
            temperature_c=self._temperature_c(),
            ever_both_on=self._ever_both_on,
            board_open=self._board_open,
            **asdict(self._history),
        )

    def _cell_v(self, current_a: float) -> float:
        return self.cell.voltage_v(current_a) + self.faults.get("cell-voltage", 0.0)

    def _cells_v(self) -> list[float]:
        """What a voltmeter finds across each cell."""
        if isinstance(self.cell, SeriesString):
            return [self.cell.cell_v(index, self._current_a) for index in range(len(self.cell.cells))]
        absent = self._board_open or "no-cell" in self.faults
        return [0.0 if absent else self._cell_v(self._current_a) * (-1 if "reversed" in self.faults else 1)]

    def _temperature_c(self) -> float:
        return self.faults.get("hot", self.cell.temperature_c)

    def _board_v(self) -> float:
        return self.faults.get("protection-board", self.faults.get("latching-board", -math.inf))

    def _until_cut_off_s(self) -> float:
        """A step that ends at the next timer, and goes at most half way to the nearest cut-off voltage."""
        timer_s, margin_v = math.inf, self._voltage_v - self._board_v() if self._current_a < 0 else math.inf
        for device in self._outputs:
            if device.on:
                timer_s = timer_s if "no-timer" in device.faults else min(timer_s, device.timer_left_s())
                margin_v = min(margin_v, device.stop_margin_v())
        falling_s = margin_v / max(2 * self._fall_v_per_s, 1e-9) if margin_v < math.inf else math.inf
        return min(max(timer_s, 1e-6), max(falling_s, _FINE_STEP_S))

    def _switch_board(self) -> bool:
        """Let a protection board open or close. Whether it did."""
        was_open = self._board_open
        if was_open:
            rest_v = self._cell_v(0.0)
            wanted_a = sum(device.flow_a(rest_v, self._lead_ohm, STIFF_OHM) for device in self._outputs)
            released = "latching-board" not in self.faults and (wanted_a >= 0 or "protection-board" not in self.faults)
            self._board_open = not (released or wanted_a > _RELEASE_A)
        elif self._current_a < 0:
            self._board_open = self._voltage_v < self._board_v()
        return self._board_open != was_open

    def _solve(self, dt_s: float = 0.0) -> None:
        sign = -1.0 if "reversed" in self.faults else 1.0
        shift_v = self.faults.get("cell-voltage", 0.0)
        wired = []
        for device in self._outputs:
            if self._board_open or "no-cell" in self.faults or "lead-off" in device.faults:
                device.voltage_v, device.current_a = device.open_circuit_v(), 0.0
            else:
                lead_ohm = self._lead_ohm + device.faults.get("bad-contact", 0.0)
                at_cell = device.four_wire and "sense-at-terminals" not in device.faults
                wired.append((device, lead_ohm, 0.0 if at_cell else lead_ohm))

        def flow_a(current_a: float) -> float:
            """What the instruments would push through the cell at the voltage that `current_a` gives it."""
            self._voltage_v = self.cell.voltage_v(current_a) + shift_v
            cell_v, total_a = sign * self._voltage_v, 0.0
            for device, lead_ohm, sense_ohm in wired:
                seen_v = device.sensed_v(cell_v) if device.faults else cell_v
                device.current_a = device.flow_a(seen_v, lead_ohm, max(sense_ohm, STIFF_OHM))
                device.voltage_v = seen_v + device.current_a * sense_ohm
                total_a += device.current_a
            return sign * total_a

        self._current_a = _fixed_point(flow_a, self._current_a)
        self._history.see(self._voltage_v, self.cell.soc)
        for device in self._outputs:
            device.update_meters(dt_s)


def _fixed_point(function: Callable[[float], float], guess: float) -> float:
    """Of a function that never rises, so that it lies between any value and its image. Last called at the answer."""
    image = function(guess)
    if image == guess or function(image) == image:  # constant current, the usual case
        return image
    # The error of the image counts: under a stiff voltage source it is many times that of the value.
    near, near_error, step = guess, image - guess, math.copysign(_FIRST_STEP_A, image - guess)
    while (far_error := function(far := near + step) - far) * step > 0:  # the answer is seldom far from the last
        near, near_error, step = far, far_error, 8 * step
    for _ in range(_MOST_ITERATIONS):  # false position, in its Illinois form
        if abs(far_error) <= _TOLERANCE_A:
            break
        middle = far - far_error * (far - near) / (far_error - near_error)
        error = function(middle) - middle
        near, near_error = (far, far_error) if error * far_error < 0 else (near, near_error / 2)
        far, far_error = middle, error
    return far
