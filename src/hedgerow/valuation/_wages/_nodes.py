"""The nodes on which a claim is valued: as few as its terms allow.

Values, and hedges as amounts of money, depend on wages alone. So states with the same wage factor lead
to the same node, and the prices of the assets need no place in it.
"""

from __future__ import annotations

import math
from bisect import bisect
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from itertools import accumulate
from operator import mul
from typing import TypeAlias

import numpy as np

from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow.cyext import _wage_trees
from hedgerow.market._wage_step import Measures, Step
from hedgerow.valuation._wages import _axes
from hedgerow.valuation._wages._axes import Axis

# At one date, or over all dates where a call must keep them.
MOST_NODES = 50_000_000
# Numbers in a block of paths, which then stays in the processor's cache.
_PATH_BLOCK = 100_000


class ScaledNode:
    """One node a date, for a claim proportional to the wage. It has today's wage, and values scale."""

    def __init__(self, steps: Sequence[Step], wage: float) -> None:
        self.steps, self.wage = steps, wage

    @cached_property
    def sizes(self) -> Sequence[int]:
        return (1,) * (len(self.steps) + 1)

    def wages(self, time: int) -> Floats:
        return np.array([self.wage])

    def children(self, time: int, nodes: Ints) -> Ints:
        return np.zeros((len(nodes), len(self.steps[time].wage)), np.intp)

    def scale(self, wage_growth: Floats) -> Floats:
        """What multiplies a node's values when the wage has grown by so much."""
        return wage_growth


