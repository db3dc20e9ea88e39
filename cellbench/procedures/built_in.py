"""The procedures that ship: for each, its settings and the steps that they give."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from cellbench.procedures import common_steps
from cellbench.procedures.common_steps import Steps, charge, discharge, full_charge, rest, with_slow_sampling
from cellbench.procedures.settings import COUNT, FRACTION, SWITCH, Rule, Setting, Values, round_down
from cellbench.procedures.steps import Repeat, Step, Until
from cellbench.storage.cell_types import CellType

DAY_S = 86400.0
LONGEST_S = 365 * DAY_S
LEAST_A = 1e-6
SAMPLE_RANGE_S = (0.01, 600.0)
_MOST_STAIRS = 1000


@dataclass(frozen=True)
class Procedure:
    """`start_soc` is the charge that the test suits, for its planned duration and for a simulated cell."""

    name: str
    title: str
    summary: str
    settings: tuple[Setting, ...]
    build: Callable[[CellType, Values], Steps]
    start_soc: float = 1.0
    ends_empty: bool = False


def sample_period(default: Rule) -> Setting:
    return Setting("sample_s", "Sample every", "s", default, *SAMPLE_RANGE_S, "Limits are checked at every sample.")


END_AT_STORAGE = Setting(
    "end_at_storage", "End at storage charge", SWITCH, False, help="Needs both a load and a source."
)


def _discharge_a(key: str, label: str, default: Rule | None = None, low: Rule = LEAST_A) -> Setting:
    default = default or (lambda cell, _: common_steps.usual_discharge_a(cell))
    return Setting(key, label, "A", default, low, lambda cell, _: cell.max_discharge_a, "In A, or a C-rate: 0.5C.")


def _charge_a(key: str, label: str = "Charge current", low: float = LEAST_A) -> Setting:
    return Setting(
        key, label, "A", lambda cell, _: common_steps.usual_charge_a(cell), lambda cell, _: min(low, cell.max_charge_a),
        lambda cell, _: cell.max_charge_a, "In A, or a C-rate: 0.5C.",
    )  # fmt: skip


def _volts(key: str, label: str, default: Rule, help: str = "") -> Setting:
    return Setting(key, label, "V", default, lambda c, _: c.min_voltage_v, lambda c, _: c.max_voltage_v, help)


def _seconds(key: str, label: str, default: Rule, low: float = 0.0, high: float = 7 * DAY_S) -> Setting:
    return Setting(key, label, "s", default, low, high, "In seconds, or with a unit: 10 min, 2 h.")


def _end_a(charge_key: str) -> Setting:
    return Setting(
        "end_a", "Full at", "A", lambda cell, values: common_steps.usual_end_a(cell, values[charge_key]),
        lambda _, values: min(LEAST_A, values[charge_key]), lambda _, values: values[charge_key],
        "The charge ends when the current has fallen to this.",
    )  # fmt: skip


def _lasts_s(cell: CellType, current_a: float) -> float:
    return 3600 * cell.capacity_ah / max(current_a, LEAST_A)


def _max_s(times_nominal: float, extra_s: float) -> Setting:
    def default(cell: CellType, values: Values) -> float:
        return 3600 * math.ceil((times_nominal * _lasts_s(cell, values["current_a"]) + extra_s) / 3600)

    return _seconds("max_s", "At most", default, 0.01, LONGEST_S)


def _sampled_for(key: str) -> Setting:
    return sample_period(
        lambda cell, v: common_steps.usual_sample_s(min(_lasts_s(cell, v[key]), v.get("max_s", math.inf)))
    )


def _as_reference(key: str, otherwise: Callable[[CellType, Values], float]) -> Rule:
    """The staircase of the type's reference, so that a test with the defaults can be divided by it."""
    return lambda cell, values: getattr(cell.sof_reference, key) if cell.sof_reference else otherwise(cell, values)


def _stair_cutoff_v(cell: CellType, _: Values) -> float:
    return round(cell.min_voltage_v + 0.3 * (cell.max_voltage_v - cell.min_voltage_v), 1)


