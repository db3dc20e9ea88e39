"""Simulated cells. Current is positive while charging.

The model is deliberately richer than the estimators' two-RC circuit and shares no code with it:
the voltage follows the electrode's surface rather than its bulk (so capacity falls with rate and
cold, and recovers at rest), overpotentials saturate with current, and there is hysteresis,
self-heating, spread from cell to cell and wear.
"""

import random
from dataclasses import dataclass
from math import asinh, copysign, exp, expm1, hypot, isfinite
from typing import Protocol

from estimation.errors import InputError
from instruments.emulator.chemistries import CHEMISTRIES, Chemistry

_KELVIN = 273.15
_HYSTERESIS_SOC = 0.02  # charge over which the hysteresis changes side
_LONGEST_STEP_S = 60.0  # under load; heat and resistance feed back on each other
_LEAST_SOH = 0.05


class SimulatedCell(Protocol):
    """What the emulated instruments are wired to."""

    soc: float
    temperature_c: float

    def voltage_v(self, current_a: float) -> float:
        """The terminal voltage if this current flowed now. Rises with it; changes nothing."""

    def current_a(self, voltage_v: float, series_ohm: float = 0.0) -> float:
        """The current that a source of this voltage would drive now through `series_ohm`."""

    def advance(self, current_a: float, dt_s: float) -> None:
        """Let a constant current flow for `dt_s`. Stable for any length of time."""


@dataclass(frozen=True)
class Traits:
    """How one cell differs from its chemistry's typical one: three factors, then two shifts."""

    capacity: float = 1.0
    resistance: float = 1.0
    wear_rate: float = 1.0
    offset_v: float = 0.0
    upper_plateau: float = 0.0  # share of the capacity added to it


def draw_traits(chemistry: str, seed: int, scale: float = 1.0) -> Traits:
    """One cell off the production line, which ships none beyond 2.3 standard deviations."""
    spread = _chemistry(chemistry).spread
    generator = random.Random(seed)

    def draw(deviation: float) -> float:
        while abs(value := generator.gauss(0.0, 1.0)) > 2.3:
            pass
        return value * deviation * scale

    return Traits(
        capacity=exp(draw(spread.capacity)),
        resistance=exp(draw(spread.resistance)),
        wear_rate=exp(draw(spread.wear_rate)),
        offset_v=draw(spread.offset_v),
        upper_plateau=draw(spread.upper_plateau),
    )


class Cell:
    """An electrochemical cell, or `in_series` equal ones. `soc` is of the present capacity; abuse leaves 0..1."""

    def __init__(
        self,
        chemistry: Chemistry,
        rated_ah: float,
        traits: Traits,
        soc: float,
        soh: float,
        ambient_c: float,
        in_series: int = 1,
    ) -> None:
        self.in_series = in_series
        self.soc = soc
        self.soh = soh
        self.ambient_c = ambient_c
        self.temperature_c = ambient_c
        self._chemistry = chemistry
        self._rated_ah = rated_ah
        self._traits = traits
        self._depletion = 0.0
        self._polarisation_v = 0.0
        self._hysteresis = 0.0
        self._refresh()

    @property
    def capacity_ah(self) -> float:
        """What a very slow discharge would give now."""
        return self._rated_ah * self._traits.capacity * self.soh

    def voltage_v(self, current_a: float) -> float:
        return self.in_series * self._one_cell_v(current_a)

    def _one_cell_v(self, current_a: float) -> float:
        rate = current_a / self._rated_ah
        drop_v = self._ohmic_v * rate + self._chemistry.kinetic_v * asinh(rate / self._knee_c)
        if rate > 0.0:
            drop_v += self._barrier_v * asinh(rate / self._chemistry.barrier_knee_c)
        return self._inner_v + drop_v

    def current_a(self, voltage_v: float, series_ohm: float = 0.0) -> float:
        voltage_v, series_ohm = voltage_v / self.in_series, series_ohm / self.in_series
        drive_v = abs(voltage_v - self._inner_v)
        barrier_v = self._barrier_v if voltage_v > self._inner_v else 0.0
        linear_v = self._ohmic_v + series_ohm * self._rated_ah
        kinetic_v, knee_c, barrier_knee_c = self._chemistry.kinetic_v, self._knee_c, self._chemistry.barrier_knee_c
        rate = 0.0
        for _ in range(50):  # the drop is concave in the rate, so Newton's method cannot overshoot
            missing_v = drive_v - linear_v * rate - kinetic_v * asinh(rate / knee_c)
            missing_v -= barrier_v * asinh(rate / barrier_knee_c)
            if missing_v < 1e-11:
                break
            slope = kinetic_v / hypot(rate, knee_c) + barrier_v / hypot(rate, barrier_knee_c)
            rate += missing_v / (linear_v + slope)
        return copysign(rate * self._rated_ah, voltage_v - self._inner_v)

    def advance(self, current_a: float, dt_s: float) -> None:
        if dt_s <= 0.0:
            return
        steps = min(int(dt_s / _LONGEST_STEP_S) + 1, 1000) if current_a else 1
        for _ in range(steps):
            self._step(current_a, dt_s / steps)

    def _step(self, current_a: float, dt_s: float) -> None:
        chemistry = self._chemistry
        rate = current_a / self._rated_ah
        moved = current_a * dt_s / (3600.0 * self.capacity_ah)
        heat_w = abs(current_a * (self._one_cell_v(current_a) - self._inner_v + self._polarisation_v))
        if rate > 0.0:
            stored = chemistry.acceptance(self.soc)
            moved, heat_w = moved * stored, heat_w + (1.0 - stored) * current_a * self._inner_v
        self.soc = min(max(self.soc + moved, -0.25), 1.25)

        depletion = chemistry.depletion * self._cold * asinh(rate / chemistry.depletion_knee_c)
        if rate > 0.0:
            depletion *= chemistry.depletion_on_charge
        self._depletion -= (depletion - self._depletion) * expm1(-dt_s / chemistry.depletion_s)

        polarisation_v = chemistry.polarisation_v * self._resistance
        polarisation_v *= asinh(rate * self._cold / chemistry.polarisation_knee_c)
        settled = -expm1(-dt_s / chemistry.polarisation_s)
        self._polarisation_v += (polarisation_v - self._polarisation_v) * settled

        turned = -expm1(-abs(moved) / _HYSTERESIS_SOC)
        self._hysteresis += (copysign(1.0, moved) - self._hysteresis) * turned

        watts_per_k = chemistry.heat_capacity_j_per_k_ah * self._rated_ah / chemistry.cooling_s
        steady_c = min(self.ambient_c + heat_w / watts_per_k, 600.0)
        self.temperature_c -= (steady_c - self.temperature_c) * expm1(-dt_s / chemistry.cooling_s)

        self._wear(abs(moved) / 2.0, abs(rate))
        self._refresh()

    def _wear(self, cycles: float, rate: float) -> None:
        """Capacity goes with the charge moved: faster when hard, hot, or past empty or full."""
        stress = (1.0 + rate / self._chemistry.wear_doubles_at_c) / max(self._cold, 0.1) ** 0.5
        if not -0.01 < self.soc < 1.02:
            stress *= 20.0
        lost = self._chemistry.wear_per_cycle * self._traits.wear_rate * stress * cycles
        self.soh = max(self.soh - lost, min(self.soh, _LEAST_SOH))

    def _refresh(self) -> None:
        """Work out once what every reading of the present state needs."""
        chemistry, traits = self._chemistry, self._traits
        kelvin = min(self.temperature_c, 80.0) + _KELVIN
        self._cold = exp(chemistry.activation_k * (1.0 / kelvin - 1.0 / (25.0 + _KELVIN)))
        self._resistance = traits.resistance * (1.0 + 2.0 * max(1.0 - self.soh, 0.0))
        surface = min(max(self.soc + self._depletion, -0.25), 1.25)
        nearly_empty = 1.0 + 0.4 * exp(-max(surface, 0.0) / 0.1)
        self._ohmic_v = chemistry.ohmic_v_per_c * self._resistance * self._cold**0.2
        self._knee_c = chemistry.kinetic_knee_c / (self._cold * self._resistance * nearly_empty**2)
        self._barrier_v = chemistry.charge_barrier_v(surface, traits.upper_plateau)
        if chemistry.barrier_falls_with_heat:
            self._barrier_v *= min(self._cold, 1.5)
        rest_v = chemistry.rest_v(surface, traits.upper_plateau) + traits.offset_v
        rest_v = min(max(rest_v + chemistry.hysteresis_v * self._hysteresis, 0.0), chemistry.ceiling_v)
        self._inner_v = rest_v + self._polarisation_v


