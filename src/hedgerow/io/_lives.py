"""Life tables and improvement scales from files."""

import re
from dataclasses import replace
from typing import Any, Literal, Unpack, get_args

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._errors import InputError
from hedgerow.io._life_columns import AGE_NAMES, DeathUnit, choose_year, is_header, tables_by_sex, whole_ages
from hedgerow.io._soa import RateFile, RateTable, read_rate_file
from hedgerow.io._source import Source, listed, quoted
from hedgerow.io._spelling import Mark
from hedgerow.io._table import FileOptions, FilePath, Table, Unit, has, key
from hedgerow.mortality._by_sex import TablesBySex
from hedgerow.mortality._exits import OLDEST_AGE, Fractional, sex_codes
from hedgerow.mortality._improvement import ImprovementScale, calendar_year
from hedgerow.mortality._life_table import LifeTable

_NOT_DEATHS = ("claim", "termination", "recovery", "remarriage", "persistency", "selectionfactors", "adb")
_SCALE = "projectionscale"


def read_life_table(
    path: FilePath,
    year: int | None = None,
    *,
    sex: Literal["F", "M"] | None = None,
    table: int | str | None = None,
    column: str | None = None,
    unit: DeathUnit | None = None,
    fractional: Fractional = "uniform",
    closed: bool = False,
    **options: Unpack[FileOptions],
) -> LifeTable | TablesBySex:
    """The life table in XTbML, the SOA's CSV export, an SSA or HMD file, or a table of ages and qx or lx.

    From a file with several years it is that of `year`, by default the latest. A file with both sexes gives
    `TablesBySex`, unless `sex` chooses one. `table` chooses among the separate tables of an SOA file, by
    number from 1 or by words of the description. `column` names the rates in a plain table, and `unit` says
    if they are "percent" or "per_thousand". With `closed`, all who outlive the last age die a year on.
    """
    year = None if year is None else calendar_year("year", year)
    _checks.choice("unit", unit, (*get_args(DeathUnit), None))
    _checks.choice("fractional", fractional, get_args(Fractional))
    wanted = None if sex is None else int(sex_codes(_checks.instance("sex", sex, str, "'F' or 'M'")))
    source = Source.open(path, options)
    named = has(AGE_NAMES, [] if column is None else [str(column)])
    if isinstance(file := read_rate_file(source, lambda cells: is_header(cells) or named(cells)), RateFile):
        _refuse_options(source, "an SOA table", sex=sex, column=column, unit=unit)
        found: dict[int | None, LifeTable] = {None: _soa_life_table(source, file, table, year)}
    else:
        _refuse_options(source, "a plain table", table=table)
        found = tables_by_sex(file, year, column, unit)
    tables = {
        code: replace(lives.closed() if closed else lives, fractional=fractional)
        for code, lives in found.items()
    }
    if wanted is not None and wanted not in tables:
        raise source.error(f"the file does not have separate rates for sex {sex!r}")
    if wanted is None and len(tables) == 2:
        return TablesBySex(female=tables[0], male=tables[1])
    return next(iter(tables.values())) if wanted is None else tables[wanted]


def read_improvement_scale(
    path: FilePath,
    *,
    table: int | str | None = None,
    column: str | None = None,
    unit: Unit | None = None,
    **options: Unpack[FileOptions],
) -> ImprovementScale:
    """The scale in XTbML, the SOA's CSV export, or a table of ages with one column of rates or one a year.

    `table` chooses among the tables of an SOA file, and `column` among the columns of a plain table.
    """
    source = Source.open(path, options)
    if isinstance(published := read_rate_file(source, has(AGE_NAMES)), Table):
        _refuse_options(source, "a plain table", table=table)
        return _plain_scale(published, column, unit)
    _refuse_options(source, "an SOA table", column=column, unit=unit)
    if published.content and key(published.content) != _SCALE:
        raise source.error(f"this is a table of {quoted(published.content)}, and not an improvement scale")
    chosen = _chosen(source, published, table)
    rates = _by_age(source, chosen, "year")
    if rates.isna().any(axis=None):
        raise source.error(f"the scale has a blank at age {rates.index[rates.isna().any(axis=1)][0]}")
    by_year = len(chosen.axes) == 2
    values, first_year = (rates.to_numpy(), rates.columns[0]) if by_year else (rates.iloc[:, 0], None)
    with source.blamed():
        return ImprovementScale(values, rates.index[0], first_year, source=published.name or source.path.name)  # type: ignore[arg-type]


def _plain_scale(table: Table, column: str | None, unit: Unit | None) -> ImprovementScale:
    ages = table.column(*AGE_NAMES)
    columns = [c for c in table.columns if c is not ages] if column is None else [table.column(column)]
    dated = sorted((c for c in columns if re.fullmatch(r"[0-9]{4}\+?", c.name)), key=lambda c: c.name)
    years = [int(c.name[:4]) for c in dated]
    if column is None:
        # Beside the years, only a column that holds no rates can be left out.
        columns = dated + [c for c in columns if c not in dated and (c.marks() < Mark.BLANK).any()] or columns
    by_year = column is None and bool(years) and years == list(range(years[0], years[0] + len(columns)))
    if not by_year and len(columns) != 1:
        raise table.error(
            f"give a column for every year, or choose one with column=; the columns are {listed(table.names)}"
        )
    first_age, order = whole_ages(ages)
    rates = table.rates(columns, unit)[order]
    with table.source.blamed():
        name = table.source.path.name
        return ImprovementScale(
            rates if by_year else rates[:, 0], first_age, years[0] if by_year else None, source=name
        )


