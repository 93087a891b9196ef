"""Correlated lognormal assets beside a constant interest rate."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow.market._traded import Traded

MOST_ASSETS = 50
_HIGHEST_VOL = 3
# How far a correlation matrix may stray from its properties through rounding, also in single precision.
_ROUNDING = 1e-6
# A volatility below this is the rounding error of a price that grows steadily.
_STILL = 1e-10
# Periods in a year, by the usual gap in days between two prices.
_CALENDARS = ((1, 1, 252), (6, 8, 52), (28, 33, 12), (88, 94, 4), (362, 368, 1))


@dataclass(frozen=True, init=False)
class BlackScholes:
    """Assets with dS/S = `drift` dt + `vol` dW in the real world, where the W have correlations `corr`.

    `rate` is continuously compounded, and drifts include reinvested income. One number for `drift`, `vol`
    or `corr` holds for every asset or pair. `corr` may be singular, if the drifts leave no arbitrage.
    `names` label results, and default to the labels of pandas arguments.
    """

    spot: tuple[float, ...]
    drift: tuple[float, ...]
    vol: tuple[float, ...]
    corr: tuple[tuple[float, ...], ...]
    rate: float
    names: tuple[str, ...]
    _traded: Traded = field(init=False, repr=False, compare=False)

    def __init__(
        self,
        spot: ArrayLike,
        drift: ArrayLike,
        vol: ArrayLike,
        corr: ArrayLike | None = None,
        rate: float | None = None,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        prices = np.atleast_1d(_checks.array("spot", spot, above=0))
        count = len(prices)
        if prices.ndim != 1 or not 1 <= count <= MOST_ASSETS:
            raise InputError(f"spot must list from 1 to {MOST_ASSETS} prices, not shape {prices.shape}")
        drifts = per_asset("drift", _checks.rates("drift", drift), count)
        vols = per_asset("vol, as a decimal,", _checks.array("vol", vol, at_least=0), count)
        if vols.max() > _HIGHEST_VOL:
            raise InputError(f"vol must be a decimal up to {_HIGHEST_VOL}; {vols.max():g} looks like percent")
        matrix = _correlations(corr, count)
        interest = _checks.rate("rate", rate)
        labels = _names(names, count, spot, drift, vol, corr)
        _checks.settle(
            self,
            spot=tuple(prices.tolist()),
            drift=tuple(drifts.tolist()),
            vol=tuple(vols.tolist()),
            corr=tuple(map(tuple, matrix.tolist())),
            rate=interest,
            names=labels,
            _traded=Traded(labels, vols[:, None] * _root(matrix), drifts - interest),
        )

    @classmethod
    def from_prices(
        cls,
        prices: ArrayLike | pd.DataFrame,
        *,
        rate: float,
        periods_per_year: float | None = None,
        spot: ArrayLike | None = None,
    ) -> BlackScholes:
        """Estimate the market from evenly spaced prices, with a row per date and a column per asset.

        With f periods a year, vol² is f times the sample variance of the log returns, and the drift is f
        times their mean plus vol²/2. Rows run from oldest to newest, unless they are indexed by date. Dates
        also give f: 252 for trading days, 365 for calendar days, or 52, 12, 4 or 1. `spot` defaults to the
        last prices.
        """
        names = None
        if isinstance(prices, pd.Series | pd.DataFrame):
            prices = prices.to_frame(prices.name or "asset 1") if isinstance(prices, pd.Series) else prices
            names = None if isinstance(prices.columns, pd.RangeIndex) else list(map(str, prices.columns))
            prices, periods_per_year = _by_date(prices, periods_per_year)
        history = _checks.array("prices", prices, above=0)
        history = history[:, None] if history.ndim == 1 else history
        if history.ndim != 2 or len(history) < 3 or not 1 <= history.shape[1] <= MOST_ASSETS:
            raise InputError(
                f"prices must have at least 3 rows of dates, and from 1 to {MOST_ASSETS} columns of assets, "
                f"not shape {history.shape}"
            )
        if periods_per_year is None:
            raise InputError("these prices have no dates, so give periods_per_year: 252 for daily prices")
        frequency = _checks.number("periods_per_year", periods_per_year, above=0)
        returns = np.diff(np.log(history), axis=0)
        covariance = frequency * np.atleast_2d(np.cov(returns, rowvar=False))
        vol = np.sqrt(covariance.diagonal())
        if len(returns) <= len(vol) or vol.min() < _STILL:
            raise InputError(
                f"{len(history)} prices cannot give the correlations of {len(vol)} asset(s): every price "
                "must move at random, and there must be more returns than assets"
            )
        drift = frequency * returns.mean(axis=0) + vol**2 / 2
        if np.abs(drift).max() >= 1 or vol.max() > _HIGHEST_VOL:
            raise InputError(
                f"the prices give drifts of up to {np.abs(drift).max():.0%} and volatilities of up to "
                f"{vol.max():.0%} a year: check periods_per_year, or use a longer history"
            )
        corr = covariance / np.outer(vol, vol)
        if names is not None and isinstance(spot, pd.Series):
            spot = spot.to_numpy()[asset_order("spot", spot.index, names)]
        return cls(history[-1] if spot is None else spot, drift, vol, corr, rate, names=names)

    def _prices(self, state: ArrayLike | None) -> Floats:
        """A state, which is a price for each asset on its last axis. The default is today's prices."""
        if state is None:
            return np.array(self.spot)
        labels = state.columns if isinstance(state, pd.DataFrame) else getattr(state, "index", None)
        prices = _checks.array("state", state, above=0)
        if isinstance(labels, pd.Index) and not isinstance(labels, pd.RangeIndex):
            prices = prices[..., asset_order("state", labels, self.names)]
        if len(self.spot) == 1 and prices.shape[-1:] != (1,):
            return prices[..., None]
        if prices.shape[-1:] != (len(self.spot),):
            raise InputError(
                f"state must hold the prices of {len(self.spot)} assets, not shape {prices.shape}"
            )
        return prices


