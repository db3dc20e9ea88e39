"""The steps of a string: which cells take each, and what becomes of a cell that ends before the others."""

import math
from functools import partial

from cellbench.procedures.plan import Plan, describe_step
from cellbench.procedures.steps import PlannedStep, Step
from cellbench.runner.position import Position
from cellbench.runner.recorder import Journal
from cellbench.runner.safety.limits import COOLING_S, Tripped
from cellbench.runner.safety.setpoint_monitor import tolerance_a
from cellbench.runner.sampler import RunControl
from cellbench.runner.step_end import StepEnd
from cellbench.runner.step_notes import note_disturbance, note_left_out, note_share
from cellbench.runner.strings.cell import StringCell
from cellbench.runner.strings.circuit import StringCircuit
from cellbench.runner.strings.current import Doubt, Ends, StepCurrent
from cellbench.runner.strings.rewiring import Rewiring, Skipped
from cellbench.runner.strings.wiring import problem_at_rest

_RECURS_WITHIN_S = 30.0
_MAX_DOUBTS = 10


class StringExecutor:
    """Like `Executor`. Each cell keeps its own place in the plan, and the string takes the earliest of those.

    The cells of an `assembled` pack stay in the circuit, so the first one to end a step ends it for all.
    """

    def __init__(
        self,
        plan: Plan,
        circuit: StringCircuit,
        rewiring: Rewiring,
        control: RunControl,
        assembled: bool,
        renew_s: float,
    ) -> None:
        self.circuit, self._plan, self._rewiring, self._control = circuit, plan, rewiring, control
        self._assembled, self._renew_s = assembled, renew_s
        self._ask = self._resumed = False

    @property
    def paused(self) -> bool:
        return self._rewiring.paused

    @property
    def position(self) -> Position:
        return min((cell.position for cell in self.circuit.cells), key=lambda position: position.index)

    def has_ended(self, cell: StringCell) -> bool:
        """Whether its own test is over, however the string's ends."""
        return cell not in self.circuit.unfinished and cell not in self._rewiring.in_doubt

    def run(self, resumed: bool) -> None:
        self._resumed = self._rewiring.paused = resumed
        self._keep_pack_together()
        if resumed:  # a cell that has not begun its step may still be waiting to be put back
            index, cells = self.position.index, self.circuit.cells
            self.circuit.wired = [cell for cell in cells if cell.position.index > index or cell.position.progress]
        while self.circuit.unfinished:
            self._control.alive()
            planned = self._plan.steps[self.position.index]
            try:
                self._run_step(planned)
            except Skipped as skipped:
                if not self._cells_in(planned)[0].position.progress:
                    self._begin(planned)
                self._skip(planned, skipped.unseen)
            self._resumed = False

    def _cells_in(self, planned: PlannedStep) -> list[StringCell]:
        return [cell for cell in self.circuit.cells if cell.position.index == planned.index]

    def _run_step(self, planned: PlannedStep) -> None:
        step, circuit = planned.step, self.circuit
        if not self._resumed and math.isnan(circuit.last.voltage_v):
            self._wire(planned, self._next_current(planned))
        self._begin(planned)
        if step.kind == "pause":
            self._rewiring.wait(step.message or "", f"The test waits for the operator: {step.message}")
            self._wire(planned, None)
            self._rewiring.distrust()
            self._end(planned, dict.fromkeys(self._cells_in(planned), StepEnd("resumed")))
            return
        self._end_those_past(planned)
        doubts, doubted_s, problem = 0, -math.inf, ""
        while self._cells_in(planned):
            if self._wire(planned, self._next_current(planned), problem) and self._end_those_past(planned):
                continue
            problem = ""
            if step.charges:
                self._await_charging_temperature()
            try:
                ends = StepCurrent(self._plan, circuit, step, self._renew_s).run()
            except Doubt as doubt:
                recurs, doubted_s = circuit.sampler.now() - doubted_s < _RECURS_WITHIN_S, circuit.sampler.now()
                doubts += 1
                self._note(planned, f"{doubt} The outputs were switched off to check the wiring.")
                if not (recurs and doubt.ends):
                    if recurs or doubts == _MAX_DOUBTS:
                        problem, doubts = f"{doubt} This keeps happening: check the links and the taps.", 0
                    continue
                ends = self._as_real(doubt.ends)
            problem = self._after(planned, ends) if ends else self._obey(planned)

    def _begin(self, planned: PlannedStep) -> None:
        step, source = planned.step, self.circuit.instruments.source
        record = (planned.index, step.kind, step.role, describe_step(step), planned.cycle, step.current_a)
        for cell in self._cells_in(planned):
            begun = cell.position.progress is not None
            progress = cell.position.begin(step, cell.last.voltage_v)
            cell.recorder.write(lambda journal: journal.begin_step(*record))
            if step.charges and source:
                progress.least_end_a = 1.2 * tolerance_a(source)
            if step.until.share:
                progress.capacity_ah = note_share(cell.recorder, planned, cell.position.capacity)
            if begun:
                note_disturbance(cell.recorder, step)

    def _next_current(self, planned: PlannedStep) -> Step | None:
        """The step whose current proves the wiring: in its direction no cell that takes it can be harmed."""
        return next((each.step for each in self._plan.steps[planned.index :] if each.step.current_a), None)

    def _wire(self, planned: PlannedStep, step: Step | None, problem: str = "") -> bool:
        ask, self._ask = self._ask, True
        return self._rewiring.ensure(self._cells_in(planned), step, problem, ask=ask or not self._resumed)

    def _end_those_past(self, planned: PlannedStep) -> bool:
        """A cell that rests beyond the step's voltage is left alone. Returns whether there was one."""
        ends: Ends = {}
        for cell in self._cells_in(planned):
            resting = cell in self.circuit.wired and not cell.last.current_a and not math.isnan(cell.last.voltage_v)
            if resting:
                cell.progress.voltage_v = cell.last.voltage_v
                if ending := cell.progress.already_over():
                    ends[cell] = StepEnd(ending)
                if ending == "voltage" and not cell.progress.elapsed_s:
                    note_left_out(cell.recorder, planned, cell.last.voltage_v)
        self._end(planned, ends)
        return bool(ends)

    def _await_charging_temperature(self) -> None:
        """A cell that its discharge has warmed is left to cool. One that does not cool trips the charge."""
        circuit, sampler = self.circuit, self.circuit.sampler
        if not (error := circuit.limits.temperature_violation(circuit.last.temperature_c, charging=True)):
            return
        circuit.event("warning", f"The charge waits for the temperature. {error}")
        circuit.drive(0.0)
        deadline_s = sampler.now() + COOLING_S
        while sampler.now() < deadline_s and not circuit.limits.may_begin_charge(sampler.read_output().temperature_c):
            sampler.wait(sampler.now() + 5.0, interruptible=False)

    def _as_real(self, ends: Ends) -> Ends:
        for cell, end in ends.items():
            cell.record()
            if isinstance(end, Tripped) and end.quantity in ("current", "temperature"):
                raise end
            if isinstance(end, StepEnd) and end.reading and self._plan.steps[cell.position.index].step.discharges:
                cell.recorder.event("voltage_jump", "The voltage jumped down to the cut-off. Check the contacts.")
        return ends

    def _after(self, planned: PlannedStep, ends: Ends) -> str:
        """A loose tap is not an empty cell: where the voltage ended a step, the taps must still be right at rest."""
        circuit = self.circuit
        if not any(isinstance(end, Tripped) or end.ending == "voltage" for end in ends.values()):
            self._end(planned, ends)
            return ""
        if problem := problem_at_rest(circuit):
            return problem
        self._end(planned, ends)
        for cell in circuit.wired:
            if cell.position.index == planned.index:
                cell.record()
        return ""

    def _obey(self, planned: PlannedStep) -> str:
        command = self._control.commands.popleft()
        if command == "pause":
            self._note(planned, "")
            command = self._rewiring.wait("", "The test was paused by the operator.")
        if command == "skip":
            self._skip(planned, [])
        return ""

    def _skip(self, planned: PlannedStep, unseen: list[StringCell]) -> None:
        if unseen:
            left_out = Tripped("Its tap showed no cell, and the operator ended its test. Check the cell.", "low")
            self._end(planned, dict.fromkeys(unseen, left_out))
            return
        for cell in self._cells_in(planned):
            cell.recorder.event("skip", f"Step {planned.index + 1} was skipped by the operator.")
        self._end(planned, dict.fromkeys(self._cells_in(planned), StepEnd("skipped")))

    def _note(self, planned: PlannedStep, warning: str) -> None:
        """The step's current is interrupted."""
        self._rewiring.distrust()
        for cell in self._cells_in(planned):
            cell.record()
            if warning:
                cell.recorder.event("warning", warning)
            note_disturbance(cell.recorder, planned.step)

    def _end(self, planned: PlannedStep, ends: Ends) -> None:
        if not ends:
            return
        for cell, end in ends.items():
            if isinstance(end, Tripped) and self._assembled:
                raise Tripped(f"{cell.name}: {end}", end.quantity)
        others = [cell for cell in self._cells_in(planned) if cell not in ends] if self._assembled else []
        for cell, end in (ends | {cell: StepEnd("other_cell", cell.recorded) for cell in others}).items():
            if isinstance(end, Tripped):
                cell.recorder.event("trip", f"{end}")  # at once: the PC may not last until the string ends
                cell.tripped, cell.position.index, cell.position.progress = end, len(self._plan.steps), None
            else:
                cell.recorder.write(partial(_end_step, end))
                cell.position.move_on(self._plan, end.ending)
        self._keep_pack_together()

    def _keep_pack_together(self) -> None:
        """When one cell of an assembled pack leaves a repeat, all do."""
        furthest = max(cell.position.index for cell in self.circuit.cells)
        for cell in self.circuit.cells:
            if self._assembled and cell.position.index < furthest:
                cell.position.index, cell.position.progress = furthest, None


def _end_step(end: StepEnd, journal: Journal) -> None:
    journal.end_step(end.ending, end.reading)
