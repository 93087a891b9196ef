"""The public calls: from claims, a market and a target to a `PartialHedge`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._threads import Executor
from hedgerow.claims._best_of import BestOf
from hedgerow.claims._cash_balance import CashBalance
from hedgerow.market._black_scholes import BlackScholes
from hedgerow.market._economy import Economy
from hedgerow.market._rate_models import RateModel
from hedgerow.mortality._exits import Exits
from hedgerow.optim._partial._accounts import ACCOUNT, AccountPosition
from hedgerow.optim._partial._hedge import PartialHedge, frontier, shared_index
from hedgerow.optim._partial._outlook import BANK, Position
from hedgerow.optim._partial._policies import PolicyPosition, policies_from_frame
from hedgerow.optim._partial._solver import Goal, solve_all
from hedgerow.valuation._best_of import Policies, default_tolerance
from hedgerow.valuation._factors import rate_model, tolerance
from hedgerow.valuation._members import checked_exits

Claims: TypeAlias = BestOf | CashBalance | Sequence[BestOf] | Sequence[CashBalance] | pd.DataFrame
Market: TypeAlias = BlackScholes | RateModel | Economy

HIGHEST_POWER = 1000


def quantile_hedge(
    claim: Claims,
    market: Market,
    *,
    failure: ArrayLike | None = None,
    budget: ArrayLike | None = None,
    survival: ArrayLike = 1,
    discounted: bool = False,
    bonds: ArrayLike | None = None,
    tol: float | None = None,
    executor: Executor | None = None,
) -> PartialHedge:
    """The cheapest hedge that fails with probability `failure`, or the surest one for a `budget`.

    The hedge pays the claim H in full in the states where that is cheapest per unit of probability, and
    nothing in the rest. H falls due with probability `survival`, independently of markets, and a claim
    that does not fall due is no failure. `discounted` measures losses in units of the bank account.

    `claim` is a `BestOf` in a `BlackScholes` market, or a `CashBalance` with fixed or spot crediting under
    a rate model or an `Economy`, whose hedge holds zero-coupon bonds of the terms in `bonds`. A list of
    claims, a table of best-of policies, or an array of targets gives a book. `tol` is the relative error
    aimed for in each expectation: by default 1e-6, or 1e-4 for the best of more than seven amounts.
    """
    return _hedge(claim, market, 0, failure, budget, survival, discounted, bonds, tol, executor)


def efficient_hedge(
    claim: Claims,
    market: Market,
    power: float = 1,
    *,
    budget: ArrayLike | None = None,
    shortfall: ArrayLike | None = None,
    survival: ArrayLike = 1,
    discounted: bool = False,
    bonds: ArrayLike | None = None,
    tol: float | None = None,
    executor: Executor | None = None,
) -> PartialHedge:
    """The hedge with the least shortfall for a `budget`, or the cheapest one for a limit on `shortfall`.

    The shortfall of final wealth V against the claim H is `survival` × E[((H - V)⁺)^power] in the real
    world. Up to a power of 1 the hedge pays all or nothing; above 1 it pays less as states get dearer.
    The other arguments are as for `quantile_hedge`.
    """
    power = _checks.number("power", power, above=0, at_most=HIGHEST_POWER)
    return _hedge(claim, market, power, shortfall, budget, survival, discounted, bonds, tol, executor)


def hedge_frontier(
    claim: BestOf | CashBalance,
    market: Market,
    power: float = 0,
    *,
    shares: ArrayLike | None = None,
    survival: float = 1,
    discounted: bool = False,
    tol: float | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Cost against risk, with a row for each of `shares` of the full cost: by default 0, 2.5%, ..., 100%.

    A `power` of 0 gives quantile hedges, and any other gives efficient hedges.
    """
    position, labels = _position(claim, market, None)
    if labels is not None:
        raise InputError("a frontier is for one claim, not for a book")
    goal = _goal(
        position, "share", _checks.number("power", power, at_least=0, at_most=HIGHEST_POWER), discounted, tol
    )
    if shares is not None:
        shares = np.atleast_1d(_targets("shares", shares, at_most=1))
    return frontier(
        position, goal, shares, _checks.number("survival", survival, at_least=0, at_most=1), executor
    )


def fair_premium(
    claim: Claims,
    market: Market,
    table: Exits,
    age: ArrayLike,
    *,
    sex: ArrayLike | None = None,
    service: ArrayLike | None = None,
    tol: float | None = None,
    executor: Executor | None = None,
) -> Any:
    """The single premium for a claim that is paid only on survival: its full cost times that chance.

    It is less than the full hedge costs, so it is the natural `budget`. A book or an array of ages gives an
    array.
    """
    position, labels = _position(claim, market, None)
    shared_index("the claims, age, sex and service", claim, age, sex, service)
    years = position.maturity if labels is not None else position.maturity[0]
    chance = checked_exits(table).survival(age, years, sex=sex, service=service)
    ones = np.ones_like(position.maturity)
    costs = solve_all(position, _goal(position, "share", 0, False, tol), ones, ones, executor).full_cost
    return _checks.plain(chance * costs.reshape(np.shape(years)))


