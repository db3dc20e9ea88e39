"""The resistance of the leads, whether the sense leads leave it out, and the current that it allows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cellbench.check.bench import Failed, Witness
from cellbench.check.probe import Level, Probe
from cellbench.check.switching import Currents, bad_contact
from cellbench.formatting import quantity
from cellbench.procedures.common_steps import usual_charge_a, usual_discharge_a

_LEAST_OHM = 0.001
_LEAST_SHARE = 0.03  # of the cell's resistance, which is not quite the same in two measurements
_LEAST_STEP_V = {True: 0.0001, False: 0.0005}  # that shows on a voltmeter, and on a load
_ODD_SHARE = 0.05  # of the type's voltage window
_NOTABLE_DROP_V = 0.002
_THIN_OHM, _THIN_DROP_V = 0.05, 0.1


@dataclass(frozen=True)
class Slope:
    """Volts for each ampere of a step, as the output and as each witness saw them."""

    ohm: float
    witnessed_ohm: dict[Witness, float]


def judge_leads(probe: Probe, currents: Currents, up_and_down: Sequence[Level]) -> list[Witness]:
    """From three levels without sense leads. Returns their witnesses that have proved to be on the same cell."""
    witnesses = list(up_and_down[0].witnessed_v)
    four_wire, step_a = probe.bench.channel.four_wire, abs(currents.top_a - currents.least_a)
    voltmeter = next((each for each in witnesses if each.is_voltmeter), None)
    usual = terminals = _slope(*up_and_down)
    following = [each for each in witnesses if _follows(probe, each, terminals, step_a)]
    if probe.role == "load" and step_a >= 0.5 and terminals.ohm * step_a < _LEAST_STEP_V[False]:
        text = f"The voltage at its terminals did not follow a step of {step_a:.2g} A, as even the leads alone make it."
        raise probe.failed("readings", text, "Its reading is frozen. Switch it off and on.")
    probe.total_ohm = terminals.ohm
    if four_wire:
        probe.prepare(probe.usual_setup)
        probe.ohm = None
        meters = [voltmeter] if voltmeter else []
        low = probe.hold(currents.least_a, meters)
        usual = _slope(low, *(probe.step(each_a, meters) for each_a in (currents.top_a, currents.least_a)))
        probe.ohm = max(usual.ohm, 0.0)
    cell_ohm = terminals.witnessed_ohm[voltmeter] if voltmeter else usual.ohm if four_wire else None
    least_ohm = max(_LEAST_OHM, _LEAST_SHARE * (cell_ohm or 0.0), 4 * probe.noise_v / step_a)
    lead_ohm = None if cell_ohm is None else max(terminals.ohm - cell_ohm, 0.0)
    if four_wire and probe.role == "load" and usual.ohm * step_a < _LEAST_STEP_V[False]:
        lead_ohm = lead_ohm if voltmeter else None
        surely = voltmeter and usual.witnessed_ohm[voltmeter] * step_a > 4 * _LEAST_STEP_V[False]
        text = "The voltage at its sense leads did not follow the current: they may be on another cell."
        probe.add("sense", "fail" if surely else "warning", text, "Follow them to this cell's terminals.")
    elif voltmeter and four_wire:
        _judge_sense_by_voltmeter(probe, usual.ohm - usual.witnessed_ohm[voltmeter], lead_ohm or 0.0, least_ohm)
    elif four_wire and (lead_ohm or 0.0) < least_ohm:
        lead_ohm = None
        probe.add(
            "sense",
            "warning",
            "Its sense leads see the cell, but it measures the same resistance with them as without.",
            "Unless the leads are very short, its sense inputs are open or linked to its own terminals. Remove any "
            "links, and take both sense leads to the cell.",
        )
    elif four_wire:
        probe.add("sense", "pass", "They see the cell, and leave the drop along the leads out.")
    probe.figures.lead_resistance_ohm = None if lead_ohm is None else round(lead_ohm, 4)
    _judge_resistance(probe, terminals.ohm, lead_ohm, charging=currents.top_a > 0)
    if probe.output is probe.bench.instruments.outputs[0] and not probe.is_supply:
        _estimate_largest_current(probe, terminals.ohm, lead_ohm)
    return following


def _slope(low: Level, high: Level, back: Level) -> Slope:
    """Up and down again, so that a drift of the cell cancels."""
    step_a = high.setpoint_a - low.setpoint_a

    def ohm(low_v: float, high_v: float, back_v: float) -> float:
        return (high_v - (low_v + back_v) / 2) / step_a

    witnessed = {each: ohm(*(level.witnessed_v[each] for level in (low, high, back))) for each in low.witnessed_v}
    return Slope(ohm(low.voltage_v, high.voltage_v, back.voltage_v), witnessed)


def _follows(probe: Probe, witness: Witness, slope: Slope, step_a: float) -> bool:
    """Two cells can rest at the same voltage, but only this one's moves with the current."""
    own_v, its_v = slope.ohm * step_a, slope.witnessed_ohm[witness] * step_a
    if its_v > probe.output.accuracy.read_v.offset / 2 + 0.002 and own_v < 0.3 * its_v:
        raise probe.failed(
            "readings",
            f"The voltage moved by {quantity(its_v, 'V', 2)} with the current, as {witness.name} showed, but the "
            f"reading of the {probe.name} did not follow: it is frozen.",
            "Switch it off and on.",
        )
    if its_v > _LEAST_STEP_V[witness.is_voltmeter]:
        return True
    text = f"The reading of {witness.name} did not follow the current of the {probe.name}"
    remedy = "Check that it is wired to this cell, and not to another."
    if witness.is_voltmeter:
        raise Failed("agreement", "voltmeter", f"{text}: it is frozen, or on another cell.", remedy)
    probe.add("agreement", "warning", f"{text}.", f"{remedy} If it is, check with a smaller cell.")
    return False


