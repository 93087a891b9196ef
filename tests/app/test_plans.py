import hashlib
import json
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

import hedgerow as hr

PLAN = """\
version = 1
title = "Made-up plan"

[members]
file = "../members.csv"

[curve]
file = "../curve.csv"

[[study]]
kind = "value"

[[study]]
kind = "value"
name = "second"
hedge = "delta_gamma"
"""
RUN = "run plans/plan.toml --out out"


@pytest.fixture
def plan(hedgerow):
    Path("plans").mkdir()
    Path("plans/plan.toml").write_text(PLAN)
    return Path("plans/plan.toml")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_report_json_and_csv_agree(hedgerow, plan):
    printed = json.loads(hedgerow(f"{RUN} --json"))
    assert printed == json.loads(Path("out/results.json").read_text())
    assert sorted(printed["files"]) == sorted(contents("out"))
    total = json.loads(hedgerow("value members.csv --curve curve.csv --json"))["total"]
    assert printed["studies"]["value"]["total"] == printed["studies"]["second"]["total"] == total
    for name in ("members", "payouts"):
        assert pd.read_csv(f"out/value-{name}.csv")["value"].sum() == pytest.approx(total, rel=1e-13)
    page = Page("out/report.html")
    checksum = hashlib.sha256(Path("members.csv").read_bytes()).hexdigest()
    order = [
        f"{total:,.0f}",
        "When the accounts are paid",
        "Hull-White",
        "Numerical errors",
        hr.__version__,
        checksum,
    ]
    assert sorted(order, key=page.text.index) == order
    assert {link[:5] for link in page.links} == {"data:", "#stud"}


def test_text_from_files_stays_text(hedgerow, plan):
    attack = "<script>alert(1)</script>$x^$"
    plan.write_text(PLAN.replace('"Made-up plan"', f'"{attack}"\ncurrency = "{attack}"'))
    Path("members.csv").write_text("id,age,balance\n=HYPERLINK(1),40,100\n")
    hedgerow(RUN)
    page = Page("out/report.html")
    assert attack in page.text
    assert "script" not in page.tags
    assert pd.read_csv("out/value-members.csv")["id"][0] == "'=HYPERLINK(1)"


def test_a_failed_run_changes_nothing_and_a_good_one_clears_only_its_own_files(hedgerow, plan, no_report):
    hedgerow(RUN)
    Path("out/my-notes.csv").write_text("mine")
    before = contents("out")
    plan.write_text(PLAN + "bonds = [{ maturity = 5 }]\n")
    assert "study second" in hedgerow(RUN, status=1)
    assert contents("out") == before
    hedgerow("run plans/plan.toml --out new/out", status=1)
    assert {path.name for path in Path().iterdir()} == {"members.csv", "curve.csv", "plans", "out"}
    plan.write_text(PLAN[: PLAN.rindex("[[study]]")])
    hedgerow(RUN)
    assert contents("out").keys() == {name for name in before if not name.startswith("second")}


def test_results_never_overwrite_an_input(hedgerow, plan, no_report):
    Path("members.csv").rename("value-members.csv")
    plan.write_text(PLAN.replace("members.csv", "value-members.csv"))
    assert "is an input" in hedgerow("run plans/plan.toml --out .", status=1)
    assert Path("value-members.csv").read_text().startswith("ID")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("hedge =", "hegde =", "line 16: study[2].hegde: unknown key; did you mean 'hedge'?"),
        ("[curve]", "[curves]", "line 7: curves: unknown key; did you mean 'curve'?"),
        ('"delta_gamma"', '"gamma"', "line 16: study[2].hedge: should be 'delta' or 'delta_gamma'"),
        (
            'kind = "value"',
            'kind = "valeu"',
            "line 11: study[1].kind: there is no kind 'valeu'; did you mean 'value'?",
        ),
        ('kind = "value"', "", "line 10: study[1].kind: is missing"),
        (
            'file = "../members.csv"',
            "retirement_age = true",
            "line 5: members.retirement_age: should be a valid number",
        ),
        ('file = "../members.csv"', "", "line 4: members.file: is missing"),
        (
            'hedge = "delta_gamma"',
            "bonds = [{ maturiy = 5 }]",
            "line 16: study[2].bonds[1].maturiy: unknown key",
        ),
        ("[curve]", "[curve]\nflat = 0.04", "line 7: curve: give only one of file, flat"),
        ("[curve]", "[crediting]\nfloor = 4\n[curve]", "crediting: floor must be given as a decimal"),
        ("[curve]", "[mortality]\nfile = ''\n[curve]", "mortality: the file's name is blank"),
        ("[curve]", "[model]\ntenors = [5]\n[curve]", "tenors go with history_years"),
        ('name = "second"', "", "two studies are called 'value'"),
        ('name = "second"', 'name = "../x"', "line 15: study[2].name"),
        ("version = 1", "version = 2", "upgrade hedgerow"),
        ("version = 1", "", "version: is missing"),
        ("version = 1", "version = ", "line 1"),
        ("../curve.csv", "curve.csv", "curve.csv"),
        ('[members]\nfile = "../members.csv"', "", "needs a [members] table"),
    ],
)
def test_a_fault_in_the_plan_is_located(hedgerow, plan, old, new, message):
    plan.write_text(PLAN.replace(old, new, 1))
    assert message in hedgerow(RUN, status=1)
    assert not Path("out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_plan_saved_on_windows_opens(hedgerow, plan, no_report, encoding):
    plan.write_text(PLAN[: PLAN.rindex("[[study]]")].replace("Made-up", "£ Café"), encoding, newline="\r\n")
    assert hedgerow(RUN).startswith("£ Café plan")


def test_a_plan_in_a_code_page_is_not_guessed_at(hedgerow, plan):
    plan.write_text(PLAN.replace("Made-up", "£"), "cp1252")
    assert "line 2: the text is not UTF-8" in hedgerow(RUN, status=1)


def test_init_writes_the_demos_plan_and_overwrites_nothing(hedgerow):
    hedgerow("init")
    assert "[[study]]" in Path("plan.toml").read_text()
    Path("plan.toml").write_text("mine")
    assert "already exists" in hedgerow("init", status=1)
    assert Path("plan.toml").read_text() == "mine"


def test_a_tilde_does_not_hide_a_file_from_the_checks(hedgerow, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    before = contents(".")
    assert "already exists" in hedgerow("init ~/curve.csv", status=1)
    assert "is an input" in hedgerow("value members.csv --curve curve.csv --out=~/members.csv", status=1)
    assert "is an input" in hedgerow("value ~/members.csv --curve curve.csv --out=members.csv", status=1)
    assert contents(".") == before
