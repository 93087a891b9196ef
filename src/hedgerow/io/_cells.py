"""Cells as they come from a file, before anything is known of their meaning."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hedgerow._checks import Floats, Ints
from hedgerow.cyext import _delimited
from hedgerow.io._spelling import Mark

Mask: TypeAlias = NDArray[np.bool_]
Marks: TypeAlias = NDArray[np.uint8]
CellNumbers: TypeAlias = NDArray[np.signedinteger[Any]]
Selection: TypeAlias = slice | Ints | Mask | list[int]

# Spaces that are not ASCII, and characters that show nothing.
INVISIBLE = {
    "\xa0": " ",
    "\u2009": " ",
    "\u202f": " ",
    "\u3000": " ",
    "\u200b": "",
    "\u200e": "",
    "\ufeff": "",
}
_CLEAN = str.maketrans(INVISIBLE)


@dataclass(frozen=True)
class TextCells:
    """Cells left as UTF-8 until they are asked for. Cell i runs from offsets[i] to offsets[i + 1]."""

    text: NDArray[np.uint8]
    offsets: NDArray[np.int32]
    cells: NDArray[np.int32]

    @classmethod
    def of(cls, texts: list[str]) -> TextCells:
        encoded = [text.encode(errors="replace") for text in texts]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        return cls(np.frombuffer(b"".join(encoded), np.uint8), offsets, np.arange(len(texts), dtype=np.int32))

    @classmethod
    def of_integers(cls, integers: NDArray[Any]) -> TextCells:
        """Positive integers in decimal, without a Python string for each."""
        width = len(str(integers.max(initial=1)))
        digits, rest = np.empty((len(integers), width), np.uint8), integers
        for place in reversed(range(width)):
            tens = rest // 10
            digits[:, place], rest = (rest > 0) * (rest - 10 * tens + ord("0")), tens
        sizes = np.searchsorted(10 ** np.arange(width, dtype=integers.dtype), integers, "right")
        offsets = np.append(0, sizes.cumsum()).astype(np.int32)
        return cls(digits[digits > 0], offsets, np.arange(len(integers), dtype=np.int32))

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, which: Selection) -> TextCells:
        return TextCells(self.text, self.offsets, np.ascontiguousarray(self.cells[which]))

    def numbered(self, cells: CellNumbers) -> TextCells:
        """Any cells of the buffer, by their numbers in it."""
        return TextCells(self.text, self.offsets, cells.astype(np.int32, copy=False))

    def as_text(self) -> TextCells:
        return self

    @cached_property
    def sizes(self) -> NDArray[np.int32]:
        sizes = np.empty(len(self), np.int32)
        _delimited.sizes(self.offsets, self.cells, sizes)
        return sizes

    def hashes(self) -> NDArray[np.uint64]:
        hashes = np.empty(len(self), np.uint64)
        _delimited.hashes(self.text, self.offsets, self.cells, hashes)
        return hashes

    def distinct(self) -> tuple[Ints, TextCells]:
        """Each cell's place among the different ones, and those, in order of appearance."""
        places, firsts = np.empty((2, len(self)), np.intp)
        slots = np.zeros(2 << len(self).bit_length(), np.int32)
        count = _delimited.distinct(self.hashes(), slots, places, firsts)
        return places, self.take(firsts[:count])

    def to_array(self) -> Any:
        """The texts as a pandas column. Where pandas keeps them in Arrow, no Python strings are made."""
        dtype = _text_dtype()
        if getattr(dtype, "storage", None) != "pyarrow":
            return pd.Series(self.texts(), dtype=dtype).array
        import pyarrow as pa

        packed, ends = np.empty(self.sizes.sum(), np.uint8), np.empty(len(self) + 1, np.int64)
        _delimited.pack(self.text, self.offsets, self.cells, packed, ends)
        strings = pa.LargeStringArray.from_buffers(len(self), pa.py_buffer(ends), pa.py_buffer(packed))
        return pd.array(strings, dtype=dtype)

    def blank(self) -> Mask:
        return np.equal(self.sizes, 0)

    def texts(self) -> list[str]:
        return _delimited.texts(self.text, self.offsets, self.cells)

    def plain_numbers(self) -> tuple[Floats, Marks]:
        """The values and marks of the cells that need no more than digits read; OTHER for the rest."""
        values, marks = np.empty(len(self)), np.empty(len(self), np.uint8)
        _delimited.numbers(self.text, self.offsets, self.cells, values, marks)
        return values, marks

    def plain_dates(self, last_year: int) -> NDArray[np.int64]:
        """Days from 1970 with the day first, and in a second row with the month first, for three numbers."""
        days = np.empty((2, len(self)), np.int64)
        _delimited.dates(self.text, self.offsets, self.cells, last_year, days[0], days[1])
        return days


@dataclass(frozen=True)
class ValueCells:
    """Typed cells: numbers from Parquet, or any objects from a workbook."""

    values: NDArray[Any]

    def __len__(self) -> int:
        return len(self.values)

    def as_text(self) -> TextCells:
        whole = self.values.dtype.kind in "iu" and self.values.min(initial=1) > 0
        return TextCells.of_integers(self.values) if whole else TextCells.of(self.texts())

    def take(self, which: Selection) -> ValueCells:
        return ValueCells(self.values[which])

    def numbered(self, cells: CellNumbers) -> ValueCells:
        return ValueCells(self.values[cells])

    def blank(self) -> Mask:
        if self.values.dtype.kind in "fiu":
            return np.asarray(np.isnan(self.values))
        return np.array([not text for text in self.texts()], dtype=bool)

    def texts(self) -> list[str]:
        return list(map(_written, self.values.tolist()))

    def plain_numbers(self) -> tuple[Floats, Marks]:
        if self.values.dtype.kind in "fiu":
            values = self.values.astype(np.float64)
            return values, np.isnan(values) * np.uint8(Mark.BLANK)
        typed = np.array([type(value) in (float, int) for value in self.values], dtype=bool)
        values, marks = ValueCells(np.where(typed, self.values, 0).astype(np.float64)).plain_numbers()
        marks[~typed] = Mark.OTHER
        return values, marks


Cells: TypeAlias = TextCells | ValueCells


class Rows(NamedTuple):
    """Rows of any lengths, none blank. Row r is `widths[r]` cells from `first[r]`. Cell 0 is empty."""

    cells: Cells
    first: CellNumbers
    widths: CellNumbers
    numbers: Ints  # as the user's editor or spreadsheet shows them

    def take(self, which: Selection) -> Rows:
        return Rows(self.cells, self.first[which], self.widths[which], self.numbers[which])

    def row(self, r: int) -> list[str]:
        """The texts of one row, up to its last that is not blank."""
        texts = self.cells.numbered(self.first[r] + np.arange(self.widths[r])).texts()
        while texts and not texts[-1]:
            texts.pop()
        return texts

    def column(self, c: int) -> Cells:
        everywhere = c < self.widths.min(initial=c + 1)
        return self.cells.numbered(
            self.first + c if everywhere else np.where(c < self.widths, self.first + c, 0)
        )


@cache
def _text_dtype() -> Any:
    return pd.Series(dtype=str).dtype


def _written(value: object) -> str:
    """A typed cell as it would be written, so that the id 17 is "17" and not "17.0"."""
    if isinstance(value, str):
        return (value if value.isascii() else value.translate(_CLEAN)).strip()
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e18:
        return str(int(value))
    return value.isoformat() if isinstance(value, dt.date) else str(value)
