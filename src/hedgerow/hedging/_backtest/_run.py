"""The backtest and its options."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InfeasibleError, InputError
from hedgerow._threads import Executor
from hedgerow.claims._cash_balance import LONGEST_HORIZON, CashBalance
from hedgerow.hedging._backtest._bonds import Bonds
from hedgerow.hedging._backtest._ledger import fixed_mix, ledger, tables
from hedgerow.hedging._backtest._liability import Plan, conditions
from hedgerow.hedging._backtest._models import ModelRule, Refit, figures_by_start, models_on
from hedgerow.hedging._backtest._months import Fill, Month, MonthEnds, equity_on, month_ends
from hedgerow.hedging._backtest._result import Backtest
from hedgerow.hedging._hedge import Kind, default_maturities, matching_amounts, warn_of_offsets
from hedgerow.market._history import CurveHistory
from hedgerow.market._rate_models import RateModel
from hedgerow.mortality._exits import Exits
from hedgerow.valuation._factors import tolerance
from hedgerow.valuation._index import index_bond, index_from_bonds
from hedgerow.valuation._members import checked_exits
from hedgerow.valuation._rate_claims import payout_chances

Strategy: TypeAlias = Literal["delta", "delta_gamma", "60/40"]
BondKind: TypeAlias = Literal["zero", "coupon"]

_MOST_BONDS = 20


def backtest(
    claim: CashBalance,
    history: CurveHistory,
    model: ModelRule,
    hedge: Strategy = "delta",
    first: Month | None = None,
    last: Month | None = None,
    *,
    refit: Refit = "monthly",
    bonds: BondKind = "zero",
    maturities: Iterable[float | None] | None = None,
    cost: float = 0,
    exits: Exits | None = None,
    age: float | None = None,
    sex: str | None = None,
    service: float | None = None,
    equity: pd.Series[float] | None = None,
    equity_share: float = 0.6,
    fill: Fill | None = None,
    tol: float = 1e-5,
    executor: Executor | None = None,
) -> Backtest:
    """Start `claim` at the end of each month from `first` to `last`, and hedge it monthly to maturity.

    Each month the portfolio is reset to the liability's value. What that takes, V(t) - H(t-), is the month's
    error, and the errors earn the one-month rate to maturity. Each step uses only what was known on its date.

    - `model` is a function of (date, curve) that gives the rate model, or a model whose parameters are kept.
      With `refit="start"`, each plan keeps the parameters of its first date.
    - `hedge` is "delta" (under G2++, in both factors) or "delta_gamma". "60/40" puts the starting value into
      `equity`, a total-return index, and the 30-year bond, and keeps `equity_share` of it in equity.
    - `bonds` is "zero" or "coupon", for par bonds. `maturities` are their years, kept constant, with None for
      one that matures with the plan. The default is that one, and then 30 years.
    - `cost` is the share of each purchase or sale that is lost.
    - `exits`, with the `age` of members at the start, pays each year's leavers at the end of that year.
    - `fill` deals with blanks in a tenor that the plan needs. "carry" keeps the last known spread to the
      nearest tenor, "extrapolate" builds the curve from the other tenors, and a history lends its yields.
    - `tol` is the relative error allowed in each valuation.
    """
    _checks.instance("claim", claim, CashBalance, "a CashBalance").crediting._refuse_path_terms("a backtest")
    _checks.instance("history", history, CurveHistory, "a CurveHistory")
    _checks.choice("hedge", hedge, get_args(Strategy))
    _checks.choice("refit", refit, get_args(Refit))
    _checks.choice("bonds", bonds, get_args(BondKind))
    cost = _checks.number("cost", cost, at_least=0, at_most=0.1)
    share = _checks.number("equity_share", equity_share, at_least=0, at_most=1)
    if equity is not None and hedge != "60/40":
        raise InputError("equity is for hedge='60/40'")
    kind: Kind = "delta" if hedge == "60/40" else hedge
    plan = Plan.of(claim, *_payouts(claim, exits, age, sex, service), kind, tolerance(tol))
    crediting, months = claim.crediting, plan.months

    dates = month_ends(history, first, last, months)
    market = MonthEnds.of(history, dates, fill)
    market.require(claim.horizon, claim.horizon)
    if crediting.index != "fixed":
        market.require(crediting.term, crediting.term + claim.horizon, quoted=True)
    stock = equity_on(equity, dates) if hedge == "60/40" else None
    curves, starts = market.curves(), len(dates) - months
    models = models_on(model, list(dates[: starts if refit == "start" else -1]), curves)
    terms = _terms(maturities, months, None if hedge == "60/40" else conditions(models[0], kind))
    market.require(terms.max() / 12, terms.max() / 12)

    instruments = Bonds.on(curves, terms, bonds == "coupon")
    payments, _ = index_bond(crediting)
    index = np.array([index_from_bonds(crediting, curve._log_discount(payments)) for curve in curves])
    zeros = np.array([instruments.zero_sensitivities(day, kind) for day in models])
    held = refit == "start"

    ledgers = []
    for start, figures in enumerate(figures_by_start(plan, models, curves[:-1], refit, executor)):
        life = slice(start, start + months + 1)
        values, targets, paid = plan.owed(index[life], figures)
        shares, growth = instruments.bought(start)
        if stock is None:
            amounts = matching_amounts((shares @ zeros[start : start + (1 if held else months)]).mT, targets)
            _refuse_unmatched(amounts, terms, dates[life], kind)
        else:
            growth = np.column_stack([growth, stock[life][1:] / stock[life][:-1]])
            amounts = fixed_mix(values[0], paid, growth, np.array([1 - share, share]))
        ledgers.append(ledger(values, paid, amounts, growth, instruments.cash_growth(start), terms, cost))
    warn_of_offsets(np.array([each.amounts for each in ledgers]), np.array([each.value for each in ledgers]))

    assumptions = {
        "plan": f"{months} months of {crediting}",
        "curves": str(market),
        **({} if exits is None else {"exits": f"from age {age:g}, by {exits}"}),
    }
    strategy = _strategy(hedge, share, models[0], bonds, held)
    holdings = [*(f"bond_{i + 1}" for i in range(terms.shape[1])), *["equity"] * (stock is not None)]
    return Backtest(strategy, months, *tables(ledgers, dates, holdings), assumptions)


def _payouts(
    claim: CashBalance, exits: Exits | None, age: float | None, sex: str | None, service: float | None
) -> tuple[Ints, Floats]:
    """The months in which the account may be paid, and the chance of each."""
    months = _whole_months("the horizon", claim.horizon)
    if not claim.balance:
        raise InputError("a backtest needs a balance above 0")
    if exits is None:
        if any(trait is not None for trait in (age, sex, service)):
            raise InputError("age, sex and service describe the members for exits, which are not given")
        return np.array([months]), np.ones(1)
    times, chances = payout_chances(
        months / 12, checked_exits(exits), _checks.number("age", age), sex, service
    )
    return np.rint(12 * times).astype(np.intp), chances


def _terms(maturities: Iterable[float | None] | None, months: int, needed: int | None) -> Ints:
    """Each bond's months to maturity, by age of the plan. `needed` is None for the 60/40 portfolio."""
    left = np.arange(months, 0, -1)
    if maturities is None:
        years = [[30] if needed is None else default_maturities(due, needed) for due in left / 12]
        return np.array(np.rint(12 * np.array(years)), np.intp)
    if not np.iterable(maturities) or isinstance(maturities, str):
        raise InputError(f"maturities must be a list of years, not {maturities!r}")
    terms = [
        left if years is None else np.full(months, _whole_months("a maturity", years)) for years in maturities
    ]
    if needed is None and len(terms) != 1:
        raise InputError(f"the 60/40 portfolio holds one bond, not {len(terms)}")
    if needed is not None and not needed <= len(terms) <= _MOST_BONDS:
        raise InputError(f"this hedge needs from {needed} to {_MOST_BONDS} maturities, not {len(terms)}")
    return np.column_stack(terms)


