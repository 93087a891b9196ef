"""Scenario sets drawn from the library's own markets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._threads import Executor, map_tasks
from hedgerow.claims._best_of import BestOf
from hedgerow.claims._cash_balance import LONGEST_HORIZON
from hedgerow.claims._fund import Fund
from hedgerow.market._black_scholes import BlackScholes
from hedgerow.market._economy import Economy
from hedgerow.market._paths import MOST_STORED, Block, Blocks, Seed, path_count, resolve_seed
from hedgerow.market._rate_models import RateModel
from hedgerow.market._wage_tree import WageTree
from hedgerow.optim._surplus._bond_list import Bonds, named_bonds
from hedgerow.optim._surplus._rate_returns import RateReturns
from hedgerow.optim._surplus._scenario_set import MOST_SCENARIOS, ScenarioSet
from hedgerow.valuation._best_of import Policies, rivals
from hedgerow.valuation._factors import tolerance
from hedgerow.valuation._normals import log_sum, moment
from hedgerow.valuation._value import value
from hedgerow.valuation._wages._liability import Liability
from hedgerow.valuation._wages._resolve import resolve_staying
from hedgerow.valuation._wages._strategy import Walk, advance

_USUAL_BONDS = (2, 5, 10, 20, 30)
_BLOCKS_PER_TASK = 8


class _Source(Protocol):
    """A market and a liability, ready to simulate."""

    @property
    def assets(self) -> pd.Index: ...
    @property
    def liability_value(self) -> float: ...
    @property
    def error(self) -> float: ...
    def growth(self, block: Block) -> tuple[Floats, Floats]: ...


def generate_scenarios(
    market: RateModel | Economy | BlackScholes | WageTree,
    liability: Any = None,
    *,
    horizon: float = 1,
    bonds: Bonds | None = None,
    real_bonds: Bonds = (),
    funding_ratio: float | None = None,
    paths: int = 10_000,
    seed: Seed = 0,
    tol: float = 1e-5,
    executor: Executor | None = None,
) -> ScenarioSet:
    """Real-world returns up to `horizon` on a market's assets, with the liability revalued in each scenario.

    - In a rate model or `Economy`, the assets are any equity, the `bonds` (by default zeros of 2, 5, 10, 20
      and 30 years), any `real_bonds`, and cash. The liability is a `CashBalance`, a `Bond`, what `value_book`
      gave, or a `Fund`, whose sum is indexed to prices.
    - In `BlackScholes` they are its assets and cash, and the liability is a `BestOf`.
    - On a `WageTree` they are its stocks and cash, `horizon` counts periods, and the liability is a wage
      claim at its superhedging value, net of contributions.

    Coupons, payouts and contributions before the horizon earn the cash rate until then. The fund's assets
    are `funding_ratio` times the liability's value: by default 1, or a `Fund`'s own assets. `tol` is the
    relative error allowed in revaluing.
    """
    horizon = _checks.number("horizon", horizon, at_least=1e-4)
    blocks, tol = Blocks(path_count(paths), resolve_seed(seed)), tolerance(tol)
    ratio = 1.0 if funding_ratio is None else _checks.number("funding_ratio", funding_ratio, above=0)
    source: _Source
    if isinstance(market, RateModel | Economy):
        _checks.number("horizon", horizon, at_most=LONGEST_HORIZON)
        economy = market if isinstance(market, Economy) else Economy(market)
        bonds = _USUAL_BONDS if bonds is None else bonds
        source = RateReturns.of(economy, liability, bonds, real_bonds, horizon, tol, executor)
        if funding_ratio is None and isinstance(liability, Fund):
            ratio = liability.funding_ratio / economy.indexation(liability.liability_maturity)
    elif not isinstance(market, BlackScholes | WageTree):
        raise InputError(
            f"market must be a rate model, Economy, BlackScholes or WageTree, not {type(market).__name__}"
        )
    elif bonds is not None or named_bonds("real_bonds", real_bonds)[1]:
        raise InputError(f"rates are certain in a {type(market).__name__} market, so its only bond is cash")
    elif isinstance(market, BlackScholes):
        source = _Lognormal.of(market, liability, horizon, tol)
    else:
        source = _Tree.of(market, liability, horizon)
    if not source.liability_value > 0:
        raise InputError(f"the liability is worth {source.liability_value:g} today, so it has no return")
    if blocks.paths > min(MOST_SCENARIOS, MOST_STORED // len(source.assets)):
        raise InputError(f"{blocks.paths:,} scenarios of {len(source.assets)} assets are too many to hold")

    every = list(blocks)
    tasks = [_Task(source, every[i : i + _BLOCKS_PER_TASK]) for i in range(0, len(every), _BLOCKS_PER_TASK)]
    returns, owed = np.empty((blocks.paths, len(source.assets))), np.empty(blocks.paths)
    for results in map_tasks(_Task.run, tasks, executor=executor, task="Drawing scenarios"):
        for span, (assets, growth) in results:
            returns[span], owed[span] = assets - 1, growth - 1
    return ScenarioSet(
        returns,
        owed,
        assets=source.assets,
        asset_value=ratio * source.liability_value,
        liability_value=source.liability_value,
        error=source.error * float(abs(1 + owed).max()),
    )


@dataclass(frozen=True, eq=False)
class _Task:
    source: _Source
    blocks: list[Block]

    def run(self) -> list[tuple[slice, tuple[Floats, Floats]]]:
        return [(block.span, self.source.growth(block)) for block in self.blocks]


@dataclass(frozen=True, eq=False)
class _Lognormal:
    market: BlackScholes
    claim: BestOf | None
    horizon: float
    assets: pd.Index
    liability_value: float
    error: float

    @classmethod
    def of(cls, market: BlackScholes, liability: object, horizon: float, tol: float) -> _Lognormal:
        assets = pd.Index([*market.names, "cash"])
        if liability is None:
            return cls(
                market, None, _checks.number("horizon", horizon, at_most=LONGEST_HORIZON), assets, 1, 0
            )
        claim = _checks.instance("with BlackScholes, liability", liability, BestOf, "a BestOf")
        if horizon > claim.maturity:
            raise InputError(
                f"the horizon of {horizon:g} years is after the policy matures, at {claim.maturity:g}"
            )
        return cls(market, claim, horizon, assets, value(claim, market, tol=tol / 2).value, tol)

    def growth(self, block: Block) -> tuple[Floats, Floats]:
        market, shocks, time = self.market, self.market._traded.loadings, self.horizon
        normals = block.generator().standard_normal((block.paths, shocks.shape[1]))
        drifts = np.array(market.drift) - (shocks**2).sum(axis=1) / 2
        stocks = np.exp(drifts * time + np.sqrt(time) * normals @ shocks.T)
        assets = np.column_stack([stocks, np.full(block.paths, np.exp(market.rate * time))])
        if self.claim is None:
            return assets, np.ones(block.paths)
        policies = Policies.from_claims([self.claim] * block.paths, market)
        present = policies.units > 0
        legs = policies.legs(market, time, stocks * market.spot, market.rate)
        legs = legs - market.rate * (policies.maturity[:, None] - time)
        largest = np.max(legs.log_mean_exp, axis=1, initial=-1e3, where=present, keepdims=True)
        parts = moment(legs, rivals(legs, present), largest + np.log(self.error / 2 / present.shape[1]))
        return assets, np.exp(log_sum(parts.log)) / self.liability_value


@dataclass(frozen=True, eq=False)
class _Tree:
    tree: WageTree
    liability: Liability | None
    periods: int
    assets: pd.Index
    liability_value: float
    later_values: Floats
    error: float = 0.0

    @classmethod
    def of(cls, tree: WageTree, claim: Any, horizon: float) -> _Tree:
        liability = None if claim is None else resolve_staying(claim, tree)
        last = (tree.periods or 10_000) if liability is None else liability.periods
        periods = _checks.whole("horizon, in periods of the tree,", horizon, at_most=last)
        assets = pd.Index([*tree._assets, "cash"])
        if liability is None:
            return cls(tree, None, periods, assets, 1.0, np.zeros(0))
        today = float(liability.values(0)[0])
        return cls(tree, liability, periods, assets, today, liability.values(periods).copy())

    def growth(self, block: Block) -> tuple[Floats, Floats]:
        tree, liability = self.tree, self.liability
        edges = tree._chances(tree.periods or self.periods).cumsum(axis=1)[:, :-1]
        draws = block.generator().random((block.paths, self.periods))
        assets, fund = np.ones((block.paths, len(self.assets))), Walk.today(0.0, block.paths)
        for time, step in enumerate(tree._first_steps(self.periods)):
            states = edges[time].searchsorted(draws[:, time])
            assets *= np.column_stack([step.stock[states], np.full(block.paths, step.cash)])
            if liability is not None:
                fund = advance(liability, fund, np.zeros((block.paths, 1)), states[:, None])
        if liability is None:
            return assets, np.ones(block.paths)
        ahead = liability.nodes.scale(fund.wage_growth) * self.later_values[fund.nodes]
        return assets, (ahead + fund.accrued - fund.wealth) / self.liability_value
