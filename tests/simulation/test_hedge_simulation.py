import pickle
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hedgerow as hr
from benchmarks.harness import threads
from benchmarks.twins import chebyshev
from benchmarks.twins import rebalancing as twin
from hedgerow.cyext import _chebyshev
from hedgerow.hedging._state_table import state_tables
from hedgerow.hedging._strategy import Calendar
from hedgerow.market._paths import Block
from hedgerow.market._scenarios import factor_recursion, fitted_log_bank
from tests.simulation.models import BOTH, CURVE, G2, HULL_WHITE, Pickling

par, spot = hr.Crediting.par, hr.Crediting.spot
PAPER = hr.CashBalance(5, spot(frequency="continuous"), 1000)
SEPARATE = hr.G2(CURVE, 0.5, 0.03, 0.012, 0.008, -0.6, bond_sharpe=0.2)


def test_kernel_matches_the_twin_path_by_path():
    found = hr.simulate_hedge(PAPER, HULL_WHITE, paths=20, seed=2)
    drawn = hr.scenarios(HULL_WHITE, np.arange(61) / 12, paths=20, seed=2)
    loading, rows = twin.tables(CURVE, 0.02, 0.006, 30, 5, 60)
    integrals = drawn.log_bank_account - [row[0] for row in rows]
    paths = np.stack([drawn.states[..., 0], integrals], axis=-1).tolist()
    assert_allclose(
        found.errors, [1000 * twin.maturity_error(loading, rows, path) for path in paths], atol=1e-7
    )


@pytest.mark.parametrize(
    ("model", "kind", "crediting", "bonds", "within"),
    [
        (HULL_WHITE, "delta_gamma", spot(margin=0.01, frequency=3), None, 1e-10),
        (G2, "delta", spot(10, fixing="end"), [3, 12, 25], 1e-10),
        (SEPARATE, "delta_gamma", spot(frequency=4), None, 1e-8),
        (HULL_WHITE, "delta", hr.Crediting.fixed(0.03), [10], 1e-10),
        (HULL_WHITE, "delta_gamma", par(floor=0.037), None, 1e-5),
        (G2, "delta", par(fixing="end"), None, 1e-6),
        (SEPARATE, "delta", par(10, cap=0.035), None, 1e-5),
    ],
)
def test_a_path_costs_what_trading_on_value_and_hedge_does(model, kind, crediting, bonds, within):
    """Section 4.1 to the letter: each date's error from the public calls, carried forward in the bank."""
    claim, n = hr.CashBalance(1.75, crediting), model.factors
    found = hr.simulate_hedge(claim, model, hedge=kind, rebalancing=2, bonds=bonds, paths=2, seed=4)
    trades, period = [0, 0.5, 1, 1.5, 1.75], 1 / crediting.frequency
    credits = [*np.arange(period, 1.75 - 1e-9, period).round(12), 1.75]
    dates = np.union1d(trades, credits)
    states = factor_recursion(model, dates, "real_world", np.eye(n)).draw_block(Block(4, 0, 1))[..., 0]
    banks = np.exp(fitted_log_bank(model, dates) + states[:, n:].sum(axis=1))

    def rate(later):
        index = {"par": later.curve.par_yield, "spot": later.curve.zero_rate, "fixed": lambda _: 0}[
            crediting.index
        ]
        return np.clip(index(crediting.term) + crediting.margin, crediting.floor or -1, crediting.cap or 1)

    balance, credited, current, error, held, cash = 1.0, 0.0, rate(model), 0.0, {}, None
    for t, x, bank in zip(dates.tolist(), states[:, :n], banks, strict=True):
        later = model.at(t, x)
        if t in credits:
            interest = (t - credited) * (current if crediting.fixing == "start" else rate(later))
            balance *= np.exp(interest) if crediting.index == "spot" else 1 + interest
            credited, current = t, rate(later)
        if t in trades:
            fixed = current if crediting.fixing == "start" and crediting.index != "fixed" else None
            account = hr.CashBalance(1.75 - t, crediting, balance, elapsed=t - credited, current_rate=fixed)
            hedge = hr.hedge(account, later, kind, bonds) if t < 1.75 else None
            if cash is not None:
                portfolio = (
                    sum(face * later.curve.discount(due - t) for due, face in held.items()) + cash * bank
                )
                error += ((hedge.value if hedge else balance) - portfolio) / bank
            if hedge:
                held = {t + bond.maturity: face for bond, face in zip(hedge.bonds, hedge.faces, strict=True)}
                cash = hedge.holdings["cash"] / bank
    assert found.liabilities[0] == pytest.approx(balance, abs=1e-10)
    assert found.errors[0] == pytest.approx(error * bank, abs=within)


def test_the_chebyshev_kernel_matches_its_twin():
    rng = np.random.default_rng(0)
    series, z, out = rng.normal(size=(2, 11, 4)), rng.uniform(-1.3, 1.3, (2, 13)), np.empty((2, 13))
    _chebyshev.evaluate(series, z, out)
    assert_allclose(out, [[chebyshev.evaluate(one, *point) for point in z.T] for one in series], atol=1e-11)


