"""The sign of the current: from the user, the file's states or step summary, or else from the voltage."""

import re
from collections.abc import Iterator

import numpy as np

from cellbench.storage.importing.dialects import BDF, ZKETECH, direction_of
from cellbench.storage.importing.options import MappingNeeded
from cellbench.storage.importing.table_reader import Readings
from cellbench.storage.text import split_number
from estimation.log import Floats, Ints

_REST = 0.02  # of the largest current
_MAX_JUDGED_ROWS = 100_000
_FEW_ROWS = 3


def signed_current(
    readings: Readings, time_s: Floats, volts: Floats, amps: Floats, sign: str | None, *, stated: bool = True
) -> Floats:
    """Positive while charging. `MappingNeeded` if the file does not state it and the voltage does not show it.

    The format's convention comes after the evidence in the file, and holds only for a current that is `stated` there.
    """
    if sign:
        magnitude = np.abs(amps) if sign.startswith("all") else amps
        return 0.0 - magnitude if "discharge" in sign else magnitude
    low, high = amps.min(), amps.max()
    if low == high == 0:
        return amps
    unsigned = low >= -_REST * high
    if (found := _by_states(readings, volts, amps, unsigned)) is not None:
        return found
    if readings.dialect.signed and stated:
        return _by_convention(readings, volts, amps, unsigned)
    if readings.dialect is ZKETECH and (found := _by_summary(readings.preamble, time_s, volts, amps)) is not None:
        return found
    return _by_voltage(readings, volts, amps, unsigned)


def _by_convention(readings: Readings, volts: Floats, amps: Floats, unsigned: bool) -> Floats:
    stride = len(amps) // _MAX_JUDGED_ROWS + 1
    steps = _step_vote(volts[:_MAX_JUDGED_ROWS], amps[:_MAX_JUDGED_ROWS], least=3)
    few_v, few_a = volts[::stride], amps[::stride]
    swing = np.ptp(few_v) / few_v.max() if few_v.min() > 0 else 0.0
    mixed = False
    if unsigned and swing > 0.08 and stride == 1:
        votes = _segment_votes(volts, amps)
        mixed = min(amps[votes > 0].sum(), amps[votes < 0].sum()) > 0.1 * amps.sum()
        if mixed and readings.dialect is BDF:
            return _by_voltage(readings, volts, amps, unsigned)
    trend = trend_vote(few_v, few_a) if steps < 0 or (swing > 0.08 and not steps) else 0
    if steps >= 0 and trend >= 0 and not mixed:
        return amps
    # Any script can write the labels of the Battery Data Format, while a tester's own export has its sign by design.
    # A cell that warms up or recovers drifts against its current, so a trend alone must be that of a whole discharge.
    jumps = _step_vote(few_v, few_a)
    if readings.dialect is BDF and trend < 0 and (jumps < 0 or (not jumps and swing > 0.17)):
        readings.notes.append(
            "The voltage shows that the file has discharge positive, against its format; the sign is reversed "
            "(--sign charge-positive keeps it)."
        )
        return 0.0 - amps
    readings.notes.append(
        "The voltage moves against the current, so the sign may be reversed (--sign discharge-positive changes it)."
    )
    return amps


def _by_states(readings: Readings, volts: Floats, amps: Floats, unsigned: bool) -> Floats | None:
    for evidence, states in _states(readings):
        if unsigned and evidence == "step names":
            states = _with_unnamed_steps(readings, states, volts, amps)
        found = _directed(states, amps)
        if found is None:
            continue
        if found is amps:
            return amps
        judged = slice(_MAX_JUDGED_ROWS)
        if not unsigned and _vote(volts[judged], amps[judged]) > 0 > _vote(volts[judged], found[judged]):
            readings.notes.append(
                f"The {evidence} contradict the current's sign. It is kept, as the voltage agrees with it."
            )
            return amps
        if readings.dialect.signed or not unsigned:
            how = "has discharge positive" if np.array_equal(found, -amps) else "has no sign for its current"
            readings.notes.append(f"The {evidence} show that the file {how}; the sign follows them.")
        return found
    return None


def _states(readings: Readings) -> Iterator[tuple[str, Ints]]:
    """Each row's `direction_of`, by the step names, and then by which of the two counters runs."""
    values = readings.values
    if "state" in values:
        directions = np.array([direction_of(word) for word in readings.columns["state"].words])
        yield "step names", directions[values["state"].astype(int)]
    if "charged" in values and "discharged" in values:
        up, down = (np.diff(np.abs(values[role]), prepend=np.nan) > 0 for role in ("charged", "discharged"))
        yield "charge counters", np.where(up == down, 2, np.where(up, 1, -1))


