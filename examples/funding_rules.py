"""Draw the figures of chapters 4 to 6 of Yuan Yue's thesis on funding-ratio rules.

    python examples/funding_rules.py FOLDER

The parameters are those of its appendix A. Each figure is saved under its number in the thesis.
"""

import argparse
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

import hedgerow as hr
from hedgerow import optim

VOL, SHARPE, FLOOR = 0.1468, 0.343, 1.05
STOCK_AND_CASH = hr.Economy(0.03, hr.Equity(VOL, SHARPE))
FULL = hr.Economy(
    hr.Vasicek(r0=0.03, a=0.0395, b=0.0369, sigma=0.0195, bond_sharpe=0.2747),
    hr.Equity(VOL, SHARPE, rate_corr=-0.0845),
    hr.Inflation(0.0357, 0.0081, rate_corr=-0.0032, equity_corr=-0.0678),
)
FUND = hr.Fund(funding_ratio=1.1, horizon=10, liability_maturity=15, risk_aversion=5, subsistence=0.08)
TERMINAL, YEARLY = optim.TerminalVaR(FLOOR, 0.025), optim.YearlyVaR(FLOOR, 0.025)
YEARS = np.arange(10)
START, FINAL = "Nominal funding ratio today", "Final nominal funding ratio"
EQUITY, LOSS, PRICE = "Equity (% of assets)", "Loss (bp a year)", "State price (log scale)"


class Album:
    """Saves figures in a folder. `quick` trades smooth curves for speed."""

    def __init__(self, folder, quick):
        self.folder, self.quick = folder, quick
        self.paths = 50 if quick else 3072
        self.ratios = [1.1] if quick else [1.0, 1.05, 1.06, 1.08, 1.1, 1.15, 1.2, 1.3, 1.4]
        folder.mkdir(parents=True, exist_ok=True)

    def save(self, number, title, *panels):
        """Each panel is a title, the two axis labels, and a mapping from names to curves (x, y)."""
        figure = Figure((5.2 * len(panels), 4))
        figure.subplots_adjust(0.14 / len(panels), 0.13, 1 - 0.03 / len(panels), 0.84, wspace=0.22)
        figure.suptitle(f"Figure {number}: {title}", fontsize=11)
        for ax, (heading, xlabel, ylabel, curves) in zip(
            figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
        ):
            for name, (x, y) in curves.items():
                ax.plot(x, y, "o" if "programme" in name else "-", label=name)
            # A title at a given height, and plain ticks, save matplotlib most of its work.
            ax.set_title(heading, y=1)
            ax.set(xlabel=xlabel, ylabel=ylabel)
            if xlabel == PRICE:
                ax.set_xscale("log", subs=[])
                ax.xaxis.set_major_formatter("{x:g}")
            if self.quick:
                ax.set_axis_off()
            else:
                ax.grid(alpha=0.3)
                ax.locator_params("y" if xlabel == PRICE else "both", nbins=5)
                ax.legend(fontsize=8)
        path = self.folder / f"figure-{number}.png"
        figure.savefig(path, dpi=30 if self.quick else 100, pil_kwargs={"compress_level": 1})


def density(ratios):
    """A histogram as a curve. A bin is centred on the floor, where many paths end."""
    edges = FLOOR + 0.025 * (np.arange(-22, 40) - 0.5)
    return edges[:-1] + 0.0125, np.histogram(ratios, edges)[0] / (0.025 * len(ratios))


def final_densities(runs):
    return "", FINAL, "Density", {name: density(run.nominal_ratio[:, -1]) for name, run in runs.items()}


def rules_for(economy):
    """A nominal floor, and the real floor that costs the same today."""
    real = optim.TerminalVaR(FLOOR / economy.indexation(15), 0.025, basis="real")
    return {"Nominal rule": TERMINAL, "Real rule": real}


def mertons_weight(album):
    for number, level, aversions in (("4.1", 0.08, [5]), ("4.2", 0.5, [2, 5, 10])):
        curves = {}
        for aversion in aversions:
            fund = replace(FUND, risk_aversion=aversion, subsistence=level)
            run = optim.yearly_allocation(fund, STOCK_AND_CASH).simulate(paths=album.paths)
            merton = SHARPE / (VOL * aversion) * (1 - level / run.real_ratio[:, :-1])
            curves[f"Merton, γ = {aversion}"] = YEARS, 100 * merton.mean(axis=0)
            curves[f"Yearly programme, γ = {aversion}"] = YEARS, 100 * run.weights[..., 0].mean(axis=0)
        album.save(number, f"mean weights with no rule, h = {level}", ("", "Years", EQUITY, curves))


