"""The step-current test of Wang et al. (2019): the most power that a cell gives above a cut-off, and its SOF."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from cellbench.analysis.result import Measurements, Result, Summary
from cellbench.analysis.staircase import SHAPE, Staircase, measure_staircase, reference_of, staircase_caveats
from cellbench.analysis.step_detection import Roles
from cellbench.analysis.tables import Chart, Row, point_series
from cellbench.analysis.verdict import Check, check
from cellbench.formatting import percent, quantity
from cellbench.procedures.common_settings import END_AT_STORAGE, discharge_current, sample_period, seconds, volts
from cellbench.procedures.common_steps import most_discharge_a, rest
from cellbench.procedures.procedure import Procedure
from cellbench.procedures.settings import Rule, Values, round_down
from cellbench.procedures.steps import Repeat, Step, Steps, Until
from cellbench.storage.cell_types import Acceptance, CellType, SofReference
from cellbench.storage.run_records import RunInfo
from estimation.errors import InputError

_MAX_STEPS = 1000
_SHORT_OF_CUTOFF = {
    "end_current": "The last current came before the cut-off, so the cell can give more.",
    "operator": "The staircase was cut short, so the cell may give more.",
}


def _as_reference(key: str, otherwise: Callable[[CellType, Values], float]) -> Rule:
    """The staircase of the type's reference, so that a test with the defaults can be divided by it."""
    return lambda cell, values: getattr(cell.sof_reference, key) if cell.sof_reference else otherwise(cell, values)


def _cutoff_v(cell: CellType, _: Values) -> float:
    return round(cell.min_voltage_v + 0.3 * (cell.max_voltage_v - cell.min_voltage_v), 1)


def _top_a(cell: CellType, values: Values) -> float:
    return most_discharge_a(cell, _cutoff_v(cell, values))


def _stair_a(cell: CellType, values: Values) -> float:
    return round_down(_top_a(cell, values) / 18) if _top_a(cell, values) < 18 else _top_a(cell, values) // 18


