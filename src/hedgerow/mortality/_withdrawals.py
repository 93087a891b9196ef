"""Members who leave the plan alive."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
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


@dataclass(frozen=True, eq=False, repr=False)
class Withdrawals(Exits):
    """Yearly chances of withdrawal, as they would be with no deaths, `by` "age" or by years of "service".

    `rates` is one number, a rate for each year from `first`, or bands, as a mapping from the start of each
    to its rate: {20: 0.10, 35: 0.05, 55: 0}. The first rate also holds before its year, and the last for
    ever after. Service is counted from the birthday nearest to entry, so that rates change on birthdays.
    """

    rates: float | ArrayLike | Mapping[int, float]
    _: KW_ONLY
    by: Literal["age", "service"] = "age"
    first: int = 0
    fractional: Fractional = "uniform"

    def __post_init__(self) -> None:
        _checks.choice("by", self.by, ("age", "service"))
        _checks.choice("fractional", self.fractional, get_args(Fractional))
        first = _checks.whole("first", self.first, at_least=0, at_most=OLDEST_AGE)
        given = self.rates
        labelled = isinstance(given, pd.Series) and str(given.index.name).lower() == self.by
        if isinstance(given, Mapping) or (isinstance(given, pd.Series) and labelled):
            starts = [_checks.whole(self.by, key, at_least=0, at_most=OLDEST_AGE) for key, _ in given.items()]
            bands = chances("withdrawal rates", [rate for _, rate in given.items()])[np.argsort(starts)]
            first = min(starts)
            given = np.repeat(bands, np.diff(np.sort(starts), append=max(starts) + 1))
        elif isinstance(given, pd.Series):
            if str(given.index.name).lower() in ("age", "service"):
                raise InputError(f"the rates are indexed by {given.index.name}, and by is {self.by!r}")
            whole = given.index.dtype.kind in "iu" and len(given) > 1 and given.index.max() <= OLDEST_AGE
            if first == 0 and whole and given.index[0] > 0 and (np.diff(given.index) > 1).all():
                raise InputError(
                    "the labels of the Series may start bands or mean nothing: "
                    "give rates.to_dict() for bands, or rates.to_numpy() for a rate for each year"
                )
            check_labels(given, first, "first", (self.by,))
        rates = chances("withdrawal rates", np.atleast_1d(_checks.array("withdrawal rates", given)))
        _checks.whole("the number of withdrawal rates", len(rates), at_most=OLDEST_AGE + 1)
        _checks.settle(self, rates=rates, first=first)

    def __str__(self) -> str:
        rates = np.asarray(self.rates)
        if len(rates) == 1:
            return f"withdrawals of {rates[0]:.2%} a year"
        return f"withdrawals by {self.by}, from {rates[0]:.2%} to {rates[-1]:.2%} a year"

    def _cohorts(self, age: Floats, sex: Sexes | None, service: Floats | None, years: int) -> list[Decrement]:
        rates = np.asarray(self.rates)
        if len(rates) == 1:
            today, cohort = np.zeros(1, np.intp), np.zeros(len(age), np.intp)
        elif self.by == "age":
            today, cohort = age_cohorts(age)
        elif service is None:
            raise InputError("withdrawals by service need each member's service, in years")
        else:
            # Service at the last birthday is -1 for someone whose entry is nearer to the next one.
            served = np.floor(age) - np.floor(age - service + (0.5 + SAME_AGE))
            today, cohort = age_cohorts(np.clip(served, -1, self.first + len(rates)) + 1)
            today -= 1
        ahead = np.clip(today[:, None] + np.arange(years) - self.first, 0, len(rates) - 1)
        return [Decrement(rates[ahead], cohort, self.fractional)]


@dataclass(frozen=True, eq=False, repr=False)
class WithWithdrawals(Exits):
    """Deaths and withdrawals side by side. `Exits.with_withdrawals` makes one."""

    deaths: Exits
    withdrawals: Withdrawals

    def __str__(self) -> str:
        return f"{self.deaths}, with {self.withdrawals}"

    def _cohorts(self, age: Floats, sex: Sexes | None, service: Floats | None, years: int) -> list[Decrement]:
        causes = (self.deaths, self.withdrawals)
        return [decrement for cause in causes for decrement in cause._cohorts(age, sex, service, years)]
