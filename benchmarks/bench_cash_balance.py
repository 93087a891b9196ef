"""Cash-balance plans.

Annual 30-year par crediting on the curve `svensson(0.045, -0.04, 0, 0, 4, 1)`, under Hull-White (0.02, 0.006)
and G2++ (0.055, 0.108, 0.032, 0.044, -0.9999). Errors are relative, against a much finer grid; that of Monte
Carlo is its standard error. Books have a 4% floor, Makeham mortality and a bootstrapped curve, and include
values per member, payouts, ten key rates, Greeks and the effect of extrapolation. Ages have two decimals,
so many members share one, as they do with birth dates; one row has every age different.
"""

import tempfile
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import hedgerow as hr
from benchmarks.harness import Race, Reading, in_turn, measure, peak_megabytes, two_threads
from benchmarks.twins import members as members_twin
from benchmarks.twins import rate_grid as grid_twin
from hedgerow.valuation._curve_sets import CurveSet
from hedgerow.valuation._index import index_bond, with_rate_fixed
from hedgerow.valuation._legs import periodic_legs
from hedgerow.valuation._rate_grid import Lattice, expected_on_grids

CURVE = hr.Curve.svensson(0.045, -0.04, 0, 0, 4, 1)
MODELS = {
    "Hull-White": hr.HullWhite(CURVE, 0.02, 0.006),
    "G2++": hr.G2(CURVE, 0.055, 0.108, 0.032, 0.044, -0.9999),
}
TENORS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
QUOTED = hr.Curve.from_par_yields(TENORS, CURVE.par_yield(TENORS))
PAR, FLOORED = hr.Crediting.par(), hr.Crediting.par(floor=0.04)


def made_up_members(count):
    rng = np.random.default_rng(0)
    age, balance = rng.uniform(20, 65, count).round(2), rng.lognormal(10.5, 1, count).round(2)
    return pd.DataFrame({"id": np.arange(count), "age": age, "balance": balance})


def floored_book(members, model=MODELS["Hull-White"], **options):
    return hr.value_book(members, FLOORED, replace(model, curve=QUOTED), hr.LifeTable.makeham(), **options)


def control_variate_monte_carlo(model, years=40, paths=10_000):
    """The paper's method: exact annual steps, with spot crediting as the control. Gives value and error."""
    n, one, terms = model.factors, np.array(1.0), np.arange(0.5, 30.1, 0.5)
    cross = model._cross_covariance(one).sum(axis=1, keepdims=True)
    joint = np.block(
        [[model._factor_covariance(one), cross], [cross.T, model._integral_covariance(one).sum()]]
    )
    root, loadings = np.linalg.cholesky(joint).T, -model._bond_loadings(terms).T
    decay, step = np.exp(-model._reversions), model._bond_loadings(one)
    levels = np.exp(model._log_bond(np.arange(years)[:, None], terms))
    rng, x, prices = np.random.default_rng(1), np.zeros((paths, n)), np.empty((paths, len(terms)))
    par, spot, integral = np.ones(paths), np.ones(paths), np.zeros(paths)
    for level in levels:
        np.exp(np.dot(x, loadings, out=prices), out=prices)
        last = level[-1] * prices[:, -1]
        par *= 1 + 2 * (1 - last) / (prices @ level)
        spot *= last ** (-1 / 30)
        shocks = rng.standard_normal((paths, n + 1)) @ root
        integral += x @ step + shocks[:, n]
        x = x * decay + shocks[:, :n]
    discount = model.curve.discount(years) * np.exp(-integral - model.integrated_variance(years) / 2)
    par, spot = (
        par * discount,
        spot * discount - hr.value(hr.CashBalance(years, hr.Crediting.spot()), model).value,
    )
    covariance = np.cov(par, spot)
    controlled = par - covariance[0, 1] / covariance[1, 1] * spot
    return controlled.mean(), controlled.std() / paths**0.5


def numpy_members(balances, ages, qx, table):
    """The members' twin, a year at a time over all members."""
    horizons, birthdays, past = 65 - ages, ages.astype(int), ages % 1
    staying, at_birthday, values = np.ones(len(ages)), 1 / (1 - past * qx[birthdays]), np.zeros(len(ages))
    for year in range(1, int(horizons.max()) + 1):
        at_birthday *= 1 - qx[birthdays + year - 1]
        now = np.where(year < horizons, at_birthday * (1 - past * qx[birthdays + year]), staying)
        values += (staying - now) * np.interp(year, *table)
        staying = now
    return balances * (values + staying * np.interp(horizons, *table))


