import itertools

import mpmath
import numpy as np
import pytest
import QuantLib as ql

import hedgerow as hr
from hedgerow.market._decay import integral_covariance, ramp_integral
from tests.cash_balance.markets import G2, QUOTED

DATES = [(0, 7), (0.5, 0.75), (4, 34), (25, 60)]


def flat_handle(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(ql.Date(1, 1, 2020), rate, ql.Actual365Fixed()))


@pytest.mark.parametrize("rate", [-0.005, 0.04])
@pytest.mark.parametrize(("time", "maturity"), DATES)
def test_bond_prices_agree_with_quantlib(rate, time, maturity):
    curve = hr.Curve.flat(rate)
    one, peer = hr.HullWhite(curve, a=0.02, sigma=0.006), ql.HullWhite(flat_handle(rate), 0.02, 0.006)
    short = one.short_rate(time=time, state=0.013)
    # QuantLib takes the forward rate by a finite difference.
    assert one.discount(maturity, time=time, state=0.013) == pytest.approx(
        peer.discountBond(time, maturity, short), rel=1e-10
    )
    two, peer = (
        hr.G2(curve, 0.055, 0.108, 0.032, 0.044, -0.9),
        ql.G2(flat_handle(rate), 0.055, 0.032, 0.108, 0.044, -0.9),
    )
    assert two.discount(maturity, time=time, state=[0.01, -0.02]) == pytest.approx(
        peer.discountBond(time, maturity, [0.01, -0.02]), rel=1e-12
    )
    model, peer = hr.Vasicek(rate, 0.1, 0.03, 0.01, 0.2), ql.Vasicek(rate, 0.1, 0.03, 0.01, 0.2)
    short = model.short_rate(time=time, state=0.013)
    assert model.discount(maturity, time=time, state=0.013) == pytest.approx(
        peer.discountBond(time, maturity, short), rel=1e-12
    )


def test_volatile_factors_may_pass_100_percent():
    model = hr.G2(QUOTED, 0.1, 0.11, 0.45, 0.45, -1)
    assert model.short_rate(state=[1.1, -1.09]) == pytest.approx(model.short_rate() + 0.01)


def test_the_variance_survives_a_tiny_mean_reversion():
    assert hr.HullWhite(QUOTED, a=1e-8, sigma=0.01).integrated_variance(30) == pytest.approx(
        0.8999997975, abs=5e-11
    )
    assert hr.HullWhite(QUOTED, a=0, sigma=0.01).integrated_variance(30) == pytest.approx(0.9, rel=1e-14)


def test_decay_integrals_match_mpmath_across_magnitudes():
    speeds = [1e-12, 1e-5, 0.016, 0.3, 40]
    with mpmath.workdps(80):
        for a, b, t in itertools.product(speeds, speeds, [1 / 365, 1, 30, 150]):
            x, y = mpmath.mpf(a), mpmath.mpf(b)
            first, second, both = (-mpmath.expm1(-speed * t) / speed for speed in (x, y, x + y))
            assert ramp_integral(a, b, t) == pytest.approx(float((first - both) / y), rel=1e-13, abs=0)
            exact = (t - first - second + both) / (x * y)
            assert integral_covariance(a, b, t) == pytest.approx(float(exact), rel=1e-13, abs=0)


@pytest.mark.parametrize("model", [G2, hr.HullWhite(QUOTED, 0, 0.01), hr.Vasicek(0.02, 0.1, 0.03, 0.01, 0.2)])
def test_a_model_restarted_later_prices_as_it_would_have(model):
    state, terms = np.array([0.01, -0.004])[: model.factors], np.array([0, 0.5, 10, 40])
    later = model.at(3.5, state)
    assert later.curve.discount(terms) == pytest.approx(
        model.discount(3.5 + terms, time=3.5, state=state), rel=1e-13
    )
    assert later.short_rate() == pytest.approx(model.short_rate(time=3.5, state=state), abs=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hr.HullWhite(0.04, 0.02, 0.006), "a Curve"),
        (lambda: hr.HullWhite(QUOTED, -0.1, 0.006), "a must be at least 0"),
        (lambda: hr.HullWhite(QUOTED, 0.1, 1.2), "percent"),
        (lambda: hr.G2(QUOTED, 0.1, 0.2, 0.01, 0.01, -1.1), "rho"),
        (lambda: G2.discount(5, state=[0.01]), "2 factors"),
        (lambda: G2.discount([5, 6, 7], state=[[0, 0], [0, 0]]), "do not broadcast"),
        (lambda: G2.discount(5, state=[1.1, -1]), "percent"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(hr.InputError, match=message):
        call()
