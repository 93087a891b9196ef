"""Whether the hedge would have worked."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

import hedgerow as hr
from hedgerow._errors import InputError
from hedgerow.app._finding import Chart, Finding, Table, counted, in_full, percent
from hedgerow.app._inputs import Inputs
from hedgerow.app._sections import CurveSection, FileOptions
from hedgerow.app._studies._study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PricesSection(FileOptions):
    file: str
    column: str | None = None
    total_return: bool = False


class BacktestStudy(Study):
    kind: Literal["backtest"]
    horizon: float = 5
    balance: float = 1000
    first: str | None = None
    last: str | None = None
    hedge: Literal["delta", "delta_gamma"] = "delta"
    refit: Literal["start", "monthly"] = "monthly"
    bonds: Literal["zero", "coupon"] = "zero"
    maturities: list[float] | None = None
    cost: float = 0
    fill: Literal["carry", "extrapolate"] | CurveSection | None = None
    age: float | None = None
    sex: Literal["F", "M"] | None = None
    service: float | None = None
    equity: PricesSection | None = None

    def run(self, inputs: Inputs, details: Path | None) -> Finding:
        options = self.options("horizon", "balance", "hedge", "equity")
        if self.age is not None:
            options["exits"] = inputs.exits
        if isinstance(self.fill, CurveSection):
            options["fill"] = inputs.read_curves(self.fill, "study.fill")
        claim = hr.CashBalance(self.horizon, inputs.crediting, self.balance)
        run = partial(hr.backtest, claim, inputs.history, self._model(inputs), executor=inputs.executor)
        hedged = run(self.hedge, **options)
        runs = {f"{self.hedge.replace('_', '-')} hedge": hedged}
        if self.equity is not None:
            with inputs.within("study.equity"):
                prices = hr.read_prices(inputs.path(self.equity.file), **self.equity.given("file"))
            options.pop("maturities", None)
            runs["60/40 portfolio"] = run("60/40", equity=prices, **options)
        errors = pd.DataFrame([{"strategy": name, **_statistics(found)} for name, found in runs.items()])
        figures = _statistics(hedged)
        answer = (
            f"{_plans(hedged)} hedged each month on the rates that followed. At maturity the hedge's loss "
            f"{_range(hedged)} of the amount owed, where a negative loss is a gain"
        )
        answer += f", and averaged {figures['mean']:z.2%}." if len(hedged.table) > 1 else "."
        if self.equity is not None:
            answer += f" With 60% in shares and 40% in bonds, it {_range(runs['60/40 portfolio'])}."
        return Finding(
            "Would the hedge have worked?",
            answer,
            {
                "Accounts tested": f"{len(hedged.table):,}",
                "Mean loss": f"{figures['mean']:z.2%}",
                "Largest loss": f"{figures['worst']:z.2%}",
                "Smallest loss": f"{figures['best']:z.2%}",
            },
            {"count": len(hedged.table), **figures},
            _tables(hedged, errors),
            [Chart("The loss at maturity", partial(_plot, runs))],
            "Each valuation along the way is good to 1e-5 of its size.",
            self._assumptions(inputs, hedged),
        )

    def _assumptions(self, inputs: Inputs, hedged: hr.Backtest) -> dict[str, str]:
        words = {label.capitalize(): inputs.as_written(text) for label, text in hedged.assumptions.items()}
        words["Accounts"] = f"each is new, with a balance of {in_full(self.balance, inputs.basis.currency)}"
        words["Hedge"] = hedged.strategy + (f"; {self.stated('maturities')}" if self.maturities else "")
        words["Trading costs"] = f"{percent(self.cost)} of each trade" if self.cost else "none"
        if (model := inputs.basis.model) is not None and model.history_years is not None:
            when = "each start" if self.refit == "start" else "each month"
            words["Fit"] = f"to the {counted(model.history_years, 'year')} of yields before {when}"
            words["Fit"] += f"; {model.stated(*model.parameters)}" if model.parameters else ""
        if self.equity is not None:
            income = "with dividends reinvested" if self.equity.total_return else "with no dividends added"
            words["Shares"] = f"{self.equity.file}, {income}"
        return words

    def _model(self, inputs: Inputs) -> Any:
        """A model's constant parameters, or a rule that fits them to what was known on each date."""
        section = inputs.basis.model
        if section is not None and section.swaptions is not None:
            raise InputError("a fit to today's swaptions would look ahead: give parameters, or history_years")
        if section is not None and section.history_years is not None:
            return partial(_estimated, inputs.estimator(section))
        if "refit" in self.model_fields_set:
            raise InputError(
                "refit needs a model that is fitted to the history: give the model history_years"
            )
        return inputs.model


def _estimated(estimate: Any, date: pd.Timestamp, curve: hr.Curve) -> Any:
    return estimate(date, curve=curve).model


def _plans(found: hr.Backtest) -> str:
    starts, term = found.table.index, counted(found.months / 12, "year")
    if len(starts) == 1:
        return f"An account of {term} that starts in {starts[0]} was"
    return f"{len(starts):,} accounts of {term}, starting from {starts[0]} to {starts[-1]}, were"


def _range(found: hr.Backtest) -> str:
    best, worst = (f"{_statistics(found)[end]:z.2%}" for end in ("best", "worst"))
    return f"was {best}" if best == worst else f"lay between {best} and {worst}"


def _statistics(found: hr.Backtest) -> dict[str, float]:
    shares = found.table["error_share"]
    return {"mean": shares.mean(), "std": shares.std(), "best": shares.min(), "worst": shares.max()}


def _tables(hedged: hr.Backtest, errors: pd.DataFrame) -> dict[str, Table]:
    plans = hedged.table.reset_index()
    money = dict.fromkeys(["value", "liability", "error"], "money")
    return {
        "strategies": Table(
            "Losses at maturity, as shares of the amount owed",
            errors,
            {"strategy": "", **dict.fromkeys(["mean", "best", "worst"], "z.2%")},
        ),
        "table": Table(
            "Each account", plans, {plans.columns[0]: "", **money, "error_share": "z.2%"}, long=True
        ),
        "monthly": Table("Each month", hedged.monthly.reset_index(), {}),
    }


def _plot(runs: dict[str, hr.Backtest], ax: Axes) -> None:
    for label, found in runs.items():
        found.plot(ax, label=label)
