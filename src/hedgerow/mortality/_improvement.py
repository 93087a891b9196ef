"""Scales by which mortality improves from one calendar year to the next."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow.mortality._exits import OLDEST_AGE, check_labels


@dataclass(frozen=True, eq=False, repr=False)
class ImprovementScale:
    """Yearly falls s in mortality: q(x, y) = q(x, y - 1) (1 - s(x, y)), at age x in calendar year y.

    `rates` is one number, a rate for each age from `first_age`, or a table of those ages by the years from
    `first_year`. As in the published scales, the first and last ages stand for all below and above them,
    and the last year for all later ones. A rate of death of 1 does not improve, and none rises past 1.
    """

    rates: ArrayLike
    first_age: int = 0
    first_year: int | None = None
    _: KW_ONLY
    source: str = "an improvement scale"

    def __post_init__(self) -> None:
        rates = np.array(_checks.rates("rates", self.rates), ndmin=1)
        if rates.ndim > 2 or not rates.size:
            raise InputError(f"rates must be by age, or by age and year, and not of shape {rates.shape}")
        if (rates.ndim == 2) != (self.first_year is not None):
            raise InputError("give first_year for rates by age and year, and only for those")
        rates.setflags(write=False)
        first_age = _checks.whole("first_age", self.first_age, at_least=0, at_most=OLDEST_AGE)
        first_year = None if self.first_year is None else calendar_year("first_year", self.first_year)
        check_labels(self.rates, first_age, "first_age")
        _checks.settle(self, rates=rates, first_age=first_age, first_year=first_year)

    def to_frame(self) -> pd.DataFrame:
        """The rates by age, in a column for each year, or in one column `rate`."""
        grid = self._grid
        years = ["rate"] if self.first_year is None else self.first_year + np.arange(grid.shape[1])
        return pd.DataFrame(
            grid, pd.RangeIndex(self.first_age, self.first_age + len(grid), name="age"), years
        )

    def __repr__(self) -> str:
        ages, years = self._grid.shape
        span = (
            "" if self.first_year is None else f", years {self.first_year} to {self.first_year + years - 1}"
        )
        return (
            f"<ImprovementScale: {self.source}, ages {self.first_age} to {self.first_age + ages - 1}{span}>"
        )

    @property
    def _grid(self) -> Floats:
        rates = np.asarray(self.rates, dtype=np.float64)
        return rates.reshape(len(rates), -1)

    def _improve(self, q: Floats, ages: Ints, base_year: int, years: Ints) -> Floats:
        """Rates q at `ages` in `base_year`, carried to `years`."""
        start, end = int(years.min(initial=base_year)), int(years.max(initial=base_year))
        if self.first_year is not None and start + 1 < self.first_year:
            raise InputError(f"{self.source} starts in {self.first_year}, and has no rates for {start + 1}")
        grid = self._grid
        columns = np.minimum(np.arange(start + 1, end + 1) - (self.first_year or 0), grid.shape[1] - 1)
        logs = np.pad(np.cumsum(np.log1p(-grid[:, columns]), axis=1), ((0, 0), (1, 0)))
        rows = np.clip(ages - self.first_age, 0, len(grid) - 1)
        change = np.minimum(logs[rows, years - start] - logs[rows, base_year - start], 700)
        return np.where(q == 1, 1, np.minimum(q * np.exp(change), 1))


def calendar_year(name: str, year: object) -> int:
    return _checks.whole(name, year, at_least=1500, at_most=2500)
