"""A run's caveats reach everything that shows its result."""

from dataclasses import replace

import openpyxl

from cellbench.analysis.caveats import UNKNOWN, Caveat
from cellbench.procedures import results
from cellbench.sorting.reading import reading_of
from cellbench.storage.cell_types import load_cell_type
from cellbench.storage.importing.read import read_log

GAP = Caveat("gap", "The PC slept for <10 min. Repeat the test.", {"capacity_ah": UNKNOWN})
LEADS = Caveat("two_wire", "The leads are in the measurement. Use four wires.", {"capacity_ah": UNKNOWN})


def test_each_caveat_is_in_the_terminal_the_report_the_workbook_and_the_sorter(cli, tmp_path, monkeypatch):
    analyse = results.analyse
    monkeypatch.setattr(results, "analyse", lambda *a, **k: replace(analyse(*a, **k), caveats=(GAP, LEADS)))
    run = tmp_path / "run.h5"
    ran = cli("run", "discharge", "--cell", "li-ion-18650", "--id", "A1", "--sim", "--set", "max_s=20", "--out", run)
    assert f"Caveat: {GAP.text}\nCaveat: {LEADS.text}" in ran.out
    assert f"Caveat       {GAP.text}" in cli("info", run).out
    cli("report", run, "--out", tmp_path / "run.html")
    assert "<b>Caveat:</b> The PC slept for &lt;10 min." in (tmp_path / "run.html").read_text(encoding="utf-8")
    cli("export", run, "--out", tmp_path / "run.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "run.xlsx")["Summary"].values)[1][:2] == ("Caveat", GAP.text)
    assert reading_of(read_log(run), load_cell_type("li-ion-18650")).cell.caveats == (GAP,)
