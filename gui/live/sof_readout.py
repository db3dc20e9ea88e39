"""What the large SOF figure says."""

from collections.abc import Mapping
from typing import Any

from cellbench.formatting import DASH, percent, quantity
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
    if "sof_power_w" in known:
        horizon_s = sources.get("horizon_s")
        unit = f"%   {quantity(known['sof_power_w'], 'W', 3)}" + (f" for {horizon_s:g} s" if horizon_s else "")
    published = known.get("sof_published")
    tip = "" if published is None else f"Wang et al.'s preset, for their cells: {percent(published)}"
    if tip and with_preset:
        note, tip = f"{note}\n{tip}", ""
    readout.show_value(digits, unit, note, stale=stale, tip=tip)
