"""Explicit SIMD vectors for Numba.

A model's structure is known only at run time, so the kernel's inner loops are a few iterations long and LLVM will
not vectorise them. These types let it work on `LANES` intervals at once. LLVM lowers them to whatever the
processor has. All arrays are flat and contiguous, and no index is checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 16
"""Intervals that are processed together."""
ROW = 8
"""Tables with a row for each interval are padded to a multiple of this many columns."""

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_FUSE = ("contract",)
_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


class Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Vector({width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_DOUBLE, vector.width))


def padded(columns: int) -> int:
    """The stride of a table with this many columns."""
    return -(-columns // ROW) * ROW


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.zeros(size + ROW)
    start = -raw.__array_interface__["data"][0] // 8 % ROW
    return raw[start : start + size].reshape(shape)


def _constant(like: Any, value: float) -> Any:
    return ir.Constant(like.type, [value] * like.type.count)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(order)), order))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(ir.VectorType(_DOUBLE, width), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, types.float64), _INT32(0))
    return _shuffle(builder, first, empty, [0] * width)


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _as_vector(builder: Any, pointer: Any, width: int) -> Any:
    return builder.bitcast(pointer, ir.VectorType(_DOUBLE, width).as_pointer())


def _widest(kinds: Any) -> Vector | None:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _lower_elementwise(build: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        width = sig.return_type.width
        return build(
            builder, *(_broadcast(context, builder, *pair, width) for pair in zip(args, sig.args, strict=True))
        )

    return lower


def _define_operator(instruction: str, *functions: Any) -> None:
    class Typing(AbstractTemplate):
        def generic(self, args: Any, _keywords: Any) -> Any:
            vector = _widest(args)
            return vector and signature(vector, *(kind if kind == vector else types.float64 for kind in args))

    lower = _lower_elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))
    for function in functions:
        infer_global(function)(type("Typing", (Typing,), {}))
        for kinds in ((Vector, Vector), (Vector, types.Float), (types.Float, Vector)):
            lower_builtin(function, *kinds)(lower)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _loader(width: int) -> Any:
    @intrinsic
    def load(_typing: Any, array: Any, _index: Any) -> Any:
        def lower(context: Any, builder: Any, _sig: Any, args: Any) -> Any:
            return builder.load(_as_vector(builder, _element(context, builder, array, *args), width), align=8)

        return Vector(width)(array, types.intp), lower

    return load


def _filler(width: int) -> Any:
    @intrinsic
    def fill(_typing: Any, _value: Any) -> Any:
        return Vector(width)(types.float64), _lower_elementwise(lambda _builder, vector: vector)

    return fill


load, load_row = _loader(LANES), _loader(ROW)
fill, fill_row = _filler(LANES), _filler(ROW)


@intrinsic
def store(_typing: Any, array: Any, _index: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, _sig: Any, args: Any) -> None:
        pointer = _element(context, builder, array, args[0], args[1])
        builder.store(args[2], _as_vector(builder, pointer, vector.width), align=8)

    return types.void(array, types.intp, vector), lower


@intrinsic
def if_greater(_typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """``then if left > right else otherwise``, lane by lane."""
    vector: Any = _widest((left, right, then, otherwise))
    lower = _lower_elementwise(lambda builder, a, b, c, d: builder.select(builder.fcmp_ordered(">", a, b), c, d))
    return vector(left, right, then, otherwise), lower


def _reducer(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def reduce(_typing: Any, vector: Any) -> Any:
        def lower(_context: Any, builder: Any, _sig: Any, args: Any) -> Any:
            value, width = args[0], vector.width
            while width > 1:
                width //= 2
                halves = [_shuffle(builder, value, value, list(range(at, at + width))) for at in (0, width)]
                value = combine(builder, *halves)
            return builder.extract_element(value, _INT32(0))

        return types.float64(vector), lower

    return reduce


total = _reducer(lambda builder, a, b: builder.fadd(a, b))
largest = _reducer(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _constant(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = builder.fadd(builder.fmul(value, x, flags=_FUSE), _constant(x, coefficient), flags=_FUSE)
    return value


def _integers(builder: Any, x: Any) -> Any:
    return builder.bitcast(x, ir.VectorType(_INT64, x.type.count))


def _exp(builder: Any, x: Any) -> Any:
    # Adding 1.5 * 2**52 rounds to a whole number, which is left in the low bits.
    rounder = _constant(x, 1.5 * 2.0**52)
    rounded = builder.fadd(builder.fmul(x, _constant(x, 1 / math.log(2))), rounder)
    whole, rest = builder.fsub(rounded, rounder), x
    for part in (_LOG2_HIGH, _LOG2_LOW):
        rest = builder.fsub(rest, builder.fmul(whole, _constant(x, part), flags=_FUSE), flags=_FUSE)
    bits = _integers(builder, rounded)
    power = builder.bitcast(builder.shl(builder.add(bits, _constant(bits, 1023)), _constant(bits, 52)), x.type)
    value = builder.fmul(_polynomial(builder, rest, [1 / math.factorial(k) for k in range(14)]), power)
    value = builder.select(builder.fcmp_ordered("<", x, _constant(x, -708.0)), _constant(x, 0.0), value)
    return builder.select(builder.fcmp_ordered(">", x, _constant(x, 709.0)), _constant(x, math.inf), value)


def _log(builder: Any, x: Any) -> Any:
    # x = 2**whole * mantissa with the mantissa within sqrt(2) of 1, where the series of atanh is short.
    bits = _integers(builder, x)
    root_half = int(np.float64(math.sqrt(0.5)).view(np.int64))
    exponent = builder.ashr(builder.sub(bits, _constant(bits, root_half)), _constant(bits, 52))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _constant(bits, 52))), x.type)
    ratio = builder.fdiv(builder.fsub(mantissa, _constant(x, 1.0)), builder.fadd(mantissa, _constant(x, 1.0)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / (2 * k + 1) for k in range(11)])
    whole = builder.sitofp(builder.trunc(exponent, ir.VectorType(_INT32, x.type.count)), x.type)
    value = builder.fadd(builder.fmul(whole, _constant(x, math.log(2))), builder.fmul(ratio, series))
    return builder.fadd(value, builder.fsub(x, x))  # x - x passes on a NaN


@intrinsic
def exp(_typing: Any, vector: Any) -> Any:
    """The exponential, with results below the normal range flushed to zero."""
    return vector(vector), _lower_elementwise(_exp)


@intrinsic
def log(_typing: Any, vector: Any) -> Any:
    """The logarithm of positive, normal numbers."""
    return vector(vector), _lower_elementwise(_log)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    rows = list(rows)
    for bit in (1, 2, 4):
        low = [ROW + column - bit if column & bit else column for column in range(ROW)]
        for row in (row for row in range(ROW) if not row & bit):
            pair = rows[row], rows[row + bit]
            rows[row] = _shuffle(builder, *pair, low)
            rows[row + bit] = _shuffle(builder, *pair, [index + bit for index in low])
    return rows


def _mover(to_table: bool) -> Any:
    @intrinsic
    def move(_typing: Any, lanes: Any, table: Any, starts: Any, _first: Any, _stride: Any) -> Any:
        def lower(context: Any, builder: Any, _sig: Any, args: Any) -> None:
            def at(kind: Any, array: Any, base: Any, offset: Any) -> Any:
                return _as_vector(builder, _element(context, builder, kind, array, builder.add(base, offset)), ROW)

            with cgutils.for_range_slice(builder, _INT64(0), args[4], _INT64(ROW)) as (column, _):
                base = builder.mul(column, _INT64(LANES))
                for half in range(0, LANES, ROW):
                    places = [builder.add(args[3], _INT64(half + lane)) for lane in range(ROW)]
                    offsets = [builder.load(_element(context, builder, starts, args[2], place)) for place in places]
                    rows = [at(table, args[1], column, builder.zext(offset, _INT64)) for offset in offsets]
                    columns = [at(lanes, args[0], base, _INT64(k * LANES + half)) for k in range(ROW)]
                    sources, targets = (columns, rows) if to_table else (rows, columns)
                    values = _transposed(builder, [builder.load(source, align=8) for source in sources])
                    for value, target in zip(values, targets, strict=True):
                        # Added one at a time, since lanes may share a row.
                        added = builder.fadd(builder.load(target, align=8), value) if to_table else value
                        builder.store(added, target, align=8)

        return types.void(lanes, table, starts, types.intp, types.intp), lower

    return move


gather = _mover(to_table=False)
"""``gather(lanes, table, starts, first, stride)``: ``lanes[k * LANES + i] = table[starts[first + i] + k]``."""
scatter_add = _mover(to_table=True)
"""The reverse of `gather`: adds each lane to its row of the table."""
