"""Charge and energy, counted from every reading however few are recorded."""

from dataclasses import dataclass, replace

from estimation.log import NET_CHARGE, NET_ENERGY, Sample


@dataclass
class ChargeCounter:
    """Both are net, from the start of the run."""

    charge_ah: float = 0.0
    energy_wh: float = 0.0

    def add(self, seconds: float, current_a: float, voltage_v: float) -> float:
        """Returns the charge added."""
        moved_ah = current_a * seconds / 3600
        self.charge_ah += moved_ah
        self.energy_wh += moved_ah * voltage_v
        return moved_ah

    def stamped(self, sample: Sample) -> Sample:
        return replace(sample, extra={**sample.extra, NET_CHARGE: self.charge_ah, NET_ENERGY: self.energy_wh})
