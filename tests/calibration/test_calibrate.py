import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.optimize import least_squares

import hedgerow as hr
from benchmarks import quantlib_swaptions as peer
from hedgerow import optim

CURVE = hr.Curve.svensson(0.045, -0.04, 0, 0, 4, 1)
HULL_WHITE = hr.HullWhite(CURVE, a=0.02, sigma=0.006)
PAPER = {"a1": 0.055, "a2": 0.108, "sigma1": 0.032, "sigma2": 0.044, "rho": -0.9999}
TYPICAL = {"a1": 0.04, "a2": 0.5, "sigma1": 0.008, "sigma2": 0.01, "rho": -0.7}


def quotes_of(model, tenors=(2, 10, 30), vol_kind="normal", **terms):
    expiry, tenor = (grid.ravel() for grid in np.meshgrid([1, 2, 3, 5, 10], tenors))
    vol = model.swaption_vol(expiry, tenor, vol_kind=vol_kind, **terms)
    return pd.DataFrame({"expiry": expiry, "tenor": tenor, "vol": vol})


def noisy_quotes():
    quotes = quotes_of(hr.G2(CURVE, **TYPICAL))
    return quotes.assign(vol=quotes.vol * np.random.default_rng(1).normal(1, 0.01, len(quotes)))


@pytest.mark.parametrize(
    ("vol_kind", "vol_type", "shift"),
    [
        ("normal", ql.Normal, None),
        ("lognormal", ql.ShiftedLognormal, None),
        ("shifted", ql.ShiftedLognormal, 0.02),
    ],
)
def test_recovers_g2_from_quantlibs_quotes(vol_kind, vol_type, shift):
    curve, index = peer.market(0.04)
    engine = ql.G2SwaptionEngine(ql.G2(curve, 0.5, 0.01, 0.04, 0.008, -0.7), 8, 40)
    terms = [(expiry, tenor, 0.01) for expiry in (1, 2, 3, 5, 10) for tenor in (2, 5, 10)]
    helpers = peer.helpers(curve, index, terms, engine, vol_type, shift or 0.0)
    quotes = [
        (
            expiry,
            tenor,
            helper.impliedVolatility(helper.modelValue(), 1e-13, 200, 1e-4, 2) * peer.vol_scale(expiry),
        )
        for (expiry, tenor, _), helper in zip(terms, helpers, strict=True)
    ]
    fit = optim.calibrate(hr.G2, hr.Curve.flat(0.04), quotes, vol_kind=vol_kind, shift=shift)
    assert fit.parameters == pytest.approx(TYPICAL, rel=1e-3)
    assert fit.errors.abs().max() < 1e-6
    assert fit.on_bound == fit.unidentified == ()


@pytest.mark.parametrize("method", ["exact", "schrager_pelsser"])
def test_recovers_the_papers_parameters(method):
    quotes = quotes_of(hr.G2(CURVE, **PAPER), frequency=4, method=method)
    fit = optim.calibrate(hr.G2, CURVE, quotes, "normal", 4, method=method)
    assert fit.parameters == pytest.approx(PAPER, rel=1e-5)
    assert fit.unidentified == ()


@pytest.mark.parametrize("seed", range(5))
def test_finds_random_models_from_no_guess(seed):
    rng = np.random.default_rng(seed)
    speeds, sigmas = np.exp(rng.uniform(-5, 0.7, 2)), rng.uniform(0.002, 0.03, 2)
    model = hr.G2(hr.Curve.flat(rng.uniform(-0.01, 0.08)), *speeds, *sigmas, max(rng.uniform(-1.2, 1), -1))
    assert optim.calibrate(hr.G2, model.curve, quotes_of(model), "normal").errors.abs().max() < 1e-5


@pytest.mark.parametrize(("a", "sigma"), [(0.02, 0.006), (0, 0.01), (2.5, 0.03), (0.1, 1e-5)])
def test_recovers_hull_white(a, sigma):
    fit = optim.calibrate(hr.HullWhite, CURVE, quotes_of(hr.HullWhite(CURVE, a, sigma)), "normal")
    assert fit.parameters == pytest.approx({"a": a, "sigma": sigma}, rel=1e-5, abs=1e-9)
    assert fit.on_bound == (("a",) if a == 0 else ())
    assert fit.unidentified == ()


