"""Eight neighbouring voxels of a row as one value, inside a kernel.

Numba vectorises only an innermost loop, so a stencil's sums go through memory once for each
neighbour. With SIMD vectors the loop over neighbours is innermost and the sums stay in
registers, which is several times faster. Every voxel also meets the very same instructions,
wherever its block ends.

SIMD vectors take + − * / with each other and with numbers. Those of 8- and 16-bit integers hold 32
and 16 voxels, and take only +, −, `minimum`, `maximum` and `count_up_to`. Nothing here checks
bounds.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gfflow import kernel
from gfflow_nodes._shared.kernels.rows import contiguous

WIDTH = 8
WORTH_COMPILING = 2**17
"""On a block of fewer voxels, a special kernel saves less time than it takes to compile."""


def without_reference_counts() -> dict[str, bool]:
    """Numba's private option for that. Where it is gone, kernels are only slower."""
    options = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    return {"_nrt": False} if hasattr(options, "_nrt") else {}


inlined = kernel(forceinline=True, cache=False, **without_reference_counts())
"""For a kernel's helpers. They count no references to their arrays, and so cannot make any."""


def lanes_of(itemsize: int) -> int:
    """How many voxels of this many bytes a SIMD vector holds."""
    return max(32 // itemsize, WIDTH)


class _SimdVector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, lanes_of(dtype.bitwidth // 8)
        super().__init__(f"simd({dtype})")


@register_model(_SimdVector)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _SimdVector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def widened(block: np.ndarray, halo: int) -> np.ndarray:
    """`block`, padded at the end of its rows if they are too short for one SIMD vector.

    A kernel covers a longer row by starting its last set early: at `min(x, width − WIDTH)`.
    """
    missing = WIDTH + 2 * halo - block.shape[-1]
    if missing > 0:
        block = np.pad(block, [(0, 0)] * (block.ndim - 1) + [(0, missing)], "edge")
    return contiguous(block)


def address_of(context: Any, builder: Any, numba_types: Any, values: Any) -> Any:
    """In an intrinsic: a pointer to the SIMD vector that starts in an array at a flat index."""
    data = context.make_array(numba_types[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], numba_types[1], types.intp)
    vector = context.get_value_type(_SimdVector(numba_types[0].dtype))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _spread(context: Any, builder: Any, vector: _SimdVector, numba_type: Any, value: Any) -> Any:
    if isinstance(numba_type, _SimdVector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    number = context.cast(builder, value, numba_type, vector.dtype)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None)
    return builder.shuffle_vector(first, empty, zeros)


@intrinsic
def _load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address_of(context, builder, signature.args, values), align=1)

    return _SimdVector(array.dtype)(array, index), emit


@intrinsic
def _repeat(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = address_of(context, builder, signature.args, values)
        number = builder.load(builder.bitcast(address, address.type.pointee.element.as_pointer()))
        return _spread(context, builder, signature.return_type, array.dtype, number)

    return _SimdVector(array.dtype)(array, index), emit


@intrinsic
def _zeros(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _SimdVector(array.dtype)(array), emit


@intrinsic
def _store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], address_of(context, builder, signature.args, values), align=1)
        return context.get_dummy_value()

    return types.none(array, index, vector), emit


@intrinsic
def _all_above(typing: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(WIDTH))
        return builder.icmp_signed("==", bits, bits.type(-1))

    return types.boolean(a, b), emit


@intrinsic
def _count_up_to(typing: Any, vector: Any, limit: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limits = _spread(context, builder, vector, limit, values[1])
        is_within = builder.not_(emit_above(builder, vector.dtype, values[0], limits))
        bits = builder.bitcast(is_within, ir.IntType(vector.lanes))
        return builder.ctpop(builder.zext(bits, context.get_value_type(types.intp)))

    return types.intp(vector, limit), emit


@intrinsic
def _lanes(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_constant(types.intp, _SimdVector(array.dtype).lanes)

    return types.intp(array), emit


def emit_above(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
    """In an intrinsic: a > b, for values of Numba's `dtype`."""
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(">", a, b)
    return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(">", a, b)


count_up_to: Any = _count_up_to
"""`count_up_to(vector, limit)`: how many lanes are at most `limit`."""
lanes: Any = _lanes
"""`lanes(array)`: how many voxels `load` takes from this array."""
all_above: Any = _all_above
"""`all_above(a, b)`: whether a > b in every lane."""
load: Any = _load
"""`load(array, i)`: the elements from flat index i on, of a contiguous array."""
repeat: Any = _repeat
"""`repeat(array, i)`: the element at flat index i, in every lane."""
zeros: Any = _zeros
"""`zeros(array)`: 0 in every lane, in the array's dtype."""
store: Any = _store
"""`store(array, i, vector)`: the inverse of `load`."""


@inlined
def load_four(array: np.ndarray, at: int) -> Any:
    """Four vectors that follow each other. They share the overhead of a loop."""
    n = lanes(array)
    return load(array, at), load(array, at + n), load(array, at + 2 * n), load(array, at + 3 * n)


@inlined
def store_four(array: np.ndarray, at: int, vectors: Any) -> None:
    store(array, at, vectors[0])
    store(array, at + lanes(array), vectors[1])
    store(array, at + 2 * lanes(array), vectors[2])
    store(array, at + 3 * lanes(array), vectors[3])


def _elementwise(instruction: Callable[..., Any], count: int) -> Any:
    """A function of `count` SIMD vectors or numbers, from one that emits it for a dtype."""

    def typed(*numba_types: Any) -> Any:
        vector = next(each for each in numba_types if isinstance(each, _SimdVector))

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args, values, strict=True)
            operands = (_spread(context, builder, vector, *pair) for pair in pairs)
            return instruction(builder, vector.dtype, *operands)

        return vector(*numba_types), emit

    # Numba reads the number of arguments from the signature.
    forms = (
        lambda typing, a: typed(a),
        lambda typing, a, b: typed(a, b),
        lambda typing, a, b, c: typed(a, b, c),
        lambda typing, a, b, c, d: typed(a, b, c, d),
    )
    return intrinsic(forms[count - 1])


def _builtin(name: str, count: int) -> Any:
    def instruction(builder: Any, dtype: Any, *values: Any) -> Any:
        vector = values[0].type
        suffix = f"v{WIDTH}f{dtype.bitwidth}"
        form = ir.FunctionType(vector, [vector] * count)
        function = cgutils.get_or_insert_function(builder.module, form, f"llvm.{name}.{suffix}")
        return builder.call(function, values)

    return _elementwise(instruction, count)


def _choose(builder: Any, dtype: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(emit_above(builder, dtype, a, b), yes, no)


absolute = _builtin("fabs", 1)
sqrt = _builtin("sqrt", 1)
fma = _builtin("fma", 3)
"""`fma(a, b, c)`: a · b + c, rounded once."""
if_above = _elementwise(_choose, 4)
"""`if_above(a, b, yes, no)`: `yes` where a > b, else `no`."""
maximum = _elementwise(lambda builder, dtype, a, b: _choose(builder, dtype, a, b, a, b), 2)
minimum = _elementwise(lambda builder, dtype, a, b: _choose(builder, dtype, b, a, a, b), 2)


def _interleaving(first: int) -> Any:
    def instruction(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        lanes = [first + k // 2 + k % 2 * WIDTH for k in range(WIDTH)]
        order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), lanes)
        return builder.shuffle_vector(a, b, order)

    return _elementwise(instruction, 2)


interleave_low, interleave_high = _interleaving(0), _interleaving(WIDTH // 2)
"""Of two SIMD vectors of reals: a₀, b₀, a₁, b₁, … from their first halves, or their second."""


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _type(context: Any) -> Any:
        return lambda a, b: next((each for each in (a, b) if isinstance(each, _SimdVector)), None)

    @lower_builtin(function, _SimdVector, _SimdVector)
    @lower_builtin(function, _SimdVector, types.Number)
    @lower_builtin(function, types.Number, _SimdVector)
    def _emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        operands = (_spread(context, builder, signature.return_type, *pair) for pair in pairs)
        is_real = isinstance(signature.return_type.dtype, types.Float)
        return getattr(builder, "f" * is_real + instruction)(*operands)


for _name, _instruction in {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
