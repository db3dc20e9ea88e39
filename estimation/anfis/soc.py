"""State of charge from one sample's voltage, current and temperature (Wu et al. 2012)."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from estimation.anfis.sugeno import Sugeno
from estimation.log import Floats
from estimation.prediction import Prediction, range_warning

INPUTS = ("voltage_v", "unloaded_v", "current_a", "temperature_c")


@dataclass(frozen=True)
class Drop:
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
    drop: Drop
    ranges: Mapping[str, tuple[float, float]]
    rms: float | None = None

    def predict(self, voltage_v: float, current_a: float, temperature_c: float = math.nan) -> Prediction:
        """The SOC as a fraction. A missing temperature counts as the middle of the training range."""
        sample = np.array([[voltage_v], [current_a], [temperature_c]])
        given = {"voltage_v": voltage_v, "current_a": current_a, "temperature_c": temperature_c}
        warning = range_warning(given, self.ranges)
        if math.isnan(temperature_c) and "temperature_c" in self.inputs:
            warning = "The ANFIS model uses the temperature and there is none, so its answer is less sure."
        return Prediction(float(self.predict_many(*sample)[0]), self.rms or math.nan, warning)

    def predict_many(self, voltage_v: Floats, current_a: Floats, temperature_c: Floats) -> Floats:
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
        return {
            "system": self.system.to_table(),
            "inputs": {name: list(span) for name, span in self.inputs.items()},
            "drop": asdict(self.drop),
            "ranges": {name: list(span) for name, span in self.ranges.items()},
            "rms": self.rms,
        }

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "SocModel":
        inputs, ranges = (
            {name: (float(low), float(high)) for name, (low, high) in table[key].items()}
            for key in ("inputs", "ranges")
        )
        rms = None if table["rms"] is None else float(table["rms"])
        drop = Drop(**{key: float(value) for key, value in table["drop"].items()})
        system = Sugeno.from_table(table["system"])
        known = (
            set(inputs) <= set(INPUTS)
            and {"voltage_v", "current_a"} <= set(ranges) <= set(INPUTS) - {"unloaded_v"}
            and drop.knee_a > 0
        )
        if not known or len(inputs) != len(system.counts) or any(low >= high for low, high in inputs.values()):
            raise ValueError("its inputs do not fit its sets")
        return cls(system, inputs, drop, ranges, rms)
