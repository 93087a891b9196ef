"""Yield curves from files."""

from typing import Unpack

from hedgerow._errors import InputError
from hedgerow.io._curve_layouts import EIOPA_SHEET, UNDATED, is_header, quotes_of
from hedgerow.io._table import FileOptions, FilePath, Unit, read_table
from hedgerow.market._curve import Compounding, Curve, Extrapolation
from hedgerow.market._curve_shapes import Interpolation
from hedgerow.market._history import CurveHistory, Day, SvenssonHistory, YieldKind, as_day


class CurveOptions(FileOptions, total=False):
    """Options of the curve readers, beside those of every reader."""

    column: str | None  # which rates, in EIOPA's workbook or a plain table with several
    unit: Unit | None
    kind: YieldKind | None
    frequency: int  # coupons a year, for par yields
    compounding: Compounding | None  # for zero rates
    interpolation: Interpolation


def read_curve(
    path: FilePath,
    date: Day | None = None,
    *,
    extrapolation: Extrapolation = "flat_forward",
    allow_short: bool = False,
    **options: Unpack[CurveOptions],
) -> Curve:
    """The curve of exactly that `date`, or of the file's last. A table with no dates serves for any.

    The layouts and options are those of `read_curve_history`.
    """
    day = None if date is None else as_day("date", date)
    history = read_quotes(path, extrapolation, allow_short, options)
    if history.dates[-1] != UNDATED:
        return history.curve(day)
    try:
        return history.curve()
    except InputError as error:
        raise InputError(str(error).replace(f", {UNDATED}", "").replace(f" on {UNDATED}", "")) from None


def read_curve_history(
    path: FilePath,
    *,
    extrapolation: Extrapolation = "flat_forward",
    allow_short: bool = False,
    **options: Unpack[CurveOptions],
) -> CurveHistory:
    """The curves of every date in a file.

    The file is the Treasury's par yield curve, H.15, FRED's constant-maturity series, the Federal Reserve's
    Svensson parameters, EIOPA's workbook, a table of dates by tenors, or one with a row for each tenor.

    A date whose longest tenor is blank gives a curve only with `allow_short`. `column` chooses among curves
    side by side, such as EIOPA's currencies. `unit` is "percent" or "decimal". `kind` is "par", with
    `frequency` coupons a year, or "zero", with `compounding`; it is "par" unless the layout, a heading or
    a title says otherwise. `interpolation` and `extrapolation` are as for `Curve`, and `sheet`, `encoding`,
    `delimiter`, `decimal` and `dayfirst` as for every reader.
    """
    history = read_quotes(path, extrapolation, allow_short, options)
    if history.dates[-1] == UNDATED:
        raise InputError(
            f"{history.source}: a history needs a column 'date'; read_curve reads a single curve"
        )
    return history


def read_quotes(
    path: FilePath, extrapolation: Extrapolation, allow_short: bool, options: CurveOptions
) -> CurveHistory:
    """The history in a file. That of a table with no dates has the one date UNDATED."""
    column, unit, kind = options.pop("column", None), options.pop("unit", None), options.pop("kind", None)
    frequency, compounding = options.pop("frequency", 2), options.pop("compounding", None)
    interpolation = options.pop("interpolation", "smooth")
    table = read_table(path, options, header=is_header, usual_sheet=EIOPA_SHEET)
    quotes, source = quotes_of(table, column, unit), str(table.source.path)
    if quotes.settled and (kind not in (None, quotes.kind) or compounding not in (None, quotes.compounding)):
        raise table.error("this layout fixes its own kind and compounding: leave those options out")
    if compounding is not None and (kind or quotes.kind) == "par":
        raise table.error("compounding is for zero rates: give kind='zero', or frequency= for par yields")
    if quotes.svensson is not None:
        return SvenssonHistory(
            quotes.yields, parameters=quotes.svensson, extrapolation=extrapolation, source=source
        )
    return CurveHistory(
        quotes.yields,
        kind=kind or quotes.kind,
        frequency=frequency,
        compounding=quotes.compounding if compounding is None else compounding,
        interpolation=interpolation,
        extrapolation=extrapolation,
        allow_short=allow_short,
        source=source,
    )
