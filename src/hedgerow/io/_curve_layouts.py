"""The layouts in which yields are published, each turned into a frame of dates by tenors."""

import logging
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedgerow._checks import Floats
from hedgerow.io._dated import DATE_NAMES, IS_DATED, by_date
from hedgerow.io._source import listed, quoted
from hedgerow.io._spelling import key, tenor
from hedgerow.io._table import Column, Table, Unit, has
from hedgerow.market._curve import LONGEST_TENOR, Compounding
from hedgerow.market._curve_shapes import Svensson
from hedgerow.market._history import YieldKind

log = logging.getLogger(__name__)

EIOPA_SHEET = "RFR_spot_no_VA"
SVENSSON_NAMES = ("beta0", "beta1", "beta2", "beta3", "tau1", "tau2")
SVENSSON_TENORS = np.array([0.5, *range(1, 31)])
# The date of a table that has none.
UNDATED = np.datetime64("1700-01-01")

_TENOR_NAMES = (
    "tenor", "maturity", "term", "years", "year", "time", "t", "tenor years", "maturity years", "term years",
    "time to maturity", "years to maturity", "months", "tenor months", "maturity months", "term months",
)  # fmt: skip
_DISCOUNT_NAMES = ("discount factor", "discount factors", "discount", "df")
_IS_PLAIN = has(_TENOR_NAMES)
_IS_SVENSSON = has(["beta0"], ["tau1"])
_IS_EIOPA = has(["euro"], ["main menu", "austria"])


class Quotes(NamedTuple):
    """Yields by date and tenor, and what the layout says of their kind, which if `settled` is no option."""

    yields: pd.DataFrame
    kind: YieldKind = "par"
    compounding: Compounding = "continuous"
    settled: bool = False
    svensson: pd.DataFrame | None = None


def is_header(cells: list[str]) -> bool:
    """Whether a row heads a table in one of the layouts."""
    if len(cells) < 2:
        return False
    wide = any(map(_heading_tenor, cells)) if IS_DATED(cells) else all(map(tenor, cells[1:]))
    plain = _IS_PLAIN(cells) and sum(cell[:1].isalpha() for cell in cells) > 1
    return wide or plain or _IS_EIOPA(cells) or _IS_SVENSSON(cells) or _is_bills(cells)


def quotes_of(table: Table, column: str | None, unit: Unit | None) -> Quotes:
    """The yields of a table in any of the layouts."""
    names = table.names
    if _is_bills(names):
        raise table.error(
            "these are Treasury bill rates, whose longest tenor is 52 weeks, and not a yield curve: "
            "use the file of Daily Treasury Par Yield Curve Rates"
        )
    if _IS_EIOPA(names):
        return _eiopa(table, column or "Euro", unit or "decimal")
    if _IS_PLAIN(names):
        return _plain(table, column, unit)
    if column is not None:
        raise table.error("column= chooses among curves that stand side by side, and this file has one")
    return _svensson(table, unit or "percent") if _IS_SVENSSON(names) else _wide(table, unit)


def _is_bills(names: list[str]) -> bool:
    return any("bankdiscount" in key(name) for name in names)


def _coded(name: str) -> re.Match[str] | None:
    """A constant-maturity series of H.15, such as RIFLGFCY30_N.B, or of FRED, such as DGS30 or DGS3MO."""
    return re.fullmatch(r"RIFLGFC([MY])(\d\d)_N\.\w+|D?GS()(\d\d?)(MO?)?", name, re.I)


def _heading_tenor(name: str) -> float | None:
    if code := _coded(name):
        months = (code[1] or code[5] or "Y")[0] in "Mm"
        return int(code[2] or code[4]) / (12 if months else 1)
    bare = re.fullmatch(r"\d{1,3}([.,]\d{1,20})?", name)
    return float(name.replace(",", ".")) if bare else tenor(re.sub("^BC_", "", name, flags=re.I))


