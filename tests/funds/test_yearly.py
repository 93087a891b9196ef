import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

import hedgerow as hr
from benchmarks.twins import bellman
from hedgerow import optim
from hedgerow.cyext import _bellman
from hedgerow.optim._allocation._programme import Grid, Solution, _nodes
from tests.funds.cases import FULL, INDEXATION, ROUGH, STOCK_AND_CASH, TWO_FACTOR, close_in_mean, fund
from tests.funds.oracle import moments, simplex

RULE = optim.YearlyVaR(1.05, 0.025)
MERTON = 0.343 / 0.1468 / 5


@pytest.fixture(scope="module")
def full():
    return optim.yearly_allocation(fund(), FULL, RULE)


@pytest.fixture(scope="module")
def two_states():
    return optim.yearly_allocation(fund(1.08, 4, 0.3, horizon=3), ROUGH, RULE)


@pytest.mark.parametrize(("level", "sure", "loss"), [(0, 1.17732, 49.7), (0.08, 1.17417, 43.9)])
def test_stock_and_cash_gives_the_reference_values(level, sure, loss):
    result = optim.yearly_allocation(fund(subsistence=level), STOCK_AND_CASH, RULE)
    assert result.certainty_equivalent == pytest.approx(sure, abs=1e-5)
    assert 1e4 * result.total_loss_rate == pytest.approx(loss, abs=0.05)
    assert 1e4 * result.loss_rate == pytest.approx(loss, abs=0.05)


def test_the_full_market_gives_the_reference_values(full):
    free = optim.yearly_allocation(fund(), FULL)
    assert 1.02386 <= free.certainty_equivalent / (1.1 / INDEXATION) < 1.02387
    assert full.certainty_equivalent / (1.1 / INDEXATION) == pytest.approx(1.01708, abs=1e-5)
    assert full.loss_rate == pytest.approx(
        math.log(free.certainty_equivalent / full.certainty_equivalent) / 10
    )


@pytest.mark.parametrize("aversion", [1, 5, 40])
def test_with_no_rule_the_programme_reaches_mertons_weight(aversion):
    result = optim.yearly_allocation(fund(1.1, aversion), STOCK_AND_CASH)
    weight = min(0.343 / 0.1468 / aversion, 1)
    growth = 0.343 * 0.1468 * weight - aversion * (0.1468 * weight) ** 2 / 2
    assert result.policy_table()["equity"].to_numpy() == pytest.approx(weight, abs=1e-7)
    assert result.certainty_equivalent == pytest.approx(1.1 * math.exp(10 * growth), rel=1e-10)


def test_with_a_subsistence_level_it_comes_close_to_mertons_weight():
    result = optim.yearly_allocation(fund(subsistence=0.5), STOCK_AND_CASH)
    ratios = np.array([0.501, 0.7, 1.1, 2])
    assert result.policy(4, ratios)["equity"].to_numpy() == pytest.approx(
        MERTON * (1 - 0.5 / ratios), rel=0.03
    )
    assert 0 < result.total_loss_rate < 1e-4


def test_a_binding_rule_is_met_exactly(full):
    ratios = np.array([1.0501, 1.06, 1.07])
    _, _, mean, variance, _ = moments(FULL, full.policy(3, ratios).to_numpy(), 3, 4)
    assert np.log(ratios / 1.05) + mean == pytest.approx(ndtri(0.975) * np.sqrt(variance), abs=1e-11)


