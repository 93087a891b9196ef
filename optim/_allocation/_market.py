"""The economy as a fund sees it: returns against its liability, from which the short rate cancels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InfeasibleError
from hedgerow._quadrature import gauss_panels
from hedgerow.claims._cash_balance import SAME_DATE
from hedgerow.claims._fund import Basis, Fund
from hedgerow.market._decay import integral_covariance, ramp_integral
from hedgerow.market._economy import Economy

ASSETS = ("equity", "nominal_bond", "real_bond", "cash")
LABELS = pd.Index(ASSETS)
EQUITY, NOMINAL_BOND, REAL_BOND, CASH, GROWTH = range(5)
# Each asset's loadings as a sum of σ_S, σ_B, σ_Φ and λ. The last is the growth-optimal portfolio.
RISKS = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 1]], dtype=np.float64)


class Law(NamedTuple):
    """The returns of the assets against one of them, over a period or, on a first axis, over several.

    A portfolio kept at the weights w has a normal log return, of variance w·Σw and mean premium·w - w·Σw/2.
    """

    premium: Floats
    covariance: Floats

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """That mean and variance in one period, for weights on the last axis."""
        variance = np.maximum(((weights @ self.covariance) * weights).sum(axis=-1), 0)
        return weights @ self.premium - variance / 2, variance

    def period(self, number: int | slice) -> Law:
        return Law(self.premium[number], self.covariance[number])

    def overall(self) -> Law:
        """The law over all the periods together."""
        return Law(self.premium.sum(axis=0), self.covariance.sum(axis=0))

    def among(self, assets: Ints) -> Law:
        return Law(self.premium[..., assets], self.covariance[..., assets[:, None], assets])


class Date(NamedTuple):
    """A time, the covariance of real returns from then to the horizon, and the growth-optimal portfolio."""

    time: float
    covariance: Floats
    growth_weights: Floats


@dataclass(frozen=True)
class FundMarket:
    """Equity, cash, and a nominal and a real bond that mature with the fund's liability."""

    fund: Fund
    economy: Economy

    def __post_init__(self) -> None:
        fund = _checks.instance("fund", self.fund, Fund, "a Fund")
        _checks.instance("economy", self.economy, Economy, "an Economy")
        if self.real_ratio <= fund.subsistence:
            raise InfeasibleError(
                f"the real funding ratio of {self.real_ratio:.6g} is not above the subsistence level of "
                f"{fund.subsistence:g}: that takes a nominal funding ratio above "
                f"{fund.subsistence * self.indexation:.6g}, or a level below {self.real_ratio:.6g}"
            )

    @cached_property
    def indexation(self) -> float:
        """Today's nominal funding ratio over the real one."""
        return float(self.economy.indexation(self.fund.liability_maturity))

    @property
    def real_ratio(self) -> float:
        return self.fund.funding_ratio / self.indexation

    def ratio(self, basis: Basis) -> float:
        return self.fund.funding_ratio if basis == "nominal" else self.real_ratio

    def match(self, basis: Basis) -> int:
        """The asset that moves with the liability. Of several with the same returns, it is the plainest."""
        return self._matches[basis]

    @cached_property
    def _matches(self) -> dict[Basis, int]:
        nominal = NOMINAL_BOND if self.economy._factor_shocks.any() else CASH
        return {"nominal": nominal, "real": REAL_BOND if self.economy._inflation_shock.any() else nominal}

    @cached_property
    def held(self) -> Ints:
        """The assets that the economy has. The weights of the others stay 0."""
        equity = [EQUITY] if self.economy._equity_shock.any() else []
        return np.array(sorted({*equity, self.match("nominal"), self.match("real"), CASH}))

    def dates(self, frequency: int = 1) -> Floats:
        """Dates from today to the horizon, `frequency` a year. The last period may be shorter."""
        periods = math.ceil((self.fund.horizon - SAME_DATE) * frequency)
        return np.append(np.arange(periods) / frequency, self.fund.horizon)

    def law(self, dates: Floats, basis: Basis = "real") -> Law:
        """The law of the four assets and the growth-optimal portfolio between consecutive `dates`."""
        risks = RISKS - RISKS[self.match(basis)]
        covariance = risks @ self.risk_covariance(dates) @ risks.T
        return Law(covariance[..., GROWTH], covariance)

    def law_to_horizon(self, basis: Basis = "real") -> Law:
        return self.law(np.array([0, self.fund.horizon]), basis).period(0)

    def calendar(self, times: Floats) -> list[Date]:
        """What a trader needs to know at each of the increasing `times`, which come before the horizon."""
        periods = self.law(np.append(times, self.fund.horizon)).covariance
        return list(
            map(Date, times.tolist(), periods[::-1].cumsum(axis=0)[::-1], self._growth_weights(times))
        )

    def date(self, time: float) -> Date:
        return self.calendar(np.array([time], np.float64))[0]

    @cached_property
    def today(self) -> Date:
        return self.date(0)

    def risk_covariance(self, dates: Floats) -> Floats:
        """The integrals, between consecutive `dates`, of the inner products of σ_S, σ_B, σ_Φ and λ."""
        economy, model = self.economy, self.economy._rate_model
        a, terms = model._reversions, self.fund.liability_maturity - dates
        steady = np.array(
            [economy._equity_shock, 0 * economy._equity_shock, economy._inflation_shock, economy._risk_prices]
        )
        products: Floats = np.diff(dates)[:, None, None] * (steady @ steady.T)
        if not economy._factor_shocks.any():
            return products
        bond = np.diff(ramp_integral(0.0, a, terms[:, None]), axis=0) @ economy._factor_shocks
        products[:, 1, :] = products[:, :, 1] = bond @ steady.T
        squares = model._shock_covariance * integral_covariance(a[:, None], a, terms[:, None, None])
        products[:, 1, 1] = np.maximum(-np.diff(squares.sum(axis=(1, 2))), 0)
        if model.factors > 1:
            products[:, 3, 3] = self._attainable_reward(dates)
        return products

    @cached_property
    def free_growth(self) -> float:
        """The certain growth of the surplus that free trading under no rule is worth."""
        reward = self.today.covariance[GROWTH, GROWTH]
        return float(np.exp(min(reward / (2 * self.fund.risk_aversion), 700)))

    def loss_rate(self, certainty_equivalent: float, growth: float) -> float:
        """The yearly cut in today's assets that brings a strategy of surplus `growth` to the same utility."""
        level = self.fund.subsistence
        enough = level + (certainty_equivalent - level) / growth
        return math.log(self.real_ratio / enough) / self.fund.horizon if enough > 0 else math.inf

    def _growth_weights(self, times: Floats) -> Floats:
        """The growth-optimal portfolio at `times`: the one whose loadings come nearest to λ."""
        weights = np.zeros((*times.shape, len(ASSETS)))
        weights[..., self.held[:-1]] = self.economy._risk_prices @ np.linalg.pinv(self._shocks(times), 1e-13)
        weights[..., CASH] = 1 - weights.sum(axis=-1)
        return weights

    def _shocks(self, times: Floats) -> Floats:
        """The loadings of the risky assets that are held."""
        economy = self.economy
        bond = economy._bond_shocks(self.fund.liability_maturity - times)
        shocks = np.broadcast_arrays(economy._equity_shock, bond, bond + economy._inflation_shock)
        return np.stack(shocks, axis=-2)[..., self.held[:-1], :]

    def _attainable_reward(self, dates: Floats) -> Floats:
        """The integrals of |λ|², less the part that one nominal bond cannot earn from two rate factors."""
        lengths = np.diff(dates)
        nodes, weights = gauss_panels(np.linspace(0, 1, math.ceil(4 * lengths.max()) + 2))
        times = dates[:-1, None] + lengths[:, None] * nodes
        shocks = self._growth_weights(times)[..., None, self.held[:-1]] @ self._shocks(times)
        reward: Floats = lengths * ((shocks**2).sum(axis=(-2, -1)) @ weights)
        return reward


def only(asset: int) -> Floats:
    """The weights of a portfolio of one asset."""
    weights: Floats = np.eye(len(ASSETS))[asset]
    return weights


def of_all_assets(market: FundMarket, held: Floats) -> Floats:
    """Long-only weights of all the assets, from those of the ones that are held."""
    weights = np.zeros((*held.shape[:-1], len(ASSETS)))
    weights[..., market.held] = np.clip(held, 0, 1)
    return weights


def by_asset(weights: Floats) -> pd.Series[float]:
    return pd.Series(weights + 0.0, index=LABELS.copy(), name="weight")
