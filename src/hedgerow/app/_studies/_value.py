"""What the plan is worth, and the bonds that hedge it."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

import hedgerow as hr
from hedgerow._results import axes
from hedgerow.app._csv import csv_writer
from hedgerow.app._finding import Chart, Finding, Table, counted, in_full, in_words, listed
from hedgerow.app._inputs import Inputs
from hedgerow.app._sections import BondSection
from hedgerow.app._studies._study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ValueStudy(Study):
    kind: Literal["value"]
    hedge: Literal["delta", "delta_gamma"] = "delta"
    bonds: list[BondSection] | None = None
    key_tenors: list[float] | None = None
    tol: float | None = None
    paths: int | None = None

    def run(self, inputs: Inputs, details: Path | None) -> Finding:
        bonds = None if self.bonds is None else [bond.bond() for bond in self.bonds]
        options = self.options("hedge", "bonds")
        with csv_writer(details) as write:
            book = inputs.value_book(write_members=write, **options)
        if not isinstance(book, hr.SimulatedBookValuation):
            self.warn_of("paths", without="crediting that depends on the path")
        hedge = hr.hedge(book, inputs.model, self.hedge, bonds)
        money = partial(in_full, currency=inputs.basis.currency)
        headline = {"Market value": money(book.total), "Account balances": money(book.balance)}
        if book.balance:
            headline["Value over balances"] = f"{book.total / book.balance:.2%}"
        headline |= {"Members": f"{book.count:,}", "Duration": f"{book.duration:.2f} years"}
        return Finding(
            "Value and hedge",
            _answer(book, hedge, inputs.basis.currency),
            headline,
            _figures(book),
            _tables(book, hedge),
            [
                Chart("When the accounts are paid", book.plot),
                Chart("Which interest rates matter", partial(_plot_key_rates, book)),
            ],
            f"The value is by {book.method}, with a numerical error of about {book.error:.2g}, "
            f"or {book.error / (book.total or 1):.0e} of it.",
            _assumptions(book, inputs.crediting),
        )


def _answer(book: hr.BookValuation, hedge: hr.Hedge, currency: str) -> str:
    money = partial(in_words, currency=currency)
    gap, fall = book.total - book.balance, 0.001 * book.duration * book.total
    noise = 1e-12 * book.total
    against = f"{money(abs(gap))} {'more' if gap > 0 else 'less'} than" if abs(gap) > noise else "the same as"
    move = (
        f"{'rise' if fall > 0 else 'fall'} by about {money(abs(fall))}" if abs(fall) > noise else "not change"
    )
    bonds = hedge.holdings.iloc[:-1]
    positions = [f"{money(amount)} in the {name} bond" for name, amount in bonds[bonds.abs() > noise].items()]
    positions.append(f"{money(hedge.holdings['cash'])} in cash")
    words = (
        f"The plan's promises are worth {money(book.total)} at market rates. That is {against} the "
        f"{money(book.balance)} in members' accounts. If all interest rates fell by 0.1 points, the value "
        f"would {move}. The hedge holds {listed(positions)}."
    )
    if (hedge.holdings < -noise).any():
        words += " A negative amount is borrowed, or sold short."
    if book.due_now:
        words += f" The value counts {counted(book.due_now, 'member')} at or past retirement as paid at once."
    if (swing := (book.extrapolation - book.total).abs().max()) > noise:
        words += (
            f" A different guess at rates past the end of the curve could move the value by {money(swing)}."
        )
    return words


def _assumptions(book: hr.BookValuation, crediting: hr.Crediting) -> dict[str, str]:
    words = {"Members at or past retirement": f"{book.due_now:,}, paid at once"} if book.due_now else {}
    if crediting.index != "fixed" and crediting.fixing == "start" and crediting.frequency != "continuous":
        words["Rate risk"] = "the current period's crediting rate is already fixed, and does not move"
    return words


def _figures(book: hr.BookValuation) -> dict[str, Any]:
    names = (
        "total",
        "error",
        "balance",
        "count",
        "due_now",
        "duration",
        "factors",
        "delta",
        "gamma",
        "method",
    )
    simulated = ("standard_error", "path_terms_value") if isinstance(book, hr.SimulatedBookValuation) else ()
    return {name: getattr(book, name) for name in (*names, *simulated)}


def _tables(book: hr.BookValuation, hedge: hr.Hedge) -> dict[str, Table]:
    key_rates = book.key_rates.reset_index().assign(
        gain_per_basis_point_fall=1e-4 * book.total * book.key_rates.to_numpy()
    )
    tables = {
        "hedge": Table(
            f"{hedge.kind.replace('_', '-').capitalize()} hedge",
            hedge.to_frame().reset_index(),
            {"holding": "", "amount": "money", "face": "money"},
        ),
        "key_rates": Table(
            "Key-rate durations, in years",
            key_rates,
            {"tenor": "g", "duration": "z.3f", "gain_per_basis_point_fall": "money"},
        ),
        "payouts": Table(
            "Expected payouts by year",
            book.payouts.reset_index(),
            {"year": "d", "expected": "money", "value": "money"},
            long=True,
        ),
    }
    if len(totals := book.extrapolation):
        frame = pd.DataFrame(
            {"rule": totals.index, "total": totals, "change": totals / (book.total or 1) - bool(book.total)}
        )
        tables["extrapolation"] = Table(
            "The effect of extrapolation", frame, {"rule": "", "total": "money", "change": "+z.2%"}
        )
    return tables


def _plot_key_rates(book: hr.BookValuation, ax: Axes) -> None:
    ax = axes(ax, xlabel="Tenor of the rate (years)", ylabel="Rise in value if it falls 0.01 points (money)")
    ax.bar([f"{tenor:g}" for tenor in book.key_rates.index], 1e-4 * book.total * book.key_rates)
