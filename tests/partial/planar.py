"""Exact partial hedges in a market of two shocks, with any number of assets.

Given the first shock, each amount is an exponential of the second on an interval. That leaves one integral,
with no multivariate normal probability in it.
"""

from itertools import combinations

import numpy as np
from scipy.special import logsumexp

import hedgerow as hr
from tests.mvn.oracles import log_interval, rule

ONE = np.array([1.0, 0, 0])


class Planar:
    """Every logarithm is a row of coefficients on (1, first shock, second shock)."""

    def __init__(self, claim, market, angles, power):
        years, vol, self.power = claim.maturity, np.array(market.vol), power
        shocks = vol[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        theta = np.linalg.lstsq(shocks, np.array(market.drift) - market.rate, rcond=1e-10)[0]
        means = np.log(np.multiply(market.spot, claim.units)) + (market.drift - vol**2 / 2) * years
        self.legs = list(np.column_stack([means, shocks * years**0.5]))
        self.legs += [np.log(claim.guarantee) * ONE] if claim.guarantee else []
        self.kernel = np.append(-(market.rate + theta @ theta / 2) * years, -theta * years**0.5)

    def regions(self, level):
        """Each leg, the line below which the hedge covers it, and those below which it is the best."""
        for leg in self.legs:
            edge = self.kernel + (1 - self.power) * leg - level * ONE
            yield leg, edge, [other - leg for other in self.legs if other is not leg]

    def left(self, level, weight, times):
        """E[exp(weight(leg)) (the share of the claim left uncovered)^times]."""
        terms = []
        for leg, edge, best in self.regions(level):
            terms.append(log_moment(weight(leg), [-edge, *best]))
            if self.power > 1:
                terms.append(log_moment(weight(leg) + edge * times / (self.power - 1), [edge, *best]))
        return np.exp(logsumexp(terms))

    def level(self, z):
        """A level that is z standard deviations up the index of the leg that is worth the most."""
        leg, edge, _ = max(self.regions(0), key=lambda region: log_moment(self.kernel + region[0], region[2]))
        centre = edge[0] + edge[1:] @ (self.kernel + leg)[1:] + max(self.power - 1, 0)
        return centre + z * np.hypot(*edge[1:])

    def figures(self, level):
        """The full cost, and the cost, shortfall and expected loss of the hedge at a level."""
        full = sum(np.exp(log_moment(self.kernel + leg, best)) for leg, _, best in self.regions(0))
        cost = full - self.left(level, lambda leg: self.kernel + leg, 1)
        shortfall = self.left(level, lambda leg: self.power * leg, self.power)
        return full, cost, shortfall, self.left(level, lambda leg: leg, 1)


def random_case(seed):
    """A policy, its market and their `Planar`, over wide ranges, with nearly and fully singular markets."""
    rng = np.random.default_rng(seed)
    count, size = rng.choice([1, 2, 2, 2, 3, 3, 4, 5]), 10 ** rng.uniform(-6, 9)
    vol, angles = 10 ** rng.uniform(-2, -0.1, count), rng.uniform(0, 7, count) * rng.choice([1, 1, 0.2, 1e-3])
    if rng.random() < 0.15:
        angles = angles[0] + np.pi * rng.integers(2, size=count)
    spot, rate = 100 * np.exp(rng.normal(size=count) * rng.choice([0, 0.1, 1])), rng.choice([0, -0.01, 0.08])
    rewards = (
        np.column_stack([np.cos(angles), np.sin(angles)]) @ rng.normal(size=2) * rng.choice([0.01, 0.25])
    )
    market = hr.BlackScholes(spot, rate + vol * rewards, vol, np.cos(angles[:, None] - angles), rate)
    claim = hr.BestOf(rng.choice([1 / 365, 1, 5, 20, 60]), size * rng.choice([0, 60, 130]), units=size)
    power = rng.choice([0, 0, 0.01, 0.5, 0.999, 1, 1, 1.001, 1.02, 1.2, 2, 5])
    return claim, market, Planar(claim, market, angles, power)


def log_moment(weight, cuts):
    """log E[exp(weight) 1{cuts < 0}]."""
    scale = weight[0] + weight[1:] @ weight[1:] / 2
    if not cuts:
        return scale
    cuts = np.array(cuts)
    offsets, normals = cuts[:, 0] + cuts[:, 1:] @ weight[1:], cuts[:, 1:] @ [1, 1j]
    # Turn the plane so that no line is steep.
    turns = np.exp(1j * np.linspace(0, np.pi, 16, endpoint=False))
    normals *= turns[np.abs(np.sin(np.angle(np.outer(turns, normals)))).min(axis=1).argmax()]
    heights, slopes, above = -offsets / normals.imag, -normals.real / normals.imag, normals.imag > 0
    # The mass is nearest the origin at a corner, or at the foot of a line.
    pairs = [(i, j) for i, j in combinations(range(len(cuts)), 2) if abs(slopes[i] - slopes[j]) > 1e-12]
    corners = [(heights[i] - heights[j]) / (slopes[j] - slopes[i]) for i, j in pairs]
    marks = np.array([0, *corners, *-heights * slopes / (1 + slopes**2)])
    steps = np.array([0, 1e-3, 4e-3, 0.016, 0.06, 0.2, 0.5, 1, 2, 3.5, 6, 9])
    x, weights = rule(np.add.outer(marks, np.append(steps, -steps)).ravel())
    lines = heights + np.outer(x, slopes)
    ends = np.where(above, -np.inf, lines).max(axis=1), np.where(above, lines, np.inf).min(axis=1)
    return scale + logsumexp(log_interval(*ends) - x * x / 2, b=weights) - np.log(2 * np.pi) / 2
