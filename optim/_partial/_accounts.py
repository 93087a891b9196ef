"""Cash-balance accounts in a market of bonds, or of bonds and equity, as the solver sees them.

With fixed or spot crediting, each outcome is its mean plus ∫ f(s)·dW(s), where f(s) is how far a shock at
time s moves it. The loadings are f at the nodes of a quadrature. The means follow from today's prices of the
account and of a bond that matures with it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._quadrature import gauss_legendre
from hedgerow.claims._bond import Bond
from hedgerow.claims._cash_balance import SAME_DATE, CashBalance
from hedgerow.market._economy import Economy
from hedgerow.market._rate_models import RateModel
from hedgerow.market._traded import Traded
from hedgerow.optim._partial._outlook import BANK, DENSITY, SPARE, Outlook, Position, spare_asset
from hedgerow.valuation._factors import account_factors, rate_model
from hedgerow.valuation._index import with_rate_fixed
from hedgerow.valuation._legs import periodic_legs
from hedgerow.valuation._lognormal import decayed_sums, spot_loadings
from hedgerow.valuation._normals import Normals
from hedgerow.valuation._rate_claims import account_at

ACCOUNT, _OUTCOMES = 0, 4
_NODES, _WEIGHTS = gauss_legendre(8)
# Panels of two decay times, back from each date on which f jumps until the jump has died away.
_PANELS = 2.0 * np.arange(1, 19)
_SECOND_BONDS = np.array([1 / 12, 0.25, 1, 2, 5, 10, 30])


class AccountPosition(Position):
    """Accounts hedged with equity, if any, and with zero-coupon bonds rolled over to keep their `terms`."""

    legs = 1

    def __init__(self, claims: Sequence[CashBalance], market: RateModel | Economy, bonds: ArrayLike | None):
        for crediting in {claim.crediting for claim in claims}:
            if not crediting._lognormal:
                raise InputError(
                    f"a partial hedge needs fixed crediting, or spot crediting with no floor, cap or "
                    f"terms that depend on the path, not {crediting}"
                )
        self.claims, self.model = tuple(claims), rate_model(market)
        self.economy = replace(market, inflation=None) if isinstance(market, Economy) else Economy(market)
        self.maturity = np.array([claim.horizon for claim in claims], dtype=float)
        self.terms = _default_terms(self.economy, self.maturity) if bonds is None else _checked_terms(bonds)
        self.traded = _traded(self.economy, self.terms)

    def rows(self, index: Any) -> Self:
        chosen = np.arange(len(self.claims))[index]
        return type(self)([self.claims[row] for row in chosen], self.economy, self.terms)

    def outlook(self, time: float = 0) -> Outlook:
        accounts, kinds = self._distinct
        loadings = np.array([account.loadings(time, account.claim.horizon) for account in accounts])
        exposures = np.array([account.responses(np.array([time]))[0] for account in accounts])
        balances = np.array([[claim.balance] for claim in self.claims])
        mean = self._means[kinds]
        mean[:, [ACCOUNT]] += np.log(np.where(balances > 0, balances, 1))
        shared = kinds if len(accounts) > 1 else slice(None)
        outcomes = Normals(mean, loadings[shared, :_OUTCOMES, :_OUTCOMES])
        return Outlook(outcomes, balances > 0, exposures[shared, :_OUTCOMES] @ self.traded.replication)

    def news(self, start: float, end: float) -> Floats:
        return self._distinct[0][0].loadings(start, end)

    def restarted(self, time: float, state: ArrayLike | None, balances: Floats, rates: Floats | None) -> Self:
        """The accounts as they will stand at `time`, with the clock back at 0. A rate of NaN is none."""
        claims, rates = [], np.full(len(balances), np.nan) if rates is None else rates
        for claim, balance, rate in zip(self.claims, balances, rates, strict=True):
            period = claim.crediting._period
            if time > claim.horizon + SAME_DATE:
                claims.append(CashBalance(0, claim.crediting, 0))
                continue
            # The rate that is known today lasts until the next credit.
            current = None if np.isnan(rate) else rate
            if current is None and period is not None and claim.elapsed + time < period - SAME_DATE:
                current = with_rate_fixed(claim, self.model.curve).current_rate
            # A placeholder keeps the terms valid while their dates move on.
            moved = account_at(
                replace(claim, current_rate=0.0) if claim.crediting._fixes_ahead else claim, time
            )
            claims.append(replace(moved, balance=balance, current_rate=current))
        return type(self)(claims, replace(self.economy, rates=self.model.at(time, state)), self.terms)

    @cached_property
    def _distinct(self) -> tuple[list[_Account], list[int]]:
        """Accounts of 1 on each set of terms in the book, and the one that each claim multiplies."""
        places: dict[tuple[Any, ...], int] = {}
        kinds = [
            places.setdefault((c.horizon, c.crediting, c.elapsed, c.current_rate), len(places))
            for c in self.claims
        ]
        claims = (CashBalance(h, rule, elapsed=since, current_rate=rate) for h, rule, since, rate in places)
        return [_Account(claim, self.economy, self.traded) for claim in claims], kinds

    @cached_property
    def _means(self) -> Floats:
        accounts = self._distinct[0]
        horizons = np.array([account.claim.horizon for account in accounts])
        plans = defaultdict(list)
        for row, account in enumerate(accounts):
            plans[account.claim.crediting, account.claim.elapsed, account.claim.current_rate].append(row)
        values = np.empty(len(accounts))
        for rows in plans.values():
            values[rows] = account_factors(accounts[rows[0]].claim, self.model, horizons[rows], 1e-9).values

        today = np.array([account.today for account in accounts])
        density = today[:, DENSITY]
        deflator = density - today[:, BANK]

        def convexity(loadings: Floats) -> Any:
            return (loadings**2).sum(axis=-1) / 2

        log_bond, means = self.model.curve._log_discount(horizons), np.zeros((len(accounts), _OUTCOMES))
        means[:, DENSITY] = -convexity(density)
        means[:, BANK] = convexity(deflator) - convexity(density) - log_bond
        means[:, ACCOUNT] = (
            np.log(values) - log_bond + convexity(deflator) - convexity(deflator + today[:, ACCOUNT])
        )
        return means


@dataclass(frozen=True, eq=False)
class _Account:
    """How shocks move the outcomes of one account."""

    claim: CashBalance
    economy: Economy
    traded: Traded

    @cached_property
    def today(self) -> Floats:
        """The outcomes' loadings over the account's whole life."""
        return self._whole_life[:_OUTCOMES, :_OUTCOMES]

    def loadings(self, start: float, end: float) -> Floats:
        """A triangular root of the covariance of the outcomes and the assets' returns, over a period."""
        return self._whole_life if (start, end) == (0, self.claim.horizon) else self._integrate(start, end)

    def responses(self, times: Floats) -> Floats:
        """f, as (time, outcome and then asset, Brownian motion)."""
        model, traded, crediting = self.economy._rate_model, self.traded, self.claim.crediting
        # The index and the short rate both answer a shock for as long as the factors remember it.
        interest = reach = model._bond_loadings(np.maximum(self.claim.horizon - times, 0))
        if crediting._period is not None or crediting.index == "fixed":
            dates, carried = self._fixings
            coming = np.minimum(dates.searchsorted(times + SAME_DATE), len(dates) - 1)
            reach = carried[coming] * np.exp(
                -model._reversions * np.maximum(dates[coming] - times, 0)[:, None]
            )
        f = np.empty((len(times), _OUTCOMES + len(traded.names), traded.loadings.shape[1]))
        outcomes, f[:, _OUTCOMES:] = f[:, :_OUTCOMES], traded.loadings
        outcomes[:, ACCOUNT] = (spot_loadings(crediting, model) * reach) @ self.economy._factor_shocks
        outcomes[:, BANK] = interest @ self.economy._factor_shocks
        outcomes[:, DENSITY] = -traded.risk_prices
        outcomes[:, SPARE] = spare_asset(traded) @ traded.loadings
        return f

    @cached_property
    def _whole_life(self) -> Floats:
        return self._integrate(0, self.claim.horizon)

    @cached_property
    def _fixings(self) -> tuple[Floats, Floats]:
        """The fixings to come and then the horizon, with the accruals that a move in the factors reaches."""
        model, claim = self.economy._rate_model, self.claim
        dates = accruals = np.empty(0)
        if claim.crediting._period is not None:
            legs = periodic_legs(with_rate_fixed(claim, model.curve), np.array([claim.horizon]))
            dates, accruals = legs.periods()
        dates, accruals = np.append(dates, claim.horizon), np.append(accruals, 0)
        backwards = np.outer(accruals[::-1], np.ones(model.factors))
        return dates, decayed_sums(-dates[::-1], backwards, model._reversions)[::-1]

    def _integrate(self, start: float, end: float) -> Floats:
        dates, reversions = self._fixings[0], self.economy._rate_model._reversions
        mesh = np.concatenate([[start], dates[(dates > start) & (dates < end)], [end]])
        steps, widths = (_PANELS[:, None] / reversions[reversions > 1e-9]).ravel(), np.diff(mesh)
        mesh = np.sort(np.append(mesh, (mesh[1:, None] - steps)[steps < widths[:, None]]))
        widths = np.diff(mesh)[:, None]
        f = self.responses((mesh[:-1, None] + widths * _NODES).ravel())
        weighted = f.swapaxes(1, 2) * np.sqrt(widths * _WEIGHTS).reshape(-1, 1, 1)
        return np.transpose(np.linalg.qr(weighted.reshape(-1, f.shape[1]), mode="r"))


