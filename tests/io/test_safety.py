"""Damaged and oversized files end in an InputError, and never in a crash or a hang."""

import random
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hedgerow as hr
from hedgerow.io import _members, _table
from tests.io.test_curves import TREASURY
from tests.io.test_life_tables import SOA_CSV, XTBML
from tests.io.test_members import CLEAN

ROWS = [["id", "age", "balance"], ["a", 40, 1.5]]
PIECES = [
    *',;\t\n\r" .-%/(<>=', "", "0", "-1", "1e308", "1e-320", "9" * 25, "NA", "é", "²", "٣", "\ufeff", "\0",
    "1,234", "30 Yr", "age", "date", "2024-02-30", "1/2/03", "99999", "110+", "\n\n", "&a;", "Row\\Column",
]  # fmt: skip
SAMPLES = [
    (partial(hr.read_members, date="2024-01-01"), CLEAN),
    (partial(hr.read_members, date="2024-01-01"), "dob;doh;nrd;balance\n27/2/59;1999-02-27;45322;1.234,5\n"),
    (hr.read_curve, TREASURY),
    (hr.read_curve, "date,tenor,zero rate\n2024-01-31,6M,3%\n2024-01-31,2,3.5%\n"),
    (hr.read_curve, "t,discount\n0,1\n1,0.96\n"),
    (hr.read_curve, "Date,BETA0,BETA1,BETA2,BETA3,TAU1,TAU2\n2024-01-31,4,-1,2,1,1.5,9\n"),
    (hr.read_curve, "Main menu,Euro\n,EUR_31_12_2022_SWP\nUFR,3.45\n1,0.03\n2,0.031\n"),
    (hr.read_life_table, XTBML),
    (hr.read_life_table, SOA_CSV),
    (hr.read_life_table, "Year Age sex lx\n2000 60 F 100\n2000 61 F 90\n2000 62+ F 0\n"),
    (hr.read_life_table, "age,male,female\n60,0.2,0.1\n61,0.3,\n"),
    (hr.read_life_table, "Males,,Females\nage,qx,age,qx\n0,0.1,0,0.2\n1-2,0.1,1,0.3\n"),
    (hr.read_swaption_vols, "Type,Expiry,1Y,2Y\nNormal vol,1Y,50,60\n,2Y,55,65\nShift,1Y,1,1\n,2Y,1,1\n"),
    (hr.read_improvement_scale, "Age,2020,2021+\n20,1%,2%\n21,3%,4%\n"),
    (hr.read_improvement_scale, "AxisName:,Age,Year\nRow\\Column,2001,2002\n60,0.01,0.02\n61,0.03,-0.01\n"),
    (
        partial(hr.read_prices, total_return=True),
        "Date,SP500,Dividend,Earnings\n1871-01-01,4.4,0.26,0.4\n1871-02-01,4.5,0.26,0.0\n",
    ),
]


def mutated(text, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(text) + 1)
        end = start + chance.choice([0, 0, 1, 1, 2, 4, 20, 1000])
        piece = chance.choice([*PIECES, text[chance.randrange(len(text) + 1) :][:30]])
        text = text[:start] + piece + text[end:]
    return text


def survives(read, path):
    """Whether the file is read. If it is not, the message must name it."""
    try:
        result = read(path)
    except hr.InputError as error:
        assert path.name in str(error)  # noqa: PT017
        return False
    if isinstance(result, pd.DataFrame):
        assert np.isfinite(result.filter(["age", "balance", "vol"])).all(axis=None)
    return True


@pytest.mark.parametrize("seed", range(len(SAMPLES)))
def test_mutated_text_is_read_or_refused(save, seed):
    read, text = SAMPLES[seed]
    chance = random.Random(seed)
    for _ in range(40):
        survives(read, save(mutated(text, chance)))


