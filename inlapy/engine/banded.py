"""The diagonal of a banded matrix's inverse. Only long random walks need it, so only they load Numba."""

import numpy as np

from lifecourse.compiled import kernel


@kernel
def inverse_diagonal(factor: np.ndarray) -> np.ndarray:
    """Takahashi's recursion on a lower Cholesky factor in LAPACK's band storage."""
    bands, count = factor.shape
    inverse = np.zeros((bands, count))
    for i in range(count - 1, -1, -1):
        reach = min(bands, count - i)
        for offset in range(reach - 1, -1, -1):
            total = 1 / factor[0, i] if offset == 0 else 0.0
            for k in range(1, reach):
                total -= factor[k, i] * inverse[abs(offset - k), i + min(offset, k)]
            inverse[offset, i] = total / factor[0, i]
    return inverse[0]
