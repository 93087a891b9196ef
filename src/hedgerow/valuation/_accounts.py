"""The expected account at each horizon, by the method that suits its crediting rule."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from hedgerow._checks import Floats
from hedgerow._errors import ConvergenceError
from hedgerow.claims._cash_balance import CashBalance, Crediting
from hedgerow.market._rate_models import RateModel
from hedgerow.valuation._curve_sets import CurveSet
from hedgerow.valuation._index import with_rate_fixed
from hedgerow.valuation._legs import Legs, midpoint_legs, periodic_legs
from hedgerow.valuation._lognormal import continuous_spot, periodic_spot, smooth_pieces
from hedgerow.valuation._rate_grid import Lattice, expected_on_grids

# Rounding, relative to a closed form's value, for each unit of its logarithm.
_ROUNDING = 1e-14
# Each grid's spacing is this many times smaller than the last.
_REFINEMENT = 1.4
# What the edges of a grid can lose.
_EDGES = 2e-10
_MOST_STEPS = 100_000


@dataclass(frozen=True)
class ExpectedAccounts:
    """log E[account of 1] under each horizon's forward measure, as (horizon, curve).

    Adding log P(0, horizon) gives the log of its value. `errors` are relative, and for the first curve.
    """

    logs: Floats
    errors: Floats


def method(crediting: Crediting) -> str:
    return "closed form" if crediting._lognormal else "rate grid"


def expected_accounts(
    claim: CashBalance, model: RateModel, horizons: Floats, curves: CurveSet, tol: float
) -> ExpectedAccounts:
    """The claim's account if it were paid at each of `horizons`, with each of `curves` for the model's own.

    A rate that is fixed today comes from the model's own curve.
    """
    crediting = claim.crediting
    crediting._refuse_path_terms("a closed form or rate grid")
    errors: Floats | float = 0.0
    if crediting._period is not None:
        legs = periodic_legs(with_rate_fixed(claim, model.curve), horizons)
        if not legs.last_accruals.any():
            logs = np.repeat(legs.log_known[:, None], curves.count, axis=1)
        elif crediting._lognormal:
            logs = periodic_spot(crediting, model, legs, curves)
        else:
            logs, errors = _on_grid(crediting, model, legs, curves, tol)
    elif crediting.index == "fixed" or not horizons.any():
        logs = np.repeat(crediting.margin * horizons[:, None], curves.count, axis=1)
    elif crediting._lognormal:
        logs, errors = continuous_spot(crediting, model, horizons, curves)
    else:
        logs, errors = _continuous_on_grid(crediting, model, horizons, curves, tol)
    return ExpectedAccounts(logs, errors + _ROUNDING * (1 + np.abs(logs[:, 0])))


def _on_grid(
    crediting: Crediting, model: RateModel, legs: Legs, curves: CurveSet, tol: float
) -> tuple[Floats, Floats]:
    """Refine the grid until two in a row agree. Their gap is several times the finer one's error.

    Each family of curves keeps the first grid that is fine enough for it, whatever the others need.
    """
    lattice = Lattice.of(model, legs)
    spacing = 0.28 if crediting._kinked else 0.6
    coarse, fine = expected_on_grids(crediting, model, lattice, curves, [spacing, spacing / _REFINEMENT])
    kept, gaps, unsettled = np.empty_like(fine), np.empty_like(fine), np.ones(curves.count, bool)
    for level in count(2):
        if not (np.isfinite(fine) & (fine > 0)).all():
            raise ConvergenceError(
                f"{crediting} has no finite positive value in this model: check its volatilities"
            )
        np.copyto(kept, fine, where=unsettled)
        np.copyto(gaps, np.abs(coarse / fine - 1), where=unsettled)
        widest = gaps.reshape(len(gaps), curves.families, -1).max(axis=(0, 2))
        if widest.max() <= tol:
            break
        unsettled = np.repeat(widest > tol, curves.count // curves.families)
        coarse, (fine,) = (
            fine,
            expected_on_grids(crediting, model, lattice, curves, [spacing / _REFINEMENT**level]),
        )
    # Two grids can agree at one horizon by chance, so each also answers for the errors of earlier ones.
    by_date = np.argsort(legs.horizons)
    errors = np.empty(len(gaps))
    errors[by_date] = np.maximum.accumulate(gaps[by_date, 0])
    return legs.log_known[:, None] + np.log(kept), errors + _EDGES


def _continuous_on_grid(
    crediting: Crediting, model: RateModel, horizons: Floats, curves: CurveSet, tol: float
) -> tuple[Floats, Floats]:
    """The midpoint rule on ever finer meshes, extrapolated to a step of 0."""
    levels = (
        _on_grid(crediting, model, midpoint_legs(mesh, horizons), curves, tol / 4)
        for mesh in _meshes(crediting, horizons, curves)
    )
    (coarse, _), (middle, _) = next(levels), next(levels)
    for fine, grid_errors in levels:
        before, after = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
        errors = np.abs(after - before) + 5 / 3 * grid_errors[:, None]
        if errors.max() <= tol:
            return after, errors[:, 0]
        coarse, middle = middle, fine
    raise ConvergenceError(f"{crediting} needs more than {_MOST_STEPS:,} steps to reach tol = {tol:g}")


def _meshes(crediting: Crediting, horizons: Floats, curves: CurveSet) -> Iterator[Floats]:
    # A floor's worth grows like √t at first, so the steps start short.
    steps = np.append(0.5 ** np.arange(2, 9), np.arange(0, horizons.max(), 0.5))
    mesh = smooth_pieces(horizons, curves, crediting.term, steps)
    while len(mesh) <= _MOST_STEPS:
        yield mesh
        mesh = np.union1d(mesh, (mesh[1:] + mesh[:-1]) / 2)
