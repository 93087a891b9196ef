"""Timing, and the rows that benchmarks report."""

import os
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import hedgerow as hr

# Processor time is steadier on a busy machine, but means nothing for two threads.
CLOCK = time.process_time if os.environ.get("BENCH_CLOCK") == "cpu" else time.perf_counter


@dataclass(frozen=True)
class Timing:
    seconds: float
    result: object


def measure(call: Callable[[], object], budget: float = 0.5) -> Timing:
    """The best time of as many runs as fit the budget, and at least two unless one is slow."""
    best, spent, runs = float("inf"), 0.0, 0
    while spent < budget or (runs < 2 and spent < 10 * budget):
        start = CLOCK()
        result = call()
        seconds = CLOCK() - start
        best, spent, runs = min(best, seconds), spent + seconds, runs + 1
    return Timing(best, result)


def in_turn(*calls: Callable[[], object]) -> list[Timing]:
    """The best time of each call, when they take turns. A shared machine's speed drifts within seconds."""
    rounds = [[measure(call, 0.4) for call in calls] for _ in range(4)]
    return [min(timings, key=lambda timing: timing.seconds) for timings in zip(*rounds, strict=True)]


@contextmanager
def threads(count: int):
    before = hr.get_threads()
    hr.set_threads(count)
    try:
        yield
    finally:
        hr.set_threads(before)


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a new Python process that runs `code`. Linux only."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-c", textwrap.dedent(code) + report]
    output = subprocess.run(
        command, check=True, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parents[1]
    )
    return int(output.stdout.split()[-1]) / 1024


@dataclass(frozen=True)
class Race:
    """Hedgerow against one rival on the same work. `target` is the least ratio of their times aimed for."""

    case: str
    seconds: float
    rival: str
    rival_seconds: float
    error: float | None = None
    rival_error: float | None = None
    target: float | None = None


@dataclass(frozen=True)
class Reading:
    """A figure with no rival, such as memory. `limit` is the most aimed for."""

    case: str
    value: float
    unit: str
    limit: float | None = None


def two_threads(case: str, call: Callable[[], object], target: float | None = None) -> Race:
    one, two = in_turn(*(threads(count)(call) for count in (1, 2)))
    return Race(f"{case}, two threads", two.seconds, "one thread", one.seconds, target=target)
