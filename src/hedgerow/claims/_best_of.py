"""The terms of an equity-linked policy."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._errors import InputError
from hedgerow.claims._cash_balance import LONGEST_HORIZON


@dataclass(frozen=True)
class BestOf:
    """Pays, at `maturity`, the most valuable of the market's assets, and at least `guarantee`.

    `units` is how many of each asset the policy counts: one number for all, or one for each asset. The
    payoff is max(guarantee, units[0] S[0], units[1] S[1], ...). An asset with no units plays no part in the
    payoff, but a partial hedge may still trade it. Units are in the market's order, unless `names` or the
    labels of a Series say which asset each is for.
    """

    maturity: float
    guarantee: float | None = None
    _: KW_ONLY
    units: float | Sequence[float] = 1.0
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        units = _checks.array("units", self.units, at_least=0)
        if units.ndim > 1:
            raise InputError(f"units must be one number or one for each asset, not shape {units.shape}")
        labels = self.units.index if isinstance(self.units, pd.Series) else None
        labels = self.names if labels is None or isinstance(labels, pd.RangeIndex) else labels
        names = None if labels is None or not units.ndim else tuple(map(str, np.atleast_1d(labels)))
        if names is not None and len(names) != len(units):
            raise InputError(f"names must be one for each of the {len(units)} units, not {names}")
        _checks.settle(
            self,
            maturity=_checks.number("maturity", self.maturity, at_least=0, at_most=LONGEST_HORIZON),
            guarantee=None
            if self.guarantee is None
            else _checks.number("guarantee", self.guarantee, at_least=0),
            units=tuple(units.tolist()) if units.ndim else float(units),
            names=names,
        )
