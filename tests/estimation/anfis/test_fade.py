from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

from estimation.anfis.checks import THROUGHPUT, Checks, continued
from estimation.anfis.fade import attenuation
from estimation.anfis.fade_fitting import Life, TrainingSet, choose_sets, spearman
from estimation.anfis.fade_training import PUBLISHED, Trial, band_spread, train_fade
from estimation.errors import InputError
from support.learning import RATE, fading_cell, hidden_after, training_cells


@pytest.fixture(scope="module")
def trained():
    return train_fade(training_cells())


def error(model, cell, known=4):
    return np.abs(model.forecast(hidden_after(cell, known)).capacity_ah - cell.capacity_ah).max() / 2


@pytest.mark.parametrize("rate", [0.75, 1.75, 2.75])
def test_an_unseen_use_is_predicted(trained, rate):
    assert error(trained.model, fading_cell("new", rate)) < 0.008


def test_the_band_holds_at_least_nine_in_ten_checks_of_cells_left_out(trained):
    inside = np.concatenate([abs(trial.predicted - trial.measured) <= trial.band for trial in trained.trials])
    assert 0.9 <= inside.mean() < 1


def test_the_band_holds_nine_in_ten_checks_of_new_groups_though_a_group_misses_together():
    random, inside = np.random.default_rng(0), []
    for _ in range(300):
        misses = random.normal(size=(12, 1)) + random.normal(0, 0.1, (12, 30))
        spread = band_spread([Trial(at, np.zeros(30), own, np.ones(30)) for at, own in enumerate(misses)])
        inside.append(np.mean(np.abs(random.normal(size=200)) <= spread))
    assert 0.89 < np.mean(inside) < 0.94


@given(st.integers(4, 18), st.integers(0, 1000))
def test_a_prediction_does_not_depend_on_later_rows(trained, row, seed):
    cell, random = hidden_after(fading_cell("new", 2.0), 4), np.random.default_rng(seed)
    later = np.arange(20) > row
    other = replace(
        cell,
        elapsed_h=cell.elapsed_h + later * 500,
        capacity_ah=np.where(later & (random.random(20) < 0.5), random.uniform(1, 3, 20), cell.capacity_ah),
        usage={RATE: np.where(later, 9.0, 2.0)},
    )
    first, second = (trained.model.forecast(each).capacity_ah[: row + 1] for each in (cell, other))
    assert first == pytest.approx(second, abs=1e-12)


def test_a_use_unlike_any_in_training_follows_the_cells_own_trend_and_widens_the_band(trained):
    gentle = replace(fading_cell("gentle", 0.0, checks=60), usage={RATE: np.full(60, -2.0)})
    alone = replace(trained.model, trend=None, coefficient="off")
    assert error(trained.model, gentle, 12) < error(alone, gentle, 12) / 2
    assert trained.model.outside(gentle) == [RATE]
    odd, usual = (trained.model.forecast(hidden_after(fading_cell("x", rate), 4)) for rate in (9.0, 3.0))
    assert odd.novelty[-1] > 0.8 and usual.novelty[-1] == 0
    assert odd.band_ah[-1] > 1.5 * usual.band_ah[-1]


@pytest.mark.parametrize("rate", [-1e9, 1e9, np.nan])
def test_a_forecast_stays_between_nothing_and_the_best_measured(trained, rate):
    cell = replace(hidden_after(fading_cell("x", 1.0), 3), usage={RATE: np.full(20, rate)})
    capacity_ah = trained.model.forecast(continued(cell, 5000)).capacity_ah
    assert np.all((capacity_ah >= 0) & (capacity_ah <= np.nanmax(cell.capacity_ah)))


def test_the_cells_coefficient_is_how_much_faster_it_fades(trained):
    outputs = np.random.default_rng(0).uniform(-0.02, -0.001, 12)
    assert attenuation(outputs, 1.7 * outputs) == pytest.approx(1.7, abs=1e-3)
    cell = fading_cell("weak", 2.0)
    weak = replace(cell, capacity_ah=2 - 1.5 * (2 - cell.capacity_ah))
    full, shrunk, off = (
        error(replace(trained.model, coefficient=how, trend=None, patience=3.0), weak, 10)
        for how in ("full", "shrunk", "off")
    )
    assert full < shrunk < off


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 50)), min_size=3, max_size=40))
def test_rank_correlation_is_scipys_ties_included(pairs):
    a, b = np.array(pairs, dtype=float).T
    assert spearman(a, b) == pytest.approx(spearmanr(a, b).statistic if np.ptp(a) and np.ptp(b) else 0.0)


def test_selection_keeps_what_fade_follows_and_drops_noise():
    random = np.random.default_rng(0)
    cells = [replace(cell, usage={**cell.usage, "Noise": random.random(20)}) for cell in training_cells()]
    sample = TrainingSet([Life.of(cell, 0.7) for cell in cells])
    assert {RATE, THROUGHPUT} <= set(choose_sets(sample, PUBLISHED))
    assert "Noise" not in choose_sets(sample, PUBLISHED)
    assert "Noise" in choose_sets(sample, replace(PUBLISHED, spearman=0.0))


def test_training_is_repeatable_in_any_order_and_follows_its_seed():
    first, second = (train_fade(cells, PUBLISHED).model for cells in (training_cells(), training_cells()[::-1]))
    assert first.to_table() == second.to_table()
    assert train_fade(training_cells(), replace(PUBLISHED, seed=1)).model.to_table() != first.to_table()


@pytest.mark.parametrize(
    ("capacities", "kept"),
    [
        ([1, 0.99, 0.3, 0.97, 0.96, 0.95], [0, 1, 3, 4, 5]),
        ([0.4, 0.5, 1, 0.99, 0.98, 0.97], [2, 3, 4, 5]),
        ([1, 0.99, 0.98, 0.97, 0.96, 1.5], [0, 1, 2, 3, 4]),
        ([1, 0.97, 0.9, 0.75, 0.55, 0.3], [0, 1, 2, 3, 4, 5]),
    ],
)
def test_outliers_are_left_out_but_a_steep_fall_is_not(capacities, kept):
    assert Checks("x", np.arange(6.0), np.arange(6.0), np.array(capacities)).trusted_rows().tolist() == kept


def test_cells_in_storage_are_predicted_by_time():
    def stored(cell):
        return replace(cell, throughput_ah=np.zeros(len(cell)))

    model = train_fade([stored(cell) for cell in training_cells()]).model
    assert model.per == "time"
    assert error(model, stored(fading_cell("new", 1.75))) < 0.008


def test_too_few_cells_and_a_constant_capacity_are_refused():
    with pytest.raises(InputError, match=r"needs 3 cells .* found 2"):
        train_fade([*training_cells()[:2], fading_cell("young", 1.0, checks=3)])
    with pytest.raises(InputError, match="never changes"):
        train_fade([replace(cell, capacity_ah=np.full(20, 2.0)) for cell in training_cells()])
