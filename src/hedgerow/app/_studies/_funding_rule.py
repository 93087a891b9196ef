"""How to invest under a rule on the funding ratio, and what the rule costs."""

import math
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

import hedgerow as hr
from hedgerow.app._finding import (
    Chart,
    Finding,
    chance,
    counted,
    in_full,
    in_words,
    percent,
    shares_in_words,
    weights_table,
)
from hedgerow.app._inputs import Inputs
from hedgerow.app._studies._study import Study

_STRATEGIES = {
    "fixed_mix": "a fixed mix with no borrowing",
    "yearly": "weights chosen each year, with no borrowing",
    "dynamic": "continuous trading, with borrowing and short sales",
}


class FundingRuleStudy(Study):
    kind: Literal["funding_rule"]
    funding_ratio: float
    horizon: float
    liability_maturity: float
    risk_aversion: float
    subsistence: float = 0
    assets: float | None = Field(None, ge=0)
    strategy: Literal["fixed_mix", "yearly", "dynamic"] = "fixed_mix"
    floor: float
    probability: float = 0.025
    shortfall_limit: float | None = None
    basis: Literal["nominal", "real"] = "nominal"
    limits: dict[str, float | list[float]] | None = None

    @model_validator(mode="after")
    def _keys_of_its_strategy(self) -> Self:
        self.one_of("probability", "shortfall_limit")
        if (self.limits if self.strategy == "dynamic" else self.shortfall_limit) is not None:
            raise ValueError("shortfall_limit is for the dynamic strategy, and limits are for the others")
        return self

    def run(self, inputs: Inputs, details: Path | None) -> Finding:
        from hedgerow import optim

        fund = hr.Fund(
            self.funding_ratio, self.horizon, self.liability_maturity, self.risk_aversion, self.subsistence
        )
        solve: Any = {
            "fixed_mix": optim.fixed_mix,
            "yearly": optim.yearly_allocation,
            "dynamic": optim.dynamic_allocation,
        }[self.strategy]
        rule, words = self._rule()
        found = solve(fund, inputs.economy, rule, **({"limits": self.limits} if self.limits else {}))
        lost = -math.expm1(-found.loss_rate * self.horizon)
        answer = f"The rule is {words}. "
        if found.rule_met:
            answer += f"To keep it, hold {shares_in_words(found.weights)}. The rule"
        else:
            answer += f"No mix {'within the limits' if self.limits else 'without borrowing'} keeps it today; "
            answer += f"the safest holds {shares_in_words(found.weights)}. Aiming for the rule"
        answer += f" costs as much as losing {lost:z.1%} of today's assets"
        headline = {
            "Funding ratio today": percent(self.funding_ratio),
            "Chance of ending below the floor": chance(found.shortfall_probability, 2),
            "Yearly cost of the rule": f"{found.loss_rate:z.3%}",
        }
        if self.assets is not None:
            answer += f", or {in_words(lost * self.assets, inputs.basis.currency)}"
            headline["That cost in money today"] = in_full(lost * self.assets, inputs.basis.currency)
        names = "certainty_equivalent loss_rate shortfall_probability expected_shortfall rule_met error"
        return Finding(
            "Investing under the funding rule",
            f"{answer}.",
            headline,
            {name: getattr(found, name) for name in names.split()},
            {"weights": weights_table(found.weights)},
            [Chart("The best strategy under the rule", found.plot)],
            f"The certainty equivalent of {found.certainty_equivalent:.4f} has a numerical "
            f"error of about {found.error:.1g}.",
            {
                "Liability": f"one sum due in {counted(self.liability_maturity, 'year')}",
                "Strategy": _STRATEGIES[self.strategy] + (f"; limits {self.limits}" if self.limits else ""),
                "Preferences": f"risk aversion {self.risk_aversion:g}, "
                f"subsistence {percent(self.subsistence)}",
            },
        )

    def _rule(self) -> tuple[object, str]:
        from hedgerow import optim

        floor = f"a {self.basis} funding ratio of {percent(self.floor)}"
        end = f"in {counted(self.horizon, 'year')}"
        if self.shortfall_limit is not None:
            words = (
                f"that cover for any shortfall from {floor} {end} costs at most "
                f"{percent(self.shortfall_limit)} of the liability"
            )
            return optim.TerminalShortfall(self.floor, self.shortfall_limit, self.basis), words
        kind, when = (
            (optim.YearlyVaR, "a year ahead") if self.strategy == "yearly" else (optim.TerminalVaR, end)
        )
        words = f"a chance of at most {percent(self.probability)} of being below {floor} {when}"
        return kind(self.floor, self.probability, self.basis), words
