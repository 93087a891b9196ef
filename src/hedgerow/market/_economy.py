"""Interest rates with equity and inflation beside them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.market._curve import Curve
from hedgerow.market._decay import ramp_integral
from hedgerow.market._rate_models import HullWhite, RateModel

if TYPE_CHECKING:
    import pandas as pd

# A share of variance below this is rounding error.
_NO_VARIANCE = 1e-14
# A year. Over the longest horizon a greater one would overflow.
_GREATEST_PREMIUM = 4


@dataclass(frozen=True)
class Equity:
    """A stock index that earns `sharpe` × `vol` over cash. `rate_corr` is with the short rate.

    With a `vol` of 0 it is cash, and allocations and hedges hold cash in its place.
    """

    vol: float
    sharpe: float
    rate_corr: float = 0.0

    def __post_init__(self) -> None:
        _checks.settle(
            self,
            vol=_checks.number("vol", self.vol, at_least=0, at_most=3),
            sharpe=_checks.number("sharpe", self.sharpe),
            rate_corr=_correlation("rate_corr", self.rate_corr),
        )
        _check_premium(self)


@dataclass(frozen=True)
class Inflation:
    """A price index with real-world drift `mean` and volatility `vol`.

    `sharpe` is the price of its risk, so bonds are priced for inflation of `mean` - `sharpe` × `vol`.
    Below 0, nominal bonds earn a premium over real ones.
    """

    mean: float
    vol: float
    sharpe: float = 0.0
    rate_corr: float = 0.0
    equity_corr: float = 0.0

    def __post_init__(self) -> None:
        _checks.settle(
            self,
            mean=_checks.rate("mean", self.mean),
            vol=_checks.rate("vol", self.vol, at_least=0),
            sharpe=_checks.number("sharpe", self.sharpe),
            rate_corr=_correlation("rate_corr", self.rate_corr),
            equity_corr=_correlation("equity_corr", self.equity_corr),
        )
        _check_premium(self)


@dataclass(frozen=True)
class Economy:
    """A short-rate model or a constant rate, with optional equity and inflation.

    Independent Brownian motions Z drive it: the rate model's own, then one for equity and one for
    inflation where those are present. In the real world the stock index S, the price index Φ and the
    pricing kernel M start at 1 and follow

        dS/S = (r + σ_S·λ) dt + σ_S·dZ,     dΦ/Φ = mean dt + σ_Φ·dZ,     dM/M = -r dt - λ·dZ,

    where λ is the shortest vector of prices of risk that gives every asset its Sharpe ratio.
    """

    rates: RateModel | float
    equity: Equity | None = None
    inflation: Inflation | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.rates, RateModel):
            _checks.settle(self, rates=_checks.rate("rates, if not a short-rate model,", self.rates))
        if self.equity is not None:
            _checks.instance("equity", self.equity, Equity, "an Equity")
        if self.inflation is not None:
            _checks.instance("inflation", self.inflation, Inflation, "an Inflation")
        if self.equity is not None and self.inflation is not None:
            a, b, c = self.equity.rate_corr, self.inflation.rate_corr, self.inflation.equity_corr
            if np.linalg.eigvalsh([[1, a, b], [a, 1, c], [b, c, 1]])[0] < -1e-12:
                raise InputError(
                    f"the correlations of equity with rates ({a:g}), inflation with rates ({b:g}) and "
                    f"inflation with equity ({c:g}) cannot all hold at once"
                )

    def nominal_bond(self, maturity: ArrayLike, *, time: float = 0, state: ArrayLike | None = None) -> Any:
        """The price at `time` of 1 paid at `maturity`, in the given state of the rate model."""
        return self._rate_model.discount(maturity, time=time, state=state)

    def real_bond(self, maturity: ArrayLike, *, time: float = 0, state: ArrayLike | None = None) -> Any:
        """The price at `time` of the price index paid at `maturity`, per unit of the index at `time`."""
        nominal = self.nominal_bond(maturity, time=time, state=state)
        term = _checks.array("maturity", maturity) - time
        return _checks.plain(nominal * np.exp(self._log_indexation(term)))

    def indexation(self, maturity: ArrayLike) -> Any:
        """Today's price of a real bond over that of a nominal one.

        For a liability due at `maturity` it is also the nominal funding ratio over the real one.
        """
        return _checks.plain(np.exp(self._log_indexation(_checks.array("maturity", maturity, at_least=0))))

    def term_structure(self, maturities: ArrayLike = (1, 2, 3, 5, 7, 10, 15, 20, 30)) -> pd.DataFrame:
        """Today's `nominal` and `real` zero rates, continuously compounded, and the `breakeven` between."""
        import pandas as pd

        terms = _checks.array("maturities", maturities, ndim=1, at_least=0)
        nominal = self._rate_model.curve.zero_rate(terms)
        at_once = np.full_like(terms, self._priced_inflation)
        breakeven = np.divide(self._log_indexation(terms), terms, out=at_once, where=terms > 0)
        columns = {"nominal": nominal, "real": nominal - breakeven, "breakeven": breakeven}
        return pd.DataFrame(columns, index=pd.Index(terms, name="maturity"))

    @cached_property
    def _rate_model(self) -> RateModel:
        """The rates as a model, which for a constant rate has no volatility."""
        if isinstance(self.rates, RateModel):
            return self.rates
        return HullWhite(Curve.flat(self.rates), a=0, sigma=0)

    # Loadings have the Brownian motions on their last axis. Those of an absent index are 0.

    @cached_property
    def _factor_shocks(self) -> Floats:
        """The loadings of the rate model's factors."""
        others = (self.equity is not None) + (self.inflation is not None)
        return np.pad(self._rate_model._shocks, [(0, 0), (0, others)])

    @cached_property
    def _equity_shock(self) -> Floats:
        """σ_S."""
        shock = np.zeros(self._factor_shocks.shape[1])
        if self.equity is not None:
            model, corr = self._rate_model, self.equity.rate_corr
            shock[: model.factors] = corr * model._short_rate_shock
            shock[model.factors] = _own_share(shock)
            shock *= self.equity.vol
        return shock

    @cached_property
    def _inflation_shock(self) -> Floats:
        """σ_Φ."""
        shock = np.zeros(self._factor_shocks.shape[1])
        if self.inflation is not None:
            model = self._rate_model
            shock[: model.factors] = self.inflation.rate_corr * model._short_rate_shock
            if self.equity is not None and self._equity_shock[model.factors]:
                equity = self._equity_shock / self.equity.vol
                shock[model.factors] = (self.inflation.equity_corr - shock @ equity) / equity[model.factors]
            shock[-1] = _own_share(shock)
            shock *= self.inflation.vol
        return shock

    def _bond_shocks(self, term: Floats) -> Floats:
        """The loadings of the return on nominal bonds with `term` years to run. Real bonds add σ_Φ."""
        return -self._rate_model._bond_loadings(term) @ self._factor_shocks

    @cached_property
    def _risk_prices(self) -> Floats:
        """λ. An asset with loadings σ earns σ·λ over cash, so on the rate shocks λ is minus the model's θ."""
        model = self._rate_model
        shocks = np.vstack([self._factor_shocks, self._equity_shock, self._inflation_shock])
        premiums = np.append(
            -model._shocks @ model._risk_prices,
            [0 if index is None else index.sharpe * index.vol for index in (self.equity, self.inflation)],
        )
        vols = np.linalg.norm(shocks, axis=1)
        risky = vols > 0
        directions, sharpes = shocks[risky] / vols[risky, None], premiums[risky] / vols[risky]
        prices: Floats = np.linalg.lstsq(directions, sharpes, rcond=1e-9)[0]
        if np.abs(directions @ prices - sharpes).max(initial=0) > 1e-7:
            raise InputError(
                "the correlations make one of bonds, equity and inflation an exact mix of the others, and "
                "its Sharpe ratio differs from that of the mix, which is an arbitrage"
            )
        return prices

    @property
    def _priced_inflation(self) -> float:
        """The drift of the price index under the pricing measure."""
        index = self.inflation
        return 0.0 if index is None else index.mean - index.sharpe * index.vol

    def _log_indexation(self, term: Floats) -> Floats:
        """The log of the forward growth of the price index over `term` years. It is free of the state."""
        ramps = ramp_integral(0.0, self._rate_model._reversions, term[..., None])
        return self._priced_inflation * term - ramps @ (self._factor_shocks @ self._inflation_shock)


def _own_share(explained: Floats) -> float:
    """The loading on a shock of its own that brings a variance up to 1."""
    left = 1 - float(explained @ explained)
    return math.sqrt(left) if left > _NO_VARIANCE else 0.0


def _check_premium(index: Equity | Inflation) -> None:
    if abs(premium := index.sharpe * index.vol) > _GREATEST_PREMIUM:
        raise InputError(
            f"sharpe must be given as a decimal: {index.sharpe:g} with a vol of {index.vol:g} is a risk "
            f"premium of {premium:.0%} a year, and the most is {_GREATEST_PREMIUM:.0%}"
        )


def _correlation(name: str, value: object) -> float:
    return _checks.number(name, value, at_least=-1, at_most=1)
