"""The fields of a member file: what they are called, and how their columns become checked values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from hedgerow._checks import Floats
from hedgerow.io._cells import TextCells
from hedgerow.io._column import Days
from hedgerow.io._source import listed
from hedgerow.io._spelling import MISSING, Mark
from hedgerow.io._table import Column, Table, key
from hedgerow.mortality._exits import SEX_CODES, Sexes

OLDEST_MEMBER = 130

_HOLDERS = ("member", "employee", "participant", "emp", "ee", "person", "policy", "account", "point", "poind")
NAMES = {
    "id": [
        "id",
        *(f"{holder} {word}" for holder in _HOLDERS for word in ("id", "number", "no", "num", "ref")),
        "identifier", "reference", "ref", "member", "policy",
    ],
    "age": ["age", "current age", "attained age", "age now", "member age", "exact age", "age years"],
    "birth_date": ["birth date", "date of birth", "dob", "born", "birthday", "birth", "birth dt"],
    "entry_age": ["entry age", "age at entry", "issue age"],
    "balance": [
        "balance", "account balance", "cash balance", "current balance", "account value", "acct balance",
        "hypothetical account balance", "hypothetical balance", "notional balance", "fund value", "bal",
        "av pp init",
    ],
    "sex": ["sex", "gender"],
    "retirement_age": [
        "retirement age", "normal retirement age", "nra", "ret age", "pension age",
        "retire age", "normal pension age", "npa",
    ],
    "retirement_date": ["retirement date", "normal retirement date", "date of retirement", "nrd"],
    "service": ["service", "years of service", "service years", "credited service", "yos", "tenure"],
    "service_months": ["service months", "months of service", "duration mth"],
    "hire_date": ["hire date", "date of hire", "doh", "date joined", "join date", "entry date"],
    "pay_credits": ["pay credits", "total pay credits", "sum of pay credits", "accum prem init pp"],
    "floor_balance": ["floor balance", "guaranteed balance", "minimum balance"],
}  # fmt: skip
# Fields that give the same thing. The first that a file has is used, unless the user names another.
_ALTERNATIVES = (
    ("age", "birth_date", "entry_age"),
    ("retirement_age", "retirement_date"),
    ("service", "service_months", "hire_date"),
)
FILLABLE = ("retirement_age", "service", "pay_credits", "floor_balance")
_TOTALS = re.compile(r"(grand|sub|plan)?[ _-]?totals?( ?[(:].*| members)?|sum|summe|gesamt|average", re.I)
_SEXES = SEX_CODES | {"w": 0, "woman": 0, "man": 1}


@dataclass(frozen=True)
class Layout:
    """Which column holds each field, and which of the others hold numbers. The first rows settle it."""

    fields: dict[str, int]
    extras: dict[str, tuple[int, bool]]
    date: pd.Timestamp | None
    fill: Mapping[str, float]

    @classmethod
    def of(
        cls,
        table: Table,
        chosen: Mapping[str, str | None],
        date: pd.Timestamp | None,
        fill: Mapping[str, float],
    ) -> Layout:
        fields = _fields(table, chosen, date is not None)
        extras: dict[str, tuple[int, bool]] = {}
        for c, column in enumerate(table.columns):
            if c in fields.values() or (column.name == f"column {c + 1}" and column.cells.blank().all()):
                continue
            taken = column.name in extras or column.name in ("id", "age", "balance", "sex", *FILLABLE)
            extras[f"{column.name} (column {c + 1})" if taken else column.name] = c, _holds_numbers(column)
        return cls(fields, extras, date, fill)

    def ids(self, table: Table) -> TextCells | None:
        """The ids as written, or None if the file has none."""
        column = table.columns[self.fields.get("id", 0)]
        _refuse_totals(column)
        if "id" not in self.fields:
            return None
        ids = column.cells.as_text()
        column.refuse(ids.blank(), "is not an id")
        if (ids.text.take(ids.offsets.take(ids.cells[:1000])) == ord("=")).any():
            # This is how a CSV file keeps its zeros in a spreadsheet.
            return TextCells.of(
                [text[2:-1] if text[:2] + text[-1] == '=""' else text for text in ids.texts()]
            )
        return ids

    def values(self, table: Table) -> dict[str, Any]:
        """Every column of the members' frame but the ids, with the sexes as codes."""
        found = {field: table.columns[c] for field, c in self.fields.items()}
        service = self._service(found)
        age = self._age(found, service)
        values: dict[str, Any] = {"age": age, "balance": self._money(table, found, "balance")}
        if "sex" in found:
            values["sex"] = _sexes(found["sex"])
        if "retirement_age" in found:
            values["retirement_age"] = self._number(found, "retirement_age", OLDEST_MEMBER)
        elif "retirement_date" in found:
            values["retirement_age"] = self._retirement_age(found, age)
        if service is not None:
            served = next(found[field] for field in _ALTERNATIVES[2] if field in found)
            served.refuse(service > age, "gives more service than the member's age")
            values["service"] = service
        values |= {field: self._money(table, found, field) for field in FILLABLE[2:] if field in found}
        return values | {
            name: _extra(table.columns[c], numeric) for name, (c, numeric) in self.extras.items()
        }

    def _number(
        self, found: dict[str, Column], field: str, most: float = np.inf, *, money: bool = False
    ) -> Floats:
        column = found[field]
        values = column.numbers(blank=field in FILLABLE, money=money)
        if field in self.fill:
            values[np.isnan(values)] = self.fill[field]
        column.refuse(np.isnan(values), f"is not a number; fill={{{field!r}: ...}} gives blanks a value")
        column.refuse(values < 0, "is negative")
        column.refuse(values > most, f"is above the limit of {most:g}")
        return np.abs(values, out=values)  # for -0

    def _money(self, table: Table, found: dict[str, Column], field: str) -> Floats:
        amounts = self._number(found, field, 1e100, money=True)
        # A lifelib model point stands for many policies, and its amounts are per policy.
        if key(found[field].name) in ("avppinit", "accumpreminitpp") and (
            count := table.find("policy count")
        ):
            amounts *= self._number({"count": count}, "count", 1e12)
        return amounts

    def _service(self, found: dict[str, Column]) -> Floats | None:
        if "service" in found:
            return self._number(found, "service")
        if "service_months" in found:
            return self._number(found, "service_months") / 12
        return self._years_since(found["hire_date"]) if "hire_date" in found else None

    def _age(self, found: dict[str, Column], service: Floats | None) -> Floats:
        if "age" in found:
            return self._number(found, "age", OLDEST_MEMBER)
        if "birth_date" in found:
            column, age = found["birth_date"], self._years_since(found["birth_date"])
        else:
            assert service is not None
            column, age = found["entry_age"], self._number(found, "entry_age") + service
        column.refuse(age > OLDEST_MEMBER, f"gives an age above the limit of {OLDEST_MEMBER}")
        return age

    def _retirement_age(self, found: dict[str, Column], age: Floats) -> Floats:
        assert self.date is not None
        column, today = found["retirement_date"], np.datetime64(self.date.date())
        days = column.dates(last_year=self.date.year + 70)
        if "birth_date" in found:
            ages = _years_between(found["birth_date"].dates(last_year=self.date.year), days)
        else:
            ages = age + _years_between(np.array([today]), days)
        column.refuse(
            (ages < 0) | (ages > OLDEST_MEMBER), f"gives a retirement age outside 0 to {OLDEST_MEMBER}"
        )
        return ages

    def _years_since(self, column: Column) -> Floats:
        assert self.date is not None
        days, today = column.dates(last_year=self.date.year), np.datetime64(self.date.date())
        ago = (today - days).view(np.int64)
        column.refuse(ago < 0, f"is after the valuation date, {today}")
        return _years_back(today, int(ago.max()) // 4096 * 4096 + 4096).take(ago)


def _fields(table: Table, chosen: Mapping[str, str | None], dated: bool) -> dict[str, int]:
    """The position of each field that will be used."""
    columns = list(table.columns)
    fields = {field: columns.index(table.column(name)) for field, name in chosen.items() if name is not None}
    free = [(c, key(column.name)) for c, column in enumerate(columns) if c not in fields.values()]
    for field in (field for field in NAMES if field not in chosen):
        group = next((group for group in _ALTERNATIVES if field in group), ())
        if not fields.keys().isdisjoint(group):
            continue
        matches = [(c, name) for name in map(key, NAMES[field]) for c, heading in free if heading == name]
        if len(matches) > 1 and (
            matches[0][1] == matches[1][1] or (field != "id" and matches[0][1] != key(field))
        ):
            rivals = listed([columns[c].name for c, _ in matches])
            raise table.error(f"{rivals} could each be the {field}: choose with columns={{{field!r}: ...}}")
        if matches and (dated or field != "hire_date"):
            fields[field] = matches[0][0]
    has_age = "age" in fields or "birth_date" in fields
    if "entry_age" in fields and not fields.keys().isdisjoint(_ALTERNATIVES[2]):
        has_age = True
    for field, words, there in (
        ("age", "age or birth date", has_age),
        ("balance", "balance", "balance" in fields),
    ):
        if not there:
            raise table.error(
                f"there is no {words} column among {listed(table.names)}: "
                f"name it with columns={{{field!r}: ...}}"
            )
    for field in fields:
        if field.endswith("_date") and not dated:
            message = "these dates give years only from a valuation date: give date="
            raise table.source.error(message, column=columns[fields[field]].name)
    return fields


def _refuse_totals(column: Column) -> None:
    """With an average under the ages, such a row would pass for a member who doubles the plan."""
    for position, text in zip((0, -1), column.take([0, -1]).texts(), strict=True):
        if _TOTALS.fullmatch(text.strip("*-=: ")):
            raise column.error(position, "is a row of totals, and not a member: delete it")


@lru_cache(maxsize=4)
def _years_back(today: np.datetime64, days: int) -> Floats:
    """The years since each of the last `days`. Calendar arithmetic is slow, and members outnumber days."""
    return _years_between(today - np.arange(days), np.array([today]))


def _years_between(start: Days, end: Days) -> Floats:
    """Whole years to the last anniversary, plus the share of the days from it to the next."""
    month = start.astype("datetime64[M]")

    def anniversary(years: Any) -> Any:
        return (month + 12 * years).astype("datetime64[D]") + (start - month)

    years = (end.astype("datetime64[Y]") - start.astype("datetime64[Y]")).astype(np.int64)
    years -= anniversary(years) > end
    last = anniversary(years)
    return np.asarray(years + (end - last) / (anniversary(years + 1) - last))


def _sexes(column: Column) -> Sexes:
    places, labels = column.distinct()
    codes = np.array([_SEXES.get(label.lower(), -1) for label in labels], dtype=np.int8).take(places)
    column.refuse(codes < 0, "is not F or M; columns={'sex': None} reads the file without sexes")
    return codes


def _holds_numbers(column: Column) -> bool:
    """Whether an extra column is of amounts, and not of codes that would lose zeros or digits as numbers."""
    texts = [text for text in column.take(slice(1000)).texts() if text.lower() not in MISSING]
    codes = any(text.isdigit() and (len(text) > 15 or (text[0] == "0" and len(text) > 1)) for text in texts)
    return bool(texts) and not codes and column.take(slice(1000)).marks().max() < Mark.OTHER


def _extra(column: Column, numeric: bool) -> Any:
    if numeric:
        try:
            return column.numbers(blank=True)
        except ValueError:
            pass  # Nothing is computed from it, so it is kept as written.
    return column.cells.as_text().to_array()
