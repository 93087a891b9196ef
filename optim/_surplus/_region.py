"""The set of allowed positions, as scaled conic rows that remember the rule they came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from hedgerow._checks import Floats, Ints
from hedgerow._errors import ConvergenceError
from hedgerow.optim._surplus._entries import Entries

Sense: TypeAlias = Literal["<=", ">=", "=="]
# Blocks of coefficients, each with the first column that it covers.
Terms: TypeAlias = Sequence[tuple[int, Any]]

EQUAL, AT_MOST, CONIC = range(3)
# In scaled units, a rule with less slack than this binds, and one that is further out is broken.
_TOUCHING = 1e-7


class Cone(NamedTuple):
    """`size` rows in the Clarabel cone of that `name`."""

    name: str
    arguments: tuple[Any, ...]
    size: int


class Rule(NamedTuple):
    """Rows that users know by `name`, and one by one by their `labels`.

    `measure` gives their values from the variables, without trusting the solver's auxiliary ones. With a
    contribution, a `diluted` limit is multiplied by the share of the fund that was there before it.
    """

    name: str
    labels: Sequence[object] | None
    rows: Ints
    sense: Sense | Literal["in cone"]
    limit: Floats
    measure: Callable[[Floats], Floats]
    diluted: bool = False

    def titles(self) -> list[str]:
        return [self.name] if self.labels is None else [f"{self.name}: {label}" for label in self.labels]


@dataclass(frozen=True)
class Region:
    """The x for which `limit - matrix @ x` is zero, non-negative or in `cones`, as `kinds` says row by row.

    Users' variables are `units * x`, and their rows are these rows over `row_scale`.
    """

    matrix: sparse.csr_array
    limit: Floats
    kinds: Ints
    cones: tuple[Cone, ...]
    units: Floats
    row_scale: Floats
    rules: tuple[Rule, ...]
    noun: str

    @property
    def size(self) -> int:
        return len(self.units)

    def with_rows(self, rows: Any, limit: ArrayLike, kind: int = AT_MOST) -> Region:
        """The region under more rows, which are already scaled and cover the leading columns."""
        first, count = len(self.limit), rows.shape[0]
        entries = Entries.joined([Entries.of(self.matrix), Entries.of(rows, first)])
        return replace(
            self,
            matrix=sparse.csr_array(entries.compressed(first + count), shape=(first + count, self.size)),
            limit=np.append(self.limit, np.broadcast_to(limit, count)),
            kinds=np.append(self.kinds, np.full(count, kind)),
        )

    def without_rows(self, rows: Ints) -> Region:
        """The region with some linear rows lifted. Its rules no longer point at their rows."""
        kept = np.delete(np.arange(len(self.limit)), rows)
        return replace(
            self, matrix=self.matrix[kept], limit=self.limit[kept], kinds=self.kinds[kept], rules=()
        )

    def directions(self, count: int) -> Region:
        """The directions in which the region never ends, with the first `count` variables within ±1."""
        box = sparse.vstack([sparse.eye_array(count), -sparse.eye_array(count)])
        return replace(self, limit=np.zeros_like(self.limit)).with_rows(box, 1.0)

    def report(self, x: Floats, prices: Floats, dilution: float = 1.0) -> pd.DataFrame:
        """Check `x` against the rules as they were given, and tabulate them.

        `prices` are the gains in users' units per unit of each scaled row's limit.
        """
        parts = []
        for rule in self.rules:
            share = dilution if rule.diluted else 1.0
            value = np.ravel(rule.measure(self.units * x)) / share
            scale = self.row_scale[rule.rows] * share
            gap = rule.limit - value
            slack = gap if rule.sense == "<=" else -gap if rule.sense == ">=" else -abs(gap)
            touching = _TOUCHING * np.maximum(1 / scale, abs(rule.limit))
            if not (slack >= -touching).all():
                worst = np.argmin(slack / touching)
                raise ConvergenceError(
                    f"the solve is inaccurate: its {self.noun} breaks '{rule.titles()[worst]}' by "
                    f"{-slack[worst]:.1e}"
                )
            binding = slack <= 10 * touching
            if rule.sense == "in cone":
                binding = abs(prices[rule.rows]) > _TOUCHING * abs(prices).max()
            price = np.where(binding, prices[rule.rows] * scale, 0.0) + 0.0
            parts.append((value, np.full(len(value), rule.sense), rule.limit, binding, price))
        names = ("value", "sense", "limit", "binding", "shadow_price")
        by_column = map(np.concatenate, zip(*parts, strict=True)) if parts else [()] * len(names)
        titles = [title for rule in self.rules for title in rule.titles()]
        return pd.DataFrame(dict(zip(names, by_column, strict=True)), pd.Index(titles, name="constraint"))


class Draft:
    """A region being written in users' units. Its first variables are the positions in `assets`.

    `units` are the typical sizes of those, and of any that follow and enter the objective.
    """

    def __init__(self, assets: pd.Index, units: Floats, noun: str) -> None:
        self.assets, self.units, self.noun = assets, units, noun
        self.size = len(units)
        self.cones: list[Cone] = []
        self.rules: list[Rule] = []
        self._entries: list[Entries] = []
        self._limit: list[Floats] = []
        self._kinds: list[Ints] = []

    def variables(self, count: int) -> int:
        """Add variables, and return the column of the first."""
        self.size += count
        return self.size - count

    def rows(self, terms: Terms, kinds: ArrayLike, limit: Floats) -> Ints:
        """Add rows with no name, such as those that define a variable, and return their numbers."""
        first = sum(map(len, self._limit))
        self._entries += [Entries.of(block, first, column) for column, block in terms]
        self._limit.append(limit)
        self._kinds.append(np.broadcast_to(kinds, len(limit)))
        return np.arange(first, first + len(limit))

    def require(
        self,
        name: str,
        terms: Terms,
        sense: Sense,
        limit: ArrayLike,
        *,
        labels: Sequence[object] | None = None,
        measure: Callable[[Floats], Floats] | None = None,
        dilution: int | None = None,
    ) -> None:
        """Add a rule. Its limit is multiplied by 1 less the variable in the column `dilution`, if any."""

        def linear(x: Floats) -> Any:
            return sum(block @ x[column : column + block.shape[-1]] for column, block in terms)

        limits = np.atleast_1d(np.asarray(limit, dtype=float))
        sign = -1 if sense == ">=" else 1
        every = [*terms] if dilution is None else [*terms, (dilution, limits[:, None])]
        rows = self.rows(
            [(column, sign * block) for column, block in every],
            EQUAL if sense == "==" else AT_MOST,
            sign * limits,
        )
        self.rules.append(Rule(name, labels, rows, sense, limits, measure or linear, dilution is not None))

    def finish(self) -> Region:
        """Scale the rows and the auxiliary variables, so that tolerances mean the same in any units."""
        row, column, value = Entries.joined(self._entries)
        limit = np.concatenate([np.zeros(0), *self._limit])
        kinds = np.concatenate([np.zeros(0, np.intp), *self._kinds])
        # The rows of one cone must share a scale.
        block = np.arange(len(limit))
        conic = np.flatnonzero(kinds == CONIC)
        sizes = np.array([cone.size for cone in self.cones], dtype=np.intp)
        block[conic] = np.repeat(conic[np.cumsum(sizes) - sizes], sizes)

        # Scales spread from the positions: to the rows that hold them, to those rows' variables, and on.
        units, scale = np.zeros(self.size), np.zeros(len(limit))
        units[: len(self.units)] = self.units
        while _spread(scale, block[row], abs(value) * units[column]):
            _spread(units, column, abs(value) * scale[block[row]])
        _spread(scale, block, abs(limit))
        _spread(units, column, abs(value) * scale[block[row]])
        scale = np.where(scale[block] > 0, scale[block], 1.0)
        units[units == 0] = 1.0

        scaled = value * scale[row] * units[column]
        matrix = sparse.csr_array((scaled, (row, column)), shape=(len(limit), self.size))
        return Region(
            matrix, limit * scale, kinds, tuple(self.cones), units, scale, tuple(self.rules), self.noun
        )


def _spread(scales: Floats, owner: Ints, sizes: Floats) -> bool:
    """Set each scale that is still 0 to the inverse of its largest size, and say whether any was set."""
    largest = np.zeros_like(scales)
    np.maximum.at(largest, owner, sizes)
    fresh = (scales == 0) & (largest > 1e-300)
    scales[fresh] = 1 / largest[fresh]
    return bool(fresh.any())
