"""Swaptions, calibration and backtests.

Swaptions are on a flat 4% curve with semiannual coupons, under Hull-White (0.02, 0.006) and G2++ (0.5, 0.04,
0.01, 0.008, -0.7). Their errors are absolute, against QuantLib on 400 intervals. QuantLib runs
`G2SwaptionEngine(6, 16)` on instruments that are already built. Calibrations fit 15 normal volatilities made
by the model, and their error is the largest relative price error. Backtests hedge 132 five-year plans with
continuous 30-year spot crediting through 16 years of made-up par yields, bootstrapping included. The plain
loop's time is that of one plan, times 132.
"""

import math

import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.special import ndtr

import hedgerow as hr
from benchmarks import quantlib_swaptions as peer
from benchmarks.harness import Race, Reading, measure, two_threads
from benchmarks.twins.backtest import plan_error
from benchmarks.twins.swaption import NODES, WEIGHTS, payer_swaption
from hedgerow import optim

CURVE = hr.Curve.flat(0.04)
TYPICAL, PAPER = (0.5, 0.04, 0.01, 0.008, -0.7), (0.055, 0.108, 0.032, 0.044, -0.9999)
HULL_WHITE, G2 = hr.HullWhite(CURVE, 0.02, 0.006), hr.G2(CURVE, *TYPICAL)


def quantlib_g2(curve, a1, a2, sigma1, sigma2, rho):
    return ql.G2(curve, a1, sigma1, a2, sigma2, rho)


def numpy_swaptions(model, expiry, tenor, strikes):
    """The twin's integral, with arrays over strikes, nodes and coupons."""
    terms = np.arange(1, 2 * tenor + 1) / 2
    q, p = (model._bond_loadings(terms) @ np.linalg.cholesky(model._factor_covariance(np.array(expiry)))).T
    payments = (strikes[:, None] / 2 + (terms == tenor)) * CURVE.discount(terms)
    means = payments[:, None] * np.exp(-np.outer(NODES, q) - q * q / 2)
    u = np.zeros((len(strikes), len(NODES), 1))
    for _ in range(4):
        bonds = means * np.exp(-p * u - p * p / 2)
        total = bonds.sum(axis=-1)
        u += (np.log(total) * total / (bonds @ p))[..., None]
    given = ndtr(-u[..., 0]) - (means * ndtr(-u - p)).sum(axis=-1)
    return CURVE.discount(expiry) * (given @ WEIGHTS) / math.sqrt(2 * math.pi)


def swaptions():
    curve, index = peer.market(0.04)
    theirs, model = peer.swaption(index, 5, 10, 0.04), quantlib_g2(curve, *TYPICAL)
    theirs.setPricingEngine(ql.G2SwaptionEngine(model, 9, 400))
    truth = theirs.NPV()

    def race(case, ours, name, rival, count=1):
        return Race(
            case,
            ours.seconds / count,
            name,
            rival.seconds,
            abs(ours.result - truth),
            abs(rival.result - truth),
        )

    theirs.setPricingEngine(ql.G2SwaptionEngine(model, 6, 16))
    quantlib = measure(lambda: theirs.recalculate() or theirs.NPV(), 0.2)
    one = measure(lambda: G2.swaption(5, 10, 0.04), 0.2)
    yield race("One 5 × 10 G2++ swaption", one, "QuantLib", quantlib)
    plain = measure(lambda: payer_swaption(lambda t: math.exp(-0.04 * t), *TYPICAL, 5, 10, 0.04), 0.2)
    yield race("The same", one, "pure Python", plain)

    strikes = np.linspace(0.04, 0.06, 10_000)
    many = measure(lambda: G2.swaption(5, 10, strikes)[0])
    yield race("Each of 10,000 strikes", many, "QuantLib", quantlib, len(strikes))
    yield race("All 10,000", many, "NumPy", measure(lambda: numpy_swaptions(G2, 5.0, 10, strikes)[0]))
    yield two_threads("All 10,000", lambda: G2.swaption(5, 10, strikes))


def calibrations():
    curve, index = peer.market(0.04)
    expiry, tenor = (grid.ravel() for grid in np.meshgrid([1, 2, 3, 5, 10], [2, 5, 10]))
    cases = [
        ("Hull-White", HULL_WHITE, None),
        ("G2++", G2, 2),
        ("G2++ with ρ = -0.9999", hr.G2(CURVE, *PAPER), 2),
    ]
    for name, truth, target in cases:
        vol = truth.swaption_vol(expiry, tenor, vol_kind="normal")
        quotes = pd.DataFrame({"expiry": expiry, "tenor": tenor, "vol": vol})
        ours = measure(lambda: optim.calibrate(type(truth), CURVE, quotes, "normal"))  # noqa: B023

        model = ql.HullWhite(curve) if target is None else ql.G2(curve)
        engine = ql.JamshidianSwaptionEngine(model) if target is None else ql.G2SwaptionEngine(model, 6, 16)
        rows = [(e, t, v / peer.vol_scale(e)) for e, t, v in quotes.to_numpy()]
        helpers, default = peer.helpers(curve, index, rows, engine), model.params()

        def quantlib(model=model, helpers=helpers, default=default):
            model.setParams(default)
            model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8))

        seconds = measure(quantlib).seconds
        errors = ours.result.errors.abs().max(), max(abs(helper.calibrationError()) for helper in helpers)
        rival = "QuantLib from its default start"
        yield Race(f"Calibrate {name}, no guess", ours.seconds, rival, seconds, *errors, target)


def backtests():
    tenors = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
    level, slope, bend = np.random.default_rng(1).normal(0, 0.001, (3, 252, 1)).cumsum(axis=1)
    yields = 0.05 + level + (slope - 0.015 + bend * tenors / 4) * np.exp(-tenors / 4)
    history = hr.CurveHistory(
        pd.DataFrame(yields, pd.date_range("1995-01-31", periods=252, freq="ME"), tenors)
    )
    claim = hr.CashBalance(5, hr.Crediting.spot(frequency="continuous"), 1000)
    g2 = hr.G2(CURVE, *PAPER)

    def timed(model, claim=claim, **options):
        return measure(
            lambda: hr.backtest(claim, history, model, first="2000-01", last="2010-12", **options), 0.1
        )

    def plain():
        curves = [history.curve(date) for date in history.dates[60:121]]
        return plan_error(claim, curves, [hr.G2(curve, *PAPER) for curve in curves])

    def estimated(date, curve):
        return optim.estimate(hr.HullWhite, history, date, curve=curve).model

    two_factor = timed(g2)
    for case, timing, limit in [
        ("Hull-White delta", timed(HULL_WHITE), 1),
        ("Hull-White delta-gamma", timed(HULL_WHITE, hedge="delta_gamma"), 1),
        ("G2++ delta", two_factor, 1),
        ("G2++ delta, parameters kept from each start", timed(g2, refit="start"), 1),
        ("Hull-White delta, estimated again each month", timed(estimated), None),
        (
            "Hull-White delta, annual par crediting",
            timed(HULL_WHITE, hr.CashBalance(5, hr.Crediting.par())),
            None,
        ),
    ]:
        yield Reading(f"Backtest, {case}", timing.seconds, "s", limit)
    yield Race("Backtest, G2++ delta", two_factor.seconds, "plain loop", 132 * measure(plain, 0.1).seconds)


def run():
    yield from swaptions()
    yield from calibrations()
    yield from backtests()
