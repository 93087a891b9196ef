import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import hedgerow as hr
from hedgerow import optim
from tests.wages.brute_force import PENSION, TREE, Outcomes, random_claim, random_tree

CLAIM = hr.FinalWageClaim(1000, [0.08] * 4, lambda w: np.maximum(w, 1020))
COST = hr.superhedge(CLAIM, TREE).cost


def least_risk(outcomes, capital, level, bounds):
    """Variables: the amounts, each path's loss beyond a threshold, and that threshold."""
    paths, growth = len(outcomes.owed), outcomes.cash[-1]
    objective = [*np.zeros(len(bounds)), *outcomes.chances / (1 - (level or 0)), 1]
    rows = -np.column_stack([growth * outcomes.gains, np.eye(paths), np.ones(paths)])
    limits = [*bounds, *[(0, None)] * paths, (0, 0) if level is None else (None, None)]
    return linprog(objective, rows, growth * (capital - outcomes.owed), bounds=limits).fun


@pytest.mark.parametrize("risk", ["expected_shortfall", "cvar"])
@pytest.mark.parametrize("seed", range(9))
def test_least_risk_equals_a_programme_over_all_paths(seed, risk):
    rng = np.random.default_rng(seed)
    tree, claim = random_tree(rng, 3, states=3), random_claim(rng, 3, ("linear", "final", "path")[seed % 3])
    outcomes, capital = Outcomes(claim, tree), hr.superhedge(claim, tree).cost - rng.uniform(1, 10)
    limits, low, high = (
        {},
        np.full(outcomes.gains.shape[1], -np.inf),
        np.full(outcomes.gains.shape[1], np.inf),
    )
    if seed >= 6:
        prices = np.concatenate(
            [
                tree.spot * outcomes.stock[range(len(past)), :, past].prod(axis=0)
                for past in outcomes.histories
            ]
        )
        limits, low, high = {"share_limits": (0, 0.3)}, 0 * prices, 0.3 * prices
    elif seed >= 3 or risk == "cvar":
        limits, low[:], high[:] = {"amount_limits": (-10, 20)}, -10, 20
    hedge = optim.shortfall_hedge(claim, tree, capital=capital, risk=risk, level=0.9, **limits)
    expected = least_risk(outcomes, capital, 0.9 if risk == "cvar" else None, np.column_stack([low, high]))
    assert getattr(hedge, risk) == pytest.approx(expected, abs=1e-7)

    amounts = outcomes.amounts(hedge)
    losses = -outcomes.surplus(capital, amounts)
    assert (np.clip(amounts, low, high) - amounts) == pytest.approx(0, abs=1e-7)
    assert hedge.expected_shortfall == pytest.approx(outcomes.chances @ np.maximum(losses, 0))
    assert hedge.cvar == pytest.approx(
        min(x + outcomes.chances @ np.maximum(losses - x, 0) / 0.1 for x in losses)
    )
    assert hedge.max_shortfall == pytest.approx(losses.max())
    assert hedge.shortfall_probability == pytest.approx(outcomes.chances @ (losses > 1e-6))


def test_weight_limits_bind_on_the_fund_as_it_stands():
    hedge = optim.shortfall_hedge(CLAIM, TREE, capital=COST - 10, weight_limits=(0.1, 0.3))
    steps = [hedge.replay(past).iloc[-1] for past in Outcomes(CLAIM, TREE).histories]
    weights = [row["shares"] * row["price"] / (row["wealth"] + row["contribution"]) for row in steps]
    assert (min(weights), max(weights)) == pytest.approx((0.1, 0.3))


def test_limits_hold_on_a_stock_that_barely_moves():
    tree = replace(TREE, stock=(1.01 + 3e-7, 1.01, 1.01 - 3e-7))
    with pytest.raises(hr.InfeasibleError, match="weight_limits"):
        optim.shortfall_hedge(CLAIM, tree, capital=-100, weight_limits=(0, 0.6))


def test_in_a_complete_market_the_loss_falls_on_the_dearest_path():
    tree = hr.WageTree(0.01, (1.04, 0.98), (1.02, 0.99), probabilities=(0.6, 0.4))
    hedge = optim.shortfall_hedge(CLAIM, tree, capital=hr.superhedge(CLAIM, tree).cost - 5)
    assert hedge.expected_shortfall == pytest.approx(5 * 1.01**4 * (0.4 / 0.5) ** 4)
    assert hedge.shortfall_probability == pytest.approx(0.4**4)


def test_both_solvers_agree(monkeypatch):
    terms = {"capital": COST - 10, "risk": "cvar", "weight_limits": (0, 1)}
    simplex = optim.shortfall_hedge(CLAIM, TREE, **terms)
    monkeypatch.setattr("hedgerow.optim._wage_shortfall._MOST_SIMPLEX_PATHS", 0)
    assert optim.shortfall_hedge(CLAIM, TREE, **terms).cvar == pytest.approx(simplex.cvar)


def test_enough_capital_leaves_no_shortfall():
    hedge = optim.shortfall_hedge(CLAIM, TREE, capital=COST)
    assert (hedge.expected_shortfall, hedge.shortfall_probability, hedge.full_cost) == (0, 0, COST)
    assert hedge.shares == pytest.approx(hr.superhedge(CLAIM, TREE).shares)


@pytest.mark.parametrize("unit", [1e-6, 1e10])
def test_the_optimum_does_not_depend_on_the_unit_of_money(unit):
    pensions = [hr.WagePension.final_salary(1000 * u, [0.08] * 4, multiple=1) for u in (1, unit)]
    one, scaled = (
        optim.shortfall_hedge(p, TREE, capital=0.65 * p.wage, risk="cvar", weight_limits=(0, 1))
        for p in pensions
    )
    assert (scaled.cvar / unit, scaled.shares / unit) == pytest.approx((one.cvar, one.shares))


def test_the_hedge_pickles_and_joins_a_comparison():
    hedge = pickle.loads(pickle.dumps(optim.shortfall_hedge(CLAIM, TREE, capital=COST - 10)))
    table = hr.compare_strategies([hedge, hr.superhedge(CLAIM, TREE)], capital=COST - 10).table
    assert hedge.expected_shortfall == pytest.approx(table["expected_shortfall"].iloc[0])
    assert hedge.expected_shortfall < table["expected_shortfall"].iloc[1]
    assert "99.999999% CVaR" in optim.shortfall_hedge(CLAIM, TREE, capital=COST, level=1 - 1e-8).summary()


def test_failures_name_their_cause():
    with pytest.raises(hr.InfeasibleError, match="share_limits; amount_limits"):
        optim.shortfall_hedge(CLAIM, TREE, capital=600, share_limits=(50, None), amount_limits=(None, 100))
    with pytest.raises(hr.HedgerowError, match="CVaR falls without end"):
        optim.shortfall_hedge(
            CLAIM, replace(TREE, probabilities=(0.9, 0.05, 0.05)), capital=600, risk="cvar", level=0.1
        )
    with pytest.raises(hr.InputError, match="limit is 200,000, which is 11 periods"):
        optim.shortfall_hedge(PENSION, TREE, capital=400)
    with pytest.raises(hr.InputError, match="weight_limits leave no room"):
        optim.shortfall_hedge(CLAIM, TREE, capital=600, weight_limits=(1, 0))
    with pytest.raises(hr.InputError, match="must be a pair"):
        optim.shortfall_hedge(CLAIM, TREE, capital=600, share_limits=5)
