"""Histories of prices from files."""

from collections.abc import Sequence
from typing import Unpack, overload

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow.io._dated import DATE_NAMES, IS_DATED, by_date
from hedgerow.io._source import listed
from hedgerow.io._table import Column, FileOptions, FilePath, Table, has, read_table

_PRICE_NAMES = (
    "adj close",
    "adjusted close",
    "price",
    "close",
    "close last",
    "last",
    "level",
    "nav",
    "value",
)
_IS_SHILLER = has(["sp500"], ["dividend"], ["earnings"])


@overload
def read_prices(
    path: FilePath, column: str | None = None, *, total_return: bool = False, **options: Unpack[FileOptions]
) -> "pd.Series[float]": ...
@overload
def read_prices(
    path: FilePath, column: list[str] | tuple[str, ...], **options: Unpack[FileOptions]
) -> pd.DataFrame: ...
def read_prices(
    path: FilePath,
    column: str | Sequence[str] | None = None,
    *,
    total_return: bool = False,
    **options: Unpack[FileOptions],
) -> "pd.Series[float] | pd.DataFrame":
    """Prices by date, oldest first: a Series for one `column`, or a DataFrame for a list of them.

    Dates with no price are left out; in a DataFrame, a gap in some of the columns is NaN. In Shiller's
    monthly S&P 500 table 0 means missing, and `total_return` gives the index with its dividends reinvested,
    for as long as they are known.
    """
    _checks.choice("total_return", total_return, (True, False))
    table = read_table(path, options, header=_is_header)
    dates, shiller = table.find(*DATE_NAMES) or table.columns[0], _IS_SHILLER(table.names)
    several = isinstance(column, list | tuple)
    if column is None:
        columns = [table.column("sp500") if shiller else _price_column(table, dates)]
    else:
        columns = [table.column(str(name)) for name in (column if several else [column])]
    if not columns:
        raise table.error("column must name at least one column")
    if total_return:
        if not shiller or columns != [table.column("sp500")]:
            raise table.error("total_return is for the SP500 column of Shiller's table, which has dividends")
        columns.append(table.column("dividend"))
    values = np.column_stack([prices.numbers(blank=True) for prices in columns])
    if shiller:
        values[values == 0] = np.nan
    for prices, amounts in zip(columns, values.T, strict=True):
        prices.refuse(amounts <= 0, "is not a price, which is above 0; leave a missing one blank")
    frame = by_date(dates, dates.dates(), values, [prices.name for prices in columns])
    frame = frame.dropna(how="any" if total_return else "all")
    if frame.empty:
        raise table.error(f"there are no prices in {listed([prices.name for prices in columns])}")
    if total_return:
        return _reinvested(table, frame)
    return frame if several else frame.iloc[:, 0]


def _is_header(cells: list[str]) -> bool:
    return IS_DATED(cells) and sum(any(map(str.isalpha, cell)) for cell in cells) > 1


def _price_column(table: Table, dates: Column) -> Column:
    others = [column for column in table.columns if column is not dates and not column.cells.blank().all()]
    found = others[0] if len(others) == 1 else table.find(*_PRICE_NAMES)
    if found is None:
        raise table.error(f"choose the prices with column=; the columns are {listed(table.names)}")
    return found


def _reinvested(table: Table, frame: pd.DataFrame) -> "pd.Series[float]":
    """The index with a twelfth of the yearly dividend reinvested each month."""
    price, dividend = frame.to_numpy().T
    if (
        gaps := np.flatnonzero(np.diff(frame.index.to_numpy().astype("datetime64[M]").astype(int)) != 1)
    ).size:
        raise table.error(
            f"total_return needs every month, and there is a gap after {frame.index[gaps[0]]:%F}"
        )
    if (large := np.flatnonzero(dividend > price)).size:
        raise table.error(f"the dividend of {frame.index[large[0]]:%F} is above the price")
    shares = np.cumprod(np.append(1, 1 + dividend[1:] / 12 / price[1:]))
    return pd.Series(shares * price, frame.index, name=f"{frame.columns[0]} total return")
