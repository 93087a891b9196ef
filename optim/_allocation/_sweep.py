"""One kind of strategy over a grid of funds and economies."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._errors import InfeasibleError, InputError
from hedgerow._threads import Executor, map_tasks
from hedgerow.claims._fund import Fund
from hedgerow.market._economy import Economy
from hedgerow.optim._allocation._market import ASSETS
from hedgerow.optim._allocation._result import FIGURES, Allocation
from hedgerow.optim._allocation._rules import Rule

MOST_CASES = 100_000


def allocation_sweep(
    strategy: Callable[..., Allocation],
    fund: Fund,
    economy: Economy,
    rule: Rule | None = None,
    *,
    funding_ratio: ArrayLike | None = None,
    risk_aversion: ArrayLike | None = None,
    subsistence: ArrayLike | None = None,
    inflation_vol: ArrayLike | None = None,
    inflation_sharpe: ArrayLike | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Solve `strategy(fund, economy, rule)` for every combination of the values given.

    `strategy` is `dynamic_allocation`, `fixed_mix` or `yearly_allocation`, or one of them with keywords bound
    by `functools.partial`. Each row has the values, today's weights, and the costs and benefits. A case that
    has no strategy keeps its row, with `rule_met` False, no figures, and the reason under `infeasible`.
    """
    if not callable(strategy):
        raise InputError(f"strategy must be a function such as optim.fixed_mix, not {strategy!r}")
    _checks.instance("fund", fund, Fund, "a Fund")
    _checks.instance("economy", economy, Economy, "an Economy")
    given = {
        "funding_ratio": funding_ratio,
        "risk_aversion": risk_aversion,
        "subsistence": subsistence,
        "inflation_vol": inflation_vol,
        "inflation_sharpe": inflation_sharpe,
    }
    axes = {
        name: _checks.array(name, np.atleast_1d(_checks.reals(name, values)), ndim=1).tolist()
        for name, values in given.items()
        if values is not None
    }
    if (count := math.prod(map(len, axes.values()))) > MOST_CASES:
        raise InputError(f"the sweep has {count:,} cases, and the most is {MOST_CASES:,}")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    cases = [_Case(strategy, *_varied(fund, economy, point), rule) for point in points]
    rows = map_tasks(_Case.solve, cases, executor=executor, task="Sweeping allocations")
    table = [point | row for row, point in zip(rows, points, strict=True)]
    return pd.DataFrame(table, columns=[*axes, *ASSETS, *FIGURES, "infeasible"])


@dataclass(frozen=True)
class _Case:
    strategy: Callable[..., Allocation]
    fund: Fund
    economy: Economy
    rule: Rule | None

    def solve(self) -> dict[str, Any]:
        try:
            result = self.strategy(self.fund, self.economy, self.rule)
        except InfeasibleError as error:
            return {"rule_met": False, "infeasible": str(error)}
        _checks.instance("what the strategy returns", result, Allocation, "an Allocation")  # type: ignore[type-abstract]
        return result._figures() | {"infeasible": ""}


def _varied(fund: Fund, economy: Economy, point: dict[str, float]) -> tuple[Fund, Economy]:
    prefix = "inflation_"
    inflation = {name.removeprefix(prefix): value for name, value in point.items() if name.startswith(prefix)}
    if inflation:
        if economy.inflation is None:
            raise InputError("the economy has no inflation to vary")
        economy = replace(economy, inflation=replace(economy.inflation, **inflation))
    return replace(
        fund, **{name: value for name, value in point.items() if not name.startswith(prefix)}
    ), economy
