import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import hedgerow as hr
from hedgerow.cyext import INSTRUCTION_SET

VALUE = "value members.csv --curve curve.csv"


def library_book(crediting=None, model=None, exits=None, age=65, **curve):
    model = model or (lambda curve: hr.HullWhite(curve, a=0.02, sigma=0.006))
    market = model(hr.read_curve("curve.csv", **curve))
    return hr.value_book(
        hr.read_members("members.csv"),
        crediting or hr.Crediting.par(),
        market,
        exits or hr.LifeTable.makeham(),
        age,
    )


def test_the_summary_gives_the_value_and_states_the_defaults(hedgerow):
    text = hedgerow(VALUE)
    for words in (
        f"{library_book().total:,.0f}",
        "annual 30-year par crediting",
        "Hull-White with a = 0.02, sigma = 0.006 (default",
        "Makeham",
        "2025-12-31; flat forward past 30 years",
        "Key-rate",
        "Delta hedge",
        "flat_zero",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ("--date 2025-12-30 --retirement-age 62", {"date": "2025-12-30", "age": 62}),
        ("--crediting 0.05 --frequency 12", {"crediting": hr.Crediting.fixed(0.05, 12)}),
        (
            "--crediting spot --term 10 --frequency continuous",
            {"crediting": hr.Crediting.spot(10, frequency="continuous")},
        ),
        (
            "--margin 0.01 --floor 0.04 --cap 0.07 --crediting-option fixing=end",
            {"crediting": hr.Crediting.par(30, 0.01, 0.04, 0.07, fixing="end")},
        ),
        ("--extrapolation 0.05", {"extrapolation": hr.UltimateRate(0.05)}),
        (
            "--extrapolation flat_zero --curve-option kind=zero",
            {"extrapolation": "flat_zero", "kind": "zero"},
        ),
        ("--a 0.1 --sigma 0.01 --threads 1", {"model": lambda curve: hr.HullWhite(curve, 0.1, 0.01)}),
        (
            "--model g2 --model-option rho=-0.99",
            {"model": lambda curve: hr.G2(curve, 0.055, 0.108, 0.032, 0.044, -0.99)},
        ),
        ("--withdrawal 0.05", {"exits": hr.LifeTable.makeham().with_withdrawals(0.05)}),
        ("--withdrawal 0.05 --mortality-option deaths=false", {"exits": hr.Withdrawals(0.05)}),
    ],
    ids=lambda options: options if isinstance(options, str) else "",
)
def test_each_option_reaches_the_library(hedgerow, options, terms):
    assert json.loads(hedgerow(f"{VALUE} {options} --json"))["total"] == library_book(**terms).total


def test_json_and_csv_hold_the_librarys_results(hedgerow):
    found = json.loads(
        hedgerow(f"{VALUE} --json --out values.csv --hedge delta_gamma --bond 10:0.035 --bond 30")
    )
    book = library_book()
    hedge = hr.hedge(
        book, hr.HullWhite(hr.read_curve("curve.csv"), 0.02, 0.006), "delta_gamma", [hr.Bond(10, 0.035), 30]
    )
    assert [row["duration"] for row in found["key_rates"]] == book.key_rates.tolist()
    assert [row["expected"] for row in found["payouts"]] == book.payouts["expected"].tolist()
    assert {row["holding"]: row["amount"] for row in found["hedge"]} == hedge.holdings.to_dict()
    values = pd.read_csv("values.csv", dtype={"id": str})
    assert values["id"].tolist() == ["007", "008", "009"]
    assert values["value"].tolist() == pytest.approx(book.members["value"].tolist(), rel=1e-14)


def test_tables_per_sex_with_improvement(hedgerow):
    for name, q in (("f", 0.01), ("m", 0.03)):
        Path(f"{name}.csv").write_text("age,qx\n" + "".join(f"{age},{q}\n" for age in range(100)))
    settings = ("female.file=f.csv", "male.file=m.csv", "improvement.rate=0.02", "improvement.base_year=2015")
    found = json.loads(
        hedgerow(f"{VALUE} --json", *(f"--mortality-option={setting}" for setting in settings))
    )
    female, male = (
        hr.LifeTable([q] * 100).generational(hr.ImprovementScale(0.02), 2025, base_year=2015)
        for q in (0.01, 0.03)
    )
    assert found["total"] == library_book(exits=hr.TablesBySex(female=female, male=male)).total


def test_a_saved_model_moves_to_the_days_curve(hedgerow):
    hr.save(hr.HullWhite(hr.Curve.flat(0.1), 0.2, 0.01), "model.json")
    found = json.loads(hedgerow(f"{VALUE} --model model.json --json"))
    assert found["total"] == library_book(model=lambda curve: hr.HullWhite(curve, 0.2, 0.01)).total


def test_the_main_job_on_published_files(hedgerow, public_data):
    curve, lives = (
        public_data / "rates/yield-curve-rates-1990-2024.csv",
        public_data / "mortality/PerLifeTables_F_Hist_TR2020.csv",
    )
    found = json.loads(
        hedgerow("value members.csv --date 2009-02-27 --json --curve", curve, "--mortality", lives)
    )
    model, table = hr.HullWhite(hr.read_curve(curve, "2009-02-27"), 0.02, 0.006), hr.read_life_table(lives)
    members = [(30.5, 20_000), (45, 150_000), (60, 400_000)]
    alone = [
        hr.value(hr.CashBalance(65 - x, hr.Crediting.par(), b), model, exits=table, age=x).value
        for x, b in members
    ]
    assert found["total"] == pytest.approx(sum(alone), rel=1e-7)


