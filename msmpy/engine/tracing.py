"""Vector arithmetic that writes LLVM code as Python runs it.

A model's states and transitions are known only at run time. Looping over them in a kernel costs more than the
arithmetic does, and asking Numba to compile each structure takes seconds. So the loops over them run once, in Python,
on these values, and leave straight-line code that handles `LANES` intervals at a time in registers. LLVM, which Numba
brings, lowers that to whatever vector instructions the processor has.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir

LANES = 8

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
VECTOR = ir.VectorType(DOUBLE, LANES)
_BITS = ir.VectorType(INT64, LANES)
_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


def _arithmetic(instruction: str, swapped: bool = False) -> Callable[["Lanes", Any], "Lanes"]:
    def apply(self: "Lanes", other: Any) -> "Lanes":
        operands = (self.value, self.trace.lanes(other).value)
        emit = getattr(self.trace.builder, instruction)
        return Lanes(self.trace, emit(*(operands[::-1] if swapped else operands), flags=("contract",)))

    return apply


class Lanes:
    """`LANES` doubles in the code being written."""

    def __init__(self, trace: "Trace", value: Any) -> None:
        self.trace, self.value = trace, value

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", swapped=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", swapped=True)

    def __gt__(self, other: Any) -> Any:
        return self.trace.builder.fcmp_ordered(">", self.value, self.trace.lanes(other).value)

    def __lt__(self, other: Any) -> Any:
        return self.trace.lanes(other) > self


class Trace:
    """The operations that are not arithmetic. Indices count elements, and none is checked."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def lanes(self, value: Any) -> Lanes:
        """A vector as it is; a Python number, or a double in the code, in every lane."""
        if isinstance(value, Lanes):
            return value
        if isinstance(value, int | float):
            return Lanes(self, ir.Constant(VECTOR, [float(value)] * LANES))
        if value.type == VECTOR:
            return Lanes(self, value)
        first = self.builder.insert_element(ir.Constant(VECTOR, ir.Undefined), value, INT32(0))
        return Lanes(self, self._shuffle(first, first, [0] * LANES))

    def where(self, condition: Any, then: Any, otherwise: Any) -> Lanes:
        return Lanes(self, self.builder.select(condition, self.lanes(then).value, self.lanes(otherwise).value))

    def maximum(self, first: Lanes, second: Any) -> Lanes:
        return self.where(first < second, second, first)

    def minimum(self, first: Lanes, second: Any) -> Lanes:
        return self.where(first > second, second, first)

    def across(self, vector: Lanes, combine: Callable[[Lanes, Lanes], Lanes]) -> Any:
        """The lanes combined into one double."""
        for shift in (4, 2, 1):
            vector = combine(
                vector, Lanes(self, self._shuffle(vector.value, vector.value, [lane ^ shift for lane in range(LANES)]))
            )
        return self.builder.extract_element(vector.value, INT32(0))

    def exp(self, x: Lanes) -> Lanes:
        """Results below the normal range are flushed to zero."""
        # Adding 1.5 * 2**52 rounds to a whole number, which is left in the low bits.
        rounded = x * (1 / math.log(2)) + 1.5 * 2.0**52
        whole, builder = rounded - 1.5 * 2.0**52, self.builder
        bits = builder.shl(
            builder.add(builder.bitcast(rounded.value, _BITS), _BITS([1023] * LANES)), _BITS([52] * LANES)
        )
        series = _polynomial(x - whole * _LOG2_HIGH - whole * _LOG2_LOW, [1 / math.factorial(k) for k in range(13)])
        return self.where(x > 709.0, math.inf, self.where(x < -708.0, 0.0, series * builder.bitcast(bits, VECTOR)))

    def log(self, x: Lanes) -> Lanes:
        """For positive, normal numbers."""
        # x = 2**whole * mantissa, with the mantissa within sqrt(2) of 1, where the series of atanh is short.
        builder, shift = self.builder, _BITS([52] * LANES)
        bits, root_half = builder.bitcast(x.value, _BITS), int(np.float64(math.sqrt(0.5)).view(np.int64))
        exponent = builder.ashr(builder.sub(bits, _BITS([root_half] * LANES)), shift)
        mantissa = self.lanes(builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), VECTOR))
        whole = self.lanes(builder.sitofp(builder.trunc(exponent, ir.VectorType(INT32, LANES)), VECTOR))
        ratio = (mantissa - 1.0) / (mantissa + 1.0)
        series = _polynomial(ratio * ratio, [2 / (2 * k + 1) for k in range(10)])
        return whole * math.log(2) + ratio * series + (x - x)  # x - x passes on a NaN

    def at(self, pointer: Any, index: Any) -> Any:
        return self.builder.gep(pointer, [INT64(index) if isinstance(index, int) else index])

    def load(self, pointer: Any, index: Any = 0) -> Lanes:
        return Lanes(
            self, self.builder.load(self.builder.bitcast(self.at(pointer, index), VECTOR.as_pointer()), align=8)
        )

    def store(self, pointer: Any, index: Any, vector: Any) -> None:
        self.builder.store(
            self.lanes(vector).value, self.builder.bitcast(self.at(pointer, index), VECTOR.as_pointer()), align=8
        )

    def load_all(self, pointer: Any, count: int) -> list[Lanes]:
        return [self.load(pointer, index * LANES) for index in range(count)]

    def store_all(self, pointer: Any, vectors: Sequence[Lanes]) -> None:
        for index, vector in enumerate(vectors):
            self.store(pointer, index * LANES, vector)

    def gather(self, table: Any, starts: Any, columns: int) -> list[Lanes]:
        """The columns of the rows that begin at `starts`, an offset for each lane. Rows are padded to whole vectors."""
        rows = self._rows(table, starts)
        groups = [self._transposed([self.load(row, first) for row in rows]) for first in range(0, columns, LANES)]
        return [column for group in groups for column in group][:columns]

    def scatter(self, table: Any, starts: Any, columns: Sequence[Lanes], add: bool = True) -> None:
        """The reverse of `gather`. Rows are added one at a time, since lanes may share one."""
        rows = self._rows(table, starts)
        for first in range(0, len(columns), LANES):
            group = [*columns[first : first + LANES], *[self.lanes(0.0)] * LANES][:LANES]
            for row, values in zip(rows, self._transposed(group), strict=True):
                self.store(row, first, self.load(row, first) + values if add else values)

    def has(self, flags: Any, bit: int) -> Any:
        return self.builder.icmp_unsigned("!=", self.builder.and_(flags, INT64(bit)), INT64(0))

    def choose(
        self, condition: Any, then: Callable[[], Sequence[Any]], otherwise: Callable[[], Sequence[Any]]
    ) -> list[Lanes]:
        """The vectors from one of two branches."""
        ends = []
        with self.builder.if_else(condition) as branches:
            for branch, write in zip(branches, (then, otherwise), strict=True):
                with branch:
                    ends.append(([self.lanes(value) for value in write()], self.builder.block))
        merged = [Lanes(self, self.builder.phi(VECTOR)) for _ in ends[0][0]]
        for values, block in ends:
            self._arrive(merged, values, block)
        return merged

    def repeat(
        self, times: Any, initial: Sequence[Any], step: Callable[[Any, list[Lanes]], Sequence[Lanes]]
    ) -> list[Lanes]:
        """``values = step(turn, values)`` for turns 0 to ``times - 1``, and at least once."""
        builder, entry = self.builder, self.builder.block
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        turn, values = builder.phi(INT64), [Lanes(self, builder.phi(VECTOR)) for _ in initial]
        results, following = list(step(turn, values)), builder.add(turn, INT64(1))
        turn.add_incoming(INT64(0), entry)
        turn.add_incoming(following, builder.block)
        self._arrive(values, initial, entry)
        self._arrive(values, results, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, times), body, after)
        builder.position_at_end(after)
        return results

    @contextmanager
    def returning(self, condition: Any, code: int) -> Iterator[None]:
        """If the condition holds, do what is written inside and return the code."""
        with self.builder.if_then(condition):
            yield
            self.builder.ret(INT64(code))

    def _arrive(self, merged: Sequence[Lanes], values: Sequence[Any], block: Any) -> None:
        for phi, value in zip(merged, values, strict=True):
            phi.value.add_incoming(self.lanes(value).value, block)

    def _rows(self, table: Any, starts: Any) -> list[Any]:
        return [
            self.at(table, self.builder.zext(self.builder.load(self.at(starts, lane)), INT64)) for lane in range(LANES)
        ]

    def _shuffle(self, first: Any, second: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT32, LANES), order))

    def _transposed(self, vectors: list[Lanes]) -> list[Lanes]:
        rows = [vector.value for vector in vectors]
        for bit in (1, 2, 4):
            low = [LANES + column - bit if column & bit else column for column in range(LANES)]
            for row in (row for row in range(LANES) if not row & bit):
                pair = rows[row], rows[row + bit]
                rows[row], rows[row + bit] = (
                    self._shuffle(*pair, low),
                    self._shuffle(*pair, [index + bit for index in low]),
                )
        return [Lanes(self, row) for row in rows]


def _polynomial(x: Lanes, coefficients: list[float]) -> Lanes:
    value = x * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        value = value * x + coefficient
    return value
