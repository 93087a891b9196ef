import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import multivariate_normal

import hedgerow as hr
from benchmarks.twins import normal as twin
from hedgerow import mvn
from hedgerow._gaussian._lattice_rule import LatticeRule
from hedgerow._gaussian._sequential import Box, Sequence
from hedgerow.cyext import _lattice
from tests.mvn import oracles

INF = np.inf


def equal_corr(n, rho):
    return np.where(np.eye(n), 1, rho)


def assert_honest(exact, upper, cov, lower=None, tol=1e-6):
    value, error = mvn.cdf(upper, cov, lower, tol=tol, return_error=True)
    assert error <= tol
    assert abs(value - exact) <= error + 2e-15  # the oracle's own rounding


def random_limits(rng, n):
    upper = rng.normal(np.log(n) / 2 + 0.3, 0.8, n)
    return np.where(rng.random(n) < 0.25, upper - 1 - rng.exponential(3, n), -INF), upper


def test_pitfalls():
    corr = equal_corr(3, 0.5)
    assert mvn.cdf([0, 0, 0], corr) == mvn.cdf([0, 0, 0], corr) == pytest.approx(0.25, abs=2e-16)
    np.testing.assert_allclose(mvn.cdf(np.where(np.eye(3), INF, 0), corr), 1 / 3, rtol=0, atol=1e-15)
    assert mvn.cdf([1, 1], equal_corr(2, -1)) == pytest.approx(0.682689492, abs=1e-9)
    assert mvn.cdf([0.3, 2], equal_corr(2, 1)) == pytest.approx(0.617911422, abs=1e-9)


@pytest.mark.parametrize(("n", "tol"), [(4, 1e-13), (6, 1e-12), (8, 1e-9), (12, 1e-6), (50, 1e-5)])
def test_one_of_equals_is_the_largest(n, tol):
    assert_honest(1 / (n + 1), np.zeros(n), equal_corr(n, 0.5), tol=tol)


@pytest.mark.parametrize(
    ("n", "tol"),
    [(2, 1e-14), (3, 1e-14), (4, 1e-12), (5, 1e-10), (7, 1e-7), (10, 1e-5), (20, 1e-5), (60, 1e-4)],
)
def test_errors_are_honest_on_two_factor_laws(n, tol):
    rng = np.random.default_rng(n)
    for _ in range(4):
        loadings, (lower, upper) = rng.uniform(-0.6, 0.6, (n, 2)), random_limits(rng, n)
        corr, scale, mean = oracles.factor_corr(loadings), 10 ** rng.uniform(-8, 8, n), rng.normal(size=n)
        value, error = mvn.cdf(
            scale * (mean + upper), corr * np.outer(scale, scale), scale * (mean + lower), scale * mean, tol,
            return_error=True,
        )  # fmt: skip
        assert error <= tol
        assert abs(value - oracles.two_factors(lower, upper, loadings)) <= error + 1e-13


@pytest.mark.parametrize("n", [4, 6, 12, 50])
def test_errors_are_honest_near_singular_matrices(n):
    rng = np.random.default_rng(n)
    for closeness in (2, 4, 8, 12):
        loadings = rng.uniform(-0.9, 0.9, n)
        loadings[:4] = rng.choice([-1, 1], 4) * (1 - 10 ** -rng.uniform(closeness - 1, closeness, 4))
        lower, upper = random_limits(rng, n)
        upper[1] = upper[0]
        lower[1] = -INF
        exact = np.exp(oracles.log_one_factor(lower, upper, loadings, reach=8))
        assert_honest(exact, upper, oracles.factor_corr(loadings), lower, tol=1e-4 if n > 20 else 1e-5)


@pytest.mark.parametrize("n", [4, 5, 7, 15, 50])
def test_errors_are_honest_on_singular_matrices(n):
    rng = np.random.default_rng(n)
    for _ in range(3):
        angles, upper = rng.uniform(0, 2 * np.pi, n), rng.uniform(0.2, 2.5, n)
        assert_honest(np.exp(oracles.log_polygon(upper, angles)), upper, np.cos(angles[:, None] - angles))