def critical_bond_sharpe(
    claim: CashBalance, market: RateModel | Economy, *, discounted: bool = False
) -> float:
    """κ, the bond Sharpe ratio at which a quantile hedge fails regardless of the size of the claim.

    It solves Cov(X, K + X) = 0, for the log claim X and log state price K. Where that covariance is
    negative, the hedge gives up the small claims: the loss given failure goes to 0 with the failure
    probability, and equity raises it. Where it is positive, that loss grows without bound, and equity
    lowers it. For discounted losses the covariance is negative above κ, and for losses at maturity below κ.
    """
    _checks.instance("claim", claim, CashBalance, "a CashBalance")
    model = rate_model(market)
    position = AccountPosition([claim], model, None)
    # The covariance is linear in the Sharpe ratio of the shock to the short rate.
    loadings = position.news(0, claim.horizon)
    account, bank, returns = (
        loadings[ACCOUNT],
        loadings[: -len(position.terms)][BANK],
        loadings[-len(position.terms) :],
    )
    shock = model._short_rate_shock @ position.traded.replication @ returns
    payoff = account - bank if _checks.choice("discounted", discounted, (False, True)) else account
    if (
        abs(payoff @ shock) <= 1e-12 * np.linalg.norm(account - bank) * np.linalg.norm(shock)
        or not payoff.any()
    ):
        units = "in units of the bank account" if discounted else "at maturity"
        raise InputError(f"there is no critical Sharpe ratio, since rates do not move this claim {units}")
    return float(-(payoff @ (account - bank)) / (payoff @ shock))


def _hedge(
    claim: Claims,
    market: Market,
    power: float,
    risk: ArrayLike | None,
    budget: ArrayLike | None,
    survival: ArrayLike,
    discounted: bool,
    bonds: ArrayLike | None,
    tol: float | None,
    executor: Executor | None,
) -> PartialHedge:
    if (risk is None) == (budget is None):
        raise InputError(f"give either budget or {'shortfall' if power else 'failure'}, and not both")
    if risk is None:
        name, target = "budget", _targets("budget", budget, infinite=True)
    elif power:
        name, target = "shortfall", _targets("shortfall", risk, infinite=True)
    else:
        name, target = "failure", _targets("failure", risk, at_most=1)
    position, labels = _position(claim, market, bonds)
    index = shared_index(f"the claims, {name} and survival", claim, budget, risk, survival)
    goal = _goal(position, "cost" if name == "budget" else "risk", power, discounted, tol)
    chances = _targets("survival", survival, at_most=1)
    sizes = {len(x) for x in (labels, target, chances) if x is not None and np.ndim(x)}
    if len(sizes) > 1:
        raise InputError(f"the claims, {name} and survival must be equal in number, not {sorted(sizes)}")
    count = sizes.pop() if sizes else None
    if labels is None and count is not None:
        position, labels = position.rows(np.zeros(count, np.intp)), pd.RangeIndex(count)
    labels = labels if index is None else index
    target, chances = (np.broadcast_to(x, len(position.maturity)).copy() for x in (target, chances))
    return PartialHedge._from(
        position, goal, solve_all(position, goal, target, chances, executor), chances, labels
    )


def _targets(name: str, values: object, **bounds: Any) -> Floats:
    result = _checks.array(name, values, at_least=0, **bounds)
    if result.ndim > 1:
        raise InputError(f"{name} must be one number or one for each claim, not shape {result.shape}")
    return result


def _goal(
    position: Position,
    given: Literal["cost", "share", "risk"],
    power: float,
    discounted: bool,
    tol: float | None,
) -> Goal:
    _checks.choice("discounted", discounted, (False, True))
    if tol is None:
        tol = default_tolerance(position.legs)
    return Goal(given, power, bool(discounted), tolerance(tol))


def _position(claim: Any, market: Any, bonds: ArrayLike | None) -> tuple[Position, pd.Index | None]:
    """The claims in their market, and their labels if they are a book."""
    if not isinstance(market, BlackScholes | RateModel | Economy):
        raise InputError(
            f"market must be a BlackScholes, a rate model or an Economy, not {type(market).__name__}"
        )
    best_of = isinstance(market, BlackScholes)
    if best_of and bonds is not None:
        raise InputError("bonds are for a CashBalance: a BlackScholes market has none")
    if isinstance(market, BlackScholes) and isinstance(claim, pd.DataFrame):
        return PolicyPosition(policies_from_frame(claim, market), market), claim.index
    book = isinstance(claim, Iterable) and not isinstance(claim, str | pd.DataFrame | Mapping)
    claims = list(claim) if book else [claim]
    labels = claim.index if isinstance(claim, pd.Series) else pd.RangeIndex(len(claims)) if book else None
    family = BestOf if best_of else CashBalance
    for kind in set(map(type, claims)):
        if not issubclass(kind, family):
            raise InputError(
                f"a hedge under {type(market).__name__} is for a {family.__name__}, not {kind.__name__}"
            )
    if isinstance(market, BlackScholes):
        return PolicyPosition(Policies.from_claims(claims, market), market), labels
    return AccountPosition(claims, market, bonds), labels