def _judge_sense_by_voltmeter(probe: Probe, sensed_ohm: float, lead_ohm: float, least_ohm: float) -> None:
    if sensed_ohm > max(least_ohm, 0.5 * lead_ohm):
        probe.add(
            "sense",
            "fail",
            f"With its sense leads it still measures {quantity(sensed_ohm, 'Ω', 2)} more than the voltmeter does: "
            "they are open, or linked to its own terminals.",
            "Remove any links, and take both sense leads to the cell.",
        )
    else:
        probe.add("sense", "pass", "They see the cell as the voltmeter does.")


def _judge_resistance(probe: Probe, total_ohm: float, lead_ohm: float | None, charging: bool) -> None:
    bench = probe.bench
    usual_a = usual_charge_a(bench.cell_type) if charging else usual_discharge_a(bench.cell_type)
    span_v, at = bench.window_v[1] - bench.window_v[0], f"at this type's usual {quantity(usual_a, 'A', 3)}"
    if total_ohm * usual_a > 0.6 * span_v and (lead_ohm is None or lead_ohm > total_ohm / 2):
        raise bad_contact(probe, total_ohm)
    ohm = total_ohm if lead_ohm is None else lead_ohm
    what = "The cell and the leads together" if lead_ohm is None else "The leads"
    text = f"{what} have {1000 * ohm:z.1f} mΩ, and drop {quantity(ohm * usual_a, 'V', 2)} {at}."
    if ohm > _THIN_OHM and ohm * usual_a > (0.2 * span_v if lead_ohm is None else _THIN_DROP_V):
        probe.add("leads", "warning", text, "Look for a bad contact. Use shorter or thicker leads.")
    elif not bench.channel.senses_at_cell and ohm * usual_a > _NOTABLE_DROP_V:
        remedy = "With two wires, the leads' drop is in every reading. For sorting or resistance, add sense leads."
        probe.add("leads", "warning", text, remedy)
    else:
        probe.add("leads", "pass", text)


def _estimate_largest_current(probe: Probe, total_ohm: float, lead_ohm: float | None) -> None:
    """A load that is fully on is a resistance. A source meter drives its current through any leads."""
    ratings, rest_v, low_v = probe.output.ratings, probe.rest.voltage_v, probe.bench.window_v[0]

    def most_a(voltage_v: float, series_ohm: float) -> float:
        least_ohm = ratings.min_ohm + series_ohm if probe.role == "load" else 0.0
        return replace(ratings, min_ohm=max(least_ohm, 0.0)).discharge_a_at(voltage_v)

    now_a, at_cut_off_a = most_a(rest_v, total_ohm), most_a(low_v, total_ohm if lead_ohm is None else lead_ohm)
    probe.figures.largest_current_a = round(now_a, 2)
    text = f"It can draw about {now_a:.3g} A from this cell now, and {at_cut_off_a:.3g} A at {low_v:g} V."
    if probe.role == "load" and not ratings.min_ohm:
        text += " It may be less, as its resistance when fully on is not known."
    if at_cut_off_a >= (usual_a := usual_discharge_a(probe.bench.cell_type)):
        probe.add("largest_current", "pass", text)
    else:
        remedy = f"This type is usually discharged at {usual_a:g} A. Use a lower current, or shorter and thicker leads."
        probe.add("largest_current", "warning", text, remedy)


def judge_steadiness(probe: Probe) -> None:
    """No reading should have jumped further than the largest current explains."""
    (low_v, high_v), (from_v, to_v) = probe.bench.window_v, probe.jump_v
    if abs(to_v - from_v) > _ODD_SHARE * (high_v - low_v) + 2 * probe.total_ohm * probe.largest_a:
        text = f"The voltage flickered while a current flowed: it jumped from {from_v:z.3f} V to {to_v:z.3f} V."
        probe.add("readings", "fail", text, "Look for a loose contact, and keep the leads away from mains cables.")
