import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hedgerow as hr
from hedgerow import optim
from tests.surplus import plain

MARKET = hr.BlackScholes(spot=[100], drift=[0.07], vol=[0.2], rate=0.03)
POLICY = hr.BestOf(maturity=5, guarantee=110)


def states(count):
    """Stock prices at maturity on an even grid of shocks, with their chances and their Arrow prices."""
    shocks = np.linspace(-6, 6, count)
    chances = np.exp(-(shocks**2) / 2)
    chances /= chances.sum()
    risk_price = (0.07 - 0.03) / 0.2 * np.sqrt(5)
    kernel = np.exp(-0.03 * 5 - risk_price * shocks - risk_price**2 / 2)
    return 100 * np.exp((0.07 - 0.02) * 5 + 0.2 * np.sqrt(5) * shocks), chances, chances * kernel


@pytest.mark.parametrize("power", [1, 1.2, 2, 3])
def test_arrow_securities_converge_to_the_efficient_hedge(power):
    budget = 0.9 * hr.value(POLICY, MARKET).value
    exact = optim.efficient_hedge(POLICY, MARKET, power, budget=budget).shortfall
    gaps = []
    for count in (25, 500):
        stock, chances, prices = states(count)
        claim = np.maximum(stock, 110)
        hedge = optim.limited_hedge(
            sparse.eye_array(count), claim, prices, budget=budget, power=power, probabilities=chances
        )
        assert hedge.cost == pytest.approx(budget)
        gaps.append(abs(hedge.shortfall / exact - 1))
    assert gaps[1] < min(3e-4, gaps[0] / 20)


@pytest.fixture(scope="module")
def instruments():
    """Cash, the stock and a future, which pays either way and costs nothing; then a claim and prices."""
    rng = np.random.default_rng(0)
    stock, other = 100 * np.exp(rng.normal(0.2, 0.4, (2, 500)))
    payoffs = pd.DataFrame({"cash": 1.1, "stock": stock, "future": other - 110})
    return payoffs, np.maximum(stock, other), pd.Series({"future": 0, "cash": 1, "stock": 100})


@pytest.mark.parametrize("power", [1, 1.5, 2])
@pytest.mark.parametrize("limited", [False, True])
def test_the_optimum_is_that_of_plain_cvxpy(instruments, power, limited):
    payoffs, claim, prices = instruments
    rules = {"bounds": (None, {"stock": 0.3}), "constraints": lambda q: [cp.norm(q[1:]) <= 0.4]}
    hedge = optim.limited_hedge(payoffs, claim, prices, budget=40, power=power, **(rules if limited else {}))

    q = cp.Variable(3)
    paid = payoffs.to_numpy() @ q
    constraints = [q @ [1, 100, 0] <= 40, paid >= 0, *([q[1] <= 0.3, cp.norm(q[1:]) <= 0.4] * limited)]
    size = plain.solved(cp.Minimize(cp.pnorm(cp.pos(claim - paid) / 100, power)), constraints)
    assert hedge.shortfall == pytest.approx((100 * size) ** power / 500, rel=1e-7)
    assert hedge.positions.to_numpy() == pytest.approx(q.value, rel=1e-3, abs=1e-3)
    assert hedge.in_sample["least_payoff"] > -1e-7
    assert limited or "solvency" in hedge.binding


def test_solvency_holds_in_scenarios_that_were_not_watched_at_first():
    stocks = np.exp(np.random.default_rng(0).normal(0.1, 0.45, (700, 2)))
    payoffs = np.column_stack([np.ones(700), stocks, np.maximum(stocks - 1, 0), np.maximum(stocks - 1.5, 0)])
    prices = np.average(payoffs, axis=0, weights=stocks[:, 0] ** -0.9 * stocks[:, 1] ** -0.4)
    hedge = optim.limited_hedge(payoffs, claim := stocks.max(axis=1), prices, budget=0.3)
    q, short = cp.Variable(7), cp.Variable(700, nonneg=True)
    rules = [prices @ q <= 0.3, payoffs @ q >= 0, payoffs @ q + short >= claim]
    assert hedge.shortfall == pytest.approx(plain.solved(cp.Minimize(cp.mean(short)), rules), rel=1e-8)
    assert hedge.in_sample["least_payoff"] == pytest.approx(0, abs=1e-9)


