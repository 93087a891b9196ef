"""A claim resolved to numbers on the nodes of a tree, and the superhedging recursion on them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Literal, TypeAlias

import numpy as np

from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow._threads import map_chunks
from hedgerow.cyext import _wage_simplex
from hedgerow.market._wage_step import Step, require_solved
from hedgerow.market._wage_tree import WageTree
from hedgerow.valuation._wages._nodes import Lattice, Nodes, PathTree, ScaledNode, require_room

ExitRisk: TypeAlias = Literal["any", "independent", "choice"]

# How a leaver's benefit enters a period's value, numbered as in the kernel.
_NEVER, _IN_ANY_STATE, _IF_DEARER, _IF_CHEAPER = range(4)
# Payoffs, over nodes and states, in one call of a kernel.
_CHUNK = 65_536
_OVERFLOW = "the liability overflows: wages outgrow cash for too many periods"


@dataclass(frozen=True, eq=False)
class Liability:
    """The net liability at a node is the capital needed there, before that date's contribution:

        V_t = (benefits[t] − contributions[t]) W_t + max over martingale measures of E[V_(t+1)] / (1 + r).

    It leaves out the benefits of earlier dates, which are certain and held in cash. With a `sign` of −1,
    the methods work on minus the claim, which gives minus the lower bound.
    """

    tree: WageTree
    steps: Sequence[Step]
    nodes: Nodes
    benefits: Floats  # per unit of wage at each date, in that date's money
    contributions: Floats  # likewise, and 0 at retirement
    final: Floats  # V_N by node
    leaving: Sequence[Floats] | Floats | None = None  # by date and node: due at the next date to a leaver
    exits: ExitRisk = "any"

    @property
    def periods(self) -> int:
        return len(self.steps)

    @cached_property
    def flows(self) -> Floats:
        return self.benefits - self.contributions

    @cached_property
    def all_values(self) -> Sequence[Floats] | Floats:
        """V by date and node."""
        if isinstance(self.nodes, ScaledNode):
            return self._linear_values(1)[:, None]
        require_room(self.nodes, "following a strategy")
        values = [self.final]
        for time in reversed(range(self.periods)):
            values.append(self._roll_back(self.nodes, values[-1], time, time + 1, 1))
        return values[::-1]

    def values(self, time: int, sign: int = 1) -> Floats:
        """V at one date, with memory for only that and the last."""
        if isinstance(self.nodes, ScaledNode):
            return self._linear_values(sign)[time : time + 1]
        return self._roll_back(self.nodes, self.final if sign > 0 else -self.final, time, self.periods, sign)

    def successors(self, time: int, later: Floats, nodes: Ints) -> Floats:
        """The next date's values as (node, state), discounted to `time`."""
        step = self.steps[time]
        growth = step.wage if isinstance(self.nodes, ScaledNode) else 1.0
        return later[self.nodes.children(time, nodes)] * (growth / step.cash)

    def cover(self, time: int, later: Floats, nodes: Ints, sign: int = 1) -> tuple[Floats, Floats]:
        """The price of covering the next date's values, and any exit before it; and the positions."""
        step, rule = self.steps[time], self._exit_rule(sign)
        payoffs = self.successors(time, later, nodes)
        if self.leaving is None:
            return step.cover(payoffs)
        leaving = self.leaving[time][nodes] * (sign / step.cash)
        if rule == _IN_ANY_STATE:
            return step.cover(np.maximum(payoffs, leaving[:, None]))
        prices, positions = step.cover(payoffs)
        if self.exits == "independent":
            # The dearer branch is hedged. One who chooses gives notice, so there the stayer is hedged.
            positions[leaving > prices] = 0
        return (np.maximum if rule == _IF_DEARER else np.minimum)(prices, leaving), positions

    def cover_today(self, later: Floats) -> tuple[float, Floats]:
        """The same at the one node of date 0. On a small tree this is much of the work, so it is direct."""
        if self.leaving is None and isinstance(self.nodes, PathTree):
            portfolio = self.steps[0].simplex.solve(
                (later.take(self.steps[0].moves) / self.steps[0].cash)[None]
            )
            price, positions = portfolio.item(0), portfolio[0, 1:]
        else:
            prices, each = self.cover(0, later, np.zeros(1, np.intp))
            price, positions = prices.item(), each[0]
        if not math.isfinite(price):
            raise InputError(_OVERFLOW)
        return price, positions

    def _exit_rule(self, sign: int) -> int:
        if self.leaving is None:
            return _NEVER
        if self.exits == "any":
            return _IN_ANY_STATE
        # A member's choice works against the fund in the lower bound too.
        return _IF_CHEAPER if self.exits == "choice" and sign < 0 else _IF_DEARER

    def _runs(self, start: int, end: int) -> list[tuple[Step, int, int]]:
        """Each run of periods that are alike, from the last: its step, its first date and its last."""
        if self.tree._periods is None and start < end:
            return [(self.steps[0], start, end)]
        runs = []
        for step, alike in groupby(reversed(self.steps[start:end])):
            runs.append((step, first := end - len(list(alike)), end))
            end = first
        return runs

    def _linear_values(self, sign: int) -> Floats:
        values = np.empty(self.periods + 1)
        values[-1] = sign * self.final[0]
        flows = self.flows * (sign * self.nodes.wage)
        leaving = np.zeros(self.periods) if self.leaving is None else sign * np.ravel(self.leaving)
        for step, first, last in self._runs(0, self.periods):
            chunk = _CHUNK // len(step.wage)
            for end in range(last, first, -chunk):
                start = max(first, end - chunk)
                solved = _wage_simplex.roll_back_linear(
                    *step.simplex,
                    step.wage / step.cash,
                    flows[start:end],
                    leaving[start:end] / step.cash,
                    self._exit_rule(sign),
                    values[start : end + 1],
                )
                require_solved(solved)
        if not np.isfinite(values).all():
            raise InputError(_OVERFLOW)
        return values

    def _roll_back(self, nodes: Lattice | PathTree, later: Floats, start: int, end: int, sign: int) -> Floats:
        """V at `start` from V at `end`. Each date between overwrites the one after it."""
        space, flows = np.empty(nodes.sizes[end - 1]), self.flows if sign > 0 else -self.flows
        for step, first, last in self._runs(start, end):
            if self.leaving is None and (measures := step.extreme_measures):
                nodes.roll_back(measures, first, flows[first:last], later, space)
                later = space[: nodes.sizes[first]]
                continue
            for time in reversed(range(first, last)):
                later = flows[time] * nodes.wages(time) + self._prices(time, later, sign)
        return later

    def _prices(self, time: int, later: Floats, sign: int) -> Floats:
        def price(part: slice) -> Floats:
            return self.cover(time, later, np.arange(part.start, part.stop), sign)[0]

        return np.concatenate(map_chunks(price, self.nodes.sizes[time], _CHUNK // self.tree.states))
