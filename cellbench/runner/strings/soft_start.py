"""Raising a string's charging current from rest, only as far as its fullest cell can take."""

import numpy as np

from cellbench.procedures.steps import Step
from cellbench.runner.safety.setpoint_monitor import tolerance_a
from cellbench.runner.strings.cell import StringCell
from cellbench.runner.strings.circuit import StringCircuit
from cellbench.runner.strings.own_limits import OwnLimits
from estimation.log import Floats

FIRST_SHARE = 1 / 64  # of the step's current
_MOST_GROWTH, _LEAST_GROWTH = 4.0, 1.2
_ROOM_SHARE = 0.8  # of the way to the charging voltage: the rest is for the slower part of a cell's response
_LEAST_ROOM_V = 0.003  # more than the noise of a cell that is out of the circuit
_SETTLE_S = 0.25


def soft_start(circuit: StringCircuit, step: Step, wanted_a: float, cells: list[StringCell]) -> float:
    """Returns the most of `wanted_a` that takes none of `cells` past the step's voltage. A current may be left flowing.

    A full zinc-silver cell rests where a half-full one may, and takes a tenth of its current: only a current tells.
    A cell's voltage rises ever less with its current, so a straight line from its rest voltage is an upper bound.
    """
    sampler, output = circuit.sampler, circuit.instruments.output_for(wanted_a)
    most_v = step.voltage_v or step.until.voltage_v or circuit.limits.cell_type.max_voltage_v
    own = OwnLimits(circuit.limits, output, circuit.wired, circuit.lead_ohm * wanted_a)

    def read_at(current_a: float, level_v: float | None) -> Floats:
        circuit.drive(current_a, level_v)
        sampler.wait(sampler.now() + _SETTLE_S, interruptible=False)
        return np.array(sampler.read_taps([cell.tap for cell in cells]))

    circuit.cut_short = False
    rest_v = read_at(0.0, None)
    room_v = _ROOM_SHARE * np.maximum(most_v - rest_v, _LEAST_ROOM_V)
    current_a, rise_v = max(FIRST_SHARE * step.current_a, 0.5 * tolerance_a(output)), 0.0
    while current_a < wanted_a:
        rises_v = np.maximum(read_at(current_a, own.follow_charge(most_v + rise_v)) - rest_v, 1e-6)
        growth = float(np.min(room_v / rises_v, initial=_MOST_GROWTH))
        if circuit.cut_short or not growth >= _LEAST_GROWTH:  # also with a tap that reads nothing
            return current_a
        current_a, rise_v = growth * current_a, growth * float(rises_v.sum())
    return wanted_a
