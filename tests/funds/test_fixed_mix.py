import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import hedgerow as hr
from hedgerow import optim
from tests.funds.cases import FULL, INDEXATION, ROUGH, STOCK_AND_CASH, TWO_FACTOR, close_in_mean, fund
from tests.funds.oracle import moments, simplex

RULE = optim.TerminalVaR(1.05, 0.025)


@pytest.mark.parametrize(
    ("rule", "weights", "growth"),
    [(None, [0.1418, 0, 0.8582, 0], 1.022650), (RULE, [0.0456, 0.6882, 0.2662, 0], 1.011631)],
)
def test_mixes_are_the_reference_values(rule, weights, growth):
    result = optim.fixed_mix(fund(), FULL, rule)
    assert result.weights.to_list() == pytest.approx(weights, abs=5e-5)
    assert result.certainty_equivalent / (1.1 / INDEXATION) == pytest.approx(growth, abs=5e-7)
    assert result.loss_rate == pytest.approx(math.log(1.022650 / growth) / 10, abs=1e-7)


@pytest.mark.parametrize(
    ("ratio", "aversion", "basis", "limits"),
    [
        *itertools.product([1.06, 1.3], [1, 5], ["nominal", "real"], [None]),
        (1.3, 2, "nominal", {"equity": 0.05, "cash": (0.1, 1)}),
    ],
)
def test_no_mix_on_a_fine_grid_is_better(ratio, aversion, basis, limits):
    floor = 1.05 if basis == "nominal" else 1.05 / ROUGH.indexation(15)
    result = optim.fixed_mix(
        fund(ratio, aversion), ROUGH, optim.TerminalVaR(floor, 0.025, basis), limits=limits
    )
    mixes = np.vstack([result.weights, simplex(40)])
    if limits:
        mixes = mixes[(mixes[:, 0] <= 0.05) & (mixes[:, 3] >= 0.1)]
    real_mean, real_variance, *nominal = moments(ROUGH, mixes, 0, 10)[:4]
    mean, variance = nominal if basis == "nominal" else (real_mean, real_variance)
    allowed = math.log(ratio / 1.05) + mean + ndtri(0.025) * np.sqrt(variance) > -1e-9
    sure = ratio / ROUGH.indexation(15) * np.exp(real_mean + (1 - aversion) * real_variance / 2)
    assert allowed[0]
    assert sure[0] == pytest.approx(result.certainty_equivalent)
    assert sure[0] >= sure[allowed].max() - result.error


@pytest.mark.parametrize("economy", [ROUGH, TWO_FACTOR], ids=["one factor", "two"])
def test_trading_the_assets_themselves_gives_the_promised_outcome(economy):
    result = optim.fixed_mix(fund(1.13, 3, 0.4, horizon=2), economy, RULE)
    run = hr.economy_scenarios(economy, np.linspace(0, 2, 25), paths=20_000, seed=7)
    prices = np.stack([run.equity, run.bond_price(15), run.real_bond_price(15), run.bank_account], axis=-1)
    growth = ((prices[:, 1:] / prices[:, :-1]) @ result.mix.to_numpy()).prod(axis=1)
    assets = 0.4 * prices[:, -1, 2] + (1.13 * economy.nominal_bond(15) - 0.4 * economy.real_bond(15)) * growth
    assert result.shortfall_probability == pytest.approx(0.025, abs=1e-9)
    assert close_in_mean(assets / prices[:, -1, 1] < 1.05, 0.025)
    assert close_in_mean((1.05 - assets / prices[:, -1, 1]).clip(0), result.expected_shortfall)
    assert close_in_mean((assets / prices[:, -1, 2] - 0.4) ** -2, (result.certainty_equivalent - 0.4) ** -2)
    assert close_in_mean(assets / prices[:, -1, 2] < 0.8, result.shortfall(0.8, "real").probability)


def test_the_subsistence_level_is_held_in_the_real_bond():
    plain, result = (optim.fixed_mix(fund(subsistence=level), FULL) for level in (0, 0.08))
    share = 0.08 / (1.1 / INDEXATION)
    assert result.mix.to_list() == pytest.approx(plain.weights.to_list())
    assert result.weights.to_list() == pytest.approx(
        (1 - share) * plain.weights.to_numpy() + [0, 0, share, 0]
    )


