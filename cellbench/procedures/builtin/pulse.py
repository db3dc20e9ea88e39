"""Sets of current pulses from full to empty."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from cellbench.analysis.caveats import leads_in_resistance
from cellbench.analysis.result import Measurements, Summary
from cellbench.analysis.step_detection import Roles, is_short
from cellbench.analysis.tables import Chart, Row, point_series
from cellbench.formatting import counted, duration, percent, quantity
from cellbench.procedures import soc_sweep
from cellbench.procedures.common_settings import (
    END_AT_STORAGE,
    STARTS_FULL,
    charge_current,
    discharge_current,
    sample_period,
    seconds,
)
from cellbench.procedures.common_steps import most_discharge_a, rest
from cellbench.procedures.procedure import Procedure
from cellbench.procedures.settings import COUNT, Setting, Values
from cellbench.procedures.steps import Step, Steps, Until
from cellbench.storage.cell_types import CellType
from cellbench.storage.run_records import StepRecord

_TYPICAL_SOC = 0.5

SETTINGS = (
    soc_sweep.CHARGE_FIRST,
    STARTS_FULL,
    seconds("rest_s", "Rest before each set", 1800),
    discharge_current(
        "pulse_a", "Largest pulse", lambda c, _: min(2 * c.capacity_ah, most_discharge_a(c, c.min_voltage_v))
    ),
    Setting("pulses", "Pulses in a set", COUNT, 2, 1, 10, "They rise evenly to the largest."),
    replace(charge_current("charge_pulse_a", "Charge pulse", 0), default=0, help="Ends each set; 0 for none."),
    seconds("pulse_s", "Each pulse lasts", 10, 0.1, 3600),
    seconds("relax_s", "Rest after a pulse", lambda _, values: 18 * values["pulse_s"], 1),
    soc_sweep.SOC_STEP,
    soc_sweep.CURRENT_BETWEEN,
    sample_period(0.1),
    END_AT_STORAGE,
)


def build(cell: CellType, values: Values) -> Steps:
    until = Until(time_s=values["pulse_s"], voltage_v=cell.min_voltage_v)
    shares = [k / values["pulses"] for k in range(1, values["pulses"] + 1)]
    pulses = [
        Step("current", until, -round(share * values["pulse_a"], 9), role="pulse", measures=True) for share in shares
    ]
    if charge_a := values["charge_pulse_a"]:
        pulses.append(Step("cccv", Until(values["pulse_s"]), charge_a, cell.max_voltage_v, role="pulse", measures=True))
    early_s = min(values["pulse_s"], values["relax_s"])  # the fast part of the relaxation is sampled faster
    relax = [*rest(early_s, 2 * values["sample_s"]), *rest(values["relax_s"] - early_s, 20 * values["sample_s"])]
    return soc_sweep.sweep_steps(cell, values, [step for pulse in pulses for step in (pulse, *relax)])


@dataclass(frozen=True)
class Pulse:
    soc: float
    current_a: float
    duration_s: float
    rest_voltage_v: float
    instant_resistance_ohm: float
    resistance_ohm: float
    temperature_c: float | None
    held: bool


@dataclass(frozen=True, kw_only=True)
class PulseResult(soc_sweep.SweepResult):
    """The single figures are those of the whole discharge pulse nearest to half charge.

    The type's limit on resistance does not judge it: that is for the two-step test, which reads lower than a pulse.
    """

    pulses: tuple[Pulse, ...]
    resistance_ohm: float | None = None
    soc: float | None = None
    pulse_s: float | None = None
    two_wire: bool = False

    def summary(self) -> Summary:
        if self.resistance_ohm is None:
            return "No whole pulse", ["No discharge pulse lasted its time. Charge the cell, or use smaller pulses."]
        whole = [pulse.resistance_ohm for pulse in self.pulses if pulse.held]
        typical, low, high = (quantity(ohms, "Ω", 3) for ohms in (self.resistance_ohm, min(whole), max(whole)))
        return f"{typical} at {percent(self.soc)} SOC", [
            f"At {percent(self.soc)} SOC the resistance after {duration(self.pulse_s)} is {typical}.",
            f"Over {counted(len(whole), 'whole pulse')} it ranges from {low} to {high}.",
            self.capacity_line(),
        ]

    def table(self) -> list[Row]:
        return [vars(pulse) for pulse in self.pulses]

    def charts(self) -> list[Chart]:
        held = [pulse for pulse in self.pulses if pulse.held]
        series = [
            *point_series("End of pulse", [(100 * p.soc, 1000 * p.resistance_ohm) for p in held], joined=False),
            *point_series("First sample", [(100 * p.soc, 1000 * p.instant_resistance_ohm) for p in held], joined=False),
        ]
        return [Chart("Resistance against SOC", "SOC", "%", "Resistance", "mΩ", series)] if series else []


def analyse(run: Measurements) -> PulseResult | None:
    pulses = tuple(
        Pulse(
            soc=soc_sweep.soc_before(run, step),
            current_a=step.end_a,
            duration_s=step.duration_s,
            rest_voltage_v=step.before_v,
            instant_resistance_ohm=(step.first_v - step.before_v) / (step.first_a - step.before_a),
            resistance_ohm=(step.end_v - step.before_v) / (step.end_a - step.before_a),
            temperature_c=step.first_c,
            held=step.ending == "time" and not step.disturbed,
        )
        for step in run.having("pulse")
        if step.rows and step.before_a not in (step.first_a, step.end_a)
    )
    pulses = tuple(pulse for pulse in pulses if pulse.resistance_ohm > 0)  # the others were not settled
    whole = [pulse for pulse in pulses if pulse.held and pulse.current_a < 0]
    if (typical := min(whole, key=lambda pulse: abs(pulse.soc - _TYPICAL_SOC), default=None)) is None:
        return PulseResult(pulses=pulses) if pulses else None
    result = PulseResult(**vars(soc_sweep.analyse_sweep(run)), pulses=pulses, two_wire=not run.four_wire)
    if not run.four_wire:
        result = replace(result, caveats=(*result.caveats, leads_in_resistance()))
    return replace(result, resistance_ohm=typical.resistance_ohm, soc=typical.soc, pulse_s=typical.duration_s)


def _roles(records: Sequence[StepRecord]) -> dict[int, str]:
    return {now.index: "pulse" for then, now in pairwise(records) if then.role == "rest" and is_short(now)}


PROCEDURE = Procedure(
    "pulse", "Pulse test", "Sets of pulses from full to empty: resistance per pulse, and data to fit a model to.",
    SETTINGS, build, PulseResult, analyse, ends_empty=True, data_for=("circuit",), roles=Roles(_roles),
)  # fmt: skip
