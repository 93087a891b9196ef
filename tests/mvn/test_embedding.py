"""Compile an outside extension against the public .pxd, and run it on each instruction set."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from scipy.special import ndtri

from hedgerow import mvn
from hedgerow.cyext import INSTRUCTION_SET, _cpu
from tests.mvn import oracles

SETUP = """
from Cython.Build import cythonize
from setuptools import setup
import hedgerow as hr
setup(ext_modules=cythonize("outsider.pyx", include_path=[hr.get_include()]))
"""
RUN = """
import pickle
import numpy as np
import outsider
from hedgerow import cyext, mvn
points, boxes = pickle.load(open("input.pickle", "rb"))
cdfs = [mvn.cdf(upper, corr, tol=1e-5, return_error=True) for upper, corr in boxes]
found = np.empty((2, *points.shape))
outsider.evaluate(points.shape[1], points.ctypes.data, found.ctypes.data)
pickle.dump((found, cdfs), open(cyext.INSTRUCTION_SET + ".pickle", "wb"))
"""


@pytest.fixture(scope="module")
def points():
    rng = np.random.default_rng(1)
    corr = np.array([oracles.random_corr(rng, 3, rank) for rank in rng.integers(2, 6, 403)])
    limits = rng.normal(size=(3, 403)) * rng.choice([1, 3, 10], 403)
    chances = np.where(rng.random(403) < 0.5, rng.random(403), 10 ** rng.uniform(-320, 0, 403))
    # Nearly equal limits, nearly parallel variables and remote tails are where builds could part.
    limits[1, :100] = np.sign(corr[:100, 0, 1]) * limits[0, :100] + 10 ** rng.uniform(-12, 0, 100)
    limits[:, 100:130] *= 20
    roots = rng.normal(size=(100, 3, 3)) * 10 ** (rng.uniform(-8, 0, (100, 1, 3)) * [0, 1, 1])
    corr[50:150] = [
        oracles.factor_corr(a / np.linalg.norm(a, axis=1, keepdims=True)).clip(-1, 1) for a in roots
    ]
    points = np.array([*limits, corr[:, 0, 1], corr[:, 0, 2], corr[:, 1, 2], chances])
    points[:, -1] = [np.nan, 0, 0, 0, 0, 0, np.nan]
    points[:, -2] = [np.inf, np.inf, 0, 1.5, 0, 0, -0.1]
    return points


@pytest.fixture(scope="module")
def results(points, tmp_path_factory):
    """By instruction set: what the extension returned, and some results of `cdf`."""
    folder = tmp_path_factory.mktemp("outsider")
    shutil.copy(Path(__file__).with_name("outsider.pyx"), folder)
    rng = np.random.default_rng(2)
    boxes = [(rng.uniform(low, 2, n), oracles.random_corr(rng, n)) for n in (4, 6, 11) for low in (-6, 1)]
    (folder / "input.pickle").write_bytes(pickle.dumps((points, boxes)))

    def python(*arguments, **variables):
        subprocess.run([sys.executable, "-c", *arguments], cwd=folder, env=os.environ | variables, check=True)

    python(SETUP, "-q", "build_ext", "--inplace", CFLAGS="-O0 -g0")
    for level in _cpu.instruction_sets():
        python(RUN, HEDGEROW_SIMD=level)
    return {
        level: pickle.loads((folder / f"{level}.pickle").read_bytes()) for level in _cpu.instruction_sets()
    }


def test_an_outside_extension_gets_the_same_bits_as_python(points, results):
    scalars, arrays = results[INSTRUCTION_SET][0]
    np.testing.assert_array_equal(scalars, arrays)
    h, k, _, rho, *_ = valid = points[:6, :-2]
    expected = [mvn.bivariate(h, k, rho), mvn.log_bivariate(h, k, rho), mvn.trivariate(*valid)]
    np.testing.assert_array_equal(arrays[4:, :-2], expected)


def test_invalid_arguments_give_nan(results):
    for (_, arrays), _ in results.values():
        assert np.isnan(arrays[:, -1]).all()
        np.testing.assert_array_equal(arrays[:, -2], [0, 1, 0, np.nan, np.nan, np.nan, np.nan])


def test_one_dimensional_functions_keep_relative_accuracy(points, results):
    with mp.workdps(30):
        exact = [
            [mp.npdf(x), mp.ncdf(x), mp.log(mp.ncdf(x)) if x < 0 else mp.log1p(-mp.ncdf(-x))]
            for x in map(mp.mpf, points[0, :-2].tolist())
        ]
    for (_, arrays), _ in results.values():
        np.testing.assert_allclose(arrays[:3, :-2].T, np.array(exact, float), rtol=1e-15, atol=1e-305)
        np.testing.assert_allclose(arrays[3, :-2], ndtri(points[6, :-2]), rtol=2e-15)


def test_instruction_sets_agree(results):
    (_, baseline), baseline_cdfs = results["baseline"]
    for (_, arrays), cdfs in results.values():
        np.testing.assert_allclose(arrays[4], baseline[4], rtol=0, atol=1e-15)
        np.testing.assert_allclose(arrays[5], baseline[5], rtol=1e-13, atol=1e-10)
        np.testing.assert_allclose(arrays[6], baseline[6], rtol=0, atol=1e-14)
        for (value, error), (other, other_error) in zip(cdfs, baseline_cdfs, strict=True):
            assert abs(value - other) <= error + other_error
