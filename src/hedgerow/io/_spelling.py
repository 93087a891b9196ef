"""The ways in which people spell one number, date, tenor or heading."""

import datetime as dt
import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

MISSING = frozenset(["", ".", "-", "--", "–", "—", "na", "n/a", "n.a.", "#n/a", "nd", "nan", "null", "none"])

IN_PERCENT = re.compile("%|percent", re.I)
IN_POINTS = re.compile(r"(?<![a-z])bps?(?![a-z])|basis.?point", re.I)

# Dashes as minus signs, and the full-width forms of ASCII.
_PLAIN = {ord("−"): "-", ord("–"): "-"} | {code + 0xFEE0: chr(code) for code in range(33, 127)}
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₪₺₽]|USD|EUR|GBP|CAD|AUD|NZD|CHF|JPY|SEK|NOK|DKK|PLN|ZAR|kr\.?|Fr\.|zł)"
_AMOUNT = re.compile(
    rf"(?P<before>[-+(]?) ?(?:{_CURRENCY} ?)?(?P<inside>[-+(]?) ?(?P<digits>[0-9.,'’ ]*?[0-9][.,]?)"
    rf"(?P<exponent>[eE][-+]?[0-9]{{1,3}})? ?(?P<percent>%?)(?:{_CURRENCY})?(?P<after>[-)]?)"
)
# Zero, in the accounting format of a spreadsheet.
_NO_MONEY = re.compile(rf"{_CURRENCY} *-|- *{_CURRENCY}")
# Groups of three digits, or of two before the last as in India, then perhaps a fraction.
_DIGITS = re.compile(
    r"(?P<whole>[0-9]*|[1-9][0-9]{0,2}(?P<group>[.,'’ ])(?:(?:[0-9]{3}(?P=group))*|(?:[0-9]{2},)+)[0-9]{3})"
    r"(?:(?P<mark>[.,])(?P<fraction>[0-9]*))?"
)

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan january", "feb february", "mar march", "apr april", "may", "jun june", "jul july",
            "aug august", "sep sept september", "oct october", "nov november", "dec december",
        ],
        start=1,
    )
    for name in names.split()
}  # fmt: skip
_CLOCK = re.compile(
    r"(?:t|,? +|(?<=[a-z]\d{4}):)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r" ?(?:[ap]m)? ?(?:z|utc|gmt)?(?:[-+][\d:]+)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* *|(?<=\d)(?:st|nd|rd|th)\b")
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)

_YEARS_IN = {
    name: years
    for years, names in [
        (1 / 365, "d day days"),
        (7 / 365, "w wk wks week weeks"),
        (1 / 12, "m mo mos mth mths month months"),
        (1.0, "y yr yrs year years"),
    ]
    for name in names.split()
}
_TENOR_PART = r"([0-9]{1,5}(?:[.,][0-9]{1,9})?)[ _-]?([a-z]+)\.? ?"
# A year of two digits is never read first, so a heading that says yy/mm/dd is left unknown.
_DATE_NOTE = r"(?:dd?[/.-]?m{1,3}|m{1,3}[/.-]?dd?)[/.-]?(?:yy){1,2}|yyyy[/.-]?mm[/.-]?dd"
_UNIT_NOTE = re.compile(
    rf"[(\[](?:in )?(?:{_CURRENCY}|%|percent|bps?|decimal|y(?:ea)?rs?|m/f|f/m|{_DATE_NOTE})[)\]]$", re.I
)


class Mark(IntEnum):
    """What a cell's spelling says about the decimal mark. 1.234 and 1,234 may be grouped thousands."""

    NONE = 0
    POINT = 1
    COMMA = 2
    POINT_OR_GROUP = 3
    COMMA_OR_GROUP = 4
    BLANK = 5
    OTHER = 6


class Number(NamedTuple):
    """A cell's value, in which a mark that may be a group separator counts as the decimal mark."""

    value: float
    mark: Mark
    percent: bool = False


