"""Compiling kernels with Numba, and running them on threads."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numba

_state = threading.local()


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """``numba.njit`` that releases the GIL, divides as NumPy does, and caches wherever a folder can be written."""
    if function is None:
        return functools.partial(kernel, **options)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache is writable.
        return numba.njit(**options)(function)


def thread_count() -> int:
    """The threads that a kernel may use: ``NUMBA_NUM_THREADS``, which joblib sets in its workers, or every core."""
    return 1 if getattr(_state, "single", False) else int(numba.config.NUMBA_NUM_THREADS)


@contextmanager
def single_thread() -> Iterator[None]:
    """Keep kernels on the calling thread, where chains or workers already fill the cores."""
    before, _state.single = getattr(_state, "single", False), True
    try:
        yield
    finally:
        _state.single = before


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(int(numba.config.NUMBA_NUM_THREADS), thread_name_prefix="lifecourse")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_ranges(task: Callable[[int, int], object], count: int, grain: int = 1) -> None:
    """Call ``task(start, stop)`` over ``range(count)``, on threads if each gets at least `grain` items.

    Each item must write its own outputs, so that the split never changes a result. Plain threads stand in for
    Numba's ``prange``, which compiles slowly and whose default layer aborts when two chains enter it at once.
    """
    parts = max(1, min(thread_count(), count // max(grain, 1)))
    if parts == 1:
        task(0, count)
        return
    edges = [count * part // parts for part in range(parts + 1)]
    others = [_pool().submit(task, start, stop) for start, stop in zip(edges[1:-1], edges[2:], strict=True)]
    try:
        task(0, edges[1])
    finally:
        wait(others)
    for future in others:
        future.result()


@functools.lru_cache(maxsize=1)
def _thread_pools(_modules_loaded: int) -> Any:
    """Finding the libraries takes milliseconds, so it is repeated only after an import."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra on one thread: its rounding depends on the count, and small matrices gain nothing."""
    with _thread_pools(len(sys.modules)).limit(limits=1):
        yield
