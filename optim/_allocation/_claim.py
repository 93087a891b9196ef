"""A final funding ratio as a claim on the market: its price, its hedge and its real-world law."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hedgerow._checks import Floats
from hedgerow._quadrature import gauss_hermite, gauss_panels
from hedgerow.claims._fund import Basis
from hedgerow.market._scenarios import Measure
from hedgerow.optim._allocation._market import GROWTH, Date, FundMarket
from hedgerow.optim._allocation._payoff import NO_ROOM, Corridor, Normal, Payoff, log_room
from hedgerow.optim._allocation._shortfall import Shortfall

# Where no risk is rewarded W is sure, and may lie this far below a floor that the fund is on.
_ROUNDING = 1e-12
# States times nodes. It bounds the memory that pricing takes.
_MOST_AT_ONCE = 2**14
# Standard deviations of W given Y that the corridor may cross in one of Y.
_STEEPEST = 600


@dataclass(frozen=True)
class Outlook:
    """The joint normal law, from some time to the horizon, of the moves in W and in Y = -log(indexation).

    A nominal floor is K = k exp(Y), and Y takes a quadrature, which a higher `fineness` refines.
    """

    aversion: float
    reward: float  # the variance of log ξ
    shared: float  # the covariance of -log ξ with Y
    variance: float  # of Y
    leverage: float  # how far κ moves with log K
    fineness: int

    def means(self, measure: Measure) -> tuple[float, float]:
        """Of the moves in W and Y. Prices are shares of the real liability, which is their numeraire."""
        if measure == "pricing":
            return -self.reward / (2 * self.aversion), -self.variance / 2
        return self.reward / (2 * self.aversion), self.shared - self.variance / 2

    @cached_property
    def spread(self) -> float:
        """The standard deviation of Y."""
        return math.sqrt(self.variance)

    @cached_property
    def tilt(self) -> float:
        """The move in W that goes with one standard deviation of Y."""
        return self.shared / self.aversion / self.spread if self.spread else 0.0

    @cached_property
    def deviation(self) -> float:
        """The standard deviation of W given Y. Where Y fixes W, a little is left, for smooth integrands."""
        left = self.reward / self.aversion**2 - self.tilt**2
        return math.sqrt(max(left, (self._sweep / (_STEEPEST * self.fineness)) ** 2, 1e-28))

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        """The quadrature, in standard deviations of Y."""
        if not self.spread:
            return gauss_hermite(1)
        steepness = 1.3 * self._sweep / self.deviation + self._shift
        if steepness > _STEEPEST / 2:
            # Even nodes resolve a smooth step with a third as many as panels take.
            reach = 8 + self._shift
            nodes = np.linspace(-reach, reach, self.fineness * math.ceil(2 * reach * steepness))
            weights = np.exp(-(nodes**2) / 2)
            return nodes, weights / weights.sum()
        if steepness > 0.9:
            return self.nodes_split_at(0.0)
        return gauss_hermite(self.fineness * (2 + math.ceil(-23 / math.log(steepness**2 / 2 + 1e-12))))

    def nodes_split_at(self, kink: float) -> tuple[Floats, Floats]:
        reach, steepness = 8 + self._shift, max(self._sweep / self.deviation, 1.5)
        edges = np.linspace(-reach, reach, self.fineness * math.ceil(reach * steepness) + 1)
        nodes, weights = gauss_panels(np.union1d(edges, np.clip(kink, -reach, reach)))
        weights = weights * np.exp(-(nodes**2) / 2)
        return nodes, weights / weights.sum()

    @property
    def _sweep(self) -> float:
        """How far the ends of the corridor move against W over one standard deviation of Y."""
        return max(abs(self.leverage * self.spread * share - self.tilt) for share in (1, 1 / self.aversion))

    @property
    def _shift(self) -> float:
        """How far powers of the surplus move the weight of the integrands in Y."""
        return max(self.aversion, 1) * abs(self.tilt) + self.leverage * self.spread


class Price(NamedTuple):
    """A surplus, and its derivatives by W and by Y."""

    surplus: Floats
    by_free: Floats
    by_floor: Floats


@dataclass(frozen=True)
class Claim:
    """The final surplus `payoff`, for W = `level` - log(ξ)/γ and a `floor` on the `basis` ratio."""

    market: FundMarket
    payoff: Payoff
    level: float
    floor: float
    basis: Basis

    def outlook(self, date: Date | None = None, *, basis: Basis | None = None, fineness: int = 1) -> Outlook:
        """The law from `date`, or from today. It has Y only if the rule or `basis` needs that."""
        market = self.market
        covariance = (date or market.today).covariance
        other = market.match("nominal" if "nominal" in (basis, self.basis) else "real")
        floor = math.exp(self.log_floor(np.array(market.indexation)))
        return Outlook(
            market.fund.risk_aversion,
            max(covariance[GROWTH, GROWTH], 0),
            covariance[GROWTH, other],
            covariance[other, other],
            floor / max(floor - market.fund.subsistence, floor / 30),
            fineness,
        )

    def log_floor(self, indexation: Floats) -> Floats:
        return _log_real_floor(self.floor, self.basis, np.log(indexation))

    def free(self, log_price: Floats) -> Floats:
        """W, if the price of the state stayed as it is."""
        return self.level - log_price / self.payoff.aversion

    def price(self, outlook: Outlook, free: Floats, indexation: Floats) -> Price:
        """The surplus that pays for the claim, in the states with the given W and indexation."""
        nodes, weights = outlook.nodes
        if free.size > 1 and free.size * len(nodes) > _MOST_AT_ONCE:
            halves = zip(np.array_split(free, 2), np.array_split(indexation, 2), strict=True)
            return Price(*np.hstack([self.price(outlook, *half) for half in halves]))
        law, corridor, _ = self._given_floor(outlook, "pricing", nodes, free, indexation)
        means, slopes = self.payoff.mean_and_slope(law, corridor)
        by_free = slopes @ weights
        if outlook.spread < 1e-9:
            return Price(means @ weights, by_free, 0 * by_free)
        by_floor = (means @ (weights * nodes) - outlook.tilt * by_free) / outlook.spread
        return Price(means @ weights, by_free, by_floor)

    def cost(self, outlook: Outlook) -> float:
        """The surplus that pays for the claim today."""
        law, corridor, _ = self._given_floor(outlook, "pricing", outlook.nodes[0])
        return float(np.exp(self.payoff.log_moment(1, law, corridor)) @ outlook.nodes[1])

    def sure_surplus(self, outlook: Outlook) -> float:
        """The sure surplus with the same utility."""
        nodes, weights = outlook.nodes
        law, corridor, _ = self._given_floor(outlook, "real_world", nodes)

        def log_moment(power: float) -> float:
            return float(np.logaddexp.reduce(self.payoff.log_moment(power, law, corridor) + np.log(weights)))

        power, small = 1 - self.payoff.aversion, 1e-5
        if abs(power) >= small:
            return math.exp((log_moment(power) - log_moment(0)) / power)
        # Near log utility that ratio cancels, and its values on either side give it.
        sides = [(log_moment(side) - log_moment(0)) / side for side in (-small, small)]
        return math.exp(np.interp(power, [-small, small], sides))

    def breach_probability(self, outlook: Outlook) -> float:
        """The chance of ending below the claim's own floor."""
        law, corridor, _ = self._given_floor(outlook, "real_world", outlook.nodes[0])
        return float(
            ndtr(law.score(corridor.edge - _ROUNDING)) @ (outlook.nodes[1] * (corridor.top > NO_ROOM))
        )

    def shortfall(
        self, outlook: Outlook, floor: float, basis: Basis, measure: Measure = "real_world"
    ) -> Shortfall:
        """The chance of ending below a floor, and the mean shortfall, which for "pricing" is its price."""
        nodes, weights = outlook.nodes
        if outlook.spread and (floor, basis) != (self.floor, self.basis):
            # Where the two floors cross, the whole corridor passes from above this one to below it.
            crossing = math.log(floor / self.floor) * (1 if basis == "real" else -1)
            centre = outlook.means(measure)[1] - math.log(self.market.indexation)
            nodes, weights = outlook.nodes_split_at((crossing - centre) / outlook.spread)
        law, corridor, log_indexation = self._given_floor(outlook, measure, nodes)
        log_floor = _log_real_floor(floor, basis, log_indexation)
        room = log_room(log_floor, self.payoff.subsistence)
        threshold = self.payoff.threshold(
            np.where(np.abs(room - corridor.top) < 1e-11, corridor.top, room), corridor
        )
        chances = ndtr(law.score(threshold - _ROUNDING)) * (room > NO_ROOM)
        gaps = np.exp(room) * chances - np.exp(self.payoff.log_moment(1, law, corridor, threshold))
        units = (
            floor * np.exp(-log_floor)
            if measure == "real_world"
            else self.market.ratio(basis) / self.market.real_ratio
        )
        return Shortfall(float(chances @ weights), float((np.maximum(gaps, 0) * units) @ weights))

    def _given_floor(
        self,
        outlook: Outlook,
        measure: Measure,
        nodes: Floats,
        free: Floats | None = None,
        indexation: Floats | None = None,
    ) -> tuple[Normal, Corridor, Floats]:
        """The law of the final W, the corridor and the log indexation, by node. States default to today."""
        free = np.array(self.level) if free is None else free
        indexation = np.array(self.market.indexation) if indexation is None else indexation
        free_move, floor_move = outlook.means(measure)
        log_indexation = np.log(indexation)[..., None] - (floor_move + outlook.spread * nodes)
        law = Normal(free[..., None] + (free_move + outlook.tilt * nodes), outlook.deviation)
        return (
            law,
            self.payoff.corridor(_log_real_floor(self.floor, self.basis, log_indexation)),
            log_indexation,
        )


def _log_real_floor(floor: float, basis: Basis, log_indexation: Floats) -> Floats:
    return math.log(floor) - (basis == "nominal") * log_indexation
