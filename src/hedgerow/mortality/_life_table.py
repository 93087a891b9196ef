"""Life tables: ultimate or select, and for one calendar year or generational."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow.mortality._exits import (
    OLDEST_AGE,
    SAME_AGE,
    Decrement,
    Exits,
    Fractional,
    Sexes,
    age_cohorts,
    chances,
    check_labels,
)
from hedgerow.mortality._improvement import ImprovementScale, calendar_year


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable(Exits):
    """Yearly chances of death: `qx[i]` is that between exact ages `first_age` + i and the next.

    Within a year of age, deaths are "uniform", or follow "constant_force" or "balducci". A table whose last
    rate is below 1 refuses to look past its end; see `closed`.

    In a select table, `select[i, d]` is q[x]+d for entry at age x = `first_select_age` + i. `qx` applies
    after the select period, at other entry ages, and where `select` is NaN. The entry age is the age last
    birthday `service` years ago; with no service, entry is today.

    `source` and `year`, the calendar year of the rates, say where the table comes from.
    """

    qx: Floats
    first_age: int = 0
    _: KW_ONLY
    fractional: Fractional = "uniform"
    select: Floats | None = None
    first_select_age: int | None = None
    source: str = "a life table"
    year: int | None = None

    if TYPE_CHECKING:  # Arguments may be any array-like, while the fields are arrays.

        def __init__(
            self,
            qx: ArrayLike,
            first_age: int = 0,
            *,
            fractional: Fractional = "uniform",
            select: ArrayLike | None = None,
            first_select_age: int | None = None,
            source: str = "a life table",
            year: int | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        _checks.choice("fractional", self.fractional, get_args(Fractional))
        _checks.instance("source", self.source, str, "text")
        first_age = _checks.whole("first_age", self.first_age, at_least=0)
        check_labels(self.qx, first_age, "first_age")
        _checks.settle(
            self,
            qx=chances("qx", self.qx),
            first_age=first_age,
            year=None if self.year is None else calendar_year("year", self.year),
        )
        _checks.whole("the table's last age", self.last_age, at_most=OLDEST_AGE)
        if self.select is not None:
            first = self.first_age if self.first_select_age is None else self.first_select_age
            first = _checks.whole("first_select_age", first, at_least=0, at_most=OLDEST_AGE)
            check_labels(self.select, first, "first_select_age")
            _checks.settle(self, select=_select_rates(self.select), first_select_age=first)

    @classmethod
    def from_lx(cls, lx: ArrayLike, first_age: int = 0, **options: Any) -> LifeTable:
        """The table with `lx[i]` survivors at exact age `first_age` + i. It ends where they do."""
        alive = _checks.array("lx", lx, ndim=1, at_least=0)
        first_age = _checks.whole("first_age", first_age, at_least=0)
        check_labels(lx, first_age, "first_age")
        if len(alive) < 2 or alive[0] == 0:
            raise InputError("lx must hold at least two ages, and start above 0")
        if (rising := np.flatnonzero(np.diff(alive) > 0)).size:
            i = rising[0]
            raise InputError(
                f"lx must not rise, but goes from {alive[i]:g} to {alive[i + 1]:g} at age {first_age + i + 1}"
            )
        alive = alive[: np.count_nonzero(alive) + 1]
        return cls(-np.diff(alive) / alive[:-1], first_age, **options)

    @classmethod
    def makeham(
        cls, a: float = 0.00022, b: float = 2.7e-6, c: float = 1.124, *, fractional: Fractional = "uniform"
    ) -> LifeTable:
        """Makeham's law, a force of mortality a + b c^age, at whole ages up to 130, where all die.

        The defaults are the Standard Ultimate Survival Model of Dickson, Hardy and Waters.
        """
        a = _checks.number("a", a, at_least=0)
        b = _checks.number("b", b, at_least=0, at_most=1e100)
        c = _checks.number("c", c, above=1, at_most=2)
        hazard = a + b * c ** np.arange(130) * (c - 1) / math.log(c)
        source = f"Makeham's law with a = {a:g}, b = {b:g}, c = {c:g}"
        return cls(np.append(-np.expm1(-hazard), 1), fractional=fractional, source=source)

    @property
    def last_age(self) -> int:
        """The last whole age with an ultimate rate."""
        return self.first_age + len(self.qx) - 1

    @property
    def ultimate(self) -> LifeTable:
        """The table without its select rates."""
        return replace(self, select=None, first_select_age=None)

    def closed(self) -> LifeTable:
        """The table in which whoever outlives the last age dies in the year after it."""
        return self if self.qx[-1] == 1 else replace(self, qx=np.append(self.qx, 1))

    def projected(self, scale: ImprovementScale, year: int, *, base_year: int | None = None) -> LifeTable:
        """The table of one calendar `year`: these rates, of `base_year`, improved by `scale` until then."""
        base, year = self._base_year(scale, base_year), calendar_year("year", year)
        select = self.select
        if select is not None:
            ages = self.first_select_age + np.add.outer(*map(np.arange, select.shape))
            select = scale._improve(select, ages, base, np.array(year))
        qx = scale._improve(self.qx, self.first_age + np.arange(len(self.qx)), base, np.array(year))
        source = f"{self.source} projected from {base} by {scale.source}"
        return replace(self, qx=qx, select=select, source=source, year=year)

    def generational(self, scale: ImprovementScale, year: int, *, base_year: int | None = None) -> Exits:
        """Rates that go on improving. The current year of age falls in `year`, the next in `year` + 1."""
        return GenerationalTable(self, scale, self._base_year(scale, base_year), calendar_year("year", year))

    def to_frame(self) -> pd.DataFrame:
        """The ultimate `qx` by age, and `lx`, the survivors out of 100,000 at the first age."""
        lx = 1e5 * np.cumprod(np.append(1, 1 - self.qx[:-1]))
        return pd.DataFrame(
            {"qx": self.qx, "lx": lx}, pd.RangeIndex(self.first_age, self.last_age + 1, name="age")
        )

    def __str__(self) -> str:
        words = [self.source if self.year is None else f"{self.source} for {self.year}"]
        words.append(f"ages {self.first_age} to {self.last_age}")
        if self.select is not None:
            words.append(f"select for {self.select.shape[1]} years")
        if self.fractional != "uniform":
            words.append(f"{self.fractional} within a year")
        return ", ".join(words)

    def _base_year(self, scale: ImprovementScale, base_year: int | None) -> int:
        _checks.instance("scale", scale, ImprovementScale, "an ImprovementScale")
        if base_year is None and self.year is None:
            raise InputError(f"{self.source} does not say which year its rates are for: give base_year")
        return calendar_year("base_year", self.year if base_year is None else base_year)

    def _cohorts(self, age: Floats, sex: Sexes | None, service: Floats | None, years: int) -> list[Decrement]:
        _, rates, cohort = self._rates_ahead(age, service, years)
        return [Decrement(rates, cohort, self.fractional)]

    def _rates_ahead(self, age: Floats, service: Floats | None, years: int) -> tuple[Ints, Floats, Ints]:
        """Whole ages and their rates, by cohort and year, and each member's cohort."""
        today, cohort = age_cohorts(age)
        duration = np.zeros_like(today)
        if self.select is not None and service is not None:
            period = self.select.shape[1]
            since_entry = np.floor(age) - np.floor(age - service + SAME_AGE)
            cohort = cohort * (period + 1) + np.clip(since_entry, 0, period).astype(np.intp)
            today, duration = np.repeat(today, period + 1), np.tile(np.arange(period + 1), len(today))
        ages = today[:, None] + np.arange(years)
        rates = _look_up(self.qx, ages - self.first_age)
        if self.select is not None and self.first_select_age is not None:
            entry = (today - duration)[:, None] - self.first_select_age
            select = _look_up(self.select, entry, duration[:, None] + np.arange(years))
            rates = np.where(np.isnan(select), rates, select)
        return ages, rates, cohort


