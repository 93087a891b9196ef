import pickle

import numpy as np
import pandas as pd
import pytest

import hedgerow as hr

TREASURY = """Date,"1 Mo","1.5 Month","6 Mo","1 Yr","5 Yr","10 Yr","30 Yr"
01/17/2024,5.1,,4.9,4.7,4.1,4.2,4.4
01/16/2024,5.2,5.1,5.0,4.8,4.2,4.3,
01/15/2024,,,,,,,
01/12/2024,5.3,5.2,5.1,4.9,4.3,4.4,4.6
"""
TENORS, RATES = [0.5, 2, 10], [0.03, 0.035, 0.041]


@pytest.fixture(scope="module")
def archive(public_data):
    return hr.read_curve_history(public_data / "rates/yield-curve-rates-1990-2024.csv")


def test_a_curve_reprices_the_yields_of_its_date(save):
    path = save(TREASURY)
    curve = hr.read_curve(path, date="2024-01-12", extrapolation="flat_zero")
    assert curve.par_yield([1 / 12, 0.125, 5, 30]) == pytest.approx([0.053, 0.052, 0.043, 0.046], abs=1e-12)
    assert curve.zero_rate(60) == pytest.approx(curve.zero_rate(30))
    assert hr.read_curve(path).par_yield(30) == pytest.approx(0.044)


@pytest.mark.parametrize(
    ("date", "message"),
    [
        ("2024-01-15", "holiday.*2024-01-12 and 2024-01-17"),
        ("2024-01-13", "Saturday.*2024-01-12"),
        ("2023-01-13", "runs from 2024-01-12.*nearest usable date is 2024-01-12"),
        ("2024-01-16", "30-year yield is blank.*10 years.*allow_short.*2024-01-12 and 2024-01-17"),
        ("01/12/2024", "must be a date"),
    ],
)
def test_a_date_with_no_curve_names_the_nearest(save, date, message):
    with pytest.raises(hr.InputError, match=message):
        hr.read_curve(save(TREASURY), date)


def test_a_short_curve_is_the_users_choice(save):
    assert hr.read_curve(save(TREASURY), "2024-01-16", allow_short=True).last_tenor == 10
    assert hr.read_curve_history(save(TREASURY)).curve("2024-01-16", allow_short=True).last_tenor == 10


def test_the_first_days_of_a_treasury_year_are_not_ambiguous(save):
    text = (
        TREASURY.replace("/17/", "/05/")
        .replace("/16/", "/04/")
        .replace("/15/", "/03/")
        .replace("/12/", "/02/")
    )
    assert hr.read_curve_history(save(text)).dates.day.tolist() == [2, 4, 5]
    with pytest.raises(hr.InputError, match="dayfirst"):
        hr.read_curve(save("date,1Y,2Y\n01/02/2024,4.1,4.2\n01/03/2024,4.1,4.2"))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("tenor,rate\n0.5,0.03\n2,0.035\n10,0.041", {}, "par"),
        ("Maturity;Par yield (%)\n10Y;4,1\n6M;3\n2Y;3,5", {"date": "2024-01-31"}, "par"),
        ("Months,Yield\n6,3%\n24,3.5%\n120,4.1%", {}, "par"),
        ("6M,2Y,10Y\n3,3.5,4.1", {}, "par"),
        ("Date,0.5,2,10\n2024-01-31,0.03,0.035,0.041", {}, "par"),
        ("date,tenor,rate\n2024-01-30,2,9\n2024-01-31,.5,3\n2024-01-31,2,3.5\n2024-01-31,10,4.1", {}, "par"),
        ("tenor,zero_rate\n0.5,3\n2,3.5\n10,4.1", {}, "zero"),
        ("tenor,a,b\n0.5,1,3\n2,1,3.5\n10,1,4.1", {"column": "B", "kind": "zero"}, "zero"),
    ],
)
def test_plain_tables(save, text, options, expected):
    make = hr.Curve.from_par_yields if expected == "par" else hr.Curve.from_zero_rates
    assert hr.read_curve(save(text), **options) == make(TENORS, RATES)


def test_compounding_and_discount_factors(save):
    assert hr.read_curve(save("term,spot\n2,4"), compounding=1).discount(2) == pytest.approx(1.04**-2)
    curve = hr.read_curve(save("t,discount factor\n0,1\n1,0.96\n5,0.8"))
    assert curve.discount([1, 5]) == pytest.approx([0.96, 0.8])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tenor,rate\n1,0.3\n2,0.5", "row 3.*unit="),
        ("Date,1 Mo,3 Mo\n2021-05-03,0.02,0.04", "unit="),
        ("tenor,rate\n1,3\n12M,4", "row 3.*'12M' comes twice"),
        ("tenor,rate\n1,3\n30,", "row 3, column 'rate'"),
        ("tenor,rate\n0,3", "row 2.*from an hour"),
        ("t,df\n1,1e-9", "row 2.*100%"),
        ("tenor,rate\n1,300", "row 2.*100%"),
        ("tenor,rate\n1,1\n29,1\n30,90", "table.csv: the par yield.*tenor 30"),
        ("tenor,forward rate\n1,3", "forward"),
        ("tenor,par,zero\n1,3,3", "column="),
        (TREASURY.replace("30 Yr", "3O Yr"), "'3O Yr' is not a tenor"),
        (TREASURY.replace("01/17", "01/12"), "row 5.*also the date of row 2"),
        ("id,age\n1,2", "a curve needs"),
    ],
)
def test_faults_are_named(save, text, message):
    with pytest.raises(hr.InputError, match=message):
        hr.read_curve(save(text))


