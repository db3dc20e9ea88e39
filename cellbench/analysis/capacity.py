"""Whether a discharge is the cell's capacity: from full, to empty, and with all of its charge measured."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cellbench.analysis.caveats import AT_LEAST, UNKNOWN, Caveat, Error
from cellbench.analysis.result import Measurements
from cellbench.analysis.summaries import StepSummary
from cellbench.analysis.waits import RESTED, recovered_ah
from cellbench.formatting import quantity
from cellbench.storage.chemistries import cells_in_series, chemistry_of, knee_v

_KEY = "capacity_ah"
_NEGLIGIBLE = 0.003  # of the capacity: less than any instrument here is good for
_RELAXES = 0.02  # of the voltage window: how far a full cell's voltage falls at rest
_SOC_PER_HEIGHT = 2.0  # near full, a cell with a sloped curve takes this much of its charge per share of the window
_BELOW_PROTECTION = 0.1  # of the capacity: the most that a nearly empty cell still holds
_LEAST_SHARE = 0.1  # of the rating: less says nothing of the curve
_SAME_V = 0.011  # a cycler logs its last sample a little short of its cut-off
_CURRENTS_AGREE = 0.03
_RETEST = "Test the cell again for an exact figure."
_ALONE = "For its own capacity, test it outside the pack."


@dataclass(frozen=True)
class Coverage:
    from_full: bool
    to_empty: bool
    caveats: tuple[Caveat, ...]

    @property
    def whole(self) -> bool:
        return self.from_full and self.to_empty

    @property
    def exact(self) -> bool:
        """Whether it can be compared with another discharge of the same settings on the same bench."""
        return self.whole and not any(each.kind in ("unmeasured", "other_cell") for each in self.caveats)


def coverage(
    run: Measurements, charge: StepSummary | None, steps: Sequence[StepSummary], cutoff_v: float | None
) -> Coverage:
    """`steps` took the charge out, and the last of them to `cutoff_v`, if known. `charge` filled the cell first."""
    given_ah = sum(step.discharge_ah for step in steps)
    from_full, at_start = _start(run, charge, steps[0])
    to_empty, at_end = _end(run, steps[-1], given_ah, cutoff_v)
    first, last = (charge or run.steps[0]).record.index, steps[-1].record.index
    swapped = other_cell([step for step in run.steps if first <= step.record.index <= last])
    caveats = (*at_start, *at_end, *swapped, *unmeasured_charge(steps), *_current_error(steps)) if given_ah else ()
    # However well the correction fits, it rests on a model, and the figure says so.
    corrected = recovered_ah(event for step in steps for event in step.events) >= _NEGLIGIBLE * given_ah
    kept = (each for each in caveats if not is_negligible(each, given_ah) or (corrected and each.kind == RESTED))
    return Coverage(from_full, to_empty, tuple(kept))


def is_negligible(caveat: Caveat, capacity_ah: float) -> bool:
    return all(error is not None and abs(error) < _NEGLIGIBLE * capacity_ah for error in caveat.figures[_KEY])


def other_cell(steps: Sequence[StepSummary], key: str = _KEY) -> Iterator[Caveat]:
    if any(event.kind == "other_cell" for step in steps for event in step.events):
        text = "The cell's voltage changed while the test was interrupted, as if it was used or swapped. Test it again."
        yield Caveat("other_cell", text, {key: UNKNOWN})


def _current_error(steps: Sequence[StepSummary]) -> Iterator[Caveat]:
    """An output sets and reads its current apart. Where the two disagree, either may be the one that is wrong."""
    step = max(steps, key=lambda step: step.discharge_ah)
    set_a, read_a = -step.record.setpoint_a, -step.mean_a
    steady = step.record.kind == "current" and step.record.end_a is not None
    if steady and abs(read_a - set_a) > _CURRENTS_AGREE * set_a and not any(e.low_ah or e.high_ah for e in step.events):
        error_ah = abs(read_a - set_a) / read_a * sum(each.discharge_ah for each in steps)
        text = (
            f"The current read {quantity(read_a, 'A', 3)} where {quantity(set_a, 'A', 3)} was set, so the charge may "
            f"be {_by((-error_ah, error_ah))}. Use a larger current, or an instrument for small ones."
        )
        yield Caveat("current_accuracy", text, {_KEY: (-error_ah, error_ah)})


def unmeasured_charge(steps: Sequence[StepSummary], key: str = _KEY) -> Iterator[Caveat]:
    """What the runner recorded of charge that it could not count, or that flowed at less than the set current."""
    events = [event for step in steps for event in step.events]
    for kind, cause, remedy in (
        ("unmeasured", "For a time the current was not measured", _RETEST),
        ("load_limit", "Near the cut-off the load could not draw the whole current", "Use shorter, thicker leads."),
        (RESTED, _rested(recovered_ah(events)), "Shorter waits give a closer figure."),
    ):
        own = [event for event in events if event.kind == kind]
        error = sum(event.low_ah for event in own), sum(event.high_ah for event in own)
        if any(error):
            yield Caveat(kind, f"{cause}, so the charge may be {_by(error)}. {remedy}", {key: error})


def _rested(taken_off_ah: float) -> str:
    cause = "The cell recovered in waits near the end of its discharge"
    if not taken_off_ah:
        return cause
    return (
        f"{cause}. A model that was tried only on simulated cells took {quantity(taken_off_ah, 'Ah', 2)} off for that"
    )


def _by(error: tuple[float, float]) -> str:
    sides = zip(error, ("less", "more"), strict=True)
    return " or ".join(f"up to {quantity(abs(ah), 'Ah', 2)} {word}" for ah, word in sides if ah)


def _short(kind: str, cause: str, most_ah: float | None, remedy: str) -> Caveat:
    error: Error = AT_LEAST if most_ah is None or not math.isfinite(most_ah) else (0.0, most_ah)
    more = "more" if error[1] is None else _by((0.0, error[1]))
    return Caveat(kind, f"{cause}, so its capacity may be {more}. {remedy}", {_KEY: error})


def _start(run: Measurements, charge: StepSummary | None, first: StepSummary) -> tuple[bool, list[Caveat]]:
    cell, chemistry = run.cell, chemistry_of(run.cell)
    span_v, sloped = cell.max_voltage_v - cell.min_voltage_v, chemistry is None or chemistry.sloped
    # The type's own highest voltage may lie below its chemistry's usual one.
    least_v = min(chemistry.full_rest_v * cells_in_series(cell), cell.max_voltage_v - 0.1 * span_v) if chemistry else 0
    rested = f"rested at only {quantity(first.before_v, 'V')}"
    below_v = max(cell.max_voltage_v - _RELAXES * span_v - first.before_v, 0.0)
    if charge and charge.ending == "other_cell":
        return False, [_short("not_full", "Another cell of the pack ended the charge", None, _ALONE)]
    if charge:
        guessed = charge.ending == "charge_limit" and any(event.kind == "unmeasured" for event in charge.events)
        if guessed or not run.ends_full(charge):
            cause = f"The charge ended at {quantity(charge.end_v, 'V')}, and the cell may not have been full"
            return False, [_short("not_full", cause, None, f"Charge it in one go to {cell.max_voltage_v:g} V.")]
        remedy = "Check the charge's settings, and the source's leads and voltage."
        if first.before_v < least_v:
            return False, [_short("not_full", f"After its charge the cell {rested}", None, remedy)]
        if chemistry and chemistry.nickel:
            return True, []
        # A charge that ends at a high current leaves the cell short by that current's voltage drop.
        early_a = max(charge.end_a - cell.capacity_ah / 20, 0.0) if charge.ending in ("current", "time") else 0
        short_v = max(cell.max_voltage_v - charge.end_v - 0.003, 0.0) * sloped + 2 * early_a * _ohms(first)
        cause = f"The charge ended at {quantity(charge.end_v, 'V')} and {quantity(charge.end_a, 'A', 2)}"
        if chemistry and chemistry.name == "Li-ion" and below_v > max(short_v, _RELAXES * span_v):
            short_v, cause = below_v, f"After its charge the cell {rested}"
    elif run.settings.get("starts_full"):
        if first.before_v >= least_v:
            return True, []
        cause = f"The cell was said to be full, but {rested}"
        return False, [_short("not_full", cause, None, "Charge it and test it again.")]
    else:
        cause, remedy = (
            "The cell is not known to have been full",
            'If it was, choose "Cell is full", or set starts_full=on.',
        )
        if not run.is_full(first.before_v):
            return False, [_short("not_full", cause, None, remedy)]
        short_v = below_v * sloped
    return True, [_short("not_full", cause, _SOC_PER_HEIGHT * short_v / span_v * cell.capacity_ah, remedy)]


def _end(run: Measurements, last: StepSummary, given_ah: float, cutoff_v: float | None) -> tuple[bool, list[Caveat]]:
    cell, kinds = run.cell, {event.kind for event in last.events}
    cutoff_v = max(last.end_v if cutoff_v is None else cutoff_v, cell.min_voltage_v)
    if last.ending == "protection":
        cause = "The cell's protection opened before the cut-off"
        remedy = "To measure it to the end, set a cut-off above the voltage at which it opens."
        return False, [_short("protection_opened", cause, _BELOW_PROTECTION * cell.capacity_ah, remedy)]
    if "voltage_jump" in kinds or ("voltage_step" in kinds and not run.four_wire):
        return False, [_short("voltage_jump", "The voltage jumped down and stayed there", None, "Check the contacts.")]
    if last.ending == "other_cell":
        return False, [_short("partial_window", "Another cell of the pack ended the discharge", None, _ALONE)]
    remedy = f"Discharge it to {cell.min_voltage_v:g} V."
    if last.ending != "voltage" or not run.is_empty(cutoff_v):
        return False, [_short("partial_window", "The discharge ended before the cell was empty", None, remedy)]
    # In its last knee the curve only gets steeper, so its slope bounds the charge in the voltage that is left. Above
    # that a plateau may follow.
    drop_v = _ohms(last) * abs(last.end_a) if last.rows else 0.0
    in_knee = cutoff_v + drop_v <= knee_v(cell) and (given_ah > _LEAST_SHARE * cell.capacity_ah or run.four_wire)
    ah_per_v, caveats = last.end_ah_per_v if in_knee else math.inf, []
    if (left_v := cutoff_v - cell.min_voltage_v) > _SAME_V:
        caveats.append(
            _short("partial_window", "The cut-off lay above the type's lowest voltage", left_v * ah_per_v, remedy)
        )
    if not run.four_wire:
        cause = "Without sense leads, the drop along the leads ended the discharge early"
        caveats.append(_short("two_wire", cause, drop_v * ah_per_v, "Connect sense leads."))
    return True, caveats


def _ohms(step: StepSummary) -> float:
    """Of the cell and of what else lies inside the voltage measurement, from the start of this step."""
    change_a = step.first_a - step.before_a
    return max((step.first_v - step.before_v) / change_a, 0.0) if step.rows and change_a else 0.0
