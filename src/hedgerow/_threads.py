"""The one thread pool, and the hand-over of work to a user's executor.

Callers cut work into pieces whose sizes do not depend on the number of workers, and combine the results
in order. So the answer is the same for any pool or cluster.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from itertools import chain, islice
from typing import Any, Generic, Protocol, TypeVar

from hedgerow import _checks
from hedgerow._errors import InputError
from hedgerow._progress import track

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 1024
# Pieces that wait on a user's executor. It bounds memory when the pieces come from a stream.
_EXECUTOR_BACKLOG = 16


class Executor(Protocol):
    """Anything with `submit`: a `concurrent.futures` executor, or a Dask `Client`."""

    def submit(self, function: Callable[..., Any], /, *args: Any) -> Any:
        """Start `function(*args)`, and return a future with `result()` and `cancel()`."""


class _Pool:
    def __init__(self) -> None:
        self.chosen: int | None = None
        self.forget_threads()

    def forget_threads(self) -> None:
        self.lock = threading.Lock()
        self.executor: ThreadPoolExecutor | None = None
        self.size = 0
        self.local = threading.local()

    def get(self, size: int) -> ThreadPoolExecutor:
        with self.lock:
            if self.executor is None or self.size != size:
                # A replaced pool finishes its work, and its threads end when its last caller lets go.
                self.executor = ThreadPoolExecutor(size, "hedgerow", setattr, (self.local, "inside", True))
                self.size = size
            return self.executor


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.forget_threads)


def set_threads(count: int | None) -> None:
    """Set the number of threads for the whole library; None restores the default."""
    _pool.chosen = (
        None if count is None else _checks.whole("threads", count, at_least=1, at_most=_MOST_THREADS)
    )


def get_threads() -> int:
    """The count from `set_threads`, or else HEDGEROW_THREADS, or else the processors available."""
    if _pool.chosen is not None:
        return _pool.chosen
    if setting := os.environ.get("HEDGEROW_THREADS"):
        if not (setting.isdecimal() and 1 <= int(setting) <= _MOST_THREADS):
            raise InputError(f"HEDGEROW_THREADS must be from 1 to {_MOST_THREADS}, not {setting!r}")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_tasks(
    function: Callable[[T], R],
    items: Iterable[T],
    *,
    executor: Executor | None = None,
    task: str | None = None,
    together: int = 1,
) -> Iterator[R]:
    """Yield `function(item)` in order, from the pool or from `executor`, reading `items` lazily.

    For an executor in other processes, `function` and the items must pickle. `task` names the work in
    progress reports. Ctrl-C takes effect between items, so keep each well under a second. An executor gets
    `together` items at a time, since a trip to a cluster can take longer than a small item does.
    """
    total = len(items) if isinstance(items, Sized) else None
    if executor is not None:
        if not callable(getattr(executor, "submit", None)):
            raise InputError(f"executor must have a submit method, as a Dask Client has; got {executor!r}")
        batches = (_Batch(function, batch) for batch in _batches(items, together))
        results: Iterator[R] = chain.from_iterable(
            _in_order(executor, _Batch.run, batches, _EXECUTOR_BACKLOG)
        )
    elif total == 1 or getattr(_pool.local, "inside", False) or (threads := get_threads()) == 1:
        # A pool thread that waited on the pool could deadlock it.
        results = map(function, items)
    else:
        results = _in_order(_pool.get(threads), function, items, 2 * threads)
    return results if task is None else track(task, results, total)


def map_chunks(function: Callable[[slice], R], size: int, chunk: int, *, task: str | None = None) -> list[R]:
    """Call `function` on consecutive slices of `range(size)` in the pool, and return the results."""
    slices = [slice(start, min(start + chunk, size)) for start in range(0, size, chunk)]
    return list(map_tasks(function, slices, task=task))


def _batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    stream = iter(items)
    while batch := list(islice(stream, size)):
        yield batch


class _Batch(Generic[T, R]):
    def __init__(self, function: Callable[[T], R], items: list[T]) -> None:
        self.function, self.items = function, items

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Dask leaves arrays at any address within its messages, and kernels need them aligned.
        vars(self).update(deepcopy(state))

    def run(self) -> list[R]:
        return list(map(self.function, self.items))


def _in_order(
    executor: Executor, function: Callable[[T], R], items: Iterable[T], backlog: int
) -> Iterator[R]:
    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(executor.submit(function, item))
            if len(pending) >= backlog:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
