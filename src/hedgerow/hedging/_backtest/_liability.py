"""What a plan owes at each month of its life: the interest known by then, times the value of the rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hedgerow._checks import Floats, Ints
from hedgerow.claims._cash_balance import SAME_DATE, CashBalance
from hedgerow.hedging._hedge import Kind, sensitivities
from hedgerow.market._curve import Curve
from hedgerow.market._rate_models import G2, HullWhite, RateModel
from hedgerow.valuation._accounts import expected_accounts
from hedgerow.valuation._curve_sets import CurveSet
from hedgerow.valuation._factors import Jumps, finite_values
from hedgerow.valuation._index import credited_rate, log_growth
from hedgerow.valuation._rate_claims import account_at


@dataclass(frozen=True, eq=False)
class Plan:
    """An account that is paid in the months `dues` with the given `chances`, and hedged by `kind`.

    Its valuations are kept by pair: each month of the plan's life (`ages`), with each of the `payouts` then
    still to come. Plans that start in different months have the same pairs.
    """

    claim: CashBalance
    dues: Ints
    chances: Floats
    kind: Kind
    tol: float
    ages: Ints
    payouts: Ints
    # The account with nothing yet earned, at each point in a crediting period, and its distinct horizons.
    phases: tuple[tuple[CashBalance, Floats], ...]
    # By pair: its phase, and its place among those horizons.
    phase_of: Ints
    horizon_of: Ints

    @classmethod
    def of(cls, claim: CashBalance, dues: Ints, chances: Floats, kind: Kind, tol: float) -> Plan:
        ages, payouts = np.nonzero(np.arange(dues[-1])[:, None] < dues)
        bare = replace(claim, current_rate=0.0 if claim.crediting._fixes_ahead else None)
        accounts = [account_at(bare, age / 12) for age in range(dues[-1])]
        elapsed = np.round([account.elapsed for account in accounts], 9)
        _, firsts, phase_at = np.unique(elapsed, return_index=True, return_inverse=True)
        phases, phase_of, horizon_of = [], phase_at[ages], np.empty_like(ages)
        for phase, first in enumerate(firsts):
            own = phase_of == phase
            months, horizon_of[own] = np.unique(dues[payouts[own]] - ages[own], return_inverse=True)
            phases.append((accounts[first], months / 12))
        return cls(claim, dues, chances, kind, tol, ages, payouts, tuple(phases), phase_of, horizon_of)

    @property
    def months(self) -> int:
        return int(self.dues[-1])

    def figures(self, model: RateModel, curves: Sequence[Curve], on: Ints, pairs: Ints) -> Floats:
        """For each of `pairs`, with the model's parameters on the curve numbered `on`, a row of figures.

        They are the value of 1 that earns the rates not yet known, and then its relative sensitivities.
        """
        result = np.empty((len(pairs), 1 + conditions(model, self.kind)))
        jumps, table = Jumps.of(self.claim.crediting, model), _MonthlyTable(curves, self._reach)
        for phase in np.unique(self.phase_of[pairs]):
            (account, horizons), rows = self.phases[phase], np.flatnonzero(self.phase_of[pairs] == phase)
            used, family = np.unique(on[rows], return_inverse=True)
            jumped = table.curve_set(used).after_jumps(model, jumps.states)
            logs = self._log_values(account, model, horizons, jumped).reshape(len(horizons), len(used), -1)
            logs = logs[self.horizon_of[pairs[rows]], family]
            result[rows, 0] = finite_values(logs[:, 0])
            result[rows, 1:] = sensitivities(*jumps.derivatives(logs), self.kind)
        return result

    def certain_values(self, curves: Sequence[Curve]) -> Floats:
        """The values of `figures` by pair and curve, if rates were sure to follow their forwards."""
        still = HullWhite(curves[0], a=0, sigma=0)
        curve_set = _MonthlyTable(curves, self._reach).curve_set(np.arange(len(curves)))
        result = np.empty((len(self.ages), len(curves)))
        for phase, (account, horizons) in enumerate(self.phases):
            own = self.phase_of == phase
            result[own] = np.exp(self._log_values(account, still, horizons, curve_set))[self.horizon_of[own]]
        return result

    def known_growth(self, index: Floats) -> tuple[Floats, Floats]:
        """What 1 has grown to at the rates known: by pair, and by payout when it is made.

        `index` is its reading at each age, and is linear in between.
        """
        crediting, times = self.claim.crediting, np.arange(self.months + 1) / 12
        if (period := crediting._period) is None:
            rates = credited_rate(crediting, index)
            growth = np.exp(np.append(0, np.cumsum(rates[1:] + rates[:-1]) / 24))
            return growth[self.ages], growth[self.dues]
        starts = np.arange(math.ceil((times[-1] + self.claim.elapsed) / period)) * period - self.claim.elapsed
        # By payout and period.
        accruals = np.clip(self.dues[:, None] / 12 - starts, 0, period)
        fixings = starts + accruals * (not crediting._fixes_ahead)
        rates = credited_rate(crediting, np.interp(fixings, times, index))
        if self.claim.current_rate is not None:
            rates[:, 0] = self.claim.current_rate
        growth = np.exp(np.cumsum(np.insert(log_growth(crediting, rates, accruals), 0, 0, axis=1), axis=1))
        return growth[self.payouts, fixings[-1].searchsorted(times[self.ages] + SAME_DATE)], growth[:, -1]

    def owed(self, index: Floats, figures: Floats) -> tuple[Floats, Floats, Floats]:
        """By age: the value still owed, its sensitivities (up to the last month), and what is paid."""
        growth, final = self.known_growth(index)
        amounts = self.claim.balance * self.chances
        values = amounts[self.payouts] * growth * figures[:, 0]
        firsts = self.ages.searchsorted(np.arange(self.months))
        return (
            np.append(np.add.reduceat(values, firsts), 0),
            np.add.reduceat(values[:, None] * figures[:, 1:], firsts),
            np.bincount(self.dues, amounts * final).astype(np.float64),
        )

    @property
    def _reach(self) -> int:
        """The months of each curve that a valuation reads."""
        return self.months + math.ceil(12 * self.claim.crediting.term)

    def _log_values(
        self, account: CashBalance, model: RateModel, horizons: Floats, curves: CurveSet
    ) -> Floats:
        return expected_accounts(account, model, horizons, curves, self.tol).logs + curves.log_discounts(
            horizons
        )


class _MonthlyTable:
    """Curves whose discount factors at whole months are computed once, as every phase asks for them again."""

    def __init__(self, curves: Sequence[Curve], months: int) -> None:
        self.curves, self.logs = curves, CurveSet.of(curves).log_discounts(np.arange(months + 1) / 12)

    def curve_set(self, chosen: Ints) -> CurveSet:
        plain, logs = CurveSet.of([self.curves[i] for i in chosen]), self.logs[:, chosen]

        def log_discounts(t: Floats) -> Floats:
            months = np.rint(12 * t)
            whole = np.abs(12 * t - months).max(initial=0) < 1e-10
            return logs[months.astype(np.intp)] if whole else plain.log_discounts(t)

        return replace(plain, log_discounts=log_discounts)


def conditions(model: RateModel, kind: Kind) -> int:
    """How many sensitivities a hedge must match."""
    n = model.factors
    return n if kind == "delta" else n + n * (n + 1) // 2


def on_curve(model: RateModel, curve: Curve) -> RateModel:
    """A model with the same mean reversions and shocks, fitted to `curve`."""
    if isinstance(model, G2):
        return replace(model, curve=curve)
    return HullWhite(curve, float(model._reversions[0]), float(model._shocks[0, 0]))
