"""The trustees' report: one HTML page that needs no other file and runs no script."""

import base64
import io

import jinja2
import matplotlib
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, ScalarFormatter

from hedgerow.app._finding import Chart
from hedgerow.app._results import Results

_STYLE = {
    "axes.prop_cycle": cycler(color=["#24664a", "#c8702a", "#3b6ea5", "#8a4f7d", "#777777", "#b3a125"]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "svg.hashsalt": "hedgerow",
    # A dollar sign in a user's text is not mathematics.
    "text.parse_math": False,
}


def report(results: Results) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hedgerow.app"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    currency = results.inputs.basis.currency
    return environment.get_template("report.html").render(
        results.record(),
        findings=results.findings,
        picture=lambda chart: (
            f"data:image/svg+xml;base64,{base64.b64encode(picture(chart, currency, 'svg')).decode()}"
        ),
    )


def picture(chart: Chart, currency: str, kind: str) -> bytes:
    """The chart as a file of this kind, with money in the plan's currency."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure((5.2, 3.5), dpi=150)
        chart.draw(ax := figure.subplots())
        ax.set_title("")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_label_text(axis.get_label_text().replace("(money)", f"({currency or 'money'})"))
            large = max(map(abs, axis.get_view_interval())) >= 1e4
            if large and type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(FuncFormatter(_short))
        # Once, since a layout engine left on the figure would draw it all twice.
        TightLayoutEngine(pad=0.4).execute(figure)
        figure.savefig(file := io.BytesIO(), format=kind, metadata={"Date": None} if kind == "svg" else None)
    return file.getvalue()


def _short(amount: float, _: int) -> str:
    scale, letters = next(
        ((s, t) for s, t in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if abs(amount) >= s), (1, "")
    )
    return f"{amount / scale:g}{letters}"
