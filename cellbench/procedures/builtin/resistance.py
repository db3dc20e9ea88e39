"""The DC resistance between two discharge currents."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cellbench.analysis.result import Measurements, Result, Summary
from cellbench.analysis.step_detection import Roles
from cellbench.analysis.verdict import Check, check
from cellbench.formatting import quantity
from cellbench.procedures.common_settings import END_AT_STORAGE, discharge_current, sample_period, seconds
from cellbench.procedures.common_steps import most_discharge_a, rest
from cellbench.procedures.procedure import Procedure
from cellbench.procedures.settings import Setting, Values, round_down
from cellbench.procedures.steps import Step, Steps, Until
from cellbench.storage.cell_types import Acceptance, CellType
from cellbench.storage.run_records import StepRecord

SETTINGS = (
    discharge_current("high_a", "High current", lambda c, _: min(c.capacity_ah, most_discharge_a(c, c.min_voltage_v))),
    Setting("low_a", "Low current", "A", lambda _, v: round_down(v["high_a"] / 5), 0, lambda _, v: 0.8 * v["high_a"]),
    seconds("low_s", "Low current lasts", 10, 0.1, 600),
    seconds("high_s", "High current lasts", 1, 0.1, 600),
    sample_period(0.1),
    END_AT_STORAGE,
)


def build(cell: CellType, values: Values) -> Steps:
    low, high = (
        Step("current", Until(values[f"{role}_s"], cell.min_voltage_v), -values[f"{role}_a"], role=role, leave=1)
        for role in ("low", "high")
    )
    return [*rest(3), low if values["low_a"] else Step("rest", Until(values["low_s"]), role="low"), high]


@dataclass(frozen=True, kw_only=True)
class ResistanceResult(Result):
    rest_voltage_v: float | None
    collapsed: bool
    two_wire: bool
    resistance_ohm: float | None = None
    low_current_a: float | None = None
    high_current_a: float | None = None
    temperature_c: float | None = None

    def check(self, limits: Acceptance) -> list[Check]:
        return check("resistance_ohm", self.resistance_ohm, None, limits.max_resistance_ohm)

    def summary(self) -> Summary:
        voltage, resistance = quantity(self.rest_voltage_v, "V"), quantity(self.resistance_ohm, "Ω", 3)
        at_rest = f"At rest the cell has {voltage}."
        if self.resistance_ohm is None:
            why = "The voltage fell to the type's lowest under load" if self.collapsed else "The steps were cut short"
            return f"{voltage}, no resistance measured", [at_rest, f"{why}, so there is no resistance to give."]
        currents = f"{quantity(self.low_current_a, 'A', 3)} and {quantity(self.high_current_a, 'A', 3)}"
        leads = "That includes the leads, since the voltage was not sensed at the cell." if self.two_wire else ""
        return resistance, [at_rest, f"Between {currents} its resistance is {resistance}.", leads]


def analyse(run: Measurements) -> ResistanceResult | None:
    """R = ΔV / ΔI between the ends of the two steps, which cancels the meter's offset and most slow polarisation."""
    rests, lows, highs = run.having("rest"), run.having("low"), run.having("high")
    if not (rests or lows):
        return None
    result = ResistanceResult(
        rest_voltage_v=rests[-1].mean_v if rests else lows[0].before_v,
        collapsed=any(step.ending == "voltage" for step in lows + highs),
        two_wire=not run.four_wire,
    )
    if not (lows and highs and (low := lows[-1]).ending == (high := highs[-1]).ending == "time"):
        return result
    if not high.end_a < low.end_a:
        return result
    ohms = (low.end_v - high.end_v) / (low.end_a - high.end_a)
    return replace(
        result, resistance_ohm=ohms, low_current_a=-low.end_a, high_current_a=-high.end_a, temperature_c=high.first_c
    )


def _roles(records: Sequence[StepRecord]) -> dict[int, str]:
    if not (high := max((record.index for record in records if record.role == "discharge"), default=0)):
        return {}
    return {high - 1: "low", high: "high"} | {record.index: "" for record in records[high + 1 :]}


PROCEDURE = Procedure(
    "resistance", "Internal resistance", "Two discharge currents, one after the other, in seconds.",
    SETTINGS, build, ResistanceResult, analyse, roles=Roles(_roles, by_level=True),
)  # fmt: skip
