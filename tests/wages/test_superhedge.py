import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import hedgerow as hr
from benchmarks.twins import wage_trees as twin
from tests.wages.brute_force import NEGATIVE, PENSION, TREE, Outcomes, random_claim, random_tree

KINDS = ["linear", "final", "path"]
FINAL = hr.FinalWageClaim(1000, [0.08] * 5, lambda w: np.maximum(0.6 * w, 620))
HIGHEST = hr.WagePathClaim(1000, [0.08] * 5, lambda w: 0.6 * w.max(axis=1))


def test_reference_values():
    hedge = hr.superhedge(PENSION, TREE)
    assert (hedge.cost, hedge.shares) == pytest.approx((472.564108, 27.765659), abs=1e-6)
    assert hr.superhedge(FINAL, TREE).cost == pytest.approx(199.894594, abs=1e-6)
    assert hr.superhedge(HIGHEST, TREE).cost == pytest.approx(195.606900, abs=1e-6)


def test_distance_to_hedging():
    hedge = hr.superhedge(PENSION, TREE)
    assert hedge.distance(400) == pytest.approx(72.564108)
    assert hedge.distance([400, 500]) == pytest.approx([72.564108, -27.435892])


@pytest.mark.parametrize("relation", [(1.02, 0.99), (0.99, 1.02)])
@pytest.mark.parametrize("middle", [0.97, 1.0, 1.01, 1.03])
def test_closed_forms_for_both_relations(relation, middle):
    good, bad = relation
    spanned = (0.04 * bad + 0.03 * good) / 0.07
    dearest = max(spanned, middle)
    slope = (good - bad) / 0.07 if spanned > middle else (good - middle) / 0.04
    net = np.subtract(PENSION.benefit_factors, [*PENSION.contribution_rates, 0])
    powers = (dearest / 1.01) ** np.arange(21)
    for order in permutations(range(3)):
        tree = hr.WageTree(
            0.01, np.take([1.05, 1.01, 0.98], order), np.take([good, middle, bad], order), spot=10
        )
        hedge = hr.superhedge(PENSION, tree)
        assert hedge.cost == pytest.approx(1000 * net @ powers)
        assert hedge.shares == pytest.approx(slope * 100 * net[1:] @ powers[:-1])
        assert hedge.lower_bound == pytest.approx(1000 * net @ (min(spanned, middle) / 1.01) ** np.arange(21))


def test_wages_that_keep_up_with_cash_cost_the_sum_of_the_factors():
    cost = hr.superhedge(PENSION, replace(TREE, wage=(1.02, 1.01, 0.99))).cost
    assert cost == pytest.approx(1000 * (sum(PENSION.benefit_factors) - 1.6))


def test_closed_form_fails_where_contributions_outweigh_benefits():
    pension = hr.WagePension(1000, (0.5, 0, 0, 0, 0.05), [0.2] * 4)
    assert hr.superhedge(pension, replace(TREE, wage=(1.06, 1, 0.99))).cost == pytest.approx(
        -238.946799, abs=1e-6
    )


def test_complete_market_has_one_value():
    hedge = hr.superhedge(PENSION, hr.WageTree(0.01, (1.04, 0.98), (1.02, 0.99), spot=10))
    assert (hedge.cost, hedge.lower_bound) == pytest.approx((472.564108, 472.564108))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(14))
def test_equals_a_linear_programme_and_covers_every_path(seed, kind):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    periods = int(rng.integers(1, 4))
    tree, claim = random_tree(rng, periods), random_claim(rng, periods, kind, exits=seed % 2)
    hedge, outcomes = hr.superhedge(claim, tree), Outcomes(claim, tree)
    assert hedge.cost == pytest.approx(outcomes.cost(), abs=1e-7)
    assert hedge.lower_bound == pytest.approx(outcomes.cost(-1), abs=1e-7)
    amounts = outcomes.amounts(hedge)
    assert amounts[: outcomes.assets] == pytest.approx(np.ravel(hedge.shares) * tree.spot)
    assert outcomes.surplus(hedge.cost, amounts).min() > -1e-9
    assert outcomes.surplus(hedge.cost - 1e-6, amounts).min() < -5e-7


