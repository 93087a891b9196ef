"""Valuation factors: the worth of an account of 1 at each horizon, with delta and gamma."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.claims._cash_balance import LONGEST_HORIZON, CashBalance, Crediting
from hedgerow.market._economy import Economy
from hedgerow.market._rate_models import RateModel
from hedgerow.valuation._accounts import expected_accounts
from hedgerow.valuation._curve_sets import CurveSet

# Jumps in the factors, for central differences: none, each factor's up and down, then both together.
_JUMPS: dict[int, Floats] = {
    1: np.array([[0.0], [1], [-1]]),
    2: np.array([[0.0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]]),
}
_COLUMNS = {
    1: pd.Index(["value", "error", "delta", "gamma"]),
    2: pd.Index(["value", "error", "delta_x1", "delta_x2", "gamma_x1", "gamma_x2"]),
}


@dataclass(frozen=True)
class Factors:
    """By horizon: values, their absolute errors, and their derivatives in the model's factors."""

    values: Floats
    errors: Floats
    deltas: Floats
    gammas: Floats


@dataclass(frozen=True)
class Jumps:
    """Small jumps in a model's factors, and the derivatives that the values after them give."""

    factors: int
    size: float

    @classmethod
    def of(cls, crediting: Crediting, model: RateModel) -> "Jumps":
        # A closed form's logarithm is linear in the factors, so a large jump is exact and rounds less.
        return cls(model.factors, 0.125 if crediting._lognormal else 2e-5)

    @property
    def states(self) -> Floats:
        return self.size * _JUMPS[self.factors]

    def derivatives(self, log_values: Floats) -> tuple[Floats, Floats]:
        """Delta and gamma over the value, from log values as (horizon, state)."""
        rises = log_values[:, 1:] - log_values[:, :1]
        ups, downs = rises[:, ::2], rises[:, 1::2]
        slopes, bends = (ups - downs)[:, : self.factors] / (2 * self.size), (ups + downs) / self.size**2
        gammas = slopes[:, :, None] * slopes[:, None]
        for i in range(self.factors):
            gammas[:, i, i] += bends[:, i]
        if self.factors == 2:
            gammas[:, [0, 1], [1, 0]] += (bends @ [-0.5, -0.5, 0.5])[:, None]
        return slopes, gammas


def account_factors(claim: CashBalance, model: RateModel, horizons: Floats, tol: float) -> Factors:
    """The claim's account, per unit of balance, if it were paid at each of `horizons`."""
    jumps = Jumps.of(claim.crediting, model)
    curves = CurveSet.in_states(model, jumps.states)
    expected = expected_accounts(claim, model, horizons, curves, tol)
    logs = expected.logs + curves.log_discounts(horizons)
    values = finite_values(logs[:, 0])
    slopes, bends = jumps.derivatives(logs)
    return Factors(values, values * expected.errors, values[:, None] * slopes, values[:, None, None] * bends)


def valuation_factors(
    crediting: Crediting,
    model: RateModel | Economy,
    horizons: ArrayLike,
    *,
    elapsed: float = 0,
    current_rate: float | None = None,
    tol: float = 1e-6,
) -> pd.DataFrame:
    """Today's value of an account of 1 paid at each of `horizons`, from one pass.

    The columns are `value`, its absolute `error`, and a `delta` and `gamma` for each of the model's factors.
    `elapsed` and `current_rate` are as for `CashBalance`, and `tol` is the relative error allowed.
    """
    model = rate_model(model)
    times = np.atleast_1d(_checks.array("horizons", horizons, at_least=0, at_most=LONGEST_HORIZON))
    claim = CashBalance(0, crediting, elapsed=elapsed, current_rate=current_rate)
    found = account_factors(claim, model, _checks.array("horizons", times, ndim=1), tolerance(tol))
    table = np.column_stack([found.values, found.errors, found.deltas, found.gammas.diagonal(0, 1, 2)])
    return pd.DataFrame(table, pd.Index(times, name="horizon"), _COLUMNS[model.factors].copy(), copy=False)


def rate_model(market: object) -> RateModel:
    """The rates of a market in which a cash-balance account has a value."""
    if isinstance(market, Economy):
        return market._rate_model
    return _checks.instance("the model", market, RateModel, "a HullWhite, Vasicek, G2 or Economy")  # type: ignore[type-abstract]


def factor_names(model: RateModel) -> tuple[str, ...]:
    return ("short rate",) if model.factors == 1 else ("x1", "x2")


def tolerance(tol: object) -> float:
    return _checks.number("tol", tol, at_least=1e-9, at_most=0.1)


def finite_values(logs: Floats) -> Floats:
    if not (logs < 700).all():
        raise InputError("the account's value overflows: check the model's volatilities and the margin")
    return np.exp(logs)
