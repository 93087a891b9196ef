"""Rows from a sheet of an xlsx, xls or ods workbook."""

import os
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Callable
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

import numpy as np

from hedgerow._errors import InputError
from hedgerow.io import _workbook_worker
from hedgerow.io._cells import Rows, ValueCells
from hedgerow.io._source import MEGABYTE, Source, listed
from hedgerow.io._workbook_worker import Grid

LARGEST_UNPACKED_MB = 1_000
_UNREADABLE = "this is not a workbook that can be read"


def sheet_rows(source: Source, suits: Callable[[Rows], bool]) -> Rows:
    """The rows of the chosen sheet, or else of the only visible sheet that `suits` the reader."""
    names, grids = _read_sheets(source, _unpacked_size(source))
    if not grids:
        wanted, source.sheet = source.sheet, None
        missing = "visible sheet" if wanted is None else f"sheet {wanted!r}"
        raise source.error(f"there is no {missing}; the sheets are {listed(names)}")
    sheets = {name: _rows(grid) for name, grid in grids.items()}
    filled = [name for name in grids if grids[name]] or list(grids)
    suitable = [name for name in filled if suits(sheets[name])]
    if len(suitable) > 1:
        raise source.error(f"several sheets hold such a table: choose one of {listed(suitable)} with sheet=")
    source.sheet = (suitable or filled)[0]
    return sheets[source.sheet]


def _unpacked_size(source: Source) -> int:
    """The size that the workbook states for its parts, once it has passed the checks on archives."""
    try:
        if not zipfile.is_zipfile(source.path):
            return source.size
        with zipfile.ZipFile(source.path) as archive:
            parts = archive.infolist()
            source.check_unpacked(size := sum(part.file_size for part in parts), LARGEST_UNPACKED_MB)
            if not any(part.filename.lower().endswith((".rels", "content.xml")) for part in parts):
                raise source.error("the file is a zip archive, and not a workbook: unpack it first")
            for part in parts:
                if part.filename.endswith((".xml", ".rels")) and part.compress_type <= zipfile.ZIP_DEFLATED:
                    with archive.open(part) as content:
                        if b"<!ENTITY" in content.read(2**16).replace(b"\0", b""):
                            raise source.error("XML that declares entities is refused")
    except InputError:
        raise
    except Exception as error:  # A damaged archive raises errors of many kinds.
        raise source.error(f"{_UNREADABLE}: {str(error)[:200]}") from None
    return size


def _read_sheets(source: Source, size: int) -> tuple[list[str], dict[str, Grid]]:
    sheet = source.sheet if isinstance(source.sheet, str | None) else int(source.sheet)
    arguments = (str(source.path), sheet, source.usual_sheet)
    if not Path(sys.executable or "").name.lower().startswith("python"):
        # An application that embeds Python may have no interpreter to start.
        try:
            return _workbook_worker.read_sheets(*arguments)
        except Exception as error:
            raise source.error(f"{_UNREADABLE}: {str(error)[:200]}") from None
    memory, seconds = 500 * MEGABYTE + 30 * size, 30 + size // MEGABYTE
    spec = find_spec("python_calamine")
    packages = str(Path(spec.origin).parents[1]) if spec and spec.origin else ""
    done = subprocess.run(
        [sys.executable, "-P", "-S", _workbook_worker.__file__],
        input=pickle.dumps((memory, seconds, *arguments)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": packages, "RUST_BACKTRACE": "0"},
        check=False,
    )
    if done.returncode == 0:
        return pickle.loads(done.stdout)  # type: ignore[no-any-return]
    complaint = done.stderr.decode(errors="replace").strip()
    if not complaint or re.search("MemoryError|memory allocation|capacity overflow", complaint):
        raise source.error(
            f"the workbook is past the limit of {memory // MEGABYTE:,} MB and {seconds} s for its size: "
            "delete any stray cells far from the table, or save the sheet as CSV"
        )
    hint = "" if zipfile.is_zipfile(source.path) else "; if it has a password, save it without one"
    raise source.error(f"{_UNREADABLE}: {complaint.splitlines()[-1].partition(': ')[2][:200]}{hint}")


def _rows(grid: Grid) -> Rows:
    width = len(next(iter(grid.values()), []))
    cells = np.fromiter(chain([""], chain.from_iterable(grid.values())), object, 1 + width * len(grid))
    first = 1 + width * np.arange(len(grid))
    return Rows(ValueCells(cells), first, np.full(len(grid), width), np.fromiter(grid, np.intp))
