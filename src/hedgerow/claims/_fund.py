"""A closed pension fund: what it owes, what it has, and how it weighs risk."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._errors import InputError
from hedgerow.claims._cash_balance import LONGEST_HORIZON
from hedgerow.market._decay import decay_integral
from hedgerow.market._economy import Economy

Basis: TypeAlias = Literal["nominal", "real"]

_HIGHEST_RATIO = 50


@dataclass(frozen=True)
class Fund:
    """A fund that owes one sum at `liability_maturity`, and invests until `horizon`.

    `funding_ratio` is nominal: assets over the value of that sum without indexation. The fund's aim is real.
    With F the assets over the value of the sum indexed to prices, γ the `risk_aversion` and h the
    `subsistence` level, it maximises the mean at the horizon of

        (F - h)^(1 - γ) / (1 - γ),    or of log(F - h) for γ = 1.
    """

    funding_ratio: float
    horizon: float
    liability_maturity: float
    risk_aversion: float
    subsistence: float = 0.0

    def __post_init__(self) -> None:
        _checks.settle(
            self,
            funding_ratio=funding_level("funding_ratio", self.funding_ratio),
            horizon=_checks.number("horizon", self.horizon, at_least=1e-4, at_most=LONGEST_HORIZON),
            liability_maturity=_checks.number(
                "liability_maturity", self.liability_maturity, at_most=LONGEST_HORIZON
            ),
            risk_aversion=_checks.number("risk_aversion", self.risk_aversion, at_least=0.05, at_most=1000),
            subsistence=_checks.number("subsistence", self.subsistence, at_least=0),
        )
        if self.liability_maturity < self.horizon:
            raise InputError(
                f"the liability matures in {self.liability_maturity:g} years, before the horizon of "
                f"{self.horizon:g}: choose a horizon of at most {self.liability_maturity:g}"
            )

    @classmethod
    def from_cash_flows(
        cls,
        times: ArrayLike,
        amounts: ArrayLike,
        economy: Economy,
        *,
        assets: float,
        horizon: float,
        risk_aversion: float,
        subsistence: float = 0,
        basis: Basis = "nominal",
    ) -> Fund:
        """The fund with `assets` that owes `amounts`, in today's money, at `times`.

        The schedule becomes one sum of equal value and equal duration, the fall in log value per unit rise in
        the short rate (in G2++, in the slower factor). `basis` says whether they are equal without
        indexation or with it.
        """
        _checks.instance("economy", economy, Economy, "an Economy")
        _checks.choice("basis", basis, get_args(Basis))
        dates = _checks.array("times", times, ndim=1, at_least=0, at_most=LONGEST_HORIZON)
        due = _checks.array("amounts", amounts, ndim=1, at_least=0)
        if len(dates) != len(due):
            raise InputError(f"there are {len(dates)} times and {len(due)} amounts")
        if not due.any():
            raise InputError("amounts must hold at least one payment above 0")
        bond = economy.nominal_bond if basis == "nominal" else economy.real_bond
        values = due * bond(dates)
        shares, a = values / values.sum(), float(economy._rate_model._reversions.min())
        if a * dates.max() < 1:
            duration = float(shares @ decay_integral(a, dates))
            maturity = -math.log1p(-a * duration) / a if a else duration
        else:
            # The same equation, exp(-a T) = mean of exp(-a t), in the form that is exact for a large a t.
            maturity = -float(np.logaddexp.reduce(np.log(shares[due > 0]) - a * dates[due > 0])) / a
        maturity = min(max(maturity, dates[due > 0].min()), dates[due > 0].max())
        nominal_value = values.sum() / bond(maturity) * economy.nominal_bond(maturity)
        ratio = _checks.number("assets", assets, above=0) / nominal_value
        if ratio > _HIGHEST_RATIO:
            raise InputError(
                f"assets are {ratio:.3g} times the value of the amounts, and the most is {_HIGHEST_RATIO}: "
                "give both in the same units"
            )
        return cls(ratio, horizon, maturity, risk_aversion, subsistence)


def funding_level(name: str, value: object) -> float:
    """A funding ratio, as a decimal."""
    ratio = _checks.number(name, value, above=0)
    if ratio > _HIGHEST_RATIO:
        raise InputError(
            f"{name} must be given as a decimal of at most {_HIGHEST_RATIO}, and {ratio:g} looks like "
            f"percent: write {ratio / 100:g} for {ratio:g}%"
        )
    return ratio
