"""Vasicek, Hull-White and G2++, as one Gaussian model with one or two factors."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.market import _swaptions
from hedgerow.market._curve import Curve
from hedgerow.market._curve_shapes import Evolved, VasicekBonds
from hedgerow.market._decay import decay_integral, integral_covariance, ramp_integral
from hedgerow.market._quoted_vols import VolKind


class RateModel(ABC):
    """The short rate r(t) = φ(t) + Σ x_i(t), where φ makes the model fit `curve`.

    The factors start at 0. With independent Brownian motions Z, they follow

        dx = -a x dt + L dZ            under the pricing measure,
        dx = (-a x - L θ) dt + L dZ    in the real world,

    for mean reversions a, shock loadings L and prices of risk θ. A `state` is a value of x.
    """

    if TYPE_CHECKING:

        @property
        def curve(self) -> Curve: ...

    @property
    def factors(self) -> int:
        """The number of factors."""
        return len(self._reversions)

    def discount(self, maturity: ArrayLike, *, time: float = 0, state: ArrayLike | None = None) -> Any:
        """P(time, maturity) in the given state. Factors lie on the last axis, and the rest broadcast."""
        time = _checks.number("time", time, at_least=0)
        term = _checks.array("maturity", maturity, at_least=time) - time
        x = self._states(state)
        try:
            exposure = (self._bond_loadings(term) * x).sum(axis=-1)
        except ValueError:
            raise InputError(
                f"maturities of shape {term.shape} and states of shape {x.shape[:-1]} do not broadcast"
            ) from None
        return _checks.plain(np.exp(self._log_bond(np.array(time), term) - exposure))

    def short_rate(self, *, time: float = 0, state: ArrayLike | None = None) -> Any:
        """r(time) in the given state."""
        t = np.array(_checks.number("time", time, at_least=0))
        level = self.curve.forward_rate(t) + self._cross_covariance(t).sum()
        return _checks.plain(level + self._states(state).sum(axis=-1))

    def integrated_variance(self, horizon: ArrayLike) -> Any:
        """The variance of the integral of the short rate from 0 to `horizon`."""
        t = _checks.array("horizon", horizon, at_least=0)
        return _checks.plain(np.maximum(self._integral_covariance(t).sum(axis=(-2, -1)), 0))

    def at(self, time: float, state: ArrayLike | None = None) -> Self:
        """The model as it will stand at `time` in the given state, with its clock and factors back at 0."""
        t = np.array(_checks.number("time", time, at_least=0))
        x = self._states(state)
        if x.ndim != 1:
            raise InputError(
                f"state must be one value for each of {self.factors} factor(s), not shape {x.shape}"
            )
        return self._restarted(t, x)

    def swaption(
        self,
        expiry: ArrayLike,
        tenor: ArrayLike,
        strike: ArrayLike | None = None,
        frequency: int = 2,
        payer: ArrayLike = True,
        *,
        method: _swaptions.Method = "exact",
    ) -> Any:
        """Today's price, per unit of notional, of the right to enter a swap of `tenor` years at `expiry`.

        The payer pays `strike`, by default the forward swap rate, `frequency` times a year, with any broken
        period first. "schrager_pelsser" takes the swap rate as normal. Arrays of terms broadcast.
        """
        return _swaptions.price(self.curve, self._dynamics, expiry, tenor, strike, frequency, payer, method)

    def swaption_vol(
        self,
        expiry: ArrayLike,
        tenor: ArrayLike,
        strike: ArrayLike | None = None,
        frequency: int = 2,
        *,
        vol_kind: VolKind | None = None,
        shift: ArrayLike | None = None,
        method: _swaptions.Method = "exact",
    ) -> Any:
        """The volatility at which the market's formula gives the price of `swaption`.

        `vol_kind` must be stated: "normal" (Bachelier), "lognormal" (Black), or "shifted" with a `shift`.
        """
        return _swaptions.implied_vol(
            self.curve, self._dynamics, expiry, tenor, strike, frequency, vol_kind, shift, method
        )

    @property
    @abstractmethod
    def _reversions(self) -> Floats:
        """a, by factor."""

    @property
    @abstractmethod
    def _shocks(self) -> Floats:
        """L, as (factor, Brownian motion). It is square, and may be singular."""

    @property
    @abstractmethod
    def _risk_prices(self) -> Floats:
        """θ, by Brownian motion."""

    @cached_property
    def _short_rate_shock(self) -> Floats:
        """The unit mix of Brownian motions that moves the short rate."""
        total: Floats = self._shocks.sum(axis=0)
        size = float(np.linalg.norm(total))
        return total / size if size else np.eye(self.factors)[0]

    @cached_property
    def _shock_covariance(self) -> Floats:
        return self._shocks @ self._shocks.T

    @cached_property
    def _dynamics(self) -> Floats:
        """(a1, a2, c11, c12, c22): the mean reversions and shock covariances, with 0 for an absent factor."""
        a, c = self._reversions, self._shock_covariance
        return np.array([a[0], 0, c[0, 0], 0, 0] if self.factors == 1 else [*a, c[0, 0], c[0, 1], c[1, 1]])

    # The next five take arrays of times, and put factors on the last axes.

    def _bond_loadings(self, term: Floats) -> Floats:
        """B(term): the fall in a bond's log price per unit of each factor."""
        return decay_integral(self._reversions, term[..., None])

    def _factor_covariance(self, t: Floats) -> Floats:
        """Cov(x_i(t), x_j(t))."""
        a = self._reversions
        return self._shock_covariance * decay_integral(a[:, None] + a, t[..., None, None])

    def _cross_covariance(self, t: Floats) -> Floats:
        """Cov(x_i(t), ∫x_j). Summed over j, it is minus the mean of x_i(t) under the t-forward measure."""
        a = self._reversions
        return self._shock_covariance * ramp_integral(a[:, None], a, t[..., None, None])

    def _integral_covariance(self, t: Floats) -> Floats:
        """Cov(∫x_i, ∫x_j), over [0, t]."""
        a = self._reversions
        return self._shock_covariance * integral_covariance(a[:, None], a, t[..., None, None])

    def _bond_convexity(self, t: Floats, term: Floats) -> Floats:
        """How far log P(t, t + term) lies below its forward value in state 0. It is free of the curve."""
        b = self._bond_loadings(term)
        pull = (
            self._cross_covariance(t).sum(axis=-1) + (self._factor_covariance(t) @ b[..., None])[..., 0] / 2
        )
        result: Floats = (b * pull).sum(axis=-1)
        return result

    def _log_bond(self, t: Floats, term: Floats) -> Floats:
        """log P(t, t + term) in state 0."""
        return (
            self.curve._log_discount(t + term) - self.curve._log_discount(t) - self._bond_convexity(t, term)
        )

    def _states(self, state: ArrayLike | None) -> Floats:
        if state is None:
            return np.zeros(self.factors)
        x = _checks.array("state", state)
        # Two volatile factors that offset each other can each pass 100%.
        _checks.rates("state", x[np.abs(x) > 20 * np.abs(self._shocks).max()])
        if self.factors == 1 and x.shape[-1:] != (1,):
            return x[..., None]
        if x.shape[-1:] != (self.factors,):
            raise InputError(f"state must have {self.factors} factors on its last axis, not shape {x.shape}")
        return x

    def _restarted(self, t: Floats, x: Floats) -> Self:
        shape = Evolved(
            self.curve._whole,
            float(t),
            tuple(self._reversions.tolist()),
            tuple((x + self._cross_covariance(t).sum(axis=-1)).tolist()),
            tuple(map(tuple, self._factor_covariance(t).tolist())),
        )
        return replace(self, curve=Curve(shape))  # type: ignore[type-var]


