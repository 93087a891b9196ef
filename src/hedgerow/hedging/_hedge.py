"""Bonds and cash that move with a liability."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InfeasibleError, InputError
from hedgerow._results import Result, describe, money
from hedgerow.claims._bond import Bond
from hedgerow.claims._cash_balance import CashBalance
from hedgerow.market._economy import Economy
from hedgerow.market._rate_models import RateModel
from hedgerow.valuation._book_valuation import BookValuation
from hedgerow.valuation._factors import factor_names, rate_model
from hedgerow.valuation._rate_claims import value_bond
from hedgerow.valuation._valuation import Valuation
from hedgerow.valuation._value import value

logger = logging.getLogger(__name__)

Kind: TypeAlias = Literal["delta", "delta_gamma"]

# Long and short positions that each exceed this many times the liability draw a warning.
_MOST_OFFSET = 10


@dataclass(frozen=True, eq=False, repr=False)
class Hedge(Result):
    """A portfolio with the liability's `value`, its delta and, if asked, its gamma.

    `holdings` are today's money amounts in the `bonds` and then `cash`, and `faces` are the bonds' face
    amounts. `residual_gamma` is the portfolio's gamma less the liability's.
    """

    kind: Kind
    value: float
    bonds: tuple[Bond, ...]
    holdings: pd.Series[float]
    faces: pd.Series[float]
    residual_gamma: Floats

    def summary(self) -> str:
        title = f"{self.kind.replace('_', '-').capitalize()} hedge of {money(self.value)}"
        return describe(title, {str(name): money(amount) for name, amount in self.holdings.items()})

    def to_frame(self) -> pd.DataFrame:
        """The money and the face amount in each holding. Cash is its own face amount."""
        faces = [*self.faces, self.holdings["cash"]]
        return pd.DataFrame({"amount": self.holdings, "face": faces}).rename_axis("holding")


def hedge(
    liability: CashBalance | Valuation | BookValuation,
    model: RateModel | Economy,
    kind: Kind = "delta",
    bonds: Iterable[Bond | float] | None = None,
) -> Hedge:
    """The bonds and cash that match a liability's value and its sensitivities to the model's factors.

    `liability` is an account, or what `value` or `value_book` gave under this model. A "delta" hedge needs a
    bond for each factor. A "delta_gamma" hedge needs two bonds under one factor, and five under two. With
    more bonds than that, the hedge is the one with the least sum of squared amounts.

    `bonds` may be maturities of zero-coupon bonds. The default is one that matures at the account's horizon,
    at the book's mean payout date if that is within 30 years, or for a valuation in 10 years; and then one
    of 30 years. A warning is logged if the long and the short bonds each exceed ten times the liability.
    """
    rates = rate_model(model)
    _checks.choice("kind", kind, get_args(Kind))
    if isinstance(liability, CashBalance):
        due, liability = liability.horizon, value(liability, rates)
    elif isinstance(liability, BookValuation):
        due = min(round(liability.payouts["value"] @ liability.payouts.index / (liability.total or 1)), 30)
    else:
        _checks.instance("liability", liability, Valuation, "a CashBalance or a valuation")
        due = 10
    if liability.factors != factor_names(rates):
        raise InputError(
            f"the liability was valued on the factors {liability.factors}, which are not this model's"
        )
    if liability._reversions is not None and not np.allclose(liability._reversions, rates._reversions):
        raise InputError(
            f"the liability was valued with mean reversions {liability._reversions}, so its delta is not in "
            f"the factors of this model, which has {rates._reversions}: value it again"
        )
    worth = liability.total if isinstance(liability, BookValuation) else liability.value

    targets = sensitivities(liability.delta, liability.gamma, kind)
    chosen = checked_bonds(default_maturities(due, len(targets)) if bonds is None else bonds)
    if len(chosen) < len(targets):
        raise InputError(
            f"a {kind} hedge under {rates.factors} factor(s) needs {len(targets)} bond(s), not {len(chosen)}"
        )
    valued = [value_bond(bond, rates) for bond in chosen]
    prices = np.array([bond.value for bond in valued])
    exposures = np.array([sensitivities(bond.delta, bond.gamma, kind) for bond in valued]).T / prices
    amounts = matching_amounts(exposures, targets)
    names = [str(bond) for bond in chosen]
    if np.isnan(amounts).any():
        raise InfeasibleError(
            f"no mix of the bonds {', '.join(names)} is a {kind} hedge, because they move too much alike: "
            "choose maturities that lie further apart"
        )
    warn_of_offsets(amounts, worth)
    faces = amounts / prices
    return Hedge(
        kind,
        worth,
        chosen,
        pd.Series([*amounts, worth - amounts.sum()], [*names, "cash"], name="amount"),
        pd.Series(faces, names, name="face"),
        np.tensordot(faces, [bond.gamma for bond in valued], 1) - liability.gamma,
    )


def sensitivities(delta: Floats, gamma: Floats, kind: Kind) -> Floats:
    """What a hedge of this kind must match, on the last axis."""
    if kind == "delta":
        return delta
    rows, columns = np.triu_indices(delta.shape[-1])
    return np.concatenate([delta, gamma[..., rows, columns]], axis=-1)


def default_maturities(due: float, count: int) -> list[float]:
    """Maturities for a liability due in `due` years, far enough apart to be told from each other."""
    if count > 2:
        return [2, 5, 10, 20, 30]
    return [due or 1, 10 if abs(due - 30) < 5 else 30][:count]


def matching_amounts(exposures: Floats, targets: Floats) -> Floats:
    """The least amounts with these sensitivities, or NaN if there are none. Leading axes stack problems."""
    scales = np.abs(exposures).max(axis=-1, keepdims=True)
    rows, wanted = exposures / scales, targets[..., None] / scales
    left, sizes, right = np.linalg.svd(rows, full_matrices=False)
    sizes = np.where(sizes > 1e-12 * sizes[..., :1], sizes, np.inf)
    amounts = right.mT @ (left.mT @ wanted / sizes[..., None])
    # Equal mean reversions repeat an equation, and its two sides then agree only as well as the Greeks do.
    matched = np.abs(rows @ amounts - wanted).max(axis=-2) <= 1e-5 * np.abs(wanted).max(axis=-2)
    return np.where(matched, amounts[..., 0], np.nan)


def warn_of_offsets(amounts: Floats, values: Floats | float) -> None:
    """Log a warning if bonds, on the last axis of `amounts`, offset each other far beyond `values`."""
    offsets = (np.abs(amounts).sum(axis=-1) - np.abs(amounts.sum(axis=-1))) / 2
    if (most := np.max(offsets / np.where(values, values, np.inf))) > _MOST_OFFSET:
        logger.warning(
            "the hedge is both long and short in bonds by %s times the liability, because they move nearly "
            "alike in this model. Any other move in rates is magnified as much: choose other bonds, or match "
            "fewer sensitivities",
            f"{most:,.0f}",
        )


def checked_bonds(bonds: Iterable[Bond | float]) -> tuple[Bond, ...]:
    if not np.iterable(bonds) or isinstance(bonds, str):
        raise InputError(f"bonds must be a list of Bonds or maturities, not {bonds!r}")
    return tuple(bond if isinstance(bond, Bond) else Bond(bond) for bond in bonds)
