"""The options that commands share, and their translation into the sections of a plan."""

import ast
import logging
import warnings
from contextlib import suppress
from typing import Annotated, Any

import typer

from hedgerow._errors import InputError

_log = logging.getLogger(__name__)


def _option(panel: str, description: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=description, rich_help_panel=panel, show_default=False, **more)


def _reader_option(file: str) -> Any:
    description = f"An option for reading the {file} file, such as decimal=, or sheet=Data. May be repeated."
    return _option("Files", description, f"--{file}-option", metavar="KEY=VALUE")


Json = Annotated[bool, _option("Output", "Print JSON in place of the summary.", "--json")]
Threads = Annotated[int | None, _option("Running", "Threads to use; by default, all processors.")]
Scheduler = Annotated[str | None, _option("Running", "The address of a Dask scheduler to run on.")]

MembersOptions = Annotated[list[str] | None, _reader_option("members")]
CurveOptions = Annotated[list[str] | None, _reader_option("curve")]
MortalityOptions = Annotated[list[str] | None, _reader_option("mortality")]
EquityOptions = Annotated[list[str] | None, _reader_option("equity")]
Extrapolation = Annotated[
    str | None, _option("Market", "flat_forward (the default), flat_zero, or an ultimate forward rate.")
]
Model = Annotated[
    str | None, _option("Market", "hull_white (the default), g2, or a saved model's JSON file.")
]
Reversion = Annotated[float | None, _option("Market", "Hull-White's mean reversion; 0.02 by default.", "--a")]
Volatility = Annotated[
    float | None, _option("Market", "Hull-White's volatility; 0.006 by default.", "--sigma")
]
ModelOptions = Annotated[
    list[str] | None,
    _option(
        "Market",
        "Another key of the model, such as rho=-0.8. May be repeated.",
        "--model-option",
        metavar="KEY=VALUE",
    ),
]

Mortality = Annotated[str | None, _option("Lives", "A life table's file.", metavar="FILE")]
Withdrawal = Annotated[float | None, _option("Lives", "The yearly chance of withdrawal; none by default.")]

Index = Annotated[str | None, _option("Crediting", "par, spot, or a fixed rate such as 0.05.", "--crediting")]
Term = Annotated[float | None, _option("Crediting", "The index's term in years; 30 by default.")]
Margin = Annotated[float | None, _option("Crediting", "Added to the index, as a decimal.")]
Floor = Annotated[float | None, _option("Crediting", "The least rate credited, as a decimal.")]
Cap = Annotated[float | None, _option("Crediting", "The greatest rate credited, as a decimal.")]
Frequency = Annotated[str | None, _option("Crediting", "Credits a year, or continuous.")]
CreditingOptions = Annotated[
    list[str] | None,
    _option(
        "Crediting",
        "Another key, such as fixing=end. May be repeated.",
        "--crediting-option",
        metavar="KEY=VALUE",
    ),
]

StudyOptions = Annotated[
    list[str] | None,
    _option(
        "Hedge",
        "Another key of the study in a plan file, such as paths=50000 or sex=F. May be repeated.",
        "--study-option",
        metavar="KEY=VALUE",
    ),
]
Hedge = Annotated[str | None, _option("Hedge", "delta (the default) or delta_gamma.")]
BondKind = Annotated[str | None, _option("Hedge", "zero (the default) or coupon.", "--bonds")]
Cost = Annotated[float | None, _option("Hedge", "The share of each trade that is lost.")]
Refit = Annotated[str | None, _option("Market", "Fit the model to the last five years: start or monthly.")]


def where(section: str, message: str) -> str:
    """How to give the option that an error asks for."""
    if "date=" in message:
        return "on the command line, --date"
    if section == "study.equity":
        section = "equity"
    outer, dot, inner = section.partition(".")
    return f"on the command line, --{outer}-option {inner}{dot}KEY=VALUE"


def table(settings: list[str] | None, **flags: Any) -> dict[str, Any]:
    """The flags that were given, with the KEY=VALUE settings of the same table."""
    given, more = {key: value for key, value in flags.items() if value is not None}, _pairs(settings)
    for key, value in more.items():
        if given.get(key, value) != value:
            _log.warning("%s is given twice: %r is used, and not %r", key, value, given[key])
    return given | more


def _pairs(settings: list[str] | None) -> dict[str, Any]:
    """A dotted key, such as columns.balance, makes a table within the table."""
    found: dict[str, Any] = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        *outer, last = key.strip().split(".")
        inner = found
        for name in outer:
            inner = inner.setdefault(name, {}) if isinstance(inner, dict) else inner
        if not equals or not isinstance(inner, dict):
            raise InputError(f"write an option as KEY=VALUE, not {setting!r}")
        value = literal(text)
        # A name is text even if it reads as a number, such as a column headed 2024.
        named = last in ("file", "column", "block", "encoding") or outer == ["columns"]
        inner[last] = text if named and type(value) in (int, float, list) else value
    return found


def literal(text: str | None) -> Any:
    """A number, truth value or list if the text reads as one, and otherwise the text."""
    if text is None:
        return None
    if text.lower() in ("true", "false", "none"):
        return text.lower() == "true"
    unreadable = (ValueError, TypeError, SyntaxError, RecursionError, MemoryError)
    with suppress(*unreadable), warnings.catch_warnings(action="ignore"):
        value = ast.literal_eval(text)
        if isinstance(value, dict):
            return {str(key): False if part is None else part for key, part in value.items()}
        return list(value) if isinstance(value, tuple) else value
    return text


def curve(file: str, extrapolation: str | None, settings: list[str] | None) -> dict[str, Any]:
    rule = literal(extrapolation)
    return table(settings, file=file, **{"extrapolation" if isinstance(rule, str) else "ultimate_rate": rule})


def model(
    kind: str | None, a: float | None, sigma: float | None, settings: list[str] | None
) -> dict[str, Any]:
    saved = kind is not None and kind.lower().endswith(".json")
    return table(settings, a=a, sigma=sigma, **{"file" if saved else "kind": kind})


def crediting(
    index: str | None, frequency: str | None, settings: list[str] | None, **terms: float | None
) -> dict[str, Any]:
    rate = literal(index)
    rule = {"index": index} if rate is None or isinstance(rate, str) else {"index": "fixed", "rate": rate}
    return table(settings, **rule, frequency=literal(frequency), **terms)
