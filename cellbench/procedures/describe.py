"""A result in words, the same in the window, on the command line and on a sheet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from cellbench.formatting import counted, duration, percent, quantity
from cellbench.storage.run_records import RunInfo

Result = Mapping[str, Any]
Words = tuple[str, list[str]]

_CHECKS = {
    "capacity_ah": ("Capacity", "Ah"),
    "resistance_ohm": ("Resistance", "Ω"),
    "rest_voltage_v": ("Rest voltage", "V"),
    "max_power_w": ("Power", "W"),
    "sof": ("SOF", ""),
}
_SHORT_OF_CUTOFF = {
    "end_current": "The last current came before the cut-off, so the cell can give more.",
    "load_limit": "The load could draw no more before the cut-off came, so the cell can give more.",
    "operator": "The staircase was cut short, so the cell may give more.",
}
_ENDED = {
    "stopped": "Stopped by the operator.",
    "tripped": "Ended by a safety limit.",
    "failed": "The test failed.",
    "interrupted": "Interrupted.",
}


@dataclass(frozen=True)
class Description:
    """`headline` fits a table's cell, `lines` are sentences, `verdict` is `pass`, `fail` or None. All plain text."""

    headline: str
    lines: tuple[str, ...]
    verdict: str | None


def describe_run(run: RunInfo) -> Description:
    """The result, after a line on how the run ended if it did not complete."""
    if run.live:
        return Description(run.status.capitalize(), (), None)
    kept = Description("No result", (f"Its {counted(run.rows, 'sample')} can be opened and exported.",), None)
    described = describe(run.result) if run.result or not run.rows else kept
    ending = [run.reason or _ENDED[run.status]] if run.status != "completed" else []
    simulated = ["This cell is simulated."] if run.header.simulated else []
    return Description(described.headline, (*ending, *described.lines, *simulated), described.verdict)


def describe(result: Result) -> Description:
    if not result.get("measured") or result["procedure"] not in _WORDS:
        return Description("No result", ("The test ended before it had measured anything.",), None)
    headline, lines = _WORDS[result["procedure"]](result)
    lines += [_check_line(check) for check in result["checks"]]
    if result.get("estimates"):
        from cellbench.analysis.replay import describe_estimates

        lines += describe_estimates(result["estimates"])
    return Description(headline, tuple(line for line in lines if line), result["verdict"])


def _check_line(check: Result) -> str:
    name, unit = _CHECKS[check["key"]]

    def show(value: float | None) -> str:
        return quantity(value, unit) if unit else percent(value, 1)

    low, high = check["min"], check["max"]
    limit = f"at least {show(low)}" if high is None else f"at most {show(high)}"
    if low is not None and high is not None:
        limit = f"{show(low)} to {show(high)}"
    if check["passed"] is None:
        return f"{name} is not judged: this test cannot tell whether it is {limit}."
    return f"{name} {'passes' if check['passed'] else 'fails'}: {show(check['value'])}, and it must be {limit}."


def _at_least(result: Result, text: str) -> str:
    return f"at least {text}" if result["lower_bound"] else text


def _opening(text: str) -> str:
    return text[:1].upper() + text[1:]


def _sof(r: Result) -> Words:
    power, current = quantity(r["max_power_w"], "W", 3), quantity(r["max_current_a"], "A", 3)
    cutoff = quantity(r["cutoff_v"], "V", 3)
    if r["voltage_v"] is None:
        headline = "No step held"
        lines = [f"The cell did not hold the first step above {cutoff}. Charge it, or start at a lower current."]
        lines = lines if r["ended_by"] == "cutoff" else ["The staircase ended before its first step had been held."]
    else:
        headline = _at_least(r, f"{power} at {current}")
        lines = [f"The last step held in full gave {power}: {current} at {quantity(r['voltage_v'], 'V')}."]
        lines.append(_SHORT_OF_CUTOFF.get(r["ended_by"], ""))
    if r["crossing_current_a"]:
        crossing = f"{quantity(r['crossing_current_a'], 'A', 3)} and {quantity(r['crossing_power_w'], 'W', 3)}"
        lines.append(f"By interpolation the voltage crosses {cutoff} at {crossing}.")
    if r["paused"]:
        lines.append("The staircase was paused, which let the cell recover, so this may read high.")
    if r["sof"] is None:
        return _opening(headline), [*lines, f"No measured SOF. {r['no_sof_because']}"]
    sof = _at_least(r, percent(r["sof"]))
    lines.append(f"That is {sof} of the {quantity(r['reference_power_w'], 'W', 3)} of a new, full cell.")
    return f"SOF {sof}, {power} at {current}", lines


