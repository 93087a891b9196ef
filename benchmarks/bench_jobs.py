"""Whole jobs, and scale.

Commands are timed from start to exit in a new process, on made-up files. Ten times the work should
take about ten times as long. The Dask cluster has two single-threaded workers on this machine, beside
its scheduler and the calling process.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

import hedgerow as hr
from benchmarks.bench_cash_balance import FLOORED, MODELS, floored_book, made_up_members
from benchmarks.harness import Race, Reading, in_turn, measure, peak_megabytes
from hedgerow import optim
from hedgerow.app._csv import csv_writer

PLANS = sorted(Path(__file__).parents[1].glob("examples/plans/*.toml"))


def python(*arguments, folder=None):
    command = [sys.executable, *map(str, arguments)]
    return lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=folder)


def value_command(folder, count):
    with csv_writer(path := folder / f"{count}.csv") as write:
        write(made_up_members(count))
    return ["value", str(path), "--curve", "builtin:yields.csv", "--floor", "0.04"]


def commands(folder):
    def hedgerow(*arguments):
        return measure(python("-m", "hedgerow", *arguments, folder=folder)).seconds

    ours, theirs = in_turn(*(python("-c", f"import {name}") for name in ("hedgerow", "pandas")))
    yield Race("`import hedgerow`", ours.seconds, "`import pandas`", theirs.seconds)
    million, ten_million = value_command(folder, 10**6), value_command(folder, 10**7)
    small, large = hedgerow(*million), hedgerow(*ten_million)
    yield Reading("`hedgerow value`, a million members, floored", small, "s")
    yield Reading("The same, writing a row for each", hedgerow(*million, "--out", "values.csv"), "s")
    yield Reading("Ten million members over one million", large / small, "×", 10)
    code = f"""
        from hedgerow.app._cli import app
        app({[*ten_million, "--out", str(folder / "values.csv")]}, standalone_mode=False)
    """
    yield Reading(
        "Ten million members, writing a row for each: peak memory", peak_megabytes(code), "MB", 2000
    )
    yield Reading("`hedgerow backtest`, 85 start months", hedgerow("backtest"), "s")
    yield Reading("`hedgerow demo`, seven studies and the report", hedgerow("demo"), "s")
    for plan in PLANS:
        yield Reading(f"`hedgerow run {plan.name}`", hedgerow("run", plan), "s")


def scale():
    few, many = made_up_members(10**6), made_up_members(10**7)
    ten, one = in_turn(lambda: floored_book(many), lambda: floored_book(few))
    ratio = ten.seconds / one.seconds
    yield Reading("`value_book` alone, ten million members over one million", ratio, "×", 10)
    model = MODELS["Hull-White"]
    book = hr.value_book(few[:1000], FLOORED, model)
    times = [
        measure(lambda n=n: optim.generate_scenarios(model, book, paths=n)).seconds for n in (10**5, 10**6)
    ]
    yield Reading("A book revalued in a million scenarios over 100,000", times[1] / times[0], "×", 10)


def cluster():
    economy = hr.Economy(
        hr.Vasicek(0.03, 0.04, 0.037, 0.0195, 0.27), hr.Equity(0.147, 0.343), hr.Inflation(0.03, 0.008)
    )
    fund, members = hr.Fund(1.1, 10, 15, 5), made_up_members(10**6)
    jobs = {
        "Sweep of 16 yearly allocations": lambda executor: optim.allocation_sweep(
            optim.yearly_allocation,
            fund,
            economy,
            optim.YearlyVaR(),
            risk_aversion=np.linspace(2, 8, 16),
            executor=executor,
        ),
        "Monte Carlo, a million paths of 40 years": lambda executor: hr.monte_carlo(
            hr.CashBalance(40, FLOORED), MODELS["G2++"], paths=10**6, executor=executor
        ),
        "Book of a million members": lambda executor: floored_book(members, executor=executor),
    }
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    local = {case: measure(lambda job=job: job(None)).seconds for case, job in jobs.items()}

    def races(name, executor):
        for case, job in jobs.items():
            shared = measure(lambda job=job: job(executor), 4).seconds
            yield Race(f"{case}, {name}", shared, "one local thread", local[case])

    with ProcessPoolExecutor(2) as pool:
        yield from races("a pool of two processes", pool)
    with LocalCluster(**options) as workers, Client(workers) as client:
        yield from races("two Dask workers", client)


def run():
    with tempfile.TemporaryDirectory() as folder:
        yield from commands(Path(folder))
    yield from scale()
    yield from cluster()
