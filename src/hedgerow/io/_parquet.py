"""Columns from a Parquet file, a block at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hedgerow._errors import InputError
from hedgerow.io._cells import Cells, TextCells, ValueCells
from hedgerow.io._source import MEGABYTE, Source

BLOCK_ROWS = 2**16
LARGEST_ROW_GROUP_MB = 8_000
# The most text that is unpacked before it can be measured.
_UNSEEN_TEXT = 64 * MEGABYTE
# Short labels pack very well, and are no sign of a bomb.
_FREE_BYTES_PER_CELL = 16


def parquet_columns(source: Source, whole: bool) -> Iterator[tuple[list[str], list[Cells]]]:
    """The columns' names and cells for each block of rows, or for the `whole` file as one block."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise source.error("reading Parquet needs pyarrow: pip install 'hedgerow[parquet]'") from None
    try:
        # An open file, unlike a name, cannot be taken for the address of a remote store.
        with source.path.open("rb") as file:
            about = pq.read_metadata(file)
            _check_size(source, about)
            fields = [f for f in about.schema.to_arrow_schema() if not f.name.startswith("__index_level_")]
            names = [field.name for field in fields if not pa.types.is_nested(field.type)]
            if len(set(names)) < len(fields):
                raise source.error("each column must have its own name, and hold one value in a row")
            parquet = pq.ParquetFile(file, metadata=about, buffer_size=MEGABYTE, pre_buffer=False)
            rows = min(max(_UNSEEN_TEXT // _longest_row(file, parquet), 1), BLOCK_ROWS)
            batches = parquet.iter_batches(rows, columns=names, use_threads=False)
            for block in _joined(_unpacked(source, batches), math.inf if whole else BLOCK_ROWS):
                yield names, list(map(_cells, block))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, OverflowError) as error:
        raise source.error(f"this is not a Parquet file that can be read: {str(error)[:200]}") from None


def _check_size(source: Source, about: Any) -> None:
    """Refuse a file by the sizes that it states, and by its cells, of which millions can pack into a byte."""
    groups = [about.row_group(g) for g in range(about.num_row_groups)]
    sizes = [group.total_byte_size for group in groups]
    cells = sum(group.num_rows for group in groups) * about.num_columns
    source.check_unpacked(max(sizes, default=0), LARGEST_ROW_GROUP_MB)
    source.check_unpacked(max(sum(sizes), cells), math.inf)
    if source.most_megabytes is not None:
        source.check_unpacked(8 * cells, source.most_megabytes)


def _longest_row(file: Any, parquet: Any) -> int:
    """The most bytes that a row can repeat from others. One long text, stored once, can fill them all."""
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    about, columns = parquet.metadata, list(parquet.schema)
    texts = {c: column.path for c, column in enumerate(columns) if column.physical_type == "BYTE_ARRAY"}
    names, longest = list(texts.values()), [max(column.length, 0) for column in columns]
    packed = pq.ParquetFile(file, metadata=about, read_dictionary=names, buffer_size=MEGABYTE)
    for g in range(about.num_row_groups if texts else 0):
        # Damage that is an error on reading aborts the process if pyarrow is first asked about the column.
        if not next(parquet.iter_batches(1, [g], names, use_threads=False), None):
            continue
        for c, name in texts.items():
            chunk = about.row_group(g).column(c)
            if "DELTA_BYTE_ARRAY" in chunk.encodings:
                longest[c] = max(longest[c], chunk.total_uncompressed_size)
            elif any("DICTIONARY" in encoding for encoding in chunk.encodings):
                (first,) = next(packed.iter_batches(1, [g], [name], use_threads=False)).columns
                if hasattr(first, "dictionary"):  # Decimals may be stored as text is.
                    longest[c] = max(longest[c], pc.max(pc.binary_length(first.dictionary)).as_py() or 0)
    return 1 + sum(longest)


def _unpacked(source: Source, batches: Iterator[Any]) -> Iterator[list[Any]]:
    """The columns of each batch as numbers or as text, for as long as the text is within the limits."""
    size = 0
    for batch in batches:
        columns = list(map(_numbers_or_text, batch.columns))
        size += sum(max(column.nbytes - _FREE_BYTES_PER_CELL * len(column), 0) for column in columns)
        source.check_unpacked(size, source.most_megabytes or math.inf)
        yield columns


def _numbers_or_text(column: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_temporal(column.type):
        column = column.dictionary_encode()  # Writing a date is slow, and rows outnumber days.
    if pa.types.is_dictionary(column.type):
        return _numbers_or_written(column.dictionary).take(column.indices)
    return _numbers_or_written(column)


def _numbers_or_written(values: Any) -> Any:
    import pyarrow as pa

    numeric = pa.types.is_integer(values.type) or pa.types.is_floating(values.type)
    return values if numeric else values.cast(pa.string())


def _joined(batches: Iterator[list[Any]], rows: float) -> Iterator[list[Any]]:
    """The columns of consecutive batches, joined until they have so many `rows` or are large."""
    import pyarrow as pa

    while True:
        block, held, size = [], 0, 0
        while held < rows and (size < _UNSEEN_TEXT or rows == math.inf) and (columns := next(batches, None)):
            block.append(columns)
            held += len(columns[0])
            size += sum(column.nbytes for column in columns)
        if not block:
            return
        yield [pa.concat_arrays(parts) for parts in zip(*block, strict=True)] if block[1:] else block[0]


def _cells(column: Any) -> Cells:
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pa.types.is_string(column.type):
        return ValueCells(column.to_numpy(zero_copy_only=False))
    texts = column.fill_null("") if column.null_count else column
    # As signed bytes, those beyond ASCII are below the blanks.
    if np.frombuffer(texts.buffers()[2] or b"", np.int8).min(initial=127) <= ord(" "):
        texts.validate(full=True)
        texts = pc.utf8_trim_whitespace(texts)
    _, offsets, text = texts.buffers()
    cells = np.arange(texts.offset, texts.offset + len(texts), dtype=np.int32)
    return TextCells(np.frombuffer(text or b"", np.uint8), np.frombuffer(offsets, np.int32), cells)
