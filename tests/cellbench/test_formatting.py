import pytest

from cellbench.formatting import clock, duration, keyed_value, label_and_unit, percent, quantity


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (quantity(14.0, "W"), "14.00 W"),
        (quantity(0.0312, "Ω"), "31.20 mΩ"),
        (quantity(-5e-5, "A", 2), "-50 µA"),
        (quantity(-0.0, "A"), "0.000 A"),
        (quantity(float("nan"), "V"), "–"),
        (quantity(9.99996, "A"), "10.00 A"),
        (keyed_value("max_soc", 0.5), "50.0 %"),
        (keyed_value("duration_s", 3725.0), "1:02:05"),
        (percent(0.564), "56 %"),
        (clock(111909), "31:05:09"),
        (duration(111909), "31 h"),
        (duration(600), "10 min"),
        (label_and_unit("min_sof"), ("Min SOF", "")),
        (label_and_unit("max_current_a"), ("Max current", "A")),
    ],
)
def test_values_read_as_a_person_writes_them(text, expected):
    assert text == expected
