"""Drawing indices, with or without weights and replacement, as R's ``sample`` has since R 3.6."""

import numpy as np

from lifecourse.compiled import kernel
from lifecourse.random.generator import unif_rand


@kernel
def unif_index(state: np.ndarray, n: int) -> int:
    """One of 0, ..., n - 1, by rejection from the next power of two."""
    bits = 0
    while (1 << bits) < n:
        bits += 1
    while True:
        index = 0
        for _ in range(bits // 16 + 1):
            index = (index << 16) | int(65536.0 * unif_rand(state))
        index &= (1 << bits) - 1
        if index < n:
            return index


@kernel
def _sink(values: np.ndarray, labels: np.ndarray, node: int, size: int) -> None:
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size and values[child + 1] < values[child]:
            child += 1
        if values[node] <= values[child]:
            return
        values[node], values[child] = values[child], values[node]
        labels[node], labels[child] = labels[child], labels[node]
        node = child


@kernel
def _normalise(weights: np.ndarray) -> None:
    total = 0.0
    for i in range(weights.size):
        total += weights[i]
    for i in range(weights.size):
        weights[i] /= total


@kernel
def _rank(weights: np.ndarray, labels: np.ndarray) -> None:
    """Turn weights into decreasing probabilities. Heapsort is unstable, and so orders ties as R does."""
    _normalise(weights)
    for i in range(weights.size):
        labels[i] = i
    for node in range(weights.size // 2 - 1, -1, -1):
        _sink(weights, labels, node, weights.size)
    for last in range(weights.size - 1, 0, -1):
        weights[0], weights[last] = weights[last], weights[0]
        labels[0], labels[last] = labels[last], labels[0]
        _sink(weights, labels, 0, last)


@kernel
def _walk(probabilities: np.ndarray, count: int, target: float) -> int:
    mass = 0.0
    for place in range(count - 1):
        mass += probabilities[place]
        if target <= mass:
            return place
    return count - 1


@kernel
def weighted_index(state: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> int:
    """One index, as ``sample(n, 1, prob=weights) - 1``. Overwrites `weights` and the integer scratch `labels`."""
    _rank(weights, labels)
    return labels[_walk(weights, weights.size, unif_rand(state))]


@kernel
def fill_indices(state: np.ndarray, out: np.ndarray, n: int) -> None:
    for i in range(out.size):
        out[i] = unif_index(state, n)


@kernel
def fill_distinct(state: np.ndarray, out: np.ndarray, pool: np.ndarray) -> None:
    for i in range(out.size):
        place = unif_index(state, pool.size - i)
        out[i] = pool[place]
        pool[place] = pool[pool.size - i - 1]


@kernel
def fill_weighted(state: np.ndarray, out: np.ndarray, weights: np.ndarray, labels: np.ndarray, replace: bool) -> None:
    _rank(weights, labels)
    left, mass = weights.size, 1.0
    for i in range(out.size):
        place = _walk(weights, left, mass * unif_rand(state))
        out[i] = labels[place]
        if not replace:
            mass -= weights[place]
            left -= 1
            for later in range(place, left):
                weights[later], labels[later] = weights[later + 1], labels[later + 1]


@kernel
def fill_by_alias(
    state: np.ndarray, out: np.ndarray, weights: np.ndarray, queue: np.ndarray, alias: np.ndarray
) -> None:
    """Walker's (1977) method: each index keeps part of an equal share, and gives the rest to its alias."""
    n = weights.size
    _normalise(weights)
    poor, donor = 0, n
    for i in range(n):
        weights[i] *= n
        alias[i] = i
        if weights[i] < 1.0:
            queue[poor] = i
            poor += 1
        else:
            donor -= 1
            queue[donor] = i
    for place in range(n - 1 if poor else 0):
        if donor == n:
            break
        alias[queue[place]] = queue[donor]
        weights[queue[donor]] += weights[queue[place]] - 1.0
        if weights[queue[donor]] < 1.0:
            donor += 1
    for i in range(out.size):
        share = unif_index(state, n)
        out[i] = share if unif_rand(state) < weights[share] else alias[share]


@kernel
def fill_by_row(state: np.ndarray, out: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = weighted_index(state, weights[i], labels)
