"""Valuation factors for every horizon up to some years, tabulated so that a member costs a look-up."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from hedgerow._checks import Floats, Ints
from hedgerow.claims._cash_balance import CashBalance, Crediting
from hedgerow.market._rate_models import RateModel
from hedgerow.valuation._accounts import ExpectedAccounts, expected_accounts
from hedgerow.valuation._curve_sets import CurveSet
from hedgerow.valuation._lognormal import smooth_pieces

CELLS_PER_YEAR = 48
_DEGREES = (4, 8, 16, 32)


@dataclass(frozen=True)
class Lookup:
    """Two functions of the horizon, each a parabola on every panel between `edges`.

    The nodes are the edges and the midpoints, in order. The search for a horizon's panel can start at
    `first_panels[int(horizon × CELLS_PER_YEAR)]`.
    """

    edges: Floats
    first_panels: Ints
    at_nodes: Floats
    at_year_ends: Floats


@dataclass(frozen=True)
class FactorTable:
    """Log values of an account of 1, as (node, curve), and their relative errors by node."""

    nodes: Floats
    log_values: Floats
    errors: Floats

    @classmethod
    def of(
        cls, claim: CashBalance, model: RateModel, curves: CurveSet, years: int, tol: float
    ) -> "FactorTable":
        """Panels end wherever the value bends: at credit dates and at the joints of the curves."""
        crediting, period = claim.crediting, claim.crediting._period or 1
        credits = np.arange(1, round(years / period) + 1) * period - claim.elapsed
        cells = np.arange(years * CELLS_PER_YEAR + 1) / CELLS_PER_YEAR
        bends = smooth_pieces(cells[-1:], curves, crediting.term, credits)
        apart = np.abs(bends - np.round(bends * CELLS_PER_YEAR) / CELLS_PER_YEAR) > 1e-9
        edges = np.union1d(cells, bends[apart])
        if _starts_steeply(crediting):
            edges = np.union1d(edges, 0.5 ** np.arange(1, 17) / CELLS_PER_YEAR)
        nodes = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
        if crediting._lognormal or period * CELLS_PER_YEAR <= 2:
            expected = expected_accounts(claim, model, nodes, curves, tol)
        else:
            periods = np.concatenate([[0], credits[credits < years - 1e-9], [years]])
            expected = _by_period(claim, model, curves, periods, nodes, tol)
        logs = expected.logs + curves.log_discounts(nodes)
        misfits = _curve_misfits(model, nodes)
        if crediting._kinked:
            misfits += _corners(nodes, expected.logs[:, 0])
        nearby = np.maximum(np.append(misfits, 0), np.append(0, misfits))
        return cls(nodes, logs, expected.errors + 2 * np.repeat(nearby, 2)[:-1] + 1e-9)

    @property
    def year_ends(self) -> Ints:
        """Which nodes are whole years."""
        return np.flatnonzero(self.nodes % 1 == 0)

    def lookup(self, at_nodes: Floats) -> Lookup:
        edges = self.nodes[::2].copy()
        cells = np.arange(round(edges[-1] * CELLS_PER_YEAR) + 1) / CELLS_PER_YEAR
        return Lookup(
            edges, np.maximum(edges.searchsorted(cells) - 1, 0), at_nodes, at_nodes.take(self.year_ends, 1)
        )


def _starts_steeply(crediting: Crediting) -> bool:
    """A limit on a rate read at the payout is worth about √t at first, which no polynomial follows."""
    return crediting._kinked and crediting._period is not None and not crediting._fixes_ahead


def _by_period(
    claim: CashBalance, model: RateModel, curves: CurveSet, periods: Floats, nodes: Floats, tol: float
) -> ExpectedAccounts:
    """Ask the grid for a few horizons in each period, through which the expected account is a polynomial.

    In periods where no polynomial fits, the grid is asked for every node.
    """
    widths = np.diff(periods)
    period = np.clip(periods.searchsorted(nodes) - 1, 0, len(widths) - 1)
    # A two-factor grid costs far more than its payouts do, so a second pass is worth avoiding.
    for degree in _DEGREES[model.factors - 1 :]:
        points = chebyshev.chebpts2(degree + 1)
        horizons = np.append(0, periods[1:, None] + widths[:, None] * (points[1:] - 1) / 2)
        expected = expected_accounts(claim, model, horizons, curves, 0.8 * tol)
        own = np.arange(len(widths))[:, None] * degree + np.arange(degree + 1)
        coefficients = np.linalg.inv(chebyshev.chebvander(points, degree)) @ expected.logs[own]
        # The terms left out add up to no more than this, even where they fall slowly.
        tails = degree * np.abs(coefficients[:, -1, 0]) + np.abs(coefficients[:, -2, 0]) / 8
        errors = (expected.errors[own].max(axis=1) + tails)[period]
        rough = (errors > tol) | ((period == 0) & _starts_steeply(claim.crediting))
        if rough.sum() <= 2 * len(horizons) + np.count_nonzero(period == 0):
            break
    basis = chebyshev.chebvander(2 * (nodes - periods[period]) / widths[period] - 1, degree)
    logs = np.einsum("nd,ndc->nc", basis, coefficients[period])
    if rough.any():
        asked = expected_accounts(claim, model, nodes[rough], curves, tol)
        logs[rough], errors[rough] = asked.logs, asked.errors
    return ExpectedAccounts(logs, errors)


def _curve_misfits(model: RateModel, nodes: Floats) -> Floats:
    """How far each panel's parabola misses the curve, which is the roughest part of a smooth value."""
    left, middle, right = nodes[:-1:2], nodes[1::2], nodes[2::2]
    discounts = np.exp(model.curve._log_discount(np.array([left, middle, right, (left + middle) / 2])))
    misfits: Floats = np.abs([3 / 8, 3 / 4, -1 / 8] @ discounts[:3] / discounts[3] - 1)
    return misfits


def _corners(nodes: Floats, logs: Floats) -> Floats:
    """Where a calm rate crosses a limit, a panel bends unlike both its neighbours, and misses by as much."""
    squares = np.diff(nodes[::2]) ** 2
    changes = np.abs(np.diff(np.diff(logs, 2)[::2] / squares))
    misfits: Floats = squares * np.minimum(np.append(changes, np.inf), np.append(np.inf, changes)) / 2
    return misfits
