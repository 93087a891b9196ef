"""Holdings at later dates, simulated trading, books and results."""

import pickle
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from hedgerow import optim
from tests.partial.cases import ACCOUNT, BONDS, MIXED, SURVIVAL, THREE, TWO, best_losses, sample_states
from tests.partial.test_efficient_hedge import AWKWARD, hedge

POLICY = hr.BestOf(5, 110)


@pytest.mark.parametrize("power", [0, 0.5, 1, 1.01, 3])
@pytest.mark.parametrize(
    ("claim", "market"),
    [
        (POLICY, TWO),
        (hr.BestOf(5), THREE),
        AWKWARD["no premium and a guarantee"],
        AWKWARD["rho = θ2/θ1, with a tie at power 0"],
    ],
)
def test_holdings_are_the_derivatives_of_the_value(claim, market, power):
    found, assets = hedge(claim, market, power, 0.6), len(market.spot)
    assert list(found.holdings_at(0)) == pytest.approx(list(found.holdings), abs=1e-4)
    prices = np.linspace(125, 110, assets)
    table = found.holdings_at(
        2, prices * np.exp(1e-3 * np.vstack([np.zeros(assets), np.eye(assets), -np.eye(assets)]))
    )
    up, down = table.sum(axis=1).to_numpy()[1:].reshape(2, assets)
    assert list(table.iloc[0, :-1]) == pytest.approx((up - down) / 2e-3, abs=2e-3)
    again = found.holdings_at(2, prices, wealth=table.iloc[0].sum())
    assert list(again) == pytest.approx(list(table.iloc[0]), abs=2e-3)


@pytest.mark.parametrize("power", [0, 1, 2])
def test_the_strategy_ends_at_the_optimal_payoff(power):
    prices, owed, kernel = sample_states(POLICY, TWO, 14)
    paid = hedge(POLICY, TWO, power, 0.8).holdings_at(5, prices).sum(axis=1)
    assert np.mean(abs(paid - (owed - best_losses(owed, kernel, power, 0.8))) > 0.2) < 0.001


@pytest.mark.parametrize(
    "found",
    [
        lambda: hedge(hr.BestOf(5), TWO, 0, 0.8),
        lambda: hedge(hr.BestOf(5), TWO, 1, 0.8, survival=0.9),
        lambda: hedge(hr.BestOf(5), TWO, 2, 0.8, discounted=True),
        lambda: hedge(hr.BestOf(5, 120), hr.BlackScholes(100, 0.03, 0.2, rate=0.03), 0, 0.8),
        lambda: optim.quantile_hedge(ACCOUNT, MIXED, failure=0.05, survival=SURVIVAL, discounted=True),
        lambda: optim.efficient_hedge(hr.CashBalance(8, hr.Crediting.spot()), BONDS, 1.5, budget=0.8),
    ],
)
def test_trading_converges_to_the_promise(found):
    found = found()
    table = found.simulate([2, 8, 128], paths=1024, slack=0.2).to_frame()
    assert (np.diff(table["tracking_error"]) < 0).all()
    assert table["tracking_error"][128] < 0.6 * table["tracking_error"][8]
    exact = table.loc[np.inf]
    assert abs(exact["shortfall"] - found.shortfall) < 3.5 * exact["shortfall_error"]
    gaps = abs(table["shortfall"] - exact["shortfall"])
    assert gaps[128] < max(0.5 * gaps[8], exact["shortfall_error"])


def test_a_simulation_depends_on_its_seed_alone():
    found = hedge(POLICY, TWO, 1, 0.9)
    first = found.simulate(3, paths=1500, seed=5)
    with ThreadPoolExecutor(2) as pool:
        assert (found.simulate(3, paths=2500, seed=5, executor=pool).wealth[:1500] == first.wealth).all()
    assert (found.simulate(3, paths=1500, seed=6).wealth != first.wealth).all()
    assert pickle.loads(pickle.dumps(first)).summary() == first.summary()


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_a_book_gives_each_policy_its_own_hedge(power):
    book = pd.DataFrame(
        {
            "maturity": [5, 10, 0, 2, 7, 3],
            "guarantee": [110, None, 90, 500, 0, 0],
            "units": [1, 2, 1, 3, 0.5, 0],
        },
        index=list("abcdef"),
    )
    claims = [
        hr.BestOf(years, None if np.isnan(floor) else floor, units=units)
        for years, floor, units in book.values
    ]
    budgets, survival = np.float32([100, 150, 50, 1000, 0, 1]), np.linspace(1, 0.5, 6)
    found = optim.efficient_hedge(book, TWO, power, budget=budgets, survival=survival)
    singles = [
        optim.efficient_hedge(claim, TWO, power, budget=budget, survival=chance)
        for claim, budget, chance in zip(claims, budgets, survival, strict=True)
    ]
    expected = pd.concat([single.to_frame() for single in singles]).set_axis(book.index)
    pd.testing.assert_frame_equal(found.to_frame(), expected, rtol=1e-6, atol=1e-4)
    later = found.holdings_at(2.5, [120, 90])
    assert list(later.loc["b"]) == pytest.approx(list(singles[1].holdings_at(2.5, [120, 90])))
    assert not later.loc[["c", "d", "e", "f"]].to_numpy().any()
    assert list(optim.efficient_hedge(claims, TWO, power, budget=budgets, survival=survival).cost) == list(
        found.cost
    )


