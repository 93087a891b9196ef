"""A cash-balance account along simulated paths, for several payout dates and several of today's curves.

The factors do not depend on today's curve, so every curve sees the same paths.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow.claims._cash_balance import SAME_DATE, CashBalance, Crediting
from hedgerow.cyext import _crediting as kernel
from hedgerow.market._paths import BLOCK, STRETCH, Block, Recursion, aligned_empty
from hedgerow.market._rate_models import RateModel
from hedgerow.market._scenarios import rate_recursion
from hedgerow.valuation._curve_sets import CurveSet
from hedgerow.valuation._index import index_bond
from hedgerow.valuation._legs import Legs
from hedgerow.valuation._lognormal import spot_loadings
from hedgerow.valuation._readings import past_readings, reading_times, simulated_legs

# Bond prices held for all readings, curves and coupon dates: 400 MB.
_MOST_PRICES = 50_000_000


@dataclass(frozen=True)
class Schedule:
    """The dates of a simulation, the readings made on them, and the periods in the order of crediting.

    Period k earns `accruals[k]` years of `known[k]` plus the mean of the readings numbered `windows[k]`, in
    which -1 stands for one that `known` includes. It is credited on `dates[due[k]]`, and ends an account if
    `payouts[k]` is a horizon's number and not -1.
    """

    dates: Floats
    read_on: Ints
    paid_on: Ints
    log_known: Floats
    windows: Ints
    known: Floats
    accruals: Floats
    payouts: Ints
    due: Ints

    @classmethod
    def of(
        cls, claim: CashBalance, model: RateModel, horizons: Floats, also: Floats | tuple[()] = ()
    ) -> "Schedule":
        """For increasing `horizons`. `also` adds dates, so that two schedules can share their paths."""
        legs = simulated_legs(claim, model.curve, horizons)
        fixings, accruals, payouts = _in_order(legs)
        times = reading_times(claim.crediting, fixings)
        earning = (accruals > 0)[:, None]
        past, ahead = earning & (times < SAME_DATE), earning & (times >= SAME_DATE)
        known = np.zeros_like(times)
        known[past] = past_readings(claim, model.curve, times[past])

        # Rounding merges dates that differ only by how they were computed.
        windows = np.full(times.shape, -1, np.intp)
        readings, windows[ahead] = np.unique(times[ahead].round(12), return_inverse=True)
        dates = np.unique(np.concatenate([[0], also, readings, horizons.round(12)]))
        read_on, paid_on = dates.searchsorted(readings), dates.searchsorted(horizons.round(12))
        ready = np.where(payouts >= 0, paid_on[payouts], np.append(read_on, 0)[windows.max(axis=1)])
        return cls(
            dates,
            read_on,
            paid_on,
            legs.log_known,
            windows,
            known.mean(axis=1) + claim.crediting.margin,
            accruals,
            payouts,
            np.maximum.accumulate(ready),
        )

    def weights(self) -> Floats:
        """The years of interest that each date's reading sets, as (horizon, date)."""
        periods, months = np.nonzero(self.windows >= 0)
        dates, shares = (
            self.read_on[self.windows[periods, months]],
            self.accruals[periods] / self.windows.shape[1],
        )
        weights = np.zeros((len(self.paid_on), len(self.dates)))
        for row, last in zip(weights, np.flatnonzero(self.payouts >= 0), strict=True):
            earned = (periods == last) | ((periods < last) & (self.payouts[periods] < 0))
            np.add.at(row, dates[earned], shares[earned])
        return weights

    def memory(self) -> int:
        """The most readings that are made and still needed at any one time."""
        made = self.read_on.searchsorted(self.due, "right")[:, None]
        return int(np.where(self.windows >= 0, made - self.windows, 0).max())


class Stretch(NamedTuple):
    """Consecutive dates of a block: their states, and the accounts paid on them, valid until the next."""

    dates: slice
    states: Floats  # (date, the factors and then the log bank account, path)
    horizons: slice
    accounts: Floats  # (horizon, curve, path), for a balance of 1
    log_bank: Floats  # (horizon, path), on the model's own curve