class _OneFactor(RateModel):
    a: float
    sigma: float
    bond_sharpe: float

    def __post_init__(self) -> None:
        _checks.settle(
            self,
            a=_reversion("a", self.a),
            sigma=_checks.rate("sigma", self.sigma, at_least=0),
            bond_sharpe=_checks.number("bond_sharpe", self.bond_sharpe),
        )

    @cached_property
    def _reversions(self) -> Floats:
        return np.array([self.a])

    @cached_property
    def _shocks(self) -> Floats:
        return np.array([[self.sigma]])

    @cached_property
    def _risk_prices(self) -> Floats:
        return np.array([self.bond_sharpe])


@dataclass(frozen=True)
class HullWhite(_OneFactor):
    """One factor with mean reversion `a` and volatility `sigma`, fitted to `curve`.

    `bond_sharpe` is the real-world Sharpe ratio of every bond: above 0, bonds earn more than cash.
    """

    curve: Curve
    a: float
    sigma: float
    bond_sharpe: float = 0.0

    def __post_init__(self) -> None:
        _checks.instance("curve", self.curve, Curve, "a Curve")
        super().__post_init__()


@dataclass(frozen=True)
class Vasicek(_OneFactor):
    """dr = a (b - r) dt + sigma dW in the real world, from `r0`.

    `bond_sharpe` is the Sharpe ratio of every bond, so the pricing drift is higher by sigma × bond_sharpe.
    """

    r0: float
    a: float
    b: float
    sigma: float
    bond_sharpe: float = 0.0

    def __post_init__(self) -> None:
        _checks.settle(self, r0=_checks.rate("r0", self.r0), b=_checks.rate("b", self.b))
        super().__post_init__()

    @cached_property
    def curve(self) -> Curve:
        """The curve that the parameters imply."""
        return Curve(
            VasicekBonds(self.r0, self.a, self.a * self.b + self.sigma * self.bond_sharpe, self.sigma)
        )

    def _restarted(self, t: Floats, x: Floats) -> Self:
        return replace(self, r0=self.short_rate(time=float(t), state=x))


