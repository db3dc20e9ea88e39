"""The result of a run, or of a log from another cycler. A result is a table that JSON can hold, with no NaN."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cellbench.analysis.step_detection import recognise_steps
from cellbench.analysis.summaries import summarise_steps
from cellbench.analysis.verdict import judge
from cellbench.procedures.analyses import ANALYSES, Measured, Result
from cellbench.procedures.describe import describe
from cellbench.storage.cell_types import CellType, from_table
from cellbench.storage.run_records import RunInfo, StepRecord
from cellbench.storage.runs import read_log_blocks, read_run_info
from estimation.errors import InputError
from estimation.log import Log


def analyse(
    procedure: str,
    cell_type: CellType,
    settings: Mapping[str, Any],
    log: Log | Iterable[Log],
    steps: Sequence[StepRecord],
    *,
    status: str = "completed",
    simulated: bool = False,
    four_wire: bool = True,
) -> Result:
    """The procedure's own figures, and always `procedure`, `measured`, `headline`, `verdict` and `checks`.

    The log may come in blocks. A run that did not complete gives what it has, and gets no verdict.
    """
    summaries = summarise_steps([log] if isinstance(log, Log) else log, steps)
    if procedure != "storage":
        summaries = [step for step in summaries if step.role != "storage"]
    figures = ANALYSES[procedure](Measured(summaries, cell_type, settings, simulated)) if summaries else {}
    result = _plain({"procedure": procedure, "measured": bool(figures), **figures})
    if procedure == "monitor" and result.get("end_voltage_v") is None:
        result["measured"] = False
    if "resistance_ohm" in result:
        result["two_wire"] = not four_wire
    completed = status == "completed" and result["measured"]
    result |= judge(procedure, result, cell_type.acceptance) if completed else {"verdict": None, "checks": []}
    return result | {"headline": describe(result).headline}


def analyse_file(path: Path, status: str | None = None, cell_type: CellType | None = None) -> Result:
    """Analyse a run in bounded memory, also from its journal while its writer still holds it.

    `status` is how the run is about to end. Given a `cell_type`, its limits and SOF reference replace the stored ones.
    """
    run = read_run_info(path)
    header = run.header
    return analyse(
        header.procedure if header.procedure in ANALYSES else "custom",
        cell_type or _stored_type(run),
        header.settings,
        read_log_blocks(path),
        run.steps,
        status=status or run.status,
        simulated=header.simulated,
        four_wire=header.four_wire,
    )


def analyse_log(log: Log, procedure: str, cell_type: CellType, settings: Mapping[str, Any] | None = None) -> Result:
    """Analyse another cycler's log as if it were this procedure. A staircase needs `cutoff_v`, if not the type's."""
    if procedure not in ANALYSES:
        raise InputError(f'There is no analysis "{procedure}". Give one of: {", ".join(ANALYSES)}.')
    settings = dict(settings or {})
    if procedure in ("sof", "sof-map"):
        settings.setdefault("cutoff_v", cell_type.min_voltage_v)
    log, steps = recognise_steps(log, procedure, cell_type, settings.get("cutoff_v"))
    return analyse(procedure, cell_type, settings, log, steps)


def _stored_type(run: RunInfo) -> CellType:
    """Without its models, which no analysis needs."""
    return from_table({key: value for key, value in run.header.cell_type.items() if key not in ("circuit", "models")})


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
