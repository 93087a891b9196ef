"""The `hedgerow` command. Each command imports what it needs when it runs, so that it starts sooner."""

import atexit
import gc
import logging
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from hedgerow._errors import InputError
from hedgerow._threads import get_threads
from hedgerow._version import __version__
from hedgerow.app import _options as opt
from hedgerow.app._terminal import command, expanded, show
from hedgerow.cyext import INSTRUCTION_SET
from hedgerow.io._atomic import replacing

_log = logging.getLogger(__name__)

STARTER = Path(__file__).with_name("data") / "plan.toml"

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def main() -> None:
    # Imports make a great many objects that live to the end, and searching them for cycles is wasted.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    app(prog_name="hedgerow")


def _version(asked: bool) -> None:
    if asked:
        with command():
            show(f"hedgerow {__version__} ({INSTRUCTION_SET} kernels, {get_threads()} threads)")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and the kernels in use.", callback=_version)
    ] = False,
) -> None:
    """Value, hedge and fund pension liabilities."""


@app.command()
def value(
    members: Annotated[str, typer.Argument(help="CSV, workbook or Parquet, with ages and balances.")],
    curve: Annotated[str, typer.Option(help="A file of yields.", metavar="FILE")],
    date: Annotated[
        str | None, typer.Option(help="As 2025-12-31; by default, the curve file's last.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "--csv", help="Write each member's results here.")
    ] = None,
    retirement_age: Annotated[float | None, typer.Option(help="65 by default.")] = None,
    mortality: opt.Mortality = None,
    withdrawal: opt.Withdrawal = None,
    index: opt.Index = None,
    term: opt.Term = None,
    margin: opt.Margin = None,
    floor: opt.Floor = None,
    cap: opt.Cap = None,
    frequency: opt.Frequency = None,
    crediting_options: opt.CreditingOptions = None,
    extrapolation: opt.Extrapolation = None,
    model: opt.Model = None,
    a: opt.Reversion = None,
    sigma: opt.Volatility = None,
    model_options: opt.ModelOptions = None,
    hedge: opt.Hedge = None,
    bonds: Annotated[
        list[str] | None,
        typer.Option("--bond", help="MATURITY or MATURITY:COUPON. May be repeated.", rich_help_panel="Hedge"),
    ] = None,
    study_options: opt.StudyOptions = None,
    members_options: opt.MembersOptions = None,
    curve_options: opt.CurveOptions = None,
    mortality_options: opt.MortalityOptions = None,
    as_json: opt.Json = False,
    threads: opt.Threads = None,
    scheduler: opt.Scheduler = None,
) -> None:
    """Value a cash-balance plan, and give its rate risk and its hedge.

    The defaults are annual 30-year par crediting, Hull-White with a = 0.02 and sigma = 0.006, and Makeham
    mortality.
    """
    from hedgerow.app._output import refuse_to_replace
    from hedgerow.app._single import run_study
    from hedgerow.app._studies._value import ValueStudy

    with command(threads, scheduler) as executor:
        sections = {
            "date": date,
            "members": opt.table(members_options, file=members, retirement_age=retirement_age),
            "curve": opt.curve(curve, extrapolation, curve_options),
            "mortality": opt.table(mortality_options, file=mortality),
            "withdrawals": {"rates": withdrawal},
            "crediting": opt.crediting(
                index, frequency, crediting_options, term=term, margin=margin, floor=floor, cap=cap
            ),
            "model": opt.model(model, a, sigma, model_options),
        }
        terms = [
            dict(zip(("maturity", "coupon"), map(opt.literal, bond.split(":", 1)), strict=False))
            for bond in bonds or ()
        ]
        keys = opt.table(study_options, kind="value", hedge=hedge, bonds=terms or None)
        with replacing(out) if out else nullcontext() as draft:
            results = run_study(ValueStudy, keys, sections, executor, draft)
            text = results.only_study(as_json)
            if out:
                refuse_to_replace(out, results.inputs.files.values())
    show(text)


@app.command()
def backtest(
    curve: Annotated[
        str,
        typer.Option(
            help="A history of yields; by default, a made-up one.", metavar="FILE", show_default=False
        ),
    ] = "builtin:yields.csv",
    first: Annotated[str | None, typer.Option(help="The first start month, as 2000-01.")] = None,
    last: Annotated[str | None, typer.Option(help="The last start month.")] = None,
    horizon: Annotated[float | None, typer.Option(help="Years from start to payout; 5 by default.")] = None,
    equity: Annotated[
        str | None, typer.Option(help="Share prices, to compare with 60/40.", metavar="FILE")
    ] = None,
    fill: Annotated[
        str | None, typer.Option(help="For gaps in a tenor: carry, extrapolate, or a second file of yields.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "--csv", help="Write each start month's result here.")
    ] = None,
    monthly: Annotated[Path | None, typer.Option(help="Write each month's error here, as CSV.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the errors here, as PNG, SVG or PDF.")] = None,
    age: Annotated[
        float | None, typer.Option(help="The age at the start, for early exits.", rich_help_panel="Lives")
    ] = None,
    mortality: opt.Mortality = None,
    withdrawal: opt.Withdrawal = None,
    index: opt.Index = None,
    term: opt.Term = None,
    margin: opt.Margin = None,
    floor: opt.Floor = None,
    cap: opt.Cap = None,
    frequency: opt.Frequency = None,
    crediting_options: opt.CreditingOptions = None,
    extrapolation: opt.Extrapolation = None,
    model: opt.Model = None,
    a: opt.Reversion = None,
    sigma: opt.Volatility = None,
    model_options: opt.ModelOptions = None,
    refit: opt.Refit = None,
    hedge: opt.Hedge = None,
    bonds: opt.BondKind = None,
    cost: opt.Cost = None,
    study_options: opt.StudyOptions = None,
    curve_options: opt.CurveOptions = None,
    mortality_options: opt.MortalityOptions = None,
    equity_options: opt.EquityOptions = None,
    as_json: opt.Json = False,
    threads: opt.Threads = None,
    scheduler: opt.Scheduler = None,
) -> None:
    """Hedge an account monthly through a history of curves, from each start month, and give the errors.

    The defaults are five years of continuous 30-year spot crediting, and a delta hedge under Hull-White with
    a = 0.02 and sigma = 0.006.
    """
    from hedgerow.app._output import write_files
    from hedgerow.app._sections import ACCOUNT_KEYS
    from hedgerow.app._single import run_study
    from hedgerow.app._studies._backtest import BacktestStudy

    with command(threads, scheduler) as executor:
        if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot must end in .png, .svg or .pdf, not {plot.name}")
        keys = opt.table(
            study_options,
            kind="backtest",
            first=first,
            last=last,
            horizon=horizon,
            fill={"file": fill} if fill and Path(fill).suffix else fill,
            age=age,
            refit=refit,
            hedge=hedge,
            bonds=bonds,
            cost=cost,
            equity=opt.table(equity_options, file=equity) or None,
        )
        if "age" not in keys and (mortality is not None or withdrawal or mortality_options):
            raise InputError("early exits need --age")
        crediting = opt.crediting(
            index, frequency, crediting_options, term=term, margin=margin, floor=floor, cap=cap
        )
        if state := crediting.keys() & ACCOUNT_KEYS:
            _log.warning("a backtest starts new accounts, and has no use for %s", ", ".join(sorted(state)))
            crediting = {key: value for key, value in crediting.items() if key not in state}
        sections = {
            "curve": opt.curve(curve, extrapolation, curve_options),
            "mortality": opt.table(mortality_options, file=mortality),
            "withdrawals": {"rates": withdrawal},
            "crediting": crediting if index else {"index": "spot", "frequency": "continuous", **crediting},
            "model": {
                "history_years": 5 if "refit" in keys else None,
                **opt.model(model, a, sigma, model_options),
            },
        }
        results = run_study(BacktestStudy, keys, sections, executor)
        text = results.only_study(as_json)
        write_files(results, {"table": out, "monthly": monthly}, plot)
    show(text)


@app.command()
def run(
    plan: Annotated[Path, typer.Argument(help="A plan file, such as `hedgerow init` writes.")],
    out: Annotated[
        Path, typer.Option(help="The folder for the report, JSON and CSV.", metavar="FOLDER")
    ] = Path("hedgerow-results"),
    as_json: opt.Json = False,
    threads: opt.Threads = None,
    scheduler: opt.Scheduler = None,
) -> None:
    """Run a plan file's studies, and write a report for trustees."""
    from hedgerow.app._output import REPORT, RESULTS
    from hedgerow.app._run import run_plan

    plan, out = expanded(plan), expanded(out)
    with command(threads, scheduler) as executor:
        results = run_plan(plan, out, executor)
    if as_json:
        show((out / RESULTS).read_text("utf-8").rstrip())
    else:
        show(f"{results.title}\n\n{results.as_text(details=False)}\n\nThe report is in {out / REPORT}")


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="The folder for the results.", metavar="FOLDER")] = Path(
        "hedgerow-demo"
    ),
    as_json: opt.Json = False,
    threads: opt.Threads = None,
) -> None:
    """Run every study on a made-up plan, and write its report."""
    run(STARTER, out, as_json, threads)


@app.command()
def init(
    plan: Annotated[Path, typer.Argument(help="The file to write, or a folder for plan.toml.")] = Path(
        "plan.toml"
    ),
) -> None:
    """Write a commented plan file that runs as it stands, on made-up data."""
    with command():
        plan = expanded(plan)
        plan = plan / "plan.toml" if plan.is_dir() or not plan.suffix else plan
        if plan.exists():
            raise InputError(f"{plan} already exists: choose another name")
        plan.parent.mkdir(parents=True, exist_ok=True)
        with replacing(plan) as draft:
            draft.write_bytes(STARTER.read_bytes())
    show(f"Wrote {plan}. Edit it, then: hedgerow run {plan} --out results")
