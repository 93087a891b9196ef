"""The tables of a plan file that several studies share. The command line fills in the same ones.

Keys are a stored format: none may change its name or meaning without a new plan version and a migration.
"""

import datetime
import difflib
import logging
from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator
from pydantic_core import PydanticCustomError

from hedgerow.claims._bond import Bond
from hedgerow.claims._cash_balance import Crediting

Day = datetime.date | str
ACCOUNT_KEYS = {"elapsed", "current_rate", "past_index"}
_log = logging.getLogger(__name__)


class Section(BaseModel):
    """A table of a plan file. Only types are checked here; the library checks the values."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                advice = suggestion(key, cls.model_fields)
                raise PydanticCustomError(
                    "unknown_key", "unknown key; {advice}", {"key": key, "advice": advice}
                )
        return table

    def given(self, *leaving_out: str) -> dict[str, Any]:
        """The keys that the user wrote, as keyword arguments."""
        return {key: getattr(self, key) for key in sorted(self.model_fields_set) if key not in leaving_out}

    def stated(self, *keys: str) -> str:
        """Those of these keys that the user wrote, with their values, for a list of assumptions."""
        written = self.model_dump(include=set(keys), exclude_unset=True)
        return ", ".join(f"{key} = {value}" for key, value in written.items()) or "none"

    def warn_of(self, *keys: str, without: str) -> None:
        """Say that these keys have no effect. They cannot be errors, since stored plans may have them."""
        if unused := [key for key in keys if key in self.model_fields_set]:
            _log.warning("there is no use for %s without %s", ", ".join(unused), without)

    def one_of(self, *keys: str, needed: bool = False) -> None:
        chosen = [key for key in keys if key in self.model_fields_set]
        if len(chosen) > 1 or (needed and not chosen):
            raise ValueError(f"give {'only ' * bool(chosen)}one of {', '.join(chosen or keys)}")


def suggestion(word: object, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), known := list(known), n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


class FileOptions(Section):
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None


class MembersSection(FileOptions):
    file: str
    retirement_age: float = 65
    columns: dict[str, str | Literal[False]] = {}
    fill: dict[str, float] = {}


class CurveSection(FileOptions):
    file: str | None = None
    flat: float | None = None
    extrapolation: Literal["flat_forward", "flat_zero"] = "flat_forward"
    ultimate_rate: float | None = None
    ultimate_speed: float = 0.1
    allow_short: bool = False
    column: str | None = None
    unit: Literal["percent", "decimal"] | None = None
    kind: Literal["par", "zero"] | None = None
    frequency: int = 2
    compounding: int | Literal["continuous"] | None = None
    interpolation: Literal["smooth", "log_linear"] = "smooth"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.one_of("file", "flat", needed=True)
        self.one_of("extrapolation", "ultimate_rate")
        if "ultimate_speed" in self.model_fields_set and self.ultimate_rate is None:
            raise ValueError("ultimate_speed needs an ultimate_rate")
        if self.flat is not None and (unused := self.given("flat", "compounding")):
            raise ValueError(f"a flat curve has no use for {', '.join(unused)}")
        return self


class ImprovementSection(FileOptions):
    file: str | None = None
    rate: float | None = None
    base_year: int | None = None
    table: int | str | None = None
    column: str | None = None
    unit: Literal["percent", "decimal"] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.one_of("file", "rate", needed=True)
        return self


class LifeTableSection(FileOptions):
    """With no file, the table is Makeham's law."""

    file: str | None = None
    year: int | None = None
    sex: Literal["F", "M"] | None = None
    table: int | str | None = None
    column: str | None = None
    unit: Literal["decimal", "percent", "per_thousand"] | None = None
    fractional: Literal["uniform", "constant_force", "balducci"] = "uniform"
    closed: bool = False
    improvement: ImprovementSection | None = None


class MortalitySection(LifeTableSection):
    """Keys here also hold for `female` and `male`, unless those give their own."""

    female: LifeTableSection | None = None
    male: LifeTableSection | None = None
    deaths: bool = True

    @model_validator(mode="after")
    def _both_sexes(self) -> Self:
        if (self.female is None) != (self.male is None):
            raise ValueError("give a table for both female and male, or for neither")
        if not self.deaths and (unused := self.given("deaths")):
            raise ValueError(f"with deaths = false there is no use for {', '.join(unused)}")
        return self


class WithdrawalsSection(Section):
    rates: float | list[float] | dict[str, float]
    by: Literal["age", "service"] = "age"
    first: int = 0