def test_a_book_of_accounts():
    claims = [
        replace(ACCOUNT, horizon=years, balance=size)
        for years, size in [(20, 1), (3.5, 1e5), (20, 7), (0, 2)]
    ]
    claims.append(hr.CashBalance(4, hr.Crediting.spot(), elapsed=0.5, current_rate=0.03))
    found = optim.quantile_hedge(claims, MIXED, failure=0.02)
    singles = [optim.quantile_hedge(claim, MIXED, failure=0.02, bonds=[20]).to_frame() for claim in claims]
    pd.testing.assert_frame_equal(found.to_frame(), pd.concat(singles, ignore_index=True))
    assert found.holdings_at(
        0, wealth=found.cost, balance=[c.balance for c in claims]
    ).to_numpy() == pytest.approx(found.holdings.to_numpy())
    assert optim.quantile_hedge([], MIXED, failure=0.02).to_frame().empty
    assert optim.quantile_hedge([], TWO, failure=0.02).to_frame().empty


def test_a_large_book_is_the_same_on_any_executor():
    book = pd.DataFrame(
        {"maturity": np.linspace(1, 30, 9000), "asset 1": 1, "asset 2": np.linspace(2, 0.5, 9000)}
    )
    found = optim.quantile_hedge(book, TWO, failure=0.05)
    with ThreadPoolExecutor(3) as pool:
        assert (
            optim.quantile_hedge(book, TWO, failure=0.05, executor=pool).to_frame().equals(found.to_frame())
        )
    assert found.cost[-1] == pytest.approx(
        optim.quantile_hedge(hr.BestOf(30, units=[1, 0.5]), TWO, failure=0.05).cost
    )


def test_frontiers_run_from_no_hedge_to_the_full_one():
    line = optim.hedge_frontier(ACCOUNT, MIXED, survival=SURVIVAL)
    assert list(line["failure_probability"].iloc[[0, -1]]) == [SURVIVAL, 0]
    assert line["cost"].iloc[-1] == pytest.approx(hr.value(ACCOUNT, MIXED).value)
    middle = optim.quantile_hedge(ACCOUNT, MIXED, budget=line["cost"][0.5], survival=SURVIVAL)
    assert line["loss_given_failure"][0.5] == pytest.approx(middle.loss_given_failure)


