import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

def roll_back_paths(
    moves: _Ints,
    weights: _Floats,
    factors: _Floats,
    first_wages: _Floats,
    flows: _Floats,
    later: _Floats,
    values: _Floats,
) -> None: ...
def roll_back_lattice(
    moves: _Ints,
    weights: _Floats,
    lengths: _Ints,
    offsets: _Ints,
    shape: tuple[int, int, int, int],
    later: _Floats,
    wages: _Floats,
    flow: float,
    values: _Floats,
) -> None: ...
def fill_paths(wage: float, factors: _Floats, sizes: _Ints, first: int, wages: _Floats) -> None: ...
