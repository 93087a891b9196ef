"""Several rules at once, by shuffled labels, in any unit of money, on awkward scenarios."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from hedgerow import optim
from tests.surplus import plain


def awkward_scenarios(rng):
    count, assets = rng.choice([1, 4, 60, 500, 900]), rng.choice([1, 2, 4, 8])
    vol, factors = rng.choice([1e-4, 0.01, 0.1, 0.5]), rng.standard_t(4, (count, 2))
    returns = factors @ rng.normal(0, 0.5, (2, assets))
    returns = vol * (returns + rng.normal(0.2, 1, (count, assets)) * rng.uniform(0, 1, assets))
    owed, oddity = vol * (0.5 * factors[:, 0] + 0.1), rng.integers(7)
    if oddity == 0:
        returns[:, 0] = 0.1 * vol
    elif oddity == 1:
        returns[:, -1] = returns[:, 0]
    elif oddity == 2:
        rows = rng.integers(min(count, 5), size=count)
        returns, owed = returns[rows], owed[rows]
    elif oddity == 3:
        returns[:, 0] = owed
    elif oddity == 4:
        returns, owed = np.round(returns / vol) * vol, np.round(owed / vol) * vol
    chances = rng.dirichlet(np.full(count, rng.choice([0.2, 50])))
    if count > 3 and rng.random() < 0.3:
        chances[: count // 3] = 0
        chances /= chances.sum()
    return returns, owed, chances, vol


# In the last four, Clarabel stalls at its tightest tolerance or runs off from an empty region.
@pytest.mark.parametrize("seed", [30, 31, 107, 118, 210, 284, 203, 223, 288, 317])
def test_the_optimum_is_that_of_plain_cvxpy_in_money(seed):
    rng = np.random.default_rng(seed)
    returns, owed, p, vol = awkward_scenarios(rng)
    n = returns.shape[1]
    names, unit = [f"a{i}" for i in rng.permutation(n)], 10 ** rng.uniform(-6, 10)
    start = 1 + vol * rng.choice([0, -1, 1, -0.2])
    scenarios = optim.ScenarioSet(
        returns, owed, p, assets=names, asset_value=start * unit, liability_value=unit
    )
    risk = [
        optim.CVaR(rng.choice([0, 0.5, 0.95, 0.9999])),
        optim.Shortfall(1 + vol * rng.choice([0, 0.5]), rng.choice([1, 1, 1.5, 2, 4])),
        optim.Variance(),
    ][rng.choice(3, p=[0.45, 0.4, 0.15])]
    aim, low, now = rng.choice(["risk", "surplus", "cost"]), rng.choice([0, -0.5]), rng.dirichlet(np.ones(n))

    def labelled(values):
        return pd.Series(values, names).sort_index()

    money, extra = cp.Variable(n), cp.Variable(nonneg=True) if aim == "cost" else 0
    fund, costs, rules, used = start + extra, 0, [], rng.random(7) < 0.25
    limits = [cp.sum(money) == fund, money >= low * fund, money <= 1.2 * fund]
    if used[0]:
        rules.append(optim.Turnover(labelled(now), 0.5))
        limits.append(cp.norm1(money - start * now) <= 0.5 * fund)
    if used[1]:
        rates = vol * rng.uniform(0, 0.1, n)
        rules.append(optim.TransactionCosts(labelled(now), labelled(rates)))
        costs = rates @ cp.abs(money - start * now)
    if used[2]:
        rules.append(optim.Leverage(1.3))
        limits.append(cp.norm1(money) <= 1.3 * fund)
    if used[3]:
        counts = rng.uniform(0, 1, n)
        rules.append(optim.Group("some", labelled(counts), at_most=1.05 * counts.mean()))
        limits.append(counts @ money <= 1.05 * counts.mean() * fund)
    if used[4]:
        years = rng.uniform(0, 20, n)
        least = 0.9 * years.mean() / 12
        rules.append(optim.HedgeRatio(at_least=least, durations=labelled(years), liability_duration=12))
        limits.append(years @ money / 12 >= least)
    surplus, even = (
        (fund + returns @ money - costs - 1 - owed) / vol,
        start * (1 + returns.mean(1)) - 1 - owed,
    )
    if used[5]:
        rules.append(optim.ExpectedSurplus((p @ even - 0.1 * vol) * unit))
        limits.append(p @ surplus >= p @ even / vol - 0.1)
    if used[6]:
        rules.append(lambda w: [cp.norm(w) <= 1.3 / np.sqrt(n)])
        limits.append(cp.norm(money) <= 1.3 / np.sqrt(n) * fund)

    degree, short = plain.degree(risk), cp.Variable(len(p), nonneg=True)
    if isinstance(risk, optim.CVaR):
        limits.append(short >= -surplus - (edge := cp.Variable()))
        size, most = edge + p @ short / (1 - risk.level), -even.min() * rng.choice([1, 0.5])
    elif isinstance(risk, optim.Variance):
        size = cp.norm(cp.multiply(p**0.5, (returns - p @ returns) @ money - owed + p @ owed)) / vol
        most = vol * rng.choice([0.3, 1])
    else:
        limits.append(short >= (risk.floor - 1) * (1 + owed) / vol - surplus)
        size = p @ short if degree == 1 else cp.pnorm(cp.multiply(p ** (1 / degree), short), degree)
        most = vol * rng.choice([0, 0.05, 0.3, 1])
    goal = {"risk": size, "surplus": -p @ surplus, "cost": extra / vol}[aim]
    problem = cp.Problem(cp.Minimize(goal), limits + [size <= most / vol] * (aim != "risk"))
    problem.solve(cp.CLARABEL)

    def ours():
        terms = {"bounds": (low, 1.2), "constraints": rules}
        if aim == "risk":
            return plain.minimize(risk, scenarios, **terms).objective ** (1 / degree)
        if aim == "surplus":
            return -optim.maximize_surplus(scenarios, risk, (most * unit) ** degree, **terms).objective
        return optim.minimize_contribution(scenarios, risk, (most * unit) ** degree, **terms).objective

    if problem.status == cp.INFEASIBLE:
        with pytest.raises(hr.InfeasibleError):
            ours()
    else:
        assert ours() / unit / vol == pytest.approx(problem.value, rel=1e-6, abs=1e-6)
