"""Run a plan's studies, and put their results in a folder."""

import tempfile
from dataclasses import replace
from pathlib import Path

from hedgerow._errors import InputError
from hedgerow._progress import track
from hedgerow._threads import Executor
from hedgerow.app._csv import csv_writer
from hedgerow.app._inputs import Inputs
from hedgerow.app._output import REPORT, RESULTS, publish
from hedgerow.app._plan import read_plan
from hedgerow.app._report import report
from hedgerow.app._results import Results

_SPELLINGS = {"True": "true", "False": "false", "None": "false"}


def run_plan(path: Path, out: Path, executor: Executor | None = None) -> Results:
    """Nothing in `out` changes until every study has run and every file is written."""
    plan = read_plan(path)
    inputs = Inputs(plan, path.parent, _where, executor, {path.name: path})
    # On the same file system as `out`, so that moving a file there is one step.
    nearest = next(folder for folder in (out.resolve(), *out.resolve().parents) if folder.exists())
    if not nearest.is_dir():
        raise InputError(f"cannot write to {out}: {nearest} is not a folder")
    with tempfile.TemporaryDirectory(".part", ".hedgerow-", nearest) as temporary:
        drafts, findings = Path(temporary), {}
        for study in track("Studies", plan.study, len(plan.study)):
            with inputs.within(f"study {study.label}"):
                finding = study.run(inputs, drafts / f"{study.label}-members.csv")
            findings[study.label] = replace(finding, title=study.title or finding.title)
            for name, table in finding.tables.items():
                with csv_writer(drafts / f"{study.label}-{name}.csv") as write:
                    write(table.frame)
        results = Results(plan.title, inputs, findings)
        (drafts / REPORT).write_text(report(results), "utf-8")
        names = [*sorted(draft.name for draft in drafts.iterdir()), RESULTS]
        (drafts / RESULTS).write_text(results.as_json(files=names) + "\n", "utf-8")
        publish(drafts, names, out, inputs.files.values())
    return results


def _where(section: str, message: str) -> str:
    """How to give the option that an error asks for."""
    if "date=" in message:
        also = ", and dated = true in that table" * (section == "study.bond_list")
        return f"set date at the top of the plan{also}"
    spelling = [f"{word} as {toml}" for word, toml in _SPELLINGS.items() if word in message]
    return ", and write ".join(filter(None, ["set it in that table of the plan", ", ".join(spelling)]))
