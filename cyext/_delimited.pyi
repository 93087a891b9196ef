import numpy as np
from numpy.typing import NDArray

def split(
    data: bytes,
    delimiter: int,
    final: bool,
    longest_row: int,
    text: NDArray[np.uint8],
    offsets: NDArray[np.int32],
    first: NDArray[np.int32],
    lines: NDArray[np.int32],
) -> tuple[int, int, int, bool]: ...
def numbers(
    text: NDArray[np.uint8],
    offsets: NDArray[np.int32],
    cells: NDArray[np.int32],
    values: NDArray[np.float64],
    marks: NDArray[np.uint8],
) -> None: ...
def dates(
    text: NDArray[np.uint8],
    offsets: NDArray[np.int32],
    cells: NDArray[np.int32],
    last_year: int,
    by_day: NDArray[np.int64],
    by_month: NDArray[np.int64],
) -> None: ...
def sizes(offsets: NDArray[np.int32], cells: NDArray[np.int32], out: NDArray[np.int32]) -> None: ...
def texts(text: NDArray[np.uint8], offsets: NDArray[np.int32], cells: NDArray[np.int32]) -> list[str]: ...
def hashes(
    text: NDArray[np.uint8], offsets: NDArray[np.int32], cells: NDArray[np.int32], out: NDArray[np.uint64]
) -> None: ...
def distinct(
    hashes: NDArray[np.uint64], slots: NDArray[np.int32], places: NDArray[np.intp], firsts: NDArray[np.intp]
) -> int: ...
def pack(
    text: NDArray[np.uint8],
    offsets: NDArray[np.int32],
    cells: NDArray[np.int32],
    packed: NDArray[np.uint8],
    ends: NDArray[np.int64],
) -> None: ...
