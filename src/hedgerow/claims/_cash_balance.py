"""The terms of a cash-balance account."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, TypeAlias, TypedDict, Unpack, get_args

import numpy as np

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError

LONGEST_HORIZON = 150
# Two times closer than this, about three seconds, are the same date.
SAME_DATE = 1e-7
# What an account must state, and the term that asks for it.
_GUARANTEES = {"pay_credits": "guarantee_pay_credits", "floor_balance": "cumulative_floor"}

Index: TypeAlias = Literal["par", "spot", "fixed"]
Frequency: TypeAlias = int | Literal["continuous"]
Fixing: TypeAlias = Literal["start", "end"]


class Guarantees(TypedDict, total=False):
    cumulative_floor: float | None
    guarantee_pay_credits: bool


class PathTerms(Guarantees, total=False):
    lookback_months: int
    averaging_months: int


@dataclass(frozen=True, kw_only=True)
class Crediting:
    """How an account earns interest. Make one with `par`, `spot` or `fixed`.

    The crediting rate c is the index plus `margin`, held between `floor` and `cap`. A period of s years
    multiplies the account by 1 + c s for a par yield or a fixed rate, and by exp(c s) for a spot rate or
    continuous crediting. `fixing` says whether the index is read at the start or the end of the period.

    Four more terms, which the constructors take by keyword, make the payout depend on the path of rates:

    - `lookback_months`: the index is read this many months before the fixing date.
    - `averaging_months`: the index is the mean of this many monthly readings, of which that one is the last.
    - `cumulative_floor`: the payout is at least the pay credits compounded yearly at this rate.
    - `guarantee_pay_credits`: the payout is at least the sum of the pay credits.
    """

    index: Index
    term: float = 30.0
    margin: float = 0.0
    floor: float | None = None
    cap: float | None = None
    frequency: Frequency = 1
    fixing: Fixing = "start"
    lookback_months: int = 0
    averaging_months: int = 1
    cumulative_floor: float | None = None
    guarantee_pay_credits: bool = False

    def __post_init__(self) -> None:
        _checks.choice("index", self.index, get_args(Index))
        _checks.choice("fixing", self.fixing, get_args(Fixing))
        _checks.settle(
            self,
            term=_checks.number("term", self.term, above=0, at_most=100),
            margin=_checks.rate("rate" if self.index == "fixed" else "margin", self.margin),
            floor=None if self.floor is None else _checks.rate("floor", self.floor),
            cap=None if self.cap is None else _checks.rate("cap", self.cap),
        )
        if not (isinstance(self.frequency, str) and self.frequency == "continuous"):
            name = "frequency, if not 'continuous',"
            _checks.settle(self, frequency=_checks.whole(name, self.frequency, at_least=1, at_most=366))
        low, high = self._limits
        if low > high:
            raise InputError(f"the floor of {low:g} is above the cap of {high:g}")
        if self.index == "fixed":
            _checks.settle(self, margin=min(max(self.margin, low), high))
        self._check_path_terms()

    def _check_path_terms(self) -> None:
        floor, guarantee = self.cumulative_floor, self.guarantee_pay_credits
        _checks.settle(
            self,
            lookback_months=_checks.whole("lookback_months", self.lookback_months, at_least=0, at_most=60),
            averaging_months=_checks.whole("averaging_months", self.averaging_months, at_least=1, at_most=60),
            cumulative_floor=None if floor is None else _checks.rate("cumulative_floor", floor),
            guarantee_pay_credits=bool(_checks.choice("guarantee_pay_credits", guarantee, (True, False))),
        )
        if self._looks_back and self.index == "fixed":
            raise InputError("a fixed rate has no index to look back at or to average")
        if self._looks_back and self.frequency not in (1, 2, 3, 4, 6, 12):
            raise InputError(
                f"lookback and averaging need periods of whole months, not frequency={self.frequency!r}"
            )

    @classmethod
    def par(
        cls,
        term: float = 30,
        margin: float = 0,
        floor: float | None = None,
        cap: float | None = None,
        frequency: Frequency = 1,
        fixing: Fixing = "start",
        **path_terms: Unpack[PathTerms],
    ) -> Crediting:
        """Credit the semiannual par yield of a `term`-year bond, `frequency` times a year."""
        return cls(
            index="par",
            term=term,
            margin=margin,
            floor=floor,
            cap=cap,
            frequency=frequency,
            fixing=fixing,
            **path_terms,
        )

    @classmethod
    def spot(
        cls,
        term: float = 30,
        margin: float = 0,
        floor: float | None = None,
        cap: float | None = None,
        frequency: Frequency = 1,
        fixing: Fixing = "start",
        **path_terms: Unpack[PathTerms],
    ) -> Crediting:
        """Credit the continuously compounded `term`-year zero rate, `frequency` times a year."""
        return cls(
            index="spot",
            term=term,
            margin=margin,
            floor=floor,
            cap=cap,
            frequency=frequency,
            fixing=fixing,
            **path_terms,
        )

    @classmethod
    def fixed(cls, rate: float, frequency: Frequency = 1, **guarantees: Unpack[Guarantees]) -> Crediting:
        """Credit a fixed rate, `frequency` times a year. It is kept as a `margin` over an index of 0."""
        return cls(index="fixed", margin=rate, frequency=frequency, **guarantees)

    def __str__(self) -> str:
        return ", ".join([self._rate_words, *self._path_words])

    @property
    def _rate_words(self) -> str:
        named = {1: "annual", 2: "semiannual", 4: "quarterly", 12: "monthly", "continuous": "continuous"}
        often = named.get(self.frequency, f"{self.frequency} times a year,")
        if self.index == "fixed":
            return f"{often} crediting at a fixed {self.margin:.2%}"
        words = f"{often} {self.term:g}-year {self.index} crediting"
        if self.margin:
            words += f", margin {self.margin:+.2%}"
        for name, limit in (("floor", self.floor), ("cap", self.cap)):
            if limit is not None:
                words += f", {name} {limit:.2%}"
        return words if self._period is None else f"{words}, fixed at the {self.fixing} of each period"

    @property
    def _path_words(self) -> list[str]:
        terms = {
            f"a {self.lookback_months}-month lookback": self.lookback_months > 0,
            f"a {self.averaging_months}-month average": self.averaging_months > 1,
            f"a cumulative floor of {self.cumulative_floor or 0:.2%}": self.cumulative_floor is not None,
            "a guarantee of pay credits": self.guarantee_pay_credits,
        }
        return [words for words, present in terms.items() if present]

    @property
    def _looks_back(self) -> bool:
        return self.lookback_months > 0 or self.averaging_months > 1

    @property
    def _guaranteed_amounts(self) -> list[str]:
        """The amounts on which the guarantees stand, by their names in an account or a member file."""
        return ["pay_credits"] * self.guarantee_pay_credits + ["floor_balance"] * (
            self.cumulative_floor is not None
        )

    @property
    def _guaranteed(self) -> bool:
        return bool(self._guaranteed_amounts)

    @property
    def _kinked(self) -> bool:
        """Whether the payout has a corner as a function of rates."""
        return self._guaranteed or self.floor is not None or self.cap is not None

    @property
    def _path_dependent(self) -> bool:
        """Whether only a simulation can value the account."""
        return self._looks_back or self._guaranteed

    @property
    def _without_path_terms(self) -> Crediting:
        return replace(
            self, lookback_months=0, averaging_months=1, cumulative_floor=None, guarantee_pay_credits=False
        )

    def _refuse_path_terms(self, method: str) -> None:
        """Stop a `method` that would ignore the terms that depend on the path."""
        if self._path_dependent:
            raise InputError(
                f"{method} cannot handle {' or '.join(self._path_words)}: terms that depend on the path of "
                "rates need value, value_book or monte_carlo"
            )

    @property
    def _limits(self) -> tuple[float, float]:
        return -math.inf if self.floor is None else self.floor, math.inf if self.cap is None else self.cap

    @property
    def _period(self) -> float | None:
        """Years between credits, or None when crediting is continuous."""
        return None if self.frequency == "continuous" else 1 / self.frequency

    @property
    def _exponential(self) -> bool:
        """Whether a period's growth is exp(c s), and not 1 + c s."""
        return self.index == "spot" or self._period is None

    @property
    def _fixes_ahead(self) -> bool:
        """Whether each period's rate is read from an index at its start."""
        return self.index != "fixed" and self._period is not None and self.fixing == "start"

    @property
    def _lognormal(self) -> bool:
        """Whether the log of the account is linear in the factors, which gives closed forms."""
        linear = self.index == "fixed" or (self.index == "spot" and self.floor is None and self.cap is None)
        return linear and not self._path_dependent


