"""The commands train, sof and fade."""

import json
import re

import pytest

from cellbench.cli.app import run
from cellbench.storage.cell_types import save_cell_type
from support.learning import (
    CELL,
    RATE,
    discharge_file,
    fade_rows,
    fading_cell,
    hidden_after,
    read_rows,
    sof_rows,
    training_cells,
    true_sof,
    write_rows,
)

CAPACITY = 5


@pytest.fixture(scope="module")
def fade_model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fade")
    table = write_rows(folder / "train.csv", fade_rows(training_cells()))
    assert run(["train", "fade", str(table), "--out", str(folder / "fade.json")]) == 0
    return folder / "fade.json"


@pytest.fixture
def fade(cli, fade_model, tmp_path):
    def call(rows, *more, **dialect):
        table = write_rows(tmp_path / "given.csv", rows, **dialect)
        answer = cli("fade", table, "--model", fade_model, "--out", tmp_path / "out.csv", *more)
        return answer, read_rows(tmp_path / "out.csv") if answer.status == 0 else None

    return call


def new_rows():
    return fade_rows([hidden_after(fading_cell("007", 1.75), 4)])


def test_sof_without_a_model_is_the_published_system_and_says_so(cli):
    answer = cli("sof", "--soc", "0,741", "--soh", 0.849, "--c-rate", 1.31, "--json").json
    assert answer["sof"] == pytest.approx(0.6510, abs=1e-4)
    assert "Wang" in answer["source"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--soc", 74, "--soh", 1, "--c-rate", 1], "as a fraction"),
        (["--soc", 1, "--soh", 1], "needs the maximum C-rate"),
    ],
)
def test_sof_refuses_what_is_impossible_or_missing(cli, arguments, cause):
    answer = cli("sof", *arguments)
    assert answer.status == 2 and cause in answer.err


def test_sof_is_learned_from_a_table_in_percent_with_a_gap(cli, tmp_path):
    _, *rows = sof_rows()
    rows = [[cell, 100 * soc, 100 * soh, celsius, 40 * sof] for cell, soc, soh, celsius, sof in rows]
    rows[3][2] = ""
    table = write_rows(tmp_path / "t.csv", [["cell", "SOC (%)", "SOH (%)", "Temperature (°C)", "Power (W)"], *rows])
    trained = cli("train", "sof", table, "--out", tmp_path / "m.json", "--json").json
    assert trained["errors"]["mean_inside"] < 0.02 and "line 5" in trained["warnings"][0]
    answer = cli("sof", "--soc", 0.5, "--soh", 0.9, "--temperature", 20, "--model", tmp_path / "m.json", "--json").json
    assert (answer["sof"], answer["power_w"] / 40) == pytest.approx([true_sof(0.5, 0.9, 20)] * 2, rel=0.02)


def test_a_trained_soc_model_is_a_method_of_estimate_for_its_own_type_only(cli, tmp_path):
    cell, model, out = save_cell_type(CELL, tmp_path / "cell.toml"), tmp_path / "m.json", tmp_path / "out.csv"
    files = [discharge_file(tmp_path, current_a) for current_a in (0.5, 2.5, 7.5, 5.0)]
    assert "Give the cell type" in cli("train", "soc", *files[:3], "--out", model).err
    trained = cli("train", "soc", *files[:3], "--cell", cell, "--set", "sets=6", "--out", model, "--json").json
    assert len(trained["rules"]) == 6
    estimate = ("estimate", files[3], "--method", "anfis", "--model", model, "--out", out, "--cell")
    assert cli(*estimate, cell).status == 0
    assert float(read_rows(out)[200][1]) == pytest.approx(0.511, abs=0.015)
    assert "was trained for the cell type" in cli(*estimate, "zinc-silver-75ah").err
    assert "not of state of function" in cli("sof", "--soc", 1, "--model", model).err


@pytest.mark.parametrize(
    ("kind", "setting", "cause"),
    [
        ("soc", "sets=40,40,40", "256,000 parameters"),
        ("soc", "inputs=humidity", "Give some of these"),
        ("fade", "particle=off", "Is it particles?"),
        ("fade", "coefficient=half", "Give one of"),
        ("fade", "floor=70", "from 0 to 0.99"),
    ],
)
def test_a_wrong_setting_is_refused_before_any_file_is_read(cli, tmp_path, kind, setting, cause):
    answer = cli("train", kind, tmp_path / "absent.csv", "--set", setting, "--out", tmp_path / "m.json")
    assert answer.status == 2 and cause in answer.err
    assert not (tmp_path / "m.json").exists()


