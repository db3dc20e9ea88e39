"""How many cells a channel takes in series, and the refusals of a string before any current flows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cellbench.control.instrument_check import identify_outputs
from cellbench.control.request import RunRequest
from cellbench.formatting import counted
from cellbench.procedures.plan import Plan, describe_step
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.runner.safety.limits import Limits
from cellbench.storage.bench_setup import MAX_TAPS, Channel, simulated_channel, suited_to
from cellbench.storage.chemistries import chemistry_of
from estimation.errors import InputError
from instruments.interfaces import Output

MAX_STRING_V = 60.0
"""Above this, direct current is a danger to whoever rewires the cells."""

SOURCE_MARGIN_V = 0.05
"""How far a string's source may be set above the sum of its cells' limits, to make up for its own error."""

SIMULATED_TAPS = tuple(range(101, 101 + MAX_TAPS))

_KINDS = ("rest", "current", "cccv", "pause")
_NO_TAPS = "The channel has no scanner with taps: cells in series need one (--voltmeter and --taps)."
_NEED_PROTECTION = ("Li-ion", "LFP", "LTO", "sodium-ion")


@dataclass(frozen=True)
class Places:
    """`limit` is a sentence on what allows no more cells."""

    count: int
    limit: str


def channel_for(channel: Channel, plan: Plan, cells: int) -> Channel:
    """With a tap for each cell, as far as it has them. The default simulated bench gets a scanner for a string."""
    suited = suited_to(channel, cells * plan.cell_type.max_voltage_v)
    if cells > 1 and channel == simulated_channel(channel.name):
        return replace(suited, voltmeter="keysight-34972a", taps=SIMULATED_TAPS[:cells])
    return replace(suited, taps=suited.taps[:cells])


def places(plan: Plan, channel: Channel, outputs: Sequence[Output] = ()) -> Places:
    """How many cells in series the channel takes for this test. Without its `outputs`, their ratings are left out."""
    cell, needs = plan.cell_type, plan.needs
    if step := next((each.step for each in plan.steps if each.step.kind not in _KINDS or each.step.floats), None):
        return Places(1, f"Cells in series share one current, so they cannot each {describe_step(step)}.")
    if any(each.step.ends_on_limit or each.step.role == "pulse" for each in plan.steps):
        return Places(1, "A scanner reads the cells too seldom for this test's steps.")
    taps = len(channel_for(channel, plan, MAX_TAPS).taps)
    bounds = [
        (taps, f"The channel has {counted(taps, 'tap')}." if taps else _NO_TAPS),
        (MAX_STRING_V / cell.max_voltage_v, f"A string may have at most {MAX_STRING_V:g} V."),
    ]
    for output in outputs:
        ratings, sinks = output.ratings, output is outputs[0]
        cell_w = max(needs.discharge_w * sinks, needs.charge_a * needs.highest_v * (output.role == "source"))
        by_voltage = (ratings.max_voltage_v - SOURCE_MARGIN_V) / Limits(cell).backstop_high_v
        bounds.append((by_voltage, f"The {output.name} is rated for {ratings.max_voltage_v:g} V."))
        if cell_w:
            bounds.append((ratings.max_power_w / cell_w, f"The {output.name} is rated for {ratings.max_power_w:g} W."))
    most, limit = min(bounds, key=lambda bound: int(bound[0] + 1e-9))
    return Places(max(int(most + 1e-9), 1), limit)


def places_of_channel(plan: Plan, channel: Channel) -> Places:
    """With its instruments' ratings. It talks to them, so it may take a while, and fails while a run has them."""
    found = places(plan, channel)
    if channel != simulated_channel(channel.name):
        return places(plan, channel, list(identify_outputs(channel).values())) if found.count > 1 else found
    for count in range(found.count, 1, -1):  # the default simulated bench has the source that suits the string
        suited = channel_for(channel, plan, count)
        if suited.source or not plan.needs.charge_a:
            outputs = list(identify_outputs(suited).values())
            strong = all(each.ratings.max_charge_a >= plan.needs.charge_a for each in outputs if each.role == "source")
            if strong and places(plan, suited, outputs).count >= count:
                return found if count == found.count else Places(count, "The simulated instruments take no more.")
    return Places(1, found.limit)


def needs_protection(plan: Plan) -> bool:
    """Whether a string runs this test only if it has a protection circuit of its own."""
    chemistry = chemistry_of(plan.cell_type)
    return bool(plan.needs.charge_a) and (chemistry is None or chemistry.name in _NEED_PROTECTION)


def check_string(request: RunRequest, plan: Plan, instruments: ChannelInstruments | None = None) -> None:
    """Raises `InputError`. Call it again once the instruments are known."""
    ids = [name.strip() for name in request.cell_ids]
    if twice := [name for name in ids if ids.count(name) > 1]:
        raise InputError(f"The id {twice[0]} is given twice. Give each cell of the string its own.")
    allowed = places(plan, request.channel, instruments.outputs if instruments else ())
    if len(ids) > allowed.count:
        raise InputError(
            f"This test takes {counted(allowed.count, 'cell')} at a time on this channel, not {len(ids)}. "
            f"{allowed.limit} Test fewer cells, or use another channel."
        )
    chemistry = chemistry_of(plan.cell_type)
    if needs_protection(plan) and not request.has_protection:
        kind = "Cells of an unknown chemistry" if chemistry is None else f"{chemistry.name} cells"
        raise InputError(
            f"{kind} are not charged in series without a protection circuit of their own: if this PC stops, nothing "
            "watches each cell. If the string has one, state that (--has-protection). Otherwise charge them singly."
        )
