import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from benchmarks.twins.backtest import plan_error
from hedgerow import optim
from tests.backtest.made_up import history_from, wandering_yields

YIELDS = wandering_yields()
HISTORY = hr.CurveHistory(YIELDS)
EQUITY = pd.Series(np.exp(np.random.default_rng(2).normal(0.005, 0.04, len(YIELDS)).cumsum()), YIELDS.index)
SPOT = hr.Crediting.spot(frequency="continuous")
CLAIM = hr.CashBalance(1, SPOT, 1000)
LEAVERS = {"exits": hr.LifeTable(np.full(100, 0.2)), "age": 40}


def hull_white(date, curve):
    return hr.HullWhite(curve, a=0.02, sigma=0.006)


def g2(date, curve):
    return hr.G2(curve, a1=0.055, a2=0.108, sigma1=0.032, sigma2=0.044, rho=-0.9999)


def drifting(date, curve):
    return hr.HullWhite(curve, a=0.02 * date.month, sigma=0.002 * date.month)


@pytest.mark.parametrize(
    ("crediting", "model", "options"),
    [
        (SPOT, g2, {"cost": 0.002}),
        (SPOT, drifting, {"hedge": "delta_gamma", "refit": "start"}),
        (SPOT, drifting, {"bonds": "coupon", "cost": 0.002, **LEAVERS}),
        (hr.Crediting.spot(10, margin=0.01, frequency=4, fixing="end"), drifting, LEAVERS),
        (hr.Crediting.spot(), g2, {"refit": "start"}),
        (hr.Crediting.par(floor=0.05, frequency=2), drifting, LEAVERS),
        (hr.Crediting.par(5, cap=0.046, frequency=2, fixing="end"), drifting, {"refit": "start"}),
        (hr.Crediting.par(floor=0.05), hull_white, LEAVERS),
        (hr.Crediting.fixed(0.04), hull_white, {"bonds": "coupon"}),
    ],
)
def test_matches_a_plain_loop_over_months(crediting, model, options):
    claim = hr.CashBalance(14 / 12, crediting, 1000)
    result = hr.backtest(claim, HISTORY, model, first="2000-02", last="2000-04", tol=1e-6, **options)
    dates = HISTORY.dates[2:17]
    curves = [HISTORY.curve(date) for date in dates]
    models = [model(dates[0] if "refit" in options else date, HISTORY.curve(date)) for date in dates]
    liability, error = plan_error(
        claim,
        curves,
        models,
        options.get("hedge", "delta"),
        "bonds" in options,
        options.get("cost", 0),
        {12: 0.2, 14: 0.8} if "exits" in options else None,
    )
    row = result.table.loc["2000-03"]
    assert row["liability"] == pytest.approx(liability, rel=1e-12)
    assert row["error"] == pytest.approx(error, abs=1e-8 if crediting._lognormal else 1e-3)


@pytest.mark.parametrize(
    "claim",
    [
        CLAIM,
        hr.CashBalance(1.5, hr.Crediting.par(10, frequency="continuous")),
        hr.CashBalance(1.5, hr.Crediting.spot(frequency=52)),
        hr.CashBalance(1.5, hr.Crediting.spot(frequency=5, fixing="end"), elapsed=0.07),
        hr.CashBalance(1.5, hr.Crediting.par(), elapsed=0.3, current_rate=0.09),
    ],
)
def test_a_curve_that_never_moves_leaves_no_error(claim):
    history = hr.CurveHistory(0 * YIELDS - 0.004, kind="zero")
    model = hr.HullWhite(hr.Curve.flat(0.1), a=0.1, sigma=0)
    result = hr.backtest(claim, history, model, last="2000-01", **LEAVERS)
    assert result.monthly["error"].abs().max() < 1e-9 * claim.balance
    assert result.table["value"].item() == pytest.approx(
        hr.value(claim, replace(model, curve=history.curve()), **LEAVERS).value
    )


def test_a_fixed_rate_is_hedged_exactly_by_its_own_bond():
    result = hr.backtest(hr.CashBalance(2, hr.Crediting.fixed(0.04), 1000), HISTORY, hull_white)
    assert len(result.table) == 40 - 24
    assert result.table["liability"].to_numpy() == pytest.approx(1000 * 1.04**2)
    assert result.table["error"].abs().max() < 1e-9


@pytest.mark.parametrize("model", [hull_white, g2])
def test_with_the_model_as_the_truth_errors_are_tiny(model):
    truth = model(None, hr.Curve.svensson(0.045, -0.04, 0, 0, 4, 1))
    history = history_from(
        truth, pd.date_range("2000-01-31", periods=66, freq="ME"), np.arange(1, 421) / 12, 1
    )
    errors = hr.backtest(replace(CLAIM, horizon=5), history, model).table["error_share"]
    assert errors.abs().max() < 1e-3
    if model is g2:
        assert (
            hr.backtest(replace(CLAIM, horizon=5), history, hull_white).table["error_share"].abs().max()
            > 5e-3
        )


