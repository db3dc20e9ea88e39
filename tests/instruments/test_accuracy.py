"""The drivers' stated accuracy, against the worked examples and tables of the makers' manuals."""

import pytest

from instruments.connect import open_instrument
from instruments.interfaces import Setup
from support.benches import PATIENT_S, LoneBench


def stated(model, max_current_a):
    with LoneBench(model) as bench, open_instrument(bench.address, PATIENT_S) as output:
        output.prepare(Setup(3.0, 4.2, max_current_a))
        return output.accuracy


@pytest.mark.parametrize(
    ("model", "max_current_a", "figure", "value", "most"),
    [
        ("keithley-2400", 1.0, "read_v", 10.0, 0.003),
        ("keithley-2450", 0.1, "read_a", 0.1, 31e-6),
        ("keysight-b2900", 2.0, "read_a", -2.0, 0.015),
        ("rigol-dp800", 1.0, "set_v", 1.0, 0.0205),
        ("rigol-dp800", 1.0, "read_v", 1.0, 0.0105),
        ("rigol-dp821", 1.0, "read_a", 0.0, 0.01),
    ],
)
def test_it_is_the_data_sheets(model, max_current_a, figure, value, most):
    assert getattr(stated(model, max_current_a), figure).at(value) == pytest.approx(most)


def test_a_load_on_its_low_range_sets_finely_but_may_read_as_on_its_high_one():
    low, high = stated("rigol-dl3000", 1.0), stated("rigol-dl3000", 20.0)
    assert low.read_a.at(0) == high.read_a.at(0) > 0.025
    assert low.set_a.at(0) == pytest.approx(high.set_a.at(0) / 10)
