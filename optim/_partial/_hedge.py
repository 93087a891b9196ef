"""The result of a partial hedge, with its strategy at later dates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._results import Result, axes, describe, money
from hedgerow._threads import Executor
from hedgerow.claims._cash_balance import SAME_DATE
from hedgerow.market._paths import Seed
from hedgerow.mortality._exits import Exits
from hedgerow.optim._partial._accounts import AccountPosition
from hedgerow.optim._partial._ages import oldest_age
from hedgerow.optim._partial._outlook import Position
from hedgerow.optim._partial._policies import PolicyPosition
from hedgerow.optim._partial._problem import Ranking
from hedgerow.optim._partial._rule import Rule
from hedgerow.optim._partial._solver import Goal, Solution, solve_all
from hedgerow.optim._partial._trading import PartialHedgeSimulation, simulate
from hedgerow.valuation._members import checked_exits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURES = (
    "cost",
    "full_cost",
    "shortfall",
    "max_shortfall",
    "failure_probability",
    "loss_given_failure",
    "error",
)


@dataclass(frozen=True, eq=False, repr=False)
class PartialHedge(Result):
    """The best hedge that costs `cost`, where covering the claim in every state would take `full_cost`.

    For the loss L = (H - V)⁺, `shortfall` is E[L^power], `failure_probability` is P(L > 0), and
    `loss_given_failure` is E[L | L > 0], or 0 if the hedge cannot fail. `max_shortfall` is the shortfall
    with no hedge. All allow for `survival`. A quantile hedge has a `power` of 0, so that its shortfall is
    its failure probability. `error` bounds the numerical error of the figure solved for: the shortfall if a
    budget was given, and otherwise the cost.

    `holdings` are today's amounts of money in each risky asset and then in cash, and add up to the cost.
    For a book, each figure is an array with an entry for each claim, and `holdings` has a row for each.
    """

    cost: Any
    full_cost: Any
    shortfall: Any
    max_shortfall: Any
    failure_probability: Any
    loss_given_failure: Any
    error: Any
    holdings: Any
    survival: Any
    power: float
    discounted: bool
    _position: Position
    _goal: Goal
    _level: Floats
    _share: Floats

    @classmethod
    def _from(
        cls, position: Position, goal: Goal, solution: Solution, survival: Floats, labels: pd.Index | None
    ) -> PartialHedge:
        figures = {name: getattr(solution, name) for name in _FIGURES} | {"survival": survival}
        return cls(
            **{name: float(values[0]) if labels is None else values for name, values in figures.items()},
            holdings=_labelled(solution.holdings, position, labels),
            power=goal.power,
            discounted=goal.discounted,
            _position=position,
            _goal=goal,
            _level=solution.level,
            _share=solution.share,
        )

    @property
    def success_probability(self) -> Any:
        """The chance that the hedge covers whatever falls due."""
        return 1 - self.failure_probability

    def holdings_at(
        self,
        time: float,
        state: ArrayLike | None = None,
        *,
        wealth: ArrayLike | None = None,
        balance: ArrayLike | None = None,
        current_rate: ArrayLike | None = None,
    ) -> Any:
        """The amounts to hold at `time`, in each risky asset and then in cash. They sum to the hedge's value.

        For a best-of policy, `state` is the assets' prices then, or a row of them for each of many states.
        Give `wealth` to make the best of what the portfolio is really worth, if it has strayed.

        For an account, `state` is the rate model's factors, and `balance` and `current_rate` are as for a
        `CashBalance` at that date. They do not reveal the path of markets, so `wealth` is needed too. For a
        book, each of these three may have an entry for each claim.
        """
        position = self._position
        time = _checks.number("time", time, at_least=0, at_most=position.maturity.max(initial=0) + SAME_DATE)
        labels, unpaid = self._labels, (position.maturity + SAME_DATE >= time)[:, None]
        if isinstance(position, AccountPosition):
            if wealth is None or balance is None:
                raise InputError(
                    "the hedge of an account needs its balance and the hedge's wealth at that time"
                )
            rates = None if current_rate is None else self._by_claim("current_rate", current_rate)
            later: Position = position.restarted(time, state, self._by_claim("balance", balance, 0), rates)
        else:
            assert isinstance(position, PolicyPosition)
            if balance is not None or current_rate is not None:
                raise InputError("balance and current_rate are for a CashBalance")
            prices = position.market._prices(state)
            if prices.ndim > (2 if labels is None and wealth is None else 1):
                raise InputError(
                    f"state has shape {prices.shape}: many states go in rows, for one policy and no wealth"
                )
            if prices.ndim == 2:
                labels = state.index if isinstance(state, pd.DataFrame) else pd.RangeIndex(len(prices))
            if wealth is None:
                amounts = self._rule.holdings(position.outlook(time, prices), self._goal.tol)
                return _labelled(unpaid * amounts * np.exp(position.market.rate * time), position, labels)
            later = position.restarted(time, prices)
        # What is optimal today stays optimal, for what the hedge is then worth.
        budget = self._by_claim("wealth", wealth, 0)
        found = solve_all(later, replace(self._goal, given="cost"), budget, np.ones_like(budget), None)
        amounts = unpaid * found.holdings
        amounts[:, -1] = budget - amounts[:, :-1].sum(axis=1)
        return _labelled(amounts, position, labels)

    def simulate(
        self,
        steps: ArrayLike = (16, 64, 256),
        *,
        paths: int = 10_000,
        slack: float = 0.05,
        seed: Seed = 0,
        executor: Executor | None = None,
    ) -> PartialHedgeSimulation:
        """Trade the strategy on real-world paths, rebalancing at each number of `steps` on the same paths.

        Discrete trading ends a little short about half the time even where the hedge works. So a path
        counts as a failure when wealth misses the claim by more than the share `slack` of it.
        """
        if self._labels is not None:
            raise InputError("a simulation is for the hedge of one claim, not for a book")
        return simulate(self, steps, paths, slack, seed, executor)

    def critical_age(self, table: Exits, *, sex: str | None = None, service: float | None = None) -> Any:
        """The greatest age at which the fair premium pays for this hedge. Round down for a whole age.

        Older lives are less likely to collect, so their fair premium is less than `cost`.
        """
        full_cost = np.atleast_1d(self.full_cost)
        needed = self.cost / np.where(full_cost > 0, full_cost, 1)
        ages = oldest_age(checked_exits(table), self._position.maturity, needed, sex, service)
        return float(ages[0]) if self._labels is None else ages

    def summary(self) -> str:
        title = f"Efficient hedge with loss power {self.power:g}" if self.power else "Quantile hedge"
        cost, full_cost = np.sum(self.cost), np.sum(self.full_cost)
        share = f" ({cost / full_cost:.2%} of the full cost)" if full_cost else ""
        figures = {"cost": money(cost) + share, "full cost": money(full_cost)}
        if self.power:
            figures["shortfall"] = _amount(np.sum(self.shortfall))
            figures["with no hedge"] = _amount(np.sum(self.max_shortfall))
        if self._labels is None:
            holdings = self.holdings
            figures["failure probability"] = f"{self.failure_probability:.4%}"
            figures["loss given failure"] = money(self.loss_given_failure)
        else:
            holdings, title = self.holdings.sum(), f"{title}, summed over {len(self._labels):,} claims"
            figures["expected failures"] = f"{self.failure_probability.sum():,.4f}"
        figures |= {f"hold in {name}": money(amount) for name, amount in holdings.items()}
        return describe(title + ", with discounted losses" * self.discounted, figures)

    def to_frame(self) -> pd.DataFrame:
        """A row for each claim: its figures, and then its holdings."""
        figures = pd.DataFrame({name: np.atleast_1d(getattr(self, name)) for name in _FIGURES}, self._labels)
        held = pd.DataFrame(np.atleast_2d(self.holdings), figures.index, self._position.columns)
        return pd.concat([figures, held], axis=1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Risk against cost: this hedge on its frontier, or each hedge of a book."""
        unit = "money" if self.power == 1 else f"money to the power {self.power:g}"
        ylabel, scale = (f"Shortfall ({unit})", 1) if self.power else ("Failure probability (%)", 100)
        ax = axes(ax, xlabel="Cost today (money)", ylabel=ylabel)
        if self._labels is None:
            rough = replace(self._goal, given="share", tol=max(self._goal.tol, 1e-3))
            line = frontier(self._position, rough, None, self.survival, None)
            ax.plot(line["cost"], scale * line["shortfall"], label="least risk for each cost")
        ax.plot(
            self.cost, scale * self.shortfall, "o", label="this hedge" if self._labels is None else "claims"
        )
        ax.legend()
        return ax

    @property
    def _labels(self) -> pd.Index | None:
        return self.holdings.index if self.holdings.ndim == 2 else None

    @property
    def _rule(self) -> Rule:
        return Rule(
            Ranking.of(self._position.outlook(), self.power, self.discounted), self._level, self._share
        )

    def _by_claim(self, name: str, values: ArrayLike, least: float | None = None) -> Floats:
        if (
            isinstance(values, pd.Series)
            and self._labels is not None
            and values.index.isin(self._labels).any()
        ):
            shared_index(f"the claims and {name}", self.holdings, values)
        result = _checks.reals(name, values) if least is None else _checks.array(name, values, at_least=least)
        if result.shape not in {(), self._level.shape}:
            raise InputError(f"{name} must be one number or one for each claim, not shape {result.shape}")
        return np.broadcast_to(result, self._level.shape)


