"""That on, off and each level act, and how late the readings show it. Off is proved first, at the least current."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

from cellbench.check.bench import Failed, Witness
from cellbench.check.current_offset import SmallStep, judge_current_offset
from cellbench.check.probe import LONGEST_WAIT_S, Level, Probe
from cellbench.formatting import quantity
from cellbench.runner.safety.setpoint_monitor import tolerance_a

_LINGERS_S = (0.6, 0.2, 0.0, 0.8, 0.4)  # so that the changes fall at every point between two fresh readings
_LEVEL_SHARE = 0.01
_VISIBLE_V = 0.0015


@dataclass(frozen=True)
class Currents:
    """Those of one output's tests, with their sign."""

    least_a: float
    top_a: float


def choose_currents(probe: Probe, charging: bool) -> Currents:
    """The least that the output can tell from none, and C/2 or so, within what the type and the output allow."""
    cell, output = probe.bench.cell_type, probe.output
    allowed_a = min(
        probe.usual_setup.max_current_a,
        0.95 * (cell.max_charge_a if charging else cell.max_discharge_a),
        output.ratings.max_charge_a if charging else output.ratings.discharge_a_at(probe.rest.voltage_v) / 2,
        0.9 * output.ratings.max_power_w / probe.rest.voltage_v,
    )
    clear_a = 4 * max(output.accuracy.read_a.offset, output.accuracy.set_a.offset)
    top_a = min(allowed_a, max(cell.capacity_ah / 2, 3 * clear_a))
    least_a = min(max(clear_a, top_a / 25), top_a / 2)
    return Currents(*(math.copysign(_rounded(each_a), 1 if charging else -1) for each_a in (least_a, top_a)))


def prove_on_and_off(probe: Probe, currents: Currents) -> Level:
    """Returns the level at the least current. The off of a source meter is left to `prove_off_by_witness`."""
    least = quantity(abs(currents.least_a), "A", 3)
    probe.prepare(probe.two_wire_setup)
    probe.level = replace(probe.rest, voltage_v=probe.terminals_v, last_v=probe.terminals_v)
    level = probe.step(currents.least_a)
    if (level.current_a - probe.rest.current_a) / currents.least_a < -0.5:
        raise probe.failed(
            "on",
            f"Set to {least}, the {probe.name} shows the current with the wrong sign.",
            "In an instrument file, add negative = true to read_current, or take it out.",
        )
    if level.current_lag_s is None:
        coarse = abs(currents.least_a) < 2 * tolerance_a(probe.output)
        raise probe.failed(
            "on",
            f"The {probe.name} says that it is on at {least}, but no current showed within {LONGEST_WAIT_S:g} s.",
            "This cell type allows too little current for this instrument to measure. Check with a larger cell."
            if coarse
            else "Check its mode and its start voltage (Von), and the leads. In an instrument file, check on, and the "
            "commands and the units of set_current and read_current.",
        )
    probe.add("on", "pass", f"A current flowed when it was switched on at {least}.")
    if not probe.reads_while_off:
        probe.off()
        return level
    left_a, rest_a = probe.step(None).current_a, probe.rest.current_a
    if abs(left_a - rest_a) > 0.5 * abs(level.current_a - rest_a):
        raise probe.not_off(f"says that it is off, but still reads {quantity(abs(left_a), 'A', 3)}")
    probe.off_seen = True
    probe.add("off", "pass", "The current stopped when it was switched off.")
    return level


def require_off(probe: Probe) -> None:
    """Without the limits, as one of them may be why the check is ending."""
    probe.off()
    if not probe.reads_while_off:
        return
    if not probe.off_seen:  # a current that has only just begun does not show yet
        probe.bench.wait_until(probe.bench.clock.now() + probe.lag_s)
    deadline_s = probe.bench.clock.now() + LONGEST_WAIT_S
    while abs((left_a := probe.read().current_a) - probe.rest.current_a) > tolerance_a(probe.output):
        if (now_s := probe.bench.clock.now()) > deadline_s:
            raise probe.not_off(f"says that it is off, but still reads {quantity(abs(left_a), 'A', 3)}")
        probe.bench.wait_until(now_s + 0.25)


def prove_off_by_witness(probe: Probe, current_a: float, witness: Witness) -> bool:
    """A source meter cannot measure while it is off, but the cell's voltage shows it. False if that is too slight."""
    probe.prepare(probe.two_wire_setup)
    on_v = probe.hold(current_a, [witness]).witnessed_v[witness]
    probe.off()
    bench, deadline_s = probe.bench, probe.bench.clock.now() + witness.lag_s + 0.5
    while bench.clock.now() < deadline_s:
        bench.wait_until(bench.clock.now() + 0.25)
        bench.look_for_changes()
    off_v = median(probe.witnessed_v(witness) for _ in range(3))
    none_v = probe.hold(0.0, [witness]).witnessed_v[witness]
    probe.off()
    if math.copysign(1.0, current_a) * (on_v - none_v) < _VISIBLE_V:
        return False
    # Did the voltage come back when it was switched off, or only at a level of 0 A? A mere drift gives a half.
    if (left := (off_v - none_v) / (on_v - none_v)) > 0.7:
        raise probe.not_off(f"says that it is off, but {witness.name} shows that the current goes on")
    if left > 0.35:
        return False
    probe.add("off", "pass", f"The current stopped when it was switched off, as {witness.name} showed.")
    return True


