"""Numbering the distinct rows of a table, and the distinct prefixes of sequences of rows."""

from collections.abc import Sequence

import numpy as np

from lifecourse.compiled import kernel


@kernel(_nrt=False)
def _number(keys: np.ndarray, continues: np.ndarray, slots: np.ndarray, numbers: np.ndarray, firsts: np.ndarray) -> int:
    count, last_slot = 0, np.uint64(slots.size - 1)
    for row in range(numbers.size):
        parent = numbers[row - 1] if continues[row] else -1
        code = np.uint64(parent + 1)
        for column in range(keys.shape[0] + 1):
            code = (code ^ (code >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
            code += keys[column, row] if column < keys.shape[0] else np.uint64(0)
        slot = (code >> np.uint64(32)) & last_slot
        while slots[slot] >= 0:
            other = slots[slot]
            same = parent == (numbers[other - 1] if continues[other] else -1)
            for column in range(keys.shape[0]):
                same = same and keys[column, row] == keys[column, other]
            if same:
                break
            slot = (slot + np.uint64(1)) & last_slot
        if slots[slot] < 0:
            slots[slot], numbers[row], firsts[count] = row, count, row
            count += 1
        else:
            numbers[row] = numbers[slots[slot]]
    return count


def number_distinct(
    columns: Sequence[np.ndarray], continues: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number, in order of first appearance, and the first row with each number.

    A row flagged in `continues` equals another only if the rows before the two are equal as well.
    """
    rows = len(columns[0])
    keys = np.empty((len(columns), rows), np.uint64)
    for key, column in zip(keys, columns, strict=True):
        key.view(np.float64 if column.dtype.kind == "f" else np.int64)[:] = column
    slots = np.full(1 << (rows + rows // 2).bit_length(), -1, np.int32)
    numbers, firsts = np.empty(rows, np.int64), np.empty(rows, np.int64)
    count = _number(keys, np.zeros(rows, bool) if continues is None else continues, slots, numbers, firsts)
    return numbers, firsts[:count].copy()


def ragged_range(counts: np.ndarray) -> np.ndarray:
    """0, 1, ..., count - 1 for each count, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