def _whole_months(name: str, years: object) -> int:
    months = 12 * _checks.number(name, years, above=0, at_most=LONGEST_HORIZON)
    if abs(months - round(months)) > 1e-4 or months < 0.5:
        raise InputError(f"a backtest steps by months, so {name} must be whole months, not {months:g}")
    return round(months)


def _refuse_unmatched(amounts: Floats, terms: Ints, dates: pd.DatetimeIndex, kind: Kind) -> None:
    if (ages := np.flatnonzero(np.isnan(amounts).any(axis=1))).size:
        years = ", ".join(f"{term / 12:.4g}" for term in terms[ages[0]])
        raise InfeasibleError(
            f"on {dates[ages[0]]:%F}, no mix of bonds of {years} years is a {kind} hedge, because they move "
            "too much alike: choose maturities that lie further apart"
        )


def _strategy(hedge: Strategy, equity_share: float, model: RateModel, bonds: BondKind, held: bool) -> str:
    if hedge == "60/40":
        return f"{100 * equity_share:g}/{100 - 100 * equity_share:g} equity and bonds"
    name = {"HullWhite": "Hull-White", "G2": "G2++"}.get(type(model).__name__, type(model).__name__)
    words = (
        f"{name} {hedge.replace('_', '-')} hedge with {'par' if bonds == 'coupon' else 'zero-coupon'} bonds"
    )
    return f"{words}, fitted at the start" if held else words
