"""Trading a partial hedge on simulated paths, to see how near it comes to what it promises."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._results import Result, axes, describe
from hedgerow._threads import Executor, map_tasks
from hedgerow.market._paths import (
    BLOCK,
    MOST_STEPS,
    Block,
    Blocks,
    Seed,
    draw_normals,
    path_count,
    resolve_seed,
)
from hedgerow.optim._partial._outlook import BANK, Outlook
from hedgerow.optim._partial._rule import Rule
from hedgerow.valuation._normals import Normals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hedgerow.optim._partial._hedge import PartialHedge

_MOST_PATHS = 10**7
_MOST_SCHEDULES = 20
# Far below the error of trading in steps.
_HOLDINGS_TOL = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class PartialHedgeSimulation(Result):
    """A hedge traded on real-world paths. Amounts are at maturity, in the units of the hedge's losses.

    By path, `claim` is what falls due and `target` is what continuous trading would pay. `wealth` is what
    trading did pay, with a column for each number of rebalancings in `steps`.
    """

    hedge: PartialHedge
    steps: tuple[int, ...]
    claim: Floats
    target: Floats
    wealth: Floats
    slack: float
    seed: int

    def to_frame(self) -> pd.DataFrame:
        """By number of steps, the last being infinite: the figures, with their standard errors.

        `tracking_error` is the root mean square of the gap between wealth and target.
        """
        wealth, claim = np.column_stack([self.wealth, self.target]), self.claim[:, None]
        failed = wealth < (1 - self.slack) * claim
        columns, power, survival = {}, self.hedge.power, self.hedge.survival
        for name, amounts, exponent in (
            ("failure_probability", failed, 1),
            ("shortfall", np.maximum(claim - wealth, 0) if power else failed, power or 1),
        ):
            # The square of a high power would overflow long before the power itself.
            largest = np.maximum(amounts.max(axis=0), 1e-300, dtype=float)
            samples = (amounts / largest) ** exponent
            with np.errstate(over="ignore"):
                unit = largest**exponent if survival else 0.0
            columns[name] = survival * samples.mean(axis=0) * unit
            columns[f"{name}_error"] = survival * samples.std(axis=0, ddof=1) / len(claim) ** 0.5 * unit
        columns["tracking_error"] = np.sqrt(((wealth - self.target[:, None]) ** 2).mean(axis=0))
        return pd.DataFrame(columns, pd.Index([*self.steps, np.inf], name="steps"))

    def summary(self) -> str:
        figures = {
            f"{steps:,.0f} steps" if steps < np.inf else "continuous": f"{risk:.5g} ± {error:.2g}"
            for steps, risk, error in self.to_frame()[["shortfall", "shortfall_error"]].itertuples()
        }
        what = "Shortfall" if self.hedge.power else "Failure probability"
        promise = {"promised": f"{self.hedge.shortfall:.5g}"}
        return describe(f"{what} of the hedge, traded on {len(self.claim):,} paths", figures | promise)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The realised risk against the number of steps, with two standard errors, beside the promise."""
        power, table = self.hedge.power, self.to_frame().iloc[:-1]
        ylabel = f"Shortfall (money to the power {power:g})" if power else "Failure probability"
        ax = axes(ax, xlabel="Rebalancings", ylabel=ylabel)
        ax.errorbar(self.steps, table["shortfall"], 2 * table["shortfall_error"], fmt="o-", label="traded")
        ax.axhline(self.hedge.shortfall, color="black", linestyle="--", label="promised")
        ax.set_xscale("log")
        ax.legend()
        return ax


@dataclass(frozen=True, eq=False)
class _Run:
    """All that is the same on every path. There is an outlook for each date, and news for each period."""

    rule: Rule
    cost: float
    outlooks: list[Outlook]
    news: list[Floats]
    growth: Floats
    trades: NDArray[np.bool_]

    def trade(self, block: Block) -> tuple[Floats, Floats, Floats]:
        """The claim, the target and the final wealth of each schedule, traded in discounted money."""
        generator, assets = block.generator(), self.growth.shape[1]
        means = np.repeat(self.outlooks[0].outcomes.mean, block.paths, axis=0)
        wealth = np.full((self.trades.shape[1], block.paths), self.cost)
        held = np.zeros((*wealth.shape, assets))
        for outlook, news, growth, trading in zip(
            self.outlooks, self.news, self.growth, self.trades, strict=False
        ):
            held[trading] = self.rule.holdings(_seeing(outlook, means), _HOLDINGS_TOL)[:, :-1]
            moves = (news @ draw_normals(generator, np.empty((1, news.shape[1], BLOCK)))[0]).T[: block.paths]
            gains = held * np.expm1(growth + moves[:, -assets:])
            means, held, wealth = means + moves[:, :-assets], held + gains, wealth + gains.sum(axis=-1)
        claim, covered = self.rule.payoff(_seeing(self.outlooks[-1], means))
        if not self.rule.ranking.discounted:
            wealth *= np.exp(means[:, BANK])
        return claim, claim * covered, wealth.T


def simulate(
    hedge: PartialHedge, steps: ArrayLike, paths: int, slack: float, seed: Seed, executor: Executor | None
) -> PartialHedgeSimulation:
    listed: Any = np.atleast_1d(_checks.array("steps", steps))
    if listed.ndim != 1 or not 1 <= len(listed) <= _MOST_SCHEDULES:
        raise InputError(f"steps must be one number, or a list of up to {_MOST_SCHEDULES}")
    counts = tuple(sorted({_checks.whole("steps", n, at_least=1, at_most=MOST_STEPS) for n in listed}))
    blocks = Blocks(path_count(paths, at_least=2, at_most=_MOST_PATHS), resolve_seed(seed))
    slack = _checks.number("slack", slack, at_least=0, below=1)

    position, traded = hedge._position, hedge._position.traded
    schedules = [np.arange(n + 1) / n for n in counts]
    fractions = np.unique(np.concatenate(schedules))
    times = fractions * position.maturity[0]
    run = _Run(
        rule=hedge._rule,
        cost=hedge.cost,
        outlooks=[position.outlook(time) for time in times],
        news=[position.news(start, end) for start, end in pairwise(times)],
        growth=np.outer(np.diff(times), traded.excess - (traded.loadings**2).sum(axis=1) / 2),
        trades=np.column_stack([np.isin(fractions, schedule) for schedule in schedules]),
    )
    parts = map_tasks(run.trade, blocks, executor=executor, task="Trading the hedge")
    claim, target, wealth = map(np.concatenate, zip(*parts, strict=True))
    return PartialHedgeSimulation(hedge, counts, claim, target, wealth, slack, blocks.seed)


def _seeing(outlook: Outlook, means: Floats) -> Outlook:
    """The outlook on each path, whose news so far has moved the outcomes' expectations to `means`."""
    return replace(outlook, outcomes=Normals(means, outlook.outcomes.loadings))
