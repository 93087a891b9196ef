"""A floored and capped par account under Hull-White, by backward integration with the textbook formulas."""

import math

import numpy as np
from scipy import optimize, stats

POINTS, WEIGHTS = np.polynomial.legendre.leggauss(10)


def value_and_greeks(claim, model):
    """Value, delta and gamma of an account of 1, for a > 0, sigma > 0 and a whole number of coupons."""
    crediting, a, sigma, discount = claim.crediting, model.a, model.sigma, model.curve.discount
    low, high = crediting.floor or -1, crediting.cap or 9

    def loading(t):
        return -np.expm1(-a * t) / a

    def variance(t):
        return sigma**2 * -math.expm1(-2 * a * t) / (2 * a)

    def bond(t, term, y):
        """y is the short rate less today's forward rate for t."""
        b = loading(term)
        return discount(t + term) / discount(t) * np.exp(-np.multiply.outer(y, b) - variance(t) * b**2 / 2)

    def rate(t, y):
        prices = bond(t, np.arange(0.5, crediting.term + 0.1, 0.5), y)
        return crediting.margin + 2 * (1 - prices[..., -1]) / prices.sum(axis=-1)

    def nodes(t, width):
        """Gauss panels that end at the floor and at the cap."""
        reach = (9 + math.sqrt(variance(t)) * claim.horizon) * math.sqrt(variance(t))
        edges = list(np.linspace(-reach, reach, math.ceil(reach / width) + 1))
        for limit in low, high:
            if rate(t, -reach) < limit < rate(t, reach):
                edges.append(optimize.brentq(lambda y, c: rate(t, y) - c, -reach, reach, (limit,), 1e-16))
        edges = np.sort(edges)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (1 + POINTS)).ravel(), (half * WEIGHTS).ravel()

    period = 1 / crediting.frequency
    ends = np.append(np.arange(period - claim.elapsed, claim.horizon - 1e-9, period), claim.horizon)
    accruals, known = np.diff(ends, prepend=-claim.elapsed), 1
    if crediting.fixing == "start":
        first = np.clip(rate(0, 0.0), low, high) if claim.current_rate is None else claim.current_rate
        ends, accruals, known = ends[:-1], accruals[1:], 1 + first * accruals[0]
    gaps = np.diff(ends, prepend=0)

    later = None
    for i in reversed(range(len(ends))):
        t = ends[i]
        y, weights = nodes(t, math.sqrt(variance(gaps[i : i + 2].min())))
        if later is None:
            rest = bond(t, claim.horizon - t, y)
        else:
            gap = gaps[i + 1]
            means = math.exp(-a * gap) * (y + variance(t) * loading(gap))
            rest = bond(t, gap, y) * (
                stats.norm.pdf(later[0], means[:, None], variance(gap) ** 0.5) @ later[1]
            )
        later = y, weights * (1 + np.clip(rate(t, y), low, high) * accruals[i]) * rest

    # A jump today moves the first density and the first discount factor, so both are differentiated.
    pull, (y, masses) = math.exp(-a * t) / variance(t), later
    masses = known * discount(t) * masses * stats.norm.pdf(y, 0, variance(t) ** 0.5)
    score = pull * y - loading(t)
    return masses.sum(), masses @ score, masses @ (score**2 - pull * math.exp(-a * t))
