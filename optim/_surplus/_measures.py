"""Measures of the risk to a fund's surplus."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError

HIGHEST_POWER = 20


class Risk(ABC):
    """A convex function of the losses: their `_size`, which scales with them, raised to `_degree`."""

    @abstractmethod
    def _size(self, loss: Floats, probabilities: Floats) -> float: ...

    @property
    def _degree(self) -> float:
        return 1.0

    @property
    def _floor(self) -> float:
        """The multiple of the liability from which losses are measured."""
        return 1.0

    def _value(self, loss: Floats, probabilities: Floats) -> float:
        return float(self._size(loss, probabilities) ** self._degree)

    def _rise(self, size: float, unit: float) -> float:
        """The rise in the risk per unit of its `size`, where that is counted in `unit`s of money."""
        if abs(unit * size) > 1e300 ** (1 / self._degree):
            raise InputError(f"the {self} overflows: count money in larger units")
        return float(self._degree * unit * abs(unit * size) ** (self._degree - 1))


@dataclass(frozen=True)
class CVaR(Risk):
    """The mean of the worst 1 - `level` of losses: the least over θ of θ + E[(loss - θ)⁺] / (1 - level)."""

    level: float = 0.95

    def __post_init__(self) -> None:
        level = _checks.number("level", self.level, at_least=0)
        if level >= 1:
            raise InputError(f"level must be a decimal below 1, such as 0.95 for 95 percent, not {level:g}")
        _checks.settle(self, level=level)

    def __str__(self) -> str:
        # Each leading 9 takes a digit more, so that a level near 1 does not read as 100%.
        digits = 6 + max(0, int(-math.log10(1 - self.level)) - 2)
        return f"{100 * self.level:.{min(digits, 16)}g}% CVaR"

    def _size(self, loss: Floats, probabilities: Floats) -> float:
        return tail_of(loss, probabilities, 1 - self.level).size


@dataclass(frozen=True)
class Shortfall(Risk):
    """E[((floor × liability - assets)⁺) ** power] at the horizon, for a funding ratio `floor`."""

    floor: float = 1.0
    power: float = 1.0

    def __post_init__(self) -> None:
        floor = _checks.number("floor", self.floor, at_least=0)
        if floor > 10:
            raise InputError(f"floor must be a funding ratio, such as 1.05 for 105 percent, not {floor:g}")
        power = _checks.number("power", self.power, at_least=1, at_most=HIGHEST_POWER)
        _checks.settle(self, floor=floor, power=power)

    def __str__(self) -> str:
        words = f"expected shortfall below {100 * self.floor:g}% funding"
        return words if self.power == 1 else f"{words}, at power {self.power:g}"

    @property
    def _degree(self) -> float:
        return self.power

    @property
    def _floor(self) -> float:
        return self.floor

    def _size(self, loss: Floats, probabilities: Floats) -> float:
        if self.power == 1:
            return float(probabilities @ np.maximum(loss, 0))
        short = np.flatnonzero(loss > 0)
        if not len(short):
            return 0.0
        amounts = loss[short]
        worst = amounts.max()
        return float(worst * (probabilities[short] @ (amounts / worst) ** self.power) ** (1 / self.power))


@dataclass(frozen=True)
class Variance(Risk):
    """The variance of the surplus."""

    def __str__(self) -> str:
        return "surplus variance"

    @property
    def _degree(self) -> float:
        return 2.0

    def _size(self, loss: Floats, probabilities: Floats) -> float:
        return float(np.sqrt(probabilities @ (loss - probabilities @ loss) ** 2))


class Tail(NamedTuple):
    """The worst scenarios in `order`. The first `rank` lie wholly beyond the loss `edge`.

    `size` is the CVaR, or the expected shortfall.
    """

    order: Ints
    rank: int
    edge: float
    size: float


def tail_of(loss: Floats, probabilities: Floats, mass: float | None, margin: int = 0) -> Tail:
    """The worst `mass` of the losses, or those above 0 if None, and `margin` more scenarios after them."""
    if mass is None:
        rank = int(np.count_nonzero(loss > 0))
        order = _worst(loss, rank + margin + 1)
        return Tail(order, rank, 0.0, float(probabilities[order[:rank]] @ loss[order[:rank]]))
    count = int(mass * len(loss)) + margin + 2
    while True:
        order = _worst(loss, count)
        chances = probabilities[order]
        # Rounding must not move the value at risk when the tail is a whole number of scenarios.
        rank = min(int(np.searchsorted(np.cumsum(chances), mass * (1 + 1e-10), "right")), len(loss) - 1)
        if rank + margin < len(order) or len(order) == len(loss):
            break
        count *= 3
    edge = float(loss[order[rank]])
    return Tail(order, rank, edge, edge + float(chances[:rank] @ (loss[order[:rank]] - edge)) / mass)


def _worst(loss: Floats, count: int) -> Ints:
    start = max(len(loss) - count, 0)
    chosen = np.argpartition(loss, start)[start:]
    return chosen[np.argsort(-loss[chosen])]
