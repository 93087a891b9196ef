"""The best long-only weights to hold throughout."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._results import axes
from hedgerow.claims._fund import Basis, Fund, funding_level
from hedgerow.market._economy import Economy
from hedgerow.optim._allocation._bounds import Limits, checked_mandate
from hedgerow.optim._allocation._frontier import Mandate
from hedgerow.optim._allocation._market import ASSETS, Date, FundMarket, by_asset, of_all_assets, only
from hedgerow.optim._allocation._mix_outcome import MixOutcome
from hedgerow.optim._allocation._result import Allocation
from hedgerow.optim._allocation._rules import TerminalVaR, check_rule, floor_of
from hedgerow.optim._allocation._shortfall import ON_FLOOR, Shortfall
from hedgerow.optim._allocation._simulation import State, Step

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fixed_mix(
    fund: Fund,
    economy: Economy,
    rule: TerminalVaR | None = None,
    *,
    bounds: Any = None,
    limits: Limits | None = None,
) -> FixedMix:
    """The best long-only mix to keep until the horizon, by continuous trading.

    A fund with a subsistence level h holds h times its real liability in the real bond, and runs the mix on
    the rest. If no mix meets the rule, `rule_met` is False and the mix is the one that best matches the
    rule's liability.

    `bounds` is (lower, upper) on the shares of the mix, in any form that `minimize_cvar` takes, such as
    `(0, {"equity": 0.6})`. The fund stays long only, so where there is no bound they are 0 and 1. `limits`
    says the same by asset, with a cap or a pair (least, most): `{"equity": 0.6}`.
    """
    market = FundMarket(fund, economy)
    check_rule("fixed_mix", rule, TerminalVaR)
    mandate, floor, basis = checked_mandate(bounds, limits, market), *floor_of(rule)
    real, outcome = market.law_to_horizon().among(market.held), MixOutcome(market, basis)

    def growth(mix: Floats) -> float:
        """The log of the sure growth of the surplus that the mix is worth."""
        return float(mix @ (real.premium - fund.risk_aversion / 2 * real.covariance @ mix))

    free = mandate.best(real.covariance, real.premium / fund.risk_aversion)
    mix, met, gap = free, True, 0.0
    if rule is not None and outcome.shortfall(free, floor).probability > rule.probability:
        covariance = outcome.law.covariance
        search = _Search(mandate, covariance, lambda w: outcome.margin(w, floor, rule.probability))
        mix, met, gap = search.solve(growth, free, mandate.best(covariance, 0 * free))

    full = of_all_assets(market, mix)
    surplus = (market.real_ratio - fund.subsistence) * math.exp(growth(mix))
    sure, shortfall = fund.subsistence + surplus, outcome.shortfall(mix, floor)
    return FixedMix(
        rule=rule,
        weights=by_asset(_with_reserve(market, full, np.array(market.real_ratio))),
        mix=by_asset(full),
        certainty_equivalent=sure,
        error=surplus * gap + 1e-12 * sure,
        loss_rate=0.0 if mix is free else market.loss_rate(sure, math.exp(growth(free))),
        shortfall_probability=shortfall.probability,
        expected_shortfall=shortfall.expected,
        rule_met=met,
        _market=market,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FixedMix(Allocation):
    """A fixed mix. `mix` leaves out the real bonds that secure the subsistence level; `weights` has them."""

    mix: pd.Series[float]

    _TITLE = "Fixed mix, long only"

    def shortfall(self, floor: float, basis: Basis = "nominal") -> Shortfall:
        """The chance of ending below any floor, and the expected shortfall from it."""
        outcome = MixOutcome(self._market, _checks.choice("basis", basis, get_args(Basis)))
        return outcome.shortfall(self._mix[self._market.held], funding_level("floor", floor))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Today's weights."""
        ax = axes(ax, xlabel="Share of assets (%)", ylabel="")
        ax.barh([asset.replace("_", " ").capitalize() for asset in ASSETS], 100 * self.weights)
        ax.invert_yaxis()
        return ax

    @property
    def _mix(self) -> Floats:
        return np.asarray(self.mix, np.float64)

    def _policy(self, time: float, real_ratio: Floats, indexation: Floats) -> Floats:
        return _with_reserve(self._market, self._mix, real_ratio)

    def _decide(self, date: Date, state: State) -> Floats:
        return self._policy(date.time, state.real_ratio, state.indexation)

    def _trade_continuously(self, step: Step, weights: Floats, state: State) -> Floats:
        reserve = self.fund.subsistence
        return reserve + (state.real_ratio - reserve) * step.growth(self._mix)


def _with_reserve(market: FundMarket, mix: Floats, real_ratio: Floats) -> Floats:
    reserved = market.fund.subsistence / real_ratio[..., None]
    return reserved * only(market.match("real")) + (1 - reserved) * mix


@dataclass(frozen=True, eq=False)
class _Search:
    """The search for the best mix whose `margin` over the rule is not negative."""

    mandate: Mandate
    covariance: Floats
    margin: Callable[[Floats], float]

    def solve(
        self, growth: Callable[[Floats], float], free: Floats, match: Floats
    ) -> tuple[Floats, bool, float]:
        """That mix or else `match`, whether it meets the rule, and what a last polish added to its growth."""
        safe = match
        if self.margin(match) < ON_FLOOR:
            # The match has no risk, and the margin has no slope there to follow.
            found = self._maximise(self.margin, (match + free) / 2, np.ones(len(match)), ruled=False)
            safe = max(match, found, key=self.margin)
        if self.margin(safe) < ON_FLOOR:
            return (safe, True, 0.0) if self.margin(safe) > -ON_FLOOR else (match, False, 0.0)
        best, gain = self._boundary(safe, free), math.inf
        for _ in range(8):
            # Near the floor only a little risk is allowed, so steps are measured against that.
            risk = math.sqrt(max(float((best - match) @ self.covariance @ (best - match)), 1e-24))
            scale = risk / np.sqrt(np.maximum(self.covariance.diagonal(), risk**2))
            found = self._boundary(safe, self._maximise(growth, best, scale, ruled=True, unit=risk))
            gain, best = max(growth(found) - growth(best), 0), max(best, found, key=growth)
            if gain < 1e-11:
                break
        return best, True, gain + 1e-10

    def _boundary(self, inside: Floats, outside: Floats) -> Floats:
        """The last mix on the way from `inside` to `outside` that meets the rule."""
        if self.margin(outside) >= 0:
            return outside
        share = brentq(lambda t: self.margin(inside + t * (outside - inside)), 0, 1, xtol=1e-15)
        return inside + share * (1 - 1e-12) * (outside - inside)

    def _maximise(
        self, goal: Callable[[Floats], float], start: Floats, scale: Floats, *, ruled: bool, unit: float = 1
    ) -> Floats:
        low, high = self.mandate.low, self.mandate.high
        constraints: list[Any] = [{"type": "eq", "fun": lambda u: u @ scale, "jac": lambda u: scale}]
        if ruled:
            constraints.append({"type": "ineq", "fun": lambda u: self.margin(start + scale * u) / unit})
        found = minimize(  # type: ignore[call-overload]
            lambda u: (goal(start) - goal(start + scale * u)) / unit,
            np.zeros(len(start)),
            method="SLSQP",
            jac="3-point",
            bounds=list(zip((low - start) / scale, (high - start) / scale, strict=True)),
            constraints=constraints,
            options={"ftol": 1e-14, "maxiter": 100},
        )
        return self.mandate.best(np.eye(len(start)), start + scale * found.x)
