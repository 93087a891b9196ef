"""Scenarios, Monte Carlo valuation and hedge simulation

A path step is the exact step of the factors and the bank account, which takes one normal more than the model
has factors. NumPy draws its normals from SFC64, its fastest generator. The hedge is the paper's: five years
of continuous 30-year spot crediting under Hull-White, a weekly delta hedge and 10,000 paths; each time
includes drawing the paths. Pure Python and QuantLib run on fewer paths, and their times are scaled up. The
errors of the valuations are standard errors.
"""

import random
from collections import deque

import numpy as np
import pandas as pd
import QuantLib as ql

import hedgerow as hr
from benchmarks.harness import Race, Reading, measure, peak_megabytes, threads, two_threads
from benchmarks.twins import crediting, rebalancing
from hedgerow.market._paths import BLOCK, draw_normals

CURVE = hr.Curve.svensson(0.045, -0.04, 0, 0, 4, 1)
A, SIGMA, SHARPE = 0.02, 0.006, -0.5
HULL_WHITE = hr.HullWhite(CURVE, A, SIGMA, SHARPE)
G2 = hr.G2(CURVE, 0.055, 0.108, 0.032, 0.044, -0.9999)
PATHS, WEEKS, FEW = 10_000, 260, 100
TIMES = np.arange(1, WEEKS + 1) / 52
WEEK = rebalancing.step_terms(A, SIGMA, -SHARPE * SIGMA, 1 / 52)


def run():
    with threads(1):
        yield from path_steps()
        yield from hedges()
        yield from valuations()
        yield from books()
    yield from thread_races()
    code = """
        import numpy as np, hedgerow as hr
        model = hr.HullWhite(hr.Curve.flat(0.04), 0.02, 0.006)
        for block in hr.scenario_blocks(model, np.arange(261) / 52, paths=300_000):
            block.bank_account
    """
    yield Reading("Peak memory, streaming 300,000 paths × 260 steps", peak_megabytes(code), "MB")


def generator():
    return np.random.Generator(np.random.SFC64(0))


def numpy_steps(step, steps):
    """x and its integral on every path, one date at a time."""
    decay, b, x_drift, integral_drift, own, shared, rest = step
    rng, (x, integral), normals = generator(), np.zeros((2, PATHS)), np.empty((2, PATHS))
    yield x, integral
    for _ in range(steps):
        first, second = rng.standard_normal(out=normals)
        integral += b * x + integral_drift + shared * first + rest * second
        x = decay * x + x_drift + own * first
        yield x, integral


def quantlib_paths():
    today = ql.Date(27, 2, 2009)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
    uniforms = ql.UniformRandomSequenceGenerator(WEEKS, ql.UniformRandomGenerator(1))
    process, normals = ql.HullWhiteProcess(curve, A, SIGMA), ql.GaussianRandomSequenceGenerator(uniforms)
    paths = ql.GaussianPathGenerator(process, 5, WEEKS, normals, False)
    return [paths.next() for _ in range(10 * FEW)]


