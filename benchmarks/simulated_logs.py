"""Logs of a simulated cell that is stepped directly, with the cell's true SOC beside them."""

import math

import numpy as np

from cellbench.runner.simulated_cell import cell_of_type
from cellbench.storage.cell_types import CellType
from cellbench.storage.chemistries import chemistry_of
from estimation.log import Floats, Log
from instruments.emulator.cell import SimulatedCell


class Recorder:
    """Drives a cell within its type's voltage limits, and notes what a tester would read."""

    def __init__(self, cell_type: CellType, cell: SimulatedCell, seed: int = 0) -> None:
        self.cell, self._type, self._seed = cell, cell_type, seed
        self._rows = [(0.0, cell.voltage_v(0.0), 0.0, cell.temperature_c, cell.soc)]

    def __len__(self) -> int:
        return len(self._rows)

    def hold(self, current_a: float, duration_s: float = math.inf, sample_s: float = 10.0) -> bool:
        """Let a current flow, or rest. False if a voltage limit ended it."""
        for _ in range(round(min(duration_s / sample_s, 1e6))):
            self._step(current_a, sample_s)
            volts = self._rows[-1][1]
            if (current_a < 0 and volts <= self._type.min_voltage_v) or (
                current_a > 0 and volts >= self._type.max_voltage_v
            ):
                return False
        return True

    def rest(self, duration_s: float) -> None:
        self.hold(0.0, 30, 1)
        self.hold(0.0, duration_s - 30, 10)

    def charge(self, current_a: float) -> None:
        """At constant current, then at constant voltage down to a fiftieth of a C.

        A nickel cell's current never falls, so it is charged until it begins to turn the current into heat.
        """
        chemistry = chemistry_of(self._type)
        most_soc = 0.95 if chemistry and chemistry.nickel else math.inf
        while (amps := min(self.cell.current_a(self._type.max_voltage_v), current_a)) > self._type.capacity_ah / 50:
            self._step(amps, 5.0)
            if self.cell.soc > most_soc:
                return

    def log(self) -> Log:
        time_s, volts, amps, celsius, _ = np.array(self._rows).T
        return Log(time_s, volts + np.random.default_rng(self._seed).normal(0, 2e-4, len(volts)), amps, celsius)

    def true_soc(self) -> Floats:
        return np.array([row[-1] for row in self._rows])

    def _step(self, current_a: float, dt_s: float) -> None:
        cell = self.cell
        cell.advance(current_a, dt_s)
        self._rows.append(
            (self._rows[-1][0] + dt_s, cell.voltage_v(current_a), current_a, cell.temperature_c, cell.soc)
        )


def recorder(
    cell_type: CellType, *, soc: float = 1.0, soh: float = 1.0, seed: int | None = None, ambient_c: float = 25.0
) -> Recorder:
    """With a cell of the type: the typical one, or one that `seed` draws from the production spread."""
    return Recorder(cell_type, cell_of_type(cell_type, soc, soh, seed, ambient_c), seed or 0)


def pulse_test(cell_type: CellType, ambient_c: float = 25.0, sets: int = 12) -> Log:
    """Sets of 10 s pulses from full to empty."""
    bench, usual_a = recorder(cell_type, ambient_c=ambient_c), cell_type.discharge_a or cell_type.capacity_ah
    bench.rest(60)
    while True:
        for amps in (
            -usual_a,
            -0.4 * cell_type.max_discharge_a,
            0.5 * cell_type.max_charge_a,
            -0.8 * cell_type.max_discharge_a,
        ):
            bench.hold(amps, 10, 0.5)
            bench.rest(120)
        more = bench.hold(-usual_a, 3600 * cell_type.capacity_ah / sets / usual_a)
        bench.rest(1800)
        if not more:
            return bench.log()


def cycle(cell_type: CellType, discharge_a: float, ambient_c: float = 25.0) -> Log:
    """A full discharge and a full charge, with rests."""
    bench = recorder(cell_type, ambient_c=ambient_c)
    bench.rest(60)
    bench.hold(-discharge_a)
    bench.rest(1800)
    bench.charge(cell_type.charge_a or cell_type.max_charge_a)
    bench.rest(1800)
    return bench.log()
