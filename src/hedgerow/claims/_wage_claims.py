"""The terms of pensions that depend on wages.

Dates run from 0, today, to N, retirement. At each date t before N the member pays contribution_rates[t]
times the wage of that date into the fund. `wage` is today's wage.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError

MOST_PERIODS = 1_000_000

ExitBenefit: TypeAlias = Literal["frozen", "accrued"]


class _Contributory:
    wage: float
    contribution_rates: ArrayLike
    # What is paid in and what is earned at each date, per unit of wage. These are arrays, and not fields.
    _contributions: Floats
    _factors: Floats

    @property
    def periods(self) -> int:
        """N, the number of periods to retirement."""
        return len(self._contributions) - 1

    def _settle_contributions(self) -> None:
        wage = _checks.number("wage", self.wage, at_least=0)
        rates = _contribution_rates(self.contribution_rates)
        _checks.settle(self, wage=wage, contribution_rates=tuple(rates.tolist()))
        vars(self).update(_contributions=np.append(rates, 0.0), _factors=np.zeros(len(rates) + 1))


@dataclass(frozen=True)
class WagePension(_Contributory):
    """A lump sum at N that is linear in the wages: Σ a_t W_t (1 + g)^(N − t), over t from 0 to N.

    The a_t are the N + 1 `benefit_factors`. Each term grows at g, the `revaluation` rate per period. By
    default that is the riskless rate, so that a term is worth as much as a_t W_t paid at t.

    With an `exit_benefit`, the member may leave early. One who leaves in (t, t + 1] has paid the
    contribution at t and keeps the terms up to t. On the last wage W_t they also get the term of
    a_(t+1) alone ("accrued"), or those of a_(t+1) to a_N ("frozen").
    """

    wage: float
    benefit_factors: ArrayLike
    contribution_rates: ArrayLike
    exit_benefit: ExitBenefit | None = None
    _: KW_ONLY
    revaluation: float | None = None

    def __post_init__(self) -> None:
        self._settle_contributions()
        _checks.choice("exit_benefit", self.exit_benefit, (None, *get_args(ExitBenefit)))
        factors = _checks.array("benefit_factors", self.benefit_factors, ndim=1, at_least=0)
        if len(factors) != self.periods + 1:
            raise InputError(
                "benefit_factors must have one entry more than contribution_rates, as nothing is paid in at "
                f"retirement: {self.periods + 1} for {self.periods} periods, not {len(factors)}"
            )
        self._factors[:] = factors
        _checks.settle(
            self,
            benefit_factors=tuple(factors.tolist()),
            revaluation=None if self.revaluation is None else _checks.rate("revaluation", self.revaluation),
        )

    @classmethod
    def final_salary(
        cls,
        wage: float,
        contribution_rates: ArrayLike,
        *,
        multiple: float,
        exit_benefit: ExitBenefit | None = None,
    ) -> WagePension:
        """Pay `multiple` times the wage at retirement."""
        return cls.final_average(
            wage, contribution_rates, multiple=multiple, last=1, exit_benefit=exit_benefit
        )

    @classmethod
    def final_average(
        cls,
        wage: float,
        contribution_rates: ArrayLike,
        *,
        multiple: float,
        last: int,
        revaluation: float | None = 0.0,
        exit_benefit: ExitBenefit | None = None,
    ) -> WagePension:
        """Pay `multiple` times the average of the `last` wages, that at retirement included."""
        factors = np.zeros(len(_contribution_rates(contribution_rates)) + 1)
        last = _checks.whole("last", last, at_least=1, at_most=len(factors))
        factors[-last:] = _checks.number("multiple", multiple, at_least=0) / last
        return cls(wage, factors, contribution_rates, exit_benefit, revaluation=revaluation)

    @classmethod
    def career_average(
        cls,
        wage: float,
        contribution_rates: ArrayLike,
        *,
        multiple: float,
        revaluation: float | None = 0.0,
        exit_benefit: ExitBenefit | None = None,
    ) -> WagePension:
        """Pay `multiple` times the average of all N + 1 wages, from today's to that at retirement."""
        dates = len(_contribution_rates(contribution_rates)) + 1
        return cls.final_average(
            wage,
            contribution_rates,
            multiple=multiple,
            last=dates,
            revaluation=revaluation,
            exit_benefit=exit_benefit,
        )

    @classmethod
    def from_replacement_rate(
        cls,
        wage: float,
        contribution_rates: ArrayLike,
        *,
        replacement_rate: float,
        payments: float,
        rate: float,
        wage_growth: float,
        last: int | None = None,
        factor_growth: float = 0.0,
        exit_benefit: ExitBenefit | None = None,
    ) -> WagePension:
        """Set the factors so that the lump sum buys a pension of `replacement_rate` times the final wage.

        The pension has `payments` instalments and is indexed at the riskless `rate`, so it costs their
        number times the first. Only the `last` wages count (by default all), with factors that rise by
        `factor_growth` a period. They are scaled so that the lump sum meets that cost when wages grow by
        `wage_growth` a period.
        """
        factors = np.zeros(len(_contribution_rates(contribution_rates)) + 1)
        last = len(factors) if last is None else _checks.whole("last", last, at_least=1, at_most=len(factors))
        share = _checks.number("replacement_rate", replacement_rate, at_least=0, at_most=2)
        multiple = share * _checks.number("payments", payments, at_least=0)
        catch_up = (1 + _checks.rate("rate", rate)) / (1 + _checks.rate("wage_growth", wage_growth))
        rise = 1 + _checks.rate("factor_growth", factor_growth)
        to_go = np.arange(last)[::-1]
        factors[-last:] = multiple * rise**-to_go / np.sum((catch_up / rise) ** to_go)
        return cls(wage, factors, contribution_rates, exit_benefit)