def frontier(
    position: Position, goal: Goal, shares: Floats | None, survival: float, executor: Executor | None
) -> pd.DataFrame:
    """The figures of one claim's hedges, by the share of the full cost spent."""
    shares = np.arange(41) / 40 if shares is None else shares
    copies = position.rows(np.zeros(len(shares), np.intp))
    found = solve_all(copies, goal, shares, np.full(len(shares), survival), executor)
    names = ("cost", "shortfall", "failure_probability", "loss_given_failure", "error")
    return pd.DataFrame({name: getattr(found, name) for name in names}, pd.Index(shares, name="share"))


def shared_index(what: str, *arguments: object) -> pd.Index | None:
    """The index of those arguments that have one. Rows pair up by position, so it must be the same."""
    indexes = [x.index for x in arguments if isinstance(x, pd.Series | pd.DataFrame)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise InputError(f"{what} must have the same index, or be plain arrays")
    return indexes[0] if indexes else None


def _labelled(amounts: Floats, position: Position, labels: pd.Index | None) -> Any:
    if labels is None:
        return pd.Series(amounts[0], position.columns, name="holdings")
    return pd.DataFrame(amounts, labels, position.columns)


def _amount(shortfall: float) -> str:
    return money(shortfall) if shortfall < 1e15 else f"{shortfall:.6e}"
