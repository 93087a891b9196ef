"""Books, against one valuation for each member."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from benchmarks.twins import members as twin
from hedgerow.cyext import _members as kernel
from hedgerow.valuation._members import Members
from tests.cash_balance.markets import CURVE, G2, HULL_WHITE, QUOTED, TENORS, YIELDS

par, spot = hr.Crediting.par, hr.Crediting.spot
MODEL = hr.HullWhite(QUOTED, a=0.03, sigma=0.008)
QX = np.minimum(0.0005 * 1.09 ** np.arange(101), 1)
TABLE = hr.LifeTable(QX)
MEMBERS = pd.DataFrame(
    {
        "id": ["001", "002", "003", "004", "005", "006", "007"],
        "age": [25, 37.42, 50.5, 63.999, 64.97, 65, 104],
        "balance": [1e3, 2e4, 1.5e5, 4e5, 3e5, 2e5, 1e4],
        "sex": list("FMMFFMF"),
        "service": [1, 3.5, 20, 30, 2, 40, 1],
    }
)


def one_by_one(members, crediting, model, exits, **terms):
    return [
        hr.value(
            hr.CashBalance(max(65 - m.age, 0), crediting, m.balance, **terms),
            model,
            tol=1e-6 if model.factors == 2 else 1e-7,
            **(
                {"exits": exits, "age": m.age, "sex": m.sex, "service": m.service}
                if exits and m.age < 65
                else {}
            ),
        )
        for m in members.itertuples()
    ]


def random_members(count, seed=1):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"age": rng.uniform(20, 67, count), "balance": rng.lognormal(10, 1, count)})


@pytest.mark.parametrize(
    ("crediting", "model", "terms"),
    [
        (hr.Crediting.fixed(0.05, 12), G2, {}),
        (spot(frequency="continuous"), MODEL, {}),
        (spot(10, fixing="end"), G2, {"elapsed": 0.31}),
        (par(), G2, {}),
        (par(floor=0.04), MODEL, {}),
        (par(floor=0.04), MODEL, {"elapsed": 0.777, "current_rate": 0.05}),
        (par(5, cap=0.04, frequency=4, fixing="end"), MODEL, {}),
        (par(1, floor=0.018, fixing="end"), MODEL, {}),
        (par(10, frequency=52), HULL_WHITE, {}),
        (par(floor=0.04, frequency="continuous"), HULL_WHITE, {}),
        (
            par(floor=0.04),
            replace(
                MODEL, curve=hr.Curve.from_zero_rates([0.031, 7.77], [0.01, 0.04], interpolation="log_linear")
            ),
            {},
        ),
    ],
    ids=lambda x: str(x) if isinstance(x, hr.Crediting) else "",
)
def test_a_book_is_the_sum_of_its_members(crediting, model, terms):
    book = hr.value_book(MEMBERS, crediting, model, exits=TABLE, **terms)
    alone = one_by_one(MEMBERS, crediting, model, TABLE, **terms)
    assert book.members["value"].tolist() == pytest.approx([v.value for v in alone], rel=1e-6)
    assert abs(book.total - sum(v.value for v in alone)) <= book.error + sum(v.error for v in alone)
    assert book.error < 1.1e-6 * book.total
    assert book.total == pytest.approx(book.members["value"].sum(), rel=1e-13)
    assert book.delta == pytest.approx(sum(v.delta for v in alone), rel=1e-4)
    assert book.gamma == pytest.approx(sum(v.gamma for v in alone), rel=5e-3)
    assert (book.count, book.due_now, book.balance) == (7, 2, MEMBERS["balance"].sum())


@pytest.mark.parametrize(
    "exits",
    [
        None,
        hr.LifeTable(QX, fractional="constant_force"),
        hr.LifeTable(QX, fractional="balducci"),
        hr.LifeTable([*QX[:50], 1], fractional="constant_force"),
        hr.TablesBySex(female=hr.LifeTable(QX / 2), male=TABLE).with_withdrawals(
            [0.2, 0.1, 0.05], by="service"
        ),
    ],
    ids=str,
)
def test_every_kind_of_exit_matches_its_survival_function(exits):
    members = MEMBERS[:3]
    book = hr.value_book(members, spot(), HULL_WHITE, exits)
    alone = one_by_one(members, spot(), HULL_WHITE, exits)
    assert book.members["value"].tolist() == pytest.approx([v.value for v in alone], rel=1e-9)


@pytest.mark.parametrize("sigma", [0, 1e-4, 0.01])
def test_a_rate_that_is_read_at_payout_may_sit_on_its_floor(sigma):
    model = hr.HullWhite(CURVE, 0.05, sigma)
    members = pd.DataFrame(
        {"age": 65 - np.append(0.3 ** np.arange(1, 9), np.linspace(0.4, 0.45, 9)), "balance": 1}
    )
    for floor in (CURVE.zero_rate(10), -np.log(CURVE.discount(10.423) / CURVE.discount(0.423)) / 10):
        crediting = spot(10, floor=floor, fixing="end")
        for age, alone in zip(
            members["age"], one_by_one(members, crediting, model, None, elapsed=0.37), strict=True
        ):
            book = hr.value_book(
                members[members["age"] == age], crediting, model, elapsed=0.37, key_tenors=[1]
            )
            assert abs(book.total - alone.value) <= book.error + alone.error <= 3e-5


@pytest.mark.parametrize("count", [200, 12_000], ids=["summed by member", "blended from birthdays"])
def test_the_kernel_matches_its_twin(count):
    members, crediting = random_members(count), hr.Crediting.fixed(0.05, "continuous")
    book = hr.value_book(members, crediting, G2, TABLE)
    expected = twin.value_members(
        members["balance"][:200], members["age"][:200], 65, QX, lambda t: np.exp(0.05 * t) * CURVE.discount(t)
    )
    assert book.members["value"][:200].tolist() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "exits",
    [TABLE, hr.LifeTable([*QX[:50], 1]), hr.TablesBySex(female=hr.LifeTable(QX / 2), male=TABLE)],
    ids=str,
)
def test_blending_birthdays_gives_what_the_sums_over_years_give(exits, monkeypatch):
    members = random_members(20_000).assign(sex=["F", "M"] * 10_000, retirement_age=[65, 60.5, 20, 70] * 5000)
    members["age"] = np.minimum(members["age"], 50.999)
    members.loc[:99, "age"] = members["age"].round()[:100].clip(upper=50)
    parts = [members[start : start + 1000] for start in range(0, len(members), 1000)]
    blend = Mock(wraps=kernel.blend_birthdays)
    monkeypatch.setattr(kernel, "blend_birthdays", blend)
    whole, summed = (hr.value_book(given, spot(), HULL_WHITE, exits) for given in (members, parts))
    assert blend.call_count == 1
    pd.testing.assert_frame_equal(whole.members, summed.members, rtol=1e-11, atol=1e-12)
    pd.testing.assert_frame_equal(whole.payouts, summed.payouts, rtol=1e-10, atol=1e-14 * whole.total)


def test_payouts_by_year_on_a_case_worked_by_formula():
    members = pd.DataFrame({"age": [60, 70, 50], "balance": [100, 7, 10], "retirement_age": [62.5, 65, 51]})
    table = hr.LifeTable([0.1] * 80)
    book = hr.value_book(members, hr.Crediting.fixed(0.04), HULL_WHITE, table)
    expected = [7, (10 + 10) * 1.04, 9 * 1.04**2, 81 * 1.04**2 * 1.02]
    assert book.payouts.index.tolist() == [0, 1, 2, 3]
    assert book.payouts["expected"].tolist() == pytest.approx(expected, rel=1e-12)
    assert book.payouts["value"].tolist() == pytest.approx(
        expected * CURVE.discount([0, 1, 2, 2.5]), rel=1e-12
    )


@pytest.mark.parametrize("crediting", [spot(), par(floor=0.04)], ids=str)
def test_key_rates_match_revaluation_on_shifted_curves(crediting):
    tenors, step = [2, 10, 30, 50], 1e-5

    def book(shifts):
        model = replace(MODEL, curve=QUOTED.shifted(shifts, tenors))
        return hr.value_book(MEMBERS, crediting, model, TABLE, current_rate=0.04, key_tenors=tenors)

    base = book(np.zeros(4))
    expected = [
        (book(-shift).total - book(shift).total) / (2 * step * base.total) for shift in step * np.eye(4)
    ]
    assert base.key_rates.tolist() == pytest.approx(expected, abs=1e-5)
    parallel = book(np.full(4, -step)).members["value"] - book(np.full(4, step)).members["value"]
    assert base.members["duration"].tolist() == pytest.approx(
        parallel / (2 * step * base.members["value"]), abs=1e-4
    )
    assert base.duration == pytest.approx(parallel.sum() / (2 * step * base.total), abs=1e-5)


@pytest.mark.parametrize("quotes", [11, 9])
def test_the_effect_of_extrapolation_matches_a_valuation_under_each_rule(quotes):
    def book(rule):
        curve = hr.Curve.from_par_yields(TENORS[:quotes], YIELDS[:quotes], extrapolation=rule)
        return hr.value_book(MEMBERS, par(), replace(MODEL, curve=curve), TABLE)

    found = book(hr.UltimateRate(0.05))
    assert found.extrapolation.to_dict() == pytest.approx(
        {"ultimate_rate": found.total, **{rule: book(rule).total for rule in ("flat_forward", "flat_zero")}},
        rel=1e-8,
    )
    assert found.extrapolation.max() > 1.001 * found.extrapolation.min()
    assert hr.value_book(MEMBERS, par(), HULL_WHITE).extrapolation.empty


def test_threads_partitions_and_executors_give_the_same_book():
    members = random_members(150_000)

    def book(members, **options):
        return hr.value_book(members, par(floor=0.03), MODEL, TABLE, **options)

    try:
        hr.set_threads(1)
        base = book(members)
        hr.set_threads(3)
        others = [book(members)]
    finally:
        hr.set_threads(None)
    with ThreadPoolExecutor(2) as pool:
        others.append(book(members, executor=pool))
    for other in others:
        assert other.total == base.total
        assert other.members.equals(base.members)
        assert other.key_rates.equals(base.key_rates)
    parts, written = [members[:70_000], members[:0], members[70_000:]], []
    streamed = book(iter(parts), write_members=written.append)
    assert streamed.members.empty
    assert pd.concat(written).equals(base.members)
    assert streamed.total == pytest.approx(base.total, rel=1e-13)


def test_pooling_alike_members_changes_nothing():
    rng, count = np.random.default_rng(2), 60_000
    members = random_members(count).round({"age": 1})
    members["sex"], members["service"] = rng.choice(["F", "M"], count), rng.integers(0, 3, count)
    members["retirement_age"] = rng.choice([62, 65], count)
    exits = hr.TablesBySex(female=hr.LifeTable(QX / 2), male=TABLE).with_withdrawals(
        [0.2, 0.1, 0], by="service"
    )
    assert len(Members.of(members, 65).pooled()[0].age) < count / 10
    # Partitions this small are not pooled.
    parts = [members[start : start + 20_000] for start in range(0, count, 20_000)]
    pooled, plain = (hr.value_book(some, spot(), MODEL, exits) for some in (members, parts))
    assert pooled.members.equals(plain.members)
    assert pooled.payouts.to_numpy() == pytest.approx(plain.payouts.to_numpy(), rel=1e-11)
    assert pooled.key_rates.tolist() == pytest.approx(plain.key_rates.tolist(), abs=1e-11)


def test_partitions_with_different_horizons_add_up():
    parts = [MEMBERS[3:], MEMBERS[:1], MEMBERS[1:3]]
    whole, split = (hr.value_book(members, par(), MODEL, TABLE) for members in (MEMBERS, parts))
    assert split.total == pytest.approx(whole.total, abs=whole.error)
    assert split.payouts.to_numpy() == pytest.approx(whole.payouts.to_numpy(), rel=1e-8)


def test_the_members_own_columns_come_back_and_are_left_alone():
    members = MEMBERS.assign(value="x", age=MEMBERS["age"].astype("float32")).set_index("id")
    before = members.copy()
    book = pickle.loads(pickle.dumps(hr.value_book(members, par(), MODEL)))
    assert members.equals(before)
    assert book.to_frame().index.tolist() == MEMBERS["id"].tolist()
    assert set(book.members["value_given"]) == {"x"}
    assert "7 members" in book.summary()
    assert len(book.plot().patches) == 2 * len(book.payouts)


def test_a_book_of_empty_accounts_is_worth_nothing():
    book = hr.value_book(MEMBERS.assign(balance=0), par(), MODEL, TABLE)
    assert (book.total, book.duration, hr.hedge(book, MODEL).holdings.abs().sum()) == (0, 0, 0)
    assert "market value" in book.summary()


@pytest.mark.parametrize(
    ("members", "options", "message"),
    [
        ("members.csv", {}, "read_members"),
        (MEMBERS[:0], {}, "no members"),
        (MEMBERS.drop(columns="age"), {}, "no age column"),
        (MEMBERS.assign(balance=[1, np.nan, 1, 1, 1, 1, 1]), {}, r"balance\[1\]"),
        (MEMBERS.assign(age=-1), {}, "age"),
        (MEMBERS.assign(sex="X"), {}, "sex"),
        (MEMBERS, {"exits": 0.01}, "life table"),
        (MEMBERS, {"exits": hr.LifeTable([0.01] * 50)}, "no rate"),
        (MEMBERS, {"key_tenors": [5, 2]}, "increasing"),
        (MEMBERS, {"write_members": "out.csv"}, "a function"),
        (MEMBERS.assign(balance=1e308), {}, "balance.*at most"),
        (MEMBERS.assign(age=150 + 1e-9), {}, "at most 150, not 150.000000001"),
    ],
)
def test_bad_input_is_named(members, options, message):
    with pytest.raises(hr.InputError, match=message):
        hr.value_book(members, par(), MODEL, **options)