@pytest.mark.parametrize("budget", [100, [90, 100]])
def test_results_describe_themselves_and_pickle(budget):
    from matplotlib.figure import Figure

    found = optim.efficient_hedge(POLICY, TWO, 2, budget=budget)
    copy = pickle.loads(pickle.dumps(found))
    assert "hold in asset 2" in repr(copy)
    assert copy.holdings_at(1, [90, 95]).equals(found.holdings_at(1, [90, 95]))
    assert found.plot(Figure().add_subplot()).get_ylabel() == "Shortfall (money to the power 2)"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: optim.quantile_hedge(POLICY, TWO, budget=-1), "budget must be at least 0"),
        (lambda: optim.quantile_hedge(POLICY, TWO, failure=1.01), "failure must be at most 1"),
        (lambda: optim.quantile_hedge(POLICY, TWO, failure=np.nan), "failure must be finite"),
        (lambda: optim.quantile_hedge(POLICY, TWO), "either budget or failure"),
        (lambda: optim.quantile_hedge(POLICY, TWO, budget=1, survival=95), "survival"),
        (lambda: optim.efficient_hedge(POLICY, TWO, 1, budget=1, shortfall=1), "not both"),
        (lambda: optim.efficient_hedge(POLICY, TWO, 0, budget=1), "power must be above 0"),
        (lambda: optim.efficient_hedge([POLICY] * 2, TWO, 1, budget=[1] * 3), "equal in number"),
        (lambda: optim.efficient_hedge(pd.DataFrame({"term": [5]}), TWO, 1, budget=1), "'maturity'"),
        (
            lambda: optim.quantile_hedge(pd.Series({"a": POLICY}), TWO, budget=pd.Series({"b": 1})),
            "same index",
        ),
        (lambda: optim.efficient_hedge(ACCOUNT, TWO, 1, budget=1), "for a BestOf"),
        (lambda: optim.efficient_hedge(POLICY, 0.03, 1, budget=1), "market must be"),
        (lambda: hedge(POLICY, TWO, 1, 0.9).holdings_at(6), "time must be at most"),
        (lambda: hedge(POLICY, TWO, 1, [0.9, 1]).simulate(), "one claim"),
        (
            lambda: optim.quantile_hedge(ACCOUNT, BONDS, budget=1).holdings_at(1, 0.01),
            "balance and the hedge's wealth",
        ),
    ],
)
def test_bad_requests_are_refused(call, words):
    with pytest.raises(hr.InputError, match=words):
        call()


def test_the_example_prints_the_tables_and_draws_the_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["partial_hedging.py", str(tmp_path)])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "partial_hedging.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert all(
        figure in printed for figure in ("1,101.54", "4,478.39", "218,470,861", "1.235024", "0.012694")
    )
    assert len(list(tmp_path.glob("*.png"))) == 3


NAMED = replace(TWO, names=["growth", "income"])


def test_labels_say_which_asset_a_number_is_for():
    expected = hr.value(hr.BestOf(5, 110, units=[1, 2]), NAMED, state=[200, 50]).value
    claim = replace(hr.BestOf(1, 110, units=pd.Series({"income": 2, "growth": 1})), maturity=5)
    assert hr.value(claim, NAMED, state=pd.Series({"Income": 50, "Growth": 200})).value == expected
    book = pd.DataFrame({"Maturity": [5], "guarantee": 110, "INCOME": 2, "Growth": 1, "age": 60})
    costs = (optim.quantile_hedge(claims, NAMED, failure=0.01).cost for claims in (book, [claim]))
    np.testing.assert_array_equal(*costs)
    clash = optim.quantile_hedge(POLICY, replace(TWO, names=["cost", "b"]), failure=0.01)
    assert list(clash.to_frame()["cost"].iloc[0]) == [clash.cost, clash.holdings["cost"]]


def test_labels_that_disagree_are_refused():
    book, swapped = pd.DataFrame({"maturity": [5, 10]}, ["x", "y"]), pd.Series({"y": 80, "x": 30})
    misspelt = pd.Series({"income": 50, "grwth": 200})
    for call, words in [
        (lambda: hr.value(POLICY, NAMED, state=misspelt), "state is labelled"),
        (lambda: hr.value(hr.BestOf(5, units=misspelt), NAMED), "units is labelled"),
        (lambda: optim.quantile_hedge(book.assign(guarantees=200), NAMED, failure=0), "like 'guarantee'"),
        (lambda: optim.fair_premium(book, NAMED, hr.LifeTable.makeham(), swapped), "same index"),
        (lambda: optim.quantile_hedge(book, NAMED, failure=0).holdings_at(1, wealth=swapped), "same index"),
    ]:
        with pytest.raises(hr.InputError, match=words):
            call()


def test_each_account_of_a_book_has_its_own_current_rate():
    rules, rates = (hr.Crediting.spot(10), hr.Crediting.spot(2), hr.Crediting.fixed(0.03)), [0.05, 0.01, None]
    claims = [hr.CashBalance(10, rule, 100) for rule in rules]

    def held(claim, rate):
        found = optim.quantile_hedge(claim, BONDS, failure=0.01)
        return found.holdings_at(2.5, 0.01, wealth=90, balance=105, current_rate=rate).to_numpy()

    assert held(claims, rates) == pytest.approx(np.array(list(map(held, claims, rates))))


def test_a_simulated_shortfall_may_be_huge():
    table = hedge(hr.BestOf(5, units=1e10), TWO, 20, 0.8).simulate(2, paths=50).to_frame()
    assert ((table["shortfall_error"] > 1e200) & (table["shortfall_error"] <= table["shortfall"])).all()
