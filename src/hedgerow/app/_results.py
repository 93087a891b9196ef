"""A run's findings with the record of how they were made, as plain text and as JSON."""

import hashlib
import json
import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hedgerow._results import describe
from hedgerow._version import __version__
from hedgerow.app._finding import Finding, Table
from hedgerow.app._inputs import Inputs
from hedgerow.cyext import INSTRUCTION_SET

VERSION = 1
_WIDTH = 100


@dataclass(frozen=True)
class Results:
    title: str
    inputs: Inputs
    findings: Mapping[str, Finding]

    @cached_property
    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each input file."""
        sums = {}
        for name, path in self.inputs.files.items():
            with path.open("rb") as file:
                sums[name] = hashlib.file_digest(file, "sha256").hexdigest()
        return sums

    @property
    def date(self) -> str | None:
        return None if self.inputs.date is None else f"{self.inputs.date:%Y-%m-%d}"

    def record(self) -> dict[str, Any]:
        return {
            "format": "hedgerow-results",
            "version": VERSION,
            "hedgerow": __version__,
            "kernels": INSTRUCTION_SET,
            "title": self.title,
            "date": self.date,
            "currency": self.inputs.basis.currency,
            "seed": self.inputs.basis.seed,
            "assumptions": self.inputs.assumptions,
            "inputs": self.checksums,
        }

    def as_json(self, **more: object) -> str:
        """The record, with each study under its name."""
        studies = {name: _entry(finding) for name, finding in self.findings.items()}
        return _dumps({**self.record(), **more, "studies": studies})

    def only_study(self, as_json: bool) -> str:
        """A run of one study in full. In JSON, that study's keys stand beside those of the record."""
        if not as_json:
            return self.as_text(details=True)
        (finding,) = self.findings.values()
        assumptions = {**self.inputs.assumptions, **finding.assumptions}
        return _dumps({**_entry(finding), **self.record(), "assumptions": assumptions})

    def as_text(self, *, details: bool) -> str:
        """Each study's answer, and with `details` its figures and tables and the assumptions."""
        return "\n\n".join(self._paragraphs(details))

    def _paragraphs(self, details: bool) -> Iterator[str]:
        assumptions = dict(self.inputs.assumptions)
        for finding in self.findings.values():
            yield "\n  ".join([finding.title, *textwrap.wrap(finding.answer, _WIDTH)])
            if details:
                yield describe("Figures", finding.headline)
                for table in finding.tables.values():
                    if table.formats and not table.long:
                        yield _aligned(table, self.inputs.basis.currency)
                assumptions |= {**finding.assumptions, "Accuracy": finding.errors}
        if details:
            yield describe("Assumptions", assumptions)


def _aligned(table: Table, currency: str) -> str:
    rows = table.cells(currency)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
    return "\n  ".join([table.caption, *lines])


def _entry(finding: Finding) -> dict[str, Any]:
    tables = {name: table.frame.to_dict("records") for name, table in finding.tables.items() if table.formats}
    words = {key: getattr(finding, key) for key in ("title", "answer", "assumptions")}
    return {**finding.figures, **tables, **words, "accuracy": finding.errors}


def _dumps(document: object) -> str:
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """JSON's own types. It has none for a figure that is infinite or does not apply, so those are null."""
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(part) for key, part in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
