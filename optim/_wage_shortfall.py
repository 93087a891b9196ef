"""The least shortfall against a wage-linked claim, for a fund that cannot afford the superhedge."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import ConvergenceError, InputError, UnboundedError
from hedgerow._results import describe, money
from hedgerow.claims._wage_claims import WageClaim
from hedgerow.market._wage_tree import WageTree
from hedgerow.optim import _convex
from hedgerow.optim._surplus._measures import CVaR
from hedgerow.valuation._wages._liability import Liability
from hedgerow.valuation._wages._resolve import check_claim, resolve_staying
from hedgerow.valuation._wages._strategy import WageStrategy, Walk, advance, all_paths, final_surplus
from hedgerow.valuation._wages._superhedge import hedge_liability

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_PATHS = 200_000
# Only a tree of one state gets this far.
_MOST_PERIODS = 2000
# The simplex method is exact, but with more paths than this an interior point is much faster.
_MOST_SIMPLEX_PATHS = 10_000
_TIGHT = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
# Beside a typical loss, one below this is within the tolerance of the solvers.
_NO_LOSS = 1e-6

Risk: TypeAlias = Literal["expected_shortfall", "cvar"]
Limits: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]


@dataclass(frozen=True, eq=False, repr=False)
class ShortfallHedge(WageStrategy):
    """A strategy of least `risk`. A path's loss is the lump sum less the fund, in money at retirement.

    `expected_shortfall` is the mean of the loss where it is positive and 0 elsewhere, `cvar` is the mean
    loss on the worst 1 − `level` of paths, and `max_shortfall` is the largest. They come from following
    the strategy on every path, and `error` is how far that puts the risk from the solver's optimum.
    `full_cost` is the cost of the superhedge.
    """

    risk: Risk
    level: float
    expected_shortfall: float
    cvar: float
    shortfall_probability: float
    max_shortfall: float
    full_cost: float
    error: float
    _plan: list[Floats]  # by date, the money to hold as (history of states, asset)
    _no_loss: float

    def summary(self) -> str:
        figures = {
            "capital": money(self.capital),
            "cost of the superhedge": money(self.full_cost),
            **self._share_figures(),
            "expected shortfall": money(self.expected_shortfall),
            str(CVaR(self.level)): money(self.cvar),
            "chance of a shortfall": f"{self.shortfall_probability:.2%}",
            "largest shortfall": money(self.max_shortfall),
        }
        return describe(f"Hedge of {self._name} over {self._liability.periods} periods", figures)

    @property
    def _name(self) -> str:
        return "least CVaR" if self.risk == "cvar" else "least expected shortfall"

    def _rounding(self, capital: float) -> float:
        return max(super()._rounding(capital), self._no_loss)

    def _amounts(self, fund: Walk) -> Floats:
        places = self._liability.tree.states ** np.arange(fund.time)[::-1]
        amounts: Floats = self._plan[fund.time][fund.past @ places]
        return amounts


def shortfall_hedge(
    claim: WageClaim,
    tree: WageTree,
    *,
    capital: float,
    risk: Risk = "expected_shortfall",
    level: float = 0.95,
    share_limits: Limits | None = None,
    amount_limits: Limits | None = None,
    weight_limits: Limits | None = None,
) -> ShortfallHedge:
    """The strategy from `capital` with the least expected shortfall, or the least CVaR at `level`.

    It solves a linear programme with a position at every node of the full tree. Limits hold at each node,
    and are pairs (low, high) of None, a number, or a number for each asset. They bound the number of
    shares, the money in an asset, or that money as a fraction of the fund after its contribution.

    With no limits, least expected shortfall puts the whole loss on a few unlikely paths: read
    `max_shortfall` beside it.
    """
    _checks.choice("risk", risk, get_args(Risk))
    capital, level = _checks.number("capital", capital), CVaR(level).level
    periods = check_claim("claim", claim).periods
    states = _checks.instance("tree", tree, WageTree, "a WageTree").states
    if periods * math.log(states) > math.log(MOST_PATHS):
        raise InputError(
            f"{states} states over {periods} periods make too many paths to optimise: the limit is "
            f"{MOST_PATHS:,}, which is {int(math.log(MOST_PATHS, states))} periods. Use fewer, longer periods"
        )
    _checks.whole("the number of periods", periods, at_most=_MOST_PERIODS)
    given = {"share_limits": share_limits, "amount_limits": amount_limits, "weight_limits": weight_limits}
    limits = {name: _bounds(name, pair, tree) for name, pair in given.items() if pair is not None}
    liability = resolve_staying(claim, tree)
    superhedge, full = hedge_liability(liability), _unroll(liability, capital)
    chances = all_paths(tree, periods, range(states**periods))[1]

    if risk == "expected_shortfall" and capital >= superhedge.cost and not limits:
        # Many strategies have no shortfall, and this is the plain one.
        amounts, optimum = np.vstack([superhedge._amounts(fund) for fund in full.funds]), 0.0
    else:
        amounts, optimum = _solve(full, chances, level if risk == "cvar" else None, limits)
    losses = full.losses(amounts)
    losses[np.abs(losses) < superhedge._rounding(capital)] = 0
    shortfalls = np.maximum(losses, 0)
    figures = {"expected_shortfall": float(chances @ shortfalls), "cvar": CVaR(level)._value(losses, chances)}
    if (error := abs(figures[risk] - optimum)) > 1e-5 * max(full.unit, abs(optimum)):
        raise ConvergenceError(f"the solve is inaccurate: its strategy misses its optimum by {money(error)}")
    return ShortfallHedge(
        capital,
        tree._shares(amounts[0]),
        liability,
        risk,
        level,
        **figures,
        shortfall_probability=float(chances @ (shortfalls > _NO_LOSS * full.unit)),
        max_shortfall=float(shortfalls.max()),
        full_cost=superhedge.cost,
        error=error,
        _no_loss=_NO_LOSS * full.unit,
        _plan=np.split(amounts, np.cumsum([len(fund.nodes) for fund in full.funds[:-1]])),
    )


class _FullTree(NamedTuple):
    """A fund that holds only cash, at each node before retirement in order of date, and what trading adds.

    `gains` maps the amounts at all nodes, flattened, to the gain in today's money on the way into each
    node after the first. Node i + 1 is a child of node i // states.
    """

    funds: list[Walk]
    prices: Floats  # (node, asset)
    wealth: Floats  # after the contribution
    growth: Floats  # of cash up to each node, those at retirement included
    deficits: Floats  # at retirement
    gains: csr_array
    states: int
    unit: float  # a typical loss, by which the programme is scaled

    def traded(self, amounts: Floats) -> Floats:
        """The gains from trading up to each node, in today's money."""
        total, start = np.append(0.0, self.gains @ amounts.ravel()), 0
        for fund in self.funds:
            end = start + len(fund.nodes)
            total[1 + start * self.states : 1 + end * self.states] += total[start:end].repeat(self.states)
            start = end
        return total

    def losses(self, amounts: Floats) -> Floats:
        losses: Floats = self.deficits - self.growth[-1] * self.traded(amounts)[len(self.wealth) :]
        return losses


