"""Run one study from a command's options, which stand for the tables of a plan file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hedgerow._errors import InputError
from hedgerow._threads import Executor
from hedgerow.app._faults import dotted, faults_by_place
from hedgerow.app._inputs import Inputs
from hedgerow.app._options import where
from hedgerow.app._results import Results
from hedgerow.app._sections import Basis, Section
from hedgerow.app._studies._study import Study

S = TypeVar("S", bound=Section)


def run_study(
    kind: type[Study],
    keys: Mapping[str, Any],
    sections: Mapping[str, Any],
    executor: Executor | None,
    details: Path | None = None,
) -> Results:
    """In `keys` and `sections`, None or a table left empty means not given."""
    study = _from_options(kind, keys)
    inputs = Inputs(_from_options(Basis, sections), Path(), where, executor)
    finding = study.run(inputs, details)
    finding = replace(finding, title=study.title or finding.title)
    return Results(finding.title, inputs, {study.label: finding})


def _from_options(kind: type[S], options: Mapping[str, Any]) -> S:
    document = _given(options)
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        faults = (f"{dotted(place)}: {fault}" for place, fault in faults_by_place(error, document).items())
        raise InputError("\n".join(faults)) from None


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    tables = {key: _given(value) if isinstance(value, dict) else value for key, value in options.items()}
    return {key: value for key, value in tables.items() if value is not None and value != {}}
