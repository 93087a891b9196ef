"""What a study found, in the form that the terminal, the report, JSON and CSV all draw on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Table:
    """`formats` has a format string for each column to show, or "money". Files get every column unrounded.

    A `long` table is folded away in the report, and left off the terminal. One with no formats is a CSV
    file alone.
    """

    caption: str
    frame: pd.DataFrame
    formats: Mapping[str, str]
    long: bool = False

    def cells(self, currency: str) -> list[list[str]]:
        """The headings, then the rows."""

        def shown(value: Any, form: str) -> str:
            return (
                "" if pd.isna(value) else in_full(value, currency) if form == "money" else format(value, form)
            )

        columns = [[shown(value, form) for value in self.frame[name]] for name, form in self.formats.items()]
        headings = [name.replace("_", " ").capitalize() for name in self.formats]
        return [headings, *map(list, zip(*columns, strict=True))]


@dataclass(frozen=True)
class Chart:
    caption: str
    draw: Callable[[Axes], object]


@dataclass(frozen=True)
class Finding:
    """`answer` is for a trustee, and `headline` holds the main figures as text. `figures` go to JSON.

    `assumptions` are the study's own, and `errors` say how exact its numbers are.
    """

    title: str
    answer: str
    headline: Mapping[str, str]
    figures: Mapping[str, object]
    tables: Mapping[str, Table]
    charts: list[Chart]
    errors: str
    assumptions: Mapping[str, str] = field(default_factory=dict)


def holdings_table(holdings: pd.Series[float]) -> Table:
    frame = holdings.rename_axis("holding").reset_index(name="amount")
    return Table("What to hold today", frame, {"holding": "", "amount": "money"})


def weights_table(weights: pd.Series[float]) -> Table:
    frame = weights.rename_axis("asset").reset_index(name="weight")
    return Table("What to hold today", frame, {"asset": "", "weight": "z.1%"})


def shares_in_words(weights: pd.Series[float]) -> str:
    """The largest few weights, as a list in a sentence."""
    held = weights.sort_values(key=abs, ascending=False)[lambda w: w.abs() >= 0.005]
    parts = [f"{weight:.0%} in {str(name).replace('_', ' ')}" for name, weight in held.iloc[:5].items()]
    parts += ["the rest in other assets"] * (len(held) > 5 or not parts)
    return listed(parts)


def listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def counted(number: float, thing: str) -> str:
    return f"{number:,.{'0f' if number == int(number) else '6g'}} {thing}{'s' * (number != 1)}"


def percent(share: float) -> str:
    """A term that the user chose, unrounded: 102.5%."""
    return f"{100 * share:z.10g}%"


def chance(probability: float, decimals: int) -> str:
    """Only what is impossible reads as 0%, and only what is certain as 100%."""
    step = 10.0 ** -(decimals + 2)
    if 0 < probability < step:
        return f"under {step:.{decimals}%}"
    return f"over {1 - step:.{decimals}%}" if 1 - step < probability < 1 else f"{probability:z.{decimals}%}"


def in_full(amount: float, currency: str) -> str:
    """An amount in whole units, or with decimals if it is small."""
    size = abs(amount)
    return _signed(amount, f"{size:,.{0 if size >= 1000 or not size else 2 if size >= 10 else 4}f}", currency)


def in_words(amount: float, currency: str) -> str:
    """An amount as one would say it: 12.3 million."""
    for scale, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(amount) >= 0.9995 * scale:
            return _signed(amount, f"{f'{abs(amount) / scale:#.3g}'.rstrip('.')} {word}", currency)
    return in_full(amount, currency)


def _signed(amount: float, digits: str, currency: str) -> str:
    sign = "-" if amount < 0 and digits.strip("0.") else ""
    return f"{sign}{currency}{' ' * currency[-1:].isalpha()}{digits}"
