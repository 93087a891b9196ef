"""The least risk over a region, and the most of a linear goal under a limit on the risk."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hedgerow._checks import Floats
from hedgerow._errors import ConvergenceError, UnboundedError
from hedgerow.optim._surplus._losses import Losses
from hedgerow.optim._surplus._measures import CVaR, Risk
from hedgerow.optim._surplus._newton import least_smooth
from hedgerow.optim._surplus._region import Region
from hedgerow.optim._surplus._solvers import Model, Step, failure, feasible, solve
from hedgerow.optim._surplus._tail import Optimum, Tighten, least_tail

# Scaled goals closer than this are the same.
_CLOSE = 1e-9


class Trial(NamedTuple):
    """The least risk at one `level` of a goal: its `excess` over the limit, and the `slope` of that."""

    level: float
    excess: float
    slope: float
    optimum: Optimum


def least(
    losses: Losses, risk: Risk, region: Region, near: Floats | None = None, tighten: Tighten | None = None
) -> Optimum:
    """Minimise the size of the risk. `near` is the answer to a similar problem, if there is one."""
    if risk._degree > 1:
        best = least_smooth(losses, risk, region, _entry(losses, region, near))
        while tighten is not None and (tighter := tighten(best.x)) is not None:
            best = least_smooth(losses, risk, tighter, _entry(losses, tighter, best.x))
        return best
    mass = 1 - risk.level if isinstance(risk, CVaR) else None
    start = None if losses.few else _entry(losses, region, near)
    return least_tail(losses, mass, region, start, tighten)


def highest(goal: Floats, region: Region) -> Step | None:
    """Maximise a linear goal with no regard to risk; None if it has no bound."""
    step = solve(region, Model(-goal))
    if step.status == "optimal":
        return step
    if feasible(region):
        if step.status == "unbounded":
            return None
        # A solver can break down as it runs off, so look for the direction in which it did.
        ray = solve(region.directions(len(goal)), Model(-goal))
        if ray.status == "optimal" and goal @ ray.x[: len(goal)] > 1e-8:
            return None
    raise failure(region, step)


def last_within_limit(
    attempt: Callable[[float, Floats], Trial], first: Trial, end: float, noun: str
) -> Trial:
    """The highest level up to `end` with no excess, from `first`; or a trial with an excess if there is none.

    The excess is convex in the level. So every tangent meets 0 at or beyond the answer, and Newton's method
    closes in from there, in a finite number of steps if the problem is linear.
    """
    trial, within, beyond, ceiling, stride = first, None, None, end, 1.0
    for _ in range(200):
        tolerance = max(1e-11, min(2 * trial.optimum.error, 1e-9))
        rising = trial.slope > 1e-7
        if abs(trial.excess) <= tolerance and rising:
            return trial
        if trial.excess <= tolerance:
            within = trial
        elif within is None and not rising:
            return trial
        else:
            beyond, ceiling = trial, trial.level
        level = min(ceiling, trial.level - trial.excess / trial.slope) if rising else ceiling
        if within is not None:
            if level - within.level <= _CLOSE * max(1, abs(within.level)):
                if beyond is None or within.slope > 1e-7:
                    return within
                # The risk is flat up to here, so the prices are those of the far side.
                priced = within.optimum._replace(duals=beyond.optimum.duals)
                return within._replace(slope=beyond.slope, optimum=priced)
            if level >= ceiling:
                # The end of the region leaves the solver no room, so creep up on it.
                level = within.level + (ceiling - within.level) * (0.5 if trial is first else 0.9)
            if math.isinf(ceiling):
                level, stride = min(level, within.level + stride), 8 * stride
                if stride > 1e5 and not rising:
                    raise UnboundedError("the problem is unbounded")
        trial = attempt(level, trial.optimum.x)
    raise ConvergenceError(f"the solve for the {noun} is inaccurate: the search along the limit stalled")


def _entry(losses: Losses, region: Region, near: Floats | None) -> Floats:
    """A point of the region whose losses vary least from those at `near`, or vary least outright."""
    while losses.sample is not None:
        losses = losses.sample
    if losses.is_sparse:
        model = Model(np.zeros(losses.size), sparse.eye_array(losses.size))
    else:
        centred = losses.base - losses.probabilities @ losses.base
        pull = losses.slope(losses.probabilities * centred) if near is None else np.zeros(losses.size)
        model = Model(pull, losses.covariance + 1e-6 * np.eye(losses.size))
    step = solve(region, model, near)
    if step.status != "optimal" and (step := solve(region, Model(np.zeros(0)))).status != "optimal":
        raise failure(region, step)
    return step.x
