"""The best hedge for less than the full cost, and what it leaves at risk."""

import logging
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

import hedgerow as hr
from hedgerow.app._finding import Chart, Finding, chance, counted, holdings_table, in_full, in_words
from hedgerow.app._inputs import Inputs
from hedgerow.app._sections import CreditingSection, Section
from hedgerow.app._studies._study import Study

_log = logging.getLogger(__name__)


class BestOfSection(Section):
    """A policy that pays the best of some assets, and their market."""

    spot: list[float]
    drift: list[float]
    vol: list[float]
    corr: float | list[list[float]] | None = None
    rate: float
    names: list[str] | None = None
    guarantee: float | None = None
    units: float | list[float] = 1


class PartialHedgeStudy(Study):
    kind: Literal["partial_hedge"]
    horizon: float
    balance: float = 1
    crediting: CreditingSection | None = None
    best_of: BestOfSection | None = None
    power: float = 0
    budget: float | None = None
    budget_share: float | None = None
    failure: float | None = None
    shortfall: float | None = None
    survival: float = 1
    age: float | None = None
    sex: Literal["F", "M"] | None = None
    discounted: bool = False

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        self.one_of("budget", "budget_share", "failure", "shortfall", needed=True)
        for rivals in (("survival", "age"), ("best_of", "balance"), ("best_of", "crediting")):
            self.one_of(*rivals)
        if (self.shortfall if self.power == 0 else self.failure) is not None:
            raise ValueError("failure goes with a power of 0, and shortfall with any other")
        if self.budget_share is not None and self.budget_share >= 2:
            _log.warning("a budget_share of %g buys the full hedge: write 0.9 for 90%%", self.budget_share)
        return self

    def run(self, inputs: Inputs, details: Path | None) -> Finding:
        from hedgerow import optim

        claim, market, words = self._claim(inputs)
        survival = self.survival
        if self.age is None:
            self.warn_of("sex", without="an age")
        elif inputs.deaths is not None:
            survival = inputs.deaths.survival(self.age, self.horizon, sex=self.sex)
        aim: dict[str, Any] = {
            key: getattr(self, key) for key in self.model_fields_set & {"budget", "failure", "shortfall"}
        }
        if self.budget_share is not None:
            aim = {"budget": self.budget_share * hr.value(claim, market).value}
        solve: Any = partial(optim.efficient_hedge, power=self.power) if self.power else optim.quantile_hedge
        hedge = solve(claim, market, survival=survival, discounted=self.discounted, **aim)
        money, said = (partial(form, currency=inputs.basis.currency) for form in (in_full, in_words))
        # Rounding must not make the two costs look the same.
        cost = money if said(hedge.cost) == said(hedge.full_cost) else said
        answer = f"Covering {words} in every market would cost {cost(hedge.full_cost)}. "
        if hedge.failure_probability:
            answer += (
                f"The best hedge for {cost(hedge.cost)} falls short with a chance of "
                f"{chance(hedge.failure_probability, 1)}, and then by {said(hedge.loss_given_failure)} on "
                f"average{' after discounting' * self.discounted}."
            )
        else:
            answer += f"The best hedge for {cost(hedge.cost)} never falls short."
        names = "cost full_cost failure_probability loss_given_failure shortfall max_shortfall survival error"
        return Finding(
            "A hedge for less than the full cost",
            answer,
            {
                "Full hedge": money(hedge.full_cost),
                "This hedge": money(hedge.cost),
                "Chance of falling short": chance(hedge.failure_probability, 2),
                "Mean loss if it does": money(hedge.loss_given_failure),
            },
            {name: getattr(hedge, name) for name in names.split()},
            {"holdings": holdings_table(hedge.holdings)},
            [Chart("What each budget leaves at risk", hedge.plot)],
            f"The figure that was solved for has a numerical error of at most {hedge.error:.1g}.",
            {
                "Claim": words if self.best_of else f"{words}; {claim.crediting}",
                "Market": repr(market)
                if self.best_of
                else "the plan's, with continuous trading and borrowing",
                "Risk": f"the mean loss to the power {self.power:g}"
                if self.power
                else "the chance of any loss",
                "Chance that the claim falls due": chance(survival, 2),
            },
        )

    def _claim(self, inputs: Inputs) -> tuple[Any, Any, str]:
        due = f"due in {counted(self.horizon, 'year')}"
        if (policy := self.best_of) is not None:
            if policy.guarantee:
                due = f"with a guarantee of {in_words(policy.guarantee, inputs.basis.currency)} {due}"
            market = hr.BlackScholes(**policy.given("guarantee", "units"))
            claim = hr.BestOf(self.horizon, policy.guarantee, units=policy.units)
            return claim, market, f"a policy on the best of {counted(len(policy.spot), 'asset')} {due}"
        crediting = self.crediting.crediting() if self.crediting else inputs.crediting
        state = self.crediting.account() if self.crediting else inputs.account
        account = hr.CashBalance(self.horizon, crediting, self.balance, **state)
        return account, inputs.economy, f"an account of {in_words(self.balance, inputs.basis.currency)} {due}"