def _soa_life_table(source: Source, file: RateFile, choice: int | str | None, year: int | None) -> LifeTable:
    content, name = key(file.content), file.name or source.path.name
    if content == _SCALE:
        raise source.error("this is an improvement scale, and not a life table: use read_improvement_scale")
    if any(word in content for word in _NOT_DEATHS):
        raise source.error(f"this is a table of {quoted(file.content)}, and not of deaths")
    if re.search(r"\bfactors\b", file.name, re.I):  # These are filed under the deaths that they adjust.
        raise source.error(f"{quoted(file.name)} is a table of factors, and not of deaths")
    select: dict[str, Any] = {}
    if choice is None and _is_select_and_ultimate(file.tables):
        rates, chosen = _by_age(source, file.tables[0], "duration"), file.tables[1]
        select = {"select": rates.to_numpy(), "first_select_age": rates.index[0]}
    else:
        chosen = _chosen(source, file, choice)
        name = chosen.description or name if len(file.tables) > 1 else name
    if (
        chosen.axes[1:] == ("duration",)
        and chosen.rates.shape[1] == 1
        and (select or chosen is not file.tables[0])
    ):
        chosen = chosen._replace(axes=("age",))
    rates = _by_age(source, chosen, "year")
    if len(chosen.axes) == 1 and year is not None:
        raise source.error("the table is not by year: leave year out")
    by_birth = len(chosen.axes) == 2 and re.search(r"\b(generation|cohort)\b", name, re.I)
    if by_birth and year is None:
        raise source.error("the table is by year of birth: choose one with year=")
    if len(chosen.axes) == 2:
        year = choose_year(source, rates.columns.to_numpy(), year)
    q = rates.iloc[:, 0] if year is None else rates[year]
    if by_birth:
        name, year = f"{name}, born in {year}", None
    if q.isna().all():
        raise source.error("the table has no rates for that year")
    q = q.loc[q.first_valid_index() : q.last_valid_index()]
    if q.isna().any():
        raise source.error(f"there is no rate at age {q.index[q.isna()][0]}")
    with source.blamed():
        if q.iloc[0] >= 1 and q.iloc[-1] < q.iloc[0] and not select:
            return LifeTable.from_lx(q.to_numpy(), q.index[0], source=name, year=year)
        return LifeTable(q.to_numpy(), q.index[0], source=name, year=year, **select)


def _is_select_and_ultimate(tables: list[RateTable]) -> bool:
    """Whether rates by age and duration are followed by rates by age alone, or at one later duration."""
    if len(tables) != 2 or tables[0].axes != ("age", "duration") or tables[1].rates.shape[1] != 1:
        return False
    return tables[1].axes == ("age",) or "ultimate" in tables[1].description.lower()


def _chosen(source: Source, file: RateFile, choice: int | str | None) -> RateTable:
    found = [
        table
        for number, table in enumerate(file.tables, start=1)
        if choice in (None, number)
        or (isinstance(choice, str) and choice.lower() in table.description.lower())
    ]
    if len(found) != 1:
        tables = "; ".join(
            f"{n}: {table.description[:120]!r}" for n, table in enumerate(file.tables[:20], start=1)
        )
        raise source.error(f"choose one of the file's {len(file.tables)} tables with table=: {tables}")
    return found[0]


def _by_age(source: Source, table: RateTable, second: str) -> pd.DataFrame:
    """The rates, with a row for every age, and a column for every step of any `second` axis."""
    axes, rates = table.axes, table.rates
    if axes == (second, "age"):
        axes, rates = axes[::-1], rates.T
    if axes not in (("age",), ("age", second)) or (len(axes) == 1 and rates.shape[1] > 1):
        raise source.error(f"the table is by {listed(axes)}, where age or age and {second} is needed")
    if rates.isna().all(axis=None):
        raise source.error("the table has no rates")
    if axes == ("age", "year") and rates.columns.to_numpy().max() <= OLDEST_AGE < rates.index.min():
        rates = rates.T  # One published table has the names of its axes swapped.
    for axis, labels in zip(axes, (rates.index, rates.columns), strict=False):
        if (gaps := np.flatnonzero(np.diff(labels) != 1)).size:
            after, then = labels[gaps[0] : gaps[0] + 2]
            raise source.error(f"the table goes from {axis} {after} to {then}, and every {axis} is needed")
    return rates


def _refuse_options(source: Source, layout: str, **given: object) -> None:
    for name, value in given.items():
        if value is not None:
            raise InputError(f"{source.path}: {name}= does not apply to {layout}")
