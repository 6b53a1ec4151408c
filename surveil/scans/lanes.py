"""Defines a numba type that holds one number for each of 32 replicates, in vector registers.

numba's own loops keep such running sums in memory. These values stay in registers, and LLVM splits
them into whatever vectors the processor has. Operators take a scalar as their second operand too.

numba's cache does not notice a change here or in any other file that a kernel calls into: delete
the ``__pycache__`` folders after one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32
"""The number of replicates that are computed at once. Each occupies one lane of a vector."""


class LanesType(types.Type):  # type: ignore[misc]
    """Represents, in numba's type system, a vector of LANES numbers of one dtype."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba to store a ``LanesType`` as an LLVM vector."""

    def __init__(self, manager: Any, kind: LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _spread(context: Any, builder: Any, value: Any, kind: Any, like: LanesType) -> Any:
    """Emits code that copies a scalar into every lane. A vector is returned as it is."""
    if isinstance(kind, LanesType):
        return value
    empty = ir.Constant(context.get_value_type(like), ir.Undefined)
    scalar = context.cast(builder, value, kind, like.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Emits the operands as vectors of the first operand's type."""
    pairs = zip(values, signature.args, strict=True)
    return [_spread(context, builder, value, kind, signature.args[0]) for value, kind in pairs]


def _define(symbol: Callable[..., Any], for_floats: str | None, for_integers: str | None) -> None:
    """Registers a binary operator for lanes, given the names of its LLVM instructions."""

    def result_type(left: Any, right: Any) -> Any:
        fits = isinstance(left, LanesType) and (left == right or isinstance(right, types.Number))
        return left if fits else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = for_floats if signature.args[0].dtype in types.real_domain else for_integers
        operands = _operands(context, builder, signature, values)
        flags = {"flags": ["contract"]} if name == for_floats else {}
        return getattr(builder, str(name))(*operands, **flags)

    type_callable(symbol)(lambda context: result_type)
    lower_builtin(symbol, LanesType, LanesType)(emit)
    lower_builtin(symbol, LanesType, types.Number)(emit)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", None)
_define(operator.xor, None, "xor")
_define(operator.lshift, None, "shl")
_define(operator.rshift, None, "lshr")


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emits a pointer to one row of LANES numbers in an array."""
    array = signature.args[0]
    data = context.make_array(array)(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(start, context.get_value_type(LanesType(array.dtype)).as_pointer())


def _exceeds(builder: Any, kind: LanesType, left: Any, right: Any) -> Any:
    """Emits the lane-by-lane comparison left > right."""
    if kind.dtype in types.real_domain:
        return builder.fcmp_ordered(">", left, right)
    return (builder.icmp_signed if kind.dtype.signed else builder.icmp_unsigned)(">", left, right)


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Reads a row of a contiguous [..., LANES] array. Rows are counted over all leading axes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), align=4)

    return (LanesType(array.dtype)(array, row), emit) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Writes a row of a contiguous [..., LANES] array. Rows are counted as in ``load``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row(context, builder, signature, values), align=4)

    fits = array.layout == "C" and array.dtype == lanes.dtype
    return (types.void(array, row, lanes), emit) if fits else None


@intrinsic
def spread(typing: Any, scalar: Any) -> Any:
    """Returns a vector with the same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], scalar, signature.return_type)

    return LanesType(scalar)(scalar), emit


@intrinsic
def if_above(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Selects ``then`` in the lanes where left > right, else ``otherwise``. Both are vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _spread(context, builder, values[1], right, left)
        return builder.select(_exceeds(builder, left, values[0], limit), values[2], values[3])

    return (then(left, right, then, otherwise), emit) if then == otherwise else None


@intrinsic
def any_above(typing: Any, left: Any, right: Any) -> Any:
    """Returns whether left > right in some lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        above = _exceeds(builder, left, *_operands(context, builder, signature, values))
        bits = builder.bitcast(above, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, right), emit


def _call_llvm(builder: Any, name: str, result: Any, values: Any) -> Any:
    kind = ir.FunctionType(result, [values[0].type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def magnitude(typing: Any, lanes: Any) -> Any:
    """Returns the absolute value of the float in each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.fabs.v{LANES}f{lanes.dtype.bitwidth}"
        return _call_llvm(builder, name, values[0].type, values)

    return lanes(lanes), emit


@intrinsic
def largest(typing: Any, lanes: Any) -> Any:
    """Returns the largest of the lanes' signed integers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.vector.reduce.smax.v{LANES}i{lanes.dtype.bitwidth}"
        return _call_llvm(builder, name, values[0].type.element, values)

    return lanes.dtype(lanes), emit


@intrinsic
def summed(typing: Any, lanes: Any) -> Any:
    """Returns the sum of the lanes' floats, by adding the vector's halves repeatedly."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, width = values[0], LANES
        while width := width // 2:
            order = ir.VectorType(ir.IntType(32), width)
            low, high = (order(list(range(first, first + width))) for first in (0, width))
            halves = (builder.shuffle_vector(vector, vector, half) for half in (low, high))
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return lanes.dtype(lanes), emit


@intrinsic
def convert(typing: Any, lanes: Any, dtype: Any) -> Any:
    """Converts lanes of integers under 2³¹ to ``np.int32``, ``np.float32`` or ``np.float64``."""
    result = LanesType(dtype.instance_type)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if result.dtype not in types.real_domain:
            return values[0]
        return builder.sitofp(values[0], context.get_value_type(result))

    return result(lanes, dtype), emit
