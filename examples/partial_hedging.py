"""Print the tables and draw the figures of two papers on partial hedging: `partial_hedging.py [FOLDER]`.

The markets are those published by Melnikov and Romanyuk (2006) and by MacKay (2017). The papers' life tables
are not shipped, so Makeham's law stands in for them wherever an age is needed.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import hedgerow as hr
from hedgerow import optim

LIVES = hr.LifeTable.makeham()

INDICES = hr.BlackScholes(
    spot=[9233.8, 9233.8],
    drift=[0.0482, 0.0419],
    vol=[0.2234, 0.2093],
    corr=0.71,
    rate=0.04,
    names=["Russell 2000", "Dow Jones"],
)
POLICY = hr.BestOf(maturity=5)
POWERS = (1, 0.8, 1.2)

RATES = hr.Vasicek(r0=0.02, a=0.035, b=0.02, sigma=0.008, bond_sharpe=0.12)
ACCOUNT = hr.CashBalance(horizon=20, crediting=hr.Crediting.spot(10, margin=0.01, frequency="continuous"))
SURVIVAL = 0.9539


def show(title, table, decimals=2):
    print(f"\n{title}\n{table.to_string(float_format=f'{{:,.{decimals}f}}'.format)}")


def efficient_hedging_tables():
    full = hr.value(POLICY, INDICES).value
    print(f"Melnikov and Romanyuk: the better of two indices after five years costs {full:,.2f}")

    def table(figure, labels, **target):
        rows = {f"p = {p:g}": figure(optim.efficient_hedge(POLICY, INDICES, p, **target)) for p in POWERS}
        return pd.DataFrame(rows, labels).T

    budgets = {"labels": ["90%", "95%", "99%"], "budget": full * np.array([0.9, 0.95, 0.99])}
    limits = {"labels": ["10%", "5%", "1%"], "shortfall": full * np.array([0.1, 0.05, 0.01])}
    # These chances of surviving from 60 to 65 are the ones that the paper's own table implies.
    premiums = {"labels": ["Canada", "Sweden", "U.S."], "budget": full * np.array([0.95425, 0.9597, 0.94234])}
    powers = [0.0001, *np.arange(1, 10) / 10, 0.9999, 1, 1.0001, *np.arange(11, 21) / 10]
    most = {f"p = {p:g}": optim.efficient_hedge(POLICY, INDICES, p, budget=0).max_shortfall for p in powers}

    show("Table 1. Shortfall, by budget as a share of the full cost", table(lambda h: h.shortfall, **budgets))
    show("Table 2. Capital, by shortfall as a share of the full cost", table(lambda h: h.cost, **limits))
    show("Table 3. Maximal shortfall", pd.Series(most))
    show("Table 4. Shortfall at the fair premium of a 60-year-old", table(lambda h: h.shortfall, **premiums))
    show("Table 5. Critical age, by shortfall", table(lambda h: h.critical_age(LIVES), **limits), 1)


def markets(bond_sharpe=0.12, equity_price_of_risk=0.24):
    """Bonds alone, and with equity that loads 0.18 on a shock of its own and 0.05 on that of bonds."""
    rates, vol = replace(RATES, bond_sharpe=bond_sharpe), np.hypot(0.18, 0.05)
    sharpe = (0.18 * equity_price_of_risk + 0.05 * bond_sharpe) / vol
    return {"bonds only": rates, "with equity": hr.Economy(rates, hr.Equity(vol, sharpe, -0.05 / vol))}


def quantile(market, claim=ACCOUNT, failure=0.01, survival=SURVIVAL):
    return optim.quantile_hedge(claim, market, failure=failure, survival=survival, discounted=True)


def quantile_hedging_table():
    columns = {}
    for name, market in markets().items():
        hedge = quantile(market)
        columns[name] = {
            "full hedge": hedge.full_cost,
            "cost at 1% failure": hedge.cost,
            "loss given failure": hedge.loss_given_failure,
            "success with a budget of 1": optim.quantile_hedge(
                ACCOUNT, market, budget=1, survival=SURVIVAL
            ).success_probability,
            "critical bond Sharpe ratio": optim.critical_bond_sharpe(ACCOUNT, market, discounted=True),
        }
    show(f"MacKay: an account of 1 on {ACCOUNT.crediting}, for 20 years", pd.DataFrame(columns), 6)


def grid(rows, columns):
    """A figure and its panels."""
    margins = {"left": 0.07, "right": 0.98, "bottom": 0.14 / rows, "top": 1 - 0.09 / rows}
    figure = Figure((4.5 * columns, 3.8 * rows))
    return figure, figure.subplots(rows, columns, gridspec_kw=margins | {"hspace": 0.35, "wspace": 0.27}).flat


def quantile_hedging_figures():
    figure, panels = grid(3, 3)

    def panel(title, xlabel, x, solve, *, loss=False, bond_sharpe=0.12):
        ax = next(panels)
        for name, market in markets(bond_sharpe).items():
            hedge = solve(market)
            ax.plot(x, 100 * hedge.loss_given_failure / hedge.full_cost if loss else hedge.cost, label=name)
        if not loss:
            ax.plot(x, hedge.full_cost, "k--", label="full hedge")
        ylabel = "Loss given failure (% of the full cost)" if loss else "Cost of an account of 1"
        ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
        ax.legend()

    def by_failure(title, claim=ACCOUNT, **options):
        chances = np.geomspace(1e-5, 0.1, 60)
        panel(
            title, "Failure probability (%)", 100 * chances, lambda m: quantile(m, claim, chances), **options
        )

    def by_horizon(title, **options):
        years = np.arange(1, 41)
        claims, survival = [replace(ACCOUNT, horizon=t) for t in years], LIVES.survival(65 - years, years)
        panel(title, "Years to age 65", years, lambda m: quantile(m, claims, survival=survival), **options)

    by_horizon("1a. Cost by horizon")
    by_failure("1b. Cost by failure probability")
    alive = np.linspace(0.8, 1, 21)
    panel("1c. Cost by survival", "Survival probability", alive, lambda m: quantile(m, survival=alive))

    ax, prices_of_risk = next(panels), np.linspace(0, 0.5, 11)
    for name in markets():
        hedges = [quantile(markets(0.12, price)[name]) for price in prices_of_risk]
        ax.plot(prices_of_risk, [100 * h.loss_given_failure / h.full_cost for h in hedges], label=name)
    ax.set(title="2a. Loss by the reward for equity", xlabel="Price of equity risk")
    ax.set_ylabel("Loss given failure (% of the full cost)")
    ax.legend()
    by_failure("2b. Loss by failure probability", loss=True)

    by_failure("3a. Loss at a bond Sharpe of 0.01", loss=True, bond_sharpe=0.01)
    by_horizon("3b. The same by horizon", loss=True, bond_sharpe=0.01)
    for title, rate in (("4a. A zero-coupon bond", 0), ("4b. Fixed crediting at 1%", 0.01)):
        by_failure(title, hr.CashBalance(20, hr.Crediting.fixed(rate, "continuous")), loss=True)
    return figure


def frontier_figure():
    figure, panels = grid(1, 3)
    premium = optim.fair_premium(POLICY, INDICES, LIVES, age=75)
    for ax, power in zip(panels, sorted(POWERS), strict=True):
        optim.efficient_hedge(POLICY, INDICES, power, budget=premium).plot(ax)
        ax.set_title(f"The fair premium at age 75, loss power {power:g}")
    return figure


def trading_figure():
    figure, panels = grid(1, 2)
    hedges = {
        "The better of two indices": optim.efficient_hedge(POLICY, INDICES, power=2, budget=9500),
        "An account, with bonds and equity": quantile(markets()["with equity"], failure=0.05),
    }
    for ax, (title, hedge) in zip(panels, hedges.items(), strict=True):
        traded = hedge.simulate([2, 8, 32, 128], paths=1024, slack=0.2)
        print(f"\n{title}\n{hedge}\n{traded}")
        traded.plot(ax).set_title(title)
    return figure


def main(folder):
    efficient_hedging_tables()
    quantile_hedging_table()
    folder.mkdir(parents=True, exist_ok=True)
    quantile_hedging_figures().savefig(folder / "quantile-hedging.png", dpi=80)
    frontier_figure().savefig(folder / "efficient-frontiers.png", dpi=80)
    trading_figure().savefig(folder / "partial-hedge-trading.png", dpi=80)
    print(f"\nThe figures are in {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "figures"))
