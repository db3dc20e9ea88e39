"""When a test will end: its remaining steps, run on the type's model from the cell's present state."""

import math
from dataclasses import dataclass, replace

from cellbench.analysis.cell_state import CellState, state_before_start
from cellbench.formatting import length_text
from cellbench.procedures.plan import Plan, rough_soc, rough_step
from cellbench.procedures.slow_ends import SETTLED_OVER_S
from cellbench.procedures.step_forecast import NOT_BEGUN, Done, StepForecast, forecast_step, taper_of
from cellbench.procedures.steps import PlannedStep, Step
from cellbench.storage.chemistries import chemistry_of
from estimation.circuit.projection import ProjectedCell

TOLERANCE = 0.1
"""An end that may be off by more than this share of the time left is called uncertain."""

_NEGLIGIBLE_S = 300.0
_MODEL_ERROR, _ROUGH_ERROR = 0.05, 0.25
_UNMEASURED_SOH = (0.7, 1.04)
_LEAST_SOH = 0.3
_USUAL_WAIT_S = 3 * SETTLED_OVER_S

_NO_SOC = "The cell's SOC is not known well yet."
_NO_CAPACITY = "This cell's capacity has not been measured yet, and the more worn it is, the sooner it ends."
_CAPACITY = "This cell's capacity is not known well yet."
_FADE = "It depends on how fast the cell loses capacity."
_TAPER = "The last phase of a charge differs from cell to cell."
_OPEN_END = "A step ends on the cell's temperature, or once it has settled."
_NO_MODEL = "The cell type has no fitted model."
_PAUSE = "The time that the test waits for you is not included."


@dataclass(frozen=True)
class Forecast:
    """`step_s` is the time left in each of the plan's steps. `uncertain` is the cause of a wide range, if it is."""

    step_s: list[float]
    total_s: float
    low_s: float
    high_s: float
    uncertain: str = ""

    @property
    def text(self) -> str:
        return length_text(self.total_s, (self.low_s, self.high_s) if self.uncertain else None)


@dataclass(frozen=True)
class Place:
    """How far a run has got: the step that is under way, what it has done, and the last measured capacity."""

    index: int = 0
    done: Done = NOT_BEGUN
    last_capacity_ah: float | None = None


@dataclass(frozen=True)
class _Case:
    """One set of assumptions. `open_end` is 0 if ends that cannot be foreseen come at once, and 1 if they never do."""

    soc: float
    soh: float
    fade: float
    open_end: float | None = None


def forecast_for_cell(
    plan: Plan, cell_id: str = "", simulated: bool = False, rest_v: float | None = None, soc: float | None = None
) -> Forecast:
    """Before the start. With a `cell_id` it reads the list of runs, so keep it off the window's thread."""
    return forecast(plan, state_before_start(plan.cell_type, cell_id, simulated, rest_v, soc))


def forecast(plan: Plan, state: CellState, place: Place | None = None) -> Forecast:
    """The range comes from moving each doubtful input to either end of its own, with the effects added in squares."""
    place = place or Place()
    likely, others = _cases(plan, state, place)
    step_s, doubt_s = _walk(plan, state, place, likely)
    total_s = sum(step_s)
    untimed_s = sum(
        left_s for left_s, each in zip(step_s, plan.steps, strict=True) if not _is_timed(each, place, left_s)
    )
    error_s = untimed_s * (_MODEL_ERROR if plan.cell_type.circuit else _ROUGH_ERROR)
    effects = {"" if plan.cell_type.circuit else _NO_MODEL: (error_s, error_s), _TAPER: (doubt_s, doubt_s)}
    for cause, cases in others.items():
        changes_s = [0.0, *(sum(_walk(plan, state, place, case)[0]) - total_s for case in cases)]
        effects[cause] = (-min(changes_s), max(changes_s))
    earlier_s, later_s = (math.hypot(*side) for side in zip(*effects.values(), strict=True))
    wide = max(earlier_s, later_s) > max(TOLERANCE * total_s, _NEGLIGIBLE_S)
    uncertain = max(filter(None, effects), key=lambda cause: max(effects[cause]), default="") if wide else ""
    if any(each.step.kind == "pause" for each in plan.steps[place.index :]):
        uncertain = f"{uncertain} {_PAUSE}".strip()
    return Forecast(step_s, total_s, max(total_s - earlier_s, 0.0), total_s + later_s, uncertain)