@pytest.mark.parametrize("limits", [None, {"equity": 0.04, "real_bond": 0.3, "cash": (0.02, 1)}])
def test_no_weights_on_a_fine_grid_are_better_in_the_first_of_two_years(limits):
    """The last year is a fixed mix, which another method solves; the first is searched by brute force."""
    result = optim.yearly_allocation(fund(1.12, 3, horizon=2), ROUGH, RULE, limits=limits)
    last = replace(result.fund, horizon=1, liability_maturity=14)
    table = result.policy_table().query("time == 1")
    for _, row in table.query("rule_met").iloc[5:40:9].iterrows():
        alone = optim.fixed_mix(
            replace(last, funding_ratio=row.nominal_ratio), ROUGH, optim.TerminalVaR(1.05), limits=limits
        )
        growth = alone.certainty_equivalent * ROUGH.indexation(14) / row.nominal_ratio
        assert row.certainty_equivalent / row.real_ratio == pytest.approx(growth, abs=1e-6)

    mixes = np.vstack([result.weights, simplex(50)])
    if limits:
        mixes = mixes[(mixes[:, 0] <= 0.04) & (mixes[:, 2] <= 0.3) & (mixes[:, 3] >= 0.02)]
    assert mixes[0].tolist() == result.weights.to_list()
    every = moments(ROUGH, mixes, 0, 1)
    allowed = math.log(1.12 / 1.05) + every[2] + ndtri(0.025) * np.sqrt(every[3]) > -1e-10
    real_mean, real_variance, mean, variance, cross = every[:, allowed, None]
    z = np.linspace(-7, 7, 281)
    ratios = 1.12 * np.exp(mean - 2 * cross + np.sqrt(variance) * z)
    later = np.interp(ratios, table.nominal_ratio, table.certainty_equivalent / table.real_ratio)
    utility = np.average(later**-2, axis=1, weights=np.exp(-(z**2) / 2))
    sure = 1.12 / ROUGH.indexation(15) * np.exp(real_mean - real_variance)[:, 0] * utility**-0.5
    assert allowed[0]
    assert sure[0] == pytest.approx(result.certainty_equivalent, abs=5e-6)
    assert sure[0] >= sure.max() - 1e-6


def test_two_states_agree_with_a_direct_quadrature():
    """Two years of the policy, integrated with no grid of states."""
    result = optim.yearly_allocation(fund(1.12, 4, 0.3, horizon=2), ROUGH, RULE)
    nodes, weights = hermegauss(6)
    z = np.linspace(-5.5, 5.5, 89)
    today = np.array([result.weights, np.eye(4)[2]])
    (real_mean, _), (real_variance, _), (mean, _), (variance, _), (cross, _) = moments(ROUGH, today, 0, 1)
    nominal = np.repeat(1.12 * np.exp(mean + math.sqrt(variance) * z), 6)
    moves = cross / math.sqrt(variance) * z[:, None] + math.sqrt(real_variance - cross**2 / variance) * nodes
    real = 1.12 / ROUGH.indexation(15) * np.exp(real_mean + moves).ravel()
    last_mean, last_variance = moments(ROUGH, result.policy(1, nominal, nominal / real).to_numpy(), 1, 2)[:2]
    final = real[:, None] * np.exp(last_mean[:, None] + np.sqrt(last_variance)[:, None] * nodes)
    chances = np.outer(np.exp(-(z**2) / 2), weights).ravel()[:, None] * weights
    sure = 0.3 + np.average((final - 0.3) ** -3, weights=chances) ** (-1 / 3)
    assert abs(sure - result.certainty_equivalent) < result.error < 5e-5


def test_near_its_subsistence_level_the_fund_does_not_stop_at_the_nominal_match():
    """There the move in x has no variance, and a change of quadrature must not pass for a fall in value."""
    economy = hr.Economy(0.0, inflation=hr.Inflation(0.008, 0.023))
    terms = hr.Fund(1.36, 3, 10, 0.3, 0.967)
    ruled, free = (optim.yearly_allocation(terms, economy, rule) for rule in (RULE, None))
    ratios = np.array([1.14, 1.2, 1.36]), np.array([0.885, 0.9, 1.083])
    assert ruled.policy(2, *ratios).to_numpy() == pytest.approx(free.policy(2, *ratios).to_numpy(), abs=2e-3)


def assert_keeps_its_promises(result, paths=40_000):
    run = result.simulate(paths=paths, seed=4)
    gaps = (
        result.rule.floor - (run.nominal_ratio if result.rule.basis == "nominal" else run.real_ratio)[:, -1]
    )
    assert abs(run.certainty_equivalent - result.certainty_equivalent) < 4 * run.error
    assert close_in_mean(gaps > 1e-10, result.shortfall_probability, result.probability_error)
    assert close_in_mean(gaps.clip(0), result.expected_shortfall)
    return run.to_frame()["breach_rate"]


