"""Best-of policies in a Black-Scholes market, as the solver sees them."""

from __future__ import annotations

import math
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, Self

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.claims._cash_balance import LONGEST_HORIZON
from hedgerow.market._black_scholes import BlackScholes, asset_key
from hedgerow.optim._partial._outlook import Outlook, Position, spare_asset
from hedgerow.valuation._best_of import Policies
from hedgerow.valuation._normals import Normals


class PolicyPosition(Position):
    """Every outcome is linear in the assets' shocks, which their prices reveal."""

    def __init__(self, policies: Policies, market: BlackScholes) -> None:
        self.policies, self.market = policies, market
        self.traded, self.maturity = market._traded, policies.maturity
        self.legs, assets = policies.units.shape[1], len(market.spot)
        density = -self.traded.risk_prices @ self.traded.replication
        self.exposures = np.vstack(
            [np.eye(self.legs, assets), np.zeros(assets), density, spare_asset(self.traded)]
        )

    def rows(self, index: Any) -> Self:
        return type(self)(Policies(self.maturity[index], self.policies.units[index]), self.market)

    def outlook(self, time: float = 0, prices: Floats | None = None) -> Outlook:
        market, traded, maturity = self.market, self.traded, self.maturity
        legs = self.policies.legs(market, 0, np.array(market.spot), np.array(market.drift))
        growth = np.array([market.rate, -(traded.risk_prices @ traded.risk_prices) / 2, 0])
        mean = np.hstack([legs.mean, maturity[:, None] * growth])
        if prices is not None:
            trend = (np.array(market.drift) - (traded.loadings**2).sum(axis=1) / 2) * time
            mean = mean + (np.log(prices / market.spot) - trend) @ self.exposures.T
        left = np.maximum(maturity - time, 0)[:, None, None]
        outcomes = Normals(mean, np.sqrt(left) * (self.exposures @ traded.loadings))
        return Outlook(outcomes, self.policies.units > 0, self.exposures[None])

    def news(self, start: float, end: float) -> Floats:
        return math.sqrt(end - start) * np.vstack(
            [self.exposures @ self.traded.loadings, self.traded.loadings]
        )

    def restarted(self, time: float, prices: Floats) -> Self:
        """The policies as they will stand at `time`, with the clock back at 0."""
        policies = Policies(np.maximum(self.maturity - time, 0), self.policies.units)
        return type(self)(policies, replace(self.market, spot=tuple(prices)))


def policies_from_frame(frame: pd.DataFrame, market: BlackScholes) -> Policies:
    """Policies from the columns `maturity`, and if present `guarantee` and `units` or one for each asset."""
    terms = ("maturity", "guarantee", "units")
    known = {asset_key(name): name for name in (*terms, *market.names)}
    frame = frame.rename(
        columns=lambda name: name if name in market.names else known.get(asset_key(name), name)
    )
    if "maturity" not in frame or frame.columns.has_duplicates:
        raise InputError(
            f"a table of policies needs a column 'maturity', and no name twice; found {list(frame.columns)}"
        )
    # Other columns are the user's own, but a misspelt term would pass for an absent one.
    absent = [term for term in terms if term not in frame]
    for name in frame.columns.difference(list(known.values()), sort=False):
        if meant := get_close_matches(asset_key(name), absent, 1, 0.8):
            raise InputError(f"the column {name!r} looks like {meant[0]!r}: rename it, or drop it")
    named = [name for name in market.names if name in frame]
    if named and ("units" in frame or len(named) < len(market.names)):
        raise InputError(f"give units in one column 'units', or in a column for each of {market.names}")

    def column(name: str, default: float, at_most: float | None = None) -> Floats:
        if name not in frame:
            return np.full(len(frame), default, dtype=float)
        # An empty guarantee is none, as in BestOf.
        values = frame[name].where(frame[name].notna(), 0) if name == "guarantee" else frame[name]
        return _checks.array(name, values, at_least=0, at_most=at_most).copy()

    return Policies.from_arrays(
        column("maturity", 0, LONGEST_HORIZON),
        column("guarantee", 0),
        np.column_stack([column(name if named else "units", 1) for name in market.names]),
    )
