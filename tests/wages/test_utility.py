import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import hedgerow as hr
from benchmarks.twins import wage_utility as twin
from tests.wages.brute_force import NEGATIVE, PENSION, TREE, Outcomes, random_claim, random_tree

KINDS = ["linear", "final", "path"]
SHORT = hr.WagePension(1000, [0.05, 0, 0.1, 0.2, 0.3], [0.08] * 4)


@pytest.mark.parametrize("tree", [TREE, NEGATIVE])
@pytest.mark.parametrize("utility", ["power", "exponential", "mean_variance"])
def test_myopic_strategies_of_proposition_2(tree, utility):
    aversions = np.linspace(0.3, 0.6, 20) if utility == "power" else np.linspace(0.01, 0.05, 20)
    strategy = hr.myopic_strategy(PENSION, tree, capital=2500, utility=utility, risk_aversion=aversions)
    steps = strategy.replay([0, 2, 1, 0, 0] * 4)
    a, h, wages = (
        np.array(PENSION.benefit_factors),
        [*PENSION.contribution_rates, 0],
        steps["wage"].to_numpy(),
    )
    (good, _, bad), up, down, g = tree.wage, 0.4 * 0.03, 0.3 * 0.03, 0.03
    mean = np.dot(tree.wage, tree.probabilities)
    for t in (0, 7, 14, 19):
        row, gamma = steps.loc[t], aversions[t]
        exposure = row["wage"] * (a[t + 1 :] @ (mean / 1.01) ** np.arange(20 - t) - h[t + 1])
        if utility == "power":
            x, y = up ** (-1 / gamma), down ** (-1 / gamma)
            owed = a[: t + 1] * wages[: t + 1] @ 1.01 ** np.arange(t + 1, 0, -1)
            wealth = 1.01 * (row["wealth"] + row["contribution"])
            amount = ((x - y) * (owed - wealth) + exposure * (good * x - bad * y)) / (g * x + g * y)
        elif utility == "exponential":
            amount = (np.log(up / down) + gamma * exposure * (good - bad)) / (gamma * 2 * g)
        else:
            covariance = up * good - down * bad - (up - down) * mean
            amount = (up - down + gamma * exposure * covariance) / (
                gamma * (up * g + down * g - (up - down) ** 2)
            )
        assert row["shares"] == pytest.approx(amount / row["price"], rel=1e-9)


def test_utility_goes_long_where_the_superhedge_goes_short():
    tree = replace(TREE, wage=(1.02, 1.03, 0.99))
    hedge = hr.superhedge(PENSION, tree)
    for utility in ("exponential", "mean_variance"):
        myopic = hr.myopic_strategy(PENSION, tree, capital=hedge.cost, utility=utility, risk_aversion=0.5)
        assert hedge.shares < 0 < myopic.shares


def newton(outcomes, capital, amounts, marginal, curvature):
    """The best amounts at all nodes at once, by Newton's method from a point near them."""
    gains = outcomes.gains * outcomes.cash[-1]
    for _ in range(6):
        surplus = outcomes.surplus(capital, amounts)
        root = np.sqrt(outcomes.chances * curvature(surplus))
        amounts = (
            amounts
            + np.linalg.lstsq(root[:, None] * gains, outcomes.chances * marginal(surplus) / root, 1e-11)[0]
        )
    return outcomes.surplus(capital, amounts)


def random_case(seed):
    rng = np.random.default_rng(seed)
    tree, claim = random_tree(rng, 3, states=rng.integers(2, 5)), random_claim(rng, 3, KINDS[seed % 3])
    return claim, tree, Outcomes(claim, tree), hr.superhedge(claim, tree).cost + rng.uniform(1, 30)


@pytest.mark.parametrize("seed", range(9))
def test_exponential_optimum_equals_a_search_over_all_nodes(seed):
    claim, tree, outcomes, capital = random_case(seed)
    best = hr.optimal_strategy(claim, tree, capital=capital, utility="exponential", risk_aversion=0.1)
    amounts = outcomes.amounts(best)
    surplus = newton(outcomes, capital, amounts, lambda s: np.exp(-0.1 * s), lambda s: 0.1 * np.exp(-0.1 * s))
    assert outcomes.surplus(capital, amounts) == pytest.approx(surplus, abs=1e-6)
    assert best.certainty_equivalent == pytest.approx(-10 * np.log(outcomes.chances @ np.exp(-0.1 * surplus)))


