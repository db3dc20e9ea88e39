import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation.errors import InputError
from estimation.sof.clustered import learn_by_fcm, widened
from estimation.sof.model import SofModel
from estimation.sof.training import SofSamples, relative_errors, train_sof
from estimation.sof.tuned import learn_tuned
from support.learning import sof_rows, true_sof

INPUTS = ("soc", "soh", "temperature_c")


def samples():
    cells, *columns, sof = map(np.array, zip(*sof_rows()[1:], strict=True))
    return SofSamples(dict(zip(INPUTS, np.array(columns, dtype=float), strict=True)), sof, cells)


@pytest.fixture(scope="module")
def trained():
    return train_sof(samples(), INPUTS)


def test_equation_14_doubles_the_clusters_half_width():
    assert widened(0.4, 0.6) == pytest.approx((0.3, 0.5, 0.7))


def test_two_level_fcm_makes_rules_only_of_combinations_that_samples_support():
    centres = np.repeat([[0.1, 0.9, 0.1], [0.9, 0.1, 0.1], [0.5, 0.5, 0.5], [0.9, 0.9, 0.9]], 2, axis=0)
    soc, soh, sof = (centres + np.resize([-0.02, 0.02], 8)[:, None] * [0, 0, 1]).T
    system = learn_by_fcm({"soc": soc, "soh": soh}, sof)
    assert {(*rule.when, rule.then) for rule in system.rules} == {
        ("about 10 %", "about 90 %", "low"),
        ("about 90 %", "about 10 %", "low"),
        ("about 50 %", "about 50 %", "medium"),
        ("about 90 %", "about 90 %", "high"),
    }
    assert system.output.sets["high"] == pytest.approx((0.86, 0.9, 0.94))
    assert "No rule matches" in SofModel(system, {}).predict(0.1, 0.1).warning


def test_of_rules_that_contradict_each_other_the_better_supported_stays():
    system = learn_by_fcm({"soc": np.array([0.2, 0.2, 0.2, 0.2, 0.8])}, np.array([0.1, 0.5, 0.5, 0.5, 0.9]))
    assert [(*rule.when, rule.then) for rule in system.rules] == [("about 20 %", "medium"), ("about 80 %", "high")]


def test_the_tuned_system_follows_the_law_between_the_samples_and_reaches_the_top(trained):
    soc, soh, celsius = np.random.default_rng(0).uniform([0.1, 0.78, 10], [1, 1, 25], (200, 3)).T
    predicted = trained.model.predict_many({"soc": soc, "soh": soh, "temperature_c": celsius})
    assert predicted == pytest.approx(true_sof(soc, soh, celsius), rel=0.02)
    assert trained.model.predict(1, 1, 25).value == pytest.approx(1, abs=0.01)


@given(st.integers(0, 10_000))
def test_the_tuned_system_never_falls_as_soc_or_soh_rises_whatever_the_samples(seed):
    soc, soh, sof = np.random.default_rng(seed).random((3, 30))
    system = learn_tuned({"soc": soc, "soh": soh}, sof, (4, 3))
    surface = system.infer_many(np.linspace(0, 1, 41)[:, None], np.linspace(0, 1, 41))
    assert min(np.diff(surface, axis=axis).min() for axis in (0, 1)) > -1e-12


def test_a_cell_left_out_has_no_effect_on_its_own_prediction():
    given = samples()
    odd = given.cells == "cell 0.85"
    given.sof[odd] *= 1.15
    unseen = train_sof(given, INPUTS).unseen
    assert unseen[odd] == pytest.approx(given.sof[odd] / 1.15, rel=0.03)


def test_errors_are_relative_where_the_sof_exceeds_a_fifth():
    errors = relative_errors(np.array([0.5, 0.55, 0.8, np.nan]), np.array([0.1, 0.5, 1.0, 0.6]))
    assert errors == pytest.approx({"mean": 0.15, "max": 0.2, "unanswered": 1 / 3})


def test_an_input_out_of_range_or_missing_says_so(trained):
    assert trained.model.predict(0.5, 0.9, 20).warning is None
    assert "SOH is outside the model's range (78 to 100 %)" in trained.model.predict(0.5, 0.5, 20).warning
    assert "needs the temperature" in trained.model.predict(0.5, 0.9).warning


def test_too_few_samples_and_a_constant_or_missing_input_are_refused():
    given = samples()
    with pytest.raises(InputError, match="There are 5 samples"):
        train_sof(given.rows(slice(5)), INPUTS)
    with pytest.raises(InputError, match="SOH is the same in every sample"):
        train_sof(given.rows(slice(14)), INPUTS)
    with pytest.raises(InputError, match="C-rate is missing"):
        train_sof(given, ["soc", "c_rate"])