@pytest.mark.parametrize("decimals", [15, 6])
def test_g2_reprices_hull_white_and_says_what_is_not_identified(decimals):
    fit = optim.calibrate(hr.G2, CURVE, quotes_of(HULL_WHITE).round(decimals), "normal")
    assert fit.errors.abs().max() < 1e-9 + 200 * 10.0**-decimals
    assert "rho" in fit.unidentified
    assert "not identified" in fit.summary()


def test_too_few_quotes_identify_nothing():
    fit = optim.calibrate(hr.HullWhite, CURVE, [(5, 10, 0.006)], "normal")
    assert fit.rms_error < 1e-9
    assert fit.unidentified == ("a", "sigma")
    assert (
        optim.calibrate(hr.HullWhite, CURVE, [(5, 10, 0.006)], "normal", fixed={"a": 0.1}).unidentified == ()
    )


def test_a_general_solver_cannot_improve_the_fit():
    quotes = noisy_quotes()
    fit = optim.calibrate(hr.G2, CURVE, quotes, "normal")

    def errors(parameters):
        return (
            hr.G2(CURVE, *parameters).swaption_vol(quotes.expiry, quotes.tenor, vol_kind="normal")
            / quotes.vol
            - 1
        )

    bounds = ([0, 0, 0, 0, -1], [10, 10, 0.5, 0.5, 1])
    theirs = least_squares(errors, list(TYPICAL.values()), bounds=bounds, x_scale="jac")
    assert fit.rms_error <= np.sqrt(np.mean(theirs.fun**2)) * (1 + 1e-6)
    assert fit.errors.to_numpy() == pytest.approx(errors(fit.parameters.values()).to_numpy(), abs=1e-12)


def test_a_pure_hump_ends_on_the_volatility_bound():
    fit = optim.calibrate(hr.G2, CURVE, quotes_of(hr.G2(CURVE, 0.2, 0.204, 0.9, 0.895, -1)), "normal")
    assert fit.errors.abs().max() < 1e-4
    assert {"sigma1", "sigma2"} & set(fit.on_bound)
    assert {"sigma1", "sigma2"} <= set(fit.unidentified)


def test_fixed_and_bounded_parameters():
    quotes = quotes_of(hr.G2(CURVE, **TYPICAL))
    fit = optim.calibrate(hr.G2, CURVE, quotes, "normal", fixed={"a1": 0.5, "rho": -0.7})
    assert (fit.model.a1, fit.model.a2, fit.model.sigma1) == pytest.approx((0.5, 0.04, 0.01), rel=1e-6)
    bounded = optim.calibrate(hr.HullWhite, CURVE, quotes_of(HULL_WHITE), "normal", bounds={"a": (0.05, 1)})
    assert (bounded.model.a, bounded.on_bound) == (0.05, ("a",))
    assert optim.calibrate(hr.G2, CURVE, quotes, "normal", fixed=TYPICAL).rms_error < 1e-9
    held = optim.calibrate(
        hr.HullWhite, CURVE, quotes_of(HULL_WHITE), "normal", fixed={"a": 0.02, "sigma": 0.003}
    )
    assert held.errors.to_numpy() == pytest.approx(-0.5, abs=0.005)


@pytest.mark.parametrize(
    ("parameters", "limits"),
    [
        ((0.1682, 0.295, 0.0147, 0.0049, -0.203), {"fixed": {"rho": -0.203}}),
        ((0.0626, 1.7059, 0.0173, 0.0022, 0.6921), {"bounds": {"a1": (0, 1), "a2": (0, 3)}}),
    ],
)
def test_limits_that_allow_the_truth_do_not_hide_it(parameters, limits):
    quotes = quotes_of(hr.G2(CURVE, *parameters))
    assert optim.calibrate(hr.G2, CURVE, quotes, "normal", **limits).rms_error < 1e-7


