"""A fund's problem under a yearly rule, resolved year by year to the arrays that the kernel searches."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from hedgerow._checks import Floats
from hedgerow._threads import map_chunks
from hedgerow.claims._fund import Basis
from hedgerow.optim._allocation._frontier import Mandate, Paths
from hedgerow.optim._allocation._market import FundMarket, Law

# Blends of the premium and the inflation hedge that are searched, and how many lie between coarse ones.
_BLENDS, _STRIDE = 513, 64
# Years are resolved a few at a time, to keep their arrays in the processor's cache.
_PATHS_AT_ONCE = 1100


class Year(NamedTuple):
    """One year's choices: segments by path and place, as weights and as the kernel's polynomials.

    Below the state `threshold` no portfolio meets the rule. The fund then holds `match`, moved by as much of
    `retreat`, toward the real bond, as it takes to keep the subsistence level safe.
    """

    starts: Floats
    moves: Floats
    segments: Floats
    match: Floats
    retreat: Floats
    fallback: Floats
    threshold: float


@dataclass(frozen=True, eq=False)
class Problem:
    """A yearly `probability` of ending below `floor`, which at 1 is no rule."""

    market: FundMarket
    mandate: Mandate
    floor: float
    basis: Basis
    probability: float

    @property
    def start(self) -> float:
        """Today's x."""
        return math.log(self.market.ratio(self.basis) / self.floor)

    @cached_property
    def score(self) -> float:
        """The standard deviations that the rule asks to be kept in hand. At probability 0 no risk passes."""
        return float(np.clip(-ndtri(self.probability), 0, 1e15))

    @cached_property
    def real_bond(self) -> int:
        """Its place among the assets that are held."""
        return int(np.searchsorted(self.market.held, self.market.match("real")))

    @cached_property
    def indexed(self) -> bool:
        """Whether the real liability moves against the rule's."""
        return self.market.match(self.basis) != self.market.match("real")

    @property
    def plane(self) -> bool:
        """Whether y is a second state."""
        return self.indexed and self.market.fund.subsistence > 0

    @property
    def exposed(self) -> bool:
        """Whether the fund has a subsistence level, and bounds that bar holding only the real bond."""
        low, high = self.mandate.low, self.mandate.high
        barred = high[self.real_bond] < 1 or low.sum() > low[self.real_bond]
        return bool(self.market.fund.subsistence and barred)

    @property
    def steep(self) -> bool:
        """Whether the rule may go from leaving no choice to not binding in a small part of a year's move.

        That takes a loose rule, or a safest portfolio that has risk.
        """
        return 0.1 < self.probability < 1 or max(map(abs, self.centres)) > 1e-12

    def states(self, real_ratio: Floats, indexation: Floats) -> tuple[Floats, Floats]:
        """x and y."""
        if self.basis == "real":
            return np.log(real_ratio / self.floor), 0 * indexation
        return np.log(real_ratio * indexation / self.floor), np.log(indexation / self.market.indexation)

    @cached_property
    def near_today(self) -> tuple[Floats, Floats]:
        """Five states with today's in the middle."""
        near = 0.01 * self.span * (1 - self.market.fund.subsistence / self.market.real_ratio)
        return self.start + near * np.arange(-2, 3), np.zeros(5)

    def share(self, x: Floats, y: Floats) -> Floats:
        """q. Nodes of the grid that have no surplus stand for states with a little."""
        today = self.market.fund.subsistence / self.market.real_ratio
        if not today:
            return 0 * x
        shares = today * np.exp(np.minimum(y - x + self.start, 700))
        return np.where(shares < 1, np.maximum(shares, 1e-300), 0.9999)

    @cached_property
    def laws(self) -> Law:
        """Of each year's returns against the rule's liability."""
        return self.market.law(self.market.dates(), self.basis).among(self.market.held)

    @cached_property
    def real_laws(self) -> Law:
        """And against the real one."""
        return self.market.law(self.market.dates()).among(self.market.held) if self.indexed else self.laws

    @cached_property
    def index_moves(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each year's move in y."""
        variance = self.laws.covariance[:, self.real_bond, self.real_bond]
        return self.laws.premium[:, self.real_bond] - variance / 2, variance

    @cached_property
    def years(self) -> list[Year]:
        count, together = len(self.laws.premium), max(_PATHS_AT_ONCE // len(self._blends[0]), 1)
        return [year for years in map_chunks(self._resolve, count, together) for year in years]

    @cached_property
    def centres(self) -> list[float]:
        """Of each year's grid in x: the threshold, unless that is out of reach."""
        far = abs(self.start) + 2 * self._reach
        return [year.threshold if abs(year.threshold - self.start) < far else 0.0 for year in self.years]

    @cached_property
    def span(self) -> float:
        """How far the grid reaches in x on each side of its centre."""
        return max(abs(self.start - centre) for centre in self.centres) + self._reach

    @cached_property
    def index_span(self) -> float:
        """How far the grid reaches in y on each side of 0."""
        drift, variance = (float(moves.sum()) for moves in self.index_moves)
        return abs(drift) + abs(1 - self.market.fund.risk_aversion) * variance + 4 * math.sqrt(variance)

    @cached_property
    def _reach(self) -> float:
        """How far x is likely to move by the horizon, whether the fund does as it likes or falls back."""
        law, aversion = self.laws.overall(), self.market.fund.risk_aversion
        hedge = law.covariance[self.real_bond]
        rewards = np.array([hedge + (law.premium - hedge) / aversion, hedge, 0 * hedge])
        mean, variance = law.moments(self.mandate.best(law.covariance, rewards))
        return max(float(np.max(np.abs(mean) + 5 * np.sqrt(variance))), 1e-3)

    @cached_property
    def _blends(self) -> tuple[Floats, int]:
        """Weights on the real premium and on the inflation hedge, and which of them gives the rule's premium.

        Those of the second run from 0 to γ and those of the first from 1 to 0, so that the best portfolio
        under no rule is near the middle. The rule's premium gives the safest, so a coarse search includes it.
        """
        if not self.indexed or self.probability == 1:
            return np.array([[1.0, 0.0]]), 0
        aversion, knots = self.market.fund.risk_aversion, np.arange(0, _BLENDS, _STRIDE)
        shares = np.linspace(0, 1, len(knots))
        safest = int(np.clip(round((len(knots) - 1) / (1 + aversion)), 1, len(knots) - 2))
        shares[safest] = 1 / (1 + aversion)
        share = np.interp(np.arange(_BLENDS), knots, shares)
        return np.column_stack([1 - share, aversion * share]), int(knots[safest])

    def _resolve(self, years: slice) -> list[Year]:
        law, (blends, safest) = self.laws.period(years), self._blends
        # With no rule, only the real mean and variance matter, and one path has every efficient portfolio.
        guide = self.real_laws.period(years) if self.probability == 1 else law
        hedge = guide.covariance[:, self.real_bond]
        paths = self.mandate.paths(guide.covariance, np.stack([guide.premium - hedge, hedge], axis=1), blends)
        match = paths.starts[:, safest, 0]
        retreat = self.mandate.best(guide.covariance, hedge) - match if self.plane else 0 * match
        fallback = Paths(match[:, None, None], retreat[:, None, None], np.ones((len(match), 1), np.intp))
        segments, fallbacks = self._polynomials(law, paths), self._polynomials(law, fallback)[:, 0, 0]
        thresholds = [-self._best_margin(path) for path in segments[:, safest].tolist()]
        return list(map(Year, paths.starts, paths.moves, segments, match, retreat, fallbacks, thresholds))

    def _polynomials(self, law: Law, paths: Paths) -> Floats:
        """Along segments: the mean and variance of the move in x, and its covariance with that in y."""
        shape = paths.starts.shape
        starts, moves = (weights.reshape(shape[0], -1, shape[-1]).mT.copy() for weights in paths[:2])
        pulls, pushes = law.covariance @ starts, law.covariance @ moves
        variance = np.maximum((pulls * starts).sum(axis=1), 0)
        linear, square = 2 * (pushes * starts).sum(axis=1), (pushes * moves).sum(axis=1)
        level, rise = ((law.premium[:, None] @ weights)[:, 0] for weights in (starts, moves))
        means = level - variance / 2, rise - linear / 2, -square / 2
        crosses = pulls[:, self.real_bond], pushes[:, self.real_bond]
        counts = paths.counts.repeat(shape[2], axis=1)
        return np.stack([*means, variance, linear, square, *crosses, counts], axis=-1).reshape(*shape[:3], -1)

    def _best_margin(self, path: list[list[float]]) -> float:
        """The most that mean - score × deviation reaches along a path. It rises to one peak."""
        if self.probability == 1:
            return math.inf

        def loss(t: float, segment: list[float]) -> float:
            m0, m1, m2, v0, v1, v2 = segment[:6]
            return self.score * math.sqrt(max(v0 + t * (v1 + t * v2), 0)) - m0 - t * (m1 + t * m2)

        least = math.inf
        for segment in path[: int(path[0][-1])]:
            least = min(least, loss(0, segment))
            if loss(1e-7, segment) > loss(0, segment) + 1e-15:
                break
            found = minimize_scalar(loss, bounds=(0, 1), args=(segment,), options={"xatol": 1e-10})
            least = min(least, float(found.fun), loss(1, segment))
        return -least
