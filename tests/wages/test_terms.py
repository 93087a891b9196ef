"""Ready-made benefits, memberships, and the errors for bad terms."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from tests.wages.brute_force import PENSION, TREE, random_claim, random_tree

RATES = [0.08] * 6


@pytest.mark.parametrize(
    ("claim", "payoff"),
    [
        (hr.WagePension.final_salary(1000, RATES, multiple=2), lambda w: 2 * w[:, -1]),
        (hr.WagePension.final_average(1000, RATES, multiple=2, last=3), lambda w: 2 * w[:, -3:].mean(axis=1)),
        (hr.WagePension.career_average(1000, RATES, multiple=2), lambda w: 2 * w.mean(axis=1)),
        (
            hr.WagePension.career_average(1000, RATES, multiple=2, revaluation=0.03),
            lambda w: 2 * (w * 1.03 ** np.arange(6, -1, -1)).mean(axis=1),
        ),
        (
            hr.FinalWageClaim.guarantee(1000, RATES, multiple=2, minimum=2050),
            lambda w: np.maximum(2 * w[:, -1], 2050),
        ),
    ],
)
def test_ready_made_benefits_pay_what_they_say(claim, payoff):
    tree = replace(TREE, rate=np.linspace(0, 0.02, 6))
    expected = hr.superhedge(hr.WagePathClaim(1000, RATES, payoff), tree).cost
    assert hr.superhedge(pickle.loads(pickle.dumps(claim)), tree).cost == pytest.approx(expected)


def test_factors_from_a_replacement_rate_give_the_papers_example():
    pension = hr.WagePension.from_replacement_rate(
        1000,
        [0.08] * 20,
        replacement_rate=0.1,
        payments=21,
        rate=0.01,
        wage_growth=0.02,
        last=10,
        factor_growth=0.1,
    )
    assert pension.benefit_factors == pytest.approx(
        [0] * 11 + [0.136639 * 1.1**k for k in range(10)], rel=5e-6
    )
    # The paper's figures take a 21st contribution, at retirement.
    factors = [*pension.benefit_factors[:-1], pension.benefit_factors[-1] - 0.08]
    hedge = hr.superhedge(replace(pension, benefit_factors=factors), TREE)
    assert (hedge.cost, hedge.shares) == pytest.approx((409.52, 24.60), abs=0.005)


@pytest.mark.parametrize("benefit", [None, "accrued"])
def test_a_table_of_members_equals_their_own_claims(benefit):
    scheme = replace(PENSION, exit_benefit=benefit, revaluation=0.005)
    members = pd.DataFrame(
        {
            "id": ["007", "b", "c", "d"],
            "wage": [900, 1500, 1200, 700],
            "service": [3, 20, 3, 12],
            "accrued": [0, 3000, 0, 90],
        }
    )
    book = pickle.loads(pickle.dumps(hr.superhedge_book(members, TREE, scheme=scheme)))
    for member in members.itertuples():
        factors, rates = scheme.benefit_factors[member.service :], scheme.contribution_rates[member.service :]
        own = hr.superhedge(hr.WagePension(member.wage, factors, rates, benefit, revaluation=0.005), TREE)
        assert book.members.loc[member.id].tolist() == pytest.approx([own.cost + member.accrued, own.shares])
    assert book.pooled == (benefit is None)
    assert book.total == pytest.approx(book.to_frame()["cost"].sum()) == book.cost
    assert book.distance(1000) == pytest.approx(book.cost - 1000)
    assert "4 members" in book.summary()


def test_pooling_nets_one_members_contributions_against_anothers_benefits():
    young, old = hr.WagePension(1000, [0] * 7, [0.2] * 6), hr.WagePension(500, [0, 0, 0, 3], [0.1] * 3)
    book = hr.superhedge_book({"young": young, "old": old}, TREE)
    growth = 1.01 ** np.arange(6, -1, -1)
    net = np.array([-0.25, -0.25, -0.25, 1.3, -0.2, -0.2, 0]) * growth
    together = hr.superhedge(hr.WagePathClaim(1000, [0] * 6, lambda w: w @ net), TREE)
    assert (book.cost, book.shares) == pytest.approx((together.cost, together.shares))
    assert book.cost < book.total - 1
    assert list(book.members.index) == ["young", "old"]


def test_a_list_of_mixed_claims_on_a_tree_that_varies():
    rng = np.random.default_rng(5)
    one = random_tree(rng, 4, states=4, assets=2)
    tree = replace(one, wage=np.broadcast_to(one.wage, (4, 4)) * np.linspace(1, 1.03, 4)[:, None])
    claims = [random_claim(rng, 4, kind) for kind in ("linear", "final", "path")]
    with ThreadPoolExecutor(2) as pool:
        book = hr.superhedge_book(claims, tree, executor=pool)
    hedges = [hr.superhedge(claim, tree) for claim in claims]
    assert book.cost == pytest.approx(sum(hedge.cost for hedge in hedges))
    assert book.shares == pytest.approx(sum(hedge.shares for hedge in hedges))


def test_an_empty_membership_costs_nothing():
    assert hr.superhedge_book([], TREE).cost == 0
    assert hr.superhedge_book(pd.DataFrame({"wage": [], "service": []}), TREE, scheme=PENSION).cost == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stock": (1.04, 1.03, 1.02)}, "arbitrage.*never grows by less"),
        ({"stock": (1.04, 1.01, 1.01)}, "arbitrage.*never grows by less"),
        ({"stock": (1.01, 1.0, 0.98)}, "arbitrage.*never grows by more"),
        ({"stock": (1.02, 1.02, 1.02)}, "arbitrage"),
        ({"rate": [0.01, 0.01, 0.05]}, "arbitrage in period 2"),
        ({"stock": [(1.04, 1.01, 0.98), (1.04, 1.02, 0.98)], "spot": (1, 1)}, r"arbitrage.*\(-1, 1\)"),
        ({"stock": (1.04, 0.98)}, r"stock must have shape \(3,\)"),
        ({"stock": (1.04, 1.01, 0.98), "spot": (1, 2)}, r"stock must have shape \(2, 3\)"),
        ({"stock": [(1.04, 1.01, 0.98), (1.1, 0.9)]}, "stock must hold real numbers"),
        ({"rate": [0.01] * 3, "wage": [TREE.wage] * 4}, "rate has 3, wage has 4"),
        ({"rate": []}, "rate must have shape"),
        ({"wage": ()}, "wage must list"),
        ({"wage": (1.02, np.nan, 1)}, r"wage\[1\] must be finite"),
        ({"wage": (0.02, 0, -0.01)}, r"wage\[1\] must be above 0"),
        (
            {"stock": pd.Series({"up": 1.1, "down": 0.9}), "wage": pd.Series({"down": 1, "up": 1.1})},
            "wage and stock have the same labels in different orders",
        ),
        ({"rate": 1}, "looks like percent"),
        ({"spot": 0}, "spot must be above 0"),
        ({"probabilities": (0.4, 0.4, 0.4)}, "sum to 1"),
        ({"probabilities": (0.5, 0.5)}, "probabilities must have shape"),
    ],
)
def test_bad_trees(changes, message):
    with pytest.raises(hr.InputError, match=message):
        replace(TREE, **changes)


def final(payoff, periods=3):
    return hr.superhedge(hr.FinalWageClaim(1000, [0.08] * periods, payoff), TREE)


def path(payoff, periods=3):
    return hr.superhedge(hr.WagePathClaim(1000, [0.08] * periods, payoff), TREE)


def book(**columns):
    return hr.superhedge_book(pd.DataFrame(columns), TREE, scheme=PENSION)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hr.WagePension(1000, [0.1] * 5, [0.08] * 5), "benefit_factors.*6 for 5 periods, not 5"),
        (lambda: hr.WagePension(1000, [0.1] * 3, 0.08), "one rate for each period"),
        (lambda: hr.WagePension(1000, [0.1] * 3, [8, 8]), "looks like percent"),
        (lambda: hr.WagePension(-1, [0.1] * 3, [0.08] * 2), "wage must be at least 0"),
        (lambda: replace(PENSION, exit_benefit="deferred"), "'frozen', 'accrued'"),
        (lambda: hr.WagePension.final_average(1, RATES, multiple=1, last=8), "last must be at most 7"),
        (lambda: hr.superhedge(PENSION, TREE, exits="some"), "'any', 'independent', 'choice'"),
        (lambda: hr.superhedge(TREE, PENSION), "claim must be a WagePension"),
        (lambda: hr.superhedge(PENSION, replace(TREE, rate=[0.01] * 19)), "19 periods.*has 20"),
        (lambda: hr.superhedge(PENSION, replace(TREE, stock=[TREE.stock] * 2)), "give spot a price for each"),
        (
            lambda: hr.superhedge(hr.WagePension(1, [1] * 2001, [0] * 2000), replace(TREE, wage=(2, 2, 2))),
            "overflows",
        ),
        (lambda: final(620), "payoff must be a function"),
        (lambda: final(lambda w: np.where(w > 1060, np.nan, w)), "payoff.*NaN for the wage 1061.2"),
        (lambda: final(lambda w: w[:, None]), r"payoff.*shape \(10, 1\)"),
        (lambda: final(lambda w: None), "payoff must return an array of real numbers"),
        (lambda: final(lambda w: w + 1j), "payoff must return an array of real numbers"),
        (lambda: final(abs, periods=11_000), "lattice.*limit is 50,000,000|overflows"),
        (lambda: path(lambda w: w.max()), r"payoff.*each path.*shape \(\)"),
        (lambda: path(lambda w: w.max(axis=0)), r"payoff.*shape \(4,\)"),
        (lambda: path(lambda w: np.full(len(w), np.inf)), "payoff.*inf for the path"),
        (lambda: path(pytest.fail, periods=17), "129,140,163 wage paths.*limit is 50,000,000.*lattice"),
        (lambda: path(pytest.fail, periods=100_000), "limit is 50,000,000.*FinalWageClaim"),
        (lambda: final(abs).replay([0, 3]), r"states\[1\] must be below 3"),
        (lambda: final(abs).replay([0.5]), "whole numbers"),
        (lambda: final(abs).replay([0] * 4), "4 entries"),
        (lambda: final(abs).replay([0], leaves=True), "exit_benefit"),
        (lambda: final(abs).nodes(4), "time must be at most 3"),
        (lambda: final(abs).distance(np.nan), "capital must be finite"),
        (lambda: hr.exit_thresholds(PENSION, TREE), "needs an exit_benefit"),
        (lambda: book(wage=[1]), "column 'service'"),
        (lambda: book(wage=[1, 1], service=[1, 2.5]), r"service\[1\] must be a whole number"),
        (lambda: book(wage=[1], service=[1], Accrued=[5]), "'Accrued' but no 'accrued'"),
        (
            lambda: hr.superhedge(hr.FinalWageClaim(1, [0] * 200, abs), hr.WageTree(-0.99, [0.01], [1])),
            "overflows",
        ),
        (lambda: book(wage=[1], service=[21]), "at most 20"),
        (lambda: hr.superhedge_book([PENSION, 3], TREE), r"members\[1\] must be"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(hr.InputError, match=message):
        call()
