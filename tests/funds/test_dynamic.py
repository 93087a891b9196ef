import math
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import hedgerow as hr
from hedgerow import optim
from tests.funds import oracle
from tests.funds.cases import FULL, INDEXATION, ROUGH, STOCK_AND_CASH, TWO_FACTOR, close_in_mean, fund

RULE = optim.TerminalVaR(1.05, 0.025)
REAL_RULE = optim.TerminalVaR(1.05 / INDEXATION, 0.025, "real")
MERTON = 0.343 / 0.1468 / 5
RULES = [
    optim.TerminalVaR(1.05, 0.05),
    optim.TerminalVaR(0.76, 0.05, "real"),
    optim.TerminalVaR(1.05, 0),
    optim.TerminalShortfall(1.05, 0.01),
    optim.TerminalShortfall(1.05, 0.003, measure="real_world"),
]


@pytest.mark.parametrize(
    ("economy", "rule", "aversion", "losses", "within"),
    [
        (STOCK_AND_CASH, RULE, 5, (5.438, 4.659), 5e-4),
        (STOCK_AND_CASH, RULE, 2, (35.261, 31.777), 5e-4),
        (FULL, REAL_RULE, 5, (5.429, 4.116), 5e-4),
        (FULL, RULE, 5, (5.56, 4.26), 5e-3),
    ],
)
def test_loss_rates_are_the_reference_values(economy, rule, aversion, losses, within):
    for level, loss in zip((0, 0.08), losses, strict=True):
        result = optim.dynamic_allocation(fund(1.1, aversion, level), economy, rule)
        assert 1e4 * result.loss_rate == pytest.approx(loss, abs=within)
        assert result.shortfall_probability == pytest.approx(0.025, abs=1e-10)


@pytest.mark.parametrize(("level", "loss"), [(0, 6.60), (0.08, 5.16)])
def test_the_optimum_beats_the_payoff_of_appendix_h(level, loss):
    thesis = oracle.appendix_h_loss_rate(FULL, 1.1 / INDEXATION, 1.1, level, RULE.floor, RULE.probability)
    assert 1e4 * thesis == pytest.approx(loss, abs=5e-3)
    assert optim.dynamic_allocation(fund(subsistence=level), FULL, RULE).loss_rate < thesis - 0.8e-4


def test_with_no_rule_the_stock_weight_is_mertons():
    result = optim.dynamic_allocation(fund(subsistence=0.5), STOCK_AND_CASH)
    share = MERTON * (1 - 0.5 / 1.1)
    assert result.weights.to_dict() == pytest.approx(
        {"equity": share, "nominal_bond": 0, "real_bond": 0, "cash": 1 - share}
    )
    assert result.policy(7, [0.6, 2])["equity"].to_list() == pytest.approx([MERTON / 6, MERTON * 0.75])
    assert result.certainty_equivalent == pytest.approx(0.5 + 0.6 * math.exp(0.343**2))
    assert result.loss_rate == 0


def test_with_no_rule_the_weights_are_those_of_appendix_g():
    correlations = np.array([[1, -0.0845, -0.0678], [-0.0845, 1, -0.0032], [-0.0678, -0.0032, 1]])
    bond = -0.0195 * (1 - math.exp(-0.0395 * 15)) / 0.0395
    exposures = np.array([[0.1468, 0, 0], [0, bond, 0], [0, bond, 0.0081]])
    growth = np.linalg.solve(exposures @ correlations @ exposures.T, exposures @ [0.343, -0.2747, 0])
    share = 0.08 / (1.1 / INDEXATION)
    expected = (1 - share) * (growth / 5 + [0, 0, 0.8]) + [0, 0, share]
    weights = optim.dynamic_allocation(fund(subsistence=0.08), FULL).weights
    assert weights.to_list() == pytest.approx([*expected, 1 - expected.sum()])


def test_terminal_wealth_has_the_three_regions_of_section_4_2():
    result = optim.dynamic_allocation(fund(), STOCK_AND_CASH, RULE)
    edge = math.exp(0.343 * math.sqrt(10) * ndtri(0.975) - 0.343**2 * 5)
    prices = np.array([0.1, 0.2, 0.999 * edge, 1.001 * edge, 50])
    ratios = result.terminal(prices)["nominal_ratio"].to_numpy()
    assert ratios[2] == pytest.approx(1.05)
    free = (ratios * prices**0.2)[[0, 1, 3, 4]]
    assert free == pytest.approx(free[0])


