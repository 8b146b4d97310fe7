"""Progress bars, and whether the running code is one task among many."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_in_task: ContextVar[bool] = ContextVar("in_task", default=False)


def in_task() -> bool:
    """Whether the caller runs inside `lifecourse.run_study` or `lifecourse.parallel.parallel_map`."""
    return _in_task.get()


@contextmanager
def as_task() -> Iterator[None]:
    """Mark the enclosed code as one task among many."""
    token = _in_task.set(True)
    try:
        yield
    finally:
        _in_task.reset(token)


def progress_bar(
    total: int | None, progress: bool | None = None, description: str = "", *, unit: str = "it", initial: int = 0
) -> Any:
    """A tqdm bar on standard error, to be used as a context manager.

    Parameters
    ----------
    total : int or None
        The number of steps.
    progress : bool, optional
        Whether to show it. By default it shows in a terminal or a notebook, but not inside a task.
    description, unit : str
        The text before the bar, and the name of a step.
    initial : int
        Steps already done.
    """
    from tqdm import tqdm

    if progress is None:
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        progress = watched and not in_task()
    return tqdm(total=total, desc=description or None, unit=unit, initial=initial, disable=not progress)