@dataclass(frozen=True, eq=False, repr=False)
class GenerationalTable(Exits):
    """A life table whose rates improve with each calendar year. `LifeTable.generational` makes one."""

    table: LifeTable
    scale: ImprovementScale
    base_year: int
    year: int

    def __str__(self) -> str:
        return f"{self.table}, improved from {self.base_year} by {self.scale.source}, as of {self.year}"

    def _cohorts(self, age: Floats, sex: Sexes | None, service: Floats | None, years: int) -> list[Decrement]:
        ages, rates, cohort = self.table._rates_ahead(age, service, years)
        rates = self.scale._improve(rates, ages, self.base_year, self.year + np.arange(years))
        return [Decrement(rates, cohort, self.table.fractional)]


def _look_up(table: Floats, *indices: Ints) -> Floats:
    """`table[indices]`, with NaN outside the table."""
    padded = np.pad(table, 1, constant_values=np.nan)
    return padded[tuple(np.clip(i, -1, size) + 1 for i, size in zip(indices, table.shape, strict=True))]


def _select_rates(select: ArrayLike) -> Floats:
    try:
        rates = np.array(select, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"select must be a table of numbers, by entry age and duration: {error}") from None
    chances("select", np.where(np.isnan(rates), 0, rates), ndim=2)
    _checks.whole("the size of select", max(rates.shape), at_most=OLDEST_AGE)
    rates.setflags(write=False)
    return rates
