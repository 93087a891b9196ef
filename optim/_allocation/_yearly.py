"""The best long-only strategy for a fund that chooses its weights once a year."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import ConvergenceError, InfeasibleError
from hedgerow._results import axes
from hedgerow.claims._cash_balance import SAME_DATE
from hedgerow.claims._fund import Fund
from hedgerow.market._economy import Economy
from hedgerow.optim._allocation._bounds import Limits, checked_mandate
from hedgerow.optim._allocation._market import ASSETS, Date, FundMarket, by_asset, of_all_assets
from hedgerow.optim._allocation._programme import Solution, grids
from hedgerow.optim._allocation._result import Allocation
from hedgerow.optim._allocation._rules import YearlyVaR, check_rule, floor_of
from hedgerow.optim._allocation._shortfall import ON_FLOOR
from hedgerow.optim._allocation._simulation import State
from hedgerow.optim._allocation._years import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_log = logging.getLogger(__name__)
_USUAL_TOL = 1e-4
# In each figure of an outcome, from the search and the ends of the quadrature, which all grids share.
_LEAST_ERRORS = np.array([1e-7, 1e-6, 0])
# Today's place among the states of a solution's first year.
_TODAY = 2
_UNMATCHED = "the bounds keep the fund from matching its real liability"


def yearly_allocation(
    fund: Fund,
    economy: Economy,
    rule: YearlyVaR | None = None,
    *,
    bounds: Any = None,
    limits: Limits | None = None,
    tol: float | None = None,
) -> YearlyAllocation:
    """The best long-only weights for each year and state, by dynamic programming.

    Within a year the fund trades to keep its weights, so its funding ratio is lognormal. `bounds` and
    `limits` are as in `fixed_mix`. In states where no weights meet the rule, the fund holds those that best
    match the rule's liability. It never holds weights under which a fall of six standard deviations in a year
    would reach its subsistence level. Grids are refined until the relative error of the certainty equivalent
    is below `tol`. By default they aim for 1e-4, and if the finest falls short its `error` says so.
    """
    market = FundMarket(fund, economy)
    check_rule("yearly_allocation", rule, YearlyVaR)
    tol = None if tol is None else _checks.number("tol", tol, above=0)
    mandate, (floor, basis) = checked_mandate(bounds, limits, market), floor_of(rule)
    problem = Problem(market, mandate, floor, basis, 1.0 if rule is None else rule.probability)
    _check_subsistence(problem)
    solution, error, probability_error = _refine(problem, tol)
    today = solution.choices[0]
    value, probability, shortfall = np.array(today.outcome)[:, _TODAY].tolist()
    weights, sure = today.weights[_TODAY], _certainty_equivalent(market, value)
    # A fund with exactly its floor can take no risk, so it stays there. Any more, and it does take some.
    risk = math.sqrt(problem.laws.period(0).moments(weights)[1])
    stuck = max(abs(problem.start), risk) < ON_FLOOR
    return YearlyAllocation(
        rule=rule,
        weights=by_asset(of_all_assets(market, weights)),
        certainty_equivalent=sure,
        error=error,
        loss_rate=0.0 if problem.probability == 1 else _loss_rate(problem, sure, tol),
        shortfall_probability=0.0 if stuck else probability,
        probability_error=probability_error,
        expected_shortfall=0.0 if stuck else floor * shortfall,
        rule_met=bool(today.met[_TODAY]),
        _market=market,
        _solution=solution,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class YearlyAllocation(Allocation):
    """A policy for each year and state. `policy` at any time in a year gives the choice at its start.

    `error` and `probability_error` estimate the grid's error in `certainty_equivalent` and
    `shortfall_probability`, from the change since a grid half as fine. A fund that falls below its floor
    stays there, so the chance of ending below it is greater than the rule's yearly one.
    """

    probability_error: float
    _solution: Solution

    _TITLE = "Yearly allocation, long only"

    @property
    def thresholds(self) -> pd.Series[float]:
        """For the start of each year, the rule's funding ratio below which no weights meet the rule."""
        problem = self._solution.problem
        with np.errstate(over="ignore"):
            levels = problem.floor * np.exp([year.threshold for year in problem.years])
        return pd.Series(levels, pd.Index(self._market.dates()[:-1], name="time"), name="threshold")

    def policy_table(self) -> pd.DataFrame:
        """A row for each year and state of the grid: the ratios, the weights, `rule_met`, and the outlook."""
        solution, market, frames = self._solution, self._market, []
        problem, level = solution.problem, self.fund.subsistence
        for year, time in enumerate(market.dates()[:-1]):
            x, y = solution.states(year)
            choice = solution.choices[year] if year else solution.choose(0, x, y)
            real = market.real_ratio * np.exp(x - problem.start - y)
            columns = {
                "time": time,
                "nominal_ratio": real * market.indexation * np.exp(y),
                "real_ratio": real,
                **dict(zip(ASSETS, of_all_assets(market, choice.weights).T, strict=True)),
                "rule_met": choice.met,
                "certainty_equivalent": level + (real - level) * np.exp(choice.outcome.value),
                "shortfall_probability": choice.outcome.probability,
            }
            frames.append(pd.DataFrame(columns).iloc[np.lexsort([x, y])].query("real_ratio > @level"))
        return pd.concat(frames, ignore_index=True)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Today's weights by the funding ratio, with the states where the rule cannot be met."""
        ax = axes(ax, xlabel="Nominal funding ratio", ylabel="Share of assets today (%)")
        market, problem = self._market, self._solution.problem
        today, per_unit = self.fund.funding_ratio, self.fund.funding_ratio / market.ratio(problem.basis)
        marks = (today, problem.floor * per_unit)
        lowest = max(0.95 * min(marks), 1.001 * self.fund.subsistence * market.indexation)
        ratios = np.linspace(lowest, 1.2 * max(marks), 300)
        weights = self.policy(0, ratios)
        for asset in market.held:
            ax.plot(100 * weights[ASSETS[asset]], label=ASSETS[asset].replace("_", " ").capitalize())
        if (threshold := min(self.thresholds.iloc[0] * per_unit, ratios[-1])) > lowest:
            ax.axvspan(lowest, threshold, color="0.9", label="Rule cannot be met")
        ax.legend()
        return ax

    def _policy(self, time: float, real_ratio: Floats, indexation: Floats) -> Floats:
        x, y = self._solution.problem.states(real_ratio, indexation)
        # States with like x take like branches in the kernel's vectors.
        order = np.argsort(x)
        weights = self._solution.choose(self._year(time), x[order], y[order]).weights
        return of_all_assets(self._market, weights[np.argsort(order)])

    def _decide(self, date: Date, state: State) -> Floats:
        if not date.time:
            return np.tile(self.weights.to_numpy(), (len(state.real_ratio), 1))
        states = self._solution.problem.states(state.real_ratio, state.indexation)
        return of_all_assets(self._market, self._solution.read_off(self._year(date.time), *states))

    def _reviews(self, time: float) -> bool:
        return time.is_integer()

    def _year(self, time: float) -> int:
        return min(int(time + SAME_DATE), len(self._solution.choices) - 1)