@dataclass(frozen=True)
class G2(RateModel):
    """G2++: two factors whose shocks have correlation `rho`, fitted to `curve`.

    `bond_sharpe` is the real-world Sharpe ratio of the shortest bonds, with no reward for risk that is
    independent of the short rate. A pair gives each factor's own: its drift falls by sigma × that ratio.
    """

    curve: Curve
    a1: float
    a2: float
    sigma1: float
    sigma2: float
    rho: float
    _: KW_ONLY
    bond_sharpe: float | tuple[float, float] = 0.0

    def __post_init__(self) -> None:
        _checks.instance("curve", self.curve, Curve, "a Curve")
        sharpe = _checks.array("bond_sharpe", self.bond_sharpe)
        if sharpe.shape not in {(), (2,)}:
            raise InputError(f"bond_sharpe must be a number or a pair, not shape {sharpe.shape}")
        _checks.settle(
            self,
            a1=_reversion("a1", self.a1),
            a2=_reversion("a2", self.a2),
            sigma1=_checks.rate("sigma1", self.sigma1, at_least=0),
            sigma2=_checks.rate("sigma2", self.sigma2, at_least=0),
            rho=_checks.number("rho", self.rho, at_least=-1, at_most=1),
            bond_sharpe=tuple(sharpe.tolist()) if sharpe.ndim else float(sharpe),
        )
        if sharpe.ndim and abs(self.rho) == 1 and sharpe[1] != self.rho * sharpe[0]:
            raise InputError(
                f"with rho = {self.rho:g} the factors share one shock, so the bond_sharpe pair "
                f"{self.bond_sharpe} is an arbitrage: the second must be rho times the first"
            )

    @cached_property
    def _reversions(self) -> Floats:
        return np.array([self.a1, self.a2])

    @cached_property
    def _shocks(self) -> Floats:
        return np.array([[self.sigma1, 0], [self.sigma2 * self.rho, self.sigma2 * self._independent_share]])

    @cached_property
    def _risk_prices(self) -> Floats:
        if not isinstance(self.bond_sharpe, tuple):
            return self.bond_sharpe * self._short_rate_shock
        first, second = self.bond_sharpe
        return np.array([first, (second - self.rho * first) / (self._independent_share or 1)])

    @property
    def _independent_share(self) -> float:
        return math.sqrt((1 - self.rho) * (1 + self.rho))


def _reversion(name: str, value: object) -> float:
    return _checks.number(name, value, at_least=0, at_most=1000)
