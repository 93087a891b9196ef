"""The dynamic programme under a yearly rule: its grids, and the recursion from the horizon back to today.

`cyext/_bellman.pyx` states the state (x, y), the value g and Bellman's equation. With no subsistence level g
does not depend on y, and under a real rule y is 0: then the grid has one row.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hedgerow._checks import Floats, Ints
from hedgerow._progress import track
from hedgerow._quadrature import gauss_hermite, gauss_legendre
from hedgerow._threads import map_chunks
from hedgerow.cyext import _bellman
from hedgerow.optim._allocation._shortfall import lognormal_shortfall
from hedgerow.optim._allocation._years import Problem, Year

# The grid's first nodes lie this far from its centre, so that they hold the limits from either side.
_BESIDE = 1e-8


class Grid(NamedTuple):
    """The fineness of a solution."""

    cells: int  # in x, on each side of the centre
    rows: int  # in y
    along: int  # nodes in the shock to x
    across: int  # nodes in the rest of the shock to y
    stride: int  # between the paths of portfolios that are searched


GRIDS = (
    Grid(24, 3, 21, 3, 8),
    Grid(48, 5, 27, 4, 1),
    Grid(96, 9, 42, 5, 1),
    Grid(192, 13, 72, 6, 1),
    # With two states these would take minutes.
    Grid(384, 1, 132, 1, 1),
    Grid(768, 1, 252, 1, 1),
)
# Nodes in the shock to x for a steep problem. With too few, two grids both miss its bend, and so agree.
_STEEP_NODES = 42, 84, 126, 168, 252, 378


def grids(problem: Problem) -> list[Grid]:
    """The grids to try, from the coarsest."""
    return [
        grid._replace(along=nodes) if problem.steep else grid
        for grid, nodes in zip(GRIDS, _STEEP_NODES, strict=True)
        if grid.rows > 1 or not problem.plane
    ]


class Outcome(NamedTuple):
    """By state: the value g, the chance of ending below the floor, and the shortfall as a share of it."""

    value: Floats
    probability: Floats
    shortfall: Floats


@dataclass(frozen=True, eq=False)
class Choice:
    """The best portfolios in some states, as the kernel `found` them among a year's paths."""

    year: Year
    stride: int
    found: Floats

    @property
    def outcome(self) -> Outcome:
        return Outcome(*self.found[:3])

    @property
    def met(self) -> NDArray[np.bool_]:
        """Whether they meet the rule."""
        met: NDArray[np.bool_] = self.found[3] >= 0
        return met

    @cached_property
    def weights(self) -> Floats:
        """Of the assets that are held."""
        year, met, step = self.year, self.met[:, None], self.found[5, :, None]
        path, place = np.maximum(self.found[3:5], 0).astype(np.intp)
        starts = np.where(met, year.starts[path * self.stride, place], year.match)
        moves = np.where(met, year.moves[path * self.stride, place], year.retreat)
        # The kernel's tolerance at a boundary leaves a trace of risk in a fund that may take none.
        weights: Floats = starts + np.where(step > 1e-10, step, 0) * moves
        return weights


