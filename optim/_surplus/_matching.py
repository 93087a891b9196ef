"""Hedges of a liability from a list of bonds: by key rates, or by cash flows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError, UnboundedError
from hedgerow.claims._cash_balance import SAME_DATE
from hedgerow.market._curve import Curve
from hedgerow.market._economy import Economy
from hedgerow.market._rate_models import RateModel
from hedgerow.optim._surplus._bond_list import BondList, Bonds, Flows
from hedgerow.optim._surplus._bond_match import BondMatch
from hedgerow.optim._surplus._constraints import (
    Bounds,
    ByAsset,
    Constraints,
    add_constraints,
    gathered,
    trades,
)
from hedgerow.optim._surplus._losses import Losses
from hedgerow.optim._surplus._measures import Shortfall
from hedgerow.optim._surplus._region import AT_MOST, Draft
from hedgerow.optim._surplus._search import highest, least
from hedgerow.optim._surplus._solvers import Model, solve
from hedgerow.valuation._book import KEY_TENORS, _key_tenors
from hedgerow.valuation._book_valuation import BookValuation

Liability: TypeAlias = BookValuation | pd.Series | Mapping[float, float]

_BASIS_POINT = 1e-4
# Without a covariance, each key rate moves on its own with this standard deviation.
_USUAL_MOVE = 0.01
# Dates times bonds, in a cash-flow match.
_MOST_CELLS = 20_000_000


def match_key_rates(
    liability: Liability,
    bonds: Bonds,
    curve: Curve | RateModel | Economy,
    *,
    prices: ByAsset = None,
    long_only: bool = True,
    max_face: ByAsset = None,
    budget: float | None = None,
    constraints: Constraints = None,
    covariance: ArrayLike | pd.DataFrame | None = None,
    key_tenors: ArrayLike | None = None,
) -> BondMatch:
    """The face amounts whose key-rate risk is nearest the liability's; and of those, the cheapest.

    `liability` is what `value_book` gave on this curve, or fixed cash flows by time in years. `bonds` is a
    list or dict of `Bond`s, or a table from `read_bonds`. `prices` are with accrued interest for a face
    amount of 1, and default to the table's or the curve's. `max_face` limits each position, long or short,
    `budget` limits the cost, and `constraints` are on the face amounts.

    The risk left is √(r' C r), for the gaps r in money sensitivities and the `covariance` C of moves in the
    key rates. By default they move independently, by one percentage point. Short sales lower the cost under
    `budget`, but the cheapest of equal matches is that with the least bought and sold together.
    """
    listed = BondList.of(bonds, curve, prices, max_face, long_only)
    task = _Task.of(liability, listed, covariance, key_tenors)
    costs, count = listed.prices, len(listed.names)
    draft = task.draft(0)
    if budget is not None:
        draft.require("budget", [(0, costs)], "<=", _checks.number("budget", budget))
    [(gross, _)], _ = trades(draft, 0.0, costs, costs)
    add_constraints(draft, gathered(None, constraints, count))
    region = draft.finish()

    # A norm is a shortfall at a power of 2, over two scenarios for each of its terms.
    rows, wanted = task.root @ task.bond_falls, task.root @ task.falls
    terms = 2 * len(wanted)
    scale = (np.linalg.norm(wanted) or np.linalg.norm(rows) * task.size or 1.0) / np.sqrt(terms)
    both = sparse.csr_array(np.vstack([rows, -rows]))
    base, factors = np.append(-wanted, wanted) / scale, region.units[:count] / scale
    losses = Losses(base, both, np.zeros((terms, 0)), factors, np.full(terms, 1 / terms))
    best = least(losses, Shortfall(power=2), region)

    # With more bonds than key rates, many portfolios match equally well.
    exposures = losses.rows(np.arange(terms))
    alike = region.with_rows(exposures, exposures @ best.x[:count] + 1e-10)
    outlay = np.zeros(region.size)
    outlay[gross : gross + count] = region.units[gross : gross + count] / task.size
    cheapest = solve(alike, Model(outlay))
    x, worth = cheapest.x if cheapest.status == "optimal" else best.x, scale * np.sqrt(terms)
    table = region.report(x, worth * best.duals)
    return task.result(region.units[:count] * x[:count], table, worth * (best.error + 1e-10))


def match_cash_flows(
    liability: Liability,
    bonds: Bonds,
    curve: Curve | RateModel | Economy,
    *,
    prices: ByAsset = None,
    long_only: bool = True,
    max_face: ByAsset = None,
    max_cash: float | None = None,
    reinvestment_rate: float = 0,
    constraints: Constraints = None,
    covariance: ArrayLike | pd.DataFrame | None = None,
    key_tenors: ArrayLike | None = None,
) -> BondMatch:
    """The cheapest bonds and opening cash that meet every payment of the liability without borrowing.

    Money that arrives early earns `reinvestment_rate`, compounded yearly. `max_cash` limits the opening cash.
    A book's payments are its expected `payouts`, at the end of each year; they move with rates, so some
    key-rate risk remains. The other arguments are as in `match_key_rates`.
    """
    listed = BondList.of(bonds, curve, prices, max_face, long_only)
    task = _Task.of(liability, listed, covariance, key_tenors)
    flows, count = listed.flows, len(listed.names)
    force = np.log1p(_checks.rate("reinvestment_rate", reinvestment_rate))
    # A short position pays out on the bonds' own dates.
    dates = np.unique(task.flows.times if long_only else np.append(task.flows.times, flows.times).round(9))
    if len(dates) * count > _MOST_CELLS:
        raise InputError(f"{len(dates):,} dates by {count:,} bonds are past the limit of {_MOST_CELLS:,}")

    def to_date(some: Flows) -> Floats:
        """What has been paid up to each date, in today's money at the reinvestment rate."""
        places = dates.searchsorted(some.times - SAME_DATE)
        return some.table(places, len(dates) + 1, np.exp(-force * some.times))[:-1].cumsum(axis=0)

    growth = np.exp(force * dates)
    received, owed = growth[:, None] * to_date(flows), growth * to_date(task.flows)[:, 0]
    draft = task.draft(1)
    labels = [f"year {date:g}" for date in dates]
    draft.require("cash flows to date", [(0, received), (count, growth[:, None])], ">=", owed, labels=labels)
    draft.rows([(count, -1.0)], AT_MOST, np.zeros(1))
    if max_cash is not None:
        draft.require(
            "opening cash", [(count, np.ones(1))], "<=", _checks.number("max_cash", max_cash, at_least=0)
        )
    add_constraints(draft, gathered(None, constraints, count))
    region = draft.finish()

    units = region.units[: count + 1]
    best = highest(-np.append(listed.prices, 1) * units / task.size, region)
    if best is None:
        raise UnboundedError(
            "the problem is unbounded: at these prices and this reinvestment rate, selling some bonds short "
            "to hold others or cash gains without end. Set max_face, or long_only=True"
        )
    faces, cash = np.split(units * best.x[: count + 1], [count])
    balance = received @ faces + growth * cash - owed
    due = task.flows.table(dates.searchsorted(task.flows.times - SAME_DATE), len(dates))[:, 0]
    paid = np.diff(received @ faces / growth, prepend=0) * growth
    schedule = pd.DataFrame(
        {"liability": due, "hedge": paid, "balance": balance}, pd.Index(dates, name="time")
    )
    table = region.report(best.x, task.size * best.duals)
    return task.result(faces, table, task.size * (best.gap + 1e-12), float(cash[0]), schedule)


@dataclass(frozen=True)
class _Task:
    """A liability and bonds on one curve. Falls are in money per unit rise of a rate. C is rootᵀ root."""

    value: float
    flows: Flows
    falls: Floats
    bonds: BondList
    bond_falls: Floats
    tenors: Floats
    root: Floats
    size: float

    @classmethod
    def of(cls, liability: Liability, bonds: BondList, covariance: Any, tenors: Any) -> _Task:
        curve = bonds.curve
        if isinstance(liability, BookValuation):
            if tenors is not None:
                raise InputError("a book has its own key tenors: choose them in value_book")
            tenors, value = liability.key_rates.index.to_numpy(float), liability.total
            flows = Flows.of_amounts(liability.payouts.index, liability.payouts["expected"])
            falls = np.asarray(value * liability.key_rates, np.float64)
        elif isinstance(liability, pd.Series | Mapping):
            tenors = _key_tenors(KEY_TENORS if tenors is None else tenors)
            flows = Flows.of_amounts([*liability.keys()], [amount for _, amount in liability.items()])
            value, falls = float(flows.values(curve)[0]), flows.key_rate_falls(curve, tenors)[:, 0]
        else:
            raise InputError(
                "liability must be what value_book gave, or a Series or dict of cash flows by time in years; "
                f"not {type(liability).__name__}"
            )
        size = float(abs(flows.amounts) @ curve.discount(flows.times)) or 1.0
        bond_falls = bonds.flows.key_rate_falls(curve, tenors)
        return cls(value, flows, falls, bonds, bond_falls, tenors, _root(covariance, tenors), size)

    def draft(self, more: int) -> Draft:
        """A region of face amounts within their size limits, followed by `more` amounts of money."""
        draft = Draft(self.bonds.names, self.size / np.append(self.bonds.prices, np.ones(more)), "hedge")
        Bounds(self.bonds.min_face, self.bonds.max_face)._add(draft)
        return draft

    def result(
        self,
        faces: Floats,
        constraints: pd.DataFrame,
        error: float,
        cash: float | None = None,
        schedule: pd.DataFrame | None = None,
    ) -> BondMatch:
        # Rounding must not leave a short sale in a long-only order.
        faces = np.clip(faces, self.bonds.min_face, self.bonds.max_face)
        faces = np.where(abs(faces * self.bonds.prices) > 1e-12 * self.size, faces, 0.0)
        names, amounts, hedge = self.bonds.names, faces * self.bonds.prices, self.bond_falls @ faces
        if cash is not None:
            names, amounts = pd.Index([*names, "cash"]), np.append(amounts, max(cash, 0.0))
        falls = {"liability": self.falls, "hedge": hedge, "residual": hedge - self.falls}
        return BondMatch(
            pd.Series(faces, self.bonds.names, name="face"),
            pd.Series(amounts, names, name="amount"),
            self.value,
            _BASIS_POINT * pd.DataFrame(falls, pd.Index(self.tenors, name="tenor")),
            float(np.linalg.norm(self.root @ falls["residual"])),
            float(np.linalg.norm(self.root @ self.falls)),
            schedule,
            constraints,
            float(error),
        )


def _root(covariance: Any, tenors: Floats) -> Floats:
    if covariance is None:
        return _USUAL_MOVE * np.eye(len(tenors))
    if isinstance(covariance, pd.DataFrame):
        if not all(set(tenors) <= set(axis) for axis in covariance.axes):
            raise InputError(
                f"the labels of covariance are misaligned with the key tenors, {tenors.tolist()}"
            )
        covariance = covariance.reindex(index=tenors, columns=tenors)
    matrix = _checks.array("covariance", covariance, ndim=2)
    if matrix.shape != (len(tenors),) * 2:
        raise InputError(f"covariance must be square for {len(tenors)} key tenors, not shape {matrix.shape}")
    if matrix.max() > 0.01:
        raise InputError(f"covariance must be of rates as decimals, and {matrix.max():g} looks like percent")
    variances, shapes = np.linalg.eigh(matrix)
    if max(-variances[0], abs(matrix - matrix.T).max()) >= 1e-6 * variances[-1]:
        raise InputError("covariance must be symmetric and not zero, with no negative eigenvalue")
    kept = variances > 1e-14 * variances[-1]
    result: Floats = (shapes[:, kept] * np.sqrt(variances[kept])).T
    return result