def test_simulating_the_policy_gives_its_utility_and_breach_rate(full, two_states):
    stock = optim.yearly_allocation(fund(1.1, 1, 0.3), STOCK_AND_CASH, RULE)
    rule = optim.YearlyVaR(1.07 / TWO_FACTOR.indexation(15), 0.025, "real")
    real = optim.yearly_allocation(fund(1.1, 5, 0.3, 3.5), TWO_FACTOR, rule)
    for result in (full, two_states, stock, real):
        breaches = assert_keeps_its_promises(result)
        assert result is full or breaches[1] == pytest.approx(0.025, abs=0.003)
        assert breaches.max() < 0.028


def test_below_the_floor_the_fund_holds_the_matching_asset(full):
    assert full.thresholds.to_list() == [1.05] * 10
    table = full.policy_table()
    assert (table["rule_met"] == (table["nominal_ratio"] >= 1.05)).all()
    assert (table.query("not rule_met")["nominal_bond"] == 1).all()
    short = optim.yearly_allocation(fund(1.0), FULL, optim.YearlyVaR(1.05 / INDEXATION, basis="real"))
    assert (short.rule_met, short.weights["real_bond"]) == (False, 1)
    assert (short.shortfall_probability, short.certainty_equivalent) == pytest.approx((1, 1 / INDEXATION))


@pytest.mark.parametrize(("ratio", "probability"), [(1.05, 0.025), (1.2, 0)])
def test_a_fund_that_may_take_no_risk_takes_none(ratio, probability):
    result = optim.yearly_allocation(fund(ratio), STOCK_AND_CASH, optim.YearlyVaR(1.05, probability))
    assert (result.rule_met, result.weights["cash"], result.shortfall_probability) == (True, 1, 0)
    assert result.certainty_equivalent == pytest.approx(ratio, abs=result.error)


def test_a_fund_on_its_floor_gains_nothing_from_the_grid():
    """Any margin would compound, so the grid's first node must not pass for the floor itself."""
    result = optim.yearly_allocation(fund(1.05, horizon=60, liability_maturity=60), STOCK_AND_CASH, RULE)
    assert abs(result.certainty_equivalent - 1.05) < result.error < 1e-4


def test_limits_that_force_risk_raise_the_threshold():
    result = optim.yearly_allocation(
        fund(1.15, horizon=4), STOCK_AND_CASH, RULE, limits={"equity": (0.2, 0.3)}
    )
    vol = 0.2 * 0.1468
    assert result.thresholds[0] == pytest.approx(1.05 * math.exp(vol * (ndtri(0.975) - 0.343 + vol / 2)))
    assert result.policy(2, [1.06, 2])["equity"].to_list() == pytest.approx([0.2, 0.3])
    assert_keeps_its_promises(result)
    with pytest.raises(hr.InfeasibleError, match="subsistence"):
        optim.yearly_allocation(fund(subsistence=1), STOCK_AND_CASH, limits={"equity": (0.2, 1)})
    with pytest.raises(hr.InfeasibleError, match="outweighs all else"):
        optim.yearly_allocation(
            fund(3, 5, 2.4, 60, 60), hr.Economy(0, hr.Equity(0.33, 0)), bounds=({"equity": 0.01}, 1)
        )


def test_assets_with_the_same_returns_are_no_obstacle():
    """The two factors cancel, so the nominal bond is cash."""
    rates = hr.G2(hr.Curve.flat(0.03), 0.1, 0.1, 0.01, 0.01, -1)
    for strategy, rule in [(optim.yearly_allocation, RULE), (optim.fixed_mix, optim.TerminalVaR())]:
        result = strategy(fund(horizon=2), replace(STOCK_AND_CASH, rates=rates), rule)
        plain = strategy(fund(horizon=2), STOCK_AND_CASH, rule)
        assert result.weights["equity"] == pytest.approx(plain.weights["equity"])


def test_a_loose_rule_can_be_met_from_below_the_floor():
    result = optim.yearly_allocation(fund(1.04, horizon=4), STOCK_AND_CASH, optim.YearlyVaR(1.05, 0.45))
    assert result.rule_met
    vol = 0.1468
    assert result.thresholds[0] == pytest.approx(1.05 * math.exp(-vol * (0.343 + ndtri(0.45) - vol / 2)))
    assert_keeps_its_promises(result)


