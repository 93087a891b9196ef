"""A plan's sections as the library's objects. Each is made once, when a study first asks for it."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

import hedgerow as hr
from hedgerow._errors import HedgerowError, InputError
from hedgerow._threads import Executor
from hedgerow.app._finding import percent
from hedgerow.app._sections import (
    PARAMETERS,
    Basis,
    CreditingSection,
    CurveSection,
    FileOptions,
    ImprovementSection,
    LifeTableSection,
    ModelSection,
    MortalitySection,
)
from hedgerow.app._terminal import expanded
from hedgerow.io._curve_layouts import UNDATED
from hedgerow.io._curves import read_quotes
from hedgerow.market._history import as_day

BUILT_IN = "builtin:"
DATA = Path(__file__).with_name("data")
_MODELS: dict[str, Any] = {"hull_white": hr.HullWhite, "g2": hr.G2, "vasicek": hr.Vasicek}
T = TypeVar("T")


class SectionError(InputError):
    """An error that already names its section."""


@dataclass
class Inputs:
    """Paths are relative to `folder`. `where(section, message)` says how to give an option that is asked for.

    `files` and `assumptions` gather what the studies have used, and `books` their valuations of the members.
    """

    basis: Basis
    folder: Path
    where: Callable[[str, str], str]
    executor: Executor | None = None
    files: dict[str, Path] = field(default_factory=dict)
    assumptions: dict[str, str] = field(default_factory=dict)
    books: list[hr.BookValuation] = field(default_factory=list)

    def path(self, name: str) -> Path:
        if not name.strip():
            raise InputError("the file's name is blank")
        built_in = name.startswith(BUILT_IN)
        self.files[name] = DATA / name.removeprefix(BUILT_IN) if built_in else expanded(name, self.folder)
        return self.files[name]

    def as_written(self, text: str) -> str:
        """The text with each file named as the user named it."""
        for name, path in self.files.items():
            text = text.replace(str(path), name)
        return text

    @contextmanager
    def within(self, section: str) -> Iterator[None]:
        """Name the section in an error, and say where to set a keyword option that the error asks for."""
        try:
            yield
        except SectionError:
            raise
        except HedgerowError as error:
            advice = f" ({self.where(section, str(error))})" if re.search(r"\b[a-z_]+=", str(error)) else ""
            raise SectionError(f"{section}: {error}{advice}") from None

    def needed(self, section: T | None, name: str) -> T:
        if section is None:
            raise InputError(f"this needs a [{name}] table, and the plan has none")
        return section

    @cached_property
    def date(self) -> pd.Timestamp | None:
        """The valuation date: as given, or else the last in the curve file."""
        if self.basis.date is not None:
            return as_day("date", self.basis.date)
        if self.basis.curve is None or self.basis.curve.file is None or self._quotes.dates[-1] == UNDATED:
            return None
        return self._quotes.dates[-1]

    @cached_property
    def history(self) -> hr.CurveHistory:
        """The curves known on the valuation date."""
        if self._quotes.dates[-1] == UNDATED:
            raise InputError("this needs a history of curves, and the curve file has no dates")
        return self._quotes if self.date is None else self._quotes.until(self.date)

    @cached_property
    def curve(self) -> hr.Curve:
        section = self.needed(self.basis.curve, "curve")
        with self.within("curve"):
            if section.flat is not None:
                times = section.compounding or "continuous"
                compounding = {1: "annual", 2: "semiannual", "continuous": times}.get(
                    times, f"{times}-a-year"
                )
                self.assumptions["Curve"] = f"flat at {percent(section.flat)}, with {compounding} compounding"
                return hr.Curve.flat(section.flat, **section.given("flat"))
            dated = self._quotes.dates[-1] != UNDATED
            curve = self._quotes.curve(self.date if dated else None)
        day = f" on {self.date:%Y-%m-%d}" if dated else ""
        self.assumptions["Curve"] = f"{section.file}{day}; {extrapolation_in_words(curve)}"
        return curve

    @cached_property
    def model(self) -> hr.RateModel:
        section = self.basis.model or ModelSection()
        with self.within("model"):
            if section.file is not None:
                model, source = self._saved_model(section.file), f", from {section.file}"
            elif section.swaptions is not None or section.history_years is not None:
                model, source = self._fitted_model(section)
            else:
                defaults = {k: v for k, v in PARAMETERS[section.kind].items() if k not in section.parameters}
                curve = {} if section.kind == "vasicek" else {"curve": self.curve}
                self.assumptions.setdefault("Curve", "today's is the Vasicek model's own")
                model = _MODELS[section.kind](**curve, **defaults, **section.given("kind"))
                source = f" (default {', '.join(defaults)})" if defaults else ""
        self.assumptions["Rate model"] = model_in_words(model) + source
        return model

    @cached_property
    def economy(self) -> hr.Economy:
        risks: dict[str, Any] = {}
        for name, kind in (("equity", hr.Equity), ("inflation", hr.Inflation)):
            if (section := getattr(self.basis, name)) is not None:
                with self.within(name):
                    risks[name] = kind(**section.given())
                self.assumptions[name.capitalize()] = ", ".join(
                    f"{key} = {value:g}" for key, value in section
                )
        return hr.Economy(self.model, **risks)

    @cached_property
    def crediting(self) -> hr.Crediting:
        section = self.basis.crediting or CreditingSection()
        with self.within("crediting"):
            crediting = section.crediting()
        state = "".join(f"; {key} = {value}" for key, value in self.account.items())
        self.assumptions["Crediting"] = f"{crediting}{state}{'' if section.given() else ' (default)'}"
        return crediting

    @property
    def account(self) -> dict[str, Any]:
        return self.basis.crediting.account() if self.basis.crediting else {}

    @cached_property
    def deaths(self) -> hr.Exits | None:
        section = self.basis.mortality or MortalitySection()
        shared = section.given("female", "male", "deaths")
        with self.within("mortality"):
            if not section.deaths:
                deaths = None
            elif section.female is None or section.male is None:
                deaths = self._life_table(LifeTableSection(**shared))
            else:
                both = (
                    LifeTableSection(**{**shared, **own.given()}) for own in (section.female, section.male)
                )
                female, male = map(self._life_table, both)
                deaths = hr.TablesBySex(female=female, male=male)
        self.assumptions["Deaths"] = f"{deaths or 'none'}{'' if section.given() else ' (default)'}"
        return deaths

    @cached_property
    def exits(self) -> hr.Exits | None:
        deaths, section = self.deaths, self.basis.withdrawals
        if section is None:
            self.assumptions["Withdrawals"] = "none"
            return deaths
        rates: Any = section.rates
        if not isinstance(rates, list):
            section.warn_of("first", without="a list of withdrawal rates")
        with self.within("withdrawals"):
            if isinstance(rates, dict):
                if not all(map(str.isdecimal, rates)):
                    raise InputError(
                        f"the bands of rates must start at whole years, not at {', '.join(rates)}"
                    )
                rates = {int(start): rate for start, rate in rates.items()}
            withdrawals = hr.Withdrawals(rates, **section.given("rates"))
        in_full = "" if isinstance(rates, float | int) else f"; {section.stated('rates')}"
        self.assumptions["Withdrawals"] = f"{withdrawals}{in_full}"
        return withdrawals if deaths is None else deaths.with_withdrawals(rates, **section.given("rates"))

    @property
    def retirement_age(self) -> float:
        return self.needed(self.basis.members, "members").retirement_age

    def members(self) -> Iterator[pd.DataFrame]:
        """The member file in partitions, so that its size does not matter."""
        section = self.needed(self.basis.members, "members")
        options = section.given("file", "retirement_age")
        options["columns"] = {name: heading or None for name, heading in section.columns.items()}
        with self.within("members"):
            for frame in hr.read_member_partitions(self.path(section.file), self.date, **options):
                own = "retirement_age" in frame
                self.assumptions["Retirement age"] = (
                    "each member's own" if own else f"{section.retirement_age:g}"
                )
                yield frame

    def value_book(self, **options: Any) -> hr.BookValuation:
        book = hr.value_book(
            self.members(),
            self.crediting,
            self.model,
            self.exits,
            self.retirement_age,
            seed=self.basis.seed,
            executor=self.executor,
            **self.account,
            **options,
        )
        self.books.append(book)
        return book

    @property
    def book(self) -> hr.BookValuation:
        return self.books[0] if self.books else self.value_book(write_members=len)

    def estimator(self, section: ModelSection) -> Any:
        """`optim.estimate` with all but its date and curve filled in."""
        from hedgerow import optim

        kind: Any = _MODELS[section.kind]
        return partial(
            optim.estimate,
            kind,
            self.history,
            years=section.history_years or 0,
            tenors=section.tenors,
            fixed=section.parameters,
        )

    def read_curves(self, section: CurveSection, name: str) -> hr.CurveHistory:
        if section.file is None:
            raise InputError("this needs a curve file, and not a flat curve")
        options: Any = section.given(
            "file", "extrapolation", "ultimate_rate", "ultimate_speed", "allow_short"
        )
        with self.within(name):
            rate = section.ultimate_rate
            tail = section.extrapolation if rate is None else hr.UltimateRate(rate, section.ultimate_speed)
            return read_quotes(self.path(section.file), tail, section.allow_short, options)

    @cached_property
    def _quotes(self) -> hr.CurveHistory:
        return self.read_curves(self.needed(self.basis.curve, "curve"), "curve")

    def _saved_model(self, file: str) -> hr.RateModel:
        """The saved parameters on the plan's curve, or on their own if the plan has none."""
        model = hr.load(self.path(file))
        if not isinstance(model, hr.RateModel):
            raise InputError(f"{file} holds a {type(model).__name__}, and not a rate model")
        if self.basis.curve is not None and isinstance(model, hr.HullWhite | hr.G2):
            return replace(model, curve=self.curve)
        self.assumptions["Curve"] = f"that of the model in {file}"
        return model

    def _fitted_model(self, section: ModelSection) -> tuple[hr.RateModel, str]:
        from hedgerow import optim

        kind, fixed = _MODELS[section.kind], section.parameters
        if (swaptions := section.swaptions) is not None:
            with self.within("model.swaptions"):
                quotes = hr.read_swaption_vols(
                    self.path(swaptions.file), **swaptions.given("file", "shift", "frequency")
                )
            fit = optim.calibrate(
                kind,
                self.curve,
                quotes,
                swaptions.vol_kind,
                swaptions.frequency,
                shift=swaptions.shift,
                fixed=fixed,
            )
        else:
            fit = self.estimator(section)(curve=self.curve)
        source = f"; fitted to {fit.source}, with a root mean square error of {fit.rms_error:.1%}"
        for names, state in ((fit.on_bound, "on a bound"), (fit.unidentified, "not identified")):
            source += f"; {', '.join(names)} {state}" if names else ""
        return replace(fit.model, bond_sharpe=section.bond_sharpe), source

    def _life_table(self, section: LifeTableSection) -> hr.Exits:
        options = section.given("file", "improvement")
        if section.file is None and options.keys() - {"fractional"}:
            raise InputError(f"there is no file for {', '.join(options)} to apply to")
        table = (
            hr.read_life_table(self.path(section.file), **options)
            if section.file is not None
            else hr.LifeTable.makeham(**options)
        )
        if (improvement := section.improvement) is None:
            return table
        if self.date is None:
            raise InputError("improvement needs a valuation date")
        scale = self._scale(improvement)
        tables: Any = (table.female, table.male) if isinstance(table, hr.TablesBySex) else (table,)
        improved: list[hr.Exits] = [
            t.generational(scale, self.date.year, base_year=improvement.base_year) for t in tables
        ]
        return improved[0] if len(improved) == 1 else hr.TablesBySex(female=improved[0], male=improved[1])

    def _scale(self, section: ImprovementSection) -> hr.ImprovementScale:
        with self.within("mortality.improvement"):
            if section.file is not None:
                return hr.read_improvement_scale(
                    self.path(section.file), **section.given("file", "base_year")
                )
            section.warn_of("table", "column", *FileOptions.model_fields, without="a file of improvements")
            return hr.ImprovementScale((section.rate or 0) / (100 if section.unit == "percent" else 1))


def extrapolation_in_words(curve: hr.Curve) -> str:
    rule = curve.extrapolation
    words = rule.replace("_", " ") if isinstance(rule, str) else f"forwards tend to {percent(rule.rate)}"
    return f"{words} past {curve.last_tenor:g} years"


def model_in_words(model: hr.RateModel) -> str:
    kind = next(kind for kind, cls in _MODELS.items() if isinstance(model, cls))
    name = {"hull_white": "Hull-White", "g2": "G2++", "vasicek": "Vasicek"}[kind]
    words = f"{name} with {', '.join(f'{key} = {getattr(model, key):g}' for key in PARAMETERS[kind])}"
    return f"{words}, bond_sharpe = {sharpe}" if (sharpe := vars(model)["bond_sharpe"]) else words
