"""Allocation under a yearly funding rule.

The fund is the base case of the thesis: ten years, risk aversion 5, a ratio of 1.1 and a floor of 1.05. One
Bellman step is timed beside its twin, which is the same algorithm, and errors are the largest difference in
value. The whole call with stock and cash is timed beside a plain grid search in NumPy and QuantEcon's sparse
`DiscreteDP`, each from the parameters on. Both search up to the rule's boundary, with 400 states, 60 weights
and 32 nodes. Errors are those of the certainty equivalent. Hedgerow solves two grids, to estimate its error,
and also finds the loss rate and the shortfall, which the others do not.
"""

from dataclasses import replace

import numpy as np

import hedgerow as hr
from benchmarks.harness import Race, Reading, measure, peak_megabytes, two_threads
from benchmarks.twins import bellman, grid_search
from hedgerow import optim
from hedgerow.optim._allocation._programme import _nodes

STOCK_AND_CASH = hr.Economy(0.03, hr.Equity(0.1468, 0.343))
FULL = hr.Economy(
    hr.Vasicek(r0=0.03, a=0.0395, b=0.0369, sigma=0.0195, bond_sharpe=0.2747),
    hr.Equity(0.1468, 0.343, rate_corr=-0.0845),
    hr.Inflation(0.0357, 0.0081, rate_corr=-0.0032, equity_corr=-0.0678),
)
FUND, RULE = hr.Fund(1.1, 10, 15, 5), optim.YearlyVaR(1.05, 0.025)


def two_states():
    return optim.yearly_allocation(replace(FUND, subsistence=0.08), FULL, RULE)


def one_step(case, result, states):
    solution, problem = result._solution, result._solution.problem
    x, y = np.linspace(0.001, 0.4, states), np.zeros(states)
    year = problem.years[4]
    arrays = solution._tables(5), *_nodes(solution.grid), year.segments, year.fallback
    lists = [array.tolist() for array in (*arrays, np.column_stack([x, y, problem.share(x, y)]))]
    ours = measure(lambda: solution.choose(4, x, y).outcome.value)
    twin = measure(lambda: [found[0] for found in bellman.step(solution._terms(4), *lists)])
    error = np.abs(ours.result - twin.result).max()
    return Race(
        f"Bellman step, {case}, {states} states", ours.seconds, "pure Python", twin.seconds, error, 0, 200
    )


def whole_calls(exact):
    whole = measure(lambda: optim.yearly_allocation(FUND, STOCK_AND_CASH, RULE).certainty_equivalent)
    terms = 1.1, 1.05, 0.025, 0.1468, 0.343, 5, 10
    for name, search, target in (
        ("NumPy grid search", grid_search.numpy_search, 30),
        ("QuantEcon DiscreteDP", grid_search.quantecon_search, 10),
    ):
        search(*terms, (16, 4, 4))  # Numba compiles on the first call.
        theirs = measure(lambda search=search: search(*terms, (400, 60, 32)))
        errors = (abs(one.result - exact.certainty_equivalent) for one in (whole, theirs))
        yield Race("Stock and cash, whole call", whole.seconds, name, theirs.seconds, *errors, target)


def run():
    exact = optim.yearly_allocation(FUND, STOCK_AND_CASH, RULE, tol=3e-7)
    yield one_step("stock and cash", optim.yearly_allocation(FUND, STOCK_AND_CASH, RULE), 1024)
    one_state = measure(lambda: optim.yearly_allocation(FUND, FULL, RULE))
    yield one_step("full market", one_state.result, 32)
    alone = measure(two_states)
    yield one_step("two state variables", alone.result, 16)
    yield from whole_calls(exact)
    solution, x = alone.result._solution, np.linspace(0.001, 0.4, 1024)
    for case, call in (("Bellman step", lambda: solution.choose(4, x, 0 * x)), ("Whole call", two_states)):
        yield two_threads(f"{case}, two state variables", call, target=1.7)
    yield Reading("Full market, one state variable: whole call", one_state.seconds, "s")
    yield Reading("Full market, two state variables: whole call", alone.seconds, "s", 10)
    memory = peak_megabytes("from benchmarks.bench_allocation import two_states; two_states()")
    yield Reading("The same: peak memory of the process", memory, "MB", 1024)
