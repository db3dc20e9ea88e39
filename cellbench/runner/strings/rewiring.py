"""Asking the operator to take cells out and put them back, with the outputs off, until the wiring is right."""

import math
from collections.abc import Callable, Sequence

from cellbench.procedures.end_conditions import StepProgress
from cellbench.procedures.steps import Step
from cellbench.runner.clock import VirtualClock
from cellbench.runner.safety.limits import Fault
from cellbench.runner.sampler import RunControl
from cellbench.runner.strings.cell import StringCell, names
from cellbench.runner.strings.circuit import StringCircuit
from cellbench.runner.strings.wiring import WRONG_CELL, problem_at_rest, problem_under_current
from cellbench.storage.run_records import Status
from estimation.log import Sample

Rewire = Callable[[Sequence[bool]], None]

_POLL_S = 2.0
_MOST_SIMULATED_TRIES = 3


class Skipped(Exception):
    """The operator answered a wait with Skip: for the `unseen` cells if there are any, else for the step."""

    def __init__(self, unseen: list[StringCell]) -> None:
        self.unseen = unseen


class Rewiring:
    """`set_up` sets the outputs up for so many cells. On a simulated bench, `rewire` acts for the operator."""

    def __init__(
        self,
        circuit: StringCircuit,
        control: RunControl,
        set_up: Callable[[int], object],
        rewire: Rewire | None = None,
        rewiring_s: float = 0.0,
        assembled: bool = False,
    ) -> None:
        self.paused = False
        self.in_doubt: list[StringCell] = []
        """The cells that were to be taken out, while their taps may be on other cells."""
        self._circuit, self._control, self._set_up = circuit, control, set_up
        self._rewire, self._rewiring_s, self._assembled = rewire, rewiring_s, assembled
        self._set_up_for = len(circuit.cells)
        self._proved: list[StringCell] = []

    def distrust(self) -> None:
        """Have the wiring checked again before the next current."""
        self._proved = []

    def ensure(self, cells: list[StringCell], step: Step | None, problem: str = "", *, ask: bool = True) -> bool:
        """Return once just these cells are in the circuit, as proved with the current of `step`, if there is one.

        Without `ask` they may be so already, as after an interruption. Returns whether anything had to be done.
        Raises `Skipped`.
        """
        circuit = self._circuit
        if cells == self._proved and not problem:
            return False
        take_out = [cell for cell in circuit.wired if cell not in cells]
        put_back = [cell for cell in cells if cell not in circuit.wired]
        circuit.off()
        before, circuit.wired, self._proved, tries = circuit.wired, list(cells), [], 0
        if len(cells) > self._set_up_for:  # or the higher voltage would trip a source's protection
            self._set_up_outputs()
        waits = bool(problem) or (ask and bool(take_out or put_back))
        while waits or (problem := self._check(step)):
            waits, tries = False, tries + 1
            self.in_doubt = take_out if WRONG_CELL in problem else self.in_doubt
            unseen = self._may_leave_out() if problem else []
            if self._ask(problem, take_out, put_back, unseen, tries) == "skip":
                circuit.wired = circuit.wired if unseen else before
                raise Skipped(unseen)
        self._proved, self.in_doubt = list(cells) if self._may_probe(step) or not step else [], []
        for cell in cells:
            cell.record()
        if self.paused:
            self._announce("running", "resume", "The test goes on.")
        return True

    def wait(self, message: str, event: str) -> str:
        """With the outputs off, until the operator says resume or skip. The wiring is then in doubt."""
        self._begin_wait(message, event)
        self.distrust()
        return self._await_command()

    def _may_leave_out(self) -> list[StringCell]:
        """A cell that has failed would otherwise hold the others up for good. If none is seen, it is not the cells."""
        unseen = self._circuit.unseen
        return [] if self._assembled or len(unseen) == len(self._circuit.cells) else unseen

    def _check(self, step: Step | None) -> str:
        circuit = self._circuit
        circuit.sampler.verify()
        if problem := problem_at_rest(circuit):
            return problem
        if len(circuit.wired) != self._set_up_for:
            self._set_up_outputs()
        return problem_under_current(circuit, step) if step and self._may_probe(step) else ""

    def _may_probe(self, step: Step | None) -> bool:
        """A cell that rests beyond the step's voltage gets no current at all. It will be taken out first."""
        volts, limits = [cell.last.voltage_v for cell in self._circuit.wired], self._circuit.limits
        return step is not None and not any(
            StepProgress(step, each).already_over() or limits.violation(Sample(each, 0.0), step.current_a)
            for each in volts
        )

    def _set_up_outputs(self) -> None:
        self._circuit.off()
        with self._control.beating():
            self._set_up(len(self._circuit.wired))
        self._set_up_for = len(self._circuit.wired)

    def _ask(
        self, problem: str, take_out: list[StringCell], put_back: list[StringCell], unseen: list[StringCell], tries: int
    ) -> str:
        circuit, control, clock = self._circuit, self._control, self._circuit.sampler.clock
        parts = [problem]
        if take_out:
            parts.append(f"Take out {names(take_out)}. Disconnect both terminals before you link across the gap.")
        if put_back:
            parts.append(f"Put back {names(put_back)}. Remove the link across the gap first.")
        if problem and len(circuit.wired) < len(circuit.cells):
            parts.append(f"Only {names(circuit.wired)} must be in the circuit.")
        if unseen:
            parts.append(f"If that cannot be fixed, Skip ends the test for {names(unseen)} alone.")
        message = " ".join(filter(None, parts))
        self._begin_wait(message, f"The outputs are off, and the test waits. {message}", take_out, put_back)
        control.skip_ends = tuple(cell.cell_id for cell in unseen)
        if self._rewire and isinstance(clock, VirtualClock) and clock.speed == math.inf:
            if tries > _MOST_SIMULATED_TRIES:
                raise Fault(problem)
            clock.paused = False
            circuit.sampler.wait(circuit.sampler.now() + self._rewiring_s, interruptible=False)
            self._end_wait()
        elif self._await_command() == "skip":
            return "skip"
        if self._rewire:
            self._rewire([cell in circuit.wired for cell in circuit.cells])
        return "resume"

    def _begin_wait(
        self, message: str, event: str, take_out: Sequence[StringCell] = (), put_back: Sequence[StringCell] = ()
    ) -> None:
        control = self._control
        self._circuit.off()
        control.commands.clear()  # a second press of Continue must not switch on while hands are on the wiring
        self._announce("paused", "pause", event)
        control.take_out, control.put_back = (tuple(cell.cell_id for cell in each) for each in (take_out, put_back))
        control.message, control.requests = message, control.requests + 1

    def _await_command(self) -> str:
        sampler, control = self._circuit.sampler, self._control
        command, sampler.clock.paused = "pause", True
        while command == "pause":
            if not sampler.wait(sampler.now() + _POLL_S):
                command = control.commands.popleft()
            elif problem := sampler.fault():
                raise Fault(f"{problem} Check it before you go on.")
        sampler.clock.paused = False
        self._end_wait()
        return command

    def _end_wait(self) -> None:
        control = self._control
        control.message, control.take_out, control.put_back, control.skip_ends = "", (), (), ()

    def _announce(self, status: Status, kind: str, message: str) -> None:
        self.paused = status == "paused"
        for cell in self._circuit.unfinished:
            cell.recorder.event(kind, message)
            cell.recorder.write(lambda journal: journal.set_status(status))
