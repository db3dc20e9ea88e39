"""The checks before any current flows. Each refuses with an `InputError` that gives the cause and the remedy."""

import math
import shutil
import time
from collections.abc import Callable
from itertools import groupby
from pathlib import Path

from cellbench.procedures.plan import Plan
from cellbench.procedures.steps import Step
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.runner.safety.limits import Limits, Tripped
from cellbench.runner.safety.setpoint_monitor import NO_CELL_SHARE
from cellbench.storage.bench_setup import Channel
from estimation.errors import InputError
from instruments.address import parse_address
from instruments.interfaces import Output, Setup

_BYTES_PER_SAMPLE = 400  # in the journal and in the finished file, which exist together for a moment
_SPARE_BYTES = 20e6
_IDLE_RANGE_A = 0.01


def check_channel(plan: Plan, channel: Channel) -> None:
    """Whether the channel has the kinds of instrument that the test needs."""
    if not (channel.load or channel.source):
        raise InputError("No load and no source was given. Choose a channel, give addresses, or simulate the bench.")
    if plan.needs.charge_a and not channel.source:
        hint = ", or set charge_first off for a cell that is full" if plan.settings.get("charge_first") else ""
        raise InputError(f"This test charges the cell, and the channel has no source. Add one{hint}.")
    if not channel.simulated:
        keys = [parse_address(address).key for address in channel.instruments.values()]
        if len(set(keys)) < len(keys):
            raise InputError("One address is given twice. A source meter that does both jobs is only the source.")


def expected_samples(plan: Plan) -> float:
    return sum(s / plan.sample_s(planned.step) for planned, s in zip(plan.steps, plan.expected_s(), strict=True))


def check_room(plan: Plan, path: Path) -> None:
    needed = 1.2 * expected_samples(plan) * _BYTES_PER_SAMPLE + _SPARE_BYTES
    folder = path.absolute().parent
    try:
        free = shutil.disk_usage(folder).free
    except OSError:
        return  # some network drives do not say
    if free < needed:
        raise InputError(
            f"This test needs about {needed / 1e6:,.0f} MB, and the disk of {folder} has {free / 1e6:,.0f} MB free. "
            "Free some space, or sample less often."
        )


def check_ratings(plan: Plan, instruments: ChannelInstruments, whole_staircase: bool) -> None:
    """A staircase may outgrow the instrument and give a lower bound, unless its top was asked for in so many words."""
    needs, sink = plan.needs, instruments.outputs[0]
    if needs.discharge_a and not sink.ratings.max_discharge_a:
        raise InputError(f"This test discharges the cell, which the {sink.name} cannot. Add a load to the channel.")
    discharge_a = needs.top_discharge_a if whole_staircase else needs.discharge_a
    demands = [(sink, discharge_a, sink.ratings.max_discharge_a, "A of discharge")]
    demands += [(sink, needs.discharge_w, sink.ratings.max_power_w, "W of discharge")]
    demands += [
        (output, plan.cell_type.max_voltage_v, output.ratings.max_voltage_v, "V") for output in instruments.outputs
    ]
    if source := instruments.source:
        demands += [(source, needs.charge_a, source.ratings.max_charge_a, "A of charge")]
        demands += [(source, needs.charge_a * needs.highest_v, source.ratings.max_power_w, "W of charge")]
    for output, asked, rated, what in demands:
        if asked > rated * (1 + 1e-9):
            raise InputError(
                f"This test asks for {asked:.4g} {what}, and the {output.name} is rated for {rated:.4g} {what[0]}. "
                "Lower that setting, or use a larger instrument."
            )