def terminal_rule(album):
    free, ruled = (optim.dynamic_allocation(FUND, STOCK_AND_CASH, rule) for rule in (None, TERMINAL))
    limited = optim.dynamic_allocation(FUND, STOCK_AND_CASH, optim.TerminalShortfall(FLOOR, 0.02))
    prices = np.geomspace(0.05, 20, 500)
    strategies = {"No rule": free, "Terminal rule": ruled, "Limit on the price of shortfall": limited}
    curves = {name: (prices, one.terminal(prices)["nominal_ratio"]) for name, one in strategies.items()}
    logs = np.log(prices) / (SHARPE * 10**0.5) + SHARPE * 10**0.5 / 2
    chances = {"Real world": (prices, np.exp(-(logs**2) / 2) / (SHARPE * (20 * np.pi) ** 0.5))}
    album.save(
        "4.3",
        "the final ratio by state",
        ("", PRICE, FINAL, curves),
        ("", PRICE, "Density of its log", chances),
    )

    often = {"Yearly": 1, "Half-yearly": 2, "Monthly": 12, "Daily": 252, "Continuous": "continuous"}
    runs = {
        name: ruled.simulate(rebalancing=frequency, paths=1024 if name == "Daily" else album.paths)
        for name, frequency in often.items()
        if not (album.quick and name in {"Monthly", "Daily"})
    }
    album.save("4.4", "rebalancing under the terminal rule", final_densities(runs))

    def against_no_rule(probability=0.025, **changes):
        fund, rule = replace(FUND, **changes), replace(TERMINAL, probability=probability)
        ruled, free = (
            optim.dynamic_allocation(fund, STOCK_AND_CASH, one).at(5, prices) for one in (rule, None)
        )
        return prices, ruled["equity"] / free["equity"]

    variations = {
        "funding_ratio": [1.05, 1.1, 1.2],
        "risk_aversion": [2, 5, 10],
        "probability": [0.01, 0.025, 0.05],
        "subsistence": [0, 0.25, 0.5],
    }
    panels = []
    for name, values in variations.items():
        curves = {
            f"{value:g}": against_no_rule(**{name: value}) for value in values[: 1 if album.quick else 3]
        }
        panels.append((f"By {name.replace('_', ' ')}", PRICE, "Equity, over that with no rule", curves))
    album.save("4.5", "gambling at half time", *panels)
    return free, ruled


def yearly_rule(album, free, ruled):
    yearly = optim.yearly_allocation(FUND, STOCK_AND_CASH, YEARLY)
    strategies = {"No rule": free, "Terminal rule": ruled, "Yearly rule": yearly}
    runs = {
        name: one.simulate(rebalancing=1 if album.quick else 12, paths=album.paths)
        for name, one in strategies.items()
    }
    equity = {name: (YEARS, 100 * run.weights[..., 0].mean(axis=0)) for name, run in runs.items()}
    album.save("4.6", "mean weights", ("", "Years", EQUITY, equity))
    means = {name: (run.times, run.nominal_ratio.mean(axis=0)) for name, run in runs.items()}
    album.save("4.7", "funding ratios", ("", "Years", "Mean funding ratio", means), final_densities(runs))

    panels = []
    for quantile in (0.25, 0.5, 0.75):
        shocks = ndtri(quantile) * np.sqrt(np.arange(11))
        prices = np.exp(-SHARPE * shocks[:-1] - SHARPE**2 * YEARS / 2)
        curves = {
            name: (YEARS, [100 * strategies[name].at(year, prices[year])["equity"].item() for year in YEARS])
            for name in ("No rule", "Terminal rule")
        }
        ratio, weights = FUND.funding_ratio, []
        for year, shock in zip(YEARS, np.diff(shocks), strict=True):
            weights.append(yearly.policy(year, ratio)["equity"])
            ratio *= np.exp(weights[-1] * VOL * (SHARPE + shock - weights[-1] * VOL / 2))
        curves["Yearly rule"] = YEARS, 100 * np.array(weights)
        panels.append((f"Stock at its {quantile:.0%} quantile", "Years", EQUITY, curves))
    album.save("4.8", "weights along three paths", *panels)

    panels, ratios = [], [ratio for ratio in album.ratios if ratio >= FLOOR]
    kinds = {
        "Terminal rule": (optim.dynamic_allocation, TERMINAL),
        "Yearly rule": (optim.yearly_allocation, YEARLY),
    }
    for aversion in (2, 5):
        curves = {}
        for name, (strategy, rule) in kinds.items():
            table = optim.allocation_sweep(
                strategy, FUND, STOCK_AND_CASH, rule, funding_ratio=ratios, risk_aversion=aversion
            )
            curves[name] = ratios, 1e4 * table["total_loss_rate"]
        panels.append((f"γ = {aversion}", START, LOSS, curves))
    album.save("4.9", "the cost of each rule", *panels)


