"""Slow, independent ways to the same probabilities."""

import itertools

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, roots_legendre

NODES, WEIGHTS = roots_legendre(12)


def rule(edges):
    """Composite Gauss nodes and weights."""
    edges = np.unique(edges)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()


def graded(low, high, kinks, panels=60):
    """A rule on (low, high) that closes in on each of the kinks."""
    ladder = 2.0 ** -np.arange(40)
    near = np.add.outer(np.asarray(kinks, float), np.concatenate([ladder, [0], -ladder])).ravel()
    return rule(np.concatenate([np.linspace(low, high, panels), near[(near > low) & (near < high)]]))


def log_interval(lower, upper):
    flip = lower > -upper
    a, b = np.where(flip, -upper, lower), np.where(flip, -lower, upper)
    with np.errstate(all="ignore"):
        return np.where(a < b, log_ndtr(b) + np.log(-np.expm1(log_ndtr(a) - log_ndtr(b))), -np.inf)


def log_bivariate(h, k, rho):
    """The value at ρ = -1, plus the integral of the density over Fisher's z, in extended precision."""
    below, weights = rule(np.concatenate([np.arange(0, 62, 0.08), [0], 0.7 ** np.arange(50)]))
    h, k, rho = np.longdouble([h, k, rho])
    grow = np.exp(np.arctanh(rho) - below)
    exponent = -(h * h + k * k) / 4 - (((h - k) * grow) ** 2 + ((h + k) / grow) ** 2) / 8
    top = exponent.max()
    integral = top + np.log((weights * np.exp(exponent - top) / (grow + 1 / grow)).sum() / np.pi)
    if h + k <= 0:
        return integral
    if (h + k) * (1 + abs(h)) > 1:
        return np.logaddexp(integral, log_interval(float(-k), float(h)))
    x = -k + (h + k) * (1 + NODES) / 2
    return np.logaddexp(integral, np.log((h + k) / 2 * WEIGHTS @ np.exp(-x * x / 2) / np.sqrt(2 * np.pi)))


def factor_corr(loadings):
    corr = np.reshape(loadings, (len(loadings), -1)) @ np.reshape(loadings, (len(loadings), -1)).T
    np.fill_diagonal(corr, 1)
    return corr


def log_one_factor(lower, upper, loadings, reach=12):
    """X_i = f_i F + noise, as one integral over F."""
    spread = np.sqrt((1 - loadings) * (1 + loadings))
    sharp = spread < 0.3
    kinks = np.concatenate([lower[sharp], upper[sharp]]) / np.tile(loadings[sharp], 2)
    x, weights = graded(-reach, reach, kinks[np.isfinite(kinks)], panels=12 * reach)
    means = np.outer(x, loadings)
    logs = log_interval((lower - means) / spread, (upper - means) / spread).sum(axis=1) - x * x / 2
    return logsumexp(logs, b=weights) - np.log(2 * np.pi) / 2


def two_factors(lower, upper, loadings):
    x, weights = rule(np.linspace(-7.5, 7.5, 13))
    weights = weights * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    means = x[:, None, None] * loadings[:, 0] + x[:, None] * loadings[:, 1]
    spread = np.sqrt(1 - (loadings**2).sum(axis=1))
    return weights @ (ndtr((upper - means) / spread) - ndtr((lower - means) / spread)).prod(axis=2) @ weights


def log_polygon(upper, angles, reach=12):
    """X_i = cos(angle_i) Z1 + sin(angle_i) Z2, a law of rank two."""
    intercept, slope = upper / np.sin(angles), -1 / np.tan(angles)

    def ends(x):
        lines = intercept + np.outer(x, slope)
        above = np.sin(angles) > 0
        return np.where(above, -np.inf, lines).max(axis=1), np.where(above, lines, np.inf).min(axis=1)

    i, j = np.array(list(itertools.combinations(range(len(upper)), 2))).T
    crossings = (intercept[i] - intercept[j]) / (slope[j] - slope[i])
    heights = intercept[i] + slope[i] * crossings
    corners = crossings[np.abs(np.array(ends(crossings)) - heights).min(axis=0) < 1e-7]
    x, weights = graded(-reach, reach, [*corners, *(-intercept / slope)[np.abs(slope) > 3]], 12 * reach)
    return logsumexp(log_interval(*ends(x)) - x * x / 2, b=weights) - np.log(2 * np.pi) / 2


def random_tree(rng, n):
    """Each variable is `links[i]` times an earlier one, plus noise. The matrix has no factor structure."""
    parents = [max(i - rng.geometric(0.4), 0) for i in range(n)]
    links, corr = rng.choice([-1, 1, 1], n) * rng.uniform(0.3, 0.95, n), np.eye(n)
    for i in range(1, n):
        corr[i, :i] = corr[:i, i] = links[i] * corr[parents[i], :i]
    return parents, links, corr


def log_tree(lower, upper, parents, links, reach=8.5):
    """Integrate out the leaves, one at a time."""
    ends = zip(np.maximum(lower, -reach), np.minimum(upper, reach), strict=True)
    nodes, weights = map(list, zip(*(rule(np.linspace(a, b, int(b - a) + 2)) for a, b in ends), strict=True))
    log_scale = -len(links) * np.log(2 * np.pi) / 2
    for i in range(len(links) - 1, 0, -1):
        spread = np.sqrt(1 - links[i] ** 2)
        passed = (
            np.exp(-(((nodes[i] - links[i] * nodes[parents[i]][:, None]) / spread) ** 2) / 2) @ weights[i]
        )
        weights[parents[i]] = weights[parents[i]] * passed / passed.max()
        log_scale += np.log(passed.max() / spread)
    return log_scale + np.log(weights[0] @ np.exp(-(nodes[0] ** 2) / 2))


def random_corr(rng, n, rank=None):
    """A general correlation matrix; a rank below n makes it singular."""
    root = rng.standard_normal((n, rank or n + 2))
    return factor_corr(root / np.linalg.norm(root, axis=1, keepdims=True))
