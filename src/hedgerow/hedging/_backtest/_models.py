"""The models that a backtest hedges with, and what they make of each plan."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from hedgerow import _progress, _threads
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow._threads import Executor
from hedgerow.hedging._backtest._liability import Plan, on_curve
from hedgerow.market._curve import Curve
from hedgerow.market._rate_models import RateModel

ModelRule: TypeAlias = RateModel | Callable[[pd.Timestamp, Curve], RateModel]
Refit: TypeAlias = Literal["monthly", "start"]

_CURVES_AT_ONCE = 64


def models_on(rule: ModelRule, dates: Sequence[pd.Timestamp], curves: Sequence[Curve]) -> list[RateModel]:
    """The model of each date. The user's function runs here and in order, so it need not pickle."""
    if isinstance(rule, RateModel):
        return [on_curve(rule, curve) for curve in curves[: len(dates)]]
    if not callable(rule) or isinstance(rule, type):
        raise InputError(
            f"model must be a rate model, or a function of (date, curve) that gives one, not {rule!r}"
        )
    models: list[RateModel] = []
    for date, curve in _progress.track("Fitting models", zip(dates, curves, strict=False), len(dates)):
        model = rule(date, curve)
        if not isinstance(model, RateModel):
            hint = ": return its .model" if hasattr(model, "model") else ""
            raise InputError(
                f"the model for {date:%F} must be a rate model, not a {type(model).__name__}{hint}"
            )
        if models and model.factors != models[0].factors:
            raise InputError(
                f"the model for {date:%F} has {model.factors} factor(s), unlike the earlier ones"
            )
        models.append(model)
    return models


def figures_by_start(
    plan: Plan, models: Sequence[RateModel], curves: Sequence[Curve], refit: Refit, executor: Executor | None
) -> Floats:
    """`Plan.figures` as (start, pair, figure). `curves` are those of every date but the last."""
    if refit == "monthly":
        curves = [model.curve for model in models]
    starts = np.arange(len(curves) - plan.months + 1)[:, None]
    dates = starts + plan.ages
    firsts, place = _distinct(models)
    distinct = [models[first] for first in firsts]
    fitted = place[dates if refit == "monthly" else np.broadcast_to(starts, dates.shape)]
    method = _from_parts if plan.claim.crediting._lognormal else _on_grids
    return method(plan, distinct, fitted, curves, dates, executor)


def _on_grids(
    plan: Plan,
    models: Sequence[RateModel],
    fitted: Ints,
    curves: Sequence[Curve],
    dates: Ints,
    executor: Executor | None,
) -> Floats:
    """A grid depends on the parameters alone, so the dates that share them are valued in one pass.

    `fitted` and `dates` number the model and the curve of each start and pair.
    """
    # Continuous crediting takes its time steps from all the curves of a pass.
    together = _CURVES_AT_ONCE if plan.claim.crediting._period else 1
    passes = (fitted * len(curves) + dates // together).ravel()
    order = np.argsort(passes, kind="stable")

    def arguments(rows: Ints) -> tuple[Any, ...]:
        used, on = np.unique(dates.flat[rows], return_inverse=True)
        return models[fitted.flat[rows[0]]], [curves[date] for date in used], on, rows % len(plan.ages)

    work = [arguments(rows) for rows in np.split(order, np.flatnonzero(np.diff(passes[order])) + 1)]
    figures = np.concatenate(list(_mapped(plan.figures, work, executor)))
    return figures[np.argsort(order)].reshape(*dates.shape, -1)


def _from_parts(
    plan: Plan,
    models: Sequence[RateModel],
    fitted: Ints,
    curves: Sequence[Curve],
    dates: Ints,
    executor: Executor | None,
) -> Floats:
    """A closed form is a factor from the curve times one from the parameters, which set the sensitivities.

    So each curve and each set of parameters is valued once.
    """
    flat, pairs = Curve.flat(0), np.arange(len(plan.ages))
    work = [(model, [flat], 0 * pairs, pairs) for model in models]
    figures: Floats = np.array(list(_mapped(plan.figures, work, executor)))[fitted, pairs]
    certain = plan.certain_values([*curves, flat])
    figures[..., 0] *= certain[pairs, dates] / certain[:, -1]
    return figures


def _distinct(models: Sequence[RateModel]) -> tuple[Ints, Ints]:
    """The first model with each set of parameters, and each model's place among those."""
    parameters = [np.append(model._reversions, model._shocks) for model in models]
    _, firsts, place = np.unique(parameters, axis=0, return_index=True, return_inverse=True)
    return firsts, place.ravel()


def _mapped(
    function: Callable[..., Floats], arguments: Sequence[tuple[Any, ...]], executor: Executor | None
) -> Iterator[Floats]:
    return _threads.map_tasks(partial(_call, function), arguments, executor=executor, task="Valuing plans")


def _call(function: Callable[..., Floats], arguments: Iterable[Any]) -> Floats:
    return function(*arguments)
