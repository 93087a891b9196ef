import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

def value_guarantees(
    balances: _Floats,
    logs: _Floats,
    floor_growth: float,
    horizons: _Floats,
    whole_years: _Ints,
    panels: _Ints,
    staying: _Floats,
    mesh: _Floats,
    year_ends: _Ints,
    log_forwards: _Floats,
    inverse_discounts: _Floats,
    lows: _Floats,
    steps: _Floats,
    table: _Floats,
    results: _Floats,
    holdings: _Floats,
    by_year: _Floats,
) -> None: ...
def tally(
    accounts: _Floats, plain: _Floats, discounts: _Floats, lows: _Floats, steps: _Floats, sums: _Floats
) -> None: ...
def add_payouts(
    accounts: _Floats,
    plain: _Floats,
    discounts: _Floats,
    scales: _Floats,
    lows: _Floats,
    steps: _Floats,
    levels: _Floats,
    slopes: _Floats,
    plain_slopes: _Floats,
    totals: _Floats,
) -> None: ...
