import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.soc_speed import OHMS, TAU_S, textbook_model
from cellbench.storage.cell_types import load_cell_type
from estimation.circuit import kernels
from estimation.circuit.compiled import tables_of
from estimation.circuit.fit.pair_currents import low_pass
from estimation.circuit.model import CircuitModel
from estimation.circuit.tracker import first_row
from estimation.circuit.voltage import evaluate
from estimation.errors import InputError
from support.circuits import shipped

TYPES = ["li-ion-18650", "zinc-silver-75ah", "panasonic-18650pf"]


def test_pulse_resistance_is_the_closed_form():
    expected = OHMS[0] + sum(ohm * (1 - math.exp(-10 / tau)) for ohm, tau in zip(OHMS[1:], TAU_S, strict=True))
    assert textbook_model().pulse_resistance_ohm(np.array([0.5]), 25, 10) == pytest.approx([expected])


def test_a_pair_is_stepped_exactly_at_uneven_and_repeated_stamps():
    dt = np.array([0, 0.1, 0, 7, 300, 0.5])
    assert low_pass(dt, np.full(6, 2.0), 40) == pytest.approx(2 * (1 - np.exp(-np.cumsum(dt) / 40)))


@given(
    st.sampled_from(TYPES),
    st.floats(-0.3, 1.2),
    st.floats(-30, 70),
    st.floats(-1, 1),
    st.lists(st.floats(-10, 10), min_size=6, max_size=6),
)
def test_the_scalar_and_the_array_form_agree(name, soc, celsius, branch, currents):
    model = shipped(name).circuit
    row = first_row(model)
    row[kernels.CELSIUS], row[kernels.AMPS :] = celsius, currents
    resting, drop, _ = kernels.terminal_voltage(tables_of(model, model.capacity_ah), row, soc, branch, currents[0], 0)
    arrays = evaluate(model, np.array([soc]), np.array(currents)[:, None], np.array([branch]), np.array([celsius]))
    assert arrays.total_v[0] == pytest.approx(resting + drop, abs=1e-9)


@pytest.mark.parametrize("name", TYPES)
def test_resistance_rises_into_the_cold_beyond_the_data(name):
    ohms = [shipped(name).circuit.pulse_resistance_ohm(np.array([0.5]), c, 10)[0] for c in (-20, 0, 25, 55)]
    assert ohms == sorted(ohms, reverse=True)
    assert ohms[0] < 20 * ohms[-1]


def test_shipped_models_say_where_they_came_from():
    assert [shipped(name).circuit.simulated for name in TYPES] == [True, True, False]
    assert "Kollmeyer" in shipped("panasonic-18650pf").circuit.credit


def test_a_model_of_format_1_opens():
    model = load_cell_type(Path(__file__).parents[2] / "samples" / "v1" / "cell-type-circuit.toml").circuit
    assert model.open_circuit_v(np.array(0.25)) == pytest.approx(3.35)
    assert model.pulse_resistance_ohm(np.array([0.5]), 40, 0) == pytest.approx([0.02])
    assert CircuitModel.from_table(model.to_table()).to_table() == model.to_table()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "Update cellbench"),
        ({"capacity_ah": 0}, "above zero"),
        ({"capacity_ah": "three"}, "wrong kind"),
        ({"tau_s": [8.0, math.nan]}, "wrong kind"),
        ({"seen_c": []}, "wrong kind"),
        ({"tau_s": [1.0, 2.0, 3.0]}, "sizes"),
        ({"table_c": [40.0, 0.0]}, "must rise"),
    ],
)
def test_a_damaged_model_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        CircuitModel.from_table(textbook_model().to_table() | change)
