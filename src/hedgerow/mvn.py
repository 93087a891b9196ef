"""Multivariate normal probabilities, and expectations of exponentials over normal events.

Results are the same, bit for bit, on every call, for any number of threads, and wherever a point stands
in its batch. Limits may be infinite and covariances singular.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._gaussian._integral import MOST_DIMENSIONS
from hedgerow._gaussian._rectangles import Rectangles
from hedgerow._threads import map_chunks
from hedgerow.cyext import _pointwise, _rectangle

__all__ = ["bivariate", "cdf", "exp_moment", "log_bivariate", "log_exp_moment", "trivariate"]

_CHUNK = 16384
_SINGLE_ROUNDING = 1e-6
_LOG_LARGEST = math.log(np.finfo(float).max)


def bivariate(h: ArrayLike, k: ArrayLike, rho: ArrayLike) -> Any:
    """P(X < h, Y < k) for standard normal variables with correlation `rho`, to 1e-15.

    The arguments broadcast. The error is absolute: `log_bivariate` keeps the digits of a tiny probability.
    """
    return _each_point(_pointwise.bivariate, {"h": h, "k": k}, {"rho": rho})


def log_bivariate(h: ArrayLike, k: ArrayLike, rho: ArrayLike) -> Any:
    """log P(X < h, Y < k), to 1e-10 relative in the probability down to 1e-300, for any correlation.

    Further out, the logarithm itself keeps about 14 digits. The arguments broadcast.
    """
    return _each_point(_pointwise.log_bivariate, {"h": h, "k": k}, {"rho": rho})


def trivariate(
    h1: ArrayLike, h2: ArrayLike, h3: ArrayLike, r12: ArrayLike, r13: ArrayLike, r23: ArrayLike
) -> Any:
    """P(X1 < h1, X2 < h2, X3 < h3) for standard normal variables, to 1e-14. The arguments broadcast."""
    return _each_point(
        _pointwise.trivariate, {"h1": h1, "h2": h2, "h3": h3}, {"r12": r12, "r13": r13, "r23": r23}
    )


def cdf(
    upper: ArrayLike,
    cov: ArrayLike,
    lower: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    tol: float = 1e-6,
    *,
    rtol: float | None = None,
    return_error: bool = False,
) -> Any:
    """P(lower < X ≤ upper) for a normal vector X, to within `tol`, and within `rtol` of itself if given.

    `upper`, `lower` and `mean` have shape (..., n), or are single numbers, and `cov` has shape (..., n, n).
    The leading axes broadcast, so each row of a batch may have its own law. `return_error=True` returns
    the probability and a bound on its absolute error. Raises ConvergenceError if a tolerance is out of reach.
    """
    matrices = _covariances(cov)
    n = matrices.shape[-1]
    found = _probabilities(lower, upper, _vectors("mean", mean, n, 0.0), matrices, False, tol, rtol)
    value, error = _checks.plain(found[..., 0].copy()), _checks.plain(found[..., 2].copy())
    return (value, error) if return_error else value


def exp_moment(
    upper: ArrayLike,
    mean: ArrayLike,
    cov: ArrayLike,
    *,
    lower: ArrayLike | None = None,
    tol: float = 1e-6,
    rtol: float | None = 1e-4,
    return_error: bool = False,
) -> Any:
    """E[exp(X0) 1{lower_i < X_i < upper_i for i = 1, ..., n}] for a normal vector (X0, ..., Xn).

    By the multi-asset theorem of Melnikov and Romanyuk, this is exp(m0 + C00/2) times the probability
    of the event when the mean of each X_i is raised by C0i. The product is formed in logarithms.

    `mean` has shape (..., n + 1), `cov` (..., n + 1, n + 1), and the limits (..., n); leading axes
    broadcast. The probability is right to `tol`, and also to `rtol` of itself unless that is None.
    `return_error=True` adds a bound on the absolute error of the result.
    """
    log_scale, found = _tilted(upper, mean, cov, lower, tol, rtol)
    logs = log_scale + found[..., 1]
    if np.any(logs > _LOG_LARGEST):
        raise InputError(
            f"the expectation is exp({logs.max():.6g}), too large for a float: use log_exp_moment"
        )
    value = np.exp(logs)
    if not return_error:
        return _checks.plain(value)
    with np.errstate(all="ignore"):
        rounding = 4e-16 * (1 + np.abs(log_scale))
        error = np.where(
            np.isfinite(found[..., 3]),
            value * (found[..., 3] + rounding),
            np.exp(log_scale + np.log(found[..., 2])),
        )
    return _checks.plain(value), _checks.plain(error)


def log_exp_moment(
    upper: ArrayLike,
    mean: ArrayLike,
    cov: ArrayLike,
    *,
    lower: ArrayLike | None = None,
    tol: float = 1e-6,
    rtol: float | None = 1e-4,
    return_error: bool = False,
) -> Any:
    """The logarithm of `exp_moment`, which is -inf for an impossible event.

    It keeps its accuracy where a huge exponential multiplies a tiny probability. `return_error=True` adds
    a bound on the relative error of the expectation.
    """
    log_scale, found = _tilted(upper, mean, cov, lower, tol, rtol)
    logs = _checks.plain(log_scale + found[..., 1])
    return (logs, _checks.plain(found[..., 3] + 4e-16 * np.abs(log_scale))) if return_error else logs


def _each_point(
    kernel: Callable[..., bool], limits: dict[str, ArrayLike], correlations: dict[str, ArrayLike]
) -> Any:
    named = {name: _checks.reals(name, values) for name, values in (limits | correlations).items()}
    shape = _common_shape({name: values.shape for name, values in named.items()})
    out = np.empty(shape)
    flat = out.reshape(-1)
    # A number shared by every point is repeated for one chunk only.
    columns = [
        np.full(min(flat.size, _CHUNK), values.item())
        if values.size == 1
        else np.ascontiguousarray(np.broadcast_to(values, shape)).reshape(-1)
        for values in named.values()
    ]

    def fill(part: slice) -> bool:
        pieces = (c[part] if len(c) == flat.size else c[: part.stop - part.start] for c in columns)
        return kernel(*pieces, flat[part])

    if not all(map_chunks(fill, flat.size, _CHUNK)):
        for name in limits:
            _checks.array(name, named[name], infinite=True)
        for name in correlations:
            _checks.array(name, named[name], at_least=-1, at_most=1)
        index = np.unravel_index(np.isnan(flat).argmax(), shape)
        culprits = ", ".join(
            f"{name}={np.broadcast_to(named[name], shape)[index]:g}" for name in correlations
        )
        raise InputError(
            f"no variables have the correlations {culprits}{_at(index)}: "
            "the correlation matrix is not positive semidefinite"
        )
    return _checks.plain(out)


def _tilted(
    upper: ArrayLike, mean: ArrayLike, cov: ArrayLike, lower: ArrayLike | None, tol: float, rtol: float | None
) -> tuple[Floats, Floats]:
    """log E[exp(X0)], and the probability of the event under the law weighted by exp(X0)."""
    matrices = _covariances(cov, spare=1)
    means = _vectors("mean", mean, matrices.shape[-1], 0.0)
    _common_shape({"mean": means.shape[:-1], "cov": matrices.shape[:-2]})
    with np.errstate(over="ignore"):
        log_scale = means[..., 0] + matrices[..., 0, 0] / 2
        shifted = means[..., 1:] + matrices[..., 0, 1:]
    if not (np.isfinite(log_scale).all() and np.isfinite(shifted).all()):
        raise InputError("mean and cov are too large: their sum overflows")
    return log_scale, _probabilities(lower, upper, shifted, matrices[..., 1:, 1:], True, tol, rtol)


def _probabilities(
    lower: ArrayLike | None,
    upper: ArrayLike,
    mean: Floats,
    cov: Floats,
    strict: bool,
    tol: float,
    rtol: float | None,
) -> Floats:
    """Along the last axis: the probability, its logarithm, and its absolute and relative errors."""
    tol = _checks.number("tol", tol, above=0)
    rtol = None if rtol is None else _checks.number("rtol", rtol, above=0)
    n = cov.shape[-1]
    low, high = _vectors("lower", lower, n, -math.inf, limits=True), _vectors("upper", upper, n, limits=True)
    batch = _common_shape(
        {"upper": high.shape[:-1], "lower": low.shape[:-1], "mean": mean.shape[:-1], "cov": cov.shape[:-2]}
    )
    if lower is not None and (crossed := low > high).any():
        index = np.unravel_index(crossed.argmax(), crossed.shape)
        a, b = (limit[index] for limit in np.broadcast_arrays(low, high))
        raise InputError(f"the lower limit {a:g} is above the upper limit {b:g}{_at(index)}")

    def rows(values: Floats, *tail: int) -> Floats:
        whole = values if values.shape == (*batch, *tail) else np.broadcast_to(values, (*batch, *tail))
        return whole.reshape(math.prod(batch), *tail)

    problem = Rectangles(rows(low, n), rows(high, n), rows(mean, n), rows(cov, n, n), strict, tol, rtol)
    return problem.solve().reshape(*batch, 4)


def _covariances(cov: ArrayLike, spare: int = 0) -> Floats:
    matrices = _checks.array("cov", cov)
    if matrices.ndim == 0:
        matrices = matrices.reshape(1, 1)
    n = matrices.shape[-1]
    if matrices.ndim < 2 or matrices.shape[-2] != n or n < spare:
        raise InputError(f"cov must be a square matrix or a stack of them, not shape {matrices.shape}")
    if n - spare > MOST_DIMENSIONS:
        raise InputError(f"at most {MOST_DIMENSIONS} dimensions are supported, not {n - spare}")
    if np.asarray(cov).dtype == np.float32:
        matrices = _without_rounding(matrices)
    stack = matrices.reshape(math.prod(matrices.shape[:-2]), n, n)

    def check(part: slice) -> None:
        if (fault := _rectangle.first_fault(stack[part])) >= 0:
            matrix, index = stack[part][fault], np.unravel_index(part.start + fault, matrices.shape[:-2] or 1)
            symmetric = np.allclose(matrix, matrix.T, rtol=1e-10, atol=0)
            cause = (
                f"it is not positive semidefinite, having the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}"
                if symmetric
                else "it is not symmetric"
            )
            raise InputError(f"cov is not a covariance matrix{_at(index[: matrices.ndim - 2])}: {cause}")

    map_chunks(check, len(stack), max(1, 2**24 // (n + 4) ** 3))
    return matrices


def _without_rounding(matrices: Floats) -> Floats:
    """Covariances that single precision has left a little asymmetric or indefinite, made whole again."""
    n = matrices.shape[-1]
    stack = matrices.reshape(math.prod(matrices.shape[:-2]), n, n).copy()
    row = 0
    while row < len(stack) and (fault := _rectangle.first_fault(stack[row:])) >= 0:
        matrix, row = stack[row + fault], row + fault + 1
        sd = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
        corr = matrix / sd / sd[:, None]
        variances, axes = np.linalg.eigh((corr + corr.T) / 2)
        mended = (axes * np.maximum(variances, 0)) @ axes.T
        if np.abs(mended - corr).max() <= _SINGLE_ROUNDING:
            matrix[:] = mended * sd * sd[:, None]
    return stack.reshape(matrices.shape)


def _vectors(
    name: str, values: ArrayLike | None, n: int, default: float | None = None, *, limits: bool = False
) -> Floats:
    if values is None and default is not None:
        return np.full(n, default)
    vectors = _checks.array(name, values, infinite=limits)
    if vectors.ndim == 0:
        return np.full(n, vectors)
    if vectors.shape[-1] != n:
        raise InputError(
            f"{name} must have {n} entries on its last axis to match cov, not shape {vectors.shape}"
        )
    return vectors


def _common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    distinct = set(shapes.values()) - {()}
    try:
        return np.broadcast_shapes(*distinct) if len(distinct) > 1 else next(iter(distinct), ())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"the batch shapes do not broadcast: {listed}") from None


def _at(index: tuple[Any, ...]) -> str:
    return f" at [{', '.join(map(str, index))}]" if index else ""
