import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import hedgerow as hr
from tests.cash_balance.markets import CURVE, QUOTED, TENORS, YIELDS

CURVES = {
    "flat": hr.Curve.flat(-0.005),
    "svensson": hr.Curve.svensson(0.04, -0.02, 0.03, -0.01, 1.5, 9),
    "quoted": QUOTED,
    "flat_zero": QUOTED.with_extrapolation("flat_zero"),
    "ultimate": QUOTED.with_extrapolation(hr.UltimateRate(0.05), last_tenor=20),
    "steps": hr.Curve.from_zero_rates([1, 5, 10], [0.01, 0.03, 0.02], interpolation="log_linear"),
    "shifted": CURVE.shifted([0.01, -0.01], [2, 10]),
    "vasicek": hr.Vasicek(0.02, 0.1, 0.04, 0.01, 0.2).curve,
    "evolved": hr.G2(QUOTED, 0.05, 0.5, 0.01, 0.01, -0.5).at(2.5, [0.01, -0.004]).curve,
}


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_forwards_integrate_to_the_discount_factor(curve):
    area = integrate.quad(curve.forward_rate, 0, 45, points=curve._whole.joints() or None, epsabs=1e-13)[0]
    assert curve.discount(45) == pytest.approx(math.exp(-area), rel=1e-11)
    assert curve.zero_rate([0, 45]) == pytest.approx([curve.forward_rate(0), area / 45], rel=1e-11)


def test_flat_par_yields():
    curve = hr.Curve.from_par_yields(TENORS, [0.04] * len(TENORS))
    assert curve.discount([0.5, 30]) == pytest.approx([0.980392157, 0.304782266], abs=5e-10)
    assert curve.discount(0.25) == pytest.approx(1 / 1.01, abs=1e-13)


@given(st.floats(-0.01, 0.15), st.lists(st.floats(-0.002, 0.002), min_size=11, max_size=11), st.booleans())
def test_the_bootstrap_reprices_its_quotes(level, moves, smooth):
    yields = level + np.cumsum(moves) * np.linspace(1, 0.1, 11)
    curve = hr.Curve.from_par_yields(TENORS, yields, interpolation="smooth" if smooth else "log_linear")
    for tenor, coupon in zip(TENORS, yields, strict=True):
        dates = np.arange(tenor, 0, -0.5)
        assert coupon * min(tenor, 0.5) * curve.discount(dates).sum() + curve.discount(
            tenor
        ) == pytest.approx(1, abs=1e-11)


def test_smooth_forwards_are_continuous_and_stay_positive():
    curve = hr.Curve.from_par_yields(TENORS, [1e-4, 1e-4, 2e-4, 2e-4, *YIELDS[4:]])
    forwards = curve.forward_rate(np.linspace(0, 60, 600_001))
    assert forwards.min() >= 0
    assert np.abs(np.diff(forwards)).max() < 1e-4


def test_each_extrapolation_does_what_it_says():
    assert QUOTED.forward_rate(70) == pytest.approx(QUOTED.forward_rate(30))
    assert CURVES["flat_zero"].zero_rate(70) == pytest.approx(QUOTED.zero_rate(30))
    gap = (QUOTED.forward_rate(20) - 0.05) * math.exp(-0.1 * 50)
    assert CURVES["ultimate"].forward_rate(70) == pytest.approx(0.05 + gap)


def test_compounding_and_unsorted_quotes():
    curve = hr.Curve.from_zero_rates([10, 2], [0.04, 0.03], compounding=1)
    assert curve.discount([2, 10]) == pytest.approx([1.03**-2, 1.04**-10], rel=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hr.Curve.from_par_yields([1, 2], [4.3, 4.5]), "decimal.*percent"),
        (lambda: hr.Curve.from_zero_rates([1, 2], [4.3, 4.5]), "decimal.*percent"),
        (lambda: hr.Curve.flat(4.3), "decimal.*percent"),
        (lambda: hr.Curve.svensson(4.5, -4, 0, 0, 4, 1), "decimal.*percent"),
        (lambda: hr.Curve.from_par_yields([1, 10, 30], [0.01, 0.01, 0.2]), "tenor 30"),
        (lambda: hr.Curve.from_par_yields([1, 10, 20, 30], [0.01, 0.01, 0.2, 0.2]), "tenor 20"),
        (lambda: hr.Curve.from_par_yields(np.geomspace(1, 30, 2000), np.zeros(2000)), "too many"),
        (lambda: hr.Curve.from_zero_rates([1, 1], [0.01, 0.02]), "twice"),
        (lambda: hr.Curve.from_zero_rates([1, 2], [0.01, np.nan]), "finite"),
        (lambda: QUOTED.with_extrapolation("linear"), "flat_forward"),
        (lambda: QUOTED.discount(-1), "at least 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(hr.InputError, match=message):
        call()
