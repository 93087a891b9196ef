import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from hedgerow import optim
from tests.surplus import plain

MODEL = hr.HullWhite(hr.Curve.svensson(0.045, -0.02, 0, 0, 4, 1), a=0.02, sigma=0.006)
CURVE = MODEL.curve
BONDS = [hr.Bond(0.7 + 2.1 * k, 0.02 + 0.005 * (k % 5)) for k in range(15)]
FAIR = np.array([hr.value(bond, MODEL).value for bond in BONDS])
PRICES = FAIR * (1 + 0.01 * np.sin(np.arange(15)))
MEMBERS = pd.DataFrame({"age": np.linspace(36.3, 64.6, 30), "balance": np.linspace(2e4, 2e5, 30)})


@pytest.fixture(scope="module")
def book():
    return hr.value_book(MEMBERS, hr.Crediting.spot(10, margin=0.005), MODEL)


def bumped_falls(tenors):
    """Each bond's fall in value per unit rise of each key rate, by valuing it on shifted curves."""

    def values(shift):
        model = replace(MODEL, curve=CURVE.shifted(shift, tenors))
        return np.array([hr.value(bond, model).value for bond in BONDS])

    return np.array([(values(-row) - values(row)) / 2e-6 for row in 1e-6 * np.eye(len(tenors))])


@pytest.mark.parametrize("long_only", [True, False])
def test_key_rate_match_is_that_of_plain_cvxpy(book, long_only):
    tenors = book.key_rates.index.to_numpy()
    covariance = 1e-4 * 0.8 ** abs(np.subtract.outer(range(10), range(10)))
    most, budget = 0.08 * book.total, 0.3 * book.total
    match = optim.match_key_rates(
        book,
        BONDS,
        MODEL,
        prices=PRICES,
        long_only=long_only,
        max_face=most,
        budget=budget,
        covariance=covariance,
    )
    falls, faces = bumped_falls(tenors), cp.Variable(15)
    gaps = 100 * np.linalg.cholesky(covariance).T @ (falls @ faces - book.key_rates.to_numpy())
    limits = [faces <= 0.08, faces >= (0 if long_only else -0.08), PRICES @ faces <= 0.3]
    least = plain.solved(cp.Minimize(cp.norm(gaps)), limits) * book.total / 100
    assert 0 < match.residual_risk < match.unhedged_risk
    assert match.residual_risk == pytest.approx(least, rel=1e-6)
    assert match.key_rates["hedge"].to_numpy() == pytest.approx(
        1e-4 * falls @ match.faces, rel=1e-6, abs=1e-7
    )
    assert match.key_rates["liability"].sum() == pytest.approx(1e-4 * book.duration * book.total)


def test_of_equal_key_rate_matches_the_cheapest_is_chosen():
    bonds = {"dear": hr.Bond(10), "cheap": hr.Bond(10), "other": hr.Bond(5)}
    prices = CURVE.discount([10, 10, 5]) * [1.01, 0.99, 1]
    match = optim.match_key_rates({10: 1e9}, bonds, CURVE, prices=prices, max_face={"cheap": 6e8})
    assert match.faces.tolist() == pytest.approx([4e8, 6e8, 0], abs=10)
    assert match.residual_risk < 1e-8 * match.unhedged_risk


def test_a_size_limits_price_is_the_risk_that_it_costs(book):
    def run(most):
        return optim.match_key_rates(book, BONDS, MODEL, max_face=most)

    saved = (run(49_990).residual_risk - run(50_010).residual_risk) / 20
    assert saved > 0
    assert run(50_000).constraints["shadow_price"].filter(like="upper").sum() == pytest.approx(
        saved, rel=1e-4
    )


@pytest.mark.parametrize(("rate", "long_only"), [(0, True), (0.02, True), (0.01, False)])
def test_cash_flow_match_is_that_of_a_date_by_date_programme(book, rate, long_only):
    most = 0.15 * book.total
    match = optim.match_cash_flows(
        book, BONDS, MODEL, prices=PRICES, max_face=most, reinvestment_rate=rate, long_only=long_only
    )
    flows = pd.concat([pd.Series(b.cash_flows()[1], b.cash_flows()[0].round(9)) for b in BONDS], axis=1)
    flows = (
        pd.concat([flows, book.payouts["expected"].rename(float) / book.total], axis=1).sort_index().fillna(0)
    )
    faces, cash = cp.Variable(15), cp.Variable(len(flows) + 1, nonneg=True)
    growth = (1 + rate) ** np.diff(flows.index, prepend=0)
    limits = [
        cash[1:] == cp.multiply(growth, cash[:-1]) + flows.to_numpy() @ cp.hstack([faces, -1]),
        faces <= 0.15,
        faces >= (0 if long_only else -0.15),
    ]
    least = plain.solved(cp.Minimize(PRICES @ faces + cash[0]), limits) * book.total
    assert match.cost == pytest.approx(least, rel=1e-8)
    schedule = match.cash_flows
    assert schedule["balance"].min() > -1e-6
    before = np.append(match.holdings["cash"], schedule["balance"])[:-1]
    carried = before * (1 + rate) ** np.diff(schedule.index, prepend=0)
    assert (carried + schedule["hedge"] - schedule["liability"]).to_numpy() == pytest.approx(
        schedule["balance"], abs=1e-5
    )


