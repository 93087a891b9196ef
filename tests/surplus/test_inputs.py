import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from hedgerow import optim
from hedgerow.optim._surplus import _solvers
from tests.surplus import plain

NAMES = ["equity", "credit", "gilts"]


@pytest.fixture
def returns():
    return pd.DataFrame(plain.random_scenarios(0, 400, 3).returns, columns=NAMES)


@pytest.mark.parametrize(("level", "cvar", "value_at_risk"), [(0.75, 9.2, 8), (0.9, 10, 9), (0, 5.5, 1)])
def test_cvar_splits_the_scenario_at_the_edge(level, cvar, value_at_risk):
    result = optim.minimize_cvar(-np.arange(1, 11)[:, None], level)
    assert (result.cvar, result.value_at_risk) == pytest.approx((cvar, value_at_risk))


def test_a_level_near_1_is_named_in_full():
    names = [str(optim.CVaR(level)) for level in (2 / 3, 0.975, 1 - 1e-9)]
    assert names == ["66.6667% CVaR", "97.5% CVaR", "99.9999999% CVaR"]


def test_a_probability_is_as_good_as_repeating_a_scenario(returns):
    counts = np.random.default_rng(0).integers(0, 4, len(returns))
    weighted = optim.minimize_cvar(returns, probabilities=counts / counts.sum())
    repeated = optim.minimize_cvar(np.repeat(returns.to_numpy(), counts, axis=0))
    assert weighted.in_sample.to_numpy() == pytest.approx(repeated.in_sample.to_numpy())


@pytest.mark.parametrize("unit", [1e-6, 1e10])
@pytest.mark.parametrize("risk", [optim.CVaR(), optim.Shortfall(1, 1.5), optim.Variance()], ids=str)
def test_units_do_not_change_the_weights(risk, unit):
    drawn = plain.random_scenarios(1, 1000)

    def run(unit):
        returns = unit * drawn.returns
        means, root = returns.mean(axis=0), np.linalg.cholesky(np.cov(returns.T)).T

        def rules(w):
            return [means @ w >= means.mean(), cp.norm(root @ (w - 0.2)) <= 0.005 * unit]

        return plain.minimize(risk, optim.ScenarioSet(returns, unit * drawn.liability), constraints=rules)

    usual, scaled = run(1), run(unit)
    assert "own constraint 1" in usual.binding
    assert scaled.binding == usual.binding
    assert scaled.weights.to_numpy() == pytest.approx(usual.weights.to_numpy(), abs=1e-6)
    assert scaled.objective == pytest.approx(usual.objective * unit ** plain.degree(risk), rel=1e-7, abs=0)


@pytest.mark.parametrize("count", [20, 400])
def test_caps_that_cannot_fill_the_budget_are_named_with_it(returns, count):
    idle = [optim.Leverage(2), lambda w: [cp.norm(w) <= 3]]
    for constraints in (None, idle):
        with pytest.raises(hr.InfeasibleError) as caught:
            optim.minimize_cvar(returns[:count], bounds=(0, 0.3), constraints=constraints)
        assert str(caught.value) == (
            "no portfolio meets these constraints together: budget (fully invested) == 1; "
            "upper bound (cap) on equity <= 0.3, credit <= 0.3, gilts <= 0.3"
        )


def test_own_constraints_in_conflict_are_named(returns):
    rules = [
        optim.Group("bonds", NAMES[1:], at_most=0.1),
        lambda w: {"spread": cp.norm(w) <= 0.7, "idle": w >= -1},
    ]
    with pytest.raises(hr.InfeasibleError, match=r"budget.*; group bonds, maximum <= 0.1; spread <= 0.7$"):
        optim.minimize_variance(returns, constraints=rules)


@pytest.mark.parametrize("count", [20, 400])
@pytest.mark.parametrize("constraints", [None, lambda w: [cp.square(w[0]) <= 1]])
def test_an_arbitrage_is_unbounded_and_is_named(returns, count, constraints):
    returns["gilts"] = returns["credit"] + 0.01
    with pytest.raises(hr.UnboundedError, match=r"unbounded.*buying 'gilts' and selling .*'credit'"):
        optim.minimize_cvar(returns[:count], bounds=None, constraints=constraints)


def test_unbounded_surplus_is_refused(returns):
    returns["gilts"] = returns["credit"] + 0.01
    with pytest.raises(hr.UnboundedError, match="unbounded"):
        optim.maximize_surplus(returns, optim.Shortfall(), 0.01, bounds=None)


def test_an_answer_that_breaks_a_rule_is_not_returned(returns, monkeypatch):
    exact = _solvers._simplex

    def sloppy(*arguments):
        status, x, duals, gap = exact(*arguments)
        return status, x * 1.0001, duals, gap

    monkeypatch.setattr(_solvers, "_simplex", sloppy)
    with pytest.raises(hr.ConvergenceError, match=r"inaccurate.*breaks 'budget"):
        optim.minimize_cvar(returns)


