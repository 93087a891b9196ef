"""A fund's scenarios and mandate in the solver's units, and the way back to the user's."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from hedgerow._checks import Floats
from hedgerow._errors import InputError, UnboundedError
from hedgerow.optim._surplus import _portfolio
from hedgerow.optim._surplus._constraints import (
    Constraints,
    FundDraft,
    TransactionCosts,
    add_constraints,
    gathered,
)
from hedgerow.optim._surplus._labels import listed
from hedgerow.optim._surplus._losses import Losses
from hedgerow.optim._surplus._measures import Risk
from hedgerow.optim._surplus._portfolio import SurplusPortfolio
from hedgerow.optim._surplus._region import AT_MOST
from hedgerow.optim._surplus._scenario_set import ScenarioSet
from hedgerow.optim._surplus._tail import EndlessGain

BUDGET = "budget (fully invested)"


class Problem:
    """The variables are the weights, then trading costs if there are any, then u if `contributing`.

    u is the share of the fund that is contributed, so the fund is A / (1 - u). Per unit of that, the loss

        floor × (1 - u) × L (1 + liability) / A - (1 + returns @ w) + costs

    is linear in w and u together, and every rule on the weights stays as it is. `scale` is its typical size.
    """

    def __init__(
        self,
        scenarios: ScenarioSet,
        risk: Risk,
        bounds: Any,
        constraints: Constraints,
        holdout: ScenarioSet | float | None,
        *,
        contributing: bool = False,
    ) -> None:
        self.holdout: ScenarioSet | None = None
        self.values = scenarios.asset_value, scenarios.liability_value
        if isinstance(holdout, int | float | np.number):
            scenarios, self.holdout = scenarios.split(holdout)
        elif holdout is not None:
            self.holdout = _portfolio.same_fund(holdout, self.values)
            self.holdout._places(scenarios.assets)
        self.scenarios, self.risk = scenarios, risk
        count = len(scenarios.assets)
        rules = gathered(bounds, constraints, count)
        self.costs = [rule for rule in rules if isinstance(rule, TransactionCosts)]
        if len(self.costs) > 1:
            raise InputError("give one TransactionCosts, with a rate for each asset if they differ")

        owed = risk._floor / scenarios.funding_ratio
        base = owed * scenarios.liability + (owed - 1)
        self.scale = _typical_size(scenarios.returns, base)
        columns = [np.ones(len(base))] * len(self.costs)
        if contributing:
            columns.append(-1 - base)
        extra = np.stack(columns, axis=1) if columns else np.zeros((len(base), 0))
        units = np.append(np.ones(count), self.scale / np.maximum(abs(extra).max(axis=0), self.scale))
        factors = np.append(-units[:count], units[count:]) / self.scale
        self.losses = Losses(base / self.scale, scenarios.returns, extra, factors, scenarios.probabilities)

        draft = FundDraft(scenarios.assets, units, "portfolio")
        draft.scenarios = scenarios
        draft.costs = count if self.costs else None
        self.fresh = draft.fresh = len(units) - 1 if contributing else None
        draft.require(BUDGET, [(0, np.ones(count))], "==", 1)
        if self.fresh is not None:
            draft.rows([(self.fresh, np.array([[-1.0], [1.0]]))], AT_MOST, np.array([0, 1 - 1e-6]))
        add_constraints(draft, rules)
        self.region = draft.finish()

    @property
    def money(self) -> float:
        """The money in one unit of scaled loss, before any contribution."""
        return self.scale * self.scenarios.asset_value

    def dilution(self, x: Floats) -> float:
        """The share of the fund that was there before the contribution."""
        return 1.0 if self.fresh is None else 1 - max(float(self.region.units[self.fresh] * x[self.fresh]), 0)

    def risk_per_size(self, size: float) -> float:
        """The rise in the risk, in the user's units, per unit of its scaled size."""
        return self.risk._rise(size, self.money)

    def portfolio(
        self, x: Floats, prices: Floats, aim: str, error: float, limit: tuple[float, float] | None = None
    ) -> SurplusPortfolio:
        """The result at `x`. Unless risk was the objective, `limit` is its limit and shadow price."""
        scenarios, dilution = self.scenarios, self.dilution(x)
        table = self.region.report(x, prices, dilution)
        weights = pd.Series(x[: len(scenarios.assets)] + 0.0, scenarios.assets, name="weight")
        contribution = scenarios.asset_value * (1 / dilution - 1)
        shares = sum(rule._total(x[: len(weights)], scenarios.assets, dilution) for rule in self.costs)
        costs = shares * scenarios.asset_value / dilution

        surpluses = _portfolio.surplus(scenarios, x[: len(weights)], contribution, costs)
        inside, outside = _portfolio.figures(scenarios, surpluses, self.risk), None
        if self.holdout is not None:
            held = _portfolio.surplus(
                self.holdout, x[self.holdout._places(scenarios.assets)], contribution, costs
            )
            outside = _portfolio.figures(self.holdout, held, self.risk)
        objective = float(_portfolio.risk_figure(inside, self.risk))
        if limit is not None:
            row = [objective, "<=", limit[0], limit[1] > 0, limit[1]]
            title = pd.Index([f"limit on {self.risk}"], name=table.index.name)
            table = pd.concat([table, pd.DataFrame([row], title, table.columns)])
            objective = float(inside["expected_surplus"]) if self.fresh is None else contribution
        return SurplusPortfolio(
            weights,
            aim,
            self.risk,
            objective,
            float(error),
            contribution,
            costs,
            table,
            inside,
            outside,
            _portfolio.histogram(surpluses, scenarios.probabilities),
            self.values,
        )

    @contextmanager
    def explaining_unbounded(self, aim: str) -> Iterator[None]:
        """Say in the user's terms why a search has no end."""
        try:
            yield
        except UnboundedError as error:
            trade, assets = "ever larger long and short positions", self.scenarios.assets
            if isinstance(error, EndlessGain):
                move = error.direction[: len(assets)]
                trade = f"buying {listed(assets[move > 1e-3])} and selling {listed(assets[move < -1e-3])}"
            raise UnboundedError(
                f"the problem is unbounded: there is no {aim}, since {trade} can improve on any portfolio. "
                "Add bounds or a Leverage limit, or use more scenarios"
            ) from None


def _typical_size(returns: Floats, base: Floats) -> float:
    """How much the losses vary across some scenarios; or failing that, their size."""
    stride = max(1, len(base) // 500) | 1
    sample = np.column_stack([returns[::stride], base[::stride]])
    size = float(abs(sample).mean()) or max(returns.max(), -returns.min(), abs(base).max()) or 1.0
    return max(float(sample.std(axis=0).mean()), 1e-3 * size)
