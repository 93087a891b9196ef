"""The Föllmer-Leukert problem: minimise E[((H - V)⁺)^p] over payoffs V ≥ 0 that cost E[exp(K) V].

The claim is H = exp(X), and exp(K) is the price of a state per unit of its probability. Covering a state
costs exp(K + X) and avoids a loss of exp(p X), so states rank by the index Y = K + (1 - p) X. The optimum
leaves uncovered, for some level c, this share of the claim:

    1{Y > c}                            for 0 ≤ p ≤ 1, where p = 0 is quantile hedging,
    min(1, exp((Y - c) / (p - 1)))      for p > 1.

Cost, shortfall, failure probability and expected loss are all E[exp(W) × a power of that share], for some
normal weight W. Where a given leg is the best, X and Y are normal too, so each is a sum of normal moments.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from hedgerow._checks import Floats
from hedgerow.optim._partial._outlook import BANK, DENSITY, LEGS, SPARE, Outlook
from hedgerow.valuation._best_of import rivals
from hedgerow.valuation._normals import Estimate, Normals, moment, some_rows

# An index with less than this share of the problem's spread is constant, and its states tie.
_CONSTANT = 1e-9
# The spread of a tie-break, as a share of the problem's. It costs the square of this in optimality.
_TIE_BREAK = 1e-6
# A taper this many times narrower than the index is better read at one point than as a moment.
_STEEP = 1e4


@dataclass(frozen=True, eq=False)
class Ranking:
    """How states rank: on leg i the index is `weights[row, i]`·(outcomes - `origin[row]`).

    Measuring from an origin keeps all the digits of a level that lies within a nearly constant index.
    """

    power: float
    discounted: bool
    weights: Floats
    origin: Floats

    @classmethod
    def of(cls, outlook: Outlook, power: float, discounted: bool) -> Ranking:
        outcomes = outlook.outcomes
        payoff, kernel = _payoff_and_kernel(outcomes.mean.shape[1], discounted)
        weights = (kernel + (1 - power) * payoff)[None]
        spread = np.where(outlook.present, outcomes.mixed(weights).sd, np.inf)
        narrowest = spread.argmin(axis=1)
        origin = outcomes.mean.copy()
        origin[:, LEGS] = np.take_along_axis(origin, narrowest[:, None], axis=1)
        if power < 1:
            payoffs = outcomes.mixed(payoff[None]).sd
            scale = outcomes.mixed(kernel[None]).sd[:, 0] + (1 - power) * payoffs.max(axis=1)
            if (tied := spread.min(axis=1) <= _CONSTANT * scale).any():
                # Tied states must be split, since a concave loss punishes a spread-out shortfall. Give up
                # those where the claim is least; or if it is constant too, where the spare shock is low.
                own = np.take_along_axis(np.broadcast_to(payoffs, spread.shape), narrowest[:, None], axis=1)[
                    :, 0
                ]
                varies = own > _CONSTANT * scale
                shock = np.where(varies[:, None], payoff[narrowest], np.eye(payoff.shape[1])[SPARE])
                sd = np.where(varies, own, outcomes.sd[:, SPARE])
                size = _TIE_BREAK * np.where(scale > 0, scale, 1) / np.where(tied & (sd > 0), sd, np.inf)
                weights = weights - (size[:, None] * shock)[:, None]
        return cls(power, discounted, weights, origin)

    def rows(self, index: Any) -> Ranking:
        return Ranking(
            self.power, self.discounted, some_rows(self.weights, index), some_rows(self.origin, index)
        )

    @property
    def offset(self) -> Floats:
        """What to add to a level to get the c of the unshifted index."""
        result: Floats = (self.weights[:, 0] * self.origin).sum(axis=-1)
        return result


class Split(NamedTuple):
    """By leg: one side of a measure's total, and how fast the covered side grows with the level."""

    side: Estimate
    log_slope: Floats


