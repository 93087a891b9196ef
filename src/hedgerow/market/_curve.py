"""Today's yield curve."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.market import _curve_shapes as shapes
from hedgerow.market._bootstrap import bootstrap, coupon_schedule
from hedgerow.market._curve_shapes import Interpolation

LONGEST_TENOR = 1000
Compounding: TypeAlias = int | Literal["continuous"]


@dataclass(frozen=True)
class UltimateRate:
    """Extrapolation in which the forward rate closes its gap to `rate` by `speed` a year.

    `rate` is continuously compounded.
    """

    rate: float
    speed: float = 0.1

    def __post_init__(self) -> None:
        _checks.settle(
            self, rate=_checks.rate("rate", self.rate), speed=_checks.number("speed", self.speed, above=0)
        )


Extrapolation: TypeAlias = Literal["flat_forward", "flat_zero"] | UltimateRate


@dataclass(frozen=True, repr=False)
class Curve:
    """Discount factors for every maturity. Make one with a constructor below, or with `read_curve`.

    Past `last_tenor`, the end of the data, the curve follows `extrapolation`: "flat_forward" keeps the
    last forward rate, "flat_zero" keeps the last zero rate, and an `UltimateRate` tends to a chosen
    forward. A curve given by a formula has no last tenor. Methods take a time or an array of times.
    """

    _shape: shapes.Shape
    last_tenor: float | None = None
    extrapolation: Extrapolation = "flat_forward"

    def __post_init__(self) -> None:
        if not isinstance(self._shape, shapes.Shape):
            raise InputError("make a Curve with Curve.flat, from_zero_rates, from_par_yields or svensson")
        if self.last_tenor is not None:
            _checks.settle(self, last_tenor=_checks.number("last_tenor", self.last_tenor, above=0))
        rule = self.extrapolation
        if not isinstance(rule, UltimateRate) and str(rule) not in ("flat_forward", "flat_zero"):
            raise InputError(
                f"extrapolation must be 'flat_forward', 'flat_zero' or an UltimateRate, not {rule!r}"
            )

    @classmethod
    def flat(cls, rate: float, *, compounding: Compounding = "continuous") -> Curve:
        """One zero rate for every maturity."""
        return cls(shapes.Flat(float(_continuous(np.array(_checks.rate("rate", rate)), compounding))))

    @classmethod
    def from_zero_rates(
        cls,
        times: ArrayLike,
        rates: ArrayLike,
        *,
        compounding: Compounding = "continuous",
        interpolation: Interpolation = "smooth",
        extrapolation: Extrapolation = "flat_forward",
    ) -> Curve:
        """The curve through zero rates. "smooth" forwards are continuous, and "log_linear" ones are steps."""
        tenors, quotes = _quotes("times", times, "rates", rates, interpolation)
        return cls._through(tenors, -tenors * _continuous(quotes, compounding), interpolation, extrapolation)

    @classmethod
    def from_par_yields(
        cls,
        tenors: ArrayLike,
        yields: ArrayLike,
        *,
        frequency: int = 2,
        interpolation: Interpolation = "smooth",
        extrapolation: Extrapolation = "flat_forward",
    ) -> Curve:
        """The curve on which bonds with these coupons, paid `frequency` times a year, are worth par.

        A tenor of at most one coupon period is a bill, which earns simple interest.
        """
        times, quotes = _quotes("tenors", tenors, "yields", yields, interpolation)
        log_discounts = bootstrap(times, quotes, coupon_frequency(frequency), interpolation)
        return cls._through(times, log_discounts, interpolation, extrapolation)

    @classmethod
    def svensson(
        cls,
        beta0: float,
        beta1: float,
        beta2: float,
        beta3: float,
        tau1: float,
        tau2: float,
        *,
        last_tenor: float | None = None,
        extrapolation: Extrapolation = "flat_forward",
    ) -> Curve:
        """The forward rate β0 + (β1 + β2 t/τ1) exp(-t/τ1) + β3 (t/τ2) exp(-t/τ2).

        The formula holds for every maturity, unless `last_tenor` says where its fit ends.
        """
        betas = [_checks.number(f"beta{i}", beta) for i, beta in enumerate((beta0, beta1, beta2, beta3))]
        tau1 = _checks.number("tau1", tau1, above=0)
        # Published Nelson-Siegel fits have no second hump, and a placeholder for its tau.
        tau2 = _checks.number("tau2", tau2, above=0) if betas[3] else tau1
        shape = shapes.Svensson(betas[0], betas[1], betas[2], betas[3], tau1, tau2)
        curve = cls(shape, last_tenor, extrapolation)
        # Fitted betas can be huge and offsetting, so only the rates show whether they are in percent.
        _checks.rates("the betas' zero rate", curve.zero_rate(np.minimum([1, 5, 10], last_tenor or 10)))
        return curve

    def discount(self, t: ArrayLike) -> Any:
        """P(0, t), today's price of 1 paid at t."""
        return _checks.plain(np.exp(self._log_discount(_times(t))))

    def zero_rate(self, t: ArrayLike) -> Any:
        """The continuously compounded zero rate; at 0, the short rate."""
        times = _times(t)
        short = times < 1e-12
        rates = -self._log_discount(times) / np.where(short, 1, times)
        return _checks.plain(np.where(short, self._whole.forward(times), rates) if short.any() else rates)

    def forward_rate(self, t: ArrayLike) -> Any:
        """The instantaneous forward rate."""
        return _checks.plain(self._whole.forward(_times(t)))

    def par_yield(self, t: ArrayLike, *, frequency: int = 2) -> Any:
        """The coupon, paid `frequency` times a year, at which a bond maturing at t is worth par."""
        terms = _checks.array("t", t, above=0, at_most=LONGEST_TENOR)
        dates, accruals, starts = coupon_schedule(terms.ravel(), coupon_frequency(frequency))
        annuities = np.add.reduceat(accruals * np.exp(self._log_discount(dates)), starts)
        return _checks.plain(-np.expm1(self._log_discount(terms)) / annuities.reshape(terms.shape))

    def with_extrapolation(self, extrapolation: Extrapolation, *, last_tenor: float | None = None) -> Curve:
        """The same curve with another rule past its last tenor, or past an earlier `last_tenor`."""
        if last_tenor is None and self.last_tenor is None:
            raise InputError(
                "this curve is a formula with no last tenor: give last_tenor to extrapolate from"
            )
        if last_tenor is not None:
            _checks.number("last_tenor", last_tenor, above=0, at_most=self.last_tenor)
        return replace(self, last_tenor=last_tenor or self.last_tenor, extrapolation=extrapolation)

    def shifted(self, shift: ArrayLike, tenors: ArrayLike | None = None) -> Curve:
        """The curve, extrapolation included, with `shift` added to its zero rates.

        With `tenors`, there is a shift for each: linear between them, and flat outside.
        """
        if tenors is None:
            return Curve(shapes.Shifted(self._whole, (0.0,), (_checks.rate("shift", shift),)))
        times, shifts = _quotes("tenors", tenors, "shift", shift, "smooth")
        return Curve(shapes.Shifted(self._whole, tuple(times.tolist()), tuple(shifts.tolist())))

    def to_frame(self, times: ArrayLike = (0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30)) -> pd.DataFrame:
        """Discount factors and rates at the given times."""
        t = _checks.array("times", times, ndim=1, above=0)
        columns = (self.discount, self.zero_rate, self.forward_rate, self.par_yield)
        return pd.DataFrame({column.__name__: column(t) for column in columns}, pd.Index(t, name="time"))

    def __repr__(self) -> str:
        rates = ", ".join(f"{t}y {self.zero_rate(t):.3%}" for t in (1, 10, 30))
        tail = "" if self.last_tenor is None else f"; {self.extrapolation} after {self.last_tenor:g}y"
        return f"<Curve: zero rates {rates}{tail}>"

    def _log_discount(self, t: Floats) -> Floats:
        return self._whole.log_discount(t)

    @cached_property
    def _whole(self) -> shapes.Shape:
        """The shape with its extrapolation."""
        if self.last_tenor is None:
            return self._shape
        end = np.array(self.last_tenor)
        if self.extrapolation == "flat_zero":
            start = -float(self._shape.log_discount(end)) / self.last_tenor
        else:
            start = float(self._shape.forward(np.array(math.nextafter(self.last_tenor, 0))))
        tail = self.extrapolation
        ultimate, speed = (tail.rate, tail.speed) if isinstance(tail, UltimateRate) else (start, 0.0)
        return shapes.Extended(self._shape, self.last_tenor, start, ultimate, speed)

    @classmethod
    def _through(
        cls, times: Floats, log_discounts: Floats, interpolation: Interpolation, extrapolation: Extrapolation
    ) -> Curve:
        shape = shapes.Spline(tuple(times.tolist()), tuple(log_discounts.tolist()), interpolation)
        return cls(shape, shape.times[-1], extrapolation)


