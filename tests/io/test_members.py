import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from benchmarks.bench_files import made_up_members
from benchmarks.twins import members_file
from hedgerow.io import _parquet, _text

CLEAN = "id,age,balance,sex,retirement_age,dept,salary\n007,45.5,1234.5,F,65,01,50000\n8,60,0,M,62,02,\n"


def many(count, last=""):
    rows = (f"m{i:05},{20 + i % 45},{i}.25,{'FM'[i % 2]}\n" + "\n" * (i == 3) for i in range(count))
    return "id,age,balance,sex\n" + "".join(rows) + last


def test_a_clean_file(save):
    members = hr.read_members(save(CLEAN))
    assert members.iloc[0].tolist() == ["007", 45.5, 1234.5, "F", 65, "01", 50000]
    assert list(members) == CLEAN.split()[0].split(",")
    assert members["sex"].cat.categories.tolist() == ["F", "M"]
    assert np.isnan(members["salary"][1])


def test_other_spellings_and_formats_give_the_same_frame(save, save_workbook, tmp_path):
    clean = hr.read_members(save(CLEAN))
    messy = (
        "Plan A\n\nMember No.;Gender;Current Age;NRA;Account Balance (€);dept;salary\n"
        '="007";female;45,5;65;1.234,50 €;01;50.000\n;;;;;;\n8;m;60;62; -   € ;02;\n'
    )
    clean.to_parquet(tmp_path / "members.parquet")
    rows = [list(clean), ["007", 45.5, 1234.5, "F", 65, "01", 50000], [8, "60", 0, "M", 62, "02"]]
    for path in (save(messy, encoding="cp1252"), tmp_path / "members.parquet", save_workbook(members=rows)):
        pd.testing.assert_frame_equal(hr.read_members(path), clean)


def test_dates_become_years_at_the_valuation_date(save):
    path = save(
        "DOB,Hire date,NRD,balance\n27/02/59,1999-02-27,2024-02-27,1\n29/02/1960,2008-08-27,2025-03-01,1"
    )
    members = hr.read_members(path, dt.date(2009, 2, 27))
    assert members["id"].tolist() == ["1", "2"]
    assert members["age"].tolist() == pytest.approx([50, 48 + 364 / 366], abs=1e-12)
    assert members["service"].tolist() == pytest.approx([10, 184 / 365], abs=1e-12)
    assert members["retirement_age"].tolist() == [65, 65]
    with pytest.raises(hr.InputError, match=r"'DOB'.*date="):
        hr.read_members(path)
    with pytest.raises(hr.InputError, match=r"row 3.*'2008-08-27' is after"):
        hr.read_members(path, "2005-01-01")


def test_the_reader_agrees_with_its_plain_twin(tmp_path):
    made = made_up_members(2000)
    made["balance"] *= np.tile([1, np.pi, 1e-7, 1e15], 500)
    made.to_csv(tmp_path / "members.csv", index=False)
    members = hr.read_members(tmp_path / "members.csv")
    assert members.to_dict("list") == members_file.read_members(tmp_path / "members.csv")


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY"])
def test_parquet_as_databases_write_it(tmp_path, encoding):
    born = pd.to_datetime(["1970-01-01", "1980-01-01"]).tz_localize("Europe/Paris")
    members = pd.DataFrame({"id": [" é ", "b"], "dob": born, "balance": [Decimal("1.500"), Decimal(2)]})
    path = tmp_path / "members.parquet"
    members.to_parquet(path, row_group_size=1, use_dictionary=False, column_encoding={"id": encoding})
    assert hr.read_members(path, "2020-01-01").to_numpy().tolist() == [["é", 50, 1.5], ["b", 40, 2]]


