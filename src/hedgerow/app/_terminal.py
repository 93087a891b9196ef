"""What a command needs around its work: threads or a cluster, progress, and errors without a traceback."""

import logging
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import typer

from hedgerow._errors import HedgerowError, InputError
from hedgerow._progress import on_progress
from hedgerow._threads import Executor, set_threads

# Work that ends sooner than this, in seconds, shows no bar.
_PATIENCE = 0.5


@contextmanager
def command(threads: int | None = None, scheduler: str | None = None) -> Iterator[Executor | None]:
    """Yield the cluster's client, if there is a `scheduler`."""
    try:
        with ExitStack() as stack:
            if not logging.root.handlers:
                # For this command alone, since the next in this process may have another standard error.
                logging.basicConfig(format="%(levelname)s: %(message)s")
                stack.callback(logging.root.removeHandler, logging.root.handlers[0])
            set_threads(threads)
            if sys.stderr.isatty():
                stack.enter_context(_progress_bars())
            yield None if scheduler is None else stack.enter_context(_client(scheduler))
    except BrokenPipeError:
        raise
    except (HedgerowError, OSError) as error:
        typer.echo(f"error: {_printable(str(error))}", err=True)
        raise typer.Exit(1) from None


def expanded(path: str | Path, folder: Path = Path()) -> Path:
    """The path with ~ as the home folder. A shell leaves it be in quotes, and in --out=~/results."""
    try:
        return folder / Path(path).expanduser()
    except RuntimeError:
        return (folder / path).absolute()


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    typer.echo(_printable(text).encode(encoding, "replace").decode(encoding))


def _printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'hedgerow[cluster]'") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None


@contextmanager
def _progress_bars() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import Progress, TaskID

    bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    shown: dict[str, TaskID] = {}
    start = time.monotonic()

    def update(task: str, done: int, total: int | None) -> None:
        if task not in shown:
            shown[task] = bars.add_task(task)
        bars.update(shown[task], completed=done, total=total)
        if done == total:
            bars.remove_task(shown.pop(task))
        elif time.monotonic() - start > _PATIENCE:
            bars.start()

    try:
        with on_progress(update):
            yield
    finally:
        if bars.live.is_started:
            bars.stop()