def test_replay_reports_the_fund_along_a_path():
    hedge, outcomes = hr.superhedge(HIGHEST, NEGATIVE), Outcomes(HIGHEST, NEGATIVE)
    surplus = outcomes.surplus(150, outcomes.amounts(hedge))
    for i in (0, 100, 242):
        path = outcomes.ends[i][0]
        steps = hedge.replay(path, capital=150)
        assert steps["wage"].to_numpy() == pytest.approx(outcomes.wages(path))
        assert steps["price"].iloc[-1] == pytest.approx(10 * np.take(NEGATIVE.stock, path).prod())
        assert steps["required"].iloc[[0, -1]].tolist() == pytest.approx(
            [hedge.cost, 0.6 * steps["wage"].max()]
        )
        assert steps["surplus"].iloc[-1] == pytest.approx(surplus[i])


def test_nodes_hold_the_hedge_of_the_claim_that_remains():
    for claim, rest in [
        (FINAL, lambda wage: replace(FINAL, wage=wage, contribution_rates=[0.08] * 2)),
        (PENSION, lambda wage: hr.WagePension(wage, PENSION.benefit_factors[3:], [0.08] * 17)),
    ]:
        nodes = hr.superhedge(claim, TREE).nodes(3)
        assert len(nodes) == 10
        for node in nodes.itertuples():
            later = hr.superhedge(rest(node.wage), TREE)
            assert (node.value, node.stock) == pytest.approx((later.cost, 10 * later.shares))
    assert hr.superhedge(HIGHEST, TREE).nodes(5)["value"].max() == pytest.approx(600 * 1.02**5)


@pytest.mark.parametrize("seed", range(12))
def test_lattice_paths_and_linear_recursion_agree(seed):
    rng = np.random.default_rng(seed)
    tree, rates = random_tree(rng, 7), rng.uniform(0, 0.2, 7)
    for payoff in (lambda w: 0.7 * w, lambda w: np.abs(w - 103) + np.cos(w)):
        final = hr.superhedge(hr.FinalWageClaim(100, rates, payoff), tree)
        path = hr.superhedge(hr.WagePathClaim(100, rates, lambda w, f=payoff: f(w[:, -1])), tree)
        assert (final.cost, final.lower_bound) == pytest.approx((path.cost, path.lower_bound), abs=1e-9)
        states = rng.integers(tree.states, size=7)
        assert final.replay(states)["required"].to_numpy() == pytest.approx(
            path.replay(states)["required"].to_numpy()
        )
    linear = hr.superhedge(hr.WagePension.final_salary(100, rates, multiple=0.7), tree)
    assert linear.cost == pytest.approx(
        hr.superhedge(hr.FinalWageClaim(100, rates, lambda w: 0.7 * w), tree).cost
    )


@pytest.mark.parametrize("stock", [(1.04, 1.01, 0.98), (0.97, 1.06, 1.02)])
def test_kernels_match_their_twins(stock):
    market, tree = (0.01, stock, TREE.wage, 1000), replace(TREE, stock=stock)
    rates = np.linspace(0.02, 0.1, 70).tolist()
    cost = hr.superhedge(hr.FinalWageClaim.guarantee(1000, rates, multiple=5, minimum=6000), tree).cost
    assert cost == pytest.approx(twin.lattice(*market, rates, lambda w: max(5 * w, 6000)), rel=1e-12)
    assert cost == pytest.approx(
        twin.numpy_lattice(*market, rates, lambda w: np.maximum(5 * w, 6000)), rel=1e-12
    )
    cost = hr.superhedge(hr.WagePathClaim(1000, rates[:9], lambda w: w.max(axis=1)), tree).cost
    assert cost == pytest.approx(twin.paths(*market, rates[:9], max), rel=1e-12)
    assert cost == pytest.approx(twin.numpy_paths(*market, rates[:9], lambda w: w.max(axis=1)), rel=1e-12)
    programme = twin.linear_programme(*market, [0.08] * 5, HIGHEST.payoff)
    assert hr.superhedge(HIGHEST, tree).cost == pytest.approx(twin.solve(*programme))
    cost = twin.linear(*market, PENSION.benefit_factors, PENSION.contribution_rates)
    assert hr.superhedge(PENSION, tree).cost == pytest.approx(cost, rel=1e-12)


