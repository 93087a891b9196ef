"""Member files, whole or in partitions."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias, TypeVar, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hedgerow import _checks
from hedgerow._errors import InputError
from hedgerow.io._cells import TextCells
from hedgerow.io._member_fields import FILLABLE, NAMES, Layout
from hedgerow.io._source import Source
from hedgerow.io._table import FileOptions, FilePath, HeaderTest, has, read_blocks
from hedgerow.market._history import Day, as_day

T = TypeVar("T")
# The columns of some consecutive members. A frame for each block would cost more than reading it.
Block: TypeAlias = dict[str, Any]

LARGEST_WHOLE_FILE_MB = 4_000


def read_members(
    path: FilePath,
    date: Day | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    fill: Mapping[str, float] | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """A row for each member of a CSV, workbook or Parquet file. A row that cannot be used is an error.

    The frame has `id` (text; 1, 2, ... if the file has none), `age` and `balance`; then `sex`,
    `retirement_age`, `service`, `pay_credits` and `floor_balance` where the file gives them; then the file's
    other columns. Dates of birth, hire and retirement become years as of the valuation `date`.

    `columns` names a field's column where the heading is unusual, as in {"balance": "Pot"}, and None turns
    a field off. `fill` gives blanks in an optional field a value, as in {"retirement_age": 65}.
    """
    reader = _Reader(path, date, columns, fill, options)
    reader.source.limit(LARGEST_WHOLE_FILE_MB, "reading at once; read_member_partitions has no limit")
    return _frame(list(reader.blocks()), 0)


def read_member_partitions(
    path: FilePath,
    date: Day | None = None,
    *,
    rows: int = 250_000,
    columns: Mapping[str, str | None] | None = None,
    fill: Mapping[str, float] | None = None,
    **options: Unpack[FileOptions],
) -> Iterator[pd.DataFrame]:
    """The frame of `read_members`, `rows` at a time, read from CSV or Parquet only as they are asked for.

    Besides a partition, it holds 8 bytes for each id seen. A repeated id is reported at the end of the file.
    """
    size = _checks.whole("rows", rows, at_least=1)
    return _regrouped(_Reader(path, date, columns, fill, options).blocks(), size)


class _Reader:
    def __init__(
        self,
        path: FilePath,
        date: Day | None,
        columns: Mapping[str, str | None] | None,
        fill: Mapping[str, float] | None,
        options: FileOptions,
    ) -> None:
        self.date = None if date is None else as_day("date", date)
        self.chosen = {
            _checks.choice("a key of columns", field, NAMES): None if name is None else str(name)
            for field, name in _mapping("columns", columns).items()
        }
        self.fill = {
            _checks.choice("a key of fill", field, FILLABLE): _checks.number(field, value, at_least=0)
            for field, value in _mapping("fill", fill).items()
        }
        self.source = Source.open(path, options)
        self.header: HeaderTest = has(self._names("age", "birth_date", "entry_age"), self._names("balance"))

    def blocks(self) -> Iterator[Block]:
        """The members, a block at a time. Blocks do not depend on the partitions, so nor do results."""
        # Memory that is never touched costs nothing, and one large piece is faster to get than many small.
        layout, done, hashes = None, 0, np.empty(2**21, np.uint64)
        for table in read_blocks(self.source, self.header):
            layout = layout or Layout.of(table, self.chosen, self.date, self.fill)
            ids = layout.ids(table)
            if ids is None:
                ids = TextCells.of_integers(done + 1 + np.arange(len(table)))
            else:
                if done + len(table) > len(hashes):
                    hashes.resize(done + done // 8 + len(table), refcheck=False)
                hashes[done : done + len(table)] = ids.hashes()
            yield {"id": ids.to_array(), **layout.values(table)}
            done += len(table)
        if layout and "id" in layout.fields:
            ordered = hashes[:done]
            ordered.sort()
            if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
                self._name_repeated_id(layout, repeated)

    def _names(self, *fields: str) -> list[str]:
        return [name for field in fields for name in (self.chosen.get(field), *NAMES[field]) if name]

    def _name_repeated_id(self, layout: Layout, suspects: NDArray[np.uint64]) -> None:
        """Read the file again to find the rows. Different ids that merely share a hash pass."""
        first_row: dict[str, int] = {}
        for table in read_blocks(self.source, self.header):
            ids = layout.ids(table)
            assert ids is not None
            hashes = ids.hashes()
            positions = np.flatnonzero(suspects.take(suspects.searchsorted(hashes), mode="clip") == hashes)
            for position, text in zip(positions.tolist(), ids.take(positions).texts(), strict=True):
                if text in first_row:
                    column = table.columns[layout.fields["id"]]
                    raise column.error(position, f"is a duplicate of the id in row {first_row[text]}")
                first_row[text] = table.rows[position]


def _mapping(name: str, value: Mapping[str, T] | None) -> Mapping[str, T]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{name} must be a mapping from fields, not {type(value).__name__}")
    return value or {}


def _regrouped(blocks: Iterator[Block], size: int) -> Iterator[pd.DataFrame]:
    """The same rows, `size` at a time. The last come only after the checks at the end of the file."""
    waiting: list[Block] = []
    start = held = 0
    for block in blocks:
        while held + len(block["id"]) > size:
            waiting.append({name: values[: size - held] for name, values in block.items()})
            block = {name: values[size - held :] for name, values in block.items()}
            yield _frame(waiting, start)
            waiting, start, held = [], start + size, 0
        waiting.append(block)
        held += len(block["id"])
    yield _frame(waiting, start)


def _frame(blocks: list[Block], start: int) -> pd.DataFrame:
    """The members of the blocks, numbered from `start`."""
    columns: Block = {}
    for name in blocks[0]:
        parts = [block[name] for block in blocks if len(block[name])]
        if all(isinstance(part, np.ndarray) for part in parts):
            columns[name] = np.concatenate(parts)
        else:
            columns[name] = pd.concat([pd.Series(part) for part in parts], ignore_index=True).array
    if "sex" in columns:
        columns["sex"] = pd.Categorical.from_codes(columns["sex"], pd.Index(["F", "M"]), validate=False)
    return pd.DataFrame(columns, pd.RangeIndex(start, start + len(columns["id"])), copy=False)