def test_strikes_weights_and_shifts_by_quote():
    model = hr.HullWhite(hr.Curve.flat(-0.005), a=0.05, sigma=0.005)
    strikes, shifts = np.resize([-0.01, 0.0, 0.005], 15), np.resize([0.03, 0.04], 15)
    quotes = quotes_of(model, vol_kind="shifted", strike=strikes, shift=shifts)
    quotes = quotes.assign(strike=strikes, shift=shifts, weight=2.0).set_axis(list("abcdefghijklmno"))
    quotes.loc["a", ["strike", "weight"]] = np.nan, 0
    fit = optim.calibrate(hr.HullWhite, model.curve, quotes, "shifted")
    assert fit.parameters == pytest.approx({"a": 0.05, "sigma": 0.005}, rel=1e-7)
    assert fit.table.model_vol[1:].to_numpy() == pytest.approx(quotes.vol[1:].to_numpy(), rel=1e-7)
    assert abs(fit.errors["a"]) > 0.01


def test_quotes_in_any_container():
    quotes = quotes_of(HULL_WHITE)
    forms = [
        quotes.to_numpy(),
        quotes.to_dict("list"),
        quotes.to_dict("records"),
        quotes.to_records(index=False),
    ]
    for form in [*forms, quotes.astype("float32").rename(columns=str.title)]:
        assert optim.calibrate(hr.HullWhite, CURVE, form, "normal").model.a == pytest.approx(0.02, rel=1e-5)


def test_the_result_pickles_and_plots():
    fit = pickle.loads(pickle.dumps(optim.calibrate(hr.HullWhite, CURVE, noisy_quotes(), "normal")))
    assert fit.to_frame().error.equals(fit.errors)
    assert len(fit.plot().get_legend().get_texts()) == 3


def test_normal_volatilities_stated_as_lognormal_are_warned_of(caplog):
    optim.calibrate(hr.HullWhite, CURVE, quotes_of(HULL_WHITE), "lognormal")
    assert "not normal ones" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vol_kind": None}, "state vol_kind"),
        ({"vol_kind": "black"}, "vol_kind must be one of"),
        ({"vol_kind": "shifted"}, "need their shift"),
        ({"quotes": [(1, 10, 0.25)]}, "check vol_kind"),
        ({"quotes": [(1, 10, 25)], "vol_kind": "lognormal"}, "0.2 for 20%"),
        ({"quotes": [(1, 10, 0.2)], "vol_kind": "lognormal", "curve": hr.Curve.flat(-0.01)}, "no lognormal"),
        ({"quotes": [(1, 10, 0.006), (2, 10, np.nan)]}, r"vol\[1\]"),
        ({"quotes": [(0, 10, 0.006)]}, r"expiry\[0\] must be above 0"),
        ({"quotes": []}, "from 1 to"),
        ({"quotes": "vols.csv"}, "must be a table"),
        ({"quotes": {"1Y": [0.006], "2Y": [0.006]}}, "read_swaption_vols"),
        ({"quotes": {"expiry": [1], "tenor": [1], "vol": [0.001], "strike": [0.5]}}, "too little"),
        ({"quotes": {"expiry": [1], "tenor": [1], "vol": [0.01], "vol_kind": ["lognormal"]}}, "quotes say"),
        ({"model": hr.Vasicek}, "fit HullWhite"),
        ({"model": HULL_WHITE}, "must be the class"),
        ({"curve": 0.04}, "must be a Curve"),
        ({"fixed": {"a": 0.1}}, "each name in fixed"),
        ({"bounds": {"rho": (-2, 0)}}, "rho must be at least -1"),
        ({"bounds": {"a1": (1, 0)}}, "must be a pair"),
    ],
)
def test_bad_input_is_named(changes, message):
    arguments = {"model": hr.G2, "curve": CURVE, "quotes": [(1, 10, 0.006)], "vol_kind": "normal"}
    with pytest.raises(hr.InputError, match=message):
        optim.calibrate(**(arguments | changes))
