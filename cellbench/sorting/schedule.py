"""A batch's plan: what each channel is doing, when the batch will be done, and when someone must be present."""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

from cellbench.control.registry import LiveRun
from cellbench.formatting import STILL_ON
from cellbench.procedures.builtin import incoming
from cellbench.procedures.forecast import forecast_for_cell
from cellbench.procedures.plan import Plan
from cellbench.sorting.comparability import channel_mismatch
from cellbench.sorting.starting import Places, Start, cycle_plan, fill
from cellbench.sorting.status import BatchStatus, Member
from cellbench.storage.batches import Batch
from cellbench.storage.bench_setup import Channel

REWIRING_S = 120.0
"""To connect one cell, or to take it out of a string."""

# Of a step's length, on a string of simulated zinc-silver cells:
_SPREAD = 0.04  # from the first cell that ends it to the last
_LAST_CELL = 1.03  # the last cell's, with what it recovers in its waits
_HELD_BACK = 0.022  # for which each cell that ends a charge holds back the current of the others
_LEAST_LEFT = 0.02  # of an interrupted cycle

ChannelState = Literal["free", "starting", "checking", "running", "paused", "interrupted", "taken", "unlike", "unfit"]


@dataclass(frozen=True, eq=False)
class Cycle:
    """The batch's cycle, and how long each of its steps takes on a new cell."""

    plan: Plan
    step_s: tuple[float, ...]

    @classmethod
    def of(cls, batch: Batch) -> "Cycle":
        plan = cycle_plan(batch)
        return cls(plan, tuple(forecast_for_cell(plan).step_s))


@dataclass(frozen=True)
class ChannelPlan:
    """`cells` are on the channel now, or if it is free the ones to start next, and `end` is when they will be done.

    It is `taken` by a test that is not this batch's, `unlike` if its runs would not compare with the others, and
    `unfit` if it cannot run the cycle. `note` is a sentence on that. `run` is the one to continue or to resume.
    """

    channel: Channel
    places: int
    state: ChannelState
    cells: tuple[str, ...] = ()
    end: datetime | None = None
    note: str = ""
    run: Path | None = None


@dataclass(frozen=True, order=True)
class Visit:
    """Someone must be at this channel from `start` to `end`, and has `work_s` of work there."""

    start: datetime
    end: datetime
    channel: str
    job: str
    work_s: float


@dataclass(frozen=True)
class Schedule:
    """`bench_s` is the testing that is left, summed over the channels. `finish` is None if no channel can do it."""

    channels: tuple[ChannelPlan, ...] = ()
    visits: tuple[Visit, ...] = ()
    bench_s: float = 0.0
    finish: datetime | None = None


def next_presence(batch: Batch, moment: datetime) -> datetime:
    """That moment, or the start of the next working hours."""
    midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
    begins, ends = (timedelta(hours=hours) for hours in batch.working_hours)
    while moment >= midnight + ends or (midnight.weekday() >= 5 and not batch.weekends):
        midnight += timedelta(days=1)
    return max(moment, midnight + begins)


