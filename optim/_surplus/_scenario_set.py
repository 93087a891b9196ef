"""Joint scenarios of the assets' returns and the liability's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats, Ints
from hedgerow._errors import InputError
from hedgerow._results import Result, describe, money
from hedgerow.optim._surplus._labels import distinct, listed, positions

MOST_ASSETS = 10_000
MOST_SCENARIOS = 100_000_000


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ScenarioSet(Result):
    """Returns over one period: a row of `returns` for each scenario, and a column for each asset.

    `liability` is the liability's return in each, and 0 if not given. Scenarios are equally likely unless
    `probabilities` are given. With today's `asset_value` A and `liability_value` L, weights w leave

        surplus = A (1 + returns @ w) - L (1 + liability),

    and the loss is minus that. Either value defaults to the other, or to 1, so that by default the loss is
    `liability - returns @ w` in any units. `error` estimates the numerical error of the liability's returns.
    A float64 matrix is shared with the caller, not copied.
    """

    returns: Floats
    liability: Floats
    probabilities: Floats
    assets: pd.Index
    asset_value: float
    liability_value: float
    error: float

    def __init__(
        self,
        returns: ArrayLike | pd.DataFrame,
        liability: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        *,
        assets: Any = None,
        asset_value: float | None = None,
        liability_value: float | None = None,
        error: float = 0.0,
    ) -> None:
        same_scenarios(returns=returns, liability=liability, probabilities=probabilities)
        for column, given in {"liability": liability, "probability": probabilities}.items():
            if given is None and isinstance(returns, pd.DataFrame) and column in returns.columns:
                raise InputError(
                    f"the column {column!r} of returns would count as an asset: pass it as its own argument"
                )
        matrix, names = scenario_matrix("returns", returns, assets)
        count = len(matrix)
        values = {
            name: _checks.number(name, value, above=0)
            for name, value in (("asset_value", asset_value), ("liability_value", liability_value))
            if value is not None
        }
        either = next(iter(values.values()), 1.0)
        _checks.settle(
            self,
            returns=_read_only(matrix),
            liability=_read_only(by_scenario("liability", 0 if liability is None else liability, count)),
            probabilities=_read_only(chances(probabilities, count)),
            assets=names,
            asset_value=values.get("asset_value", either),
            liability_value=values.get("liability_value", either),
            error=_checks.number("error", error, at_least=0),
        )

    def __len__(self) -> int:
        return len(self.returns)

    @property
    def funding_ratio(self) -> float:
        """Today's assets over today's liability."""
        return self.asset_value / self.liability_value

    def funded(self, funding_ratio: float) -> ScenarioSet:
        """The same scenarios, for a fund with this ratio of assets to liability today."""
        ratio = _checks.number("funding_ratio", funding_ratio, above=0)
        return self._with(asset_value=ratio * self.liability_value)

    def split(self, holdout: float = 0.25, *, seed: int | None = 0) -> tuple[ScenarioSet, ScenarioSet]:
        """Scenarios to choose on, and the share `holdout` to test on: the last ones if `seed` is None."""
        chosen, held = (
            self._with(
                returns=self.returns[rows],
                liability=self.liability[rows],
                probabilities=self.probabilities[rows] / self.probabilities[rows].sum(),
            )
            for rows in held_out(self.probabilities, holdout, seed)
        )
        return chosen, held

    def summary(self) -> str:
        figures = {"assets today": money(self.asset_value), "liability today": money(self.liability_value)}
        columns = [*zip(self.assets[:20], self.returns.T, strict=False), ("liability", self.liability)]
        for name, values in columns:
            mean = self.probabilities @ values
            spread = np.sqrt(self.probabilities @ (values - mean) ** 2)
            figures[f"return, {name}"] = f"mean {mean:.4f}, standard deviation {spread:.4f}"
        return describe(f"{len(self):,} scenarios of {len(self.assets)} assets", figures)

    def to_frame(self) -> pd.DataFrame:
        """A row for each scenario: the assets' returns, then `liability` and `probability`."""
        rest = pd.DataFrame({"liability": self.liability, "probability": self.probabilities})
        return pd.concat([pd.DataFrame(self.returns, columns=self.assets), rest], axis=1).rename_axis(
            "scenario"
        )

    def _with(self, **changes: Any) -> ScenarioSet:
        return ScenarioSet(**(vars(self) | changes))

    def _places(self, assets: pd.Index) -> Ints:
        """Where these assets stand among the same `assets` of other scenarios."""
        if len(assets) != len(self.assets):
            raise InputError(f"the assets {listed(self.assets)} are misaligned with {listed(assets)}")
        return positions("the scenarios", self.assets, assets)


