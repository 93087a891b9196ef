"""A list of bonds with prices and size limits, and what they and a liability pay."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.claims._bond import Bond
from hedgerow.market._curve import LONGEST_TENOR, Curve
from hedgerow.optim._surplus._labels import by_asset, distinct
from hedgerow.valuation._factors import rate_model

Bonds: TypeAlias = Iterable[Bond | float] | Mapping[Any, Bond | float] | pd.DataFrame

MOST_BONDS = 5_000


class Flows(NamedTuple):
    """Payments laid end to end: when each is due, its amount, and which of `width` owners makes it."""

    times: Floats
    amounts: Floats
    owners: Any
    width: int

    @classmethod
    def of_bonds(cls, bonds: Iterable[Bond]) -> Flows:
        each = [bond.cash_flows() for bond in bonds]
        times, amounts = (np.concatenate([np.zeros(0), *(flows[i] for flows in each)]) for i in (0, 1))
        return cls(times, amounts, np.repeat(np.arange(len(each)), [len(t) for t, _ in each]), len(each))

    @classmethod
    def of_amounts(cls, times: ArrayLike, amounts: ArrayLike) -> Flows:
        when = _checks.array(
            "the cash flows' times in years", times, ndim=1, at_least=0, at_most=LONGEST_TENOR
        )
        if not len(when):
            raise InputError("the liability has no cash flows")
        return cls(when, _checks.array("the cash flows", amounts, ndim=1), np.zeros(len(when), np.intp), 1)

    def table(self, places: Any, size: int, scales: Floats | float = 1.0) -> Floats:
        """The scaled amounts, summed by their `places` among `size` rows, with a column for each owner."""
        sums = np.bincount(places * self.width + self.owners, self.amounts * scales, size * self.width)
        return np.asarray(sums, float).reshape(size, self.width)

    def values(self, curve: Curve) -> Floats:
        result: Floats = self.table(0, 1, curve.discount(self.times))[0]
        return result

    def key_rate_falls(self, curve: Curve, tenors: Floats) -> Floats:
        """The fall in value per unit rise of each key zero rate, as (tenor, owner)."""
        falls = self.times * curve.discount(self.times)
        shares = (np.interp(self.times, tenors, row) for row in np.eye(len(tenors)))
        return np.vstack([self.table(0, 1, share * falls) for share in shares])


class BondList(NamedTuple):
    """Bonds by name. `prices` are with accrued interest, for a face amount of 1."""

    names: pd.Index
    flows: Flows
    curve: Curve
    prices: Floats
    min_face: Floats
    max_face: Floats

    @classmethod
    def of(cls, bonds: Bonds, market: Any, prices: Any, max_face: Any, long_only: bool) -> BondList:
        """Arguments come before a table's own columns. Bonds with no price are priced on the curve."""
        _checks.choice("long_only", long_only, (True, False))
        curve = market if isinstance(market, Curve) else rate_model(market).curve
        names, terms = named_bonds("bonds", bonds)
        if not terms:
            raise InputError("bonds must hold at least one bond")
        if isinstance(bonds, pd.DataFrame):
            _checks.spelling(
                "bonds", bonds.columns, ["price"] * (prices is None) + ["max_face"] * (max_face is None)
            )
            prices = bonds.get("price") if prices is None else prices
            max_face = bonds.get("max_face") if max_face is None else max_face
        flows = Flows.of_bonds(terms)
        quoted = fair = flows.values(curve)
        if prices is not None:
            quoted = by_asset("prices", prices, names)
            if (odd := np.flatnonzero((quoted < fair / 20) | (quoted > 5 * fair))).size:
                raise InputError(
                    f"prices must be for a face amount of 1, but {names[odd[0]]!r} costs {quoted[odd[0]]:g} "
                    f"and is worth {fair[odd[0]]:.4g} on the curve"
                )
        most = by_asset(
            "max_face", np.inf if max_face is None else max_face, names, missing=np.inf, infinite=True
        )
        most = _checks.array("max_face", most, infinite=True, at_least=0)
        return cls(names, flows, curve, quoted, np.zeros(len(most)) if long_only else -most, most)


def named_bonds(name: str, bonds: Bonds) -> tuple[pd.Index, list[Bond]]:
    """Names and terms, from a list of bonds or of zero-coupon maturities, a dict, or a table."""
    labels: Any = None
    given: list[Any]
    if isinstance(bonds, pd.DataFrame):
        if "maturity" not in bonds:
            raise InputError(f"a table of {name} needs a maturity column, as read_bonds gives")
        _checks.spelling(name, bonds.columns, ["coupon", "frequency"])
        columns = [column for column in ("maturity", "coupon", "frequency") if column in bonds]
        rows: list[Any] = bonds[columns].to_dict("records")
        labels, given = bonds.index, [Bond(**row) for row in rows]
    elif isinstance(bonds, Mapping | pd.Series):
        labels, given = [*bonds.keys()], [bond for _, bond in bonds.items()]
    elif isinstance(bonds, Iterable) and not isinstance(bonds, str):
        given = list(bonds)
    else:
        raise InputError(f"{name} must be a list, a dict or a table of bonds, not {bonds!r}")
    _checks.whole(f"the number of {name}", len(given), at_most=MOST_BONDS)
    terms = [bond if isinstance(bond, Bond) else Bond(bond) for bond in given]
    if labels is None:
        alike = Counter(map(str, set(terms)))
        labels = [f"{bond}, {bond.frequency} a year" if alike[str(bond)] > 1 else str(bond) for bond in terms]
    return distinct(name, pd.Index(labels)), terms
