"""A run, or another tester's log, as a report."""

from collections.abc import Iterator, Sequence

import numpy as np

from cellbench.analysis import tables
from cellbench.analysis.gaps import broken, gap_rows
from cellbench.formatting import DASH, clock, counted, keyed_value, label_and_unit, quantity
from cellbench.procedures.catalogue import PROCEDURES
from cellbench.procedures.common_settings import SAMPLE_CHANGE
from cellbench.procedures.results import describe_run, result_of
from cellbench.procedures.settings import shown
from cellbench.storage.importing.recording import Recording
from cellbench.storage.reports.document import Block, Chart, Charts, Facts, Lines, Report, Series, Table
from cellbench.storage.run_index import read_note
from cellbench.storage.run_records import Run, RunHeader
from estimation.log import Log

SIMULATED = "SIMULATED: these numbers come from a simulated cell on simulated instruments, not from a real one."
_MAX_ROWS = 200
_MAX_STEPS = 30
_STEP_COLUMNS = ("step", "what", "start_s", "duration_s", "end_v", "charge_ah", "ended_by")


def run_report(recording: Recording) -> Report:
    if (run := recording.run) is None:
        return _imported_report(recording)
    header, described, result = run.header, describe_run(run), result_of(run)
    notices = [SIMULATED] if header.simulated else []
    if run.status != "completed":
        notices.append("The test is still running." if run.live else f"The test did not complete: it {_ending(run)}.")
    note = read_note(run.path).strip()
    blocks: list[Block] = [
        Lines("Result", described.lines),
        Facts("Run", _run_facts(run)),
        Facts("Settings", _settings(header)),
        *([Charts(charts, 210)] if (charts := result.charts()) else []),
        *_time_charts(run.log, run),
        _table("Details", result.table(), _MAX_ROWS),
        _steps(run.log, run, has_details=bool(result.table())),
        Table("Events", ["Time", "What happened"], [[clock(event.time_s), event.message] for event in run.events]),
        Lines("Note", note.splitlines()),
    ]
    return Report(
        title=header.cell_id,
        subtitle=f"{header.plan.get('title', header.procedure)}, {header.cell_type_name}",
        headline=described.headline,
        verdict=(described.verdict or "not judged").upper(),
        tone="good" if described.verdict == "pass" else "bad" if described.verdict == "fail" else "plain",
        notices=notices,
        blocks=blocks,
        caveats=described.caveats,
    )


def _imported_report(recording: Recording) -> Report:
    log = recording.log
    cycles = tables.cycle_table(tables.step_summaries(log))
    given, taken = (quantity(sum(row[key] for row in cycles), "Ah") for key in ("discharge_ah", "charge_ah"))
    facts = [
        ("File", recording.path.name),
        ("Format", recording.format),
        ("Length", f"{clock(log.duration_s)}, {counted(len(log), 'sample')}"),
        ("Voltage", f"{quantity(log.voltage_v.min(), 'V')} to {quantity(log.voltage_v.max(), 'V')}"),
    ]
    blocks: list[Block] = [
        Facts("Log", facts),
        *_time_charts(log, None),
        _table("Cycles", cycles, _MAX_ROWS),
        _steps(log),
    ]
    headline = f"{given} out, {taken} in"
    return Report(recording.cell_id, "Imported log", headline, "NOT JUDGED", "plain", recording.warnings, blocks)


def _ending(run: Run) -> str:
    return {"failed": "failed", "tripped": "was ended by a safety limit"}.get(run.status, f"was {run.status}")


