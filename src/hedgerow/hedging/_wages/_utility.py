"""Strategies that maximise the utility of the surplus: one period at a time, or to retirement."""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InfeasibleError, InputError
from hedgerow._results import describe, money
from hedgerow.claims._wage_claims import WageClaim
from hedgerow.hedging._wages import _bellman
from hedgerow.hedging._wages._rule import Rule, Utility
from hedgerow.market._wage_tree import WageTree
from hedgerow.valuation._wages._liability import Liability
from hedgerow.valuation._wages._nodes import require_room
from hedgerow.valuation._wages._resolve import resolve_staying
from hedgerow.valuation._wages._strategy import WageStrategy, Walk


@dataclass(frozen=True, eq=False, repr=False)
class UtilityStrategy(WageStrategy):
    """A myopic or an optimal strategy.

    An optimal one has a `certainty_equivalent`, the sure final surplus that is as good, and an estimate
    of its absolute `error`. For a myopic one both are None.
    """

    utility: Utility
    myopic: bool
    certainty_equivalent: float | None
    error: float | None
    _rule: Rule

    def summary(self) -> str:
        figures = {"capital": money(self.capital), **self._share_figures()}
        if self.certainty_equivalent is not None:
            figures |= {
                "certainty equivalent": money(self.certainty_equivalent),
                "error": f"{self.error:.1e}",
            }
        return describe(f"{self._name.capitalize()} strategy over {self._liability.periods} periods", figures)

    @property
    def _name(self) -> str:
        return f"{'myopic' if self.myopic else 'optimal'} {self.utility.replace('_', '-')}"

    def _amounts(self, fund: Walk) -> Floats:
        return self._rule.amounts(fund)


def myopic_strategy(
    claim: WageClaim,
    tree: WageTree,
    *,
    capital: float,
    utility: Utility,
    risk_aversion: ArrayLike,
    net_of_contributions: bool = False,
) -> UtilityStrategy:
    """In each period, maximise the utility of the fund less the expected, discounted lump sum at its end.

    For a surplus s and a `risk_aversion` γ, which may vary by period, "power" utility is
    s^(1 − γ) / (1 − γ), or log s at γ = 1; "exponential" is −exp(−γ s); and "mean_variance" is
    E[s] − γ/2 Var[s]. The fund at the end of a period includes that date's contribution. With
    `net_of_contributions`, the expected later ones count too.

    Power utility needs a surplus in every state. If today's capital cannot ensure that, the call raises
    InfeasibleError. At a later node where wealth cannot, the fund holds the period's cheapest cover.
    """
    liability, capital = _check(claim, tree, capital, utility)
    _checks.choice("net_of_contributions", net_of_contributions, (True, False))
    aversions = _checks.array("risk_aversion", risk_aversion, above=0)
    if aversions.shape not in ((), (liability.periods,)):
        raise InputError(
            f"risk_aversion must be one number, or one for each of {liability.periods} periods, "
            f"not shape {aversions.shape}"
        )
    units = np.ones(liability.periods) if utility == "power" else tree._cash(liability.periods)
    rule = Rule(liability, utility, aversions * units, _expected_values(liability, net_of_contributions))
    if utility == "power":
        needed = liability.flows[0] * liability.nodes.wage + liability.cover_today(rule.targets[1])[0]
        hint = "" if net_of_contributions else ". Set net_of_contributions=True to count later contributions"
        _require_capital(capital, needed, aversions.flat[0], "the cover of next period's liability", hint)
    return _strategy(rule, capital, True, None, None)


def optimal_strategy(
    claim: WageClaim,
    tree: WageTree,
    *,
    capital: float,
    utility: Utility,
    risk_aversion: float,
    tol: float = 1e-4,
) -> UtilityStrategy:
    """Maximise the utility of the surplus at retirement, by dynamic programming.

    The utilities are those of `myopic_strategy`. For "mean_variance" this is the time-consistent
    strategy, from which no later date wants to depart. That and "exponential" are exact.

    "power" needs more capital than the superhedge costs, and then never ends in deficit. It is solved on
    a grid, which is refined until the certainty equivalent and today's holdings move by less than `tol`
    of their size.
    """
    liability, capital = _check(claim, tree, capital, utility)
    aversion = _checks.number("risk_aversion", risk_aversion, above=0)
    tol = _checks.number("tol", tol, above=0)
    if utility == "power":
        _require_capital(capital, liability.all_values[0][0], aversion, "the superhedge")
        optimum = _bellman.power_optimum(liability, capital, aversion, tol)
    elif utility == "exponential":
        optimum = _bellman.exponential_optimum(liability, capital, aversion)
    else:
        optimum = _bellman.mean_variance_optimum(liability, capital, aversion)
    return _strategy(optimum.rule, capital, False, float(optimum.certainty_equivalent), optimum.error)


def _check(claim: WageClaim, tree: WageTree, capital: float, utility: Utility) -> tuple[Liability, float]:
    _checks.choice("utility", utility, get_args(Utility))
    capital = _checks.number("capital", capital)
    return resolve_staying(claim, tree), capital


def _require_capital(capital: float, needed: float, aversion: float, what: str, hint: str = "") -> None:
    # Below γ = 1 a surplus of 0 has a finite utility.
    if capital < needed or (capital == needed and aversion >= 1):
        raise InfeasibleError(
            f"too little capital for power utility, which needs a surplus in every state: the capital of "
            f"{money(capital)} must exceed {money(needed)}, the cost of {what}{hint}"
        )


def _expected_values(liability: Liability, net: bool) -> list[Floats]:
    """By date and node, the expected discounted benefits less that date's contribution, or all to come."""
    require_room(liability.nodes, "a myopic strategy")
    chances = liability.tree._chances(liability.periods)
    carried, values = liability.final, [liability.final]
    for time in reversed(range(liability.periods)):
        wages = liability.nodes.wages(time)
        ahead = liability.successors(time, carried, np.arange(len(wages))) @ chances[time]
        values.append(liability.flows[time] * wages + ahead)
        carried = values[-1] if net else liability.benefits[time] * wages + ahead
    return values[::-1]


def _strategy(
    rule: Rule, capital: float, myopic: bool, sure: float | None, error: float | None
) -> UtilityStrategy:
    shares = rule.liability.tree._shares(rule.amounts(Walk.today(capital))[0])
    return UtilityStrategy(capital, shares, rule.liability, rule.utility, myopic, sure, error, rule)
