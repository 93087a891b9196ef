import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def fill_normal(seeds: NDArray[np.uint64], rows: _Floats) -> None: ...
def step(
    transition: _Floats,
    drift: _Floats,
    shocks: _Floats,
    seeds: NDArray[np.uint64],
    normals: _Floats,
    states: _Floats,
) -> None: ...
