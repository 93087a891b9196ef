import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import hedgerow as hr
from hedgerow import optim

CLEAN = "scenario,equity,gilts,liability,probability\n1,0.12,-0.01,0.02,0.25\n2,-0.2,0.035,0.05,0.75\n"


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding)
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CLEAN, {}),
        ("Our run\n\nPath;equity;gilts;Liability;Prob\nup;12%;-1%;2%;25%\ndown;-20%;3,5%;5%;75%\n", {}),
        ("Year,equity,gilts,liability,weight\n2001,12,-1,2,1\n2002,-20,3.5,5,3\n", {"unit": "percent"}),
        (",equity,gilts,liability,weight\n0,12,-1,2,1\n1,-20,3.5,5,3\n", {"unit": "percent"}),
        (
            "gilts,note,equity,plan,p\n-0.01,a,0.12,0.02,25\n0.035,b,-0.2,0.05,75\n",
            {"assets": ["equity", "gilts"], "liability": "plan", "probability": "p"},
        ),
    ],
)
def test_scenarios_read_alike_however_they_are_saved(file, text, options):
    table = optim.read_scenarios(file(text, "utf-16"), **options).to_frame()
    assert list(table) == ["equity", "gilts", "liability", "probability"]
    assert table.to_numpy() == pytest.approx(np.array([[0.12, -0.01, 0.02, 0.25], [-0.2, 0.035, 0.05, 0.75]]))


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_a_saved_set_reads_back(tmp_path, suffix):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.1, (50, 2)), columns=["a", "b"])
    table, path = optim.ScenarioSet(returns, 0.03).to_frame(), tmp_path / f"set.{suffix}"
    getattr(table, {"xlsx": "to_excel"}.get(suffix, f"to_{suffix}"))(path)
    scenarios = optim.read_scenarios(path, asset_value=90, liability_value=100)
    pd.testing.assert_frame_equal(scenarios.to_frame(), table)
    assert scenarios.funding_ratio == 0.9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.035", "NaN"), r"row 3.*gilts.*not a number"),
        (CLEAN.replace("0.75", "0.5"), "must sum to 1"),
        ("a,b\n12,-1\n-20,3.5\n", "unit='percent'"),
        ("a,b\n1.12,0.99\n0.8,1.035\n", "growth factor"),
        ("0.1,0.2\n0.3,0.1\n", "add a header"),
        ("a,remarks\n0.3,checked\n", "assets="),
        ("a,a\n0.3,0.1\n", "more than once"),
        ("scenario,liability\n1,0.1\n", "no column of asset returns"),
    ],
)
def test_bad_scenario_files_name_their_cause(file, text, message):
    with pytest.raises(hr.InputError, match=message):
        optim.read_scenarios(file(text))


@pytest.mark.parametrize("today", ["2025-02-15", "2025-03-31", "2024-02-29"])
def test_clean_prices_gain_the_accrued_interest_that_quantlib_finds(file, today):
    text = "CUSIP,Maturity,Coupon,Price,Max face\n001,2030-08-15,4.25,99.5,\n002,2027-02-28,3,101,5e6\n"
    bonds = optim.read_bonds(file(text), today)
    assert bonds.index.tolist() == ["001", "002"]
    assert bonds["max_face"].tolist() == [np.inf, 5e6]
    for (_, bond), due, clean in zip(
        bonds.iterrows(), ["2030-08-15", "2027-02-28"], [99.5, 101], strict=True
    ):
        start, end, now = map(ql.DateParser.parseISO, ("2020-01-01", due, today))
        rules = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, True
        dates = ql.Schedule(start, end, ql.Period("6M"), ql.NullCalendar(), *rules)
        peer = ql.FixedRateBond(0, 100, dates, [bond["coupon"]], ql.ActualActual(ql.ActualActual.ISMA))
        assert 100 * bond["price"] == pytest.approx(clean + peer.accruedAmount(now))
        assert len(hr.Bond(bond["maturity"], bond["coupon"]).cash_flows()[0]) == sum(
            day > now for day in dates
        )


def test_a_bond_file_feeds_a_match(file):
    text = "tenor;coupon;frequency;dirty price;size limit\n18M;4%;1;1,03;60\n1Y;0%;1;0,96;\n"
    bonds = optim.read_bonds(file(text))
    assert bonds.loc["1.5y 4%"].tolist() == [1.5, 0.04, 1, 1.03, 60]
    match = optim.match_cash_flows({1.5: 100}, bonds, hr.Curve.flat(0.04))
    assert match.faces.tolist() == pytest.approx([60, 100 - 60 * 1.08])
    assert match.cost == pytest.approx(60 * 1.03 + 35.2 * 0.96)


@pytest.mark.parametrize(
    ("rows", "date", "message"),
    [
        ("A,2030-08-15,4,99", None, "date="),
        ("A,2020-08-15,4,99", "2025-01-02", r"row 2.*not a maturity"),
        ("A,5,4,99\nA,6,4,99", None, r"row 3.*repeats"),
        ("A,5,4,99\nB,6,4,0.99", None, r"row 3.*per 1, among"),
        ("A,5,0.5,99", None, "unit='percent'"),
    ],
)
def test_bad_bond_files_name_their_cause(file, rows, date, message):
    with pytest.raises(hr.InputError, match=message):
        optim.read_bonds(file(f"id,maturity,coupon,price\n{rows}\n"), date)


def test_prices_under_another_heading_are_read_or_refused(file):
    assert optim.read_bonds(file("maturity,coupon,bid,offer\n5,4%,99,99.5\n"))["price"].tolist() == [0.995]
    with pytest.raises(hr.InputError, match="to buy at 'Last Price', head it 'price'"):
        optim.read_bonds(file("maturity,coupon,Last Price\n5,4%,99\n"))


def test_a_workbook_may_store_a_percent_column_as_decimals(tmp_path):
    returns, path = pd.DataFrame({"equity (%)": [0.12, -0.2]}), tmp_path / "returns.xlsx"
    returns.to_excel(path, index=False)
    with pytest.raises(hr.InputError, match="unit='percent' or 'decimal'"):
        optim.read_scenarios(path)
    (100 * returns).to_excel(path, index=False)
    assert optim.read_scenarios(path).to_frame().iloc[:, 0].tolist() == pytest.approx([0.12, -0.2])
