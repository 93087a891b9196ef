"""The user's bounds on a fund's weights."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InfeasibleError, InputError
from hedgerow.optim._allocation._frontier import Mandate
from hedgerow.optim._allocation._market import ASSETS, LABELS, FundMarket
from hedgerow.optim._surplus._constraints import gathered
from hedgerow.optim._surplus._labels import by_asset

Limits: TypeAlias = Mapping[str, float | tuple[float, float]]

# Bounds in single precision may miss the budget by this much.
_SINGLE = 1e-7


def checked_mandate(bounds: Any, limits: Limits | None, market: FundMarket) -> Mandate:
    """The long-only mandate that `bounds` or `limits` describes."""
    if bounds is not None and limits is not None:
        raise InputError("give bounds or limits, not both: they are two ways to write the same thing")
    low, high = _from_limits(limits) if bounds is None else _from_bounds(bounds, market)
    for asset, name in enumerate(ASSETS):
        if low[asset] and asset not in market.held:
            raise InputError(f"the mandate asks for some {name}, but the economy has no such risk to hold")
        if low[asset] > high[asset]:
            raise InfeasibleError(
                f"the lower bound on {name}, {low[asset]:g}, is above its cap, {high[asset]:g}"
            )
    low, high = low[market.held], high[market.held]
    names = ", ".join(ASSETS[asset] for asset in market.held)
    if high.sum() < 1 - _SINGLE:
        raise InfeasibleError(f"the caps on {names} add up to {high.sum():.8g}, less than the budget of 1")
    if low.sum() > 1 + _SINGLE:
        raise InfeasibleError(f"the least weights of {names} add up to {low.sum():.8g}, over the budget of 1")
    low, high = low / max(low.sum(), 1), high / min(high.sum(), 1)
    return Mandate(low, high)


def _from_bounds(bounds: Any, market: FundMarket) -> tuple[Floats, Floats]:
    (rule,) = gathered(bounds, None, len(ASSETS))

    def side(name: str, given: Any, default: float, free: float) -> Floats:
        if isinstance(given, list | tuple):
            given = [free if limit is None else limit for limit in given]
        limits = by_asset(name, free if given is None else given, LABELS, missing=free, infinite=True)
        limits = np.where(limits == free, default, limits)
        if len(outside := limits[(limits < 0) | (limits > 1)]):
            raise InputError(f"{name} must be from 0 to 1, as the fund is long only, not {outside[0]:g}")
        if not np.iterable(given):
            # One number is for the assets that the economy has.
            limits[np.setdiff1d(range(len(ASSETS)), market.held)] = default
        return limits

    return side("the lower bound", rule.lower, 0, -np.inf), side("the upper bound", rule.upper, 1, np.inf)


def _from_limits(limits: Limits | None) -> tuple[Floats, Floats]:
    if limits is not None and not hasattr(limits, "items"):
        raise InputError(f"limits must map assets to limits, as in {{'equity': 0.3}}, not {limits!r}")
    low, high = np.zeros(len(ASSETS)), np.ones(len(ASSETS))
    for name, limit in ({} if limits is None else limits).items():
        asset = ASSETS.index(_checks.choice("an asset in limits", name, ASSETS))
        pair = _checks.array(f"limits[{name!r}]", limit, at_least=0, at_most=1)
        if pair.shape not in {(), (2,)} or (pair.ndim and pair[0] > pair[1]):
            raise InputError(f"limits[{name!r}] must be a cap or a pair (least, most), not {limit!r}")
        low[asset], high[asset] = pair if pair.ndim else (0, pair)
    return low, high