def path_steps():
    for name, model in (("Hull-White", HULL_WHITE), ("G2++", G2)):
        rng, normals = generator(), np.empty((13, model.factors + 1, BLOCK))
        rounds, case = range(WEEKS // 13 * 10), f"{name}, 10,240 paths × 260 steps"
        streamed = measure(lambda m=model: deque(hr.scenario_blocks(m, TIMES, paths=10 * BLOCK), 0)).seconds
        stored = measure(lambda m=model: hr.scenarios(m, TIMES, paths=10 * BLOCK)).seconds
        numpys = measure(lambda: [rng.standard_normal(out=normals) for _ in rounds]).seconds  # noqa: B023
        own = measure(lambda: [draw_normals(rng, normals) for _ in rounds]).seconds  # noqa: B023
        yield Race(f"{case}, streamed", streamed, "NumPy drawing the normals alone", numpys, target=1 / 1.3)
        yield Race(f"{case}, stored", stored, "NumPy drawing the normals alone", numpys, target=1 / 1.3)
        yield Race(f"{case}, streamed", streamed, "hedgerow drawing the normals alone", own)
    case = "Hull-White, 10,000 paths × 260 steps"
    ours = measure(lambda: deque(hr.scenario_blocks(HULL_WHITE, TIMES, paths=PATHS), 0)).seconds
    rng = random.Random(0)
    python = measure(lambda: [list(rebalancing.random_path(WEEK, WEEKS, rng)) for _ in range(FEW)])
    yield Race(case, ours, "pure Python", python.seconds * PATHS / FEW)
    yield Race(case, ours, "NumPy", measure(lambda: deque(numpy_steps(WEEK, WEEKS), 0)).seconds)
    yield Race(
        case, ours, "QuantLib, with no bank account", measure(quantlib_paths).seconds * PATHS / (10 * FEW)
    )


def numpy_hedge(loading, rows):
    """In units of the bank account, which takes two exponentials a step."""
    gains, face, before = np.zeros(PATHS), 0.0, 0.0
    for (x, integral), row in zip(numpy_steps(WEEK, WEEKS), rows, strict=True):
        log_bank, log_account, bond_a, bond_b, value_a, value_b = row
        bond = np.exp(bond_a - log_bank - bond_b * x - integral)
        value = np.exp(log_account + value_a - log_bank + (loading - 1) * integral - value_b * x)
        gains += face * (bond - before)
        face, before = (1 - loading) * value / bond, bond
    return (value - np.exp(rows[0][4]) - gains) * np.exp(log_bank + integral)


def weekly_hedge(model=HULL_WHITE, hedge="delta"):
    claim = hr.CashBalance(5, hr.Crediting.spot(frequency="continuous"))
    return hr.simulate_hedge(claim, model, hedge=hedge, rebalancing="weekly", paths=PATHS)


def hedges():
    case, ours = "Delta hedge, 10,000 paths × 260 weeks", measure(weekly_hedge)
    # The rivals' tables are made outside the timing, and hedgerow's inside.
    tables, rng = rebalancing.tables(CURVE, A, SIGMA, 30, 5, WEEKS), random.Random(0)
    python = measure(
        lambda: [
            rebalancing.maturity_error(*tables, rebalancing.random_path(WEEK, WEEKS, rng)) for _ in range(FEW)
        ]
    )
    numpys = measure(lambda: numpy_hedge(*tables))
    assert abs(numpys.result.std() / ours.result.standard_deviation - 1) < 0.05
    yield Race(case, ours.seconds, "pure Python", python.seconds * PATHS / FEW, target=100)
    yield Race(case, ours.seconds, "NumPy", numpys.seconds, target=3)
    yield Reading(
        "The same, delta-gamma", 1e3 * measure(lambda: weekly_hedge(hedge="delta_gamma")).seconds, "ms"
    )
    yield Reading("The same, two factors", 1e3 * measure(lambda: weekly_hedge(G2)).seconds, "ms")


def valuations(years=20):
    """Annual par crediting. The rivals give the value alone; hedgerow gives delta and gamma too."""
    terms, year = np.arange(1, 61) / 2, rebalancing.step_terms(A, SIGMA, 0, 1)
    prices = np.array([HULL_WHITE.discount(t + terms, time=t) for t in range(years)])
    loadings, log_bank = -np.expm1(-A * terms) / A, HULL_WHITE.integrated_variance(years) / 2
    spot = hr.value(hr.CashBalance(years, hr.Crediting.spot()), HULL_WHITE).value

    def numpy_value():
        account, control = np.ones(PATHS), np.zeros(PATHS)
        for t, (x, integral) in enumerate(numpy_steps(year, years)):
            if t == years:
                discounts = CURVE.discount(years) * np.exp(-log_bank - integral)
                break
            moves = np.exp(np.multiply.outer(x, -loadings))
            account *= 1 + 2 * (1 - prices[t, -1] * moves[:, -1]) / (moves @ prices[t])
            control += (loadings[-1] * x - np.log(prices[t, -1])) / 30
        payoffs, controls = account * discounts, np.exp(control) * discounts - spot
        left = payoffs - np.polyfit(controls, payoffs, 1)[0] * controls
        return left.mean(), left.std() / PATHS**0.5

    tables = prices.tolist(), loadings[:, None].tolist(), [0.5] * 60

    def python_value(rng):
        path = list(rebalancing.random_path(year, years, rng))
        rates = [
            [crediting.par_yield(p, *tables[1:], [x])] for p, (x, _) in zip(tables[0], path, strict=False)
        ]
        return crediting.growth(rates, [1] * years)

    claim, rng = hr.CashBalance(years, hr.Crediting.par()), random.Random(0)
    ours, numpys = measure(lambda: hr.monte_carlo(claim, HULL_WHITE, paths=PATHS)), measure(numpy_value)
    python = measure(lambda: [python_value(rng) for _ in range(FEW)])
    case, error = (
        f"Monte Carlo value of {years} years of par crediting, 10,000 paths",
        ours.result.standard_error,
    )
    assert abs(numpys.result[0] - ours.result.value) < 4 * numpys.result[1] + ours.result.error
    yield Race(case, ours.seconds, "pure Python", python.seconds * PATHS / FEW, error)
    yield Race(case, ours.seconds, "NumPy", numpys.seconds, error, numpys.result[1])
    yield Reading("Its variance-reduction ratio", ours.result.variance_reduction, "×")


def books(count=1_000_000):
    rng = np.random.default_rng(0)
    members = pd.DataFrame({"age": rng.uniform(20, 65, count), "balance": rng.lognormal(10, 1, count)})
    members["pay_credits"] = members["balance"] * rng.uniform(0.6, 1, count)
    members["floor_balance"] = members["balance"] * rng.uniform(0.85, 1.05, count)
    terms = hr.Crediting.par(lookback_months=2, cumulative_floor=0.03, guarantee_pay_credits=True)
    exits = hr.LifeTable(np.full(120, 0.03))
    book = measure(lambda: hr.value_book(members, terms, HULL_WHITE, exits, current_rate=0.04), budget=0.1)
    yield Reading("A million members with lookback and both guarantees, with key rates", book.seconds, "s")
    yield Reading("Its relative standard error", book.result.standard_error / book.result.total, "")


def thread_races():
    claim = hr.CashBalance(20, hr.Crediting.par(cumulative_floor=0.03))
    for case, call in (
        ("Delta hedge, 10,000 paths × 260 weeks", weekly_hedge),
        (
            "Monte Carlo value with a cumulative floor, 100,000 paths",
            lambda: hr.monte_carlo(claim, HULL_WHITE),
        ),
    ):
        yield two_threads(case, call)
