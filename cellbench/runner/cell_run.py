"""One cell's part of a run: its file, its live estimates and its result. The session has the instruments."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from cellbench.analysis.result import PackBalance
from cellbench.control.registry import LiveRun
from cellbench.control.request import RunRequest
from cellbench.formatting import STILL_ON
from cellbench.procedures.plan import Plan
from cellbench.procedures.results import analyse_file, result_table
from cellbench.runner import outage
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.runner.clock import Clock
from cellbench.runner.corrections import calibration_table, correction_sentences
from cellbench.runner.earlier_capacity import earlier_capacity_ah
from cellbench.runner.estimates import RunEstimates
from cellbench.runner.outage import Outage
from cellbench.runner.position import Position
from cellbench.runner.recorder import BackgroundRecorder, Recorder
from cellbench.runner.resume import Resumption, find_position
from cellbench.runner.run_status import EVENT_KINDS, completed_reason
from cellbench.runner.simulated_cell import simulated_cell
from cellbench.storage import cell_types
from cellbench.storage.conversion import to_table
from cellbench.storage.error_log import explain, program_version
from cellbench.storage.journal import journal_path
from cellbench.storage.run_records import RunHeader, Status
from cellbench.storage.run_writer import RunWriter
from cellbench.storage.runs import read_run_info
from estimation.errors import CellbenchError
from estimation.log import Sample
from instruments.emulator.cell import SimulatedCell
from instruments.interfaces import InstrumentError

_UNKNOWN_GAP_S = 86400.0  # a virtual clock stands still between two processes


@dataclass(frozen=True)
class Outcome:
    """That of a string has its cells' in `runs`, with the first one's `path` and no result of its own."""

    path: Path
    status: Status
    reason: str
    result: dict[str, Any]
    outputs_off: bool
    cell_id: str = ""
    runs: tuple["Outcome", ...] = ()


class CellRun:
    """`reopened` is given to resume. Call `take_up`, `start`, `close` and `finish` in turn."""

    writer: RunWriter
    recorder: Recorder
    estimates: RunEstimates

    def __init__(self, request: RunRequest, plan: Plan, cell_id: str, path: Path, reopened: RunWriter | None) -> None:
        self.cell_id, self.path, self.position = cell_id, path, Position()
        self.simulated: SimulatedCell | None = None
        self.found: Resumption | None = None
        self._request, self._plan, self._reopened, self._outage = request, plan, reopened, Outage()
        if request.channel.simulated:
            simulation, place = request.simulation, request.cell_ids.index(cell_id)
            seed = None if simulation.seed is None else simulation.seed + place
            self.simulated = simulated_cell(plan, cell_id, replace(simulation, seed=seed))

    def find_position(self) -> None:
        if self._reopened:
            self.found = find_position(self._reopened.info, self._plan, self.simulated)
            self.position = self.found.position

    def take_up(self, instruments: ChannelInstruments, clock: Clock, before: LiveRun | None, simulated: bool) -> None:
        """Before the outputs are set up, which switches them off."""
        if self.found and self._reopened and self.found.last.current_a:
            self._outage = self._find_outage(self.found, self._reopened, instruments, clock, before)
        request = replace(self._request, cell_id=self.cell_id)
        self.estimates = RunEstimates(request, self._plan, simulated, self.found)
        self.position.capacity.earlier_ah = earlier_capacity_ah(self._plan, self.cell_id, simulated, request.assembled)

    def start(
        self, instruments: ChannelInstruments, clock: Clock, state: LiveRun, rest_v: float, setup: Mapping[str, Any]
    ) -> str:
        """Begin recording, with more for the header's `setup`. Returns any doubt about a resumed cell or its bench."""
        identities: dict[str, str] = {each.role: each.identity.text for each in instruments.all}
        setup = {**setup, "calibration": calibration_table(instruments.outputs)}
        self.writer = self._reopened or RunWriter.create(self.path, self._header(identities, state, setup))
        self.recorder = (BackgroundRecorder if clock.real else Recorder)(self.writer, self.estimates.estimate)
        self.estimates.note = partial(self.recorder.event, "info")
        others = [
            f"The test goes on with another {role}: {identity}."
            for role, identity in identities.items()
            if identity != self.writer.info.header.instruments.get(role)
        ]
        corrections = correction_sentences(instruments.outputs)
        for kind, sentences in (
            ("protection", state.protections),
            ("calibration", corrections),
            ("warning", (*others, *state.warnings)),
        ):
            for sentence in sentences:
                self.recorder.event(kind, sentence)
        doubt = outage.account_for(self._outage, self.found, self._plan, rest_v, self.recorder) if self.found else ""
        self.position.start_s = _time_s(self.writer, clock, self.position.start_s)
        return " ".join(filter(None, [*others, doubt]))

    def _header(self, identities: dict[str, str], state: LiveRun, setup: Mapping[str, Any]) -> RunHeader:
        request, plan = self._request, self._plan
        own = {"request": to_table(request), "protections": list(state.protections)}
        return RunHeader(
            cell_id=self.cell_id,
            cell_type=cell_types.to_table(plan.cell_type),
            procedure=plan.procedure,
            settings=plan.settings,
            plan=plan.to_table(),
            operator=request.operator,
            channel=request.channel.name,
            instruments=identities,
            four_wire=request.channel.senses_at_cell,
            simulated=state.simulated,
            batch=request.batch,
            setup={**own, "estimates": self.estimates.sources(), **setup},
            program_version=program_version(),
        )

    def _find_outage(
        self,
        found: Resumption,
        writer: RunWriter,
        instruments: ChannelInstruments,
        clock: Clock,
        before: LiveRun | None,
    ) -> Outage:
        info, progress = writer.info, found.position.progress
        now_s, events = _time_s(writer, clock, max(event.time_s for event in info.events)), list(info.events)
        if STILL_ON in info.reason and not clock.real:
            now_s += _UNKNOWN_GAP_S
        if before and clock.real:
            events += outage.registry_events(before, info.header.started.timestamp(), found.last, progress)
        if clock.real and not outage.is_off(events, found.last):
            reading = None
            with suppress(InstrumentError):
                if load := instruments.load if found.last.current_a < 0 else None:
                    reading = load.read() if load.is_on() else Sample(found.last.voltage_v, 0.0)
            events += outage.found_events(now_s, reading, found.last, progress)
        for event in events[len(info.events) :]:
            writer.add_event(event.kind, event.message, event.time_s)
        unread = outage.outage_of(events, found.last, now_s)
        if self.simulated:
            self.simulated.advance(unread.current_a, unread.known_s)
        return unread

    def close(self) -> None:
        """Once its steps are over: put all that was recorded where it can be read. On a full disk, what fits."""
        self.recorder.close()
        with suppress(CellbenchError):
            self.writer.flush()

    def finish(self, status: Status, reason: str, outputs_off: bool, pack: PackBalance | None = None) -> Outcome:
        writer, path = self.writer, self.writer.path
        if status == "completed":
            with suppress(CellbenchError):
                reason = completed_reason(read_run_info(path).events)
        writer.add_event(EVENT_KINDS[status], reason)
        estimates = self.estimates.summary(writer.info.events) if self.recorder.estimating else None
        result: dict[str, Any] = {"estimates": estimates} if estimates else {}
        with suppress(CellbenchError):
            writer.flush()  # on a full disk, what did reach it is analysed
        try:
            result = result_table(replace(analyse_file(path, status), estimates=estimates, pack=pack))
        except Exception as error:
            writer.add_event("warning", f"The run is whole, but has no result. {explain(error, 'analysing it')}")
        if not writer.finish(status, reason, result):
            if os.path.lexists(journal_path(path)):
                reason += " Its data is safe in the journal beside the file, which is completed when next opened."
            else:
                status = "tripped" if status == "tripped" else "failed"
                reason += f" Its data could not be saved: {path.parent} has gone. Look for it on that disk."
        return Outcome(path, status, reason, result, outputs_off, self.cell_id)


def _time_s(writer: RunWriter, clock: Clock, last_s: float) -> float:
    """So that the start in the header plus a sample's time is when it was read. A simulation has no gaps."""
    since_s = (datetime.now(UTC) - writer.info.header.started).total_seconds()
    return max(last_s, since_s) if clock.real else last_s
