"""Whether an output's own cut-off and timer stop it, as they must when the PC is gone."""

from dataclasses import replace
from typing import Literal

from cellbench.check.probe import Probe
from cellbench.check.readings import Trace
from cellbench.check.switching import Currents, choose_currents
from instruments.interfaces import Refused

Stop = Literal["off", "held back", "never started", "goes on"]

_ACTS_WITHIN_S = 2.5
_TIMER_S = 2.0
_MARGIN_V = 0.01
_NO_PC = "If the PC fails, nothing {}. Do not leave it alone with a cell that matters."
_FIRMWARE = "Update its firmware. In an instrument file, check the commands for it."


def prove_cut_off(probe: Probe, currents: Currents, may_charge: bool) -> None:
    if probe.role == "load":
        _prove_load_cut_off(probe, currents)
    elif may_charge:
        _prove_highest_voltage(probe)
    else:
        _prove_lowest_voltage(probe, currents)


def prove_timer(probe: Probe, currents: Currents) -> None:
    if probe.is_armed("time"):  # as every set-up of the check asks for one
        probe.prepare(replace(probe.usual_setup, max_on_s=_TIMER_S))
    if not probe.is_armed("time"):
        what = "the charge but its voltage limit" if probe.role == "source" else "the discharge but its cut-off"
        probe.add("timer", "warning", "It has no timer that can be set.", _NO_PC.format(f"ends {what}"))
        return
    on_s = 0.0

    def ended(trace: Trace) -> bool:
        nonlocal on_s
        if is_on := probe.output.is_on():
            on_s = trace.times_s[-1]
        return trace.times_s[-1] > (_TIMER_S + 1 + _ACTS_WITHIN_S if is_on else on_s + probe.lag_s + 0.2)

    probe.drive(currents.least_a)
    trace = probe.watch(ended)
    flows = abs(trace.amps[-1] - probe.rest.current_a) > 0.5 * abs(currents.least_a)
    probe.off()
    set_for = f"Its timer was set to {_TIMER_S + 1:g} s"
    if flows:  # no worse than an instrument without a timer, once runs know it
        probe.not_acting.append("time")
        text = f"{set_for}, but the current still flowed after {trace.times_s[-1]:.0f} s."
        probe.add("timer", "warning", text, f"Runs now count it as having none. {_FIRMWARE}")
    elif on_s < _TIMER_S / 2:
        probe.add("timer", "fail", f"{set_for}, but it switched off after {on_s:.1f} s.", _FIRMWARE)
    else:
        probe.add("timer", "pass", f"{set_for}, and it stopped the current.")


def _prove_load_cut_off(probe: Probe, currents: Currents) -> None:
    """The cut-off is put between the cell's voltages with and without the current, or else just above both.

    A stop voltage goes by the load's own reading. A start voltage (Von) is only as accurate as the data sheet says,
    and with its latch on it stops nothing that has started. So unless the first try settles the matter, the cut-off
    is raised well above the cell while the current flows.
    """
    probe.prepare(probe.usual_setup)
    rest_v, accuracy = probe.hold(0.0).voltage_v, probe.output.accuracy
    half_drop_v = (probe.ohm or 0.0) * abs(currents.top_a) / 2
    error_v = accuracy.read_v.at(rest_v) + accuracy.set_v.at(rest_v)
    decides = half_drop_v > 3 * error_v
    cut_off_v = rest_v - half_drop_v if half_drop_v > _MARGIN_V else rest_v + _MARGIN_V
    stop = _start_with_cut_off(probe, currents.top_a, cut_off_v)
    if stop in ("goes on", "never started") and not decides:
        cut_off_v = round(rest_v + error_v + _MARGIN_V, 3)
        probe.prepare(probe.usual_setup)
        probe.hold(currents.least_a)
        if probe.move_cut_off(cut_off_v):
            stop = _watch_stop(probe, currents.least_a, started=True)
        else:
            stop = _start_with_cut_off(probe, currents.least_a, cut_off_v)
    text = f"With its cut-off set to {cut_off_v:.2f} V,"
    if stop == "goes on":
        _does_not_act(probe, f"{text} it went on drawing below that.")
    elif stop == "never started" and not decides:
        probe.add(
            "cut_off",
            "warning",
            f"{text} it drew no current. That does not show that it would also stop one.",
            "Make sure that Von Latch is off at its panel, or check once with a cell of higher resistance.",
        )
    else:
        probe.add("cut_off", "pass", f"{text} it {'switched off' if stop == 'off' else 'held the current back'}.")


