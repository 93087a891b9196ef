import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest

import hedgerow as hr
from hedgerow import optim
from tests.funds.cases import FULL, ROUGH, STOCK_AND_CASH, TWO_FACTOR, close_in_mean, fund

RULE = optim.TerminalVaR(1.05, 0.025)


class PicklingExecutor(ThreadPoolExecutor):
    """Sends work and results through pickle, as a cluster does."""

    def submit(self, function, *args):
        function, args = pickle.loads(pickle.dumps((function, args)))
        return super().submit(lambda: pickle.loads(pickle.dumps(function(*args))))


@pytest.mark.parametrize("strategy", [optim.dynamic_allocation, optim.fixed_mix])
@pytest.mark.parametrize(
    ("economy", "aversion"), [(FULL, 5), (TWO_FACTOR, 1)], ids=["base case", "two factors"]
)
def test_simulating_a_strategy_gives_its_utility_and_shortfall(strategy, economy, aversion):
    rule = RULE if economy is FULL else optim.TerminalVaR(0.7, 0.025, "real")
    result = strategy(fund(1.1, aversion, 0.08, horizon=3), economy, rule)
    run = result.simulate(paths=10_000, seed=1)
    assert abs(run.certainty_equivalent - result.certainty_equivalent) < 4 * run.error
    assert run.shortfall_probability == pytest.approx(0.025, abs=0.005)
    assert run.expected_shortfall == pytest.approx(result.expected_shortfall, rel=0.25)


def test_the_loss_rate_is_the_cut_in_assets_of_equal_utility():
    for strategy, rule in [
        (optim.dynamic_allocation, RULE),
        (optim.fixed_mix, RULE),
        (optim.yearly_allocation, optim.YearlyVaR()),
    ]:
        ruled = strategy(fund(subsistence=0.5), STOCK_AND_CASH, rule)
        poorer = strategy(fund(1.1 * math.exp(-10 * ruled.loss_rate), subsistence=0.5), STOCK_AND_CASH)
        assert poorer.certainty_equivalent == pytest.approx(
            ruled.certainty_equivalent, abs=poorer.error + 1e-12
        )


def test_any_policy_can_be_simulated():
    def hold_equity(time, funding_ratio, indexation):
        return {"equity": 1}

    run = optim.simulate_policy(
        hold_equity, fund(horizon=2.5), STOCK_AND_CASH, RULE, rebalancing=2, paths=20_000
    )
    assert run.times.tolist() == [0, 1, 2, 2.5]
    assert close_in_mean(run.nominal_ratio[:, -1], 1.1 * math.exp(2.5 * 0.1468 * 0.343))
    assert np.log(run.nominal_ratio[:, -1]).std() == pytest.approx(0.1468 * math.sqrt(2.5), rel=0.02)


def test_a_policy_given_as_a_function_follows_the_same_paths():
    result = optim.fixed_mix(fund(subsistence=0.2, horizon=2), ROUGH)
    own = result.simulate(rebalancing=4, paths=50)
    given = optim.simulate_policy(result.policy, result.fund, ROUGH, rebalancing=4, paths=50)
    assert given.real_ratio == pytest.approx(own.real_ratio)


def test_a_policy_may_answer_in_single_precision():
    single, double = (
        optim.simulate_policy(
            lambda *state, kind=kind: kind([0.01, 0.01, 0.28, 0.7]), fund(horizon=1), FULL, paths=3
        )
        for kind in (np.float32, np.float64)
    )
    assert single.real_ratio == pytest.approx(double.real_ratio, rel=1e-8)


def test_matching_a_liability_holds_its_ratio_still():
    for asset, name in [("nominal_bond", "nominal_ratio"), ("real_bond", "real_ratio")]:
        for continuous in (False, True):
            run = optim.simulate_policy(
                lambda *state, asset=asset: {asset: 1},
                fund(),
                ROUGH,
                rebalancing=1,
                continuous=continuous,
                paths=9,
            )
            assert getattr(run, name) == pytest.approx(getattr(run, name)[0, 0], rel=1e-12)


def test_a_yearly_policy_keeps_its_weights_between_reviews():
    result = optim.yearly_allocation(fund(horizon=3), STOCK_AND_CASH, optim.YearlyVaR())
    run = result.simulate(rebalancing=12, paths=20_000)
    assert run.shortfall_probability == pytest.approx(result.shortfall_probability, abs=0.007)


def test_ruin_is_reported():
    run = optim.simulate_policy(
        lambda *state: [8, 0, 0, -7], fund(), STOCK_AND_CASH, rebalancing=1, paths=200
    )
    assert run.ruin_probability > 0.5
    assert (run.certainty_equivalent, run.total_loss_rate) == (0, math.inf)
    assert "subsistence" in run.summary()


