import os
import threading
import warnings

import pytest

from lifecourse import InputError
from lifecourse.parallel import parallel_map


@pytest.mark.parametrize("workers", [1, 2])
def test_values_come_in_order_with_warnings_and_one_blas_thread(workers):
    def square(number):
        from threadpoolctl import threadpool_info

        if number == 7:
            warnings.warn("seven", UserWarning, stacklevel=1)
            assert {pool["num_threads"] for pool in threadpool_info()} == {1}
        return number**2, os.getpid()

    with pytest.warns(UserWarning, match="seven"):
        squares, processes = zip(*parallel_map(square, range(300), workers=workers), strict=True)
    assert list(squares) == [number**2 for number in range(300)]
    assert len(set(processes)) == workers


def test_an_error_in_a_worker_is_raised():
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda number: 1 / number, [0], workers=2)


def test_bad_arguments_are_explained():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        parallel_map(lambda _: lock.locked(), [1], workers=2)
    with pytest.raises(InputError, match="workers must"):
        parallel_map(abs, [1], workers=0)
    with pytest.raises(InputError, match="not both"):
        parallel_map(abs, [1], workers=2, client=object())
    with pytest.raises(InputError, match="dask.distributed.Client"):
        parallel_map(abs, [1], client="cluster")