def held_out(probabilities: Floats, holdout: float, seed: int | None) -> list[Ints]:
    """The rows to choose on, and those to test on."""
    count = len(probabilities)
    held = round(_checks.number("holdout", holdout, above=0, below=1) * count)
    order = np.arange(count)
    if seed is not None:
        np.random.default_rng(_checks.whole("seed", seed, at_least=0)).shuffle(order)
    parts = [np.sort(rows) for rows in np.split(order, [count - held])]
    if not all(probabilities[rows].any() for rows in parts):
        raise InputError(f"holding out {holdout:g} of {count} scenarios leaves one part empty")
    return parts


def scenario_matrix(name: str, given: Any, assets: Any = None) -> tuple[Floats, pd.Index]:
    """A finite matrix of scenarios by assets, copied only if it must be, and the assets' labels."""
    frame = given if isinstance(given, pd.DataFrame) else None
    try:
        if frame is not None:
            for label, kind in frame.dtypes.items():
                if kind.kind not in "fiu" and kind != np.dtype(object):
                    raise TypeError(f"column {label!r} holds {kind} values")
            given = frame.to_numpy(np.float64, na_value=np.nan)
        raw = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
        if raw.dtype.kind not in "fiuO":
            raise TypeError(f"found {raw.dtype} values")
        matrix: Floats = np.require(raw, np.float64, ["A", "F" if raw.flags.f_contiguous else "C"])
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(
            f"{name} must have a row for each scenario and a column for each asset, and not be empty; "
            f"its shape is {matrix.shape}"
        )
    _checks.whole("the number of scenarios", matrix.shape[0], at_most=MOST_SCENARIOS)
    _checks.whole("the number of assets", matrix.shape[1], at_most=MOST_ASSETS)
    if assets is None:
        assets = pd.RangeIndex(matrix.shape[1]) if frame is None else frame.columns
    elif frame is not None and list(assets) != list(frame.columns):
        raise InputError(f"assets is misaligned with the columns of {name}, {listed(frame.columns)}")
    labels = distinct(name, pd.Index(assets))
    if len(labels) != matrix.shape[1]:
        raise InputError(f"assets has {len(labels)} labels, but {name} has {matrix.shape[1]} columns")

    # One quick pass: a sum of squares is finite only if every entry is.
    flat = matrix.ravel("K")
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(flat @ flat):
            bad = ~(abs(matrix) < 1e140)
            row, column = divmod(int(np.argmax(bad)), len(labels))
            value = "NaN" if np.isnan(matrix[row, column]) else f"{matrix[row, column]:g}"
            raise InputError(
                f"{name} must be finite, but is {value} in row {row if frame is None else frame.index[row]}, "
                f"column {labels.tolist()[column]!r}"
            )
    return matrix, labels


def by_scenario(name: str, given: object, count: int) -> Floats:
    """One finite number for each scenario, from a sequence, a single column or one number for all."""
    if isinstance(given, pd.Series) and given.hasnans:
        raise InputError(f"{name} must be finite, but is NaN in row {given.index[given.isna()][0]}")
    values = _checks.array(name, given)
    if values.shape not in {(), (count,), (count, 1)}:
        raise InputError(
            f"{name} must have one value for each of {count} scenarios, not shape {values.shape}"
        )
    return np.full(count, values) if values.ndim == 0 else values.ravel()


def chances(given: object, count: int) -> Floats:
    """The scenarios' probabilities, equal if none are given."""
    if given is None:
        return np.full(count, 1 / count)
    values = _checks.array("probabilities", by_scenario("probabilities", given, count), at_least=0)
    if abs((total := values.sum()) - 1) > 1e-6:
        raise InputError(f"probabilities must sum to 1, not {total:.9g}")
    return values / float(total)


def same_scenarios(**given: object) -> None:
    """Refuse pandas objects whose rows are labelled differently, since rows are matched by position."""
    labelled = [(name, x.index) for name, x in given.items() if isinstance(x, pd.Series | pd.DataFrame)]
    for name, index in labelled[1:]:
        first, wanted = labelled[0]
        if index.equals(wanted):
            continue
        pairs = enumerate(zip(index, wanted, strict=False))
        where = next(
            (f"row {row} is {ours!r} against {theirs!r}" for row, (ours, theirs) in pairs if ours != theirs),
            f"{len(index)} rows against {len(wanted)}",
        )
        raise InputError(f"the index labels of {name} are misaligned with those of {first}: {where}")


def _read_only(values: Floats) -> Floats:
    view = values.view()
    view.flags.writeable = False
    return view