def prepare(plan: Plan, instruments: ChannelInstruments, channel: Channel, alive: Callable[[], None]) -> list[str]:
    """Set every instrument up, with the outputs off. Returns what does and does not protect the cell without the PC."""
    limits, needs = Limits(plan.cell_type), plan.needs
    sentences = []
    for output in instruments.outputs:
        alive()
        sinks, charges = output is instruments.outputs[0], output is instruments.source
        discharge_a = min(needs.top_discharge_a, output.ratings.max_discharge_a) if sinks else 0.0
        most_a = max(discharge_a, needs.charge_a if charges else 0.0)
        on_s = _longest_on_s(plan, sinks, charges)
        setup = Setup(limits.backstop_low_v, limits.backstop_high_v, most_a or _IDLE_RANGE_A, channel.four_wire, on_s)
        protections = output.prepare(setup)
        if most_a:
            sentences += [f"{'Armed' if each.armed else 'Not armed'}: {each.text}" for each in protections]
    if instruments.thermometer:
        alive()
        instruments.thermometer.prepare(channel.probe)
        return [*sentences, "Not armed: The temperature is watched only while the PC runs."]
    return [*sentences, "Not armed: The channel has no thermometer, so the temperature is not watched at all."]


def accuracy_warnings(plan: Plan, instruments: ChannelInstruments, four_wire: bool, simulated: bool) -> list[str]:
    """What may spoil the result without harming the cell."""
    needs, sink = plan.needs, instruments.outputs[0]
    sentences = []
    if needs.top_discharge_a > (most_a := sink.ratings.discharge_a_at(needs.lowest_v)):
        sentences.append(
            f"The {sink.name} can draw only about {most_a:.3g} A at {needs.lowest_v:g} V, and this test goes up to "
            f"{needs.top_discharge_a:.3g} A. It may reach its own limit before the cell does."
        )
    lasts_s = (each.step.time_limit_s or math.inf for each in plan.steps if each.step.discharges)
    if not simulated and (shortest_s := min(lasts_s, default=math.inf)) < 2 * sink.settle_s:
        sentences.append(
            f"The readings of the {sink.name} may lag by {sink.settle_s:g} s, which can smear a step of "
            f"{shortest_s:g} s. Steps of {2 * sink.settle_s:g} s or more are safe from that."
        )
    if not four_wire and max(needs.top_discharge_a, needs.charge_a) > 1:
        sentences.append("The voltage is measured without sense leads, so it includes the drop along the leads.")
    return sentences


def check_cell(plan: Plan, instruments: ChannelInstruments, real_time: bool, alive: Callable[[], None]) -> float:
    """Look at the cell through each output in turn, with no current. Returns its voltage."""
    seen: list[tuple[Output, float]] = []
    for output in instruments.outputs:
        alive()
        output.rest()
        if real_time and output is instruments.source:
            time.sleep(output.settle_s)  # it has only now come on, and a supply reads 0 V at first
        seen.append((output, output.read().voltage_v))
        output.off()
        _check_voltage(plan, *seen[-1])
    (first, first_v), (last, last_v) = seen[0], seen[-1]
    if abs(first_v - last_v) > 0.02 + 0.01 * first_v:
        raise InputError(
            f"The {first.name} sees {first_v:.3f} V but the {last.name} sees {last_v:.3f} V. "
            "Check that both, and their sense leads, are wired to the same cell."
        )
    try:
        Limits(plan.cell_type).check_temperature(instruments.read_temperature_c())
    except Tripped as error:
        raise InputError(str(error)) from None
    return first_v


def _check_voltage(plan: Plan, output: Output, voltage_v: float) -> None:
    cell = plan.cell_type
    found = f"The {output.name} sees {voltage_v:z.3f} V"
    if abs(voltage_v) < max(NO_CELL_SHARE * cell.min_voltage_v, 0.02):
        raise InputError(f"{found}: there is no cell. Put it in, the right way round, and check the leads.")
    if voltage_v < 0:
        raise InputError(f"{found}: the cell is reversed. Turn it round, or swap the leads.")
    if not 0.98 * cell.min_voltage_v <= voltage_v <= Limits(cell).rest_window_v[1]:
        raise InputError(
            f"{found}, outside the {cell.min_voltage_v:g} to {cell.max_voltage_v:g} V of {cell.name}. "
            "Check that this is the right cell type. If it is, set the cell aside."
        )


def _longest_on_s(plan: Plan, sinks: bool, charges: bool) -> float | None:
    def drives(step: Step) -> bool:
        return (sinks and step.discharges) or (charges and step.charges)

    periods = groupby((planned.step for planned in plan.steps), drives)
    return max((sum(map(plan.max_step_s, steps)) for on, steps in periods if on), default=None)
