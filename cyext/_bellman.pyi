from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def step(
    year: Mapping[str, float],
    tables: _Floats,
    along: _Floats,
    across: _Floats,
    segments: _Floats,
    fallback: _Floats,
    states: _Floats,
    out: _Floats,
    start: int,
    stop: int,
) -> None: ...