def solve_all(strategy, fund, economy, ratios):
    """By rule, a result for each of today's funding ratios."""
    return {
        name: [strategy(replace(fund, funding_ratio=ratio), economy, rule) for ratio in ratios]
        for name, rule in (rules_for(economy) | {"No rule": None}).items()
    }


def by_ratio(results, heading, label, figure):
    curves = {
        name: ([one.fund.funding_ratio for one in row], [figure(one) for one in row])
        for name, row in results.items()
    }
    return heading, START, label, curves


def losses(results, heading=""):
    ruled = {name: row for name, row in results.items() if name != "No rule"}
    return by_ratio(ruled, heading, LOSS, lambda one: 1e4 * one.loss_rate)


def save_benefits(album, numbers, kind, results):
    chance = by_ratio(
        results,
        "",
        "Chance of a nominal ratio below 1.05 (%)",
        lambda one: 100 * one.shortfall(FLOOR).probability,
    )
    size = by_ratio(results, "", "Expected nominal shortfall", lambda one: one.shortfall(FLOOR).expected)
    album.save(numbers[0], f"shortfall probability, {kind}", chance)
    album.save(numbers[1], f"expected shortfall, {kind}", size)


def fixed_mixes(album):
    @cache
    def mixes(aversion=5, **inflation):
        # The mix is run on what is left beside the subsistence level, so the thesis takes that to be 0 here.
        fund = replace(FUND, risk_aversion=aversion, subsistence=0)
        economy = replace(FULL, inflation=replace(FULL.inflation, **inflation))
        return solve_all(optim.fixed_mix, fund, economy, album.ratios)

    def save_weights(number, case, results):
        panels = []
        for name in ("Nominal rule", "Real rule"):
            table = 100 * np.array([one.weights for one in results[name]])
            assets = zip(("Equity", "Nominal bond", "Real bond", "Cash"), table.T, strict=True)
            panels.append(
                (name, START, "Share of assets (%)", {asset: (album.ratios, y) for asset, y in assets})
            )
        album.save(number, f"the fixed mix, {case}", *panels)

    save_weights("5.1", "γ = 5", mixes())
    album.save("5.2", "the cost of each rule, fixed mix", losses(mixes()))
    save_benefits(album, ("5.3", "5.4"), "fixed mix", mixes())
    for keyword, label, values, numbers in (
        ("aversion", "γ =", (2, 10), ("5.5", "5.6", "5.7")),
        ("vol", "inflation volatility", (0.012, 0.024), ("6.1", "6.2", "6.3")),
        ("sharpe", "price of inflation risk", (-0.02, -0.05), ("6.4", "6.5", "6.6")),
    ):
        cases = {f"{label} {value:g}": mixes(**{keyword: value}) for value in values}
        for number, (case, results) in zip(numbers, cases.items(), strict=False):
            save_weights(number, case, results)
        album.save(
            numbers[2], "the cost of each rule, fixed mix", *(losses(cases[case], case) for case in cases)
        )


def dynamic_strategies(album):
    results = solve_all(optim.dynamic_allocation, FUND, FULL, album.ratios)
    base = {name: row[album.ratios.index(1.1)] for name, row in results.items()}
    prices, panels = np.geomspace(0.05, 20, 500), []
    for heading, growth in (("Prices 3% lower than expected", 0.97), ("Prices 3% higher", 1.03)):
        indexation = growth * FULL.indexation(15)
        curves = {
            name: (prices, one.terminal(prices, indexation)["nominal_ratio"]) for name, one in base.items()
        }
        panels.append((heading, PRICE, FINAL, curves))
    album.save("5.8", "the final ratio by state", *panels)
    runs = {name: one.simulate(paths=album.paths) for name, one in base.items()}
    album.save("5.9", "final ratios, dynamic", final_densities(runs))
    album.save("5.10", "the cost of each rule, dynamic", losses(results))
    save_benefits(album, ("5.11", "5.12"), "dynamic", results)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("figures"), help="where to save them")
    parser.add_argument("--quick", action="store_true", help="draw rough thumbnails, to see that all runs")
    options = parser.parse_args(arguments)
    album = Album(options.folder, options.quick)
    mertons_weight(album)
    yearly_rule(album, *terminal_rule(album))
    fixed_mixes(album)
    dynamic_strategies(album)
    print(f"Saved {len(list(options.folder.glob('figure-*.png')))} figures in {options.folder}")


if __name__ == "__main__":
    main()