def test_each_part_of_the_fade_model_can_be_switched_off(cli, tmp_path):
    table = write_rows(tmp_path / "t.csv", fade_rows(training_cells()[::2]))

    def model(*settings):
        cli("train", "fade", table, "--out", tmp_path / "m.json", *(f"--set={each}" for each in settings))
        return json.loads((tmp_path / "m.json").read_text(encoding="utf-8"))["model"]

    off = [f"{part}=off" for part in ("spearman", "activation", "recursive", "particles", "coefficient")]
    plain = model("method=plain")
    assert model("method=published", *off) == plain
    for kept in off[1:]:
        assert model("method=published", *set(off) - {kept}) != plain


def test_fade_fills_the_empty_capacities_and_leaves_all_else(fade):
    given = new_rows()
    _, rows = fade(given, "--band")
    assert rows[0] == [*given[0], "Capacity Band / Ah"]
    for before, after, true_ah in zip(given[1:], rows[1:], fading_cell("", 1.75).capacity_ah, strict=True):
        assert float(after[CAPACITY]) == pytest.approx(true_ah, abs=0.015)
        assert (after[-1] == "") == (before[CAPACITY] != "")
        assert all(str(old) == new for old, new in zip(before, after, strict=False) if old != "")


def test_fade_reads_other_units_decimal_commas_and_mixed_cells(fade):
    expected = [1000 * float(row[CAPACITY]) for row in fade(new_rows())[1][1:]]
    rows = [["Cell", "Elapsed Time (min)", "Throughput (Ah)", "Capacity (mAh)", "discharge rate (C)"]]
    for cell, _, _, hours, moved_ah, capacity_ah, rate in new_rows()[1:]:
        numbers = [
            str(x).replace(".", ",") for x in (60 * hours, moved_ah, capacity_ah and round(1000 * capacity_ah, 3), rate)
        ]
        rows += [[cell, *numbers], ["other", *numbers]]
    assert [float(row[3]) for row in fade(rows, delimiter=";")[1][1::2]] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("row", "column", "value", "status", "words"),
    [
        (0, 6, "Colour", 2, f'needs the column "{RATE}"'),
        (0, 4, "Moved", 2, 'no column "Throughput"'),
        (7, 3, "", 2, "on line 8"),
        (7, 3, 5, 2, "falls on line 8"),
        (2, CAPACITY, "broken", 2, "Line 3"),
        (7, 6, "", 0, "is empty in 1 row"),
        (7, 6, 9, 0, "outside the training range for cell 007"),
        (1, CAPACITY, "", 0, "stay empty: cell 007"),
    ],
)
def test_fade_says_what_is_wrong_with_a_table(fade, row, column, value, status, words):
    rows = new_rows()
    rows[row][column] = value
    answer, _ = fade(rows)
    assert answer.status == status and words in answer.err


def test_a_cell_stays_one_cell_however_its_spaces_were_typed(cli, tmp_path):
    rows = sof_rows()
    rows[3][0] = rows[3][0].replace(" ", "\N{NO-BREAK SPACE}")
    table = write_rows(tmp_path / "t.csv", rows)
    assert "on 4 cells" in cli("train", "sof", table, "--set", "method=published", "--out", tmp_path / "m.json").out


def test_a_time_or_throughput_that_stands_still_is_named(cli, fade, tmp_path):
    labels, *rows = new_rows()
    assert "never changes for cell 007" in fade([labels, *([*row[:3], 0, 0, *row[5:]] for row in rows)])[0].err
    table = write_rows(
        tmp_path / "t.csv", [labels, *([*row[:3], 0, *row[4:]] for row in fade_rows(training_cells())[1:])]
    )
    assert (
        "The time never changes"
        in cli("train", "fade", table, "--set", "method=plain", "--out", tmp_path / "m.json").err
    )


@pytest.mark.parametrize(("key", "value"), [("rate", "1e999"), ("patience", "-1"), ("per", '"week"')])
def test_a_model_with_an_impossible_value_is_refused(cli, fade_model, tmp_path, key, value):
    model, table = tmp_path / "edited.json", write_rows(tmp_path / "t.csv", new_rows())
    model.write_text(re.sub(f'"{key}": [^,]+', f'"{key}": {value}', fade_model.read_text("ascii")), "ascii")
    answer = cli("fade", table, "--model", model, "--out", tmp_path / "out.csv")
    assert answer.status == 2 and "edited.json" in answer.err


def test_training_names_a_constant_column_and_does_not_learn_from_a_counter(cli, tmp_path):
    labels, *rows = fade_rows(training_cells())
    table = write_rows(tmp_path / "t.csv", [[*labels, "Room / degC"], *([*row, 25] for row in rows)])
    answer = cli("train", "fade", table, "--set", "method=plain", "--out", tmp_path / "m.json")
    assert 'never changes: "Room / degC"' in answer.err
    assert RATE in answer.out and "Check (" not in answer.out and "Room" not in answer.out
    assert "also an input" in cli("train", "fade", table, "--out", table).err
