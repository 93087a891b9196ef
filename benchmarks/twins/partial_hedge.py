"""The best of several assets and its partial hedges, one policy at a time, on scipy's normal laws."""

import numpy as np
from scipy.optimize import brentq
from scipy.stats import multivariate_normal, norm


class Policy:
    """Every quantity is a row of coefficients on (log asset prices at maturity, 1)."""

    def __init__(self, claim, market, abseps=1e-5):
        n, years, vol = len(market.spot), claim.maturity, np.array(market.vol)
        cov, excess = np.outer(vol, vol) * market.corr, np.array(market.drift) - market.rate
        self.mean = np.append(np.log(market.spot) + (market.drift - vol**2 / 2) * years, 1)
        self.cov, self.abseps = np.pad(cov * years, (0, 1)), abseps
        self.one = np.eye(n + 1)[n]
        self.legs = list(np.eye(n, n + 1) + np.outer(np.log(np.broadcast_to(claim.units, n)), self.one))
        if claim.guarantee:
            self.legs.append(np.log(claim.guarantee) * self.one)
        # The log price of a state moves against the growth-optimal portfolio.
        growth = np.linalg.solve(cov, excess)
        self.kernel = np.append(-growth, growth @ self.mean[:n] - (market.rate + growth @ excess / 2) * years)

    def moment(self, weight, cuts):
        """E[exp(weight) 1{cuts < 0}], as in the kernel `_moments`."""
        scale = np.exp(weight @ self.mean + weight @ self.cov @ weight / 2)
        if not cuts:
            return scale
        cuts = np.array(cuts)
        mean, cov = cuts @ (self.mean + self.cov @ weight), cuts @ self.cov @ cuts.T
        if len(cuts) == 1:
            return scale * norm.cdf(0, mean[0], np.sqrt(cov[0, 0]))
        return scale * multivariate_normal.cdf(
            -mean, cov=cov, allow_singular=True, abseps=self.abseps, releps=0, maxpts=30_000
        )

    def regions(self):
        """Each leg, with the cuts that make it the best."""
        return [(leg, [other - leg for other in self.legs if other is not leg]) for leg in self.legs]

    def value(self):
        return sum(self.moment(self.kernel + leg, best) for leg, best in self.regions())

    def cost(self, power, level):
        total = 0
        for leg, best in self.regions():
            edge = self.kernel + (1 - power) * leg - level * self.one
            total += self.moment(self.kernel + leg, [edge, *best])
            if power > 1:
                total -= self.moment(self.kernel + leg + edge / (power - 1), [edge, *best])
        return total

    def shortfall(self, power, level):
        total = 0
        for leg, best in self.regions():
            edge = self.kernel + (1 - power) * leg - level * self.one
            total += self.moment(power * leg, [-edge, *best])
            if power > 1:
                total += self.moment(power * (leg + edge / (power - 1)), [edge, *best])
        return total

    def least_shortfall(self, power, budget, xtol=1e-9):
        index = self.kernel + (1 - power) * self.legs[0]
        centre, reach = index @ self.mean, 6 * (np.sqrt(index @ self.cov @ index) + abs(power - 1))
        level = brentq(lambda c: self.cost(power, c) - budget, centre - reach, centre + reach, xtol=xtol)
        return self.shortfall(power, level)
