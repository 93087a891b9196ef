"""The best of several assets, and books of partial hedges.

A value is that of a five-year policy on assets with a general correlation matrix, and our time includes
every delta and gamma. Errors are relative, against hedgerow at `tol=1e-9`. The twin sums the same normal
probabilities with scipy. QuantLib's `MCEuropeanBasketEngine` and the NumPy rival draw Sobol points.

A book has 10,000 two-asset policies with their own maturities, units, guarantees and budgets. hedgerow also
finds each one's holdings, failure probability and loss given failure; its rivals find the shortfall alone.
The loop over scipy solves a few of the policies with `brentq`, and its time is scaled to the book. The NumPy
rival solves all at once with `scipy.optimize.elementwise.find_root` and Owen's T. Errors are against the
loop at tight tolerances, or with a guarantee, where scipy is too slow for that, against hedgerow at
`tol=1e-9`.
"""

from functools import partial

import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri, owens_t
from scipy.stats import qmc

import hedgerow as hr
from benchmarks.harness import Race, Reading, measure, two_threads
from benchmarks.twins.partial_hedge import Policy
from hedgerow import optim

YEARS, POLICIES = 5, 10_000
TWO = hr.BlackScholes([100, 100], [0.07, 0.06], [0.2, 0.15], 0.4, 0.03)


def market_of(assets):
    rng = np.random.default_rng(assets)
    corr = np.corrcoef(rng.normal(size=(assets, 3 * assets)) + 0.8 * rng.normal(size=3 * assets))
    vol = rng.uniform(0.15, 0.3, assets)
    return hr.BlackScholes(rng.uniform(90, 110, assets), 0.03 + 0.2 * vol, vol, corr, 0.03)


def quantlib_value(market, samples):
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    flat = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0, market.rate)]
    processes = [
        ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            *flat,
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, days)),
        )
        for spot, vol in zip(market.spot, market.vol, strict=True)
    ]
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 0))
    option = ql.BasketOption(payoff, ql.EuropeanExercise(today + 365 * YEARS))
    assets = ql.StochasticProcessArray(processes, [list(row) for row in market.corr])
    option.setPricingEngine(
        ql.MCEuropeanBasketEngine(assets, "lowdiscrepancy", timeSteps=1, requiredSamples=samples, seed=1)
    )
    return option.NPV()


def numpy_value(market, samples):
    vol = np.array(market.vol) * np.sqrt(YEARS)
    shocks = ndtri(qmc.Sobol(len(vol), rng=1).random(samples) + 2.0**-31) @ np.linalg.cholesky(market.corr).T
    return (market.spot * np.exp(vol * shocks - vol**2 / 2)).max(axis=1).mean()


def values():
    claim = hr.BestOf(YEARS)
    for assets, samples in ((3, 2**15), (5, 2**16)):
        market = market_of(assets)
        exact = hr.value(claim, market, tol=1e-9).value
        ours = measure(lambda m=market: hr.value(claim, m).value)
        for rival, call, target in (
            (f"QuantLib Sobol, {samples:,} points", lambda m=market, n=samples: quantlib_value(m, n), 20),
            (f"NumPy Sobol, {samples:,} points", lambda m=market, n=samples: numpy_value(m, n), None),
            ("Python twin on scipy", lambda m=market: Policy(claim, m).value(), None),
        ):
            theirs = measure(call, 0.3)
            errors = (abs(timing.result / exact - 1) for timing in (ours, theirs))
            yield Race(f"Value of the best of {assets}", ours.seconds, rival, theirs.seconds, *errors, target)
    ten = market_of(10)
    yield Reading(
        "Value of the best of 10, to 1e-4", measure(lambda: hr.value(claim, ten, tol=1e-4)).seconds, "s"
    )
    for assets in (3, 5, 10):
        market = market_of(assets)
        timing = measure(lambda m=market: optim.efficient_hedge(claim, m, power=1, budget=110))
        yield Reading(f"Efficient hedge of the best of {assets}, default tolerance", timing.seconds, "s")


