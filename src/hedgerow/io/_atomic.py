"""Writing that either finishes or leaves the earlier file as it was."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hedgerow._errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a new path to write, which takes the place of `path` if the block ends without an error."""
    try:
        target = Path(path).expanduser().resolve()
        exists = target.exists()
    except (TypeError, ValueError, OSError, RuntimeError) as error:
        raise InputError(f"cannot write {path}: {error}") from None
    if exists and not target.is_file():
        raise InputError(f"cannot write {path}: it is a folder or a device")
    draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}.part")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        if exists:
            # A file that was kept private stays so.
            draft.chmod(target.stat().st_mode & 0o777 | 0o600)
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
