from pathlib import Path

import numpy as np
import pytest

from cellbench.procedures.catalogue import build_plan, list_procedures
from cellbench.procedures.custom import check_draft
from cellbench.procedures.editing import rearranged
from cellbench.storage.paths import procedures_dir
from cellbench.storage.procedure_files import Draft, read_draft, write_draft
from estimation.errors import InputError
from instruments.emulator.cell import ideal_source, make_cell
from support.dry import LI_ION, ZINC_SILVER, tested

SAMPLE = Path(__file__).parents[2] / "samples" / "v1" / "procedure.toml"
REST = {"kind": "rest", "until_s": 10}


def test_a_procedure_of_format_1_runs():
    result, run = tested(SAMPLE, cell=ideal_source(4.0, 0.0))
    assert [step.kind for step in run.steps] == ["rest", *["current", "power", "profile"] * 2]
    assert [step.cycle for step in run.steps] == [1, 1, 1, 1, 2, 2, 2]
    out_as = 1.25 * 60 + 8 / 4.0 * 30 + 3 * 4 + 1 * 4
    assert result.discharge_ah * 3600 == pytest.approx(2 * out_as)
    assert result.charge_ah * 3600 == pytest.approx(2 * 0.5 * 6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_procedure_is_read_however_it_was_saved(tmp_path, encoding):
    text = 'Name = "Prüfung"\r\n[[steps]]\r\nKind = "Discharge"\r\nCurrent_A = "1,5"\r\n'
    (path := tmp_path / "p.toml").write_bytes(text.encode(encoding))
    plan = build_plan(path, LI_ION)
    assert (plan.title, plan.steps[0].step.current_a) == ("Prüfung", -1.5)


def test_constant_power_is_constant_down_to_the_types_limit():
    _, run = tested(Draft("p", [{"kind": "discharge-power", "power_w": 20}]))
    np.testing.assert_allclose((run.log.voltage_v * run.log.current_a)[5:], -20, rtol=0.01)
    assert run.log.voltage_v[-1] == pytest.approx(2.5, abs=0.03)


def test_a_repeat_can_run_until_the_cell_is_empty():
    pulse = {"kind": "discharge", "current_a": 2, "until_ah": "30 %", "leave": True, "sample_s": 10}
    _, run = tested(Draft("p", [pulse, REST, {"kind": "repeat", "from_step": 1, "times": 99}, REST]))
    assert [step.ending for step in run.steps] == ["charge", "time"] * 3 + ["voltage", "time"]


def test_a_plain_zinc_silver_charge_is_not_ended_by_the_spike_nor_passes_its_voltage():
    cell = make_cell("zinc-silver", 75, soc=0.7)
    _, run = tested(
        Draft("p", [{"kind": "charge", "current_a": 5, "until_v": 1.96, "sample_s": 10}]), ZINC_SILVER, cell
    )
    assert cell.soc > 0.97
    assert run.log.voltage_v.max() == pytest.approx(1.96)


@pytest.mark.parametrize(
    ("steps", "row", "key"),
    [
        ([{"kind": "boil"}], 0, "kind"),
        ([REST, {"kind": "rest"}], 1, "until_s"),
        ([{"kind": "rest", "until_s": 1, "current_a": 1}], 0, "current_a"),
        ([{"kind": "discharge"}], 0, "current_a"),
        ([{"kind": "discharge", "current_a": 1, "until_v": 2}], 0, "until_v"),
        ([{"kind": "charge", "current_a": 5}], 0, "current_a"),
        ([{"kind": "cccv", "current_a": 1}], 0, "until_a"),
        ([{"kind": "cccv", "current_a": 1, "until_a": 1}], 0, "until_a"),
        ([{"kind": "discharge-power", "power_w": 60}], 0, "power_w"),  # 24 A at the cut-off
        ([{"kind": "profile", "file": "absent.csv"}], 0, "file"),
        ([{"kind": "repeat", "from_step": 1, "times": 2}], 0, "from_step"),
        ([REST, {"kind": "repeat", "from_step": 1, "times": 2.5}], 1, "times"),
        ([REST, REST, *[{"kind": "repeat", "from_step": k, "times": 2} for k in (1, 2)]], 3, "from_step"),
        ([REST, *[{"kind": "repeat", "from_step": 1, "times": 1000}] * 2], 2, "times"),
    ],
)
def test_each_problem_is_found_at_its_place(steps, row, key):
    assert [(problem.row, problem.key) for problem in check_draft(Draft("p", steps), LI_ION)[1]] == [(row, key)]
    with pytest.raises(InputError, match=f"Step {row + 1}, {key}"):
        build_plan(Draft("p", steps), LI_ION)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[steps]]\nkind = "discharge"\ncurrent_a = 1\nuntill_v = 3', "Is it until_v"),
        ("steps = []", "no steps"),
        ("steps = 3", "no steps"),
        ("format_version = 3\nsteps = []", "Update cellbench"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, words):
    (path := tmp_path / "p.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        build_plan(path, LI_ION)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("time,current\n0,-1\n5,-30\n", "discharge at up to 30 A"),
        ("time,current\n0,-1\n5,-1\n3,-1\n", "line 4 .* decreases"),
        ("time,current\n0,-1\n5,\n7,-1\n", "line 3 .* missing"),
        ("time,volts\n0,1\n5,1\n", "no column"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, table, words):
    (tmp_path / "p.csv").write_text(table)
    with pytest.raises(InputError, match=words):
        build_plan(Draft("p", [{"kind": "profile", "file": "p.csv"}], folder=tmp_path), LI_ION)


def test_a_profile_in_c_rates_goes_by_the_types_capacity(tmp_path):
    (tmp_path / "p.csv").write_text("Duration / s,Discharge C-rate\n10,2\n10,0.5\n")
    needs = build_plan(Draft("p", [{"kind": "profile", "file": "p.csv"}], folder=tmp_path), LI_ION).needs
    assert (needs.discharge_a, needs.charge_a) == (2 * 2.5, 0)


def test_a_profile_can_be_scaled_and_turned_round():
    step = {"kind": "profile", "file": "procedure-profile.csv", "scale": "-0,5"}
    needs = build_plan(Draft("p", [step], folder=SAMPLE.parent), LI_ION).needs
    assert (needs.charge_a, needs.discharge_a) == (1.5, 0.25)


def test_a_saved_procedure_is_found_by_name_with_its_profile():
    write_draft(read_draft(SAMPLE), procedures_dir() / "mine.toml")
    assert "mine" in [choice.name for choice in list_procedures()]
    assert build_plan("mine", LI_ION).steps == build_plan(SAMPLE, LI_ION).steps


def test_a_repeat_follows_its_first_step_around():
    rows = [{"n": 1}, {"n": 2}, {"n": 3}, {"from_step": 2}]
    assert rearranged(rows, [{"n": 0}, 0, 1, 2, 3])[-1] == {"from_step": 3}
    assert rearranged(rows, [1, 2, 3])[-1] == {"from_step": 1}
    assert rearranged(rows, [0, 2, 3])[-1] == {"from_step": 2}
