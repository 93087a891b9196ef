"""Yield curves over a run of dates."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.market import _bootstrap
from hedgerow.market._curve import LONGEST_TENOR, Compounding, Curve, Extrapolation
from hedgerow.market._curve_shapes import Interpolation

Day: TypeAlias = str | dt.date | np.datetime64
YieldKind: TypeAlias = Literal["par", "zero"]


@dataclass(frozen=True, eq=False, repr=False)
class CurveHistory:
    """`yields` as decimals, with dates down the index, tenors in years across, and NaN for gaps.

    They are "par" yields with `frequency` coupons a year, or "zero" rates with the given `compounding`.
    Dates with no yields, such as holidays, are left out. A date whose longest tenor is blank gives a curve
    only with `allow_short`, and is then extrapolated from the longest tenor that it has.
    """

    yields: pd.DataFrame
    _: KW_ONLY
    kind: YieldKind = "par"
    frequency: int = 2
    compounding: Compounding = "continuous"
    interpolation: Interpolation = "smooth"
    extrapolation: Extrapolation = "flat_forward"
    allow_short: bool = False
    source: str = "the history"

    def __post_init__(self) -> None:
        _checks.choice("kind", self.kind, get_args(YieldKind))
        _checks.choice("allow_short", self.allow_short, (True, False))
        _checks.settle(self, yields=_checked(self.yields, self.source))
        self._build(np.ones(1), np.zeros(1), self.extrapolation)  # Curve checks the other options.

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The dates that have yields, oldest first."""
        return pd.DatetimeIndex(self.yields.index)

    def curve(
        self,
        date: Day | None = None,
        *,
        extrapolation: Extrapolation | None = None,
        allow_short: bool | None = None,
    ) -> Curve:
        """The curve of exactly that date, or of the last. The options default to the history's own."""
        _checks.choice("allow_short", allow_short, (None, True, False))
        day = self.dates[-1] if date is None else as_day("date", date)
        if day not in self.yields.index:
            raise InputError(f"{self.source} has no yields for {self._gap(day)}; {self._nearest(day)}")
        return self._curve(day, extrapolation or self.extrapolation, allow_short)

    def until(self, date: Day) -> CurveHistory:
        """The history up to and including a date: all that was known then."""
        day = as_day("date", date)
        if day < self.dates[0]:
            raise InputError(f"{self.source} has no yields until {self.dates[0]:%F}, which is after {day:%F}")
        return replace(self, yields=self.yields.loc[:day])

    def to_frame(self) -> pd.DataFrame:
        """A copy of the yields."""
        return self.yields.copy()

    def __len__(self) -> int:
        return len(self.yields)

    def __repr__(self) -> str:
        dates, tenors = self.dates, self.yields.columns
        return (
            f"<CurveHistory: {self.kind} yields on {len(dates):,} dates from {dates[0]:%F} "
            f"to {dates[-1]:%F}, {len(tenors)} tenors up to {tenors[-1]:g} years>"
        )

    def _curve(self, day: pd.Timestamp, extrapolation: Extrapolation, allow_short: bool | None) -> Curve:
        tenors, quotes = self.yields.columns.to_numpy(np.float64), self.yields.loc[day].to_numpy(np.float64)
        known = ~np.isnan(quotes)
        if not known[-1] and not (self.allow_short if allow_short is None else allow_short):
            raise InputError(
                f"the {tenors[-1]:g}-year yield is blank on {day:%F} in {self.source}, where the longest "
                f"tenor is {tenors[known][-1]:g} years: give allow_short=True to extrapolate from there; "
                f"{self._nearest(day)}"
            )
        try:
            return self._build(tenors[known], quotes[known], extrapolation)
        except InputError as error:
            raise InputError(f"{self.source}, {day:%F}: {error}") from None

    def _curves(self) -> list[Curve]:
        """The curve of every date, short or not. Dates with the same tenors are bootstrapped together."""
        tenors, quotes = self.yields.columns.to_numpy(np.float64), self.yields.to_numpy(np.float64)
        patterns, pattern_of = np.unique(~np.isnan(quotes), axis=0, return_inverse=True)
        found: dict[int, Curve] = {}
        bootstraps = self.kind == "par" and type(self) is CurveHistory
        for pattern, known in enumerate(patterns if bootstraps else []):
            rows, times = np.flatnonzero(pattern_of == pattern), tenors[known]
            # Blocks bound the memory, which grows with the square of the number of tenors.
            for block in np.array_split(rows, min(len(rows), 1 + len(rows) * len(times) ** 2 // 10_000)):
                logs = _bootstrap.solve(times, quotes[block][:, known], self.frequency, self.interpolation)
                for row, solution in zip(block, [] if logs is None else logs, strict=False):
                    found[row] = Curve._through(times, solution, self.interpolation, self.extrapolation)
        # A date that failed is tried alone, which names the quote at fault.
        return [
            found.get(row) or self._curve(self.dates[row], self.extrapolation, True)
            for row in range(len(self))
        ]

    def _build(self, tenors: Floats, quotes: Floats, extrapolation: Extrapolation) -> Curve:
        shape = self.interpolation
        if self.kind == "par":
            return Curve.from_par_yields(
                tenors, quotes, frequency=self.frequency, interpolation=shape, extrapolation=extrapolation
            )
        return Curve.from_zero_rates(
            tenors, quotes, compounding=self.compounding, interpolation=shape, extrapolation=extrapolation
        )

    def _gap(self, day: pd.Timestamp) -> str:
        first, last = self.dates[0], self.dates[-1]
        if not first <= day <= last:
            return f"{day:%F}, since it runs from {first:%F} to {last:%F}"
        return f"{day:%F}, a {day.day_name() if day.weekday() >= 5 else 'holiday or a gap in the data'}"

    def _nearest(self, day: pd.Timestamp) -> str:
        usable = self.dates if self.allow_short else self.dates[self.yields.iloc[:, -1].notna().to_numpy()]
        near = [f"{date:%F}" for date in (*usable[usable < day][-1:], *usable[usable > day][:1])]
        if not near:
            return f"no date has a {self.yields.columns[-1]:g}-year yield"
        return f"the nearest usable {'dates are' if len(near) > 1 else 'date is'} {' and '.join(near)}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SvenssonHistory(CurveHistory):
    """A history whose curves come from Svensson `parameters` by date, and whose `yields` follow from them."""

    parameters: pd.DataFrame

    def until(self, date: Day) -> CurveHistory:
        known = super().until(date)
        return replace(self, yields=known.yields, parameters=self.parameters.loc[known.dates])

    def _curve(self, day: pd.Timestamp, extrapolation: Extrapolation, allow_short: bool | None) -> Curve:
        fit = self.parameters.loc[day].to_numpy(np.float64)
        return Curve.svensson(*fit, last_tenor=float(self.yields.columns[-1]), extrapolation=extrapolation)


def as_day(name: str, value: object) -> pd.Timestamp:
    """One calendar day. Text must have the year first, since 01/02/2024 can be read in two ways."""
    if isinstance(value, dt.date | np.datetime64) or (
        isinstance(value, str) and re.match(r"\s*\d{4}([-/.]\d\d?[-/.]\d\d?|\d{4})(\b|T)", value)
    ):
        try:
            day = pd.Timestamp(value)
            if 1500 <= day.year <= 2500:
                return day.tz_localize(None).normalize()
        except (ValueError, OverflowError):
            pass
    raise InputError(f"{name} must be a date, such as '2009-02-27', not {value!r}")


def _checked(yields: pd.DataFrame, source: str) -> pd.DataFrame:
    """A sorted copy, without the dates that have no yields."""
    _checks.instance("yields", yields, pd.DataFrame, "a DataFrame of dates by tenors")
    tenors = _checks.array("the columns, tenors in years,", yields.columns, above=0, at_most=LONGEST_TENOR)
    if isinstance(yields.index, pd.DatetimeIndex) and not yields.index.hasnans:
        dates = yields.index.tz_localize(None).normalize()
    else:
        dates = pd.DatetimeIndex([as_day("each label of the index", label) for label in yields.index])
    try:
        values = yields.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"yields must hold real numbers: {error}") from None
    _checks.rates("yields", np.where(np.isnan(values), 0, values))
    frame = pd.DataFrame(values, dates.rename("date"), pd.Index(tenors, name="tenor"), copy=True)
    frame = frame.dropna(how="all").sort_index().sort_index(axis=1)
    if frame.empty:
        raise InputError(f"{source} has no yields on any date")
    for labels in (frame.index, frame.columns):
        if labels.has_duplicates:
            raise InputError(f"the {labels.name} {labels[labels.duplicated()][0]} comes twice in {source}")
    return frame