@pytest.mark.parametrize("seed", range(12))
def test_power_optimum_equals_a_search_over_all_nodes(seed):
    claim, tree, outcomes, capital = random_case(seed)
    gamma = (0.6, 1, 2, 8)[seed % 4]
    best = hr.optimal_strategy(claim, tree, capital=capital, utility="power", risk_aversion=gamma)
    amounts = outcomes.amounts(best)
    surplus = newton(outcomes, capital, amounts, lambda s: s**-gamma, lambda s: gamma * s ** (-gamma - 1))
    assert outcomes.surplus(capital, amounts) == pytest.approx(surplus, rel=2e-3)
    p = outcomes.chances
    sure = np.exp(p @ np.log(surplus)) if gamma == 1 else (p @ surplus ** (1 - gamma)) ** (1 / (1 - gamma))
    assert abs(best.certainty_equivalent - sure) <= best.error + 1e-9 * sure
    assert best.error <= 1e-4 * sure


def test_power_optimum_matches_its_twin():
    market = 0.01, TREE.stock, TREE.wage, TREE.probabilities
    terms = 1000, SHORT.benefit_factors, SHORT.contribution_rates
    amount = twin.power_optimum(*market, *terms, 330, 3, np.arange(-12, 3, 0.15).tolist())
    best = hr.optimal_strategy(SHORT, TREE, capital=330, utility="power", risk_aversion=3, tol=1e-6)
    assert 10 * best.shares == pytest.approx(amount, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_no_date_departs_from_the_time_consistent_mean_variance_strategy(seed):
    claim, tree, outcomes, capital = random_case(seed)
    best = hr.optimal_strategy(claim, tree, capital=capital, utility="mean_variance", risk_aversion=0.1)
    surplus = outcomes.surplus(capital, outcomes.amounts(best))
    for past, column in outcomes.column.items():
        p = outcomes.chances * [path[: len(past)] == past for path, _ in outcomes.ends]
        p /= p.sum()
        slopes = (
            p * (1 - 0.1 * (surplus - p @ surplus)) @ outcomes.gains[:, column : column + outcomes.assets]
        )
        assert slopes == pytest.approx(0, abs=1e-9)
    mean = outcomes.chances @ surplus
    assert best.certainty_equivalent == pytest.approx(mean - 0.05 * outcomes.chances @ (surplus - mean) ** 2)


@pytest.mark.parametrize("utility", ["power", "exponential", "mean_variance"])
def test_myopic_is_optimal_in_the_last_period(utility):
    rng = np.random.default_rng(1)
    tree, claim = random_tree(rng, 1, states=5, assets=2), random_claim(rng, 1, "final")
    terms = {"capital": hr.superhedge(claim, tree).cost + 10, "utility": utility, "risk_aversion": 0.7}
    assert hr.myopic_strategy(claim, tree, **terms).shares == pytest.approx(
        hr.optimal_strategy(claim, tree, **terms).shares
    )


def test_counting_later_contributions_nets_them_from_the_benefits():
    netted = hr.WagePension(1000, [0.05, 0, 0.02, 0.12, 0.3], [0.08, 0.08, 0, 0])
    terms = {"capital": 400, "utility": "power", "risk_aversion": 2}
    strategy = hr.myopic_strategy(SHORT, TREE, **terms, net_of_contributions=True)
    assert strategy.shares == pytest.approx(hr.myopic_strategy(netted, TREE, **terms).shares)


def test_great_aversion_tends_to_the_superhedge():
    hedge = hr.superhedge(PENSION, TREE)
    best = hr.optimal_strategy(PENSION, TREE, capital=500, utility="exponential", risk_aversion=1e6)
    assert (best.shares, best.certainty_equivalent) == pytest.approx(
        (hedge.shares, (500 - hedge.cost) * 1.01**20), rel=1e-5
    )
    best = hr.optimal_strategy(PENSION, TREE, capital=hedge.cost, utility="power", risk_aversion=0.5)
    assert best.shares == pytest.approx(hedge.shares)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_power_optimum_scales_with_money(unit):
    one, scaled = (
        hr.optimal_strategy(
            replace(SHORT, wage=1000 * u), TREE, capital=330 * u, utility="power", risk_aversion=5
        )
        for u in (1, unit)
    )
    assert scaled.shares / unit == pytest.approx(one.shares)
    assert scaled.certainty_equivalent / unit == pytest.approx(one.certainty_equivalent)


@pytest.mark.parametrize("utility", ["power", "exponential", "mean_variance"])
def test_with_nothing_random_the_surplus_is_sure(utility):
    tree = hr.WageTree(0.01, [1.01], [1.02], probabilities=[1])
    best = hr.optimal_strategy(SHORT, tree, capital=400, utility=utility, risk_aversion=2)
    sure = -hr.superhedge(SHORT, tree).distance(400) * 1.01**4
    assert (best.shares, best.certainty_equivalent) == pytest.approx((0, sure))


def test_myopic_power_covers_the_period_once_its_cushion_is_gone():
    strategy = hr.myopic_strategy(SHORT, TREE, capital=900, utility="power", risk_aversion=2)
    last = strategy.replay([0, 0, 0], capital=0).iloc[-1]
    assert last["shares"] * last["price"] == pytest.approx(0.3 * last["wage"] * 0.03 / 0.06)


def test_power_utility_with_too_little_capital():
    with pytest.raises(hr.InfeasibleError, match=r"too little capital.*472\.56, the cost of the superhedge"):
        hr.optimal_strategy(PENSION, TREE, capital=470, utility="power", risk_aversion=0.5)
    # The superhedging value is not enough for the myopic rule, which ignores later contributions.
    with pytest.raises(hr.InfeasibleError, match=r"too little capital.*net_of_contributions"):
        hr.myopic_strategy(PENSION, TREE, capital=500, utility="power", risk_aversion=0.5)


@pytest.fixture(scope="module")
def strategies():
    return [
        hr.superhedge(SHORT, TREE),
        hr.myopic_strategy(SHORT, TREE, capital=330, utility="exponential", risk_aversion=0.01),
        hr.optimal_strategy(SHORT, TREE, capital=330, utility="power", risk_aversion=2),
    ]


def test_comparison_on_all_paths_is_exact(strategies):
    comparison = pickle.loads(
        pickle.dumps(hr.compare_strategies(pickle.loads(pickle.dumps(strategies)), capital=330))
    )
    outcomes = Outcomes(SHORT, TREE)
    assert comparison.exact
    assert comparison.probabilities == pytest.approx(outcomes.chances)
    for strategy, (name, row) in zip(strategies, comparison.to_frame().iterrows(), strict=True):
        surplus, p = outcomes.surplus(330, outcomes.amounts(strategy)), outcomes.chances
        assert comparison.surplus[name].to_numpy() == pytest.approx(surplus)
        assert (row["mean"], row["worst"], row["mean_error"]) == pytest.approx(
            (p @ surplus, surplus.min(), 0)
        )
        assert row["shortfall_probability"] == pytest.approx(p @ (surplus < 0))
        assert row["expected_shortfall"] == pytest.approx(p @ np.maximum(-surplus, 0))
        assert p @ (surplus < row["5%"] - 1e-9) <= 0.05 <= p @ (surplus <= row["5%"] + 1e-9)
        assert name in comparison.summary()
    assert (comparison.table["shortfall_probability"] > 0).tolist() == [False, True, False]
    assert hr.compare_strategies(strategies[:1]).table["shortfall_probability"].item() == 0
    assert len(comparison.plot().get_legend().get_texts()) == 3


def test_a_sample_agrees_with_the_recursion_and_is_repeatable():
    best = hr.optimal_strategy(PENSION, TREE, capital=500, utility="mean_variance", risk_aversion=0.05)
    sample = hr.compare_strategies({"best": best}, paths=10_000, seed=4)
    row = sample.table.loc["best"]
    assert not sample.exact
    assert row["mean"] - 0.025 * row["std"] ** 2 == pytest.approx(
        best.certainty_equivalent, abs=4 * row["mean_error"]
    )
    with ThreadPoolExecutor(2) as pool:
        assert hr.compare_strategies({"best": best}, paths=10_000, seed=4, executor=pool).surplus.equals(
            sample.surplus
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tree": replace(TREE, probabilities=None)}, "probabilities"),
        ({"claim": replace(SHORT, exit_benefit="frozen")}, "exit_benefit"),
        ({"claim": hr.WagePension(1, [1], [])}, "due today"),
        ({"utility": "log"}, "utility must be one of"),
        ({"risk_aversion": 0}, "risk_aversion must be above 0"),
        ({"risk_aversion": [1, 2]}, "each of 4 periods"),
    ],
)
def test_bad_utility_arguments(changes, message):
    terms = {"claim": SHORT, "tree": TREE, "capital": 900, "utility": "power", "risk_aversion": 2}
    with pytest.raises(hr.InputError, match=message):
        hr.myopic_strategy(**terms | changes)


def test_compared_strategies_share_a_tree(strategies):
    plain = hr.superhedge(SHORT, replace(TREE, probabilities=None))
    means = hr.compare_strategies([plain, strategies[0]]).table["mean"]
    assert means.iloc[0] == means.iloc[1] > 0
    with pytest.raises(hr.InputError, match="share one tree"):
        hr.compare_strategies([*strategies, hr.superhedge(SHORT, NEGATIVE)])
