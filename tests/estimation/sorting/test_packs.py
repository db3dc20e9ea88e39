import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation.errors import InputError
from estimation.sorting.matching import match
from estimation.sorting.packs import Layout, balance, build_packs, parse_layout
from support.discharges import sloping


@pytest.mark.parametrize(("text", "layout"), [("3p", (1, 3)), ("4S", (4, 1)), (" 4s 2p", (4, 2)), ("2P13S", (13, 2))])
def test_layouts(text, layout):
    assert parse_layout(text) == Layout(*layout)


@pytest.mark.parametrize("text", ["", "3", "p", "0p", "1s1p", "2s2s", "-3p", "1.5p", "100s100p", "9" * 5000 + "p"])
def test_bad_layouts_are_refused(text):
    with pytest.raises(InputError, match="pack"):
        parse_layout(text)


@pytest.mark.parametrize(("size", "groups"), [(2, 20), (3, 200), (8, 10), (96, 4)])
def test_planted_groups_are_found(size, groups):
    random = np.random.default_rng(size)
    planted = random.permutation(np.repeat(np.arange(groups), size))
    points = random.uniform(0, 100, (groups, 3))[planted] + random.normal(0, 0.01, (len(planted), 3))
    found, mismatches = match([points[:, :1], points[:, 1:]], size)
    assert sorted(found.ravel()) == list(range(len(planted)))
    assert np.ptp(planted[found], axis=1).max() == 0
    assert np.all(np.diff(mismatches) >= 0)


def test_matching_does_not_just_take_the_closest_pair():
    found, _ = match([np.array([[0], [1], [1.9], [2.9], [10], [11]])], 2)
    assert sorted(map(sorted, found.tolist())) == [[0, 1], [2, 3], [4, 5]]


@pytest.mark.parametrize("scale", [1, 10])
def test_capacity_and_curve_both_count_at_any_scale(scale):
    cells = {
        f"{high}{large}{copy}": sloping(2.0 + scale * (0.04 * large + 0.001 * copy), scale * 0.01 * high)
        for high, large, copy in itertools.product(range(2), range(2), range(3))
    }
    packs = build_packs(list(cells), list(cells.values()), Layout(1, 3))
    assert [len({name[:2] for name in pack.ids}) for pack in packs] == [1, 1, 1, 1]


def test_resistance_decides_where_nothing_else_does():
    cells = [sloping(resistance_ohm=ohms) for ohms in (0.04, 0.06, 0.041, 0.061)]
    packs = build_packs("abcd", cells, Layout(1, 2))
    assert [pack.ids for pack in packs] == [["b", "d"], ["a", "c"]]
    assert packs[1].resistance_spread == pytest.approx(0.001 / 0.0405)


def test_a_packs_figures():
    cells = [sloping(2.0), sloping(2.1, 0.01), sloping(2.2), sloping(2.3), sloping(1.0)]
    (pack,) = build_packs("abcde", cells, Layout(2, 2))
    assert pack.groups == (("a", "d"), ("b", "c"))
    figures = (pack.capacity_ah, pack.capacity_spread, pack.curve_spread_v, pack.group_spread)
    assert figures == pytest.approx((4.3, 0.3 / 2.15, 0.01, 0), abs=1e-4)


def test_balancing_comes_close_to_the_best_of_all_splits():
    capacity_ah = np.random.default_rng(0).normal(2.5, 0.05, 12)
    best_ah = min(abs(capacity_ah.sum() - 2 * sum(half)) for half in itertools.combinations(capacity_ah, 6))
    assert np.ptp(capacity_ah[balance(capacity_ah, Layout(2, 6))].sum(axis=1)) < best_ah + 0.003


@given(st.lists(st.sampled_from([0.0, 1e-12, 1.0, 2.0, 1e6]), min_size=5, max_size=9), st.integers(2, 5))
def test_no_cell_is_used_twice(values, size):
    found, mismatches = match([np.array(values)[:, None]], size)
    assert len(set(found.ravel())) == len(values) // size * size
    assert np.isfinite(mismatches).all()
