"""The least capital that covers a wage-linked claim on every path, and the strategy that does it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._results import axes, describe, money
from hedgerow.claims._wage_claims import WageClaim
from hedgerow.market._wage_tree import WageTree
from hedgerow.valuation._wages._liability import ExitRisk, Liability
from hedgerow.valuation._wages._nodes import Lattice, ScaledNode
from hedgerow.valuation._wages._resolve import resolve
from hedgerow.valuation._wages._strategy import WageStrategy, Walk

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXIT_WORDS = {"any": "in any state", "independent": "independent of the market", "choice": "by choice"}


@dataclass(frozen=True, eq=False, repr=False)
class Superhedge(WageStrategy):
    """The cheapest strategy that meets a claim on every path. Its figures are exact up to rounding."""

    @property
    def cost(self) -> float:
        """The least capital needed today, with all contributions, today's too, still to come."""
        return self.capital

    @cached_property
    def lower_bound(self) -> float:
        """The subhedging value: the least of the claim's net values that are free of arbitrage."""
        return 0.0 - float(self._liability.values(0, sign=-1)[0])

    def distance(self, capital: ArrayLike) -> Any:
        """The distance to hedging: the cost less the fund's capital."""
        return _checks.plain(self.cost - _checks.array("capital", capital))

    def nodes(self, time: int) -> pd.DataFrame:
        """The hedge at every node of one date: its wage, its `value`, and the money to hold in each asset.

        `value` is the capital needed before that date's contribution. It leaves out what a WagePension
        has earned at earlier dates, which is certain and held in cash. Where the claim has an exit
        benefit, `leaves` says whether leaving in the next period is worth more than staying.
        """
        liability = self._liability
        time = _checks.whole("time", time, at_least=0, at_most=liability.periods)
        nodes, wages = np.arange(liability.nodes.sizes[time]), liability.nodes.wages(time)
        values, amounts = liability.final, np.zeros((len(nodes), len(liability.tree._assets)))
        leaves = np.zeros(len(nodes), bool)
        if time < liability.periods:
            step, later = liability.steps[time], liability.values(time + 1)
            prices, positions = liability.cover(time, later, nodes)
            values, amounts = liability.flows[time] * wages + prices, step.amounts(positions)
            if liability.leaving is not None:
                staying = step.cover(liability.successors(time, later, nodes))[0]
                leaves = liability.leaving[time] / step.cash > staying
        table = np.column_stack([wages, values, amounts])
        if isinstance(liability.nodes, ScaledNode):
            table = Lattice(liability.steps[:time], 1.0).wages(time)[:, None] * table
        frame = pd.DataFrame(table, columns=["wage", "value", *liability.tree._assets])
        if liability.leaving is not None:
            frame["leaves"] = np.broadcast_to(leaves, len(frame))
        return frame.sort_values("wage", kind="stable", ignore_index=True).rename_axis("node")

    def summary(self) -> str:
        liability = self._liability
        title = f"Superhedge over {liability.periods} periods"
        if liability.leaving is not None:
            title += f", with exit {_EXIT_WORDS[liability.exits]}"
        figures = {"cost": money(self.cost), "lower bound": money(self.lower_bound)}
        return describe(title, figures | self._share_figures())

    def plot(self, ax: Axes | None = None) -> Axes:
        """The capital required over time, when the same state comes about in every period."""
        ax = axes(ax, xlabel="Period", ylabel="Capital required (money)")
        liability = self._liability
        # With many states, show a spread of them from the lowest wage growth to the highest.
        order = np.argsort(liability.tree._steps[0].wage, kind="stable")[::-1]
        for state in order[np.linspace(0, len(order) - 1, min(len(order), 7)).astype(int)]:
            required = self.replay(np.full(liability.periods, state))["required"]
            ax.plot(required.index, required, label=f"always state {state}")
        ax.locator_params(axis="x", integer=True)
        ax.legend()
        return ax

    @property
    def _name(self) -> str:
        return "superhedge"

    def _amounts(self, fund: Walk) -> Floats:
        liability = self._liability
        positions = liability.cover(fund.time, liability.all_values[fund.time + 1], fund.nodes)[1]
        return (
            liability.steps[fund.time].amounts(positions) * liability.nodes.scale(fund.wage_growth)[:, None]
        )


def superhedge(claim: WageClaim, tree: WageTree, exits: ExitRisk = "any") -> Superhedge:
    """The least capital which, with the contributions, meets `claim` on every path of `tree`.

    It is the claim's largest net value under any martingale measure. For a claim with an exit benefit,
    `exits` says what is covered:

    - "any": an exit in any period, whatever the market does in it.
    - "independent": only measures under which exit is independent of the market. This can cost less, and
      then no strategy covers every path.
    - "choice": the member decides at the start of a period, and tells the fund before it trades. This
      costs the same as "independent", and the strategy covers every path and every choice.
    """
    return hedge_liability(resolve(claim, tree, exits))


def hedge_liability(liability: Liability) -> Superhedge:
    tree = liability.tree
    if not liability.periods:
        return Superhedge(float(liability.final[0]), tree._shares(0 * tree._spots), liability)
    price, positions = liability.cover_today(liability.values(1))
    cost = liability.flows.item(0) * liability.nodes.wage + price
    return Superhedge(cost, tree._shares(liability.steps[0].amounts(positions)), liability)