def test_a_bad_row_is_named_and_earlier_output_survives(hedgerow):
    Path("values.csv").write_text("earlier")
    Path("members.csv").write_text("id,age,balance\n1,40,100\n2,41,12x\n")
    message = hedgerow(f"{VALUE} --out values.csv", status=1)
    assert all(part in message for part in ("members.csv", "row 3", "balance", "12x"))
    assert Path("values.csv").read_text() == "earlier"
    assert {path.name for path in Path().iterdir()} == {"members.csv", "curve.csv", "values.csv"}


def test_an_ambiguous_file_names_the_option_that_settles_it(hedgerow):
    Path("members.csv").write_text("id,birth date,balance\n1,03/04/1980,100\n")
    assert "--members-option" in hedgerow(VALUE, status=1)
    hedgerow(f"{VALUE} --members-option dayfirst=True --out values.csv")
    assert pd.read_csv("values.csv")["age"][0] == pytest.approx(45 + 272 / 365, abs=2e-3)


def test_what_a_message_asks_for_can_be_given(hedgerow):
    Path("members.csv").write_text("dob,2024,sex\n1980-01-15,100,X\n")
    Path("curve.csv").write_text("tenor,rate\n1,3\n30,4\n")
    line = f"{VALUE} --members-option columns.balance=2024"
    assert "(on the command line, --date)" in hedgerow(line, status=1)
    Path("members.csv").write_text("age,balance,sex\n40,100,X\n")
    assert "columns={'sex': None}" in hedgerow(VALUE, status=1)
    hedgerow(f"{VALUE} --members-option", "columns={'sex': None}")


def test_the_stated_rate_risk_is_that_with_this_years_rate_fixed(hedgerow):
    found = json.loads(hedgerow(f"{VALUE} --json"))
    assert "already fixed" in found["assumptions"]["Rate risk"]
    curve = hr.read_curve("curve.csv")
    terms = (
        hr.read_members("members.csv"),
        hr.Crediting.par(),
        hr.HullWhite(curve.shifted(-0.001), 0.02, 0.006),
    )
    lower = hr.value_book(*terms, hr.LifeTable.makeham(), current_rate=curve.par_yield(30))
    assert lower.total / found["total"] - 1 == pytest.approx(0.001 * found["duration"], rel=0.02)


def test_study_options_take_lists(hedgerow):
    found = json.loads(hedgerow(f"{VALUE} --study-option key_tenors=2,10,30 --json"))
    assert [row["tenor"] for row in found["key_rates"]] == [2, 10, 30]


def test_a_plan_that_is_all_due_now_has_no_rate_risk(hedgerow):
    Path("members.csv").write_text("age,balance\n70,100\n")
    answer = json.loads(hedgerow(f"{VALUE} --json"))["answer"]
    for words in ("the same as the 100.00", "not change", "holds 100.00 in cash", "1 member at or past"):
        assert words in answer


def test_an_improvement_rate_may_be_in_percent(hedgerow):
    line = f"{VALUE} --json --mortality-option improvement.base_year=2000 --mortality-option"
    decimal = hedgerow(line, "improvement.rate=0.005")
    assert hedgerow(line, "improvement.rate=0.5", "--mortality-option=improvement.unit=percent") == decimal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--floor 4", "percent"),
        ("--date 2025-12-25", "2025-12-30"),
        ("--mortality nowhere.csv", "nowhere.csv"),
        ("--model g2 --a 0.1", "and not a"),
        ("--curve-option unti=percent", "did you mean 'unit'"),
        ("--curve-option percent", "KEY=VALUE"),
        ("--hedge delta_gamma --bond 10", "needs 2 bond"),
        ("--bond ten", "maturity"),
        ("--out members.csv", "is an input"),
        ("--out missing/values.csv", "cannot write"),
        ("--threads 0", "threads"),
        ("--mortality=", "blank"),
        ("--mortality ~nobody-by-this-name.csv", "no such file"),
        ("--curve-option unit={[1]:2}", "should be 'percent' or 'decimal'"),
    ],
)
def test_bad_options_get_a_message(hedgerow, options, message):
    assert message in hedgerow(f"{VALUE} {options}", status=1)
    assert Path("members.csv").read_text().startswith("ID")


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        ("--help", {"pydantic"}),
        ("value builtin:members.csv --curve builtin:yields.csv", {"cvxpy", "matplotlib", "scipy", "jinja2"}),
    ],
)
def test_a_command_loads_only_the_libraries_that_it_needs(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "hedgerow", *arguments.split()]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.split()[-1] for line in lines}
    assert "typer" in loaded
    assert not unwanted & loaded


def test_a_key_overrules_its_flag_with_a_warning(hedgerow, caplog):
    assert "floor 4.00%" in hedgerow(f"{VALUE} --floor 0.03 --crediting-option floor=0.04")
    assert "floor is given twice" in caplog.text


def test_the_version_names_the_kernels(hedgerow):
    assert hedgerow("--version").startswith(f"hedgerow {hr.__version__} ({INSTRUCTION_SET} kernels")
