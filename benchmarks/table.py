"""A benchmark's rows as a Markdown section, and its place on the page of results."""

import re
from pathlib import Path

from benchmarks.harness import Race

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def section(area, module):
    """Yield the lines one by one, as the benchmark runs. The module's docstring is the title and method."""
    title, _, method = module.__doc__.strip().partition("\n")
    yield f"## {title.rstrip('.')}\n\n{method.strip()}\n\n`make bench AREAS={area}`\n"
    yield "| Case | hedgerow | Error | Against | Its time | Its error | Ratio | Target |"
    yield "|---|--:|--:|---|--:|--:|--:|---|"
    for row in module.run():
        yield f"| {' | '.join(cells(row))} |"


def publish(area, lines):
    """Replace the area's section of the page."""
    sections = re.split(r"\n+(?=## )", PAGE.read_text("utf-8").rstrip())
    old = [number for number, text in enumerate(sections) if f"AREAS={area}`\n" in text]
    place = old[0] if old else len(sections)
    sections[place : place + 1] = ["\n".join(lines)]
    PAGE.write_text("\n\n".join(sections) + "\n", "utf-8")


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds):
    scale, unit = next((s, u) for s, u in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "ns")) if seconds >= s)
    return f"{figure(seconds / (scale or 1e-9))} {unit}"


def cells(row):
    if not isinstance(row, Race):
        verdict = (
            ""
            if row.limit is None
            else f"≤ {row.limit:,g}, {'met' if row.value <= row.limit else '**missed**'}"
        )
        return row.case, f"{figure(row.value)} {row.unit}", "", "", "", "", "", verdict
    ratio = row.rival_seconds / row.seconds
    error, rival_error = ("" if e is None else f"{e:.0e}" if e else "0" for e in (row.error, row.rival_error))
    verdict = (
        ""
        if row.target is None
        else f"{round(row.target, 2):,g}×, {'met' if ratio >= row.target else '**missed**'}"
    )
    ours, theirs = duration(row.seconds), duration(row.rival_seconds)
    return (
        row.case,
        ours,
        error,
        row.rival,
        theirs,
        rival_error,
        f"{figure(ratio)}×",
        verdict,
    )
