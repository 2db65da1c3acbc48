"""Vectors of floats from 16-bit integers."""

from typing import Any

from llvmlite import ir
from numba import types

from .simd import LANES, VectorType, intrinsic


@intrinsic
def load_short(_: Any, array: Any, index: Any) -> Any:
    """Eight consecutive elements of a contiguous int16 array, in single precision."""
    if array.layout != "C" or array.dtype != types.int16:
        return None
    vector = VectorType(types.float32)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.gep(data, [context.cast(builder, args[1], index, types.intp)])
        shorts = builder.load(
            builder.bitcast(address, ir.VectorType(ir.IntType(16), LANES).as_pointer()), align=2
        )
        return builder.sitofp(shorts, context.get_value_type(vector))

    return vector(array, index), generate
