import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import hedgerow as hr
from hedgerow import optim
from tests.funds.cases import FULL, INDEXATION, RATES, ROUGH, STOCK_AND_CASH, TWO_FACTOR, close_in_mean


def test_the_nominal_to_real_ratio_is_the_reference_value():
    assert FULL.indexation(15) == pytest.approx(INDEXATION, abs=1e-8)
    assert FULL.real_bond(15) / FULL.nominal_bond(15) == pytest.approx(INDEXATION, abs=1e-8)


def test_bond_prices_follow_appendices_d_and_e():
    a, sigma, rho, vol, mean = 0.0395, 0.0195, 0.6, 0.03, 0.02
    economy = hr.Economy(RATES, inflation=hr.Inflation(mean, vol, -0.1, rate_corr=rho))
    b, phi = 0.0369 + sigma * 0.2747 / a, mean + 0.1 * vol
    rate, term = RATES.short_rate(time=3, state=0.01), 12

    def alpha(s):
        return (1 - np.exp(-a * s)) / a

    beta1 = (alpha(term) - term) * (b - sigma**2 / (2 * a**2)) - sigma**2 / (4 * a) * alpha(term) ** 2
    spread = quad(lambda u: (alpha(u) * sigma) ** 2 - 2 * rho * alpha(u) * sigma * vol + vol**2, 0, term)[0]
    beta2 = b * alpha(term) + (phi - b - vol**2 / 2) * term + spread / 2
    assert economy.nominal_bond(15, time=3, state=0.01) == pytest.approx(np.exp(beta1 - alpha(term) * rate))
    assert economy.real_bond(15, time=3, state=0.01) == pytest.approx(np.exp(beta2 - alpha(term) * rate))


def test_the_term_structure_starts_at_the_short_rates():
    table = FULL.term_structure([0, 15])
    assert table.loc[0].to_list() == pytest.approx([0.03, 0.03 - 0.0357, 0.0357])
    assert np.exp(-15 * table.loc[15, "real"]) == pytest.approx(FULL.real_bond(15))


@pytest.mark.parametrize("measure", ["real_world", "pricing"])
@pytest.mark.parametrize("economy", [ROUGH, TWO_FACTOR, STOCK_AND_CASH])
def test_the_kernel_prices_every_asset(economy, measure):
    run = hr.economy_scenarios(economy, [0.3, 2, 5], paths=100_000, measure=measure, seed=1)
    kernel = run.kernel[:, -1]
    assert close_in_mean(kernel * run.equity[:, -1], 1)
    for maturity in (2, 5, 20):
        assert close_in_mean(kernel * run.bond_price(maturity)[:, -1], economy.nominal_bond(maturity))
        assert close_in_mean(kernel * run.real_bond_price(maturity)[:, -1], economy.real_bond(maturity))


@pytest.mark.parametrize("economy", [ROUGH, TWO_FACTOR])
def test_scenarios_have_the_given_moments(economy):
    run = hr.economy_scenarios(economy, [1e-3, 4], paths=100_000, seed=2)
    moves = [run.short_rate[:, 0], np.log(run.equity[:, 0]), np.log(run.price_index[:, 0])]
    assert np.corrcoef(moves)[[0, 0, 1], [1, 2, 2]] == pytest.approx([0.3, 0.5, -0.3], abs=0.012)
    assert close_in_mean(run.price_index[:, 1], np.exp(4 * 0.02))
    assert close_in_mean(run.equity[:, 1] / run.bank_account[:, 1], np.exp(4 * 0.2 * 0.3))


def test_scenarios_are_seeded_and_pickle():
    run = hr.economy_scenarios(FULL, [0, 1], paths=5, seed=3)
    again = pickle.loads(pickle.dumps(hr.economy_scenarios(FULL, [0, 1], paths=5, seed=3)))
    assert run.to_frame().equals(again.to_frame())
    assert run.to_frame().loc[(0, 0.0), ["equity", "price_index", "kernel"]].to_list() == [1, 1, 1]
    assert "final price index" in run.summary()


def test_perfect_correlation_works_unless_it_is_an_arbitrage():
    economy = hr.Economy(RATES, hr.Equity(0.2, 0.2747, rate_corr=-1))
    assert np.isfinite(hr.economy_scenarios(economy, [1], paths=4).kernel).all()
    with pytest.raises(hr.InputError, match="arbitrage"):
        _ = hr.economy_scenarios(replace(economy, equity=hr.Equity(0.2, 0.4, -1)), [1], paths=4).kernel


@pytest.mark.parametrize("basis", ["nominal", "real"])
@pytest.mark.parametrize("a", [0, 1e-9, 0.0395, 0.3])
def test_a_schedule_becomes_one_sum_of_equal_value_and_duration(a, basis):
    economy = replace(FULL, rates=hr.HullWhite(hr.Curve.flat(0.03), a, 0.01))
    times = np.arange(1, 41)
    amounts = 100 * np.exp(-(((times - 15) / 12) ** 2))
    fund = hr.Fund.from_cash_flows(
        times, amounts, economy, assets=1500, horizon=5, risk_aversion=5, basis=basis
    )
    bond = getattr(economy, f"{basis}_bond")
    owed = 1500 / fund.funding_ratio / economy.nominal_bond(fund.liability_maturity)
    for shift in (-1e-6, 0, 1e-6):
        schedule = amounts @ bond(times, state=shift)
        assert owed * bond(fund.liability_maturity, state=shift) == pytest.approx(schedule, rel=1e-10)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ((110, 10, 15, 5), "looks like percent"),
        ((1.1, 20, 15, 5), "before the horizon"),
        ((1.1, 10, 15, 0), "risk_aversion"),
        ((1.1, 10, 15, 5, -0.1), "subsistence"),
    ],
)
def test_bad_funds_are_refused(terms, message):
    with pytest.raises(hr.InputError, match=message):
        hr.Fund(*terms)


def test_figures_in_the_wrong_units_are_refused():
    with pytest.raises(hr.InputError, match="premium of 504% a year"):
        hr.Equity(0.1468, 34.3)
    with pytest.raises(hr.InputError, match="same units"):
        hr.Fund.from_cash_flows([10, 20], [1, 1], FULL, assets=1e6, horizon=5, risk_aversion=3)


def test_equity_with_no_volatility_is_cash():
    still, without = (replace(FULL, equity=equity) for equity in (hr.Equity(0, 0.3, 0.4), None))
    run = hr.economy_scenarios(still, [1, 5], paths=4)
    assert run.equity == pytest.approx(run.bank_account)
    terms, account = hr.Fund(1.1, 1, 15, 5), hr.CashBalance(5, hr.Crediting.fixed(0.04))
    for strategy in (optim.fixed_mix, optim.dynamic_allocation, optim.yearly_allocation):
        found, expected = (strategy(terms, economy).weights.to_list() for economy in (still, without))
        assert found == pytest.approx(expected)
    found, expected = (optim.quantile_hedge(account, economy, failure=0.1) for economy in (still, without))
    assert found.holdings.to_dict() == pytest.approx(expected.holdings.to_dict())
