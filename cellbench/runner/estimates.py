"""The live estimator as a run uses it: whatever goes wrong with it, the test goes on."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from cellbench.analysis.cell_state import CellStateTracker
from cellbench.analysis.earlier_runs import EarlierRuns
from cellbench.analysis.live_estimates import LiveEstimator
from cellbench.analysis.staircase_forecast import forecast_for
from cellbench.control.request import RunRequest
from cellbench.procedures.plan import Plan
from cellbench.runner.resume import Resumption
from cellbench.storage.error_log import log_unexpected
from cellbench.storage.run_records import Event
from estimation.errors import InputError, JobError
from estimation.log import NET_CHARGE, Sample

_DIVERGED_BY = 2.5  # from half full; a charge count from a wrong start stays within this


class RunEstimates:
    """Only a method that was asked for and cannot be had refuses a new run. `note` hears each remark once."""

    def __init__(self, request: RunRequest, plan: Plan, simulated: bool, resumed: Resumption | None) -> None:
        self.note: Callable[[str], None] = lambda sentence: None
        self._estimator: LiveEstimator | None = None
        self._why_not = ""
        self._told = 0
        self._has_filter = plan.cell_type.circuit is not None and request.method != "anfis"
        self._filtering = False
        start_soc, start_std = (resumed.soc, resumed.soc_std) if resumed else (request.start_soc, None)
        try:
            earlier = EarlierRuns(request.cell_id, plan.cell_type, simulated)
            capacity, gain, usual_ah = earlier.capacity(), earlier.drop_ratio(), earlier.usual_capacity_ah()
            left = earlier.soc() if start_soc is None and not resumed else None
        except Exception as error:
            capacity, left, gain, usual_ah = None, None, 1.0, None
            log_unexpected(error, "looking up the cell's earlier runs")
        self.cell = CellStateTracker(plan.cell_type, capacity, usual_ah)
        try:
            test = forecast_for(plan.cell_type, plan.settings, simulated=simulated, gain=gain)
            self._estimator = LiveEstimator(
                plan.cell_type,
                request.method,
                start_soc,
                start_std=start_std,
                capacity=capacity,
                left=left,
                settings=test.pulse_settings() if test else None,
                sof_test=test,
            )
            if resumed and resumed.soc is not None:  # so that charge counted across the interruption is not lost
                last = resumed.last
                self._estimator.update(last.time_s, math.nan, 0.0, net_charge_ah=resumed.position.counter.charge_ah)
        except InputError as error:
            if not resumed:
                raise
            self._why_not = str(error)
        except Exception as error:
            self._why_not = log_unexpected(error)

    def estimate(self, sample: Sample) -> Mapping[str, float]:
        if self._estimator is None:
            raise JobError(self._why_not)
        net_ah = sample.extra.get(NET_CHARGE, math.nan)
        values = self._estimator.update(sample.time_s, sample.voltage_v, sample.current_a, sample.temperature_c, net_ah)
        soc = values["soc"]
        if abs(soc - 0.5) > _DIVERGED_BY or (math.isnan(soc) and self._filtering):
            raise JobError("They had run away from any possible value.")
        self._filtering = self._has_filter and not math.isnan(soc)
        while self._told < len(self._estimator.notes):
            self.note(self._estimator.notes[self._told])
            self._told += 1
        self.cell.update(sample, values)
        return values

    def sources(self) -> dict[str, Any]:
        return self._estimator.sources() if self._estimator else {}

    def summary(self, events: Iterable[Event]) -> dict[str, Any] | None:
        unmeasured = any(each.kind in ("unmeasured", "other_cell") for each in events)
        try:
            return self._estimator.summary(unmeasured_charge=unmeasured) if self._estimator else None
        except Exception as error:
            log_unexpected(error, "summing up the estimates")
            return None
