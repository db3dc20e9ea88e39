"""One run from its checks to its finished file, in this process."""

import os
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from cellbench.control import locks, registry
from cellbench.control.processes import quick_thread_switches, stop_signals
from cellbench.control.registry import LiveRun
from cellbench.control.request import RunRequest, to_table
from cellbench.procedures.plan import Plan
from cellbench.procedures.results import analyse_file
from cellbench.runner import preflight
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.runner.channel_session import ChannelSession
from cellbench.runner.clock import Clock, RealClock, VirtualClock
from cellbench.runner.estimates import RunEstimates
from cellbench.runner.executor import Executor, Position
from cellbench.runner.recorder import BackgroundRecorder, Recorder
from cellbench.runner.request_check import check_request
from cellbench.runner.resume import Resumption, find_place, job_of
from cellbench.runner.run_status import EVENT_KINDS, attempt, status_and_reason
from cellbench.runner.sampler import RunControl
from cellbench.runner.simulated_cell import simulated_cell
from cellbench.runner.status_publisher import StatusPublisher, Watch
from cellbench.storage import cell_types
from cellbench.storage.error_log import explain, program_version
from cellbench.storage.journal import journal_path
from cellbench.storage.run_records import RunHeader, Status
from cellbench.storage.run_writer import RunWriter
from estimation.errors import CellbenchError, InputError
from instruments.emulator.cell import SimulatedCell
from instruments.interfaces import InstrumentError


@dataclass(frozen=True)
class Outcome:
    path: Path
    status: Status
    reason: str
    result: dict[str, Any]
    outputs_off: bool


def _unwatched(state: LiveRun) -> None:
    pass


def run(request: RunRequest, watch: Watch = _unwatched, asked_unix_s: float | None = None) -> Outcome:
    """Run a test to its end, however that comes. `watch` hears its state about twice a second, on another thread.

    Raises `InputError` if it is refused and `Cancelled` if it is stopped before its start: no current has flowed then,
    and no file is left. A Stop all since `asked_unix_s` counts as a stop.
    """
    asked_unix_s = asked_unix_s or time.time()
    checked = check_request(request)
    request = replace(request, cell_id=request.cell_id.strip(), operator=request.operator.strip())
    return RunSession(request, checked.plan, checked.path, None).conduct(watch, asked_unix_s)


def resume(path: Path, watch: Watch = _unwatched, asked_unix_s: float | None = None) -> Outcome:
    """Go on with an interrupted or failed run, in its step and with its charge count, as `run` would."""
    asked_unix_s = asked_unix_s or time.time()
    if not os.path.isfile(path):  # noqa: PTH113 (pathlib raises on a name that is too long)
        raise InputError(f"There is no run file {path}. `cellbench status` lists the interrupted runs.")
    with RunWriter.reopen(path.resolve()) as writer:
        try:
            request, plan = job_of(writer.info)
            return RunSession(request, plan, writer.path, writer).conduct(watch, asked_unix_s)
        except CellbenchError:
            writer.finish(writer.info.status, writer.info.reason, writer.info.result)
            raise


def _left_on_the_list(state: LiveRun, station: ChannelSession | None, outcome: Outcome | None) -> LiveRun | None:
    """A run that has ended stays listed while it needs the operator: to switch off by hand, or to resume it."""
    if station and station.still_on and station.heartbeat:
        status = outcome.status if outcome else "failed"
        return replace(state, status=status, alarm=station.warning, outputs=station.still_on)
    if outcome and outcome.status == "interrupted":
        return replace(state, status="interrupted", outputs={})
    return None


