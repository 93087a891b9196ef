"""What terms that depend on the path add to an account of 1, by horizon and by the size of its guarantee.

Let F be the account, F₀ the same without lookback or averaging, D the discount factor, and k the guarantee.
The grid gives V₀ = E[D F₀] exactly, so only the small remainder is simulated:

    E[D max(F, k)] - V₀ = E[D (max(F, k) - F₀)] - π E[D (k - F₀) - (k P - V₀)].

The last term is 0, and serves as a control. π is the chance that the guarantee binds, so the estimate is
exact for a guarantee that always does.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import tee

import numpy as np

from hedgerow._checks import Floats
from hedgerow._threads import Executor, map_tasks
from hedgerow.claims._cash_balance import CashBalance
from hedgerow.cyext import _path_book as kernel
from hedgerow.market._paths import BLOCK, Block, Blocks
from hedgerow.market._rate_models import RateModel
from hedgerow.valuation._account_paths import AccountPaths, Schedule
from hedgerow.valuation._controls import Estimates, Moments, require_paths
from hedgerow.valuation._curve_sets import CurveSet

# Strikes at each horizon. The middle half of them spans a sample of accounts.
STRIKES = 513
# The columns that follow them.
UNGUARANTEED, REPLACED, SURE = STRIKES, STRIKES + 1, STRIKES + 2


@dataclass(frozen=True)
class PairedPaths:
    """An account, and the plain one without lookback or averaging, on the same paths."""

    own: AccountPaths
    plain: AccountPaths | None

    @classmethod
    def of(
        cls, claim: CashBalance, plain: CashBalance, model: RateModel, mesh: Floats, curves: CurveSet
    ) -> PairedPaths:
        def paths(account: CashBalance, dates: Floats | tuple[()]) -> AccountPaths:
            return AccountPaths.of(account.crediting, model, Schedule.of(account, model, mesh, dates), curves)

        if not claim.crediting._looks_back:
            return cls(paths(plain, ()), None)
        # Every month of the plan is a date, so that a longer mesh leaves the earlier paths as they were.
        months = (np.arange(1, 12 * mesh[-1] + 13) / 12 - claim.elapsed).round(12)
        monthly = np.append(months, np.arange(12 * mesh[-1]) / 12).round(12)
        dates = monthly[(monthly > 0) & (monthly < mesh[-1])]
        return cls(paths(claim, dates), paths(plain, dates))

    def payouts(self, block: Block) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """Some horizons at a time: F and F₀ as (horizon, curve, path), and D as (horizon, path)."""
        drawn, others = self.own.recursion.dated_stretches(block), None
        if self.plain is not None:
            drawn, shared = tee(drawn)
            others = self.plain.stretches(block, shared)
        for own in self.own.stretches(block, drawn):
            plain = own if others is None else next(others)
            if len(own.accounts):
                yield own.horizons, own.accounts, plain.accounts, np.exp(-own.log_bank)


@dataclass(frozen=True)
class Prices:
    """P and V₀, as (horizon, curve). The first curve is the model's own."""

    bonds: Floats
    accounts: Floats

    @property
    def scales(self) -> Floats:
        """What each curve multiplies the simulated discount factors by."""
        result: Floats = self.bonds / self.bonds[:, :1]
        return result


