"""The two multipliers at which a terminal payoff spends the fund's assets and just meets its rule."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from scipy.optimize import brentq
from scipy.special import ndtri

from hedgerow._errors import ConvergenceError, InfeasibleError, InputError
from hedgerow.optim._allocation._claim import Claim, Outlook
from hedgerow.optim._allocation._market import FundMarket
from hedgerow.optim._allocation._payoff import (
    Payoff,
    PricedShortfall,
    RealWorldShortfall,
    Uniform,
    ValueAtRisk,
)
from hedgerow.optim._allocation._rules import TerminalShortfall, TerminalVaR, floor_of
from hedgerow.optim._allocation._shortfall import ON_FLOOR


class Solver:
    """For a level of W the rule fixes the width of the corridor, and the cost then rises with the level."""

    def __init__(self, market: FundMarket, rule: TerminalVaR | TerminalShortfall | None) -> None:
        self.market, self.rule = market, rule
        fund, (floor, basis) = market.fund, floor_of(rule)
        self.budget = market.real_ratio - fund.subsistence
        real_floor = floor * market.real_ratio / market.ratio(basis)
        typical_top = math.log(max(real_floor - fund.subsistence, real_floor / 100))
        claim = Claim(market, Uniform(fund.risk_aversion, fund.subsistence, typical_top, 0), 0, floor, basis)
        self.outlook = claim.outlook()
        if self.outlook.reward > 400 * min(fund.risk_aversion, 1):
            raise InputError(
                f"with a risk aversion of {fund.risk_aversion:g} and these Sharpe ratios, {fund.horizon:g} "
                "years of free trading give funding ratios too large to compute"
            )
        self.free = replace(claim, level=math.log(self.budget) - log_free_cost(self.outlook))
        self.binds = rule is not None and self._exceeded_by(self.free)

    def solve(self) -> Claim:
        """The best claim under a rule that binds."""
        poorest = self.cheapest()
        if (overspend := self._overspend(poorest)) > ON_FLOOR:
            raise InfeasibleError(self._what_is_affordable(poorest))
        if overspend >= 0:
            return poorest
        if self.outlook.reward < 1e-16 and not self.outlook.spread:
            raise InfeasibleError(
                "no risk in this economy earns a reward, so only a fair bet could lift the fund to its floor "
                f"and none is best: it needs a {self.free.basis} funding ratio of {self.free.floor:g}"
            )
        drop = _rising_root(
            lambda drop: -self._overspend(self._meeting_rule(self.free.level - drop)),
            self.outlook.deviation / 8,
            self.free.level - poorest.level,
        )
        return self._meeting_rule(self.free.level - drop)

    def cheapest(self) -> Claim:
        """The claim that meets the rule and buys nothing else."""
        return self._meeting_rule(
            min(self.free.level, self.free.payoff.typical_top) - depth_of_ruin(self.outlook)
        )

    def sure_surplus(self, claim: Claim) -> tuple[float, float]:
        """The certainty equivalent of the surplus, and its error, judged by a finer quadrature."""
        if not self.binds:
            surplus = self.budget * self.market.free_growth
            return surplus, 1e-13 * (surplus + self.market.fund.subsistence)
        finer = claim.outlook(fineness=2)
        surplus = claim.sure_surplus(finer)
        # A miss in the budget or the rule moves the surplus by a few times as much.
        misses = abs(claim.cost(finer) / self.budget - 1) + abs(self._usage(claim, finer) - self._allowance)
        error = 2 * abs(surplus - claim.sure_surplus(self.outlook)) + surplus * (10 * misses + 1e-9)
        if not error <= 1e-3 * surplus + 1e-12:
            raise ConvergenceError(f"the final funding ratio was found only to within {error:.1e}")
        return surplus, error

    @property
    def _allowance(self) -> float:
        assert self.rule is not None
        return self.rule.probability if isinstance(self.rule, TerminalVaR) else self.rule.limit

    def _usage(self, claim: Claim, outlook: Outlook) -> float:
        """The figure that the rule limits."""
        if isinstance(self.rule, TerminalShortfall):
            return claim.shortfall(outlook, claim.floor, claim.basis, self.rule.measure).expected
        return claim.breach_probability(outlook)

    def _exceeded_by(self, claim: Claim) -> bool:
        return self._usage(claim, self.outlook) > self._allowance * (1 + 1e-14)

    def _overspend(self, claim: Claim) -> float:
        return claim.cost(self.outlook) / self.budget - 1

    def _meeting_rule(self, level: float) -> Claim:
        free, kind = self.free.payoff, self._kind()

        def claim(width: float) -> Claim:
            payoff = kind(free.aversion, free.subsistence, free.typical_top, width)
            return replace(self.free, payoff=payoff, level=level)

        if not self._allowance:
            return claim(1e6)
        guess = max(free.typical_top - level, 0) + self.outlook.deviation
        goal = self._straightened(self._allowance)
        return claim(
            _rising_root(
                lambda width: goal - self._straightened(self._usage(claim(width), self.outlook)), guess, 1e6
            )
        )

    def _straightened(self, usage: float) -> float:
        """The figure that the rule limits, on a scale where it is nearly linear in the width."""
        assert self.rule is not None
        share = usage if isinstance(self.rule, TerminalVaR) else usage / self.rule.floor
        return float(ndtri(min(max(share, 1e-305), 1 - 1e-16)))

    def _kind(self) -> type[Payoff]:
        if not self._allowance:
            return Uniform
        if isinstance(self.rule, TerminalShortfall):
            return PricedShortfall if self.rule.measure == "pricing" else RealWorldShortfall
        return ValueAtRisk

    def _what_is_affordable(self, poorest: Claim) -> str:
        rule, market = self.rule, self.market
        assert rule is not None

        def spare(**change: float) -> float:
            solver = Solver(market, replace(rule, **change))  # type: ignore[arg-type]
            return -solver._overspend(solver.cheapest())

        needed = (market.fund.subsistence + poorest.cost(self.outlook)) * market.indexation
        floor = brentq(
            lambda level: spare(floor=level), 1e-9 * market.ratio(rule.basis), rule.floor, rtol=1e-7
        )
        name, most = ("probability", 1.0) if isinstance(rule, TerminalVaR) else ("limit", rule.floor)
        allowance = brentq(lambda level: spare(**{name: level}), self._allowance, most, rtol=1e-7)
        return (
            f"a fund with a nominal funding ratio of {market.fund.funding_ratio:g} cannot afford {rule}. "
            f"That takes a ratio above {needed:.6g}; this fund could meet a floor below {floor:.6g}, or a "
            f"{name} above {allowance:.4g}"
        )


def log_free_cost(outlook: Outlook) -> float:
    """The log price of the surplus under no rule, less today's W."""
    return outlook.reward * (1 - outlook.aversion) / (2 * outlook.aversion**2)


def depth_of_ruin(outlook: Outlook) -> float:
    """A fall in W that leaves nothing of the surplus under no rule, nor of its marginal utility's inverse."""
    return (30 + 9 * math.sqrt(outlook.reward)) / min(outlook.aversion, 1)


def _rising_root(function: Callable[[float], float], guess: float, most: float) -> float:
    """Where a rising function reaches 0, held between 0 and `most`."""
    # Brent's method asks again for the ends of its bracket.
    function, low, high = cache(function), 0.0, min(guess, most)
    while function(high) < 0:
        if high == most:
            return most
        low, high = high, min(4 * high, most)
    return 0.0 if not low and function(0.0) >= 0 else brentq(function, low, high, xtol=1e-15, rtol=1e-13)
