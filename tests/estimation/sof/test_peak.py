import numpy as np
import pytest

from estimation.sof.peak import NoProjection, find_peak

DROPS = {
    "resistor": lambda amps: 0.05 * amps,
    "levels off": lambda amps: 0.02 * amps + 0.15 * np.arcsinh(amps / 2),
    "gives way": lambda amps: 0.03 * amps + 0.0012 * amps**2,
}


def peak(top_a, steps, drop=DROPS["resistor"], cutoff_v=3.0, largest_a=30.0, rest_v=3.9, noise_v=0.0):
    current_a = np.linspace(0, top_a, steps + 1)[1:]
    return find_peak(rest_v, current_a, 3.9 - drop(current_a) + noise_v, cutoff_v, largest_a)


@pytest.mark.parametrize("rest_v", [3.9, None])
@pytest.mark.parametrize(("largest_a", "current_a", "voltage_v"), [(30, 18, 3.0), (14, 14, 3.2)])
def test_a_resistor_is_projected_to_whichever_limit_comes_first(largest_a, current_a, voltage_v, rest_v):
    found = peak(10, 10, largest_a=largest_a, rest_v=rest_v)
    assert (found.current_a, found.voltage_v) == pytest.approx((current_a, voltage_v), rel=1e-4)
    assert found.projected and found.low_w < current_a * voltage_v < found.high_w


@pytest.mark.parametrize(("top_a", "largest_a", "power_w"), [(10, 10, 34), (10, 7.5, 7.5 * 3.525), (20, 30, 54)])
def test_a_limit_among_the_points_is_not_projected(top_a, largest_a, power_w):
    found = peak(top_a, 10, largest_a=largest_a)
    assert (found.power_w, found.projected) == (pytest.approx(power_w), False)


def test_the_range_widens_with_the_distance():
    widths = [found.high_w - found.low_w for found in (peak(top_a, 8) for top_a in (17, 14, 10, 6))]
    assert widths == sorted(widths) and widths[0] < 0.03 * 54 and widths[-1] > 0.3 * 54


@pytest.mark.parametrize("drop", DROPS.values(), ids=DROPS)
@pytest.mark.parametrize("steps", [2, 3, 5, 20])
def test_the_range_holds_the_truth_of_curved_and_noisy_cells(drop, steps):
    cutoff_v, dice = 3.9 - drop(18.0), np.random.default_rng(steps)
    found = [peak(9, steps, drop, cutoff_v, noise_v=dice.normal(0, 0.002, steps)) for _ in range(30)]
    assert np.mean([each.low_w <= 18 * cutoff_v <= each.high_w for each in found]) >= 0.9


@pytest.mark.parametrize(
    ("top_a", "steps", "drop", "cause"),
    [
        (10, 1, DROPS["resistor"], "One step"),
        (4, 8, DROPS["resistor"], "more than 4 times"),
        (10, 10, lambda amps: 0 * amps, "too little"),
        (10, 10, lambda amps: 0.5 - 0.01 * amps, "not fall steadily"),
    ],
)
def test_what_the_points_do_not_support_is_refused(top_a, steps, drop, cause):
    with pytest.raises(NoProjection, match=cause):
        peak(top_a, steps, drop)
