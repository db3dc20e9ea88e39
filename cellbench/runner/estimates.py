"""The live estimator as a run uses it: whatever goes wrong with it, the test goes on."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from cellbench.analysis.known_capacity import known_capacity
from cellbench.analysis.live_estimates import LiveEstimator
from cellbench.analysis.staircase_forecast import forecast_for
from cellbench.control.request import RunRequest
from cellbench.procedures.plan import Plan
from cellbench.runner.resume import Resumption
from cellbench.storage.error_log import log_unexpected
from estimation.errors import InputError, JobError
from estimation.log import Sample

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
            capacity = known_capacity(request.cell_id, plan.cell_type, simulated)
        except Exception as error:
            capacity = None
            log_unexpected(error, "looking up the cell's earlier runs")
        try:
            test = forecast_for(plan.cell_type, plan.settings, simulated=simulated)
            self._estimator = LiveEstimator(
                plan.cell_type,
                request.method,
                start_soc,
                start_std=start_std,
                capacity=capacity,
                settings=test.pulse_settings() if test else None,
                sof_test=test,
            )
        except InputError as error:
            if not resumed:
                raise
            self._why_not = str(error)
        except Exception as error:
            self._why_not = log_unexpected(error)

    def estimate(self, sample: Sample) -> Mapping[str, float]:
        if self._estimator is None:
            raise JobError(self._why_not)
        values = self._estimator.update(sample.time_s, sample.voltage_v, sample.current_a, sample.temperature_c)
        soc = values["soc"]
        if abs(soc - 0.5) > _DIVERGED_BY or (math.isnan(soc) and self._filtering):
            raise JobError("They had run away from any possible value.")
        self._filtering = self._has_filter and not math.isnan(soc)
        while self._told < len(self._estimator.notes):
            self.note(self._estimator.notes[self._told])
            self._told += 1
        return values

    def sources(self) -> dict[str, Any]:
        return self._estimator.sources() if self._estimator else {}

    def summary(self) -> dict[str, Any] | None:
        try:
            return self._estimator.summary() if self._estimator else None
        except Exception as error:
            log_unexpected(error, "summing up the estimates")
            return None