@pytest.mark.parametrize("unit", [1e-6, 1e10])
def test_zeros_replicate_fixed_cash_flows_at_their_value(unit):
    owed = unit * pd.Series([3, 1, 4], [1, 2.5, 12])
    match = optim.match_cash_flows(owed, [1, 2, 2.5, 12, 13], CURVE)
    assert (match.faces / unit).tolist() == pytest.approx([3, 0, 1, 4, 0])
    assert match.cost == pytest.approx(match.liability_value, rel=1e-12)
    assert match.residual_risk < 1e-10 * match.unhedged_risk


def test_named_constraints_apply_to_face_amounts(book):
    rule = optim.Group("longest", [str(bond) for bond in BONDS[-8:]], at_most=1e4)
    match = optim.match_cash_flows(book, BONDS, MODEL, constraints=rule)
    assert match.faces.iloc[-8:].sum() == pytest.approx(1e4)
    assert "group longest, maximum" in match.binding
    for result in (
        match,
        optim.match_key_rates(book, BONDS, MODEL, constraints=lambda x: [cp.norm(x) <= 1e5]),
    ):
        assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
        assert result.to_frame()["amount"].sum() == pytest.approx(result.cost)
        assert "money" in result.plot().get_ylabel()


def test_faces_keep_exactly_within_their_limits():
    assert optim.match_key_rates({1: 100, 7: 100}, [5, 10], CURVE, max_face=0).faces.tolist() == [0, 0]
    assert optim.match_key_rates({1: 100, 7: 100}, [5, 10], CURVE, budget=0).faces.min() >= 0


def test_bonds_that_differ_only_in_frequency_are_told_apart():
    match = optim.match_cash_flows({5: 1}, [hr.Bond(5, 0.04, 1), hr.Bond(5, 0.04), hr.Bond(7)], CURVE)
    assert match.faces.index.tolist() == ["5y 4%, 1 a year", "5y 4%, 2 a year", "7y zero"]


@pytest.mark.parametrize("heading", ["Coupon", "coupon_rate", "clean price", "Max Face"])
def test_a_column_under_another_heading_is_not_passed_over(heading):
    with pytest.raises(hr.InputError, match=f"has the column '{heading}' but no"):
        optim.match_key_rates({2: 10}, pd.DataFrame({"maturity": [5], heading: [0.5]}), CURVE)


def test_errors_name_their_cause():
    with pytest.raises(
        hr.InfeasibleError, match=r"cap.*1y zero <= 5; cash flows to date on year 2 >= 10; opening"
    ):
        optim.match_cash_flows({2: 10, 5: 1}, [1, 5], CURVE, max_face=5, max_cash=0)
    with pytest.raises(hr.UnboundedError, match="unbounded"):
        optim.match_cash_flows({2: 10}, [1, 5], CURVE, long_only=False, reinvestment_rate=0.1)
    # Here the simplex method breaks down before it finds that there is no end.
    owed, bonds = {27.924: -0.9991, 11.016: 0.1161, 37.424: 0.2854, 17.928: -0.3166}, [55.953, 45.096]
    with pytest.raises(hr.UnboundedError, match="unbounded"):
        optim.match_cash_flows(
            owed,
            [hr.Bond(t, 0.02) for t in bonds],
            hr.Curve.flat(-0.005),
            long_only=False,
            reinvestment_rate=0.03,
        )
    with pytest.raises(hr.InputError, match="face amount of 1"):
        optim.match_key_rates({2: 10}, [1, 5], CURVE, prices=[97, 85])
    with pytest.raises(hr.InputError, match="looks like percent"):
        optim.match_key_rates({2: 10}, [1, 5], CURVE, covariance=np.eye(10))
    with pytest.raises(hr.InputError, match="at least one bond"):
        optim.match_key_rates({2: 10}, [], CURVE)
