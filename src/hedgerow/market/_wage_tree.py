"""A market in discrete time, with a wage that cannot be traded."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.market._wage_step import Step

MOST_STATES = 10_000
MOST_ASSETS = 50


@dataclass(frozen=True)
class WageTree:
    """Each period ends in one of a few states, which sets the growth of the traded assets and of the wage.

    `stock` and `wage` list growth factors state by state, in any order; cash grows by 1 + `rate` a period.
    For several assets, `spot` lists their prices and `stock` has a row for each. `probabilities` are the
    real-world chances of the states. A superhedge does not need them.

    Any of `rate`, `stock`, `wage` and `probabilities` may vary by period, along an extra first axis.
    """

    rate: ArrayLike
    stock: ArrayLike
    wage: ArrayLike
    spot: ArrayLike = 10.0
    _: KW_ONLY
    probabilities: ArrayLike | None = None
    # One for each period, or a single one for all.
    _steps: tuple[Step, ...] = field(init=False, repr=False, compare=False)
    _periods: int | None = field(init=False, repr=False, compare=False)
    _spots: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        spot = _checks.array("spot", self.spot, above=0)
        if spot.ndim > 1 or not 1 <= spot.size <= MOST_ASSETS:
            raise InputError(f"spot must be a price or a list of 1 to {MOST_ASSETS}, not shape {spot.shape}")
        given = {
            "rate": _checks.rates("rate", self.rate),
            "stock": _checks.array("stock", self.stock, above=0),
            "wage": _checks.array("wage", self.wage, above=0),
        }
        if self.probabilities is not None:
            given["probabilities"] = _checks.array("probabilities", self.probabilities, above=0)
        _check_order({name: getattr(self, name) for name in ("spot", *given)})
        periods = _count_periods(given, spot)
        if self.probabilities is not None:
            totals = np.ravel(given["probabilities"].sum(axis=-1))
            if abs((total := totals[np.abs(totals - 1).argmax()]) - 1) > 1e-6:
                raise InputError(f"probabilities must sum to 1 over the states, not to {total:g}")
        _checks.settle(
            self,
            **{name: _nested(values) for name, values in given.items()},
            spot=_nested(spot),
            _periods=periods,
            _spots=spot.flatten(),
            _steps=_make_steps(given["rate"], given["stock"], given["wage"], spot.size, periods),
        )

    @property
    def states(self) -> int:
        """The number of states in a period."""
        return len(self._steps[0].wage)

    @property
    def periods(self) -> int | None:
        """The number of periods that the tree describes, or None if they are all alike."""
        return self._periods

    @property
    def _assets(self) -> list[str]:
        return [f"stock {i}" for i in range(len(self.spot))] if isinstance(self.spot, tuple) else ["stock"]

    def _by_asset(self, values: Floats) -> Any:
        """A figure for each asset, shaped as `spot` is."""
        return values if isinstance(self.spot, tuple) else values.item(0)

    def _shares(self, amounts: Floats) -> Any:
        """The shares that so much money buys today, shaped as `spot` is."""
        return amounts.item() / self.spot if isinstance(self.spot, float) else amounts / self._spots

    def _first_steps(self, periods: int) -> tuple[Step, ...]:
        return self._steps * periods if self._periods is None else self._steps[:periods]

    def _cash(self, periods: int) -> Floats:
        """The growth of cash in each of the first periods."""
        if self._periods is not None:
            return np.array([step.cash for step in self._steps[:periods]])
        return np.full(periods, self._steps[0].cash)

    def _chances(self, periods: int) -> Floats:
        """The real-world probabilities, as (period, state)."""
        if self.probabilities is None:
            raise InputError("this needs the chance of each state: give the WageTree its probabilities")
        given = np.array(self.probabilities)
        return np.broadcast_to(given / given.sum(axis=-1, keepdims=True), (periods, self.states))


def _check_order(given: dict[str, object]) -> None:
    """Figures are matched by position, so pandas objects must not list the same labels in two orders."""
    seen: dict[frozenset[object], tuple[str, list[object]]] = {}
    for name, values in given.items():
        for labels in map(list, getattr(values, "axes", ())):
            first, order = seen.setdefault(frozenset(labels), (name, labels))
            if labels != order:
                raise InputError(
                    f"{name} and {first} have the same labels in different orders: sort them alike"
                )


def _count_periods(given: dict[str, Floats], spot: Floats) -> int | None:
    """Check every shape, and return the length of the axis of periods if anything has one."""
    wage = given["wage"]
    if wage.ndim == 0 or not 1 <= wage.shape[-1] <= MOST_STATES:
        raise InputError(f"wage must list a growth factor for each of 1 to {MOST_STATES:,} states")
    states = wage.shape[-1]
    shapes = {"rate": (), "stock": (*spot.shape, states), "wage": (states,), "probabilities": (states,)}
    lengths = {}
    for name, values in given.items():
        if values.size and values.ndim and values.shape[1:] == shapes[name]:
            lengths[name] = len(values)
        elif values.shape != shapes[name]:
            raise InputError(
                f"{name} must have shape {shapes[name]}, or that for each period, not {values.shape}: "
                f"wage has {states} state(s) and spot has {spot.size} asset(s)"
            )
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"whatever varies by period must have the same number of periods, but {found}")
    return next(iter(lengths.values()), None)


def _make_steps(
    rate: Floats, stock: Floats, wage: Floats, assets: int, periods: int | None
) -> tuple[Step, ...]:
    """A step for each period. Periods that are alike share one."""
    states = wage.shape[-1]
    stock = stock.reshape(-1, assets, states)
    if periods is None:
        return (Step(1 + float(rate), stock[0].copy(), wage.copy(), ""),)
    rates = np.broadcast_to(rate, periods)
    stocks = np.broadcast_to(stock, (periods, assets, states))
    wages = np.broadcast_to(wage, (periods, states))
    known: dict[tuple[float, bytes, bytes], Step] = {}
    steps = []
    for t in range(periods):
        key = float(rates[t]), stocks[t].tobytes(), wages[t].tobytes()
        if key not in known:
            known[key] = Step(1 + key[0], stocks[t].copy(), wages[t].copy(), f" in period {t}")
        steps.append(known[key])
    return tuple(steps)


def _nested(values: Floats) -> Any:
    """A float or nested tuples of floats, which cannot change and can be hashed."""
    if values.ndim <= 1:
        return tuple(values.tolist()) if values.ndim else float(values)
    return tuple(map(_nested, values))
