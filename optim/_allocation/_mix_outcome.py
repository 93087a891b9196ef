"""The law of the final funding ratio under a fixed mix."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, ndtri

from hedgerow._checks import Floats
from hedgerow._quadrature import gauss_hermite
from hedgerow.claims._fund import Basis
from hedgerow.optim._allocation._market import FundMarket, only
from hedgerow.optim._allocation._shortfall import Shortfall, lognormal_shortfall

# A score this far out has no probability in double precision.
_NEVER = 40.0


class MixOutcome:
    """The final ratio is a reserve of real bonds plus the mix, each lognormal against the `basis` liability.

    Against the real liability the reserve is a constant. Mixes are weights of the assets that are held.
    """

    def __init__(self, market: FundMarket, basis: Basis) -> None:
        self.law = market.law_to_horizon(basis).among(market.held)
        self.real_bond = only(market.match("real"))[market.held]
        self.reserve = market.fund.subsistence / market.real_ratio * market.ratio(basis)
        self.log_surplus = math.log(market.ratio(basis) - self.reserve)
        self.shifted_lognormal = not self.reserve or market.match(basis) == market.match("real")

    def shortfall(self, mix: Floats, floor: float) -> Shortfall:
        if not self.shifted_lognormal:
            return self._two_lognormals(mix).shortfall(math.log(floor))
        if (room := floor - self.reserve) <= 0:
            return Shortfall(0.0, 0.0)
        mean, variance = self.law.moments(mix)
        chance, share = lognormal_shortfall(mean + self.log_surplus - math.log(room), variance)
        return Shortfall(float(chance), room * float(share))

    def margin(self, mix: Floats, floor: float, probability: float) -> float:
        """How far the log of the ratio's quantile at `probability` lies above that of the floor."""
        mean, variance = self.law.moments(mix)
        # Only a mix without risk has a least outcome above 0. A huge score says so, and stays finite.
        score = float(ndtri(probability)) if probability else -1e9
        log_surplus = float(self.log_surplus + mean + score * math.sqrt(variance))
        if self.shifted_lognormal and self.reserve:
            return float(np.logaddexp(math.log(self.reserve), log_surplus)) - math.log(floor)
        if self.shifted_lognormal or not probability:
            return log_surplus - math.log(floor)
        return self._two_lognormals(mix).margin(math.log(floor), score)

    def _two_lognormals(self, mix: Floats) -> _Sum:
        parts = np.array([self.real_bond, mix])
        means = self.law.moments(parts)[0] + [math.log(self.reserve), self.log_surplus]
        return _Sum(means, parts @ self.law.covariance @ parts.T)


class _Sum:
    """The sum of two lognormals.

    Its log is convex in the shocks. So along the direction in which it rises fastest, it is below a level on
    one interval, whose ends Newton's method finds. The shock across that direction matters little, and takes
    a Gauss rule.
    """

    def __init__(self, means: Floats, covariance: Floats) -> None:
        values, vectors = np.linalg.eigh(covariance)
        loadings = vectors * np.sqrt(np.maximum(values, 0))
        rise = np.exp(means - np.logaddexp(*means)) @ loadings
        self.deviation = max(np.hypot(*rise), 1e-3 * math.sqrt(values[1]))
        # Where the two risks cancel to first order, the larger of them is the direction to follow.
        rise = rise if np.hypot(*rise) > 1e-3 * math.sqrt(values[1]) else np.array([0.0, 1.0])
        along = rise / np.hypot(*rise)
        nodes, self.weights = gauss_hermite(48)
        self.slopes = (loadings @ along)[:, None]
        self.levels = means[:, None] + (loadings @ [-along[1], along[0]])[:, None] * nodes

    def shortfall(self, log_floor: float) -> Shortfall:
        low, high = self._interval(log_floor)
        chance = ndtr(high) - ndtr(low)
        values = np.exp(self.levels + self.slopes**2 / 2) * (
            ndtr(high - self.slopes) - ndtr(low - self.slopes)
        )
        gaps = np.maximum(math.exp(log_floor) * chance - values.sum(axis=0), 0)
        return Shortfall(float(self.weights @ chance), float(self.weights @ gaps))

    def margin(self, log_floor: float, score: float) -> float:
        """Roughly, how far the log of the quantile at `score` lies above the floor. Its sign is exact."""
        rough = float(self.weights @ np.logaddexp(*(self.levels + self.slopes * score))) - log_floor
        if abs(rough) >= 3 * np.abs(self.slopes).max():
            return rough
        chance = np.clip(self.shortfall(log_floor).probability, 1e-300, 1 - 1e-16)
        return self.deviation * (score - float(ndtri(chance)))

    def _interval(self, level: float) -> tuple[Floats, Floats]:
        """The scores between which the log of the sum is below `level`. They meet where it never is."""
        outward = np.array([[-1.0], [1.0]])
        ends = np.tile(_NEVER * outward, len(self.weights))
        for _ in range(100):
            logs = self.levels[:, None] + self.slopes[..., None] * ends
            total = np.logaddexp(*logs)
            rise = outward * (np.exp(logs - total) * self.slopes[..., None]).sum(axis=0)
            steps = np.maximum(total - level, 0) / np.maximum(rise, 1e-200)
            moved = np.clip(ends - outward * steps, -_NEVER, _NEVER)
            settled, ends = np.abs(moved - ends).max() < 1e-9, moved
            if settled:
                break
        return np.minimum(*ends), ends[1]
