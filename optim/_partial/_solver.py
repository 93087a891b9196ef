"""From a budget or a limit on risk to the optimal hedge, its figures and its holdings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from hedgerow._checks import Floats
from hedgerow._threads import Executor, map_tasks
from hedgerow.optim._partial._level import ROUGH, find_level
from hedgerow.optim._partial._outlook import SPARE, Position
from hedgerow.optim._partial._problem import Measure, Problem, Ranking
from hedgerow.optim._partial._rule import Rule
from hedgerow.valuation._normals import Estimate, log_of, log_sum

# With a spread of its logarithm below this, the price of a state is the same everywhere.
_FLAT = 1e-12
# Two routes to the full cost can differ by this share of it.
_ROUNDING = 1e-13
# By the number of legs: enough to share out the fixed costs, and few enough to last under a second.
_CLAIMS_PER_TASK = {1: 1024, 2: 4096, 3: 1024, 4: 64}


@dataclass(frozen=True)
class Goal:
    """What is given: a `cost`, a `share` of the full cost, or a `risk`. A `power` of 0 is for quantiles."""

    given: Literal["cost", "share", "risk"]
    power: float
    discounted: bool
    tol: float


class Solution(NamedTuple):
    """The figures of a `PartialHedge` by row, and the level and share of its rule."""

    cost: Floats
    full_cost: Floats
    shortfall: Floats
    max_shortfall: Floats
    failure_probability: Floats
    loss_given_failure: Floats
    error: Floats
    holdings: Floats
    level: Floats
    share: Floats


def solve_all(
    position: Position, goal: Goal, targets: Floats, survival: Floats, executor: Executor | None
) -> Solution:
    """Solve for each claim of a position, given its target and the chance that it falls due."""
    if not len(targets):
        empty = Solution(*np.empty((len(Solution._fields), 0)))
        return empty._replace(holdings=np.empty((0, len(position.columns))))
    size = _CLAIMS_PER_TASK.get(position.legs, 1)
    if len(targets) <= size and executor is None:
        return _solve(goal, (position, targets, survival))
    chunks = [slice(start, start + size) for start in range(0, len(targets), size)]
    tasks = [(position.rows(rows), targets[rows], survival[rows]) for rows in chunks]
    parts = map_tasks(partial(_solve, goal), tasks, executor=executor, task="Finding partial hedges")
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))


def _solve(goal: Goal, task: tuple[Position, Floats, Floats]) -> Solution:
    position, target, survival = task
    outlook, power, tol = position.outlook(), goal.power, goal.tol
    # A claim to nothing goes through as a unit claim that never falls due, and is given no money.
    owed = outlook.present.sum(axis=1) > 0
    survival, log_survival = survival * owed, log_of(survival * owed)
    problem = Problem(
        replace(outlook, present=outlook.present | ~owed[:, None]),
        Ranking.of(outlook, power, goal.discounted),
    )
    costs, risks = problem.cost.total(tol), _risk_totals(problem, tol)
    full_cost = np.exp(log_sum(costs.log)) * owed
    max_shortfall = _exp(log_sum(risks.log) + log_survival) if power else survival

    if goal.given == "risk":
        shortfall, most = np.minimum(target, max_shortfall), risks.total()
        log_left = np.where(
            target < max_shortfall, log_of(target / np.where(survival, survival, 1)), most.log
        )
        log_covered = most.minus(most._replace(log=log_left)).log
        rule, log_miss = _fit(problem, problem.risk, risks, log_covered, log_left, tol)
        if not power:  # with no risk to trade, only the full hedge can succeed, and it never fails
            shortfall = np.where(np.isinf(rule.level) & (rule.share == 1), 0, shortfall)
        by_leg, slopes = rule.value(problem.cost, tol, costs)
        cost = np.minimum(np.exp(log_sum(by_leg.log)), full_cost)
        error = np.exp(by_leg.total().log_error) + _exp(log_miss - problem.log_marginal_risk(rule.level))
    else:
        budget, doubt = target, np.exp(costs.total().log_error)
        if goal.given == "share":
            budget, doubt = target * full_cost, 0 * doubt
        cost = np.where(budget < full_cost * (1 - _ROUNDING) - doubt, budget, full_cost)
        rule, log_miss = _fit(problem, problem.cost, costs, log_of(cost), log_of(full_cost - cost), tol)
        by_leg, slopes = rule.value(problem.cost, tol, costs)
        risk = rule.left(problem.risk, power, tol, risks)
        shortfall = np.minimum(_exp(risk.log + log_survival), max_shortfall)
        log_error = np.logaddexp(risk.log_error, log_miss + problem.log_marginal_risk(rule.level))
        error = _exp(log_error + log_survival)

    log_risk = log_of(shortfall / np.where(survival, survival, 1))
    log_chance = _log_failure(problem, rule, tol) if power else log_risk
    log_loss = log_risk if power == 1 else rule.left(problem.loss, 1, tol).log
    fails = (log_chance > -np.inf) & (survival > 0)
    holdings = problem.holdings(np.exp(by_leg.log), slopes)
    holdings[:, -1] = cost - holdings[:, :-1].sum(axis=1)
    return Solution(
        cost=cost,
        full_cost=full_cost,
        shortfall=shortfall,
        max_shortfall=max_shortfall,
        failure_probability=survival * np.exp(log_chance) if power else shortfall,
        loss_given_failure=np.where(fails, np.exp(log_loss - np.where(fails, log_chance, 0)), 0),
        error=error,
        holdings=holdings,
        level=rule.level,
        share=rule.share,
    )


def _risk_totals(problem: Problem, tol: float) -> Estimate:
    if problem.ranking.power:
        return problem.risk.total(tol)
    # The legs' chances add up to 1 exactly, and serve only to start the search.
    logs = problem.risk.total(max(tol, ROUGH)).log
    return Estimate(logs - log_sum(logs)[:, None], np.full_like(logs, -np.inf))


def _fit(
    problem: Problem, measure: Measure, totals: Estimate, log_covered: Floats, log_left: Floats, tol: float
) -> tuple[Rule, Floats]:
    """The rule that splits a measure into the given parts, and the log of the error in the given one."""
    power, total = problem.ranking.power, totals.total()
    # A share of the full hedge is optimal if there is no risk to trade, or a linear loss ranks all alike.
    alike = problem.outlook.outcomes.sd[:, SPARE] == 0
    if power == 1:
        alike = alike | (measure.index.sd[:, 0] <= _FLAT)
    search = ~alike & (log_covered > -np.inf) & (log_left > -np.inf)
    if measure is problem.cost:
        share = np.exp(log_covered - total.log)
    else:
        share = -np.expm1((log_left - total.log) / power) if power else 1.0 * (log_covered > -np.inf)
    share = np.where(search | ((log_left == -np.inf) & (log_covered > -np.inf)), 1, np.clip(share, 0, 1))
    level, log_miss = np.full(len(share), np.inf), np.full(len(share), -np.inf)
    if search.any():
        # The given part is the budget or the risk. The other is known only as well as the total.
        inferred = (log_covered < log_left) != (measure is problem.cost)
        parts = (x[search] for x in (log_covered, log_left, np.where(inferred, total.log_error, -np.inf)))
        level[search], log_miss[search] = find_level(
            measure.rows(search), totals.rows(search), *parts, tol=tol
        )
    return Rule(problem.ranking, level, share), log_miss


def _log_failure(problem: Problem, rule: Rule, tol: float) -> Floats:
    """log P(V < H). A tapered hedge, like a share of the full one, falls a little short everywhere."""
    cut = np.isfinite(rule.level)
    logs = log_of(cut | (rule.share < 1))
    if problem.ranking.power <= 1 and cut.any():
        logs[cut] = np.minimum(problem.chance.rows(cut).left(rule.level[cut], tol).log, 0)
    return logs


def _exp(logs: Floats) -> Floats:
    """A large power of a large amount can exceed every float, and is then infinite."""
    with np.errstate(over="ignore"):
        return np.exp(logs)