def number(text: str) -> Number:
    """Read 1234.5, 1.234,5, $1,234.50, (1 234), 4.3% and the like."""
    if text.lower() in MISSING:
        return Number(0, Mark.BLANK)
    if _NO_MONEY.fullmatch(text):
        return Number(0, Mark.NONE)
    amount = _AMOUNT.fullmatch(" ".join(text.translate(_PLAIN).split())) if len(text) < 100 else None
    parts = amount and _DIGITS.fullmatch(amount["digits"])
    if not amount or not parts:
        return Number(0, Mark.OTHER)
    sign = amount["before"] + amount["inside"] + amount["after"]
    whole, group, mark, fraction = parts.groups("")
    if sign not in ("", "+", "-", "()") or (group and group == mark):
        return Number(0, Mark.OTHER)
    kind = {".": Mark.POINT, ",": Mark.COMMA}.get(mark) or {",": Mark.POINT, ".": Mark.COMMA}.get(group)
    if len(fraction) == 3 and 1 <= len(whole) <= 3 and whole[0] != "0" and not amount["exponent"]:
        # Nobody writes a thousand percent.
        kind = kind if amount["percent"] else Mark.POINT_OR_GROUP if mark == "." else Mark.COMMA_OR_GROUP
    value = float(f"{whole.replace(group, '')}.{fraction}{amount['exponent'] or ''}")
    return Number(-value if sign in ("-", "()") else value, kind or Mark.NONE, bool(amount["percent"]))


@lru_cache(maxsize=2**16)
def date(text: str, last_year: int) -> tuple[dt.date | None, dt.date | None]:
    """The date if the day comes before the month, and if after; None for each that is no date.

    A year of two digits is the latest that is not after `last_year`. A month alone is its first day.
    """
    if len(text) > 60:
        return None, None
    text = _WEEKDAY.sub("", _CLOCK.sub("", text.lower()))
    if re.fullmatch(r"[0-9]{5}(?:[.,][0-9]+)?", text):
        serial = _SPREADSHEET_EPOCH + dt.timedelta(int(text[:5]))
        return serial, serial
    if re.fullmatch(r"[12][0-9]{5}(?:[0-9]{2})?", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if not re.fullmatch(r"[a-z0-9 ,./-]+", text):
        return None, None

    def made(year: str, month: str, day: str) -> dt.date | None:
        try:
            full = last_year - (last_year - int(year)) % 100 if len(year) == 2 else int(year)
            return dt.date(full, _MONTHS.get(month) or int(month), int(day)) if 1500 <= full <= 2500 else None
        except (ValueError, OverflowError):
            return None

    match re.findall(r"[a-z]+|[0-9]+", text):
        case [year, month, day] if len(year) == 4 and year.isdigit():
            found = made(year, month, day)
        case [day, month, year] if month in _MONTHS:
            found = made(year, month, day)
        case [month, day, year] if month in _MONTHS:
            found = made(year, month, day)
        case [one, other, year]:
            return made(year, other, one), made(year, one, other)
        case [year, month] | [year, "m", month] if len(year) == 4 and year.isdigit():
            # In 1871.1 a spreadsheet has dropped the zero of October.
            found = made(year, month.ljust(2, "0") if "." in text else month, "1")
        case [month, year] if len(year) == 4:
            found = made(year, month, "1")
        case _:
            found = None
    return found, found


def tenor(text: str) -> float | None:
    """Years from a label with its unit, such as 3M, 1.5 Month, 30 Yr or 1Y6M; None for any other text."""
    label = without_unit(text).lower()
    if len(label) > 40 or not re.fullmatch(f"(?:{_TENOR_PART})+", label):
        return None
    parts = re.findall(_TENOR_PART, label)
    if any(unit not in _YEARS_IN for _, unit in parts):
        return None
    return sum(float(count.replace(",", ".")) / (1 / _YEARS_IN[unit]) for count, unit in parts)


def day_comes_first(heading: str) -> bool | None:
    """What a heading such as "Born (dd/mm/yyyy)" says of the order, if anything."""
    note = re.search(rf"\b(?:{_DATE_NOTE})\b", heading[:200].lower())
    return {"d": True, "m": False}.get(note[0][0]) if note else None


def without_unit(heading: str) -> str:
    """A heading without a closing note such as (%), ($) or (years)."""
    return _UNIT_NOTE.sub("", heading[:200]).strip()


@lru_cache(maxsize=2**12)
def key(heading: str) -> str:
    """A heading in lower case with only its letters and digits, so that "Birth Date" is "birthdate"."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", without_unit(heading)).casefold()))
