"""One output during the check: it is driven and read, with the cell's limits on every reading."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from statistics import median

from cellbench.check.bench import Bench, Failed, Witness, blaming
from cellbench.check.readings import Trace, steady
from cellbench.formatting import STILL_ON, quantity
from cellbench.runner.confirmation import CLEAR_WITHIN_S, FAST_POLL_S
from cellbench.runner.safety.setpoint_monitor import tolerance_a
from cellbench.storage.calibrations import VoltageOffset
from cellbench.storage.check_reports import Figures, Outcome
from estimation.log import Sample
from instruments.drivers.file_drivers import FileOutput
from instruments.drivers.sources import ScpiSource
from instruments.interfaces import InstrumentError, LinkError, Output, Protection, ProtectionKind, Refused, Setup

LONGEST_WAIT_S = 4.5
"""A change that has not shown by then has not happened, or shows too late for a run to protect the cell."""

_MOST_A = {"load": 3.0, "source": 2.0}  # within the low range of the smallest load
_BACKSTOP_S = 180.0
_SMEAR_S = 0.4  # a meter averages
_WINDOW_S = 0.4
_WITNESS_READINGS = 4
_LEAST_STEP_V = 0.0004


@dataclass(frozen=True)
class Level:
    """Settled readings. The lags are those of the change that led to it; None if it did not show."""

    setpoint_a: float
    voltage_v: float
    current_a: float
    voltage_lag_s: float | None = None
    current_lag_s: float | None = None
    witnessed_v: dict[Witness, float] = field(default_factory=dict)
    last_v: float = math.nan


class Probe:
    """`rest` is what it read before any current, and `terminals_v` the same without its sense leads.

    `ohm` is the resistance that the last large step showed, and `total_ohm` that of the cell with the leads.
    `jump_v` are the two voltage readings in a row that differed most. `off_seen` is set once it read its current stop.
    """

    def __init__(self, bench: Bench, output: Output) -> None:
        self.bench, self.output, self.name, self.role = bench, output, output.name, output.role
        self.figures = Figures()
        self.rest = self.level = Level(0.0, math.nan, 0.0)
        self.total_ohm = self.noise_v = self.refresh_s = self.longest_lag_s = 0.0
        self.ohm: float | None = None
        self.voltage_offset: VoltageOffset | None = None
        self.terminals_v = math.nan
        self.jump_v, self._last_v = (0.0, 0.0), math.nan
        self.not_acting: list[ProtectionKind] = []
        self.finished = self.proved = self.off_seen = False
        self._protections: list[Protection] = []
        self._setup: Setup | None = None
        self._setpoint_a = self.largest_a = 0.0
        self._changed_s = self._beyond_since_s = math.inf
        self._was_over, self._may_be_on = False, True

    @property
    def is_supply(self) -> bool:
        return not self.output.ratings.max_discharge_a

    @property
    def reads_while_off(self) -> bool:
        return self.role == "load" or (self.is_supply and isinstance(self.output, ScpiSource))

    @property
    def lag_s(self) -> float:
        """After this long a reading shows a change."""
        return max(self.output.settle_s, self.longest_lag_s + self.refresh_s)

    @property
    def usual_setup(self) -> Setup:
        """With a run's cut-offs, and a timer in case the PC fails."""
        bench, ratings = self.bench, self.output.ratings
        most_a = min(_MOST_A[self.role], max(ratings.max_charge_a, ratings.max_discharge_a))
        most_a = min(most_a, max(bench.cell_type.max_charge_a, bench.cell_type.max_discharge_a))
        low_v, high_v = bench.cells * bench.limits.backstop_low_v, bench.cells * bench.limits.backstop_high_v
        return Setup(low_v, high_v, most_a, bench.channel.four_wire, _BACKSTOP_S)

    @property
    def two_wire_setup(self) -> Setup:
        """The current is proved without the sense leads, so that a bad contact shows."""
        return replace(self.usual_setup, four_wire=False)

    def add(self, kind: str, outcome: Outcome, text: str, remedy: str = "") -> None:
        self.bench.add(kind, self.role, outcome, text, remedy)

    def failed(self, kind: str, text: str, remedy: str) -> Failed:
        return Failed(kind, self.role, text, remedy)

    def prepare(self, setup: Setup) -> None:
        """Switch off and set up, unless it is so already. On a slow instrument a set-up takes 5 s."""
        if self._may_be_on:
            self.off()
        self._last_v = math.nan  # the cell may have moved since it was last read
        if setup != self._setup:
            with self.bench.no_current():
                self._setup = None
                self._protections, self._setup = self.output.prepare(setup), setup

    def leave_as_usual(self) -> None:
        """As someone at its panel would expect to find it: with a run's cut-offs, and no timer."""
        may_have_timer = self.is_armed("time") or self.output.user_file
        self.prepare(replace(self.usual_setup, max_on_s=None) if may_have_timer else self.usual_setup)

    def is_armed(self, kind: ProtectionKind) -> bool:
        return any(each.kind == kind and each.armed for each in self._protections)

    def drive(self, current_a: float, voltage_v: float | None = None) -> None:
        """0 A is a rest."""
        self.bench.control.alive()
        self.largest_a, self._may_be_on = max(self.largest_a, abs(current_a)), True
        if current_a:
            self.output.drive(current_a, voltage_v)
        else:
            self.output.rest()
        self._setpoint_a, self._changed_s = current_a, self.bench.clock.now()

    def try_level(self, current_a: float) -> bool:
        """Switch an output from a file on, even at 0 A. False if it does not take so small a level."""
        assert isinstance(self.output, FileOutput)
        self.bench.control.alive()
        self.largest_a, self._may_be_on = max(self.largest_a, abs(current_a)), True
        if taken := self.output.try_level(abs(current_a)):
            self._setpoint_a, self._changed_s = current_a, self.bench.clock.now()
        return taken

    def move_cut_off(self, voltage_v: float) -> bool:
        setup, self._setup = self._setup, None
        try:
            if not (moved := self.output.move_cut_off(voltage_v)):
                self._setup = setup
        except Refused:
            if self.output.is_on():
                raise
            moved = True  # it had to switch off for the change, and the cut-off then kept it off
        self._changed_s = self.bench.clock.now()
        return moved

    def off(self) -> None:
        try:
            self.output.off()
        except LinkError:
            raise
        except InstrumentError as error:
            raise self.not_off("is still on after the command to switch off") from error
        self._setpoint_a, self._changed_s, self._may_be_on = 0.0, self.bench.clock.now(), False

    def drop_unproved_level(self) -> None:
        """For an early end. In a user's file the off, the state and the reading may all be wrong."""
        if self.output.user_file and self.largest_a and not self.off_seen:
            with suppress(InstrumentError):
                self.output.drive(0.0)

    def watch(self, done: Callable[[Trace], bool]) -> Trace:
        """Read from the last change on, until `done`."""
        clock, trace = self.bench.clock, Trace()
        while True:
            asked_s = clock.now()
            sample = self.read()
            trace.times_s.append(asked_s - self._changed_s)
            trace.volts.append(sample.voltage_v)
            trace.amps.append(sample.current_a)
            self._check_limits(sample, asked_s)
            if done(trace):
                self.bench.read_temperature(charging=self._setpoint_a > 0)
                return trace
            self.bench.wait_until(asked_s + FAST_POLL_S)

    def hold(self, current_a: float, witnesses: Sequence[Witness] = ()) -> Level:
        """Drive a current, and read once any lag has passed."""
        self.drive(current_a)
        return self._settle(lambda _: (self.lag_s, self.lag_s), witnesses)[0]

    def step(self, current_a: float | None, witnesses: Sequence[Witness] = (), linger_s: float = 0.0) -> Level:
        """Change the current, or with None switch off, and read as soon as that shows."""
        before, change_a = self.level, (current_a or 0.0) - self.level.setpoint_a
        expected_v = abs(change_a) * (self.ohm or 0.0)
        least_v = math.copysign(max(5 * self.noise_v, _LEAST_STEP_V, 0.3 * expected_v), change_a)
        # Only the first large step waits long for a voltage that may never show one.
        patient = self.figures.current_lag_s is None and abs(before.setpoint_a) < abs(current_a or 0.0)
        wait_v_s = LONGEST_WAIT_S if patient and before.setpoint_a else self.lag_s

        def moved(trace: Trace) -> tuple[int | None, float | None]:
            return trace.jump(before.last_v, least_v), trace.moved_at_s(trace.amps, before.current_a, 0.3 * change_a)

        def shown_s(trace: Trace) -> tuple[float, float]:
            jump, amps_s = moved(trace)
            return wait_v_s if jump is None else trace.times_s[jump], LONGEST_WAIT_S if amps_s is None else amps_s

        if current_a is None:
            self.off()
        else:
            self.drive(current_a)
        level, trace = self._settle(shown_s, witnesses, linger_s)
        jump, amps_s = moved(trace)
        lags_s = [
            None if jump is None else trace.voltage_lag_s(before.last_v, jump),
            None if amps_s is None else trace.lag_s(trace.amps, before.current_a, level.current_a),
        ]
        self.longest_lag_s = max(self.longest_lag_s, lags_s[1] or 0.0, (lags_s[0] or 0.0) * bool(before.setpoint_a))
        self.level = replace(level, voltage_lag_s=lags_s[0], current_lag_s=lags_s[1])
        return self.level

    def witnessed_v(self, witness: Witness) -> float:
        with blaming(witness.instrument):
            voltage_v = witness.read_v()
        self._note(voltage_v)
        return voltage_v

    def _settle(
        self, shown_s: Callable[[Trace], tuple[float, float]], witnesses: Sequence[Witness], linger_s: float = 0.0
    ) -> tuple[Level, Trace]:
        """The cell goes on polarising, so each instrument is read equally long after it showed the change."""
        after_s = max(_SMEAR_S, self.refresh_s + 0.1)
        seen: dict[Witness, list[float]] = {witness: [] for witness in witnesses}

        def done(trace: Trace) -> bool:
            now_s = trace.times_s[-1]
            for witness, values in seen.items():
                if now_s >= witness.lag_s + after_s and len(values) < _WITNESS_READINGS:
                    values.append(self.witnessed_v(witness))
            waits = any(len(values) < _WITNESS_READINGS for values in seen.values())
            return not waits and now_s >= max(shown_s(trace)) + after_s + _WINDOW_S + linger_s

        trace = self.watch(done)
        self.bench.look_for_changes()
        volts_s, amps_s = (time_s + after_s for time_s in shown_s(trace))
        self.level = Level(
            self._setpoint_a,
            steady(trace.between(trace.volts, volts_s, volts_s + _WINDOW_S)),
            steady(trace.between(trace.amps, amps_s)),
            witnessed_v={witness: median(values) for witness, values in seen.items()},
            last_v=median(trace.volts[-3:]),
        )
        return self.level, trace

    def read(self) -> Sample:
        if self.is_supply and isinstance(self.output, ScpiSource):
            return self.output.measure()  # unlike `read`, also while it is off
        return self.output.read()

    def _check_limits(self, sample: Sample, time_s: float) -> None:
        bench, setpoint_a = self.bench, self._setpoint_a
        over = abs(sample.current_a) > 1.5 * self.largest_a + 2 * tolerance_a(self.output)
        if over and self._was_over:
            raise self.wrong_current(sample.current_a)
        self._was_over = over
        if self.is_supply and sample.voltage_v < bench.cells * bench.limits.no_cell_v:
            return  # it shows 0 V while it is off, and for a moment after
        self._note(sample.voltage_v)
        if not self.largest_a:
            return  # what it reads before any current is judged as a whole
        limits = replace(bench.limits, tolerance_a=tolerance_a(self.output))
        error = limits.violation(replace(sample, voltage_v=sample.voltage_v / bench.cells), setpoint_a)
        self._beyond_since_s = min(self._beyond_since_s, time_s) if error else math.inf
        if error and time_s - self._beyond_since_s >= CLEAR_WITHIN_S - FAST_POLL_S:
            if error.quantity == "low" and setpoint_a < 0:
                raise self.failed(
                    "leads",
                    f"At {quantity(-setpoint_a, 'A', 3)} the voltage fell from {self.rest.voltage_v:.3f} V to "
                    f"{sample.voltage_v:z.3f} V, below the type's limit.",
                    "Look for a bad contact or a loose lead. If there is none, the cell is empty, or its protection "
                    "board has opened: use another.",
                )
            raise Failed.of_message("limit", self.role, str(error))

    def wrong_current(self, current_a: float) -> Failed:
        reads = f"The {self.name} reads {quantity(abs(current_a), 'A', 3)}"
        if not self.largest_a:
            self.figures.current_offset_a = round(-current_a if self.role == "load" else current_a, 5)
            return self.failed(
                "current_offset",
                f"{reads} where none should flow. Its data sheet allows {quantity(tolerance_a(self.output), 'A', 2)}.",
                "Disconnect the cell. If the reading stays, have the instrument calibrated. If it goes, a current was "
                "flowing: do not use the instrument.",
            )
        short = abs(current_a) < abs(self._setpoint_a)
        return self.failed(
            "level",
            f"{reads} when it is set to {quantity(abs(self._setpoint_a), 'A', 3)}.",
            "Look for a bad contact, which would keep it from reaching the current. "
            * short
            + "Check its mode and range on its display. In an instrument file, check the commands for the level and "
            "the current, and their units.",
        )

    def not_off(self, what: str) -> Failed:
        """Try a level of 0 A instead, and say whether that has stopped the current."""
        stopped = False
        with suppress(InstrumentError):
            self.output.drive(0.0)
            self.bench.still_flowing = True  # unless the wait ends as it should
            self.bench.wait_until(self.bench.clock.now() + self.lag_s + 0.5)
            stopped = abs(self.read().current_a) <= tolerance_a(self.output)
        self.bench.still_flowing = not stopped
        now = "Its level is now 0 A. Disconnect the cell" if stopped else f"{STILL_ON}. Disconnect the cell now"
        remedy = f"{now}, and run no test with it. In an instrument file, check off and state."
        return self.failed("off", f"The {self.name} {what}.", remedy)

    def _note(self, voltage_v: float) -> None:
        if abs(voltage_v - self._last_v) > abs(self.jump_v[1] - self.jump_v[0]):
            self.jump_v = (self._last_v, voltage_v)
        self._last_v = voltage_v
