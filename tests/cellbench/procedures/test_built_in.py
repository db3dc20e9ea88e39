import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench.procedures.catalogue import PROCEDURES, build_plan, setting_fields
from cellbench.procedures.plan import describe_step, plan_from_table
from cellbench.procedures.settings import COUNT, FRACTION, SWITCH, parse_value, shown
from cellbench.storage.cell_types import CellType, SofReference, load_cell_type
from estimation.errors import InputError
from instruments.emulator.cell import make_cell
from support.dry import LFP, LI_ION, ZINC_SILVER, tested

COIN = CellType("coin", "li-ion", 0.04, 3.0, 4.2, 0.08, 0.04)
PRIMARY = CellType("primary", "alkaline", 2.0, 0.8, 1.65, 1.0, 0.0)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2,5", "A", 2.5), (" 500 mA", "A", 0.5), ("0.5C", "A", 1.25), ("c/5", "A", 0.5), ("1e-3", "A", 0.001),
        ("2 h", "s", 7200), ("1,5min", "s", 90), ("50 %", "Ah", 1.25), ("10%", FRACTION, 0.1), ("MAX", "V", 4.2),
        ("3450 mV", "V", 3.45), ("Yes", SWITCH, True), (False, SWITCH, False), (3.0, COUNT, 3),
    ],
)  # fmt: skip
def test_values_are_read_as_people_type_them(text, unit, value):
    assert parse_value(text, unit, LI_ION) == pytest.approx(value)
    assert parse_value(shown(value, unit), unit, LI_ION) == pytest.approx(value)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"current_a": 21}, "21 A is out of range. Give 0.001 mA to 20 A"),
        ({"current_a": "-1"}, "out of range"),
        ({"current_a": "9C"}, "22.5 A is out of range"),
        ({"current_a": "2 V"}, "not understood"),
        ({"current_a": "C/0"}, "not understood"),
        ({"current_a": float("nan")}, "not understood"),
        ({"current_a": True}, "not understood"),
        ({"cutoff_v": 2.4}, "Give 2.5 V to 4.2 V"),
        ({"sample_s": 0}, "sample_s"),
        ({"end_at_storage": "maybe"}, "neither on nor off"),
        ({"cutoff_v": "3,000 mV"}, "could mean two numbers"),
        ({"cutof_v": 3}, "Is it cutoff_v"),
    ],
)
def test_a_bad_setting_is_refused_with_what_is_allowed(settings, words):
    with pytest.raises(InputError, match=words):
        build_plan("discharge", LI_ION, settings)


@given(st.sampled_from(list(PROCEDURES)), st.data())
def test_any_text_gives_a_plan_within_the_limits_or_a_sentence(name, data):
    keys = st.sampled_from([field.key for field in setting_fields(name, LI_ION)])
    values = st.text(max_size=6) | st.floats() | st.floats(0, 5) | st.sampled_from(["1e999", "9e307C", "0", "1C"])
    try:
        plan = build_plan(name, LI_ION, data.draw(st.dictionaries(keys, values, max_size=2)))
    except InputError:
        return
    assert plan.needs.top_discharge_a <= plan.cell_type.max_discharge_a
    assert plan.needs.charge_a <= plan.cell_type.max_charge_a
    assert 2.5 <= plan.needs.lowest_v <= 4.2
    assert 0 <= plan.duration_s < np.inf


def test_a_form_gets_every_problem_and_ranges_that_follow_other_settings():
    fields = {
        field.key: field for field in setting_fields("charge", LI_ION, {"current_a": 1, "end_a": 2, "max_s": "x"})
    }
    assert [key for key, field in fields.items() if field.problem] == ["end_a", "max_s"]
    assert fields["end_a"].high == 1


def test_an_unknown_procedure_lists_the_known_ones():
    with pytest.raises(InputError, match="sof, sof-map"):
        build_plan("sof2", LI_ION)


@pytest.mark.parametrize("name", PROCEDURES)
def test_the_defaults_suit_any_type_and_the_default_bench(name):
    for cell in (load_cell_type("li-ion-18650"), load_cell_type("zinc-silver-75ah"), LFP, COIN):
        plan = build_plan(name, cell, {} if name == "storage" else {"end_at_storage": True})
        assert plan.needs.top_discharge_a <= min(cell.max_discharge_a, 60)
        assert plan.needs.discharge_w <= 350
        assert plan.needs.charge_a <= min(cell.max_charge_a, 7)
        assert plan_from_table(json.loads(json.dumps(plan.to_table())), cell).steps == plan.steps
        assert build_plan(name, cell, plan.settings).steps == plan.steps