@dataclass(frozen=True)
class AccountPaths:
    """All that a worker needs to simulate a block of accounts under the pricing measure."""

    crediting: Crediting
    schedule: Schedule
    recursion: Recursion
    loadings: Floats
    # In state 0, as (reading, curve, coupon date): the bond prices behind a par yield, or the spot rate.
    levels: Floats

    @classmethod
    def of(
        cls, crediting: Crediting, model: RateModel, schedule: Schedule, curves: CurveSet
    ) -> "AccountPaths":
        terms, times = index_bond(crediting)[0], schedule.dates[schedule.read_on]
        if len(times) * len(terms) * curves.count > _MOST_PRICES:
            raise InputError(
                f"{crediting} reads its index {len(times):,} times, which is too many to simulate"
            )
        logs = curves.log_forwards(times, terms) - model._bond_convexity(times[:, None], terms)[..., None]
        if crediting.index == "par":
            loadings, levels = model._bond_loadings(terms), np.exp(logs)
        else:
            loadings, levels = spot_loadings(crediting, model)[None], -logs / crediting.term
        recursion = rate_recursion(model, schedule.dates, "pricing")
        return cls(crediting, schedule, recursion, loadings, np.ascontiguousarray(levels.mT))

    def stretches(
        self, block: Block, drawn: Iterator[tuple[slice, Floats]] | None = None
    ) -> Iterator[Stretch]:
        """Credit the block's states, or those `drawn` for it, in memory that does not grow with dates."""
        crediting, schedule, curves = self.crediting, self.schedule, self.levels.shape[1]
        # Readings overwrite those that no period needs any more.
        size = min(schedule.memory() + STRETCH, len(self.levels)) + 1
        readings, account = aligned_empty(size, curves, BLOCK), aligned_empty(curves, BLOCK)
        account.fill(1)
        slots = np.where(schedule.windows >= 0, schedule.windows % size, -1)
        coupons, earned = index_bond(crediting)[1], np.exp(schedule.log_known)
        buffer = aligned_empty(
            np.bincount(np.maximum(schedule.paid_on - 1, 0) // STRETCH).max(), curves, BLOCK
        )
        moves = aligned_empty(len(coupons), 32)
        for dates, states in drawn or self.recursion.dated_stretches(block):
            read, periods, horizons = (
                slice(*when.searchsorted([dates.start, dates.stop]))
                for when in (schedule.read_on, schedule.due, schedule.paid_on)
            )
            where = states, schedule.read_on[read] - dates.start, np.arange(read.start, read.stop) % size
            if crediting.index == "par":
                kernel.read_par(*where, self.levels[read], self.loadings, readings, coupons, moves)
            else:
                kernel.read_spot(*where, self.levels[read], self.loadings, readings)
            paid = buffer[: horizons.stop - horizons.start]
            kernel.credit(
                readings,
                slots[periods],
                schedule.known[periods],
                schedule.accruals[periods],
                schedule.payouts[periods] - horizons.start,
                *crediting._limits,
                crediting._exponential,
                earned[horizons],
                account,
                paid,
            )
            log_bank = states[schedule.paid_on[horizons] - dates.start, -1, : block.paths]
            yield Stretch(dates, states[..., : block.paths], horizons, paid[..., : block.paths], log_bank)


def _in_order(legs: Legs) -> tuple[Floats, Floats, Ints]:
    """Fixings, accruals and horizon numbers. A horizon's last period comes before the whole one it is in."""
    whole = len(legs.fixings)
    order = np.argsort(np.append(legs.counts, np.arange(whole)), kind="stable")
    return (
        np.append(legs.last_fixings, legs.fixings)[order],
        np.append(legs.last_accruals, legs.accruals)[order],
        np.append(np.arange(len(legs.horizons)), np.full(whole, -1))[order],
    )
