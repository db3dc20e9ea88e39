"""The module in the how-to is all that a new procedure takes."""

import re
import sys
import textwrap
from pathlib import Path
from types import ModuleType

import pytest

from cellbench.procedures import catalogue
from support.running import plain_type

PAGE = Path(__file__).parents[2] / "docs" / "how-to" / "add-a-procedure.md"


@pytest.fixture
def dip(monkeypatch):
    module = ModuleType("voltage_dip")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(textwrap.dedent(re.search(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1]), vars(module))
    monkeypatch.setitem(catalogue.PROCEDURES, module.PROCEDURE.name, module.PROCEDURE)


def run_dip(cli, folder, least_v):
    cell = Path(plain_type(folder))
    cell.write_text(f"{cell.read_text()}[acceptance]\nmin_rest_voltage_v = {least_v}\n")
    return cli("run", "voltage-dip", "--cell", cell, "--id", "D1", "--sim", "--json").json


@pytest.mark.parametrize(("least_v", "verdict"), [(3.9, "pass"), (4.19, "fail")])
def test_it_runs_is_judged_and_is_reported(dip, cli, tmp_path, least_v, verdict):
    run = run_dip(cli, tmp_path, least_v)
    lowest_v = cli("info", run["file"], "--json").json["voltage_min_v"]
    assert (run["result"]["lowest_voltage_v"], run["result"]["verdict"]) == (lowest_v, verdict)
    assert cli("report", run["file"], "--out", tmp_path / "dip.html").status == 0
    page = (tmp_path / "dip.html").read_text("utf-8")
    assert all(text in page for text in (f"down to {lowest_v:.3f} V", "Dip against current", "Pulse lasts"))


def test_the_window_offers_it_and_shows_its_result(dip, cli, tmp_path, user):
    run_dip(cli, tmp_path, 3.9)
    user.open_window()
    user.choose("voltage-dip")
    assert list(user.tab.form.settings.fields) == ["current_a", "pulse_s", "sample_s", "sample_v"]
    page = user.runs_page()
    user.wait(lambda: "The pulse took the cell down to" in page.summary.result.lines.text())