@pytest.mark.parametrize("name", ["sof", "discharge", "resistance", "incoming", "monitor", "pulse"])
def test_a_cell_that_cannot_be_charged_can_still_be_tested(name):
    assert build_plan(name, PRIMARY).needs.charge_a == 0


@pytest.mark.parametrize("name", ["charge", "capacity", "sorting", "life"])
def test_a_cell_that_cannot_be_charged_never_is(name):
    with pytest.raises(InputError, match="allows no charge"):
        build_plan(name, PRIMARY)


def test_the_sorting_cycle_is_the_papers():
    steps = [planned.step for planned in build_plan("sorting", ZINC_SILVER, {"rest_s": 0}).steps]
    assert [describe_step(step) for step in steps] == [
        "discharge at 9 A to 1 V",
        "charge at 5 A to 2.05 V and hold until 1 A",
        "discharge at 9 A to 1 V",
    ]


def test_a_staircase_ends_on_its_last_current():
    plan = build_plan("sof", LI_ION, {"rest_s": 0, "start_a": 0.1, "step_a": 0.1, "end_a": 0.35})
    assert [planned.step.current_a for planned in plan.steps] == [-0.1, -0.2, -0.3, -0.35]


def test_the_default_staircase_is_that_of_the_reference():
    settings = build_plan("sof", replace(LI_ION, sof_reference=SofReference(40, 3, 0.5, 8, 2.8))).settings
    assert [settings[key] for key in ("start_a", "step_a", "dwell_s", "cutoff_v")] == [3, 0.5, 8, 2.8]


def test_a_parallel_pack_has_the_limits_of_its_cells_together():
    plan = build_plan("life", LI_ION, {"cells_in_parallel": 3, "discharge_a": "8C"})
    assert (plan.cell_type.capacity_ah, plan.needs.discharge_a, plan.needs.charge_a) == (7.5, 60, 3.75)


def test_the_planned_current_moves_the_rated_charge():
    time_s, current_a = build_plan("discharge", LI_ION, {"current_a": 1}).planned_current()
    assert np.trapezoid(current_a, time_s) / 3600 == pytest.approx(-2.5)


def test_a_zinc_silver_charge_gets_past_a_spike_that_chokes_it():
    cell = make_cell("zinc-silver", 75, soc=0.7)
    result, run = tested("charge", ZINC_SILVER, cell, voltage_v=1.95, end_a=4)
    choked = (run.log.current_a < 4) & (run.log.current_a > 0) & (run.log.net_charge_ah() < 12)
    assert run.log.intervals_s()[choked].sum() > 120, "this spike would not have fooled anyone"
    assert cell.soc > 0.95
    assert result.ended_by == "current"


@pytest.mark.parametrize("soc", [0.05, 0.48, 1.0])
def test_a_sloping_cell_is_left_resting_at_its_storage_voltage(soc):
    cell = make_cell("li-ion", 2.5, soc=soc)
    tested("storage", LI_ION, cell, sample_s=10, voltage_v=3.7)
    cell.advance(0, 7200)
    assert cell.voltage_v(0) == pytest.approx(3.7, abs=0.02)


@pytest.mark.parametrize(
    ("name", "settings"), [("discharge", {}), ("discharge", {"max_s": 60}), ("resistance", {}), ("charge", {})]
)
def test_a_flat_cell_ends_any_test_half_full(name, settings):
    cell = make_cell("lfp", 1.1, soc=0.8)
    tested(name, LFP, cell, end_at_storage=True, sample_s=10 if name != "resistance" else 1, **settings)
    assert cell.soc == pytest.approx(0.5, abs=0.03)


def test_the_storage_ending_is_no_part_of_the_result():
    plain, _ = tested("discharge", sample_s=10)
    stored, run = tested("discharge", sample_s=10, end_at_storage=True)
    assert stored == plain
    assert run.log.voltage_v[-1] == pytest.approx(3.69, abs=0.03)