@dataclass(frozen=True)
class Strikes:
    """exp(lows[h] + j steps[h]) for each horizon h and j in range(STRIKES)."""

    lows: Floats
    steps: Floats

    @classmethod
    def around(cls, paths: PairedPaths, blocks: Blocks) -> Strikes:
        """A sample's least and greatest account are strikes, as a floor or a cap puts many paths there."""
        ends = []
        for _, accounts, _, discounts in paths.payouts(Block(blocks.seed, 0, BLOCK)):
            logs = np.log(np.maximum(accounts[:, 0], 1e-300))
            require_paths(blocks.paths, float((logs + np.log(discounts)).var(axis=1).max()))
            ends.append([logs.min(axis=1), logs.max(axis=1)])
        least, most = np.concatenate(ends, axis=1)
        steps = np.maximum((most - least) / (STRIKES // 2), 1e-14)
        return cls(least - steps * (STRIKES // 4), steps)

    @property
    def values(self) -> Floats:
        return np.exp(self.lows[:, None] + self.steps[:, None] * np.arange(STRIKES))


@dataclass(frozen=True)
class StrikeTable:
    """`added[horizon, column, curve]`, and π as `binding[horizon, strike]`."""

    strikes: Strikes
    added: Floats
    binding: Floats

    @classmethod
    def of(cls, paths: PairedPaths, prices: Prices, blocks: Blocks, executor: Executor | None) -> StrikeTable:
        strikes = Strikes.around(paths, blocks)
        tallies = map_tasks(
            partial(_tally, paths, strikes), blocks, executor=executor, task="Simulating accounts"
        )
        # Means of D, D F and D F₀ over the paths below each strike, and then over all of them.
        below = reduce(operator.iadd, tallies).cumsum(axis=2).transpose(3, 0, 2, 1)
        below *= prices.scales[:, None] / blocks.paths
        discount, account, plain = below[:, :, -1:]
        bond, exact, k = prices.bonds[:, None], prices.accounts[:, None], strikes.values[..., None]
        binding = below[0, :, :-1, :1] / discount[..., :1]
        puts = k * below[0, :, :-1] - below[1, :, :-1] - binding * (k * (discount - bond) - (plain - exact))
        added = np.concatenate([account - plain + puts, account - plain, -exact, bond], axis=1)
        return cls(strikes, added, binding[..., 0])

    def totals(
        self, holdings: Floats, paths: PairedPaths, prices: Prices, blocks: Blocks, executor: Executor | None
    ) -> Estimates:
        """What `holdings[horizon, column]` add on each of the curves of `paths`, with standard errors."""
        held = holdings[:, :STRIKES]
        cash, replaced = self.binding_amounts(holdings)
        slopes = np.column_stack([holdings[:, UNGUARANTEED], held]).cumsum(axis=1)
        above = np.pad(held * self.strikes.values, [(0, 0), (0, 1)])[:, ::-1].cumsum(axis=1)[:, ::-1]
        levels = np.ascontiguousarray(above + (holdings[:, SURE] - cash)[:, None])
        payout = (levels, slopes, replaced - holdings[:, REPLACED] - slopes[:, -1])
        sample = partial(_total, paths, self.strikes, prices.scales, payout)
        moments = reduce(
            Moments.merge, map_tasks(sample, blocks, executor=executor, task="Simulating the plan")
        )
        found = Estimates.of(moments, prices.bonds.shape[1])
        return replace(found, means=found.means + cash @ prices.bonds - replaced @ prices.accounts)

    def binding_amounts(self, holdings: Floats) -> tuple[Floats, Floats]:
        """By horizon, the guarantees that are expected to be paid, and the balances that they replace."""
        binding = holdings[:, :STRIKES] * self.binding
        cash = (binding * self.strikes.values).sum(axis=1) + holdings[:, SURE]
        return cash, binding.sum(axis=1) + holdings[:, REPLACED]


def _tally(paths: PairedPaths, strikes: Strikes, block: Block) -> Floats:
    """Sums of D, D F and D F₀, as (horizon, curve, number of strikes below F, 3)."""
    sums = np.zeros((len(strikes.lows), paths.own.levels.shape[1], STRIKES + 1, 3))
    for h, accounts, plain, discounts in paths.payouts(block):
        kernel.tally(accounts, plain, discounts, strikes.lows[h], strikes.steps[h], sums[h])
    return sums


def _total(
    paths: PairedPaths, strikes: Strikes, scales: Floats, payout: tuple[Floats, Floats, Floats], block: Block
) -> Moments:
    totals = np.zeros((scales.shape[1], block.paths))
    for h, accounts, plain, discounts in paths.payouts(block):
        levels, slopes, plain_slopes = (part[h] for part in payout)
        kernel.add_payouts(
            accounts,
            plain,
            discounts,
            scales[h],
            strikes.lows[h],
            strikes.steps[h],
            levels,
            slopes,
            plain_slopes,
            totals,
        )
    return Moments.of(totals)
