"""The best of several lognormal amounts, or legs: each asset of a policy, and its guarantee.

The payoff is Σ exp(X_i) 1{X_j - X_i < 0 for all j}, for the legs' logarithms X. So its value is a sum of
normal probabilities, one for each leg, in one dimension fewer than there are legs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow.claims._best_of import BestOf
from hedgerow.market._black_scholes import BlackScholes, asset_order, per_asset
from hedgerow.valuation._normals import Normals, moment
from hedgerow.valuation._valuation import Valuation

# Two legs move as one if their ratio has less than this share of their spread.
_PARALLEL = 1e-12
# There are many more gammas than deltas, and they need fewer digits.
_GAMMA_SLACK = 30


@dataclass(frozen=True, eq=False)
class Policies:
    """Best-of policies as arrays. `units` has a column for each asset, and last for the guarantee if any."""

    maturity: Floats
    units: Floats

    @classmethod
    def from_arrays(cls, maturity: Floats, guarantee: Floats, units: Floats) -> Policies:
        return cls(maturity, np.column_stack([units, guarantee]) if guarantee.any() else units)

    @classmethod
    def from_claims(cls, claims: Sequence[BestOf], market: BlackScholes) -> Policies:
        assets, units = len(market.spot), [claim.units for claim in claims]
        for listed in {len(u): u for u in units if isinstance(u, tuple)}.values():
            per_asset("units", np.array(listed), assets)
        table = np.array([u if isinstance(u, tuple) else (u,) * assets for u in units]).reshape(-1, assets)
        for row, claim in zip(table, claims, strict=True):
            if claim.names is not None:
                row[:] = row[asset_order("units", claim.names, market.names)]
        return cls.from_arrays(
            np.array([claim.maturity for claim in claims]),
            np.array([claim.guarantee or 0.0 for claim in claims]),
            table,
        )

    def legs(self, market: BlackScholes, time: float, prices: Floats, drift: Floats | float) -> Normals:
        """The legs' logarithms at maturity, seen from `time`. A leg with no units stands at one unit."""
        shocks, left = market._traded.loadings, np.maximum(self.maturity - time, 0)[:, None]
        assets, mean = len(shocks), np.log(prices) + (drift - (shocks**2).sum(axis=1) / 2) * left
        # The guarantee is an asset whose price is always 1.
        priced = np.eye(self.units.shape[1], assets)
        return Normals(
            mean @ priced.T + np.log(np.where(self.units > 0, self.units, 1)),
            np.sqrt(left)[..., None] * (priced @ shocks),
        )


def rivals(legs: Normals, present: NDArray[np.bool_]) -> Normals:
    """X_j - X_i, as (row, i, j ≠ i), so that leg i is the best where all are below 0.

    A leg that is absent, or that moves as one with a higher leg or an equal earlier one, never wins. Its
    differences are infinite, so that no state counts twice.
    """
    count = legs.mean.shape[1]
    others = _others(count)
    gaps = legs.pick(others) - legs.pick(slice(None), None)
    parallel = gaps.sd <= _PARALLEL * legs.sd[..., None]
    if present.all() and not parallel.any():
        return gaps
    beaten = np.where(others < np.arange(count)[:, None], gaps.mean >= 0, gaps.mean > 0)
    runs = present & ~(parallel & beaten & present[:, others]).any(axis=-1)
    mean = np.where(runs[..., None], np.where(runs[:, others] & ~parallel, gaps.mean, -np.inf), np.inf)
    return Normals(mean, gaps.loadings)


def default_tolerance(legs: int) -> float:
    """The relative error that takes at most seconds."""
    return 1e-6 if legs <= 7 else 1e-4


def value_best_of(
    claim: BestOf, market: BlackScholes, time: float, state: ArrayLike | None, tol: float | None
) -> Valuation:
    """The value at `time`, when the assets' prices are `state`, with its derivatives in those prices."""
    time = _checks.number("time", time, at_least=0, at_most=claim.maturity)
    prices = market._prices(state)
    if prices.ndim != 1:
        raise InputError(f"state must be one price for each asset, not shape {prices.shape}")
    policy, assets = Policies.from_claims([claim], market), len(prices)
    present = policy.units > 0
    legs = policy.legs(market, time, prices, market.rate) - market.rate * (policy.maturity - time)
    cuts, count = rivals(legs, present), present.size
    # Every leg is worth no more than the policy.
    log_tol = np.max(legs.log_mean_exp, initial=-1e3, where=present) + math.log(
        (tol or default_tolerance(count)) / count
    )
    parts = moment(legs, cuts, np.array(log_tol))
    if not present.any():
        parts = parts.times(-np.inf)
    whole = parts.total()
    edges = _edges(legs, cuts, np.array(log_tol + math.log(_GAMMA_SLACK)))
    # A leg that rises takes states from each rival, which moves value between their two parts.
    curvature = np.diag(edges.sum(axis=1)) - edges
    return Valuation(
        value=math.exp(whole.log[0]),
        error=math.exp(whole.log_error[0]),
        delta=np.exp(parts.log[0, :assets]) / prices,
        gamma=curvature[:assets, :assets] / prices / prices[:, None],
        factors=market.names,
        method="closed form",
    )


def _others(count: int) -> Ints:
    """For each of `count` places, all the others."""
    columns = np.arange(count - 1)
    return columns + (columns >= np.arange(count)[:, None])


def _edges(legs: Normals, cuts: Normals, log_tol: Floats) -> Floats:
    """The value on the border between each two legs, per unit of its width in logarithms."""
    count = legs.mean.shape[1]
    edges = np.zeros((count, count))
    if count > 1:
        i, j = np.triu_indices(count, 1)
        rest: Any = cuts.pick(i[:, None], _others(count - 1)[j - 1])
        edges[i, j] = np.exp(
            moment(legs.pick(i), cuts.pick(i, j - 1).joined(rest), log_tol, edge=True).log[0]
        )
    return edges + edges.T
