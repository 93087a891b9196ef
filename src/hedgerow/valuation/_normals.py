"""Arrays of jointly normal variables, and their exponential moments on regions cut by inequalities.

For jointly normal W and C, E[exp(W) 1{C < 0}] = E[exp(W)] P(C + Cov(C, W) < 0). The first factor can be huge
and the second tiny, so everything here is a logarithm. The first axis counts independent problems, or rows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.laguerre import laggauss
from numpy.typing import NDArray

from hedgerow import mvn
from hedgerow._checks import Floats
from hedgerow.cyext import _moments

# Relative errors: that of rounding, and the least that is ever asked for.
_LOG_ROUNDING, _LOG_FINEST = math.log(1e-15), math.log(1e-9)
# An absolute error this tiny is out of reach, except relative to a tail at most this likely.
_LOG_TINY, _LOG_TAIL = math.log(1e-12), math.log(1e-3)
# A correlation above this is 1 but for rounding.
_PARALLEL = 1 - 1e-14


@dataclass(frozen=True, eq=False)
class Normals:
    """The variables `mean` + `loadings`·Z, for independent standard normals Z on the last axis.

    Loadings keep the spread of a difference exact to rounding, where covariances would keep half its
    digits. They may have one row for all.
    """

    mean: Floats
    loadings: Floats

    def __post_init__(self) -> None:
        # The other axes are short, so NumPy is several times faster with the rows side by side in memory.
        vars(self).update(mean=np.asfortranarray(self.mean), loadings=np.asfortranarray(self.loadings))

    def __add__(self, other: Normals | Floats) -> Normals:
        if isinstance(other, Normals):
            return Normals(self.mean + other.mean, self.loadings + other.loadings)
        return Normals(self.mean + other, self.loadings)

    def __mul__(self, factor: Floats | float) -> Normals:
        return Normals(self.mean * factor, self.loadings * np.asarray(factor)[..., None])

    def __sub__(self, other: Normals | Floats) -> Normals:
        if isinstance(other, Normals):
            return Normals(self.mean - other.mean, self.loadings - other.loadings)
        return Normals(self.mean - other, self.loadings)

    def pick(self, *index: Any) -> Normals:
        """The variables at `index`, in every row."""
        return Normals(self.mean[:, *index], self.loadings[:, *index])

    def rows(self, index: Any) -> Normals:
        """The rows at the increasing positions `index`, or where it is true."""
        mean = rows_of(self.mean, index)
        return self if mean is self.mean else Normals(mean, some_rows(self.loadings, index))

    def mixed(self, weights: Floats) -> Normals:
        """Linear combinations, by `weights` of shape (row, new variable, old variable)."""
        loadings = np.einsum("...no,...os->...ns", weights, self.loadings, order="F")
        return Normals(_dot(weights, self.mean[:, None]), loadings)

    @cached_property
    def sd(self) -> Floats:
        return np.sqrt(_dot(self.loadings, self.loadings))

    @property
    def log_mean_exp(self) -> Floats:
        """log E[exp(X)]."""
        return self.mean + _dot(self.loadings, self.loadings) / 2

    def tilted(self, weight: Normals) -> Normals:
        """These variables under the measure with density exp(weight) / E[exp(weight)]."""
        return self + _dot(self.loadings, weight.loadings)

    def given(self, zero: Normals) -> Normals:
        """These variables, given that `zero` is 0."""
        variance = _dot(zero.loadings, zero.loadings)
        slope = _dot(self.loadings, zero.loadings) / np.where(variance > 0, variance, np.inf)
        return self - Normals(np.where(np.isfinite(zero.mean), zero.mean, 0), zero.loadings) * slope

    def joined(self, others: Normals) -> Normals:
        """One more variable in front of each set of `others`."""
        *sets, count, shocks = others.loadings.shape[1:]
        loadings = np.empty(
            (max(len(self.loadings), len(others.loadings)), *sets, count + 1, shocks), order="F"
        )
        loadings[..., 0, :], loadings[..., 1:, :] = self.loadings, others.loadings
        return Normals(np.concatenate([self.mean[..., None], others.mean], axis=-1), loadings)


class Estimate(NamedTuple):
    """The logarithms of positive numbers and of their absolute errors."""

    log: Floats
    log_error: Floats

    def times(self, log_factor: Floats | float) -> Estimate:
        log = self.log + log_factor
        rounding = log + _LOG_ROUNDING + np.log1p(np.minimum(np.abs(log_factor), 1e300))
        return Estimate(log, np.maximum(self.log_error + log_factor, rounding))

    def plus(self, other: Estimate) -> Estimate:
        return Estimate(np.logaddexp(self.log, other.log), np.logaddexp(self.log_error, other.log_error))

    def minus(self, other: Estimate) -> Estimate:
        """The difference, which is 0 where errors would make it negative."""
        with np.errstate(all="ignore"):
            log = np.where(other.log < self.log, self.log + np.log(-np.expm1(other.log - self.log)), -np.inf)
        return Estimate(log, np.logaddexp(self.log_error, other.log_error))

    def rows(self, index: Any) -> Estimate:
        return Estimate(rows_of(self.log, index), rows_of(self.log_error, index))

    def total(self) -> Estimate:
        """The sum along the last axis. Errors add up, since alike terms err alike."""
        return Estimate(log_sum(self.log), log_sum(self.log_error))


def rows_of(values: NDArray[Any], index: NDArray[Any]) -> NDArray[Any]:
    """The rows at the increasing positions `index`, or where it is true, kept side by side in memory."""
    places = np.flatnonzero(index) if index.dtype == bool else index
    return values if len(places) == len(values) else values.T.take(places, axis=-1).T


def some_rows(values: NDArray[Any], index: Any) -> NDArray[Any]:
    """The rows at `index` of an array that may have one row for all."""
    return values if len(values) == 1 else rows_of(values, index)


def log_of(values: Any) -> Floats:
    """The logarithm, which for 0 is minus infinity."""
    with np.errstate(divide="ignore"):
        return np.log(values, dtype=float)  # type: ignore[no-any-return]


def log_sum(logs: Floats) -> Floats:
    """log Σ exp(logs), along the last axis."""
    # NumPy is slow to reduce a short last axis, and so is its logaddexp.
    terms = [logs[..., column] for column in range(logs.shape[-1])]
    if len(terms) == 1:
        return terms[0]
    top = np.maximum(reduce(np.maximum, terms), -1e300)
    return top + log_of(sum(np.exp(term - top) for term in terms))


def moment(weight: Normals, cuts: Normals, log_tol: Floats, *, edge: bool = False) -> Estimate:
    """E[exp(weight) 1{all cuts < 0}] to within exp(log_tol). `cuts` has one more axis than `weight`.

    With `edge`, it is the slope of that in the first cut's limit, which is 0 if that cut has no spread.
    """
    inputs = weight.mean[..., None], weight.loadings[..., None, :], cuts.mean, cuts.loadings
    shape = np.broadcast_shapes(*(array.shape[:2] for array in inputs))
    count, shocks = cuts.mean.shape[2] - edge, cuts.loadings.shape[3]
    outputs = [np.empty((*shape, *tail), order="F") for tail in ([count], [count, shocks], [4])]
    _moments.Moments(*(array.T for array in (*inputs, *outputs))).solve(edge)
    limits, directions, found = outputs
    log, log_error, scale, bound = (found[..., i] for i in range(4))
    if count > 1 and (rest := log_error > log_tol).any():
        wanted = np.maximum(log_tol - scale, bound + _LOG_FINEST)[rest]
        finer = _refined(limits[rest], directions[rest], bound[rest], wanted)
        log[rest], log_error[rest] = finer._replace(log=np.minimum(finer.log, bound[rest])).times(scale[rest])
    return Estimate(log, log_error)


def _dot(a: Floats, b: Floats) -> Floats:
    """Products along the last axis."""
    result: Floats = np.einsum("...i,...i->...", a, b, order="F")
    return result


def _refined(limits: Floats, directions: Floats, bound: Floats, log_tol: Floats) -> Estimate:
    """Probabilities of at most exp(bound) that are far in a tail, or have more than three dimensions."""
    count, corr = limits.shape[1], (directions @ directions.mT).clip(-1, 1)
    corr[:, range(count), range(count)] = 1
    if count == 2:
        log = mvn.log_bivariate(limits[:, 0], limits[:, 1], corr[:, 0, 1])
        return Estimate(log, log + np.log(1e-10 + 1e-14 * np.minimum(-log, 1e300)))
    if count == 3:
        return _to_six_digits(limits, corr)
    log, log_error = np.empty((2, len(limits)))
    if (far := (log_tol < _LOG_TINY) & (bound < _LOG_TAIL)).any():
        # With a single shock, the share of the tail is a step, which Gauss-Laguerre rules miss.
        finite = np.isfinite(limits)
        flat = far & ((abs(corr) > _PARALLEL) | ~finite[:, None] | ~finite[..., None]).all(axis=(1, 2))
        if flat.any():
            log[flat], log_error[flat] = _to_six_digits(limits[flat], corr[flat])
        if (rows := far & ~flat).any():
            share = _share_of_tail(limits[rows], directions[rows], (log_tol - bound)[rows])
            log[rows], log_error[rows] = share.times(bound[rows])
    # A call takes one tolerance, so those within a factor e share a call.
    groups = np.floor(log_tol)
    for group in np.unique(groups[~far]):
        rows = ~far & (groups == group)
        found = mvn.cdf(limits[rows], corr[rows], tol=math.exp(log_tol[rows].min()), return_error=True)
        log[rows], log_error[rows] = log_of(found)
    return Estimate(log, log_error)


def _to_six_digits(limits: Floats, corr: Floats) -> Estimate:
    """Probabilities to a relative tolerance, which is quick when there are at most three shocks."""
    cov = np.pad(corr, [(0, 0), (1, 0), (1, 0)])
    log, error = mvn.log_exp_moment(limits, 0, cov, tol=1, rtol=1e-6, return_error=True)
    return Estimate(log, log + log_of(np.minimum(error, 1)))


def _share_of_tail(limits: Floats, directions: Floats, log_tol: Floats) -> Estimate:
    """The chance that all limits hold, given that the lowest does, when that is far in its tail.

    Below a limit h, a normal variable is h - t/|h| for a t with density exp(-t - t²/2h²). So Gauss-Laguerre
    rules in t converge fast, on probabilities that are of ordinary size.
    """
    order = limits.argsort(axis=1)
    limits, directions = (
        np.take_along_axis(limits, order, 1),
        np.take_along_axis(directions, order[..., None], 1),
    )
    others, lowest = Normals(-limits[:, None, 1:], directions[:, None, 1:]), limits[:, :1]
    unweighted = Normals(np.zeros((1, 1)), np.zeros((1, 1, directions.shape[-1])))
    share, error, rows = np.full(len(limits), np.inf), np.empty(len(limits)), np.arange(len(limits))
    for size in (2, 4, 8, 16, 32, 64):
        t, weights = laggauss(size)
        t, weights, h = t[weights > 1e-12], weights[weights > 1e-12], lowest[rows]
        weights = weights * np.exp(-((t / h) ** 2) / 2)
        weights /= weights.sum(axis=1, keepdims=True)
        lead = Normals(-(h + t / h)[..., None], directions[rows, None, :1])
        # A node with little weight needs few digits.
        allowed = log_tol[rows, None] - np.log(2 * len(t) * weights).clip(max=1)
        nodes = moment(unweighted, others.rows(rows).given(lead), allowed)
        finer, doubt = ((weights * np.exp(logs)).sum(axis=1) for logs in nodes)
        change = np.abs(finer - share[rows])
        share[rows], error[rows] = finer, change + doubt
        if not len(rows := rows[change > np.exp(log_tol[rows])]):
            break
    return Estimate(log_of(share), log_of(error))
