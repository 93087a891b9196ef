"""Superhedge a whole membership."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow._results import Result, describe, money
from hedgerow._threads import Executor, map_tasks
from hedgerow.claims._wage_claims import WageClaim, WagePension
from hedgerow.market._wage_tree import WageTree
from hedgerow.valuation._wages._liability import ExitRisk, Liability
from hedgerow.valuation._wages._nodes import ScaledNode
from hedgerow.valuation._wages._resolve import check_claim, check_market, resolve_checked
from hedgerow.valuation._wages._superhedge import hedge_liability

_PENSIONS_PER_TASK = 64


@dataclass(frozen=True, eq=False, repr=False)
class BookSuperhedge(Result):
    """`members` has each member's own cost and shares, and `total` is the sum of those costs.

    `cost` and `shares` cover the whole membership. Where all members have a WagePension with no exit,
    they are `pooled`: everyone's wage makes the same moves, so one member's contributions offset
    another's benefits, and the cost is the least possible. Otherwise they are the members' sums.
    """

    cost: float
    shares: Any
    total: float
    pooled: bool
    members: pd.DataFrame

    def distance(self, capital: ArrayLike) -> Any:
        """The distance to hedging: the cost less the fund's capital."""
        return _checks.plain(self.cost - _checks.array("capital", capital))

    def summary(self) -> str:
        figures = {"cost": money(self.cost), "member by member": money(self.total)}
        figures |= {
            name: money(n) for name, n in zip(self.members.columns[1:], np.ravel(self.shares), strict=True)
        }
        return describe(f"Superhedge of {len(self.members):,} members", figures)

    def to_frame(self) -> pd.DataFrame:
        """A row for each member."""
        return self.members.copy()


class _Membership(NamedTuple):
    """Member i has sizes[i] times claims[kinds[i]], and has already earned accrued[i]."""

    claims: Sequence[WageClaim]
    kinds: Ints
    sizes: Floats
    accrued: Floats
    labels: pd.Index[Any]


def superhedge_book(
    members: pd.DataFrame | Iterable[WageClaim] | Mapping[Any, WageClaim],
    tree: WageTree,
    exits: ExitRisk = "any",
    *,
    scheme: WagePension | None = None,
    executor: Executor | None = None,
) -> BookSuperhedge:
    """Superhedge every member, and the membership as a whole.

    `members` is a list or dict of claims, each with its own terms. Or it is a table of the members of one
    `scheme`, the WagePension of a whole career, whose own wage is not used. Its columns are `wage`,
    `service` (the periods of that career already past), and optionally `id` and `accrued` (today's value
    of the benefits earned at earlier dates). A tree that varies by period must span the longest claim,
    or the scheme.
    """
    if isinstance(members, pd.DataFrame):
        scheme = _checks.instance("for a table of members, scheme", scheme, WagePension, "a WagePension")
        book, periods = _from_table(members, scheme), scheme.periods
    elif scheme is not None:
        raise InputError("scheme goes with a DataFrame of members; claims carry their own terms")
    else:
        book = _from_claims(members)
        periods = max((claim.periods for claim in book.claims), default=getattr(tree, "periods", 0) or 0)
    check_market(tree, exits, periods)

    linear = [claim for claim in book.claims if isinstance(claim, WagePension)]
    batch = _PENSIONS_PER_TASK if len(linear) == len(book.claims) else 1
    batches = [book.claims[i : i + batch] for i in range(0, len(book.claims), batch)]
    task = partial(_hedge_each, tree, exits)
    hedges = list(
        chain.from_iterable(map_tasks(task, batches, executor=executor, task="Superhedging members"))
    )
    figures = np.reshape([row for row, _ in hedges], (-1, 1 + len(tree._assets)))
    table = figures[book.kinds] * book.sizes[:, None]
    table[:, 0] += book.accrued
    columns = ["cost", *(asset.replace("stock", "shares") for asset in tree._assets)]
    frame = pd.DataFrame(table, book.labels, columns)
    total = float(table[:, 0].sum())
    if len(linear) < len(book.claims) or any(claim.exit_benefit for claim in linear):
        return BookSuperhedge(total, tree._by_asset(table[:, 1:].sum(axis=0)), total, False, frame)

    flows = np.zeros(periods + 1)
    for size, (_, own) in zip(np.bincount(book.kinds, book.sizes), hedges, strict=True):
        flows[: len(own)] += size * own
    steps = tree._first_steps(periods)
    whole = hedge_liability(Liability(tree, steps, ScaledNode(steps, 1.0), flows, 0 * flows, flows[-1:]))
    return BookSuperhedge(whole.cost + float(book.accrued.sum()), whole.shares, total, True, frame)


def _hedge_each(tree: WageTree, exits: ExitRisk, claims: Sequence[WageClaim]) -> list[tuple[Floats, Floats]]:
    """For each claim its cost and shares, and its net payments by date at today's wage."""
    hedges = (hedge_liability(resolve_checked(claim, tree, exits)) for claim in claims)
    return [(np.append(h.cost, h.shares), h._liability.flows * h._liability.nodes.wage) for h in hedges]


def _from_claims(members: Iterable[WageClaim] | Mapping[Any, WageClaim]) -> _Membership:
    if not isinstance(members, Iterable):
        raise InputError(
            f"members must be a DataFrame, or a list or dict of claims, not {type(members).__name__}"
        )
    pairs = list(members.items() if isinstance(members, Mapping | pd.Series) else enumerate(members))
    claims = [check_claim(f"members[{label!r}]", claim) for label, claim in pairs]
    labels = pd.Index([label for label, _ in pairs], name="member", tupleize_cols=False)
    return _Membership(claims, np.arange(len(claims)), np.ones(len(claims)), np.zeros(len(claims)), labels)


def _from_table(members: pd.DataFrame, scheme: WagePension) -> _Membership:
    for name in ("wage", "service"):
        if name not in members:
            raise InputError(f"members needs a column {name!r}, and has only {list(members.columns)}")
    _checks.spelling("members", members.columns, ["accrued"])
    wages = _checks.array("wage", members["wage"], ndim=1, at_least=0)
    service = _checks.array("service", members["service"], ndim=1, at_least=0, at_most=scheme.periods)
    served = service.astype(np.intp)
    if (broken := served != service).any():
        row = broken.argmax()
        raise InputError(f"service[{row}] must be a whole number of periods, not {service[row]:g}")
    accrued = _checks.array("accrued", members.get("accrued", np.zeros(len(members))), ndim=1, at_least=0)
    # Costs are proportional to the wage, so one claim serves all members with the same service.
    present = np.bincount(served) > 0
    factors, rates = scheme._factors, scheme._contributions[:-1]
    claims = [
        replace(scheme, wage=1.0, benefit_factors=factors[past:], contribution_rates=rates[past:])
        for past in np.flatnonzero(present)
    ]
    labels = pd.Index(members["id"]) if "id" in members else members.index
    return _Membership(claims, (present.cumsum() - 1)[served], wages, accrued, labels)
