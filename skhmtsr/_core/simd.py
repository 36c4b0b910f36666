"""Eight floats at a time, for rows too short for LLVM's own vectoriser, which leaves long tails.

Arrays are indexed as if flat. LLVM maps the vectors onto whatever the processor has.
numba's cache does not see edits here: delete the ``__pycache__`` folders after one.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # its own annotations count the typing context as an argument
LANES = 8
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_FUSE = ("contract",)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="skhmtsr.float32x8")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _Vector()


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: Any = _FLOATS) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), kind.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), LANES)(order))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read eight values of a float32 array."""
    return _VECTOR(array, types.int64), lambda c, b, s, a: b.load(_address(c, b, s, a), align=4)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write eight values of a float32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.int64, vector), emit


@intrinsic
def add_into(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Add to eight values of a float64 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, _DOUBLES)
        total = builder.fadd(builder.load(address, align=8), builder.fpext(args[2], _DOUBLES))
        builder.store(total, address, align=8)

    return types.void(array, types.int64, vector), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Repeat a number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_FLOATS(ir.Undefined), args[0], ir.IntType(32)(0))
        return _shuffle(builder, first, [0] * LANES)

    return _VECTOR(types.float32), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Sum the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (sums,) = args
        for step in (4, 2, 1):
            sums = builder.fadd(sums, _shuffle(builder, sums, [i ^ step for i in range(LANES)]))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(vector), emit


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, a: Any, b: Any) -> Any:
        return _VECTOR(a, b), lambda context, builder, signature, args: emit(builder, *args)

    return intrinsic(typed)


add = _lanewise(lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
subtract = _lanewise(lambda builder, a, b: builder.fsub(a, b))
multiply = _lanewise(lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
