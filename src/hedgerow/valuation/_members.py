"""A membership as checked arrays, and the pass over it that values each account."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow.claims._cash_balance import LONGEST_HORIZON, SAME_DATE
from hedgerow.cyext import _members as kernel
from hedgerow.mortality._exits import Exits, Sexes, sex_codes
from hedgerow.valuation._factor_table import CELLS_PER_YEAR, Lookup

_SAMPLE = 20_000
# So that no total overflows.
_LARGEST_BALANCE = 1e280


@dataclass(frozen=True)
class Members:
    """`horizon` is the time to retirement, and 0 for a member at or past the retirement age."""

    balance: Floats
    age: Floats
    horizon: Floats
    sex: Sexes | None
    service: Floats | None

    @classmethod
    def of(cls, frame: pd.DataFrame, retirement_age: float) -> "Members":
        if missing := [name for name in ("age", "balance") if name not in frame]:
            raise InputError(
                f"the members have no {' or '.join(missing)} column, only {list(frame.columns)}: "
                "read_members gives columns the right names"
            )

        def column(name: str, most: float = LONGEST_HORIZON) -> Floats:
            return _checks.array(name, frame[name], ndim=1, at_least=0, at_most=most)

        age = column("age")
        retirement = column("retirement_age") if "retirement_age" in frame else retirement_age
        horizon = retirement - age
        horizon[horizon < SAME_DATE] = 0
        return cls(
            column("balance", _LARGEST_BALANCE),
            age,
            horizon,
            _sexes(frame["sex"]) if "sex" in frame else None,
            column("service") if "service" in frame else None,
        )

    @property
    def whole_years(self) -> Ints:
        """How many year-ends come before retirement."""
        # Truncation takes a horizon of 0 to 0, and one of whole years to a year less.
        return (self.horizon - SAME_DATE).astype(np.intp)

    def pooled(self) -> tuple["Members", Ints | None]:
        """One member for each set who differ only in balance, holding their sum, and each member's set.

        Ages come from birth dates, so a large plan has far fewer sets than members. If a sample shows
        otherwise, the members are returned as they are.
        """
        if len(self.age) < 2 * _SAMPLE or len(self[:_SAMPLE]._alike()[0]) > 0.9 * _SAMPLE:
            return self, None
        chosen, sets = self._alike()
        return replace(self[chosen], balance=np.bincount(sets, self.balance).astype(float)), sets

    def _alike(self) -> tuple[Ints, Ints]:
        """A member of each set, and each member's set."""
        sets = _numbered(self.age)
        chosen = _one_of_each(sets)
        for trait in (self.horizon, self.sex, self.service):
            if trait is not None and (trait[chosen].take(sets) != trait).any():
                sets = _numbered(_numbered(trait) * len(chosen) + sets)
                chosen = _one_of_each(sets)
        return chosen, sets

    def __getitem__(self, who: slice | Ints) -> "Members":
        sex = None if self.sex is None else self.sex[who]
        service = None if self.service is None else self.service[who]
        return Members(self.balance[who], self.age[who], self.horizon[who], sex, service)


@dataclass(frozen=True)
class Dues:
    """Today's balances, split by when they are expected to be paid.

    `at_year_ends[k]` is paid to leavers after k years, or at once for k = 0. `by_panel` is paid at
    retirement, and is shared among the three nodes of each panel of a factor table.
    """

    at_year_ends: Floats
    by_panel: Floats

    def __add__(self, other: "Dues") -> "Dues":
        return Dues(_sum(self.at_year_ends, other.at_year_ends), _sum(self.by_panel, other.by_panel))


def value_members(members: Members, exits: Exits | None, lookup: Lookup) -> tuple[Floats, Dues]:
    """The two rows of `lookup`, averaged over each member's payout dates, and what falls due when."""
    count, years = len(members.age), lookup.at_year_ends.shape[1] - 1
    results, retiring, leaving = np.zeros((2, count)), np.ones(count), np.zeros(years)
    if exits is not None:
        whole_years, pasts = members.whole_years, members.age - np.floor(members.age)
        tables = _decrement_tables(members, exits, whole_years, years + 1 + kernel.PADDING)
        rules, cohorts, rates, _ = tables
        each = (members.balance, whole_years, pasts)
        if rules.tolist() == [kernel.FRACTIONAL["uniform"]] and rates.size < count:
            leaving = _pay_by_birthdays(each, cohorts[0], rates, lookup.at_year_ends, results, retiring)
        else:
            at_year_ends = np.hstack([lookup.at_year_ends, np.zeros((2, kernel.PADDING + 1))])
            kernel.pay_leavers(*each, tables, at_year_ends, results, retiring, leaving)
    by_panel = np.zeros((len(lookup.edges) - 1, 3))
    panels = (lookup.edges, lookup.first_panels, CELLS_PER_YEAR, lookup.at_nodes)
    kernel.pay_retirees(members.balance, members.horizon, retiring, *panels, results, by_panel)
    due_now = members.balance[members.horizon == 0].sum()
    by_panel[0, 0] -= due_now
    return results, Dues(np.append(due_now, leaving), by_panel)


