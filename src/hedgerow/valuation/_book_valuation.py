"""The value and rate risk of a whole plan."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from hedgerow._checks import Floats
from hedgerow._results import Result, axes, describe, money
from hedgerow.claims._cash_balance import CashBalance

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class BookValuation(Result):
    """What `value_book` returns.

    - `total` is the market value and `error` its numerical error. `balance` is the sum of the accounts.
    - `count` is the number of members, of whom `due_now` are at or past their retirement age.
    - `members` has the members' own columns, then `horizon`, `value`, `factor` (value per unit of balance)
      and `duration`.
    - `payouts` has a row for each year: the `expected` payout, which today's curve discounts to its `value`.
    - `key_rates` holds durations by tenor. They add up to `duration`, the share of value lost per unit
      rise of all zero rates.
    - `delta` and `gamma` are derivatives in the model's `factors`.
    - `extrapolation` holds the total under the curve's own rule, and then under the other standard ones.
      It is empty for a curve with no last tenor.
    """

    total: float
    error: float
    balance: float
    count: int
    due_now: int
    members: pd.DataFrame
    payouts: pd.DataFrame
    key_rates: pd.Series[float]
    delta: Floats
    gamma: Floats
    factors: tuple[str, ...]
    extrapolation: pd.Series[float]
    method: str
    # The plan's terms, the payout dates and today's balances paid at each: enough to value the book again.
    _dues: tuple[CashBalance, Floats, Floats]
    # The model's mean reversions, which say what its factors are.
    _reversions: Floats

    @property
    def duration(self) -> float:
        """The share of value lost per unit rise of all zero rates."""
        return float(self.key_rates.sum())

    def summary(self) -> str:
        figures = {"market value": money(self.total), "account balances": money(self.balance)}
        if self.balance:
            figures["value over balances"] = f"{self.total / self.balance:.4f}"
        figures["duration"] = f"{self.duration:.2f} years"
        for rule, total in self.extrapolation.iloc[1:].items():
            figures[f"with {rule} extrapolation"] = money(total)
        if self.due_now:
            figures["members due now"] = f"{self.due_now:,}"
        return describe(f"Book of {self.count:,} members, by {self.method}", figures)

    def to_frame(self) -> pd.DataFrame:
        """The results per member."""
        return self.members.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Expected payouts by year, and their values today."""
        ax = axes(ax, xlabel="Years from the valuation date", ylabel="Payouts in the year (money)")
        ax.bar(self.payouts.index, self.payouts["expected"], label="Expected payout", alpha=0.45, color="C0")
        ax.bar(self.payouts.index, self.payouts["value"], label="Its value today", width=0.5, color="C0")
        ax.legend()
        return ax
