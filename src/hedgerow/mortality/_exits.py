"""What every way of leaving a plan offers: the chance of staying, from yearly rates of exit."""

from __future__ import annotations

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError

log = logging.getLogger(__name__)

OLDEST_AGE = 200
# An age this close below a birthday, a thirtieth of a second, has reached it.
SAME_AGE = 1e-9
SEX_CODES = {"f": 0, "female": 0, "m": 1, "male": 1}

Fractional: TypeAlias = Literal["uniform", "constant_force", "balducci"]
Sexes: TypeAlias = NDArray[np.int8]


class Decrement(NamedTuple):
    """One cause of exit for a set of members, who are grouped into cohorts that share their rates.

    `rates[cohort[i], k]` is the chance that member i exits between exact ages floor(age) + k and
    floor(age) + k + 1, and `fractional` says how exits spread over that year.
    """

    rates: Floats
    cohort: Ints
    fractional: Fractional


class Exits(ABC):
    """The base of life tables, tables per sex and withdrawals. Causes of exit act independently."""

    @abstractmethod
    def __str__(self) -> str:
        """The assumption in words, with its source."""

    @abstractmethod
    def _cohorts(self, age: Floats, sex: Sexes | None, service: Floats | None, years: int) -> list[Decrement]:
        """The decrements over `years` years of age, with NaN wherever the table has no rate."""

    def survival(
        self,
        age: ArrayLike,
        years: ArrayLike,
        *,
        sex: ArrayLike | None = None,
        service: ArrayLike | None = None,
    ) -> Any:
        """The chance that someone aged `age` has not exited after `years`. The arguments broadcast.

        `sex` ("F" or "M") is for tables per sex. `service` is the time since entry, for select tables and
        for withdrawals by service.
        """
        given: dict[str, NDArray[Any]] = {
            "age": _checks.array("age", age, at_least=0, at_most=OLDEST_AGE),
            "years": _checks.array("years", years, at_least=0, at_most=OLDEST_AGE),
        }
        if sex is not None:
            given["sex"] = sex_codes(sex)
        if service is not None:
            given["service"] = _checks.array("service", service, at_least=0, at_most=OLDEST_AGE)
        try:
            shape = np.broadcast_shapes(*(values.shape for values in given.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {values.shape}" for name, values in given.items())
            raise InputError(f"these shapes do not broadcast together: {shapes}") from None
        flat = {name: np.broadcast_to(values, shape).ravel() for name, values in given.items()}
        start = flat["age"] % 1
        end = start + flat["years"]
        # Where a rate is 1, a rounding error past the birthday could leave nobody.
        end = np.where((end >= 1) & (end % 1 < SAME_AGE), np.floor(end), end)
        span = math.floor(end.max(initial=0)) + 1
        result = np.ones(len(start))
        for decrement in self._decrements(
            flat["age"], flat.get("sex"), flat.get("service"), span, horizon=flat["years"]
        ):
            result *= _staying(decrement, start, end)
        return _checks.plain(result.reshape(shape))

    def with_withdrawals(
        self,
        rates: float | ArrayLike | Mapping[int, float],
        *,
        by: Literal["age", "service"] = "age",
        first: int = 0,
        fractional: Fractional = "uniform",
    ) -> Exits:
        """These exits, and beside them withdrawals at yearly `rates`, as `Withdrawals` takes them."""
        from hedgerow.mortality._withdrawals import Withdrawals, WithWithdrawals

        return WithWithdrawals(self, Withdrawals(rates, by=by, first=first, fractional=fractional))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"

    def _decrements(
        self,
        age: Floats,
        sex: Sexes | None,
        service: Floats | None,
        years: int,
        *,
        horizon: Floats | None = None,
    ) -> list[Decrement]:
        """The decrements of members with checked ages, for kernels. `sex` is 0 (female) or 1 (male).

        Each member must have rates for the next `horizon[i]` years, or without `horizon` for all `years`
        years of age. Rates that no member needs are 0 where the table has none.
        """
        if not len(age):
            return []
        decrements = self._cohorts(age, sex, service, years)
        for rates, cohort, _ in decrements:
            gaps = np.isnan(rates)
            if not gaps.any():
                continue
            # A gap matters only while someone can still be there.
            reached = gaps & (np.cumsum(rates == 1, axis=1) == 0)
            covered = np.where(reached.any(axis=1), reached.argmax(axis=1), np.inf)
            rates[gaps] = 0
            if np.isinf(covered).all():
                continue
            needed = years if horizon is None else np.maximum(age - np.floor(age) + horizon - SAME_AGE, 0)
            short = (covered[cohort] < needed) | (covered == 0)[cohort]
            if short.any():
                member = short.argmax()
                raise self._no_rate(age[member], math.floor(age[member]) + int(covered[cohort[member]]))
        return decrements

    def _no_rate(self, age: float, missing: int) -> InputError:
        if missing <= age:
            return InputError(f"there is no rate for someone aged {age:g} in {self}")
        return InputError(
            f"someone aged {age:g} can outlive the table, since there is no rate at age {missing} in {self}: "
            "use a longer table, or `closed()` to let everyone die in the year after its last age"
        )


def sex_codes(sex: ArrayLike) -> Sexes:
    """0 for female and 1 for male, from "F", "M", "female" or "male" in any case."""
    labels = np.asarray(sex, dtype=object)
    try:
        positions, found = pd.factorize(labels.ravel(), use_na_sentinel=False)
    except TypeError:
        raise InputError(f"sex must be 'F' or 'M', or an array of those, not {type(sex).__name__}") from None
    codes = [SEX_CODES.get(str(label).strip().lower()) for label in found]
    if None in codes:
        raise InputError(f"sex must be 'F' or 'M', not {found[codes.index(None)]!r}")
    return np.array(codes, dtype=np.int8)[positions].reshape(labels.shape)


def age_cohorts(age: Floats) -> tuple[Ints, Ints]:
    """The whole ages from the youngest to the oldest, and each member's place among them."""
    cohort = age.astype(np.intp)
    youngest, oldest = cohort.min(), cohort.max()
    cohort -= youngest
    return np.arange(youngest, oldest + 1), cohort


def chances(name: str, values: object, *, ndim: int | None = 1) -> Floats:
    """A read-only copy of yearly chances of exit."""
    result = _checks.array(name, values, ndim=ndim, at_least=0).copy()
    if not result.size:
        raise InputError(f"{name} must hold at least one rate")
    if result.max() > 1:
        raise InputError(
            f"{name} must be given as decimals from 0 to 1, and {result.max():g} looks like percent or "
            "per thousand"
        )
    result.setflags(write=False)
    return result


def check_labels(values: object, first: int, keyword: str, names: tuple[str, ...] = ("age", "x")) -> None:
    """Rates are placed by position, so a Series or DataFrame that is labelled otherwise is a slip."""
    if not isinstance(values, pd.Series | pd.DataFrame) or values.empty:
        return
    labels, expected = values.index, pd.RangeIndex(first, first + len(values))
    if list(labels) == list(expected):
        return
    message = (
        f"the {type(values).__name__} is indexed by {labels[0]} to {labels[-1]}, which are not "
        f"{expected[0]} to {expected[-1]}: give every whole {names[0]}, and the first as {keyword}="
    )
    if str(labels.name).lower() in names:
        raise InputError(message)
    # Labels with no such name may be ages, or only the row numbers of a larger table.
    if first == 0 and labels.dtype.kind in "iu" and labels.max() <= OLDEST_AGE:
        log.warning("%s, unless those labels mean nothing", message)


def _staying(decrement: Decrement, start: Floats, end: Floats) -> Floats:
    """The chance of staying from `start` to `end`, both in years since the last birthday."""
    rates, cohort, fractional = decrement
    year = end.astype(np.intp)
    # whole[c, k] is the chance of staying through years 1 to k - 1.
    whole = np.ones_like(rates)
    np.cumprod(1 - rates[:, 1:-1], axis=1, out=whole[:, 2:])
    first = _within_year(rates[cohort, 0], start, np.minimum(end, 1), fractional)
    last = _within_year(rates[cohort, year], 0.0, np.where(year > 0, end - year, 0), fractional)
    return first * whole[cohort, year] * last


def _within_year(q: Floats, start: Floats | float, end: Floats, fractional: Fractional) -> Floats:
    """The chance of staying between two fractions of a year of age whose rate of exit is q."""
    if fractional == "uniform":
        return (1 - end * q) / (1 - start * q)
    if fractional == "constant_force":
        return (1 - q) ** (end - start)
    # Where q is 1, Balducci's exits all come at once.
    return np.where(q < 1, (1 - q + start * q) / np.where(q < 1, 1 - q + end * q, 1), end <= start)
