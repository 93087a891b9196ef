"""Normal probabilities.

Times are per point. Bivariate: 100,000 points with limits in (-4, 4) and correlations in (-0.99, 0.99).
Above two dimensions, each matrix is the correlation of 2n random normal observations, with no factor
structure, and limits are uniform in (0, 2.5). Errors are the largest found: against a quadrature in
extended precision for two dimensions, and against hedgerow at a tighter tolerance above. SciPy is given
the same absolute tolerance; it stops at three standard errors, and hedgerow at four.
"""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtr, owens_t
from scipy.stats import multivariate_normal

from benchmarks.harness import Race, measure, two_threads
from benchmarks.twins import normal as twin
from hedgerow import mvn
from hedgerow.cyext import INSTRUCTION_SET, _lattice
from tests.mvn import oracles

POINTS, CHECKED = 100_000, 200
OWEN_TARGETS = {"avx512": (10, 20), "avx2": (5, 9), "baseline": (None, None)}


def owen(h, k, rho):
    spread = np.sqrt(1 - rho * rho)
    wedges = owens_t(h, (k - rho * h) / (h * spread)) + owens_t(k, (h - rho * k) / (k * spread))
    return (ndtr(h) + ndtr(k)) / 2 - wedges - (h * k < 0) / 2


def race(case, ours, rival, theirs, exact, target=None):
    """Each timing is shared among the points of its result."""

    def error(timing):
        count = min(len(timing.result), len(exact))
        return float(np.abs(np.asarray(timing.result)[:count] - exact[:count]).max())

    seconds, rival_seconds = (timing.seconds / len(timing.result) for timing in (ours, theirs))
    return Race(case, seconds, rival, rival_seconds, error(ours), error(theirs), target)


def problems(n, count):
    rng = np.random.default_rng(n)
    return rng.uniform(0, 2.5, (count, n)), np.array(
        [oracles.random_corr(rng, n, 2 * n) for _ in range(count)]
    )


def scipy_loop(upper, corr, tol):
    rows = zip(upper, corr, strict=True)
    return [multivariate_normal.cdf(u, cov=c, abseps=tol, releps=0, rng=1) for u, c in rows]


def bivariate_races():
    h, k, own = np.random.default_rng(1).uniform([[-4], [-4], [-0.99]], [[4], [4], [0.99]], (3, POINTS))
    for name, rho, target in zip(("own", "shared"), (own, 0.5), OWEN_TARGETS[INSTRUCTION_SET], strict=True):
        case = f"Bivariate, {name} ρ, {INSTRUCTION_SET}"
        few = np.array(np.broadcast_arrays(h, k, rho))[:, :CHECKED].T.tolist()
        logs = np.array([oracles.log_bivariate(*point) for point in few])
        exact = np.exp(logs)
        ours = measure(lambda rho=rho: mvn.bivariate(h, k, rho))
        formula = measure(lambda rho=rho: owen(h, k, rho))
        yield race(case, ours, "Owen's T in NumPy and SciPy", formula, exact, target)
        if name == "shared":
            points = np.column_stack([h, k])[:2000]
            peer = measure(
                lambda points=points: multivariate_normal.cdf(points, cov=[[1, 0.5], [0.5, 1]]), 0.1
            )
            yield race(case, ours, "SciPy", peer, exact)
            continue
        yield race(
            case, ours, "pure Python", measure(lambda few=few: [twin.bivariate(*p) for p in few], 0.1), exact
        )
        with np.errstate(divide="ignore"):
            peer = measure(lambda: np.log(np.maximum(owen(h, k, own), 0)), 0.1)
        ours = measure(lambda: mvn.log_bivariate(h, k, own))
        yield race(f"Log bivariate, {INSTRUCTION_SET}", ours, "log of Owen's T", peer, logs)


def trivariate_races():
    upper, corr = problems(3, 5000)
    columns = np.array([*upper.T, corr[:, 0, 1], corr[:, 0, 2], corr[:, 1, 2]])
    ours, case = measure(lambda: mvn.trivariate(*columns)), f"Trivariate, {INSTRUCTION_SET}"
    plain = measure(lambda: list(map(twin.orthant, upper[:20].tolist(), corr[:20].tolist())), 0.1)
    peer = measure(lambda: scipy_loop(upper[:20], corr[:20], 1e-5), 0.1)
    for rival, theirs, target in (("SciPy at 1e-5", peer, 1000), ("pure Python", plain, None)):
        yield replace(race(case, ours, rival, theirs, ours.result, target), error=None)


def rectangle_races():
    for n, tol, target in ((5, 1e-6, 100), (10, 1e-5, 10), (20, 1e-5, 10)):
        upper, corr = problems(n, 3)
        exact = mvn.cdf(upper, corr, tol=1e-12 if n == 5 else 1e-6)
        case = f"{n} dimensions at {tol:.0e}, a call for each point, {INSTRUCTION_SET}"
        rows = list(zip(upper, corr, strict=True))
        ours = measure(lambda rows=rows, tol=tol: [mvn.cdf(u, c, tol=tol) for u, c in rows])
        peer = measure(lambda upper=upper, corr=corr, tol=tol: scipy_loop(upper, corr, tol), 0.01)
        yield race(case, ours, "SciPy", peer, exact, target)
        if n == 5:
            plain = measure(lambda rows=rows: [twin.orthant(u.tolist(), c.tolist()) for u, c in rows], 0.01)
            yield race(case, ours, "pure Python", plain, exact)


def integrand_races(points=4096):
    (upper,), (corr,) = problems(10, 1)
    root, shift = np.linalg.cholesky(corr), np.random.default_rng(1).random(10)
    scale = np.diag(root)
    rows = np.tril(root / scale[:, None], -1), np.full(10, -np.inf), upper / scale, np.arange(11)
    kernel = _lattice.Integrand(*rows, None)
    ours = measure(lambda: kernel.log_sums(shift[None], 0, 1 / points, points, True), 0.1)
    lists = upper.tolist(), root.tolist(), shift.tolist()
    for rival, call in (
        ("pure Python", lambda: twin.lattice(*lists, points)),
        ("NumPy", lambda: twin.lattice_numpy(upper, root, shift, points)),
    ):
        yield Race(
            "One lattice point, 10 dimensions",
            ours.seconds / points,
            rival,
            measure(call, 0.1).seconds / points,
        )


def thread_races():
    h, k = np.random.default_rng(1).uniform(-4, 4, (2, 1_000_000))
    upper, corr = problems(20, 1)
    yield two_threads("A million bivariate points", lambda: mvn.bivariate(h, k, 0.5))
    yield two_threads("20 dimensions at 1e-06", lambda: mvn.cdf(upper, corr))


def races_with_targets():
    yield from bivariate_races()
    yield from trivariate_races()
    yield from rectangle_races()


def on_avx2():
    """The instruction set is fixed at import, so another one needs a process of its own."""
    code = (
        "import json; from benchmarks.bench_mvn import races_with_targets as races;"
        "print(json.dumps([vars(race) for race in races() if race.target]))"
    )
    environment = os.environ | {"HEDGEROW_SIMD": "avx2"}
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=environment, cwd=Path(__file__).parents[1]
    )
    return [Race(**fields) for fields in json.loads(output)]


def run():
    yield from races_with_targets()
    yield from integrand_races()
    yield from thread_races()
    if INSTRUCTION_SET == "avx512":
        yield from on_avx2()