def make_schedule(
    batch: Batch,
    status: BatchStatus,
    cycle: Cycle,
    places: Mapping[Channel, Places],
    live: Sequence[LiveRun],
    now: datetime,
    starting: Sequence[Start] = (),
    first: Sequence[str] = (),
    alarms: Mapping[str, str] | None = None,
) -> Schedule:
    """Each channel takes the next waiting cells as soon as it is free and someone is there; `first` go first.

    `starting` were asked for, and may not be in `status` or `live` yet. A channel takes no cell while it has one
    of `alarms`, which a start would clear unread.
    """
    timeline = _Timeline(batch, cycle, now)
    bench = [channel for channel, found in places.items() if found.count]
    rows, free_at = {}, {}
    for channel, found in places.items():
        row = ChannelPlan(channel, found.count, "free", note=found.limit if channel.taps or found.count > 1 else "")
        mismatch = channel_mismatch(channel, status.cycles, bench)
        if mismatch or not found.count:
            row = replace(
                row, state="unlike" if found.count else "unfit", note=mismatch if found.count else found.limit
            )
        rows[channel], until = _occupied(row, status, live, starting, timeline)
        if alarms and channel.name in alarms and rows[channel].state in ("free", "unlike"):
            note = f"{alarms[channel.name]} Read its message on the Bench, and dismiss it."
            rows[channel], until = replace(row, state="taken", note=note), None
        if row.state == "free" and until:
            free_at[channel] = until
    waiting = waiting_cells(status, rows.values(), first)
    free = {channel: rows[channel].places for channel in free_at if rows[channel].state == "free"}
    placed = 0
    for start in fill(waiting, free, status.wired):
        free_at[start.channel] = timeline.start(start.channel, len(start.cells), now)
        rows[start.channel] = replace(rows[start.channel], cells=start.cells, end=free_at[start.channel])
        placed += len(start.cells)
    left = len(waiting) - placed + len(_waiting_in_other_tests(status, rows.values()))
    queue = [(until, -rows[channel].places, channel.name, channel) for channel, until in free_at.items()]
    heapq.heapify(queue)
    while left and queue:
        until, rank, name, channel = queue[0]
        left -= (count := min(rows[channel].places, left))
        heapq.heapreplace(queue, (timeline.start(channel, count, next_presence(batch, until)), rank, name, channel))
    shown = {name for row in rows.values() for name in row.cells}
    elsewhere = [each for each in status.members if each.run and each.id not in shown]  # on no channel of this bench
    bench_s = timeline.bench_s + left * sum(cycle.step_s) + sum(timeline.left_s(each) for each in elsewhere)
    finish = (
        None if left or not bench_s else max([timeline.finish, *(_after(now, timeline.left_s(m)) for m in elsewhere)])
    )
    return Schedule(tuple(rows.values()), tuple(sorted(timeline.visits)), bench_s, finish)


def waiting_cells(status: BatchStatus, channels: Iterable[ChannelPlan], first: Sequence[str] = ()) -> list[str]:
    """In the order in which they are started."""
    busy = {name for row in channels if row.state != "free" for name in row.cells}
    waiting = dict.fromkeys(each.id for each in status.members if each.state == "waiting" and each.id not in busy)
    return list(dict.fromkeys([*(name for name in first if name in waiting), *waiting]))


def _waiting_in_other_tests(status: BatchStatus, channels: Iterable[ChannelPlan]) -> list[Member]:
    busy = {name for row in channels if row.state == "taken" for name in row.cells}
    return [each for each in status.members if each.state == "waiting" and each.id in busy]


def _after(moment: datetime, seconds: float) -> datetime:
    """In local time, also across a change to or from summer time."""
    return datetime.fromtimestamp(moment.timestamp() + seconds)


@dataclass
class _Timeline:
    """Adds up the cycles that are to come."""

    batch: Batch
    cycle: Cycle
    now: datetime
    visits: list[Visit] = field(default_factory=list)
    bench_s: float = 0.0
    finish: datetime = datetime.min

    def left_s(self, member: Member) -> float:
        total_s = sum(self.cycle.step_s)
        return max(total_s - (member.run.duration_s if member.run else 0.0), _LEAST_LEFT * total_s)

    def start(self, channel: Channel, cells: int, moment: datetime) -> datetime:
        job = "Connect the next cells"
        return self.run(channel, cells, self.visit(channel, moment, cells * REWIRING_S, job), sum(self.cycle.step_s))

    def visit(self, channel: Channel, moment: datetime, work_s: float, job: str, waiting_s: float = 0.0) -> datetime:
        seconds = work_s + waiting_s
        self.visits.append(Visit(moment, _after(moment, seconds), channel.name, job, work_s))
        self.bench_s += seconds
        return _after(moment, seconds)

    def run(
        self, channel: Channel, cells: int, moment: datetime, left_s: float, step: int | None = None, out: int = 0
    ) -> datetime:
        """When a cycle ends that has `left_s` to go.

        `step` is the one under way, counted from 0, if that is known: then `left_s` is the last cell's, and not a
        typical one's. `out` cells have ended that step.
        """
        step_s, longer = self.cycle.step_s, _LAST_CELL if step is None else 1.0
        if step is None:
            step = max((at for at in range(len(step_s)) if sum(step_s[at:]) >= left_s), default=0)
        # A worn cell has less left than the later steps of a new one take.
        later_s = sum(step_s[step + 1 :])
        scale = min(1.0, left_s / later_s) if later_s else 1.0
        lengths_s = [max(left_s - later_s, 0.0), *(scale * each for each in step_s[step + 1 :])]
        for planned, whole_s, seconds in zip(self.cycle.plan.steps[step:], step_s[step:], lengths_s, strict=False):
            attended = cells > 1 and bool(planned.step.current_a)
            spread_s = min(_SPREAD * whole_s, seconds) if attended else 0.0
            alone_s = (longer if attended else 1.0) * seconds - spread_s
            self.bench_s += alone_s
            moment = _after(moment, alone_s)
            if attended:
                spread_s += _HELD_BACK * whole_s * max(cells - out - 1, 0) * planned.step.charges
                job = f"Take out each cell as it ends its {'charge' if planned.step.charges else 'discharge'}"
                moment = self.visit(channel, next_presence(self.batch, moment), cells * REWIRING_S, job, spread_s)
            out = 0
        self.finish = max(self.finish, moment)
        return moment


