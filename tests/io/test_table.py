import csv
import datetime as dt
import io
import math
import random
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from hedgerow.io import _spelling, _text
from hedgerow.io._cells import TextCells
from hedgerow.io._source import Source
from hedgerow.io._table import has, read_blocks, read_table

HEADER = has(["id"], ["amount"])
CLEAN = "id,day,amount,rate\n007,2024-01-31,1234.5,0.043\nZoë,2024-02-01,-20,0.005\n"
EXPECTED = (["007", "Zoë"], [dt.date(2024, 1, 31), dt.date(2024, 2, 1)], [1234.5, -20], [0.043, 0.005])


def read(path, unit=None, **options):
    table = read_table(path, options, header=HEADER)
    return (
        table.column("id").texts(),
        table.column("day").dates().tolist(),
        table.column("amount").numbers().tolist(),
        table.rates([table.column("rate")], unit)[:, 0].tolist(),
    )


@pytest.fixture
def column(save):
    def make(*cells, delimiter="\t", **options):
        lines = "".join(f'a{delimiter}"{cell}"\n' for cell in cells)
        return read_table(save(f"id{delimiter}amount\n{lines}"), options, header=HEADER).column("amount")

    return make


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(save, encoding, newline):
    assert read(save(CLEAN.replace("\n", newline), encoding=encoding)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", "   ").replace("\n", " \n  "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("3\n", "3,\n").replace("5\n", "5,\n"),
        CLEAN.rstrip(),
        "sep=,\nPlan A, amounts; 2024\n,,,\n\n" + CLEAN.replace("\n", "\n\n , ,,\n"),
        'ID, Day ,"AMOUNT ($)",Rate (%)\n"007",1/31/24,"$1,234.50",4.3\n Zoë\xa0,2/1/24,($20.00),.5',
        "id;day;amount;rate\n007;31.01.2024;1.234,50 €;4,3 %\nZoë;01.02.2024;−20;0,5%",
        'id,day,amount,rate\n007,31-Jan-24,1 234.5,4.3\nZoë,"Thursday, February 1st, 2024",20-,0.5',
        "id,day,amount,rate\n007,20240131,1'234.5,4.3E-2\nZoë,2024-02-01T23:00:00+01:00,-2e1,5e-3",
        "id,Day (mm/dd/yyyy),amount,rate (bp)\n007,1/31/2024 0:00,$  1234.5,430\nZoë,1FEB2024:00:00,-20,50",
        "id,day,amount,rate\n007,45322,USD 1234.5,0.043\nZoë,2024/2/1 12:00 AM,-$20,0.005",
    ],
)
def test_files_as_people_save_them(save, text):
    assert read(save(text)) == EXPECTED


def test_workbooks_and_parquet(save_workbook, tmp_path):
    rows = [["id", "day", "amount", "rate"], *zip(*EXPECTED, strict=True)]
    path = save_workbook(notes=[["Read me"]], data=[["A title"], [], *([None, *row] for row in rows)])
    assert read(path) == read(path, sheet="DATA") == read(path, sheet=1) == EXPECTED
    assert read_table(path, {}, header=HEADER).rows.tolist() == [4, 5]
    with pytest.raises(hr.InputError, match="no sheet 'x'; the sheets are 'notes', 'data'"):
        read(path, sheet="x")
    with pytest.raises(hr.InputError, match="'a', 'b' with sheet="):
        read(save_workbook(a=rows, b=rows))
    pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(tmp_path / "table.parquet")
    assert read(tmp_path / "table.parquet") == EXPECTED


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234", "5.5"], {}, [1234, 5.5]),
        (["1,234", "5,5"], {}, [1.234, 5.5]),
        (["1.234", "1.234.567"], {}, [1234, 1234567]),
        (["1,234", "12,34,567"], {}, [1234, 1234567]),
        (["1,234"], {"delimiter": ","}, [1234]),
        (["1.234"], {}, [1.234]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1.001"], {"decimal": ","}, [1001]),
    ],
)
def test_the_decimal_mark_is_found_from_the_column(column, cells, options, expected):
    assert column(*cells, **options).numbers().tolist() == expected


@pytest.mark.parametrize(
    "cell", ["1,23,4", "1.2.3", "12 34", "1e", "--1", "(1", "inf", "1e999", "1_0", "5k", "4%"]
)
def test_what_is_not_a_number(column, cell):
    with pytest.raises(hr.InputError, match="row 3, column 'amount': '"):
        column("1", cell).numbers(blank=True)


def test_ambiguity_names_the_option_that_settles_it(column, save):
    with pytest.raises(hr.InputError, match=r"row 3.*'1,234'.*decimal='\.'"):
        column("5", "1,234").numbers()
    with pytest.raises(hr.InputError, match="decimal="):
        column("1.234", delimiter=";").numbers()
    with pytest.raises(hr.InputError, match=r"row 4.*'1,5'.*decimal mark is '\.'"):
        column("1.5", "2.5", "1,5").numbers()
    with pytest.raises(hr.InputError, match=r"row 3.*'01/02/2024'.*dayfirst=True"):
        column("01/01/2024", "01/02/2024").dates()
    with pytest.raises(hr.InputError, match=r"row 4.*day comes first"):
        column("13/01/2024", "14/01/2024", "01/15/2024").dates()
    assert column("01/02/2024", dayfirst=True).dates().tolist() == [dt.date(2024, 2, 1)]
    path = save(CLEAN.replace("0.043", "0.43").replace("0.005", "0.5"))
    with pytest.raises(hr.InputError, match=r"row 3.*'0\.5'.*unit='percent'"):
        read(path)
    assert read(path, "percent")[3] == [0.0043, 0.005]


