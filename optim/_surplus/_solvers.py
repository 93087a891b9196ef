"""One small problem over a region: for HiGHS if it is linear, and otherwise for Clarabel."""

from __future__ import annotations

from itertools import groupby
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from hedgerow._checks import Floats
from hedgerow._errors import ConvergenceError, HedgerowError
from hedgerow.optim import _convex
from hedgerow.optim._surplus._entries import Entries
from hedgerow.optim._surplus._region import AT_MOST, CONIC, EQUAL, Region, Rule

Status: TypeAlias = Literal["optimal", "inaccurate", "unbounded", "failed"]

# Naming the very rows in conflict takes a solve for each.
_MOST_ROWS_TO_SIFT = 200


class Hinges(NamedTuple):
    """Σ weights × max(rows @ x + offsets - θ, 0) ** power.

    With a `tail`, θ is free and costs `tail` a unit, which makes the least value a CVaR. Otherwise θ is 0.
    """

    rows: Any
    offsets: Floats
    weights: Floats
    power: float = 1.0
    tail: float | None = None


class Model(NamedTuple):
    """The objective `linear @ x + x @ hessian @ x / 2` plus `hinges`, in a region's leading variables."""

    linear: Floats
    hessian: Any = None
    hinges: Hinges | None = None


class Step(NamedTuple):
    """A solve, good to `gap`. `duals` are the falls in the objective per unit of each row's limit."""

    status: Status
    x: Floats
    duals: Floats
    threshold: float = 0.0
    gap: float = 0.0


def solve(region: Region, model: Model, origin: Floats | None = None, zoom: float = 1.0) -> Step:
    """Minimise the model over the region.

    With an `origin`, the model's variable is the move from there, in units of `zoom`.
    """
    hinges = model.hinges or Hinges(np.zeros((0, 1)), np.zeros(0), np.zeros(0))
    size = region.size + (hinges.tail is not None)
    cost = np.zeros(size)
    cost[: len(model.linear)] = model.linear
    blocks = [Entries.of(region.matrix), Entries.of(hinges.rows, len(region.limit))]
    if hinges.tail is not None:
        cost[-1] = hinges.tail
        blocks.append(Entries.of(-np.ones((len(hinges.weights), 1)), len(region.limit), region.size))
    matrix = Entries.joined(blocks)
    limit = region.limit if origin is None else (region.limit - region.matrix @ origin) / zoom
    if zoom < 1:
        # Distant limits would swamp the solver's tolerances. Drawing them in only shortens a long move.
        limit = np.where(region.kinds == AT_MOST, np.minimum(limit, 1e3), limit)
    limit = np.concatenate([limit, -hinges.offsets])

    if model.hessian is None and hinges.power == 1 and not region.cones:
        status, x, duals, gap = _simplex(region, cost, matrix, limit, hinges)
    else:
        status, x, duals, gap = _interior_point(region, cost, model.hessian, matrix, limit, hinges)
    point = x[: region.size] if origin is None else origin + zoom * x[: region.size]
    threshold = 0.0 if hinges.tail is None else float(x[region.size])
    return Step(status, point, duals[: len(region.limit)], threshold, gap)


def feasible(region: Region) -> bool:
    """Whether the region has a point."""
    return solve(region, Model(np.zeros(0))).status in {"optimal", "inaccurate"}


def failure(region: Region, step: Step) -> HedgerowError:
    """The error for a solve that ended without an optimum."""
    if feasible(region) or not (names := conflict(region)):
        return ConvergenceError(
            f"the solve for the {region.noun} is inaccurate: the solver ended as '{step.status}'. "
            "Look for constraints that leave almost no room, or that mix very different units"
        )
    return _convex.infeasible(region.noun, names)


def conflict(region: Region) -> list[str]:
    """The names of rules that cannot hold together, and of the rows among them that matter."""
    rules = region.rules
    every = np.concatenate([np.zeros(0, np.intp), *(rule.rows for rule in rules)])

    def holds(rows: list[int]) -> bool:
        return feasible(region.without_rows(np.setdiff1d(every, rows)))

    def rows_of(some: list[Rule]) -> list[int]:
        return [row for rule in some for row in rule.rows.tolist()]

    guilty = _convex.conflict(rules, lambda some: holds(rows_of(some)))
    rows = rows_of(guilty)
    if len(rows) <= _MOST_ROWS_TO_SIFT:
        rows = _convex.conflict(rows, holds)
    return [_describe(rule, np.flatnonzero(np.isin(rule.rows, rows)).tolist()) for rule in guilty]


def _describe(rule: Rule, members: list[int]) -> str:
    def limit(member: int) -> str:
        return "" if rule.sense == "in cone" else f" {rule.sense} {rule.limit[member]:g}"

    if rule.labels is None:
        return rule.name + limit(0)
    listed = ", ".join(f"{rule.labels[member]}{limit(member)}" for member in members[:8])
    return f"{rule.name} on {listed}" + (f" and {len(members) - 8} more" if len(members) > 8 else "")