def _unroll(liability: Liability, capital: float) -> _FullTree:
    from scipy import sparse

    states = liability.tree.states
    funds, prices, growth, gains = [Walk.today(capital)], [liability.tree._spots[None]], [1.0], []
    for step in liability.steps:
        count = len(funds[-1].nodes)
        parents, state = np.divmod(np.arange(count * states), states)
        before = Walk._make([funds[-1].time, *(field[parents] for field in funds[-1][1:])])
        funds.append(advance(liability, before, np.zeros((1, 1)), np.column_stack([before.past, state])))
        prices.append(prices[-1][parents] * step.stock[state])
        gains.append(sparse.kron(sparse.eye_array(count), step.excess / growth[-1]))
        growth.append(growth[-1] * step.cash)
    deficits = -final_surplus(liability, funds[-1])
    paid = liability.contributions * liability.nodes.wage
    return _FullTree(
        funds[:-1],
        np.vstack(prices[:-1]),
        np.concatenate([fund.wealth + paid[fund.time] * fund.wage_growth for fund in funds[:-1]]),
        np.repeat(growth, [len(fund.nodes) for fund in funds]),
        deficits,
        sparse.csr_array(sparse.block_diag(gains)),
        states,
        float(np.abs(deficits).max()) or 1.0,
    )