def test_tenors(column):
    years = column("3M", "1.5 Month", "30 Yr", "1Y6M", "2", "10-year", "1W").tenors()
    assert years.tolist() == pytest.approx([0.25, 0.125, 30, 1.5, 2, 10, 7 / 365])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("id,amount\n", "no rows"),
        ("id,sum\n1,2\n", "no column 'day'; the columns are 'id', 'sum'"),
        ("id,amount,ID\n1,2,3\n", "same name"),
        (CLEAN + "\n3,2024-01-01,5\n", "row 5: '3,2024-01-01,5' has 3 cells, and the header has 4"),
        (CLEAN + "3,2024-01-01,5,000,\n", "row 4: .* has 5 cells"),
        (CLEAN + '"3,2024-01-01,5,0\n"4",2024-01-01,5,0\n', "row 4: a quotation mark"),
        (
            CLEAN + '"a\nb",2024-01-01,5,0\nc,2024-02-30,5,0\n',
            "row 6, column 'day': '2024-02-30' is not a date",
        ),
        (CLEAN + "3,2024-01-01,,0\n", "row 4, column 'amount': a blank cell is not a number"),
        ("\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        ("<html><table><tr><td>id</td></tr></table>", "HTML"),
    ],
)
def test_faults_are_named_with_their_place(save, text, message):
    with pytest.raises(hr.InputError, match=f"table.csv.*{message}"):
        read(save(text))


def test_only_local_files_are_read(tmp_path):
    for path, message in [
        ("https://example.invalid/a.csv", "URL"),
        (tmp_path, "regular"),
        ("x.csv", "no such"),
    ]:
        with pytest.raises(hr.InputError, match=message):
            read(path)


def test_numbers_are_correctly_rounded():
    chance = np.random.default_rng(1)
    values = chance.standard_normal(4000) * 10.0 ** np.append(chance.integers(-9, 17, 3400), range(-300, 300))
    texts = [layout.format(x) for x in values.tolist() for layout in ("{!r}", "{:.2f}", "{:.3f}", "{:.6e}")]
    # These lie midway between two doubles, or so near it that rounding twice would go wrong.
    texts += [f"{2**52 + i}.5" for i in range(4)] + ["5e-324", "1.7976931348623157e308"]
    texts += [f"{Decimal(x) + Decimal(math.ulp(x)) / 2:.18f}" for x in chance.uniform(1, 9, 200).tolist()]
    texts = [text for text in texts if len(text) <= 40]
    read, marks = TextCells.of(texts).plain_numbers()
    assert read.tolist() == list(map(float, texts))
    assert marks[::9].tolist() == [_spelling.number(text).mark for text in texts[::9]]


def test_the_kernel_reads_numbers_as_python_does():
    chance = random.Random(1)
    pieces = [*"109:/,. -+e$€£", "23", "456", "456", ",789", ".000", " 123"]
    texts = ["".join(chance.choices(pieces, k=1 + i % 6)).strip() for i in range(10_000)]
    values, marks = TextCells.of(texts).plain_numbers()
    read = np.flatnonzero(marks < _spelling.Mark.OTHER)
    assert len(read) > 2000
    for i in read:
        assert (values[i], marks[i], False) == _spelling.number(texts[i]), texts[i]


def test_the_kernel_reads_dates_as_python_does():
    chance = random.Random(1)
    parts = [
        "1",
        "02",
        "2",
        "12",
        "13",
        "28",
        "29",
        "31",
        "0",
        "09",
        "10",
        "1900",
        "2000",
        "1499",
        "2500",
        "",
    ]
    texts = [
        chance.choice("-/.").join(chance.choices(parts, k=3))
        + chance.choice(["", "", " 0:00", "T00:00:00", "0"])
        for _ in range(3000)
    ]
    days = TextCells.of(texts).plain_dates(2009).view("datetime64[D]").T.tolist()
    read = {text: tuple(pair) for text, pair in zip(texts, days, strict=True) if any(pair)}
    assert len(read) > 400
    assert read == {text: _spelling.date(text, 2009) for text in read}


def test_a_heading_or_another_column_can_settle_the_order_of_dates(save):
    for heading, other, month in [("day (dd/mm/yy)", "", 2), ("day", "13/1/24", 2), ("day", "1/13/24", 1)]:
        table = read_table(save(f"id,amount,{heading},other\n1,2,01/02/24,{other}"), {}, header=HEADER)
        assert table.column("day").dates().item().month == month


def test_a_sheet_may_hide_the_percent_sign_under_a_percent_heading(save_workbook):
    path = save_workbook(a=[["id", "amount", "Rate (%)", "High (%)"], [1, 2, 0.043, 0.43]])
    table = read_table(path, {}, header=HEADER)
    with pytest.raises(hr.InputError, match=r"'0\.043' may be percent or a decimal"):
        table.rates([table.column("rate")], None)
    assert table.rates([table.column("high")], None).item() == 0.0043


def test_blocks_agree_with_the_csv_module_wherever_they_are_cut(save, monkeypatch):
    chance = random.Random(1)
    pieces = ["a", "é", '"', ",", "x\ny", "x\r\ny", "1"]
    rows = [["".join(chance.choices(pieces, k=3)) for _ in range(2)] for _ in range(60)]
    csv.writer(text := io.StringIO()).writerows([["id", "amount"], *rows])
    starts = np.cumsum([2, *(1 + "".join(row).count("\n") for row in rows[:-1])]).tolist()
    for size in (13, 14, 15, 64, 10_000):
        monkeypatch.setattr(_text, "BLOCK", size)
        blocks = list(read_blocks(Source.open(save(text.getvalue()), {}), HEADER))
        assert [
            list(row) for b in blocks for row in zip(*(c.texts() for c in b.columns), strict=True)
        ] == rows
        assert [row for block in blocks for row in block.rows] == starts
