from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

def bivariate(h: _Floats, k: _Floats, rho: _Floats, out: _Floats) -> bool: ...
def log_bivariate(h: _Floats, k: _Floats, rho: _Floats, out: _Floats) -> bool: ...
def trivariate(
    h1: _Floats, h2: _Floats, h3: _Floats, r12: _Floats, r13: _Floats, r23: _Floats, out: _Floats
) -> bool: ...
