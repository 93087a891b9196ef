"""A hedge rebalanced on fixed dates, resolved to the arrays that its kernel reads.

The state is the factors x and then their integrals, in which every bond's log price over the bank account is
linear. Let Ṽ be the liability over the bank account. The errors made on the rebalancing dates, each carried
to the horizon in the bank, add up to

    bank account × (Ṽ(T) - Ṽ(0) - the bonds' gains, over the bank account).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hedgerow._checks import Floats, Ints
from hedgerow._errors import InfeasibleError, InputError
from hedgerow.claims._cash_balance import SAME_DATE, CashBalance, Crediting
from hedgerow.cyext import _rebalancing as kernel
from hedgerow.hedging._hedge import Kind, default_maturities, matching_amounts, sensitivities, warn_of_offsets
from hedgerow.hedging._state_table import StateTable, state_tables
from hedgerow.market._paths import BLOCK, Block, Recursion, aligned_zeros
from hedgerow.market._rate_models import RateModel
from hedgerow.market._scenarios import factor_recursion, fitted_log_bank
from hedgerow.valuation._index import credited_rate, index_rate, log_growth, with_rate_fixed
from hedgerow.valuation._legs import periodic_legs
from hedgerow.valuation._lognormal import spot_loadings


@dataclass(frozen=True)
class Calendar:
    """The dates of a simulation. `trades` numbers the rebalancing dates and the horizon, and is -1 elsewhere.

    The index read on a date sets `accruals` years of interest, and rates fixed already earn exp(`log_known`).
    """

    dates: Floats
    trades: Ints
    accruals: Floats
    log_known: float

    @classmethod
    def of(cls, claim: CashBalance, model: RateModel, frequency: int) -> Calendar:
        times = np.append(
            np.arange(math.ceil((claim.horizon - SAME_DATE) * frequency)) / frequency, claim.horizon
        )
        fixings, earning, log_known = np.zeros(0), np.zeros(0), 0.0
        if claim.crediting._period is not None:
            legs = periodic_legs(with_rate_fixed(claim, model.curve), times[-1:])
            (fixings, earning), log_known = legs.periods(), float(legs.log_known[0])
        nearest = times[np.minimum(times.searchsorted(fixings - SAME_DATE), len(times) - 1)]
        fixings = np.where(np.abs(nearest - fixings) <= SAME_DATE, nearest, fixings)
        dates = np.union1d(times, fixings)
        trades, accruals = np.full(len(dates), -1, np.intp), np.zeros_like(dates)
        trades[dates.searchsorted(times)] = range(len(times))
        np.add.at(accruals, dates.searchsorted(fixings), earning)
        return cls(dates, trades, accruals, log_known)

    @property
    def times(self) -> Floats:
        """The rebalancing dates, and then the horizon."""
        return self.dates[self.trades >= 0]


@dataclass(frozen=True)
class Bonds:
    """By trade and bond: the forms of the log prices, and what each bond is exposed to."""

    sold: Floats
    bought: Floats
    exposures: Floats

    @classmethod
    def of(cls, model: RateModel, times: Floats, kind: Kind, maturities: Floats | None) -> Bonds:
        n, steps = model.factors, np.diff(times)[:, None]
        needed = len(sensitivities(np.zeros(n), np.zeros((n, n)), kind))
        if maturities is None:
            terms = np.array(
                [default_maturities(due, needed) for due in (times[-1] - times[:-1]).tolist()], float
            )
        elif len(maturities) < needed:
            raise InputError(
                f"a {kind} hedge under {n} factor(s) needs {needed} bond(s), not {len(maturities)}"
            )
        elif maturities.min() < steps.max() - SAME_DATE:
            raise InputError(f"a bond of {maturities.min():g} years would mature before the next rebalancing")
        else:
            terms = np.tile(maturities, (len(steps), 1))
        slopes = -model._bond_loadings(terms)
        exposures = sensitivities(slopes, slopes[..., None] * slopes[..., None, :], kind).mT
        return cls(
            np.pad(_bond_forms(model, times[1:], np.maximum(terms - steps, 0)), [(1, 0), (0, 0), (0, 0)]),
            np.pad(_bond_forms(model, times[:-1], terms), [(0, 1), (0, 0), (0, 0)]),
            exposures,
        )

    def shares(self, targets: Floats, kind: Kind) -> Floats:
        """The least shares of the liability in each bond that have the sensitivities `targets`, by trade."""
        shares = matching_amounts(self.exposures, targets)
        if np.isnan(shares).any():
            raise InfeasibleError(
                f"no mix of the bonds is a {kind} hedge on every date, because they move too much alike: "
                "choose maturities that lie further apart"
            )
        warn_of_offsets(shares, 1.0)
        return shares

    def solutions(self) -> Floats:
        """By trade, the matrix that takes any sensitivities to those shares."""
        scales = np.abs(self.exposures).max(axis=2, keepdims=True)
        matrices: Floats = np.linalg.pinv(self.exposures / scales, rcond=1e-12) / scales.mT
        return matrices


@dataclass(frozen=True)
class TabulatedLiability:
    """An account with no closed form: its growth is followed along each path, and its value looked up."""

    crediting: Crediting
    model: RateModel
    kind: Kind
    calendar: Calendar
    tables: list[StateTable]
    solutions: Floats

    def extras(self, dates: slice, states: Floats, log_account: Floats) -> Floats:
        """The log value and the bonds' shares, as (date, 1 + bond, path). It updates `log_account`."""
        extras = np.zeros((len(states), 1 + self.solutions.shape[1], BLOCK))
        for d, state, out in zip(range(dates.start, dates.stop), states, extras, strict=True):
            x, k = state[: self.model.factors].T, self.calendar.trades[d]
            if accrual := self.calendar.accruals[d]:
                index = index_rate(self.crediting, self.model, self.calendar.dates[d], x)
                log_account += log_growth(self.crediting, credited_rate(self.crediting, index), accrual)
            out[0] = log_account
            if 0 <= k < len(self.tables):
                log_value, delta, gamma = self.tables[k](x)
                out[0] += log_value
                out[1:] = self.solutions[k] @ sensitivities(delta, gamma, self.kind).T
        return extras


