"""That a level from a user's file has the right unit, tried so that one a thousand times too large harms no cell."""

import math

from cellbench.check.probe import LONGEST_WAIT_S, Probe
from cellbench.check.readings import steady
from cellbench.check.switching import Currents
from cellbench.formatting import quantity
from cellbench.procedures.common_steps import usual_charge_a, usual_discharge_a
from instruments.interfaces import Refused

_LARGEST_FACTOR = 1000  # amperes for milliamperes
_LEAST_STEP_V = 0.001
_LAST_S = 0.8


def prove_scale(probe: Probe, currents: Currents) -> None:
    """From a thousandth of the top up, ten times as much each time, until the least current is near."""
    if not probe.output.user_file:
        return
    probe.prepare(probe.two_wire_setup)
    size_a = 10.0 ** math.floor(math.log10(abs(currents.top_a) / _LARGEST_FACTOR))
    try:
        before_v = _voltage_at(probe, 0.0, probe.lag_s + _LAST_S)
    except Refused as error:
        remedy = "If its display shows that it is on, switch it off there. In its file, check on, off and state."
        raise probe.failed("on", str(error).partition(". ")[0] + ".", remedy) from error
    while 2 * size_a < abs(currents.least_a):
        current_a = math.copysign(size_a, currents.least_a)
        voltage_v = _voltage_at(probe, current_a)
        # Its current reading may have the same wrong unit, and then agrees. A drift does not come back at 0 A.
        if _too_far(probe, current_a, voltage_v - before_v) and _too_far(
            probe, current_a, moved_v := voltage_v - _voltage_at(probe, 0.0)
        ):
            raise probe.failed(
                "level",
                f"Set to {quantity(size_a, 'A', 2)}, the {probe.name} moved the voltage by "
                f"{quantity(abs(moved_v), 'V', 2)}, as only a far larger current does.",
                "In its instrument file, check the units of set_current and read_current. If they are right, look for "
                "a bad contact.",
            )
        before_v, size_a = before_v if math.isnan(voltage_v) else voltage_v, 10 * size_a


def _voltage_at(probe: Probe, current_a: float, seconds: float = LONGEST_WAIT_S) -> float:
    """NaN if it does not take that level. The probe fails on a current reading that is too large."""
    if not probe.try_level(current_a):
        return math.nan
    trace = probe.watch(lambda trace: trace.times_s[-1] >= seconds)
    probe.bench.look_for_changes()
    probe.off()
    return steady(trace.between(trace.volts, seconds - _LAST_S))


def _too_far(probe: Probe, current_a: float, moved_v: float) -> bool:
    """No healthy cell, with its leads, drops its type's whole voltage window at its usual current."""
    cell_type, (low_v, high_v) = probe.bench.cell_type, probe.bench.window_v
    most_ohm = (high_v - low_v) / (usual_charge_a(cell_type) if current_a > 0 else usual_discharge_a(cell_type))
    return math.copysign(1.0, current_a) * moved_v > most_ohm * abs(current_a) + 3 * probe.noise_v + _LEAST_STEP_V