@pytest.mark.parametrize("aversion", [1, 5])
def test_portfolio_insurance_is_a_floor_and_a_call(aversion):
    vol = 0.343 / aversion * math.sqrt(10)

    def call(assets):
        d = math.log(assets / 1.05) / vol + vol / 2
        return assets * ndtr(d) - 1.05 * ndtr(d - vol), assets * ndtr(d)

    exposure = call(brentq(lambda assets: call(assets)[0] - 0.05, 0.01, 2))[1]
    result = optim.dynamic_allocation(fund(1.1, aversion), STOCK_AND_CASH, optim.TerminalVaR(1.05, 0))
    assert result.weights["equity"] == pytest.approx(exposure / 1.1 * 0.343 / 0.1468 / aversion)
    assert result.shortfall_probability == result.expected_shortfall == 0


@pytest.fixture(scope="module")
def rough_states():
    """The state price and the indexation at ten years, from paths of the short rate itself."""
    run = hr.economy_scenarios(ROUGH, [10], paths=60_000, seed=5)
    real = run.real_bond_price(15)[:, 0]
    return run.kernel[:, 0] * real / ROUGH.real_bond(15), real / run.bond_price(15)[:, 0]


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_the_payoff_costs_the_assets_and_keeps_its_promises(rule, rough_states):
    result = optim.dynamic_allocation(fund(1.1, 3, 0.3), ROUGH, rule)
    final = result.terminal(*rough_states)
    assert result.loss_rate > 1e-4
    assert close_in_mean(rough_states[0] * final["real_ratio"].to_numpy(), 1.1 / ROUGH.indexation(15))
    assert close_in_mean((final["real_ratio"] - 0.3) ** -2, (result.certainty_equivalent - 0.3) ** -2)
    for floor, basis in [(rule.floor, rule.basis), (1.0, "nominal"), (0.72, "real")]:
        gaps, promised = floor - final[f"{basis}_ratio"], result.shortfall(floor, basis)
        assert close_in_mean(gaps > 1e-9, promised.probability)
        assert close_in_mean(gaps.clip(lower=0), promised.expected)
    if isinstance(rule, optim.TerminalShortfall):
        limited = result.shortfall_price if rule.measure == "pricing" else result.expected_shortfall
        assert limited == pytest.approx(rule.limit)
        put = (1.05 - final["nominal_ratio"].to_numpy()).clip(0) / rough_states[1] * ROUGH.indexation(15)
        assert close_in_mean(rough_states[0] * put, result.shortfall_price)


@pytest.mark.parametrize("aversion", [0.7, 1, 4])
def test_under_a_nominal_floor_the_payoff_maximises_the_lagrangian(aversion):
    """With the budget and the rule met exactly, that proves it optimal."""
    result = optim.dynamic_allocation(fund(1.1, aversion, 0.2), ROUGH, RULE)

    def utility(ratio):
        return np.log(ratio - 0.2) if aversion == 1 else (ratio - 0.2) ** (1 - aversion) / (1 - aversion)

    prices = np.geomspace(1e-4, 100, 20_000)
    multiplier = (result.terminal(1e-4)["real_ratio"].item() - 0.2) ** -aversion / 1e-4
    free, costs = 0.2 + (multiplier * prices) ** (-1 / aversion), []
    for indexation in (1.1, 1.4, 1.8):
        floor, ratios = 1.05 / indexation, result.terminal(prices, indexation)["real_ratio"].to_numpy()
        held = np.isclose(ratios, floor, rtol=1e-12)
        assert np.allclose(ratios[~held], free[~held], rtol=1e-9)
        cost = utility(free) - utility(floor) + multiplier * prices * (floor - free)
        costs.append(cost[held].max())
    assert costs == pytest.approx([costs[0]] * 3, rel=6e-3)


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("economy", [ROUGH, TWO_FACTOR], ids=["one factor", "two"])
def test_weights_are_the_slopes_of_wealth(rule, economy):
    result = optim.dynamic_allocation(fund(1.1, 3, 0.3), economy, rule)
    assert result.at(0, 1)["nominal_ratio"].item() == pytest.approx(1.1)
    growth = optim.dynamic_allocation(fund(risk_aversion=1), economy).policy(8, 1.1).to_numpy()
    prices, step = np.array([0.5, 2, 5]), 1e-5

    def slope(by_price, by_index):
        up, down = (
            result.at(8, prices * math.exp(s * by_price), 1.4 * math.exp(s * by_index)) for s in (1, -1)
        )
        return np.log(up["real_ratio"].to_numpy() / down["real_ratio"].to_numpy())[:, None] / (2 * step)

    real, nominal = np.eye(4)[2], np.eye(4)[1]
    expected = real - slope(step, 0) * (growth - real) - slope(0, step) * (nominal - real)
    table = result.at(8, prices, 1.4)
    assert table.iloc[:, 2:].to_numpy() == pytest.approx(expected, abs=1e-5)
    assert result.policy(8, table["nominal_ratio"], 1.4).to_numpy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("economy", [ROUGH, TWO_FACTOR], ids=["one factor", "two"])