@dataclass(frozen=True)
class Strategy:
    """All that a worker needs to hedge an account of 1, worth `value` today, along a block of paths."""

    value: float
    recursion: Recursion
    trades: Ints
    credits: Floats
    liability: Floats
    bonds: Bonds
    shares: Floats
    final_log_bank: float
    tabulated: TabulatedLiability | None

    @classmethod
    def of(
        cls,
        claim: CashBalance,
        model: RateModel,
        value: float,
        kind: Kind,
        frequency: int,
        maturities: Floats | None,
    ) -> Strategy:
        n, calendar = model.factors, Calendar.of(claim, model, frequency)
        times, bonds = calendar.times, Bonds.of(model, calendar.times, kind, maturities)
        recursion = factor_recursion(model, calendar.dates, "real_world", np.eye(n))
        if claim.crediting._lognormal:
            credits, liability = _lognormal_forms(claim.crediting, model, value, calendar, recursion)
            slopes = liability[:-1, 1 : 1 + n]
            shares = bonds.shares(sensitivities(slopes, slopes[:, :, None] * slopes[:, None], kind), kind)
            tabulated = None
        else:
            by_date = state_tables(claim.crediting, model, calendar.dates, calendar.accruals)
            tables = [by_date[d] for d in np.flatnonzero(calendar.trades >= 0)[:-1]]
            greeks = [table(table.centre[None]) for table in tables]
            central = [sensitivities(delta[0], gamma[0], kind) for _, delta, gamma in greeks]
            # The check on the bonds is all that is wanted here, as the shares vary from path to path.
            shares, credits = (
                0 * bonds.shares(np.array(central), kind),
                np.zeros((len(calendar.dates), 2 * n)),
            )
            liability = _bond_forms(model, times, np.zeros((len(times), 1)))[:, 0]
            liability[:, 0] += calendar.log_known
            tabulated = TabulatedLiability(claim.crediting, model, kind, calendar, tables, bonds.solutions())
        final_log_bank = float(fitted_log_bank(model, times[-1:])[0])
        shares = np.pad(shares, [(0, 1), (0, 0)])
        return cls(
            value, recursion, calendar.trades, credits, liability, bonds, shares, final_log_bank, tabulated
        )

    def run(self, block: Block) -> Floats:
        """The errors and the liabilities at the horizon."""
        ledger, log_account = aligned_zeros(3 + 2 * self.shares.shape[1], BLOCK), np.zeros(BLOCK)
        for dates, states in self.recursion.dated_stretches(block):
            kernel.rebalance(
                states,
                self.credits[dates],
                self.trades[dates],
                self.liability,
                self.bonds.sold,
                self.bonds.bought,
                self.shares,
                self.tabulated.extras(dates, states, log_account) if self.tabulated else None,
                ledger,
            )
        bank = np.exp(self.final_log_bank + states[-1, states.shape[1] // 2 :].sum(axis=0))
        liability, gains = ledger[:2]
        outcomes: Floats = (bank * [liability - self.value - gains, liability])[:, : block.paths]
        return outcomes


def _bond_forms(model: RateModel, times: Floats, terms: Floats) -> Floats:
    """The log prices over the bank account of bonds with `terms[time, bond]` to run."""
    levels = model._log_bond(times[:, None], terms) - fitted_log_bank(model, times)[:, None]
    slopes = -model._bond_loadings(terms)
    return np.concatenate([levels[..., None], slopes, np.full_like(slopes, -1)], axis=-1)


def _lognormal_forms(
    crediting: Crediting, model: RateModel, value: float, calendar: Calendar, recursion: Recursion
) -> tuple[Floats, Floats]:
    """The interest that each date fixes, and by trade the form of the rest of log Ṽ.

    log Ṽ(T) is linear in the states, and Ṽ is a martingale under the pricing measure. So Ṽ(t) is Ṽ(0) times
    exp(M(t) - Var M(t) / 2), where M(t) is what the states up to t add to the expected log Ṽ(T).
    """
    n = model.factors
    loadings = np.zeros(n) if crediting.index == "fixed" else spot_loadings(crediting, model)
    credits = np.outer(calendar.accruals, np.append(loadings, np.zeros(n)))
    weights = credits.copy()
    weights[-1, n:] = loadings * (crediting._period is None) - 1
    reach = recursion.reach(weights)
    variances = (np.einsum("kv,kvs->ks", reach[1:], recursion.shocks) ** 2).sum(axis=1)
    levels = math.log(value) - np.append(0, variances.cumsum()) / 2
    return credits, np.column_stack([levels, reach - credits])[calendar.trades >= 0]