def _refine(problem: Problem, tol: float | None) -> tuple[Solution, float, float]:
    """A fine enough solution, and its errors in the certainty equivalent and the shortfall probability."""
    market, (coarsest, *finer) = problem.market, grids(problem)
    before, changes = np.array(Solution.solve(problem, coarsest).choices[0].outcome), np.zeros(3)
    # Steep problems converge less evenly.
    margin = 5 if problem.steep else 2.5
    for grid in finer:
        solution = Solution.solve(problem, grid)
        outcome = np.array(solution.choices[0].outcome)
        # A change can be small by chance, so those in neighbouring states and on the last grid count too.
        earlier, changes, before = changes, np.abs(outcome - before).max(axis=1), outcome
        in_value, in_probability, _ = (np.maximum(margin * changes, earlier / 3) + _LEAST_ERRORS).tolist()
        sure = _certainty_equivalent(market, outcome[0, _TODAY])
        if problem.exposed and outcome[0, _TODAY] < math.log(1e-6):
            raise InfeasibleError(
                f"{_UNMATCHED}, and the chance of falling to its subsistence level outweighs all else: "
                f"ease the bounds, or lower the level from {market.fund.subsistence:g}"
            )
        error = (sure - market.fund.subsistence) * math.expm1(min(in_value, 20))
        _log.debug("%s: certainty equivalent %.8f, error %.1e", grid, sure, error)
        if error <= (tol or _USUAL_TOL) * sure:
            return solution, error, in_probability
    report = f"on the finest grid the certainty equivalent has a relative error of {error / sure:.1e}"
    if tol is not None:
        raise ConvergenceError(f"{report}: raise tol from {tol:g} to accept that")
    _log.warning(report)
    return solution, error, in_probability


def _certainty_equivalent(market: FundMarket, value: float) -> float:
    return market.fund.subsistence + (market.real_ratio - market.fund.subsistence) * math.exp(value)


def _loss_rate(problem: Problem, sure: float, tol: float | None) -> float:
    """Solve the same problem with no rule, and find the funding ratio from which it is as good."""
    market, fund = problem.market, problem.market.fund
    if not fund.subsistence:
        # Then the best weights are the same in every state, and each year is a fixed mix.
        premium, covariance = problem.real_laws
        weights = problem.mandate.best(covariance, premium / fund.risk_aversion)
        rewards = premium - fund.risk_aversion / 2 * (covariance @ weights[..., None])[..., 0]
        return max(market.loss_rate(sure, math.exp((weights * rewards).sum())), 0.0)
    solution, rate = _refine(Problem(market, problem.mandate, market.real_ratio, "real", 1.0), tol)[0], 0.0
    for _ in range(50):
        value = solution.choose(0, np.array([-rate * fund.horizon]), np.zeros(1)).outcome.value[0]
        last, rate = rate, market.loss_rate(sure, math.exp(value))
        if abs(rate - last) < 1e-11:
            break
    return max(rate, 0.0)


def _check_subsistence(problem: Problem) -> None:
    """Refuse bounds that force so much risk on the fund that it may reach its subsistence level."""
    market, level = problem.market, problem.market.fund.subsistence
    if not problem.exposed:
        return
    law = problem.real_laws.overall()
    mean, variance = law.moments(problem.mandate.best(law.covariance, 0 * law.premium))
    kept = math.exp(min(float(mean) - 6 * math.sqrt(variance), 0))
    if market.real_ratio * kept <= level:
        raise InfeasibleError(
            f"{_UNMATCHED}, so it may fall to its subsistence level of {level:g}: that is safe only from a "
            f"nominal funding ratio above {level / kept * market.indexation:.4g}, or with a level below "
            f"{market.real_ratio * kept:.4g}"
        )
