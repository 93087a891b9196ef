"""The value of cash-balance accounts at a later date, as a smooth function of the rate model's factors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hedgerow._checks import Floats
from hedgerow._errors import ConvergenceError
from hedgerow._threads import Executor, map_tasks
from hedgerow.claims._cash_balance import CashBalance, Crediting
from hedgerow.market._rate_models import RateModel
from hedgerow.valuation._accounts import expected_accounts
from hedgerow.valuation._curve_sets import CurveSet
from hedgerow.valuation._factor_table import FactorTable
from hedgerow.valuation._factors import finite_values
from hedgerow.valuation._lognormal import spot_loadings

# The fit spans this many standard deviations either way, which one scenario in 10¹¹ leaves.
_REACH = 7.0
# By axis. Along the second, which leaves the index alone, the log of the value is nearly straight.
_FIRST_DEGREES = (8, 4)
_MOST_STATES = 2500
# A whole number of the vectors in which a grid carries its curves.
_STATES_PER_TASK = 24
# Up to this many payout dates are valued one by one, and more through a table.
_FEW_DATES = 50


class Accounts(NamedTuple):
    """`balances` on the terms of `account`, of which each is paid at its own one of `horizons`."""

    account: CashBalance
    horizons: Floats
    balances: Floats

    def values(self, model: RateModel, tol: float, states: Floats) -> tuple[Floats, float]:
        """Their total if the factors jumped to each row of `states`, and its relative error."""
        curves = CurveSet.in_states(model, states)
        if len(self.horizons) <= _FEW_DATES:
            expected = expected_accounts(self.account, model, self.horizons, curves, tol)
            logs, errors = expected.logs + curves.log_discounts(self.horizons), expected.errors
        else:
            table = FactorTable.of(self.account, model, curves, math.ceil(self.horizons.max()), tol)
            logs = _on_parabolas(table.nodes, table.log_values, self.horizons)
            errors = np.interp(self.horizons, table.nodes, table.errors)
        values = finite_values(logs)
        shares = abs(self.balances) * values[:, 0]
        return self.balances @ values, float(shares @ errors / shares.sum())


@dataclass(frozen=True, eq=False)
class Surface:
    """A Chebyshev series for the log of a value, along independent moves in the factors.

    `error` estimates the relative error of the value.
    """

    centre: Floats
    to_unit: Floats
    coefficients: Floats
    error: float

    @classmethod
    def fit(
        cls, accounts: Accounts, model: RateModel, time: float, tol: float, executor: Executor | None
    ) -> Surface:
        """For `accounts` as they stand at `time`. Each axis doubles its degree until `tol` is met."""
        centre = -model._shocks @ model._risk_prices * model._bond_loadings(np.array(time))
        axes = _REACH * _axes(accounts.account.crediting, model, time)
        task = partial(accounts.values, model.at(time), max(tol / 10, 1e-9))
        known: dict[tuple[float, ...], float] = {}
        degrees, valuation_error = np.array(_FIRST_DEGREES[: model.factors]), 0.0
        while np.prod(degrees + 1) <= _MOST_STATES:
            # Shares of a half turn, which are exact in binary, so that a finer grid finds its old points.
            turns = [np.arange(degree + 1) / degree for degree in degrees]
            grid = list(product(*(axis.tolist() for axis in turns)))
            fresh = [point for point in grid if point not in known]
            states = centre + np.cos(np.pi * np.array(fresh)) @ axes.T
            parts = [states[i : i + _STATES_PER_TASK] for i in range(0, len(states), _STATES_PER_TASK)]
            values, errors = zip(*map_tasks(task, parts, executor=executor, task="Revaluing"), strict=True)
            known |= zip(fresh, np.log(np.concatenate(values)).tolist(), strict=True)
            valuation_error = max(valuation_error, *errors)

            series = np.array([known[point] for point in grid]).reshape(degrees + 1)
            for axis in turns:
                series = np.linalg.solve(chebyshev.chebvander(np.cos(np.pi * axis), len(axis) - 1), series).T
            # The last quarter of the terms on each axis stand for all that are left out, with room to spare.
            tails = np.array(
                [2 * abs(part[3 * len(part) // 4 + 1 :]).sum() for part in (series, series.T)[: len(turns)]]
            )
            if (error := tails.sum() + valuation_error) <= tol:
                return cls(centre, np.asarray(np.linalg.inv(axes).T, np.float64), series, float(error))
            degrees[tails.argmax()] *= 2
        raise ConvergenceError(
            f"the liability's value in {time:g} years is too rough to interpolate to tol = {tol:g}, and "
            f"reached {error:.1e}: ask for a larger tol, or choose a horizon that is not just before a fixing"
        )

    def at(self, states: Floats) -> Floats:
        """The value in each row of `states`."""
        places, sizes = ((states - self.centre) @ self.to_unit).T, self.coefficients.shape
        first, *second = (chebyshev.chebvander(x, size - 1) for x, size in zip(places, sizes, strict=True))
        logs = first @ self.coefficients
        result: Floats = np.exp((logs * second[0]).sum(axis=1) if second else logs)
        return result


def _axes(crediting: Crediting, model: RateModel, time: float) -> Floats:
    """Columns of independent moves in the factors, each of one standard deviation.

    Only the first moves the index, so a floor or a cap bends the value along that one alone.
    """
    variances, directions = np.linalg.eigh(model._factor_covariance(np.array(time)))
    root = directions * np.sqrt(np.maximum(variances, 1e-20))
    turn = np.linalg.qr((spot_loadings(crediting, model) @ root)[:, None], "complete").Q
    result: Floats = root @ turn
    return result


def _on_parabolas(nodes: Floats, values: Floats, times: Floats) -> Floats:
    """Interpolate rows of `values` within panels of three nodes: an edge, a midpoint and an edge."""
    left = 2 * np.clip(nodes[::2].searchsorted(times) - 1, 0, len(nodes) // 2 - 1)
    s = ((times - nodes[left + 1]) / (nodes[left + 1] - nodes[left]))[:, None]
    low, middle, high = values[left], values[left + 1], values[left + 2]
    result: Floats = middle + s * (high - low) / 2 + s**2 * ((high + low) / 2 - middle)
    return result