def _start_with_cut_off(probe: Probe, current_a: float, cut_off_v: float) -> Stop:
    usual, cut_off_v = probe.usual_setup, round(cut_off_v, 3)
    probe.off()
    if not probe.move_cut_off(cut_off_v):
        probe.prepare(replace(usual, min_voltage_v=cut_off_v, max_voltage_v=max(usual.max_voltage_v, cut_off_v + 0.1)))
    try:
        probe.drive(current_a)
    except Refused:
        if probe.output.is_on():
            raise
        return "off"  # before it could confirm being on
    return _watch_stop(probe, current_a)


def _watch_stop(probe: Probe, current_a: float, started: bool = False) -> Stop:
    def drawn(trace: Trace) -> float:
        return (trace.amps[-1] - probe.rest.current_a) / current_a

    # Half for the least current, whose reading may be off by a quarter.
    flowing, settled_s = 0.5 if started else 0.8, probe.lag_s + 0.5
    trace = probe.watch(lambda trace: trace.times_s[-1] > settled_s + (_ACTS_WITHIN_S if drawn(trace) > flowing else 0))
    is_on = probe.output.is_on()
    probe.off()
    if drawn(trace) > flowing:
        return "goes on"
    return ("held back" if started or drawn(trace) > 0.15 else "never started") if is_on else "off"


def _prove_highest_voltage(probe: Probe) -> None:
    """With its voltage set below the cell's, a source must not charge. A source meter then draws a little."""
    current_a, accuracy = choose_currents(probe, charging=True).least_a, probe.output.accuracy
    probe.prepare(probe.usual_setup)
    rest_v = probe.hold(0.0).voltage_v
    level_v = round(rest_v - accuracy.read_v.at(rest_v) - accuracy.set_v.at(rest_v) - _MARGIN_V, 3)
    probe.drive(current_a, level_v)
    trace = probe.watch(lambda trace: trace.times_s[-1] > probe.lag_s + 0.5)
    probe.off()
    text = f"With its voltage set to {level_v:.2f} V, below the cell's,"
    if trace.amps[-1] - probe.rest.current_a > 0.5 * current_a:
        probe.not_acting.append("over-voltage")
        probe.add("cut_off", "fail", f"{text} it still charged.", f"Do not charge with it. {_FIRMWARE}")
    else:
        probe.add("cut_off", "pass", f"{text} it did not charge.")


def _prove_lowest_voltage(probe: Probe, currents: Currents) -> None:
    """Of a source meter, on a cell that must not be charged: so its level must surely lie below the cell's voltage."""
    probe.prepare(probe.usual_setup)
    rest_v, accuracy = probe.hold(0.0).voltage_v, probe.output.accuracy
    half_drop_v = (probe.ohm or 0.0) * abs(currents.top_a) / 2
    if half_drop_v < 2 * (accuracy.read_v.at(rest_v) + accuracy.set_v.at(rest_v)):
        text = "It was not tried: this cell's voltage moves too little to reach a limit without a charge."
        probe.add("cut_off", "warning", text, "Check again with a half-charged cell.")
    elif _start_with_cut_off(probe, currents.top_a, cut_off_v := rest_v - half_drop_v) == "goes on":
        text = f"With its lowest voltage set to {cut_off_v:.3f} V, it went on drawing below that."
        _does_not_act(probe, text)
    else:
        probe.add("cut_off", "pass", f"With its lowest voltage set to {cut_off_v:.3f} V, it held the current back.")


def _does_not_act(probe: Probe, text: str) -> None:
    """A failure only if a run would count on it."""
    probe.not_acting.append("under-voltage")
    if probe.is_armed("under-voltage"):
        probe.add("cut_off", "fail", text, f"Set Von Latch to off at its panel, if it has that. {_FIRMWARE}")
    else:
        probe.add(
            "cut_off",
            "warning",
            text,
            f"{_NO_PC.format('stops a deep discharge')} Set Von Latch to off, if it has that.",
        )
