"""State of charge from one sample's voltage, current and temperature (Wu et al. 2012)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.anfis.sugeno import Sugeno
from estimation.log import Floats
from estimation.prediction import Prediction, range_warning

INPUTS = ("voltage_v", "unloaded_v", "current_a", "temperature_c")


@dataclass(frozen=True, eq=False)
class SocModel:
    """`inputs` maps each input of `system` to the range that is scaled to 0..1; beyond it, it counts as that end.

    `unloaded_v` is voltage − current × `resistance_ohm`. `ranges` is what training covered, and `rms` the error on
    unseen runs, as a fraction.
    """

    system: Sugeno
    inputs: Mapping[str, tuple[float, float]]
    resistance_ohm: float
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
        unloaded_v = voltage_v - current_a * self.resistance_ohm
        columns = dict(zip(INPUTS, (voltage_v, unloaded_v, current_a, temperature_c), strict=True))
        x = np.column_stack([(columns[name] - low) / (high - low) for name, (low, high) in self.inputs.items()])
        return np.where(np.isnan(x), 0.5, np.clip(x, 0.0, 1.0))

    def to_table(self) -> dict[str, Any]:
        return {
            "system": self.system.to_table(),
            "inputs": {name: list(span) for name, span in self.inputs.items()},
            "resistance_ohm": self.resistance_ohm,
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
        return cls(Sugeno.from_table(table["system"]), inputs, float(table["resistance_ohm"]), ranges, rms)
