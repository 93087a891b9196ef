"""Single accounts, against reference values and methods that share no code with the library's."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import hedgerow as hr
from benchmarks.twins import rate_grid as twin
from hedgerow.valuation._curve_sets import CurveSet
from hedgerow.valuation._index import index_bond, with_rate_fixed
from hedgerow.valuation._legs import periodic_legs
from hedgerow.valuation._rate_grid import Lattice, expected_on_grids
from tests.cash_balance.backward import value_and_greeks
from tests.cash_balance.markets import CURVE, G2, HULL_WHITE, MODELS, QUOTED, TENORS, YIELDS

par, spot, fixed = hr.Crediting.par, hr.Crediting.spot, hr.Crediting.fixed
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def value(crediting, model, horizon, tol=1e-6, **terms):
    return hr.value(hr.CashBalance(horizon, crediting, **terms), model, tol=tol)


@pytest.mark.parametrize(
    ("crediting", "horizon", "model", "expected"),
    [
        (spot(frequency="continuous"), 5, HULL_WHITE, "1.107816855"),
        (spot(frequency="continuous"), 5, G2, "1.107056637"),
        (spot(frequency="continuous"), 20, HULL_WHITE, "1.195571075"),
        (spot(frequency="continuous"), 20, G2, "1.219107691"),
        (spot(frequency="continuous"), 20, replace(HULL_WHITE, a=1e-9), "1.27857228"),
        (spot(), 5, HULL_WHITE, "1.104758843"),
        (spot(), 5, G2, "1.104229597"),
        (spot(fixing="end"), 5, HULL_WHITE, "1.110760053"),
        (spot(fixing="end"), 5, G2, "1.109729127"),
        (par(), 5, HULL_WHITE, "1.0930346"),
        (par(), 5, G2, "1.091279"),
        (par(), 20, HULL_WHITE, "1.157777"),
        (par(floor=0.04), 5, G2, "1.097886"),
        (par(floor=0.04), 20, HULL_WHITE, "1.217643"),
    ],
)
def test_reference_values(crediting, horizon, model, expected):
    assert f"{value(crediting, model, horizon).value:.{len(expected) - 2}f}" == expected


@pytest.mark.parametrize(
    ("frequency", "growth"),
    [(1, 1.05**7 * 1.015), (4, 1.0125**29 * 1.0025), ("continuous", math.exp(0.05 * 7.3))],
)
def test_fixed_crediting_is_a_zero_coupon_bond(frequency, growth):
    found = value(fixed(0.05, frequency), G2, 7.3, balance=200)
    bond = hr.value(hr.Bond(7.3), G2)
    assert found.value == pytest.approx(200 * growth * CURVE.discount(7.3), rel=1e-13)
    assert found.delta == pytest.approx(200 * growth * bond.delta, rel=1e-12)
    assert found.gamma == pytest.approx(200 * growth * bond.gamma, rel=1e-12)


def test_a_fixed_rate_obeys_its_floor():
    floored = hr.Crediting(index="fixed", margin=0.01, floor=0.03)
    assert value(floored, HULL_WHITE, 5).value == pytest.approx(1.03**5 * CURVE.discount(5))


@each_model
def test_continuous_greeks_are_the_papers(model):
    found = value(spot(frequency="continuous"), model, 12)
    a = np.array([0.02] if model.factors == 1 else [0.055, 0.108])
    exposure = (1 - -np.expm1(-30 * a) / a / 30) * -np.expm1(-12 * a) / a
    assert found.delta == pytest.approx(-exposure * found.value, rel=1e-12)
    assert found.gamma == pytest.approx(np.outer(exposure, exposure) * found.value, rel=1e-11)


def test_vasicek_matches_its_textbook_closed_form():
    r0, a, b, sigma, sharpe, k, horizon = 0.02, 0.035, 0.02, 0.008, 0.12, 10, 20
    mean = b + sigma * sharpe / a

    def log_bond(t, share):
        """log E[exp(-share ∫r)] from a short rate of 0, and its loading on the short rate."""
        loading = (1 - math.exp(-a * t)) / a
        variance = sigma**2 / a**2 * (t - loading - a * loading**2 / 2)
        return -share * mean * (t - loading) + share**2 * variance / 2, share * loading

    level, loading = log_bond(k, 1)
    rest, exposure = log_bond(horizon, 1 - loading / k)
    expected = math.exp((0.01 - level / k) * horizon + rest - exposure * r0)
    model = hr.Vasicek(r0=r0, a=a, b=b, sigma=sigma, bond_sharpe=sharpe)
    assert expected == pytest.approx(1.27937539, abs=5e-9)
    for market in (model, hr.Economy(model)):
        assert value(spot(k, 0.01, frequency="continuous"), market, horizon).value == pytest.approx(
            expected, rel=1e-12
        )


@each_model
def test_crediting_the_bank_accounts_own_rate_is_worth_the_balance(model):
    model = replace(model, curve=QUOTED)
    for crediting in (spot(0.25, frequency=4), par(0.5, frequency=2)):
        found = value(crediting, model, 15)
        assert found.value == pytest.approx(1, abs=found.error)


@each_model
def test_continuous_crediting_is_the_limit_of_daily_crediting(model):
    model = replace(model, curve=hr.Curve.from_par_yields(TENORS, YIELDS, interpolation="log_linear"))
    start, end = (value(spot(7, frequency=360, fixing=fixing), model, 9).value for fixing in ("start", "end"))
    assert value(spot(7, frequency="continuous"), model, 9).value == pytest.approx(
        (start * end) ** 0.5, rel=1e-8
    )


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8])
def test_floor_and_cap_match_nested_quadrature(tol):
    claim = hr.CashBalance(2.6, par(10, 0.002, floor=0.035, cap=0.05))
    model = hr.HullWhite(QUOTED, a=0.1, sigma=0.015)
    found = hr.value(claim, model, tol=tol)
    assert abs(found.value - value_and_greeks(claim, model)[0]) <= found.error <= 1.3 * tol * found.value


@pytest.mark.parametrize("seed", range(12))
def test_greeks_with_floors_and_caps_are_as_exact_as_documented(seed):
    pick = np.random.default_rng(seed).choice
    curve = [QUOTED, CURVE, hr.Curve.flat(-0.004)][seed % 3]
    model = hr.HullWhite(curve, pick([1e-6, 0.02, 0.5]), pick([0.001, 0.006, 0.02]))
    floor, frequency = curve.par_yield(10) + pick([-0.008, -0.001, 0.004]), pick([1, 2])
    limits = pick([(floor, None), (None, floor), (floor, floor + 0.01)])
    crediting = par(pick([1, 5, 30]), 0, *limits, frequency, pick(["start", "end"]))
    fixed_rate = 0.03 if crediting.fixing == "start" else None
    claim = hr.CashBalance(
        pick([1.3, 3.8, 7.3]), crediting, elapsed=pick([0, 0.3, 0.9]) / frequency, current_rate=fixed_rate
    )
    found, (worth, delta, gamma) = hr.value(claim, model), value_and_greeks(claim, model)
    assert found.value == pytest.approx(worth, abs=found.error)
    assert found.delta[0] == pytest.approx(delta, rel=1e-4)
    assert found.gamma[0, 0] == pytest.approx(gamma, rel=2e-3)


@each_model
def test_one_floored_period_is_blacks_formula(model):
    a, shocks = model._reversions, model._shock_covariance
    loading = (1 - np.exp(-30 * a)) / a
    variance = loading @ (shocks * (1 - np.exp(-np.add.outer(a, a))) / np.add.outer(a, a)) @ loading
    mean, sd = (
        (math.log(CURVE.discount(1) / CURVE.discount(31)) + variance / 2) / 30,
        math.sqrt(variance) / 30,
    )
    d = (mean - 0.04) / sd
    expected = math.exp(mean + sd**2 / 2) * stats.norm.cdf(d + sd) + math.exp(0.04) * stats.norm.cdf(-d)
    found = value(spot(floor=0.04, fixing="end"), model, 1, tol=1e-8)
    assert found.value == pytest.approx(CURVE.discount(1) * expected, abs=found.error)


reversions, volatilities = st.sampled_from([0, 1e-9, 0.03, 0.4, 5]), st.sampled_from([0, 1e-6, 0.005, 0.015])
correlations = st.sampled_from([-1, -0.9999, -0.6, 0, 0.8, 1])
models = st.builds(hr.HullWhite, st.just(QUOTED), reversions, volatilities) | st.builds(
    hr.G2, st.just(QUOTED), reversions, reversions, volatilities, volatilities, correlations
)
horizons = st.sampled_from([1 / 365, 0.4, 1, 3.7, 20, 60])
fixings = st.sampled_from(["start", "end"])


@given(models, horizons, st.sampled_from([1, 2, "continuous"]), fixings, st.sampled_from([0.25, 10, 30]))
def test_the_grid_matches_the_closed_form_within_its_error(model, horizon, frequency, fixing, term):
    if model.factors == 2:
        horizon = min(horizon, {1: 60, 2: 10, "continuous": 0.4}[frequency])
    crediting = spot(term, 0.004, frequency=frequency, fixing=fixing)
    exact = value(crediting, model, horizon)
    # The cap is out of reach, and only sends the claim to the grid.
    found = value(replace(crediting, margin=-0.896, cap=0.99), model, horizon)
    scale = math.exp(0.9 * horizon)
    assert (exact.method, found.method) == ("closed form", "rate grid")
    assert abs(scale * found.value - exact.value) <= scale * found.error <= 1.1e-6 * exact.value
    assert scale * found.delta == pytest.approx(exact.delta, abs=2e-5 * exact.value)


@pytest.mark.parametrize("frequency", [12, 52])
def test_no_mass_leaks_over_many_dates(frequency):
    model = hr.HullWhite(CURVE, a=2, sigma=0.02)
    exact, found = (value(spot(floor=floor, frequency=frequency), model, 60) for floor in (None, -0.99))
    assert abs(found.value - exact.value) <= found.error <= 1e-9 * exact.value


@given(models, horizons, fixings, st.floats(0.02, 0.05), st.floats(0, 0.03))
def test_reported_errors_bound_the_gap_to_a_finer_grid(model, horizon, fixing, floor, collar):
    crediting = par(10, floor=floor, cap=floor + collar, fixing=fixing)
    horizon = min(horizon, 8) if model.factors == 2 else horizon
    found, finer = (value(crediting, model, horizon, tol) for tol in (1e-5, 5e-8))
    assert abs(found.value - finer.value) <= found.error + finer.error


@pytest.mark.parametrize(("rho", "sigma"), [(1, 0.014), (-1, 0.006), (0.25, math.sqrt(0.000136))])
def test_two_factors_with_one_speed_are_one_factor(rho, sigma):
    crediting = par(floor=0.035, cap=0.06)
    two = value(crediting, hr.G2(QUOTED, 0.05, 0.05, 0.01, 0.004, rho), 12)
    one = value(crediting, hr.HullWhite(QUOTED, 0.05, sigma), 12)
    assert two.value == pytest.approx(one.value, abs=one.error + two.error)
    assert two.delta == pytest.approx([one.delta[0]] * 2, rel=1e-4)
    assert two.gamma == pytest.approx(np.full((2, 2), one.gamma[0, 0]), rel=1e-3)


def test_without_volatility_the_account_earns_the_forward_yields():
    model = hr.HullWhite(QUOTED, a=0.1, sigma=0)

    def rate(t):
        return np.clip(model.at(t).curve.par_yield(5), 0.035, 0.045)

    annual = np.prod([1 + rate(t) for t in range(10)]) * QUOTED.discount(10)
    assert value(par(5, floor=0.035, cap=0.045), model, 10).value == pytest.approx(annual, rel=1e-9)
    smooth = math.exp(integrate.quad(rate, 0, 2, epsabs=1e-9, limit=200)[0]) * QUOTED.discount(2)
    assert value(par(5, floor=0.035, cap=0.045, frequency="continuous"), model, 2).value == pytest.approx(
        smooth, rel=1e-6
    )


@each_model
def test_a_floor_equal_to_the_cap_is_a_fixed_rate(model):
    found = value(par(floor=0.04, cap=0.04, frequency=4), model, 6.1)
    assert found.value == pytest.approx(value(fixed(0.04, 4), model, 6.1).value, abs=found.error)


@each_model
@pytest.mark.parametrize("crediting", [spot(), par(floor=0.04), par(cap=0.045, fixing="end")], ids=str)
def test_greeks_are_derivatives_in_the_state(model, crediting):
    current = 0.041 if crediting.fixing == "start" else None
    claim, state = (
        hr.CashBalance(8, crediting, 100, current_rate=current),
        np.array([0.004, -0.003][: model.factors]),
    )
    found, step = hr.value(claim, model, time=2.25, state=state, tol=1e-7), 1e-4
    for i, bump in enumerate(step * np.eye(model.factors)):
        up, down = (hr.value(claim, model, time=2.25, state=state + b, tol=1e-7) for b in (bump, -bump))
        assert found.delta[i] == pytest.approx((up.value - down.value) / (2 * step), rel=1e-4)
        assert found.gamma[i] == pytest.approx((up.delta - down.delta) / (2 * step), rel=1e-3)


@pytest.mark.parametrize("crediting", [spot(), par(floor=0.04)], ids=str)
def test_the_value_later_discounts_to_the_value_today(crediting):
    claim, t, (a, sigma) = hr.CashBalance(6, crediting, current_rate=0.045), 0.6, (0.02, 0.006)
    points, weights = np.polynomial.hermite_e.hermegauss(16)
    mean = -(sigma**2) / 2 * ((1 - math.exp(-a * t)) / a) ** 2
    states = mean + sigma * math.sqrt((1 - math.exp(-2 * a * t)) / (2 * a)) * points
    later = [hr.value(claim, HULL_WHITE, time=t, state=x, tol=1e-8).value for x in states]
    today = hr.value(claim, HULL_WHITE, tol=1e-8).value
    assert CURVE.discount(t) * (weights @ later) / weights.sum() == pytest.approx(today, rel=1e-7)


def test_a_rate_already_fixed_has_no_delta():
    bond = hr.value(hr.Bond(0.6), HULL_WHITE)
    found = value(par(), HULL_WHITE, 0.6, elapsed=0.4, current_rate=0.05)
    assert (found.value, found.delta[0]) == pytest.approx((1.05 * bond.value, 1.05 * bond.delta[0]), rel=1e-9)
    today = value(par(), HULL_WHITE, 1)
    assert today.delta / today.value == pytest.approx([math.expm1(-0.02) / 0.02], rel=1e-9)


@pytest.mark.parametrize(
    "crediting", [fixed(0.03), spot(frequency="continuous"), par(fixing="end"), par()], ids=str
)
def test_an_account_due_today_is_worth_its_balance(crediting):
    found = value(crediting, G2, 0, balance=1e12)
    assert found.value == 1e12
    assert not found.delta.any()


def test_early_exits_mix_the_horizons():
    table = hr.LifeTable([0.1, 0.2, 0.3, 1], first_age=60)
    paid = [value(par(), HULL_WHITE, t).value for t in (1, 2, 2.5)]
    found = hr.value(hr.CashBalance(2.5, par()), HULL_WHITE, exits=table, age=60)
    assert found.value == pytest.approx(np.dot([0.1, 0.9 * 0.2, 0.9 * 0.8], paid), rel=1e-8)


@each_model
@pytest.mark.parametrize("crediting", [spot(frequency=4), par(floor=0.04, fixing="end")], ids=str)
def test_one_pass_gives_every_horizon(model, crediting):
    times = [7, 0, 2.5, 7, 0.3]
    table = hr.valuation_factors(crediting, model, times)
    for time, row in zip(times, table.to_numpy(), strict=True):
        alone = value(crediting, model, time)
        assert row[0] == pytest.approx(alone.value, abs=row[1] + alone.error)
        assert row[2 : 2 + model.factors] == pytest.approx(alone.delta, rel=1e-4, abs=1e-6)
    assert hr.valuation_factors(crediting, model, []).empty


@each_model
def test_the_kernel_matches_its_twin(model):
    crediting = par(5, 0.001, floor=0.02)
    legs = periodic_legs(with_rate_fixed(hr.CashBalance(0, crediting), CURVE), np.array([2, 2.5, 4]))
    lattice, curves, (terms, coupons) = Lattice.of(model, legs), CurveSet.of([CURVE]), index_bond(crediting)
    loadings = np.pad(model._bond_loadings(terms), [(0, 0), (0, 2 - model.factors)])
    forwards = curves.log_forwards(lattice.dates, terms)[..., 0]
    expected = twin.expected_on_grid(lattice, 0.6, loadings, coupons, forwards, 0.001, 0.02)
    assert expected_on_grids(crediting, model, lattice, curves, [0.6])[0, :, 0] == pytest.approx(
        expected, rel=1e-13
    )


def test_results_pickle_and_describe_themselves():
    found = pickle.loads(pickle.dumps(value(par(), pickle.loads(pickle.dumps(G2)), 5)))
    assert "1.091279" in found.summary()
    assert found.to_frame()["delta"].tolist() == found.delta.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: value(par(), CURVE, 5), "HullWhite"),
        (lambda: hr.value("account", HULL_WHITE), "not str"),
        (
            lambda: hr.value(
                hr.CashBalance(2, par()), G2, exits=hr.LifeTable.makeham(), age=40, service=[1, 2]
            ),
            "one member",
        ),
        (lambda: par(floor=4), "percent"),
        (lambda: par(frequency=np.array([1, 2])), "frequency"),
        (lambda: par(floor=0.05, cap=0.04), "above the cap"),
        (lambda: value(par(), HULL_WHITE, 5, elapsed=0.5), "current_rate"),
        (lambda: hr.value(hr.CashBalance(5, par()), HULL_WHITE, time=1.5), "current_rate"),
        (lambda: hr.value(hr.CashBalance(5, par()), HULL_WHITE, time=6), "after the account is paid"),
        (lambda: hr.value(hr.CashBalance(5, par()), HULL_WHITE, age=40), "go together"),
        (lambda: value(par(), HULL_WHITE, 5, tol=0), "tol"),
        (lambda: value(spot(), hr.HullWhite(CURVE, 0, 0.5), 150), "overflows"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(hr.InputError, match=message):
        call()


def test_a_model_too_wild_for_the_grid_fails_loudly():
    with pytest.raises(hr.ConvergenceError, match="volatilities"):
        value(par(), hr.G2(CURVE, 0, 0, 0.9, 0.9, 0), 100)
