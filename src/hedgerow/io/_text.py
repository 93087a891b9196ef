"""Rows from delimited text in any usual encoding, a block at a time."""

import codecs
import logging
from collections.abc import Callable, Iterator
from itertools import chain
from typing import TypeAlias

import numpy as np

from hedgerow.cyext import _delimited
from hedgerow.io._cells import INVISIBLE, Rows, TextCells
from hedgerow.io._source import MEGABYTE, Source

log = logging.getLogger(__name__)

# The tests that rows pass when cut at a delimiter, the weightiest first.
Fit: TypeAlias = Callable[[Rows, str], tuple[bool, ...]]

BLOCK = 4 * MEGABYTE
LONGEST_ROW = MEGABYTE
DELIMITERS = ",;\t| "
_SAMPLE = 2**17
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8 are read in the Western code page, so that a file may even mix the two.
_WESTERN = bytes(range(256)).decode("cp1252", "replace")
_STRAY_QUOTE = 'a quotation mark (") opens a cell here, and none closes it'


def text_rows(source: Source, fit: Fit, whole: bool) -> Iterator[Rows]:
    """The file's rows, `whole` or in blocks, cut at the delimiter under which its first rows `fit` best."""
    blocks = utf8_blocks(source)
    data = b"".join(blocks) if whole else next(blocks, b"")
    if source.delimiter is None:
        sample, final = data[:_SAMPLE], len(data) <= _SAMPLE
        source.delimiter = _best_delimiter(sample, final, fit)
    line = 1
    for following in chain(blocks, [None]):
        rows, used, lines, stray = _split(data, source.delimiter, following is None, line)
        line += lines
        if stray:
            raise source.error(_STRAY_QUOTE, line)
        if len(data) - used > LONGEST_ROW:
            limit = f"the row is longer than the limit of {LONGEST_ROW // MEGABYTE} MB"
            raise source.error(_STRAY_QUOTE if b"\n" in data[used : used + LONGEST_ROW] else limit, line)
        yield rows
        data = data[used:] + (following or b"")


def utf8_blocks(source: Source) -> Iterator[bytes]:
    """The file's text in blocks of UTF-8, with plain spaces and without invisible characters."""
    encoding = _stated_encoding(source)
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "surrogateescape")
    warned = False
    for block in chain(_blocks(source, BLOCK), [b""]):
        if not (encoding in (None, "utf-8-sig") and block.isascii() and not decoder.getstate()[0]):
            try:
                block, strays = _as_utf8(decoder.decode(block, final=not block))
            except UnicodeError as error:
                message = f"the text is not {encoding} ({error}): name the right encoding="
                raise source.error(message) from None
            if strays and not warned:
                log.warning("%s is not UTF-8, and is read as cp1252; encoding= names another", source.path)
                warned = True
        if b"\0" in block:
            raise source.error("it holds NUL bytes, so it is not text, or else it needs encoding=")
        if block:
            yield block


def _best_delimiter(sample: bytes, final: bool, fit: Fit) -> str:
    fits = {}
    for mark in (mark for mark in DELIMITERS if mark.encode() in sample):
        fits[mark] = fit(_split(sample, mark, final, 1)[0], mark)
        if all(fits[mark]):
            break
    return max(fits, key=fits.__getitem__, default=",")


def _as_utf8(text: str) -> tuple[bytes, bool]:
    """The text cleaned and encoded, and whether it held bytes that the decoder had escaped."""
    strays = False
    while True:
        for character, plain in INVISIBLE.items():
            text = text.replace(character, plain)
        try:
            return text.encode(), strays
        except UnicodeEncodeError as error:
            stray, strays = text[error.start], True
            text = text.replace(stray, _WESTERN[ord(stray) & 0xFF])


def _blocks(source: Source, size: int) -> Iterator[bytes]:
    try:
        with source.path.open("rb") as file:
            while block := file.read(size):
                yield block
    except OSError as error:
        raise source.error(f"cannot be read: {error}") from None


def _stated_encoding(source: Source) -> str | None:
    """What a byte-order mark or the user says, or UTF-16 if every other byte is zero."""
    start = next(_blocks(source, 200), b"")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return source.encoding or encoding
    return source.encoding


def _split(data: bytes, delimiter: str, final: bool, line: int) -> tuple[Rows, int, int, bool]:
    # Pages of these buffers that stay untouched take no memory.
    text = np.empty(len(data) + 3, np.uint8)
    offsets, first, lines = (np.empty(len(data) + 3, np.int32) for _ in range(3))
    count, used, lines_read, stray = _delimited.split(
        data, ord(delimiter), final, LONGEST_ROW, text, offsets, first, lines
    )
    bounds = first[: count + 1]
    cells = TextCells(text, offsets, np.empty(0, np.int32))
    return (
        Rows(cells, bounds[:-1], np.diff(bounds), np.add(lines[:count], line, dtype=np.intp)),
        used,
        lines_read,
        stray,
    )
