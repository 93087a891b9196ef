"""The value of one claim, with its sensitivities."""

from dataclasses import dataclass, field

import pandas as pd

from hedgerow._checks import Floats
from hedgerow._results import Result, describe, money


@dataclass(frozen=True, eq=False, repr=False)
class Valuation(Result):
    """A claim's `value`, and an estimate of its absolute numerical `error`.

    `delta` holds the first derivatives and `gamma` the matrix of second derivatives, with respect to the
    `factors`: a rate model's factors, or the assets' prices.
    """

    value: float
    error: float
    delta: Floats
    gamma: Floats
    factors: tuple[str, ...]
    method: str
    # A rate model's mean reversions, which say what its factors are.
    _reversions: Floats | None = field(default=None, kw_only=True)

    def summary(self) -> str:
        figures = {"value": money(self.value), "error": f"{self.error:.1e}"}
        for name, delta, gamma in zip(self.factors, self.delta, self.gamma.diagonal(), strict=True):
            figures[f"delta, {name}"] = money(delta)
            figures[f"gamma, {name}"] = money(gamma)
        return describe(f"Valuation by {self.method}", figures)

    def to_frame(self) -> pd.DataFrame:
        """A row for each factor: its delta, and its gamma against every factor."""
        gammas = {f"gamma {name}": self.gamma[:, i] for i, name in enumerate(self.factors)}
        return pd.DataFrame({"delta": self.delta, **gammas}, pd.Index(self.factors, name="factor"))