@pytest.mark.parametrize(
    ("answer", "message"),
    [([0.5, 0, 0, 0], "add up to 1"), ([1, 0], "shape"), ({"gold": 1}, "gold"), ([np.nan] * 4, "finite")],
)
def test_a_bad_policy_is_named(answer, message):
    with pytest.raises(hr.InputError, match=message):
        optim.simulate_policy(lambda *state: answer, fund(), FULL, paths=3)


def test_a_sweep_has_a_row_for_each_case():
    values = {"funding_ratio": [1.0, 1.2], "inflation_vol": [0.012, 0.024], "inflation_sharpe": -0.05}
    strategy = partial(optim.fixed_mix, limits={"equity": 0.05})
    table = optim.allocation_sweep(strategy, fund(), FULL, RULE, **values)
    economy = replace(FULL, inflation=replace(FULL.inflation, vol=0.024, sharpe=-0.05))
    alone = strategy(fund(1.2), economy, RULE).to_frame().iloc[0]
    assert table["rule_met"].to_list() == [False, False, True, True]
    assert table.iloc[3][alone.index].to_list() == alone.to_list()
    with PicklingExecutor(2) as executor:
        assert optim.allocation_sweep(strategy, fund(), FULL, RULE, executor=executor, **values).equals(table)


def test_a_sweep_keeps_the_cases_that_have_no_strategy():
    table = optim.allocation_sweep(
        optim.dynamic_allocation, fund(), STOCK_AND_CASH, RULE, funding_ratio=[0.5, 1.1], risk_aversion=2
    )
    assert "cannot afford" in table["infeasible"][0]
    assert table["loss_rate"].to_list() == pytest.approx([np.nan, 35.261e-4], abs=1e-7, nan_ok=True)
    with pytest.raises(hr.InputError, match="no inflation"):
        optim.allocation_sweep(optim.fixed_mix, fund(), STOCK_AND_CASH, inflation_vol=[0.01])
    with pytest.raises(hr.InputError, match="must be an Allocation"):
        optim.allocation_sweep(lambda *terms: 0.5, fund(), STOCK_AND_CASH)


@pytest.mark.parametrize("strategy", [optim.dynamic_allocation, optim.fixed_mix, optim.yearly_allocation])
def test_results_describe_themselves_and_travel(strategy):
    result = strategy(fund(horizon=2), FULL)
    with PicklingExecutor(2) as executor:
        run = result.simulate(paths=1100, executor=executor)
    assert run.to_frame().equals(result.simulate(paths=1100).to_frame())
    assert "nominal ratio of 1" in repr(result)
    for shown in (result, run):
        assert shown.plot().get_xlabel()
    plt.close("all")


@pytest.mark.parametrize("seed", range(1, 13))
def test_wide_random_cases_keep_their_promises(seed):
    generator = np.random.default_rng(seed)

    def pick(*options):
        return options[generator.integers(len(options))]

    rates = hr.HullWhite(hr.Curve.flat(0.03), pick(0, 0.05, 2), pick(0, 0.005, 0.02), bond_sharpe=0.25)
    equity = pick(None, hr.Equity(0.2, -0.25, 1), hr.Equity(0.4, 0.2), hr.Equity(0.15, 0.5, -0.5))
    economy = hr.Economy(rates, equity, pick(None, hr.Inflation(0.02, pick(0, 1e-6, 0.02), -0.05)))
    ratio, horizon = pick(1.06, 1.1, 3), pick(1 / 365, 1, 2.5, 60)
    indexation = economy.indexation(maturity := horizon + pick(0, 10))
    terms = hr.Fund(ratio, horizon, maturity, pick(0.5, 1, 3, 10), pick(0, 0.5) / indexation)
    rule = 1.05 / indexation, pick(0, 1e-4, 0.025, 0.3), "real"
    results = [
        optim.dynamic_allocation(terms, economy, optim.TerminalVaR(*rule)),
        optim.fixed_mix(terms, economy, optim.TerminalVaR(*rule)),
        optim.yearly_allocation(terms, economy, optim.YearlyVaR(*rule), tol=0.05 if horizon == 60 else None),
    ]
    assert results[0].certainty_equivalent >= results[1].certainty_equivalent - results[0].error
    for result in results:
        assert result.rule_met
        assert result.weights.sum() == pytest.approx(1)
        assert 0 <= result.loss_rate <= result.total_loss_rate + 1e-6 / horizon
        if horizon < 60:
            run = result.simulate(paths=3000, seed=seed)
            assert abs(run.certainty_equivalent - result.certainty_equivalent) < 4 * run.error + result.error
    assert max(results[0].shortfall_probability, results[1].shortfall_probability) <= rule[1] + 1e-9
