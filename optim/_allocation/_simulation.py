"""What a policy delivers, by exact simulation of the returns against the liability."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._threads import Executor, map_tasks
from hedgerow.claims._cash_balance import Frequency
from hedgerow.claims._fund import Fund
from hedgerow.market._economy import Economy
from hedgerow.market._paths import MOST_STORED, Block, Blocks, Recursion, Seed, path_count, resolve_seed
from hedgerow.optim._allocation._fund_paths import FundPaths
from hedgerow.optim._allocation._market import ASSETS, EQUITY, GROWTH, RISKS, Date, FundMarket, Law
from hedgerow.optim._allocation._rules import Rule, floor_of

Policy: TypeAlias = Callable[[float, Floats, Floats], Any]


class State(NamedTuple):
    """The real funding ratio, the nominal ratio over it, and the log of M L / L(0), along paths."""

    real_ratio: Floats
    indexation: Floats
    log_price: Floats


class Step(NamedTuple):
    """A period: its end, its law, and the log returns against the real bond, by path and asset."""

    end: Date | None  # None at the horizon
    law: Law
    returns: Floats

    def growth(self, weights: Floats) -> Floats:
        """The real growth of a portfolio that is traded continuously to stay at `weights`."""
        law = self.law.among(np.arange(len(ASSETS)))
        excess = self.returns[:, : len(ASSETS)] + law.covariance.diagonal() / 2
        result: Floats = np.exp((weights * excess).sum(axis=-1) - law.moments(weights)[1] / 2)
        return result


class Strategy(ABC):
    """Whatever can be simulated."""

    @abstractmethod
    def _decide(self, date: Date, state: State) -> Floats:
        """The weights, by path and asset."""

    def _reviews(self, time: float) -> bool:
        """Whether weights are chosen afresh at `time`. If not, trades restore the last ones."""
        return True

    def _trade_continuously(self, step: Step, weights: Floats, state: State) -> Floats:
        """The real funding ratio after `step`. `state` has the ratio before it, and the market after."""
        return state.real_ratio * step.growth(weights)


def simulate_policy(
    policy: Policy,
    fund: Fund,
    economy: Economy,
    rule: Rule | None = None,
    *,
    rebalancing: int = 12,
    continuous: bool = False,
    paths: int = 10_000,
    seed: Seed = 0,
    executor: Executor | None = None,
) -> FundPaths:
    """Simulate a fund under `policy(time, funding_ratio, indexation)`, asked `rebalancing` times a year.

    The policy gets arrays along paths of the nominal funding ratio, and of that over the real ratio. It
    returns weights that add up to 1, for all paths or for each: an array in the order equity, nominal bond,
    real bond, cash, or a mapping, Series or DataFrame by those names. Until it is next asked the fund keeps
    its holdings, or with `continuous` trades to keep its weights. A fund at or below its subsistence level
    holds the real bond from then on. `rule` only says what floor to measure shortfall from.
    """
    if not callable(policy):
        raise InputError(f"policy must be a function of time, funding ratio and indexation, not {policy!r}")
    if rule is not None:
        _checks.instance("rule", rule, Rule, "a rule such as TerminalVaR")
    market = FundMarket(fund, economy)
    rebalancing = _checks.whole("rebalancing", rebalancing, at_least=1, at_most=366)
    run = _Run(_UserStrategy(policy, market), market, rebalancing, continuous)
    return run.gather(rule, paths, seed, executor)


def simulate(
    strategy: Strategy,
    market: FundMarket,
    rule: Rule | None,
    rebalancing: Frequency,
    paths: int,
    seed: Seed,
    executor: Executor | None,
) -> FundPaths:
    if rebalancing == "continuous":
        return _Run(strategy, market, 1, continuous=True).gather(rule, paths, seed, executor)
    rebalancing = _checks.whole("rebalancing, if not 'continuous',", rebalancing, at_least=1, at_most=366)
    return _Run(strategy, market, rebalancing, continuous=False).gather(rule, paths, seed, executor)


class _Run:
    def __init__(self, strategy: Strategy, market: FundMarket, rebalancing: int, continuous: bool) -> None:
        self.strategy, self.market = strategy, market
        self.rebalancing, self.continuous = rebalancing, continuous
        times = market.dates(rebalancing)
        self.dates = market.calendar(times[:-1])
        self.laws, covariance = market.law(times), market.risk_covariance(times)
        self.shocks = Recursion.from_covariance(0 * covariance, 0 * covariance[:, 0], covariance)

    def gather(self, rule: Rule | None, paths: int, seed: Seed, executor: Executor | None) -> FundPaths:
        blocks, years = Blocks(path_count(paths, at_least=2), resolve_seed(seed)), self.market.dates()
        if blocks.paths * len(years) * (2 + len(ASSETS)) > MOST_STORED // 2:
            raise InputError(
                f"{blocks.paths:,} paths of {len(years)} dates take too much memory: ask for fewer"
            )
        parts = list(
            map_tasks(self.block, blocks, executor=executor, together=64, task="Simulating the fund")
        )
        real, nominal, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
        return FundPaths(years, nominal, real, weights, *floor_of(rule), blocks.seed, self.market)

    def block(self, block: Block) -> tuple[Floats, Floats, Floats]:
        """The real and nominal ratios and the weights, by path and year."""
        market, strategy = self.market, self.strategy
        state = State(*(np.full(block.paths, start) for start in (market.real_ratio, market.indexation, 0.0)))
        states, choices = [], []
        for first, stretch in self.shocks.stretches(block):
            for k, shocks in enumerate(stretch[1:], first):
                if strategy._reviews(self.dates[k].time):
                    weights = strategy._decide(self.dates[k], state)
                if k % self.rebalancing == 0:
                    states.append(state)
                    choices.append(weights)
                state = self._advance(k, shocks, weights, state)
        real, indexation, _ = np.stack([*states, state], axis=-1)
        return real, real * indexation, np.stack(choices, axis=1)

    def _advance(self, k: int, shocks: Floats, weights: Floats, state: State) -> State:
        market, law = self.market, self.laws.period(k)
        returns = shocks.T @ (RISKS - RISKS[market.match("real")]).T
        returns += law.premium - law.covariance.diagonal() / 2
        indexation = state.indexation * np.exp(-returns[:, market.match("nominal")])
        moved = State(state.real_ratio, indexation, state.log_price - returns[:, GROWTH])
        if self.continuous:
            end = self.dates[k + 1] if k + 1 < len(self.dates) else None
            ratio = self.strategy._trade_continuously(Step(end, law, returns), weights, moved)
        else:
            ratio = state.real_ratio * (weights * np.exp(returns[:, : len(ASSETS)])).sum(axis=-1)
        return moved._replace(real_ratio=ratio)


@dataclass(frozen=True)
class _UserStrategy(Strategy):
    policy: Policy
    market: FundMarket

    def _decide(self, date: Date, state: State) -> Floats:
        weights = np.zeros((len(state.real_ratio), len(ASSETS)))
        solvent = state.real_ratio > self.market.fund.subsistence
        weights[~solvent, self.market.match("real")] = 1
        if solvent.any():
            indexation = state.indexation[solvent]
            answer = self.policy(date.time, state.real_ratio[solvent] * indexation, indexation)
            weights[solvent] = self._checked(
                f"the policy's weights at time {date.time:g}", answer, len(indexation)
            )
        return weights

    def _checked(self, name: str, answer: Any, paths: int) -> Floats:
        if isinstance(answer, Mapping | pd.Series | pd.DataFrame):
            if unknown := set(answer.keys()) - set(ASSETS):
                raise InputError(f"{name} name {unknown.pop()!r}, which is none of {', '.join(ASSETS)}")
            columns = [_checks.array(name, answer.get(asset, 0)) for asset in ASSETS]
            if any(column.shape not in {(), (paths,)} for column in columns):
                raise InputError(f"{name} must each be one number, or one for each of {paths} paths")
            answer = np.stack(np.broadcast_arrays(*columns), axis=-1)
        weights = _checks.array(name, answer)
        if weights.shape not in {(len(ASSETS),), (paths, len(ASSETS))}:
            raise InputError(f"{name} must have shape (4,) or ({paths}, 4), not {weights.shape}")
        # Weights in single precision miss 1 by more than rounding in double.
        totals = weights.sum(axis=-1)
        if (off := np.abs(totals - 1) > 1e-6 * np.abs(weights).sum(axis=-1)).any():
            raise InputError(f"{name} must add up to 1, cash included, not {np.extract(off, totals)[0]:.7g}")
        if EQUITY not in self.market.held and weights[..., EQUITY].any():
            raise InputError(f"{name} include equity, and the economy has no such risk to hold")
        exact: Floats = weights / totals[..., None]
        return exact
