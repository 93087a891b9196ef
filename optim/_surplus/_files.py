"""Scenario sets and lists of bonds, from users' files."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.claims._bond import Bond
from hedgerow.io._spelling import Mark
from hedgerow.io._table import Column, FileOptions, FilePath, Table, Unit, has, key, read_table
from hedgerow.market._history import Day, as_day
from hedgerow.optim._surplus._scenario_set import ScenarioSet

_LIABILITY = ("liability", "liabilities", "liability return", "liability returns")
_PROBABILITY = ("probability", "probabilities", "prob", "weight", "scenario weight")
_LABELS = ("scenario", "scenario id", "scenario number", "id", "path", "trial", "simulation", "sim", "date")
# These label rows too, but a title above the table can hold them, so they do not mark its header.
_PERIODS = ("year", "quarter", "month")

_NAME = ("id", "name", "bond", "isin", "cusip", "security", "description")
_MATURITY = ("maturity", "maturity date", "redemption date", "tenor", "term", "years")
_COUPON = ("coupon", "coupon rate", "rate", "interest rate")
_PRICES = {
    "dirty": ("dirty price", "full price", "invoice price"),
    "clean": ("clean price",),
    None: ("price", "ask", "ask price", "offer", "offer price", "end of day", "mid price"),
}
_MAX_FACE = ("max face", "maximum face", "size limit", "limit", "available", "max size")


def read_scenarios(
    path: FilePath,
    *,
    assets: Sequence[str] | None = None,
    liability: str | None = None,
    probability: str | None = None,
    unit: Unit | None = None,
    asset_value: float | None = None,
    liability_value: float | None = None,
    **options: Unpack[FileOptions],
) -> ScenarioSet:
    """Returns from a table with a row for each scenario and a column for each asset.

    Columns headed liability and probability, or those named here, are taken as such. One that labels the
    scenarios is left out, and all others are `assets` unless those are listed. Returns are decimals unless
    they carry percent signs; where they could be either, `unit` must say which.
    """
    if isinstance(assets, str):
        raise InputError(f"assets must be a list of column names, not {assets!r}")
    named = [*(assets or ()), *(name for name in (liability, probability) if name is not None)]
    known = has(named or (*_LIABILITY, *_PROBABILITY, *_LABELS))
    table = read_table(path, options, header=lambda cells: bool(named or len(cells) > 1) and known(cells))
    owed = table.find(*_LIABILITY) if liability is None else table.column(liability)
    chance = table.find(*_PROBABILITY) if probability is None else table.column(probability)
    if assets is None:
        rest = [column for column in table.columns if column is not owed and column is not chance]
        columns = [column for column in rest if not _labels_rows(column, table)]
        for column in columns:
            if (column.marks() >= Mark.BLANK).all():
                raise column.error(0, "is not a return: to leave its column out, list the rest as assets=")
    else:
        columns = [table.column(name) for name in assets]
    if not columns:
        raise table.error(f"there is no column of asset returns among {table.names}")
    if all(_is_return(column.name) for column in columns):
        raise table.error("the first row holds numbers: add a header row that names the assets")
    returns = _returns([*columns, *([] if owed is None else [owed])], unit)
    names = [column.name for column in columns]
    chances = None if chance is None else _probabilities(chance)
    try:
        return ScenarioSet(
            returns[:, : len(names)],
            None if owed is None else returns[:, -1],
            chances,
            assets=names,
            asset_value=asset_value,
            liability_value=liability_value,
        )
    except InputError as error:
        raise table.error(str(error)) from None


def read_bonds(
    path: FilePath,
    date: Day | None = None,
    *,
    quote: Literal["clean", "dirty"] = "clean",
    frequency: int = 2,
    unit: Unit | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """A table of bonds by name, with `maturity`, `coupon`, `frequency` and, if given, `price` and `max_face`.

    Maturities are years or tenors; with a valuation `date` they are dates. Prices are per 100 or per 1, and
    are as `quote` says unless their heading does. They come back with accrued interest, for a face amount
    of 1. `frequency` is for a file with no such column, and `unit` is that of the coupons.
    """
    _checks.choice("quote", quote, ("clean", "dirty"))
    table = read_table(path, options, header=has(_MATURITY))
    due, coupon, often = table.column(*_MATURITY), table.column(*_COUPON), table.find("frequency")
    coupons = table.rates([coupon], unit)[:, 0]
    coupon.refuse((coupons < 0) | (coupons >= 1), "is not a coupon rate")
    frequencies = np.full(len(table), Bond(1, frequency=frequency).frequency)
    if often is not None:
        often.refuse(~np.isin(often.numbers(), (1, 2, 4, 12)), "is not 1, 2, 4 or 12 payments a year")
        frequencies = often.numbers().astype(np.int64)
    years = _tenors(due) if date is None else _years_to(due, as_day("date", date), frequencies)
    due.refuse((years <= 0) | (years > 200), "is not a maturity within 200 years of the valuation date")
    columns = {"maturity": years, "coupon": coupons, "frequency": frequencies}

    for kind, headings in _PRICES.items():
        if (price := table.find(*headings)) is not None:
            # The part of the current period that has run.
            run = np.maximum(np.ceil(years * frequencies - 1e-9) - years * frequencies, 0)
            columns["price"] = _prices(price) + ((kind or quote) == "clean") * run * coupons / frequencies
            break
    else:
        if unread := [column.name for column in table.columns if "price" in column.name.lower()]:
            raise table.error(
                f"to buy at {unread[0]!r}, head it 'price'; to use the curve's prices, remove it"
            )
    if (most := table.find(*_MAX_FACE)) is not None:
        columns["max_face"] = np.nan_to_num(most.numbers(blank=True), nan=np.inf)
        most.refuse(columns["max_face"] < 0, "is negative")

    label = table.find(*_NAME)
    names = pd.Index(
        list(map(str, map(Bond, years, coupons))) if label is None else label.texts(), name="bond"
    )
    if label is not None:
        label.refuse(label.cells.blank(), "is not a name")
    (due if label is None else label).refuse(names.duplicated(), "repeats an earlier bond")
    return pd.DataFrame(columns, names)


def _labels_rows(column: Column, table: Table) -> bool:
    """Whether a column numbers or names the scenarios, as the first one with no heading does, or is empty."""
    unnamed = column.name.startswith(("column ", "Unnamed: "))
    if key(column.name) in map(key, _LABELS + _PERIODS) or (unnamed and column.cells.blank().all()):
        return True
    return unnamed and column is table.columns[0]


def _is_return(heading: str) -> bool:
    """Whole numbers can name assets, but a heading such as 0.031 is data."""
    digits = heading.strip("%+- ")
    return not digits.isdecimal() and digits.replace(",", "").replace(".", "").isdecimal()


def _returns(columns: list[Column], unit: Unit | None) -> Floats:
    """Unlike interest rates, returns as decimals can pass 1. But few do, and none is below -1."""
    _checks.choice("unit", unit, ("percent", "decimal", None))
    values = np.empty((len(columns[0]), len(columns)), order="F")
    for place, column in enumerate(columns):
        numbers, signed = column.numbers_and_percent_signs()
        percent = unit == "percent" or (
            unit is None and ("%" in column.name or "percent" in column.name.lower())
        )
        if unit is None and percent and column.source.hides_percent_signs and np.median(abs(numbers)) <= 0.5:
            column.refuse(
                ~signed & (numbers != 0), "may be percent or a decimal: give unit='percent' or 'decimal'"
            )
        if unit is None and not percent:
            doubtful = (numbers < -1) | (signed.any() & (numbers != 0))
            doubtful |= (numbers > 0.5) & (np.median(abs(numbers)) > 0.5)
            column.refuse(
                doubtful & ~signed,
                "may be percent, a decimal or a growth factor: give returns, and unit='percent' or 'decimal'",
            )
        values[:, place] = np.where(signed | percent, numbers / 100, numbers)
    return values


def _probabilities(column: Column) -> Floats:
    """Probabilities as decimals or percent, or weights of any total. Written figures may be rounded."""
    numbers, signed = column.numbers_and_percent_signs()
    column.refuse(numbers < 0, "is negative")
    numbers = np.where(signed, numbers / 100, numbers)
    total = float(numbers.sum())
    if not (min(abs(total - 1), abs(total / 100 - 1)) <= 1e-3 or (total and "weight" in key(column.name))):
        raise column.source.error(f"the column {column.name!r} must sum to 1 or to 100, not {total:g}")
    return numbers / total


def _tenors(column: Column) -> Floats:
    try:
        return column.tenors()
    except InputError as error:
        raise InputError(f"{error}; if maturities are dates, give the valuation date as date=") from None


def _years_to(column: Column, today: pd.Timestamp, frequencies: np.ndarray) -> Floats:
    """Years as coupon periods count them: whole periods, and the share of the current one that is left."""
    years = []
    for day, frequency in zip(
        pd.DatetimeIndex(column.dates(last_year=today.year + 80)), frequencies, strict=True
    ):
        step = 12 // int(frequency)
        whole = (12 * (day.year - today.year) + day.month - today.month) // step
        whole -= _months_before(day, whole * step) <= today
        start, end = _months_before(day, (whole + 1) * step), _months_before(day, whole * step)
        years.append((whole + (end - today) / (end - start)) / frequency)
    return np.array(years)


def _months_before(day: pd.Timestamp, months: int) -> pd.Timestamp:
    """A bond that matures on the last day of a month pays its coupons on last days."""
    earlier = day - pd.DateOffset(months=months)
    return earlier + pd.offsets.MonthEnd(0) if day.is_month_end else earlier


def _prices(column: Column) -> Floats:
    prices, signed = column.numbers_and_percent_signs()
    column.refuse(prices <= 0, "is not a price")
    column.refuse(prices > 400, "is not a price per 100 or per 1")
    if prices.max() < 4 and not signed.any():
        return prices
    column.refuse(prices < 1.5, "looks like a price per 1, among prices per 100")
    return prices / 100