def test_gaps_and_misaligned_labels_are_located(returns):
    liability = returns["gilts"] + 0.01
    with pytest.raises(hr.InputError, match=r"liability are misaligned.*row 0 is 399 against 0"):
        optim.minimize_cvar(returns, liability=liability[::-1])
    with pytest.raises(hr.InputError, match=r"misaligned.*'guilts' is not among"):
        optim.minimize_cvar(returns, bounds=(0, {"guilts": 0.5}))
    with pytest.raises(hr.InputError, match=r"misaligned.*'cash' is not among"):
        optim.minimize_cvar(returns, holdout=optim.ScenarioSet(returns.rename(columns={"gilts": "cash"})))
    with pytest.raises(hr.InputError, match="liability must be finite, but is NaN in row 3"):
        optim.minimize_cvar(returns, liability=liability.drop(3).reindex(returns.index))
    returns.loc[7, "credit"] = np.nan
    with pytest.raises(hr.InputError, match="NaN in row 7, column 'credit'"):
        optim.minimize_cvar(returns)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"returns": np.zeros((0, 3))}, "not be empty"),
        ({"returns": np.zeros(5)}, "a column for each asset"),
        ({"returns": [[np.inf, 0]]}, "finite, but is inf"),
        ({"returns": pd.DataFrame({"a": ["x"]})}, "real numbers"),
        ({"returns": pd.DataFrame([[0, 1]], columns=["a", "a"])}, "more than once"),
        ({"returns": np.zeros((1, 10_001))}, "at most 10000"),
        ({"returns": pd.DataFrame({"a": [0], "liability": [0]})}, "'liability' of returns would count"),
        ({"level": 95}, "percent"),
        ({"constraints": optim.TransactionCosts([30, 30, 40], 0.01)}, "current must be weights.*sums to 100"),
        ({"liability": np.zeros(5)}, "each of 400 scenarios"),
        ({"probabilities": np.ones(400)}, "sum to 1"),
        ({"bounds": (0, np.nan)}, "upper bound"),
        ({"bounds": 1}, "bounds must be"),
        ({"holdout": 0.0001}, "leaves one part empty"),
        ({"constraints": [cp.Variable() >= 0]}, "functions that take"),
        ({"constraints": lambda w: None}, "must return cvxpy constraints"),
        ({"constraints": lambda w: [cp.norm(w) >= 0.6]}, "not convex"),
        ({"constraints": lambda w: [w <= cp.Variable(3, boolean=True)]}, "boolean"),
        ({"constraints": lambda w: [w <= cp.Parameter()]}, "cannot use"),
        ({"constraints": optim.HedgeRatio(at_least=1)}, "needs durations"),
        ({"constraints": optim.TransactionCosts(0, 5)}, "percent"),
    ],
)
def test_bad_arguments_name_their_cause(returns, arguments, message):
    with pytest.raises(hr.InputError, match=message):
        optim.minimize_cvar(**({"returns": returns} | arguments))


def test_every_way_to_write_bounds_agrees(returns):
    expected = optim.minimize_cvar(
        returns, bounds=None, constraints=lambda w: [w >= 0.1, w[2] <= 0.15]
    ).weights
    for bounds in (
        (0.1, [None, np.inf, 0.15]),
        (0.1, pd.Series({"gilts": 0.15, "equity": 1})),
        [(0.1, None), (0.1, 1), (0.1, 0.15)],
        optim.Bounds(0.1, {"gilts": 0.15, "credit": None}),
    ):
        pd.testing.assert_series_equal(optim.minimize_cvar(returns, bounds=bounds).weights, expected)


def test_every_kind_of_array_gives_the_same_answer():
    whole = np.random.default_rng(0).integers(-50, 60, (700, 4))
    frozen = whole.astype(float)
    frozen.flags.writeable = False
    strided = np.repeat(frozen, 2, axis=1)[:, ::2]
    expected = optim.minimize_cvar(frozen).weights.to_numpy()
    for given in (
        whole,
        whole.astype(np.float32),
        strided,
        whole.tolist(),
        pd.DataFrame(whole, dtype="Int64"),
    ):
        assert optim.minimize_cvar(given).weights.to_numpy() == pytest.approx(expected, abs=1e-12)


def test_scenarios_with_no_risk_at_all():
    assert optim.minimize_cvar(np.tile([0.01, 0.03], (500, 1))).weights.tolist() == pytest.approx([0, 1])
    assert optim.minimize_variance(np.zeros((500, 2))).variance == 0
    assert optim.minimize_shortfall(np.zeros((1, 2)), power=2).shortfall == 0


def test_held_out_scenarios_are_scored_with_the_chosen_weights(returns):
    training, held = optim.ScenarioSet(returns, 0.01).split(0.25)
    result = optim.minimize_cvar(returns, 0.9, 0.01, holdout=0.25)
    assert (len(training), len(held)) == (300, 100)
    assert not np.isin(held.returns, training.returns).any()
    assert result.cvar == pytest.approx(optim.minimize_cvar(training, 0.9).cvar)
    losses = np.sort(0.01 - held.returns @ result.weights)
    assert result.out_of_sample["cvar"] == pytest.approx(losses[-10:].mean())
    assert result.out_of_sample["shortfall_probability"] == pytest.approx((losses > 0).mean())
    reordered = optim.ScenarioSet(held.to_frame()[NAMES[::-1]], 0.01)
    pd.testing.assert_series_equal(result.evaluate(reordered), result.out_of_sample)
    assert list(result.to_frame()) == ["in_sample", "out_of_sample"]
    with pytest.raises(hr.InputError, match="weights are for"):
        result.evaluate(held.funded(0.8))


def test_results_pickle_plot_and_come_alike_from_many_threads(returns):
    def run(_):
        return optim.minimize_cvar(returns, constraints=lambda w: [cp.norm(w) <= 0.6], holdout=0.2)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, range(4)))
    assert all(result.weights.equals(results[0].weights) for result in results)
    frontier = optim.efficient_frontier(returns, points=3, holdout=0.2)
    for result in (results[0], frontier, optim.ScenarioSet(returns)):
        copy = pickle.loads(pickle.dumps(result))
        assert copy.summary() == result.summary()
        assert copy.to_frame().equals(result.to_frame())
    assert "Surplus" in results[0].plot().get_xlabel()
    assert len(frontier.plot().lines) == 2
