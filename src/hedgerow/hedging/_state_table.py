"""An account's value at later dates, tabulated over the states that a simulation can reach by then.

Let U(t, x) be the value of 1 that earns the rates not yet fixed at t. If the next is fixed at s, and
multiplies the account by g, then under the s-forward measure

    U(t, x) = P(t, s) E[g(x(s)) U(s, x(s)) | x(t) = x],

so each table is one Gaussian step from that of the next fixing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, hermite_e

from hedgerow._checks import Floats
from hedgerow._errors import ConvergenceError
from hedgerow._progress import track
from hedgerow._quadrature import gauss_hermite
from hedgerow.claims._cash_balance import Crediting
from hedgerow.cyext import _chebyshev as kernel
from hedgerow.market._rate_models import RateModel
from hedgerow.mvn import bivariate
from hedgerow.valuation._index import index_bond, index_rate

# In standard deviations. A path beyond takes its hedge from the edge.
_REACH = 5
# Derivatives need some width even where the factors have no spread.
_LEAST_SPREAD = 1e-4
# Along each axis of a table.
_FEWEST_NODES, _MOST_NODES = 8, (kernel.MOST_TERMS, 24)
# Gauss-Hermite nodes of a step, along the index's own move and across it.
_ALONG, _ACROSS = 20, 4
# Takes a function's values along to its Hermite series.
_TO_SERIES = (
    hermite_e.hermevander(gauss_hermite(_ALONG)[0], _ALONG - 1)
    * gauss_hermite(_ALONG)[1][:, None]
    / np.cumprod([1.0, *range(1, _ALONG)])
).T


@dataclass(frozen=True)
class StateTable:
    """Chebyshev series in z = `to_unit` (x - `centre`) of log U, its gradient and then its Hessian.

    The index moves along the first axis of z, which has enough nodes to follow the corner of a floor or cap
    as the next fixing draws near.
    """

    centre: Floats
    to_unit: Floats
    series: Floats

    @classmethod
    def through(cls, centre: Floats, frame: Floats, logs: Floats) -> StateTable:
        """The table with the given values at the Chebyshev nodes of each axis."""
        first, second = (chebyshev.chebvander(chebyshev.chebpts1(size), size - 1) for size in logs.shape)
        # The polynomials are orthogonal over their nodes.
        series = first.T @ logs @ second / np.outer((first**2).sum(axis=0), (second**2).sum(axis=0))
        to_unit = np.linalg.inv(frame).astype(float)
        gradient = _gradient(series, to_unit)
        bends = [bend for slope in gradient for bend in _gradient(slope, to_unit)]
        return cls(centre, to_unit, np.array([series, *gradient, *bends]))

    def __call__(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        """The log value, and delta and gamma over the value, for states as (path, factor)."""
        n, rows = len(self.centre), np.empty((len(self.series), len(states)))
        kernel.evaluate(self.series, np.clip(self.to_unit @ (states - self.centre).T, -1, 1), rows)
        slopes = rows[1 : 1 + n]
        return rows[0], slopes.T, (rows[1 + n :].reshape(n, n, -1) + slopes[:, None] * slopes).T

    def log_values(self, means: Floats, shocks: Floats) -> Floats:
        """The log value at each of `means` plus each of `shocks`, continued past the edges."""
        z = (self.to_unit @ (means - self.centre).T)[..., None] + (self.to_unit @ shocks.T)[:, None]
        logs = np.empty((1, z[0].size))
        kernel.evaluate(self.series[:1], z.reshape(len(z), -1), logs)
        return logs


class _Fixing(NamedTuple):
    time: float
    accrual: float
    slopes: Floats  # of the index, in the factors
    after: StateTable


def state_tables(crediting: Crediting, model: RateModel, dates: Floats, accruals: Floats) -> list[StateTable]:
    """A table for each date, of which the last is the horizon. Each fixes `accruals` years of interest."""
    tables: list[StateTable] = []
    fixing = None
    for d in track("Valuing each date", reversed(range(len(dates))), len(dates)):
        time, later = np.array(dates[d]), dates[d + 1 :][accruals[d + 1 :] > 0]
        centre, frame = _region(model, time, dates[-1], bool(accruals[d]))
        wait, counts = np.array((fixing.time if fixing else dates[-1]) - time), [2, model.factors]
        if fixing:
            frame = _turned(frame, fixing.slopes * np.exp(-model._reversions * wait))
            counts = _node_counts(crediting, model, frame, fixing.slopes, later - time)
        axes = [chebyshev.chebpts1(count) for count in counts]
        nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        states = centre + nodes[:, : model.factors] @ frame.T
        logs = model._log_bond(time, wait) - states @ model._bond_loadings(wait)
        if fixing:
            logs += _log_expected(crediting, model, fixing, states, wait)
        tables.append(StateTable.through(centre, frame, logs.reshape(counts)))
        if accruals[d]:
            nudged = centre + 1e-6 * np.eye(model.factors + 1, model.factors)
            rates = index_rate(crediting, model, dates[d], nudged)
            fixing = _Fixing(dates[d], accruals[d], (rates[:-1] - rates[-1]) / 1e-6, tables[-1])
    return tables[::-1]


def _region(model: RateModel, time: Floats, horizon: float, priced_from: bool) -> tuple[Floats, Floats]:
    """The centre of a table, and the matrix that takes z to x less that centre.

    It holds the real world's states. One that others are `priced_from` also holds the horizon's forward
    measure.
    """
    covariance = model._factor_covariance(time)
    root = np.linalg.cholesky(covariance + _LEAST_SPREAD**2 * np.eye(model.factors))
    real = -(model._shocks @ model._risk_prices) * model._bond_loadings(time)
    if not priced_from:
        return real, _REACH * root
    forward = -model._cross_covariance(time).sum(axis=-1) - covariance @ model._bond_loadings(horizon - time)
    apart = np.linalg.norm(np.linalg.solve(root, real - forward))
    return (real + forward) / 2, (_REACH + apart / 2) * root


def _node_counts(
    crediting: Crediting, model: RateModel, frame: Floats, slopes: Floats, waits: Floats
) -> list[int]:
    """Enough along each axis for the bend of a par yield, and for corners that `waits` years round off."""
    reaches = np.abs(slopes * np.exp(-model._reversions * waits[:, None]) @ frame)
    bends = np.abs(model._bond_loadings(np.array(crediting.term)) @ frame) * (crediting.index == "par")
    more = 2 * bends
    if crediting._kinked:
        rounding = np.sqrt(np.maximum(model._factor_covariance(waits) @ slopes @ slopes, 1e-30))
        more += 3 * (reaches / rounding[:, None]).max(axis=0)
    counts: list[int] = np.minimum(_FEWEST_NODES + more, _MOST_NODES[: model.factors]).astype(int).tolist()
    return [*counts, 1][:2]


def _log_expected(
    crediting: Crediting, model: RateModel, fixing: _Fixing, states: Floats, wait: Floats
) -> Floats:
    """log E[g U] at the fixing, from each of `states`, `wait` years before it."""
    n, noise = model.factors, model._factor_covariance(wait)
    means = np.exp(-model._reversions * wait) * states - model._cross_covariance(wait).sum(axis=-1)
    root = _turned(np.linalg.cholesky(noise + (1e-13 * noise.trace() + 1e-30) * np.eye(n)), fixing.slopes)
    along, weights = gauss_hermite(_ALONG)
    across, shares = gauss_hermite(1 if n == 1 else _ACROSS)
    shocks = (along[:, None] * root[:, 0] + across[:, None, None] * root[:, -1]).reshape(-1, n)
    shape = len(means), len(across), _ALONG

    terms, coupons = index_bond(crediting)
    loadings = model._bond_loadings(terms)
    levels, moves = model._log_bond(np.array(fixing.time), terms) - means @ loadings.T, -loadings @ shocks.T
    index = -(levels[:, -1:] + moves[-1])
    if crediting.index == "par":
        index = -np.expm1(-index) / (np.exp(levels) * coupons @ np.exp(moves))
    else:
        index /= crediting.term
    rates = index.reshape(shape) + crediting.margin

    def growth(rate: Floats | float) -> Floats:
        interest = np.asarray(rate * fixing.accrual)
        grown: Floats = np.exp(interest) if crediting._exponential else 1 + interest
        return grown

    later = np.exp(fixing.after.log_values(means, shocks)).reshape(shape)
    free = growth(rates) * later
    expected = free @ weights
    for limit, side in (crediting.floor, 1), (crediting.cap, -1):
        if limit is not None:
            # The cap binds at high shocks, which are the low ones of the reversed nodes.
            gaps, gains = side * (rates - limit)[..., ::side], (growth(limit) * later - free)[..., ::side]
            expected += _mean_below_root(gains, gaps)
    if not (np.isfinite(expected) & (expected > 0)).all():
        raise ConvergenceError(
            f"{crediting} has no finite positive value in this model: check its volatilities"
        )
    logs: Floats = np.log(expected @ shares)
    return logs


def _mean_below_root(values: Floats, rising: Floats) -> Floats:
    """E[f(u) 1{h(u) < 0}] for a standard normal u, from smooth f and rising h at the Gauss-Hermite nodes.

    Up to a root c, the Hermite polynomial He[k] integrates against the density φ to -He[k - 1](c) φ(c).
    """
    f, h = _TO_SERIES @ values.reshape(-1, _ALONG).T, _TO_SERIES[:8] @ rising.reshape(-1, _ALONG).T
    root, slopes = np.zeros(h.shape[1]), h[1:] * np.arange(1, 8)[:, None]
    # The mean is stationary in the root, since f vanishes there, so a few of Newton's steps are plenty.
    for _ in range(4):
        basis = hermite_e.hermevander(root, 7).T
        slope = np.maximum((basis[:-1] * slopes).sum(axis=0), 1e-100)
        root = np.clip(root - (basis * h).sum(axis=0) / slope, -7, 7)
    tail = (hermite_e.hermevander(root, _ALONG - 2).T * f[1:]).sum(axis=0)
    means: Floats = f[0] * bivariate(root, np.inf, 0) - tail * np.exp(-root * root / 2) / math.sqrt(
        2 * math.pi
    )
    return means.reshape(values.shape[:-1])


def _turned(root: Floats, slopes: Floats) -> Floats:
    """Another root of the same covariance, whose first column alone raises `slopes`·x."""
    turn, size = np.linalg.qr((slopes @ root)[:, None], "complete")
    turned: Floats = root @ turn * math.copysign(1, size[0, 0])
    return turned


def _gradient(series: Floats, to_unit: Floats) -> list[Floats]:
    """The series of the derivative in each factor."""
    in_z = [_derivative(len(series)) @ series, series @ _derivative(series.shape[1]).T]
    return list(np.tensordot(to_unit.T, in_z[: len(to_unit)], 1))


def _derivative(size: int) -> Floats:
    """The matrix that differentiates a Chebyshev series."""
    low, high = np.ogrid[:size, :size]
    return np.where((high > low) & ((high - low) % 2 == 1), np.where(low, 2.0, 1.0) * high, 0.0)