def _with_unnamed_steps(readings: Readings, states: Ints, volts: Floats, amps: Floats) -> Ints:
    """A step such as "CC" among ones that name their direction takes its own from the voltage."""
    unnamed = (states == 2) & (amps > _REST * amps.max())
    if not 0.02 * amps.sum() < amps[unnamed].sum() <= 0.5 * amps.sum():
        return states
    states = states.copy()
    for start, end in np.flatnonzero(np.diff(unnamed, prepend=False, append=False)).reshape(-1, 2).tolist():
        if end - start <= _FEW_ROWS:
            continue
        turns = voltage_reverses(volts[start:end], amps[start:end])
        vote = trend_vote(volts[start:end], amps[start:end])
        # A hold of the voltage goes on from the step before it, at a falling current.
        holds = start > 0 and abs(states[start - 1]) == 1 and amps[end - 1] < 0.8 * amps[start]
        if turns or not (vote or holds):
            readings.notes.append(
                f"Neither the step's name nor the voltage shows the direction of the current in rows {start + 1:,} "
                f"to {end:,} of the data, so their charge may be counted the wrong way."
            )
        elif vote:
            states[start:end] = vote
    return states


def _directed(states: Ints, amps: Floats) -> Floats | None:
    """`amps` itself if it agrees with the states. None if they leave most of the current unexplained."""
    known = states != 2
    if not states.any():
        return amps  # at rest throughout
    charging, discharging = amps[states == 1].sum(), amps[states == -1].sum()
    if np.abs(amps[known & (states != 0)]).sum() < 0.5 * np.abs(amps).sum():
        # A counter of few digits runs only now and then, which is enough if it does so in both directions.
        stated = (np.abs(states) == 1) & (amps != 0)
        if charging * discharging >= 0 or abs(np.mean(np.sign(amps[stated]) * states[stated])) < 0.9:
            return None
    if charging >= 0 >= discharging:
        return amps
    if charging < 0 <= discharging or (charging == 0 and amps.min() < -_REST * amps.max()):
        return 0.0 - amps
    # A row without a state of its own, such as the one that ends a test, continues the step before it.
    states = states[np.maximum.accumulate(np.where(known, np.arange(len(states)), known.argmax()))]
    return np.where(states == 0, amps, states * np.abs(amps)) + 0.0


def _by_summary(preamble: str, time_s: Floats, volts: Floats, amps: Floats) -> Floats | None:
    """Cut the rows where the charge of each step in the summary is reached. None if they do not match it."""
    found = re.findall(r"^\*[\d-]+, ?([CD])-\w+, ?(\d+(?:[.,]\d+(?=,\d+,\d)|\.\d+)?)", preamble, re.MULTILINE | re.I)
    steps = [(1 if mode in "Cc" else -1, split_number(amount.replace(",", "."))[0]) for mode, amount in found]
    if not steps:
        return None
    passed_ah = np.cumsum(np.abs(amps) * np.diff(time_s, prepend=time_s[0])) / 3600
    slack_ah = 0.002 + 2 * float(np.diff(passed_ah, prepend=0).max())
    if len({sign for sign, _ in steps}) == 1 and passed_ah[-1] <= 1.05 * sum(ah for _, ah in steps) + slack_ah:
        return steps[0][0] * np.abs(amps) + 0.0
    signs, start = np.zeros(len(amps)), 0
    jumps = np.abs(np.diff(amps, append=0)) / np.abs(amps).max() + np.abs(np.diff(volts, append=volts[-1]))
    for sign, amount_ah in steps:
        target_ah, within_ah = passed_ah[max(start - 1, 0)] + amount_ah, 0.04 * amount_ah + slack_ah
        low, high = np.searchsorted(passed_ah, [target_ah - within_ah, target_ah + within_ah])
        near = np.arange(max(low, start), high)
        if not len(near):
            return None
        resting = near[amps[near] == 0]
        end = resting[np.abs(passed_ah[resting] - target_ah).argmin()] if len(resting) else near[jumps[near].argmax()]
        signs[start : end + 1], start = sign, end + 1
    if passed_ah[-1] - passed_ah[start - 1] > slack_ah:
        return None
    signs[start:] = steps[-1][0]
    return signs * np.abs(amps) + 0.0