def _simplex(
    region: Region, cost: Floats, matrix: Entries, limit: Floats, hinges: Hinges
) -> tuple[Status, Floats, Floats, float]:
    """Solve the dual programme. There a hinge is one bounded variable, and the basis is as small as x."""
    import highspy

    count, size = len(limit), len(cost)
    if not count:
        return "unbounded" if cost.any() else "optimal", np.zeros(size), np.zeros(0), 0.0
    lower = np.append(np.where(region.kinds == EQUAL, -np.inf, 0.0), np.zeros_like(hinges.weights))
    upper = np.append(np.full(len(region.kinds), np.inf), hinges.weights)
    highs = highspy.Highs()
    for option, value in {
        "output_flag": False,
        "presolve": "off",
        "solver": "simplex",
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-10,
        "small_matrix_value": 1e-12,
    }.items():
        highs.setOptionValue(option, value)
    by_column, minimise, continuous = 1, 1, np.zeros(count, np.int32)
    sizes = (count, size, len(matrix.value), by_column, minimise, 0.0)
    highs.passModel(*sizes, limit, lower, upper, -cost, -cost, *matrix.compressed(count)[::-1], continuous)
    highs.run()
    ended, known = highs.getModelStatus(), highspy.HighsModelStatus
    if ended != known.kOptimal:
        endless = ended in {known.kInfeasible, known.kUnboundedOrInfeasible}
        return "unbounded" if endless else "failed", np.zeros(size), np.zeros(count), np.inf
    solution = highs.getSolution()
    x, duals = np.array(solution.row_dual), np.array(solution.col_value)
    excess = (matrix.times(x, count) - limit)[len(region.kinds) :]
    return "optimal", x, duals, abs(float(cost @ x + hinges.weights @ np.maximum(excess, 0) + limit @ duals))


def _interior_point(
    region: Region, cost: Floats, hessian: Any, matrix: Entries, limit: Floats, hinges: Hinges
) -> tuple[Status, Floats, Floats, float]:
    """Solve with a variable u above each hinge, and for most powers another above u ** power."""
    import clarabel

    count, size = len(hinges.weights), len(cost)
    cones: list[Any] = []
    for kind, run in groupby(region.kinds.tolist()):
        if kind == CONIC:
            cones += [getattr(clarabel, cone.name)(*cone.arguments) for cone in region.cones]
        else:
            cones.append((clarabel.NonnegativeConeT if kind == AT_MOST else clarabel.ZeroConeT)(len([*run])))

    curvature = [] if hessian is None else [Entries.of(hessian)]
    each, minus, first = np.arange(count), -np.ones(count), len(region.kinds)
    u = size + each
    entries = [matrix, Entries(first + each, u, minus), Entries(first + count + each, u, minus)]
    limit = np.append(limit, np.zeros(count))
    cones += [clarabel.NonnegativeConeT(2 * count)] if count else []
    cost = np.append(cost, hinges.weights * (hinges.power == 1))
    if hinges.power == 2:
        curvature.append(Entries(u, u, 2 * hinges.weights))
    elif hinges.power != 1:
        triples = len(limit) + 3 * each
        entries += [Entries(triples, u + count, minus), Entries(triples + 2, u, minus)]
        limit = np.append(limit, np.tile([0.0, 1.0, 0.0], count))
        cones += [clarabel.PowerConeT(1 / hinges.power)] * count
        cost = np.append(cost, hinges.weights)

    # Clarabel's tolerances hold for each variable, so each hinge should weigh about 1.
    boost = max(count, 1)
    bend = Entries.joined(curvature)
    bend = bend._replace(value=boost * bend.value)
    status, x, duals, gap = _clarabel(bend, boost * cost, Entries.joined(entries), limit, cones)
    return status, x, duals / boost, gap / boost


def _clarabel(
    hessian: Entries, cost: Floats, matrix: Entries, limit: Floats, cones: list[Any]
) -> tuple[Status, Floats, Floats, float]:
    """Solve a problem in Clarabel's own form."""
    import clarabel

    size, above = len(cost), hessian.row <= hessian.column
    triangle = Entries._make(part[above] for part in hessian)
    upper = sparse.csc_array(triangle.transposed().compressed(size), shape=(size, size))
    columns = sparse.csc_array(matrix.transposed().compressed(size), shape=(len(limit), size))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-8
    # Shorter steps get through where long ones stall on curved cones. And near a degenerate optimum the last
    # steps can lose more than they gain, so a looser tolerance stops before them.
    for settings.max_step_fraction, tol in ((0.99, 1e-10), (0.8, 1e-10), (0.8, 5e-9), (0.5, 5e-9)):
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
        solution = clarabel.DefaultSolver(upper, cost, columns, limit, cones, settings).solve()
        ended = str(solution.status)
        if ended.endswith(("Solved", "Infeasible")):
            break
    x, duals = np.array(solution.x), np.array(solution.z)
    misses = abs(columns @ x + solution.s - limit)
    # Clarabel's own residual is relative to x, so a point that has run off far enough passes it.
    inside = solution.r_prim < 1e-8 and misses.max(initial=0) < 1e-4 * abs(limit).max(initial=1)
    if ended.endswith("Infeasible") or not inside:
        return "unbounded" if ended.endswith("DualInfeasible") else "failed", x, duals, np.inf
    # What is left of the optimality conditions moves the objective by about this much.
    slope = hessian.times(x, size) + cost + matrix.transposed().times(duals, size)
    misfit = abs(slope) @ abs(x) + misses @ abs(duals)
    gap = abs(solution.obj_val - solution.obj_val_dual) + float(misfit)
    return "optimal" if ended.endswith("Solved") else "inaccurate", x, duals, gap
