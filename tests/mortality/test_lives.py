import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hedgerow as hr

RULES = ["uniform", "constant_force", "balducci"]
Q = [0.1, 0.2, 0.4, 0.5]
SELECT = hr.LifeTable(
    [0.05, 0.06, 0.07, 0.08, 1], 42, select=[[0.01, 0.02], [0.03, 0.04], [0.045, np.nan]], first_select_age=40
)


def survivors(qx, age, rule):
    """l(age), by the textbook interpolation between whole ages."""
    lx = np.cumprod([1, *(1 - np.array(qx))])
    whole, s = int(age), age % 1
    low, high = lx[whole], lx[min(whole + 1, len(qx))]
    if rule == "uniform":
        return (1 - s) * low + s * high
    return low ** (1 - s) * high**s if rule == "constant_force" else 1 / ((1 - s) / low + s / high)


@pytest.mark.parametrize("rule", RULES)
@given(age=st.floats(0, 3.99), share=st.floats(0, 1))
def test_survival_is_a_ratio_of_interpolated_survivors(rule, age, share):
    years = share * (4 - age)
    expected = survivors(Q, age + years, rule) / survivors(Q, age, rule)
    assert hr.LifeTable(Q, fractional=rule).survival(age, years) == pytest.approx(expected, rel=1e-12)


def test_makeham_is_the_standard_ultimate_survival_model():
    table = hr.LifeTable.makeham()
    # Dickson, Hardy and Waters, table D.1: survivors at 40, 65 and 100 out of 100,000 at 20.
    assert 1e5 * table.survival(20, [20, 45, 80]) == pytest.approx([99338.26, 94579.73, 6248.17], abs=0.006)
    exact = math.exp(-0.00022 * 20 - 2.7e-6 * 1.124**45 * (1.124**20 - 1) / math.log(1.124))
    assert table.survival(45, 20) == pytest.approx(exact, rel=1e-13)
    assert table.survival(45, 150) == 0


def test_a_table_from_survivors_ends_where_they_do():
    table = hr.LifeTable.from_lx([1000, 900, 450, 0, 0], 60)
    assert table.qx == pytest.approx([0.1, 0.5, 1])
    assert table.survival(60, [2, 2.5, 10]) == pytest.approx([0.45, 0.225, 0])


@pytest.mark.parametrize("rule", RULES)
def test_nobody_outlives_a_table_unnoticed(rule):
    table = hr.LifeTable(Q, 60, fractional=rule)
    assert table.survival(60.1, 3.9) > 0
    with pytest.raises(hr.InputError, match=r"outlive.*age 64.*closed"):
        table.survival([60, 62], 2.5)
    assert table.closed().survival([62, 64.5, 64, 64.5], [3, 0, 0, 1]) == pytest.approx([0, 1, 1, 0])
    for age in (59.5, 65):
        with pytest.raises(hr.InputError, match=f"no rate for someone aged {age}"):
            table.closed().survival(age, 1)


def test_select_rates_run_into_the_ultimate_ones():
    assert SELECT.survival(40, 3) == pytest.approx(0.99 * 0.98 * 0.95)
    assert SELECT.survival(41, 2, service=[0, 1]) == pytest.approx([0.97 * 0.96, 0.98 * 0.95])
    assert SELECT.survival(42, 2, service=[0, 1, 9]) == pytest.approx(
        [0.955 * 0.94, 0.96 * 0.94, 0.95 * 0.94]
    )
    assert SELECT.survival(44, 1) == SELECT.ultimate.survival(44, 1) == pytest.approx(0.93)


def test_improvement_by_age():
    table, scale = hr.LifeTable([0.1, 0.2, 1], 60, year=2010), hr.ImprovementScale([0.01, 0.02], 60)
    assert table.projected(scale, 2020).qx == pytest.approx([0.1 * 0.99**10, 0.2 * 0.98**10, 1])
    expected = (1 - 0.1 * 0.99**10) * (1 - 0.2 * 0.98**11)
    assert table.generational(scale, 2020).survival(60, [2, 3]) == pytest.approx([expected, 0])
    assert table.projected(scale, 2020).projected(scale, 2010).qx == pytest.approx(table.qx)


def test_improvement_by_age_and_year():
    table = hr.LifeTable([0.1, 0.2], 60)
    scale = hr.ImprovementScale([[0.5, 0.01, 0.02], [0.5, 0.03, 0.04]], 60, 2010)
    expected = (1 - 0.1 * 0.99 * 0.98) * (1 - 0.2 * 0.97 * 0.96**2)
    assert table.generational(scale, 2012, base_year=2010).survival(60, 2) == pytest.approx(expected)
    with pytest.raises(hr.InputError, match="base_year"):
        table.generational(scale, 2012)
    with pytest.raises(hr.InputError, match="starts in 2010"):
        table.projected(scale, 2012, base_year=2000)


def test_select_rates_improve_at_their_attained_age():
    scale = hr.ImprovementScale([0.1, 0.2, 0.3], 40)
    expected = (1 - 0.01 * 0.9) * (1 - 0.02 * 0.8) * (1 - 0.05 * 0.7)
    assert SELECT.projected(scale, 2001, base_year=2000).survival(40, 3) == pytest.approx(expected)


