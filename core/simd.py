"""Vectors of eight floats for kernels, so that hot loops vectorise by construction.

A vector takes its precision from the array that it is loaded from, and a scalar beside it is
converted to that precision: one kernel serves single and double. LLVM maps the eight lanes onto
whatever vector unit the node has. Indices count elements from the start of a contiguous array,
whatever its shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

LANES = 8

# What kernels pass around: a vector, a scalar, or a tuple of those. Python never holds a vector.
Lanes = Any

_CACHE_LINE = 64
_INT = ir.IntType(32)
# Kernels call an intrinsic without its first argument, which a type checker cannot know.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic


def aligned(count: int, dtype: Any) -> Any:
    """An empty array whose vectors each lie in one line of the cache, which halves the cost of a load."""
    size = count * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][:size].view(dtype)


class VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"{dtype}x{LANES}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), LANES))


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _widen(context: Any, builder: Any, value: Any, kind: Any, vector: VectorType) -> Any:
    if isinstance(kind, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), None)
    scalar = context.cast(builder, value, kind, vector.dtype)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INT(0)), [0] * LANES)


def _common(*kinds: Any) -> VectorType | None:
    """The one vector type among arguments that are otherwise real scalars."""
    vectors = {kind for kind in kinds if isinstance(kind, VectorType)}
    scalars = all(isinstance(kind, VectorType | types.Float | types.Integer) for kind in kinds)
    return vectors.pop() if len(vectors) == 1 and scalars else None


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, *pair, signature.return_type) for pair in pairs))

    return generate


class _Arithmetic(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        vector = _common(*args)
        return vector(*args) if vector else None


def _define(instruction: str, *operators: Any) -> None:
    generate = _lanewise(lambda builder, *values: getattr(builder, instruction)(*values, flags=["contract"]))
    for function in operators:
        infer_global(function)(type("Arithmetic", (_Arithmetic,), {}))
        for kinds in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
            lower_builtin(function, *kinds)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        suffix = f"v{LANES}f{32 if isinstance(value.type.element, ir.FloatType) else 64}"
        kind = ir.FunctionType(value.type, [value.type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), [value]
        )

    return _lanewise(emit)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return x(x), _llvm("sqrt")


@intrinsic
def nearest_integer(_: Any, x: Any) -> Any:
    return x(x), _llvm("rint")


@intrinsic
def magnitude(_: Any, x: Any) -> Any:
    return x(x), _llvm("fabs")


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, and `otherwise` in the rest."""
    vector: Any = _common(a, b, then, otherwise)
    emit = _lanewise(lambda builder, a, b, x, y: builder.select(builder.fcmp_ordered("<", a, b), x, y))
    return vector(a, b, then, otherwise), emit


@intrinsic
def splat(_: Any, value: Any, like: Any) -> Any:
    """A scalar in every lane, in the precision of an array or a vector."""
    vector = VectorType(like.dtype)
    return vector(value, like), lambda context, builder, _, args: _widen(
        context, builder, args[0], value, vector
    )


def _address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _vector_of(array: Any) -> VectorType:
    if array.layout != "C" or not isinstance(array.dtype, types.Float):
        raise TypeError(f"vectors come from contiguous real arrays, not from {array}")
    return VectorType(array.dtype)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight consecutive elements."""
    vector = _vector_of(array)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(
            _address(context, builder, signature, args, context.get_value_type(vector)), align=4
        )

    return vector(array, index), generate


def _repeated(array: Any, index: Any, count: int) -> Any:
    vector = _vector_of(array)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        short = ir.VectorType(context.get_value_type(array.dtype), count)
        value = builder.load(_address(context, builder, signature, args, short), align=4)
        return _shuffle(builder, value, [lane % count for lane in range(LANES)])

    return vector(array, index), generate


@intrinsic
def load_one(_: Any, array: Any, index: Any) -> Any:
    """One element in every lane."""
    return _repeated(array, index, 1)


@intrinsic
def load_pair(_: Any, array: Any, index: Any) -> Any:
    """Two consecutive elements, such as one complex number, four times over."""
    return _repeated(array, index, 2)


@intrinsic
def load_half(_: Any, array: Any, index: Any) -> Any:
    """Four consecutive elements, twice over."""
    return _repeated(array, index, 4)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write eight consecutive elements. Doubles are rounded if the array is in single precision."""
    kind = _vector_of(array)
    if value not in (kind, VectorType(types.float64)):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = args[2] if value == kind else builder.fptrunc(args[2], context.get_value_type(kind))
        builder.store(stored, _address(context, builder, signature, args, stored.type), align=4)

    return types.void(array, index, value), generate