class Lattice:
    """A node for each wage. Periods recombine if their wage factors stand in the same ratios.

    The nodes of a date are a flattened array with an axis for each set of such periods. The first axis
    varies fastest.
    """

    def __init__(self, steps: Sequence[Step], wage: float) -> None:
        self.steps, self.wage = steps, wage
        _check_range(steps, wage)
        self.axes, self.places = _make_axes(steps)
        # For each period (outer, size, next size, inner), around the axis along which it moves.
        self.shapes: list[tuple[int, int, int, int]] = []
        # For each date: the nodes, the wage to which the axes hold ratios, and the periods along each axis.
        self.sizes, self.levels, self.taken = [1], [wage], [(0,) * len(self.axes)]
        taken, extents = [0] * len(self.axes), [1] * len(self.axes)
        for step, place in zip(steps, self.places, strict=True):
            axis = self.axes[place]
            taken[place] += 1
            size, grown, inner = extents[place], axis.sizes[taken[place]], math.prod(extents[:place])
            outer, extents[place] = self.sizes[-1] // (size * inner), grown
            self.shapes.append((outer, size, grown, inner))
            self.sizes.append(outer * grown * inner)
            self.levels.append(self.levels[-1] * step.factors.item(axis.central))
            self.taken.append(tuple(taken))

    def wages(self, time: int) -> Floats:
        return self.levels[time] * self._ratios(time)

    def known_wages(self, time: int) -> Iterator[Floats]:
        """What a payoff is given, for the nodes in order."""
        yield self.wages(time)

    def children(self, time: int, nodes: Ints) -> Ints:
        """The node at the next date, as (node, state)."""
        _, size, grown, inner = self.shapes[time]
        axis = self.axes[self.places[time]]
        block, along = np.divmod(nodes // inner, size)
        runs = np.searchsorted(axis.lengths.cumsum(), along, side="right")
        offsets = axis.offsets[runs][:, self.steps[time].moves]
        children: Ints = (nodes + block * (grown - size) * inner)[:, None] + offsets * inner
        return children

    def scale(self, wage_growth: Floats) -> Floats:
        return np.ones(len(wage_growth))

    def roll_back(self, measures: Measures, start: int, flows: Floats, later: Floats, space: Floats) -> None:
        """Roll `later` back through periods that are alike, and leave the values at `start` in `space`."""
        for time in reversed(range(start, start + len(flows))):
            axis, flow = self.axes[self.places[time]], flows.item(time - start) * self.levels[time]
            _wage_trees.roll_back_lattice(
                *measures,
                axis.lengths,
                axis.offsets,
                self.shapes[time],
                later,
                self._ratios(time),
                flow,
                space,
            )
            later = space

    def _ratios(self, time: int) -> Floats:
        along = [
            axis.ratios_after(periods) for axis, periods in zip(self.axes, self.taken[time], strict=True)
        ]
        return reduce(_expand, along or [np.ones(1)])


class PathTree:
    """A node for each path of wages. The first period's move varies fastest."""

    def __init__(self, steps: Sequence[Step], wage: float) -> None:
        self.steps, self.wage, self.factors = steps, wage, [step.factors for step in steps]
        digits = sum(map(math.log10, map(len, self.factors)))
        if digits > math.log10(MOST_NODES):
            raise InputError(
                f"the tree over {len(steps):,} periods has {_count(digits)} wage paths, too many for "
                f"memory: the limit is {MOST_NODES:,}. A FinalWageClaim needs only a recombining lattice, "
                "and a WagePension no tree at all"
            )
        _check_range(steps, wage)
        self.sizes = list(accumulate(map(len, self.factors), mul, initial=1))

    def wages(self, time: int) -> Floats:
        if not time:
            return np.array([self.wage])
        return reduce(_expand, self.factors[1:time], self.wage * self.factors[0])

    def known_wages(self, time: int) -> Iterator[Floats]:
        """The wages up to `time` as (node, date), a block at a time."""
        factors, sizes = np.concatenate(self.factors or [np.empty(0)]), np.array(self.sizes, np.intp)
        width = self.sizes[bisect(self.sizes, _PATH_BLOCK // (time + 1), 1, time + 1) - 1]
        for first in range(0, self.sizes[time], width):
            wages = np.empty((time + 1, width))
            _wage_trees.fill_paths(self.wage, factors, sizes, first, wages)
            yield wages.T

    def children(self, time: int, nodes: Ints) -> Ints:
        return nodes[:, None] + self.steps[time].moves * self.sizes[time]

    def scale(self, wage_growth: Floats) -> Floats:
        return np.ones(len(wage_growth))

    def roll_back(self, measures: Measures, start: int, flows: Floats, later: Floats, space: Floats) -> None:
        _wage_trees.roll_back_paths(*measures, self.factors[start], self.wages(start), flows, later, space)


Nodes: TypeAlias = ScaledNode | Lattice | PathTree


def require_room(nodes: Nodes, purpose: str, each: int = 1) -> None:
    """Refuse a call that would keep too much, with `each` numbers for every node of every date."""
    if (count := sum(nodes.sizes)) * each > MOST_NODES:
        raise InputError(
            f"{purpose} keeps all {count:,} nodes of the tree in memory, and the limit is "
            f"{MOST_NODES // each:,}: use fewer periods or fewer distinct wage factors"
        )


def _make_axes(steps: Sequence[Step]) -> tuple[list[Axis], list[int]]:
    """The axes, and for each period the one along which it moves."""
    patterns: dict[bytes, int] = {}
    place_of: dict[Step, int] = {}
    factors: list[Floats] = []
    for step in dict.fromkeys(steps):
        pattern = np.log(step.factors / step.factors[0]).round(13).tobytes()
        place_of[step] = patterns.setdefault(pattern, len(patterns))
        if place_of[step] == len(factors):
            factors.append(step.factors)
    places = [place_of[step] for step in steps]
    groups = list(zip(factors, Counter(places).values(), strict=True))
    digits = sum(math.log10(_axes.entries(*group)) for group in groups)
    if digits > math.log10(MOST_NODES):
        raise InputError(
            f"the lattice of wages over {len(steps):,} periods needs {_count(digits)} nodes, and the "
            f"limit is {MOST_NODES:,}. It is smaller with fewer distinct wage factors, with factors that "
            "are powers of one ratio, and with the same ratios between them in every period"
        )
    return [_axes.recombining(*group) for group in groups], places


def _expand(inner: Floats, outer: Floats) -> Floats:
    """Every product of the two, with `inner` varying fastest."""
    return (outer[:, None] * inner).ravel()


def _check_range(steps: Sequence[Step], wage: float) -> None:
    digits = math.log10(max(wage, 1.0)) + sum([step.digits for step in steps])
    if digits > 300:
        raise InputError(f"over {len(steps):,} periods the wages span 1e{digits:.0f}, which overflows")


def _count(digits: float) -> str:
    return f"{10**digits:,.0f}" if digits < 12 else f"about 1e{digits:.0f}"