@dataclass(frozen=True)
class CashBalance:
    """An account of `balance` that earns `crediting` and is paid out `horizon` years from today.

    A last broken period earns its share of the rate. For an account part-way through a period, `elapsed`
    is the time since its last credit, and `balance` stands at that date. `current_rate` is the rate
    already fixed for the current period, after margin, floor and cap. Without it, a period that starts
    today takes its rate from today's curve.

    With lookback or averaging, `past_index` holds the index's monthly readings before today, oldest first and
    before margin, floor and cap, as far back as any period not yet fixed reaches. They lie whole months from
    the start of the current period.

    With guarantees, `pay_credits` is the sum of the pay credits, and `floor_balance` is what they had grown
    to at the cumulative floor, on the date of `balance`. An account that states neither, and has no elapsed
    time, is one new pay credit: both equal its balance.
    """

    horizon: float
    crediting: Crediting
    balance: float = 1.0
    _: KW_ONLY
    elapsed: float = 0.0
    current_rate: float | None = None
    past_index: Sequence[float] | None = None
    pay_credits: float | None = None
    floor_balance: float | None = None

    def __post_init__(self) -> None:
        crediting = _checks.instance("crediting", self.crediting, Crediting, "a Crediting")
        _checks.settle(
            self,
            horizon=_checks.number("horizon", self.horizon, at_least=0, at_most=LONGEST_HORIZON),
            balance=_checks.number("balance", self.balance, at_least=0),
            elapsed=_checks.number("elapsed", self.elapsed, at_least=0, below=crediting._period),
            current_rate=None
            if self.current_rate is None
            else _checks.rate("current_rate", self.current_rate),
        )
        if crediting._period is None and self.elapsed:
            raise InputError("continuous crediting has no periods: give today's balance, and no elapsed time")
        if self.current_rate is not None and not crediting._fixes_ahead:
            raise InputError(
                f"current_rate is for an index fixed at the start of a period, not for {crediting}"
            )
        if self.current_rate is None and crediting._fixes_ahead and self.elapsed:
            raise InputError(
                f"the current period began {self.elapsed:g} years ago, so its rate is already fixed: "
                "give it as current_rate"
            )
        if self.past_index is not None:
            if not crediting._looks_back:
                raise InputError(f"past_index is for lookback or averaging, not for {crediting}")
            _checks.settle(
                self, past_index=tuple(_checks.rates("past_index", self.past_index, ndim=1).tolist())
            )
        self._check_guaranteed_amounts()

    def _check_guaranteed_amounts(self) -> None:
        for name, term in _GUARANTEES.items():
            if (amount := getattr(self, name)) is not None:
                if name not in self.crediting._guaranteed_amounts:
                    raise InputError(f"{name} would have no effect, as the crediting has no {term}")
                _checks.settle(self, **{name: _checks.number(name, amount, at_least=0)})
        if self.elapsed or self.pay_credits is not None or self.floor_balance is not None:
            self._require_past()

    def _require_past(self) -> None:
        for name in self.crediting._guaranteed_amounts:
            if getattr(self, name) is None:
                raise InputError(
                    f"an account with a past must state its {name}, which {_GUARANTEES[name]} needs"
                )

    def _guarantees(self, horizons: Floats) -> Floats:
        """The least that is paid at each of `horizons`."""
        least = np.zeros_like(horizons)
        if self.crediting.guarantee_pay_credits:
            least += self.balance if self.pay_credits is None else self.pay_credits
        if (rate := self.crediting.cumulative_floor) is not None:
            start = self.balance if self.floor_balance is None else self.floor_balance
            least = np.maximum(least, start * (1 + rate) ** (self.elapsed + horizons))
        return least
