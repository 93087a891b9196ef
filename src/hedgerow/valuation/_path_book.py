"""A plan with terms that depend on the path: the plan without them, plus what a simulation says they add.

One set of paths tabulates that for every horizon and size of guarantee, so a member costs look-ups and no
paths. A second pass over the same paths totals the whole plan on each curve, for its risk and standard error.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._results import describe, money
from hedgerow._threads import Executor, map_tasks
from hedgerow.claims._cash_balance import CashBalance
from hedgerow.cyext import _path_book as kernel
from hedgerow.market._paths import Blocks
from hedgerow.market._rate_models import RateModel
from hedgerow.mortality._exits import Exits
from hedgerow.valuation._accounts import expected_accounts
from hedgerow.valuation._book_risk import other_tails
from hedgerow.valuation._book_valuation import BookValuation
from hedgerow.valuation._curve_sets import CurveSet
from hedgerow.valuation._lognormal import spot_loadings
from hedgerow.valuation._members import Members, chances_of_staying
from hedgerow.valuation._path_greeks import PathGreeks
from hedgerow.valuation._readings import past_readings, with_past_rate
from hedgerow.valuation._strike_table import STRIKES, SURE, UNGUARANTEED, PairedPaths, Prices, StrikeTable

_CHUNK = 1 << 14
# The rise of a key rate: small enough for a one-sided difference along each path.
_RISE = 1e-7
# Look-ups between horizons and strikes miss by less than this share of the guarantees that bind.
_INTERPOLATION = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedBookValuation(BookValuation):
    """The value of a plan with terms that depend on the path, of which `path_terms_value` is their part.

    `error` is three times the total's `standard_error`, plus the errors of the grid and of look-ups.
    """

    path_terms_value: float
    standard_error: float
    paths: int
    seed: int

    def summary(self) -> str:
        figures = {"value": money(self.path_terms_value), "standard error": money(self.standard_error)}
        title = f"Of which terms that depend on the path, from {self.paths:,} paths with seed {self.seed}"
        return f"{super().summary()}\n{describe(title, figures)}"


@dataclass
class PathBook:
    """Adds the terms of `account` to the frames of a plan valued without them, and then to its totals."""

    account: CashBalance
    model: RateModel
    exits: Exits | None
    key_tenors: Floats
    blocks: Blocks
    tol: float
    executor: Executor | None
    _study: _Study | None = field(default=None, init=False)
    _holdings: Floats = field(default_factory=lambda: np.zeros((0, STRIKES + 3)), init=False)
    _by_year: Floats = field(default_factory=lambda: np.zeros((0, 2)), init=False)

    @cached_property
    def plain(self) -> CashBalance:
        """The account without the terms, but with the rate that they have fixed for the current period."""
        crediting, account = self.account.crediting, self.account
        if crediting._looks_back:
            account = with_past_rate(account, self.model.curve)
        return CashBalance(
            0, crediting._without_path_terms, elapsed=account.elapsed, current_rate=account.current_rate
        )

    def add_to_members(self, valued: pd.DataFrame) -> pd.DataFrame:
        members = replace(Members.of(valued, 0), horizon=np.ascontiguousarray(valued["horizon"]))
        logs = self._log_amounts(valued)
        study = self._study_to(5 * max(math.ceil(members.horizon.max() / 5), 1))
        parts = [slice(start, start + _CHUNK) for start in range(0, len(valued), _CHUNK)]
        task, results = partial(_value_chunk, study.lookup, self.exits), []
        for result, holdings, by_year in map_tasks(
            task, ((members[part], logs[:, part]) for part in parts), executor=self.executor
        ):
            results.append(result)
            self._holdings += holdings
            self._by_year += by_year
        added, falls = np.concatenate(results, axis=1)
        before, factors, durations = (
            valued[name].to_numpy(copy=True) for name in ("value", "factor", "duration")
        )
        values = before + added
        return valued.assign(
            value=values,
            factor=np.divide(values, members.balance, out=factors, where=members.balance > 0),
            duration=np.divide(durations * before + falls, values, out=durations, where=values > 0),
        )

    def add_to_totals(self, book: BookValuation) -> SimulatedBookValuation:
        study = self._study
        assert study is not None
        # In units of the plan's size, so that squares cannot overflow.
        unit = float(self._holdings.sum()) or 1.0
        found = study.table.totals(
            self._holdings / unit, study.all_paths(), study.prices, self.blocks, self.executor
        )
        jumped, raised, tails, _ = np.split(unit * found.means, np.cumsum(study.curve_counts))
        greeks, n = study.greeks.derivatives(jumped), self.model.factors
        added, standard_error = float(self._by_year[:, 1].sum()), float(unit * found.errors[0])
        total = book.total + added
        cash, replaced = study.table.binding_amounts(self._holdings)
        bias = (cash * (study.mesh > 0)) @ study.prices.bonds[:, 0] * _INTERPOLATION
        bias += (replaced * study.errors) @ study.prices.accounts[:, 0]
        bias += self._holdings[:, :SURE].sum(axis=1) @ self._horizon_errors(study)
        payouts = pd.DataFrame(self._by_year, columns=book.payouts.columns)
        own = {
            "total": total,
            "error": book.error + 3 * standard_error + float(bias),
            "payouts": book.payouts.add(payouts[payouts["value"] != 0], fill_value=0).rename_axis("year"),
            "key_rates": (book.key_rates * book.total + (jumped[0] - raised) / _RISE) / (total or 1),
            "delta": book.delta + greeks[1 : 1 + n],
            "gamma": book.gamma + greeks[1 + n :].reshape(n, n),
            "extrapolation": book.extrapolation
            + added
            + np.append(0, tails - jumped[0])[: len(book.extrapolation)],
            "method": f"{book.method} and Monte Carlo",
        }
        return SimulatedBookValuation(
            **{part.name: own.get(part.name, getattr(book, part.name)) for part in fields(book)},
            path_terms_value=added,
            standard_error=standard_error,
            paths=self.blocks.paths,
            seed=self.blocks.seed,
        )

    def _horizon_errors(self, study: _Study) -> Floats:
        """By horizon, how far a look-up between horizons can miss what the terms add to an account of 1."""
        account, crediting = self.account, self.account.crediting
        moves = np.pad(np.abs(np.diff(study.table.added[:, UNGUARANTEED, 0])), 1)
        errors: Floats = np.maximum(moves[:-1], moves[1:]) / 4
        if account.past_index and crediting.fixing == "end":
            # A broken period reads between past readings, whose wobble the horizons do not see.
            readings = past_readings(account, self.model.curve, np.zeros(1))
            wobble = np.abs(np.diff(account.past_index, append=readings)).max()
            months = crediting.lookback_months + crediting.averaging_months
            accruals = np.minimum(account.elapsed + study.mesh + 1 / 12, crediting._period or 0)
            errors += (12 * study.mesh <= months) * accruals * wobble / 2
        if crediting._guaranteed and crediting.fixing == "end":
            # The worth of a guarantee on the interest already accrued grows like √t at first.
            spread = np.linalg.norm(spot_loadings(crediting, self.model) @ self.model._shocks)
            errors[:2] += account.elapsed * spread * math.sqrt(study.mesh[1]) / 10
        return errors

    def _log_amounts(self, frame: pd.DataFrame) -> Floats:
        """Log balances, pay credits and today's floor balances, with -∞ for what is not promised."""
        crediting = self.account.crediting
        amounts = np.zeros((3, len(frame)))
        for row, name in enumerate(("balance", "pay_credits", "floor_balance")):
            if name == "balance" or name in crediting._guaranteed_amounts:
                if name not in frame:
                    raise InputError(f"the members have no {name} column, which is needed for {crediting}")
                amounts[row] = _checks.array(name, frame[name], ndim=1, at_least=0)
        amounts[2] *= (1 + (crediting.cumulative_floor or 0)) ** self.account.elapsed
        return np.log(amounts, out=np.full_like(amounts, -np.inf), where=amounts > 0)

    def _study_to(self, years: int) -> _Study:
        """A longer study repeats a shorter one's horizons and paths, so earlier results still hold."""
        if self._study is None or self._study.mesh[-1] < years:
            self._study = _Study.of(self, years)
            self._holdings = np.pad(
                self._holdings, [(0, len(self._study.mesh) - len(self._holdings)), (0, 0)]
            )
            self._by_year = np.pad(self._by_year, [(0, years + 1 - len(self._by_year)), (0, 0)])
        return self._study