def test_damaged_binary_files_are_read_or_refused(save, save_workbook, tmp_path):
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_parquet(tmp_path / "members.parquet")
    chance = random.Random(1)
    for path, rounds in [(tmp_path / "members.parquet", 40), (save_workbook(members=ROWS), 6)]:
        assert survives(hr.read_members, path)
        for _ in range(rounds):
            data = bytearray(path.read_bytes())
            data[chance.randrange(4, len(data))] = chance.randrange(256)
            survives(hr.read_members, save(bytes(data[: chance.choice([None, None, len(data) // 2])])))
    assert not survives(hr.read_members, save(b"\xd0\xcf\x11\xe0" + bytes(600)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 66 * 2**20, "decompression bomb"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "bb">]><worksheet', "entities"),
        (b'r="C2"', b'r="XFD1048576"', "stray cells|can be read"),
    ],
    ids=["bomb", "entity", "far cell"],
)
def test_hostile_workbooks_are_refused(save_workbook, tmp_path, old, new, message):
    with (
        zipfile.ZipFile(save_workbook(members=ROWS)) as book,
        zipfile.ZipFile(tmp_path / "changed.xlsx", "w", zipfile.ZIP_DEFLATED) as changed,
    ):
        for name in book.namelist():
            changed.writestr(name, book.read(name).replace(old, new))
    with pytest.raises(hr.InputError, match=message):
        hr.read_members(tmp_path / "changed.xlsx")


def test_a_parquet_bomb_is_refused(tmp_path):
    note = pa.DictionaryArray.from_arrays(np.zeros(50_000, np.int32), ["x" * 500_000])
    table = pa.table({"age": np.ones(50_000), "balance": np.ones(50_000), "note": note})
    pq.write_table(table, tmp_path / "members.parquet", store_schema=False, write_statistics=False)
    with pytest.raises(hr.InputError, match="decompression bomb"):
        hr.read_members(tmp_path / "members.parquet")


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"age": np.ones(250_000, np.int8), "balance": np.ones(250_000, np.int8)}, {}),
        ({"age": [1], "balance": [1], "note": ["x" * 3 * 2**20]}, {"compression": "zstd"}),
        (
            {"age": [1] * 30, "balance": [1] * 30, "note": ["x" * 2**17] * 30},
            {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}},
        ),
    ],
    ids=["runs", "pages", "prefixes"],
)
def test_a_parquet_bomb_in_many_small_groups_is_refused(tmp_path, columns, options):
    table = pa.table(columns)
    with pq.ParquetWriter(tmp_path / "bomb", table.schema, write_statistics=False, **options) as writer:
        for _ in range(20):
            writer.write_table(table)
    with pytest.raises(hr.InputError, match="decompression bomb"):
        hr.read_members(tmp_path / "bomb")


def test_size_limits(save, monkeypatch):
    with pytest.raises(hr.InputError, match=r"row 2.*longer than the limit"):
        hr.read_members(save("age,balance\n" + "1" * 2 * 2**20 + ",1\n"))
    with pytest.raises(hr.InputError, match="unpack it first"):
        hr.read_members(save(b"\x1f\x8b\x08"))
    with zipfile.ZipFile(path := save(b""), "w") as archive:
        archive.writestr("members.csv", CLEAN)
    with pytest.raises(hr.InputError, match="unpack it first"):
        hr.read_members(path)
    monkeypatch.setattr(_table, "LARGEST_TABLE_MB", 0)
    monkeypatch.setattr(_members, "LARGEST_WHOLE_FILE_MB", 0)
    for read in (hr.read_curve, hr.read_members):
        with pytest.raises(hr.InputError, match="past the limit"):
            read(save(CLEAN))
    assert len(next(hr.read_member_partitions(save(CLEAN)))) == 2


def test_an_open_document_spreadsheet(tmp_path):
    def cell(value):
        kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
        return f'<table:table-cell office:value-type="{kind}"><text:p>{value}</text:p></table:table-cell>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    with zipfile.ZipFile(tmp_path / "members.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr(
            "content.xml", f'<office:body><table:table table:name="a">{rows}</table:table></office:body>'
        )
    assert hr.read_members(tmp_path / "members.ods").to_numpy().tolist() == ROWS[1:]
