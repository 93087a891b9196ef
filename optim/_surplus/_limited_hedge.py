"""The least-shortfall position in given instruments, for a claim known only through its scenarios."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow._results import Result, axes, describe, money
from hedgerow.market._paths import MOST_STORED
from hedgerow.optim._surplus import _portfolio
from hedgerow.optim._surplus._constraints import ByAsset, Constraints, add_constraints, gathered
from hedgerow.optim._surplus._labels import by_asset
from hedgerow.optim._surplus._losses import Losses
from hedgerow.optim._surplus._measures import Shortfall
from hedgerow.optim._surplus._region import Draft, Region
from hedgerow.optim._surplus._scenario_set import (
    ScenarioSet,
    by_scenario,
    chances,
    held_out,
    same_scenarios,
    scenario_matrix,
)
from hedgerow.optim._surplus._search import least

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SOLVENCY = "solvency"


@dataclass(frozen=True, eq=False, repr=False)
class LimitedHedge(Result):
    """The `positions` in each instrument, and the money `holdings` that they cost today.

    `error` bounds the solver's error in the shortfall. `constraints` is as for a `SurplusPortfolio`, so the
    budget's shadow price is the shortfall saved by one more unit of money.
    """

    positions: pd.Series
    holdings: pd.Series
    power: float
    error: float
    constraints: pd.DataFrame
    in_sample: pd.Series
    out_of_sample: pd.Series | None
    _histogram: tuple[Floats, Floats]

    @property
    def cost(self) -> float:
        """What the hedge costs today."""
        return float(self.holdings.sum())

    @property
    def shortfall(self) -> float:
        """E[((claim - hedge)⁺) ** power], in sample."""
        return float(self.in_sample["shortfall"])

    @property
    def failure_probability(self) -> float:
        """The chance that the hedge pays less than the claim, in sample."""
        return float(self.in_sample["failure_probability"])

    @property
    def binding(self) -> list[str]:
        """The names of the constraints that bind."""
        return _portfolio.binding(self.constraints)

    def summary(self) -> str:
        lines = {"cost": money(self.cost)} | _portfolio.side_by_side(self.in_sample, self.out_of_sample)
        held = _portfolio.largest(self.holdings, 1e-7 * self.holdings.abs().max())
        lines |= {f"holding, {name}": money(amount) for name, amount in held.items()}
        title = f"Hedge with the least shortfall at power {self.power:g}"
        return describe(title, lines | _portfolio.priced(self.constraints))

    def to_frame(self) -> pd.DataFrame:
        """The position and the money in each instrument."""
        return pd.DataFrame({"position": self.positions, "amount": self.holdings}).rename_axis("instrument")

    def plot(self, ax: Axes | None = None) -> Axes:
        """The distribution of the hedge's payoff less the claim, in sample."""
        ax = axes(ax, xlabel="Hedge less claim (money)", ylabel="Probability")
        ax.stairs(*self._histogram, fill=True, alpha=0.6)
        ax.axvline(0, color="black", linewidth=0.8)
        return ax


class _Outcomes(NamedTuple):
    """What a unit of each instrument pays, and what the claim takes, by scenario."""

    payoffs: Any
    claim: Floats
    probabilities: Floats

    @classmethod
    def of(cls, scenarios: ScenarioSet) -> _Outcomes:
        claim = scenarios.liability_value * (1 + scenarios.liability)
        return cls(1 + scenarios.returns, claim, scenarios.probabilities)

    def take(self, rows: Ints) -> _Outcomes:
        kept = self.probabilities[rows]
        return _Outcomes(self.payoffs[rows], self.claim[rows], kept / kept.sum())

    def figures(self, positions: Floats, risk: Shortfall, scale: float) -> pd.Series:
        """A loss that is tiny beside `scale` is the solver's rounding, and no failure."""
        paid = self.payoffs @ positions
        loss = self.claim - paid
        failure = self.probabilities @ (loss > 1e-8 * scale)
        shortfall = risk._value(loss, self.probabilities)
        return pd.Series({"shortfall": shortfall, "failure_probability": failure, "least_payoff": paid.min()})


