"""A cell's capacity and SOC, carried from run to run in the results of its runs."""

import math
import statistics
from datetime import UTC, datetime

from cellbench.storage.cell_types import CellType
from cellbench.storage.run_index import RunEntry, list_runs, runs_of_cell
from estimation.circuit.capacity import Capacity
from estimation.circuit.hypotheses import Start

_SELF_DISCHARGE_PER_DAY = 0.0005
_WIDEST_STD = 0.1
_LEAST_CELLS, _MOST_CELLS = 3, 7


class EarlierRuns:
    """The folder of runs is looked through once. A simulated cell and a real one of the same id are different cells."""

    def __init__(self, cell_id: str, cell_type: CellType, simulated: bool) -> None:
        self._type, runs = cell_type, list_runs() if cell_id else []
        self._of_type = [run for run in runs if (run.cell_type, run.simulated) == (cell_type.name, simulated)]
        self._own = sorted(runs_of_cell(cell_id, among=self._of_type), key=lambda run: run.started, reverse=True)

    def soc(self, now: datetime | None = None) -> Start | None:
        """What the cell's last run left. With each day it has lost a little, and may have been used elsewhere."""
        last = next((run for run in self._own if run.duration_s or run.estimates), None)
        if not last or last.estimates.get("method") != "auto" or last.estimates.get("unmeasured_charge"):
            return None
        try:
            soc, std = float(last.estimates["soc"]), float(last.estimates["soc_std"])
        except (KeyError, TypeError, ValueError):
            return None
        days = max(((now or datetime.now(UTC)) - last.started).total_seconds() - last.duration_s, 0.0) / 86400
        lost = _SELF_DISCHARGE_PER_DAY * days
        std = math.hypot(std, 2 * lost)
        if not (0 <= soc <= 1 and std < _WIDEST_STD):
            return None
        return Start(max(soc - lost, 0.0), std, doubt=0.001 - 0.1 * math.expm1(-days / 100))

    def capacity(self) -> Capacity | None:
        """What the latest run of this cell knew."""
        return next(filter(None, (_capacity(run, self._type) for run in self._own)), None)

    def usual_capacity_ah(self) -> float | None:
        """The median of the last few cells of its type, since cells that arrive together are mostly alike."""
        by_cell: dict[str, float] = {}
        for run in self._of_type:
            if len(by_cell) < _MOST_CELLS and (known := _capacity(run, self._type)):
                by_cell.setdefault(run.cell_id.strip().casefold(), known.ah)
        return statistics.median(by_cell.values()) if len(by_cell) >= _LEAST_CELLS else None

    def drop_ratio(self) -> float:
        """The cell's voltage drop over its model's, by the latest run that showed it; 1 if none did."""
        for run in self._own:
            for key, offset in (("staircase_drop_ratio", 0.0), ("resistance_growth", 1.0)):
                if isinstance(value := run.estimates.get(key), float) and 0.3 < value + offset < 10:
                    return value + offset
        return 1.0


def _capacity(run: RunEntry, cell_type: CellType) -> Capacity | None:
    found = run.estimates
    try:
        known = Capacity(float(found["capacity_ah"]), float(found["capacity_std_ah"]), int(found["capacity_events"]))
    except (KeyError, TypeError, ValueError):
        return None
    return known if 0.1 < known.ah / cell_type.capacity_ah < 3 and 0 < known.std_ah < math.inf else None
