"""Expected accounts on a grid, for par yields, floors and caps. One forward pass serves every horizon.

At each fixing date t, write the factors, less their mean under the t-forward measure, as F z for a
standard normal z. The grid covers a disc of z evenly, and a node's mass is its probability times the
account's mean there. With b = F' B(s), a step of s years

1. discounts the mass by exp(-b·z - |b|² / 2), which changes to the next forward measure;
2. moves it to the mean of the next z, sharing it among nodes so that moments up to the seventh are kept;
3. adds the step's noise. F is turned so that this noise is independent along the two axes.

The grid follows the factors' spread, however thin, so daily steps and correlations of ±1 need no more
nodes than annual steps do. The curve enters only through the index.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hedgerow._checks import Floats, Ints
from hedgerow._errors import ConvergenceError
from hedgerow._threads import map_chunks
from hedgerow.claims._cash_balance import Crediting
from hedgerow.cyext import _rate_grid as kernel
from hedgerow.market._decay import decay_integral
from hedgerow.market._rate_models import RateModel
from hedgerow.valuation._curve_sets import CurveSet
from hedgerow.valuation._index import index_bond
from hedgerow.valuation._legs import Legs

# Along one axis, by number of factors.
MOST_NODES = {1: 20_000, 2: 600}
# Node updates in one call of the kernel: about a tenth of a second, so that Ctrl-C is heard.
_WORK = 500_000
_MOST_DATES_AT_ONCE = 512


@dataclass(frozen=True)
class Lattice:
    """The fixing dates and the steps between them, which are the same for every curve and spacing.

    One factor is padded with zeros to two. Payouts are in order of their last fixing.
    """

    factors: int
    dates: Floats
    accruals: Floats
    frames: Floats
    tilts: Floats
    moves: Floats
    noises: Floats
    order: Ints
    first_payout: Ints
    payout_tilts: Floats
    payout_accruals: Floats
    # How many standard deviations discounting and crediting can pull the mass off centre.
    drift: float

    @classmethod
    def of(cls, model: RateModel, legs: Legs) -> "Lattice":
        dates = np.union1d(legs.fixings, legs.last_fixings)
        accruals = np.zeros_like(dates)
        accruals[dates.searchsorted(legs.fixings)] = legs.accruals
        gaps = np.diff(dates, prepend=0)
        frames, inverses, noises = _frames(model, dates, gaps)
        before = np.concatenate([0 * frames[:1], frames[:-1]])
        order = np.argsort(legs.last_fixings, kind="stable")
        paid = dates.searchsorted(legs.last_fixings[order])

        def tilt(frame: Floats, term: Floats) -> Floats:
            return _padded(np.einsum("tij,ti->tj", frame, model._bond_loadings(term)))

        # Interest to come lowers the mass's centre, and interest past raises it, by at most this much.
        reach = np.maximum(legs.horizons.max() - dates, dates / 2)
        return cls(
            model.factors,
            dates,
            accruals,
            _padded(frames),
            tilt(before, gaps),
            _padded(inverses @ (np.exp(-model._reversions * gaps[:, None])[..., None] * before)),
            _padded(noises),
            order,
            paid.searchsorted(np.arange(len(dates) + 1)),
            tilt(frames[paid], (legs.horizons - legs.last_fixings)[order]),
            legs.last_accruals[order],
            math.sqrt((tilt(frames, reach) ** 2).sum(axis=-1).max()),
        )

    def nodes(self, spacing: float) -> int:
        """Nodes along an axis. A finer grid is also wider, so comparing two shows what the edges lose."""
        half_width = 6.2 - 0.6 * math.log(spacing) + self.drift
        count = 4 * math.ceil((half_width / spacing + 3) / 2)
        if count > MOST_NODES[self.factors]:
            raise ConvergenceError(
                f"the rate grid would need {count:,} nodes a side, and the limit is "
                f"{MOST_NODES[self.factors]:,}: ask for a larger tol, or check the model's volatilities"
            )
        return count


def expected_on_grids(
    crediting: Crediting, model: RateModel, lattice: Lattice, curves: CurveSet, spacings: Sequence[float]
) -> Floats:
    """Expected growth through the legs, under each horizon's forward measure: (spacing, horizon, curve)."""
    terms, coupons = index_bond(crediting)
    loadings, (low, high) = _padded(model._bond_loadings(terms)), crediting._limits
    rule = (loadings, coupons, crediting.index == "par", crediting._exponential, crediting.margin, low, high)
    sizes = [lattice.nodes(spacing) for spacing in spacings]
    groups = -(-curves.count // kernel.CURVES)
    grids = [
        [kernel.Grid(model.factors, size, spacing, *rule) for _ in range(groups)]
        for size, spacing in zip(sizes, spacings, strict=True)
    ]
    # Spare lanes repeat the last curve.
    lanes = np.minimum(np.arange(groups * kernel.CURVES), curves.count - 1).reshape(groups, -1)
    expected = np.empty((len(spacings), groups, len(lattice.order), kernel.CURVES))
    # The finest first, so that threads finish together.
    turns = [(level, group) for level in reversed(range(len(spacings))) for group in range(groups)]

    def advance(dates: slice) -> None:
        log_forwards = curves.log_forwards(lattice.dates[dates], terms)

        def advance_grids(chunk: slice) -> None:
            for level, group in turns[chunk]:
                grids[level][group].advance(
                    lattice.tilts[dates],
                    lattice.moves[dates],
                    lattice.noises[dates],
                    lattice.frames[dates],
                    log_forwards.take(lanes[group], axis=-1),
                    lattice.accruals[dates],
                    lattice.first_payout[dates.start :],
                    lattice.payout_tilts,
                    lattice.payout_accruals,
                    expected[level, group],
                )

        # A one-factor grid is too small to be worth a thread of its own.
        map_chunks(advance_grids, len(turns), len(spacings) if model.factors == 1 else 1)

    work = max(sizes) ** model.factors * (1 + len(lattice.order) // (4 * len(lattice.dates)))
    stride = min(1 + _WORK // work, _MOST_DATES_AT_ONCE)
    for start in range(0, len(lattice.dates), stride):
        advance(slice(start, start + stride))
    result = np.empty((len(spacings), len(lattice.order), curves.count))
    result[:, lattice.order] = np.concatenate(expected.swapaxes(0, 1), axis=-1)[..., : curves.count]
    return result


def _frames(model: RateModel, dates: Floats, gaps: Floats) -> tuple[Floats, Floats, Floats]:
    """F at each date, its inverse, and the variances of the noise in z since the date before."""
    # A trace of independent noise keeps F invertible when the model is degenerate.
    shocks = model._shock_covariance
    shocks = shocks + (1e-13 * shocks.trace() + 1e-28) * np.eye(model.factors)
    speeds = model._reversions[:, None] + model._reversions
    total, step = shocks * decay_integral(speeds, np.maximum([dates, gaps], 1e-30)[..., None, None])
    if model.factors == 1:
        return np.sqrt(total), 1 / np.sqrt(total), (step / total)[..., 0]
    roots = np.linalg.cholesky(total)
    inverses = np.linalg.inv(roots)
    noises, turns = np.linalg.eigh(inverses @ step @ inverses.mT)
    return roots @ turns, turns.mT @ inverses, np.clip(noises, 0, 1)


def _padded(values: Floats) -> Floats:
    """The array with zeros that make every axis after the first two long."""
    result = np.zeros((len(values), *(2,) * (values.ndim - 1)))
    result[tuple(map(slice, values.shape))] = values
    return result