def coupon_frequency(frequency: object) -> int:
    return _checks.whole("frequency", frequency, at_least=1, at_most=12)


def _times(t: ArrayLike) -> Floats:
    return _checks.array("t", t, at_least=0)


def _continuous(rates: Floats, compounding: Compounding) -> Floats:
    if isinstance(compounding, str) and compounding == "continuous":
        return rates
    periods = _checks.whole("compounding, if not 'continuous',", compounding, at_least=1)
    return periods * np.log1p(rates / periods)


def _quotes(
    times_name: str, times: ArrayLike, rates_name: str, rates: ArrayLike, interpolation: Interpolation
) -> tuple[Floats, Floats]:
    """Checked tenors and rates, in order of tenor."""
    _checks.choice("interpolation", interpolation, get_args(Interpolation))
    t = _checks.array(times_name, times, ndim=1, above=0, at_most=LONGEST_TENOR)
    r = _checks.rates(rates_name, rates, ndim=1)
    if len(t) != len(r) or not len(t):
        raise InputError(
            f"{times_name} and {rates_name} must have the same length, at least 1, not {len(t)} and {len(r)}"
        )
    order = np.argsort(t)
    t, r = t[order], r[order]
    if (repeated := t[1:][np.diff(t) < 1e-9]).size:
        raise InputError(f"{times_name} must differ, but {repeated[0]:g} comes twice")
    return t, r
