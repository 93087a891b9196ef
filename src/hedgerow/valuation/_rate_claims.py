"""The values of single claims on interest rates: cash-balance accounts and bonds."""

import math
from dataclasses import replace

import numpy as np

from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.claims._bond import Bond
from hedgerow.claims._cash_balance import SAME_DATE, CashBalance
from hedgerow.market._rate_models import RateModel
from hedgerow.mortality._exits import Exits
from hedgerow.valuation._accounts import method
from hedgerow.valuation._factors import account_factors, factor_names
from hedgerow.valuation._valuation import Valuation


def value_account(
    claim: CashBalance, model: RateModel, horizons: Floats, chances: Floats, tol: float
) -> Valuation:
    """An account that is paid at each of `horizons` with the given chances, independently of rates."""
    factors = account_factors(claim, model, horizons, tol)
    weights = claim.balance * chances
    return Valuation(
        float(weights @ factors.values),
        float(weights @ factors.errors),
        weights @ factors.deltas,
        np.tensordot(weights, factors.gammas, 1),
        factor_names(model),
        method(claim.crediting),
        _reversions=model._reversions,
    )


def payout_chances(
    horizon: float, exits: Exits, age: float, sex: str | None, service: float | None
) -> tuple[Floats, Floats]:
    """When an account is paid, and with what chances. A leaver is paid at the year's end, or the horizon."""
    if any(np.ndim(np.asarray(trait, object)) for trait in (sex, service)):
        raise InputError("sex and service are those of one member: for many, use value_book")
    years = np.arange(max(math.ceil(horizon - SAME_DATE), 1), dtype=float)
    staying = exits.survival(age, years, sex=sex, service=service)
    return np.append(years[1:], horizon), -np.diff(staying, append=0)


def account_at(claim: CashBalance, time: float) -> CashBalance:
    """The claim's terms as seen `time` years on. Its balance and current rate are taken to be those then."""
    if time > claim.horizon + SAME_DATE:
        raise InputError(f"time {time:g} is after the account is paid, at {claim.horizon:g}")
    period = claim.crediting._period
    elapsed = 0.0 if period is None else (claim.elapsed + time + SAME_DATE) % period - SAME_DATE
    return replace(claim, horizon=max(claim.horizon - time, 0), elapsed=elapsed * (elapsed > SAME_DATE))


def value_bond(bond: Bond, model: RateModel) -> Valuation:
    times, amounts = bond.cash_flows()
    values, loadings = amounts * np.exp(model.curve._log_discount(times)), model._bond_loadings(times)
    gamma = (loadings.T * values) @ loadings
    price = float(values.sum())
    delta, names = -values @ loadings, factor_names(model)
    return Valuation(price, 1e-14 * price, delta, gamma, names, "closed form", _reversions=model._reversions)


def bond_at(bond: Bond, time: float) -> Bond:
    if time >= bond.maturity:
        raise InputError(f"time {time:g} is not before the bond's maturity, {bond.maturity:g}")
    return replace(bond, maturity=bond.maturity - time)
