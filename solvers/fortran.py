"""Calls of BLAS and LAPACK from within kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _typed_call(_: Any, routine: Any, pointers: Any) -> Any:
    """Call the Fortran routine at an address, with a tuple of addresses."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        function = ir.FunctionType(ir.VoidType(), [pointer] * len(pointers))
        values = [builder.inttoptr(builder.extract_value(args[1], n), pointer) for n in range(len(pointers))]
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(routine, pointers), generate


call: Any = intrinsic(_typed_call)
