import re
from pathlib import Path

import pytest

import cellbench

PAGE = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")


def test_the_documented_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    assert names["fitted"]["capacity_ah"] == pytest.approx(2.5, rel=0.06)
    assert names["samples"]["voltage_v"][-1] == pytest.approx(2.5, abs=0.05)
    given_ah = cellbench.info(names["test"]["file"])["discharge_ah"]
    assert names["estimates"]["soc"][-1] == pytest.approx(1 - given_ah / names["fitted"]["capacity_ah"], abs=0.03)


def test_every_public_name_is_documented():
    assert [name for name in cellbench.__all__ if f"`{name}" not in PAGE] == []


def test_a_mapping_reads_a_log_without_units(tmp_path):
    (tmp_path / "log.csv").write_text("a,b,c\n0,3.9,500\n10,3.8,500\n20,3.7,500\n")
    columns = {"time_column": "a", "voltage_column": "b", "current_column": "c"}
    units = {"time_unit": "s", "voltage_unit": "V", "current_unit": "mA", "sign": "discharge-positive"}
    assert cellbench.read(tmp_path / "log.csv", **columns, **units)["current_a"].tolist() == [-0.5] * 3


def test_sorting_a_folder_packs_the_cells_that_match(tmp_path):
    for name, minutes in {"a": 60, "b": 57, "c": 60, "d": 57}.items():
        rows = "".join(f"{60 * n},{4.1 - 1.6 * (n / minutes) ** 3},-2.5\n" for n in range(minutes + 1))
        (tmp_path / f"{name}.csv").write_text(f"Test Time / s,Voltage / V,Current / A\n{rows}")
    packs = cellbench.sort(tmp_path, "li-ion-18650", pack="2p")["packs"]
    assert sorted(map(sorted, packs)) == [["a", "c"], ["b", "d"]]


def test_bad_input_is_an_input_error():
    with pytest.raises(cellbench.InputError, match="no cell type"):
        cellbench.run("sof", "nickel", "A1")