def _wide(table: Table, unit: Unit | None) -> Quotes:
    """A row for each date and a column for each tenor: the Treasury, H.15, FRED, or a user's own."""
    tenors = {c: years for c, name in enumerate(table.names) if (years := _heading_tenor(name)) is not None}
    if not tenors:
        raise table.error(
            "a curve needs columns named for tenors, such as '6 Mo' and '10 Yr', or the columns 'tenor' and "
            f"'rate', and these are {listed(table.names)}"
        )
    columns = [table.columns[c] for c in tenors]
    coded = any(_coded(column.name) for column in columns)
    dates = table.find(*DATE_NAMES) or (None if 0 in tenors else table.columns[0])
    for c, column in enumerate(table.columns):
        if c in tenors and not 1e-4 <= tenors[c] <= LONGEST_TENOR:
            raise table.error(
                f"the tenor {quoted(column.name)} must be from an hour to {LONGEST_TENOR} years"
            )
        if c in tenors and list(tenors.values()).count(tenors[c]) > 1:
            raise table.error(f"the tenor {quoted(column.name)} has more than one column")
        if c not in tenors and column is not dates and not column.cells.blank().all():
            if re.match(r"\d|column \d", column.name) and c > min(tenors):
                raise table.error(f"the heading {quoted(column.name)} is not a tenor, such as '10 Yr'")
            log.info("%s: the column %r is not a tenor, and is not used", table.source.path, column.name)
    if len(columns) == 1:
        log.warning("%s holds one tenor, so its curves are flat", table.source.path)
    treasury = len(columns) > 5 and all(re.search(r"\d (mo|month|yr)$", c.name, re.I) for c in columns)
    days = dates.dates(american_days=treasury) if dates else np.array([UNDATED])
    values = _rates(table, columns, unit or ("percent" if coded else None), blank=True)
    known = np.nan_to_num(values)
    if unit is None and not coded and dates and np.array_equal(known, known.round(2)) and known.any():
        # Bills near zero are published as 0.05 (percent), and nobody's decimals are all whole percents.
        _rates(table, columns, None, blank=True, largest_decimal=0)
    if dates is None:
        if len(table) > 1:
            raise table.error("there are several rows of yields, and no column 'date'")
        return Quotes(_one_day(UNDATED, np.array(list(tenors.values())), values[0]), *_stated_kind(table))
    return Quotes(by_date(dates, days, values, list(tenors.values())), *_stated_kind(table))


def _plain(table: Table, name: str | None, unit: Unit | None) -> Quotes:
    """A row for each tenor, and perhaps for each date too."""
    terms, dates = table.column(*_TENOR_NAMES), table.find(*DATE_NAMES)
    others = [column for column in table.columns if column is not terms and column is not dates]
    likely = [c for c in others if re.search("rate|yield|par|zero|spot|discount|^df$", key(c.name))] or others
    if name is None and len(likely) != 1:
        raise table.error(f"choose the rates with column=; the columns are {listed(table.names)}")
    rates = likely[0] if name is None else table.column(name)
    if "forward" in key(rates.name):
        raise table.error(f"{quoted(rates.name)} holds forward rates, and a curve needs par or zero rates")
    months = "month" in key(terms.name) and not any(map(tenor, terms.texts()))
    years = terms.tenors() / (12 if months else 1)
    kind, compounding = _stated_kind(table, rates.name)
    if discounts := key(rates.name) in map(key, _DISCOUNT_NAMES):
        factors = rates.numbers()
        rates.refuse((factors <= 0) | (factors > 2), "is not a discount factor")
        today = (years == 0) & (factors == 1)
        terms, rates, years, dates = (
            terms.take(~today),
            rates.take(~today),
            years[~today],
            dates and dates.take(~today),
        )
        _check_tenors(terms, years)
        kind, compounding, values = "zero", "continuous", -np.log(factors[~today]) / years
        rates.refuse(np.abs(values) >= 1, "implies a rate of 100% or more")
    else:
        _check_tenors(terms, years)
        values = _rates(table, [rates], unit, blank=dates is not None)[:, 0]
    days = dates.dates() if dates else np.full(len(years), UNDATED)
    long = pd.DataFrame({"date": days.astype("datetime64[us]"), "tenor": years, "rate": values})
    terms.refuse(long.duplicated(["date", "tenor"]).to_numpy(), "comes twice")
    if long["tenor"].nunique() * long["date"].nunique() > 100 * len(long) + 10**6:
        raise table.error("the dates share too few tenors to make one history")
    return Quotes(long.pivot(index="date", columns="tenor", values="rate"), kind, compounding, discounts)