def _occupied(
    row: ChannelPlan, status: BatchStatus, live: Sequence[LiveRun], starting: Sequence[Start], timeline: _Timeline
) -> tuple[ChannelPlan, datetime | None]:
    """The row with what is on its channel, and when that will be free; None if that cannot be told."""
    channel, now = row.channel, timeline.now
    here = [run for run in live if run.channel == channel.name]
    members = [each for each in status.members if each.run and each.run.channel == channel.name]
    active = next((run for run in here if run.active), None)
    start = next((each for each in starting if each.channel.name == channel.name), None)
    own = {each.run.path: each.id for each in members if each.run}
    if active and not own.keys().isdisjoint(active.paths):
        cells = tuple(own.get(path, name) for path, name in zip(active.paths, active.cell_ids, strict=True))
        return _running(replace(row, cells=cells), active, timeline)
    if start:
        end = timeline.run(channel, len(start.cells), now, sum(timeline.cycle.step_s))
        return replace(row, state="starting", cells=start.cells, end=end, note=""), end
    if active:
        left_s = active.remaining_s if active.status == "running" else None
        until = None if left_s is None else _after(now, left_s)
        return replace(
            row, state="taken", cells=active.cell_ids, end=until, note="Its test is not of this batch."
        ), until
    # Unless the channel has had another cell since, an interrupted one is still wired to it.
    if held := [each for name in status.wired.get(channel.name, ()) for each in members if each.id == name]:
        return _interrupted(row, held, timeline)
    released = {*timeline.batch.set_aside, *(file for each in status.members for file in each.files)}
    for run in here:
        if STILL_ON in run.alarm or released.isdisjoint(run.paths):
            note = run.alarm or f"The test of {', '.join(run.cell_ids)} was interrupted. Resume or dismiss it first."
            return replace(row, state="taken", note=note), None
    return row, now


def _running(row: ChannelPlan, run: LiveRun, timeline: _Timeline) -> tuple[ChannelPlan, datetime]:
    moment = timeline.now
    checking = run.procedure == incoming.PROCEDURE.name
    row = replace(row, state="checking" if checking else "running", note=run.alarm or run.end_uncertain, run=run.path)
    rewires_itself = bool(run.take_out or run.put_back) and row.channel.simulated and run.speed is None
    if run.status == "paused" and not rewires_itself:
        row = replace(row, state="paused", note=run.message or run.alarm)
        moment = timeline.visit(row.channel, moment, REWIRING_S, run.message or "Continue the test")
    step = 0 if checking else min(max(run.step - 1, 0), len(timeline.cycle.step_s) - 1)
    left_s = run.remaining_s if run.remaining_s is not None and not checking else sum(timeline.cycle.step_s[step:])
    out = sum(not cell.in_circuit for cell in run.cells)
    end = timeline.run(row.channel, len(row.cells), moment, left_s, step, out)
    return replace(row, end=end), end


def _interrupted(row: ChannelPlan, held: list[Member], timeline: _Timeline) -> tuple[ChannelPlan, datetime]:
    run, cells = held[0].run, tuple(each.id for each in held)
    assert run is not None
    if held[0].state == "running":  # it has just ended, or another PC runs it
        end = timeline.run(row.channel, len(cells), timeline.now, timeline.left_s(held[0]))
        return replace(row, state="running", cells=cells, end=end, note=""), end
    moment = timeline.visit(row.channel, timeline.now, REWIRING_S, "Resume the interrupted cycle")
    end = timeline.run(row.channel, len(cells), moment, max(map(timeline.left_s, held)))
    note = f"{run.reason or 'The cycle was interrupted.'} Resume it. To free the channel, retest or reject its cells."
    return replace(row, state="interrupted", cells=cells, end=end, note=note, run=run.path), end