def _run_facts(run: Run) -> list[tuple[str, str]]:
    header, limits = run.header, run.header.cell_type
    return [
        ("Cell", header.cell_id),
        ("Cell type", f"{header.cell_type_name}, {limits.get('capacity_ah', DASH)} Ah"),
        ("Operator", header.operator or DASH),
        ("Started", f"{header.started.astimezone():%Y-%m-%d %H:%M (UTC%z)}"),
        ("Status", run.status),
        ("Length", f"{clock(run.duration_s)}, {counted(run.rows, 'sample')}"),
        ("Channel", ", ".join(filter(None, (header.channel, "four-wire" if header.four_wire else "two-wire")))),
        ("Batch", header.batch or DASH),
        *((role.capitalize(), ", ".join(map(str.strip, name.split(",")))) for role, name in header.instruments.items()),
        ("File", run.path.name),
    ]


def _settings(header: RunHeader) -> list[tuple[str, str]]:
    procedure = PROCEDURES.get(header.procedure)
    settings = (*(procedure.settings if procedure else ()), SAMPLE_CHANGE)
    # An alternative such as "Or power" is listed only if it was used, and then without its "Or".
    alternatives = {setting.key for setting in settings if setting.replaces}
    known = {setting.key: setting for setting in settings if not setting.replaces}
    return [
        (known[key].label, shown(value, known[key].unit))
        if key in known
        else (label_and_unit(key)[0], keyed_value(key, value))
        for key, value in header.settings.items()
        if value or key not in (*alternatives, SAMPLE_CHANGE.key)
    ]


def _time_charts(log: Log, run: Run | None) -> Iterator[Charts]:
    if not len(log):
        return
    first = _first_plotted_row(log)
    log = log.rows(slice(first, None))
    unit, seconds = ("h", 3600) if log.duration_s > 7200 else ("min", 60) if log.duration_s > 180 else ("s", 1)
    time, x_label = (log.time_s - log.time_s[0]) / seconds, "Time from near the end of the rest" if first else "Time"
    estimates, gaps = run.estimates if run else {}, gap_rows(log.time_s, run)
    fractions = {name: 100 * estimates[name.lower()][first:] for name in ("SOC", "SOF") if name.lower() in estimates}
    charts = []
    for title, y_unit, curves in [
        ("Voltage", "V", {"Voltage": log.voltage_v}),
        ("Current, positive while charging", "A", {"Current": log.current_a}),
        ("Estimates", "%", fractions),
        ("Temperature", "°C", {} if log.temperature_c is None else {"Temperature": log.temperature_c}),
    ]:
        known = {name: values for name, values in curves.items() if np.isfinite(values).any()}
        if series := [Series(name, *broken(time, values, gaps)) for name, values in known.items()]:
            charts.append(Chart(title, x_label, unit, ", ".join(each.name for each in series), y_unit, series))
    yield Charts(charts[:2])
    yield Charts(charts[2:])


def _first_plotted_row(log: Log) -> int:
    """Two hours of rest would squeeze the minute of staircase after them into a line."""
    flowing = np.abs(log.current_a) > 0.02 * np.abs(log.current_a).max()
    start_s = log.time_s[flowing.argmax()]
    active_s = log.time_s[-1] - start_s
    return int(np.searchsorted(log.time_s, start_s - 0.15 * active_s)) if active_s < 0.3 * log.duration_s else 0


def _steps(log: Log, run: Run | None = None, has_details: bool = False) -> Table:
    rows = tables.step_table(tables.step_summaries(log, run.steps if run else ()))
    if has_details and len(rows) > _MAX_STEPS // 2:
        rows = []  # the result's own table tells a repetitive test better
    return _table("Steps", [{key: row[key] for key in _STEP_COLUMNS} for row in rows], _MAX_STEPS)


def _table(title: str, rows: Sequence[tables.Row], most: int) -> Table:
    keys = [key for key in (rows[0] if rows else ()) if any(keyed_value(key, row[key]) != DASH for row in rows)]
    if len(rows) > most:
        title = f"{title} (the first {most} of {len(rows):,})"
    header = [label_and_unit(key)[0] for key in keys]
    return Table(title, header, [[keyed_value(key, row[key]) for key in keys] for row in rows[:most]])
