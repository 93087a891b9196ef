"""Hedges, against the paper's positions and by revaluation after a jump in rates."""

import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from tests.backtest.made_up import wandering_yields
from tests.cash_balance.markets import CURVE, G2, HULL_WHITE

CLAIM = hr.CashBalance(5, hr.Crediting.spot(frequency="continuous"), 1000)
MEMBERS = pd.DataFrame({"age": [30, 45.5, 60], "balance": [1e4, 1e5, 3e5]})


def loading(a, t):
    return (1 - np.exp(-a * t)) / a


def exposure(a):
    return (1 - loading(a, 30) / 30) * loading(a, 5)


def test_positions_are_the_papers():
    one, two = hr.value(CLAIM, HULL_WHITE).value, hr.value(CLAIM, G2).value
    e, short, long = exposure(0.02), loading(0.02, 5), loading(0.02, 30)
    assert hr.hedge(CLAIM, HULL_WHITE).holdings.to_dict() == pytest.approx(
        {"5y zero": one * e / short, "cash": one * (1 - e / short)}
    )
    amounts = (
        one * e * np.array([(e - long) / (short * (short - long)), (e - short) / (long * (long - short))])
    )
    found = hr.hedge(CLAIM, HULL_WHITE, "delta_gamma")
    assert found.faces.tolist() == pytest.approx(amounts / CURVE.discount([5, 30]))
    a = np.array([0.055, 0.108])
    amounts = two * np.linalg.solve(loading(a[:, None], np.array([5, 30])), exposure(a))
    assert hr.hedge(CLAIM, G2).holdings.tolist() == pytest.approx([*amounts, two - amounts.sum()])


@pytest.mark.parametrize(
    ("model", "kind", "bonds", "order"),
    [
        (HULL_WHITE, "delta", [hr.Bond(10, 0.04)], 2),
        (HULL_WHITE, "delta", [2, 10, hr.Bond(20.3, 0.03, 1)], 2),
        (HULL_WHITE, "delta_gamma", [hr.Bond(7, 0.02), hr.Bond(30, 0.05)], 3),
        (G2, "delta", None, 2),
        (G2, "delta_gamma", None, 3),
        (hr.G2(CURVE, 0.05, 0.05, 0.01, 0.004, -0.5), "delta", None, 2),
    ],
)
def test_the_error_after_a_jump_shrinks_at_the_promised_order(model, kind, bonds, order):
    def book(market):
        return hr.value_book(MEMBERS, hr.Crediting.par(), market, current_rate=0.04)

    hedge = hr.hedge(book(model), model, kind, bonds)

    def error(jump):
        moved = model.at(0, jump * np.array([1, 0.5])[: model.factors])
        assets = hedge.faces @ np.array([hr.value(bond, moved).value for bond in hedge.bonds])
        return assets + hedge.holdings["cash"] - book(moved).total

    assert hedge.holdings.sum() == pytest.approx(hedge.value)
    assert error(0.002) / error(0.001) == pytest.approx(2**order, rel=0.05)


def test_a_coupon_bond_at_the_par_yield_is_worth_par():
    assert hr.value(hr.Bond(12, CURVE.par_yield(12)), G2).value == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("horizon", [0, 1 / 365, 30, 60])
def test_default_bonds_suit_any_horizon(horizon):
    hedge = hr.hedge(hr.CashBalance(horizon, hr.Crediting.par()), HULL_WHITE, "delta_gamma")
    assert hedge.residual_gamma == pytest.approx(0, abs=1e-9)
    assert hedge.to_frame()["amount"].sum() == pytest.approx(hedge.value)
    assert "cash" in hedge.summary()


def test_hedges_that_cannot_work_are_refused():
    with pytest.raises(hr.InputError, match="needs 2 bond"):
        hr.hedge(CLAIM, G2, bonds=[10])
    with pytest.raises(hr.InfeasibleError, match="10y zero, 10y zero"):
        hr.hedge(CLAIM, G2, bonds=[10, 10])
    with pytest.raises(hr.InputError, match="not this model's"):
        hr.hedge(hr.value(CLAIM, G2), HULL_WHITE)
    for valued in hr.value(CLAIM, HULL_WHITE), hr.value_book(MEMBERS, CLAIM.crediting, HULL_WHITE):
        with pytest.raises(hr.InputError, match="value it again"):
            hr.hedge(valued, hr.HullWhite(CURVE, 0.5, 0.006))


@pytest.mark.parametrize(("kind", "warnings"), [("delta", 0), ("delta_gamma", 3)])
def test_huge_offsetting_positions_are_warned_of(kind, warnings, caplog):
    hr.hedge(CLAIM, G2, kind)
    hr.simulate_hedge(CLAIM, G2, hedge=kind, rebalancing=1, paths=2)
    hr.backtest(hr.CashBalance(2, CLAIM.crediting), hr.CurveHistory(wandering_yields(26)), G2, kind)
    assert caplog.text.count("both long and short") == warnings