def test_nearly_parallel_variables_leave_no_cliff_in_the_integrand():
    angles = np.array([0.3, 1.429, 0.844, 1.862, 1.833, 1.827])
    upper = np.array([0.92, 1.4, 0.08, 0.33, 0.19, -0.17])
    corr = np.cos(angles[:, None] - angles) * equal_corr(6, 1 - 1e-13)
    assert len(set(Sequence.of(Box(np.full(6, -INF), upper, corr)).home)) == 1
    assert_honest(np.exp(oracles.log_polygon(upper, angles)), upper, corr, tol=2e-7)


@pytest.mark.parametrize(("n", "rank"), [(4, 3), (5, 7), (6, 5), (6, 3), (12, 14), (12, 11), (12, 4)])
def test_general_matrices_split_into_their_parts(n, rank):
    """Independent blocks multiply, so quadrature on each half checks whatever method the whole takes."""
    rng = np.random.default_rng(n + rank)
    corr, upper = (
        oracles.random_corr(rng, min(n, 6), min(rank, 8) if n < 12 else rank // 2),
        rng.uniform(0, 2, n),
    )
    if n == 12:
        exact = mvn.cdf(upper.reshape(2, 6), corr, tol=1e-8).prod()
        corr = np.kron(np.eye(2), corr)
    else:  # the two sides of one limit add up to the law without it
        exact = mvn.cdf(upper[1:], corr[1:, 1:], tol=1e-10) - mvn.cdf(
            [INF, *upper[1:]], corr, [upper[0]] + [-INF] * (n - 1), tol=1e-10
        )
    order = rng.permutation(n)
    assert_honest(exact, upper[order], corr[np.ix_(order, order)], tol=1e-5)


@pytest.mark.parametrize("n", [10, 15, 30, 50])
def test_errors_are_honest_on_dense_matrices_without_factors(n):
    rng = np.random.default_rng(n)
    (*tree, corr), (lower, upper) = oracles.random_tree(rng, n), random_limits(rng, n)
    assert_honest(np.exp(oracles.log_tree(lower, upper, *tree)), upper, corr, lower, tol=1e-5)
    exact = oracles.log_tree(lower - 3, upper - 3, *tree, reach=13)
    found, error = mvn.log_exp_moment(
        upper - 3, 0, np.pad(corr, (1, 0)), lower=lower - 3, rtol=0.01, return_error=True
    )
    assert abs(found - exact) <= error <= 0.01


def test_errors_are_honest_in_a_tail_with_skewed_sums():
    lower = np.array([-INF, -INF, -INF, 0.304061, 1.303753])
    upper = np.array([-1.881256, 0.886921, -0.916795, 0.309015, 1.304374])
    loadings = np.array([-0.973254, 0.862403, -0.585613, 0.999984, 0.53992])
    exact = oracles.log_one_factor(lower, upper, loadings, reach=30)
    value, error = mvn.cdf(upper, oracles.factor_corr(loadings), lower, return_error=True)
    assert abs(value - np.exp(exact)) <= error


def test_lattice_errors_are_honest_against_quadrature_on_general_matrices():
    rng = np.random.default_rng(1)
    for _ in range(60):
        n = rng.integers(4, 8)
        noise = rng.choice([0, 10 ** rng.uniform(-8, -1), 0.3])
        corr = (1 - noise) * oracles.random_corr(rng, n, rng.integers(2, n)) + noise * np.eye(n)
        upper = rng.uniform(0, 2, n) + rng.uniform(-0.7, 2)
        lower = np.where(np.arange(n) == 0, upper - 3, -INF)
        rule = LatticeRule(Box(lower, upper, corr).limited(), 2e-5, INF)
        assert rule.refine(1e9)
        exact, slack = mvn.cdf(upper, corr, lower, tol=1e-7, return_error=True)
        assert abs(rule.estimate().value - exact) <= rule.estimate().error + slack


@pytest.mark.parametrize("rho", [0.5, 0.95, 0.9999])
def test_rare_failures_are_not_missed(rho):
    upper = np.append(1.0, np.linspace(3.8, 4.6, 19)) if rho < 0.9 else np.linspace(4.0, 4.3, 20)
    exact = np.exp(oracles.log_one_factor(np.full(20, -INF), upper, np.full(20, np.sqrt(rho))))
    assert_honest(exact, upper, equal_corr(20, rho), tol=1e-7)


@pytest.mark.parametrize("n", [1, 2, 3, 5, 12])
def test_upper_tails_keep_their_digits(n):
    lower, loadings = np.linspace(7, 9, n), np.linspace(0.8, 0.4, n)
    exact = np.exp(oracles.log_one_factor(lower, np.full(n, INF), loadings, reach=20))
    corr = oracles.factor_corr(loadings)
    assert mvn.cdf(INF, corr, lower) == pytest.approx(exact, rel=1e-9 if n <= 3 else 1e-2, abs=0)
    assert mvn.cdf(INF, corr, lower, rtol=1e-5) == pytest.approx(exact, rel=1e-5, abs=0)


def test_agrees_with_scipy_and_the_twin_on_a_general_matrix():
    rng = np.random.default_rng(1)
    corr, upper = oracles.random_corr(rng, 9, 20), rng.uniform(0, 2, 9)
    peer = multivariate_normal.cdf(upper, cov=corr, abseps=1e-4)
    assert mvn.cdf(upper, corr, tol=1e-5) == pytest.approx(peer, abs=3e-4)
    for n in (3, 4, 5):
        expected = twin.orthant(upper[:n].tolist(), corr[:n, :n].tolist())
        assert mvn.cdf(upper[:n], corr[:n, :n], tol=1e-12) == pytest.approx(expected, abs=1e-11)


def test_lattice_kernel_matches_its_twins_in_each_precision():
    rng = np.random.default_rng(2)
    root, upper, shift = np.linalg.cholesky(oracles.random_corr(rng, 8)), rng.uniform(0, 2, 8), rng.random(8)
    expected = twin.lattice(upper, root, shift, 256)
    assert twin.lattice_numpy(upper, root, shift, 256) == pytest.approx(expected, rel=1e-12)
    scale = np.diag(root)
    rows = np.tril(root / scale[:, None], -1), np.full(8, -INF), upper / scale, np.arange(9)
    for tilt, single, rel in ((None, False, 1e-12), (np.zeros(8), False, 1e-12), (None, True, 1e-5)):
        found = _lattice.Integrand(*rows, tilt).log_sums(shift[None], 0, 1 / 256, 256, single)
        assert np.exp(found[0]) / 256 == pytest.approx(expected, rel=rel)


def test_lattice_search_finds_what_trying_every_candidate_finds():
    script = runpy.run_path(str(Path(__file__).parents[2] / "cyext" / "generators" / "search_lattice.py"))
    vector = list(script["search"](dimensions=4, smallest=7, largest=7))

    def error(vector):
        x = np.outer(np.arange(128), vector) % 128 / 128
        return (1 + script["weight"](np.arange(len(vector))) * script["kernel"](x)).prod(axis=1).mean()

    for j in range(1, 4):
        least = min(error([*vector[:j], z]) for z in range(1, 128, 2))
        assert error(vector[: j + 1]) == pytest.approx(least, rel=1e-12)


@pytest.mark.parametrize("n", [3, 5, 11])
def test_a_row_does_not_depend_on_its_batch_or_the_threads(n):
    rng = np.random.default_rng(n)
    cov = np.array([oracles.random_corr(rng, n, rank) for rank in (n - 1, n + 2, 3 * n)])
    upper, mean = rng.uniform(0, 2, (2, 3, n))
    order = [2, 0, 1, 2]
    try:
        hr.set_threads(1)
        alone = np.array([mvn.cdf(upper[i], cov[i], mean=-mean[i], tol=3e-6) for i in range(3)])
        hr.set_threads(3)
        np.testing.assert_array_equal(
            mvn.cdf(upper[order], cov[order], mean=-mean[order], tol=3e-6), alone[order]
        )
    finally:
        hr.set_threads(None)


def test_degenerate_events():
    corr = equal_corr(30, 0.3)
    assert mvn.cdf(INF, corr, return_error=True) == (1, 0)
    assert mvn.cdf(1, corr, lower=[1] + [0] * 29, return_error=True) == (0, 0)
    assert mvn.cdf([0, 0] + [INF] * 28, corr) == pytest.approx(twin.bivariate(1e-99, 1e-99, 0.3), abs=1e-15)
    assert mvn.cdf(np.linspace(1, 2, 30), np.ones((30, 30))) == pytest.approx(ndtr(1), abs=1e-15)
    assert mvn.cdf([[1, 2], [1, 1.9]], np.diag([1, 0]), mean=[0, 2]) == pytest.approx([ndtr(1), 0])
    assert mvn.cdf(1, np.zeros((2, 2))) == 1
    assert_honest(ndtr(2) ** 200, 2, np.eye(200), tol=1e-12)
    # Variables that add up to zero cannot all be negative.
    assert mvn.cdf(-0.1, equal_corr(12, -1 / 11), return_error=True) == (0, 0)


def test_shapes_and_kinds_of_array():
    cov, upper = np.array([[4, 1], [1, 2]]), np.arange(12).reshape(6, 2) - 5
    expected = mvn.cdf(upper.astype(float), cov.astype(float))
    for same in (
        upper,
        upper.astype(np.float32),
        pd.DataFrame(upper),
        np.asfortranarray(upper),
        upper.tolist(),
    ):
        np.testing.assert_array_equal(mvn.cdf(same, pd.DataFrame(cov)), expected)
    assert mvn.cdf(upper[:, None], np.array([cov] * 3)).shape == (6, 3)
    assert mvn.cdf(np.empty((0, 2)), cov).shape == (0,)
    assert mvn.cdf(1, 4) == pytest.approx(ndtr(0.5))


def test_single_precision_may_round_a_covariance_out_of_shape():
    rng = np.random.default_rng(3)
    corr, sd = np.array([oracles.random_corr(rng, 3, rank) for rank in (2, 5, 2, 1)]), rng.uniform(1, 9, 3)
    rounded = np.float32(corr) * np.float32(sd) * np.float32(sd)[:, None]
    assert mvn.cdf(sd * [0.1, 0.5, 1], rounded) == pytest.approx(mvn.cdf([0.1, 0.5, 1], corr), abs=1e-6)
    with pytest.raises(hr.InputError, match="not positive semidefinite"):
        mvn.cdf(0, np.float32([[1, 1.0001], [1.0001, 1]]))


def test_an_unreachable_tolerance_fails_loudly():
    corr = oracles.random_corr(np.random.default_rng(1), 20)
    with pytest.raises(hr.ConvergenceError, match=r"tol=1e-13 is out of reach.*20-dimensional"):
        mvn.cdf(1, corr, tol=1e-13)
    with pytest.raises(hr.ConvergenceError, match="tol=1e-20 is out of reach"):
        mvn.cdf(1, corr[:2, :2], tol=1e-20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": [0, 2]}, r"lower limit 2 is above the upper limit 1 at \[1\]"),
        ({"cov": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ({"cov": [[1e-20, 2], [2, 1e20]]}, "not positive semidefinite"),
        ({"cov": [[0, 0.1], [0.1, 1]]}, "not positive semidefinite"),
        ({"cov": [np.eye(2), -np.eye(2)]}, r"at \[1\].*not positive semidefinite"),
        ({"cov": [[1, 0.5], [0.2, 1]]}, "not symmetric"),
        ({"cov": np.ones((2, 3))}, "square"),
        ({"cov": np.eye(201)}, "at most 200 dimensions"),
        ({"upper": [1, 1, 1]}, "upper must have 2 entries"),
        ({"upper": [1, np.nan]}, r"upper\[1\] must be a number"),
        ({"upper": np.ones((3, 2)), "mean": np.ones((4, 2))}, "do not broadcast"),
        ({"mean": [0, INF]}, r"mean\[1\] must be finite"),
        ({"tol": 0}, "tol must be above 0"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(hr.InputError, match=message):
        mvn.cdf(**{"upper": [1, 1], "cov": np.eye(2)} | arguments)
