"""The checks before any current flows. Each refuses with an `InputError` that gives the cause and the remedy."""

import math
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from statistics import median

from cellbench.formatting import quantity
from cellbench.procedures.catalogue import procedure_named
from cellbench.procedures.plan import Plan
from cellbench.procedures.steps import Step
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.runner.clock import Clock
from cellbench.runner.mixups import types_that_fit
from cellbench.runner.safety.limits import Limits
from cellbench.runner.safety.setpoint_monitor import tolerance_a, tolerance_v
from cellbench.runner.sampler import ODD_READINGS_S
from cellbench.runner.voltage_trend import NOISE_V
from cellbench.storage.bench_setup import Channel, taps_problem
from cellbench.storage.chemistries import check_chargeable, chemistry_of, type_warnings
from cellbench.storage.files import is_folder
from estimation.errors import InputError
from instruments.address import parse_address
from instruments.interfaces import Output, Protection, Setup, Voltmeter

_BYTES_PER_SAMPLE = 400  # in the journal and in the finished file, which exist together for a moment
_SPARE_BYTES = 20e6
_IDLE_RANGE_A = 0.01
_TIMER_MARGIN_S = 3.0
_RETRY_S = 0.25
_COARSE_SHARE = 0.25
_ROOM_C = 25.0


def limits_of(plan: Plan, instruments: ChannelInstruments) -> Limits:
    return Limits(
        plan.cell_type,
        plan.max_step_ah,
        tolerance_v(instruments.source, plan.cell_type.max_voltage_v),
        max(map(tolerance_a, instruments.outputs)),
        procedure_named(plan.procedure).takes_empty_cell,
    )


def check_channel(plan: Plan, channel: Channel) -> None:
    """Whether the channel has the kinds of instrument that the test needs, and the type may be charged if it is."""
    if not (channel.load or channel.source):
        raise InputError("No load and no source was given. Choose a channel, give addresses, or simulate the bench.")
    if plan.needs.charge_a:
        check_chargeable(plan.cell_type)
    if plan.needs.charge_a and not channel.source:
        hint = ", or set charge_first off for a cell that is full" if plan.settings.get("charge_first") else ""
        raise InputError(f"This test charges the cell, and the channel has no source. Add one{hint}.")
    if not channel.thermometer and any(each.step.until.temperature_c is not None for each in plan.steps):
        raise InputError("A step ends at a temperature, and the channel has no thermometer. Add one, or another end.")
    if problem := taps_problem(channel):
        raise InputError(problem)
    if not channel.simulated:
        keys = [parse_address(address).key for address in channel.instruments.values()]
        if len(set(keys)) < len(keys):
            raise InputError("One address is given twice. A source meter that does both jobs is only the source.")


def expected_samples(plan: Plan) -> float:
    return sum(s / plan.sample_s(planned.step) for planned, s in zip(plan.steps, plan.expected_s(), strict=True))


def check_room(plan: Plan, path: Path, cells: int = 1) -> None:
    needed = 1.2 * cells * expected_samples(plan) * _BYTES_PER_SAMPLE + _SPARE_BYTES
    folder = next(filter(is_folder, path.absolute().parents), path)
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


@dataclass(frozen=True)
class Series:
    """`source_margin_v` is added to the cells' highest voltage, and `charge_s` bounds one period of charge."""

    cells: int = 1
    source_margin_v: float = 0.0
    charge_s: float | None = None


def prepare(
    plan: Plan, instruments: ChannelInstruments, channel: Channel, alive: Callable[[], None]
) -> tuple[list[str], list[str]]:
    """Set every instrument up, with the outputs off.

    Returns what does and does not protect the cell without the PC, and a warning if that leaves it at risk.
    """
    sentences, warnings = [], []
    for output, protections in prepare_outputs(plan, instruments, alive, Series()).items():
        timed = any(each.kind == "time" and each.armed for each in protections)
        if output is instruments.source and not timed and any(each.step.nickel for each in plan.steps):
            warnings.append(
                f"Nothing ends this nickel charge if the PC stops, as the {output.name} has no timer, and the cell "
                "would overheat. Stay with it, or use a source with a timer."
            )
        sentences += [f"{'Armed' if each.armed else 'Not armed'}: {each.text}" for each in protections]
    of_meters, cautions = prepare_meters(plan, instruments, channel, alive)
    return sentences + of_meters, warnings + cautions