class RunSession:
    """The part of a run that one process does: all of it, unless it is interrupted. `writer` is given to resume."""

    def __init__(self, request: RunRequest, plan: Plan, path: Path, writer: RunWriter | None) -> None:
        self.request, self.plan, self.path, self.writer = request, plan, path, writer
        self.contact = RunControl()
        self.clock: Clock = RealClock()
        self.cell: SimulatedCell | None = None
        if request.channel.simulated:
            self.clock = VirtualClock(request.simulation.speed or float("inf"))
            self.cell = simulated_cell(plan, request.cell_id, request.simulation)

    def conduct(self, watch: Watch, asked_unix_s: float) -> Outcome:
        with ExitStack() as stack:
            stack.enter_context(stop_signals(self.contact.stop))
            stack.enter_context(locks.hold([f"The run {self.path}"]))
            stack.enter_context(quick_thread_switches(self.clock.real))
            desk = StatusPublisher(self._first_state(), self.plan, self.clock, self.contact, watch)
            if registry.stop_all_since(asked_unix_s):
                self.contact.stop()
            station, outcome = None, None
            try:
                station = ChannelSession(self.request.channel, self.contact)
                desk.heartbeat = station.heartbeat
                outcome = self._conduct(station, desk)
                return outcome
            finally:
                desk.close(_left_on_the_list(desk.state, station, outcome), started=outcome is not None)

    def _conduct(self, station: ChannelSession, desk: StatusPublisher) -> Outcome:
        resumed = self.writer is not None
        with station:
            station.lock()
            found = find_place(self.writer.info, self.plan, self.cell) if self.writer else None
            rig = self._open(station, desk)
            estimates = RunEstimates(self.request, self.plan, desk.state.simulated, found)
            self._get_ready(station, rig, desk, found)
            writer = self.writer or RunWriter.create(self.path, self._header(rig, desk.state, estimates.sources()))
            recorder = self._recorder(writer, estimates, station, desk.state)
            place = found.place if found else Position()
            if self.clock.real:  # so that the start in the header plus a sample's time is when it was read
                since_s = (datetime.now(UTC) - writer.info.header.started).total_seconds()
                place.start_s = max(place.start_s, since_s)
            executor = desk.executor = Executor(self.plan, rig, self.clock, recorder, self.contact, place)
            desk.state = replace(desk.state, status="running")
            if station.heartbeat:
                station.heartbeat.strict = True
            error = attempt(lambda: executor.run(resumed))
        desk.state = replace(desk.state, status="finishing")
        with suppress(CellbenchError):
            executor.record_last()
        recorder.close()
        status, reason = status_and_reason(error, self.contact.stopped_by)
        if station.still_on:
            status, reason = "tripped" if status == "tripped" else "failed", f"{reason} {station.warning}"
        elif status in ("tripped", "failed", "interrupted"):
            reason += " The outputs are off."
        return self._save(writer, status, reason, estimates.summary() if recorder.estimating else None, station)

    def _open(self, station: ChannelSession, desk: StatusPublisher) -> ChannelInstruments:
        try:
            rig = station.open(self.clock, self.cell)
        except InstrumentError as error:
            raise InputError(str(error)) from error
        outputs = {} if self.cell else {each.address: each.identity.text for each in rig.outputs}
        simulated = any(each.identity.simulated for each in rig.instruments)
        desk.state = replace(desk.state, outputs=outputs, simulated=simulated)
        if station.heartbeat:
            station.heartbeat.arm(desk.state)
        return rig

    def _get_ready(
        self, station: ChannelSession, rig: ChannelInstruments, desk: StatusPublisher, found: Resumption | None
    ) -> None:
        """Set the instruments up, and check them and the cell."""
        plan, channel, alive = self.plan, self.request.channel, self.contact.alive
        try:
            preflight.check_room(plan, self.path)
            preflight.check_ratings(plan, rig, whole_staircase="end_a" in self.request.settings)
            protections = preflight.prepare(plan, rig, channel, alive)
            rest_v = preflight.check_cell(plan, rig, self.clock.real, alive)
        except InstrumentError as error:
            raise InputError(str(error)) from error
        alive()
        warnings = preflight.advice(plan, rig, channel.four_wire, desk.state.simulated)
        warnings += found.doubts(rest_v) if found else []
        if self.clock.real and not station.awake:
            warnings.append("This PC could not be kept awake. Make sure that it is not set to sleep.")
        desk.state = replace(desk.state, protections=tuple(protections), warnings=tuple(warnings))

    def _recorder(
        self, writer: RunWriter, estimates: RunEstimates, station: ChannelSession, state: LiveRun
    ) -> Recorder:
        """With what the checks found already recorded."""
        recorder = (BackgroundRecorder if self.clock.real else Recorder)(writer, estimates.estimate)
        estimates.note = partial(recorder.event, "info")
        if station.heartbeat:
            station.heartbeat.note = partial(recorder.event, "warning")
        for each in station.rig.instruments if station.rig else ():
            if each.identity.text != writer.info.header.instruments.get(each.role):
                recorder.event("warning", f"The test goes on with another {each.role}: {each.identity.text}.")
        for kind, sentences in (("protection", state.protections), ("warning", state.warnings)):
            for sentence in sentences:
                recorder.event(kind, sentence)
        return recorder

    def _save(
        self, writer: RunWriter, status: Status, reason: str, summary: Mapping[str, Any] | None, station: ChannelSession
    ) -> Outcome:
        writer.add_event(EVENT_KINDS[status], reason)
        result: dict[str, Any] = {}
        with suppress(CellbenchError):
            writer.flush()  # on a full disk, what did reach it is analysed
        try:
            result = analyse_file(self.path, status)
        except Exception as error:
            writer.add_event("warning", f"The run is whole, but has no result. {explain(error, 'analysing it')}")
        if summary:
            result["estimates"] = summary
        if not writer.finish(status, reason, result):
            if os.path.lexists(journal_path(self.path)):
                reason += " Its data is safe in the journal beside the file, which is completed when next opened."
            else:
                status = "tripped" if status == "tripped" else "failed"
                reason += f" Its data could not be saved: {self.path.parent} has gone. Look for it on that disk."
        return Outcome(self.path, status, reason, result, not station.still_on)

    def _first_state(self) -> LiveRun:
        request = self.request
        return LiveRun(
            self.path,
            channel=request.channel.name,
            cell_id=request.cell_id,
            cell_type=self.plan.cell_type.name,
            procedure=self.plan.procedure,
            simulated=request.channel.simulated,
            steps=len(self.plan.steps),
            pid=os.getpid(),
            creation_id=registry.creation_id(os.getpid()),
        )

    def _header(self, rig: ChannelInstruments, state: LiveRun, sources: dict[str, Any]) -> RunHeader:
        request, plan = self.request, self.plan
        return RunHeader(
            cell_id=request.cell_id,
            cell_type=cell_types.to_table(plan.cell_type),
            procedure=plan.procedure,
            settings=plan.settings,
            plan=plan.to_table(),
            operator=request.operator,
            channel=request.channel.name,
            instruments={each.role: each.identity.text for each in rig.instruments},
            four_wire=request.channel.four_wire,
            simulated=state.simulated,
            batch=request.batch,
            setup={"request": to_table(request), "protections": list(state.protections), "estimates": sources},
            program_version=program_version(),
        )
