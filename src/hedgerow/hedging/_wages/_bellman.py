"""Backward recursions that give each utility its time-consistent rule."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hedgerow._checks import Floats
from hedgerow._errors import ConvergenceError
from hedgerow._progress import track
from hedgerow.hedging._wages._rule import CushionTables, Rule, cover_with_slack, invest, mean_variance
from hedgerow.valuation._wages._liability import Liability
from hedgerow.valuation._wages._nodes import MOST_NODES, require_room
from hedgerow.valuation._wages._resolve import on_lattice
from hedgerow.valuation._wages._strategy import Walk

_REFINEMENTS = 7


class Optimum(NamedTuple):
    rule: Rule
    certainty_equivalent: float
    error: float = 0.0


def exponential_optimum(liability: Liability, capital: float, aversion: float) -> Optimum:
    """The value function is −exp(−γ G_t (x − I_t)), for the growth G_t of cash to retirement.

    So only the indifference price I_t needs a recursion, and it needs no grid.
    """
    liability, growth, chances = _prepare(liability)
    prices = [liability.final]
    for time in reversed(range(liability.periods)):
        step, wages = liability.steps[time], liability.nodes.wages(time)
        covers, _, slack = cover_with_slack(
            step, liability.successors(time, prices[-1], np.arange(len(wages)))
        )
        gained = invest(step, chances[time], aversion * growth[time], False, slack)[:, 1]
        prices.append(liability.flows[time] * wages + covers - gained)
    rule = Rule(liability, "exponential", aversion * growth, prices[::-1])
    return Optimum(rule, growth[0] * (capital - prices[-1][0]))


def mean_variance_optimum(liability: Liability, capital: float, aversion: float) -> Optimum:
    """Each date maximises E − γ/2 Var of the final surplus, knowing that later dates will do so too.

    The expected final surplus is G_t (x − M_t), and neither M_t nor the variance depends on x.
    """
    liability, growth, chances = _prepare(liability)
    means, variances = [liability.final], np.zeros_like(liability.final)
    for time in reversed(range(liability.periods)):
        step, wages, p = liability.steps[time], liability.nodes.wages(time), chances[time]
        nodes = np.arange(len(wages))
        owed = liability.successors(time, means[-1], nodes)
        losses = owed - mean_variance(step, p, aversion * growth[time], owed) @ step.gains.T
        means.append(liability.flows[time] * wages + losses @ p)
        spread = growth[time] * (losses - (losses @ p)[:, None])
        variances = (variances[liability.nodes.children(time, nodes)] + spread**2) @ p
    rule = Rule(liability, "mean_variance", aversion * growth, means[::-1])
    return Optimum(rule, growth[0] * (capital - means[-1][0]) - aversion / 2 * variances[0])


def power_optimum(liability: Liability, capital: float, aversion: float, tol: float) -> Optimum:
    """The state is the node and the cushion over the superhedge. Its grid is refined until `tol` is met."""
    size = float(np.abs(liability.final).max() + liability.nodes.wage * np.abs(liability.flows).sum()) or 1.0
    cushion = max(capital - liability.all_values[0][0], 1e-15 * size)
    growth = math.prod(step.cash for step in liability.steps)
    before, change = None, math.inf
    for level in range(_REFINEMENTS):
        # Each grid is wider as well as finer, so that the change measures both errors.
        spacing, margin = 0.5 / 2**level, 10.0 + 3 * level
        below = math.ceil((margin + max(math.log(cushion / size), 0)) / spacing)
        above = math.ceil((margin + max(math.log(size / cushion), 0)) / spacing)
        logs = math.log(cushion) + spacing * np.arange(-below, above + 1)
        if level < 2:
            require_room(liability.nodes, "the optimum for power utility", each=2 * len(logs))
        elif 2 * len(logs) * sum(liability.nodes.sizes) > MOST_NODES:
            break
        tables = _cushion_tables(liability, aversion, logs)
        rule = Rule(liability, "power", np.full(liability.periods, aversion), liability.all_values, tables)
        sure = growth * cushion * math.exp(tables.by_date[0][0, 1, below])
        # Two grids can agree at one cushion by chance, so they are compared at those about it too.
        nearby = tables.by_date[0][0, 1, below + 2**level * np.arange(-4, 5)]
        amounts = rule.amounts(Walk.today(capital))
        if before is not None:
            error = sure * np.abs(nearby - before[0]).max()
            moved = np.abs(amounts - before[1]).max() / max(np.abs(amounts).max(), cushion)
            if (change := max(error / sure, moved)) <= tol:
                return Optimum(rule, sure, float(error))
        before = nearby, amounts
    raise ConvergenceError(
        f"the optimum for power utility still moved by {change:.1e} on the finest grid, above tol={tol:g}"
    )


def _cushion_tables(liability: Liability, aversion: float, logs: Floats) -> CushionTables:
    tables, chances = CushionTables(logs, {}), liability.tree._chances(liability.periods)
    for time in track("Dynamic programme", reversed(range(liability.periods)), liability.periods):
        step, nodes = liability.steps[time], np.arange(liability.nodes.sizes[time])
        slack = cover_with_slack(step, liability.successors(time, liability.all_values[time + 1], nodes))[2]
        surplus = (slack[:, None] + np.exp(logs)[:, None]).reshape(-1, len(step.wage))
        later = tables.after(liability, time, nodes.repeat(len(logs)))
        levels = invest(step, chances[time], aversion, True, surplus, later)[:, :2]
        tables.by_date[time] = np.ascontiguousarray(levels.reshape(len(nodes), -1, 2).swapaxes(1, 2) - logs)
    return tables


def _prepare(liability: Liability) -> tuple[Liability, Floats, Floats]:
    """The liability with a node for each wage, the growth of cash to retirement, and the probabilities."""
    liability = on_lattice(liability)
    require_room(liability.nodes, "the optimal strategy")
    growth = liability.tree._cash(liability.periods)[::-1].cumprod()[::-1]
    return liability, growth, liability.tree._chances(liability.periods)
