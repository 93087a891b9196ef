"""The figures of docs/backtest.md, on the published yields."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

import hedgerow as hr
from hedgerow import optim

PAGE = (Path(__file__).parents[2] / "docs" / "backtest.md").read_text("utf-8")
CLAIM = hr.CashBalance(5, hr.Crediting.spot(frequency="continuous"), 1000)
HULL_WHITE = hr.HullWhite(hr.Curve.flat(0), 0.02, 0.006)
G2 = hr.G2(hr.Curve.flat(0), 0.055, 0.108, 0.032, 0.044, -0.9999)
read = cache(hr.read_curve_history)


@pytest.fixture
def h15(public_data):
    return read(public_data / "rates" / "FRB_H15.csv")


@pytest.fixture
def treasury(public_data):
    return read(public_data / "rates" / "yield-curve-rates-1990-2024.csv")


@pytest.fixture
def periods(h15, treasury):
    """Each column of the main table, with its history and its first and last start."""
    return [(1, h15, "2000-01", "2010-12"), (2, treasury, "2011-01", "2019-12")]


def documented(row, column):
    """The numbers in one cell of the page's tables."""
    cell = re.search(rf"^\| {re.escape(row)} \|(.*)", PAGE, re.MULTILINE)[1].split("|")[column]
    return [float(text) for text in re.findall(r"[-+]?\d[\d.]*", cell.replace("−", "-").replace(",", ""))]


def assert_documented(result, row, column):
    percent = 100 * result.table["error_share"]
    assert [percent.min(), percent.max(), percent.std()] == pytest.approx(documented(row, column), abs=0.051)


@pytest.mark.parametrize(
    ("row", "model", "hedge"),
    [
        ("Hull-White delta", HULL_WHITE, "delta"),
        ("Hull-White delta-gamma", HULL_WHITE, "delta_gamma"),
        ("G2++ delta", G2, "delta"),
    ],
)
def test_the_documented_ranges_hold(periods, row, model, hedge):
    for column, history, first, last in periods:
        result = hr.backtest(CLAIM, history, model, hedge, first, last)
        assert_documented(result, row, column)
        liability = result.table["liability"]
        assert [liability.min(), liability.max()] == pytest.approx(
            documented("Final liability", column), abs=0.5
        )


def test_the_documented_ranges_hold_with_estimated_parameters(periods):
    for column, history, first, last in periods:
        before = optim.estimate(hr.G2, history, f"{first}-01").model
        result = hr.backtest(CLAIM, history, before, first=first, last=last)
        assert_documented(result, "G2++ delta, fitted before the first plan", column)

        @cache
        def estimated(date, curve, history=history):
            return optim.estimate(hr.HullWhite, history, date, curve=curve).model

        for row, refit in ("fitted at the start", "start"), ("refitted monthly", "monthly"):
            result = hr.backtest(CLAIM, history, estimated, first=first, last=last, refit=refit)
            assert_documented(result, f"Hull-White delta, {row}", column)


def test_the_documented_balanced_fund(periods, public_data):
    equity = hr.read_prices(public_data / "equity" / "sp500-shiller-monthly.csv", total_return=True)
    for column, history, first, last in periods:
        result = hr.backtest(CLAIM, history, HULL_WHITE, "60/40", first, min(last, "2018-06"), equity=equity)
        assert_documented(result, "60/40 equity and bonds", column)


def test_the_archives_missing_years(treasury):
    with pytest.raises(hr.InputError, match=r"30-year yield.*from 2002-02-19 to 2006-02-08"):
        hr.backtest(CLAIM, treasury, HULL_WHITE, first="2000-01", last="2010-12")
    for fill in "carry", "extrapolate":
        result = hr.backtest(CLAIM, treasury, HULL_WHITE, first="2000-01", last="2010-12", fill=fill)
        assert_documented(result, f'`fill="{fill}"`', 1)


@pytest.mark.parametrize("a", [0.02, 0.07])
def test_the_papers_cohort(h15, a):
    claim, leavers = hr.CashBalance(15, hr.Crediting.par(), 100), hr.Withdrawals(0.049)
    options = {"first": "1999-12", "last": "1999-12", "bonds": "coupon", "exits": leavers, "age": 50}
    error = hr.backtest(claim, h15, replace(HULL_WHITE, a=a), **options).table["error"].item()
    assert [error] == pytest.approx(documented(f"a = {a}", 1), abs=0.051)


def test_mean_reversion_sets_the_one_factor_error(h15):
    result = hr.backtest(CLAIM, h15, replace(HULL_WHITE, a=0.07), first="2000-01", last="2010-12")
    assert_documented(result, "a = 0.07", 0)
