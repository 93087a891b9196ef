"""The Society of Actuaries' rate tables, as XTbML or as its CSV export, before their meaning is chosen."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd

from hedgerow.io import _spelling
from hedgerow.io._cells import Rows
from hedgerow.io._source import Source, quoted
from hedgerow.io._spelling import Mark, key
from hedgerow.io._table import HeaderTest, Table, read_blocks, read_rows, table_of
from hedgerow.io._text import utf8_blocks

LARGEST_RATE_FILE_MB = 50
_LONGEST_AXIS = 1000


class RateTable(NamedTuple):
    """Rates by one or two `axes`, such as age and duration. The frame has one column if there is one axis."""

    description: str
    axes: tuple[str, ...]
    rates: pd.DataFrame


class RateFile(NamedTuple):
    name: str
    content: str
    tables: list[RateTable]


def read_rate_file(source: Source, other_header: HeaderTest) -> RateFile | Table:
    """The file's tables or, if it is in neither layout, its one table under `other_header`."""
    source.limit(LARGEST_RATE_FILE_MB, "a file of life tables")
    if source.kind == "text" and next(utf8_blocks(source), b"").lstrip().startswith(b"<"):
        return _xtbml(source)
    rows = None
    if source.kind != "parquet":
        (rows,) = read_rows(source, lambda cells: _starts_rates(cells) or other_header(cells), whole=True)
        if any(_starts_rates(rows.row(r)) for r in range(min(len(rows.first), 100))):
            return _csv_export(source, rows)
    (table,) = read_blocks(source, other_header, whole=True, rows=rows)
    return table


def _starts_rates(cells: list[str]) -> bool:
    return len(cells) > 1 and key(cells[0]) == "rowcolumn"


def _xtbml(source: Source) -> RateFile:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import fromstring

    try:
        root = fromstring(b"".join(utf8_blocks(source)).decode().lstrip())
    except DefusedXmlException:
        raise source.error("XML that declares entities is refused") from None
    except (ParseError, ValueError) as error:
        raise source.error(f"this is not well-formed XML: {error}") from None
    tables = [_xml_table(source, table, n) for n, table in enumerate(root.findall("{*}Table"), start=1)]
    if not tables:
        raise source.error("this XML is not XTbML, since it has no Table element")
    about = "{*}ContentClassification/{*}"
    return RateFile(_text(root, f"{about}TableName"), _text(root, f"{about}ContentType"), tables)


def _xml_table(source: Source, table: Element, number: int) -> RateTable:
    def label(element: Element) -> int:
        text = element.get("t", "").strip()
        if not re.fullmatch(r"-?[0-9]{1,6}", text):
            raise source.error(f"table {number} has the label {quoted(text)}, which is no whole number")
        return int(text)

    cells: dict[tuple[int, int], float] = {}
    for axis in table.findall("{*}Values/{*}Axis"):
        by_one = [((label(y), 1), y) for y in axis.findall("{*}Y")]
        by_two = [((label(axis), label(y)), y) for y in axis.findall("{*}Axis/{*}Y")]
        for place, y in by_one + by_two:
            text = (y.text or "").strip()
            value, mark, percent = _spelling.number(text)
            if place in cells or mark == Mark.OTHER or percent or math.isinf(value):
                fault = "a second value" if place in cells else f"{quoted(text)}, which is not a number,"
                raise source.error(f"table {number} has {fault} at {place if by_two else place[0]}")
            cells[place] = math.nan if mark == Mark.BLANK else value
    rows, columns = (sorted({place[i] for place in cells}) for i in (0, 1))
    if max(len(rows), len(columns)) > _LONGEST_AXIS:
        raise source.error(f"table {number} is past the limit of {_LONGEST_AXIS:,} rows or columns")
    rates = pd.DataFrame([[cells.get((r, c), math.nan) for c in columns] for r in rows], rows, columns)
    axes = [
        _text(axis, "{*}AxisName") or axis.get("id", "") for axis in table.findall("{*}MetaData/{*}AxisDef")
    ]
    about = "{*}MetaData/{*}"
    return _table(
        source, _text(table, f"{about}TableDescription"), axes, _text(table, f"{about}ScalingFactor"), rates
    )


def _text(element: Element, path: str) -> str:
    return " ".join(element.findtext(path, "").split())


def _csv_export(source: Source, rows: Rows) -> RateFile:
    """Rows of "Label:,value" describe the file and each table, whose rates follow a row "Row\\Column"."""
    labels = [key(text) for text in rows.column(0).texts()]
    starts = [r for r, label in enumerate(labels) if label == "rowcolumn"]
    notes = [r for r, label in enumerate(labels) if label.startswith(("table", "rowcolumn"))]

    def said(ending: str, among: Iterable[int]) -> list[str]:
        return next((rows.row(r)[1:] or [""] for r in among if labels[r].endswith(ending)), [""])

    tables = []
    for previous, start in pairwise([0, *starts]):
        end = next((r for r in notes if r > start), len(labels))
        above, names = range(start - 1, previous - 1, -1), rows.row(start)
        if (
            not all(re.fullmatch(r"[0-9]{1,6}", name) for name in names[1:])
            or not 1 < len(names) <= _LONGEST_AXIS
        ):
            raise source.error("the columns must be numbered", int(rows.numbers[start]))
        body = rows.take(slice(start + 1, end))
        for r in range(len(body.first)):
            if len(body.row(r)) > len(names):
                raise source.error("there are more rates than columns", int(body.numbers[r]))
        first, *columns = table_of(source, body, names).columns
        index = first.numbers()
        first.refuse((index % 1 != 0) | (np.abs(index) > 1e6), "is not a whole number")
        first.refuse(pd.Index(index).duplicated(), "comes twice")
        values = np.column_stack([column.numbers(blank=True) for column in columns])
        rates = pd.DataFrame(values, index.astype(int), [int(name) for name in names[1:]]).sort_index()
        axes = [name for name in said("axisname", above) if name] or said("applicableid", above)
        tables.append(
            _table(source, said("description", above)[0], axes, said("scalingfactor", above)[0], rates)
        )
    top = range(starts[0])
    return RateFile(said("tablename", top)[0], said("contenttype", top)[0], tables)


def _table(source: Source, description: str, axes: list[str], scaling: str, rates: pd.DataFrame) -> RateTable:
    # One published table misspells its axis.
    names = tuple(key(axis).replace("duation", "duration") or "age" for axis in axes or ["age"])
    power = _spelling.number(scaling).value
    if power:
        if power not in range(1, 7) or not (rates > 1).any(axis=None):
            raise source.error(f"a scaling factor of {quoted(scaling)} does not fit the rates")
        rates = rates / 10**power
    return RateTable(description, names, rates)