class CreditingSection(Section):
    index: Literal["par", "spot", "fixed"] = "par"
    rate: float | None = None
    term: float = 30
    margin: float = 0
    floor: float | None = None
    cap: float | None = None
    frequency: int | Literal["continuous"] = 1
    fixing: Literal["start", "end"] = "start"
    lookback_months: int = 0
    averaging_months: int = 1
    cumulative_floor: float | None = None
    guarantee_pay_credits: bool = False
    elapsed: float = 0
    current_rate: float | None = None
    past_index: list[float] | None = None

    def crediting(self) -> Crediting:
        crediting: Crediting = getattr(Crediting, self.index)(**self.given("index", *self.account()))
        return crediting

    def account(self) -> dict[str, Any]:
        """Where the accounts stand within the current period, as keyword arguments."""
        return {k: v for k, v in self.given().items() if k in ACCOUNT_KEYS}

    @model_validator(mode="after")
    def _rate_or_index(self) -> Self:
        if (self.index == "fixed") != (self.rate is not None):
            raise ValueError("index 'fixed' and rate go together")
        unused = self.given(
            "index", "rate", "frequency", "cumulative_floor", "guarantee_pay_credits", "elapsed"
        )
        if self.index == "fixed" and unused:
            raise ValueError(f"a fixed rate has no use for {', '.join(unused)}")
        return self


class SwaptionsSection(FileOptions):
    file: str
    vol_kind: Literal["normal", "lognormal", "shifted"]
    unit: Literal["bp", "percent", "decimal"] | None = None
    block: str | None = None
    rows: Literal["expiry", "tenor"] | None = None
    shift: float | None = None
    frequency: int = 2


class ModelSection(Section):
    """Parameters that are given stay fixed in a fit."""

    kind: Literal["hull_white", "g2", "vasicek"] = "hull_white"
    a: float | None = None
    sigma: float | None = None
    a1: float | None = None
    a2: float | None = None
    sigma1: float | None = None
    sigma2: float | None = None
    rho: float | None = None
    r0: float | None = None
    b: float | None = None
    bond_sharpe: float = 0
    file: str | None = None
    history_years: float | None = None
    tenors: list[float] | None = None
    swaptions: SwaptionsSection | None = None

    @property
    def parameters(self) -> dict[str, float]:
        return self.given("kind", "bond_sharpe", "file", "history_years", "tenors", "swaptions")

    @model_validator(mode="after")
    def _parameters_of_its_kind(self) -> Self:
        self.one_of("file", "history_years", "swaptions")
        if self.file is not None and (unused := self.given("file")):
            raise ValueError(f"a saved model has no use for {', '.join(unused)}")
        if self.tenors is not None and self.history_years is None:
            raise ValueError("tenors go with history_years")
        own = PARAMETERS[self.kind]
        if foreign := self.parameters.keys() - own:
            raise ValueError(
                f"{self.kind} has the parameters {', '.join(own)}, and not {', '.join(sorted(foreign))}"
            )
        if self.kind == "vasicek" and self.given("kind", "bond_sharpe").keys() != own.keys():
            raise ValueError(f"vasicek needs {', '.join(own)}, and is not fitted")
        return self


# The defaults are those of Zhu, Hardy and Saunders.
PARAMETERS: dict[str, dict[str, float | None]] = {
    "hull_white": {"a": 0.02, "sigma": 0.006},
    "g2": {"a1": 0.055, "a2": 0.108, "sigma1": 0.032, "sigma2": 0.044, "rho": -0.9999},
    "vasicek": {"r0": None, "a": None, "b": None, "sigma": None},
}


class BondSection(Section):
    maturity: float
    coupon: float = 0
    frequency: int = 2

    def bond(self) -> Bond:
        return Bond(**self.given())


class EquitySection(Section):
    vol: float
    sharpe: float
    rate_corr: float = 0


class InflationSection(Section):
    mean: float
    vol: float
    sharpe: float = 0
    rate_corr: float = 0
    equity_corr: float = 0


class Basis(Section):
    """The members, market data and model on which the studies run."""

    date: Day | None = None
    currency: str = ""
    seed: int = 0
    members: MembersSection | None = None
    curve: CurveSection | None = None
    mortality: MortalitySection | None = None
    withdrawals: WithdrawalsSection | None = None
    crediting: CreditingSection | None = None
    model: ModelSection | None = None
    equity: EquitySection | None = None
    inflation: InflationSection | None = None
