"""Life tables laid out with a row for each age: the SSA's, the HMD's, and users' own."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from hedgerow._checks import Floats, Ints
from hedgerow.io import _spelling
from hedgerow.io._source import Source, listed
from hedgerow.io._table import Column, Table, has, key
from hedgerow.mortality._exits import OLDEST_AGE, SEX_CODES
from hedgerow.mortality._life_table import LifeTable

DeathUnit: TypeAlias = Literal["decimal", "percent", "per_thousand"]

AGE_NAMES = ("age", "x", "age x", "exact age", "attained age")
_Q_NAMES = (
    "qx", "q", "death probability", "probability of death", "mortality rate", "death rate", "mortality",
    "rate", "1000 qx", "1000 q", "qx per 1000", "qx per thousand",
)  # fmt: skip
_L_NAMES = ("lx", "l", "survivors", "number of lives", "lives")
_P_NAMES = ("px", "p", "survival probability", "probability of survival")
_SEX_WORDS = SEX_CODES | {"females": 0, "women": 0, "males": 1, "men": 1}
_DIVISORS = {"decimal": 1, "percent": 100, "per_thousand": 1000}
# The open ends of a range of ages, as in 110+ and ≤ 20.
_OPEN_END = re.compile(r"^(?:≤|<=|≥|>=) ?| ?(?:\+|(?:and|&|or) (?:over|older|above))$", re.I)
_HAS_AGE = has(AGE_NAMES)


def is_header(cells: list[str]) -> bool:
    return len(cells) > 1 and _HAS_AGE(cells) and any(_measure(cell) is not None for cell in cells)


def tables_by_sex(
    table: Table, year: int | None, name: str | None, unit: DeathUnit | None
) -> dict[int | None, LifeTable]:
    """The tables of one year, under the code of each sex, or under None where the file does not say."""
    if (years := table.find("year")) is not None:
        each = years.numbers()
        years.refuse((each % 1 != 0) | (each < 1500) | (each > 2500), "is not a year")
        year = choose_year(table.source, each.astype(np.intp), year)
        table = table.take(each == year)
    elif year is not None:
        raise table.error("there is no column 'year': leave year out")
    parts: dict[int | None, Table] = {None: table}
    if (sexes := table.find("sex", "gender")) is not None:
        codes = np.array([_SEX_WORDS.get(text.lower(), -1) for text in sexes.texts()])
        sexes.refuse(codes < 0, "is not F or M")
        parts = {int(code): table.take(codes == code) for code in np.unique(codes)}
    else:
        parts = _side_by_side(table) or parts
    tables = {}
    for code, part in parts.items():
        for own_code, column in _rate_columns(part, name).items():
            sex = code if own_code is None else own_code
            words = table.source.path.name + ("" if sex is None else (", women", ", men")[sex])
            tables[sex] = _life_table(part.column(*AGE_NAMES), column, unit, words, year)
    return tables


def choose_year(source: Source, years: Ints, year: int | None) -> int:
    if year is not None and year not in years:
        nearest = years[np.abs(years - year).argmin()]
        raise source.error(
            f"there are no rates for {year}; the years run from {years.min()} to {years.max()}, "
            f"and the nearest is {nearest}"
        )
    return int(years.max()) if year is None else year


def whole_ages(column: Column) -> tuple[int, Ints]:
    """The first age, and the order of the rows by age. Each whole age up to the last must come once."""
    read = [_spelling.number(_start_of_year(text)) for text in column.texts()]
    ages = np.array(
        [age if mark < _spelling.Mark.BLANK and not percent else -1 for age, mark, percent in read]
    )
    bad = (ages < 0) | (ages > OLDEST_AGE) | (ages != np.floor(ages))
    column.refuse(bad, f"is not one whole age from 0 to {OLDEST_AGE}")
    order = np.argsort(ages, kind="stable")
    steps = np.diff(ages[order], prepend=ages.min() - 1)
    column.take(order).refuse(steps == 0, "comes twice")
    column.take(order).refuse(steps > 1, "follows a gap, and every whole age needs a row")
    return int(ages.min()), order


def _start_of_year(age: str) -> str:
    """The first age of a label such as 64-65 or 110+."""
    span = re.fullmatch(r"([0-9]{1,3}) ?(?:[-–]|to) ?([0-9]{1,3})", age)
    return span[1] if span and int(span[2]) == int(span[1]) + 1 else _OPEN_END.sub("", age)


def _side_by_side(table: Table) -> dict[int | None, Table]:
    """The columns of each sex, where a row above the header names both. They may share the ages."""
    for title in reversed(table.titles):
        starts = [(c, _SEX_WORDS[text.lower()]) for c, text in enumerate(title) if text.lower() in _SEX_WORDS]
        if sorted(code for _, code in starts) == [0, 1]:
            break
    else:
        return {}
    ages = [column for column in table.columns if _HAS_AGE([column.name])]
    parts: dict[int | None, Table] = {}
    for (start, code), (end, _) in pairwise([*starts, (len(table.columns), 0)]):
        # The name of a sex may stand over its ages, or over its first rates.
        own = [column for column in ages if table.columns.index(column) <= start][-1:] or ages[:1]
        rates = [column for column in table.columns[start:end] if column not in ages]
        parts[code] = replace(table, columns=(*own, *rates))
    return parts if all(part.columns for part in parts.values()) else {}


def _measure(heading: str) -> tuple[int | None, int] | None:
    """The sex that a heading names, and its rank among the names of q and then l; None for other headings."""
    words = re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:100]).lower())
    sexes = [_SEX_WORDS[word] for word in words if word in _SEX_WORDS]
    rest = key(" ".join(word for word in words if word not in _SEX_WORDS)) if sexes else key(heading)
    names = [*map(key, _Q_NAMES), "", *map(key, _L_NAMES)]
    if rest not in names or len(sexes) > 1 or not (rest or sexes):
        return None
    return sexes[0] if sexes else None, names.index(rest)


def _rate_columns(table: Table, name: str | None) -> dict[int | None, Column]:
    """The column of rates for each sex that the headings name, preferring q to l."""
    if name is not None:
        return {None: table.column(name)}
    measures = [(column, measure) for column in table.columns if (measure := _measure(column.name))]
    sexes = {sex for _, (sex, _) in measures}
    if not sexes:
        raise table.error(
            f"a life table needs a column 'qx' or 'lx', and these are {listed(table.names)}: "
            "name it with column="
        )
    chosen = {}
    for sex in [0, 1] if sexes >= {0, 1} else [None] if None in sexes else list(sexes):
        best = min(rank for _, (own, rank) in measures if own == sex)
        rivals = [column for column, measure in measures if measure == (sex, best)]
        # Lx, the years lived, differs from lx only by case.
        columns = [column for column in rivals if "L" not in column.name] if len(rivals) > 1 else rivals
        if len(columns) != 1:
            raise table.error(f"the columns {listed([column.name for column in rivals])} have the same name")
        chosen[sex] = columns[0]
    return chosen


def _life_table(
    ages: Column, column: Column, unit: DeathUnit | None, source: str, year: int | None
) -> LifeTable:
    first_age, order = whole_ages(ages)
    column = column.take(order)
    # One sex's rates may start later or end sooner than the other's.
    filled = np.flatnonzero(column.marks() != _spelling.Mark.BLANK)
    if len(filled):
        first_age, column = first_age + int(filled[0]), column.take(slice(filled[0], filled[-1] + 1))
    values, percent = column.numbers_and_percent_signs()
    column.refuse(values < 0, "is negative")
    measure, bare = _measure(column.name), len(_Q_NAMES)
    rank = bare if measure is None else measure[1]
    falling = len(values) > 2 and values[0] >= 1 > values[-1] / values[0] and (np.diff(values) <= 0).all()
    if rank > bare or (rank == bare and falling and unit is None and not percent.any()):
        column.refuse(np.diff(values, prepend=np.inf) > 0, "is more survivors than at the age before")
        with column.source.blamed():
            return LifeTable.from_lx(values, first_age, source=source, year=year)
    chances = values / np.where(percent, 100, _DIVISORS[unit] if unit else _stated_divisor(column, values))
    column.refuse(
        chances > 1, "is a chance above 1: for other units, give unit='percent' or unit='per_thousand'"
    )
    q = 1 - chances if key(column.name) in map(key, _P_NAMES) else chances
    return LifeTable(q, first_age, source=source, year=year)


def _stated_divisor(column: Column, values: Floats) -> int:
    """The number of lives that a heading such as "qx (%)" or "1000 qx" gives its rates for."""
    if power := re.search(r"(?<![0-9])1((?:[, ]?0){3,6})(?![0-9])", column.name):
        return int(10 ** power[1].count("0"))
    if not _spelling.IN_PERCENT.search(column.name):
        return 1000 if re.search("thousand|‰|mille", column.name, re.I) else 1
    if column.source.hides_percent_signs and values.max() <= 1:
        raise column.error(
            int(values.argmax()), "may be percent or a decimal: give unit='percent' or 'decimal'"
        )
    return 100
