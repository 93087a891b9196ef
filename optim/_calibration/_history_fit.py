"""Estimate a rate model from the way that yields have moved."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.market._bootstrap import shared_schedule
from hedgerow.market._curve import Curve, _continuous
from hedgerow.market._decay import decay_integral
from hedgerow.market._history import CurveHistory, Day, as_day
from hedgerow.market._rate_models import G2, HullWhite
from hedgerow.optim._calibration._parameters import Box
from hedgerow.optim._calibration._result import Calibration
from hedgerow.optim._calibration._search import Target, best_fit, unidentified

Days: TypeAlias = NDArray[np.datetime64]

_YEAR = 365.25
_FEWEST_CHANGES = 12
_MOST_TENORS = 200
_COLUMNS = pd.Index(["tenor", "vol", "model_vol", "error"])


def estimate(
    model: type[HullWhite] | type[G2],
    history: CurveHistory,
    date: Day | None = None,
    *,
    years: float = 5,
    step_days: int = 7,
    tenors: ArrayLike | None = None,
    curve: Curve | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> Calibration:
    """Fit `hr.HullWhite` or `hr.G2` to the changes in yields over the `years` up to `date`, and no later.

    Changes are taken every `step_days`, or as often as the history allows. Hull-White is fitted to the
    variance of each tenor's changes, and G2++ to their covariances too, each relative to its size. Shocks are
    the same in the real world as in prices, so this needs no price of risk.

    `tenors` defaults to those of a year or more that have no gap in the window. The model is on `curve`, by
    default that of the last date used. `fixed` and `bounds` are as for `calibrate`.
    """
    box = Box.of(model, fixed, bounds)
    _checks.instance("history", history, CurveHistory, "a CurveHistory")
    days, quotes = _window(
        history,
        history.dates[-1] if date is None else as_day("date", date),
        _checks.number("years", years, above=0, at_most=200),
        _checks.whole("step_days", step_days, at_least=1, at_most=366),
    )
    terms, yields = _yields(history, days, quotes, tenors)
    steps = np.diff(days) / np.timedelta64(1, "D") / _YEAR
    step, covariance = float(steps.mean()), _yearly_covariance(yields, steps)
    vols = np.sqrt(covariance.diagonal())
    if vols.min() < 1e-9:
        raise InputError(f"the {terms[vols.argmin()]:g}-year yield does not vary, so it shows no volatility")
    dates, weights = _yield_weights(history, terms, yields.mean(axis=0))
    rows, columns = np.triu_indices(len(terms)) if model is G2 else np.diag_indices(len(terms))
    # Halving turns a relative error in a variance into one in a volatility.
    scales = 1 / (2 * vols[rows] * vols[columns])

    def covariances(dynamics: Floats) -> Floats:
        a = dynamics[:, :2]
        if not dynamics[:, 3:].any():
            first = decay_integral(a[:, :1], dates) @ weights.T
            variances = dynamics[:, 2:3] * decay_integral(a[:, :1], step) / step
            return variances * first[:, rows] * first[:, columns]
        first, second = decay_integral(a.T[..., None], dates) @ weights.T
        c11, c12, c22 = (dynamics[:, 2:] * _shrinkage(a, step)).T[..., None]
        result: Floats = first[:, rows] * (c11 * first + c12 * second)[:, columns]
        result += second[:, rows] * (c12 * first + c22 * second)[:, columns]
        return result

    observed = scales * covariance[rows, columns]

    def residuals(dynamics: Floats) -> Floats:
        misses: Floats = scales * covariances(dynamics) - observed
        return misses

    target = Target(
        residuals, residuals, lambda dynamics: scales * covariances(dynamics), observed, linear=True
    )
    fit = best_fit(target, box)
    fitted = box.model(history.curve(days[-1]) if curve is None else curve, fit.point)
    model_vols = np.sqrt(np.maximum(covariances(fitted._dynamics[None])[0, rows == columns], 0))
    table = pd.DataFrame(
        np.column_stack([terms, vols, model_vols, model_vols / vols - 1]), columns=_COLUMNS.copy()
    )
    source = f"{len(steps)} changes in {len(terms)} yields from {days[0]} to {days[-1]}"
    return Calibration(fitted, table, box.on_bound(fit.point), unidentified(target, box, fit), source)


def _window(history: CurveHistory, end: pd.Timestamp, years: float, step_days: int) -> tuple[Days, Floats]:
    """The last yields known on each of a run of days that counts back from `end`, after their dates."""
    dates = history.yields.index.to_numpy()
    days_back = np.arange(0, round(years * _YEAR) + 1, step_days).astype("timedelta64[D]")
    known = np.searchsorted(dates, end.to_datetime64() - days_back, side="right")
    rows = np.unique(known[known > 0]) - 1
    if len(rows) <= _FEWEST_CHANGES:
        first, last = history.dates[[0, -1]]
        raise InputError(
            f"an estimate needs {_FEWEST_CHANGES} changes in the {years:g} years to {end:%F}, and "
            f"{history.source} has {len(rows[1:])}: it runs from {first:%F} to {last:%F}"
        )
    return dates[rows].astype("datetime64[D]"), history.yields.to_numpy(np.float64)[rows]


def _yields(
    history: CurveHistory, days: Days, yields: Floats, tenors: ArrayLike | None
) -> tuple[Floats, Floats]:
    """The tenors to fit, and their yields by date: par yields, or continuously compounded zero rates."""
    terms, blank = history.yields.columns.to_numpy(np.float64), np.isnan(yields)
    if tenors is None:
        used: Any = (terms >= 1) & ~blank.any(axis=0)
    else:
        wanted = _checks.array("tenors", tenors, ndim=1)
        matches = np.isclose(wanted[:, None], terms)
        if (absent := wanted[~matches.any(axis=1)]).size:
            raise InputError(f"{history.source} has no tenor of {absent[0]:g} years")
        used = matches.any(axis=0)
        if (gaps := np.flatnonzero(used & blank.any(axis=0))).size:
            first, last = days[blank[:, gaps[0]]][[0, -1]]
            raise InputError(f"the {terms[gaps[0]]:g}-year yield has gaps from {first} to {last}")
    if not 1 <= used.sum() <= _MOST_TENORS:
        raise InputError(
            f"an estimate needs from 1 to {_MOST_TENORS} tenors with no gap from {days[0]} to {days[-1]}, "
            f"not {used.sum()}: choose them with tenors="
        )
    yields = yields[:, used]
    return terms[used], _continuous(yields, history.compounding) if history.kind == "zero" else yields


def _yearly_covariance(yields: Floats, steps: Floats) -> Floats:
    """The covariance of changes per year, about their trend, for steps of unequal length."""
    trend = (yields[-1] - yields[0]) / steps.sum()
    shocks = (np.diff(yields, axis=0) - np.outer(steps, trend)) / np.sqrt(steps)[:, None]
    covariance: Floats = shocks.T @ shocks / (len(steps) - 1)
    return covariance


def _yield_weights(history: CurveHistory, terms: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """Dates, and how far each yield rises per unit fall in the log discount factor of each date.

    Par yields are linearised about their `usual` levels.
    """
    if history.kind == "zero":
        return terms, np.diag(1 / terms)
    dates, accruals = shared_schedule(terms, history.frequency)
    discounts = history._build(terms, usual, history.extrapolation).discount(dates)
    flows = usual[:, None] * accruals
    flows[np.arange(len(terms)), dates.searchsorted(terms - 1e-10)] += 1
    return dates, flows * discounts / (accruals @ discounts)[:, None]


def _shrinkage(a: Floats, step: float) -> Floats:
    """The covariances of stationary factors' changes over a step, as shares of c11, c12 and c22 times it."""
    own, pull = decay_integral(a, step) / step, a + 1e-100
    return np.column_stack([own[:, 0], (pull * own).sum(axis=1) / pull.sum(axis=1), own[:, 1]])