def test_trading_more_often_delivers_the_payoff_more_closely(economy):
    result = optim.dynamic_allocation(fund(1.07, 5, horizon=1), economy, optim.TerminalVaR(1.05, 0))
    misses = [result.simulate(rebalancing=n, paths=1024).expected_shortfall for n in (4, 64)]
    assert misses[1] < misses[0] / 2.5
    assert misses[1] < 1e-3


def test_close_to_the_horizon_wealth_is_the_final_ratio():
    result = optim.dynamic_allocation(fund(), STOCK_AND_CASH, RULES[-1])
    prices = np.array([0.1, 2, 20, 200])
    assert result.at(10 - 1e-8, prices)["real_ratio"].to_numpy() == pytest.approx(
        result.terminal(prices)["real_ratio"].to_numpy(), rel=1e-8
    )


def test_many_states_are_priced_in_pieces():
    result, prices = optim.dynamic_allocation(fund(), FULL, RULE), np.geomspace(0.1, 10, 5001)
    indexations = np.linspace(1.6, 1.8, 5001)
    few = result.at(5, prices[::1000], indexations[::1000])
    assert result.at(5, prices, indexations)[::1000].to_numpy() == pytest.approx(few.to_numpy())


def test_value_at_risk_gambles_and_a_priced_limit_does_not():
    prices = np.geomspace(0.05, 50, 200)

    def most_equity(rule):
        return optim.dynamic_allocation(fund(), STOCK_AND_CASH, rule).at(9, prices)["equity"].max()

    assert most_equity(RULE) > 1.5 * MERTON
    assert most_equity(optim.TerminalShortfall(1.05, 0.02)) <= MERTON + 1e-12


def test_log_utility_is_the_limit_of_its_neighbours():
    below, at, above = (
        optim.dynamic_allocation(fund(1.1, aversion), FULL, REAL_RULE).certainty_equivalent
        for aversion in (1 - 1e-4, 1, 1 + 1e-4)
    )
    assert at == pytest.approx((below + above) / 2, rel=1e-7)


def test_a_rule_that_does_not_bind_costs_nothing():
    free = optim.dynamic_allocation(fund(2.5), FULL)
    for rule in (RULE, optim.TerminalVaR(3, 1), optim.TerminalShortfall(1.05, 0.5)):
        result = optim.dynamic_allocation(fund(2.5), FULL, rule)
        assert result.loss_rate == 0
        assert result.weights.to_list() == pytest.approx(free.weights.to_list())


@pytest.mark.parametrize("rule", [None, optim.TerminalVaR(1, 0.6), optim.TerminalShortfall(1, 0.01)], ids=str)
def test_with_no_reward_a_fund_on_its_floor_stays_there(rule):
    result = optim.dynamic_allocation(fund(1), hr.Economy(0.03, hr.Equity(0.15, 0)), rule)
    assert (result.weights["cash"], result.shortfall_probability) == (1, 0)


def test_a_fund_with_exactly_the_price_of_insurance_holds_the_bond():
    result = optim.dynamic_allocation(fund(1.05), FULL, optim.TerminalVaR(1.05, 0))
    assert result.weights.to_list() == pytest.approx([0, 1, 0, 0], abs=1e-8)