def _is_timed(planned: PlannedStep, place: Place, left_s: float) -> bool:
    done_s = place.done.time_s if planned.index == place.index else 0.0
    return math.isclose(done_s + left_s, planned.step.time_limit_s or -1.0)


def _cases(plan: Plan, state: CellState, place: Place) -> tuple[_Case, dict[str, list[_Case]]]:
    """The likeliest case, and for each cause of doubt the cases at its two ends."""
    soc, low_soc, high_soc = _soc_range(plan, state, place)
    if known := state.capacity:
        soh, spread = known.ah / _new_ah(plan), 2 * known.std_ah / _new_ah(plan)
        sohs = (max(soh - spread, _LEAST_SOH), soh + spread)
    else:
        soh = state.usual_soh
        sohs = (max(min(soh, 1.0) * _UNMEASURED_SOH[0], min(soh, _LEAST_SOH)), max(soh, 1.0) * _UNMEASURED_SOH[1])
    likely = _Case(soc, soh, state.fade)
    others = {
        _NO_SOC: [replace(likely, soc=each) for each in (low_soc, high_soc)],
        _CAPACITY if known and known.events else _NO_CAPACITY: [replace(likely, soh=each) for each in sohs],
    }
    steps = plan.steps[place.index :]
    if steps and steps[-1].cycle > steps[0].cycle:
        others[_FADE] = [replace(likely, fade=max(state.fade + side * state.fade_std, 0.0)) for side in (-2, 2)]
    if any(_is_open_ended(each.step) for each in steps):
        others[_OPEN_END] = [replace(likely, open_end=each) for each in (0.0, 1.0)]
    return likely, others


def _soc_range(plan: Plan, state: CellState, place: Place) -> tuple[float, float, float]:
    if not math.isnan(state.soc):
        soc, spread = min(max(state.soc, 0.0), 1.0), 2 * state.soc_std if state.soc_std >= 0 else 0.1
        return soc, max(soc - spread, 0.0), min(soc + spread, 1.0)
    chemistry = chemistry_of(plan.cell_type)
    if state.reading and state.reading.voltage_v > 0 and chemistry and chemistry.sloped:
        soc = rough_soc(state.reading.voltage_v, plan.cell_type)
        return soc, max(soc - 0.25, 0.0), min(soc + 0.25, 1.0)
    moves = [each.step for each in plan.steps[: place.index + 100] if each.step.charges or each.step.discharges]
    soc = min(plan.start_soc, 0.5) if moves and moves[0].charges else plan.start_soc
    if place.index < len(plan.steps):
        sign = 1 if plan.steps[place.index].step.charges else -1
        soc = min(max(soc + sign * place.done.charge_ah / _new_ah(plan), 0.0), 1.0)
    return soc, 0.0, 1.0


def _new_ah(plan: Plan) -> float:
    return (plan.cell_type.circuit or plan.cell_type).capacity_ah


def _is_open_ended(step: Step) -> bool:
    return step.until.temperature_c is not None or bool(step.until.settled_v)


def _walk(plan: Plan, state: CellState, place: Place, case: _Case) -> tuple[list[float], float]:
    """The time left in each step, following the plan's own jumps, and the sum of their doubts."""
    cell = (_ModelledCell if plan.cell_type.circuit else _RoughCell)(plan, state, place, case)
    step_s, doubts_s, index, done = [0.0] * len(plan.steps), 0.0, place.index, place.done
    while index < len(step_s):
        planned = plan.steps[index]
        step = planned.step
        if _is_open_ended(step):
            step = _with_assumed_end(step, case, done)
        step_s[index], at_limit, charge_ah, doubt_s = cell.run(step, done)
        if index == place.index:
            step_s[index], doubt_s = _seen_taper_s(plan, step, state, done) or (step_s[index], doubt_s)
        doubts_s += doubt_s
        index, done = planned.next_index("voltage" if at_limit else "time", charge_ah), NOT_BEGUN
    return step_s, doubts_s