def per_asset(name: str, values: Floats, count: int) -> Floats:
    """One number for each asset, from that or from one number for all."""
    if values.shape not in {(), (count,)}:
        raise InputError(f"{name} must be one number or one for each of {count} asset(s), not {values.shape}")
    return np.broadcast_to(values, count)


def asset_key(label: object) -> str:
    """A label without its case, spaces and underscores."""
    return "".join(str(label).casefold().replace("_", " ").split())


def asset_order(name: str, labels: Iterable[object], names: Sequence[str]) -> Ints:
    """The place of each of `names` among `labels`. Labels that name no asset are taken as they come."""
    given = list(map(str, labels))
    for found, wanted in ((given, names), (list(map(asset_key, given)), list(map(asset_key, names)))):
        if sorted(found) == sorted(set(wanted)) and len(found) == len(wanted):
            return np.array([found.index(label) for label in wanted])
    if set(found) & set(wanted):
        raise InputError(f"{name} is labelled {given}, but the assets are {list(names)}")
    return np.arange(len(given))


def _correlations(corr: ArrayLike | None, count: int) -> Floats:
    if corr is None and count > 1:
        raise InputError(f"{count} assets need corr, their correlation matrix or one correlation for all")
    matrix = _checks.array(
        "corr", 1 if corr is None else corr, at_least=-1 - _ROUNDING, at_most=1 + _ROUNDING
    )
    if matrix.ndim == 0:
        matrix = np.where(np.eye(count, dtype=bool), 1, matrix)
    if matrix.shape != (count, count):
        raise InputError(f"corr must be {count} by {count}, as there are {count} spots, not {matrix.shape}")
    if max(np.abs(matrix - matrix.T).max(), np.abs(matrix.diagonal() - 1).max()) > _ROUNDING:
        raise InputError("corr must be a correlation matrix: symmetric, with 1 on its diagonal")
    result: Floats = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(result, 1)
    return result


