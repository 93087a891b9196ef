"""The search for the best parameters, from no guess."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hedgerow._checks import Floats
from hedgerow.market._rate_models import HullWhite
from hedgerow.optim._calibration import _parameters as coordinates
from hedgerow.optim._calibration._descent import Minimum, descend
from hedgerow.optim._calibration._parameters import Box, dynamics_of, parameters_of

_SPEEDS = np.array([0, 0.015, 0.035, 0.06, 0.1, 0.16, 0.25, 0.4, 0.65, 1, 1.7, 3, 6])
_ANGLES = np.linspace(0, np.pi, 60, endpoint=False)
_STARTS = 6
# No quote is known better than this share of itself.
_QUOTE_NOISE = 1e-4
# Misfits of an exact fit, and of one that the model's shape limits.
_EXACT, _LOOSE = 1e-8, 0.02


@dataclass(frozen=True, eq=False)
class Target:
    """What a model should match. Each function maps rows of dynamics to rows of figures.

    The search minimises the squares of `residuals`. `rough_residuals` may be a cheaper approximation.
    `moments` is linear in the shock covariance, and `moments - observed` approximates the residuals too,
    or with `linear` equals them.
    """

    residuals: Callable[[Floats], Floats]
    rough_residuals: Callable[[Floats], Floats]
    moments: Callable[[Floats], Floats]
    observed: Floats
    linear: bool = False


def best_fit(target: Target, box: Box) -> Minimum:
    """Scan the mean reversions, at each of which the volatilities are a linear fit; descend from the best."""
    if box.kind is HullWhite:
        return _fit_one_factor(target, box)
    if not box.standard:
        # The free search passes through a1 = a2, so its answer, either way round, is a good start here.
        free = dynamics_of(best_fit(target, Box.of(box.kind)).point[None])[0]
        starts = np.vstack([free, free[[1, 0, 4, 3, 2]], _two_factor_starts(target, box, _SPEEDS)])
        return _best_of(_fit_in_box(target, box, start) for start in starts)
    (a, _, sigma, _, _), misfit = _fit_one_factor(target, Box.of(HullWhite))
    nested = Minimum(np.array([a, a + 0.5 if a < 1 else a - 0.5, sigma, 0, 0]), misfit)
    if nested.misfit < _EXACT:
        return nested
    starts = _two_factor_starts(target, box, np.append(_SPEEDS[np.abs(_SPEEDS - a) > 0.005], a))
    best = _best_of(_fit_humps(target, starts))
    # A second factor that only chases the rounding of the quotes takes wild values, for no gain.
    if best.misfit >= nested.misfit * (0.5 if nested.misfit < _QUOTE_NOISE else 1):
        return nested
    return Minimum(np.clip(best.point, box.low, box.high), best.misfit)


def unidentified(target: Target, box: Box, fit: Minimum) -> tuple[str, ...]:
    """The free parameters whose standard errors, given the misfit, exceed their own size."""
    nudge = 1e-6
    a1, a2, s1, s2, rho = fit.point
    centre = dynamics_of(np.array([[max(a1, nudge), max(a2, nudge), s1, s2, rho]]))
    # The moments are linear in the covariance, so the rows for the volatilities and rho are derivatives.
    along = np.repeat(centre, 3, axis=0)
    along[:, 2:] = [[2 * s1, rho * s2, 0], [0, rho * s1, 2 * s2], [0, s1 * s2, 0]]
    speeds = nudge * np.eye(2, 5)
    moments = target.moments(np.concatenate([centre + speeds, centre - speeds, along]))
    sizes = np.array([max(a1, 0.05), max(a2, 0.05), max(s1, s2 / 2), max(s2, s1 / 2), 1])
    slopes = np.concatenate([(moments[:2] - moments[2:4]) / (2 * nudge), moments[4:]]) * sizes[:, None]

    def own_effect(place: int) -> float:
        others = slopes[[i for i in box.free.values() if i != place]].T
        return float(np.linalg.norm(slopes[place] - others @ np.linalg.lstsq(others, slopes[place], 1e-9)[0]))

    return tuple(name for name, i in box.free.items() if own_effect(i) < max(fit.misfit, _QUOTE_NOISE))


def _fit_one_factor(target: Target, box: Box) -> Minimum:
    speeds = np.unique(np.clip(np.append(_SPEEDS, box.high[0]), box.low[0], box.high[0]))
    while True:
        dynamics = np.zeros((len(speeds), 5))
        dynamics[:, 0], dynamics[:, 2] = speeds, 1
        units = target.moments(dynamics)
        variances = units @ target.observed / (units * units).sum(axis=1)
        dynamics[:, 2] = np.minimum(np.maximum(variances, box.low[2] ** 2), box.high[2] ** 2)
        costs = np.square(units * dynamics[:, 2:3] - target.observed).sum(axis=1)
        best = int(costs.argmin())
        if not target.linear:
            return _fit_in_box(target, box, dynamics[best])
        # The scan is exact, so closing in on its best speed is quicker than a descent.
        left, right = speeds[max(best - 1, 0)], speeds[min(best + 1, len(speeds) - 1)]
        if right - left < 1e-8 * (0.1 + right):
            point = np.clip(parameters_of(dynamics[best]), box.low, box.high)
            return Minimum(point, float(np.sqrt(costs[best] / len(target.observed))))
        speeds = np.linspace(left, right, 41)


def _fit_in_box(target: Target, box: Box, start: Floats) -> Minimum:
    """Descend in the model's own free parameters, from the given dynamics."""
    point, free = np.clip(parameters_of(start), box.low, box.high), list(box.free.values())
    level = max(point[2], point[3], 1e-12)
    sizes = np.array([0.05, 0.05, level, level, 0.1])[free]

    def residuals(moved: Floats) -> Floats:
        points = np.repeat(point[None], len(moved), axis=0)
        points[:, free] = moved
        return target.residuals(dynamics_of(points))

    found = descend(residuals, point[free], box.low[free], box.high[free], sizes, 1e-9)
    point[free] = found.point
    return Minimum(point, found.misfit)


