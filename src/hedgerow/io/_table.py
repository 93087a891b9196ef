"""The one reader of users' tables: delimited text, workbooks and Parquet.

A reader names the headings that it looks for, and then asks for each column in the form it needs:

    def read_bonds(path: FilePath, *, unit: Unit | None = None, **options: Unpack[FileOptions]) -> ...:
        table = read_table(path, options, header=has(["maturity", "tenor"]))
        maturities = table.column("maturity", "tenor").tenors()
        coupon = table.find("coupon")                     # None when there is no such column
        coupons = table.rates([coupon], unit)[:, 0]       # decimals, from 4.3, 4.3% or 0.043
        coupon.refuse(coupons < 0, "is negative")         # names file, row, column and value

Encodings, delimiters, title rows, blank rows, letter case and the spellings of numbers and dates are dealt
with here. Every reader passes on the same `FileOptions`, and calls its choice of percent or decimal `unit`.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal, TypeAlias

import numpy as np

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow.io._cells import Rows, Selection
from hedgerow.io._column import Column
from hedgerow.io._parquet import parquet_columns
from hedgerow.io._source import FileOptions, FilePath, Source, listed, quoted
from hedgerow.io._spelling import IN_PERCENT, IN_POINTS, key, tenor
from hedgerow.io._text import text_rows
from hedgerow.io._workbook import sheet_rows

__all__ = [
    "Column",
    "FileOptions",
    "FilePath",
    "HeaderTest",
    "Table",
    "Unit",
    "has",
    "key",
    "read_table",
    "tenor",
]

Unit: TypeAlias = Literal["percent", "decimal"]
# Whether a row, given as the texts of its cells, is the header.
HeaderTest: TypeAlias = Callable[[list[str]], bool]

LARGEST_TABLE_MB = 500
MOST_COLUMNS = 20_000
MOST_TITLE_ROWS = 100
_MARKUP = re.compile(r"<(\?xml|!doctype|html|table|head|body|meta)", re.I)
_NOTE = re.compile(r"#+ |#$|\*+ ?[a-z]|```|(sources?|notes?) ?:", re.I)


@dataclass(frozen=True)
class Table:
    """Named columns of equal length. `titles` holds the rows above the header, as texts."""

    source: Source
    columns: tuple[Column, ...]
    titles: tuple[list[str], ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> list[str]:
        """The headings as written. A column with none is "column 3", after its position."""
        return [column.name for column in self.columns]

    @property
    def rows(self) -> Ints:
        """The number of each row in the user's editor or spreadsheet."""
        return self.columns[0].rows

    def take(self, which: Selection) -> Table:
        """Some of the rows, by mask, positions or slice."""
        return replace(self, columns=tuple(column.take(which) for column in self.columns))

    def error(self, message: str, position: int | None = None) -> InputError:
        """An error that names the file, and the row at `position` if one is given."""
        return self.source.error(message, None if position is None else int(self.rows[position]))

    def find(self, *names: str) -> Column | None:
        """The column with the first of `names` that is there, in any case, spacing and punctuation."""
        keys = [key(name) for name in self.names]
        for name in names:
            found = [column for column, known in zip(self.columns, keys, strict=True) if known == key(name)]
            if len(found) > 1:
                # Life tables have both lx and Lx.
                exact = [column for column in found if "".join(filter(str.isalnum, column.name)) == name]
                if len(exact) != 1 or name not in ("lx", "qx"):
                    raise self.error(f"the columns {listed([c.name for c in found])} have the same name")
                found = exact
            if found:
                return found[0]
        return None

    def column(self, *names: str) -> Column:
        """As `find`, for a column that must be there."""
        found = self.find(*names)
        if found is None:
            raise self.error(f"there is no column {quoted(names[0])}; the columns are {listed(self.names)}")
        return found

    def rates(
        self,
        columns: Sequence[Column],
        unit: Unit | None,
        *,
        blank: bool = False,
        largest_decimal: float = 0.2,
    ) -> Floats:
        """Rates that share one unit, as decimals, by row and column. With `blank`, missing ones are NaN.

        A percent sign in a cell always counts. For other cells and with no `unit`, the rates are basis points
        if the headings say so, percent if one does or a rate is 1 or more, and decimals if none is above
        `largest_decimal`.
        """
        _checks.choice("unit", unit, ("percent", "decimal", None))
        read = [column.numbers_and_percent_signs(blank=blank) for column in columns]
        values, signed = (np.column_stack(part) for part in zip(*read, strict=True))
        bare = np.where(signed, 0, np.abs(np.nan_to_num(values)))
        if unit is None and all(IN_POINTS.search(column.name) for column in columns):
            return np.where(signed, _hundredth(values), values / 10_000)
        if unit is None and bare.any():
            headed = any(IN_PERCENT.search(column.name) for column in columns)
            small = bare.max() <= largest_decimal
            if bare.max() >= 1 or (headed and not (small and self.source.hides_percent_signs)):
                unit = "percent"
            elif headed or not small or signed.any():
                row, place = np.unravel_index(bare.argmax(), bare.shape)
                question = "may be percent or a decimal: give unit='percent' or unit='decimal'"
                raise columns[int(place)].error(int(row), question)
        # Rounding makes 4.3% the same number as 0.043, which a plain division does not.
        return np.where(signed | (unit == "percent"), _hundredth(values), values)