def test_the_balanced_fund_is_self_financing():
    result = hr.backtest(CLAIM, HISTORY, hull_white, "60/40", "2000-03", "2000-03", equity=EQUITY)
    dates, fund = HISTORY.dates[2:15], result.table["value"].item()
    for before, after in pairwise(dates):
        bond = HISTORY.curve(after).discount(30 - 1 / 12) / HISTORY.curve(before).discount(30)
        fund *= 0.6 * EQUITY[after] / EQUITY[before] + 0.4 * bond
    assert result.table["error"].item() == pytest.approx(result.table["liability"].item() - fund)


def test_the_balanced_fund_pays_its_leavers():
    claim = replace(CLAIM, horizon=2)
    result = hr.backtest(claim, HISTORY, hull_white, "60/40", last="2000-01", equity=EQUITY, **LEAVERS)
    months = result.monthly.iloc[:-1]
    fund = months["bond_1"] + months["equity"]
    assert (months["value"] - fund).to_numpy() == pytest.approx(months["accumulated_error"].to_numpy())
    assert np.flatnonzero(months["paid"]).tolist() == [12]


@pytest.mark.parametrize(
    ("crediting", "options"),
    [
        (SPOT, {"hedge": "delta_gamma", "bonds": "coupon", "cost": 0.001}),
        (hr.Crediting.spot(frequency=5), {"refit": "start", **LEAVERS}),
        (hr.Crediting.par(frequency=12, fixing="end"), {}),
        (SPOT, {"hedge": "60/40"}),
    ],
)
def test_no_step_looks_ahead(crediting, options):
    """Whatever happens after a date, every figure and holding up to that date stays the same to the bit."""
    today = pd.Timestamp("2001-09-30")
    known = YIELDS.copy()
    known.loc["2001-07":"2001-11", 30] = np.nan

    def run(yields, equity):
        history = hr.CurveHistory(yields)

        def estimated(date, curve):
            return optim.estimate(hr.HullWhite, history, date, curve=curve).model

        prices = {"equity": equity} if options.get("hedge") == "60/40" else {}
        claim = hr.CashBalance(0.75, crediting, 1000)
        months = {"first": "2001-03", "last": "2001-05"}
        return hr.backtest(claim, history, estimated, fill="carry", **months, **prices, **options).monthly

    other, crash = known.copy(), EQUITY.where(EQUITY.index <= today, EQUITY / 2)
    other[other.index > today] = wandering_yields(seed=9)[other.index > today]
    real, imagined = run(known, EQUITY), run(other, crash)
    past = real["date"] <= today
    assert past.sum() == 7 + 6 + 5
    assert real[past].equals(imagined[past])
    assert (real["accumulated_error"] != imagined["accumulated_error"])[~past].all()


def test_dates_valued_together_do_not_affect_each_other():
    """Later curves that need a finer grid leave the earlier figures as they were."""
    claim, model = (
        hr.CashBalance(1, hr.Crediting.par(5, floor=0.045, frequency=4)),
        hr.HullWhite(HISTORY.curve(), 0.02, 0.02),
    )
    far = YIELDS + 0.1
    far.iloc[14:] = YIELDS.iloc[14:]
    real, imagined = (
        hr.backtest(claim, hr.CurveHistory(yields), model, last="2000-08", tol=1e-9).monthly
        for yields in (far, YIELDS + 0.1)
    )
    past = real["date"] < YIELDS.index[14]
    assert real[past].equals(imagined[past])


def test_the_model_is_asked_once_for_each_date_in_order():
    asked = []

    def model(date, curve):
        asked.append(date)
        assert curve.discount(35) == pytest.approx(HISTORY.curve(date).discount(35), rel=1e-12)
        return hull_white(date, curve)

    hr.backtest(CLAIM, HISTORY, model, first="2000-02", last=pd.Period("2000-04"))
    assert asked == list(HISTORY.dates[1:15])


def test_daily_curves_are_read_at_month_ends():
    daily = YIELDS.resample("D").asfreq().fillna(0.09)
    assert hr.backtest(CLAIM, hr.CurveHistory(daily), g2).table.equals(hr.backtest(CLAIM, HISTORY, g2).table)


class Pickling(ThreadPoolExecutor):
    """Sends work through pickle, as an executor in other processes does."""

    calls = 0

    def submit(self, *work):
        self.calls += 1
        return super().submit(*pickle.loads(pickle.dumps(work)))


@pytest.mark.parametrize("refit", ["monthly", "start"])
@pytest.mark.parametrize("crediting", [SPOT, hr.Crediting.par(frequency=4)])
def test_an_executor_gives_the_same_result(crediting, refit):
    arguments = (hr.CashBalance(0.5, crediting), HISTORY, lambda date, curve: drifting(date, curve))
    with Pickling(2) as executor:
        remote = hr.backtest(*arguments, last="2000-03", refit=refit, executor=executor)
    assert executor.calls > 1
    assert remote.monthly.equals(hr.backtest(*arguments, last="2000-03", refit=refit).monthly)