def _top_a(cell: CellType, values: Values) -> float:
    return common_steps.most_discharge_a(cell, _stair_cutoff_v(cell, values))


def _stair_a(cell: CellType, values: Values) -> float:
    return round_down(_top_a(cell, values) / 18) if _top_a(cell, values) < 18 else _top_a(cell, values) // 18


def _dwell_s(cell: CellType, values: Values) -> float:
    """5 s, or less for a small, strong cell, which a whole staircase would otherwise drain."""
    top_a, step_a = _top_a(cell, values), _stair_a(cell, values)
    all_stairs_a = top_a * (top_a / step_a + 1) / 2
    return min(max(0.12 * 3600 * cell.capacity_ah // all_stairs_a, 1.0), 5.0)


_CUTOFF = _volts("cutoff_v", "Discharge to", lambda cell, _: cell.min_voltage_v)
_CHARGE_TO = _volts("voltage_v", "Charge to", lambda cell, _: cell.max_voltage_v)
_CHARGE_FIRST = Setting(
    "charge_first", "Charge first", SWITCH, lambda cell, _: cell.max_charge_a > 0, help="Off: the cell must be full."
)
_SOC_STEP = Setting(
    "soc_step", "SOC between sets", FRACTION, 0.1, 0.01, 0.5, "Of the rated capacity, besides what each set takes."
)
_STAIRCASE = (
    _discharge_a("start_a", "First current", _as_reference("start_a", _stair_a)),
    _discharge_a("step_a", "Step", _as_reference("step_a", _stair_a), lambda c, _: c.max_discharge_a / _MOST_STAIRS),
    _discharge_a("end_a", "Last current", _top_a, lambda _, values: values["start_a"]),
    _seconds("dwell_s", "Each step lasts", _as_reference("dwell_s", _dwell_s), 0.05, 3600),
    _volts("cutoff_v", "Cut-off", _as_reference("cutoff_v", _stair_cutoff_v), "The staircase ends at this voltage."),
)
_CYCLE = (
    _discharge_a("discharge_a", "Discharge current"),
    _CUTOFF,
    _charge_a("charge_a"),
    _CHARGE_TO,
    _end_a("charge_a"),
    _seconds("rest_s", "Rests", 1800),
    _sampled_for("discharge_a"),
)
_TWO_STEP = (
    _discharge_a(
        "high_a", "High current", lambda c, _: min(c.capacity_ah, common_steps.most_discharge_a(c, c.min_voltage_v))
    ),
    Setting("low_a", "Low current", "A", lambda _, v: round_down(v["high_a"] / 5), 0, lambda _, v: 0.8 * v["high_a"]),
    _seconds("low_s", "Low current lasts", 10, 0.1, 600),
    _seconds("high_s", "High current lasts", 1, 0.1, 600),
    sample_period(0.1),
)


def _sof(cell: CellType, values: Values) -> Steps:
    return [*rest(values["rest_s"], values["sample_s"]), common_steps.staircase(values)]


def _down_the_range(cell: CellType, values: Values, test: Steps) -> Steps:
    """From full: rest, test, take out some charge, and again until the cell is empty."""
    sample_s = values["sample_s"]
    down = with_slow_sampling(discharge(values["discharge_a"], cell.min_voltage_v), cell, sample_s)
    move = replace(down, until=replace(down.until, charge_ah=values["soc_step"] * cell.capacity_ah), leave=1)
    level = (*rest(values["rest_s"], sample_s), *test, move)
    fill = (
        [with_slow_sampling(full_charge(cell, common_steps.usual_charge_a(cell)), cell, sample_s)]
        if values["charge_first"]
        else []
    )
    return [*fill, Repeat(math.ceil(1 / values["soc_step"] - 1e-9), level), down, *rest(values["rest_s"], sample_s)]


def _sof_map(cell: CellType, values: Values) -> Steps:
    return _down_the_range(cell, values, [common_steps.staircase(values), *rest(30, max(values["sample_s"], 1))])


def _pulse(cell: CellType, values: Values) -> Steps:
    until = Until(time_s=values["pulse_s"], voltage_v=cell.min_voltage_v)
    shares = [k / values["pulses"] for k in range(1, values["pulses"] + 1)]
    pulses = [Step("current", until, -round(share * values["pulse_a"], 9), role="pulse") for share in shares]
    if values["charge_pulse_a"]:
        pulses.append(
            Step("cccv", Until(values["pulse_s"]), values["charge_pulse_a"], cell.max_voltage_v, role="pulse")
        )
    early_s = min(values["pulse_s"], values["relax_s"])  # the fast part of the relaxation is sampled faster
    relax = [*rest(early_s, 2 * values["sample_s"]), *rest(values["relax_s"] - early_s, 20 * values["sample_s"])]
    return _down_the_range(cell, values, [step for pulse in pulses for step in (pulse, *relax)])


def _discharge(cell: CellType, values: Values) -> Steps:
    return [Step("current", Until(values["max_s"], values["cutoff_v"]), -values["current_a"], role="discharge")]


def _charge(cell: CellType, values: Values) -> Steps:
    step = charge(cell, values["current_a"], values["voltage_v"], values["end_a"])
    return [replace(step, until=replace(step.until, time_s=values["max_s"]))]


def _capacity(cell: CellType, values: Values) -> Steps:
    fill = charge(cell, values["charge_a"], values["voltage_v"], values["end_a"])
    return [fill, *rest(values["rest_s"]), discharge(values["discharge_a"], values["cutoff_v"])]


def _sorting(cell: CellType, values: Values) -> Steps:
    """Li et al. (2019). Only the last discharge is analysed."""
    empty = discharge(values["discharge_a"], values["cutoff_v"], role="empty")
    return [empty, *rest(values["rest_s"]), *_capacity(cell, values)]


def _life(cell: CellType, values: Values) -> Steps:
    *fill, down = _capacity(cell, values)
    if values["stop_soh"] and isinstance(down, Step):
        down = replace(down, leave=1, leave_below_ah=values["stop_soh"] * cell.capacity_ah)
    return [Repeat(values["cycles"], (*fill, down, *rest(values["rest_s"])), cycles=True)]


def _two_step(cell: CellType, values: Values) -> Steps:
    low, high = (
        Step("current", Until(values[f"{role}_s"], cell.min_voltage_v), -values[f"{role}_a"], role=role, leave=1)
        for role in ("low", "high")
    )
    if not values["low_a"]:
        low = Step("rest", Until(values["low_s"]), role="low")
    return [*rest(3), low, high]


def _storage(cell: CellType, values: Values) -> Steps:
    if "voltage_v" in values:
        return common_steps.to_voltage(cell, values["voltage_v"], values["charge_a"], values["discharge_a"])
    steps = common_steps.to_soc(cell, values["soc"], values["charge_a"], values["discharge_a"], from_empty=False)
    return [*steps, *rest(300)]


def _has_slope(cell: CellType) -> bool:
    return common_steps.storage_voltage_v(cell) is not None


def _is_flat(cell: CellType) -> bool:
    return not _has_slope(cell)


def _may_be_zero(setting: Setting) -> Setting:
    """By voltage a cell may need only one direction, and so only one instrument."""
    return replace(setting, low=lambda cell, _: 0 if _has_slope(cell) else LEAST_A, help="0 leaves this direction out.")


_BETWEEN = _discharge_a("discharge_a", "Current between sets")

_ALL = (
    Procedure(
        "sof", "State of function", "Raises the current step by step to find the most power the cell can give.",
        (_seconds("rest_s", "Rest first", 7200), *_STAIRCASE, sample_period(0.1)), _sof,
    ),
    Procedure(
        "sof-map", "SOF map", "Repeats the staircase from full to empty, to train an SOF model on.",
        (_CHARGE_FIRST, _seconds("rest_s", "Rest before each", 1800), *_STAIRCASE,
         replace(_SOC_STEP, default=0.05), _BETWEEN, sample_period(0.1)), _sof_map, ends_empty=True,
    ),
    Procedure(
        "pulse", "Pulse test", "Sets of pulses from full to empty: resistance per pulse, and data to fit a model to.",
        (
            _CHARGE_FIRST, _seconds("rest_s", "Rest before each set", 1800),
            _discharge_a("pulse_a", "Largest pulse",
                         lambda c, _: min(2 * c.capacity_ah, common_steps.most_discharge_a(c, c.min_voltage_v))),
            Setting("pulses", "Pulses in a set", COUNT, 2, 1, 10, "They rise evenly to the largest."),
            replace(_charge_a("charge_pulse_a", "Charge pulse", 0), default=0, help="Ends each set; 0 for none."),
            _seconds("pulse_s", "Each pulse lasts", 10, 0.1, 3600),
            _seconds("relax_s", "Rest after a pulse", lambda _, values: 18 * values["pulse_s"], 1),
            _SOC_STEP, _BETWEEN, sample_period(0.1),
        ),
        _pulse, ends_empty=True,
    ),
    Procedure(
        "sorting", "Sorting cycle", "Discharge, charge, discharge: the cycle on which a batch is sorted.",
        _CYCLE, _sorting, ends_empty=True,
    ),
    Procedure("capacity", "Capacity", "Charges the cell, rests it and measures a whole discharge.",
              _CYCLE, _capacity, ends_empty=True),
    Procedure(
        "discharge", "Discharge", "A constant current down to a cut-off.",
        (_discharge_a("current_a", "Current"), _CUTOFF, _max_s(1.4, 0), _sampled_for("current_a")),
        _discharge, ends_empty=True,
    ),
    Procedure(
        "charge", "Charge", "Constant current, then constant voltage until the current has fallen.",
        (_charge_a("current_a", "Current"), _CHARGE_TO, _end_a("current_a"), _max_s(1.4, 4 * 3600),
         _sampled_for("current_a")), _charge, start_soc=0.1,
    ),
    Procedure(
        "life", "Cycle life", "Cycles a cell or a parallel pack, and follows its capacity.",
        (
            Setting("cells_in_parallel", "Cells in parallel", COUNT, 1, 1, 100, "Currents are the whole pack's."),
            Setting("cycles", "Cycles", COUNT, 30, 1, 10_000), *_CYCLE,
            Setting("stop_soh", "Stop below SOH", FRACTION, 0, 0, 0.99, "0 goes through all cycles."),
        ),
        _life, ends_empty=True,
    ),
    Procedure("resistance", "Internal resistance", "Two discharge currents, one after the other, in seconds.",
              _TWO_STEP, _two_step),
    Procedure("incoming", "Incoming check", "Rest voltage and resistance, judged against the type's limits.",
              _TWO_STEP, _two_step),
    Procedure(
        "storage", "Go to storage charge", "Charges or discharges the cell to where it keeps best.",
        (
            replace(_volts("voltage_v", "Storage voltage", lambda c, _: common_steps.storage_voltage_v(c) or 0),
                    applies=_has_slope),
            Setting("soc", "Storage charge", FRACTION, common_steps.STORAGE_SOC, 0, 0.95,
                    "Counted down from full, since this type's voltage is too flat to go by.", _is_flat),
            _may_be_zero(_charge_a("charge_a")), _may_be_zero(_discharge_a("discharge_a", "Discharge current")),
            _sampled_for("discharge_a"),
        ),
        _storage,
    ),
    Procedure(
        "monitor", "Monitor", "Records the voltage with no current, to show self-discharge.",
        (_seconds("duration_s", "Duration", 3600, 0.1, LONGEST_S),
         sample_period(lambda _, values: common_steps.usual_sample_s(values["duration_s"]))),
        lambda _, values: rest(values["duration_s"]),
    ),
)  # fmt: skip

PROCEDURES = {
    each.name: each if each.name == "storage" else replace(each, settings=(*each.settings, END_AT_STORAGE))
    for each in _ALL
}