def has(*wanted: Iterable[str]) -> HeaderTest:
    """The test for a header with one name from each of the `wanted` lists."""
    groups = [set(map(key, names)) for names in wanted]
    return lambda cells: all(not group.isdisjoint(map(key, cells)) for group in groups)


def read_table(
    path: FilePath, options: FileOptions, *, header: HeaderTest | None = None, usual_sheet: str | None = None
) -> Table:
    """The table under the first row that passes `header`, or failing that under the first row of full width.

    It has at least one row, and each row is as wide as the header. A workbook's sheet is the only one in
    which a row passes `header`, unless the options name one or the workbook has the `usual_sheet`.
    """
    source = Source.open(path, options)
    source.usual_sheet = usual_sheet
    source.limit(LARGEST_TABLE_MB, "this kind of table")
    (table,) = read_blocks(source, header, whole=True)
    return table


def read_blocks(
    source: Source, header: HeaderTest | None, *, whole: bool = False, rows: Rows | None = None
) -> Iterator[Table]:
    """The table in blocks of consecutive rows, each of a few megabytes. None is empty.

    A caller that has the file's `rows` already passes them on.
    """
    if source.kind == "parquet":
        tables = _parquet_tables(source, whole)
    else:
        tables = _tables(source, header, read_rows(source, header, whole=whole) if rows is None else [rows])
    empty = True
    for table in filter(len, tables):
        empty = False
        yield table
    if empty:
        raise source.error("there are no rows under the header")


def read_rows(source: Source, header: HeaderTest | None, *, whole: bool) -> Iterator[Rows]:
    """The rows of text or of a sheet as they stand, for layouts that are not one table."""
    if source.kind == "workbook":
        return iter([sheet_rows(source, lambda rows: header is None or _find_header(rows, header)[0])])
    return text_rows(source, lambda rows, delimiter: _fit(rows, delimiter, header), whole)


def table_of(source: Source, rows: Rows, names: Sequence[str], titles: Iterable[list[str]] = ()) -> Table:
    """The first columns of `rows`, under `names`. A short row has blanks."""
    cells = [rows.column(c) for c in range(len(names))]
    columns = (
        Column(source, name or f"column {c + 1}", cells[c], rows.numbers, cells)
        for c, name in enumerate(names)
    )
    return Table(source, tuple(columns), tuple(titles))