@dataclass
class _IdealSource:
    volts: float
    ohms: float
    soc: float = 1.0
    temperature_c: float = 25.0

    def voltage_v(self, current_a: float) -> float:
        return self.volts + current_a * self.ohms

    def current_a(self, voltage_v: float, series_ohm: float = 0.0) -> float:
        return (voltage_v - self.volts) / max(self.ohms + series_ohm, 1e-9)

    def advance(self, current_a: float, dt_s: float) -> None:
        """It never runs down."""


def ideal_source(volts: float, ohms: float) -> SimulatedCell:
    """A fixed voltage behind a resistance, for results that can be worked out by hand."""
    if not (isfinite(volts) and isfinite(ohms) and ohms >= 0.0):
        raise InputError("A plain source needs a voltage, and a resistance of 0 Ω or more.")
    return _IdealSource(volts, ohms)


def make_cell(
    chemistry: str,
    capacity_ah: float,
    *,
    soc: float = 1.0,
    soh: float = 1.0,
    seed: int | None = None,
    ambient_c: float = 25.0,
    traits: Traits | None = None,
    in_series: int = 1,
) -> Cell:
    """A rested cell of a chemistry in `CHEMISTRIES`, rated `capacity_ah` in a slow discharge.

    It is the typical cell unless `seed` draws one from the production spread or `traits` describe
    it. A pack has `in_series` of that very cell. Raises `InputError` for an unknown chemistry or a value out of range.
    """
    constants = _chemistry(chemistry)
    for name, value, least, most in (
        ("capacity in Ah", capacity_ah, 1e-6, 1e6),
        ("state of charge", soc, -0.25, 1.25),
        ("state of health", soh, _LEAST_SOH, 1.5),
        ("ambient temperature in °C", ambient_c, -60.0, 150.0),
        ("number in series", in_series, 1, 1000),
    ):
        if not least <= value <= most:
            raise InputError(
                f"The simulated cell's {name} cannot be {value:g}. Give a value from {least:g} to {most:g}."
            )
    if traits is None:
        traits = Traits() if seed is None else draw_traits(chemistry, seed)
    return Cell(constants, capacity_ah, traits, soc, soh, ambient_c, in_series)


def _chemistry(name: str) -> Chemistry:
    if name not in CHEMISTRIES:
        raise InputError(
            f"There is no simulated cell of the chemistry '{name}'. "
            f"Use a cell type of one of these: {', '.join(CHEMISTRIES)}."
        )
    return CHEMISTRIES[name]