@dataclass(frozen=True)
class _Lookup:
    """What a member's valuation reads: the table's value and its fall per unit rise of the curve."""

    floor_growth: float
    mesh: Floats
    arrays: tuple[Floats, Floats, Floats, Floats, Floats]


@dataclass(frozen=True)
class _Study:
    """The simulation of accounts of 1 that are paid at the horizons in `mesh`."""

    mesh: Floats
    greeks: PathGreeks
    # How many curves have a jump in the factors, a key rate raised, and another tail. One more is parallel.
    curve_counts: tuple[int, int, int]
    prices: Prices
    errors: Floats
    table: StrikeTable
    lookup: _Lookup
    all_paths: Callable[[], PairedPaths]

    @classmethod
    def of(cls, terms: PathBook, years: int) -> _Study:
        model, mesh = terms.model, _mesh(terms.account, years)
        paired = partial(PairedPaths.of, terms.account, terms.plain, model, mesh)
        parallel = CurveSet.with_key_rates_up(model.curve, np.ones(1), _RISE)
        paths = paired(CurveSet.of([model.curve]) + parallel)
        greeks = PathGreeks.of(terms.account.crediting, model, paths.own.schedule)
        curves = CurveSet.in_states(model, greeks.states)
        curves += CurveSet.with_key_rates_up(model.curve, terms.key_tenors, _RISE)
        if tails := list(other_tails(model.curve).values()):
            curves += CurveSet.of(tails)
        curves += parallel
        exact, log_bonds = (
            expected_accounts(terms.plain, model, mesh, curves, terms.tol),
            curves.log_discounts(mesh),
        )
        prices = Prices(np.exp(log_bonds), np.exp(exact.logs + log_bonds))
        pair = Prices(prices.bonds[:, [0, -1]], prices.accounts[:, [0, -1]])
        table = StrikeTable.of(paths, pair, terms.blocks, terms.executor)
        figures = np.stack(
            [table.added[..., 0], (table.added[..., 0] - table.added[..., 1]) / _RISE], axis=-1
        )
        arrays = (
            exact.logs[:, 0].copy(),
            1 / prices.bonds[:, 0],
            table.strikes.lows,
            table.strikes.steps,
            figures,
        )
        lookup = _Lookup(math.log1p(terms.account.crediting.cumulative_floor or 0), mesh, arrays)
        counts = len(greeks.states), len(terms.key_tenors), len(tails)
        return cls(mesh, greeks, counts, prices, exact.errors, table, lookup, partial(paired, curves))