def _root(corr: Floats) -> Floats:
    """A matrix R with R R' = corr, whose rank is the number of independent shocks."""
    variances, shocks = np.linalg.eigh(corr)
    if variances[0] < -_ROUNDING:
        raise InputError(
            f"the correlations in corr cannot all hold at once: it has an eigenvalue of {variances[0]:.3g}"
        )
    real = variances > 1e-14 * len(corr)
    root = shocks[:, real] * np.sqrt(variances[real])
    result: Floats = root / np.linalg.norm(root, axis=1, keepdims=True)
    return result


def _names(names: Sequence[str] | None, count: int, *arguments: object) -> tuple[str, ...]:
    labelled = [a for a in arguments if isinstance(a, pd.Series | pd.DataFrame)]
    axes = [axis for a in labelled for axis in a.axes if not isinstance(axis, pd.RangeIndex)]
    if any(not axis.equals(axes[0]) for axis in axes):
        raise InputError("spot, drift, vol and corr must label the same assets in the same order")
    given = names if names is not None else axes[0] if axes else [f"asset {i + 1}" for i in range(count)]
    result = tuple(map(str, np.ravel(np.asarray(given, object))))
    if len(result) != count or len({*result, "cash"}) != count + 1:
        raise InputError(f"names must be {count} different labels other than 'cash', not {result}")
    if axes and any(
        str(label) in result and str(label) != name for label, name in zip(axes[0], result, strict=True)
    ):
        raise InputError(
            f"the arguments are labelled {list(axes[0])}, but the assets are in the order {result}"
        )
    return result


def _by_date(prices: pd.DataFrame, frequency: float | None) -> tuple[pd.DataFrame, float | None]:
    """The prices from oldest to newest, and the periods in a year that their dates show."""
    rows, columns = np.nonzero(prices.isna().to_numpy())
    if len(rows):
        raise InputError(
            f"the price of {prices.columns[columns[0]]} is missing in row {prices.index[rows[0]]}, one of "
            f"{len(rows)} gap(s): fill them, or leave those rows out with dropna()"
        )
    if isinstance(prices.index, pd.PeriodIndex):
        prices = prices.to_timestamp()
    elif prices.index.inferred_type == "date":
        prices = prices.set_axis(pd.to_datetime(prices.index))
    elif prices.index.inferred_type == "string":
        prices = prices.set_axis(_written_dates(prices.index))
    if not isinstance(prices.index, pd.DatetimeIndex):
        return prices, frequency
    if prices.index.has_duplicates or prices.index.hasnans:
        raise InputError("every row of prices must have a date of its own")
    prices = prices.sort_index()
    if frequency is not None or len(prices) < 3:
        return prices, frequency
    gaps = np.diff(pd.DatetimeIndex(prices.index).tz_localize(None).to_numpy()) / np.timedelta64(1, "D")
    usual = np.median(gaps)
    for shortest, longest, periods in _CALENDARS:
        # Markets have closed for a week, but a longer hole would pass for one huge return.
        if shortest <= usual <= longest and gaps.max() <= longest + 10 and gaps.min() >= shortest - 4:
            return prices, 365 if periods == 252 and len(gaps) >= 6 and gaps.mean() < 1.1 else periods
    raise InputError(
        f"the dates lie from {gaps.min():g} to {gaps.max():g} days apart, which is no regular calendar: "
        "resample the prices, or give periods_per_year"
    )


def _written_dates(labels: pd.Index) -> pd.Index:
    """ISO dates that were read as text. Other labels stay as they are, unless they are dates in reverse."""
    if not (dates := pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)).hasnans:
        return dates
    for form in ("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y"):
        if len(labels) > 1 and pd.to_datetime(labels, format=form, errors="coerce").is_monotonic_decreasing:
            raise InputError("the prices run from newest to oldest: index them by date, with pd.to_datetime")
    return labels