def owen_bivariate(h, k, rho):
    spread = np.sqrt(1 - rho**2)
    wedges = owens_t(h, (k / h - rho) / spread) + owens_t(k, (h / k - rho) / spread)
    return (ndtr(h) + ndtr(k)) / 2 - wedges - (h * k < 0) / 2


def numpy_shortfalls(book, budgets):
    """For a linear loss, the hedge covers the states in which the growth-optimal portfolio does well."""
    vol, excess, root = (
        np.array(TWO.vol),
        np.array(TWO.drift) - TWO.rate,
        np.sqrt(book["maturity"].to_numpy()),
    )
    cov = np.outer(vol, vol) * TWO.corr
    sharpe, spread = (
        np.sqrt(excess @ np.linalg.solve(cov, excess)),
        np.sqrt(np.array([1, -1]) @ cov @ [1, -1]),
    )
    rho, amounts = (excess[0] - excess[1]) / sharpe / spread, (book[list(TWO.names)] * TWO.spot).to_numpy().T

    def part(side, level, root, first, second, premiums):
        lead = (np.log(first / second) / root + (premiums[0] - premiums[1]) * root) / spread
        return sum(
            amount
            * np.exp(premium * root**2)
            * owen_bivariate(
                side * (level + (reward / sharpe + sharpe * (premiums is excess)) * root),
                sign * lead + spread * root / 2,
                side * sign * rho,
            )
            for amount, premium, reward, sign in zip((first, second), premiums, excess, (1, -1), strict=True)
        )

    def overspend(level, root, first, second, budget):
        return part(1, level, root, first, second, (0, 0)) - budget

    level = find_root(overspend, (-6, 6), args=(root, *amounts, budgets), tolerances={"xatol": 1e-9}).x
    return np.exp(TWO.rate * root**2) * part(-1, level, root, *amounts, excess)


def books():
    rng = np.random.default_rng(0)
    units = rng.uniform(0.8, 1.25, (POLICIES, 2))
    plain = pd.DataFrame(units, columns=TWO.names).assign(maturity=rng.uniform(1, 20, POLICIES))
    guaranteed = plain.assign(guarantee=rng.uniform(80, 130, POLICIES))
    for book, power, sample in ((plain, 1, 20), (plain, 2, 10), (guaranteed, 1, 3)):
        floors = book.get("guarantee", np.zeros(POLICIES))
        claims = [hr.BestOf(book["maturity"][i], floors[i], units=units[i]) for i in range(sample)]
        budgets = rng.uniform(0.7, 0.98, POLICIES) * optim.efficient_hedge(book, TWO, budget=np.inf).full_cost
        case = f"Book of 10,000, power {power}" + ", with guarantees" * (book is guaranteed)

        def solve(tol=None, book=book, power=power, budgets=budgets):
            return optim.efficient_hedge(book, TWO, power, budget=budgets, tol=tol).shortfall

        def loop(xtol=1e-9, claims=claims, power=power, budgets=budgets):
            pairs = zip(claims, budgets, strict=False)
            return np.array(
                [Policy(claim, TWO).least_shortfall(power, budget, xtol) for claim, budget in pairs]
            )

        exact = solve(1e-9)[:sample] if book is guaranteed else loop(1e-14)

        def error(timing, exact=exact):
            return np.abs(timing.result[: len(exact)] / exact - 1).max()

        ours, theirs = measure(solve), measure(partial(loop, 1e-5) if book is guaranteed else loop)
        scaled = theirs.seconds * POLICIES / sample
        yield Race(case, ours.seconds, "Python loop over scipy", scaled, error(ours), error(theirs), 100)
        if book is guaranteed:
            yield two_threads(case, solve)
        elif power == 1:
            arrays = measure(lambda budgets=budgets: numpy_shortfalls(plain, budgets))
            yield Race(case, ours.seconds, "NumPy and Owen's T", arrays.seconds, error(ours), error(arrays))


def run():
    yield from values()
    yield from books()