def _mesh(account: CashBalance, years: int) -> Floats:
    """Months for five years and then quarters, and the credit dates at which the account's growth bends."""
    period = account.crediting._period or 0
    credits = np.arange(1, years / period + 1 if period > 0.25 else 2) * period - account.elapsed
    regular = np.append(np.arange(60) / 12, np.arange(20, 4 * years + 1) / 4)
    apart = np.abs(credits[:, None] - regular).min(axis=1) > 1e-6
    return np.union1d(regular, credits[apart & (credits < years)])


def _value_chunk(
    lookup: _Lookup, exits: Exits | None, work: tuple[Members, Floats]
) -> tuple[Floats, Floats, Floats]:
    # Members with the same years to go lie together, so the kernel's loops end for all of them at once.
    order, mesh = np.argsort(work[0].whole_years.astype(np.uint8), kind="stable"), lookup.mesh
    members, logs = work[0][order], work[1].take(order, axis=1)
    year_ends = np.flatnonzero(mesh % 1 == 0)
    results = np.empty((2, len(members.age)))
    holdings, by_year = np.zeros((len(mesh), STRIKES + 3)), np.zeros((len(year_ends), 2))
    kernel.value_guarantees(
        members.balance,
        logs,
        lookup.floor_growth,
        members.horizon,
        members.whole_years,
        np.maximum(mesh.searchsorted(members.horizon) - 1, 0),
        chances_of_staying(members, exits),
        mesh,
        year_ends,
        *lookup.arrays,
        results,
        holdings,
        by_year,
    )
    results[:, order] = results.copy()
    return results, holdings, by_year
