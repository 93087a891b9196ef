"""Partial hedges of the best of several assets."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, linprog
from scipy.special import ndtr, ndtri

import hedgerow as hr
from benchmarks.twins.partial_hedge import Policy
from hedgerow import optim
from tests.partial.cases import (
    FIVE_YEARS,
    INDICES,
    THREE,
    TWO,
    best_losses,
    random_market,
    sample_states,
    shortfall_of,
)
from tests.partial.planar import random_case

FULL = 10_587.5415


def hedge(claim, market, power, share, **options):
    budget = np.multiply(share, hr.value(claim, market, tol=options.get("tol", 1e-6)).value)
    if power:
        return optim.efficient_hedge(claim, market, power=power, budget=budget, **options)
    return optim.quantile_hedge(claim, market, budget=budget, **options)


@pytest.mark.parametrize(
    ("power", "expected"),
    [
        (1, [1101.539, 533.875, 100.510]),
        (0.8, [160.550, 77.252, 14.342]),
        (1.2, [5265.496, 2291.837, 332.215]),
    ],
)
def test_table_1_shortfall_for_a_budget(power, expected):
    assert hedge(FIVE_YEARS, INDICES, power, [0.9, 0.95, 0.99]).shortfall == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(
    ("power", "expected"),
    [
        (1, [9568.065, 10062.445, 10476.205]),
        (0.8, [4478.386, 7354.809, 9873.500]),
        (1.2, [10309.394, 10431.436, 10546.715]),
    ],
)
def test_table_2_capital_for_a_shortfall(power, expected):
    found = optim.efficient_hedge(
        FIVE_YEARS, INDICES, power=power, shortfall=FULL * np.array([0.1, 0.05, 0.01])
    )
    assert found.cost == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(
    ("power", "expected"),
    [
        (0.0001, 1.00),
        (0.1, 2.56),
        (0.5, 112.15),
        (0.8, 1953.64),
        (0.9999, 13_257.33),
        (1, 13_270.06),
        (1.0001, 13_282.81),
        (1.2, 90_917.44),
        (1.5, 1_657_112.04),
        (2, 218_470_861.00),
    ],
)
def test_table_3_maximal_shortfall(power, expected):
    found = optim.efficient_hedge(FIVE_YEARS, INDICES, power=power, budget=0)
    assert found.shortfall == found.max_shortfall == pytest.approx(expected, abs=0.006, rel=1e-9)
    assert (found.cost, found.failure_probability, *found.holdings) == (0, 1, 0, 0, 0)
    assert found.loss_given_failure == pytest.approx(13_270.06, abs=0.006)


def test_table_4_shortfall_at_the_fair_premium():
    table = hr.LifeTable([0.04575, 0, 0, 0, 0, 0.0403, 0, 0, 0, 0, 0.05766, 0, 0, 0, 0, 1], first_age=60)
    premiums = optim.fair_premium(FIVE_YEARS, INDICES, table, [60, 65, 70])
    assert premiums == pytest.approx(FULL * np.array([0.95425, 0.9597, 0.94234]))
    found = optim.efficient_hedge(FIVE_YEARS, INDICES, power=1, budget=premiums)
    assert found.shortfall == pytest.approx([486.68, 426.48, 619.42], abs=0.06)


def test_table_5_critical_age():
    table = hr.LifeTable.makeham()
    found = optim.efficient_hedge(
        FIVE_YEARS, INDICES, power=1.2, shortfall=FULL * np.array([0.1, 0.05, 0.01])
    )
    ages = found.critical_age(table)
    assert optim.fair_premium(FIVE_YEARS, INDICES, table, ages) == pytest.approx(found.cost, rel=1e-10)
    assert (np.diff(ages) < 0).all()


def test_critical_age_is_the_greatest_that_qualifies():
    table = hr.LifeTable([0.2] + [0.001] * 50 + [0.1] * 20 + [1])
    age = hedge(FIVE_YEARS, INDICES, 1, 0.95).critical_age(table)
    assert 46 < age < 47
    assert hedge(FIVE_YEARS, INDICES, 1, 0).critical_age(table) == np.inf
    with pytest.raises(hr.InfeasibleError, match="at no age"):
        hedge(FIVE_YEARS, INDICES, 1, 0.999).critical_age(table)
    with pytest.raises(hr.InputError, match="beyond"):
        hedge(FIVE_YEARS, INDICES, 1, 0.9).critical_age(hr.LifeTable([0.001] * 50))


def test_other_reference_values():
    assert hedge(FIVE_YEARS, INDICES, 2, 0.9).shortfall == pytest.approx(1_656_225.8, abs=0.06)
    assert hedge(FIVE_YEARS, INDICES, 0, 0.9).failure_probability == pytest.approx(0.04455299, abs=6e-9)
    assert hedge(hr.BestOf(10, 110), TWO, 1, 0.9).shortfall == pytest.approx(4.3559, rel=1e-4)
    assert hedge(hr.BestOf(10, 110), TWO, 2, 0.9).shortfall == pytest.approx(172.968, rel=1e-4)
    assert hedge(hr.BestOf(10), THREE, 1, 0.9).shortfall == pytest.approx(5.4898, rel=1e-4)


@pytest.mark.parametrize("power", [0, 0.5, 1, 1.5, 3])
def test_hedges_match_the_twin(power):
    claim = hr.BestOf(8, units=[1.1, 0.95])
    found = hedge(claim, TWO, power, 0.85)
    assert found.shortfall == pytest.approx(
        Policy(claim, TWO).least_shortfall(power, found.cost, 1e-12), rel=1e-9
    )


@pytest.mark.parametrize("seed", range(8))
def test_wide_random_problems_match_integrals_over_the_plane(seed):
    claim, market, planar = random_case(seed)
    full, cost, shortfall, loss = planar.figures(planar.level(seed % 4 - 1.5))
    value, power = hr.value(claim, market), planar.power
    assert abs(value.value - full) <= value.error + 1e-12 * full
    found = hedge(claim, market, power, cost / value.value)
    assert abs(found.shortfall - shortfall) <= found.error + 1e-9 * shortfall < 1e-4 * shortfall
    assert found.failure_probability * found.loss_given_failure == pytest.approx(loss, rel=1e-4)


def test_a_linear_programme_finds_no_better_payoff():
    claim = hr.BestOf(5, 110)
    _, owed, kernel = sample_states(claim, TWO, 12)
    best = linprog(
        -np.ones(len(owed)), [kernel], [0.8 * kernel @ owed], bounds=np.column_stack([0 * owed, owed])
    )
    assert hedge(claim, TWO, 1, 0.8).shortfall == pytest.approx(np.mean(owed - best.x), rel=0.005)


AWKWARD = {
    "one asset": (hr.BestOf(5), hr.BlackScholes(100, 0.06, 0.25, rate=0.03)),
    "one asset and a guarantee": (hr.BestOf(5, 120), hr.BlackScholes(100, 0.05, 0.25, rate=0.03)),
    "negative premiums": (hr.BestOf(5, 100), replace(TWO, drift=[0.0, 0.02])),
    "no premium": (hr.BestOf(5), replace(TWO, drift=0.03)),
    "no premium and a guarantee": (hr.BestOf(5, 140), replace(TWO, drift=0.03)),
    "next to no premium": (hr.BestOf(5, 140), replace(TWO, drift=[0.03 + 1e-9, 0.03])),
    "the growth-optimal asset alone": (hr.BestOf(5), hr.BlackScholes(100, 0.07, 0.2, rate=0.03)),
    "rho = θ2/θ1, with a tie at power 0": (hr.BestOf(5), replace(TWO, drift=[0.07, 0.042])),
    "rho = θ2/θ1, with a tie at power 0.5": (hr.BestOf(5, 90), replace(TWO, drift=[0.05, 0.036])),
    "rho = 1": (hr.BestOf(5, 110), replace(TWO, drift=[0.05, 0.045], corr=1)),
    "rho = -1": (hr.BestOf(5, 110), replace(TWO, drift=[0.05, 0.015], corr=-1)),
    "a riskless asset": (hr.BestOf(5, 105), replace(TWO, drift=[0.06, 0.03], vol=[0.2, 0])),
    "a dominant guarantee": (hr.BestOf(5, 1e5), TWO),
    "a dominant guarantee and no premium": (hr.BestOf(5, 1e5), replace(TWO, drift=0.03)),
    "an asset outside the payoff": (hr.BestOf(5, 100, units=[1, 0]), TWO),
    "a day": (hr.BestOf(1 / 365, 100), TWO),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_degenerate_markets_match_brute_force(case):
    claim, market = AWKWARD[case]
    _, owed, kernel = sample_states(claim, market, 15)
    shares = [0.3, 0.8]
    for power in (0, 0.5, 1, 1.001, 2):
        found = hedge(claim, market, power, shares)
        expected = [shortfall_of(best_losses(owed, kernel, power, share), power) for share in shares]
        assert found.shortfall == pytest.approx(expected, rel=0.003)
        back = (
            optim.efficient_hedge(claim, market, power=power, shortfall=found.shortfall)
            if power
            else optim.quantile_hedge(claim, market, failure=found.failure_probability)
        )
        assert back.cost == pytest.approx(found.cost, rel=1e-7)


@pytest.mark.parametrize("power", [0, 0.7, 1, 2.5])
def test_failure_probability_and_loss_given_failure(power):
    claim = hr.BestOf(10, 110)
    _, owed, kernel = sample_states(claim, TWO)
    losses = best_losses(owed, kernel, power, 0.8)
    found = hedge(claim, TWO, power, 0.8, survival=0.9)
    assert found.failure_probability == pytest.approx(0.9 * np.mean(losses > 0), rel=0.002)
    assert found.loss_given_failure == pytest.approx(losses[losses > 0].mean(), rel=0.002)
    assert found.shortfall == pytest.approx(0.9 * shortfall_of(losses, power), rel=0.002)
    discounted = hedge(claim, TWO, power, 0.8, survival=0.9, discounted=True)
    assert discounted.shortfall == pytest.approx(found.shortfall * np.exp(-0.3 * power))
    assert discounted.loss_given_failure == pytest.approx(found.loss_given_failure * np.exp(-0.3))
    assert list(discounted.holdings) == pytest.approx(list(found.holdings))


def test_ties_are_broken_towards_small_losses_and_simple_hedges():
    tied = hedge(*AWKWARD["the growth-optimal asset alone"], 0, 0.7)
    assert tied.failure_probability == pytest.approx(0.3, abs=1e-9)
    least = 100 * np.exp(0.35) * ndtr(ndtri(0.3) - 0.2 * np.sqrt(5)) / 0.3
    assert tied.loss_given_failure == pytest.approx(least, rel=1e-8)
    flat = hedge(*AWKWARD["no premium"], 1, [0.7, 1]).holdings
    assert list(flat.iloc[0]) == pytest.approx(list(0.7 * flat.iloc[1]))


@pytest.mark.parametrize(("power", "expected"), [(0, 1), (0.5, 50**0.5), (1, 50), (3, 50**3)])
def test_a_market_without_risk_leaves_the_missing_money(power, expected):
    riskless = hr.BlackScholes([100, 80], 0.0, 0, 0, 0.0)
    assert hedge(hr.BestOf(5), riskless, power, 0.5).shortfall == pytest.approx(expected)
    assert hedge(hr.BestOf(0), TWO, power, 0.5).shortfall == pytest.approx(expected)
    sure = optim.quantile_hedge(hr.BestOf(5), riskless, failure=0.4)
    assert (sure.cost, sure.failure_probability) == pytest.approx((100, 0))


@pytest.mark.parametrize("guarantee", [None, 110])
@pytest.mark.parametrize("step", [1e-3, 1e-5, 1e-8, 1e-13, -1e-8])
def test_shortfall_is_smooth_through_a_power_of_one(guarantee, step):
    claim = hr.BestOf(10, guarantee)
    at_one, below = hedge(claim, TWO, 1, 0.9), hedge(claim, TWO, 1 - 1e-5, 0.9)
    slope = np.log(at_one.shortfall / below.shortfall) / 1e-5
    near = hedge(claim, TWO, 1 + step, 0.9)
    # Above 1 the payoff also tapers, which spreads the loss a little.
    assert near.shortfall == pytest.approx(at_one.shortfall * np.exp(slope * step), rel=20 * step**2 + 1e-9)
    assert list(near.holdings) == pytest.approx(list(at_one.holdings), abs=100 * abs(step) + 1e-5)


@pytest.mark.parametrize("power", [1 + 1e-6, 1.01, 1.5, 10, 60])
@pytest.mark.parametrize("share", [1e-6, 0.5, 1 - 1e-6])
def test_extreme_powers_and_budgets_match_quadrature(power, share):
    claim, market = hr.BestOf(5, 1.2), hr.BlackScholes(1, 0.07, 0.25, rate=0.03)
    spread, theta = 0.25 * np.sqrt(5), 0.16 * np.sqrt(5)

    def log_owed(z):
        return max(0.35 - spread**2 / 2 + spread * z, np.log(1.2))

    def log_kernel(z):
        return -0.15 - theta * z - theta**2 / 2

    def expect(log_amount, turn):
        """The loss is the whole claim below the shock `turn`, and falls away above it."""

        def integrand(z):
            log_loss = min(log_owed(z), log_owed(turn) - theta * (z - turn) / (power - 1))
            return np.exp(log_amount(z, log_loss) - z * z / 2) / np.sqrt(2 * np.pi)

        kink = (np.log(1.2) - 0.35 + spread**2 / 2) / spread
        ends = np.unique(
            np.clip([-45, -9, kink, 9, 45, *turn + (power - 1) * np.array([0, 8, 120, 2200])], -45, 45)
        )
        return sum(quad(integrand, a, b, epsabs=1e-300, epsrel=1e-9)[0] for a, b in pairwise(ends))

    found = hedge(claim, market, power, share)
    saving = found.full_cost - found.cost
    turn = brentq(
        lambda t: np.log(expect(lambda z, loss: log_kernel(z) + loss, t) / saving),
        -9 - 400 * (power - 1),
        30,
        xtol=1e-11,
    )
    exact = expect(lambda z, loss: power * loss, turn)
    assert found.shortfall == pytest.approx(exact, rel=1e-6)
    assert abs(found.shortfall - exact) <= found.error + 1e-8 * exact


@pytest.mark.parametrize(
    ("assets", "power"), [(3, 2), (3, 1.0001), (3, 1.02), (4, 0), (4, 1.001), (4, 6), (10, 1)]
)
def test_many_assets_match_brute_force(assets, power):
    claim, market = hr.BestOf(5, 130), random_market(np.random.default_rng(assets), assets)
    _, owed, kernel = sample_states(claim, market)
    found = hedge(claim, market, power, 0.8, tol=1e-3)
    assert found.shortfall == pytest.approx(
        shortfall_of(best_losses(owed, kernel, power, 0.8), power), rel=0.005
    )
    assert found.error < 0.03 * found.shortfall


@pytest.mark.parametrize("power", [0, 1, 1.01, 12])
def test_reported_error_bounds_the_true_one(power):
    """Assets that never win, and whose risk has no price, add dimensions and change nothing."""
    corr = np.eye(5)
    corr[:2, :2] = TWO.corr
    wide = hr.BlackScholes([100] * 5, [*TWO.drift, 0.03, 0.03, 0.03], [*TWO.vol, 0.2, 0.2, 0.2], corr, 0.03)
    exact = hedge(hr.BestOf(5, 110), TWO, power, 0.8)
    found = hedge(hr.BestOf(5, 110, units=[1, 1, 0.01, 0.01, 0.01]), wide, power, 0.8, tol=1e-4)
    assert abs(found.shortfall - exact.shortfall) <= found.error + exact.error + 1e-9 * exact.shortfall


@pytest.mark.parametrize("seed", range(12))
def test_wide_random_problems_invert_and_their_frontiers_are_convex(seed):
    rng = np.random.default_rng(seed)
    market, size = random_market(rng, 1 + seed % 2), 10 ** rng.uniform(-6, 9)
    claim = hr.BestOf(10 ** rng.uniform(-2.5, 1.78), size * rng.uniform(0, 200), units=size)
    power = [0.01, 0.6, 1, 1.0001, 1.3, 8][seed // 2]
    shares = np.array([1e-9, 1e-3, 0.2, 0.5, 0.8, 0.999, 1 - 1e-7])
    line = optim.hedge_frontier(claim, market, power, shares=shares)
    slopes = np.diff(line["shortfall"]) / np.diff(line["cost"])
    assert (slopes < 0).all()
    assert (np.diff(slopes) > 0).all()
    back = optim.efficient_hedge(claim, market, power=power, shortfall=line["shortfall"])
    assert (abs(back.cost - line["cost"]) <= back.error + 1e-9 * back.full_cost).all()
    assert (back.error <= 1e-5 * back.full_cost).all()


@pytest.mark.parametrize("power", [0, 0.5, 1, 2])
def test_enough_money_buys_the_full_hedge(power):
    claim = hr.BestOf(10, 110)
    full = hr.value(claim, TWO)
    found = hedge(claim, TWO, power, [1, 1.5, np.inf])
    assert found.cost == pytest.approx(full.value, rel=1e-13)
    assert not np.any([found.shortfall, found.failure_probability, found.loss_given_failure])
    assert found.holdings.to_numpy()[:, :2] == pytest.approx(np.tile(100 * full.delta, (3, 1)))


def test_limits_on_risk_at_either_end():
    found = optim.efficient_hedge(FIVE_YEARS, INDICES, power=2, shortfall=[0, 3e8, np.inf])
    assert found.cost == pytest.approx([FULL, 0, 0])
    assert found.shortfall == pytest.approx([0, 218_470_861, 218_470_861])
    assert optim.quantile_hedge(FIVE_YEARS, INDICES, failure=[0, 1]).cost == pytest.approx([FULL, 0])


@pytest.mark.parametrize("power", [1.05, 1.3])
def test_perfectly_correlated_assets_keep_their_accuracy_far_in_the_tail(power):
    vol, sharpe, rate, years = np.array([0.3, 0.2, 0.05]), 0.3, 0.04, 20
    market = hr.BlackScholes([100] * 3, rate + sharpe * vol, vol, 1, rate)
    z, step = np.linspace(-12, 12, 200_001, retstep=True)
    chances, shock = np.exp(-(z**2) / 2) * step / np.sqrt(2 * np.pi), z * years**0.5
    growth = (rate + sharpe * vol - vol**2 / 2) * years + np.outer(shock, vol)
    claim = 100 * np.exp(growth.max(axis=1).clip(min=0))
    kernel = np.exp(-(rate + sharpe**2 / 2) * years - sharpe * shock)
    loss = np.minimum(claim, 100 * (kernel / 0.3) ** (1 / (power - 1)))
    budget = chances @ (kernel * (claim - loss))
    hedge = optim.efficient_hedge(hr.BestOf(years, 100), market, power, budget=budget)
    assert hedge.shortfall == pytest.approx(chances @ loss**power, rel=1e-6)
    assert hedge.error < 1e-6 * hedge.shortfall