@pytest.mark.parametrize(("states", "assets"), [(70, 1), (40, 6), (300, 25)])
def test_many_states_and_assets(states, assets):
    rng = np.random.default_rng(states)
    moves = rng.integers(-4, 5, (assets, states // 2)) / 40
    stock, wage = 1.01 * (1 + np.hstack([moves, -moves])), 1.01 ** rng.integers(-3, 4, states)
    tree = hr.WageTree(0.01, stock, wage, spot=np.ones(assets))
    dearest = -linprog(-wage, A_eq=np.vstack([np.ones(states), stock]), b_eq=[1] + [1.01] * assets).fun
    for claim in (hr.WagePension(1, [0, 0, 0, 1], [0] * 3), hr.FinalWageClaim(1, [0] * 3, lambda w: w)):
        hedge = hr.superhedge(claim, tree)
        assert hedge.cost == pytest.approx((dearest / 1.01) ** 3, rel=1e-9)
        assert (
            hedge.cost * 1.01 + hedge.shares @ (stock - 1.01) - wage * (dearest / 1.01) ** 2
        ).min() > -1e-9


def test_an_extra_asset_that_spans_the_wage_closes_the_bounds():
    linked = np.multiply(TREE.wage, 1.01 / 1.003)
    hedge = hr.superhedge(PENSION, replace(TREE, stock=[TREE.stock, linked], spot=[10, 1]))
    alone = hr.superhedge(PENSION, TREE)
    assert alone.lower_bound < hedge.cost == pytest.approx(hedge.lower_bound)
    assert hedge.cost < alone.cost
    assert hedge.shares[0] == pytest.approx(0, abs=1e-9)


def test_a_riskless_stock_leaves_only_the_worst_wage():
    for wage in [(1.03,), (1.0, 1.03, 0.9)]:
        hedge = hr.superhedge(
            replace(HIGHEST, contribution_rates=[0] * 5), hr.WageTree(0.01, [1.01] * len(wage), wage)
        )
        assert (hedge.cost, hedge.shares) == pytest.approx((600 * (1.03 / 1.01) ** 5, 0))


@pytest.mark.parametrize("gap", [1e-15, 1e-13, 1e-11, 1e-9, 1e-6])
def test_states_that_nearly_tie(gap):
    tree = hr.WageTree(0.01, (1.04, 1.01 + gap, 1.01 - gap, 0.98, 1.04 + gap), (1.02, 1.03, 1.01, 0.99, 1.0))
    claim = replace(HIGHEST, contribution_rates=[0.08] * 2)
    hedge, outcomes = hr.superhedge(claim, tree), Outcomes(claim, tree)
    assert hedge.cost == pytest.approx(
        twin.paths(0.01, tree.stock, tree.wage, 1000, [0.08] * 2, lambda w: 0.6 * max(w))
    )
    assert outcomes.surplus(hedge.cost, outcomes.amounts(hedge)).min() > -1e-9


@pytest.mark.parametrize("move", [1e-7, 1e-4])
def test_a_stock_that_barely_moves_still_covers_every_path(move):
    tree = replace(TREE, rate=0.03, stock=(1.03 + 3 * move, 1.03, 1.03 - move), wage=(1.3, 0.7, 0.9))
    row = hr.compare_strategies([hr.superhedge(HIGHEST, tree)]).table.iloc[0]
    assert (row["worst"], row["shortfall_probability"]) == pytest.approx((0, 0), abs=1e-11)


@pytest.mark.parametrize("unit", [0, 1e-12, 1e15])
def test_scales_with_the_wage(unit):
    for claim in (PENSION, HIGHEST):
        hedge, scaled = hr.superhedge(claim, TREE), hr.superhedge(replace(claim, wage=1000 * unit), TREE)
        assert (scaled.cost, scaled.shares) == pytest.approx(
            (unit * hedge.cost, unit * hedge.shares), rel=1e-12, abs=0
        )


def test_a_claim_that_is_due_today():
    for claim in (
        hr.WagePension(1000, [0.6], []),
        replace(HIGHEST, contribution_rates=[]),
        hr.FinalWageClaim(600, [], abs),
    ):
        hedge = hr.superhedge(claim, TREE)
        assert (hedge.cost, hedge.lower_bound, hedge.shares, hedge.nodes(0)["value"][0]) == (600, 600, 0, 600)
        assert hedge.replay([])["surplus"].tolist() == [0]


def test_a_long_linear_pension_needs_no_tree():
    periods, tree = 100_000, hr.WageTree(1e-4, (1.001, 1.0001, 0.9992), (1.0002, 1.0, 0.9999))
    ratio = 1.00005 / 1.0001
    cost = hr.superhedge(hr.WagePension(1, np.full(periods + 1, 0.1), np.zeros(periods)), tree).cost
    assert cost == pytest.approx(0.1 * (1 - ratio ** (periods + 1)) / (1 - ratio), rel=1e-9)


def test_a_long_lattice_does_not_keep_its_dates():
    claim = hr.FinalWageClaim.guarantee(1000, [0.0] * 480, multiple=1, minimum=0)
    tracemalloc.start()
    cost = hr.superhedge(claim, TREE).cost
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cost == pytest.approx(1000 * (1.005 / 1.01) ** 480)
    assert peak < 8 * math.comb(483, 3) / 10


def test_wages_on_a_geometric_grid_share_nodes():
    tree = hr.WageTree(0.01, np.linspace(0.95, 1.07, 7), 1.004 ** np.arange(-3, 4))
    hedge = hr.superhedge(hr.FinalWageClaim(1, [0.001] * 480, lambda w: w), tree)
    assert len(hedge.nodes(480)) == 6 * 480 + 1
    assert hedge.cost == pytest.approx(
        hr.superhedge(hr.WagePension.final_salary(1, [0.001] * 480, multiple=1), tree).cost
    )


def test_a_wage_that_never_moves_meets_a_threshold_exactly():
    tree = replace(TREE, wage=(0.97, 1.0, 0.99))
    for claim in (
        hr.FinalWageClaim(1000, [0] * 9, lambda w: w == 1000),
        hr.WagePathClaim(1000, [0] * 9, lambda w: w[:, -1] == 1000),
    ):
        assert hr.superhedge(claim, tree).cost == pytest.approx(1.01**-9)


def test_a_payoff_may_change_its_argument():
    def in_place(wages):
        wages *= 0.6
        return wages if wages.ndim == 1 else wages[:, -1]

    expected = hr.superhedge(hr.WagePension.final_salary(1000, [0.08] * 10, multiple=0.6), TREE).cost
    for kind in (hr.FinalWageClaim, hr.WagePathClaim):
        assert hr.superhedge(kind(1000, [0.08] * 10, in_place), TREE).cost == pytest.approx(expected)


def test_array_types_give_the_same_terms():
    frozen = np.array([0.25, 9, 0.5, 9])[::2]
    frozen.flags.writeable = False
    plain = hr.WagePension(100.0, [1.0, 0.0, 2.0], [0.25, 0.5])
    assert hr.WagePension(np.int32(100), pd.Series([1, 0, 2], [7, 8, 9]), frozen) == plain
    tree = hr.WageTree(np.float32(0.25), np.float32([2, 0.5]), pd.Series([2, 1]), spot=4)
    assert {tree} == {hr.WageTree(0.25, (2.0, 0.5), (2.0, 1.0), 4.0)}


@pytest.mark.parametrize(
    "claim", [PENSION, FINAL, HIGHEST, replace(FINAL, exit_benefit=lambda t, w: 0.1 * t * w)]
)
def test_results_pickle_and_show_themselves(claim):
    hedge = hr.superhedge(claim, pickle.loads(pickle.dumps(TREE)))
    copy = pickle.loads(pickle.dumps(hedge))
    assert copy.summary() == repr(hedge)
    assert copy.replay([0, 2, 1]).equals(hedge.replay([0, 2, 1]))
    assert copy.to_frame()["amount"].sum() == pytest.approx(hedge.cost + 80)
    assert copy.holdings["stock"] == pytest.approx(10 * hedge.shares)


def test_plot_starts_every_line_at_the_cost():
    hedge = hr.superhedge(FINAL, TREE)
    assert [line.get_ydata()[0] for line in hedge.plot().lines] == pytest.approx([hedge.cost] * 3)


def test_calls_from_many_threads_agree():
    claim = replace(HIGHEST, contribution_rates=[0.08] * 9)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: hr.superhedge(claim, TREE).cost, range(8))) == {
            hr.superhedge(claim, TREE).cost
        }
