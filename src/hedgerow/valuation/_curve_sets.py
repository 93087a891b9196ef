"""Several curves at once. One pass over a set gives a value with all its sensitivities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hedgerow._checks import Floats
from hedgerow.market._curve import Curve
from hedgerow.market._rate_models import RateModel


@dataclass(frozen=True)
class CurveSet:
    """`log_discounts(t)` gives log P(0, t) with `count` curves on a last axis. They may bend at `joints`.

    The curves fall into `families` runs of equal length. Those of one family share a grid, so that their
    differences are smooth.
    """

    log_discounts: Callable[[Floats], Floats]
    count: int
    joints: tuple[float, ...]
    families: int = 1

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "CurveSet":
        return cls(
            lambda t: np.stack([curve._log_discount(t) for curve in curves], axis=-1),
            len(curves),
            tuple({joint for curve in curves for joint in curve._whole.joints()}),
        )

    @classmethod
    def in_states(cls, model: RateModel, states: Floats) -> "CurveSet":
        """The model's curve if its factors jumped today to each row of `states`."""
        return cls.of([model.curve]).after_jumps(model, states)

    @classmethod
    def with_key_rates_up(cls, curve: Curve, tenors: Floats, rise: float) -> "CurveSet":
        """For each tenor, the curve with its zero rate raised there, as `Curve.shifted` would."""

        def log_discounts(t: Floats) -> Floats:
            shifts = np.stack([np.interp(t, tenors, row) for row in rise * np.eye(len(tenors))], axis=-1)
            logs: Floats = curve._log_discount(t)[..., None] - t[..., None] * shifts
            return logs

        return cls(log_discounts, len(tenors), (*curve._whole.joints(), *tenors))

    def after_jumps(self, model: RateModel, states: Floats) -> "CurveSet":
        """A family for each curve: what it becomes if the model's factors jump to each row of `states`."""

        def log_discounts(t: Floats) -> Floats:
            logs: Floats = (
                self.log_discounts(t)[..., None] - (model._bond_loadings(t) @ states.T)[..., None, :]
            )
            return logs.reshape(*t.shape, self.count * len(states))

        return CurveSet(log_discounts, self.count * len(states), self.joints, self.count)

    def __add__(self, other: "CurveSet") -> "CurveSet":
        return CurveSet(
            lambda t: np.concatenate([self.log_discounts(t), other.log_discounts(t)], axis=-1),
            self.count + other.count,
            self.joints + other.joints,
        )

    def log_forwards(self, t: Floats, terms: Floats) -> Floats:
        """log P(0, t + term) / P(0, t), as (time, term, curve)."""
        logs = self.log_discounts(t[:, None] + np.append(0, terms))
        result: Floats = logs[:, 1:] - logs[:, :1]
        return result