def prepare_outputs(
    plan: Plan, instruments: ChannelInstruments, alive: Callable[[], None], series: Series
) -> dict[Output, list[Protection]]:
    """Returns the protections of those that the test drives."""
    limits, needs, found = Limits(plan.cell_type), plan.needs, {}
    low_v = round(series.cells * limits.backstop_low_v, 3)
    high_v = round(series.cells * limits.backstop_high_v + series.source_margin_v, 3)
    for output in instruments.outputs:
        alive()
        sinks, charges = output is instruments.outputs[0], output is instruments.source
        discharge_a = min(needs.top_discharge_a, output.ratings.max_discharge_a) if sinks else 0.0
        most_a = max(discharge_a, needs.charge_a if charges else 0.0)
        on_s = (series.charge_s if charges and not discharge_a else None) or _longest_on_s(plan, sinks, charges)
        protections = output.prepare(Setup(low_v, high_v, most_a or _IDLE_RANGE_A, instruments.four_wire, on_s))
        if output is instruments.load:
            stops = (each.kind == "under-voltage" and each.armed and not each.holds for each in protections)
            instruments.load_switches_off = any(stops)
        if most_a:
            found[output] = protections
    return found


def prepare_meters(
    plan: Plan, instruments: ChannelInstruments, channel: Channel, alive: Callable[[], None]
) -> tuple[list[str], list[str]]:
    """Returns sentences as `prepare` does."""
    if instruments.voltmeter:
        alive()
        instruments.voltmeter.prepare(channel.taps, 1.1 * plan.cell_type.max_voltage_v)
    if not (thermometer := instruments.thermometer):
        return ["Not armed: The channel has no thermometer, so the temperature is not watched at all."], []
    alive()
    thermometer.prepare(channel.probe)
    cautions = [thermometer.caution] if thermometer.caution and not channel.simulated else []
    return ["Not armed: The temperature is watched only while the PC runs."], cautions


def accuracy_warnings(plan: Plan, instruments: ChannelInstruments, four_wire: bool, simulated: bool) -> list[str]:
    """What may spoil the result without harming the cell."""
    needs, sink = plan.needs, instruments.outputs[0]
    sentences = type_warnings(plan.cell_type) + plan.warnings
    if chemistry_of(plan.cell_type) is None and needs.charge_a:
        sentences.append(
            f'The chemistry "{plan.cell_type.chemistry}" is not known, so its charging voltage cannot be checked. '
            "Make sure that it may be charged at constant voltage: a nickel cell would be overcharged."
        )
    if needs.top_discharge_a > (most_a := sink.ratings.discharge_a_at(needs.lowest_v)):
        sentences.append(
            f"The {sink.name} can draw only about {most_a:.3g} A at {needs.lowest_v:g} V, and this test goes up to "
            f"{needs.top_discharge_a:.3g} A. It may reach its own limit before the cell does."
        )
    lasts_s = (
        each.step.time_limit_s or math.inf for each in plan.steps if each.step.discharges and not each.step.measures
    )
    if not simulated and (shortest_s := min(lasts_s, default=math.inf)) < 2 * sink.settle_s:
        sentences.append(
            f"The readings of the {sink.name} may lag by {sink.settle_s:g} s, which can smear a step of "
            f"{shortest_s:g} s. Steps of {2 * sink.settle_s:g} s or more are safe from that."
        )
    least_a = min((-each.step.current_a for each in plan.steps if each.step.current_a < 0), default=math.inf)
    if (error_a := sink.accuracy.read_a.at(0.0)) > _COARSE_SHARE * least_a:
        sentences.append(
            f"The {sink.name} reads a current to ±{quantity(error_a, 'A', 2)}, which is coarse beside this test's "
            f"{quantity(least_a, 'A', 2)}. Use a larger current, or an instrument for small ones."
        )
    if not (four_wire or instruments.voltmeter) and max(needs.top_discharge_a, needs.charge_a) > 1:
        sentences.append("The voltage is measured without sense leads, so it includes the drop along the leads.")
    return sentences


def check_cell(
    plan: Plan, instruments: ChannelInstruments, clock: Clock, alive: Callable[[], None], string_v: float | None = None
) -> float:
    """Look at the cell through each output in turn, with no current. Returns its voltage.

    A problem must outlast an odd reading, and the 0 V that a supply shows when it has just come on. Of a string, whose
    taps add up to `string_v`, the outputs need only agree with that.
    """
    for _ in range(2):  # the first output's reading may have been an odd one, and so may its next
        with suppress(_Disagreement):
            return _look_at_cell(plan, instruments, clock, alive, string_v)
        _wait(clock, ODD_READINGS_S / 2, alive)
    return _look_at_cell(plan, instruments, clock, alive, string_v)


