"""Compare strategies on a wage tree by the distribution of the final surplus."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._results import Result, axes, money
from hedgerow._threads import Executor, map_tasks
from hedgerow.market._paths import Seed, path_count, resolve_seed
from hedgerow.market._wage_tree import WageTree
from hedgerow.valuation._wages._strategy import WageStrategy, all_paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PATHS = 20_000_000
# Periods, over all its paths, in one task.
_BLOCK = 131_072


@dataclass(frozen=True, eq=False, repr=False)
class StrategyComparison(Result):
    """`surplus` is the fund less the lump sum at retirement, as paths by strategies.

    The paths have the given `probabilities`. They are all those of the tree if `exact`, and else a sample.
    `table` has a row of statistics for each strategy; its errors are standard errors of sampling.
    """

    table: pd.DataFrame
    surplus: pd.DataFrame
    probabilities: Floats
    exact: bool

    def summary(self) -> str:
        shown = self.table[["capital", "mean", "std", "worst", "median"]].map(
            lambda x: f"{round(x, 2) + 0.0:,.2f}"
        )
        if self.table[["capital", "mean"]].abs().to_numpy().max() < 10:
            shown = self.table[shown.columns].map(money)
        shown["in deficit"] = self.table["shortfall_probability"].map("{:.1%}".format)
        title = f"Final surplus on {'all' if self.exact else 'a sample of'} {len(self.surplus):,} paths"
        return f"{title}\n{shown.rename_axis(None).to_string()}"

    def to_frame(self) -> pd.DataFrame:
        """A row of statistics for each strategy."""
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each strategy's distribution function, without the outer half per cent on either side."""
        ax = axes(ax, xlabel="Surplus at retirement (money)", ylabel="Probability of no more than this")
        levels = np.linspace(0.005, 0.995, 991)
        for name, surplus in self.surplus.items():
            ax.step(_quantiles(surplus.to_numpy(), self.probabilities, levels), levels, label=str(name))
        ax.axvline(0, color="black", linewidth=0.8)
        ax.legend()
        return ax


def compare_strategies(
    strategies: Iterable[WageStrategy] | Mapping[str, WageStrategy],
    *,
    capital: float | None = None,
    paths: int = 20_000,
    seed: Seed = 0,
    executor: Executor | None = None,
) -> StrategyComparison:
    """Follow strategies to retirement on the same paths, drawn with the tree's probabilities.

    A tree with no more than `paths` paths is taken whole, and the result is exact. Each strategy starts
    with its own capital unless `capital` is given; a superhedge keeps any difference in cash. The member
    stays to retirement.
    """
    named = _named(strategies)
    # A superhedge needs no probabilities, so its tree may lack those of the others.
    first = min((s._liability for s in named.values()), key=lambda each: each.tree.probabilities is None)
    tree, periods = first.tree, first.periods
    for name, strategy in named.items():
        own = strategy._liability.tree
        same = own == tree or own == replace(tree, probabilities=None)
        if not same or strategy._liability.periods != periods:
            raise InputError(
                f"the strategies must share one tree and one number of periods; {name!r} does not"
            )
    tree._chances(periods)
    paths = path_count(paths, at_least=2, at_most=MOST_PATHS)
    seed = resolve_seed(seed)
    capitals = [s.capital if capital is None else _checks.number("capital", capital) for s in named.values()]

    exact = periods * math.log(tree.states) <= math.log(paths + 0.5)
    count, size = tree.states**periods if exact else paths, max(_BLOCK // max(periods, 1), 256)
    blocks = [range(start, min(start + size, count)) for start in range(0, count, size)]
    task = partial(_follow_block, list(named.values()), capitals, tree, periods, None if exact else seed)
    outcomes = np.vstack(list(map_tasks(task, blocks, executor=executor, task="Following strategies")))
    chances = outcomes[:, 0] / outcomes[:, 0].sum()
    rows = [
        {"capital": start, **_statistics(surplus, chances, strategy._rounding(start), exact)}
        for strategy, start, surplus in zip(named.values(), capitals, outcomes.T[1:], strict=True)
    ]
    names = pd.Index(list(named), name="strategy")
    return StrategyComparison(
        pd.DataFrame(rows, names), pd.DataFrame(outcomes[:, 1:], columns=names), chances, exact
    )


def _named(strategies: Iterable[WageStrategy] | Mapping[str, WageStrategy]) -> dict[str, WageStrategy]:
    if not isinstance(strategies, Iterable):
        raise InputError(f"strategies must be a list or a dict, not {type(strategies).__name__}")
    listed = list(strategies.values() if isinstance(strategies, Mapping) else strategies)
    if not listed:
        raise InputError("strategies is empty")
    for strategy in listed:
        if not isinstance(strategy, WageStrategy):
            raise InputError(f"strategies must hold strategies on a wage tree, not {type(strategy).__name__}")
    if isinstance(strategies, Mapping):
        return dict(strategies)
    named, seen = {}, Counter[str]()
    for strategy in listed:
        seen[name := strategy._name] += 1
        named[name if seen[name] == 1 else f"{name} {seen[name]}"] = strategy
    return named


def _follow_block(
    strategies: list[WageStrategy],
    capitals: list[float],
    tree: WageTree,
    periods: int,
    seed: int | None,
    block: range,
) -> Floats:
    """For each path of the block, its weight and then each strategy's final surplus."""
    if seed is None:
        states, weights = all_paths(tree, periods, block)
    else:
        draws = np.random.default_rng([seed, block.start]).random((periods, len(block)))
        bounds = tree._chances(periods).cumsum(axis=1)[:, :-1]
        states = np.array([np.searchsorted(*pair) for pair in zip(bounds, draws, strict=True)]).T
        weights = np.ones(len(block))
    surpluses = [s._final_surplus(states, capital) for s, capital in zip(strategies, capitals, strict=True)]
    return np.column_stack([weights, *surpluses])


def _statistics(surplus: Floats, chances: Floats, rounding: float, exact: bool) -> dict[str, float]:
    def mean_and_error(values: Floats) -> tuple[float, float]:
        return float(chances @ values), 0.0 if exact else float(values.std(ddof=1)) / math.sqrt(len(values))

    short = surplus < -rounding
    mean, mean_error = mean_and_error(surplus)
    probability, probability_error = mean_and_error(short.astype(np.float64))
    shortfall, shortfall_error = mean_and_error(np.where(short, -surplus, 0))
    low, median, high = _quantiles(surplus, chances, np.array([0.05, 0.5, 0.95]))
    return {
        "mean": mean,
        "std": math.sqrt(chances @ (surplus - mean) ** 2),
        "worst": surplus.min(),
        "5%": low,
        "median": median,
        "95%": high,
        "shortfall_probability": probability,
        "expected_shortfall": shortfall,
        "mean_error": mean_error,
        "shortfall_probability_error": probability_error,
        "expected_shortfall_error": shortfall_error,
    }


def _quantiles(values: Floats, chances: Floats, levels: Floats) -> Floats:
    return np.quantile(values, levels, weights=chances, method="inverted_cdf")
