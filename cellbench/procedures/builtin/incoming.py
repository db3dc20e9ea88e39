"""The check of a cell on arrival: its rest voltage and its resistance."""

from dataclasses import dataclass, replace

from cellbench.analysis.result import Measurements, Summary
from cellbench.analysis.verdict import Check, check
from cellbench.formatting import quantity
from cellbench.procedures.builtin import resistance
from cellbench.storage.cell_types import Acceptance


@dataclass(frozen=True, kw_only=True)
class IncomingResult(resistance.ResistanceResult):
    def check(self, limits: Acceptance) -> list[Check]:
        voltage = check("rest_voltage_v", self.rest_voltage_v, limits.min_rest_voltage_v, limits.max_rest_voltage_v)
        return [*voltage, *super().check(limits)]

    def failed_outright(self) -> bool:
        """A collapse under current may be that of the leads, unless the voltage was sensed at the cell."""
        return self.collapsed and not any(caveat.kind == "two_wire" for caveat in self.caveats)

    def summary(self) -> Summary:
        headline, lines = super().summary()
        return headline if self.resistance_ohm is None else f"{quantity(self.rest_voltage_v, 'V')}, {headline}", lines


def analyse(run: Measurements) -> IncomingResult | None:
    result = resistance.analyse(run)
    return IncomingResult(**vars(result)) if result else None


PROCEDURE = replace(
    resistance.PROCEDURE, name="incoming", title="Incoming check",
    summary="Rest voltage and resistance, judged against the type's limits.",
    result_type=IncomingResult, analyse=analyse, offered_for_imports=False, takes_empty_cell=True,
)  # fmt: skip
