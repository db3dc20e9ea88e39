"""The SOF staircase at each level of charge, from full to empty."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from cellbench.analysis.result import Measurements, Summary
from cellbench.analysis.staircase import Staircase, basis_for, measure_staircase
from cellbench.analysis.staircase_caveats import bench_caveats
from cellbench.analysis.step_detection import Roles, is_short
from cellbench.analysis.tables import Chart, Row, point_series
from cellbench.formatting import counted, percent, quantity
from cellbench.procedures import soc_sweep
from cellbench.procedures.builtin.sof import STAIRCASE_SETTINGS, staircase_steps
from cellbench.procedures.common_settings import END_AT_STORAGE, STARTS_FULL, sample_period, seconds
from cellbench.procedures.common_steps import rest
from cellbench.procedures.procedure import Procedure
from cellbench.procedures.settings import Values
from cellbench.procedures.steps import Steps
from cellbench.storage.cell_types import CellType
from cellbench.storage.run_records import StepRecord

SETTINGS = (
    soc_sweep.CHARGE_FIRST,
    STARTS_FULL,
    seconds("rest_s", "Rest before each", 1800),
    *STAIRCASE_SETTINGS,
    replace(soc_sweep.SOC_STEP, default=0.05),
    soc_sweep.CURRENT_BETWEEN,
    sample_period(0.1),
    END_AT_STORAGE,
)


def build(cell: CellType, values: Values) -> Steps:
    return soc_sweep.sweep_steps(cell, values, [staircase_steps(values), *rest(30, max(values["sample_s"], 1))])


@dataclass(frozen=True, kw_only=True)
class MapPoint(Staircase):
    soc: float

    @property
    def power_w(self) -> float:
        return self.max_power_w if self.peak_power_w is None else self.peak_power_w

    @property
    def kind(self) -> str:
        if self.peak_power_w is None:
            return "At least" if self.lower_bound else "Last step held"
        return "Projected" if self.projected else "Peak power"

    def __str__(self) -> str:
        power = "at least " * (self.kind == "At least") + quantity(self.power_w, "W", 3)
        return f"{power}{' (projected)' * self.projected} at {percent(self.soc)} SOC"


@dataclass(frozen=True, kw_only=True)
class SofMapResult(soc_sweep.SweepResult):
    reference_power_w: float | None
    no_sof_because: str
    points: tuple[MapPoint, ...]
    sof_basis: str | None = None

    def summary(self) -> Summary:
        lines = [f"The cell gave {self.points[0]} and {self.points[-1]}.", self.capacity_line()]
        kinds = [point.kind for point in self.points]
        if projected := kinds.count("Projected"):
            lines.append(f"{projected} of the staircases ended before the peak, so their power is projected.")
        if bounded := kinds.count("At least"):
            lines.append(f"{bounded} of the staircases give only a lower bound. Raise the last current.")
        if self.sof_basis:
            lines.append(f"The SOF is against {quantity(self.reference_power_w, 'W', 3)}, from {self.sof_basis}.")
        return f"{counted(len(self.points), 'staircase')}, {self.points[0]}", lines

    def table(self) -> list[Row]:
        keys: tuple[str, ...] = (
            "soc",
            "max_current_a",
            "max_power_w",
            "crossing_power_w",
            "sof",
            "temperature_c",
            "lower_bound",
        )
        keys += ("peak_power_w", "projected", "slope_ohm")
        return [{key: getattr(point, key) for key in keys} for point in self.points]

    def charts(self) -> list[Chart]:
        series = []
        for kind in dict.fromkeys(point.kind for point in self.points):
            series += point_series(kind, [(100 * p.soc, p.power_w) for p in self.points if p.kind == kind])
        return [Chart("Power against SOC", "SOC", "%", "Power", "W", series)]


def analyse(run: Measurements) -> SofMapResult | None:
    staircases = [list(group) for is_stair, group in groupby(run.steps, lambda step: step.role == "stair") if is_stair]
    basis, why_not = basis_for(run)
    points = tuple(
        MapPoint(**vars(measure_staircase(run, stairs, basis)), soc=soc_sweep.soc_before(run, stairs[0]))
        for stairs in staircases
        if stairs[-1].ending
    )
    if not points:
        return None
    sweep = soc_sweep.analyse_sweep(run)
    of_points = {each.text: each for point in points for each in bench_caveats(run, point, basis)}
    return SofMapResult(
        **vars(replace(sweep, caveats=(*sweep.caveats, *of_points.values()))),
        points=points,
        sof_basis=basis.name if basis else None,
        reference_power_w=basis.power_w if basis else None,
        no_sof_because="" if basis else why_not,
    )


def _roles(records: Sequence[StepRecord]) -> dict[int, str]:
    return {record.index: "stair" for record in records if record.role == "discharge" and is_short(record)}


PROCEDURE = Procedure(
    "sof-map", "SOF map", "Repeats the staircase from full to empty, to train an SOF model on.",
    SETTINGS, build, SofMapResult, analyse,
    ends_empty=True, data_for=("sof",), roles=Roles(_roles, by_level=True), offered_for_imports=False,
)  # fmt: skip
