"""The capital that covers a wage-linked benefit in every outcome."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

import hedgerow as hr
from hedgerow.app._finding import Chart, Finding, counted, holdings_table, in_full, in_words
from hedgerow.app._inputs import Inputs
from hedgerow.app._sections import Section
from hedgerow.app._studies._study import Study

# What each benefit needs, and what else it may have.
_TERMS = {
    "factors": ({"benefit_factors"}, {"revaluation", "exit_benefit"}),
    "final_salary": ({"multiple"}, {"exit_benefit"}),
    "final_average": ({"multiple", "last"}, {"revaluation", "exit_benefit"}),
    "career_average": ({"multiple"}, {"revaluation", "exit_benefit"}),
    "guarantee": ({"multiple", "minimum"}, set[str]()),
}


class TreeSection(Section):
    rate: float
    stock: list[float] | list[list[float]]
    wage: list[float]
    spot: float | list[float] = 10


class SuperhedgeStudy(Study):
    kind: Literal["superhedge"]
    tree: TreeSection
    wage: float
    contribution_rates: float | list[float]
    periods: int | None = None
    benefit: Literal["factors", "final_salary", "final_average", "career_average", "guarantee"] = "factors"
    benefit_factors: list[float] | None = None
    multiple: float | None = None
    last: int | None = None
    minimum: float | None = None
    revaluation: float | None = None
    exit_benefit: Literal["frozen", "accrued"] | None = None
    exits: Literal["any", "independent", "choice"] = "any"
    capital: float | None = None

    @property
    def _terms(self) -> dict[str, Any]:
        return self.options("tree", "wage", "contribution_rates", "periods", "benefit", "exits", "capital")

    @model_validator(mode="after")
    def _terms_of_its_benefit(self) -> Self:
        needed, optional = _TERMS[self.benefit]
        if missing := needed - self._terms.keys():
            raise ValueError(f"the benefit {self.benefit!r} needs {', '.join(sorted(missing))}")
        if unused := self._terms.keys() - needed - optional:
            raise ValueError(f"the benefit {self.benefit!r} has no use for {', '.join(sorted(unused))}")
        if isinstance(self.contribution_rates, list) == (self.periods is not None):
            raise ValueError("give a list of contribution_rates, or one rate and the number of periods")
        if not 1 <= (self.periods or 1) <= 100_000:
            raise ValueError("periods must be from 1 to 100,000")
        return self

    def run(self, inputs: Inputs, details: Path | None) -> Finding:
        rates = self.contribution_rates
        rates = rates if isinstance(rates, list) else [rates] * (self.periods or 0)
        kind = hr.FinalWageClaim if self.benefit == "guarantee" else hr.WagePension
        make: Any = kind if self.benefit == "factors" else getattr(kind, self.benefit)
        claim = make(wage=self.wage, contribution_rates=rates, **self._terms)
        if self.exit_benefit is None:
            self.warn_of("exits", without="an exit_benefit")
        hedge = hr.superhedge(claim, hr.WageTree(**self.tree.given()), self.exits)
        money, said = (partial(form, currency=inputs.basis.currency) for form in (in_full, in_words))
        answer = f"For a member earning {said(self.wage)} with {counted(len(rates), 'period')} to go, "
        if hedge.cost > 0:
            answer += f"the fund needs {said(hedge.cost)} today, on top of contributions, to pay the benefit"
        else:
            answer += (
                f"the contributions are enough, with {said(-hedge.cost)} to spare today, to pay the benefit"
            )
        # This cost is a price, and no strategy that starts from it need cover every path.
        priced = self.exit_benefit is not None and self.exits == "independent"
        answer += (
            " if exits are independent of markets. That does not cover every outcome."
            if priced
            else " whatever wages and markets do."
        )
        answer += (
            f" The lowest value that market prices allow, net of contributions, is {said(hedge.lower_bound)}."
        )
        label = "Covers independent exits" if priced else "Covers every outcome"
        headline = {label: money(hedge.cost), "Lower bound": money(hedge.lower_bound)}
        figures = {"cost": hedge.cost, "lower_bound": hedge.lower_bound, "shares": hedge.shares}
        if self.capital is not None:
            figures["distance"] = gap = hedge.distance(self.capital)
            answer += f" The fund's {said(self.capital)} is {said(abs(gap))} "
            answer += f"{'too little' if gap > 0 else 'more than enough'}."
            headline |= {"Capital held": money(self.capital), "Still needed": money(max(gap, 0))}
        terms = ", ".join(f"{key} = {value}" for key, value in self._terms.items())
        return Finding(
            "Covering a wage-linked benefit",
            answer,
            headline,
            figures,
            {
                "holdings": replace(
                    holdings_table(hedge.holdings), caption="What to hold after today's contribution"
                )
            },
            [Chart("The capital needed over time", hedge.plot)],
            "The tree is solved exactly, up to rounding.",
            {
                "Benefit": f"{self.benefit.replace('_', ' ')}: {terms}",
                "Contribution rates": str(self.contribution_rates),
                "Growth in each state": ", ".join(f"{key} = {value}" for key, value in self.tree),
                "Early exits": self.exits if self.exit_benefit else "none",
            },
        )
