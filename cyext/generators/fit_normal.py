"""Fit the rational functions behind the normal CDF and quantile, and print their coefficients.

Each is a least-squares fit of the relative error at Chebyshev nodes, which is close to the minimax fit.
"""

import sys

import mpmath as mp

mp.mp.dps = 70
NODES = 70


def chebyshev(low, high):
    return [low + (high - low) * (1 - mp.cospi((i + mp.mpf(0.5)) / NODES)) / 2 for i in range(NODES)]


def fit(name, function, nodes, top, bottom, importance=lambda x: 1):
    """Solve P - f Q = 0 with P(0) = f(0) and Q(0) = 1, weighting by the last round's f Q."""
    first, values, q = function(mp.mpf(0)), [function(x) for x in nodes], [1]
    for _ in range(4):
        rows, right = [], []
        for x, f in zip(nodes, values, strict=True):
            weight = importance(x) / (f * mp.polyval(q[::-1], x))
            powers = [weight * x**i for i in range(1, max(top, bottom) + 1)]
            rows.append(powers[:top] + [-f * power for power in powers[:bottom]])
            right.append(weight * (f - first))
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(right))[0])
        p, q = [first, *solution[:top]], [1, *solution[top:]]
    ratios = [mp.polyval(p[::-1], x) / mp.polyval(q[::-1], x) for x in nodes]
    error = max(abs(r / f - 1) * importance(x) for r, f, x in zip(ratios, values, nodes, strict=True))
    sys.stdout.write(f"{name}: {float(error):.1e}\n{list(map(float, p))}\n{list(map(float, q))}\n")


def scaled_tail(x):
    return mp.ncdf(-x) * mp.exp(x * x / 2)


def tail_quantile(log_p):
    """The x > 0 whose upper tail has this log probability."""
    return mp.findroot(lambda x: mp.log(mp.ncdf(-x)) - log_p, mp.sqrt(-1.6 * log_p))


def central_quantile(w):
    """x / (p - 1/2), where p is the CDF at x and w = -log(4 p (1 - p))."""
    if w == 0:
        return mp.sqrt(2 * mp.pi)
    half = mp.sqrt(-mp.expm1(-w)) / 2
    return tail_quantile(mp.log(0.5 - half)) / half


def fit_gauss():
    """A polynomial for (exp(-r/2) - 1) / r, where |r| ≤ log 2."""
    powers = mp.chebyfit(lambda r: mp.expm1(-r / 2) / r, [-mp.log(2), mp.log(2)], 11)
    sys.stdout.write(f"quick gauss\n{list(map(float, powers[::-1]))}\n")


def main():
    fit_gauss()
    half_line = [4 * t / (1 - t) for t in chebyshev(0, 1)]
    fit("scaled tail", scaled_tail, half_line, 10, 11)
    fit("quick scaled tail", scaled_tail, chebyshev(0, 9), 6, 7, lambda x: mp.ncdf(-x) + mp.mpf(1e-8))
    fit("central quantile", central_quantile, chebyshev(0, 4), 7, 7)
    roots = [2.25 * mp.expm1(t) for t in chebyshev(0, mp.log(12.2))]
    fit("tail quantile, in sqrt(-log p) - 2.25", lambda s: tail_quantile(-((s + 2.25) ** 2)), roots, 10, 9)


if __name__ == "__main__":
    main()