def limited_hedge(
    payoffs: ScenarioSet | pd.DataFrame | ArrayLike,
    claim: ArrayLike | None = None,
    prices: ByAsset = None,
    *,
    budget: float,
    power: float = 1,
    bounds: Any = None,
    constraints: Constraints = None,
    solvent: bool = True,
    probabilities: ArrayLike | None = None,
    holdout: ScenarioSet | float | None = None,
) -> LimitedHedge:
    """The positions q with the least E[((claim - payoffs @ q)⁺) ** power], for which prices @ q ≤ `budget`.

    `payoffs` has a row for each scenario and a column for each instrument, and may be sparse. Cash counts
    only if it is one of them. A `ScenarioSet` stands for all three arguments: its liability is the claim,
    and positions are money today. With `solvent` the hedge never pays less than 0, as in `efficient_hedge`.
    `bounds` and `constraints` are on the positions; they and `holdout` are as in `minimize_cvar`.
    """
    risk, budget = Shortfall(power=power), _checks.number("budget", budget)
    _checks.choice("solvent", solvent, (True, False))
    outcomes, assets, prices = _checked(payoffs, claim, prices, probabilities)
    tests = None
    if isinstance(holdout, ScenarioSet):
        if not isinstance(payoffs, ScenarioSet):
            raise InputError("with an array of payoffs, holdout must be the share of them to set aside")
        tests = _Outcomes.of(_portfolio.same_fund(holdout, (holdout.asset_value, payoffs.liability_value)))
        tests = tests._replace(payoffs=tests.payoffs[:, np.argsort(holdout._places(assets))])
    elif holdout is not None:
        outcomes, tests = map(outcomes.take, held_out(outcomes.probabilities, holdout, 0))
    rules, matrix = gathered(bounds, constraints, len(assets)), outcomes.payoffs

    scale = float(outcomes.probabilities @ abs(outcomes.claim)) or abs(budget) or 1.0
    sizes = abs(matrix).sum(axis=0) / np.maximum((matrix != 0).sum(axis=0), 1)
    units = scale / np.where(sizes > 0, sizes, 1)
    nothing = np.zeros((len(outcomes.claim), 0))
    losses = Losses(outcomes.claim / scale, matrix, nothing, -units / scale, outcomes.probabilities)

    def region_with(watched: Ints) -> Region:
        draft = Draft(assets, units, "hedge")
        draft.require("budget", [(0, prices)], "<=", budget)
        if len(watched):
            labels = [f"scenario {row}" for row in watched]
            draft.require(_SOLVENCY, [(0, matrix[watched])], ">=", np.zeros(len(watched)), labels=labels)
        add_constraints(draft, rules)
        return draft.finish()

    # Solvency is one constraint for each scenario. Start with the extremes, and add those that fail.
    watched = np.arange(len(losses) if solvent and losses.few else 0)
    if solvent and not losses.few:
        watched = np.union1d(matrix.argmin(axis=0), matrix.argmax(axis=0))
    region = region_with(watched)

    def watch_failures(x: Floats) -> Region | None:
        nonlocal watched, region
        paid = losses.base - losses.at(x)
        paid[watched] = 0
        if not len(failing := np.flatnonzero(paid < -1e-10)):
            return None
        watched = np.union1d(watched, failing[np.argsort(paid[failing])[: losses.margin]])
        region = region_with(watched)
        return region

    best = least(losses, risk, region, tighten=watch_failures if solvent else None)
    table = region.report(best.x, best.duals * risk._rise(best.size, scale))
    positions = units * best.x[: len(units)] + 0.0
    inside = outcomes.figures(positions, risk, scale)
    if solvent:
        each = table.iloc[1 : 1 + len(watched)]
        row = [inside["least_payoff"], ">=", 0.0, each["binding"].any(), each["shadow_price"].sum()]
        as_one = pd.DataFrame([row], [_SOLVENCY], table.columns)
        table = pd.concat([table.iloc[:1], as_one, table.iloc[1 + len(watched) :]]).rename_axis("constraint")
    return LimitedHedge(
        pd.Series(positions, assets, name="position"),
        pd.Series(positions * prices, assets, name="amount"),
        risk.power,
        best.error * risk._rise(best.size + best.error, scale),
        table,
        inside,
        None if tests is None else tests.figures(positions, risk, scale),
        _portfolio.histogram(matrix @ positions - outcomes.claim, outcomes.probabilities),
    )


def _checked(payoffs: Any, claim: Any, prices: Any, probabilities: Any) -> tuple[_Outcomes, pd.Index, Floats]:
    if isinstance(payoffs, ScenarioSet):
        if not (claim is prices is probabilities is None):
            raise InputError("a ScenarioSet has its own claim, prices and probabilities: leave them out")
        return _Outcomes.of(payoffs), payoffs.assets, np.ones(len(payoffs.assets))
    if claim is None or prices is None:
        raise InputError("give the claim in each scenario and the price of each instrument, or a ScenarioSet")
    same_scenarios(payoffs=payoffs, claim=claim, probabilities=probabilities)
    matrix: Any
    if sparse.issparse(payoffs):
        matrix = sparse.csr_array(payoffs)  # type: ignore[call-overload]
        if matrix.ndim != 2 or not all(matrix.shape):
            raise InputError(
                f"payoffs must be a matrix of scenarios by instruments, not shape {matrix.shape}"
            )
        matrix.data = _checks.array("the stored entries of payoffs", matrix.data)
        assets: pd.Index = pd.RangeIndex(matrix.shape[1])
    else:
        matrix, assets = scenario_matrix("payoffs", payoffs)
    count = matrix.shape[0]
    # The solver must see all of a sparse matrix, which pays only with about an instrument per scenario.
    if count > 20 * len(assets) and not isinstance(matrix, np.ndarray):
        _checks.whole("scenarios times instruments", count * len(assets), at_most=MOST_STORED)
        matrix = matrix.toarray()
    elif count <= 20 * len(assets) and (matrix != 0).sum() < count * len(assets) / 10:
        matrix = sparse.csr_array(matrix)
    outcomes = _Outcomes(matrix, by_scenario("claim", claim, count), chances(probabilities, count))
    return outcomes, assets, by_asset("prices", prices, assets)
