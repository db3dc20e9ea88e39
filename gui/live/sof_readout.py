"""What the large SOF figure says."""

from collections.abc import Mapping
from typing import Any

from cellbench.analysis.result import Result
from cellbench.formatting import DASH, percent, quantity
from cellbench.procedures.builtin.sof import SofResult
from gui.widgets.readout import Readout


def show_sof(
    readout: Readout,
    known: Mapping[str, float],
    sources: Mapping[str, Any],
    unavailable: str,
    *,
    stale: bool,
    with_preset: bool,
) -> None:
    """`known` has the finite estimates, `sources` is the estimator's, and `unavailable` says why there is no SOF."""
    digits, unit, note = DASH, "%", unavailable
    if "sof" in known:
        digits, note = f"{100 * known['sof']:z.0f}", f"Estimate: {sources.get('sof_source', 'the model of the type')}"
        note += ". Wear shows only under load." * bool(sources.get("sof_of_test"))
    elif sources.get("sof_of_test"):
        note = "Estimated once the steps have begun."
    if "sof_power_w" in known:
        horizon_s = sources.get("horizon_s")
        unit = f"%   {quantity(known['sof_power_w'], 'W', 3)}" + (f" for {horizon_s:g} s" if horizon_s else "")
    published = known.get("sof_published")
    tip = "" if published is None else f"Wang et al.'s preset, for their cells: {percent(published)}"
    if tip and with_preset:
        note, tip = f"{note}\n{tip}", ""
    readout.show_value(digits, unit, note, stale=stale, tip=tip)


def show_measured_sof(readout: Readout, result: Result | None) -> bool:
    """False, with nothing shown, unless this is the result of an SOF test."""
    if not isinstance(result, SofResult):
        return False
    if result.sof is None:
        readout.show_value(DASH, note="This test gave no SOF: see its result.")
        return True
    power_w = result.max_power_w if result.sof_of_last_step else result.peak_power_w
    how = "Projected" if result.projected and not result.sof_of_last_step else "Measured"
    sign = {"at least ": "≥", "at most ": "≤"}.get(result.sof_bound, "")
    note = f"{how} by this test, against {result.basis_name}"
    readout.show_value(f"{sign}{100 * result.sof:z.0f}", f"%   {quantity(power_w, 'W', 3)}", note)
    return True
