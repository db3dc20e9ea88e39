"""Checking a procedure in the editor: against the cell type, against the channel, and in a dry run."""

from dataclasses import dataclass, replace

from cellbench.control import instrument_check
from cellbench.formatting import counted, duration, percent
from cellbench.procedures.catalogue import build_plan
from cellbench.procedures.custom import Problem, check_draft, kind_of, level_key
from cellbench.procedures.plan import Plan
from cellbench.procedures.results import analyse
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.runner.dry_run import dry_run
from cellbench.runner.preflight import check_channel, check_ratings
from cellbench.storage.bench_setup import Channel
from cellbench.storage.cell_types import CellType
from cellbench.storage.procedure_files import Draft
from estimation.errors import InputError
from estimation.log import Log
from estimation.progress import Progress, no_progress


@dataclass(frozen=True)
class Review:
    """`plan` is there if the steps suit the cell. `problems` stand against the cell; `misfits` against the channel."""

    plan: Plan | None
    problems: tuple[Problem, ...]
    misfits: tuple[Problem, ...] = ()


def review(
    draft: Draft, cell_type: CellType, channel: Channel | None = None, rig: ChannelInstruments | None = None
) -> Review:
    """`rig` is the channel's instruments, once they are known. A problem of the whole draft has the row -1."""
    problems = check_draft(draft, cell_type)[1]
    if not draft.steps:
        problems = [Problem(-1, "", "There are no steps yet. Add one.")]
    if problems:
        return Review(None, tuple(problems))
    try:
        plan = build_plan(draft, cell_type)
    except InputError as error:
        return Review(None, (Problem(-1, "", str(error)),))
    if channel is None or not (whole := _misfit(plan, channel, rig)):
        return Review(plan, ())
    misfits = [
        Problem(number, level_key(kind_of(row)), why)
        for number, row in enumerate(draft.steps)
        if kind_of(row) != "repeat"
        and (why := _misfit(build_plan(replace(draft, steps=[row], settings={}), cell_type), channel, rig))
    ]
    return Review(plan, (), tuple(misfits) or (Problem(-1, "", whole),))


def _misfit(plan: Plan, channel: Channel, rig: ChannelInstruments | None) -> str:
    try:
        check_channel(plan, channel)
        if rig:
            check_ratings(plan, rig, whole_staircase=False)
    except InputError as error:
        return str(error)
    return ""


@dataclass(frozen=True, eq=False)
class Trial:
    """A dry run, and a sentence or two on how it went."""

    log: Log
    completed: bool
    outcome: str


def try_out(plan: Plan, progress: Progress = no_progress) -> Trial:
    run = dry_run(plan, progress=progress)
    lasted = duration(run.log.duration_s)
    if run.status != "completed":
        return Trial(run.log, False, f"It was cut short after {lasted}. {run.reason}")
    result = analyse(plan.procedure, plan.cell_type, plan.settings, run.log, run.steps)
    idle = sum(step.start_s == step.end_s for step in run.steps)
    outcome = f"From {percent(plan.start_soc)} SOC it took {lasted}: {result['headline']}."
    if idle:
        outcome += f" {counted(idle, 'step')} did nothing, since the cell was past the end voltage already."
    return Trial(run.log, True, outcome)


def instruments_of(channel: Channel) -> ChannelInstruments:
    """The channel's instruments, only for their names and ratings. It talks to them, so it may take a while."""
    outputs = instrument_check.identify_outputs(channel)
    return ChannelInstruments(outputs.get("load"), outputs.get("source"))