def _down_to_empty(r: Result) -> str:
    if not r.get("capacity_ah"):
        return ""
    given = quantity(r["capacity_ah"], "Ah")
    if r["from_full"]:
        return f"From full to empty the cell gave {given}, {percent(r['soh'])} of its rating."
    return f"The cell gave {given}. SOC and SOH take it to have been full at the start."


def _sof_map(r: Result) -> Words:
    first, last = r["points"][0], r["points"][-1]
    ends = [f"{_at_least(p, quantity(p['max_power_w'], 'W', 3))} at {percent(p['soc'])} SOC" for p in (first, last)]
    bounded = sum(point["lower_bound"] for point in r["points"])
    lines = [f"The cell gave {ends[0]} and {ends[1]}.", _down_to_empty(r)]
    if bounded:
        lines.append(f"{bounded} of them never reached the cut-off, and so are only lower bounds. Raise the cut-off.")
    return f"{counted(len(r['points']), 'staircase')}, {ends[0]}", lines


def _pulse(r: Result) -> Words:
    whole = [pulse["resistance_ohm"] for pulse in r["pulses"] if pulse["held"]]
    if "resistance_ohm" not in r:
        return "No whole pulse", ["No discharge pulse lasted its time. Charge the cell, or use smaller pulses."]
    resistance = quantity(r["resistance_ohm"], "Ω", 3)
    return f"{resistance} at {percent(r['soc'])} SOC", [
        f"At {percent(r['soc'])} SOC the resistance after {duration(r['pulse_s'])} is {resistance}.",
        f"Over {counted(len(whole), 'whole pulse')} it ranges from {quantity(min(whole), 'Ω', 3)} "
        f"to {quantity(max(whole), 'Ω', 3)}.",
        _down_to_empty(r),
    ]


def _warmest(r: Result) -> str:
    warmest_c = r["max_temperature_c"]
    return "" if warmest_c is None else f"Its highest temperature was {warmest_c:.1f} °C."


def _discharge(r: Result) -> Words:
    given = f"{quantity(r['capacity_ah'], 'Ah')}, {quantity(r['energy_wh'], 'Wh')}"
    if r["current_a"] is None:
        return given, ["The cell was at its cut-off already, so nothing was drawn. Charge it first."]
    lines = [
        f"The cell gave {given.replace(', ', ' and ')} in {duration(r['discharge_s'])} at "
        f"{quantity(r['current_a'], 'A', 3)}, down to {quantity(r['end_voltage_v'], 'V')}."
    ]
    if r["soh"] is not None:
        lines.append(f"That is {percent(r['soh'], 1)} of its rated capacity.")
    elif r["from_full"]:
        lines.append("The discharge ended before the cell was empty, so its capacity is more than that.")
    else:
        lines.append("The cell is not known to have been full, so its capacity may be more than that.")
    if r["efficiency"] is not None:
        lines.append(f"It gave back {percent(r['efficiency'], 1)} of the {quantity(r['charge_ah'], 'Ah')} put in.")
    return given, [*lines, _warmest(r)]