@pytest.mark.parametrize("terms", [(1.1, 5, 0), (1.06, 1, 0.3), (1.3, 20, 0.9), (1.08, 0.5, 0)])
def test_the_error_estimate_covers_the_change_to_a_finer_grid(terms):
    result, finer = (
        optim.yearly_allocation(fund(*terms), STOCK_AND_CASH, RULE, tol=tol) for tol in (1e-4, 4e-6)
    )
    assert abs(result.certainty_equivalent - finer.certainty_equivalent) <= result.error
    assert abs(result.shortfall_probability - finer.shortfall_probability) <= result.probability_error
    assert finer.error <= 4e-6 * finer.certainty_equivalent


def test_the_error_covers_a_rule_that_stops_binding_just_above_its_threshold():
    economy = hr.Economy(0.03, hr.Equity(0.122, 0.585))
    result = optim.yearly_allocation(
        fund(1.13, 1, horizon=2.03), economy, optim.YearlyVaR(1.05, 0.4), limits={"cash": (0.075, 1)}
    )
    finer = Solution.solve(result._solution.problem, Grid(384, 1, 600, 1, 1)).choices[0].outcome.value[2]
    assert result.certainty_equivalent == pytest.approx(1.13 * math.exp(finer), abs=result.error)


def test_a_tolerance_out_of_reach_is_an_error():
    with pytest.raises(hr.ConvergenceError, match="raise tol"):
        optim.yearly_allocation(fund(horizon=2), STOCK_AND_CASH, RULE, tol=1e-12)


def test_the_kernel_agrees_with_its_twin(full, two_states):
    for result in (full, two_states):
        solution, problem = result._solution, result._solution.problem
        x, y = np.array([-0.05, 0.02, 0.3]), np.array([0.01, -0.05, 0.08]) * problem.plane
        arrays = solution._tables(2), *_nodes(solution.grid), problem.years[1].segments
        expected = bellman.step(
            solution._terms(1),
            *(array.tolist() for array in arrays),
            problem.years[1].fallback.tolist(),
            zip(x, y, problem.share(x, y), strict=True),
        )
        found, expected = solution.choose(1, x, y).found, np.transpose(expected)
        assert found[0] == pytest.approx(expected[0], abs=1e-9)
        assert found[1:3] == pytest.approx(expected[1:3], abs=1e-6)


def assert_no_path_is_better(solution, x, y):
    problem = solution.problem
    year, states, alone = problem.years[1], np.array([x, y, problem.share(x, y)]), np.empty((6, len(x)))
    setting = solution._terms(1), solution._tables(2), *_nodes(solution.grid)
    found = solution.choose(1, x, y).outcome.value
    for path in year.segments[::3]:
        _bellman.step(*setting, path[None], year.fallback, states, alone, 0, len(x))
        assert (alone[0] < found + 1e-8)[alone[3] >= 0].all()


def test_no_path_that_the_search_skips_is_better(full, two_states):
    x, y = np.geomspace(1e-3, 0.4, 8), np.linspace(-0.05, 0.08, 8)
    assert_no_path_is_better(full._solution, x, 0 * y)
    assert_no_path_is_better(two_states._solution, x, y)


def test_near_subsistence_the_search_looks_past_paths_that_tie(two_states):
    problem = two_states._solution.problem
    x, shares = np.geomspace(0.01, 0.2, 8), np.array([0.97, 0.9] * 4)
    assert_no_path_is_better(two_states._solution, x, np.log(shares / problem.share(x, 0 * x)))


def test_threads_do_not_change_the_result_and_progress_is_reported():
    results, reports = [], []
    for count in (1, 3):
        hr.set_threads(count)
        try:
            with hr.on_progress(lambda *report: reports.append(report)):
                results.append(optim.yearly_allocation(fund(horizon=2), FULL, RULE))
        finally:
            hr.set_threads(None)
    assert pickle.loads(pickle.dumps(results[0])).policy_table().equals(results[1].policy_table())
    assert ("Solving 98 states a year", 2, 2) in reports
