"""Least CVaR or expected shortfall, exactly, from a few hundred scenarios at a time.

Both are sums of hinges max(loss - θ, 0). Merging scenarios into their mean, or leaving them out, can only
lower that sum. So the solver sees singly those near the edge θ, the rest of the tail as one, and no others.
If every scenario then lies on the side where it was put, the lower bound is attained and the answer is
optimal. If not, the violators join those seen singly. Newton steps on a smoothed problem come first, and
bring the start so close that one round is usual.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from hedgerow._checks import Floats, Ints
from hedgerow._errors import UnboundedError
from hedgerow.optim._surplus._losses import Losses
from hedgerow.optim._surplus._measures import Tail, tail_of
from hedgerow.optim._surplus._region import Region
from hedgerow.optim._surplus._solvers import Hinges, Model, Step, failure, feasible, solve

_log = logging.getLogger(__name__)

# For rules too many to state: given a point, the region with those added that it breaks, if it breaks any.
Tighten: TypeAlias = Callable[[Floats], Region | None]


class Optimum(NamedTuple):
    """The least `size` of a risk, within `error`. `duals` are its falls per unit of each row's limit."""

    x: Floats
    size: float
    error: float
    duals: Floats


class EndlessGain(UnboundedError):
    """An unbounded problem, with the `direction` in which it is."""

    direction: Floats