@intrinsic
def vector(_: Any, values: Any, like: Any) -> Any:
    """A tuple of eight scalars as a vector, in the precision of an array or a vector."""
    kind = VectorType(like.dtype)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = ir.Constant(context.get_value_type(kind), None)
        for lane, value in enumerate(cgutils.unpack_tuple(builder, args[0], LANES)):
            result = builder.insert_element(
                result, context.cast(builder, value, values[lane], kind.dtype), _INT(lane)
            )
        return result

    return kind(values, like), generate


@intrinsic
def lane(_: Any, x: Any, index: Any) -> Any:
    return x.dtype(x, index), lambda context, builder, _, args: builder.extract_element(*args)


def _permuted(order: list[int]) -> Callable[..., Any]:
    return _lanewise(lambda builder, value: _shuffle(builder, value, order))


@intrinsic
def swap_neighbors(_: Any, x: Any) -> Any:
    """Exchange lanes 0 and 1, 2 and 3, and so on: the real and imaginary parts of four complex numbers."""
    return x(x), _permuted([lane ^ 1 for lane in range(LANES)])


@intrinsic
def swap_pairs(_: Any, x: Any) -> Any:
    return x(x), _permuted([lane ^ 2 for lane in range(LANES)])


@intrinsic
def swap_halves(_: Any, x: Any) -> Any:
    return x(x), _permuted([lane ^ 4 for lane in range(LANES)])


def _interleaved(builder: Any, a: Any, b: Any, run: int) -> list[Any]:
    """The even runs of so many lanes from a and b in turn, and likewise the odd runs."""
    even = [lane + (LANES - run if lane & run else 0) for lane in range(LANES)]
    masks = ([lane + shift for lane in even] for shift in (0, run))
    return [builder.shuffle_vector(a, b, ir.VectorType(_INT, LANES)(mask)) for mask in masks]


@intrinsic
def transposed(_: Any, rows: Any) -> Any:
    """The columns of a tuple of eight vectors."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found = cgutils.unpack_tuple(builder, args[0], LANES)
        for run in (1, 2, 4):
            for n in (n for n in range(LANES) if not n & run):
                found[n], found[n + run] = _interleaved(builder, found[n], found[n + run], run)
        return context.make_tuple(builder, signature.return_type, found)

    return rows(rows), generate


@intrinsic
def totals(_: Any, rows: Any) -> Any:
    """A vector of the sums of the lanes of each of eight vectors."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        found = cgutils.unpack_tuple(builder, args[0], LANES)
        for run in (1, 2, 4):
            pairs = zip(found[::2], found[1::2], strict=True)
            found = [builder.fadd(*_interleaved(builder, a, b, run)) for a, b in pairs]
        return found[0]

    return rows.dtype(rows), generate


@intrinsic
def is_double(_: Any, like: Any) -> Any:
    """A constant, so that the branch not taken is compiled away."""
    return types.boolean(like), lambda context, *_: context.get_constant(
        types.boolean, like.dtype == types.float64
    )


@intrinsic
def is_complex(_: Any, number: Any) -> Any:
    """A constant, so that a kernel for real wavenumbers pays nothing for its complex form."""
    return types.boolean(number), lambda context, *_: context.get_constant(
        types.boolean, isinstance(number, types.Complex)
    )


@intrinsic
def binary_exponent(_: Any, x: Any) -> Any:
    """(m, e) with x = m 2^e and 1 ≤ m < 2, for positive doubles."""
    if x.dtype != types.float64:
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)
        bits = builder.bitcast(args[0], words)
        fraction = builder.and_(bits, words([2**52 - 1] * LANES))
        mantissa = builder.bitcast(builder.or_(fraction, words([1023 << 52] * LANES)), args[0].type)
        biased = builder.trunc(builder.lshr(bits, words([52] * LANES)), ir.VectorType(_INT, LANES))
        exponent = builder.sitofp(builder.sub(biased, biased.type([1023] * LANES)), args[0].type)
        return context.make_tuple(builder, signature.return_type, [mantissa, exponent])

    return types.UniTuple(x, 2)(x), generate
