from dataclasses import replace

import numpy as np
import pytest

from cellbench.storage.importing.read import read_log
from estimation.anfis.soc_training import candidate_forms, discharge_of, fit_drop, published_form, train_soc
from estimation.errors import InputError
from estimation.log import Log
from estimation.prediction import range_warning
from support.learning import CELL, discharge_log, true_voltage_v


def runs_at(*currents_a, rooms_c=(25,) * 9):
    return [discharge_of(discharge_log(*pair), CELL.capacity_ah) for pair in zip(currents_a, rooms_c, strict=False)]


@pytest.fixture(scope="module")
def model():
    runs = runs_at(0.5, 2.5, 7.5)
    return train_soc(runs, candidate_forms(runs)).model


@pytest.mark.parametrize("current_a", [-1.2, -5.0, -9.0])
def test_soc_is_read_at_rates_between_and_beyond_those_trained(model, current_a):
    soc = np.linspace(0.03, 0.97, 50)
    read = model.predict_many(true_voltage_v(soc, current_a), np.full(50, current_a), np.full(50, np.nan))
    assert read == pytest.approx(soc, abs=0.015)


def test_the_sets_stay_in_order(model):
    assert all(np.all(np.diff(centres) > 0) for centres in model.system.centres)


def test_the_drop_is_split_into_its_resistive_and_kinetic_shares():
    drop = fit_drop(runs_at(0.5, 2.5, 7.5))
    assert (drop.resistance_ohm, drop.kinetic_v) == pytest.approx((0.029, 0.03), abs=5e-4)


def test_an_input_outside_the_training_range_is_named_and_the_answer_stays_possible(model):
    usual = {"voltage_v": 3.7, "current_a": -2.0, "temperature_c": 30.0}
    assert range_warning(usual, model.ranges) is None
    assert "current is outside" in range_warning(usual | {"current_a": 2.0}, model.ranges)
    assert "temperature is outside" in range_warning(usual | {"temperature_c": -10.0}, model.ranges)
    high, low = model.predict_many(np.array([5.0, 0.5]), np.full(2, -1.0), np.full(2, np.nan))
    assert 0.97 < high <= 1 and 0 <= low < 0.04


def test_the_temperature_is_tried_only_if_it_tells_more_than_self_heating():
    def tried(runs):
        return any("temperature_c" in form.sets for form in candidate_forms(runs))

    assert not tried(runs_at(1, 3, 8))
    assert tried(runs_at(1, 3, 8, rooms_c=(10, 25, 40)))


@pytest.mark.parametrize(("first_order", "terms"), [(True, 4), (False, 1)])
def test_the_published_form_has_27_rules(first_order, terms):
    runs = runs_at(1, 3, 5)
    system = train_soc(runs, [published_form(runs, first_order)]).model.system
    assert system.consequents.shape == (27, terms)


def test_rests_and_a_charge_before_the_discharge_are_ignored():
    log = discharge_log(2.5)
    before = Log(np.arange(100.0) * 10, np.full(100, 4.1), np.r_[np.full(50, 2.0), np.zeros(50)])
    whole = Log(
        *(
            np.r_[a, b]
            for a, b in [
                (before.time_s, log.time_s + 1000),
                (before.voltage_v, log.voltage_v),
                (before.current_a, log.current_a),
            ]
        )
    )
    assert discharge_of(whole, 2.5).soc == pytest.approx(discharge_of(log, 2.5).soc, abs=3e-3)


def test_a_pause_does_not_start_the_count_again():
    log = discharge_log(2.5)
    time_s = np.insert(log.time_s + 600 * (np.arange(400) > 100), 101, log.time_s[100] + 600)
    run = discharge_of(Log(time_s, np.insert(log.voltage_v, 101, 4.0), np.insert(log.current_a, 101, 0)), 2.5)
    assert run.soc[0] > 0.98
    assert run.voltage_v == pytest.approx(true_voltage_v(run.soc, -2.5))


def test_what_cannot_be_learned_from_is_refused():
    log = discharge_log(2.5)
    with pytest.raises(InputError, match="sign of the current"):
        discharge_of(replace(log, current_a=-log.current_a), 2.5)
    with pytest.raises(InputError, match="constant-current"):
        discharge_of(replace(log, current_a=log.current_a * np.resize([0.5, 1.5], 400)), 2.5)
    with pytest.raises(InputError, match="too few"):
        train_soc(runs_at(1), candidate_forms(runs_at(1)))
    with pytest.raises(InputError, match="current is the same in all runs"):
        train_soc(runs_at(1, 1), [published_form(runs_at(1, 1))])


def test_measured_discharges_at_unseen_rates_are_read_within_3_percent(measured):
    runs = {
        rate: discharge_of(read_log(measured / "samsung-30q" / f"s001_cc_{rate}c.csv.gz").log, 3.0)
        for rate in ("0p1", "1", "3", "2", "4")
    }
    training = list(runs.values())[:3]
    model = train_soc(training, candidate_forms(training)).model
    for run in (runs["2"], runs["4"]):
        assert model.predict_many(run.voltage_v, run.current_a, run.temperature_c) == pytest.approx(run.soc, abs=0.03)
