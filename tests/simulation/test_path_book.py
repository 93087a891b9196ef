"""Books with terms that depend on the path, against one simulation per member and against revaluation."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hedgerow as hr
from benchmarks.harness import threads
from benchmarks.twins import strike_table as twin
from hedgerow.cyext import _path_book as kernel
from tests.simulation.models import CURVE, G2, HULL_WHITE, Pickling

par, spot = hr.Crediting.par, hr.Crediting.spot
TABLE = hr.LifeTable(np.full(100, 0.02)).with_withdrawals(0.08)
GUARANTEES = {"cumulative_floor": 0.04, "guarantee_pay_credits": True}
# Near the money, far from it on both sides, with no balance, with nothing, and past retirement.
MEMBERS = pd.DataFrame(
    {
        "age": [64.8, 63.37, 60.55, 61, 60.13, 62.9, 61.6, 62, 66],
        "balance": [100, 100, 100, 100, 100, 0, 100, 0, 100],
        "pay_credits": [100.9, 105, 80, 0, 120, 100, 300, 0, 110],
        "floor_balance": [100, 100, 100, 0, 90, 50, 100, 0, 100],
    }
)


@pytest.mark.parametrize(
    ("model", "crediting", "state"),
    [
        (HULL_WHITE, par(10, margin=0.01, **GUARANTEES), {}),
        (HULL_WHITE, spot(floor=0.04, frequency=12, **GUARANTEES), {"elapsed": 0.05, "current_rate": 0.045}),
        (
            G2,
            spot(fixing="end", lookback_months=2, averaging_months=2, **GUARANTEES),
            {"past_index": [0.03] * 3},
        ),
        (G2, hr.Crediting.fixed(0.039, "continuous", **GUARANTEES), {}),
    ],
)
def test_each_member_is_worth_what_their_own_simulation_says(model, crediting, state):
    book = hr.value_book(MEMBERS, crediting, model, TABLE, paths=5000, **state)
    own = [
        hr.monte_carlo(
            hr.CashBalance(
                max(65 - age, 0), crediting, balance, pay_credits=pay, floor_balance=floor, **state
            ),
            model,
            exits=TABLE,
            age=age,
            paths=5000,
        )
        for age, balance, pay, floor in MEMBERS.to_numpy()
    ]
    assert abs(book.total - sum(run.value for run in own)) <= book.error + sum(run.error for run in own)
    assert_allclose(book.members["value"], [run.value for run in own], rtol=3e-4, atol=1e-12)
    assert_allclose(book.delta, sum(run.delta for run in own), rtol=0.01)
    assert_allclose(book.gamma, sum(run.gamma for run in own), rtol=0.1)
    assert book.members["value"].sum() == pytest.approx(book.total, rel=1e-12)
    assert book.payouts["value"].sum() == pytest.approx(book.total, rel=1e-12)
    assert book.members["value"] @ book.members["duration"] == pytest.approx(
        book.duration * book.total, rel=1e-4
    )


def test_the_kernels_match_their_twins():
    rng, paths, strikes = np.random.default_rng(0), 301, np.exp(-0.3 + 0.1 * np.arange(7))
    # The second curve barely moves the accounts, and the third moves most of them past a strike.
    accounts = rng.lognormal(0, 0.3, paths) * np.array([[[1], [1.0001], [1.1]]])
    plain, discounts, (levels, slopes) = 0.9 * accounts, rng.random((1, paths)), rng.random((2, 1, 8))
    lows, steps, scales = np.array([-0.3]), np.array([0.1]), np.array([[1, 0.9, 0.8]])
    sums, totals = np.zeros((1, 3, 8, 3)), np.zeros((3, paths))
    kernel.tally(accounts, plain, discounts, lows, steps, sums)
    kernel.add_payouts(accounts, plain, discounts, scales, lows, steps, levels, slopes, np.ones(1), totals)
    for curve, (own, other) in enumerate(zip(accounts[0], plain[0], strict=True)):
        assert_allclose(sums[0, curve], twin.tally(strikes, own, other, discounts[0]))
        payouts = [twin.payout(strikes, levels[0], slopes[0], account) for account in own]
        assert_allclose(totals[curve], (payouts + other) * discounts[0] * scales[0, curve])


def test_guarantees_that_never_bind_leave_the_grids_value():
    members = MEMBERS.assign(pay_credits=0.1 * MEMBERS["balance"])
    book = hr.value_book(members, par(guarantee_pay_credits=True), G2, TABLE, paths=200)
    plain = hr.value_book(members, par(), G2, TABLE)
    assert book.path_terms_value == 0
    assert book.standard_error < 1e-12
    assert_allclose(book.key_rates, plain.key_rates, atol=1e-12)
    assert_allclose(book.members, plain.members, rtol=1e-14)


def test_guarantees_that_always_bind_are_bonds():
    members = pd.DataFrame({"age": [62.3, 58], "balance": [1, 0], "floor_balance": [40, 50]})
    book = hr.value_book(members, par(cumulative_floor=0.03), HULL_WHITE, paths=200, key_tenors=[1, 7, 20])
    payouts = np.array([40 * 1.03**2.7, 50 * 1.03**7])
    values = payouts * CURVE.discount([2.7, 7])
    assert abs(book.total - values.sum()) <= book.error
    assert_allclose(book.payouts.loc[[3, 7], "expected"], payouts, rtol=2e-5)
    falls = values * [2.7, 7] @ np.array([[4.3 / 6, 1.7 / 6, 0], [0, 1, 0]])
    assert_allclose(book.key_rates, falls / values.sum(), atol=1e-3)


def test_a_lookback_of_one_period_turns_end_fixing_into_start_fixing():
    members = pd.DataFrame({"age": [56.0, 61, 63], "balance": [1, 2, 3]})
    lagged = hr.value_book(
        members,
        spot(floor=0.04, fixing="end", lookback_months=12),
        HULL_WHITE,
        TABLE,
        paths=5000,
        past_index=[0.03] * 12,
    )
    exact = hr.value_book(members, spot(floor=0.04), HULL_WHITE, TABLE)
    assert abs(lagged.total - exact.total) <= lagged.error < 1e-3 * exact.total
    assert_allclose(lagged.key_rates, exact.key_rates, atol=0.05)


def test_the_error_covers_a_payout_between_past_readings():
    crediting, terms = par(1, fixing="end", lookback_months=1), {"past_index": [0.02], "paths": 200}
    book = hr.value_book(pd.DataFrame({"age": [64.95], "balance": 1}), crediting, HULL_WHITE, **terms)
    rate = 0.4 * 0.02 + 0.6 * CURVE.par_yield(1)
    assert abs(book.total - (1 + 0.05 * rate) * CURVE.discount(0.05)) <= book.error < 2e-3


def test_key_rates_and_extrapolation_match_revaluation():
    curve, tenors = CURVE.with_extrapolation("flat_forward", last_tenor=20), [2, 10, 25]

    def book(curve):
        crediting = spot(20, lookback_months=1, **GUARANTEES)
        model = replace(HULL_WHITE, curve=curve)
        return hr.value_book(
            MEMBERS, crediting, model, TABLE, current_rate=0.04, key_tenors=tenors, paths=2000
        )

    base = book(curve)
    for shift, duration in zip(np.eye(3) * 1e-4, base.key_rates, strict=True):
        down, up = (book(curve.shifted(side * shift, tenors)).total for side in (-1, 1))
        assert (down - up) / 2e-4 / base.total == pytest.approx(duration, abs=0.02)
    other = book(curve.with_extrapolation("flat_zero"))
    assert base.extrapolation["flat_forward"] == base.total
    assert abs(base.extrapolation["flat_zero"] - other.total) <= other.error


def test_the_standard_error_matches_the_spread_over_seeds():
    books = [
        hr.value_book(MEMBERS[2:5], spot(**GUARANTEES), HULL_WHITE, paths=300, seed=seed, key_tenors=[5])
        for seed in range(24)
    ]
    assert np.std([book.total for book in books], ddof=1) == pytest.approx(books[0].standard_error, rel=0.35)


def test_partitions_threads_and_executors_change_nothing():
    crediting = spot(lookback_months=3, **GUARANTEES)
    members = pd.concat([MEMBERS, MEMBERS.assign(age=MEMBERS["age"] - 4.4)], ignore_index=True)
    terms = {"current_rate": 0.04, "elapsed": 0.3, "paths": 1100, "key_tenors": [5, 30]}
    with threads(1):
        whole = hr.value_book(members, crediting, HULL_WHITE, TABLE, **terms)
    with threads(3):
        assert hr.value_book(members, crediting, HULL_WHITE, TABLE, **terms).members.equals(whole.members)
    written, frames = [], iter([members[:9], members[9:14], members[14:]])
    parts = hr.value_book(
        frames, crediting, HULL_WHITE, TABLE, executor=Pickling(), write_members=written.append, **terms
    )
    assert_allclose(pd.concat(written)["value"], whole.members["value"], rtol=1e-11)
    assert parts.standard_error == pytest.approx(whole.standard_error, rel=1e-9)
    assert_allclose(parts.key_rates, whole.key_rates, atol=1e-6)
    assert "1,100 paths" in pickle.loads(pickle.dumps(parts)).summary()


@pytest.mark.parametrize(
    ("members", "crediting", "message"),
    [
        (MEMBERS.drop(columns="floor_balance"), par(**GUARANTEES), "no floor_balance column"),
        (MEMBERS.assign(pay_credits=np.nan), par(**GUARANTEES), r"pay_credits\[0\] must be finite"),
        (MEMBERS, par(lookback_months=2), "past_index must hold"),
    ],
)
def test_what_is_missing_is_named(members, crediting, message):
    with pytest.raises(hr.InputError, match=message):
        hr.value_book(members, crediting, HULL_WHITE)
