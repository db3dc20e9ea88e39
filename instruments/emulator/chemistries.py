"""The constants of each simulated chemistry.

They are chosen to resemble real cells, not fitted to any one cell. Currents are C-rates and
resistances are volts per C, so that one set serves every capacity.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, tanh


@dataclass(frozen=True)
class Spread:
    """Standard deviations from cell to cell: relative, except for the last two."""

    capacity: float
    resistance: float
    wear_rate: float
    offset_v: float
    upper_plateau: float = 0.0  # share of the capacity


@dataclass(frozen=True)
class Chemistry:
    """One chemistry at 25 °C when new. Saturating terms grow as asinh(C-rate / knee)."""

    rest_v: Callable[[float, float], float]  # of surface SOC and the shift of the plateau's edge
    ceiling_v: float  # where side reactions hold an overcharged cell
    ohmic_v_per_c: float
    kinetic_v: float
    kinetic_knee_c: float
    polarisation_v: float
    polarisation_knee_c: float
    polarisation_s: float
    depletion: float  # how far the electrode's surface runs ahead of its bulk, in SOC
    depletion_knee_c: float
    depletion_s: float
    depletion_on_charge: float  # as a share of that on discharge
    hysteresis_v: float
    activation_k: float  # activation energy over the gas constant
    heat_capacity_j_per_k_ah: float
    cooling_s: float
    wear_per_cycle: float  # capacity lost in one gentle full cycle
    wear_doubles_at_c: float
    spread: Spread
    charge_barrier_v: Callable[[float, float], float] = lambda soc, shift: 0.0  # opposes charging only
    barrier_knee_c: float = 0.03
    barrier_falls_with_heat: bool = False
    acceptance: Callable[[float], float] = lambda soc: 1.0  # the share of a charge that is stored; the rest is heat


def _rise(x: float) -> float:
    """A smooth step from 0 to 1 about x = 0."""
    return 0.5 + 0.5 * tanh(0.5 * x)


def _li_ion_rest_v(soc: float, _shift: float) -> float:
    slope = 3.40 + 0.55 * soc + 0.20 * soc * soc + 0.035 * _rise((soc - 0.6) / 0.04)
    return slope - 0.9 * exp(-soc / 0.022) + 0.008 * exp((soc - 1.0) / 0.03)


def _lfp_rest_v(soc: float, _shift: float) -> float:
    stages = 0.04 * _rise((soc - 0.25) / 0.06) + 0.035 * _rise((soc - 0.7) / 0.03)
    empty = 0.35 * exp(-soc / 0.05) + 0.87 * exp(-soc / 0.012)
    return 3.235 + 0.03 * soc + stages - empty + 0.22 * exp((soc - 1.0) / 0.01)


_PLATEAU_EDGE = 0.79


def _zinc_silver_rest_v(soc: float, shift: float) -> float:
    upper = 0.258 * _rise((soc - _PLATEAU_EDGE + shift) / 0.008)
    empty = 0.087 * exp(-soc / 0.07) + 0.5 * exp(-soc / 0.012)
    overcharged = 0.3 * _rise((soc - 1.06) / 0.008)
    return 1.6 + 0.001 * soc + upper - empty + overcharged


def _zinc_silver_barrier_v(soc: float, shift: float) -> float:
    """The poorly conducting Ag2O layer spikes the voltage until AgO forms; gassing ends the charge."""
    past_edge = soc - _PLATEAU_EDGE + shift
    spike = 0.062 * exp(-(((past_edge - 0.025) / 0.008) ** 2))
    upper = _rise(past_edge / 0.008) * (0.004 + 0.1 * max(past_edge, 0.0))
    return spike + upper + 0.6 * _rise((soc - 1.003) / 0.006)


def _nimh_rest_v(soc: float, _shift: float) -> float:
    empty = 0.07 * exp(-soc / 0.1) + 0.5 * exp(-soc / 0.015)
    return 1.26 + 0.05 * min(soc, 1.0) + 0.06 * _rise((soc - 0.88) / 0.04) - empty


def _lead_acid_rest_v(soc: float, _shift: float) -> float:
    return 1.95 + 0.18 * soc - 0.4 * exp(-soc / 0.03)


CHEMISTRIES = {
    "li-ion": Chemistry(
        rest_v=_li_ion_rest_v,
        ceiling_v=5.2,
        ohmic_v_per_c=0.15,
        kinetic_v=0.04,
        kinetic_knee_c=1.5,
        polarisation_v=0.2,
        polarisation_knee_c=6.0,
        polarisation_s=14.0,
        depletion=0.04,
        depletion_knee_c=1.5,
        depletion_s=220.0,
        depletion_on_charge=1.0,
        hysteresis_v=0.006,
        activation_k=3000.0,
        heat_capacity_j_per_k_ah=24.0,
        cooling_s=400.0,
        wear_per_cycle=3e-4,
        wear_doubles_at_c=2.0,
        spread=Spread(capacity=0.01, resistance=0.04, wear_rate=0.15, offset_v=0.001),
    ),
    "lfp": Chemistry(
        rest_v=_lfp_rest_v,
        ceiling_v=4.8,
        ohmic_v_per_c=0.035,
        kinetic_v=0.03,
        kinetic_knee_c=1.5,
        polarisation_v=0.08,
        polarisation_knee_c=4.0,
        polarisation_s=25.0,
        depletion=0.025,
        depletion_knee_c=1.0,
        depletion_s=400.0,
        depletion_on_charge=0.6,
        hysteresis_v=0.018,
        activation_k=3500.0,
        heat_capacity_j_per_k_ah=30.0,
        cooling_s=600.0,
        wear_per_cycle=7e-5,
        wear_doubles_at_c=4.0,
        spread=Spread(capacity=0.01, resistance=0.04, wear_rate=0.15, offset_v=0.001),
    ),
    "zinc-silver": Chemistry(
        rest_v=_zinc_silver_rest_v,
        charge_barrier_v=_zinc_silver_barrier_v,
        ceiling_v=2.4,
        ohmic_v_per_c=0.06,
        kinetic_v=0.02,
        kinetic_knee_c=1.0,
        polarisation_v=0.03,
        polarisation_knee_c=0.06,
        polarisation_s=90.0,
        depletion=0.0265,
        depletion_knee_c=0.03,
        depletion_s=1200.0,
        depletion_on_charge=0.1,
        hysteresis_v=0.008,
        activation_k=3700.0,
        heat_capacity_j_per_k_ah=13.0,
        cooling_s=1500.0,
        wear_per_cycle=5e-3,
        wear_doubles_at_c=0.5,
        spread=Spread(capacity=0.016, resistance=0.03, wear_rate=0.15, offset_v=0.0008, upper_plateau=0.017),
    ),
    # A full cell turns its charge into heat, which lowers the barrier: that is the -dV.
    "nimh": Chemistry(
        rest_v=_nimh_rest_v,
        charge_barrier_v=lambda soc, _: 0.004 + 0.02 * _rise((soc - 0.94) / 0.015),
        barrier_falls_with_heat=True,
        acceptance=lambda soc: 0.95 * _rise((0.99 - soc) / 0.012),
        ceiling_v=1.6,
        ohmic_v_per_c=0.05,
        kinetic_v=0.015,
        kinetic_knee_c=1.0,
        polarisation_v=0.03,
        polarisation_knee_c=1.5,
        polarisation_s=30.0,
        depletion=0.03,
        depletion_knee_c=1.0,
        depletion_s=300.0,
        depletion_on_charge=0.2,
        hysteresis_v=0.02,
        activation_k=3000.0,
        heat_capacity_j_per_k_ah=25.0,
        cooling_s=900.0,
        wear_per_cycle=3e-4,
        wear_doubles_at_c=2.0,
        spread=Spread(capacity=0.015, resistance=0.05, wear_rate=0.15, offset_v=0.001),
    ),
    "lead-acid": Chemistry(
        rest_v=_lead_acid_rest_v,
        charge_barrier_v=lambda soc, _: 0.006 + 0.03 * max(soc, 0.0) ** 4 + 0.07 * _rise((soc - 0.99) / 0.015),
        barrier_knee_c=0.001,
        acceptance=lambda soc: 0.97 * _rise((1.02 - soc) / 0.025),
        ceiling_v=2.3,
        ohmic_v_per_c=0.035,
        kinetic_v=0.025,
        kinetic_knee_c=0.5,
        polarisation_v=0.03,
        polarisation_knee_c=0.4,
        polarisation_s=60.0,
        depletion=0.15,
        depletion_knee_c=0.25,
        depletion_s=900.0,
        depletion_on_charge=0.2,
        hysteresis_v=0.004,
        activation_k=2000.0,
        heat_capacity_j_per_k_ah=55.0,
        cooling_s=3000.0,
        wear_per_cycle=8e-4,
        wear_doubles_at_c=1.0,
        spread=Spread(capacity=0.02, resistance=0.05, wear_rate=0.15, offset_v=0.002),
    ),
}
