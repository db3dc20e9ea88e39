"""The DC resistance between two discharge currents."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cellbench.analysis.caveats import UNKNOWN, Caveat, disturbed, leads_in_resistance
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

_LEAST_CHANGE_V = 0.001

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
        Step(
            "current",
            Until(values[f"{role}_s"], cell.min_voltage_v),
            -values[f"{role}_a"],
            role=role,
            leave=1,
            measures=True,
        )
        for role in ("low", "high")
    )
    return [*rest(3), low if values["low_a"] else Step("rest", Until(values["low_s"]), role="low", measures=True), high]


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
            why = "The voltage was at or below the type's lowest" if self.collapsed else "The steps were not measured"
            return f"{voltage}, no resistance measured", [at_rest, f"{why}, so there is no resistance to give."]
        currents = f"{quantity(self.low_current_a, 'A', 3)} and {quantity(self.high_current_a, 'A', 3)}"
        return resistance, [at_rest, f"Between {currents} its resistance is {resistance}."]


def analyse(run: Measurements) -> ResistanceResult | None:
    """R = ΔV / ΔI between the ends of the two steps, which cancels the meter's offset and most slow polarisation."""
    rests, lows, highs = run.having("rest"), run.having("low"), run.having("high")
    if not (rests or lows):
        return None
    result = ResistanceResult(
        rest_voltage_v=rests[-1].mean_v if rests else lows[0].before_v,
        collapsed=any(step.ending in ("voltage", "protection") for step in lows + highs),
        two_wire=not run.four_wire,
    )
    loaded = (result.rest_voltage_v or 0) > run.cell.min_voltage_v
    result = replace(result, caveats=(leads_in_resistance(),) * (result.two_wire and loaded))
    if not (lows and highs and (low := lows[-1]).ending == (high := highs[-1]).ending == "time"):
        return result
    if not (high.end_a < low.end_a and low.end_v - high.end_v > _LEAST_CHANGE_V):
        text = (
            "The voltage did not follow the current by enough to measure. Check the sense leads, or raise the current."
        )
        return replace(result, caveats=(Caveat("unsettled", text, {"resistance_ohm": UNKNOWN}),))
    return replace(
        result,
        resistance_ohm=(low.end_v - high.end_v) / (low.end_a - high.end_a),
        low_current_a=-low.end_a,
        high_current_a=-high.end_a,
        temperature_c=high.first_c,
        caveats=result.caveats + (disturbed("resistance_ohm"),) * (low.disturbed or high.disturbed),
    )


def _roles(records: Sequence[StepRecord]) -> dict[int, str]:
    if not (high := max((record.index for record in records if record.role == "discharge"), default=0)):
        return {}
    return {high - 1: "low", high: "high"} | {record.index: "" for record in records[high + 1 :]}


PROCEDURE = Procedure(
    "resistance", "Internal resistance", "Two discharge currents, one after the other, in seconds.",
    SETTINGS, build, ResistanceResult, analyse, roles=Roles(_roles, by_level=True),
)  # fmt: skip