def _solve(
    full: _FullTree, chances: Floats, level: float | None, limits: dict[str, tuple[Floats, Floats]]
) -> tuple[Floats, float]:
    """The amounts as (node, asset), and the least CVaR at `level` or else the least expected shortfall."""
    import cvxpy as cp

    nodes, assets = full.prices.shape
    # Amounts are scaled so that their gains, like the losses, are of order 1.
    lever = float(abs(full.gains).max()) or 1.0
    held, traded = cp.Variable((nodes, assets)), cp.Variable(len(full.growth))
    parents = np.arange(len(full.growth) - 1) // full.states
    steps = traded[1:] == traded[parents] + full.gains / lever @ cp.vec(held, order="C")
    constraints: dict[str, list[Any]] = {"the fund's capital and contributions": [traded[0] == 0, steps]}
    wealth = full.wealth / full.unit + cp.multiply(full.growth[:nodes], traded[:nodes])
    for name, (lows, highs) in limits.items():
        constraints[name] = []
        for asset in range(assets):
            base = {"share_limits": full.prices[:, asset] / full.unit, "amount_limits": 1 / full.unit}.get(
                name, wealth
            )
            for sign, bound in ((-1, lows[asset]), (1, highs[asset])):
                if np.isfinite(bound):
                    constraints[name].append(sign / lever * held[:, asset] <= sign * bound * base)

    losses = full.deficits / full.unit - full.growth[-1] * traded[nodes:]
    if level is None:
        objective = chances @ cp.pos(losses)
    else:
        threshold = cp.Variable()
        objective = threshold + chances @ cp.pos(losses - threshold) / (1 - level)
    paths = len(chances)
    options = {"solver": cp.HIGHS, **_TIGHT} if paths <= _MOST_SIMPLEX_PATHS else {"solver": cp.CLARABEL}
    try:
        # The chance of one path is small beside the solver's tolerances, so scale the objective up.
        optimum = (
            _convex.solve(cp.Minimize(paths * objective), constraints, what="strategy", **options) / paths
        )
    except UnboundedError:
        raise UnboundedError(
            f"the {CVaR(level or 0)} falls without end as positions grow, because the tree's probabilities "
            "are far from any martingale measure: raise the level, or give position limits"
        ) from None
    return held.value * (full.unit / lever), optimum * full.unit


def _bounds(name: str, pair: Limits, tree: WageTree) -> tuple[Floats, Floats]:
    if not isinstance(pair, tuple | list | np.ndarray) or not np.iterable(pair) or len(pair) != 2:
        raise InputError(f"{name} must be a pair (low, high), not {pair!r}")
    sides, assets = [], len(tree._assets)
    for side, default in zip(pair, (-np.inf, np.inf), strict=True):
        listed = [default if x is None else x for x in side] if isinstance(side, list | tuple) else side
        values = _checks.array(name, default if listed is None else listed, infinite=True)
        if values.shape not in ((), (assets,)):
            raise InputError(f"each side of {name} must be one number, or one for each of {assets} asset(s)")
        sides.append(np.broadcast_to(values, assets))
    low, high = sides
    if (empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        asset = empty.argmax()
        raise InputError(f"{name} leave no room for {tree._assets[asset]}: {low[asset]:g} to {high[asset]:g}")
    return low, high
