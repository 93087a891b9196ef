from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

PADDING: int
FRACTIONAL: dict[str, int]

_Tables: TypeAlias = tuple[NDArray[np.intc], NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]

def chances_of_staying(
    whole_years: NDArray[np.intp], pasts: NDArray[np.float64], tables: _Tables, chances: NDArray[np.float64]
) -> None: ...
def pay_leavers(
    balances: NDArray[np.float64],
    whole_years: NDArray[np.intp],
    pasts: NDArray[np.float64],
    tables: _Tables,
    at_year_ends: NDArray[np.float64],
    results: NDArray[np.float64],
    retiring: NDArray[np.float64],
    leaving: NDArray[np.float64],
) -> None: ...
def blend_birthdays(
    balances: NDArray[np.float64],
    whole_years: NDArray[np.intp],
    pasts: NDArray[np.float64],
    cohorts: NDArray[np.intp],
    table: NDArray[np.float64],
    results: NDArray[np.float64],
    retiring: NDArray[np.float64],
    weights: NDArray[np.float64],
) -> None: ...
def pay_retirees(
    balances: NDArray[np.float64],
    horizons: NDArray[np.float64],
    retiring: NDArray[np.float64],
    edges: NDArray[np.float64],
    first_panels: NDArray[np.intp],
    cells_per_year: float,
    at_nodes: NDArray[np.float64],
    results: NDArray[np.float64],
    by_panel: NDArray[np.float64],
) -> None: ...
