"""Superhedging on wage trees.

The tree has three states. The lattice claim is a guarantee on the final wage, and the path claim pays on
the highest wage. A recursion starts from the payoffs, for every rival too, and the linear programme is
then already built. A whole call also lays out the wages and evaluates the payoff. The programme has a
constraint for each path and a position at each node, and HiGHS solves it through SciPy. Errors are
relative to pure Python; for power utility they are those of today's position against a much finer grid.
"""

import math
import tracemalloc

import numpy as np
import pandas as pd

import hedgerow as hr
from benchmarks.harness import Race, Reading, measure, two_threads
from benchmarks.twins import wage_trees as twin
from benchmarks.twins import wage_utility
from hedgerow.valuation._wages._resolve import resolve
from hedgerow.valuation._wages._superhedge import hedge_liability

TREE = hr.WageTree(0.01, (1.04, 1.01, 0.98), (1.02, 1.0, 0.99), probabilities=(0.4, 0.3, 0.3))
MARKET = TREE.rate, TREE.stock, TREE.wage, 1000.0


def races(case, call, rivals):
    """`rivals` maps a name to a call and a target. Errors are against the first."""
    ours, truth = measure(lambda: call().cost), None
    for name, (rival, target) in rivals.items():
        theirs = measure(rival)
        truth = truth or theirs.result
        errors = (abs(timing.result / truth - 1) for timing in (ours, theirs))
        yield Race(case, ours.seconds, name, theirs.seconds, *errors, target)


def lattice(periods):
    rates, minimum = [0.001] * periods, 1000 * 1.005**periods
    claim = hr.FinalWageClaim.guarantee(1000, rates, multiple=1, minimum=minimum)
    rivals = {
        "pure Python": (lambda: twin.lattice(*MARKET, rates, lambda wage: max(wage, minimum)), 100),
        "NumPy": (lambda: twin.numpy_lattice(*MARKET, rates, claim.payoff), 1),
    }
    yield from races(f"Lattice, {periods} periods, whole call", lambda: hr.superhedge(claim, TREE), rivals)

    tracemalloc.start()
    hr.superhedge(claim, TREE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    case = f"Lattice, {periods} periods: peak memory, where all dates' values would take"
    yield Reading(f"{case} {8 * math.comb(periods + 3, 3) / 2**20:.0f} MB", peak / 2**20, "MB")


def paths(periods, *, with_programme=False):
    rates = [0.08] * periods
    claim = hr.WagePathClaim(1000, rates, lambda wages: wages.max(axis=1))
    liability = resolve(claim, TREE)
    listed = twin.path_payoffs(TREE.wage, 1000.0, periods, max)
    payoffs = np.array(listed)
    recursion = {
        "pure Python": (lambda: twin.path_recursion(*MARKET, rates, listed), None if with_programme else 100),
        "NumPy": (lambda: twin.numpy_path_recursion(*MARKET, rates, payoffs), 1),
    }
    whole = {
        "pure Python": (lambda: twin.paths(*MARKET, rates, max), None),
        "NumPy": (lambda: twin.numpy_paths(*MARKET, rates, claim.payoff), None),
    }
    if with_programme:
        programme = twin.linear_programme(*MARKET, rates, claim.payoff)
        recursion["linear programme"] = lambda: twin.solve(*programme), 1000
        whole["linear programme"] = (
            lambda: twin.solve(*twin.linear_programme(*MARKET, rates, claim.payoff)),
            None,
        )
    case = f"Path tree, {periods} periods"
    yield from races(f"{case}, recursion", lambda: hedge_liability(liability), recursion)
    yield from races(f"{case}, whole call", lambda: hr.superhedge(claim, TREE), whole)


def linear(periods):
    factors, rates = [0.1] * (periods + 1), [0.08] * periods
    pension = hr.WagePension(1000, factors, rates)
    rivals = {"pure Python": (lambda: twin.linear(*MARKET, factors, rates), None)}
    yield from races(f"Linear pension, {periods:,} periods", lambda: hr.superhedge(pension, TREE), rivals)


def membership():
    rng = np.random.default_rng(0)
    members = pd.DataFrame({"wage": rng.uniform(2e4, 9e4, 10**6), "service": rng.integers(0, 41, 10**6)})
    scheme = hr.WagePension.final_average(1, [0.15] * 40, multiple=10, last=5, exit_benefit="accrued")
    seconds = measure(lambda: hr.superhedge_book(members, TREE, scheme=scheme)).seconds
    yield Reading("A million members of one scheme, with exit", 1e3 * seconds, "ms")

    claims = [hr.FinalWageClaim.guarantee(w, [0.001] * 480, multiple=1, minimum=1e4) for w in range(900, 916)]
    yield two_threads("16 lattices of 480 periods", lambda: hr.superhedge_book(claims, TREE))


def power_utility():
    pension = hr.WagePension(1000, [0] * 11 + [0.136 * 1.1**k for k in range(10)], [0.08] * 20)
    terms = {"capital": 550, "utility": "power", "risk_aversion": 3}
    exact = 10 * hr.optimal_strategy(pension, TREE, **terms, tol=1e-8).shares
    ours = measure(lambda: 10 * hr.optimal_strategy(pension, TREE, **terms).shares)
    problem = *MARKET[:3], TREE.probabilities, 1000, pension.benefit_factors, pension.contribution_rates
    theirs = measure(lambda: wage_utility.power_optimum(*problem, 550, 3, np.arange(-15, 13, 0.25).tolist()))
    errors = (abs(timing.result / exact - 1) for timing in (ours, theirs))
    yield Race("Optimum for power utility, 20 periods", ours.seconds, "pure Python", theirs.seconds, *errors)


def run():
    yield from lattice(480)
    yield from paths(12)
    yield from paths(8, with_programme=True)
    yield from linear(100_000)
    yield from membership()
    yield from power_utility()
