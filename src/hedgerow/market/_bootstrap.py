"""Par bonds, and the discount factors that reprice a set of them."""

from bisect import bisect_left

import numpy as np

from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow.market._curve_shapes import Interpolation, spline_log_discount, spline_pieces

_TOLERANCE = 1e-13
_NUDGE = 1e-7
# Tenors times their distinct coupon dates. A bootstrap holds a few arrays of that size.
_MOST_PAYMENTS = 50_000_000


def coupon_schedule(terms: Floats, frequency: int) -> tuple[Floats, Floats, Ints]:
    """Coupon dates and accrual periods of bonds laid end to end, and where each bond's first one stands.

    Dates run back from maturity, so a broken period comes first. A bill has one period: simple interest.
    """
    counts = np.maximum(np.ceil(terms * frequency - 1e-9), 1).astype(np.intp)
    ends = np.cumsum(counts)
    dates = np.repeat(terms, counts) - (np.repeat(ends, counts) - 1 - np.arange(counts.sum())) / frequency
    return dates, np.minimum(dates, 1 / frequency), ends - counts


def shared_schedule(terms: Floats, frequency: int) -> tuple[Floats, Floats]:
    """The distinct coupon dates of some bonds, and their accrual periods as (bond, date)."""
    payments, periods, starts = coupon_schedule(terms, frequency)
    _, firsts, places = np.unique(payments.round(12), return_index=True, return_inverse=True)
    if len(terms) * len(firsts) > _MOST_PAYMENTS:
        raise InputError(
            f"{len(terms):,} par yields with {len(firsts):,} coupon dates are too many: the two may multiply "
            f"to {_MOST_PAYMENTS:,}"
        )
    accruals = np.zeros((len(terms), len(firsts)))
    accruals[starts.searchsorted(np.arange(len(payments)), "right") - 1, places] = periods
    return payments[firsts], accruals


def bootstrap(tenors: Floats, yields: Floats, frequency: int, interpolation: Interpolation) -> Floats:
    """Log discount factors at the tenors, such that the interpolated curve has the given par yields."""
    solution = solve(tenors, yields, frequency, interpolation)
    if solution is not None:
        return solution
    culprit = bisect_left(
        range(1, len(tenors)),
        True,
        key=lambda n: solve(tenors[:n], yields[:n], frequency, interpolation) is None,
    )
    raise InputError(
        f"the par yield of {yields[culprit]:.4%} at tenor {tenors[culprit]:g} years implies a zero or "
        "negative discount factor, given the shorter yields: check that quote and those before it"
    )


def solve(tenors: Floats, yields: Floats, frequency: int, interpolation: Interpolation) -> Floats | None:
    """`bootstrap`, or None where it fails. `yields` may hold several curves on its leading axes.

    Newton's method takes all tenors at once, since a smooth forward ties each piece to its neighbours.
    """
    dates, accruals = shared_schedule(tenors, frequency)
    knots = np.concatenate([[0], tenors])
    nudges = _NUDGE * np.eye(len(knots))
    nudges[0] = 0
    guess = np.zeros((*yields.shape[:-1], len(knots)))
    guess[..., 1:] = -frequency * np.log1p(yields / frequency) * tenors
    for _ in range(60):
        trials = guess[..., None, :] + nudges
        logs = spline_log_discount(knots, spline_pieces(knots, trials, interpolation), dates)
        misses = -np.expm1(trials[..., 1:]) / (np.exp(logs) @ accruals.T) - yields[..., None, :]
        miss, nudged = misses[..., :1, :], misses[..., 1:, :]
        solved = np.abs(miss).max(axis=-1) < _TOLERANCE
        if solved.all():
            return guess[..., 1:]
        try:
            step = np.linalg.solve((nudged - miss).mT / _NUDGE, miss.mT)[..., 0]
        except np.linalg.LinAlgError:
            return None
        # A solved curve stays put, so that it does not depend on the others.
        guess[..., 1:] -= np.where(solved, 0, np.minimum(np.maximum(step, -1), 1))
    return None
