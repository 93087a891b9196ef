"""Sparse matrices as plain triplets. A small solve would spend most of its time making SciPy's own."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hedgerow._checks import Floats, Ints


class Entries(NamedTuple):
    """The entries of a matrix, in any order."""

    row: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, block: Any, row: int = 0, column: int = 0) -> Entries:
        """A dense or sparse block, or one row, with its corner at the given place."""
        if hasattr(block, "tocsr"):
            block = block.tocsr()
            rows = np.arange(block.shape[0]).repeat(np.diff(block.indptr))
            return cls(rows + row, block.indices.astype(np.intp) + column, block.data)
        block = np.atleast_2d(block)
        rows, columns = block.nonzero()
        return cls(rows + row, columns + column, block[rows, columns])

    @classmethod
    def joined(cls, parts: list[Entries]) -> Entries:
        nothing = np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def transposed(self) -> Entries:
        return Entries(self.column, self.row, self.value)

    def times(self, x: Floats, rows: int) -> Floats:
        return np.asarray(np.bincount(self.row, self.value * x[self.column], rows), float)

    def compressed(self, rows: int) -> tuple[Floats, Any, Any]:
        """The values and their columns row by row, and where each row starts. No place may be repeated."""
        order = np.lexsort((self.column, self.row))
        starts = self.row[order].searchsorted(np.arange(rows + 1))
        return self.value[order], self.column[order].astype(np.int32), starts.astype(np.int32)
