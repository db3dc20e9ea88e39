"""A fuzzy system that gives the state of function."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from estimation.fuzzy import Mamdani
from estimation.log import Floats
from estimation.prediction import QUANTITIES, Prediction, range_warning, ranges_from_table

INPUTS = ("soc", "soh", "temperature_c", "c_rate")


@dataclass(frozen=True, eq=False)
class SofModel:
    """`system` takes some of `INPUTS`. `ranges` is what training covered, also of inputs that did not vary.

    `reference_w` is the power that an SOF of 1 stands for, and `horizon_s` how long it is held, where they are known.
    `rms` is the error on unseen cells, as a fraction.
    """

    system: Mamdani
    ranges: Mapping[str, tuple[float, float]]
    reference_w: float | None = None
    horizon_s: float | None = None
    rms: float | None = None

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.system.inputs)

    def predict(self, soc: float, soh: float, temperature_c: float = math.nan, c_rate: float = math.nan) -> Prediction:
        """The SOF as a fraction. Pass NaN for what is not known; an input that the model does not use is ignored."""
        given = {"soc": soc, "soh": soh, "temperature_c": temperature_c, "c_rate": c_rate}
        sof = self.system.infer(*[given[name] for name in self.inputs])
        if not math.isnan(sof):
            return Prediction(max(sof, 0.0), range_warning(given, self.ranges))
        missing = [QUANTITIES[name][0] for name in self.inputs if math.isnan(given[name])]
        if missing:
            return Prediction(sof, f"This SOF model needs the {' and the '.join(missing)}.")
        return Prediction(sof, "No rule matches these inputs. Train the model on samples that cover them.")

    def predict_many(self, columns: Mapping[str, Floats]) -> Floats:
        """The SOF for arrays of the inputs, by name; NaN where no rule fires."""
        return np.maximum(self.system.infer_many(*(columns[name] for name in self.inputs)), 0.0)

    def to_table(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)} | {"system": self.system.to_table()}

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "SofModel":
        ranges = ranges_from_table(table["ranges"])
        figures = (None if table[key] is None else float(table[key]) for key in ("reference_w", "horizon_s", "rms"))
        model = cls(Mamdani.from_table(table["system"]), ranges, *figures)
        if unknown := {*model.inputs, *ranges} - set(INPUTS):
            raise ValueError(f"{min(unknown)!r} is not an input of an SOF model")
        return model
