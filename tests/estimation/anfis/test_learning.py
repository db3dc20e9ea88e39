from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation.anfis.learning import Problem, hybrid, least_squares, move_centres, recursive_least_squares
from estimation.anfis.sugeno import grid
from estimation.errors import InputError


def random_system(random, counts, first_order=True, keep=1.0):
    system = grid(counts, first_order, keep)
    system = system.with_premises(system.premises() + random.normal(0, 0.05, 2 * sum(counts)))
    return system.with_consequents(random.normal(size=system.consequents.size))


def curve_problem(system, x, y):
    size = system.consequents.size
    return Problem(x, y, np.ones(len(y)), np.ones(len(y)), np.full(size, 1e-8), np.zeros(size))


def test_the_output_is_the_mean_of_the_rules_weighted_by_their_strength():
    system = random_system(np.random.default_rng(0), (2, 3))
    a, b = 0.3, 0.8
    strengths = [
        np.exp(-((a - ca) ** 2) / (2 * wa**2) - (b - cb) ** 2 / (2 * wb**2))
        for ca, wa in zip(system.centres[0], system.widths[0], strict=True)
        for cb, wb in zip(system.centres[1], system.widths[1], strict=True)
    ]
    expected = np.average(system.consequents @ [1, a - 0.5, b - 0.5], weights=strengths)
    assert system.predict(np.array([[a, b]])) == pytest.approx([expected])


def test_only_the_strongest_rules_that_pass_the_share_take_part():
    x = np.random.default_rng(1).random((50, 2))
    whole = grid((3, 3), True).strengths(x)
    for every, kept in zip(whole, grid((3, 3), True, keep=0.9).strengths(x), strict=True):
        active = every[kept > 0]
        assert active.sum() > 0.9 >= active.sum() - active.min()
        assert active.min() > every[kept == 0].max()
        assert kept[kept > 0] == pytest.approx(active / active.sum())


@given(st.integers(0, 10_000), st.booleans(), st.booleans(), st.sampled_from([1.0, 0.9]))
def test_the_gradient_agrees_with_finite_differences(seed, first_order, paths, keep):
    random = np.random.default_rng(seed)
    system = random_system(random, (3, 2), first_order, keep)
    problem = curve_problem(system, random.uniform(-0.1, 1.1, (30, 2)), random.normal(size=30))
    lengths = np.array([12, 18]) if paths else None
    problem = replace(problem, weights=random.random(30), gains=random.random(30), lengths=lengths)

    def loss(shift):
        return problem.loss(system.with_premises(system.premises() + shift))

    differences = [(loss(step) - loss(-step)) / 2e-7 for step in 1e-7 * np.eye(10)]
    assert problem.gradient(system) == pytest.approx(differences, rel=1e-4, abs=1e-5)


@given(st.integers(0, 10_000), st.integers(1, 70))
def test_recursive_least_squares_agrees_with_the_batch_solution(seed, rows):
    random = np.random.default_rng(seed)
    design, target = random.normal(size=(rows, 8)), random.normal(size=rows)
    penalty, prior = 10 ** random.uniform(-4, 0, 8), random.normal(size=8)
    stacked = np.vstack([design, np.diag(np.sqrt(penalty))]), np.r_[target, np.sqrt(penalty) * prior]
    expected = np.linalg.lstsq(*stacked)[0]
    assert recursive_least_squares(design, target, penalty, prior) == pytest.approx(expected, abs=1e-7)
    assert least_squares(design, target, penalty, prior) == pytest.approx(expected, abs=1e-7)


def test_a_path_is_judged_by_its_drift_and_not_by_its_scatter():
    system, x = grid((1,), False), np.zeros((20, 1))
    scatter, drift = (
        replace(curve_problem(system, x, steps), lengths=np.array([20])).loss(system)
        for steps in ((-1.0) ** np.arange(20), np.ones(20))
    )
    assert (scatter, drift) == pytest.approx((20 * 0.25 / 2, 20 * np.var(np.arange(20)) / 2))


def test_gradient_descent_and_particles_both_move_the_sets_to_an_edge():
    x = np.linspace(0, 1, 100)[:, None]
    system = grid((2,), False)
    problem = curve_problem(system, x, 1 / (1 + np.exp(-(x[:, 0] - 0.42) / 0.19)))
    start = problem.loss(problem.solve(system))
    assert problem.loss(hybrid(system, problem, 80)) < start / 100
    random = np.random.default_rng(0)
    for epoch in range(8):
        system = move_centres(problem.solve(system), problem, epoch, random)
    assert problem.loss(system) < start / 2
    assert np.mean(system.centres[0]) < 0.47


def test_a_grid_too_large_is_refused_before_anything_is_made():
    with pytest.raises(InputError, match="4,000,000,000,000 parameters"):
        grid((10_000,) * 3, True)
