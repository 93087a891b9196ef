import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

MOST_TERMS: int

def evaluate(series: _Floats, z: _Floats, out: _Floats) -> None: ...