def _fit_humps(target: Target, starts: Floats) -> Iterator[Minimum]:
    """Descend in level and hump coordinates, and yield each new minimum that the starts lead to."""

    def descent(residuals: Callable[[Floats], Floats], hump: Floats, level: float, tol: float) -> Minimum:
        def at(humps: Floats) -> Floats:
            return residuals(coordinates.dynamics_of_humps(humps))

        sizes = np.array([0.05, 0.05, level, level / 10, (level / 10) ** 2])
        return descend(at, hump, coordinates.HUMP_LOW, coordinates.HUMP_HIGH, sizes, tol)

    visited: list[float] = []
    for start in starts:
        hump = coordinates.hump_of(start)
        level = max(np.sqrt(max(min(start[2], start[4]), 0)) / 10, hump[2], 1e-12)
        hump, misfit = descent(target.rough_residuals, hump, level, 1e-4)
        repeats = sum(abs(misfit - earlier) < 1e-3 * misfit for earlier in visited)
        visited.append(misfit)
        # False minima hide close fits. A loose one that the three best starts all reach is the real one.
        if repeats == 2 and len(visited) == 3 and misfit > _LOOSE:
            return
        if repeats:
            continue
        hump, misfit = descent(target.residuals, hump, level, 1e-7)
        yield Minimum(parameters_of(coordinates.dynamics_of_humps(hump[None])[0]), misfit)


def _best_of(fits: Iterator[Minimum]) -> Minimum:
    """The best fit. An exact one ends the search."""
    best = next(fits)
    while best.misfit >= _EXACT and (fit := next(fits, None)) is not None:
        best = fit if fit.misfit < best.misfit else best
    return best


def _two_factor_starts(target: Target, box: Box, speeds: Floats) -> Floats:
    """The dynamics at the best pairs of `speeds` that lie apart from each other, best first."""
    first, second = (np.unique(np.clip(speeds, box.low[i], box.high[i])) for i in range(2))
    # With the standard bounds the factors are interchangeable.
    scanned = first[:, None] < second if box.standard else np.ones((len(first), len(second)), bool)
    rows, columns = np.nonzero(scanned)
    pairs = np.column_stack([first[rows], second[columns]])
    units = np.column_stack([np.repeat(pairs, 3, axis=0), np.tile(np.eye(3), (len(pairs), 1))])
    covariances, costs = _best_covariances(target.moments(units).reshape(len(pairs), 3, -1), target.observed)

    chosen: list[np.intp] = []
    while len(chosen) < _STARTS and costs.min() < np.inf:
        chosen.append(best := costs.argmin())
        costs[np.abs(rows - rows[best]) + np.abs(columns - columns[best]) <= 2] = np.inf
    return np.column_stack([pairs, covariances])[chosen]


def _best_covariances(units: Floats, observed: Floats) -> tuple[Floats, Floats]:
    """For each (3, figure) block of `units`, the c that brings c @ units nearest `observed`, and its cost.

    Where the linear fit is no covariance, the best one has rank one, and a scan of angles finds it.
    """
    # Measure the second factor by what it adds to the first, since close speeds make them nearly the same.
    g11, g12, g22 = (np.abs(units).sum(axis=-1) * [1, 0, 1] + units.sum(axis=-1) * [0, 0.5, 0]).T
    slope, stretch = g12 / g11, np.sqrt(g11 / np.maximum(g22 - g12**2 / g11, 1e-9 * g22))
    zero, one = np.zeros_like(slope), np.ones_like(slope)
    u, v = -slope * stretch, stretch
    basis = np.array([[one, zero, zero], [2 * u, v, zero], [u * u, u * v, v * v]]).transpose(2, 0, 1)
    design = basis @ units
    normal, aim = design @ design.transpose(0, 2, 1), design @ observed

    ridge = 1e-12 * normal[:, :1, :1] * np.eye(3)
    free = np.linalg.solve(normal + ridge, aim[..., None])[..., 0]
    valid = (free[:, 0] > 0) & (free[:, 0] * free[:, 2] > free[:, 1] ** 2)
    cos, sin = np.cos(_ANGLES), np.sin(_ANGLES)
    rays = np.array([cos * cos, cos * sin, sin * sin])
    reach = np.maximum(aim @ rays, 0)
    lengths = reach / np.maximum(((normal @ rays) * rays).sum(axis=1), 1e-300)
    angle = (lengths * reach).argmax(axis=1)
    edge = lengths[np.arange(len(angle)), angle, None] * rays.T[angle]

    best = np.where(valid[:, None], free, edge)[:, None]
    return (best @ basis)[:, 0], np.square((best @ design)[:, 0] - observed).sum(axis=1)
