import pytest

from cellbench.storage.cell_types import load_cell_type
from cellbench.storage.quantities import parse_quantity
from estimation.errors import InputError

TYPE = """name = "a"
chemistry = "li-ion"
max_charge_a = "1C"
capacity_ah = "2900 mAh"
min_voltage_v = 2500 mV
max_voltage_v = "4,2 V"
max_discharge_a = "20 A"
discharge_a = "C/5"
max_temperature_c = "55 °C"
end_of_life_soh = "80 %"
[acceptance]
min_capacity_ah = "90 %"
max_resistance_ohm = "35 mΩ"
"""


def test_a_cell_type_takes_units(tmp_path):
    (path := tmp_path / "a.toml").write_text(TYPE, encoding="utf-8")
    cell = load_cell_type(str(path))
    assert (cell.capacity_ah, cell.min_voltage_v, cell.max_voltage_v) == (2.9, 2.5, 4.2)
    assert (cell.max_charge_a, cell.max_discharge_a, cell.discharge_a) == pytest.approx((2.9, 20, 0.58))
    assert (cell.max_temperature_c, cell.end_of_life_soh) == (55, 0.8)
    assert (cell.acceptance.min_capacity_ah, cell.acceptance.max_resistance_ohm) == (2.61, 0.035)


@pytest.mark.parametrize("typed", ["2900 mA", "1C", "100 %", "2,900 mAh", "10 Wh"])
def test_a_capacity_in_another_unit_is_refused_by_its_key(tmp_path, typed):
    (path := tmp_path / "a.toml").write_text(TYPE.replace("2900 mAh", typed), encoding="utf-8")
    with pytest.raises(InputError, match="capacity_ah"):
        load_cell_type(str(path))


@pytest.mark.parametrize(
    ("text", "unit", "value"), [("15 kΩ", "ohm", 15e3), ("50µA", "A", 5e-5), ("1e-3 A", "A", 1e-3), ("-5C", "degC", -5)]
)
def test_prefixes_and_signs(text, unit, value):
    assert parse_quantity(text, unit, 2.0) == value


@pytest.mark.parametrize(
    ("text", "unit"),
    [("1 MΩ", "ohm"), ("140 °F", "degC"), ("5-", "A"), ("5 V", "A"), ("C/0", "A"), ("3 V", ""), ("", "V")],
)
def test_what_could_be_misread_is_refused(text, unit):
    with pytest.raises(InputError, match="not understood"):
        parse_quantity(text, unit, 2.0)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("1:30", 90), ("1:30:00", 5400), ("90:00", 5400), ("1:30 h", 5400), ("1:30 min", 90), ("100:00:00,5", 360_000.5)],
)
def test_a_time_may_be_typed_as_on_a_clock(text, seconds):
    assert parse_quantity(text, "s") == seconds


def test_a_time_may_be_typed_in_parts_as_the_editor_shows_it():
    typed = ("1 h 30 min", "1h30min", "2 min 5,5 s", "1 h 1 s")
    assert [parse_quantity(text, "s") for text in typed] == [5400, 5400, 125.5, 3601]
    for unclear in ("1h30", "30 min 1 h", "1.5 h 30 min"):
        with pytest.raises(InputError, match="not understood"):
            parse_quantity(unclear, "s")


@pytest.mark.parametrize(
    "text", ["1:3", "1:60", "1:60:00", "1:", ":30", "-1:30", "1:30:00:00", "1:30:00 min", "1:30 A"]
)
def test_what_is_no_clock_time_is_refused_with_both_forms(text):
    with pytest.raises(InputError, match="1:30 for 1 min 30 s, or 1:30:00"):
        parse_quantity(text, "s")