def least_tail(
    losses: Losses, mass: float | None, region: Region, start: Floats | None, tighten: Tighten | None = None
) -> Optimum:
    """Minimise the mean of the worst `mass` of the losses, or if None the mean of their positive parts."""
    chances, margin = losses.probabilities, losses.margin
    single = np.ones(len(losses), bool)
    above = ~single
    if start is not None:
        start, loss = approach(losses, mass, region, start)
        tail = tail_of(loss, chances, mass, margin)
        above[tail.order[: tail.rank]] = True
        single[:] = False
        single[_band(tail, margin)] = True
    tolerance = 1e-9 if region.cones else 1e-12
    bounded = False
    while True:
        # Where the hedge is exact on a wide region, all of it lies on the edge, and more rounds only add up.
        single |= np.count_nonzero(single) > max(len(losses) // 3, 8 * losses.margin)
        above &= ~single
        step = _solve_merged(losses, mass, region, np.flatnonzero(single), np.flatnonzero(above))
        if step.status == "unbounded" and not bounded:
            _refuse_unbounded(losses, mass, region, step)
            bounded = True
        if step.status == "optimal":
            excess = (found := losses.at(step.x)) - step.threshold
            wrong = np.flatnonzero(((excess > 0) != above) & ~single)
            misses = chances[wrong] * abs(excess[wrong]) / (mass or 1)
            _log.debug("%d scenarios seen singly, and %d on the wrong side", single.sum(), len(wrong))
            if tighten is not None and (tighter := tighten(step.x)) is not None:
                region = tighter
            elif misses.sum() <= tolerance:
                size = tail_of(found, chances, mass).size
                return Optimum(step.x, size, step.gap + misses.sum() + 1e-14 * (1 + abs(size)), step.duals)
            room = np.count_nonzero(single)
            single[wrong[np.argsort(-misses)[:room]]] = True
            if len(wrong) <= room:
                continue
        elif single.all() or not feasible(region):
            raise failure(region, step)
        # The answer strayed far, so the band about the start was too thin to hold it.
        margin *= 2
        single[_band(tail_of(loss, chances, mass, margin), margin)] = True


def approach(losses: Losses, mass: float | None, region: Region, x: Floats) -> tuple[Floats, Floats]:
    """Move towards the optimum from a point of the region, and return the new point and its losses.

    With many scenarios the risk is nearly smooth. Its Hessian is the density of losses at the edge, times
    the second moment there of their slopes. A band about the edge estimates both, and narrows as steps do.
    """
    chances = losses.probabilities
    if losses.sample is not None and (mass or 1) * len(losses.sample) > losses.margin:
        x, _ = approach(losses.sample, mass, region, x)
    loss = losses.at(x)
    margin = max(losses.margin, int(min(mass or 0.1, 0.1) * len(losses) / 5))
    tail = tail_of(loss, chances, mass, margin)
    for _ in range(30):
        band = _band(tail, margin)
        width = loss[band[0]] - loss[band[-1]]
        if width < 1e-9 or not chances[band].any() or (mass is None and not tail.rank):
            break
        step = solve(region, _smoothed(losses, mass, tail, margin, width), x)
        if step.status not in {"optimal", "inaccurate"}:
            break
        move = losses.at(step.x) - loss
        shift = move[band].std() if mass else np.sqrt(np.mean(move[band] ** 2))
        for length in (1, 0.5, 0.2, 0.05, 0.01):
            trial = loss + length * move
            if (better := tail_of(trial, chances, mass, margin)).size < tail.size or shift < width / 4:
                x, loss, tail = x + length * (step.x - x), trial, better
                break
        else:
            shift = 0
        if shift < width / 4:
            if margin == losses.margin:
                break
            margin = max(losses.margin, margin // 8)
    return x, loss


def _band(tail: Tail, margin: int) -> Ints:
    return tail.order[max(tail.rank - margin, 0) : tail.rank + margin + 1]


def _smoothed(losses: Losses, mass: float | None, tail: Tail, margin: int, width: float) -> Model:
    """The quadratic model of the risk when scenarios fade out of the tail across the band."""
    fade = min(margin, tail.rank, len(losses) - tail.rank) + 0.5
    counted = tail.order[: tail.rank + margin + 1]
    share = np.clip(0.5 + (tail.rank - 0.5 - np.arange(len(counted))) / (2 * fade), 0, 1)
    weights = losses.probabilities[counted] * share
    slope, band = losses.slope(weights, counted), _band(tail, margin)
    near, centre = losses.probabilities[band], None
    if mass is not None:
        # The edge moves with the mean loss in the band, so as to keep the tail's mass.
        centre = losses.slope(near, band) / near.sum()
        slope += (mass - weights.sum()) * centre
    curvature = losses.curvature(near / width, band, centre)
    return Model(slope / (mass or 1), (curvature + 1e-9 * np.eye(losses.size)) / (mass or 1))


def _solve_merged(losses: Losses, mass: float | None, region: Region, single: Ints, merged: Ints) -> Step:
    rows, offsets, weights = losses.rows(single), losses.base[single], losses.probabilities[single]
    chances = losses.probabilities[merged]
    if total := chances.sum():
        rows = np.vstack([rows, losses.slope(chances / total, merged)])
        offsets = np.append(offsets, chances @ losses.base[merged] / total)
        weights = np.append(weights, total)
    if mass is not None:
        # A hinge that outweighs the whole tail is 0 at the optimum. More weight only costs precision.
        weights = np.minimum(weights, 2 * mass)
    # HiGHS's tolerances are absolute, and suit hinges of weight 1. Clarabel's suit an objective near 1.
    unit = (mass or 1) if region.cones else min(mass or 1, 1 / len(losses))
    hinges = Hinges(rows, offsets, weights / unit, tail=None if mass is None else mass / unit)
    step = solve(region, Model(np.zeros(0), hinges=hinges))
    return step._replace(duals=step.duals * unit / (mass or 1), gap=step.gap * unit / (mass or 1))


def _refuse_unbounded(losses: Losses, mass: float | None, region: Region, step: Step) -> None:
    """Raise if the whole problem is unbounded, and not only the part that the solver saw."""
    if not feasible(region):
        raise failure(region, step)
    if mass is None:
        return
    start = None if losses.few else np.zeros(region.size)
    best = least_tail(losses.homogeneous(), mass, region.directions(losses.size), start)
    if best.size < -1e-8:
        error = EndlessGain("the problem is unbounded")
        error.direction = best.x
        raise error