def _charge(r: Result) -> Words:
    taken = quantity(r["capacity_ah"], "Ah")
    ending = {
        "current": "The current has tapered off" + (": the cell is full." if r["full"] else " at the chosen voltage."),
        "voltage": "The cell was at the charging voltage already.",
        "time": "The time ran out before the current had tapered off, so the cell may not be full.",
    }.get(r["ended_by"], "The charge was cut short, so the cell may not be full.")
    took = f"The cell took {taken} and {quantity(r['energy_wh'], 'Wh')} in {duration(r['charge_s'])}."
    return f"{taken} in" + (", full" if r["full"] else ""), [took, ending, _warmest(r)]


def _life(r: Result) -> Words:
    cycles, last = counted(r["cycles_done"], "cycle"), quantity(r["capacity_ah"], "Ah")
    lines = [
        f"In {cycles} the capacity went from {quantity(r['first_capacity_ah'], 'Ah')} to {last}, "
        f"a fade of {percent(r['fade'], 1)}.",
        f"That leaves {percent(r['soh'], 1)} of the rated capacity.",
    ]
    if r["end_of_life_cycle"]:
        lines.append(f"It fell below the type's end of life in cycle {r['end_of_life_cycle']}.")
    return f"{last} after {cycles}, fade {percent(r['fade'], 1)}", lines


def _two_step(r: Result) -> Words:
    voltage, resistance = quantity(r["rest_voltage_v"], "V"), quantity(r["resistance_ohm"], "Ω", 3)
    lines = [f"At rest the cell has {voltage}."]
    if r["resistance_ohm"] is None:
        why = "The voltage fell to the type's lowest under load" if r["collapsed"] else "The steps were cut short"
        return f"{voltage}, no resistance measured", [*lines, f"{why}, so there is no resistance to give."]
    currents = f"{quantity(r['low_current_a'], 'A', 3)} and {quantity(r['high_current_a'], 'A', 3)}"
    lines.append(f"Between {currents} its resistance is {resistance}.")
    if r.get("two_wire"):
        lines.append("That includes the leads, since the voltage was not sensed at the cell.")
    return f"{voltage}, {resistance}" if r["procedure"] == "incoming" else resistance, lines


def _storage(r: Result) -> Words:
    voltage, net_ah = quantity(r["end_voltage_v"], "V"), r["net_charge_ah"]
    moved = f"{quantity(abs(net_ah), 'Ah', 3)} {'went in' if net_ah > 0 else 'came out'}"
    return f"Left at {voltage}", [f"On balance {moved}, and the cell was left at {voltage}."]


def _monitor(r: Result) -> Words:
    start, end = quantity(r["start_voltage_v"], "V", 5), quantity(r["end_voltage_v"], "V", 5)
    lines = [f"In {duration(r['monitored_s'])} the voltage went from {start} to {end}."]
    if r["drift_v_per_day"] is not None and r["monitored_s"] >= 600:  # over less, the slope is the meter's noise
        lines.append(f"A straight line through it changes by {1000 * r['drift_v_per_day']:+z.2f} mV a day.")
    return f"{end}, {1000 * (r['end_voltage_v'] - r['start_voltage_v']):+z.1f} mV", lines


def _totals(r: Result) -> Words:
    out_ah, in_ah = quantity(r["discharge_ah"], "Ah"), quantity(r["charge_ah"], "Ah")
    return f"{out_ah} out, {in_ah} in", [
        f"The cell gave {out_ah} and {quantity(r['discharge_wh'], 'Wh')}.",
        f"It took {in_ah} and {quantity(r['charge_wh'], 'Wh')}." if r["charge_ah"] else "",
        f"It ended at {quantity(r['end_voltage_v'], 'V')}.",
    ]


_WORDS: dict[str, Callable[[Result], Words]] = {
    "sof": _sof,
    "sof-map": _sof_map,
    "pulse": _pulse,
    "sorting": _discharge,
    "capacity": _discharge,
    "discharge": _discharge,
    "charge": _charge,
    "life": _life,
    "resistance": _two_step,
    "incoming": _two_step,
    "storage": _storage,
    "monitor": _monitor,
    "custom": _totals,
}
