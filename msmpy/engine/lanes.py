"""The vectors of `msmpy.engine.tracing` as a Numba type, for kernels that work across a row of a table.

Arrays must be contiguous. Indices count elements, and none is checked.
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

from msmpy.engine.tracing import INT64, LANES, VECTOR, Trace


class Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, VECTOR)


_VECTOR = Vector()


def padded(columns: int) -> int:
    """The stride of a table with this many columns."""
    return -(-columns // LANES) * LANES


def aligned_empty(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.empty(size + LANES)
    start = -raw.__array_interface__["data"][0] // 8 % LANES
    return raw[start : start + size].reshape(shape)


def _unboxed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return Trace(builder).lanes(value) if kind in (_VECTOR, types.float64) else value


def _lowering(write: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        result = write(
            Trace(builder), *(_unboxed(context, builder, *pair) for pair in zip(sig.args, args, strict=True))
        )
        return result.value if sig.return_type == _VECTOR else result

    return lower


def _define_operator(function: Any, in_place: Any) -> None:
    def generic(_self: Any, args: Any, _keywords: Any) -> Any:
        return signature(_VECTOR, *map(_operand, args)) if _VECTOR in args else None

    for spelling in (function, in_place):
        infer_global(spelling)(type("Typing", (AbstractTemplate,), {"generic": generic}))
        for kinds in ((Vector, Vector), (Vector, types.Float), (types.Float, Vector)):
            lower_builtin(spelling, *kinds)(_lowering(lambda _trace, left, right: function(left, right)))


def _operand(kind: Any) -> Any:
    return kind if kind == _VECTOR else types.float64


_define_operator(operator.add, operator.iadd)
_define_operator(operator.sub, operator.isub)
_define_operator(operator.mul, operator.imul)


@intrinsic
def load(_typing: Any, array: Any, _index: Any) -> Any:
    return _VECTOR(array, types.intp), _lowering(Trace.load)


@intrinsic
def store(_typing: Any, array: Any, _index: Any, value: Any) -> Any:
    return types.void(array, types.intp, _operand(value)), _lowering(Trace.store)


@intrinsic
def exp(_typing: Any, _vector: Any) -> Any:
    return _VECTOR(_VECTOR), _lowering(Trace.exp)


@intrinsic
def if_positive(_typing: Any, _test: Any, _value: Any) -> Any:
    """The value in the lanes where the test is positive, and zero in the others."""
    return _VECTOR(_VECTOR, _VECTOR), _lowering(lambda trace, test, value: trace.where(test > 0.0, value, 0.0))


@intrinsic
def call(_typing: Any, _address: Any, arguments: Any) -> Any:
    """Call the machine code at an address, with pointers for arrays and 64-bit integers for the rest."""

    def lower(context: Any, builder: Any, _sig: Any, args: Any) -> Any:
        values = [
            _unboxed(context, builder, kind, value)
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.int64)
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, args[1]), strict=True)
        ]
        function = ir.FunctionType(INT64, [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return types.int64(types.int64, arguments), lower
