"""One function over many items: here, on several cores, or on a Dask cluster."""

import functools
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from numbers import Integral
from typing import Any, TypeVar

from lifecourse.compiled import one_blas_thread, thread_count
from lifecourse.errors import InputError, warn
from lifecourse.progress import as_task, progress_bar
from lifecourse.workers import BATCH_SECONDS, DaskPool, Pool, ProcessPool

__all__ = ["WorkerDiedError", "as_finished", "parallel_map", "progress_bar", "worker_count"]

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

_LARGEST_BATCH = 500


class WorkerDiedError(RuntimeError):
    """The process that ran an item ended abruptly, and did so again when the item was retried alone."""


def worker_count(workers: int, client: Any = None) -> int:
    """The checked number of processes; -1 stands for one on each core."""
    if isinstance(workers, bool) or not isinstance(workers, Integral) or not (workers >= 1 or workers == -1):
        raise InputError(f"workers must be a positive whole number, or -1 for every core, not {workers!r}.")
    if client is not None and workers != 1:
        raise InputError("Give workers or client, not both: a Dask client brings its own workers.")
    return _cores() if workers == -1 else int(workers)


def _cores() -> int:
    import joblib

    return joblib.cpu_count()


def as_finished(
    function: Callable[[Any], Any], items: Sequence[Any], *, workers: int = 1, client: Any = None
) -> Generator[tuple[int, Any], None, None]:
    """Yield ``(position, function(item))`` as each item finishes; close the generator to abandon the rest.

    An item whose worker dies is retried alone at the end. If it dies again, its value is a `WorkerDiedError`.
    """
    count = worker_count(workers, client)
    if not items:
        return
    if client is None and count == 1:
        with one_blas_thread():
            for position, item in enumerate(items):
                with as_task():
                    value = function(item)
                yield position, value
        return
    pool: Pool
    if client is None:
        count = min(count, len(items))
        pool = ProcessPool(function, count, threads=max(1, min(_cores() // count, thread_count())))
    else:
        pool = DaskPool(function, client)
    with closing(pool):
        suspects: list[int] = []
        yield from _spread(pool, items, suspects)
        for position in sorted(suspects):
            yield position, _run_alone(pool, position, items[position])


def _spread(pool: Pool, items: Sequence[Any], suspects: list[int]) -> Iterator[tuple[int, Any]]:
    """Keep the pool full. The positions that were on a worker when it died are left in `suspects`."""
    waiting, under_way, size = deque(range(len(items))), 0, 1
    while waiting or under_way:
        while waiting and under_way < (capacity := pool.capacity()):
            batch = [waiting.popleft() for _ in range(min(size, -(-len(waiting) // capacity)))]
            pool.submit(batch, [items[position] for position in batch])
            under_way += 1
        batch, outcome = pool.collect()
        under_way -= 1
        if outcome is None:
            suspects.extend(batch)
            continue
        values, seconds = outcome
        waiting.extendleft(reversed(batch[len(values) :]))
        size = max(1, min(int(BATCH_SECONDS * len(values) / max(seconds, 1e-9)), _LARGEST_BATCH))
        yield from zip(batch, values, strict=False)


def _run_alone(pool: Pool, position: int, item: Any) -> Any:
    while True:
        pool.submit([position], [item])
        outcome = pool.collect()[1]
        if outcome is None:
            return WorkerDiedError("The worker process died, also on a retry: it crashed or ran out of memory.")
        if outcome[0]:
            return outcome[0][0]


def _with_warnings(function: Callable[[Any], Any], item: Any) -> tuple[Any, list[tuple[str, type[Warning]]]]:
    with warnings.catch_warnings(record=True) as caught:
        value = function(item)
    return value, [(str(warning.message), warning.category) for warning in caught]


def parallel_map(
    function: Callable[[_Item], _Value],
    items: Iterable[_Item],
    *,
    workers: int = 1,
    client: Any = None,
    progress: bool | None = None,
    description: str = "",
) -> list[_Value]:
    """``[function(item) for item in items]``, with the same values however the work is spread.

    Parameters
    ----------
    function : callable
        Sent once to each worker, so bind large data to it (closures will do) and keep the items small.
        Its first exception ends the run and is raised here; so are its warnings.
    items : iterable
        Each should carry its own seed if `function` draws random numbers.
    workers : int
        Processes on this machine; -1 for one on each core.
    client : dask.distributed.Client, optional
        A cluster to use instead.
    progress : bool, optional
        Whether to show a bar; by default, in a terminal or a notebook.
    description : str
        The text before the bar.

    Returns
    -------
    list
        In the order of `items`.
    """
    tasks = list(items)
    remote = worker_count(workers, client) > 1 or client is not None
    task: Callable[[Any], Any] = functools.partial(_with_warnings, function) if remote else function
    values: list[Any] = [None] * len(tasks)
    with (
        progress_bar(len(tasks), progress, description) as bar,
        closing(as_finished(task, tasks, workers=workers, client=client)) as finished,
    ):
        for position, value in finished:
            if isinstance(value, WorkerDiedError):
                raise WorkerDiedError(f"Item {position + 1} of {len(tasks)}: {value}")
            values[position] = value
            bar.update()
    if not remote:
        return values
    for message, category in dict.fromkeys(warning for _, raised in values for warning in raised):
        warn(message, category)
    return [value for value, _ in values]
