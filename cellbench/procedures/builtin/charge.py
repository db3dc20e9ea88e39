"""Constant current, then constant voltage."""

from dataclasses import dataclass, replace

from cellbench.analysis.capacity import is_negligible, other_cell, unmeasured_charge
from cellbench.analysis.result import Measurements, Result, Summary
from cellbench.formatting import duration, quantity
from cellbench.procedures import common_settings as common
from cellbench.procedures.builtin.discharge import temperature_line
from cellbench.procedures.common_steps import charge
from cellbench.procedures.procedure import Procedure
from cellbench.procedures.settings import Values
from cellbench.procedures.steps import Steps
from cellbench.storage.cell_types import CellType

SETTINGS = (
    common.charge_current("current_a", "Current"),
    common.CHARGE_TO,
    common.end_current("current_a"),
    common.time_limit(1.4, 4 * 3600),
    common.sample_period_for("current_a"),
    common.END_AT_STORAGE,
)


def build(cell: CellType, values: Values) -> Steps:
    step = charge(cell, values["current_a"], values["voltage_v"], values["end_a"])
    return [replace(step, until=replace(step.until, time_s=values["max_s"]))]


@dataclass(frozen=True, kw_only=True)
class ChargeResult(Result):
    capacity_ah: float
    energy_wh: float
    full: bool
    ended_by: str
    charge_s: float
    end_voltage_v: float | None
    end_current_a: float | None
    max_temperature_c: float | None

    def summary(self) -> Summary:
        taken = quantity(self.capacity_ah, "Ah")
        ending = {
            "current": "The current has fallen" + (": the cell is full." if self.full else " at the chosen voltage."),
            "voltage": "The cell was at the charging voltage already.",
            "voltage_drop": "The voltage has dropped from its peak: the cell is full.",
            "temperature_rise": "The cell began to warm quickly: it is full.",
            "charge_limit": "The most charge that is safe for it has gone in.",
            "other_cell": "Another cell of the pack ended the charge, so this one may not be full.",
            "spike": "The current fell at the voltage spike between the plateaus, so the cell may not be full.",
            "time": "The time ran out once the current had fallen: the cell is full."
            if self.full
            else "The time ran out before the current had fallen, so the cell may not be full.",
        }.get(self.ended_by, "The charge was cut short, so the cell may not be full.")
        took = f"The cell took {taken} and {quantity(self.energy_wh, 'Wh')} in {duration(self.charge_s)}."
        return f"{taken} in" + (", full" if self.full else ""), [took, ending, temperature_line(self.max_temperature_c)]


def analyse(run: Measurements) -> ChargeResult | None:
    if not (charges := run.having("charge")):
        return None
    step = charges[-1]
    return ChargeResult(
        capacity_ah=step.charge_ah,
        energy_wh=step.charge_wh,
        full=run.ends_full(step),
        ended_by=step.ending,
        caveats=tuple(
            each
            for each in (*other_cell([step]), *unmeasured_charge([step]))
            if not is_negligible(each, step.charge_ah)
        ),
        charge_s=step.flowing_s,
        end_voltage_v=step.end_v,
        end_current_a=step.end_a,
        max_temperature_c=step.max_c,
    )


PROCEDURE = Procedure(
    "charge", "Charge", "Constant current, then constant voltage until the current has fallen.",
    SETTINGS, build, ChargeResult, analyse, start_soc=0.1,
)  # fmt: skip
