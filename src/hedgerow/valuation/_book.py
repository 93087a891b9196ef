"""Value a whole cash-balance plan."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._threads import Executor, map_tasks
from hedgerow.claims._cash_balance import LONGEST_HORIZON, CashBalance, Crediting
from hedgerow.market._economy import Economy
from hedgerow.market._paths import Blocks, Seed, path_count, resolve_seed
from hedgerow.market._rate_models import RateModel
from hedgerow.mortality._exits import Exits
from hedgerow.valuation._accounts import method
from hedgerow.valuation._book_risk import RiskTable
from hedgerow.valuation._book_valuation import BookValuation
from hedgerow.valuation._controls import FEWEST_PATHS
from hedgerow.valuation._factor_table import Lookup
from hedgerow.valuation._factors import factor_names, rate_model, tolerance
from hedgerow.valuation._members import Dues, Members, checked_exits, value_members
from hedgerow.valuation._path_book import PathBook

KEY_TENORS = (0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30)
_CHUNK = 1 << 16


def value_book(
    members: pd.DataFrame | Iterable[pd.DataFrame],
    crediting: Crediting,
    model: RateModel | Economy,
    exits: Exits | None = None,
    retirement_age: float = 65,
    *,
    elapsed: float = 0,
    current_rate: float | None = None,
    past_index: Sequence[float] | None = None,
    key_tenors: ArrayLike = KEY_TENORS,
    tol: float = 1e-6,
    paths: int = 20_000,
    seed: Seed = 0,
    executor: Executor | None = None,
    write_members: Callable[[pd.DataFrame], object] | None = None,
) -> BookValuation:
    """The market value and rate risk of a cash-balance plan, in total and per member.

    `members` is a frame from `read_members`, or a stream of them from `read_member_partitions`. Each member
    is paid at `retirement_age`, or at the age in a column of that name, or at once if older. One who leaves
    through `exits` is paid at the end of that year, counted from the valuation date.

    `elapsed` and `current_rate` are as for `CashBalance`. A key rate's shift falls linearly to 0 at the
    `key_tenors` beside it, and the first and last are flat outside. `write_members`, if given, is called
    with the results of each frame in turn, which are then not kept.

    Terms that depend on the path are simulated with `paths` and `seed`, and the result then has a
    `standard_error`. Guarantees need the members' `pay_credits` or `floor_balance`, and lookback the plan's
    `past_index`, all as for `CashBalance`.
    """
    model = rate_model(model)
    _checks.instance("crediting", crediting, Crediting, "a Crediting")
    # Each member states the guaranteed amounts, so the plan's own are 0.
    amounts = dict.fromkeys(crediting._guaranteed_amounts, 0.0)
    account = CashBalance(
        0, crediting, elapsed=elapsed, current_rate=current_rate, past_index=past_index, **amounts
    )
    if write_members is not None and not callable(write_members):
        raise InputError(f"write_members must be a function that takes a frame, not {write_members!r}")
    retirement_age = _checks.number("retirement_age", retirement_age, above=0, at_most=LONGEST_HORIZON)
    exits, tenors, tol = (
        None if exits is None else checked_exits(exits),
        _key_tenors(key_tenors),
        tolerance(tol),
    )
    blocks, path_book = Blocks(path_count(paths, at_least=FEWEST_PATHS), resolve_seed(seed)), None
    if crediting._path_dependent:
        path_book = PathBook(account, model, exits, tenors, blocks, tol, executor)
        account = path_book.plain
    table_for = cache(partial(RiskTable, account, model, tenors, tol=tol))
    task = partial(_value_chunk, exits)
    waiting: deque[_Partition] = deque()

    def chunks() -> Iterator[tuple[Members, Lookup]]:
        for frame in _frames(members):
            waiting.append(part := _Partition(frame, Members.of(frame, retirement_age)))
            lookup = table_for(part.years).lookup
            for start in range(0, len(part.pooled.age), _CHUNK):
                yield part.pooled[start : start + _CHUNK], lookup

    kept: list[pd.DataFrame] = []
    dues, years, count, due_now, balance = Dues(np.zeros(0), np.zeros((0, 3))), 0, 0, 0, 0.0
    for results, more in map_tasks(task, chunks(), executor=executor, task="Valuing members"):
        dues += more
        waiting[0].record(*results)
        if waiting[0].finished:
            part = waiting.popleft()
            years, count = max(years, part.years), count + len(part.frame)
            due_now += int(np.count_nonzero(part.members.horizon == 0))
            balance += float(part.members.balance.sum())
            frame = part.valued()
            (write_members or kept.append)(path_book.add_to_members(frame) if path_book else frame)
    if not count:
        raise InputError("there are no members to value")
    valued = kept[0] if len(kept) == 1 else pd.concat(kept) if kept else pd.DataFrame()
    book = _totals(table_for(years), dues, valued, balance, count, due_now)
    return path_book.add_to_totals(book) if path_book else book


class _Partition:
    """A frame of members, those that stand for its `sets` of alike members, and their results so far."""

    def __init__(self, frame: pd.DataFrame, members: Members) -> None:
        self.frame, self.members = frame, members
        self.pooled, self.sets = members.pooled()
        # Rounded up, so that the partitions of a file mostly share one table.
        self.years = 5 * max(math.ceil(self.pooled.horizon.max() / 5), 1)
        self.factors, self.durations = np.empty((2, len(self.pooled.age)))
        self.done = 0

    def record(self, factors: Floats, falls: Floats) -> None:
        chunk = slice(self.done, self.done + len(factors))
        self.factors[chunk], self.durations[chunk], self.done = factors, falls / factors, chunk.stop

    @property
    def finished(self) -> bool:
        return self.done == len(self.factors)

    def valued(self) -> pd.DataFrame:
        factors, durations = self.factors, self.durations
        if self.sets is not None:
            factors, durations = factors.take(self.sets), durations.take(self.sets)
        columns = {
            "horizon": self.members.horizon,
            "value": factors * self.members.balance,
            "factor": factors,
            "duration": durations,
        }
        # A member file's own column of one of these names is kept beside it.
        own = self.frame.rename(columns={name: f"{name}_given" for name in columns})
        return pd.concat([own, pd.DataFrame(columns, self.frame.index, copy=False)], axis=1)


def _value_chunk(exits: Exits | None, work: tuple[Members, Lookup]) -> tuple[Floats, Dues]:
    return value_members(work[0], exits, work[1])


def _totals(
    table: RiskTable, dues: Dues, members: pd.DataFrame, balance: float, count: int, due_now: int
) -> BookValuation:
    nodes = table.factors.nodes
    # Every place where money falls due: its node, its year and its amount.
    places = np.append(table.factors.year_ends, 2 * np.arange(len(dues.by_panel))[:, None] + np.arange(3))
    years = np.ceil(np.append(nodes[table.factors.year_ends], nodes[1::2].repeat(3))).astype(np.intp)
    amounts = np.append(dues.at_year_ends, dues.by_panel)
    values = amounts * table.values[places]
    payouts = pd.DataFrame(
        {
            "expected": np.bincount(years, values / table.model.curve.discount(nodes)[places]),
            "value": np.bincount(years, values),
        }
    ).rename_axis("year")
    weights, total = np.bincount(places, amounts).astype(float), float(values.sum())
    paying = np.flatnonzero(payouts["value"] > 1e-13 * total)
    others = table.under_other_tails(weights)
    own = table.model.curve.extrapolation
    totals = {own if isinstance(own, str) else "ultimate_rate": total, **others} if others else {}
    delta, gamma = table.greeks(weights)
    return BookValuation(
        total=total,
        error=float(np.abs(values) @ table.factors.errors[places]),
        balance=balance,
        count=count,
        due_now=due_now,
        members=members,
        payouts=payouts.iloc[0 if due_now else 1 : paying.max(initial=0) + 1],
        key_rates=pd.Series(
            weights @ table.key_rate_falls / (total or 1),
            pd.Index(table.key_tenors, name="tenor"),
            name="duration",
        ),
        delta=delta,
        gamma=gamma,
        factors=factor_names(table.model),
        extrapolation=pd.Series(totals, dtype=float, name="total"),
        method=method(table.claim.crediting),
        _dues=(table.claim, nodes, weights),
        _reversions=table.model._reversions,
    )


def _frames(members: object) -> Iterator[pd.DataFrame]:
    stream = isinstance(members, Iterable) and not isinstance(members, pd.DataFrame | str | Mapping)
    for item in members if stream else [members]:  # type: ignore[attr-defined]
        frame = _checks.instance("members", item, pd.DataFrame, "a DataFrame, such as read_members gives")
        if len(frame):
            yield frame


def _key_tenors(tenors: ArrayLike) -> Floats:
    checked = _checks.array("key_tenors", tenors, ndim=1, above=0).copy()
    if not 1 <= len(checked) <= 200 or (np.diff(checked) <= 0).any():
        raise InputError("key_tenors must be from 1 to 200 times in increasing order")
    return checked
