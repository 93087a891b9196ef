"""A user's file: where it is, what kind it is, and the options that say how to read it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias, TypedDict

from hedgerow import _checks
from hedgerow._errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]
Kind: TypeAlias = Literal["text", "workbook", "parquet"]

MEGABYTE = 2**20
LARGEST_PACKING_RATIO = 200
_SIGNATURES: dict[bytes, Kind] = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1": "parquet",
}
_PACKED = (
    b"\x1f\x8b",
    *(b"BZh%d1AY" % level for level in range(1, 10)),
    b"\xfd7zXZ",
    b"7z\xbc\xaf",
    b"\x28\xb5\x2f\xfd",
    b"Rar!\x1a",
)


class FileOptions(TypedDict, total=False):
    """Options of every reader. Each is found from the file when left out, and asked for when it cannot be."""

    sheet: str | int | None  # a workbook's sheet, by name or by position from 0
    encoding: str | None  # of text with no byte-order mark
    delimiter: str | None  # one character; a space stands for any run of blanks
    decimal: str | None  # the decimal mark, "." or ","
    dayfirst: bool | None  # whether 01/02/2024 is 1 February


@dataclass
class Source:
    """A local file being read. What its first rows settle holds for the later ones, and is kept here."""

    path: Path
    kind: Kind
    size: int
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    usual_sheet: str | None = None
    most_megabytes: int | None = None
    decimal_of: dict[str, str] = field(default_factory=dict)
    dayfirst_of: dict[str, bool] = field(default_factory=dict)

    @classmethod
    def open(cls, path: FilePath, options: FileOptions) -> Source:
        _check_options(options)
        if not isinstance(path, str | os.PathLike) or not isinstance(name := os.fspath(path), str):
            raise InputError(f"path must name a file, not be a {type(path).__name__}")
        if re.match(r"[a-zA-Z][\w+.-]+://", name):
            raise InputError(f"{name} is a URL, and only local files are read: download it first")
        try:
            local = Path(name).expanduser()
            if not local.is_file():
                raise InputError(f"{name}: {'not a regular file' if local.exists() else 'no such file'}")
            size = local.stat().st_size
            with local.open("rb") as file:
                start = file.read(8)
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"{name}: cannot be read: {error}") from None
        if start.startswith(_PACKED):
            raise InputError(f"{name}: the file is compressed: unpack it first")
        source = cls(local, _SIGNATURES.get(start[:4], "text"), size, **options)
        if source.kind != "workbook" and source.sheet is not None:
            raise InputError(f"{name}: sheet is for workbooks, and this is a {source.kind} file")
        return source

    @property
    def hides_percent_signs(self) -> bool:
        """A spreadsheet stores what it shows as 4.3% as 0.043, even under a heading that says percent."""
        return self.kind == "workbook"

    def error(self, message: str, row: int | None = None, column: str | None = None) -> InputError:
        """An error that names the file, and the sheet, row and column where there are any."""
        place = [str(self.path)]
        if isinstance(self.sheet, str):
            place.append(f"sheet {quoted(self.sheet)}")
        if row is not None:
            place.append(f"row {row}")
        if column is not None:
            place.append(f"column {quoted(column)}")
        return InputError(f"{', '.join(place)}: {message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name the file in an error from a constructor, which knows nothing of it."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from None

    def limit(self, megabytes: int, what: str) -> None:
        """Refuse a larger file. For a packed one, the limit will also hold for what is in it."""
        self.most_megabytes = megabytes
        if self.size > megabytes * MEGABYTE:
            raise self.error(
                f"{self.size / MEGABYTE:,.0f} MB is past the limit of {megabytes:,} MB for {what}"
            )

    def check_unpacked(self, size: int, megabytes: float) -> None:
        """Refuse content that is too large, or far larger than real data packed into such a file can be."""
        most = min(megabytes * MEGABYTE, 50 * MEGABYTE + LARGEST_PACKING_RATIO * self.size)
        if size > most:
            why = " for a file of its size, as a decompression bomb would be"
            raise self.error(
                f"it unpacks to {size / MEGABYTE:,.0f} MB, past the limit of {most / MEGABYTE:,.0f} MB"
                + (why if most < megabytes * MEGABYTE else " at once")
            )


def quoted(text: str) -> str:
    """Text from a file, short and free of control characters, for a message."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(texts: list[str] | tuple[str, ...], most: int = 15) -> str:
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(map(quoted, texts[:most])) + more


def _check_options(options: FileOptions) -> None:
    known = list(FileOptions.__annotations__)
    for name in options.keys() - known:
        from difflib import get_close_matches

        close = get_close_matches(name, known, 1)
        raise TypeError(f"unexpected keyword {name!r}" + (f": did you mean {close[0]!r}?" if close else ""))
    _checks.choice("decimal", options.get("decimal"), (".", ",", None))
    _checks.choice("dayfirst", options.get("dayfirst"), (True, False, None))
    if not isinstance(options.get("sheet"), str | None):
        _checks.whole("sheet, if not a name,", options["sheet"], at_least=0)
    delimiter = options.get("delimiter")
    if delimiter is not None and not re.fullmatch(r"[\t !#-~]", str(delimiter)):
        raise InputError(f"delimiter must be one ASCII character, not {delimiter!r}")
    if (encoding := options.get("encoding")) is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"encoding must be a name such as 'cp1252', not {encoding!r}") from None
