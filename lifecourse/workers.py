"""The places where tasks run: this process, joblib's worker processes, or a Dask cluster."""

import functools
import os
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, Protocol

from lifecourse.compiled import one_blas_thread, single_thread
from lifecourse.errors import InputError
from lifecourse.progress import as_task

# Quick tasks travel in batches. A worker hands back what it has after this long, which bounds what its death loses.
BATCH_SECONDS = 0.1

_LARGEST_INLINE_BYTES = 100_000

Batch = list[int]
Outcome = tuple[list[Any], float]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

# Tasks reseed process-wide random streams, so the threads of one Dask worker take turns.
_one_task_at_a_time = threading.RLock()
_received: dict[str, Callable[[Any], Any]] = {}


class Pool(Protocol):
    """Workers that take batches of items."""

    def capacity(self) -> int:
        """How many batches may be under way at once."""

    def submit(self, batch: Batch, items: Sequence[Any]) -> None:
        """Start on `items`, whose positions are `batch`."""

    def collect(self) -> tuple[Batch, Outcome | None]:
        """Wait for a batch; gives the results of its first items and their seconds, or None if its worker died."""

    def close(self) -> None:
        """Abandon what is under way, and release the workers."""


def run_batch(function: Callable[[Any], Any], items: Sequence[Any]) -> Outcome:
    """The results for at least the first item, and for as many more as start in time; and the seconds taken."""
    results = []
    with one_blas_thread(), as_task():
        start = time.perf_counter()
        for item in items:
            results.append(function(item))
            if time.perf_counter() - start > BATCH_SECONDS:
                break
        return results, time.perf_counter() - start


def _pickled(function: Callable[[Any], Any]) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"The function cannot be sent to other processes ({error}). "
            "Open files, locks and connections inside it, or use workers=1 without a client."
        ) from error


def _run_received(token: str, payload: bytes | None, items: Sequence[Any], own_process: bool) -> Outcome:
    import cloudpickle

    with _one_task_at_a_time, nullcontext() if own_process else single_thread():
        if token not in _received:
            assert payload is not None
            _received.clear()
            _received[token] = cloudpickle.loads(payload)
        return run_batch(_received[token], items)


def _exit_with_parent(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class ProcessPool:
    """joblib's processes, each with an executor of its own: a shared one would end them all when one dies."""

    def __init__(self, function: Callable[[Any], Any], count: int, threads: int) -> None:
        self._payload, self._count = _pickled(function), count
        self._environment = {**dict.fromkeys(_THREAD_VARIABLES, "1"), "NUMBA_NUM_THREADS": str(threads)}
        self._idle: deque[Any] = deque()
        self._busy: dict[Any, tuple[Any, Batch]] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def capacity(self) -> int:
        return self._count

    def submit(self, batch: Batch, items: Sequence[Any]) -> None:
        from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

        if self._idle:
            executor, payload = self._idle.popleft(), None
        else:
            executor = ProcessPoolExecutor(
                1, env=self._environment, initializer=_exit_with_parent, initargs=(os.getpid(),)
            )
            payload = self._payload
        try:
            future = executor.submit(_run_if_received, payload, items)
        except BrokenProcessPool:  # It died while idle.
            executor.shutdown(wait=False)
            return self.submit(batch, items)
        self._busy[future] = (executor, batch)
        future.add_done_callback(self._finished.put)

    def collect(self) -> tuple[Batch, Outcome | None]:
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        future = self._finished.get()
        executor, batch = self._busy.pop(future)
        if isinstance(future.exception(), TerminatedWorkerError):
            executor.shutdown(wait=False)
            return batch, None
        self._idle.append(executor)
        if (outcome := future.result()) is None:  # joblib renewed the process, which has lost the function.
            self._idle.pop().shutdown(wait=False)
            return batch, ([], 0.0)
        return batch, outcome

    def close(self) -> None:
        for executor, _ in self._busy.values():
            executor.shutdown(wait=True, kill_workers=True)
        for executor in self._idle:
            executor.shutdown(wait=True)


def _run_if_received(payload: bytes | None, items: Sequence[Any]) -> Outcome | None:
    if payload is None and "own" not in _received:
        return None
    return _run_received("own", payload, items, True)


class DaskPool:
    """The workers of a ``dask.distributed.Client``. Only the client's process needs a disk."""

    def __init__(self, function: Callable[[Any], Any], client: Any) -> None:
        if not all(hasattr(client, method) for method in ("submit", "nthreads", "cancel")):
            raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
        from distributed import as_completed

        self._client, self._token = client, uuid.uuid4().hex
        # A small function rides with each batch, so that no worker waits on a dead one for it. A large one is sent
        # once, as a task: unlike scattered data, that is made again if the worker that holds it dies.
        self._payload: Any = _pickled(function)
        if len(self._payload) > _LARGEST_INLINE_BYTES:
            self._payload = client.submit(bytes, self._payload, key=f"function-{self._token}")
        self._busy: dict[Any, Batch] = {}
        self._finished = as_completed(loop=client.loop)
        self._workers, self._counted = 0, -float("inf")

    def capacity(self) -> int:
        if time.monotonic() - self._counted > 1:
            self._workers, self._counted = len(self._client.nthreads()), time.monotonic()
        return 2 * max(self._workers, 1)

    def submit(self, batch: Batch, items: Sequence[Any]) -> None:
        # Bound in a partial, the items are not searched for Dask's keys and tasks.
        task = functools.partial(_run_received, self._token, items=items, own_process=False)
        future = self._client.submit(task, self._payload, key=f"lifecourse-{uuid.uuid4().hex}")
        self._busy[future] = batch
        self._finished.add(future)

    def collect(self) -> tuple[Batch, Outcome | None]:
        from distributed import KilledWorker

        future = next(self._finished)
        batch = self._busy.pop(future)
        try:
            return batch, future.result()
        except KilledWorker:
            return batch, None

    def close(self) -> None:
        if self._client.status == "running":
            self._client.cancel(list(self._busy))
        self._payload = None
