"""The parameters that a fit may move, and the coordinates in which it moves them.

Parameters are rows of (a1, a2, sigma1, sigma2, rho), and Hull-White is the case sigma2 = 0. Dynamics are rows
of (a1, a2, c11, c12, c22), where c is the covariance of the shocks.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.market._curve import Curve
from hedgerow.market._rate_models import G2, HullWhite, Vasicek

FASTEST = 10.0
MOST_VOLATILE = 0.5
_PLACES = {
    HullWhite: {"a": 0, "sigma": 2},
    G2: {"a1": 0, "a2": 1, "sigma1": 2, "sigma2": 3, "rho": 4},
}
_LOW = (0.0, 0.0, 0.0, 0.0, -1.0)
_HIGH = (FASTEST, FASTEST, MOST_VOLATILE, MOST_VOLATILE, 1.0)


@dataclass(frozen=True, eq=False)
class Box:
    """A kind of model, and the limits of its parameters. A fixed parameter has equal limits."""

    kind: type[HullWhite] | type[G2]
    low: Floats
    high: Floats
    standard: bool

    @classmethod
    def of(
        cls,
        kind: Any,
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
    ) -> Box:
        if kind is Vasicek:
            raise InputError("Vasicek makes its own curve: fit HullWhite, whose a and sigma mean the same")
        if kind is not HullWhite and kind is not G2:
            raise InputError(f"the model to fit must be the class HullWhite or G2, not {kind!r}")
        places = _PLACES[kind]
        limits = np.zeros((2, 5))
        for place in places.values():
            limits[:, place] = _LOW[place], _HIGH[place]
        fixed, bounds = _by_name("fixed", fixed, places), _by_name("bounds", bounds, places)
        for name, pair in bounds.items():
            ends = _checks.array(f"the bounds of {name}", pair)
            if ends.shape != (2,) or ends[0] > ends[1]:
                raise InputError(f"the bounds of {name} must be a pair (lowest, highest), not {pair!r}")
            limits[:, places[name]] = ends
        for name, value in fixed.items():
            if name in bounds:
                raise InputError(f"{name} is both fixed and bounded")
            limits[:, places[name]] = _checks.number(name, value)
        box = cls(kind, limits[0], limits[1], not (fixed or bounds))
        if not box.standard:
            # The model's own checks refuse limits outside its domain.
            for corner in limits:
                box.model(Curve.flat(0), corner)
        return box

    @property
    def free(self) -> dict[str, int]:
        """The place of each parameter that may move."""
        return {name: i for name, i in _PLACES[self.kind].items() if self.low[i] < self.high[i]}

    def model(self, curve: Curve, parameters: Floats) -> HullWhite | G2:
        values: dict[str, Any] = {name: float(parameters[i]) for name, i in _PLACES[self.kind].items()}
        return self.kind(curve, **values)

    def on_bound(self, parameters: Floats) -> tuple[str, ...]:
        room = np.minimum(parameters - self.low, self.high - parameters)
        return tuple(name for name, i in self.free.items() if room[i] < 1e-9)


def _by_name(keyword: str, given: Any, places: Mapping[str, int]) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{keyword} must be a dict by parameter name, not {type(given).__name__}")
    for name in given:
        _checks.choice(f"each name in {keyword}", name, list(places))
    return given


def dynamics_of(parameters: Floats) -> Floats:
    rows = parameters.tolist()
    return np.array([(a1, a2, s1 * s1, rho * s1 * s2, s2 * s2) for a1, a2, s1, s2, rho in rows]).reshape(
        -1, 5
    )


def parameters_of(dynamics: Floats) -> Floats:
    """The inverse of `dynamics_of`, for one row."""
    a1, a2, c11, c12, c22 = dynamics.tolist()
    s1, s2 = math.sqrt(max(c11, 0)), math.sqrt(max(c22, 0))
    return np.array([a1, a2, s1, s2, min(max(c12 / (s1 * s2), -1), 1) if s1 * s2 else 0])


# Level and hump coordinates (a1, slack, s, p, q²). The forward rate at term τ has the volatility vector
#
#     (s, 0) exp(-a1 τ) + (p, q) (exp(-a2 τ) - exp(-a1 τ)) / (a2 - a1),
#
# which stays regular as a2 tends to a1. In the model's own parameters that limit is the far end of a narrow,
# curved valley, along which both sigmas grow and rho tends to -1, and where searches stall. The gap a2 - a1
# is `slack` more than the least that keeps the sigmas within their bound, so the bounds are still a box.
HUMP_LOW = np.array([0, 0, -MOST_VOLATILE / 2, -np.inf, 0])
HUMP_HIGH = np.array([FASTEST, FASTEST, MOST_VOLATILE / 2, np.inf, np.inf])


def dynamics_of_humps(humps: Floats) -> Floats:
    rows = []
    for a1, slack, s, p, q2 in humps.tolist():
        gap = _least_gap(s, p, q2) + slack
        shared, c22 = s * p / gap, (p * p + q2) / gap**2
        rows.append((a1, min(a1 + gap, FASTEST), max(s * s - 2 * shared + c22, 0), shared - c22, c22))
    return np.array(rows)


def hump_of(dynamics: Floats) -> Floats:
    """The inverse of `dynamics_of_humps`, for one row with a1 < a2."""
    a1, a2, c11, c12, c22 = dynamics.tolist()
    gap, s = a2 - a1, math.sqrt(max(c11 + 2 * c12 + c22, 1e-6 * c22, 1e-300))
    p = gap * (c12 + c22) / s
    q2 = max(gap * gap * c22 - p * p, 0)
    s = min(s, MOST_VOLATILE / 2)
    return np.array([a1, gap - _least_gap(s, p, q2), s, p, q2])


def _least_gap(s: float, p: float, q2: float) -> float:
    hump, room = p * p + q2, MOST_VOLATILE**2 - s * s
    for_sigma1 = (math.sqrt((s * p) ** 2 + hump * room) - s * p) / room
    return max(for_sigma1, math.sqrt(hump) / MOST_VOLATILE, 1e-9)