def test_a_history_from_a_frame():
    frame = pd.DataFrame(
        [RATES[::-1], [np.nan] * 3, [0.01] * 3], ["2024-03-01", "2024-02-01", "2024-01-02"], TENORS[::-1]
    )
    history = pickle.loads(pickle.dumps(hr.CurveHistory(frame)))
    assert history.curve() == hr.Curve.from_par_yields(TENORS, RATES)
    assert history.until("2024-02-29").dates.tolist() == [pd.Timestamp("2024-01-02")]
    for bad, message in [
        (100 * frame, "percent"),
        (frame.reset_index(drop=True), "date"),
        (frame.iloc[[0, 0]], "twice"),
    ]:
        with pytest.raises(hr.InputError, match=message):
            hr.CurveHistory(bad)


def test_the_treasury_archive(archive):
    assert (len(archive), archive.dates[0]) == (8756, pd.Timestamp("1990-01-02"))
    assert archive.curve("2009-02-27").par_yield(30) == pytest.approx(0.0371, abs=1e-12)
    with pytest.raises(hr.InputError, match=r"blank.*20 years.*2002-02-15 and 2006-02-09"):
        archive.curve("2004-06-30")


@pytest.mark.parametrize(
    "name", ["FRB_H15", "DGS30-fred-old-layout", "DGS30-fred-new-layout", "daily-treasury-rates-2000"]
)
def test_other_publishers_agree_with_the_archive(public_data, archive, name):
    gaps = (hr.read_curve_history(public_data / f"rates/{name}.csv").yields - archive.yields).abs()
    assert gaps[30].count() > 240
    assert gaps.max().max() == 0


def test_a_resaved_download_is_the_same(public_data):
    year, resaved = (
        hr.read_curve_history(public_data / f"rates/daily-treasury-rates-2025{end}.csv")
        for end in ("", "-resaved")
    )
    pd.testing.assert_frame_equal(year.until("2025-07-11").yields, resaved.yields)


def test_bill_rates_are_not_a_curve(public_data):
    with pytest.raises(hr.InputError, match=r"bill rates.*52 weeks"):
        hr.read_curve(public_data / "rates/daily-treasury-bill-rates-2024.csv")


def test_svensson_parameters_give_the_published_yields(public_data):
    path = public_data / "rates/feds200628-excerpt.csv"
    history, published = hr.read_curve_history(path), pd.read_csv(path, skiprows=9, index_col=0)
    for date in ("1961-06-14", "2009-02-27", "2024-02-23"):
        curve, years = history.until(date).curve(), np.arange(1, 8 if date < "1970" else 31)
        zero, par = (
            published.loc[date, [f"{kind}{n:02}" for n in years]] / 100 for kind in ("SVENY", "SVENPY")
        )
        assert curve.zero_rate(years) == pytest.approx(zero, abs=1e-6)
        assert history.yields.loc[date, years].to_numpy() == pytest.approx(par, abs=1e-6)
        assert curve.last_tenor == 30
    with pytest.raises(hr.InputError, match="holiday"):
        history.curve("1961-07-04")


def test_eiopa(public_data):
    path = public_data / "other/EIOPA_RFR_20221231_Term_Structures.xlsx"
    assert hr.read_curve(path, "2022-12-31").discount([1, 10]) == pytest.approx([1 / 1.03176, 1.03092**-10])
    assert hr.read_curve(path, column="turkey", sheet="Spot_NO_VA_shock_UP").discount(1) == pytest.approx(
        1 / 1.20951
    )
    with pytest.raises(hr.InputError, match="2022-12-31"):
        hr.read_curve(path, "2023-01-31")


def test_plain_prices(save):
    path = save("Date,Open,Close,Adj Close\n2024-01-03,1,20,19\n2024-01-02,1,10,9\n2024-01-01,null,null,null")
    assert hr.read_prices(path).to_dict() == {pd.Timestamp("2024-01-02"): 9, pd.Timestamp("2024-01-03"): 19}
    assert hr.read_prices(path, ["close", "open"]).to_numpy().tolist() == [[10, 1], [20, 1]]
    for text, message in [
        ("date,A,B\n2024-01-02,1,2", "column="),
        ("date,A\n2024-01-02,0", "row 2.*above 0"),
    ]:
        with pytest.raises(hr.InputError, match=message):
            hr.read_prices(save(text))


def test_shillers_prices(public_data):
    path = public_data / "equity/sp500-shiller-monthly.csv"
    assert hr.read_prices(path)["2009-03-01"] == 757.13
    assert hr.read_prices(path, "Dividend").index[-1] == pd.Timestamp("2023-06-01")
    total = hr.read_prices(path, total_return=True)
    assert total.iloc[1] / total.iloc[0] == pytest.approx((4.5 + 0.26 / 12) / 4.44)
    assert total.index[-1] == pd.Timestamp("2023-06-01")


@pytest.mark.parametrize(
    ("text", "discount"),
    [
        ("Zero-coupon yields from semiannual bonds\nDate,1Y,10Y\n2024-01-31,4,5", np.exp(-0.5)),
        ("tenor,Spot rate (annually compounded)\n1,4\n10,5", 1.05**-10),
        ("Spot curve with semi-annual compounding\ntenor,rate\n1,4\n10,5", 1.025**-20),
        ("Par yields from the spot curve\ntenor,rate\n0.5,5\n10,5", 1.025**-20),
    ],
)
def test_a_heading_or_title_says_what_kind_the_rates_are(save, text, discount):
    assert hr.read_curve(save(text)).discount(10) == pytest.approx(discount, rel=1e-9)
