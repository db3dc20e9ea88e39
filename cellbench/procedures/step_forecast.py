"""How long one step will take on a cell, by the type's circuit model."""

import math
from dataclasses import dataclass

from cellbench.procedures.steps import Step
from cellbench.storage.cell_types import CellType
from cellbench.storage.chemistries import chemistry_of
from estimation.circuit.projection import ProjectedCell

_STRIDE_SOC = 0.025
_HOLDING_FALL = 0.08  # of the current in one stride
_MOST_STRIDES = 600
_EMPTY_SOC, _OVERFULL_SOC = -0.04, 1.02  # where the fitted curve ends
_NICKEL_STORED = 0.9  # of the charge that goes in until the voltage drops
_NICKEL_DROPS_FROM_C = 0.2
_NICKEL_DOUBT_SOC = 0.12


@dataclass(frozen=True)
class Taper:
    """How the current falls while the charging voltage is held: exponentially, or as 1/t if it is `slow`.

    `share` of the capacity goes in meanwhile where the model shows no taper, and always if it is `slow`, since the
    model leaves out what such a cell loses near full. Its length may be off by the share `doubt`.
    """

    share: float = 0.025
    doubt: float = 0.3
    slow: bool = False

    def left_s(self, current_a: float, end_a: float, time_constant_s: float) -> float:
        """Until a current that is now falling with this time constant has reached `end_a`."""
        ratio = max(abs(current_a) / end_a, 1.0)
        return time_constant_s * (ratio - 1 if self.slow else math.log(ratio))

    def length_s(self, current_a: float, end_a: float, capacity_ah: float) -> float:
        if (amps := abs(current_a)) <= end_a:
            return 0.0
        moving_a = amps * math.log(amps / end_a) if self.slow else amps - end_a
        return self.left_s(amps, end_a, 3600 * self.share * capacity_ah / moving_a)


def taper_of(cell_type: CellType, step: Step) -> Taper:
    chemistry = chemistry_of(cell_type)
    return Taper(0.06, 0.8, slow=True) if step.charges and chemistry and chemistry.name == "lead-acid" else Taper()


@dataclass(frozen=True)
class Done:
    """What a step has done so far. Charge and energy are magnitudes."""

    time_s: float = 0.0
    charge_ah: float = 0.0
    energy_wh: float = 0.0


NOT_BEGUN = Done()


@dataclass(frozen=True)
class StepForecast:
    """`at_limit`: it ends at its voltage or its end current. `charge_ah` includes what was done.

    `doubt_s` is how far its last phase may be off: a taper, or a nickel cell's overcharge.
    """

    left_s: float
    cell: ProjectedCell
    at_limit: bool
    charge_ah: float
    doubt_s: float = 0.0