@dataclass(frozen=True, eq=False)
class Measure:
    """The amount E[exp(`weight`)], of which a hedge leaves E[exp(weight) min(1, exp((Y - c) / `taper`))].

    The taper is 0 for a hedge that covers all or nothing. `weight` and the index Y are by (row, leg), and a
    leg counts where its `rivals` are below 0.
    """

    weight: Normals
    index: Normals
    rivals: Normals
    taper: float

    def rows(self, index: Any) -> Measure:
        return Measure(self.weight.rows(index), self.index.rows(index), self.rivals.rows(index), self.taper)

    @property
    def log_size(self) -> Floats:
        """A lower bound on the total, within a factor of the number of legs."""
        return self._largest(self.weight.log_mean_exp)

    def total(self, tol: float) -> Estimate:
        """The whole amount by leg, to a relative tolerance."""
        return moment(self.weight, self.rivals, self._per_leg(self.log_size + math.log(tol)))

    def split(self, level: Floats, covered: Any, log_tol: Floats, slope_slack: Any = 0.0) -> Split:
        """The part that a hedge at `level` covers, in rows where `covered`, and elsewhere the part left.

        The slope may be less accurate by a factor of exp(slope_slack), and is left out if that is None.
        """
        edge, log_tol = self.index - level[:, None], self._per_leg(log_tol)
        # One sign for all rows lets them go on sharing their loadings.
        covered = np.reshape(covered, (-1, 1))
        sign = np.where(covered if covered.any() != covered.all() else covered[:1], 1.0, -1.0)
        cuts = (edge * sign).joined(self.rivals)
        side = moment(self.weight, cuts, log_tol)
        if slope_slack is None and not self.taper:
            return Split(side, side.log[:, :0])
        # A slope times the index's spread is an amount like the others.
        slack = np.reshape(np.inf if slope_slack is None else slope_slack, (-1, 1))
        per_level = log_tol + slack - np.log(np.maximum(edge.sd, 1e-300))
        if not self.taper:
            return Split(side, moment(self.weight, cuts, per_level, edge=True).log)
        tapered = self._tapered(edge, np.minimum(log_tol, per_level + math.log(self.taper)))
        both = zip(side.minus(tapered), side.plus(tapered), strict=True)
        return Split(
            Estimate(*(np.where(covered, *pair) for pair in both)), tapered.log - math.log(self.taper)
        )

    def left(self, level: Floats, tol: float) -> Estimate:
        """The part that a hedge at `level` leaves, to a relative tolerance however small it is."""
        # No leg would leave more without its rivals, and the best of them leaves a fair share.
        alone = Measure(self.weight, self.index, self.rivals.pick(slice(None), slice(0)), self.taper)
        log_size = self._largest(alone.split(level, False, np.zeros_like(level), None).side.log)
        return self.split(level, False, log_size + math.log(tol), None).side.total()

    def _largest(self, logs: Floats) -> Floats:
        if (beaten := self.rivals.mean == np.inf).any():
            logs = np.where(beaten.any(axis=-1), -np.inf, logs)
        result: Floats = reduce(np.maximum, logs.T, np.float64(-1e200))  # type: ignore[arg-type]
        return result

    def _per_leg(self, log_tol: Floats) -> Floats:
        legs: int = self.index.mean.shape[1]
        return (log_tol - math.log(legs**0.5 * (2 if self.taper else 1)))[:, None]

    def _tapered(self, edge: Normals, log_tol: Floats) -> Estimate:
        """E[exp(weight + edge / taper) 1{edge < 0}]."""
        steep = edge.sd > _STEEP * self.taper
        wide = moment(
            self.weight + edge * np.where(steep, 0, 1 / self.taper),
            edge.joined(self.rivals),
            np.where(steep, np.inf, log_tol),
        )
        if not steep.any():
            return wide
        # One Gauss-Laguerre point, whose error is its distance from the edge value times taper / spread.
        log_taper = math.log(self.taper)
        log_tol = np.where(steep, log_tol - log_taper, np.inf)
        point, end = (
            moment(self.weight, (edge + np.array(shift)).joined(self.rivals), log_tol, edge=True).times(
                log_taper
            )
            for shift in (self.taper, 0.0)
        )
        doubt = np.logaddexp(point.minus(end).log, end.minus(point).log)
        narrow = Estimate(point.log, np.logaddexp(point.log_error, doubt))
        return Estimate(*(np.where(steep, *pair) for pair in zip(narrow, wide, strict=True)))


class Problem:
    """The measures of one outlook under one ranking. Money is in units of the bank account."""

    def __init__(self, outlook: Outlook, ranking: Ranking) -> None:
        outcomes, power = outlook.outcomes, ranking.power
        self.outlook, self.ranking = outlook, ranking
        payoff, kernel = _payoff_and_kernel(outcomes.mean.shape[1], ranking.discounted)
        logs = outcomes.mixed(payoff[None])
        index = (outcomes - ranking.origin).mixed(ranking.weights)
        cuts = rivals(outcomes.pick(LEGS), outlook.present)
        taper = max(power - 1, 0)
        # Dividing by the density's expectation makes a price as of the outlook's own date.
        price = outcomes.mixed((payoff + kernel)[None]) - outcomes.pick([DENSITY]).log_mean_exp
        self.cost = Measure(price, index, cuts, taper)
        self.risk = Measure(logs * power, index, cuts, taper / max(power, 1))
        self.loss = Measure(logs, index, cuts, taper)
        self.chance = Measure(logs * 0.0, index, cuts, 0)

    def holdings(self, by_leg: Floats, slopes: Floats) -> Floats:
        """Amounts in each asset and then cash, from the hedge's value by leg and its slope in the level.

        The payoff is continuous where one leg overtakes another, so those borders add nothing.
        """
        exposures = self.outlook.exposures
        legs, index = exposures[:, LEGS] - exposures[:, [BANK]], self.ranking.weights @ exposures
        risky = np.einsum("...i,...ij->...j", by_leg, legs) - np.einsum("...i,...ij->...j", slopes, index)
        result: Floats = np.column_stack([risky, by_leg.sum(axis=1) - risky.sum(axis=1)]) + 0.0
        return result

    def log_marginal_risk(self, level: Floats) -> Floats:
        """log |d risk / d cost|, the Lagrange multiplier of the budget, where the level is finite."""
        return math.log(max(self.ranking.power, 1)) - np.where(level < np.inf, level, 0) - self.ranking.offset


def _payoff_and_kernel(outcomes: int, discounted: bool) -> tuple[Floats, Floats]:
    """X for each leg, and K, as combinations of the outcomes."""
    unit = np.eye(outcomes)
    if discounted:
        return unit[LEGS] - unit[BANK], unit[[DENSITY]]
    return unit[LEGS], unit[[DENSITY]] - unit[BANK]
