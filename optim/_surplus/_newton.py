"""Least variance, or least shortfall at a power above 1, by Newton's method within the constraints.

Each step minimises a quadratic model of the risk over the region, so the scenarios enter only through a
gradient and a Hessian. Below a power of 2 the curvature is infinite at a loss of 0. The scenarios nearest
to that go to the solver singly and exactly, as power cones.
"""

from __future__ import annotations

import numpy as np

from hedgerow._checks import Floats, Ints
from hedgerow._errors import ConvergenceError
from hedgerow.optim._surplus._losses import Losses
from hedgerow.optim._surplus._measures import Risk, Variance
from hedgerow.optim._surplus._region import Region
from hedgerow.optim._surplus._solvers import Hinges, Model, failure, solve
from hedgerow.optim._surplus._tail import Optimum

_NO_RISK = 1e-9


def least_smooth(losses: Losses, risk: Risk, region: Region, x: Floats) -> Optimum:
    """Minimise the size of the risk, from a point of the region."""
    chances, power = losses.probabilities, risk._degree
    loss = losses.at(x)
    size = risk._size(loss, chances)
    margin = losses.margin if power < 2 else 0
    rough = bool(margin) and not losses.few
    stalls = 0
    for count in range(200):
        if size <= _NO_RISK:
            return Optimum(x, size, size, np.zeros(len(region.limit)))
        # A small risk is magnified, or it would be lost in the solver's tolerances.
        zoom = min(max(10 * size, 1e-3 if region.cones else 1e-6), 1) * 3**stalls
        if isinstance(risk, Variance):
            spread = chances * (loss - chances @ loss)
            # Rounding would give a riskless variable, such as costs, a slope to follow without end.
            gradient = losses.slope(spread) - spread.sum() * losses.mean_slope
            model = Model(gradient / size, losses.covariance * zoom / size)
        else:
            model = _shortfall_model(losses, loss / zoom, size / zoom, power, margin, rough)
        step = solve(region, model, x, zoom)
        if step.status not in {"optimal", "inaccurate"}:
            # Power cones stall by chance, and the same step at another scale seldom does.
            if (stalls := stalls + 1) > 2:
                raise failure(region, step)
            continue
        promised = zoom * _fall(model, (step.x - x)[: losses.size] / zoom)
        move = losses.at(step.x) - loss
        length, reached = _line_search(risk, loss, move, chances, size, promised)
        x, loss, fall, size = x + length * (step.x - x), loss + length * move, size - reached, reached
        if rough:
            rough = fall > 1e-6 * size and count < 10
            continue
        error = min(abs(promised) + zoom * step.gap, size)
        if abs(promised) <= 1e-10 * (1 + size) or fall <= 1e-11 * (1 + size):
            if error <= 1e-6 * (1 + size):
                return Optimum(x, size, error, step.duals)
            break
        if margin and length < 0.3:
            margin = min(2 * margin, 32 * losses.margin)
    raise ConvergenceError(f"the solve for the {region.noun} is inaccurate: Newton's method stalled")


def _shortfall_model(
    losses: Losses, loss: Floats, size: float, power: float, margin: int, rough: bool
) -> Model:
    """A model of size × E[(loss⁺ / size) ** power] / power, whose gradient is that of the size itself.

    If `rough`, the scenarios near 0 get their mean curvature in place of cones, which is quicker.
    """
    chances = losses.probabilities
    whole = losses.is_sparse or (losses.few and power <= 2)
    count = len(losses) if whole else min(margin, len(losses))
    near: Ints = np.argpartition(abs(loss), count - 1)[:count] if count else np.zeros(0, np.intp)
    smooth = loss > 0
    smooth[near] = False
    short = np.flatnonzero(smooth)
    ratio = loss[short] / size
    bend = chances[short] * ratio ** (power - 2)
    gradient = losses.slope(bend * ratio, short)
    hessian = None if whole else losses.curvature((power - 1) * bend / size, short)
    if hessian is not None and not count:
        # This makes it the model of the size squared, which is exact as all losses shrink together.
        return Model(gradient, hessian - (power - 2) * np.outer(gradient, gradient) / size)
    if hessian is not None and rough:
        reach = max(abs(loss[near]).max(), 1e-6 * size)
        gradient += losses.slope(chances[near] * (np.maximum(loss[near], 0) / size) ** (power - 1), near)
        bend = chances[near] * (reach / size) ** (power - 1) / (2 * reach)
        return Model(gradient, hessian + losses.curvature(bend, near))
    unit = max(size, 1e-3 ** (1 / power))
    weights = chances[near] * size * (unit / size) ** power / power
    return Model(gradient, hessian, Hinges(losses.rows(near) / unit, loss[near] / unit, weights, power))


def _fall(model: Model, move: Floats) -> float:
    """How far the model falls along a move."""
    change = model.linear @ move + (0 if model.hessian is None else move @ model.hessian @ move / 2)
    if (hinges := model.hinges) is not None:
        before, after = np.maximum([hinges.offsets, hinges.offsets + hinges.rows @ move], 0) ** hinges.power
        change += hinges.weights @ (after - before)
    return -float(change)


def _line_search(
    risk: Risk, loss: Floats, move: Floats, chances: Floats, size: float, promised: float
) -> tuple[float, float]:
    """The share of a move to make, and the size of the risk there."""
    from scipy.optimize import minimize_scalar

    whole = risk._size(loss + move, chances)
    if size - whole >= promised / 2 - 1e-11 * (1 + size):
        return 1.0, whole
    best = minimize_scalar(
        lambda log: risk._size(loss + np.exp(log) * move, chances), bounds=(-16, 0), options={"xatol": 0.03}
    )
    return (float(np.exp(best.x)), float(best.fun)) if best.fun < size else (0.0, size)