@pytest.mark.parametrize(
    "rule", [RULE, optim.TerminalVaR(1.05, 0), optim.TerminalShortfall(1.05, 0.02)], ids=str
)
def test_an_unaffordable_rule_says_what_is_affordable(rule):
    with pytest.raises(hr.InfeasibleError, match="cannot afford") as caught:
        optim.dynamic_allocation(fund(0.8), STOCK_AND_CASH, rule)
    ratio, floor, allowance = map(
        float, re.findall(r"(?:ratio above|floor below|y above|t above) ([\d.]+\d)", str(caught.value))
    )
    if isinstance(rule, optim.TerminalVaR):
        price = ndtr(ndtri(1 - rule.probability) - 0.343 * math.sqrt(10))
        assert ndtr(ndtri(1 - allowance) - 0.343 * math.sqrt(10)) == pytest.approx(0.8 / 1.05, abs=1e-4)
        assert (ratio, floor) == pytest.approx((1.05 * price, 0.8 / price), rel=1e-5)
    else:
        assert (ratio, floor, allowance) == pytest.approx((1.03, 0.82, 0.25), rel=1e-5)
    assert optim.dynamic_allocation(fund(1.001 * ratio), STOCK_AND_CASH, rule).loss_rate > 0


@pytest.mark.parametrize("strategy", [optim.dynamic_allocation, optim.fixed_mix, optim.yearly_allocation])
def test_a_fund_at_its_subsistence_level_is_told_what_it_needs(strategy):
    with pytest.raises(hr.InfeasibleError, match=r"nominal funding ratio above 1\.19587"):
        strategy(fund(subsistence=0.7), FULL)
    with pytest.raises(hr.InfeasibleError, match="subsistence"):
        strategy(fund(subsistence=1.1), STOCK_AND_CASH)


def test_results_do_not_depend_on_the_short_rate_and_pickle():
    first = optim.dynamic_allocation(fund(), FULL, REAL_RULE)
    other = optim.dynamic_allocation(fund(), replace(FULL, rates=replace(FULL.rates, r0=0.08)), REAL_RULE)
    assert pickle.loads(pickle.dumps(other)).at(3, [1, 2]).equals(first.at(3, [1, 2]))
    assert first.at(3, []).empty
    assert first.policy(3, []).empty


def test_bad_input_is_named():
    insured = optim.dynamic_allocation(fund(), STOCK_AND_CASH, optim.TerminalVaR(1.05, 0))
    for call, message in [
        (lambda: optim.dynamic_allocation(fund(), FULL, optim.YearlyVaR()), "use yearly_allocation"),
        (lambda: optim.fixed_mix(fund(), FULL, optim.TerminalShortfall(1, 0.1)), "use dynamic_allocation"),
        (lambda: optim.dynamic_allocation(fund(), 0.03), "an Economy"),
        (lambda: optim.TerminalVaR(105), "percent"),
        (lambda: optim.TerminalVaR(1.05, 2.5), "write 0.025"),
        (lambda: optim.YearlyVaR(1.05, 0.975), "write 0.025"),
        (lambda: optim.TerminalVaR(basis="indexed"), "basis"),
        (lambda: insured.policy(5, 1.0), "takes 1.05"),
        (lambda: insured.policy(10, 1.2), "time"),
        (lambda: insured.at(5, [1, 2], [1, 1, 1]), "one length"),
    ]:
        with pytest.raises(hr.InputError, match=message):
            call()


def test_a_cautious_fund_in_an_economy_of_one_shock():
    """Inflation then fixes the state price, so the claim is an integral along a line."""
    economy = hr.Economy(0.0, inflation=hr.Inflation(0.03, 0.044, -0.19))
    result = optim.dynamic_allocation(hr.Fund(1.06, 30, 48, 50), economy, optim.TerminalVaR(1.05, 0))
    shock = np.linspace(-10, 10, 8001) * 30**0.5
    chances = np.exp(-(shock**2) / 60) / np.exp(-(shock**2) / 60).sum()
    kernel = np.exp(0.19 * shock - 15 * 0.19**2)
    owed = economy.indexation(18) * np.exp(0.044 * shock + 30 * (0.03 - 0.044**2 / 2))

    def final(level):
        return np.maximum(1.05 / owed, level * (kernel * owed) ** (-1 / 50))

    level = brentq(lambda level: chances @ (kernel * owed * final(level)) - 1.06, 1e-3, 1)
    sure = (chances @ final(level) ** -49) ** (-1 / 49)
    assert abs(result.certainty_equivalent - sure) < result.error < 1e-6