def _stated_kind(table: Table, heading: str = "") -> tuple[YieldKind, Compounding]:
    """What the heading of the rates, or else the title, says of their kind and compounding."""
    title = " ".join(text for row in table.titles for text in row).lower()
    titled = re.search(r"\b(zero[ -](coupon|rate|curve|yield)|spot (rate|curve|yield))", title)
    par = "par" in key(heading) or re.search(r"\bpar\b", title)
    if not (re.search("zero|spot", key(heading)) or (titled and not par)):
        return "par", "continuous"
    # A title may instead call the bonds semiannual from which the rates come.
    for words in (key(heading), key(title) if "compound" in title else ""):
        if said := re.search("continuous|semiannual|annual(ly)?compound|compoundedannual", words):
            return "zero", "continuous" if said[0] == "continuous" else 2 if said[0] == "semiannual" else 1
    return "zero", "continuous"


def _eiopa(table: Table, name: str, unit: Unit) -> Quotes:
    """Annually compounded zero rates, a column for each currency, under rows of parameters."""
    rates = table.column(name)
    terms = table.columns[max(table.columns.index(table.column("euro")) - 1, 0)]
    labels = terms.texts()
    if "1" not in labels:
        raise table.error(f"the column {quoted(terms.name)} has no maturity of 1 year")
    code = re.search(r"_(\d\d?)_(\d\d?)_(\d{4})_", " ".join(rates.texts()[: labels.index("1")]))
    body = slice(labels.index("1"), None)
    years = terms.take(body).numbers()
    _check_tenors(terms.take(body), years)
    day = pd.to_datetime("-".join(code.groups()), format="%d-%m-%Y", errors="coerce") if code else pd.NaT
    values = _rates(table, [rates.take(body)], unit)[:, 0]
    return Quotes(_one_day(UNDATED if pd.isna(day) else day.to_datetime64(), years, values), "zero", 1, True)


def _svensson(table: Table, unit: Unit) -> Quotes:
    """The Federal Reserve's fitted curves. Early ones are Nelson-Siegel's, with a placeholder for tau2."""
    dates, columns = table.column(*DATE_NAMES), [table.column(name) for name in SVENSSON_NAMES]
    betas = table.rates(columns[:4], unit, blank=True)
    taus = np.column_stack([column.numbers(blank=True) for column in columns[4:]])
    fitted = np.asarray(~np.isnan(betas).all(axis=1))
    single = (betas[:, 3] == 0) | (np.isnan(betas[:, 3]) & ~(taus[:, 1] > 0))
    betas[single, 3], taus[single, 1] = 0, taus[single, 0]
    parameters = np.hstack([betas, taus])
    for column, values in zip(columns, parameters.T, strict=True):
        column.refuse(fitted & np.isnan(values), "is missing, though the date has other parameters")
    for column, values in zip(columns[4:], taus.T, strict=True):
        column.refuse(fitted & (values <= 0), "must be above 0")
    yields = _svensson_par_yields(parameters)
    dates.refuse(
        fitted & ~(np.abs(yields) < 1).all(axis=1), "has parameters that give yields of 100% or more"
    )
    both = np.hstack([parameters, yields])[fitted]
    frame = by_date(dates.take(fitted), dates.dates()[fitted], both, [*SVENSSON_NAMES, *SVENSSON_TENORS])
    return Quotes(frame.iloc[:, 6:], settled=True, svensson=frame.iloc[:, :6])


def _svensson_par_yields(parameters: Floats) -> Floats:
    """Semiannual par yields at SVENSSON_TENORS, for all dates at once."""
    t = np.arange(1, 2 * SVENSSON_TENORS[-1] + 1) / 2
    with np.errstate(all="ignore"):
        discounts = np.exp(Svensson(*parameters.T[:, :, None]).log_discount(t))
        yields: Floats = 2 * (1 - discounts) / np.cumsum(discounts, axis=1)
    return yields[:, np.isin(t, SVENSSON_TENORS)]


def _rates(
    table: Table,
    columns: list[Column],
    unit: Unit | None,
    *,
    blank: bool = False,
    largest_decimal: float = 0.2,
) -> Floats:
    values = table.rates(columns, unit, blank=blank, largest_decimal=largest_decimal)
    hint = ": for percent, give unit='percent'" if unit == "decimal" else ""
    for column, rates in zip(columns, values.T, strict=True):
        column.refuse(np.abs(rates) >= 1, f"is a rate of 100% or more{hint}")
    return values


def _check_tenors(column: Column, years: Floats) -> None:
    column.refuse((years < 1e-4) | (years > LONGEST_TENOR), f"must be from an hour to {LONGEST_TENOR} years")


def _one_day(day: np.datetime64, tenors: Floats, values: Floats) -> pd.DataFrame:
    return pd.DataFrame([values], pd.DatetimeIndex([day.astype("datetime64[us]")]), tenors)
