"""Each judged test, done on a simulated cell by an ideal tester that shares no code with the runner or the analysis."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cellbench.storage.cell_types import CellType
from instruments.emulator.cell import Cell
from instruments.interfaces import Accuracy

_NOISE_V = 0.0005  # five standard deviations of a load's
_REST_BEFORE_RESISTANCE_S = 3.0


@dataclass(frozen=True)
class Errors:
    """The stated accuracy of the discharging and the charging instrument, all taken to one `side`.

    At 1 every error raises the figure, at -1 it lowers it, and at 0 the tester is exact. `lag_s` is the stated lag,
    and `timing_s` how well the moment of a reading can be known.
    """

    sink: Accuracy = field(default_factory=Accuracy)
    source: Accuracy = field(default_factory=Accuracy)
    lag_s: float = 0.0
    timing_s: float = 0.0
    side: int = 0


class IdealTester:
    """Works on a copy of the cell. `time_s` is how long it has taken."""

    def __init__(self, cell: Cell, cell_type: CellType, settings: Mapping[str, Any], errors: Errors) -> None:
        self.cell, self.time_s = copy.copy(cell), 0.0
        self._type, self._settings, self._errors, self._side = cell_type, settings, errors, errors.side
        self._drawn_ah, self._before_step = 0.0, self.cell

    def figures(self, procedure: str) -> dict[str, float]:
        """By the keys of the procedure's result."""
        settings = self._settings
        if procedure in ("resistance", "incoming"):
            return self._two_steps()
        if procedure == "sof":
            self._flow(0.0, settings["rest_s"])
            held = self.staircase()
            return {"max_power_w": held[-1][0] * held[-1][1] if held else 0.0, "peak_power_w": self._peak_w()}
        if procedure in ("pulse", "sof-map"):
            self._sweep(procedure)
        elif procedure == "discharge":
            self._discharge(settings["current_a"], settings["cutoff_v"])
        else:
            for cycle in range(settings.get("cycles", 1)):
                if procedure == "sorting":
                    self._discharge(settings["discharge_a"], settings["cutoff_v"])
                self._flow(0.0, settings["rest_s"] * (procedure == "sorting" or cycle > 0))
                self._charge()
                self._flow(0.0, settings["rest_s"])
                self._discharge(settings["discharge_a"], settings["cutoff_v"])
        return {"capacity_ah": self._drawn_ah}

    def staircase(self) -> list[tuple[float, float]]:
        """The current and the voltage at the end of each step that stayed above the cut-off."""
        settings, errors, side = self._settings, self._errors, self._side
        held, current_a = [], settings["start_a"]
        read_s = settings["dwell_s"] - side * errors.timing_s
        while current_a < settings["end_a"] + 1e-9:
            real_a, self._before_step = current_a - side * errors.sink.set_a.at(current_a), copy.copy(self.cell)
            if not self._discharge(current_a, settings["cutoff_v"], read_s):
                break
            voltage_v = self.cell.voltage_v(-real_a)
            read_a = current_a + side * (errors.sink.set_a.at(current_a) + errors.sink.read_a.at(current_a))
            held.append((read_a, voltage_v + side * errors.sink.read_v.at(voltage_v)))
            self._flow(-real_a, max(settings["dwell_s"] + errors.lag_s * (side < 0) - read_s, 0.0))
            current_a += settings["step_a"]
        return held

    def _peak_w(self) -> float:
        """At the current that, in place of the staircase's last step, would just have lasted the dwell."""
        settings, sink, side = self._settings, self._errors.sink, self._side
        cutoff_v = settings["cutoff_v"] - side * sink.read_v.at(settings["cutoff_v"])
        low_a, high_a = 0.0, self._type.max_discharge_a
        for _ in range(30):
            cell, amps = copy.copy(self._before_step), (low_a + high_a) / 2
            cell.advance(-amps, settings["dwell_s"] - side * self._errors.timing_s)
            low_a, high_a = (amps, high_a) if cell.voltage_v(-amps) > cutoff_v else (low_a, amps)
        return (low_a + side * (sink.set_a.at(low_a) + sink.read_a.at(low_a))) * settings["cutoff_v"]

    def _flow(self, current_a: float, seconds: float) -> None:
        self.cell.advance(current_a, seconds)
        self.time_s += seconds

    def _discharge(self, current_a: float, cutoff_v: float, seconds: float = 1e9) -> bool:
        """Whether it lasted its time."""
        sink, side, cell = self._errors.sink, self._side, self.cell
        real_a = current_a - side * sink.set_a.at(current_a)
        cutoff_v -= side * sink.read_v.at(cutoff_v)
        left_s, step_s = seconds, min(0.005 * 3600 * cell.capacity_ah / real_a, seconds / 4)
        while left_s > 1e-9 and step_s > 0.005:
            before, dt_s = vars(cell).copy(), min(step_s, left_s)
            cell.advance(-real_a, dt_s)
            if cell.voltage_v(-real_a) > cutoff_v:
                left_s -= dt_s
            else:
                vars(cell).update(before)
                step_s /= 2
        flowed_s, lasted = seconds - left_s, left_s <= 1e-9
        self.time_s += flowed_s
        flowed_s += side * self._errors.lag_s * (not lasted)
        self._drawn_ah += (real_a + side * sink.read_a.at(real_a)) * flowed_s / 3600
        return lasted

    def _charge(self) -> None:
        cell, source, side, rated_ah = self.cell, self._errors.source, self._side, self._type.capacity_ah
        most_a, full_v = self._type.charge_a or 0.0, self._type.max_voltage_v
        end_a = min(rated_ah / 50, most_a / 5)
        full_v += side * max(source.set_v.at(full_v), source.read_v.at(full_v))
        end_a = max(end_a - side * source.read_a.at(end_a), end_a / 4)
        peak_v, put_ah = 0.0, 0.0
        while (current_a := min(most_a, cell.current_a(full_v))) > end_a or cell.soc < 0.9:
            step_soc = 0.005 if cell.soc < 0.75 and current_a == most_a else 0.0005
            dt_s, before_c = min(step_soc * 3600 * cell.capacity_ah / current_a, 120), cell.temperature_c
            self._flow(current_a, dt_s)
            if self._type.chemistry == "nimh":
                voltage_v, put_ah = cell.voltage_v(current_a), put_ah + current_a * dt_s / 3600
                peak_v, warming = max(peak_v, voltage_v), (cell.temperature_c - before_c) / dt_s > 1 / 60
                if voltage_v < peak_v - 0.005 * cell.in_series or put_ah > 1.2 * rated_ah or (warming and side < 0):
                    break
        self._drawn_ah = 0.0

    def _sweep(self, procedure: str) -> None:
        settings, lowest_v = self._settings, self._type.min_voltage_v
        if settings["charge_first"]:
            self._charge()
        move_s = settings["soc_step"] * 3600 * self._type.capacity_ah / settings["discharge_a"]
        for _ in range(round(1 / settings["soc_step"])):
            self._flow(0.0, settings["rest_s"])
            if procedure == "pulse":
                self._discharge(settings["pulse_a"], lowest_v, settings["pulse_s"])
            else:
                self.staircase()
            self._flow(0.0, 30.0)
            if not self._discharge(settings["discharge_a"], lowest_v, move_s):
                break
        self._discharge(settings["discharge_a"], lowest_v)

    def _two_steps(self) -> dict[str, float]:
        """The voltage's offset cancels in the difference. A current is known from its setting or its reading."""
        settings, errors, side, cell = self._settings, self._errors, self._side, self.cell
        sink, low_a, high_a = errors.sink, settings["low_a"], settings["high_a"]
        self._flow(0.0, _REST_BEFORE_RESISTANCE_S)
        rest_v = cell.voltage_v(0.0)
        self._flow(-low_a, settings["low_s"] - side * errors.timing_s)
        low_v = cell.voltage_v(-low_a)
        self._flow(-low_a, (errors.timing_s + errors.lag_s) * (side > 0))
        self._flow(-high_a, max(settings["high_s"] + side * errors.timing_s, 0.0))
        drop_v = (low_v - cell.voltage_v(-high_a)) * (1 + side * sink.read_v.share) + side * _NOISE_V
        unknown_a = sum(min(sink.set_a.at(each), sink.read_a.at(each)) for each in (low_a, high_a))
        return {
            "rest_voltage_v": rest_v + side * sink.read_v.at(rest_v),
            "resistance_ohm": drop_v / (high_a - low_a - side * unknown_a),
        }
