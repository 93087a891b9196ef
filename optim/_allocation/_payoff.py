"""The best final surplus under a terminal rule, by the martingale method.

All amounts are shares of the real liability. With ξ = M L / L(0) the price of a state and y the multiplier
of the budget, a fund under no rule ends with the surplus exp(W) = (y ξ)^(-1/γ) over its subsistence level h.
A floor K, which under a nominal rule is random, asks for the surplus exp(κ) = K - h. Maximising the
Lagrangian state by state gives

    exp(W)        where W ≥ κ,
    exp(κ)        where κ > W ≥ edge,
    a tail        where W < edge.

Each rule has its own edge and tail. Given the floor W is normal, so moments of the surplus are closed forms.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, log_ndtr

from hedgerow._checks import Floats
from hedgerow._quadrature import gauss_hermite, gauss_legendre

# κ is below this only for a floor that the subsistence level already secures.
NO_ROOM = -600.0


class Normal(NamedTuple):
    """The law of W, given the floor."""

    mean: Floats
    deviation: float

    def log_moment(self, power: float, low: Floats, high: Floats | float) -> Floats:
        """log E[exp(power W); low < W < high]."""
        a, b = (self.score(end) - power * self.deviation for end in (low, high))
        # Both ends go into the lower tail, where the normal law keeps its digits.
        upper, lower = log_ndtr(np.minimum(b, -a)), log_ndtr(np.minimum(a, -b))
        with np.errstate(divide="ignore", invalid="ignore"):
            mass = np.where(a < b, upper + np.log(-np.expm1(np.minimum(lower - upper, 0))), -np.inf)
        return self._log_mean(power) + mass

    def log_tail_moment(self, power: float, end: Floats, side: int) -> Floats:
        """The same over all W below `end` if `side` is -1, and over all above it if that is 1."""
        mass: Floats = log_ndtr(side * (power * self.deviation - self.score(end)))
        return self._log_mean(power) + mass

    def _log_mean(self, power: float) -> Floats:
        return power * self.mean + (power * self.deviation) ** 2 / 2

    def score(self, w: Floats | float) -> Floats:
        return (w - self.mean) / self.deviation

    def log_density(self, w: Floats) -> Floats:
        return -(self.score(w) ** 2) / 2 - math.log(self.deviation * math.sqrt(2 * math.pi))


class Corridor(NamedTuple):
    """The range of W in which the fund ends on the floor."""

    edge: Floats
    top: Floats


@dataclass(frozen=True)
class Payoff(ABC):
    """The log surplus as a function of W and the floor.

    The rule's multiplier is given by its effect: where κ is `typical_top`, the corridor has `width`.
    """

    aversion: float
    subsistence: float
    typical_top: float
    width: float

    def corridor(self, log_floor: Floats) -> Corridor:
        top = log_room(log_floor, self.subsistence)
        # A floor that is not random needs one width for all paths.
        needed = slice(1) if top.ndim > 1 and (top == top[:1]).all() else slice(None)
        return Corridor(top - self._widths(top[needed], log_floor[needed]), top)

    def log_surplus(self, w: Floats, corridor: Corridor) -> Floats:
        tail = self._tail(np.minimum(w, corridor.edge), corridor)
        return np.where(w < corridor.edge, tail, np.maximum(w, corridor.top))

    def threshold(self, log_surplus: Floats, corridor: Corridor) -> Floats:
        """The W below which the surplus is less than the given one."""
        in_tail = self._tail_inverse(np.minimum(log_surplus, corridor.top), corridor)
        return np.where(log_surplus > corridor.top, log_surplus, np.minimum(in_tail, corridor.edge))

    def log_moment(
        self, power: float, law: Normal, corridor: Corridor, below: Floats | float = np.inf
    ) -> Floats:
        """log E[surplus^power; W < below]."""
        edge, top = corridor
        tail = self._tail_moment(power, law, corridor, np.minimum(edge, below))
        held = power * top + law.log_moment(0, edge, np.minimum(top, below))
        result: Floats = np.logaddexp(np.logaddexp(tail, held), law.log_moment(power, top, below))
        return result

    def mean_and_slope(self, law: Normal, corridor: Corridor) -> tuple[Floats, Floats]:
        """E[surplus], and its derivative by the mean of W."""
        edge, top = corridor
        tail = np.exp(self._tail_moment(1, law, corridor, edge))
        held, free = np.exp(top + law.log_moment(0, edge, top)), np.exp(law.log_tail_moment(1, top, 1))
        slope = self._tail_slope(tail, law, corridor) + np.exp(top + law.log_density(edge)) + free
        return tail + held + free, slope

    @abstractmethod
    def _widths(self, top: Floats, log_floor: Floats) -> Floats | float:
        """κ - edge."""

    @property
    def _lift(self) -> float:
        """In the tail the log surplus is W plus this, unless a rule overrides the four methods below."""
        return 0.0

    def _tail(self, w: Floats, corridor: Corridor) -> Floats:
        return w + self._lift

    def _tail_inverse(self, log_surplus: Floats, corridor: Corridor) -> Floats:
        return log_surplus - self._lift

    def _tail_moment(self, power: float, law: Normal, corridor: Corridor, below: Floats) -> Floats:
        return power * self._lift + law.log_tail_moment(power, below, -1)

    def _tail_slope(self, tail: Floats, law: Normal, corridor: Corridor) -> Floats:
        return tail - np.exp(corridor.edge + self._lift + law.log_density(corridor.edge))


class Uniform(Payoff):
    """One width for every floor: 0 for no rule, and boundless for portfolio insurance."""

    def _widths(self, top: Floats, log_floor: Floats) -> float:
        return self.width


class PricedShortfall(Uniform):
    """A limit on the price of the shortfall lowers y in the tail, so the surplus has no jump."""

    @property
    def _lift(self) -> float:
        return self.width


class ValueAtRisk(Payoff):
    """The fund gives up the states where the floor costs most in the Lagrangian, U(F) - y ξ F.

    At D = κ - W that cost is exp((1 - γ) κ) φ(D), where φ(0) = 0 and φ'(D) = γ exp(γ D) (1 - exp(-D)).
    """

    def _widths(self, top: Floats, log_floor: Floats) -> Floats:
        aversion, typical = self.aversion, np.array(max(self.width, 1e-10))
        rise = (aversion - 1) * (top - self.typical_top)
        if (np.abs(rise) < 1e-14).all():
            return np.full(top.shape, typical)
        cost, slope = self._log_cost(typical)
        goal = cost + rise
        # log φ is concave, so Newton's method rises to the root from the better of two lower bounds.
        bound = np.logaddexp(0, np.maximum(goal, (goal + math.log(aversion)) / 2)) / aversion
        widths: Floats = np.maximum(np.maximum(bound, typical + rise / slope), 1e-10)
        for _ in range(100):
            cost, slope = self._log_cost(widths)
            step = np.maximum(goal - cost, 0) / slope
            widths = widths + step
            if (step < 1e-7 * widths + 1e-13).all():
                break
        return widths

    def _log_cost(self, widths: Floats) -> tuple[Floats, Floats]:
        """log φ, and its slope."""
        scaled, least = self.aversion * widths, min(self.aversion, 1)
        saved = scaled * np.exp(-least * widths) * exprel(-abs(self.aversion - 1) * widths)
        share = -np.expm1(-scaled) - saved
        return scaled + np.log(share), self.aversion * -np.expm1(-widths) / share


@dataclass(frozen=True)
class RealWorldShortfall(Payoff):
    """A limit on the plain mean of the shortfall lowers marginal utility in the tail by some b.

    There the surplus is (exp(-γ W) - b)^(-1/γ). A nominal shortfall counts 1/K times a real one, and so
    does b.
    """

    def _widths(self, top: Floats, log_floor: Floats) -> Floats:
        scaled = self.aversion * max(self.width, 1e-300)
        typical_floor = math.log(math.exp(self.typical_top) + self.subsistence)
        log_cut = scaled + math.log(-math.expm1(-scaled)) + typical_floor - log_floor
        result: Floats = np.logaddexp(0, log_cut + self.aversion * (top - self.typical_top)) / self.aversion
        return result

    def _tail(self, w: Floats, corridor: Corridor) -> Floats:
        return self._tail_at(corridor.edge - w, corridor.edge, corridor.top)

    def _tail_inverse(self, log_surplus: Floats, corridor: Corridor) -> Floats:
        rise = _log_expm1(self.aversion * (corridor.top - log_surplus))
        depth = np.logaddexp(0, rise - self.aversion * (corridor.top - corridor.edge)) / self.aversion
        result: Floats = corridor.edge - depth
        return result

    def _tail_moment(self, power: float, law: Normal, corridor: Corridor, below: Floats) -> Floats:
        return self._tail_integrals(power, law, corridor, below)[0]

    def _tail_slope(self, tail: Floats, law: Normal, corridor: Corridor) -> Floats:
        return tail * self._tail_integrals(1, law, corridor, corridor.edge)[1] / law.deviation

    def _tail_at(self, depth: Floats, edge: Floats, top: Floats) -> Floats:
        rise = _log_expm1(self.aversion * depth) + self.aversion * (top - edge)
        result: Floats = top - np.logaddexp(0, rise) / self.aversion
        return result

    def _tail_integrals(
        self, power: float, law: Normal, corridor: Corridor, below: Floats
    ) -> tuple[Floats, Floats]:
        """The log moment of the tail, and the mean score of W under it, by quadrature.

        The surplus falls steeply just under the edge, so the nodes crowd there. A narrow law that lies clear
        of the edge needs only a few, or none.
        """
        ends, edges, edge, top = np.broadcast_arrays(law.score(below), law.score(corridor.edge), *corridor)
        reach = 9 + abs(power) * law.deviation
        clear = (np.abs(ends) > reach) & (max(self.aversion, 1) * law.deviation < 0.1)
        log_moments, mean_scores = np.full(ends.shape, -np.inf), np.zeros(ends.shape)

        def integrate(
            where: NDArray[np.bool_], start: Floats | float, drops: Floats, log_mass: Floats
        ) -> None:
            depths = (edges[where, None] - start + drops) * law.deviation
            logs = power * self._tail_at(depths, edge[where, None], top[where, None]) + log_mass
            most = logs.max(axis=-1)
            terms = np.exp(logs - most[:, None])
            total = terms.sum(axis=-1)
            log_moments[where] = most + np.log(total)
            mean_scores[where] = (terms * (start - drops)).sum(axis=-1) / total

        nodes, weights = gauss_hermite(8)
        integrate(clear & (ends > 0), 0.0, nodes, np.log(weights))
        nodes, weights = gauss_legendre(96)
        start = np.minimum(ends[~clear, None], reach)
        length = np.maximum(start + reach, 3)
        drops = length * nodes**3
        log_weights = np.log(3 * length / math.sqrt(2 * math.pi)) + np.log(nodes**2 * weights)
        integrate(~clear, start, drops, log_weights - (start - drops) ** 2 / 2)
        return log_moments, mean_scores


def log_room(log_floor: Floats, subsistence: float) -> Floats:
    """κ = log(K - h). A floor at or below the subsistence level asks for next to nothing."""
    return np.log(np.maximum(np.exp(log_floor) - subsistence, 1e-300))


def _log_expm1(x: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        result: Floats = x + np.log(-np.expm1(-x))
    return result
