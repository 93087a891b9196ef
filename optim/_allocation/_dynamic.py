"""The best strategy for a fund that trades continuously, with no limits on its weights."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._results import axes
from hedgerow.claims._fund import Basis, Fund, funding_level
from hedgerow.market._economy import Economy
from hedgerow.optim._allocation._claim import Claim, Price
from hedgerow.optim._allocation._market import ASSETS, Date, FundMarket, by_asset, only
from hedgerow.optim._allocation._multipliers import Solver, depth_of_ruin, log_free_cost
from hedgerow.optim._allocation._result import Allocation
from hedgerow.optim._allocation._rules import TerminalShortfall, TerminalVaR, check_rule, floor_of
from hedgerow.optim._allocation._shortfall import ON_FLOOR, Shortfall
from hedgerow.optim._allocation._simulation import State, Step

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def dynamic_allocation(
    fund: Fund, economy: Economy, rule: TerminalVaR | TerminalShortfall | None = None
) -> DynamicAllocation:
    """The best strategy with continuous trading, borrowing and short sales.

    The fund picks the best final funding ratio that it can pay for, state by state, and trades to deliver
    it. If it cannot afford the rule, InfeasibleError says what funding ratio, floor or limit it could.
    """
    market = FundMarket(fund, economy)
    check_rule("dynamic_allocation", rule, TerminalVaR, TerminalShortfall)
    solver = Solver(market, rule)
    claim = solver.solve() if solver.binds else solver.free
    surplus, error = solver.sure_surplus(claim)
    sure, shortfall = fund.subsistence + surplus, claim.shortfall(solver.outlook, *floor_of(rule))
    price = claim.price(solver.outlook, np.array(claim.level), np.array(market.indexation))
    return DynamicAllocation(
        rule=rule,
        weights=by_asset(_weights(market, market.today, price)),
        certainty_equivalent=sure,
        error=error,
        loss_rate=max(market.loss_rate(sure, market.free_growth), 0.0) if solver.binds else 0.0,
        shortfall_probability=shortfall.probability,
        expected_shortfall=shortfall.expected,
        _market=market,
        _claim=claim,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DynamicAllocation(Allocation):
    """A strategy of continuous trading.

    A state of the market is its `state_price` and its `indexation`. The first is M L / L(0), the pricing
    kernel times the growth of the real liability: it starts at 1, and is high when times are bad. The second
    is the nominal funding ratio over the real one, and defaults to today's.
    """

    _claim: Claim

    _TITLE = "Dynamic allocation, with continuous trading and no limits"

    @property
    def shortfall_price(self) -> float:
        """What cover for the shortfall costs today, as a share of the rule's liability."""
        return self._claim.shortfall(self._claim.outlook(), *floor_of(self.rule), "pricing").expected

    def shortfall(self, floor: float, basis: Basis = "nominal") -> Shortfall:
        """The chance of ending below any floor, and the expected shortfall from it."""
        outlook = self._claim.outlook(basis=_checks.choice("basis", basis, get_args(Basis)))
        return self._claim.shortfall(outlook, funding_level("floor", floor), basis)

    def at(self, time: float, state_price: ArrayLike, indexation: ArrayLike | None = None) -> pd.DataFrame:
        """By state at `time`: the `nominal_ratio`, the `real_ratio`, and before the horizon the weights."""
        time = _checks.number("time", time, at_least=0, at_most=self.fund.horizon)
        prices, indexations = map(np.atleast_1d, self._states("state_price", state_price, indexation))
        log_prices, weights = np.log(prices), {}
        if time < self.fund.horizon:
            date = self._market.date(time)
            price = self._price(date, log_prices, indexations)
            real = self.fund.subsistence + price.surplus
            weights = dict(zip(ASSETS, _weights(self._market, date, price).T + 0.0, strict=True))
        else:
            real = self._final_ratio(log_prices, indexations)
        columns = {"nominal_ratio": real * indexations, "real_ratio": real, **weights}
        return pd.DataFrame(columns, pd.Index(prices, name="state_price"))

    def terminal(self, state_price: ArrayLike, indexation: ArrayLike | None = None) -> pd.DataFrame:
        """By state at the horizon: the `nominal_ratio` and the `real_ratio`."""
        return self.at(self.fund.horizon, state_price, indexation)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The final funding ratio by the price of the state, with the floor."""
        floor, basis = floor_of(self.rule)
        ax = axes(ax, xlabel="State price at the horizon (log scale)", ylabel=f"Final {basis} funding ratio")
        reward = self._claim.outlook().reward
        prices = np.exp(np.linspace(-2.5, 3.5, 1000) * math.sqrt(reward) - reward / 2)
        ax.semilogx(self.terminal(prices)[f"{basis}_ratio"], label="Funding ratio")
        ax.axhline(floor, color="C3", ls=":", label="Floor")
        ax.legend()
        return ax

    def _price(self, date: Date, log_price: Floats, indexation: Floats) -> Price:
        return self._claim.price(self._claim.outlook(date), self._claim.free(log_price), indexation)

    def _final_ratio(self, log_price: Floats, indexation: Floats) -> Floats:
        claim = self._claim
        corridor = claim.payoff.corridor(claim.log_floor(indexation))
        return self.fund.subsistence + np.exp(claim.payoff.log_surplus(claim.free(log_price), corridor))

    def _policy(self, time: float, real_ratio: Floats, indexation: Floats) -> Floats:
        """Wealth rises with W, so the funding ratio tells the state."""
        claim, date = self._claim, self._market.date(time)
        outlook = claim.outlook(date)
        surplus = real_ratio - self.fund.subsistence

        def excess(free: Floats, surplus: Floats, indexation: Floats) -> Floats:
            return claim.price(outlook, free, indexation).surplus / surplus - 1

        # The surplus is at least that under no rule, which gives the upper end.
        high = np.log(surplus) - log_free_cost(outlook) + 1e-6
        low = np.minimum(high, claim.level) - 2 * depth_of_ruin(outlook)
        least = excess(low, surplus, indexation)
        if (least > ON_FLOOR).any():
            k = least.argmax()
            needed = (self.fund.subsistence + surplus[k] * (1 + least[k])) * indexation[k]
            raise InputError(
                f"the strategy never has a funding ratio of {real_ratio[k] * indexation[k]:.6g} at time "
                f"{time:g}: insuring the floor takes {needed:.6g}"
            )
        found = find_root(excess, (low, high), args=(surplus, indexation), tolerances={"xatol": 1e-13})
        return _weights(
            self._market, date, claim.price(outlook, np.where(least < 0, found.x, low), indexation)
        )

    def _decide(self, date: Date, state: State) -> Floats:
        """Trading at intervals misses the planned surplus, so the bets are scaled to the actual one."""
        price, level = self._price(date, state.log_price, state.indexation), self.fund.subsistence
        solvent = state.real_ratio > level
        scale = np.where(solvent, state.real_ratio - level, 0) / np.maximum(price.surplus, 1e-300)
        surplus = np.where(solvent, state.real_ratio - level, 1)
        return _weights(self._market, date, Price(surplus, scale * price.by_free, scale * price.by_floor))

    def _trade_continuously(self, step: Step, weights: Floats, state: State) -> Floats:
        if step.end is None:
            return self._final_ratio(state.log_price, state.indexation)
        return self.fund.subsistence + self._price(step.end, state.log_price, state.indexation).surplus


def _weights(market: FundMarket, date: Date, price: Price) -> Floats:
    """The portfolio whose loadings are those of the price, by Itô's lemma.

    Against the real bond, γ W moves as the growth-optimal portfolio does, and Y as the nominal bond.
    """
    real, nominal = only(market.match("real")), only(market.match("nominal"))
    ratio = np.maximum(market.fund.subsistence + price.surplus, 1e-300)
    growth, insurance = price.by_free / market.fund.risk_aversion / ratio, price.by_floor / ratio
    bets = growth[..., None] * (date.growth_weights - real)
    return real + bets + insurance[..., None] * (nominal - real)