def chances_of_staying(members: Members, exits: Exits | None) -> Floats:
    """The chance that member i is still there after k years, for k up to that member's `whole_years`."""
    whole_years = members.whole_years
    chances = np.empty((len(whole_years), whole_years.max() + 2 + kernel.PADDING))
    tables = _decrement_tables(members, exits, whole_years, chances.shape[1])
    kernel.chances_of_staying(whole_years, members.age - np.floor(members.age), tables, chances)
    return chances


def checked_exits(exits: object) -> Exits:
    return _checks.instance("exits", exits, Exits, "a life table, such as read_life_table gives")  # type: ignore[type-abstract]


def _pay_by_birthdays(
    each: tuple[Floats, Ints, Floats],
    cohorts: Ints,
    rates: Floats,
    at_year_ends: Floats,
    results: Floats,
    retiring: Floats,
) -> Floats:
    """The work of `kernel.pay_leavers` with no sum over each member's years. Gives the balances that leave.

    With one cause of exit, uniform within each year of age, the number still there is linear in the age.
    So a member is a blend of two whose birthday is today, and their sums serve a whole cohort.
    """
    years = at_year_ends.shape[1] - 1
    staying = np.ones((len(rates), years + 2))
    np.cumprod(1 - rates[:, : years + 1], axis=1, out=staying[:, 1:])
    leavers = staying[:, :-1] * rates[:, : years + 1]
    leavers = np.stack([leavers[:, :-1], leavers[:, 1:]], axis=-1)
    table = np.zeros((len(rates), years + 1, 2, 3))
    for row, payouts in enumerate(at_year_ends):
        np.cumsum(leavers * payouts[1:, None], axis=1, out=table[:, 1:, :, row])
    table[:, :, 0, 2], table[:, :, 1, 2] = staying[:, :-1], staying[:, 1:]
    weights = np.zeros(table.shape[:3])
    kernel.blend_birthdays(*each, cohorts, table, results, retiring, weights)
    exposed = np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1]
    leaving: Floats = np.einsum("ckb,ckb->k", exposed, leavers)
    return leaving


def _decrement_tables(
    members: Members, exits: Exits | None, whole_years: Ints, width: int
) -> tuple[NDArray[np.intc], Ints, Floats, Floats]:
    """The causes of exit as the kernel takes them, with their tables one below the other."""
    if exits is None or not whole_years.any():
        return np.empty(0, np.intc), np.empty((0, 1), np.intp), np.empty((0, width)), np.empty((0, width))
    # Members with no year-end to come need no rates, and may be older than the table: another stands in.
    idle, other = np.flatnonzero(whole_years == 0), whole_years.argmax()
    traits: list[Any] = [x if x is None else x.copy() for x in (members.age, members.sex, members.service)]
    for trait in traits:
        if trait is not None:
            trait[idle] = trait[other]
    decrements = exits._decrements(traits[0], traits[1], traits[2], width, horizon=whole_years.astype(float))
    rates = np.concatenate([decrement.rates for decrement in decrements])
    survivals = np.ones_like(rates)
    np.cumprod(1 - rates[:, 1:-1], axis=1, out=survivals[:, 2:])
    cohorts, start = np.empty((len(decrements), len(whole_years)), np.intp), 0
    for cohort, decrement in zip(cohorts, decrements, strict=True):
        np.add(decrement.cohort, start, out=cohort)
        own = rates[start : start + len(decrement.rates)]
        if decrement.fractional == "constant_force":
            own[:] = np.log1p(-own, where=own < 1, out=np.full_like(own, -1e300))
        start += len(own)
    rules = np.array([kernel.FRACTIONAL[decrement.fractional] for decrement in decrements], np.intc)
    return rules, cohorts, rates, survivals


def _numbered(values: NDArray[Any]) -> Ints:
    # A table sized for every member would not fit in the cache.
    return pd.factorize(values, size_hint=_SAMPLE)[0]


def _one_of_each(sets: Ints) -> Ints:
    chosen = np.empty(sets.max() + 1, np.intp)
    chosen[sets] = np.arange(len(sets))
    return chosen


def _sexes(column: "pd.Series[str]") -> Sexes:
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.hasnans:
        return sex_codes(column.cat.categories)[column.cat.codes.to_numpy()]
    return sex_codes(column)


def _sum(first: Floats, second: Floats) -> Floats:
    longer, shorter = (first, second) if len(first) >= len(second) else (second, first)
    total = longer.copy()
    total[: len(shorter)] += shorter
    return total
