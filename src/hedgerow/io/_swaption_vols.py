"""Swaption volatilities, from a matrix of expiries by tenors or from a list of quotes."""

import logging
import re
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias, Unpack, get_args

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow.io._source import listed
from hedgerow.io._spelling import IN_PERCENT, IN_POINTS, Mark, number
from hedgerow.io._table import Column, FileOptions, FilePath, Table, has, key, read_table, tenor
from hedgerow.market._quoted_vols import HIGHEST_VOL, VolKind, checked_kind

logger = logging.getLogger(__name__)

VolUnit: TypeAlias = Literal["bp", "percent", "decimal"]
Axis: TypeAlias = Literal["expiry", "tenor"]

_PER_UNIT = {"bp": 10_000, "percent": 100, "decimal": 1}
# Where the largest quote of a file lies in each unit. Between these ranges the user must say.
_NORMAL_RANGES: dict[VolUnit, tuple[float, float]] = {
    "decimal": (0, 0.05),
    "percent": (0.1, 2),
    "bp": (10, np.inf),
}
_LOGNORMAL_RANGES: dict[VolUnit, tuple[float, float]] = {"decimal": (0, 2), "percent": (5, np.inf)}

_EXPIRY = ("expiry", "option expiry", "expiration", "option tenor", "option term", "option maturity")
_TENOR = ("tenor", "swap tenor", "swap term", "swap length", "underlying tenor", "tail")
_VOL = re.compile(r"(?!.*vol(?:of)?vol).*vol")


class _Cells(NamedTuple):
    """Columns of volatilities, with an expiry and a tenor for each cell, and the words that describe them."""

    columns: list[Column]
    expiries: Floats
    tenors: Floats
    label: str
    extras: dict[str, Floats]