@dataclass(frozen=True, eq=False)
class Solution:
    """The choices of each year, on a grid by row of y, side of the centre and node of x.

    Those of the first year are for today's state, in the middle, and two close neighbours on each side.
    """

    problem: Problem
    grid: Grid
    choices: dict[int, Choice]

    @classmethod
    def solve(cls, problem: Problem, grid: Grid) -> Solution:
        years = len(problem.years)
        solution = cls(problem, grid if problem.plane else grid._replace(rows=1, across=1), {})
        for year in track(f"Solving {math.prod(solution._shape):,} states a year", range(years)[::-1], years):
            states = solution.states(year) if year else problem.near_today
            solution.choices[year] = solution.choose(year, *states)
        return solution

    def states(self, year: int) -> tuple[Floats, Floats]:
        """The x and y of a year's grid, in the order of its tables."""
        x, y = self._layout
        return self.problem.centres[year] + x, y

    def choose(self, year: int, x: Floats, y: Floats) -> Choice:
        """Search for the best weights in any states, and see where they lead by the horizon."""
        options, stride = self.problem.years[year], self.grid.stride
        segments = np.ascontiguousarray(options.segments[::stride])
        states, found = np.array([x, y, self.problem.share(x, y)]), np.empty((6, len(x)))
        setting = self._terms(year), self._tables(year + 1), *_nodes(self.grid), segments, options.fallback
        map_chunks(
            lambda part: _bellman.step(*setting, states, found, part.start, part.stop),
            len(x),
            1024 if len(segments) == 1 else 16,
        )
        choice = Choice(options, stride, found)
        if year == len(self.problem.years) - 1:
            mean, variance = self.problem.laws.period(year).moments(choice.weights)
            found[1:3] = lognormal_shortfall(x + mean, variance)
        return choice

    def read_off(self, year: int, x: Floats, y: Floats) -> Floats:
        """The weights in any states, by linear interpolation.

        The rule's margin is concave in x and the weights together, so these meet it if those on the grid do.
        """
        offsets, (cells, rows, *_) = self._offsets, self.grid
        table = self.choices[year].weights.reshape(rows, 2, cells + 1, -1)
        distance = x - self.problem.centres[year]
        side = (distance >= -_BESIDE).astype(np.intp)
        node, past = _bracket(np.interp(np.abs(distance), offsets, np.arange(cells + 1)), cells)
        row, over = _bracket(np.clip(y / self._spacing + rows // 2, 0, rows - 1), max(rows - 1, 1))
        lower, upper = (
            (1 - past) * table[k, side, node] + past * table[k, side, node + 1]
            for k in (row, np.minimum(row + 1, rows - 1))
        )
        weights: Floats = (1 - over) * lower + over * upper
        # The grid does not resolve the centre itself, nor the last of the surplus.
        if (unresolved := (np.abs(distance) < _BESIDE) | (self.problem.share(x, y) > 0.8)).any():
            weights[unresolved] = self.choose(year, x[unresolved], y[unresolved]).weights
        return weights

    @property
    def _shape(self) -> tuple[int, int, int]:
        return self.grid.rows, 2, self.grid.cells + 1

    def _tables(self, year: int) -> Floats:
        """A year's outcome on the grid. At the horizon g is 0."""
        shape = (3, *self._shape)
        return self.choices[year].found[:3].reshape(shape) if year in self.choices else np.zeros(shape)

    @cached_property
    def _layout(self) -> tuple[Floats, Floats]:
        x, rows = np.append(-self._offsets, self._offsets), self.grid.rows
        return np.tile(x, rows), np.repeat((np.arange(rows) - rows // 2) * self._spacing, len(x))

    @cached_property
    def _spacing(self) -> float:
        """Between rows. Under a yearly move in y, the recursion would not be stable."""
        yearly = math.sqrt(self.problem.index_moves[1][0])
        return (
            max(2 * self.problem.index_span / (self.grid.rows - 1), 1.2 * yearly)
            if self.problem.plane
            else 1.0
        )

    @cached_property
    def _core(self) -> float:
        """Near the floor a fund's bets are in proportion to its margin, which so grows at a compound rate.

        The grid is therefore even in the log of the margin, down to this one.
        """
        return max(self.problem.span / (20 + len(self.problem.years) ** 3 / 4), 100 * _BESIDE)

    @cached_property
    def _stretch(self) -> float:
        return math.log1p(self.problem.span / self._core) / self.grid.cells

    @cached_property
    def _offsets(self) -> Floats:
        offsets: Floats = _BESIDE + self._core * np.expm1(self._stretch * np.arange(self.grid.cells + 1))
        return offsets

    def _terms(self, year: int) -> dict[str, float]:
        problem, (drifts, variances) = self.problem, self.problem.index_moves
        fund = problem.market.fund
        return {
            "power": 1 - fund.risk_aversion if abs(1 - fund.risk_aversion) > 1e-7 else 0,
            "score": problem.score,
            "threshold": problem.years[year].threshold,
            "subsists": fund.subsistence > 0,
            # At which marginal utility has risen a million times.
            "least_kept": 1e-6 ** (1 / max(fund.risk_aversion, 1)),
            "drift": drifts[year],
            "variance": variances[year],
            "centre": problem.centres[min(year + 1, len(problem.years) - 1)],
            "beside": _BESIDE,
            "core": self._core,
            "stretch": self._stretch,
            "spacing": self._spacing,
        }


@cache
def _nodes(grid: Grid) -> tuple[Floats, Floats]:
    panels = [np.column_stack(gauss_legendre(share * grid.along // 3)) for share in (2, 1)]
    return np.concatenate(panels), np.column_stack(gauss_hermite(grid.across))


def _bracket(place: Floats, cells: int) -> tuple[Ints, Floats]:
    """The cell that a place on a grid lies in, and as a column how far through it."""
    cell = np.minimum(place.astype(np.intp), cells - 1)
    return cell, (place - cell)[:, None]