def forecast_step(step: Step, cell: ProjectedCell, done: Done, last_capacity_ah: float, taper: Taper) -> StepForecast:
    """For a step that moves charge. Ends on temperature, and a load's own limits, are not foreseen."""
    until, limit_s = step.until, math.inf if step.time_limit_s is None else step.time_limit_s
    most_ah = min(until.charge_ah or math.inf, (until.share or math.inf) * last_capacity_ah)
    if step.nickel:
        most_ah = min(most_ah, step.nickel.limit_ah)
    level_v = step.floor_v or (None if step.nickel else step.voltage_v)
    end_v = None if step.floor_v else until.voltage_v
    time_s, charge_ah, energy_wh = done.time_s, done.charge_ah, done.energy_wh
    volts, holding, at_limit = cell.voltage_v(0.0, 0.0), False, False
    amps = _wanted_a(step, cell.voltage_v(_wanted_a(step, volts), 0.0))
    sign, holding_s, constant_until_s = math.copysign(1.0, amps), 10.0, time_s
    for _ in range(_MOST_STRIDES):
        room = _room(step, cell, sign, holding)
        if at_limit := room <= 1e-9:
            break
        stride_ah = min(room, _STRIDE_SOC) * cell.capacity_ah
        stride_ah = min(stride_ah, most_ah - charge_ah, ((until.energy_wh or math.inf) - energy_wh) / max(volts, 0.1))
        stride_s = min(3600 * stride_ah / max(abs(amps), 1e-6 * cell.capacity_ah), limit_s - time_s)
        if stride_s <= 1e-3:
            break
        if holding and level_v:
            stride_s = min(stride_s, holding_s)
            before_a, amps = amps, cell.held_current_a(level_v, step.current_a, stride_s, amps)
            if at_limit := abs(amps) <= (until.current_a or -1.0):
                stride_s *= max(abs(before_a) - (until.current_a or 0.0), 0.0) / max(abs(before_a - amps), 1e-12)
            volts, holding_s = level_v, stride_s * _HOLDING_FALL / max(1 - amps / before_a, _HOLDING_FALL / 2) + 1
            at_limit = at_limit or not amps
        else:
            volts, bound_v = cell.voltage_v(amps, stride_s), level_v or end_v
            if bound_v and sign * (volts - bound_v) >= 0:
                stride_s, volts = _time_to_s(cell, amps, bound_v, stride_s), bound_v
                holding, at_limit = bool(level_v), not level_v
        moved_ah = abs(amps) * stride_s / 3600
        constant_until_s += stride_s * (abs(amps) >= abs(step.current_a))
        stored = _NICKEL_STORED if step.nickel else 1.0
        cell, time_s = cell.after(amps * stored, stride_s), time_s + stride_s
        charge_ah, energy_wh = charge_ah + moved_ah, energy_wh + moved_ah * volts
        if at_limit:
            break
        amps = amps if holding else _wanted_a(step, volts)
    if at_limit and step.nickel and abs(amps) < _NICKEL_DROPS_FROM_C * cell.capacity_ah:
        time_s += 3600 * (most_ah - charge_ah) / abs(amps)  # so slow a charge shows no drop, and goes on to its limit
    elif at_limit and level_v:
        if until.current_a and charge_ah and not taper.slow:
            time_s += taper.length_s(amps, until.current_a, cell.capacity_ah)
        elif until.current_a and charge_ah:
            constant_ah = max(charge_ah - done.charge_ah - taper.share * cell.capacity_ah, 0.0)
            constant_until_s = done.time_s + 3600 * constant_ah / step.current_a
            time_s = max(time_s, constant_until_s + taper.length_s(step.current_a, until.current_a, cell.capacity_ah))
        time_s = time_s + until.hold_s if until.current_a or limit_s == math.inf else limit_s
    doubt_s = taper.doubt * (time_s - constant_until_s) if level_v and time_s < limit_s else 0.0
    if step.nickel and at_limit:
        doubt_s = 3600 * _NICKEL_DOUBT_SOC * cell.capacity_ah / abs(amps)
    return StepForecast(max(min(time_s, limit_s) - done.time_s, 0.0), cell, at_limit, charge_ah, doubt_s)


def _wanted_a(step: Step, voltage_v: float) -> float:
    if step.profile:
        return step.profile.mean_a
    if step.resistance_ohm:
        return -max(voltage_v, 0.1) / step.resistance_ohm
    return step.current_a or step.power_w / max(voltage_v, 0.1)


def _room(step: Step, cell: ProjectedCell, sign: float, holding: bool) -> float:
    """The SOC that can still be moved. On a plateau the model's voltage never rises to the charging voltage."""
    if sign < 0:
        return cell.soc - _EMPTY_SOC
    return (_OVERFULL_SOC if holding and not step.spike else 1.0) - cell.soc


def _time_to_s(cell: ProjectedCell, current_a: float, bound_v: float, within_s: float) -> float:
    low_s, high_s = 0.0, within_s
    for _ in range(7):
        middle_s = (low_s + high_s) / 2
        past = (cell.voltage_v(current_a, middle_s) - bound_v) * current_a >= 0
        low_s, high_s = (low_s, middle_s) if past else (middle_s, high_s)
    return low_s