@dataclass(frozen=True)
class FinalWageClaim(_Contributory):
    """A lump sum at N of `payoff(final wages)`, which maps an array of wages to an array of amounts.

    With an `exit_benefit`, the member may leave early. One who leaves in (t, t + 1] has paid the
    contribution at t, and gets `exit_benefit(t, wages at t)` at t + 1.
    """

    wage: float
    contribution_rates: ArrayLike
    payoff: Callable[[Floats], ArrayLike]
    exit_benefit: Callable[[int, Floats], ArrayLike] | None = None

    def __post_init__(self) -> None:
        self._settle_contributions()
        _check_functions(self.payoff, self.exit_benefit)

    @classmethod
    def guarantee(
        cls, wage: float, contribution_rates: ArrayLike, *, multiple: float, minimum: float
    ) -> FinalWageClaim:
        """Pay the greater of `minimum` and `multiple` times the final wage."""
        payoff = _GreaterOf(
            _checks.number("multiple", multiple, at_least=0), _checks.number("minimum", minimum, at_least=0)
        )
        return cls(wage, contribution_rates, payoff)


@dataclass(frozen=True)
class WagePathClaim(_Contributory):
    """A lump sum at N of `payoff(wages)`, which maps an array of (path, date) to an amount for each path.

    The array has the N + 1 dates from today, and a large tree's paths come a block at a time.

    With an `exit_benefit`, the member may leave early. One who leaves in (t, t + 1] has paid the
    contribution at t, and gets `exit_benefit(t, wages up to t)` at t + 1.
    """

    wage: float
    contribution_rates: ArrayLike
    payoff: Callable[[Floats], ArrayLike]
    exit_benefit: Callable[[int, Floats], ArrayLike] | None = None

    def __post_init__(self) -> None:
        self._settle_contributions()
        _check_functions(self.payoff, self.exit_benefit)


WageClaim: TypeAlias = WagePension | FinalWageClaim | WagePathClaim


@dataclass(frozen=True)
class _GreaterOf:
    multiple: float
    minimum: float

    def __call__(self, wages: Floats) -> Floats:
        return np.maximum(self.multiple * wages, self.minimum)


def _contribution_rates(values: ArrayLike) -> Floats:
    rates = _checks.array("contribution_rates", values, at_least=0)
    if rates.ndim != 1:
        raise InputError("contribution_rates must list one rate for each period, as [0.08] * 20 does")
    if len(rates) > MOST_PERIODS:
        raise InputError(f"contribution_rates has {len(rates):,} periods, and the limit is {MOST_PERIODS:,}")
    return _checks.rates("contribution_rates", rates)


def _check_functions(payoff: object, exit_benefit: object) -> None:
    if not callable(payoff):
        raise InputError(f"payoff must be a function of the wages, not {payoff!r}")
    if exit_benefit is not None and not callable(exit_benefit):
        raise InputError(f"exit_benefit must be a function of the date and the wages, not {exit_benefit!r}")