def _dwell_s(cell: CellType, values: Values) -> float:
    """5 s, or less for a small, strong cell, which a whole staircase would otherwise drain."""
    top_a, step_a = _top_a(cell, values), _stair_a(cell, values)
    all_stairs_a = top_a * (top_a / step_a + 1) / 2
    return min(max(0.12 * 3600 * cell.capacity_ah // all_stairs_a, 1.0), 5.0)


STAIRCASE_SETTINGS = (
    discharge_current("start_a", "First current", _as_reference("start_a", _stair_a)),
    discharge_current("step_a", "Step", _as_reference("step_a", _stair_a), lambda c, _: c.max_discharge_a / _MAX_STEPS),
    discharge_current("end_a", "Last current", _top_a, lambda _, values: values["start_a"]),
    seconds("dwell_s", "Each step lasts", _as_reference("dwell_s", _dwell_s), 0.05, 3600),
    volts("cutoff_v", "Cut-off", _as_reference("cutoff_v", _cutoff_v), "The staircase ends at this voltage."),
)  # fmt: skip


def staircase_steps(values: Values) -> Repeat:
    """Rising discharge currents, left at the cut-off or at the load's own limit."""
    start_a, step_a, end_a = values["start_a"], values["step_a"], values["end_a"]
    until = Until(time_s=values["dwell_s"], voltage_v=values["cutoff_v"])
    count = math.ceil((end_a - start_a) / step_a - 1e-6) + 1
    currents = (min(round(start_a + k * step_a, 9), end_a) for k in range(count))
    return Repeat(
        1, tuple(Step("current", until, -a, role="stair", leave=1, ends_on_limit=True, measures=True) for a in currents)
    )


def build(cell: CellType, values: Values) -> Steps:
    return [*rest(values["rest_s"], values["sample_s"]), staircase_steps(values)]


@dataclass(frozen=True)
class Stair:
    """A step of the staircase, at its end."""

    current_a: float
    voltage_v: float
    power_w: float
    held: bool


@dataclass(frozen=True, kw_only=True)
class SofResult(Staircase, Result):
    reference_power_w: float | None
    no_sof_because: str
    stairs: tuple[Stair, ...]

    def check(self, limits: Acceptance) -> list[Check]:
        power = check("max_power_w", self.max_power_w, limits.min_power_w, None, self.lower_bound)
        return [*power, *check("sof", self.sof, limits.min_sof, None, self.lower_bound)]

    def summary(self) -> Summary:
        power, current = quantity(self.max_power_w, "W", 3), quantity(self.max_current_a, "A", 3)
        cutoff = quantity(self.cutoff_v, "V", 3)
        if self.voltage_v is None:
            headline = "No step held"
            lines = [f"The cell did not hold the first step above {cutoff}. Charge it, or start at a lower current."]
            lines = lines if self.ended_by == "cutoff" else ["The staircase ended before its first step had been held."]
        else:
            headline = f"{'At least ' * self.lower_bound}{power} at {current}"
            lines = [f"The last step held in full gave {power}: {current} at {quantity(self.voltage_v, 'V')}."]
            lines.append(_SHORT_OF_CUTOFF.get(self.ended_by, ""))
        if self.crossing_current_a:
            crossing = f"{quantity(self.crossing_current_a, 'A', 3)} and {quantity(self.crossing_power_w, 'W', 3)}"
            lines.append(f"By interpolation the voltage crosses {cutoff} at {crossing}.")
        if self.sof is None:
            return headline, [*lines, f"No measured SOF. {self.no_sof_because}"]
        sof = "at least " * self.lower_bound + percent(self.sof)
        lines.append(f"That is {sof} of the {quantity(self.reference_power_w, 'W', 3)} of a new, full cell.")
        return f"SOF {sof}, {power} at {current}", lines

    def table(self) -> list[Row]:
        return [vars(stair) for stair in self.stairs]

    def charts(self) -> list[Chart]:
        crossing = Stair(self.crossing_current_a or 0.0, self.cutoff_v, self.crossing_power_w or 0.0, False)
        groups = (
            ("Held in full", [stair for stair in self.stairs if stair.held], True),
            ("Cut short", [stair for stair in self.stairs if not stair.held], False),
            ("Crossing", [crossing] if crossing.current_a else [], False),
        )
        voltage, power = [], []
        for name, stairs, joined in groups:
            voltage += point_series(name, [(stair.current_a, stair.voltage_v) for stair in stairs], joined=joined)
            power += point_series(name, [(stair.current_a, stair.power_w) for stair in stairs], joined=joined)
        reference = {"New, full cell": self.reference_power_w} if self.reference_power_w else {}
        return [
            Chart("Voltage against current", "Current", "A", "Voltage", "V", voltage, {"Cut-off": self.cutoff_v}),
            Chart("Power against current", "Current", "A", "Power", "W", power, reference),
        ] * bool(self.stairs)

    def as_reference(self, cell_type: CellType, run: RunInfo) -> CellType:
        """The type with this result of `run` as its SOF reference. Raises `InputError` if it cannot be one."""
        header = run.header
        if run.status != "completed" or not self.max_power_w:
            raise InputError(
                "Only a completed SOF test that held a step can be the reference. Run one on a new, full cell."
            )
        if header.cell_type_name != cell_type.name:
            raise InputError(
                f"This run tested a {header.cell_type_name}, so it cannot be the reference of {cell_type.name}."
            )
        if self.paused:
            raise InputError("This run's staircase was paused or disturbed. Test again for a reference.")
        if self.lower_bound:
            raise InputError(
                "This run never reached its cut-off, so its power is only a lower bound and cannot be the reference. "
                "Test again with a higher cut-off or a higher last current."
            )
        shape = {key: float(header.settings[key]) for key in SHAPE}
        reference = SofReference(
            self.max_power_w, **shape, run=run.path.name, simulated=header.simulated, two_wire=not header.four_wire
        )
        return replace(cell_type, sof_reference=reference)


def analyse(run: Measurements) -> SofResult | None:
    if not (steps := run.having("stair")):
        return None
    stairs = tuple(Stair(-s.end_a, s.end_v, -s.end_a * s.end_v, s.ending == "time") for s in steps if s.rows)
    power_w, mismatch = reference_of(run)
    staircase = measure_staircase(run, steps)
    caveats = staircase_caveats(run, staircase)
    return SofResult(
        **vars(staircase), caveats=caveats, reference_power_w=power_w, no_sof_because=mismatch, stairs=stairs
    )


PROCEDURE = Procedure(
    "sof", "State of function", "Raises the current step by step to find the most power the cell can give.",
    (seconds("rest_s", "Rest first", 7200), *STAIRCASE_SETTINGS, sample_period(0.1), END_AT_STORAGE),
    build, SofResult, analyse, mostly_rest=True,
    roles=Roles(lambda records: {each.index: "stair" for each in records if each.role == "discharge"}, by_level=True),
)  # fmt: skip
