"""The voltage at rest, over time."""

from dataclasses import dataclass

from cellbench.analysis.result import Measurements, Result, Summary
from cellbench.formatting import duration, quantity
from cellbench.procedures.common_settings import DAY_S, END_AT_STORAGE, LONGEST_S, sample_period, seconds
from cellbench.procedures.common_steps import rest, usual_sample_s
from cellbench.procedures.procedure import Procedure

SETTINGS = (
    seconds("duration_s", "Duration", 3600, 0.1, LONGEST_S),
    sample_period(lambda _, values: usual_sample_s(values["duration_s"])),
    END_AT_STORAGE,
)


@dataclass(frozen=True, kw_only=True)
class MonitorResult(Result):
    start_voltage_v: float
    end_voltage_v: float
    min_voltage_v: float
    max_voltage_v: float
    drift_v_per_day: float | None
    monitored_s: float

    def summary(self) -> Summary:
        start, end = quantity(self.start_voltage_v, "V", 5), quantity(self.end_voltage_v, "V", 5)
        lines = [f"In {duration(self.monitored_s)} the voltage went from {start} to {end}."]
        if self.drift_v_per_day is not None and self.monitored_s >= 600:  # over less, the slope is the meter's noise
            lines.append(f"A straight line through it changes by {1000 * self.drift_v_per_day:+z.2f} mV a day.")
        return f"{end}, {1000 * (self.end_voltage_v - self.start_voltage_v):+z.1f} mV", lines


def analyse(run: Measurements) -> MonitorResult | None:
    if not (step := max(run.steps, key=lambda step: step.duration_s)).rows:
        return None
    return MonitorResult(
        start_voltage_v=step.first_v,
        end_voltage_v=step.end_v,
        min_voltage_v=step.min_v,
        max_voltage_v=step.max_v,
        drift_v_per_day=step.slope_v_per_s * DAY_S,
        monitored_s=step.duration_s,
    )


PROCEDURE = Procedure(
    "monitor", "Monitor", "Records the voltage with no current, to show self-discharge.",
    SETTINGS, lambda _, values: rest(values["duration_s"]), MonitorResult, analyse,
)  # fmt: skip