def within_cell_limits(probe: Probe, currents: Currents, least: Level) -> Currents:
    """A lower top, if the least current has shown that the voltage would go more than half way to a limit."""
    least = _require_level(probe, least)
    probe.off()
    ohm = max((least.voltage_v - probe.terminals_v) / currents.least_a, 1e-6)
    low_v, high_v = probe.bench.window_v
    room_v = high_v - probe.rest.voltage_v if currents.least_a > 0 else probe.rest.voltage_v - low_v
    most_a = 0.5 * room_v / ohm
    if most_a < 1.5 * abs(currents.least_a):
        raise bad_contact(probe, ohm)
    return Currents(currents.least_a, math.copysign(_rounded(min(abs(currents.top_a), most_a)), currents.top_a))


def bad_contact(probe: Probe, ohm: float) -> Failed:
    text = f"The cell and the leads of the {probe.name} have {quantity(ohm, 'Ω', 3)}, far too much for this type."
    return probe.failed("leads", text, "Look for a bad contact or a thin lead. If there is none, use another cell.")


def prove_levels(
    probe: Probe, currents: Currents, witnesses: Sequence[Witness], small_step: SmallStep | None
) -> list[Level]:
    """Up and down between the least current and the top, with one stop half way.

    Returns three levels in a row that the witnesses have read too: the least, the top and the least.
    """
    low_a, top_a = currents.least_a, currents.top_a
    middle_a = _rounded((low_a + top_a) / 2)
    probe.prepare(probe.two_wire_setup)
    levels = [probe.hold(low_a)]
    for current_a, linger_s in zip((top_a, low_a, top_a, low_a, top_a), _LINGERS_S, strict=True):
        before = probe.level
        level = probe.step(current_a, witnesses if 2 <= len(levels) <= 4 else (), linger_s)
        levels.append(level := _require_level(probe, level))
        probe.ohm = max((level.voltage_v - before.voltage_v) / (current_a - before.setpoint_a), 0.0)
        probe.figures.current_lag_s = round(max(each.current_lag_s or 0.0 for each in levels), 2)
    levels.append(_require_level(probe, probe.step(middle_a)))
    pairs = {each.setpoint_a: each.current_a for each in sorted(levels, key=lambda each: abs(each.setpoint_a))}
    set_to, read = (", ".join(quantity(abs(each), "A", 4) for each in side) for side in (pairs, pairs.values()))
    probe.add("level", "pass", f"Set to {set_to}, it read {read}.")
    _judge_lag(probe, levels[1:-1])
    judge_current_offset(probe, [each for each in levels if each.setpoint_a == low_a], small_step)
    return levels[2:5]


def prove_charging(probe: Probe) -> None:
    """For a source meter whose levels were proved by discharging."""
    current_a = choose_currents(probe, charging=True).least_a
    _require_level(probe, probe.hold(current_a))
    probe.add("charge", "pass", f"It charged at {quantity(current_a, 'A', 3)}.")


def _require_level(probe: Probe, level: Level) -> Level:
    accuracy, wanted_a = probe.output.accuracy, level.setpoint_a
    allowed_a = accuracy.read_a.at(wanted_a) + accuracy.set_a.at(wanted_a) + _LEVEL_SHARE * abs(wanted_a)
    if abs(level.current_a - wanted_a) <= allowed_a:
        return level
    level = probe.hold(wanted_a, list(level.witnessed_v))  # it may still have been on its way
    if abs(level.current_a - wanted_a) > allowed_a:
        raise probe.wrong_current(level.current_a)
    return level


def _judge_lag(probe: Probe, levels: Sequence[Level]) -> None:
    figures, lags_s = probe.figures, [each.voltage_lag_s for each in levels if each.voltage_lag_s is not None]
    figures.current_lag_s = _longest_s([each.current_lag_s or 0.0 for each in levels])
    if len(lags_s) < len(levels) - 1:
        probe.add(
            "lag",
            "warning",
            f"Its current reading lags by up to {figures.current_lag_s:.1f} s. Its voltage reading did not follow the "
            "current, so that lag is not known.",
            "Check with a smaller cell, whose voltage moves more. If it still does not follow, the reading is frozen.",
        )
        return
    figures.voltage_lag_s = _longest_s(lags_s)
    text = (
        f"Its readings lag by up to {figures.voltage_lag_s:.1f} s for the voltage and "
        f"{figures.current_lag_s:.1f} s for the current."
    )
    if max(figures.voltage_lag_s, figures.current_lag_s) <= probe.output.settle_s + 0.1:
        probe.add("lag", "pass", text)
    else:
        text += f" That is slower than the {probe.output.settle_s:g} s expected of it."
        remedy = "Runs now wait longer for it, but see a limit that much later. Lower its averaging, if it has any."
        probe.add("lag", "warning", text, remedy)


def _longest_s(lags_s: Sequence[float]) -> float:
    """A few changes seldom meet the worst moment between two fresh readings, so the mean gap between them is added."""
    return round(max(lags_s) + (max(lags_s) - min(lags_s)) / (len(lags_s) - 1), 2)


def _rounded(current_a: float) -> float:
    """Two digits, and never more than it was."""
    step_a = 10.0 ** (math.floor(math.log10(abs(current_a))) - 1)
    return round(math.trunc(current_a / step_a + math.copysign(1e-6, current_a)) * step_a, 9)
