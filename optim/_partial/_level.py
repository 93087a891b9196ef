"""The search for the level at which a hedge covers a given part of a measure, for all rows at once."""

import math

import numpy as np
from scipy.special import ndtri_exp

from hedgerow._checks import Floats
from hedgerow._errors import ConvergenceError
from hedgerow.optim._partial._problem import Measure
from hedgerow.valuation._normals import Estimate, log_sum

_MOST_STEPS = 200
# The relative accuracy of the first steps, which is cheap in any dimension.
ROUGH = 3e-3
_EXACT = 1e-13


def find_level(
    measure: Measure,
    totals: Estimate,
    log_covered: Floats,
    log_left: Floats,
    log_doubt: Floats,
    *,
    tol: float,
) -> tuple[Floats, Floats]:
    """The level at which the measure's total splits into the two given parts, and the log of the error.

    The covered share is Φ(z) for a z that is linear in the level if there is one leg and no taper, and
    nearly so otherwise. So Newton's method runs on z, from the smaller part, within a shrinking bracket.
    That part is itself uncertain by exp(log_doubt).
    """
    covered = log_covered < log_left
    sign, log_target = np.where(covered, 1, -1), np.minimum(log_covered, log_left)
    log_total = log_sum(totals.log)
    goal = sign * ndtri_exp(log_target - log_total)
    centre, spread, finest = _moments(measure, np.exp(totals.log - log_total[:, None]))
    level, log_error = centre + spread * goal, np.empty_like(goal)
    low, high = np.full_like(goal, -np.inf), np.full_like(goal, np.inf)
    last_miss, accuracy = np.full_like(goal, np.inf), np.full_like(goal, max(ROUGH, tol))
    # The smaller part need be no surer than the total from which it was inferred.
    tols = np.maximum(tol, np.exp(np.minimum(log_doubt - log_target, 0)) / 2).clip(max=max(tol, 0.01))
    rows = np.arange(len(goal))
    for _ in range(_MOST_STEPS):
        at, target, fine, log_accuracy = level[rows], log_target[rows], tols[rows], np.log(accuracy[rows])
        slope_slack = np.maximum(math.log(ROUGH) - log_accuracy, 0)
        split = measure.rows(rows).split(at, covered[rows], target + log_accuracy, slope_slack)
        part = split.side.total()
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            excess, noise = sign[rows] * np.expm1(part.log - target), np.exp(part.log_error - target)
            z = sign[rows] * ndtri_exp(np.minimum(part.log - log_total[rows], 0))
            slope = np.exp(log_sum(split.log_slope) - log_total[rows] + z**2 / 2) * math.sqrt(2 * math.pi)
            newton, miss = at + (goal[rows] - z) / slope, np.abs(goal[rows] - z)
            sure = np.abs(excess) > np.minimum(noise, 0.5)
            lo = low[rows] = np.where(sure & (excess < 0), at, low[rows])
            hi = high[rows] = np.where(sure & (excess > 0), at, high[rows])
            reach = spread[rows] + np.abs(at - centre[rows])
            log_error[rows] = target + np.log(np.abs(excess) + noise)
        useful = (lo < newton) & (newton < hi) & (np.abs(newton - at) < 10 * reach)
        useful &= (miss < 0.7 * last_miss[rows]) | ~np.isfinite(hi - lo)
        step = np.where(useful, newton, at)
        if (halve := sure & ~useful).any():
            step[halve] = _bisect(lo[halve], hi[halve], finest[rows[halve]], reach[halve])
        settled = (np.abs(excess) <= _EXACT + np.minimum(2 * noise, fine)) | (step == at)
        done = settled & ((noise <= fine) | (accuracy[rows] <= fine))
        level[rows], last_miss[rows] = np.where(done, at, step), np.where(sure, miss, np.inf)
        # Newton's method squares the miss, so the next step needs about that accuracy.
        needed = np.minimum(np.abs(excess), 1) ** 2
        accuracy[rows] = np.where(settled | (needed < 30 * fine), fine, np.minimum(accuracy[rows], needed))
        if not len(rows := rows[~done]):
            return level, np.logaddexp(log_error, log_doubt)
    raise ConvergenceError(f"the search for the optimal hedge did not settle in {_MOST_STEPS} steps")


def _moments(measure: Measure, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """The rough mean and spread of the level at which states become covered, and its finest detail."""
    index = measure.index.tilted(measure.weight)
    mean = (shares * index.mean).sum(axis=1)
    variance = (shares * (index.sd**2 + (index.mean - mean[:, None]) ** 2)).sum(axis=1) + measure.taper**2
    finest = np.where(shares > 0, index.sd, np.inf).min(axis=1) + measure.taper
    return mean + measure.taper, np.sqrt(variance), np.maximum(finest, 1e-30)


def _bisect(low: Floats, high: Floats, finest: Floats, reach: Floats) -> Floats:
    """A point within the bracket. The narrowest leg lies at 0, so halving is by magnitude down to there."""
    with np.errstate(over="ignore", invalid="ignore"):
        middle = finest * np.sinh((np.arcsinh(low / finest) + np.arcsinh(high / finest)) / 2)
        middle = np.where((low < middle) & (middle < high), middle, (low + high) / 2)
    return np.where(np.isinf(low), high - reach, np.where(np.isinf(high), low + reach, middle))