def test_gaps_are_named_or_filled():
    yields = YIELDS.copy()
    yields.loc["2000-06":"2001-08", 30] = np.nan
    gappy = hr.CurveHistory(yields)

    def errors(history, claim=CLAIM, model=hull_white, **options):
        return hr.backtest(claim, history, model, last="2000-02", **options).table["error"].to_numpy()

    with pytest.raises(hr.InputError, match=r"30-year yield.*from 2000-06-30 to 2001-08-31.*fill="):
        errors(gappy)
    assert errors(gappy, fill=HISTORY) == pytest.approx(errors(HISTORY))
    assert errors(gappy, fill="extrapolate") == pytest.approx(errors(replace(gappy, allow_short=True)))
    carried = yields.copy()
    carried[30] = yields[30].fillna(yields[20] + (yields[30] - yields[20]).loc["2000-05-31"])
    assert errors(gappy, fill="carry") == pytest.approx(errors(hr.CurveHistory(carried)))
    with pytest.raises(hr.InputError, match="nothing for it either"):
        errors(gappy, fill=gappy)

    # A five-year index needs no 30-year yield, until the hedge holds that bond.
    short = replace(CLAIM, crediting=hr.Crediting.spot(5))
    assert errors(gappy, short) == pytest.approx(errors(HISTORY, short))
    with pytest.raises(hr.InputError, match="30-year yield"):
        errors(gappy, short, g2)


def test_the_result_pickles_sums_and_plots():
    result = pickle.loads(pickle.dumps(hr.backtest(CLAIM, HISTORY, g2, last="2000-06", cost=0.001)))
    free = hr.backtest(CLAIM, HISTORY, g2, last="2000-06")
    assert (result.table["error"] - result.table["costs"]).to_numpy() == pytest.approx(
        free.table["error"].to_numpy()
    )
    assert result.monthly["accumulated_error"].xs(12, level="month").equals(result.to_frame()["error"])
    assert "6 plans starting from 2000-01 to 2000-06: G2++ delta hedge" in result.summary()
    assert result.plot().lines[0].get_ydata() == pytest.approx(100 * result.table["error_share"].to_numpy())
    assert len(hr.backtest(CLAIM, HISTORY, g2, last="2000-01").plot().lines[0].get_ydata()) == 13


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"last": "2003-01"}, "has none from 2003-05 to 2004-01"),
        ({"first": "1999-12"}, "has none in 1999-12"),
        ({"history": hr.CurveHistory(YIELDS.drop(YIELDS.index[5]))}, "has none in 2000-06"),
        ({"history": hr.CurveHistory(YIELDS.iloc[:, :-1])}, "ends at 20 years"),
        (
            {"history": hr.CurveHistory(YIELDS.mask(YIELDS.iloc[3, -1] == YIELDS, 0.5))},
            "2000-04-30.*tenor 30",
        ),
        ({"history": YIELDS}, "a CurveHistory"),
        ({"first": "2000-05", "last": "2000-01"}, "before the first"),
        ({"first": "2000-13"}, "must be a month"),
        ({"claim": replace(CLAIM, horizon=1.3)}, "whole months"),
        ({"claim": replace(CLAIM, balance=0)}, "balance above 0"),
        ({"claim": hr.CashBalance(1, hr.Crediting.par(cumulative_floor=0.03))}, "cumulative floor"),
        ({"hedge": "vega"}, "hedge must be one of"),
        ({"hedge": "60/40"}, "needs equity="),
        ({"hedge": "60/40", "equity": EQUITY[:10]}, "no price.*from 2000-11 to 2001-01"),
        ({"hedge": "60/40", "equity": EQUITY[:0]}, "no price"),
        ({"equity": EQUITY}, "equity is for"),
        ({"model": hr.HullWhite}, "function of"),
        ({"model": lambda date, curve: 0.04}, "2000-01-31 must be a rate model"),
        (
            {"model": lambda date, curve: (g2 if date.month > 3 else hull_white)(date, curve)},
            "2000-04-30 has 2",
        ),
        ({"model": g2, "maturities": [10]}, "needs from 2"),
        ({"cost": 5}, "cost must be at most"),
        ({"fill": "linear"}, "fill, if not"),
        ({"fill": replace(HISTORY, kind="zero")}, "own kind"),
        ({"age": 40}, "exits, which are not given"),
        ({"exits": LEAVERS["exits"]}, "age must be"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(hr.InputError, match=message):
        hr.backtest(
            **({"claim": CLAIM, "history": HISTORY, "model": hull_white, "last": "2000-01"} | changes)
        )


def test_bonds_that_coincide_cannot_hedge():
    with pytest.raises(hr.InfeasibleError, match=r"on 2000-07-31, no mix of bonds of 0\.5, 0\.5 years"):
        hr.backtest(CLAIM, HISTORY, g2, last="2000-01", maturities=[None, 0.5])
