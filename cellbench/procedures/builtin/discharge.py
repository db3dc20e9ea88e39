"""A constant current, power or resistance down to a cut-off."""

from dataclasses import dataclass, replace
from typing import Any

from cellbench.analysis.capacity import coverage, unmeasured_charge
from cellbench.analysis.regulation import not_held
from cellbench.analysis.result import Measurements, Result, Summary
from cellbench.analysis.verdict import Check, check
from cellbench.analysis.waits import recovered_ah
from cellbench.formatting import duration, percent, quantity
from cellbench.procedures.common_settings import (
    CUTOFF,
    END_AT_STORAGE,
    STARTS_FULL,
    discharge_current,
    sample_period_for,
    time_limit,
)
from cellbench.procedures.common_steps import discharge_through
from cellbench.procedures.plan import current_range_a
from cellbench.procedures.procedure import Procedure
from cellbench.procedures.settings import OHM, Setting, Values
from cellbench.procedures.steps import Step, Steps, Until
from cellbench.storage.cell_types import Acceptance, CellType
from estimation.errors import InputError

SETTINGS = (
    discharge_current("current_a", "Current"),
    Setting(
        "power_w", "Or power", "W", 0, 0, lambda cell, _: cell.max_discharge_a * cell.max_voltage_v,
        "A constant power in place of the current. 0 for none.", replaces=("current_a",),
    ),
    Setting(
        "resistance_ohm", "Or resistance", OHM, 0, 0, 1e7,
        "A constant resistance in place of the current. 0 for none.", replaces=("current_a", "power_w"),
    ),
    CUTOFF,
    time_limit(1.4, 0),
    sample_period_for("current_a"),
)  # fmt: skip


def build(cell: CellType, values: Values) -> Steps:
    until = Until(values["max_s"], values["cutoff_v"])
    if values["resistance_ohm"]:
        step = discharge_through(cell, values["resistance_ohm"], until)
    elif values["power_w"]:
        step = Step("power", until, power_w=-values["power_w"], role="discharge")
    else:
        step = Step("current", until, -values["current_a"], role="discharge")
    if (most_a := -current_range_a(step, cell)[0]) > cell.max_discharge_a * (1 + 1e-9):
        raise InputError(
            f"This would discharge at up to {most_a:.4g} A, and {cell.name} allows {cell.max_discharge_a:g} A. "
            + ("Raise the resistance." if step.resistance_ohm else "Lower the power.")
        )
    return [step]


@dataclass(frozen=True, kw_only=True)
class DischargeResult(Result):
    """The last discharge. It is the cell's capacity only if it went from full to empty."""

    capacity_ah: float
    energy_wh: float
    soh: float | None
    lower_bound: bool
    from_full: bool
    ended_by: str
    current_a: float | None
    discharge_s: float
    mean_voltage_v: float | None
    end_voltage_v: float | None
    charge_ah: float | None
    efficiency: float | None
    max_temperature_c: float | None
    recovered_ah: float = 0.0

    def check(self, limits: Acceptance) -> list[Check]:
        value = self.capacity_ah or None
        return check("capacity_ah", value, limits.min_capacity_ah, limits.max_capacity_ah, self.lower_bound)

    def full_capacities_ah(self) -> dict[int, float]:
        return {1: self.capacity_ah} if self.soh else {}

    def summary(self) -> Summary:
        charge, energy = quantity(self.capacity_ah, "Ah"), quantity(self.energy_wh, "Wh")
        if self.current_a is None:
            if self.ended_by != "voltage":
                return "Nothing drawn", ["The test ended before any current had been drawn."]
            return "Nothing drawn", [
                "The voltage was at the cut-off at once, so nothing was drawn. Check the contacts, and charge the cell."
            ]
        lines = [
            f"The cell gave {charge} and {energy} in {duration(self.discharge_s)} at "
            f"{quantity(self.current_a, 'A', 3)}, down to {quantity(self.end_voltage_v, 'V')}."
        ]
        if self.recovered_ah:
            lines.append(f"That leaves out about {quantity(self.recovered_ah, 'Ah', 2)} that it recovered in waits.")
        if self.soh is not None:
            lines.append(f"That is {percent(self.soh, 1)} of rating.")
        if self.efficiency is not None:
            lines.append(f"It gave back {percent(self.efficiency, 1)} of the {quantity(self.charge_ah, 'Ah')} put in.")
        at_least = "At least " if self.pack and self.lower_bound else ""
        return f"{at_least}{charge}, {energy}", [*lines, temperature_line(self.max_temperature_c)]


def temperature_line(highest_c: float | None) -> str:
    return "" if highest_c is None else f"Its highest temperature was {highest_c:.1f} °C."


def analyse(run: Measurements) -> DischargeResult | None:
    if not (discharges := run.having("discharge")):
        return None
    step = discharges[-1]
    charges = [each for each in run.having("charge") if each.record.index < step.record.index]
    # A pause divides the discharge of another cycler's log.
    pieces = [each for each in discharges if not charges or each.record.index > charges[-1].record.index]
    if len(pieces) > 1:
        sums: dict[str, Any] = {
            key: sum(getattr(each, key) for each in pieces) for key in ("discharge_ah", "discharge_wh", "flowing_s")
        }
        first, events = pieces[0], [event for each in pieces for event in each.events]
        start = {key: getattr(first, key) for key in ("before_v", "before_a", "first_v", "first_a")}
        step = replace(step, events=events, **sums, **start)
    covered = coverage(run, charges[-1] if charges else None, [step], run.settings.get("cutoff_v"))
    whole = covered.whole and step.discharge_ah > 0
    after_empty = bool(charges) and any(each.ending == "voltage" for each in run.having("empty"))
    counted = after_empty and charges[-1].charge_ah and not any(unmeasured_charge([charges[-1], step]))
    return DischargeResult(
        capacity_ah=step.discharge_ah,
        energy_wh=step.discharge_wh,
        soh=step.discharge_ah / run.cell.capacity_ah if whole and covered.exact else None,
        lower_bound=not whole,
        from_full=covered.from_full,
        caveats=(*covered.caveats, *not_held([step], "capacity_ah", "energy_wh")),
        ended_by=step.ending,
        current_a=-step.mean_a or None,
        discharge_s=step.flowing_s,
        mean_voltage_v=step.discharge_wh / step.discharge_ah if step.discharge_ah else None,
        end_voltage_v=step.end_v,
        charge_ah=charges[-1].charge_ah if charges else None,
        efficiency=step.discharge_ah / charges[-1].charge_ah if whole and counted else None,
        max_temperature_c=step.max_c,
        recovered_ah=recovered_ah(step.events),
    )


PROCEDURE = Procedure(
    "discharge", "Discharge", "A constant current, power or resistance down to a cut-off.",
    (*SETTINGS, STARTS_FULL, END_AT_STORAGE), build, DischargeResult, analyse,
    ends_empty=True, data_for=("soc", "sorting"),
)  # fmt: skip