class _Disagreement(InputError):
    """The load and the source read different voltages."""


def _wait(clock: Clock, seconds: float, alive: Callable[[], None]) -> None:
    until_s = clock.now() + seconds
    while not clock.wait(until_s):
        alive()


def _look_at_cell(
    plan: Plan, instruments: ChannelInstruments, clock: Clock, alive: Callable[[], None], string_v: float | None
) -> float:
    limits = limits_of(plan, instruments)
    seen: list[tuple[Output | Voltmeter, float]] = []
    if (meter := instruments.voltmeter) and string_v is not None:
        seen.append((meter, string_v))
    elif meter:
        seen.append((meter, voltage_v := median(instruments.read_taps()[0] for _ in range(3))))
        if problem := voltage_problem(limits, f"The {meter.name}", voltage_v):
            raise InputError(problem)
    for output in instruments.outputs:
        output.rest()
        deadline_s = clock.now() + 2 * output.settle_s
        while True:
            alive()
            voltage_v = output.read().voltage_v
            unfit = "" if string_v is not None else voltage_problem(limits, f"The {output.name}", voltage_v)
            problem = unfit or _disagreement(seen, output, voltage_v)
            if not problem or clock.now() >= deadline_s:
                break
            _wait(clock, _RETRY_S, alive)
        output.off()
        if problem:
            raise (InputError if unfit else _Disagreement)(problem)
        seen.append((output, voltage_v))
    if error := limits.temperature_violation(instruments.read_temperature_c(), charging=False):
        raise InputError(str(error))
    return seen[0][1]


def check_charging_temperature(plan: Plan, instruments: ChannelInstruments, first_step: int) -> None:
    """A cell that is only too warm may cool before a later charge."""
    charging = [each.step.charges for each in plan.steps[first_step:] if each.step.kind != "rest"]
    limits, temperature_c = Limits(plan.cell_type), instruments.read_temperature_c()
    error = limits.temperature_violation(temperature_c, charging=any(charging))
    if error and (charging[0] or (temperature_c or 0.0) < _ROOM_C):
        raise InputError(str(error))


def _disagreement(seen: list[tuple[Output | Voltmeter, float]], output: Output, voltage_v: float) -> str:
    for first, first_v in seen:
        stated_v = first.accuracy.read_v.at(first_v) + output.accuracy.read_v.at(voltage_v)
        least_v = NOISE_V if isinstance(first, Voltmeter) else 0.02 + 0.01 * first_v
        if abs(first_v - voltage_v) > max(least_v, stated_v):
            return (
                f"The {first.name} sees {first_v:.3f} V but the {output.name} sees {voltage_v:.3f} V. "
                "Check that both, and their sense leads, are wired to the same cell, or the same cells in series."
            )
    return ""


def voltage_problem(limits: Limits, reader: str, voltage_v: float) -> str:
    """A sentence if a cell at rest cannot be tested. `reader` names what read it."""
    cell, found = limits.cell_type, f"{reader} sees {voltage_v:z.3f} V"
    if math.isnan(voltage_v):
        return f"{reader} reads an overflow instead of a value. Check its leads and the cell's type."
    if abs(voltage_v) < limits.no_cell_v:
        return f"{found}: there is no cell. Put it in, the right way round, and check the leads."
    if voltage_v < 0:
        return f"{found}: the cell is reversed. Turn it round, or swap the leads."
    if voltage_v > limits.rest_window_v[1] or (voltage_v < 0.98 * cell.min_voltage_v and not limits.any_low_rest):
        return (
            f"{found}, outside the {cell.min_voltage_v:g} to {cell.max_voltage_v:g} V of {cell.name}. "
            f"{types_that_fit(voltage_v)} Check that this is the right cell type. If it is, set the cell aside."
        )
    return ""


def _longest_on_s(plan: Plan, sinks: bool, charges: bool) -> float | None:
    def drives(step: Step) -> bool:
        return (sinks and step.discharges) or (charges and step.charges)

    def on_s(step: Step) -> float:
        return (step.time_limit_s or 0.0) + _TIMER_MARGIN_S if step.nickel else plan.max_step_s(step)

    periods = groupby((planned.step for planned in plan.steps), drives)
    return max((sum(map(on_s, steps)) for on, steps in periods if on), default=None)