@pytest.mark.parametrize(
    ("economy", "rule", "asset"),
    [
        (FULL, RULE, "nominal_bond"),
        (FULL, optim.TerminalVaR(1.05 / INDEXATION, basis="real"), "real_bond"),
        (STOCK_AND_CASH, RULE, "cash"),
    ],
)
def test_a_fund_that_cannot_meet_the_rule_holds_the_matching_asset(economy, rule, asset):
    short, level = (optim.fixed_mix(fund(ratio), economy, rule) for ratio in (1.0, 1.0500001))
    assert not short.rule_met
    assert short.weights[asset] == short.shortfall_probability == 1
    assert "cannot be met" in short.summary()
    assert level.rule_met
    assert level.weights[asset] == pytest.approx(1, abs=1e-4)


def test_over_a_long_horizon_risk_can_meet_a_rule_that_the_match_cannot():
    result = optim.fixed_mix(fund(1.0, 50, horizon=60, liability_maturity=60), STOCK_AND_CASH, RULE)
    # The least stock volatility s with 60 (0.343 s - s²/2) - 1.96 s √60 = log 1.05.
    vol = np.roots([-30, 60 * 0.343 + ndtri(0.025) * math.sqrt(60), -math.log(1.05)]).min()
    assert result.rule_met
    assert result.weights["equity"] == pytest.approx(vol / 0.1468)


@pytest.mark.parametrize(
    ("limits", "error", "message"),
    [
        (
            dict.fromkeys(["equity", "nominal_bond", "real_bond", "cash"], 0.2),
            hr.InfeasibleError,
            "caps.*budget",
        ),
        ({"equity": (0.6, 1), "cash": (0.6, 1)}, hr.InfeasibleError, "least weights"),
        ({"stock": 0.3}, hr.InputError, "'equity'"),
        ({"equity": 30}, hr.InputError, "at most 1"),
        ({"equity": (0.5, 0.2)}, hr.InputError, "a cap or a pair"),
        (0.3, hr.InputError, "map assets"),
    ],
)
def test_bad_limits_are_named(limits, error, message):
    with pytest.raises(error, match=message):
        optim.fixed_mix(fund(), FULL, limits=limits)


@pytest.mark.parametrize(
    "bounds",
    [
        ({"cash": 0.1}, {"equity": 0.03}),
        optim.Bounds(pd.Series({"cash": 0.1}), [0.03, None, np.inf, 1]),
        [(0, 0.03), (None, None), (0, 1), (0.1, None)],
    ],
)
@pytest.mark.parametrize("strategy", [optim.fixed_mix, optim.yearly_allocation])
def test_bounds_say_what_limits_do(strategy, bounds):
    limited = strategy(fund(horizon=1), FULL, limits={"equity": 0.03, "cash": (0.1, 1)})
    assert limited.weights[["equity", "cash"]].to_list() == [0.03, 0.1]
    assert strategy(fund(horizon=1), FULL, bounds=bounds).weights.equals(limited.weights)


def test_bounds_in_single_precision_may_fill_the_budget():
    for bounds in [(np.float32([0.1, 0.2, 0.3, 0.4]), 1), (0, np.float32([0.01, 0.01, 0.28, 0.7]))]:
        assert optim.fixed_mix(fund(), FULL, bounds=bounds).weights.sum() == pytest.approx(1, abs=1e-12)


def test_one_bound_is_for_each_asset_that_the_economy_has():
    weights = optim.fixed_mix(fund(), STOCK_AND_CASH, bounds=(0.48, None)).weights
    assert weights.to_list() == pytest.approx([0.48, 0, 0, 0.52])


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"bounds": (-0.2, 1)}, hr.InputError, "long only"),
        ({"bounds": (0, {"equity": 30})}, hr.InputError, "from 0 to 1"),
        ({"bounds": (0, {"stock": 0.3})}, hr.InputError, "'stock'"),
        ({"bounds": ({"real_bond": 0.1}, 1)}, hr.InputError, "no such risk"),
        ({"bounds": ({"equity": 0.7}, 0.6)}, hr.HedgerowError, "lower bound"),
        ({"bounds": (0, 0.3)}, hr.InfeasibleError, "caps.*budget"),
        ({"bounds": (0, 1), "limits": {}}, hr.InputError, "not both"),
    ],
)
def test_bad_bounds_are_named(keywords, error, message):
    with pytest.raises(error, match=message):
        optim.fixed_mix(fund(), STOCK_AND_CASH, **keywords)