@pytest.mark.parametrize(
    "male", [hr.LifeTable(Q[::-1]), hr.LifeTable(Q, fractional="balducci").with_withdrawals(0.1)]
)
def test_each_sex_has_its_own_table(male):
    female = hr.LifeTable(Q[1:], 1)
    both = hr.TablesBySex(female=female, male=male)
    expected = [female.survival(1.5, 2), male.survival(0.25, 2)]
    assert both.survival([1.5, 0.25], 2, sex=pd.Categorical(["F", "male"])) == pytest.approx(expected)
    with pytest.raises(hr.InputError, match="sex is needed"):
        both.survival(1, 1)
    with pytest.raises(hr.InputError, match="'X'"):
        both.survival(1, 1, sex="X")


def test_withdrawals_act_beside_deaths():
    table = hr.LifeTable.makeham()
    alive = table.survival(30, 4)
    assert table.with_withdrawals(0.05).survival(30, 4) == pytest.approx(alive * 0.95**4)
    bands = table.with_withdrawals({33: 0, 31: 0.1, 20: 0.2})
    assert bands.survival(30, 4) == pytest.approx(alive * 0.8 * 0.9**2)
    by_service = table.with_withdrawals([0.3, 0.2, 0.1], by="service")
    expected = alive * np.array([0.7 * 0.8 * 0.9**2, 0.8 * 0.9**3, 0.9**4])
    assert by_service.survival(30, 4, service=[0, 1.2, 25]) == pytest.approx(expected)
    with pytest.raises(hr.InputError, match="service"):
        by_service.survival(30, 4)


def test_decrements_give_each_member_the_rates_ahead():
    age, table = np.array([60.5, 62.0, 60.0]), hr.LifeTable(Q, 60)
    (deaths,) = table._decrements(age, None, None, 3, horizon=np.array([2.5, 2, 3]))
    assert deaths.rates[deaths.cohort].tolist() == [Q[:3], [0.4, 0.5, 0], Q[:3]]
    with pytest.raises(hr.InputError, match="aged 62 can outlive"):
        table._decrements(age, None, None, 3)


def test_any_array_will_do_and_tables_pickle():
    table = pickle.loads(pickle.dumps(hr.LifeTable.makeham().with_withdrawals({20: 0.1, 40: 0.02})))
    expected = table.survival([30.0, 50.0], 5)
    for ages in (np.float32([30, 50]), np.array([30, 0, 50])[::2], pd.Series([30, 50])):
        assert table.survival(ages, 5).tolist() == expected.tolist()
    assert table.survival([], 5).shape == (0,)
    assert table.survival([[30], [50]], [1, 2, 3]).shape == (2, 3)
    assert "Makeham" in repr(table)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hr.LifeTable([1.2, 3.4]), "per thousand"),
        (lambda: hr.LifeTable([]), "at least one"),
        (lambda: hr.LifeTable([0.1, np.nan]), r"qx\[1\]"),
        (lambda: hr.LifeTable(Q, 199), "last age"),
        (lambda: hr.LifeTable(Q, select=[[0.1], [0.1, 0.2]]), "select"),
        (lambda: hr.LifeTable(hr.LifeTable(Q, 60).to_frame().qx), "first_age"),
        (lambda: hr.LifeTable.from_lx([10, 8, 9], 50), "age 52"),
        (lambda: hr.LifeTable(Q).survival(1, -1), "years"),
        (lambda: hr.LifeTable(Q).survival([1, 2], [1, 1, 1]), "broadcast"),
        (lambda: hr.Withdrawals(5), "percent"),
        (lambda: hr.ImprovementScale(1.5), "percent"),
        (lambda: hr.ImprovementScale([[0.01]]), "first_year"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(hr.InputError, match=message):
        call()


@pytest.mark.parametrize("fractional", ["constant_force", "balducci"])
def test_rounding_does_not_carry_anyone_into_a_year_that_nobody_survives(fractional):
    table = hr.LifeTable([0, 0, 0, 1], 60, fractional=fractional)
    assert table.survival([60.1, 60.7], [2.9, 2.3]).tolist() == [1, 1]


def test_labels_that_the_rates_would_ignore_are_not_passed_over(caplog):
    by_age = pd.Series([0.1, 0.05, 0], pd.Index([20, 35, 55], name="age"))
    for make, message in [
        (lambda: hr.ImprovementScale(by_age), "first_age"),
        (lambda: hr.LifeTable([0.1], select=by_age.to_frame()), "first_select_age"),
        (lambda: hr.Withdrawals(by_age, by="service"), "indexed by age"),
        (lambda: hr.Withdrawals(by_age.rename_axis(None)), "to_dict"),
    ]:
        with pytest.raises(hr.InputError, match=message):
            make()
    hr.LifeTable(pd.Series([0.1, 0.2], [60, 61]))
    assert "indexed by 60 to 61" in caplog.text
