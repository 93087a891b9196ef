"""The value of a cash-balance account by simulation, with control variates and pathwise Greeks."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._results import describe, money
from hedgerow._threads import Executor, map_tasks
from hedgerow.claims._cash_balance import CashBalance
from hedgerow.market._economy import Economy
from hedgerow.market._paths import BLOCK, Block, Blocks, Seed, path_count, resolve_seed
from hedgerow.market._rate_models import RateModel
from hedgerow.mortality._exits import Exits
from hedgerow.valuation._account_paths import AccountPaths, Schedule
from hedgerow.valuation._controls import FEWEST_PATHS, Estimates, Moments, require_paths
from hedgerow.valuation._curve_sets import CurveSet
from hedgerow.valuation._factors import factor_names, rate_model
from hedgerow.valuation._members import checked_exits
from hedgerow.valuation._path_greeks import PathGreeks
from hedgerow.valuation._rate_claims import account_at, payout_chances
from hedgerow.valuation._readings import quadrature_error
from hedgerow.valuation._spot_control import SpotAccount, SpotControls
from hedgerow.valuation._valuation import Valuation


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedValuation(Valuation):
    """A valuation by Monte Carlo. Its `error` is three standard errors, plus a bound on any bias.

    `delta_standard_error` and `gamma_standard_error` have the shapes of `delta` and `gamma`. A variance
    reduction is the variance of the plain mean of the paths over that of the estimate given.
    """

    standard_error: float
    delta_standard_error: Floats
    gamma_standard_error: Floats
    variance_reduction: float
    delta_variance_reduction: Floats
    paths: int
    seed: int

    def summary(self) -> str:
        figures = {"value": money(self.value), "standard error": f"{self.standard_error:.1e}"}
        for i, name in enumerate(self.factors):
            figures[f"delta, {name}"] = f"{money(self.delta[i])} ± {self.delta_standard_error[i]:.1e}"
            figures[f"gamma, {name}"] = f"{money(self.gamma[i, i])} ± {self.gamma_standard_error[i, i]:.1e}"
        figures["variance reduction"] = f"{self.variance_reduction:,.0f}"
        return describe(f"Valuation by {self.method}, {self.paths:,} paths, seed {self.seed}", figures)

    def to_frame(self) -> pd.DataFrame:
        """A row for each factor: its delta and gammas, and the standard errors of its delta and own gamma."""
        frame = super().to_frame()
        frame["delta standard error"] = self.delta_standard_error
        frame["gamma standard error"] = self.gamma_standard_error.diagonal()
        return frame


def monte_carlo(
    claim: CashBalance,
    model: RateModel | Economy,
    *,
    paths: int = 100_000,
    seed: Seed = 0,
    control_variate: bool = True,
    time: float = 0,
    state: ArrayLike | None = None,
    exits: Exits | None = None,
    age: float | None = None,
    sex: str | None = None,
    service: float | None = None,
    executor: Executor | None = None,
) -> SimulatedValuation:
    """Value an account as the mean of max(account, guarantee) / bank account, over exact paths of `model`.

    The control variate is an account that earns the spot rate of the index's term on the same dates. It
    serves the Greeks too. Without it, the estimate uses no closed form at all.

    `time`, `state` and the terms of early exit are as for `value`.
    """
    _checks.instance("claim", claim, CashBalance, "a CashBalance")
    _checks.choice("control_variate", control_variate, (True, False))
    rates, blocks = rate_model(model), Blocks(path_count(paths, at_least=FEWEST_PATHS), resolve_seed(seed))
    if (time := _checks.number("time", time, at_least=0)) or state is not None:
        rates = rates.at(time, state)
    if time:
        claim._require_past()
        claim = account_at(claim, time)
    if (exits is None) != (age is None):
        raise InputError("exits and age go together")
    horizons, chances = np.array([claim.horizon]), np.ones(1)
    if exits is not None:
        horizons, chances = payout_chances(
            claim.horizon, checked_exits(exits), _checks.number("age", age), sex, service
        )

    sampler = _Sampler.of(claim, rates, horizons, chances)
    require_paths(blocks.paths, sampler.spot.log_variance)
    if control_variate:
        sampler = sampler.with_controls(blocks)
    moments = reduce(
        Moments.merge, map_tasks(sampler.moments, blocks, executor=executor, together=64, task="Simulating")
    )
    return _valuation(
        claim, rates, Estimates.of(moments, 1 + rates.factors + rates.factors**2), sampler.unit, blocks
    )


def _valuation(
    claim: CashBalance, model: RateModel, found: Estimates, unit: float, blocks: Blocks
) -> SimulatedValuation:
    n, means, errors = model.factors, unit * found.means, unit * found.errors
    bias = abs(means[0]) * (quadrature_error(claim.crediting, model, claim.horizon) + 1e-12)
    if claim.crediting._kinked:
        # A limit that no path reached may still bind with a chance of 3 in the number of paths.
        bias += 3 * unit * found.plain_errors[0] / math.sqrt(blocks.paths)
    return SimulatedValuation(
        value=float(means[0]),
        error=float(3 * errors[0] + bias),
        delta=means[1 : 1 + n],
        gamma=means[1 + n :].reshape(n, n),
        factors=factor_names(model),
        method="Monte Carlo",
        standard_error=float(errors[0]),
        delta_standard_error=errors[1 : 1 + n],
        gamma_standard_error=errors[1 + n :].reshape(n, n),
        variance_reduction=float(found.variance_reductions[0]),
        delta_variance_reduction=found.variance_reductions[1 : 1 + n],
        paths=blocks.paths,
        seed=blocks.seed,
        _reversions=model._reversions,
    )


@dataclass(frozen=True)
class _Sampler:
    """Turns a block of paths into discounted payoffs, their Greeks and the controls."""

    accounts: AccountPaths
    greeks: PathGreeks
    spot: SpotAccount
    # Amounts are in this unit, so that their squares cannot overflow.
    unit: float
    balance: float
    guarantees: Floats
    # As (horizon, curve): the chance of the payout, times the curve's discount factor over the model's own.
    weights: Floats
    controls: SpotControls | None = None

    @classmethod
    def of(cls, claim: CashBalance, model: RateModel, horizons: Floats, chances: Floats) -> _Sampler:
        schedule = Schedule.of(claim, model, horizons)
        greeks = PathGreeks.of(claim.crediting, model, schedule)
        curves = CurveSet.in_states(model, greeks.states)
        accounts = AccountPaths.of(claim.crediting, model, schedule, curves)
        logs, guarantees = curves.log_discounts(horizons), claim._guarantees(horizons)
        unit = float(max(claim.balance, guarantees.max())) or 1.0
        weights = chances[:, None] * np.exp(logs - logs[:, :1])
        spot = SpotAccount.of(accounts, model)
        return cls(accounts, greeks, spot, unit, claim.balance / unit, guarantees / unit, weights)

    def with_controls(self, blocks: Blocks) -> _Sampler:
        _, accounts, gaussians = self._draw(Block(blocks.seed, 0, BLOCK))
        controls = SpotControls.fitted(
            self.spot, accounts, gaussians, self.guarantees, self.weights[:, 0], blocks.paths
        )
        return replace(self, controls=controls)

    def moments(self, block: Block) -> Moments:
        values, _, gaussians = self._draw(block)
        controls = [] if self.controls is None else self.controls.deviations(gaussians)
        return Moments.of(np.vstack([self.greeks.derivatives(values), *controls]))

    def _draw(self, block: Block) -> tuple[Floats, Floats, Floats]:
        """Discounted payoffs by curve, and by horizon the account and the spot account's A and L."""
        horizons, curves = self.weights.shape
        values, accounts = np.zeros((curves, block.paths)), np.empty((horizons, block.paths))
        gaussians = np.zeros((horizons, 2, block.paths))
        for stretch in self.accounts.stretches(block):
            gaussians[:, 0] += self.spot.interest(stretch)
            gaussians[stretch.horizons, 1] = stretch.log_bank
            paid = self.balance * stretch.accounts
            accounts[stretch.horizons] = paid[:, 0]
            if self.guarantees.any():
                np.maximum(paid, self.guarantees[stretch.horizons, None, None], out=paid)
            paid *= np.exp(-stretch.log_bank)[:, None]
            values += np.einsum("hcp,hc->cp", paid, self.weights[stretch.horizons])
        return values, accounts, gaussians
