"""What is known of a cell at one moment, as far as a forecast of its test needs it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from cellbench.analysis.earlier_runs import EarlierRuns
from cellbench.analysis.live_estimates import LiveEstimator
from cellbench.storage.cell_types import CellType
from cellbench.storage.chemistries import chemistry_of
from estimation.circuit.capacity import Capacity
from estimation.errors import InputError
from estimation.log import Sample

# Full cycles until a quarter of the capacity is gone. Only a first guess, which the cell's own cycles correct.
_USUAL_CYCLES = {"zinc-silver": 30, "lead-acid": 300, "LFP": 2000, "LTO": 5000}
_OTHER_CYCLES = 600
_FADE_ERROR = 0.5  # of the first guess, as a share of it
_TAPER_FALL = 0.85
_UNMEASURED_STD = 0.15
_REPEATABILITY = 0.005  # of a measured capacity, from one cycle to the next


@dataclass(frozen=True)
class CellState:
    """NaN is unknown. `capacity` has no events until it has been measured; `fade` is the share of it lost in a cycle.

    `taper_s` is the time constant with which the current has lately fallen. `usual_soh` is that of the cells of
    its type that were tested last, which stands in for a capacity that is not known.
    """

    soc: float = math.nan
    soc_std: float = math.nan
    capacity: Capacity | None = None
    resistance_growth: float = math.nan
    fade: float = 0.0
    fade_std: float = 0.0
    reading: Sample | None = None
    taper_s: float = math.nan
    usual_soh: float = 1.0


class CellStateTracker:
    """Follows a run's samples and their live estimates. `state` may be read from any thread."""

    def __init__(self, cell_type: CellType, capacity: Capacity | None = None, usual_ah: float | None = None) -> None:
        self._new_ah = cell_type.circuit.capacity_ah if cell_type.circuit else cell_type.capacity_ah
        chemistry = chemistry_of(cell_type)
        self._usual_fade = 0.25 / _USUAL_CYCLES.get(chemistry.name if chemistry else "", _OTHER_CYCLES)
        self._earlier, self._usual_soh = capacity, usual_ah / self._new_ah if usual_ah else 1.0
        self._voltage_shows_soc = cell_type.circuit is not None and cell_type.circuit.flatness < 0.5
        self._latest: tuple[Sample | None, Mapping[str, float]] = (None, {})
        self._cycles = 0.0
        self._counted = (math.nan, math.nan)
        self._first: tuple[float, float] | None = None
        self._taper_from, self._taper_s = (0.0, 0.0), math.nan
        self._start_soc, self._start_std, self._since_start_ah = math.nan, math.inf, 0.0

    def update(self, sample: Sample, estimates: Mapping[str, float]) -> None:
        soh = estimates.get("soh", math.nan)
        moved_ah = 0.0
        if (before := self._latest[0]) and math.isfinite(sample.current_a):
            moved_ah = sample.current_a * (sample.time_s - before.time_s) / 3600
            self._since_start_ah += moved_ah
            self._cycles += abs(moved_ah) / 2 / (self._new_ah * (soh if soh > 0 else 1.0))
        if self._first is None and self._cycles > 1 and soh > 0:
            self._first = (self._cycles, soh)
        if (std := estimates.get("soc_std", math.nan)) < self._start_std * (
            1 - 5 * abs(self._since_start_ah) / self._new_ah
        ):
            self._start_soc, self._start_std, self._since_start_ah = estimates["soc"], std, 0.0
        self._follow_taper(sample.time_s, abs(sample.current_a))
        self._count(moved_ah, estimates)
        self._latest = (sample, estimates)

    def _count(self, moved_ah: float, estimates: Mapping[str, float]) -> None:
        """On a plateau the estimate wanders. With a measured capacity, counting on from its best value is closer."""
        soc, std, soh, soh_std = (estimates.get(name, math.nan) for name in ("soc", "soc_std", "soh", "soh_std"))
        moved = moved_ah / (soh * self._new_ah) if soh > 0 else math.nan
        counted, counted_std = self._counted[0] + moved, self._counted[1] + abs(moved) * soh_std
        agrees = abs(counted - soc) < 3 * std
        self._counted = (counted, counted_std) if counted_std < std and agrees else (soc, std)

    def _follow_taper(self, time_s: float, amps: float) -> None:
        from_s, from_a = self._taper_from
        if not from_a / 4 < amps < from_a / _TAPER_FALL:  # another step
            self._taper_from, self._taper_s = (time_s, amps), math.nan
        elif amps < _TAPER_FALL * from_a:
            self._taper_from, self._taper_s = (time_s, amps), (time_s - from_s) / math.log(from_a / amps)
        elif amps > 0.99 * from_a and math.isnan(self._taper_s):
            self._taper_from = (time_s, from_a)

    @property
    def state(self) -> CellState:
        sample, estimates = self._latest
        soc, soc_std = self._counted
        soh, soh_std, growth = (estimates.get(name, math.nan) for name in ("soh", "soh_std", "resistance_growth"))
        capacity = Capacity(soh * self._new_ah, soh_std * self._new_ah, 1) if soh > 0 else self._earlier
        capacity = capacity or self._capacity_so_far(soc, soc_std)
        return CellState(soc, soc_std, capacity, growth, *self._fade(soh), sample, self._taper_s, self._usual_soh)

    def _capacity_so_far(self, soc: float, soc_std: float) -> Capacity | None:
        """A hint, long before the estimator calls it measured: a worn cell's SOC moves further for the same charge."""
        expected, change = self._since_start_ah / self._new_ah, soc - self._start_soc
        if not (self._voltage_shows_soc and abs(expected) > 0.1 and change * expected > 0):
            return None
        seen, seen_std = expected / change, math.hypot(soc_std, self._start_std) / abs(change)
        weight = _UNMEASURED_STD**2 / (_UNMEASURED_STD**2 + seen_std**2)
        if weight < 0.6:
            return None
        soh = self._usual_soh + weight * (seen - self._usual_soh)
        return Capacity(soh * self._new_ah, _UNMEASURED_STD * math.sqrt(1 - weight) * self._new_ah)

    def _fade(self, soh: float) -> tuple[float, float]:
        """The first guess and the fade seen so far, each weighted by how well it is known."""
        fade, std = self._usual_fade, _FADE_ERROR * self._usual_fade
        if self._first is None or not soh > 0 or (cycles := self._cycles - self._first[0]) < 2:
            return fade, std
        seen, seen_std = (self._first[1] - soh) / cycles, math.hypot(2 * _REPEATABILITY / cycles, 0.1 * fade)
        weight = std**2 / (std**2 + seen_std**2)
        return max(fade + weight * (seen - fade), 0.0), std * math.sqrt(1 - weight)


def state_before_start(
    cell_type: CellType, cell_id: str, simulated: bool, rest_v: float | None, soc: float | None
) -> CellState:
    """From the cell's earlier runs, its voltage at rest and the `soc` that the operator gave, as the run will start."""
    earlier = EarlierRuns(cell_id, cell_type, simulated)
    capacity, left = earlier.capacity(), earlier.soc() if soc is None else None
    tracker = CellStateTracker(cell_type, capacity, earlier.usual_capacity_ah())
    start = {"soc": left.soc, "soc_std": left.std} if left else {"soc": soc, "soc_std": 0.04}
    estimates = {name: math.nan if value is None else value for name, value in start.items()}
    if rest_v is not None and cell_type.circuit:
        try:
            estimates = LiveEstimator(cell_type, "auto", soc, capacity=capacity, left=left).update(0.0, rest_v, 0.0)
        except InputError:
            rest_v = None
    tracker.update(Sample(math.nan if rest_v is None else rest_v, 0.0), estimates)
    return tracker.state
