"""The error that a hedge makes because it is rebalanced only now and then."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import ConvergenceError, InputError
from hedgerow._results import Result, axes, describe, money
from hedgerow._threads import Executor, map_tasks
from hedgerow.claims._bond import Bond
from hedgerow.claims._cash_balance import SAME_DATE, CashBalance
from hedgerow.hedging._hedge import Kind, checked_bonds
from hedgerow.hedging._strategy import Strategy
from hedgerow.market._economy import Economy
from hedgerow.market._paths import MOST_STORED, Blocks, Seed, path_count, resolve_seed
from hedgerow.market._rate_models import RateModel
from hedgerow.valuation._factors import rate_model
from hedgerow.valuation._value import value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Rebalancing: TypeAlias = int | Literal["yearly", "quarterly", "monthly", "weekly", "daily"]
_TIMES_A_YEAR = {"yearly": 1, "quarterly": 4, "monthly": 12, "weekly": 52, "daily": 252}


@dataclass(frozen=True, eq=False, repr=False)
class HedgeSimulation(Result):
    """By path, in money at the horizon: the `liabilities` paid, and the `errors`, positive for a loss.

    `value` is what the hedge costs today, and `rebalancing` is the number of times a year.
    """

    errors: Floats
    liabilities: Floats
    value: float
    hedge: Kind
    rebalancing: int
    seed: int

    @property
    def relative_errors(self) -> Floats:
        """Each error as a share of that path's liability."""
        return np.divide(
            self.errors, self.liabilities, np.zeros_like(self.errors), where=self.liabilities > 0
        )

    @property
    def mean(self) -> float:
        """The mean error."""
        return float(self.errors.mean())

    @property
    def standard_deviation(self) -> float:
        """The spread of the errors."""
        unit = self.value or 1
        return float(unit * (self.errors / unit).std(ddof=1))

    @property
    def standard_error(self) -> float:
        """The sampling error of `mean`."""
        return self.standard_deviation / math.sqrt(len(self.errors))

    def summary(self) -> str:
        low, high = np.quantile(self.errors, [0.01, 0.99])
        return describe(
            f"{self._title}, on {len(self.errors):,} paths with seed {self.seed}",
            {
                "cost today": money(self.value),
                "mean liability": money(self.liabilities.mean()),
                "mean error": f"{money(self.mean)} ± {self.standard_error:.1e}",
                "standard deviation": money(self.standard_deviation),
                "1% to 99%": f"{money(low)} to {money(high)}",
                "largest error": f"{100 * np.abs(self.relative_errors).max():.2g}% of the liability",
            },
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each path, with its liability and error."""
        return pd.DataFrame({"liability": self.liabilities, "error": self.errors}).rename_axis("path")

    def plot(self, ax: Axes | None = None) -> Axes:
        """A histogram of the errors."""
        ax = axes(ax, xlabel="Loss at the horizon (% of the liability)", ylabel="Paths")
        ax.hist(100 * self.relative_errors, bins=60, histtype="stepfilled")
        ax.locator_params(axis="x", nbins=6)
        ax.set_title(self._title)
        return ax

    @property
    def _title(self) -> str:
        names = {count: name for name, count in _TIMES_A_YEAR.items()}
        often = names.get(self.rebalancing, f"{self.rebalancing} times a year")
        return f"{self.hedge.replace('_', '-').capitalize()} hedge rebalanced {often}"


def simulate_hedge(
    claim: CashBalance,
    model: RateModel | Economy,
    *,
    hedge: Kind = "delta",
    rebalancing: Rebalancing = "monthly",
    bonds: Iterable[Bond | float] | None = None,
    paths: int = 10_000,
    seed: Seed = 0,
    executor: Executor | None = None,
) -> HedgeSimulation:
    """Hedge an account along real-world paths of `model`, which is also the model that sets the hedge.

    On each date the portfolio is reset to what `hedgerow.hedge` would give, and the money that this takes or
    frees is carried to the horizon in the bank. `rebalancing` may also be a number of times a year, of which
    "daily" is 252. `bonds` are the terms of zero-coupon bonds that are bought anew on each date.
    """
    crediting = _checks.instance("claim", claim, CashBalance, "a CashBalance").crediting
    crediting._refuse_path_terms("simulate_hedge")
    if crediting._period is None and not crediting._lognormal:
        raise InputError(f"simulate_hedge cannot follow {crediting} exactly: give a frequency, such as 12")
    if claim.horizon <= SAME_DATE:
        raise InputError("the account is paid today, so there is nothing to hedge")
    _checks.choice("hedge", hedge, get_args(Kind))
    if isinstance(rebalancing, str):
        rebalancing = _TIMES_A_YEAR[_checks.choice("rebalancing", rebalancing, _TIMES_A_YEAR)]
    frequency = _checks.whole("rebalancing", rebalancing, at_least=1, at_most=366)
    blocks = Blocks(path_count(paths, at_least=2, at_most=MOST_STORED // 10), resolve_seed(seed))

    rates, maturities = rate_model(model), None if bonds is None else _maturities(bonds)
    worth = value(replace(claim, balance=1.0), rates).value
    strategy = Strategy.of(claim, rates, worth, hedge, frequency, maturities)
    outcomes = np.hstack(
        list(map_tasks(strategy.run, blocks, executor=executor, together=64, task="Simulating the hedge"))
    )
    if not np.isfinite(outcomes).all():
        raise ConvergenceError("the account overflows on some paths: check the model's volatilities")
    errors, liabilities = claim.balance * outcomes
    return HedgeSimulation(errors, liabilities, claim.balance * worth, hedge, frequency, blocks.seed)


def _maturities(bonds: Iterable[Bond | float]) -> Floats:
    chosen = checked_bonds(bonds)
    if paying := [bond for bond in chosen if bond.coupon]:
        raise InputError(f"simulate_hedge trades zero-coupon bonds only, not the {paying[0]}")
    return np.array([bond.maturity for bond in chosen])
