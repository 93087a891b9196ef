"""Put results in the user's files: all of them or none, and never over an input."""

import json
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from hedgerow._errors import InputError
from hedgerow.app._csv import csv_writer
from hedgerow.app._results import Results
from hedgerow.app._terminal import expanded
from hedgerow.io._atomic import replacing

REPORT, RESULTS = "report.html", "results.json"


def write_files(results: Results, tables: Mapping[str, Path | None], plot: Path | None) -> None:
    """Write some tables of a single study, and its first chart, each where it has a path: all or none."""
    (finding,) = results.findings.values()
    targets = [expanded(path).resolve() for path in (*tables.values(), plot) if path is not None]
    if repeated := [path for path in targets if targets.count(path) > 1]:
        raise InputError(f"two results would be written to {repeated[0]}: give each its own file")
    with ExitStack() as stack:

        def draft(path: Path) -> Path:
            refuse_to_replace(path, results.inputs.files.values())
            return stack.enter_context(replacing(path))

        for name, path in tables.items():
            with csv_writer(path and draft(path)) as write:
                write(finding.tables[name].frame)
        if plot is not None:
            from hedgerow.app._report import picture

            draft(plot).write_bytes(picture(finding.charts[0], "", plot.suffix[1:].lower()))


def refuse_to_replace(target: Path, inputs: Iterable[Path]) -> None:
    target = expanded(target)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    if _is_one_of(target, inputs):
        raise InputError(
            f"{target} is an input, and would be overwritten: choose another place for the results"
        )


def publish(drafts: Path, names: list[str], out: Path, inputs: Iterable[Path]) -> None:
    """Move the new files in, and remove those that only the run before wrote. Other files stay."""
    for name in names:
        refuse_to_replace(out / name, inputs)
    out.mkdir(parents=True, exist_ok=True)
    earlier = _earlier_files(out)
    for name in names:
        (drafts / name).replace(out / name)
    for file in out.glob("*-*.csv"):
        if file.name in earlier and file.name not in names and not _is_one_of(file, inputs):
            file.unlink()


def _earlier_files(out: Path) -> list[str]:
    with suppress(OSError, ValueError, LookupError, TypeError):
        record = json.loads((out / RESULTS).read_bytes())
        if record["format"] == "hedgerow-results":
            return list(record["files"])
    return []


def _is_one_of(file: Path, others: Iterable[Path]) -> bool:
    return file.exists() and any(file.samefile(other) for other in others if other.exists())
