"""State of charge from one sample's voltage, current and temperature (Wu et al. 2012)."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from estimation.anfis.sugeno import Sugeno
from estimation.log import Floats
from estimation.prediction import ranges_from_table

INPUTS = ("voltage_v", "unloaded_v", "current_a", "temperature_c")


@dataclass(frozen=True)
class VoltageDrop:
    """How far a steady current moves the voltage: through a resistance, and by a Butler-Volmer term.

    The second grows ever more slowly above `knee_a`, which is why a cell's resistance seems to fall with the current.
    """

    resistance_ohm: float = 0.0
    kinetic_v: float = 0.0
    knee_a: float = 1.0

    def unloaded_v(self, voltage_v: Floats, current_a: Floats) -> Floats:
        return voltage_v - self.resistance_ohm * current_a - self.kinetic_v * np.arcsinh(current_a / self.knee_a)


@dataclass(frozen=True, eq=False)
class SocModel:
    """`inputs` maps each input of `system` to the range that is scaled to 0..1.

    `unloaded_v` is the voltage with `drop` taken out. `ranges` is what training covered, and `rms` the error on
    unseen runs, as a fraction.
    """

    system: Sugeno
    inputs: Mapping[str, tuple[float, float]]
    drop: VoltageDrop
    ranges: Mapping[str, tuple[float, float]]
    rms: float | None = None

    def predict_many(self, voltage_v: Floats, current_a: Floats, temperature_c: Floats) -> Floats:
        """The SOC as a fraction. A missing temperature counts as the middle of the training range."""
        return np.clip(self.system.predict(self.scaled(voltage_v, current_a, temperature_c)), 0.0, 1.0)

    def scaled(self, voltage_v: Floats, current_a: Floats, temperature_c: Floats) -> Floats:
        """The system's inputs, a row per sample."""
        unloaded_v = self.drop.unloaded_v(voltage_v, current_a)
        if "unloaded_v" in self.inputs:  # beyond its range the cell is full or empty, whatever the last slope was
            unloaded_v = np.clip(unloaded_v, *self.inputs["unloaded_v"])
        columns = dict(zip(INPUTS, (voltage_v, unloaded_v, current_a, temperature_c), strict=True))
        x = np.column_stack([(columns[name] - low) / (high - low) for name, (low, high) in self.inputs.items()])
        return np.where(np.isnan(x), 0.5, np.clip(x, -0.5, 1.5))

    def to_table(self) -> dict[str, Any]:
        return vars(self) | {"system": self.system.to_table(), "drop": asdict(self.drop)}

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "SocModel":
        inputs, ranges = ranges_from_table(table["inputs"]), ranges_from_table(table["ranges"])
        rms = None if table["rms"] is None else float(table["rms"])
        drop = VoltageDrop(**{key: float(value) for key, value in table["drop"].items()})
        system = Sugeno.from_table(table["system"])
        known = (
            set(inputs) <= set(INPUTS)
            and {"voltage_v", "current_a"} <= set(ranges) <= set(INPUTS) - {"unloaded_v"}
            and drop.knee_a > 0
        )
        if not known or len(inputs) != len(system.counts) or any(low >= high for low, high in inputs.values()):
            raise ValueError("its inputs do not fit its sets")
        return cls(system, inputs, drop, ranges, rms)
