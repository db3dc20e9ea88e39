"""What every result has, and what an analysis is given to make one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cellbench.analysis.caveats import Caveat
from cellbench.analysis.summaries import StepSummary
from cellbench.analysis.tables import Row
from cellbench.analysis.verdict import Check, Verdict
from cellbench.formatting import quantity
from cellbench.storage.cell_types import Acceptance, CellType
from cellbench.storage.chemistries import chemistry_of, is_zinc_silver
from cellbench.storage.reports.document import Chart

Summary = tuple[str, list[str]]
"""A headline that fits a table's cell, and sentences, of which empty ones are left out."""

_EMPTY_SHARE, _FULL_SHARE = 0.31, 0.96  # heights in the voltage window under and over which a cell is empty and full
_TAPERED_RATE = 0.105  # C/10, and a source's error
_SOURCE_ERROR_V = 0.01  # a sound supply may hold its voltage a little low


@dataclass(frozen=True, kw_only=True)
class Result:
    """A procedure's result adds its own figures to these. The fields are the keys of its JSON; None is not measured."""

    procedure: str = ""
    measured: bool = True
    verdict: Verdict | None = None
    checks: tuple[Check, ...] = ()
    headline: str = ""
    caveats: tuple[Caveat, ...] = ()
    estimates: dict[str, Any] | None = None

    def check(self, limits: Acceptance) -> list[Check]:
        """Its figures against the limits that judge it."""
        return []

    def failed_outright(self) -> bool:
        """Whether the cell fails whatever its limits are."""
        return False

    def replaces_estimates(self) -> tuple[str, ...]:
        """The live estimates that it has measured, so that they are not shown beside it."""
        return ()

    def summary(self) -> Summary:
        return "No result", ["The test ended before it had measured anything."]

    def table(self) -> list[Row]:
        return []

    def charts(self) -> list[Chart]:
        """Its own plots, beside those against time."""
        return []

    def full_capacities_ah(self) -> dict[int, float]:
        """The capacities that were measured from full to empty, by cycle."""
        return {}


@dataclass(frozen=True)
class Measurements:
    all_steps: Sequence[StepSummary]
    cell: CellType
    settings: Mapping[str, Any]
    simulated: bool = False
    four_wire: bool = True

    @cached_property
    def steps(self) -> list[StepSummary]:
        """Without those that take the cell to its storage charge."""
        return [step for step in self.all_steps if step.role != "storage"]

    def having(self, role: str) -> list[StepSummary]:
        return [step for step in self.steps if step.role == role]

    def _height(self, voltage_v: float) -> float:
        return (voltage_v - self.cell.min_voltage_v) / (self.cell.max_voltage_v - self.cell.min_voltage_v)

    def is_full(self, voltage_v: float) -> bool:
        return self._height(voltage_v) >= _FULL_SHARE

    def ends_full(self, step: StepSummary) -> bool:
        nickel = step.ending in ("voltage_drop", "temperature_rise", "charge_limit")
        at_end = step.ending == "current" or (step.ending == "voltage" and not self.leaves_room(step.end_a))
        return nickel or (at_end and self.is_full(step.end_v + _SOURCE_ERROR_V))

    def leaves_room(self, current_a: float) -> bool:
        """Whether a cell that takes this much at its charging voltage is still short of full."""
        chemistry = chemistry_of(self.cell)
        tapers = not (chemistry and chemistry.nickel) and not is_zinc_silver(self.cell)
        return tapers and current_a > _TAPERED_RATE * self.cell.capacity_ah

    def is_empty(self, voltage_v: float) -> bool:
        return self._height(voltage_v) <= _EMPTY_SHARE


@dataclass(frozen=True, kw_only=True)
class UnfinishedResult(Result):
    """Of a run that ended before the step that its procedure measures."""

    measured: bool = False
    charged_so_far_ah: float = 0.0
    discharged_so_far_ah: float = 0.0

    @classmethod
    def of(cls, run: Measurements) -> "UnfinishedResult":
        in_ah, out_ah = (sum(getattr(step, key) for step in run.steps) for key in ("charge_ah", "discharge_ah"))
        return cls(charged_so_far_ah=in_ah, discharged_so_far_ah=out_ah)

    def summary(self) -> Summary:
        if not (self.charged_so_far_ah or self.discharged_so_far_ah):
            return super().summary()
        out_ah, in_ah = quantity(self.discharged_so_far_ah, "Ah"), quantity(self.charged_so_far_ah, "Ah")
        return "No result yet", [
            f"The test has not reached its measurement. So far {out_ah} came out and {in_ah} went in."
        ]
