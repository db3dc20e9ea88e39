"""One run from its checks to its finished file, in this process."""

import os
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from cellbench.analysis.result import PackBalance
from cellbench.analysis.waits import recovery_events
from cellbench.control import locks, registry
from cellbench.control.pc_warnings import pc_warnings
from cellbench.control.processes import quick_thread_switches, stop_signals
from cellbench.control.registry import LiveCell, LiveRun
from cellbench.control.request import RunRequest
from cellbench.procedures.plan import Plan
from cellbench.runner import mixups, outage, preflight
from cellbench.runner.cell_run import CellRun, Outcome
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.runner.channel_session import ChannelSession
from cellbench.runner.clock import Clock, RealClock, VirtualClock
from cellbench.runner.corrections import calibration_warnings
from cellbench.runner.executor import Executor
from cellbench.runner.request_check import check_request
from cellbench.runner.resume import job_of
from cellbench.runner.run_status import attempt, status_and_reason
from cellbench.runner.sampler import RunControl
from cellbench.runner.status_publisher import StatusPublisher, Watch
from cellbench.runner.strings import files as string_files
from cellbench.runner.strings.cell import StringCell
from cellbench.runner.strings.executor import StringExecutor
from cellbench.runner.strings.pack import balance_of
from cellbench.runner.strings.preparation import StringBench
from cellbench.storage.error_log import explain
from cellbench.storage.run_writer import RunWriter
from cellbench.storage.runs import read_run_info
from estimation.errors import CellbenchError, InputError
from instruments.emulator.series import SeriesString
from instruments.interfaces import InstrumentError


def _ignore(state: LiveRun) -> None:
    pass


def run(request: RunRequest, watch: Watch = _ignore, asked_unix_s: float | None = None) -> Outcome:
    """Run a test to its end, however that comes. `watch` hears its state about twice a second, on another thread.

    Raises `InputError` if it is refused and `Cancelled` if it is stopped before its start: no current has flowed then,
    and no file is left. A Stop all since `asked_unix_s` counts as a stop.
    """
    asked_unix_s = asked_unix_s or time.time()
    checked = check_request(request)
    first, *others = (name.strip() for name in request.cell_ids)
    request = replace(request, cell_id=first, other_ids=tuple(others), operator=request.operator.strip())
    request = replace(request, channel=checked.channel)
    cells = [CellRun(request, checked.plan, *each, None) for each in zip(request.cell_ids, checked.paths, strict=True)]
    return RunSession(request, checked.plan, cells, checked.paths[0], bool(others)).execute(watch, asked_unix_s)


def resume(
    path: Path, watch: Watch = _ignore, asked_unix_s: float | None = None, confirm_trip: bool = False
) -> Outcome:
    """Go on with a run that did not complete, in its step and with its charge count, as `run` would.

    Any file of a string stands for all of its cells that can go on.
    """
    asked_unix_s = asked_unix_s or time.time()
    if not os.path.isfile(path):  # noqa: PTH113 (pathlib raises on a name that is too long)
        raise InputError(f"There is no run file {path}. `cellbench status` lists the interrupted runs.")
    path = path.resolve()
    string = string_files.paths_of(path, read_run_info(path, brief=True).header)
    string_files.record_trips(string)
    going_on = ("interrupted", "failed", "stopped", *(["tripped"] if confirm_trip else []))
    paths = [each for each in string if string_files.status_of(each) in going_on] or [path]
    with ExitStack() as stack:
        writers: list[RunWriter] = []
        try:
            writers.extend(stack.enter_context(RunWriter.reopen(each)) for each in paths)
            if (info := writers[0].info).status == "tripped" and not confirm_trip:
                raise InputError(
                    f"A safety limit ended this test: {info.reason} If the cause has been removed and the cell "
                    "is sound, resume it with --confirm-trip."
                )
            request, plan = job_of(info)
            ids = [writer.info.header.cell_id for writer in writers] if string else [request.cell_id]
            cells = [CellRun(request, plan, name, each.path, each) for name, each in zip(ids, writers, strict=True)]
            request = string_files.with_cells(request, ids) if string else request
            return RunSession(request, plan, cells, [*string, path][0], bool(string)).execute(watch, asked_unix_s)
        except CellbenchError:
            for writer in writers:
                writer.finish(writer.info.status, writer.info.reason, writer.info.result)
            raise


def _final_state(state: LiveRun, channel: ChannelSession | None, outcome: Outcome | None) -> LiveRun | None:
    """A run that has ended stays listed while it needs the operator: to switch off by hand, or to resume it."""
    if channel and channel.still_on and channel.heartbeat:
        status = outcome.status if outcome else "failed"
        return replace(state, status=status, alarm=channel.warning, outputs=channel.still_on)
    if outcome and outcome.status == "interrupted":
        return replace(state, status="interrupted", outputs={})
    return None


