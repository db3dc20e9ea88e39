"""What every result has, and what an analysis is given to make one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cellbench.analysis import full_charge
from cellbench.analysis.caveats import Caveat
from cellbench.analysis.summaries import StepSummary
from cellbench.analysis.tables import Row
from cellbench.analysis.verdict import Check, Verdict
from cellbench.formatting import quantity
from cellbench.storage.cell_types import Acceptance, CellType
from cellbench.storage.reports.document import Chart

Summary = tuple[str, list[str]]
"""A headline that fits a table's cell, and sentences, of which empty ones are left out."""


@dataclass(frozen=True)
class PackBalance:
    """`weakest_cell` ended a `step` (discharge or charge) for its whole pack, whose cells were `imbalance_v` apart."""

    weakest_cell: str
    imbalance_v: float
    step: str

    def __str__(self) -> str:
        apart = quantity(self.imbalance_v, "V", 3)
        which = "weakest" if self.step == "discharge" else "fullest"
        return (
            f"The pack's {which} cell is {self.weakest_cell}: it ended the {self.step}, with the cells {apart} apart."
        )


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
    pack: PackBalance | None = None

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

    def is_full(self, voltage_v: float) -> bool:
        return full_charge.is_full(self.cell, voltage_v)

    def ends_full(self, step: StepSummary) -> bool:
        limit_a = step.record.setpoint_a if step.record.kind == "cccv" else 0.0
        return full_charge.ends_full(self.cell, step.ending, step.end_v, step.end_a, limit_a)

    def is_empty(self, voltage_v: float) -> bool:
        return full_charge.is_empty(self.cell, voltage_v)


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