def test_the_budgets_price_is_the_shortfall_that_more_money_saves(instruments):
    less, hedge, more = (optim.limited_hedge(*instruments, budget=b, power=2) for b in (99.99, 100, 100.01))
    saved = (less.shortfall - more.shortfall) / 0.02
    assert hedge.constraints.loc["budget", "shadow_price"] == pytest.approx(saved, rel=1e-4)


def test_without_solvency_the_hedge_may_go_into_debt(instruments):
    free = optim.limited_hedge(*instruments, budget=40, solvent=False)
    assert free.in_sample["least_payoff"] < 0
    assert free.shortfall < optim.limited_hedge(*instruments, budget=40).shortfall


@pytest.mark.parametrize("unit", [1e-6, 1e10])
def test_units_do_not_change_the_hedge(instruments, unit):
    payoffs, claim, prices = instruments
    usual = optim.limited_hedge(payoffs, claim, prices, budget=90)
    scaled = optim.limited_hedge(payoffs, unit * claim, prices, budget=90 * unit)
    assert scaled.positions.to_numpy() / unit == pytest.approx(usual.positions.to_numpy())


def test_a_scenario_set_gives_the_funds_own_least_shortfall_and_is_tested_on_another():
    scenarios, fresh = plain.random_scenarios(0, funding_ratio=0.97).split(0.5)
    reordered = optim.ScenarioSet(fresh.to_frame()[[2, 0, 1, 4, 3]], fresh.liability)
    hedge = optim.limited_hedge(scenarios, budget=0.97, bounds=(0, None), holdout=reordered)
    fund = optim.minimize_shortfall(scenarios, holdout=fresh)
    assert hedge.shortfall == pytest.approx(fund.shortfall)
    assert hedge.out_of_sample["shortfall"] == pytest.approx(fund.out_of_sample["shortfall"])
    assert pickle.loads(pickle.dumps(hedge)).summary() == hedge.summary()
    assert hedge.to_frame()["amount"].sum() == pytest.approx(0.97)
    assert hedge.plot().get_ylabel() == "Probability"


def test_rounding_is_no_failure_against_a_claim_of_nothing():
    hedge = optim.limited_hedge([[1, 0.3], [1, -0.2], [1, 0.1]], 0, [1, 0], budget=0, power=1.5)
    assert hedge.failure_probability == 0


def test_errors_name_their_cause(instruments):
    with pytest.raises(hr.InfeasibleError, match=r"budget <= 10; lower bound on .*stock >= 1"):
        optim.limited_hedge(*instruments, budget=10, bounds=([0, 1, 0], None))
    with pytest.raises(hr.InfeasibleError, match=r"budget <= -1; solvency"):
        optim.limited_hedge(np.eye(3), [1, 2, 3], 0.3, budget=-1)
    with pytest.raises(hr.InputError, match="prices has no figure for 'future'"):
        optim.limited_hedge(*instruments[:2], {"cash": 1, "stock": 100}, budget=10)
    with pytest.raises(hr.InputError, match="overflows"):
        optim.limited_hedge([[1.0]], 1e18, 1, budget=0, power=20)
    with pytest.raises(hr.InputError, match="power must be at least 1"):
        optim.limited_hedge(*instruments, budget=10, power=0.8)
    with pytest.raises(hr.InputError, match="applies to a fund's weights"):
        optim.limited_hedge(*instruments, budget=10, constraints=optim.HedgeRatio(at_least=1))