@pytest.mark.parametrize(
    ("model", "crediting", "horizon"),
    [
        (HULL_WHITE, par(floor=0.04, cap=0.05, fixing="end"), 30),
        (hr.HullWhite(CURVE, 0, 0.012), par(), 40),
        (G2, par(5, floor=0.035), 5),
        (SEPARATE, spot(10, cap=0.04, fixing="end"), 4.4),
    ],
)
def test_backward_tables_agree_with_the_forward_grid(model, crediting, horizon):
    claim = hr.CashBalance(horizon, crediting, current_rate=0.0 if crediting.fixing == "start" else None)
    calendar = Calendar.of(claim, model, 3 if horizon < 10 else 1)
    tables = state_tables(crediting, model, calendar.dates, calendar.accruals)
    for d in 0, 5:
        time = calendar.dates[d]
        state = tables[d].centre + np.linalg.eigh(model._factor_covariance(time))[1][:, -1] * 0.008 * time
        exact, (log_value, delta, gamma) = (
            hr.value(claim, model, time=time, state=state),
            tables[d](state[None]),
        )
        assert np.exp(log_value[0]) == pytest.approx(exact.value, rel=1e-5)
        assert delta[0] * exact.value == pytest.approx(exact.delta, rel=1e-4)
        assert gamma[0] * exact.value == pytest.approx(exact.gamma, rel=2e-3)


def test_the_papers_figures_3_and_4():
    runs = {
        (kind, often): hr.simulate_hedge(PAPER, HULL_WHITE, hedge=kind, rebalancing=often)
        for kind in ("delta", "delta_gamma")
        for often in ("yearly", "monthly", "weekly")
    }
    for kind in ("delta", "delta_gamma"):
        assert np.abs(runs[kind, "yearly"].relative_errors).max() < 0.002
        assert np.quantile(np.abs(runs[kind, "monthly"].relative_errors), 0.99) < 0.0001
    # The spread falls as the root of the step with delta alone, and as the step itself with gamma too.
    for kind, power in (("delta", 0.5), ("delta_gamma", 1)):
        fall = runs[kind, "monthly"].standard_deviation / runs[kind, "weekly"].standard_deviation
        assert fall == pytest.approx((52 / 12) ** power, rel=0.05)


def test_two_factor_errors_vanish_as_the_root_of_the_step():
    weekly, daily = (hr.simulate_hedge(PAPER, SEPARATE, rebalancing=n, paths=2000) for n in (52, "daily"))
    assert weekly.standard_deviation / daily.standard_deviation == pytest.approx((252 / 52) ** 0.5, rel=0.15)


@pytest.mark.parametrize("model", BOTH)
def test_with_no_risk_premium_the_hedge_breaks_even(model):
    model = replace(model, bond_sharpe=0)
    claim = hr.CashBalance(3, spot(frequency=2), elapsed=0.25, current_rate=0.05)
    found = hr.simulate_hedge(claim, model, rebalancing="quarterly", paths=4000)
    assert abs(found.mean) < 4 * found.standard_error


@pytest.mark.parametrize(
    ("claim", "model"),
    [
        (hr.CashBalance(20, hr.Crediting.fixed(0.03, "continuous"), 1e200), HULL_WHITE),
        (hr.CashBalance(60, spot()), hr.HullWhite(CURVE, 0, 0)),
        (hr.CashBalance(2, par(floor=0.038)), hr.HullWhite(CURVE, 0.1, 0)),
        (hr.CashBalance(1 / 365, par()), hr.G2(CURVE, 0.1, 0.5, 0.01, 0.02, 1)),
        (hr.CashBalance(5, spot(), 0), G2),
    ],
)
def test_perfect_hedges_make_no_error(claim, model):
    found = hr.simulate_hedge(claim, model, rebalancing="quarterly", paths=50)
    assert np.abs(found.relative_errors).max() < 1e-9
    assert "largest error" in found.summary()


def test_results_are_the_same_for_any_threads_or_executor():
    claim = hr.CashBalance(2, par(5, floor=0.02))
    with threads(1):
        one = hr.simulate_hedge(claim, HULL_WHITE, rebalancing=2, paths=2100)
    with threads(3):
        assert_array_equal(hr.simulate_hedge(claim, HULL_WHITE, rebalancing=2, paths=2100).errors, one.errors)
    sent = pickle.loads(
        pickle.dumps(hr.simulate_hedge(claim, HULL_WHITE, rebalancing=2, paths=2100, executor=Pickling()))
    )
    assert sent.to_frame().equals(one.to_frame())
    assert sent.plot().get_title() == "Delta hedge rebalanced 2 times a year"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"claim": hr.CashBalance(5, spot(cumulative_floor=0.03))}, "cannot handle a cumulative floor"),
        ({"claim": hr.CashBalance(5, par(frequency="continuous"))}, "give a frequency"),
        ({"claim": hr.CashBalance(0, par())}, "nothing to hedge"),
        ({"rebalancing": "often"}, "'yearly', 'quarterly'"),
        ({"hedge": "vega"}, "'delta', 'delta_gamma'"),
        ({"bonds": [5]}, r"needs 2 bond\(s\), not 1"),
        ({"bonds": [0.01, 5]}, "mature before the next rebalancing"),
        ({"bonds": [hr.Bond(5, 0.04), 30]}, "zero-coupon bonds only"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(hr.InputError, match=message):
        hr.simulate_hedge(**{"claim": PAPER, "model": G2, **arguments})


def test_bonds_that_move_alike_are_infeasible():
    with pytest.raises(hr.InfeasibleError, match="too much alike"):
        hr.simulate_hedge(PAPER, G2, bonds=[10, 10])


def test_the_example_runs(tmp_path, capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "rebalancing.py"))["main"](tmp_path)
    assert "Delta-gamma hedge rebalanced weekly" in capsys.readouterr().out
    assert (tmp_path / "rebalancing.png").stat().st_size > 10_000
