"""Each study gives what the library gives, and the plans that come with the project run."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from hedgerow import optim
from hedgerow.app._inputs import DATA

ROOT = Path(__file__).parents[2]
HISTORY = hr.read_curve_history(DATA / "yields.csv")
TABLE_1 = """
[model]
kind = "vasicek"
r0 = 0.02
a = 0.035
b = 0.02
sigma = 0.008
bond_sharpe = 0.12
"""
ACCOUNT = 'horizon = 1\nbalance = 1e6\ncrediting = { index = "spot" }\n'
MEMBER = """
benefit = "final_salary"
multiple = 1
wage = 1000
periods = 1
tree = { rate = 0.01, stock = [1.04, 1.01, 0.98], wage = [1.02, 1, 0.99] }
"""


@pytest.fixture
def study(hedgerow, no_report):
    """Run one study, without drawing the report, and return its part of the JSON."""

    def run(kind, keys, tables="", status=0):
        Path("plan.toml").write_text(f'version = 1\n{tables}\n[[study]]\nkind = "{kind}"\n{keys}')
        output = hedgerow("run plan.toml --out out --json", status=status)
        return output if status else json.loads(output)["studies"][kind]

    return run


def test_a_plan_of_the_first_version_still_runs(hedgerow, no_report):
    studies = json.loads(hedgerow("run --out out --json", ROOT / "tests/data/plan-v1.toml"))["studies"]
    members = hr.read_members(DATA / "members.csv", "2025-12-31")
    model = hr.HullWhite(HISTORY.curve(), 0.02, 0.006, 0.1)
    exits = hr.LifeTable.makeham().with_withdrawals({20: 0.08, 35: 0.04, 55: 0})
    book = hr.value_book(members, hr.Crediting.par(floor=0.03), model, exits)
    assert len(studies) == 7
    assert studies["value"]["total"] == book.total
    bonds = [hr.Bond(*terms) for terms in [(3, 0.03), (7, 0.0325), (10, 0.035), (20, 0.0375), (30, 0.0375)]]
    assert studies["bond_match"]["cost"] == optim.match_key_rates(book, bonds, model).cost
    assert studies["surplus"]["in_sample"]["cvar"] == pytest.approx(500_000)


def test_the_demo_ends_with_a_report(hedgerow):
    assert hedgerow("demo").rstrip().endswith("report.html")
    assert Path("hedgerow-demo/report.html").read_text("utf-8").count("<img") == 8


@pytest.mark.parametrize("plan", sorted(ROOT.glob("examples/plans/*.toml")), ids=lambda plan: plan.stem)
def test_the_example_plans_run(hedgerow, plan):
    studies = json.loads(hedgerow("run --out out --json", plan))["studies"]
    assert len(studies) == plan.read_text("utf-8").count("[[study]]")


def test_partial_hedges_give_the_papers_figures(study):
    keys = (
        'horizon = 20\ncrediting = { index = "spot", term = 10, margin = 0.01, frequency = "continuous" }\n'
    )
    found = study("partial_hedge", keys + "failure = 0.01\nsurvival = 0.9539\ndiscounted = true", TABLE_1)
    assert found["cost"] == pytest.approx(1.23502377, abs=1e-8)
    market = (
        "spot = [9233.8, 9233.8], drift = [0.0482, 0.0419], vol = [0.2234, 0.2093], corr = 0.71, rate = 0.04"
    )
    found = study("partial_hedge", f"horizon = 5\npower = 1\nbudget_share = 0.9\nbest_of = {{ {market} }}")
    assert found["shortfall"] == pytest.approx(1101.539, abs=1e-3)


def test_a_superhedge_gives_the_reference_value(study):
    keys = """
        benefit = "guarantee"
        multiple = 0.6
        minimum = 620
        wage = 1000
        contribution_rates = 0.08
        periods = 5
        capital = 150
        tree = { rate = 0.01, stock = [1.04, 1.01, 0.98], wage = [1.02, 1, 0.99] }
    """
    assert study("superhedge", keys)["distance"] == pytest.approx(199.894594 - 150, abs=1e-6)
    assert "needs minimum" in study("superhedge", keys.replace("minimum = 620", ""), status=1)


@pytest.mark.parametrize(
    ("keys", "solve", "rule"),
    [
        ('strategy = "dynamic"\nprobability = 0.1', optim.dynamic_allocation, optim.TerminalVaR(1.05, 0.1)),
        (
            'strategy = "dynamic"\nshortfall_limit = 0.01',
            optim.dynamic_allocation,
            optim.TerminalShortfall(1.05, 0.01),
        ),
        ("", optim.fixed_mix, optim.TerminalVaR(1.05)),
    ],
)
def test_funding_rules_reach_the_library(study, keys, solve, rule):
    fund = "funding_ratio = 1.1\nhorizon = 10\nliability_maturity = 15\nrisk_aversion = 3\nfloor = 1.05\n"
    found = study("funding_rule", fund + keys, TABLE_1 + "[equity]\nvol = 0.2\nsharpe = 0.3")
    economy = hr.Economy(hr.Vasicek(0.02, 0.035, 0.02, 0.008, 0.12), hr.Equity(0.2, 0.3))
    expected = solve(hr.Fund(1.1, 10, 15, 3), economy, rule)
    assert found["loss_rate"] == expected.loss_rate
    assert [row["weight"] for row in found["weights"]] == expected.weights.tolist()


def test_a_surplus_study_reads_the_users_scenarios(study):
    returns = pd.DataFrame(
        np.random.default_rng(0).normal(0.01, [0.01, 0.02, 0.03], (400, 3)).round(6), columns=list("abc")
    )
    returns.to_csv("scenarios.csv", index=False)
    keys = """
        scenarios = { file = "scenarios.csv", unit = "decimal" }
        holdout = 0
        level = 0.9
        upper = { a = 0.5 }
        current = { a = 0.2, b = 0.2, c = 0.6 }
        turnover = 0.8
        cost = 0.001
    """
    current = {"a": 0.2, "b": 0.2, "c": 0.6}
    rules = [optim.Turnover(current, 0.8), optim.TransactionCosts(current, 0.001)]
    expected = optim.minimize_cvar(returns, 0.9, bounds=(0, [0.5, 1, 1]), constraints=rules)
    assert study("surplus", keys)["objective"] == pytest.approx(expected.cvar, rel=1e-9)


def test_the_backtest_command_gives_the_librarys_table(hedgerow):
    line = "backtest --first 2016-01 --last 2016-06 --horizon 2 --cost 0.001 --equity builtin:equity.csv"
    found = json.loads(hedgerow(f"{line} --json --out table.csv --monthly months.csv --plot errors.png"))
    claim = hr.CashBalance(2, hr.Crediting.spot(frequency="continuous"), 1000)
    table = hr.backtest(
        claim, HISTORY, hr.HullWhite(HISTORY.curve(), 0.02, 0.006), "delta", "2016-01", "2016-06", cost=0.001
    ).table
    assert [row["error"] for row in found["table"]] == table["error"].tolist()
    assert pd.read_csv("table.csv")["liability"].tolist() == pytest.approx(
        table["liability"].tolist(), rel=1e-14
    )
    assert len(pd.read_csv("months.csv")) >= 6 * 24
    assert Path("errors.png").read_bytes().startswith(b"\x89PNG")
    assert "60/40" in hedgerow(line)


def test_a_refitted_backtest_uses_only_the_past(hedgerow):
    line = "backtest --first 2020-01 --last 2020-02 --horizon 1 --refit monthly --json --curve"
    rows = (DATA / "yields.csv").read_text().splitlines()
    Path("past.csv").write_text("\n".join(row for row in rows if not "2021-04" <= row < "2100"))
    whole, past = (json.loads(hedgerow(line, file))["table"] for file in (DATA / "yields.csv", "past.csv"))
    assert whole == past


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        (
            "funding_rule",
            "funding_ratio = 1.1\nhorizon = 1\nliability_maturity = 15\nrisk_aversion = 3\n"
            "floor = 1.025\nprobability = 0.0025",
            "at most 0.25% of being below a nominal funding ratio of 102.5% in 1 year.",
        ),
        ("partial_hedge", ACCOUNT + "failure = 0.0004", "with a chance of under 0.1%"),
        ("partial_hedge", ACCOUNT + "budget = 5e6", "never falls short"),
        ("superhedge", MEMBER + "contribution_rates = 0.1", "1 period to go, the fund needs 895.05 today"),
        (
            "superhedge",
            MEMBER.replace("= 1\nwage", "= 0\nwage") + "contribution_rates = 0.1",
            "100.00 to spare",
        ),
        (
            "superhedge",
            MEMBER + 'contribution_rates = 0.1\nexit_benefit = "frozen"\nexits = "independent"',
            "does not cover every outcome",
        ),
    ],
    ids=range(6),
)
def test_an_answer_says_what_was_asked_and_found(study, kind, keys, words):
    assert words in study(kind, keys, TABLE_1)["answer"]


def test_a_key_with_no_effect_is_pointed_out(study, caplog):
    study("superhedge", MEMBER + 'contribution_rates = 0.1\nexits = "choice"')
    assert "no use for exits without an exit_benefit" in caplog.text
    study("partial_hedge", ACCOUNT + "budget_share = 90", TABLE_1)
    assert "write 0.9 for 90%" in caplog.text


def test_a_funding_ratio_keeps_the_assets_that_were_given(study):
    Path("scenarios.csv").write_text("cash,liability\n0,0\n0,0\n")
    keys = 'holdout = 0\nfunding_ratio = 0.8\n[study.scenarios]\nfile = "scenarios.csv"\nasset_value = 100\n'
    assert study("surplus", keys)["in_sample"]["expected_surplus"] == pytest.approx(100 - 125)
    assert "study surplus: no portfolio" in study("surplus", "upper = 0.5\n" + keys, status=1)
    assert "leave one out" in study("surplus", keys + "liability_value = 100", status=1)


def test_a_backtest_takes_a_sex_and_a_second_history_and_states_its_terms(hedgerow):
    gappy = pd.read_csv(DATA / "yields.csv", skiprows=1, index_col=0)
    gappy.loc[gappy.index.str.startswith("2020-05"), gappy.columns[-1]] = np.nan
    gappy.to_csv("gappy.csv")
    Path("lives.csv").write_text("age,female,male\n" + "".join(f"{age},0.01,0.03\n" for age in range(100)))
    line = "backtest --first 2020-01 --last 2020-01 --horizon 1 --cost 0.00025 --age 50 --mortality lives.csv"
    assert "second history" in hedgerow(f"{line} --study-option sex=M --curve gappy.csv", status=1)
    found = json.loads(
        hedgerow(f"{line} --study-option sex=M --curve gappy.csv --fill builtin:yields.csv --json")
    )
    assert found["table"] == json.loads(hedgerow(f"{line} --mortality-option sex=M --json"))["table"]
    assert found["answer"].startswith("An account of 1 year that")
    assert found["assumptions"]["Trading costs"] == "0.025% of each trade"


def test_a_backtest_drops_no_option_in_silence(hedgerow, caplog):
    line = "backtest --first 2020-01 --last 2020-01 --horizon 1"
    assert "its own file" in hedgerow(f"{line} --out a.csv --monthly ./a.csv", status=1)
    assert not Path("a.csv").exists()
    assert hedgerow(f"{line} --crediting-option elapsed=0.5") == hedgerow(line)
    assert "no use for elapsed" in caplog.text