def _default_terms(economy: Economy, horizons: Floats) -> Floats:
    """A bond that matures with the last account, and for two factors the second that is least like it."""
    if economy._equity_shock.any() and not isinstance(economy.rates, RateModel):
        return np.empty(0)
    model, first = economy._rate_model, np.array([horizons.max(initial=1)])
    if model.factors == 1:
        return first
    others = _SECOND_BONDS[np.abs(np.log(_SECOND_BONDS / first)) > 0.3]
    areas = np.abs(model._bond_loadings(others) @ (model._bond_loadings(first)[0, ::-1] * [1, -1]))
    return np.sort(np.append(first, others[areas.argmax()]))


def _checked_terms(bonds: ArrayLike) -> Floats:
    terms = np.atleast_1d(_checks.array("bonds", bonds, above=0)).copy()
    if terms.ndim != 1 or len(set(terms.tolist())) < len(terms):
        raise InputError(f"bonds must list different terms of zero-coupon bonds, in years, not {bonds!r}")
    return terms


def _traded(economy: Economy, terms: Floats) -> Traded:
    names, loadings = [str(Bond(term)) for term in terms], economy._bond_shocks(terms)
    if economy._equity_shock.any():
        names, loadings = [*names, "equity"], np.vstack([loadings, economy._equity_shock])
    traded = Traded(tuple(names), loadings, loadings @ economy._risk_prices) if names else None
    curve = economy._bond_shocks(np.array([0.01, 1, 30]))
    if traded is None or not np.allclose(
        curve @ traded.replication @ loadings, curve, rtol=0, atol=1e-7 * np.abs(curve).max()
    ):
        raise InputError(
            f"bonds of {terms.tolist()} years cannot hedge every move of this model's curve: give one for "
            "each factor, with terms far enough apart"
        )
    return traded