def _warn(publisher: StatusPublisher, sentences: Iterable[str]) -> None:
    publisher.state = replace(publisher.state, warnings=(*publisher.state.warnings, *sentences))


class RunSession:
    """The part of a run that one process does: all of it, unless it is interrupted. It is listed under `path`."""

    def __init__(self, request: RunRequest, plan: Plan, cells: list[CellRun], path: Path, is_string: bool) -> None:
        self.request, self.plan, self.cells, self.path, self.is_string = request, plan, cells, path, is_string
        self.control = RunControl()
        self.clock: Clock = RealClock()
        if request.channel.simulated:
            self.clock = VirtualClock(request.simulation.speed or float("inf"))

    def execute(self, watch: Watch, asked_unix_s: float) -> Outcome:
        with ExitStack() as stack:
            stack.enter_context(stop_signals(self.control.stop))
            stack.enter_context(locks.hold([f"The run {self.path}"]))
            stack.enter_context(quick_thread_switches(self.clock.real))
            publisher = StatusPublisher(self._first_state(), self.plan, self.clock, self.control, watch)
            if registry.stop_all_since(asked_unix_s):
                self.control.stop()
            channel, outcome = None, None
            try:
                channel = ChannelSession(self.request.channel, self.control)
                publisher.heartbeat = channel.heartbeat
                outcome = self._execute(channel, publisher)
                return outcome
            finally:
                publisher.close(_final_state(publisher.state, channel, outcome), started=outcome is not None)
                ended = {each.cell_id: each for each in outcome.runs or [outcome]} if outcome else {}
                publisher.notifier.ended(publisher.state, ended, channel.warning if channel else "")

    def _execute(self, channel: ChannelSession, publisher: StatusPublisher) -> Outcome:
        with ExitStack() as unstarted, channel:
            channel.lock()
            for cell in self.cells:
                cell.find_position()
            instruments = self._open(channel, publisher)
            for cell in self.cells:
                cell.take_up(instruments, self.clock, publisher.before, publisher.state.simulated)
            string = StringBench(self.request, self.plan, instruments, self.control) if self.is_string else None
            rest_v = self._get_ready(channel, instruments, publisher, string)
            self._start_recording(instruments, publisher, rest_v, unstarted)
            first, executor = self.cells[0], self._executor(instruments, string, channel)
            publisher.follow(executor, [cell.estimates.cell for cell in self.cells])
            publisher.state = replace(publisher.state, status="running")
            if channel.heartbeat:
                channel.heartbeat.strict, channel.heartbeat.note = True, self._note
            if isinstance(executor, StringExecutor):
                error = attempt(partial(executor.run, first.found is not None))
            else:
                error = attempt(partial(executor.run, first.found is not None, rest_v[0]))
        publisher.state = replace(publisher.state, status="finishing")
        return self._finish(executor, error, channel)

    def _note(self, sentence: str) -> None:
        for cell in self.cells:
            cell.recorder.event("warning", sentence)

    def _start_recording(
        self, instruments: ChannelInstruments, publisher: StatusPublisher, rest_v: list[float], unstarted: ExitStack
    ) -> None:
        setup = {}
        if self.is_string:
            setup["string"] = string_files.string_table(self.request, [cell.path for cell in self.cells])
            with suppress(OSError):  # creating the first file says why
                self.cells[0].path.parent.mkdir(exist_ok=True)
        for cell, volts in zip(self.cells, rest_v, strict=True):
            if doubt := cell.start(instruments, self.clock, publisher.state, volts, setup):
                _warn(publisher, [f"{cell.cell_id}: " * self.is_string + doubt])
            if not cell.found:
                unstarted.callback(cell.writer.finish, "failed", "Another cell's file could not be made.")
        unstarted.pop_all()

    def _executor(
        self, instruments: ChannelInstruments, string: StringBench | None, channel: ChannelSession
    ) -> Executor | StringExecutor:
        if string is None:
            [cell] = self.cells
            return Executor(self.plan, instruments, self.clock, cell.recorder, self.control, cell.position)
        taps = zip(self.cells, self.request.channel.taps, strict=True)
        cells = [StringCell(cell.cell_id, tap, cell.recorder, cell.position) for cell, tap in taps]
        return string.executor(cells, self.clock, channel.rewire)

    def _finish(
        self, executor: Executor | StringExecutor, error: BaseException | None, channel: ChannelSession
    ) -> Outcome:
        with suppress(CellbenchError):
            executor.circuit.record_last()
        status, reason = status_and_reason(error, self.control.stopped_by)
        off = not channel.still_on
        if error and off:
            events = executor.circuit if isinstance(executor, StringExecutor) else executor.circuit.recorder
            outage.record_off(executor.circuit, events, orderly=status in ("stopped", "interrupted"))
        if not off:
            status, reason = "tripped" if status == "tripped" else "failed", f"{reason} {channel.warning}"
        elif status in ("tripped", "failed", "interrupted"):
            reason += " The outputs are off."
        pack = self._close_files()
        if isinstance(executor, Executor):
            return self.cells[0].finish(status, reason, off)
        runs = []
        for cell, own in zip(self.cells, executor.circuit.cells, strict=True):
            ended = executor.has_ended(own) and (off or own not in executor.circuit.wired)
            runs.append(cell.finish(*(status_and_reason(own.tripped) if ended else (status, reason)), off, pack))
        if status == "completed" and (short := next((run for run in runs if run.status != "completed"), None)):
            status, reason = short.status, f"{short.cell_id}: {short.reason}"
        return Outcome(self.path, status, reason, {}, off, runs=tuple(runs))

    def _close_files(self) -> PackBalance | None:
        """Add what only all of the cells' files together show. A run is saved even if that fails."""
        for cell in self.cells:
            cell.close()
        try:
            paths = [cell.path for cell in self.cells]
            string = string_files.paths_of(paths[0], self.cells[0].writer.info.header)
            paths += [each for each in string if each not in paths and string_files.status_of(each) == "completed"]
            for cell, events in zip(self.cells, recovery_events(paths), strict=False):
                for event in events:
                    cell.writer.add_finding(event)
            if self.request.assembled:
                return balance_of({cell.cell_id: read_run_info(cell.path).steps for cell in self.cells})
        except Exception as error:
            for cell in self.cells:
                cell.writer.add_event("warning", explain(error, "allowing for the test's waits"))
        return None

    def _open(self, channel: ChannelSession, publisher: StatusPublisher) -> ChannelInstruments:
        cells = [cell.simulated for cell in self.cells if cell.simulated]
        wired = None if not cells else SeriesString(cells) if self.is_string else cells[0]
        try:
            instruments = channel.open(self.clock, wired, take_over=self.cells[0].found is not None)
        except InstrumentError as error:
            raise InputError(str(error)) from error
        outputs = {} if cells else {each.address: each.identity.text for each in instruments.outputs}
        simulated = any(each.identity.simulated for each in instruments.all)
        publisher.state = replace(publisher.state, outputs=outputs, simulated=simulated)
        if channel.heartbeat:
            _warn(publisher, channel.heartbeat.arm(publisher.state))
        return instruments

    def _get_ready(
        self,
        channel: ChannelSession,
        instruments: ChannelInstruments,
        publisher: StatusPublisher,
        string: StringBench | None,
    ) -> list[float]:
        """Set the instruments up, and check them and the cells. Returns each one's voltage, where it is known."""
        plan, wiring, alive = self.plan, self.request.channel, self.control.alive
        try:
            preflight.check_room(plan, self.path, len(self.cells))
            preflight.check_ratings(plan, instruments, whole_staircase="end_a" in self.request.settings)
            if string is None:
                protections, warnings = preflight.prepare(plan, instruments, wiring, alive)
                rest_v = [preflight.check_cell(plan, instruments, self.clock, alive)]
            else:
                protections, warnings = string.prepare()
                rest_v = string.read_resumed() if self.cells[0].found else string.check_cells(self.clock)
            preflight.check_charging_temperature(plan, instruments, min(cell.position.index for cell in self.cells))
        except InstrumentError as error:
            raise InputError(str(error)) from error
        alive()
        warnings += mixups.start_warnings(self.request, [cell.path for cell in self.cells], plan.cell_type.name)
        alive()
        warnings += preflight.accuracy_warnings(plan, instruments, wiring.four_wire, publisher.state.simulated)
        warnings += calibration_warnings(instruments.outputs, plan.cell_type)
        if self.clock.real and not channel.awake:
            warnings.append("This PC could not be kept awake. Make sure that it is not set to sleep.")
        publisher.state = replace(publisher.state, protections=tuple(protections))
        _warn(publisher, warnings)
        return rest_v

    def _first_state(self) -> LiveRun:
        request = self.request
        taps = zip(self.cells, request.channel.taps, strict=True) if self.is_string else ()
        return LiveRun(
            self.path,
            channel=request.channel.name,
            cell_id=request.cell_id,
            cell_type=self.plan.cell_type.name,
            procedure=self.plan.procedure,
            simulated=request.channel.simulated,
            steps=len(self.plan.steps),
            cells=tuple(LiveCell(cell.cell_id, tap, cell.path) for cell, tap in taps),
            warnings=() if request.channel.simulated else tuple(pc_warnings()),
            pid=os.getpid(),
            creation_id=registry.creation_id(os.getpid()),
        )