def read_swaption_vols(
    path: FilePath,
    *,
    vol_kind: VolKind | None = None,
    unit: VolUnit | None = None,
    block: str | None = None,
    rows: Axis | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Quotes for `optim.calibrate`: `expiry` and `tenor` in years, and `vol` as a decimal.

    The file is a matrix with a row for each expiry and a column for each tenor, or the reverse with
    `rows="tenor"`, or a list with those three columns and perhaps `strike` and `shift`. A blank cell is no
    quote. Of matrices stacked under one header, `block` names the one to read.

    `unit` is "bp", "percent" or "decimal". It is found from the size of the quotes when their kind is known,
    from `vol_kind` or from the file's own labels. That kind is kept in a column, for `calibrate` to check.
    """
    _checks.choice("unit", unit, (*get_args(VolUnit), None))
    _checks.choice("rows", rows, (*get_args(Axis), None))
    table = read_table(path, options, header=lambda cells: _is_list(cells) or bool(_matrix_header(cells)))
    cells = _list(table) if _is_list(table.names) else _matrix(table, block, rows)
    label = " ".join([*(text for title in table.titles for text in title), cells.label])
    kind = _kind(table, label, vol_kind)
    vols = _decimals(table, cells.columns, label, kind, unit)

    figures = {"expiry": cells.expiries, "tenor": cells.tenors, "vol": vols, **cells.extras}
    if kind in ("normal", "lognormal"):
        figures.pop("shift", None)
    quotes = pd.DataFrame(
        {name: np.broadcast_to(values, vols.shape).ravel() for name, values in figures.items()}
    )
    if blanks := quotes["vol"].isna().sum():
        logger.info("%d cell(s) of %s hold no quote", blanks, path)
    quotes = quotes.dropna(subset="vol")
    if (
        repeated := quotes.duplicated(list(quotes.columns.intersection(["expiry", "tenor", "strike"])))
    ).any():
        row, column = divmod(int(quotes.index[repeated].min()), vols.shape[1])
        raise cells.columns[column].error(row, "is a second quote for the same swaption")
    quotes = quotes.sort_values(["expiry", "tenor"], kind="stable", ignore_index=True)
    return quotes if kind is None else quotes.assign(vol_kind=kind)


def _is_list(names: list[str]) -> bool:
    return has(_EXPIRY, _TENOR)(names) and any(_VOL.match(key(name)) for name in names)


def _matrix_header(names: list[str]) -> dict[int, float]:
    """The years that each heading of a matrix stands for, by position; nothing if this row is no header."""
    if labelled := {place: years for place, name in enumerate(names) if (years := tenor(name))}:
        # A row of quotes starts with a tenor too, and goes on with numbers.
        return {} if _holds_numbers(names) or (0 in labelled and not has(_EXPIRY)(names)) else labelled
    bare = {place: read.value for place, name in enumerate(names) if (read := number(name)).mark < Mark.BLANK}
    rising = all(a < b for a, b in pairwise([0, *bare.values()]))
    return bare if len(bare) > 1 and rising and min(bare) > 0 else {}


def _holds_numbers(texts: list[str]) -> bool:
    return any(number(text).mark < Mark.BLANK for text in texts)


def _list(table: Table) -> _Cells:
    vols = [
        column for column in table.columns if _VOL.match(key(column.name)) and key(column.name) != "volkind"
    ]
    if len(vols) != 1:
        raise table.error(f"there must be one column of volatilities, not {listed([c.name for c in vols])}")
    extras = {
        name: table.rates([column], None, blank=name == "strike")
        for name in ("strike", "shift")
        if (column := table.find(name)) is not None
    }
    stated = table.find("vol_kind")
    label = " ".join([vols[0].name, *([] if stated is None else stated.distinct()[1])])
    return _Cells(vols, _years(table.column(*_EXPIRY)), _years(table.column(*_TENOR)), label, extras)


def _matrix(table: Table, block: str | None, rows: Axis | None) -> _Cells:
    headings = _matrix_header(table.names)
    if not headings:
        raise table.error(
            "expected a header of swap tenors, such as 1Y, 2Y and 5Y, or the columns expiry, tenor and vol; "
            f"the columns are {listed(table.names)}"
        )
    first = min(headings)
    named = [place for place, name in enumerate(table.names) if has(_EXPIRY)([name])]
    labels = named[0] if named else first - 1
    for place, column in enumerate(table.columns[first:], first):
        if place not in (*headings, labels) and _holds_numbers(column.texts()):
            raise table.error(f"the heading {column.name!r} is not a tenor, such as 6M or 10Y")
    label = corner = table.names[labels]
    if rows is None and re.match("(swap|underlying)?(tenor|tail)", key(corner)):
        raise table.error(
            f"the heading {corner!r} may name the rows or the columns: give rows='tenor' or rows='expiry'"
        )

    extras = {}
    if 0 < labels < first:
        blocks = _blocks(table, table.columns[labels - 1])
        label = _chosen_block(table, list(blocks), block)
        table, shifts = blocks[label], next((blocks[name] for name in blocks if key(name) == "shift"), None)
        if shifts is not None and shifts.columns[labels].texts() == table.columns[labels].texts():
            extras["shift"] = shifts.rates([shifts.columns[place] for place in headings], None, blank=True)
    elif block is not None:
        raise table.error(f"there is one matrix, with no column of names in which to find {block!r}")
    down, across = _years(table.columns[labels]), np.array([list(headings.values())])
    expiries, tenors = (across, down) if rows == "tenor" else (down, across)
    return _Cells([table.columns[place] for place in headings], expiries, tenors, f"{label} {corner}", extras)


def _blocks(table: Table, names: Column) -> dict[str, Table]:
    """The stacked matrices by name. A name may stand on its block's first row alone."""
    filled = pd.Series([name or None for name in names.texts()]).ffill().fillna("").to_numpy()
    return {str(name): table.take(filled == name) for name in dict.fromkeys(filled)}


def _chosen_block(table: Table, names: list[str], block: str | None) -> str:
    if block is None:
        found = names if len(names) == 1 else [name for name in names if _VOL.match(key(name))]
    else:
        found = [name for name in names if key(name) == key(str(block))]
    if len(found) != 1:
        raise table.error(f"give block= to say which matrix holds the volatilities: {listed(names)}")
    return found[0]


def _years(column: Column) -> Floats:
    years = column.tenors()
    column.refuse(years <= 0, "is not a time above 0")
    return years[:, None]


def _kind(table: Table, label: str, vol_kind: VolKind | None) -> VolKind | None:
    """The kind that the user states or the labels name. A shifted volatility is often labelled Black."""
    words = key(label)
    normal = re.search("(?<!log)normal|bachelier|bpvol", words)
    lognormal = re.search("lognormal|black|shifted", words)
    named: VolKind | None = None
    if bool(normal) != bool(lognormal):
        named = "normal" if normal else "shifted" if "shifted" in words else "lognormal"
    if vol_kind is None:
        return named
    if named is not None and (named == "normal") != (checked_kind(vol_kind) == "normal"):
        raise table.error(f"vol_kind is {vol_kind!r}, but the file calls its volatilities {named}")
    return checked_kind(vol_kind)


def _decimals(
    table: Table, columns: list[Column], label: str, kind: VolKind | None, unit: VolUnit | None
) -> Floats:
    read = [column.numbers_and_percent_signs(blank=True) for column in columns]
    values, signed = (np.column_stack(part) for part in zip(*read, strict=True))
    if np.isnan(values).all():
        raise table.error("there are no volatilities")
    if unit is None and (largest := np.nanmax(np.where(signed, 0, values))) > 0:
        unit = _unit(table, float(largest), label, kind)
    vols: Floats = values / np.where(signed, 100, _PER_UNIT[unit or "decimal"])
    for column, column_vols in zip(columns, vols.T, strict=True):
        column.refuse(column_vols <= 0, "is not a volatility above 0: leave a missing quote blank")
        if kind is not None:
            column.refuse(
                column_vols >= HIGHEST_VOL[kind], f"is too high for a {kind} volatility: check unit"
            )
    return vols


def _unit(table: Table, largest: float, label: str, kind: VolKind | None) -> VolUnit:
    in_points, in_percent = IN_POINTS.search(label), IN_PERCENT.search(label)
    ranges = _NORMAL_RANGES if kind == "normal" else _LOGNORMAL_RANGES
    if in_percent and table.source.hides_percent_signs and largest <= ranges["decimal"][1]:
        raise table.error(f"volatilities up to {largest:g} need unit='percent' or 'decimal'")
    if bool(in_points) != bool(in_percent):
        return "bp" if in_points else "percent"
    if kind is None:
        raise table.error(
            f"volatilities up to {largest:g} could be normal or lognormal ones, in different units: "
            "give vol_kind='normal', 'lognormal' or 'shifted'"
        )
    for unit, (low, high) in ranges.items():
        if low < largest <= high:
            return unit
    raise table.error(f"{kind} volatilities up to {largest:g} need unit='bp', 'percent' or 'decimal'")