def _seen_taper_s(plan: Plan, step: Step, state: CellState, done: Done) -> tuple[float, float] | None:
    """The time left and its doubt. While a voltage is held, the fall of the current tells more than the SOC."""
    reading, level_v = state.reading, step.floor_v or step.voltage_v
    if not (reading and level_v and step.until.current_a and done.time_s and state.taper_s > 0) or step.nickel:
        return None
    if abs(reading.voltage_v / level_v - 1) > 0.015 or (step.spike and state.soc < 0.93):
        return None
    taper = taper_of(plan.cell_type, step)
    left_s = taper.left_s(reading.current_a, step.until.current_a, state.taper_s) + step.until.hold_s
    left_s = min(left_s, max((step.time_limit_s or math.inf) - done.time_s, 0.0))
    return left_s, taper.doubt * left_s + 0.25 * min(state.taper_s, 3600.0)


def _with_assumed_end(step: Step, case: _Case, done: Done) -> Step:
    """Unless the case says otherwise, a rest is taken to end soon, and another step to reach its other ends."""
    limit_s = step.time_limit_s
    if case.open_end == 0:
        time_s = max(done.time_s, SETTLED_OVER_S if step.until.settled_v else 1.0)
    elif step.kind == "rest" and (case.open_end is None or limit_s is None):
        time_s = max(done.time_s + SETTLED_OVER_S, _USUAL_WAIT_S) * (4 if case.open_end else 1)
    else:
        return step
    return replace(step, until=replace(step.until, time_s=min(time_s, limit_s or math.inf)))


class _ModelledCell:
    """Passes of a repeat that start alike are worked out once, so that a test of 10,000 cycles is still quick."""

    def __init__(self, plan: Plan, state: CellState, place: Place, case: _Case) -> None:
        model, reading = plan.cell_type.circuit, state.reading
        assert model
        self._new_ah, self._fade, self._soh = model.capacity_ah, case.fade, case.soh
        self._type, self._last_ah, self._before = plan.cell_type, place.last_capacity_ah, 0
        self._known: dict[tuple[int, int, float, int], tuple[Step, StepForecast]] = {}
        gain = 1 + (state.resistance_growth if state.resistance_growth > -1 else 2 * max(1 - case.soh, 0.0))
        cell = ProjectedCell.at_rest(
            model, case.soc, case.soh * self._new_ah, gain, reading.temperature_c if reading else None
        )
        if reading and place.done.time_s and abs(reading.current_a) > 0:
            cell = replace(cell.after(reading.current_a, place.done.time_s), soc=case.soc)
        self._cell = cell

    def run(self, step: Step, done: Done) -> tuple[float, bool, float, float]:
        cell = self._cell
        if step.floats or not (step.current_a or step.power_w or (step.profile and step.profile.mean_a)):
            left_s = 0.0 if step.kind == "pause" else max((step.time_limit_s or 0.0) - done.time_s, 0.0)
            self._cell, self._before = cell.after(0.0, left_s), id(step)
            return left_s, False, 0.0, 0.0
        key = (id(step), self._before, round(cell.soc, 3), round(100 * self._soh))
        if key not in self._known or done is not NOT_BEGUN:
            cell = cell.with_capacity(self._soh * self._new_ah)
            # The step is kept too, so that its id is not given to another.
            last_ah, taper = self._last_ah or cell.capacity_ah, taper_of(self._type, step)
            self._known[key] = (step, forecast_step(step, cell, done, last_ah, taper))
        found = self._known[key][1] if done is NOT_BEGUN else self._known.pop(key)[1]
        self._soh = max(self._soh - self._fade * abs(found.cell.soc - cell.soc) / 2, min(self._soh, _LEAST_SOH))
        self._cell, self._before = found.cell, id(step)
        return found.left_s, found.at_limit, found.charge_ah, found.doubt_s


class _RoughCell:
    """For a type without a model: charge is counted against its rating."""

    def __init__(self, plan: Plan, state: CellState, place: Place, case: _Case) -> None:
        self._type, self._soc = replace(plan.cell_type, capacity_ah=case.soh * _new_ah(plan)), case.soc

    def run(self, step: Step, done: Done) -> tuple[float, bool, float, float]:
        began = self._soc - (1 if step.charges else -1) * done.charge_ah / self._type.capacity_ah
        lasts_s, self._soc, at_limit = rough_step(step, self._type, began)
        return max(lasts_s - done.time_s, 0.0), at_limit, abs(self._soc - began) * self._type.capacity_ah, 0.0