def _step_vote(volts: Floats, amps: Floats, least: int = 1) -> int:
    """1 if the voltage jumps with the current, as a resistance makes it; -1 if against; 0 if it is not clear."""
    changes = np.diff(amps)
    steps = np.flatnonzero(np.abs(changes) > 0.1 * np.abs(amps).max())
    products = changes[steps] * (volts[steps + 1] - volts[steps])
    if len(steps) < least or abs(products.sum()) <= 0.7 * np.abs(products).sum():
        return 0
    return int(np.sign(products.sum()))


def trend_vote(volts: Floats, amps: Floats) -> int:
    """1 if the voltage rises while the current is positive, -1 if it falls; 0 if it hardly moves."""
    flowing = np.sign(amps) * (np.abs(amps) > _REST * np.abs(amps).max())
    rise = float(np.sum(np.diff(volts) * flowing[1:]))
    noise = float(np.median(np.abs(np.diff(volts, 2)))) if len(volts) > 10 else 0.0
    return int(np.sign(rise)) if abs(rise) > max(0.002 * np.abs(volts).max(), 8 * noise, 0.3 * np.ptp(volts)) else 0


def _vote(volts: Floats, amps: Floats) -> int:
    steps, trend = _step_vote(volts, amps), trend_vote(volts, amps)
    if steps * trend < 0:
        return _step_vote(volts, amps, least=6)
    return steps or trend


def voltage_reverses(volts: Floats, amps: Floats) -> bool:
    """Whether the voltage both rises and falls by much, for no change in the current that would explain it."""
    slope = np.diff(volts) * (np.abs(np.diff(amps)) < 0.05 * amps.max())
    path = np.cumsum(np.concatenate([[0], slope]))
    swing = min(np.max(path - np.minimum.accumulate(path)), np.max(np.maximum.accumulate(path) - path))
    steady = np.count_nonzero(np.abs(np.diff(amps)) >= 0.05 * amps.max()) < max(6, 0.02 * len(amps))
    return bool(steady and swing > 0.07 * np.abs(volts).max())


def _by_voltage(readings: Readings, volts: Floats, amps: Floats, unsigned: bool) -> Floats:
    unknown_sign = MappingNeeded(
        f"{readings.name} does not say whether its current charges or discharges, and the voltage does not show it.",
        "sign",
        "charge-positive|discharge-positive",
    )
    votes = _segment_votes(volts, amps) if unsigned else None
    if votes is not None and np.isnan(votes).any():
        raise MappingNeeded(
            f"{readings.name} seems to hold both charge and discharge under one sign, with no rest between them. "
            "If it holds only one of them:",
            "sign",
            "all-discharge|all-charge",
        )
    if votes is not None and min(amps[votes > 0].sum(), amps[votes < 0].sum()) > 0.02 * amps.sum():
        if amps[votes == 0].sum() > 0.02 * amps.sum():
            raise unknown_sign
        readings.notes.append("The current has no sign. Charge and discharge were identified from the voltage.")
        return np.where(votes < 0, 0.0 - amps, amps)
    vote = _vote(volts, amps)
    if vote == 0 and amps.max() > _REST * -amps.min():
        raise unknown_sign
    if vote < 0:
        readings.notes.append("The voltage shows that the file has discharge positive; the sign is reversed.")
        return 0.0 - amps
    readings.notes.append(
        "The file does not state its sign. The voltage shows that positive current charges."
        if vote
        else "The file does not state its sign. Negative current is assumed to be a discharge (--sign changes that)."
    )
    return amps


def _segment_votes(volts: Floats, amps: Floats) -> Floats:
    """The direction of each segment between rests, at each row: 0 where unclear, NaN where it changes inside."""
    flowing = amps > _REST * amps.max()
    edges = np.flatnonzero(np.diff(flowing, prepend=False, append=False)).reshape(-1, 2)
    votes = np.zeros(len(amps))
    for start, end in edges.tolist():
        around = slice(max(start - 1, 0), end + 1)
        turns = voltage_reverses(volts[start:end], amps[start:end])
        votes[start:end] = np.nan if turns else _vote(volts[around], amps[around])
    # The small currents that end a charge at constant voltage belong to the segment before them.
    return votes[np.maximum.accumulate(np.where(flowing | (amps <= 0), np.arange(len(amps)), 0))]
