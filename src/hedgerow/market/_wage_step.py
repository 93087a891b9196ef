"""One period of a wage tree: its martingale measures, and the least cover of any payoff."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from hedgerow._checks import Floats, Ints
from hedgerow._errors import ConvergenceError, InputError
from hedgerow.cyext import _wage_simplex

# Growth factors closer than this differ only by rounding.
_SAME_GROWTH = 1e-14
# A pricing probability below this is none.
_NO_WEIGHT = 1e-13
# With more sets of states to try than this, the simplex method is faster than a list of measures.
_MOST_BASES = 2000


class Measures(NamedTuple):
    """Martingale measures, each as a few wage moves and their discounted weights."""

    moves: Ints
    weights: Floats


class Simplex(NamedTuple):
    """The programme that `cyext/_wage_simplex.pyx` states, and a basis that carries a martingale measure."""

    points: Floats
    priority: Ints
    basis: Ints
    inverse: Floats

    @classmethod
    def start(cls, points: Floats, basis: Ints) -> Simplex:
        # Of equally cheap hedges, this order picks the one that is exact in the first gain's best state.
        priority = points[:, min(1, len(basis) - 1)].argsort(kind="stable").argsort()
        return cls(points, priority, basis, np.ascontiguousarray(np.linalg.inv(points[basis].T), np.float64))

    def solve(self, payoffs: Floats, last_basis: Ints | None = None) -> Floats:
        """For each row of payoffs, the price and then the positions."""
        portfolios = np.empty((len(payoffs), len(self.basis)))
        require_solved(_wage_simplex.cover(*self, np.ascontiguousarray(payoffs), portfolios, last_basis))
        return portfolios

    def solve_one(self, payoffs: Floats) -> tuple[Floats, Ints]:
        """The price and positions, and the optimal basis."""
        basis = np.empty_like(self.basis)
        return self.solve(payoffs[None], basis)[0], basis


class Step:
    """A period in which cash grows by `cash`, and in each state the assets by `stock` and wages by `wage`.

    Assets may be redundant, so hedges are found as *positions* in independent portfolios. Their
    discounted `gains`, as (state, portfolio), are orthogonal with a mean square of 1.
    """

    def __init__(self, cash: float, stock: Floats, wage: Floats, where: str) -> None:
        self.cash, self.stock, self.wage = cash, stock.T, wage
        # The distinct wage factors, and the one that each state brings.
        self.factors = np.array(sorted(set(wage.tolist())))
        self.moves = self.factors.searchsorted(wage)
        # The powers of ten by which the period can widen the range of wages.
        self.digits = math.log10(max(self.factors.item(-1), 1.0)) - math.log10(min(self.factors.item(0), 1.0))
        # The discounted gain on each unit of money in an asset, as (state, asset).
        self.excess: Floats = (self.stock - cash) / cash
        self.excess[np.abs(self.excess) < _SAME_GROWTH] = 0
        self._portfolios = _independent_portfolios(self.excess)
        self.gains: Floats = self.excess @ self._portfolios.T
        self.simplex = self._start_simplex(where)

    def cover(self, payoffs: Floats) -> tuple[Floats, Floats]:
        """The least price that covers discounted payoffs, given as (node, state), and the positions."""
        portfolios = self.simplex.solve(payoffs)
        return portfolios[:, 0], portfolios[:, 1:]

    def amounts(self, positions: Floats) -> Floats:
        """The money in each asset. Where assets are redundant, it has the least sum of squares."""
        amounts: Floats = positions.dot(self._portfolios)
        return amounts

    @cached_property
    def extreme_measures(self) -> Measures | None:
        """The corners of the set of martingale measures, or None if there are many."""
        points = self.simplex.points
        if math.comb(*points.shape) > _MOST_BASES:
            return None
        if points.shape[1] == 2:
            return self._straddles()
        bases = np.array(list(combinations(range(len(points)), points.shape[1])))
        bases = bases[np.linalg.matrix_rank(points[bases]) == points.shape[1]]
        weights = np.linalg.inv(points[bases])[:, 0]
        feasible = weights.min(axis=1) > -_NO_WEIGHT
        bases, weights = bases[feasible], weights[feasible]
        # A measure on fewer states than a basis holds turns up once for each way to fill the basis.
        supports = np.sort(np.where(weights > _NO_WEIGHT, bases, -1))
        first = np.unique(supports, axis=0, return_index=True)[1]
        return Measures(self.moves[bases[first]], weights[first] / self.cash)

    def _straddles(self) -> Measures:
        """With one risk, a corner is a state that gains nothing, or a loss paired with a gain."""
        states = list(zip(self.moves.tolist(), self.gains[:, 0].tolist(), strict=True))
        corners = [((move, move), (1.0, 0.0)) for move, gain in states if not gain]
        corners += [
            ((down, up), (gain / (gain - loss), loss / (loss - gain)))
            for (down, loss), (up, gain) in product(states, states)
            if loss < 0 < gain
        ]
        moves, weights = zip(*corners, strict=True)
        return Measures(np.array(moves, np.intp), np.array(weights) / self.cash)

    def _start_simplex(self, where: str) -> Simplex:
        """Find a martingale measure, and check that one weights every state: else there is arbitrage."""
        states = len(self.gains)
        points = np.ones((states, 1 + len(self._portfolios)))
        points[:, 1:] = self.gains
        if len(self._portfolios) == 1:
            # With one risk the outermost states carry a measure, unless they lie on one side of 0.
            worst, best = self.gains.argmin(), self.gains.argmax()
            loss, gain = -self.gains.item(worst), self.gains.item(best)
            if min(loss, gain) < _NO_WEIGHT * max(loss, gain):
                raise self._arbitrage(np.array([gain - loss]), where)
            return Simplex.start(points, np.array([worst, best]))
        on_extra_state = np.append(np.zeros(states), 1.0)

        # An extra state opposite some independent ones makes a measure. Then take its weight away.
        basis = _independent_rows(self.gains)
        opposite = np.append(1.0, -self.gains[basis].sum(axis=0))
        extended = np.vstack([points, opposite])
        portfolio, basis = Simplex.start(extended, np.append(basis, states)).solve_one(-on_extra_state)
        if portfolio[0] < -_NO_WEIGHT:
            raise self._arbitrage(portfolio[1:], where)
        for place in np.flatnonzero(basis == states):
            basis[place] = np.abs(points @ np.linalg.inv(extended[basis])[:, place]).argmax()

        # Weight on the average of the states is weight on each of them.
        extended = np.vstack([points, points.mean(axis=0)])
        portfolio, _ = Simplex.start(extended, basis).solve_one(on_extra_state)
        if portfolio[0] < _NO_WEIGHT:
            raise self._arbitrage(portfolio[1:], where)

        # The outermost states are the best conditioned start.
        _, basis = Simplex.start(points, basis).solve_one(np.square(self.gains).sum(axis=1))
        return Simplex.start(points, basis)

    def _arbitrage(self, positions: Floats, where: str) -> InputError:
        amounts = self.amounts(positions)
        if len(amounts) == 1:
            cause = (
                f"the stock never grows by {'less' if amounts[0] > 0 else 'more'} than cash, which grows by "
                f"{self.cash:g}. Its factors, now from {self.stock.min():g} to {self.stock.max():g}, must "
                "lie on both sides of that"
            )
        else:
            mix = ", ".join(f"{amount:.4g}" for amount in np.round(amounts / np.abs(amounts).max(), 9) + 0.0)
            cause = f"money in the assets in the ratio ({mix}), financed with cash, can gain and cannot lose"
        return InputError(f"the tree has arbitrage{where}: {cause}")


def require_solved(solved: bool) -> None:
    if not solved:
        raise ConvergenceError(
            "the one-period hedge did not converge: some states or assets are nearly, but not exactly, alike"
        )


def _independent_portfolios(excess: Floats) -> Floats:
    """Rows of money by asset, whose gains are orthogonal with a mean square of 1."""
    states, assets = excess.shape
    if assets == 1:
        size = math.hypot(*excess[:, 0].tolist()) / math.sqrt(states)
        return np.array([[1 / size]]) if size > _SAME_GROWTH else np.zeros((0, 1))
    _, sizes, directions = np.linalg.svd(excess / math.sqrt(states), full_matrices=False)
    kept = sizes > _SAME_GROWTH * max(1.0, sizes[0])
    signs = np.where(directions[kept, 0] < 0, -1.0, 1.0)
    portfolios: Floats = directions[kept] * (signs / sizes[kept])[:, None]
    return portfolios


def _independent_rows(matrix: Floats) -> Ints:
    """As many independent rows as there are columns, by Gram-Schmidt on the longest that remains."""
    rows = np.empty(matrix.shape[1], np.intp)
    for i in range(len(rows)):
        rows[i] = np.square(matrix).sum(axis=1).argmax()
        longest = matrix[rows[i]]
        matrix = matrix - np.outer(matrix @ longest, longest) / (longest @ longest)
    return rows
