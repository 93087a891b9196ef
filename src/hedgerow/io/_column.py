"""One column of a user's table, read as numbers, dates, tenors or text."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow.io import _spelling
from hedgerow.io._cells import Cells, Marks, Mask, Selection
from hedgerow.io._source import Source, quoted
from hedgerow.io._spelling import Mark

Days: TypeAlias = NDArray[np.datetime64]

_EPOCH = dt.date(1970, 1, 1).toordinal()
_NO_DAY = np.iinfo(np.int64).min
_EVIDENCE_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Column:
    """Cells under one heading. Each way of reading them fails at the first bad cell, naming row and value."""

    source: Source
    name: str
    cells: Cells
    rows: Ints
    # All columns of the table, which may show the decimal mark or the order of dates when this one does not.
    beside: Sequence[Cells] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Selection) -> Column:
        return Column(self.source, self.name, self.cells.take(which), self.rows[which], self.beside)

    def error(self, position: int, complaint: str) -> InputError:
        """An error about one cell: its place and its value, and then `complaint`, such as "is negative"."""
        (text,) = self.cells.take([position]).texts()
        value = quoted(text) if text else "a blank cell"
        return self.source.error(f"{value} {complaint}", int(self.rows[position]), self.name)

    def refuse(self, bad: Mask, complaint: str) -> None:
        """Raise `error` for the first cell that is `bad`, if any is."""
        if bad.any():
            raise self.error(int(bad.argmax()), complaint)

    def texts(self) -> list[str]:
        """The cells as written, less surrounding spaces."""
        return self.cells.texts()

    def distinct(self) -> tuple[Ints, list[str]]:
        """The different texts in order of appearance, and before them each cell's place in that list."""
        places, cells = self.cells.as_text().distinct()
        return places, cells.texts()

    def marks(self) -> Marks:
        """How each cell reads as a number: `Mark.BLANK` if it is missing, and `Mark.OTHER` if it is none."""
        return _spelled(self.cells)[1]

    def numbers(self, *, blank: bool = False, money: bool = False) -> Floats:
        """Finite numbers with no percent sign. With `blank`, missing values such as NA or ND are NaN.

        `money` seldom has three decimals, so 125.000 leaves more doubt there than elsewhere.
        """
        values, percent = self.numbers_and_percent_signs(blank=blank, money=money)
        self.refuse(percent, "is a percentage, where a plain number is expected")
        return values

    def numbers_and_percent_signs(self, *, blank: bool = False, money: bool = False) -> tuple[Floats, Mask]:
        """Numbers as written, so that 4.3% is 4.3, and which cells have the sign."""
        values, marks, percent = _spelled(self.cells)
        counts = np.array([np.count_nonzero(marks == mark) for mark in range(len(Mark))])
        self.refuse((marks >= int(Mark.OTHER if blank else Mark.BLANK)) | np.isinf(values), "is not a number")
        if counts[Mark.POINT : Mark.BLANK].any():
            decimal = self._decimal_mark(marks, counts, money)
            wrong, grouped = (
                (Mark.COMMA, Mark.COMMA_OR_GROUP) if decimal == "." else (Mark.POINT, Mark.POINT_OR_GROUP)
            )
            reason = "" if self.source.decimal else ", as it is elsewhere in the column"
            if counts[wrong]:
                self.refuse(marks == wrong, f"is not a number if the decimal mark is {decimal!r}{reason}")
            if counts[grouped]:
                values[marks == grouped] = np.rint(1000 * values[marks == grouped])
        if counts[Mark.BLANK]:
            values[marks == Mark.BLANK] = np.nan
        return values, percent

    def tenors(self) -> Floats:
        """Years, from numbers or from labels such as 3M, 1Y6M or 30 Yr."""
        years = np.array([_spelling.tenor(text) for text in self.texts()], dtype=np.float64)
        bare = np.isnan(years)
        self.refuse(bare & (self.marks() >= Mark.BLANK), "is not a tenor, such as 0.5, 6M or 10Y")
        years[bare] = self.take(bare).numbers()
        return years

    def dates(self, *, last_year: int | None = None, american_days: bool = False) -> Days:
        """Days. A year of two digits is the latest not after `last_year`, which is this year by default.

        `american_days` is for layouts published daily with the month first. It settles the order when that
        reading gives weekdays of one month, as in a download made early in January.
        """
        by_day, by_month = _readings(self.cells, last_year or dt.date.today().year)
        self.refuse((by_day == _NO_DAY) & (by_month == _NO_DAY), "is not a date")
        if (by_day != by_month).any():
            dayfirst = self._day_first(by_day, by_month, american_days)
            by_day = by_day if dayfirst else by_month
            reason = ", as it does elsewhere in the column" if self.source.dayfirst is None else ""
            self.refuse(
                by_day == _NO_DAY,
                f"is not a date if the {'day' if dayfirst else 'month'} comes first{reason}",
            )
        return np.asarray(by_day.view("datetime64[D]"))

    def _decimal_mark(self, marks: Marks, counts: Ints, money: bool) -> str:
        source = self.source
        if settled := source.decimal or source.decimal_of.get(self.name):
            return settled
        if counts[Mark.POINT] or counts[Mark.COMMA]:
            mark = "." if counts[Mark.POINT] >= counts[Mark.COMMA] else ","
        else:
            shown = {int(m) for cells in self.beside for m in _spelled(cells.take(slice(_EVIDENCE_ROWS)))[1]}
            if (Mark.POINT in shown) != (Mark.COMMA in shown):
                mark = "." if Mark.POINT in shown else ","
            # Programs that write decimal commas put semicolons between cells.
            elif source.delimiter == "," or not (
                source.delimiter == ";" or money or counts[Mark.COMMA_OR_GROUP]
            ):
                mark = "."
            else:
                raise self.error(
                    int(np.isin(marks, [Mark.POINT_OR_GROUP, Mark.COMMA_OR_GROUP]).argmax()),
                    "may have a decimal mark or a thousands separator: give decimal='.' or decimal=','",
                )
        source.decimal_of[self.name] = mark
        return mark

    def _day_first(self, by_day: NDArray[np.int64], by_month: NDArray[np.int64], american_days: bool) -> bool:
        source = self.source
        if source.dayfirst is not None:
            return source.dayfirst
        if self.name not in source.dayfirst_of:
            against_day, against_month = (by_day == _NO_DAY).sum(), (by_month == _NO_DAY).sum()
            usual = american_days and 0 < np.ptp(by_month) < 12 and np.is_busday(by_month.view("M8[D]")).all()
            if against_day or against_month or usual:
                dayfirst: bool | None = bool(against_month > against_day)
            elif (dayfirst := _spelling.day_comes_first(self.name)) is None:
                dayfirst = self._day_first_beside()
            if dayfirst is None:
                raise self.error(
                    int((by_day != by_month).argmax()),
                    "may have the day or the month first: give dayfirst=True or dayfirst=False",
                )
            source.dayfirst_of[self.name] = dayfirst
        return source.dayfirst_of[self.name]

    def _day_first_beside(self) -> bool | None:
        """The order of the other columns that are dates in just one order, if they agree."""
        orders = set()
        for cells in self.beside:
            written = cells.take(slice(_EVIDENCE_ROWS)).as_text()
            days = written.take(~written.blank()).plain_dates(dt.date.today().year)
            by_day, by_month = (days != _NO_DAY).all(axis=1)
            if by_day != by_month:
                orders.add(bool(by_day))
        return orders.pop() if len(orders) == 1 else None


def _readings(cells: Cells, last_year: int) -> NDArray[np.int64]:
    """Days from 1970 with the day first, and in a second row with the month first."""
    written = cells.as_text()
    days = written.plain_dates(last_year)
    rest = np.flatnonzero((days[0] == _NO_DAY) & (days[1] == _NO_DAY))
    if len(rest):
        places, different = written.take(rest).distinct()
        readings = (day for text in different.texts() for day in _spelling.date(text, last_year))
        read = np.fromiter((day.toordinal() - _EPOCH if day else _NO_DAY for day in readings), np.int64)
        days[:, rest] = read.reshape(-1, 2)[places].T
    return days


def _spelled(cells: Cells) -> tuple[Floats, Marks, Mask]:
    """Each cell's value, mark and percent sign. The kernel reads the plain ones, and Python the rest."""
    values, marks = cells.plain_numbers()
    percent = np.zeros(len(values), dtype=bool)
    rest = np.flatnonzero(marks == Mark.OTHER.value)
    if len(rest):
        places, different = cells.take(rest).as_text().distinct()
        read = zip(*map(_spelling.number, different.texts()), strict=True)
        values[rest], marks[rest], percent[rest] = (np.array(field)[places] for field in read)
    return values, marks, percent
