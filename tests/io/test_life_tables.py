from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import hedgerow as hr

Q = [0.1, 0.25, 0.5]
SOA_CSV = """Table Name:,"Made-up – Select",
Content Type:,Insured Lives Mortality,

Table # ,1,
Table Description:,Select,
Scaling Factor:,0,
"Row, Column (if applicable)->AxisName:",Age,Duration

Row\\Column,1,2
60,0.01,0.02
61,0.03,

Table # ,2,
Table Description:,Ultimate,
"Row, Column (if applicable)->AxisName:",Age,

Row\\Column,1,
61,0.1,
62,0.25,
63,0.5,
"""
XTBML = """<?xml version="1.0" encoding="utf-8"?>
<XTbML><ContentClassification><ContentType>Insured Lives Mortality</ContentType>
<TableName>Made-up – Select</TableName></ContentClassification>
<Table><MetaData><AxisDef id="Age"/><AxisDef id="Duration"/></MetaData><Values>
<Axis t="60"><Axis><Y t="1">0.01</Y><Y t="2">0.02</Y></Axis></Axis>
<Axis t="61"><Axis><Y t="1">0.03</Y><Y t="2"></Y></Axis></Axis></Values></Table>
<Table><MetaData><AxisDef id="Age"/></MetaData><Values>
<Axis><Y t="61">0.1</Y><Y t="62">0.25</Y><Y t="63">0.5</Y></Axis></Values></Table></XTbML>"""


def published(number):
    return Path(find_spec("pymort").origin).parent / "table_xml" / f"t{number}.xml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", [XTBML, SOA_CSV, SOA_CSV.replace(",", ";").replace("0.", "0,")])
def test_the_soas_layouts_give_the_same_rates(save, text, encoding):
    table = hr.read_life_table(save(text, encoding=encoding))
    assert table.source == "Made-up – Select"
    assert table.survival([60, 61], 3) == pytest.approx([0.99 * 0.98 * 0.75, 0.97 * 0.75 * 0.5])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,qx\n60,0.1\n61,0.25\n62,0.5", {}),
        ("My table\nAge (x);q(x)\n62+;50 %\n61;25 %\n60;10 %", {}),
        ("x,Lx,lx\n60,9,1000\n61,8,900\n62,7,675\n63,6,337.5", {}),
        ("age,1000qx\n60,100\n61,250\n62,500\n63,", {}),
        ("age,a,b\n60,0,100\n61,0,250\n62,0,500", {"column": "b", "unit": "per_thousand"}),
        ("year,age,q\n2001,60,.9\n2000,60,.1\n2000,61,.25\n2000,62,.5", {"year": 2000}),
        ("age,px\n60-61,0.9\n61–62,0.75\n62 and over,0.5", {"column": "px"}),
        ("age,S\n60,1\n61,0.9\n62,0.675\n63,0.3375", {"column": "S"}),
        ("age,per 10000\n60,1000\n61,2500\n62,5000", {"column": "per 10000"}),
        ("age,Male,Female\n60,.9,.1\n61,.9,.25\n62,.9,.5", {"sex": "F"}),
    ],
)
def test_plain_tables(save, text, options):
    table = hr.read_life_table(save(text), **options)
    assert (table.first_age, table.qx.tolist()) == (60, pytest.approx(Q, rel=1e-15))


@pytest.mark.parametrize(
    "text",
    [
        "age,qx_male,qx_female,qx\n60,0.2,0.1,0.15\n61,0.3,,0.3",
        "Age,MaleLx,F lx\n60,100,100\n61,80,90",
        "Life tables\nMales,,,,Females\nage,mx,qx,,age,mx,qx\n60,0.22,0.2,,60,0.11,0.1",
        ",Females,Males\nage,qx,qx\n60,0.1,0.2",
        "sex,age,qx\nM,60,0.2\nFemale,60,0.1",
    ],
)
def test_a_table_per_sex(save, text):
    assert hr.read_life_table(save(text)).survival(60, 1, sex=["F", "M"]) == pytest.approx([0.9, 0.8])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,qx\n60,0.1\n62,0.2", "row 3.*gap"),
        ("age,qx\n60,0.1\n60,0.2", "row 3.*twice"),
        ("age,qx\n0,0.1\n1-4,0.2", "row 3.*'1-4' is not one whole age"),
        ("age,qx\n60,0.1\n61,\n62,0.3", "row 3, column 'qx': a blank"),
        ("age,qx\n60,0.9\n61,1.2", "row 3.*unit="),
        ("age,lx\n60,90\n61,91", "row 3.*more survivors"),
        ("age,mx\n60,0.1", "'qx' or 'lx'"),
        (XTBML.replace("0.25", "x"), "table 2 has 'x'"),
        (XTBML.replace("0.25", ""), "no rate at age 62"),
        (XTBML[:-9], "well-formed"),
        ("<html></html>", "not XTbML"),
        ('<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><XTbML>&c;</XTbML>', "entities"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "table.csv">]><XTbML>&b;</XTbML>', "entities"),
        (SOA_CSV.replace("0.25", "x"), "row 19, column '1': 'x'"),
    ],
)
def test_faults_are_named(save, text, message):
    with pytest.raises(hr.InputError, match=f"table.csv.*{message}"):
        hr.read_life_table(save(text))


