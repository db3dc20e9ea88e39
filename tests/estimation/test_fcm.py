import numpy as np
import pytest
import skfuzzy
from hypothesis import given
from hypothesis import strategies as st

from estimation.fcm import best_fcm, fcm


def blobs(count, size=40, apart=6.0):
    random = np.random.default_rng(count)
    return np.concatenate([random.normal(size=(size, 4)) + apart * corner for corner in np.eye(4)[:count]])


@pytest.mark.parametrize("fuzziness", [2.0, 1.5])
def test_centres_and_memberships_are_those_of_scikit_fuzzy(fuzziness):
    points = blobs(3, apart=3.0)
    centres, shares, *_ = skfuzzy.cmeans(points.T, 3, fuzziness, 1e-11, 2000, seed=1)
    ours = fcm(points, 3, fuzziness=fuzziness, tolerance=1e-11, max_iterations=2000)
    order = np.argsort(centres.sum(axis=1))
    assert ours.centres == pytest.approx(centres[order], abs=1e-7)
    assert ours.memberships == pytest.approx(shares[order].T, abs=1e-7)


@given(st.integers(0, 10_000), st.integers(2, 4))
def test_the_order_of_the_points_changes_nothing(seed, clusters):
    random = np.random.default_rng(seed)
    points, order = random.random((25, 2)).round(1), random.permutation(25)
    first, second = fcm(points, clusters), fcm(points[order], clusters)
    assert np.array_equal(first.centres, second.centres)
    assert first.memberships[order] == pytest.approx(second.memberships, abs=1e-12)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_xie_beni_finds_how_many_clusters_there_are(count):
    assert len(best_fcm(blobs(count)).centres) == count


def test_xie_beni_is_the_mean_squared_spread_over_the_squared_gap():
    assert fcm([-1, 1, 99, 101], 2).xie_beni == pytest.approx(1 / 100**2, rel=1e-3)


def test_millivolts_on_top_of_volts_keep_their_precision():
    assert fcm(1.5 + 1e-6 * np.array([0, 0, 1, 1]), 2).centres.ravel() == pytest.approx([1.5, 1.500001], abs=1e-12)


def test_identical_points_make_one_cluster_and_bad_ones_are_refused():
    assert best_fcm([3.0] * 5).centres.tolist() == [[3.0]]
    for points in ([1.0], [1.0, np.nan, 2.0]):
        with pytest.raises(ValueError, match="finite points"):
            fcm(points, 2)
