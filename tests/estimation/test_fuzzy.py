import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.fuzzy_peers import in_scikit_fuzzy
from cellbench.analysis.learned_models import published_sof
from estimation.fuzzy import Mamdani, Rule, Variable

PUBLISHED = published_sof().model.system


@pytest.mark.parametrize(
    ("inputs", "sof"),
    [
        ((0.741, 0.849, 1.31), 0.6510),
        ((1, 1, 2), 0.7933),
        ((0, 0, 0), 0.1233),
        ((0.5, 0.5, 1), 0.5115),
        ((0.9, 0.849, 2), 0.7906),
        ((0.2, 0.9, 0.3), 0.1502),
        ((0.3, 0.7, 1.5), 0.6398),
        ((0.6, 0.95, 0.6), 0.5836),
    ],
)
def test_the_published_system_gives_its_known_values(inputs, sof):
    assert PUBLISHED.infer(*inputs) == pytest.approx(sof, abs=1e-4)
    assert len(PUBLISHED.rules) == 27


def test_inference_agrees_with_scikit_fuzzy_over_a_grid():
    peer = in_scikit_fuzzy(PUBLISHED)
    for point in itertools.product((0, 0.28, 0.6, 0.8, 1), (0, 0.3, 0.75, 1), (0, 0.6, 1.4, 2)):
        assert PUBLISHED.infer(*point) == pytest.approx(peer(*point), abs=1e-3)


triangles = st.lists(st.integers(0, 20), min_size=3, max_size=3).map(sorted).filter(lambda t: t[0] < t[2])


@given(
    st.lists(st.tuples(triangles, st.floats(0.01, 1)), min_size=1, max_size=5),
    st.sampled_from(["min-max", "product-sum"]),
)
def test_the_centroid_is_that_of_a_fine_integration_however_the_sets_overlap(cut_sets, logic):
    # At x = 1, a set that rises from 0 to 1 / height has the degree `height`.
    when = {str(n): (0.0, 1 / height, 1 / height + 1) for n, (_, height) in enumerate(cut_sets)}
    then = {str(n): tuple(map(float, corners)) for n, (corners, _) in enumerate(cut_sets)}
    system = Mamdani([Variable("x", 0, 1, when)], Variable("y", 0, 20, then), [Rule((n,), n) for n in when], logic)
    y = (np.arange(40_000) + 0.5) / 2000
    shapes = np.array([np.interp(y, [a - 1e-9, b, c + 1e-9], [0, 1, 0]) for (a, b, c), _ in cut_sets])
    heights = np.array([[height] for _, height in cut_sets])
    joined = np.minimum(shapes, heights).max(axis=0) if logic == "min-max" else (shapes * heights).sum(axis=0)
    expected = joined @ y / joined.sum()
    assert system.infer(1.0) == pytest.approx(expected, abs=1e-3)
    assert system.infer_many([1.0]) == pytest.approx([expected], abs=1e-3)


def test_arrays_give_what_single_values_give_also_beyond_the_ranges():
    points = np.random.default_rng(0).uniform(-0.2, 1.2, (500, 3)) * [1, 1, 2]
    assert PUBLISHED.infer_many(*points.T) == pytest.approx([PUBLISHED.infer(*point) for point in points], abs=1e-12)
    assert PUBLISHED.infer(1.5, 1.1, math.inf) == PUBLISHED.infer(1, 1, 2)


def test_no_rule_or_no_input_gives_no_number():
    x = Variable("x", 0, 10, {"low": (0, 1, 2), "high": (8, 9, 10)})
    system = Mamdani([x], Variable("y", 0, 1, {"some": (0, 0.5, 1)}), [Rule(("low",), "some")])
    for value in (5, 9, math.nan):
        assert math.isnan(system.infer(value))
        assert np.isnan(system.infer_many([value])).all()


def test_a_rule_must_name_known_sets():
    with pytest.raises(ValueError, match="one set of each variable"):
        Mamdani(PUBLISHED.inputs, PUBLISHED.output, [Rule(("low", "low", "huge"), "low")])
