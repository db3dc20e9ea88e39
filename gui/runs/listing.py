"""The table of runs: its columns, what a search looks at, and the rows of files opened from elsewhere."""

from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from cellbench.formatting import duration
from cellbench.procedures.results import result_of
from cellbench.storage.importing.read import Recording
from cellbench.storage.run_index import RunEntry
from cellbench.storage.runs import read_run_info
from estimation.errors import CellbenchError
from gui.live.result import STATUS_LEVELS
from gui.widgets.table import Column, Table
from gui.widgets.theme import Color

IMPORTED = "imported"
_DATE_COLUMN = 3


class RunTable(Table):
    def __init__(self) -> None:
        columns: list[Column[RunEntry]] = [
            Column("Cell", lambda run: run.cell_id or run.path.name),
            Column("Type", lambda run: run.cell_type or None),
            Column("Test", _test),
            Column("Date", lambda run: run.started_utc or None, _local_time),
            Column("Length", lambda run: run.duration_s or None, duration),
            Column("Status", lambda run: run.status, color=lambda run: STATUS_LEVELS.get(run.status)),
            Column("Result", lambda run: run.headline or run.reason or None),
            Column("Verdict", lambda run: run.verdict, _verdict, color=_verdict_color),
            Column("Note", lambda run: " ".join(run.note[:200].split()), stretch=True),
        ]
        super().__init__(columns, key=lambda run: run.path)
        self.sort_by(_DATE_COLUMN, descending=True)

    def find_runs(self, text: str) -> None:
        self.search(text, _searched)


def entry_of(recording: Recording) -> RunEntry:
    """The row of a file that is not among the listed runs."""
    path, log = recording.path, recording.log
    if run := recording.run:
        header = run.header
        return RunEntry(
            path, run.status, run.reason, header.started_utc, header.run_id, header.cell_id, header.cell_type_name,
            header.procedure, header.plan.get("title", header.procedure), header.operator, simulated=header.simulated,
            duration_s=run.duration_s, headline=run.headline, verdict=run.verdict,
        )  # fmt: skip
    first_s = 0.0 if log.unix_time_s is None else log.unix_time_s[0]
    started = datetime.fromtimestamp(first_s, UTC).isoformat() if 1e8 < first_s < 1e10 else ""
    return RunEntry(
        path, IMPORTED, "", started, "", recording.cell_id, title=recording.format, duration_s=log.duration_s
    )


def with_headline(run: RunEntry) -> RunEntry:
    """An interrupted run stored no result, so its row shows what it has measured. This reads its file."""
    if run.status == "interrupted" and not run.headline:
        with suppress(CellbenchError):
            return replace(run, headline=_headline_so_far(run.path, run.duration_s))
    return run


@cache
def _headline_so_far(path: Path, duration_s: float) -> str:
    """`duration_s` keeps a resumed run apart in the cache."""
    result = result_of(read_run_info(path))
    return result.headline if result.measured else ""


def _test(run: RunEntry) -> str:
    return f"{run.title} (simulated)" if run.simulated else run.title


def _local_time(utc: str) -> str:
    return f"{datetime.fromisoformat(utc).astimezone():%Y-%m-%d %H:%M}"


def _verdict(verdict: str) -> str:
    return "✓ pass" if verdict == "pass" else "✕ fail"


def _verdict_color(run: RunEntry) -> Color | None:
    return {"pass": "good", "fail": "error"}.get(run.verdict or "")


def _searched(run: RunEntry) -> str:
    day = str(run.started.astimezone().date()) if run.started_utc else ""
    texts = (run.cell_id or run.path.name, run.cell_type, _test(run), run.procedure, day, run.status, run.headline)
    return " ".join((*texts, run.verdict or "", run.operator, run.channel, run.batch, run.note))
