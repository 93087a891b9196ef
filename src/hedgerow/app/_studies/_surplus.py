"""The best mix of assets against the liability, within a mandate's limits."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, model_validator

from hedgerow._errors import InputError
from hedgerow.app._finding import (
    Chart,
    Finding,
    Table,
    counted,
    in_full,
    in_words,
    percent,
    shares_in_words,
    weights_table,
)
from hedgerow.app._inputs import Inputs
from hedgerow.app._sections import BondSection, FileOptions, Section
from hedgerow.app._studies._study import Study

if TYPE_CHECKING:
    from hedgerow.optim import ScenarioSet


class ScenariosSection(FileOptions):
    file: str
    assets: list[str] | None = None
    liability: str | None = None
    probability: str | None = None
    unit: Literal["percent", "decimal"] | None = None
    asset_value: float | None = None
    liability_value: float | None = None


class RangeSection(Section):
    at_least: float | None = None
    at_most: float | None = None


class GroupSection(RangeSection):
    name: str
    assets: list[str]


class SurplusStudy(Study):
    kind: Literal["surplus"]
    aim: Literal["least_risk", "most_surplus", "least_contribution"] = "least_risk"
    risk: Literal["cvar", "shortfall", "variance"] = "cvar"
    level: float = 0.95
    floor: float = 1
    power: float = 1
    limit: float | None = None
    funding_ratio: float | None = Field(None, gt=0)
    scenarios: ScenariosSection | None = None
    horizon: float = 1
    paths: int = 20_000
    bonds: list[BondSection] | None = None
    holdout: float = 0.25
    lower: float | dict[str, float] = 0
    upper: float | dict[str, float] = 1
    groups: list[GroupSection] | None = None
    leverage: float | None = None
    hedge_ratio: RangeSection | None = None
    current: dict[str, float] | None = None
    turnover: float | None = None
    cost: float | dict[str, float] | None = None

    @model_validator(mode="after")
    def _keys_that_go_together(self) -> Self:
        for key in ("horizon", "paths", "bonds"):
            self.one_of("scenarios", key)
        if (self.aim == "least_risk") != (self.limit is None):
            raise ValueError("a limit on the risk goes with the aims most_surplus and least_contribution")
        if (self.current is None) != (self.turnover is None and self.cost is None):
            raise ValueError("turnover and cost go with the current weights")
        own = {"cvar": {"level"}, "shortfall": {"floor", "power"}, "variance": set()}[self.risk]
        if unused := self.model_fields_set & {"level", "floor", "power"} - own:
            raise ValueError(f"the risk {self.risk!r} has no use for {', '.join(sorted(unused))}")
        return self

    def run(self, inputs: Inputs, details: Path | None) -> Finding:
        from hedgerow import optim

        scenarios = self._scenarios(inputs)
        chosen_on, held_out = (
            scenarios.split(self.holdout, seed=inputs.basis.seed) if self.holdout else (scenarios, None)
        )
        risk, safest = {
            "cvar": (optim.CVaR(self.level), partial(optim.minimize_cvar, level=self.level)),
            "shortfall": (
                optim.Shortfall(self.floor, self.power),
                partial(optim.minimize_shortfall, floor=self.floor, power=self.power),
            ),
            "variance": (optim.Variance(), partial(optim.minimize_variance)),
        }[self.risk]
        limited = optim.maximize_surplus if self.aim == "most_surplus" else optim.minimize_contribution
        solve: Any = safest if self.limit is None else partial(limited, risk=risk, limit=self.limit)
        found = solve(chosen_on, bounds=None, constraints=self._constraints(scenarios), holdout=held_out)
        money, said = (partial(form, currency=inputs.basis.currency) for form in (in_full, in_words))
        judged = found.in_sample if found.out_of_sample is None else found.out_of_sample
        worst = -judged["cvar"]
        answer = f"Add {said(found.contribution)}, and hold" if found.contribution else "Hold"
        mean = judged["expected_surplus"]
        when = "at the scenarios' end" if self.scenarios else f"in {counted(self.horizon, 'year')}"
        answer += (
            f" {shares_in_words(found.weights)}. The expected {'surplus' if mean >= 0 else 'deficit'} "
            f"{when} is then {said(abs(mean))}. In the worst {percent(1 - self.level)} of scenarios "
            f"there is a {'surplus' if worst >= 0 else 'deficit'} of {said(abs(worst))} on average."
        )
        if self.scenarios and self.scenarios.asset_value is self.scenarios.liability_value is None:
            answer += " Amounts are per unit of the liability."
        if held_out is not None:
            answer += " These figures come from scenarios that were not used to choose the mix."
        headline = {
            "Assets today": money(scenarios.asset_value),
            "Liability today": money(scenarios.liability_value),
            "Expected surplus": money(judged["expected_surplus"]),
            "Surplus in the worst cases": money(worst),
        }
        sampling = (
            "No scenarios were held out, so the figures flatter the mix that was chosen on them."
            if held_out is None
            else "The gap between the figures in and out of sample shows the sampling error."
        )
        limits = "limit lower upper groups leverage hedge_ratio current turnover cost"
        names = "objective contribution costs binding in_sample out_of_sample error"
        return Finding(
            "The best mix within the limits",
            answer,
            headline
            | ({"Contribution": money(found.contribution)} if self.aim == "least_contribution" else {}),
            {name: getattr(found, name) for name in names.split()},
            {
                "weights": weights_table(found.weights),
                "constraints": Table("Limits", found.constraints.reset_index(), {}),
            },
            [Chart("The range of the surplus", found.plot)],
            f"The optimum on these scenarios is good to {found.error:.1g}, and the liability's return in "
            f"each to {scenarios.error:.1g}. {sampling}",
            {
                "Aim": found.aim,
                "Scenarios": f"{len(scenarios.returns):,} "
                + (
                    f"from {self.scenarios.file}"
                    if self.scenarios
                    else f"of the plan's market over {counted(self.horizon, 'year')}"
                )
                + f", of which {percent(self.holdout)} are held out",
                "Limits and costs given": self.stated(*limits.split()),
                "Limits that bind": ", ".join(found.binding) or "none",
            },
        )

    def _scenarios(self, inputs: Inputs) -> ScenarioSet:
        from hedgerow import optim

        if self.scenarios is not None:
            options = self.scenarios.given("file")
            if (ratio := self.funding_ratio) and (assets := self.scenarios.asset_value) is not None:
                owed = options.setdefault("liability_value", assets / ratio)
                if not math.isclose(assets, ratio * owed, rel_tol=1e-3):
                    raise InputError(
                        "asset_value over liability_value is not the funding_ratio: leave one out"
                    )
            with inputs.within("study.scenarios"):
                scenarios = optim.read_scenarios(inputs.path(self.scenarios.file), **options)
        else:
            scenarios = optim.generate_scenarios(
                inputs.economy,
                inputs.book,
                horizon=self.horizon,
                bonds=None if self.bonds is None else [bond.bond() for bond in self.bonds],
                paths=self.paths,
                seed=inputs.basis.seed,
                executor=inputs.executor,
            )
        return scenarios if self.funding_ratio is None else scenarios.funded(self.funding_ratio)

    def _constraints(self, scenarios: ScenarioSet) -> list[Any]:
        from hedgerow import optim

        # An asset that a table of bounds leaves out keeps the usual bound.
        lower, upper = (
            dict.fromkeys(scenarios.assets, usual) | bound if isinstance(bound, dict) else bound
            for bound, usual in ((self.lower, 0.0), (self.upper, 1.0))
        )
        rules: list[Any] = [
            optim.Bounds(lower, upper),
            *(optim.Group(**group.given()) for group in self.groups or ()),
        ]
        if self.leverage is not None:
            rules.append(optim.Leverage(self.leverage))
        if self.hedge_ratio is not None:
            rules.append(optim.HedgeRatio(**self.hedge_ratio.given()))
        if self.turnover is not None:
            rules.append(optim.Turnover(self.current, self.turnover))
        if isinstance(self.cost, dict) and (left_out := [a for a in scenarios.assets if a not in self.cost]):
            raise InputError(f"cost has no figure for {', '.join(map(repr, left_out))}")
        if self.cost is not None:
            rules.append(optim.TransactionCosts(self.current, self.cost))
        return rules
