"""The hedge from a list of real bonds, and the risk that it leaves."""

from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from hedgerow.app._finding import Chart, Finding, Table, in_full, in_words
from hedgerow.app._inputs import Inputs
from hedgerow.app._sections import BondSection, FileOptions
from hedgerow.app._studies._study import Study


class BondListSection(FileOptions):
    file: str
    quote: Literal["clean", "dirty"] = "clean"
    frequency: int = 2
    unit: Literal["percent", "decimal"] | None = None
    dated: bool = False


class BondMatchStudy(Study):
    kind: Literal["bond_match"]
    match: Literal["key_rates", "cash_flows"] = "key_rates"
    bonds: list[BondSection] | None = None
    bond_list: BondListSection | None = None
    long_only: bool = True
    max_face: float | dict[str, float] | None = None
    budget: float | None = None
    max_cash: float | None = None
    reinvestment_rate: float = 0

    @model_validator(mode="after")
    def _keys_of_its_match(self) -> Self:
        self.one_of("bonds", "bond_list", needed=True)
        foreign = {"max_cash", "reinvestment_rate"} if self.match == "key_rates" else {"budget"}
        if unused := self.model_fields_set & foreign:
            raise ValueError(f"a match of {self.match} has no use for {', '.join(sorted(unused))}")
        return self

    def run(self, inputs: Inputs, details: Path | None) -> Finding:
        from hedgerow import optim

        bonds: Any = [bond.bond() for bond in self.bonds or ()]
        if (listed := self.bond_list) is not None:
            date = inputs.date if listed.dated else None
            with inputs.within("study.bond_list"):
                bonds = optim.read_bonds(inputs.path(listed.file), date, **listed.given("file", "dated"))
        solve: Any = optim.match_key_rates if self.match == "key_rates" else optim.match_cash_flows
        found = solve(inputs.book, bonds, inputs.model, **self.options("match", "bonds", "bond_list"))
        money, said = (partial(form, currency=inputs.basis.currency) for form in (in_full, in_words))
        aim = (
            "best follow the plan's rate risk"
            if self.match == "key_rates"
            else "meet the plan's expected payouts"
        )
        holdings = found.to_frame().reset_index(names="holding")
        flows = (
            {}
            if found.cash_flows is None
            else {"cash_flows": Table("Cash flows", found.cash_flows.reset_index(), {})}
        )
        solved = "risk that remains" if self.match == "key_rates" else "cost"
        return Finding(
            "A hedge from the bonds on offer",
            f"The holdings that {aim} cost {said(found.cost)}. If each key rate moved on its own by about "
            f"one point, the surplus would typically move by {said(found.residual_risk)}, against "
            f"{said(found.unhedged_risk)} with no hedge.",
            {
                "Cost": money(found.cost),
                "Risk with no hedge": money(found.unhedged_risk),
                "Risk that remains": money(found.residual_risk),
            },
            {
                name: getattr(found, name)
                for name in ("cost", "residual_risk", "unhedged_risk", "binding", "error")
            },
            {
                "holdings": Table(
                    "What to buy", holdings, {"holding": "", "amount": "money", "face": "money"}
                ),
                "key_rates": Table("Key rates", found.key_rates.reset_index(), {}),
                **flows,
            },
            [Chart("The hedge beside the liability", found.plot)],
            f"The {solved} is good to {found.error:.1g}.",
            {
                "Short sales": "not allowed" if self.long_only else "allowed",
                "Other terms": self.stated("max_face", "budget", "max_cash", "reinvestment_rate"),
                "Limits that bind": ", ".join(found.binding) or "none",
            },
        )