def test_columns_and_fill(save):
    path = save("age,Pot,sex,NRA\n40,5,?,\n41,6,?,60")
    members = hr.read_members(path, columns={"balance": "pot", "sex": None}, fill={"retirement_age": 65})
    assert list(members) == ["id", "age", "balance", "retirement_age", "sex (column 3)"]
    assert members["retirement_age"].tolist() == [65, 60]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "007,1,1,F,65,,", "row 4, column 'id': '007' is a duplicate of the id in row 2"),
        (CLEAN + ",1,1,F,65,,", "row 4, column 'id': a blank"),
        (CLEAN + "Total,,1234.5,,,,", "row 4, column 'id': 'Total' is a row of totals"),
        ("name,age,balance\nA,40,1\nB,50,2\nTotal (2),45,3", "row 4, column 'name'.* a row of totals"),
        ("age\tbalance\n40\t125.000\n41\t9.800", "row 2, column 'balance'.*decimal="),
        (CLEAN + "9,,1,F,65,,", "row 4, column 'age': a blank"),
        (CLEAN + "9,40,(5.00),F,65,,", r"row 4, column 'balance': '\(5.00\)' is negative"),
        (CLEAN + "9,1970,5,F,65,,", "row 4, column 'age': '1970' is above"),
        (CLEAN + "9,40,NaN,F,65,,", "row 4, column 'balance': 'NaN'"),
        (CLEAN + "9,40,5,1,65,,", "row 4, column 'sex': '1'"),
        (CLEAN + "9,40,5,F,,,", "row 4, column 'retirement_age'.*fill="),
        (CLEAN + "9,40,5,000,F,65,,", "row 4.*8 cells"),
        (CLEAN + "9,40,5", "row 4.*3 cells"),
        ("age,balance,service\n30,1,31", "row 2.*more service"),
        ("age,Balance (m)\n30,1", "no balance column"),
        ("age,pot\n30,1", "no balance column among 'age', 'pot'"),
        ("age,cash balance,account value\n30,1,2", "could each be the balance"),
        ("age,balance,Balance\n30,1,2", "could each be the balance"),
    ],
)
def test_a_bad_row_is_an_error_and_is_never_dropped(save, text, message):
    with pytest.raises(hr.InputError, match=message):
        hr.read_members(save(text))


@pytest.mark.parametrize("rows", [7, 100, 300, 1000])
def test_partitions_join_to_the_whole(save, tmp_path, monkeypatch, rows):
    path = save(many(300))
    whole = hr.read_members(path)
    whole.to_parquet(tmp_path / "members.parquet")
    monkeypatch.setattr(_text, "BLOCK", 1000)
    monkeypatch.setattr(_parquet, "BLOCK_ROWS", 64)
    for file in (path, tmp_path / "members.parquet"):
        parts = list(hr.read_member_partitions(file, rows=rows))
        assert [len(part) for part in parts] == [min(rows, 300 - start) for start in range(0, 300, rows)]
        pd.testing.assert_frame_equal(pd.concat(parts), whole)


@pytest.mark.parametrize(
    ("last", "message"), [("x,40,-1,F", "row 303.*negative"), ("m00005,40,1,F", "row 303.*in row 8")]
)
def test_partitions_are_lazy_and_keep_row_numbers(save, monkeypatch, last, message):
    monkeypatch.setattr(_text, "BLOCK", 1000)
    parts = hr.read_member_partitions(save(many(300, last)), rows=50)
    assert len(next(parts)) == 50
    with pytest.raises(hr.InputError, match=message):
        list(parts)


def test_lifelibs_model_points(public_data):
    points = hr.read_members(public_data / "other/lifelib-model_point_2023Q4IF_GMXB.csv")
    assert points.loc[0, ["id", "age", "balance", "pay_credits"]].tolist() == [
        "1",
        70,
        100 * 550000,
        100 * 500000,
    ]
    assert hr.read_members(public_data / "other/lifelib-model_point_samples.xlsx")["id"].tolist() == list(
        "1234"
    )
    with pytest.raises(hr.InputError, match="columns="):
        hr.read_members(public_data / "other/lifelib-policydata.csv")
