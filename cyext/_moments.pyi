from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

class Moments:
    def __init__(
        self,
        weight_mean: _Floats,
        weight_loadings: _Floats,
        cut_mean: _Floats,
        cut_loadings: _Floats,
        limits: _Floats,
        directions: _Floats,
        out: _Floats,
    ) -> None: ...
    def solve(self, edge: bool) -> None: ...