def test_ssa_and_hmd_give_the_published_life_expectancies(public_data):
    for name, year, expected in [
        ("PerLifeTables_F_Hist_TR2020.csv", None, 80.96),
        ("PerLifeTables_M_Hist_TR2020.csv", 2017, 75.97),
        ("hmd-GBR-fltper_1x1.txt", 2002, 80.52),
    ]:
        table = hr.read_life_table(public_data / "mortality" / name, year, closed=True)
        assert table.year == (year or 2017)
        assert table.survival(0, np.arange(1, 130)).sum() + 0.5 == pytest.approx(expected, abs=0.01)
    assert table.last_age == 110
    path = public_data / "mortality/PerLifeTables_F_Hist_TR2020.csv"
    with pytest.raises(hr.InputError, match="outlive"):
        hr.read_life_table(path).survival(100, 25)
    with pytest.raises(hr.InputError, match="1900 to 2017"):
        hr.read_life_table(path, 2020)


def test_cpm2014_gives_the_survival_of_mackays_example():
    assert hr.read_life_table(published(2791)).survival(45, 20) == pytest.approx(0.953875, abs=5e-7)


@pytest.mark.parametrize("number", [17, 1041, 1076, 2319, 2370, 2585])
def test_published_tables_agree_with_a_plain_reading(number):
    def by_label(element):
        return {int(y.get("t")): float(y.text) for y in element.iter("Y") if y.text}

    *select, last = ElementTree.parse(published(number)).iter("Values")
    first = list(by_label(select[0].find("Axis[@t='45']")).values()) if select else []
    rows = last.findall("Axis[@t]")
    ultimate = {int(row.get("t")): float(row.findtext(".//Y")) for row in rows} or by_label(last)
    table = hr.read_life_table(published(number))
    assert dict(enumerate(table.qx.tolist(), table.first_age)) == ultimate
    rates = np.array([*first, *(ultimate[age] for age in range(45 + len(first), 85))])
    assert table.survival(45, 40) == pytest.approx(np.prod(1 - rates), rel=1e-12)


def test_separate_tables_are_never_taken_for_select_and_ultimate():
    with pytest.raises(hr.InputError, match=r"3 tables with table=.*Employee.*Annuitant"):
        hr.read_life_table(published(3123))
    assert hr.read_life_table(published(3123), table="employee").last_age == 80
    assert hr.read_life_table(published(3123), table=2).first_age == 50


@pytest.mark.parametrize(
    ("number", "message"),
    [(3610, "read_improvement_scale"), (1505, "not of deaths"), (352, "every age"), (3139, "factors")],
)
def test_other_published_tables_are_refused(number, message):
    with pytest.raises(hr.InputError, match=message):
        hr.read_life_table(published(number))


def test_xtbml_by_year_agrees_with_the_ssas_own_file():
    assert hr.read_life_table(published(1501), 1900).qx[0] == 0.145957


def test_a_table_of_survivors_by_year_of_birth(save):
    # The French generation tables count survivors out of 1, and that of women has its axes' names swapped.
    path = save(
        "Table Name:,Generation table\nAxisName:,Year,Age\nRow\\Column,1960,1961\n0,1,1\n1,.9,.95\n2,0,0"
    )
    with pytest.raises(hr.InputError, match="year of birth"):
        hr.read_life_table(path)
    table = hr.read_life_table(path, 1960)
    assert (table.qx.tolist(), table.year) == (pytest.approx([0.1, 1]), None)


def test_improvement_scales(save):
    # The 2012 IAR table is the 2012 IAM period table under scale G2: 1.5% a year for men aged 65.
    period, g2 = hr.read_life_table(published(2585)), hr.read_improvement_scale(published(2583))
    assert period.projected(g2, 2014, base_year=2012).qx[65] == pytest.approx(0.008106 * 0.985**2)
    mp = hr.read_improvement_scale(published(3610)).to_frame()
    assert (mp.index[0], mp.columns[0], mp.columns[-1], mp.loc[60, 2036]) == (20, 1951, 2036, 0.0135)
    plain = hr.read_improvement_scale(save("Age,2021+,2020,Note\n≤ 20,2%,1%,a\n21,4%,3%,b")).to_frame()
    assert plain.to_dict() == {2020: {20: 0.01, 21: 0.03}, 2021: {20: 0.02, 21: 0.04}}
    with pytest.raises(hr.InputError, match="not an improvement scale"):
        hr.read_improvement_scale(published(17))
