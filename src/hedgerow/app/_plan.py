"""Read a plan file, and say where it is wrong."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

from pydantic import Field, ValidationError, field_validator

from hedgerow._errors import InputError
from hedgerow.app._faults import Place, dotted, faults_by_place
from hedgerow.app._sections import Basis
from hedgerow.app._studies._backtest import BacktestStudy
from hedgerow.app._studies._bond_match import BondMatchStudy
from hedgerow.app._studies._funding_rule import FundingRuleStudy
from hedgerow.app._studies._partial_hedge import PartialHedgeStudy
from hedgerow.app._studies._superhedge import SuperhedgeStudy
from hedgerow.app._studies._surplus import SurplusStudy
from hedgerow.app._studies._value import ValueStudy

VERSION = 1
_LARGEST_FILE = 1_000_000
_HEADER = re.compile(r"\s*(\[\[?)([^\[\]]+)\]")
_KEY = re.compile(r"""\s*([\w"'. -]+?)\s*=""")

AnyStudy: TypeAlias = Annotated[
    ValueStudy
    | BondMatchStudy
    | BacktestStudy
    | PartialHedgeStudy
    | SuperhedgeStudy
    | FundingRuleStudy
    | SurplusStudy,
    Field(discriminator="kind"),
]


class Plan(Basis):
    version: Literal[1]
    title: str = "Pension plan report"
    study: list[AnyStudy] = Field(min_length=1)

    @field_validator("study")
    @classmethod
    def _distinct_names(cls, studies: list[AnyStudy]) -> list[AnyStudy]:
        names = [study.label for study in studies]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two studies are called {repeated[0]!r}: give each its own name")
        return studies


def read_plan(path: Path) -> Plan:
    text = _text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if isinstance(version := document.get("version"), int) and version > VERSION:
        raise InputError(f"{path} has version {version}, and this release reads {VERSION}: upgrade hedgerow")
    try:
        return Plan.model_validate(document)
    except ValidationError as error:
        lines = _lines(text)
        faults = (
            f"{path}{_line_of(place, lines)}: {dotted(place)}: {fault}"
            for place, fault in faults_by_place(error, document).items()
        )
        raise InputError("\n".join(faults)) from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > _LARGEST_FILE:
        raise InputError(f"{path} is larger than {_LARGEST_FILE:,} bytes, the limit for a plan file")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8: save the plan as UTF-8") from None
    return re.sub(r"\r\n?", "\n", text)


def _lines(text: str) -> dict[Place, int]:
    """The line of each table and key, which tomllib does not report."""
    lines: dict[Place, int] = {}
    counts: dict[Place, int] = {}
    table: Place = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            table = ()
            for depth, key in enumerate(keys := _keys(header[2]), 1):
                table += (key,)
                if header[1] == "[[" and depth == len(keys):
                    counts[table] = counts.get(table, -1) + 1
                table += (counts[table],) if table in counts else ()
            lines.setdefault(table, number)
        elif assignment := _KEY.match(line):
            lines.setdefault((*table, *_keys(assignment[1])), number)
    return lines


def _keys(text: str) -> list[str]:
    return [key.strip().strip("\"'") for key in text.split(".")]


def _line_of(place: Place, lines: Mapping[Place, int]) -> str:
    known = (lines[place[:depth]] for depth in range(len(place), 0, -1) if place[:depth] in lines)
    return next((f", line {line}" for line in known), "")