def factors_against_monte_carlo(name, model):
    horizons = np.arange(1.0, 41)
    ours, theirs = in_turn(
        lambda: hr.valuation_factors(PAR, model, horizons), lambda: control_variate_monte_carlo(model)
    )
    exact = hr.valuation_factors(PAR, model, horizons, tol=1e-9)["value"]
    estimate, error = theirs.result
    assert abs(estimate - exact.iloc[-1]) < 4 * error
    case, rival = f"40 horizons with Greeks, {name}", "NumPy Monte Carlo, the last alone"
    gap, target = (ours.result["value"] / exact - 1).abs().max(), 50 if model.factors == 1 else None
    return Race(case, ours.seconds, rival, theirs.seconds, gap, error / estimate, target)


def kernel_against_twin(name, model, years):
    legs = periodic_legs(with_rate_fixed(hr.CashBalance(0, FLOORED), CURVE), np.arange(2.0, years + 1))
    lattice, curves, (terms, coupons) = Lattice.of(model, legs), CurveSet.of([CURVE]), index_bond(FLOORED)
    loadings = np.pad(model._bond_loadings(terms), [(0, 0), (0, 2 - model.factors)])
    forwards = curves.log_forwards(lattice.dates, terms)[..., 0].tolist()
    ours = measure(lambda: expected_on_grids(FLOORED, model, lattice, curves, [0.2])[0, :, 0])
    twin = measure(
        lambda: grid_twin.expected_on_grid(lattice, 0.2, loadings, coupons.tolist(), forwards, low=0.04)
    )
    exact = expected_on_grids(FLOORED, model, lattice, curves, [0.08])[0, :, 0]
    errors = (np.abs(timing.result / exact - 1).max() for timing in (ours, twin))
    return Race(
        f"One grid, {years} years, floored, {name}", ours.seconds, "pure Python", twin.seconds, *errors, 100
    )


@contextmanager
def saved(members):
    with tempfile.TemporaryDirectory() as folder:
        members.to_csv(path := Path(folder, "members.csv"), index=False)
        yield path


def beside_reading(members):
    with saved(members) as path:
        return in_turn(lambda: floored_book(members), lambda: pd.read_csv(path))


def books():
    members = made_up_members(1_000_000)
    case, (ours, reading) = "Book of a million members", beside_reading(members)
    error = abs(ours.result.total / floored_book(members, tol=1e-8).total - 1)
    yield Race(case, ours.seconds, "`pandas.read_csv` of id, age, balance", reading.seconds, error, target=1)
    distinct = members.assign(age=members["age"] - np.random.default_rng(1).uniform(0, 0.01, len(members)))
    own, theirs = (timing.seconds for timing in beside_reading(distinct))
    yield Race(f"{case}, every age different", own, "`pandas.read_csv` of that file", theirs, target=1)
    with saved(members) as path:
        code = f"from benchmarks.bench_cash_balance import *; floored_book(hr.read_members({str(path)!r}))"
        memory = peak_megabytes(code)
    two_factors = measure(lambda: floored_book(members, MODELS["G2++"])).seconds
    yield Race(f"{case}, G2++", two_factors, "`pandas.read_csv` of id, age, balance", reading.seconds)
    yield Reading(f"{case}, read and valued: peak memory", memory, "MB", 500)

    qx, times = 1 - hr.LifeTable.makeham().survival(np.arange(115), 1), np.arange(46 * 48) / 48
    table = (
        times,
        hr.valuation_factors(FLOORED, replace(MODELS["Hull-White"], curve=QUOTED), times)["value"].to_numpy(),
    )
    balances, ages = members["balance"].to_numpy(), members["age"].to_numpy()
    rivals = {
        "NumPy, values alone, factors given": lambda: numpy_members(balances, ages, qx, table),
        "pure Python, the same": lambda: members_twin.value_members(
            balances.tolist(), ages.tolist(), 65, qx.tolist(), lambda t: np.interp(t, *table)
        ),
    }
    for rival, call in rivals.items():
        theirs = measure(call)
        yield Race(
            case,
            ours.seconds,
            rival,
            theirs.seconds,
            error,
            abs(np.sum(theirs.result) / ours.result.total - 1),
        )
    yield two_threads(f"{case}, every age different", lambda: floored_book(distinct))
    yield two_threads(f"{case}, G2++", lambda: floored_book(members, MODELS["G2++"]))


def run():
    for name, model in MODELS.items():
        yield factors_against_monte_carlo(name, model)
    for (name, model), years in zip(MODELS.items(), (40, 10), strict=True):
        yield kernel_against_twin(name, model, years)
    yield from books()