def _tables(source: Source, header: HeaderTest | None, read: Iterable[Rows]) -> Iterator[Table]:
    blocks = (rows for rows in read if len(rows.first))
    top = next(blocks, None)
    if top is None:
        raise source.error("the file is empty")
    found, at = _find_header(top, header)
    if not found and source.kind == "text" and _MARKUP.match("".join(top.row(0)[:1])):
        raise source.error(
            "this is HTML or XML, and not a table: open it in a spreadsheet and save it as CSV"
        )
    names, titles, body = top.row(at), [top.row(r) for r in range(at)], top.take(slice(at + 1, None))
    # Some programs end every row with a delimiter, with or without one after the header.
    width = max(len(names), _usual(body.widths[:MOST_TITLE_ROWS].tolist() or [0]))
    if width > MOST_COLUMNS:
        raise source.error(f"{width:,} columns are past the limit of {MOST_COLUMNS:,}")
    if source.kind == "workbook":
        # Cells cannot slip sideways in a sheet, so those under no heading are just more columns.
        names += [""] * (width - len(names))
    for rows in chain([body], blocks):
        kept = _without_notes(rows) if len(names) > 1 else rows
        _check_widths(source, kept, len(names), width)
        yield table_of(source, kept, names, titles)


def _parquet_tables(source: Source, whole: bool) -> Iterator[Table]:
    source.decimal = source.decimal or "."
    done = 0
    for names, cells in parquet_columns(source, whole):
        if not names:
            raise source.error("the file has no columns")
        rows = done + 1 + np.arange(len(cells[0]))
        done += len(rows)
        yield Table(source, tuple(Column(source, *pair, rows) for pair in zip(names, cells, strict=True)))


def _find_header(rows: Rows, header: HeaderTest | None) -> tuple[bool, int]:
    """Whether a row passes the test, and the position of that row or else of the first of full width."""
    widths = []
    for r in range(min(len(rows.first), MOST_TITLE_ROWS + 1)):
        cells = rows.row(r)
        if header is not None and len(cells) <= MOST_COLUMNS and header(cells):
            return True, r
        widths.append(len(cells))
    full = _usual(widths or [0])
    return False, next((r for r, width in enumerate(widths) if width >= full), 0)


def _fit(rows: Rows, delimiter: str, header: HeaderTest | None) -> tuple[bool, ...]:
    """How well a delimiter suits: whether it gives a header, and how many rows are then just as wide."""
    if not len(rows.first):
        return (False,)
    found, at = _find_header(rows, header)
    widths = rows.widths[at : at + MOST_TITLE_ROWS]
    even = bool(widths[0] > 1 and 2 * (widths == widths[0]).sum() > len(widths))
    # Cut at its spaces, a title may look like a header.
    return found and even, found and delimiter != " ", even, found


def _usual(widths: list[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width))


def _without_notes(rows: Rows) -> Rows:
    """Leave out the rows that hold only a comment or a footnote."""
    lonely = np.flatnonzero(rows.column(1).blank())
    starts = rows.take(lonely).column(0).texts()
    notes = [
        r
        for r, text in zip(lonely.tolist(), starts, strict=True)
        if _NOTE.match(text) and len(rows.row(r)) == 1
    ]
    return rows.take(np.delete(np.arange(len(rows.first)), notes)) if notes else rows


def _check_widths(source: Source, rows: Rows, named: int, width: int) -> None:
    bad = (rows.widths < named) | (rows.widths > width)
    for c in range(named, width):
        bad |= ~rows.column(c).blank()
    if bad.any():
        r = int(bad.argmax())
        cells = (source.delimiter or ",").join(rows.row(r))
        message = f"{quoted(cells)} has {rows.widths[r]} cells, and the header has {named}"
        if rows.widths[r] > named:
            message += f": a cell that holds {source.delimiter!r} must be in quotation marks"
        raise source.error(message, int(rows.numbers[r]))


def _hundredth(values: Floats) -> Floats:
    millionths = np.rint(np.clip(values, -1e6, 1e6) * 1e6)
    return np.where(millionths / 1e6 == values, millionths / 1e8, values / 100)
