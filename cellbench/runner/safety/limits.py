"""The limits that end a run whatever its steps say. Pure arithmetic: nothing here waits for anything."""

import math
from dataclasses import dataclass

from cellbench.formatting import duration
from cellbench.storage.cell_types import CellType
from estimation.errors import JobError

_CURRENT_SLACK = 1.03  # a step may ask for the very limit, and a reading has noise
_CURRENT_NOISE_A = 0.02


class Tripped(JobError):
    """A safety limit was passed."""


class Fault(JobError):
    """The bench did not do as it was told."""


@dataclass(frozen=True)
class Limits:
    """A type's limits, with the most charge that may move one way."""

    cell_type: CellType
    max_moved_ah: float = math.inf

    @property
    def backstop_low_v(self) -> float:
        """For the instruments' own cut-off: far enough below the limit that the runner's acts first."""
        low_v = self.cell_type.min_voltage_v
        return max(round(low_v - max(0.05 * low_v, 0.1), 3), 0.0)

    @property
    def backstop_high_v(self) -> float:
        """Where a source levels off: just above the limit, so that a reading can show the limit reached."""
        return round(self.cell_type.max_voltage_v + self._charging_slack_v / 2, 3)

    @property
    def rest_window_v(self) -> tuple[float, float]:
        """With no current, a cell fresh from a charger or from a cut-off may stand a little outside its limits."""
        return 0.9 * self.cell_type.min_voltage_v, 1.02 * self.cell_type.max_voltage_v

    @property
    def _charging_slack_v(self) -> float:
        return max(0.005 * self.cell_type.max_voltage_v, 0.01)

    def check_voltage(self, voltage_v: float, setpoint_a: float, meant: bool) -> None:
        """`meant`: the step itself ends at, or holds, the voltage that has been reached, so the limit is not passed."""
        cell = self.cell_type
        low_v, high_v = self.rest_window_v
        if setpoint_a < 0:
            low_v = -math.inf if meant else cell.min_voltage_v
        elif setpoint_a > 0:
            high_v = cell.max_voltage_v + (self._charging_slack_v if meant else 0.0)
        if voltage_v < low_v:
            raise Tripped(
                f"The voltage fell to {voltage_v:.3f} V, below the type's limit of {cell.min_voltage_v:g} V. "
                "Check the cell, its leads and the step's cut-off."
            )
        if voltage_v > high_v:
            raise Tripped(
                f"The voltage rose to {voltage_v:.3f} V, above the type's limit of {cell.max_voltage_v:g} V. "
                "Check the cell, its leads and the step's end voltage."
            )

    def check_current(self, current_a: float) -> None:
        charging = current_a > 0
        limit_a = self.cell_type.max_charge_a if charging else self.cell_type.max_discharge_a
        if abs(current_a) > limit_a * _CURRENT_SLACK + _CURRENT_NOISE_A:
            raise Tripped(
                f"The {'charge' if charging else 'discharge'} current reached {abs(current_a):.3g} A, above the "
                f"type's limit of {limit_a:g} A. Check the instrument and the wiring."
            )

    def check_temperature(self, temperature_c: float | None) -> None:
        low_c, high_c = self.cell_type.min_temperature_c, self.cell_type.max_temperature_c
        if temperature_c is not None and not low_c <= temperature_c <= high_c:
            raise Tripped(
                f"The cell's temperature is {temperature_c:.1f} °C, outside the type's limits of {low_c:g} to "
                f"{high_c:g} °C. Keep clear of a hot cell, and check the probe."
            )

    def check_totals(self, moved_ah: float, elapsed_s: float, max_s: float) -> None:
        """`moved_ah` is the charge since the test last changed direction; `elapsed_s` and `max_s` are the step's."""
        if abs(moved_ah) > self.max_moved_ah:
            raise Tripped(
                f"The charge moved one way passed the limit of {self.max_moved_ah:.4g} Ah for a "
                f"{self.cell_type.capacity_ah:g} Ah cell. Check the cell's type, and the cell for an inner short."
            )
        if elapsed_s > max_s:
            raise Tripped(
                f"The step passed its time limit of {duration(max_s)} without ending. "
                "Check the cell and the step's end conditions."
            )
