"""The rules of a mandate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.optim._surplus._labels import by_asset, positions
from hedgerow.optim._surplus._own_constraints import add_own_constraints
from hedgerow.optim._surplus._region import AT_MOST, Draft, Sense, Terms
from hedgerow.optim._surplus._scenario_set import ScenarioSet

# One number for all assets, a sequence in their order, or a dict or Series by label.
ByAsset: TypeAlias = Any


class FundDraft(Draft):
    """A region of a fund's weights, which may have two more variables.

    `costs` is the column for trading costs, and `fresh` that for the share of the fund which is contributed.
    """

    scenarios: ScenarioSet
    costs: int | None = None
    fresh: int | None = None


class Constraint(ABC):
    """The base of the named constraints."""

    @abstractmethod
    def _add(self, draft: Draft) -> None: ...


Constraints: TypeAlias = (
    Constraint | Callable[[Any], Any] | Iterable[Constraint | Callable[[Any], Any]] | None
)


@dataclass(frozen=True)
class Bounds(Constraint):
    """Limits on each position. None, or leaving an asset out of a dict, sets no limit."""

    lower: ByAsset = None
    upper: ByAsset = None

    def _add(self, draft: Draft) -> None:
        sides: list[tuple[str, ByAsset, Sense, float]] = [
            ("lower bound", self.lower, ">=", -np.inf),
            ("upper bound (cap)", self.upper, "<=", np.inf),
        ]
        for name, given, sense, free in sides:
            if given is None:
                continue
            if isinstance(given, list | tuple):
                given = [free if limit is None else limit for limit in given]
            elif isinstance(given, Mapping):
                given = {label: free if limit is None else limit for label, limit in given.items()}
            limits = by_asset(f"the {name}", given, draft.assets, missing=free, infinite=True)
            if (limits == -free).any():
                raise InputError(f"the {name} cannot be {-free}")
            if len(limited := np.flatnonzero(limits != free)):
                count = len(limited)
                rows = sparse.csr_array((np.ones(count), limited, np.arange(count + 1)), (count, len(limits)))
                draft.require(
                    name, [(0, rows)], sense, limits[limited], labels=draft.assets[limited].tolist()
                )


@dataclass(frozen=True)
class Group(Constraint):
    """Limits on the total in some `assets`: a list of labels, or a dict of how much each counts."""

    name: str
    assets: Sequence[Any] | Mapping[Any, float] | pd.Series
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None

    def __post_init__(self) -> None:
        _settle_range(self)
        if isinstance(self.assets, str) or not isinstance(self.assets, Iterable):
            raise InputError(
                f"the assets of group {self.name!r} must be a list or a dict, not {self.assets!r}"
            )
        if not isinstance(self.assets, Mapping | pd.Series):
            _checks.settle(self, assets=tuple(self.assets))

    def _add(self, draft: Draft) -> None:
        name = f"group {self.name}"
        if isinstance(self.assets, Mapping | pd.Series):
            row = by_asset(name, self.assets, draft.assets, missing=0)
        else:
            row = np.zeros(len(draft.assets))
            row[positions(name, self.assets, draft.assets)] = 1
        _require_range(draft, name, [(0, row)], self)


@dataclass(frozen=True)
class Leverage(Constraint):
    """A limit on the sum of long and short positions: 1.6 allows 130% long and 30% short."""

    at_most: float

    def __post_init__(self) -> None:
        _checks.settle(self, at_most=_checks.number("at_most", self.at_most, at_least=0))

    def _add(self, draft: Draft) -> None:
        terms, measure = trades(draft, 0.0, 1.0, 1.0)
        draft.require("leverage", terms, "<=", self.at_most, measure=measure)


@dataclass(frozen=True)
class Turnover(Constraint):
    """A limit on purchases plus sales, from the `current` positions. A contribution arrives uninvested."""

    current: ByAsset
    at_most: float

    def __post_init__(self) -> None:
        _checks.settle(self, at_most=_checks.number("at_most", self.at_most, at_least=0))

    def _add(self, draft: Draft) -> None:
        terms, measure = trades(draft, self.current, 1.0, 1.0)
        draft.require("turnover", terms, "<=", self.at_most, measure=measure)


@dataclass(frozen=True)
class TransactionCosts(Constraint):
    """Costs as shares of the amounts traded from the `current` weights. They add to every scenario's loss.

    `rate` is for purchases, and for sales too unless `sell_rate` is given. `at_most` limits the total, as a
    share of the fund.
    """

    current: ByAsset
    rate: ByAsset
    _: KW_ONLY
    sell_rate: ByAsset = None
    at_most: float | None = None

    def __post_init__(self) -> None:
        if self.at_most is not None:
            _checks.settle(self, at_most=_checks.number("at_most", self.at_most, at_least=0))

    def _add(self, draft: Draft) -> None:
        column = _fund(draft, self).costs
        assert column is not None
        terms, measure = trades(draft, self.current, *self._rates(draft.assets))
        draft.rows([*terms, (column, -1.0)], AT_MOST, np.zeros(1))
        if self.at_most is not None:
            draft.require("transaction costs", terms, "<=", self.at_most, measure=measure)

    def _rates(self, assets: pd.Index) -> tuple[Floats, Floats]:
        def checked(name: str, given: ByAsset) -> Floats:
            return _checks.rates(name, _checks.array(name, by_asset(name, given, assets), at_least=0))

        buy = checked("rate", self.rate)
        return buy, buy if self.sell_rate is None else checked("sell_rate", self.sell_rate)

    def _total(self, weights: Floats, assets: pd.Index, dilution: float) -> float:
        change = weights - dilution * by_asset("current", self.current, assets, missing=0)
        return _traded(change, *self._rates(assets))


@dataclass(frozen=True, kw_only=True)
class HedgeRatio(Constraint):
    """Limits on the assets' sensitivity over the liability's, both in money.

    That is funding ratio × `durations` @ weights / `liability_duration`. Without durations, it is the slope
    of the regression of the assets' value on the liability's, across the scenarios.
    """

    at_least: float | None = None
    at_most: float | None = None
    durations: ByAsset = None
    liability_duration: float | None = None

    def __post_init__(self) -> None:
        _settle_range(self)
        if (self.durations is None) != (self.liability_duration is None):
            raise InputError("give both durations and liability_duration, or neither")
        if self.liability_duration is not None and not _checks.number(
            "liability_duration", self.liability_duration
        ):
            raise InputError("liability_duration cannot be 0, since the hedge ratio divides by it")

    def _add(self, draft: Draft) -> None:
        fund = _fund(draft, self)
        scenarios = fund.scenarios
        if self.liability_duration is not None:
            row = by_asset("durations", self.durations, draft.assets, missing=0) / self.liability_duration
        else:
            moves = scenarios.liability - scenarios.probabilities @ scenarios.liability
            weights = scenarios.probabilities * moves
            if weights @ moves <= (1e-12 * abs(scenarios.liability).max()) ** 2:
                raise InputError(
                    "the liability is the same in every scenario, so a HedgeRatio needs durations"
                )
            row = weights @ scenarios.returns / (weights @ moves)
        _require_range(draft, "hedge ratio", [(0, scenarios.funding_ratio * row)], self, fund.fresh)


@dataclass(frozen=True)
class ExpectedSurplus(Constraint):
    """A least expected surplus, after trading costs."""

    at_least: float

    def __post_init__(self) -> None:
        _checks.settle(self, at_least=_checks.number("at_least", self.at_least))

    def _add(self, draft: Draft) -> None:
        fund = _fund(draft, self)
        scenarios, value = fund.scenarios, fund.scenarios.asset_value
        growth = scenarios.liability_value * (scenarios.probabilities @ scenarios.liability)
        # The weights sum to 1, so they can carry the constant.
        constant = value - scenarios.liability_value - growth
        terms = [(0, value * (scenarios.probabilities @ scenarios.returns) + constant)]
        if fund.costs is not None:
            terms.append((fund.costs, np.array([-value])))
        if fund.fresh is not None:
            terms.append((fund.fresh, np.array([scenarios.liability_value + growth])))
        draft.require("expected surplus", terms, ">=", self.at_least, dilution=fund.fresh)


def gathered(bounds: Any, constraints: Constraints, count: int) -> list[Any]:
    """The `bounds` and `constraints` arguments as one list, for `count` assets."""
    rules: list[Any] = [] if bounds is None else [_as_bounds(bounds, count)]
    if constraints is not None:
        rules.extend(constraints if isinstance(constraints, Iterable) else [constraints])
    for rule in rules:
        if isinstance(rule, type) or not (isinstance(rule, Constraint) or callable(rule)):
            raise InputError(
                "constraints must be objects such as Group(...), or functions that take a cvxpy variable and "
                f"return a list of cvxpy constraints; not {type(rule).__name__}"
            )
    return rules


def add_constraints(draft: Draft, rules: list[Any]) -> None:
    for rule in rules:
        if isinstance(rule, Constraint):
            rule._add(draft)
    if functions := [rule for rule in rules if not isinstance(rule, Constraint)]:
        add_own_constraints(draft, functions)


def _as_bounds(bounds: Any, count: int) -> Bounds:
    """A pair is (lower, upper). A list of tuples has such a pair for each asset."""
    if isinstance(bounds, Bounds):
        return bounds
    if isinstance(bounds, list | tuple | np.ndarray) and np.iterable(bounds):
        paired = len(bounds) == count and all(np.iterable(b) and len(b) == 2 for b in bounds)  # type: ignore[arg-type]
        if paired and (count != 2 or (isinstance(bounds, list) and isinstance(bounds[0], tuple))):
            return Bounds(*zip(*bounds, strict=True))
        if paired and not isinstance(bounds, tuple):
            raise InputError("these bounds could be by asset or by side: write Bounds(lower=..., upper=...)")
        if len(bounds) == 2:
            return Bounds(*bounds)
    raise InputError(f"bounds must be (lower, upper), a list of such pairs by asset, or None; not {bounds!r}")


def _fund(draft: Draft, constraint: Constraint) -> FundDraft:
    if not isinstance(draft, FundDraft):
        raise InputError(f"{type(constraint).__name__} applies to a fund's weights, not to a {draft.noun}")
    return draft


def _settle_range(rule: Group | HedgeRatio) -> None:
    given = {name: value for name in ("at_least", "at_most") if (value := getattr(rule, name)) is not None}
    if not given:
        raise InputError(f"a {type(rule).__name__} needs at_least, at_most or both")
    _checks.settle(rule, **{name: _checks.number(name, value) for name, value in given.items()})


def _require_range(
    draft: Draft, name: str, terms: Terms, rule: Group | HedgeRatio, dilution: int | None = None
) -> None:
    if rule.at_least is not None:
        draft.require(f"{name}, minimum", terms, ">=", rule.at_least, dilution=dilution)
    if rule.at_most is not None:
        draft.require(f"{name}, maximum", terms, "<=", rule.at_most, dilution=dilution)


def trades(draft: Draft, current: ByAsset, buy: Any, sell: Any) -> tuple[Terms, Callable[[Floats], Floats]]:
    """Add a variable above each asset's weighted trade. Return their sum, as terms and as a function."""
    count = len(draft.assets)
    held = by_asset("current", current, draft.assets, missing=0)
    fresh = draft.fresh if isinstance(draft, FundDraft) else None
    if isinstance(draft, FundDraft) and held.sum() > 2:
        raise InputError(
            f"current must be weights as decimals, not percent or money: it sums to {held.sum():g}"
        )
    first = draft.variables(count)
    for rate in (np.broadcast_to(buy, count), -np.broadcast_to(sell, count)):
        terms: list[tuple[int, Any]] = [(0, sparse.diags_array(rate)), (first, -sparse.eye_array(count))]
        if fresh is not None:
            terms.append((fresh, (rate * held)[:, None]))
        draft.rows(terms, AT_MOST, rate * held)

    def total(x: Floats) -> Floats:
        return np.array([_traded(x[:count] - held * (1 if fresh is None else 1 - x[fresh]), buy, sell)])

    return [(first, np.ones(count))], total


def _traded(change: Floats, buy: Any, sell: Any) -> float:
    return float(np.maximum(buy * change, -sell * change).sum())
