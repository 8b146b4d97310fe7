"""Keeping BLAS on one thread."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

_controller = functools.cache(ThreadpoolController)


def one_blas_thread(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """The matrices are small and many: NumPy's and SciPy's thread pools would only wait on each other."""

    @functools.wraps(function)
    def limited(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
        with _controller().limit(limits=1, user_api="blas"):
            return function(*args, **kwargs)

    return limited
