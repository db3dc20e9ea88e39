"""The offset of an output's current reading."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean, median, variance

from cellbench.check.probe import Level, Probe

_COARSE_A = 0.01  # a setting that may be further off than this is measured too
_PATTERN = (False, True, False, True, False)  # off and on, so that a drift cancels
_READ_S = 2.0


@dataclass(frozen=True)
class SmallStep:
    """How far the voltage fell at a small setting, and the standard error of that."""

    set_a: float
    drop_v: float
    error_v: float


def measure_small_step(probe: Probe, least_a: float) -> SmallStep | None:
    """The cell and its leads serve as a shunt, to show what a large load really draws. The cell must be at rest.

    None for any other output, and for one whose voltage reading has too few digits to show its own noise.
    """
    accuracy = probe.output.accuracy
    set_a = round(accuracy.set_a.offset, 3)
    if not (_setting_is_finer(probe, least_a) and _COARSE_A < set_a < abs(least_a) and probe.noise_v):
        return None
    probe.prepare(probe.two_wire_setup)
    fresh: dict[bool, list[list[float]]] = {False: [], True: []}
    for on in _PATTERN:
        probe.drive(-set_a * on)
        trace = probe.watch(lambda trace: trace.times_s[-1] >= probe.lag_s + _READ_S)
        fresh[on].append([volts for volts, _ in groupby(trace.between(trace.volts, probe.lag_s))])
        probe.bench.look_for_changes()
    off_v, on_v = (fmean(map(fmean, fresh[on])) for on in (False, True))
    spreads = [variance(each) for each in (*fresh[False], *fresh[True]) if len(each) > 1]
    noise_v = max(probe.noise_v, math.sqrt(fmean(spreads or [0.0])))  # either comes from few readings
    error_v = noise_v * math.sqrt(sum(1 / sum(map(len, each)) for each in fresh.values()))
    return SmallStep(set_a, off_v - on_v, error_v)


def judge_current_offset(probe: Probe, levels: Sequence[Level], small_step: SmallStep | None) -> None:
    """What it reads at no current is exact. A load may have another offset while on, which its setting shows."""
    offset_a, accuracy = probe.rest.current_a, probe.output.accuracy
    stated_a = accuracy.set_a.at(levels[0].setpoint_a)
    too_much_a, doubt_a = _setting_error_a(small_step, probe.ohm, stated_a)
    under_load_a = median(each.current_a - each.setpoint_a for each in levels) + too_much_a
    differ_a = abs(under_load_a - offset_a)
    if _setting_is_finer(probe, levels[0].setpoint_a):
        offset_a = under_load_a if differ_a > doubt_a else offset_a
    elif probe.role == "load" and differ_a > accuracy.read_a.offset / 10:
        probe.add(
            "current_offset",
            "pass",
            f"It reads {1000 * abs(offset_a):.1f} mA with no current, within its data sheet. Its setting is too coarse "
            "to show the offset under load, so runs make no correction.",
        )
        return
    probe.figures.current_offset_a = offset_a = round(-offset_a if probe.role == "load" else offset_a, 5) + 0.0
    allowed_a = accuracy.read_a.offset
    text = f"It reads {1000 * abs(offset_a):.1f} mA too {'much' if offset_a >= 0 else 'little'}."
    text = text if abs(offset_a) >= 5e-5 else "Its current reading has no offset of 0.1 mA or more."
    text += f" Its data sheet allows {1000 * allowed_a:.3g} mA."
    if abs(offset_a) <= allowed_a + stated_a + abs(too_much_a):
        probe.add("current_offset", "pass", text)
    else:
        probe.add("current_offset", "fail", text, "Have it calibrated.")


def _setting_is_finer(probe: Probe, current_a: float) -> bool:
    accuracy = probe.output.accuracy
    return probe.role == "load" and accuracy.set_a.at(current_a) < accuracy.read_a.offset / 2


def _setting_error_a(step: SmallStep | None, ohm: float | None, stated_a: float) -> tuple[float, float]:
    """How much more it draws than it is set to, and the doubt that is left. The noisier, the less is believed."""
    if not (step and ohm):
        return 0.0, stated_a
    found_a, error_a = min(max(step.drop_v / ohm - step.set_a, -stated_a), stated_a), step.error_v / ohm
    weight = stated_a**2 / (stated_a**2 + 3 * error_a**2)  # against an error spread evenly over the data sheet's
    return weight * found_a, stated_a * math.sqrt(1 - weight)
