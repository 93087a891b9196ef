"""Scenarios of a short-rate model: exact paths of its factors and of the bank account."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._results import Result, axes, describe
from hedgerow._threads import Executor, map_tasks
from hedgerow.market._bootstrap import coupon_schedule
from hedgerow.market._curve import LONGEST_TENOR, coupon_frequency
from hedgerow.market._decay import ramp_integral
from hedgerow.market._paths import MOST_STEPS, Block, Blocks, Recursion, Seed, path_count, resolve_seed
from hedgerow.market._rate_models import RateModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Measure: TypeAlias = Literal["real_world", "pricing"]


def scenarios(
    model: RateModel,
    times: ArrayLike,
    *,
    paths: int = 10_000,
    measure: Measure = "real_world",
    seed: Seed = 0,
) -> Scenarios:
    """Simulate `model` at the increasing `times`, in the real world or under the pricing measure.

    Steps are exact, however long or uneven. A seed gives the same paths for any number of threads, and more
    paths or later times leave the earlier ones as they were. For more than fits in memory, see
    `scenario_blocks`.
    """
    run = _Run.checked(model, times, measure)
    blocks = Blocks(path_count(paths), resolve_seed(seed))
    return run.result(run.recursion.draw(blocks, task="Drawing scenarios"), blocks.seed, 0)


def scenario_blocks(
    model: RateModel,
    times: ArrayLike,
    *,
    paths: int = 10_000,
    measure: Measure = "real_world",
    seed: Seed = 0,
    executor: Executor | None = None,
) -> Iterator[Scenarios]:
    """The paths of `scenarios`, in order and 1,024 at a time, so that memory does not grow with `paths`."""
    run = _Run.checked(model, times, measure)
    blocks = Blocks(path_count(paths), resolve_seed(seed))
    return map_tasks(run.block, blocks, executor=executor, task="Drawing scenarios")


def rate_recursion(model: RateModel, times: Floats, measure: Measure) -> Recursion:
    """The exact steps between `times`, which start at 0, of the factors x and then the log bank account."""
    recursion = factor_recursion(model, times, measure, np.ones((1, model.factors)))
    recursion.drift[:, -1] += np.diff(fitted_log_bank(model, times))
    return recursion


def fitted_log_bank(model: RateModel, times: Floats) -> Floats:
    """∫φ, the part of the log bank account that is not the integral of the factors."""
    result: Floats = model.integrated_variance(times) / 2 - model.curve._log_discount(times)
    return result


def factor_recursion(model: RateModel, times: Floats, measure: Measure, mixes: Floats) -> Recursion:
    """The exact steps between `times`, which start at 0, of the factors x and then of `mixes` @ ∫x.

    Over a step h, with μ = -L θ in the real world and 0 for pricing,

        x   →  exp(-a h) x + μ B(h) + noise,
        ∫x  →  ∫x + B(h) x + μ ∫B + noise.
    """
    n, size, a = model.factors, model.factors + len(mixes), model._reversions
    h, lengths = np.unique(np.diff(times), return_inverse=True)
    loadings = model._bond_loadings(h)
    transition = np.tile(np.eye(size), (len(h), 1, 1))
    transition[:, range(n), range(n)] = np.exp(-a * h[:, None])
    transition[:, n:, :n] = mixes * loadings[:, None]

    pull = -model._shocks @ model._risk_prices if measure == "real_world" else np.zeros(n)
    drift = np.hstack([loadings * pull, (ramp_integral(0.0, a, h[:, None]) * pull) @ mixes.T])

    cross, integrals = model._cross_covariance(h) @ mixes.T, mixes @ model._integral_covariance(h) @ mixes.T
    covariance = np.block([[model._factor_covariance(h), cross], [cross.mT, integrals]])
    each = Recursion.from_covariance(transition, drift, covariance)
    return Recursion(each.transition[lengths], each.drift[lengths], each.shocks[lengths])


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(Result):
    """Paths of a short-rate model. Arrays have a row for each path and a column for each of `times`.

    `states` has the model's factors on a third axis. `first_path` is the number of the first row within the
    whole run, which for a block is not 0.
    """

    model: RateModel
    times: Floats
    states: Floats
    log_bank_account: Floats
    measure: Measure
    seed: int
    first_path: int = 0

    @property
    def paths(self) -> int:
        """The number of paths."""
        return len(self.states)

    @cached_property
    def bank_account(self) -> Floats:
        """The value of 1 put in the bank at time 0, earning the short rate."""
        return np.exp(self.log_bank_account)

    @cached_property
    def short_rate(self) -> Floats:
        """The instantaneous rate."""
        convexity = self.model._cross_covariance(self.times).sum(axis=(1, 2))
        rates: Floats = self.states.sum(axis=-1) + (self.model.curve.forward_rate(self.times) + convexity)
        return rates

    def bond_price(self, maturity: float) -> Floats:
        """The price of 1 paid at the date `maturity`. After that date, the payment is in the bank."""
        maturity = _checks.number("maturity", maturity, at_least=0, at_most=LONGEST_TENOR)
        prices = np.exp(self._log_bond(np.maximum(maturity - self.times, 0)))
        if (later := self.times > maturity).any():
            paid = np.abs(self.times - maturity).argmin()
            if abs(self.times[paid] - maturity) > 1e-9:
                raise InputError(f"the bond matures at {maturity:g}, within the scenarios: add that to times")
            prices[:, later] = self.bank_account[:, later] / self.bank_account[:, paid, None]
        return prices

    def zero_rate(self, term: float) -> Floats:
        """The continuously compounded `term`-year zero rate."""
        term = _checks.number("term", term, at_least=0, at_most=LONGEST_TENOR)
        return -self._log_bond(np.array(term)) / term if term > 1e-8 else self.short_rate

    def par_yield(self, term: float, *, frequency: int = 2) -> Floats:
        """The coupon, paid `frequency` times a year, at which a new `term`-year bond is worth par."""
        term = _checks.number("term", term, above=0, at_most=LONGEST_TENOR)
        dates, accruals, _ = coupon_schedule(np.array([term]), coupon_frequency(frequency))
        annuity = sum(s * np.exp(self._log_bond(np.array(t))) for t, s in zip(dates, accruals, strict=True))
        yields: Floats = -np.expm1(self._log_bond(np.array(term))) / annuity
        return yields

    def summary(self) -> str:
        low, middle, high = np.quantile(self.short_rate[:, -1], [0.05, 0.5, 0.95])
        return describe(
            f"{self.paths:,} {self.measure.replace('_', '-')} scenarios of {type(self.model).__name__}",
            {
                "times": f"{len(self.times):,}, up to {self.times[-1]:g} years",
                "final short rate": f"median {middle:.2%}, 5% to 95% from {low:.2%} to {high:.2%}",
                "final bank account": f"mean {np.exp(self.log_bank_account[:, -1]).mean():.4f}",
                "seed": str(self.seed),
            },
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each path and time, with the short rate, the bank account and the factors."""
        columns = {"short_rate": self.short_rate, "bank_account": self.bank_account}
        columns |= {f"x{i + 1}": self.states[..., i] for i in range(self.model.factors)}
        numbers = range(self.first_path, self.first_path + self.paths)
        index = pd.MultiIndex.from_product([numbers, self.times.tolist()], names=["path", "time"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """A fan chart of the short rate, with a few paths."""
        ax = axes(ax, xlabel="Years", ylabel="Short rate (%)")
        percent = 100 * self.short_rate
        for share in (90, 50):
            low, high = np.percentile(percent, [50 - share / 2, 50 + share / 2], axis=0)
            ax.fill_between(
                self.times, low, high, color="C0", alpha=20 / share, lw=0, label=f"{share}% of paths"
            )
        ax.plot(self.times, percent[:5].T, color="0.3", lw=0.6)
        ax.plot(self.times, np.median(percent, axis=0), color="C0", lw=2, label="Median")
        ax.legend()
        return ax

    def _log_bond(self, term: Floats) -> Floats:
        """log P(t, t + term) along the paths, for one term or one for each time."""
        exposure = (self.states * self.model._bond_loadings(term)).sum(axis=-1)
        result: Floats = self.model._log_bond(self.times, term) - exposure
        return result


@dataclass(frozen=True)
class _Run:
    model: RateModel
    times: Floats
    measure: Measure
    recursion: Recursion

    @classmethod
    def checked(cls, model: RateModel, times: ArrayLike, measure: Measure) -> _Run:
        _checks.instance("model", model, RateModel, "a short-rate model")  # type: ignore[type-abstract]
        _checks.choice("measure", measure, get_args(Measure))
        t = np.atleast_1d(_checks.array("times", times, at_least=0, at_most=LONGEST_TENOR)).copy()
        if t.ndim != 1 or not 1 <= len(t) <= MOST_STEPS:
            raise InputError(f"times must be a list of 1 to {MOST_STEPS:,} times, not shape {t.shape}")
        if (back := np.flatnonzero(np.diff(t) <= 0)).size:
            raise InputError(f"times must increase, but {t[back[0] + 1]:g} follows {t[back[0]]:g}")
        return cls(model, t, measure, rate_recursion(model, np.union1d(0.0, t), measure))

    def block(self, block: Block) -> Scenarios:
        return self.result(self.recursion.draw_block(block), block.seed, block.span.start)

    def result(self, states: Floats, seed: int, first_path: int) -> Scenarios:
        by_path = states[-len(self.times) :].transpose(2, 0, 1)
        return Scenarios(
            self.model, self.times, by_path[..., :-1], by_path[..., -1], self.measure, seed, first_path
        )
