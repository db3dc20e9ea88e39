"""Pass or fail against a cell type's acceptance limits."""

from collections.abc import Mapping
from typing import Any

from cellbench.storage.cell_types import Acceptance

_JUDGED = {
    "sof": ("max_power_w", "sof"),
    "sof-map": ("capacity_ah",),
    "pulse": ("capacity_ah",),  # the limit on resistance is for the two-step test, which reads lower than a pulse
    "sorting": ("capacity_ah",),
    "capacity": ("capacity_ah",),
    "discharge": ("capacity_ah",),
    "life": ("capacity_ah",),
    "resistance": ("resistance_ohm",),
    "incoming": ("rest_voltage_v", "resistance_ohm"),
}


def judge(procedure: str, result: Mapping[str, Any], limits: Acceptance) -> dict[str, Any]:
    """`checks`, one per quantity that has a limit, and `verdict`: `pass`, `fail`, or None if it cannot be told.

    A lower bound under its minimum decides nothing, since the true value may lie above.
    """
    ranges = {
        "capacity_ah": (limits.min_capacity_ah, limits.max_capacity_ah),
        "resistance_ohm": (None, limits.max_resistance_ohm),
        "rest_voltage_v": (limits.min_rest_voltage_v, limits.max_rest_voltage_v),
        "max_power_w": (limits.min_power_w, None),
        "sof": (limits.min_sof, None),
    }
    checks = []
    for key in _JUDGED.get(procedure, ()):
        low, high = ranges[key]
        if (low, high) != (None, None):
            passed = _within(result.get(key), low, high, at_least=result.get("lower_bound", False))
            checks.append({"key": key, "value": result.get(key), "min": low, "max": high, "passed": passed})
    outcomes = {check["passed"] for check in checks}
    verdict = "fail" if False in outcomes else "pass" if outcomes == {True} else None
    if procedure == "incoming" and result.get("collapsed"):
        verdict = "fail"
    return {"verdict": verdict, "checks": checks}


def _within(value: float | None, low: float | None, high: float | None, *, at_least: bool) -> bool | None:
    if value is None:
        return None
    if high is not None and value > high:
        return False
    if low is not None and value < low:
        return None if at_least else False
    return True
