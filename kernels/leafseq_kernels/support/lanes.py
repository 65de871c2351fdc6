"""Fixed-width vectors for kernels, as portable LLVM vector instructions.

Numba widens small integers at each step and gives short loops a long scalar tail. With explicit
vectors the width stays put, and one recurrence serves a single field (one lane) or many.

Each operation is written twice: a NumPy function that defines it and runs when the JIT is off, and
the function that emits it. Vectors also support ``+``, ``-``, ``*``, ``<=`` and ``len``, and never
widen.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import Array, Function

Vector: TypeAlias = Any
Emitter: TypeAlias = tuple[Any, Callable[..., Any]]


class VectorType(types.Type):
    """Numba's type for `count` values of one dtype, held in registers."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        self.real = isinstance(dtype, types.Float)
        super().__init__(f"Vector({dtype} x {count})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _compiled_as(typer: Callable[..., Emitter]) -> Callable[[Function], Function]:
    """Replace a NumPy definition by the intrinsic `typer`, unless the JIT is off."""
    if numba.config.DISABLE_JIT:
        return lambda definition: definition
    return lambda _: cast(Any, intrinsic(prefer_literal=True)(typer))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def _broadcast(context: Any, builder: Any, value: Any, source: Any, kind: VectorType) -> Any:
    empty = ir.Constant(context.get_value_type(kind), ir.Undefined)
    value = context.cast(builder, value, source, kind.dtype)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return _shuffle(builder, first, empty, [0] * kind.count)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
    """Point at `count` items of a C-ordered array, from a flat index."""
    assert kind.layout == "C"
    array = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(count - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    vector = ir.VectorType(context.get_data_type(kind.dtype), count)
    return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())


def _choose(builder: Any, mask: Any, first: Any, second: Any) -> Any:
    """Select; for one lane, also stop LLVM from making a branch that would be mispredicted."""
    if first.type.count > 1:
        return builder.select(mask, first, second)
    lane = ir.IntType(32)(0)
    chosen = builder.select(*(builder.extract_element(v, lane) for v in (mask, first, second)))
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return builder.insert_element(first, chosen, lane)


def _larger(builder: Any, kind: VectorType, first: Any, second: Any) -> Any:
    if kind.real:
        return builder.select(builder.fcmp_ordered(">", first, second), first, second)
    if kind.count > 1:
        return builder.select(builder.icmp_signed(">", first, second), first, second)
    # LLVM would turn a plain comparison into a maximum, and lose the hint on the way.
    below = builder.icmp_signed("<", builder.sub(first, second), first.type(None))
    return _choose(builder, below, second, first)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine the two halves of a vector until one lane is left."""
    while (half := vector.type.count // 2) > 0:
        low = _shuffle(builder, vector, vector, list(range(half)))
        high = _shuffle(builder, vector, vector, list(range(half, 2 * half)))
        vector = combine(low, high)
    return builder.extract_element(vector, ir.IntType(32)(0))


def _zeros(_: Any, array: Any, count: Any) -> Emitter:
    dtype = types.uint8 if array.dtype == types.boolean else array.dtype
    kind = VectorType(dtype, count.count if isinstance(count, VectorType) else count.literal_value)
    return kind(array, count), lambda context, *_: context.get_constant_null(kind)


@_compiled_as(_zeros)
def zeros(array: Array, count: int | Vector) -> Vector:
    """Return zeros of the array's dtype: a constant power of two, or as many as in a vector."""
    return np.zeros(count if isinstance(count, int) else len(count), array.dtype)


def _widest(_: Any, array: Any) -> Emitter:
    kind = VectorType(array.dtype, 16 if array.dtype.bitwidth <= 16 else 8)
    return kind(array), lambda context, *_: context.get_constant_null(kind)


@_compiled_as(_widest)
def widest(array: Array) -> Vector:
    """Return as many zeros of the array's dtype as pay; more would spill from the registers."""
    return np.zeros(16 if array.itemsize <= 2 else 8, array.dtype)


def _sums_for(_: Any, vector: Any, least: Any) -> Emitter:
    dtype = types.float64 if vector.real else least
    kind = VectorType(dtype, vector.count)
    return kind(vector, least), lambda context, *_: context.get_constant_null(kind)


@_compiled_as(_sums_for)
def sums_for(vector: Vector, integer: Any) -> Vector:
    """Return zeros to add such vectors up in: float64 for reals, else of the type of `integer`."""
    return np.zeros(len(vector), np.float64 if vector.dtype.kind == "f" else type(integer))


def _fill(_: Any, like: Any, value: Any) -> Emitter:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[1], signature.args[1], like)

    return like(like, value), emit


@_compiled_as(_fill)
def fill(like: Vector, value: Any) -> Vector:
    """Return a vector of the type of `like` with `value` in every lane."""
    return np.full_like(like, value)


def _load(_: Any, array: Any, index: Any, like: Any) -> Emitter:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        raw = builder.load(_address(context, builder, array, args[0], args[1], like.count), align=1)
        source, target = array.dtype, context.get_value_type(like)
        if source == like.dtype:
            return raw
        if isinstance(source, types.Float):
            return builder.fpext(raw, target)
        signed = getattr(source, "signed", False)
        if like.real:
            return (builder.sitofp if signed else builder.uitofp)(raw, target)
        if getattr(source, "bitwidth", 8) >= like.dtype.bitwidth:
            return builder.trunc(raw, target)
        return (builder.sext if signed else builder.zext)(raw, target)

    return like(array, types.intp, like), emit


@_compiled_as(_load)
def load(array: Array, index: int, like: Vector) -> Vector:
    """Read from a flat index of a C-ordered array, converting to the type of `like`."""
    return array.reshape(-1)[index : index + len(like)].astype(like.dtype)


def _store(_: Any, array: Any, index: Any, vector: Any) -> Emitter:
    assert array.dtype == vector.dtype

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1], vector.count)
        builder.store(args[2], address, align=1)

    return types.none(array, types.intp, vector), emit


@_compiled_as(_store)
def store(array: Array, index: int, vector: Vector) -> None:
    """Write at a flat index of a C-ordered array of the same dtype."""
    array.reshape(-1)[index : index + len(vector)] = vector


def _transpose(_: Any, array: Any, index: Any, like: Any) -> Emitter:
    count, half, quarter = like.count, like.count // 2, like.count // 4
    # Shuffles within each half of a register are the cheap ones, so the four quadrants are
    # transposed first, by perfect shuffles, and two of them change places at the end.
    low = [k + lane + side for k in (0, half) for lane in range(quarter) for side in (0, count)]
    zips = low, [lane + quarter for lane in low]
    joins = [[k + side + lane for side in (0, count) for lane in range(half)] for k in (0, half)]

    def quadrants(builder: Any, rows: list[Any]) -> list[Any]:
        for _round in range(half.bit_length() - 1):
            pairs = zip(rows[:quarter], rows[quarter:], strict=True)
            rows = [_shuffle(builder, x, y, order) for x, y in pairs for order in zips]
        return rows

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        starts = [builder.add(args[1], args[1].type(row * count)) for row in range(count)]
        places = [_address(context, builder, array, args[0], start, count) for start in starts]
        rows = [builder.load(place, align=1) for place in places]
        top, bottom = quadrants(builder, rows[:half]), quadrants(builder, rows[half:])
        for row, place in enumerate(places):
            joined = _shuffle(builder, top[row % half], bottom[row % half], joins[row // half])
            builder.store(joined, place, align=1)

    return types.none(array, types.intp, like), emit


@_compiled_as(_transpose)
def transpose(array: Array, index: int, like: Vector) -> None:
    """Transpose, in place, the square of vectors like `like` that starts at a flat index."""
    square = array.reshape(-1)[index : index + len(like) ** 2].reshape(len(like), -1)
    square[...] = square.T.copy()


def _prefetch(_: Any, array: Any, index: Any) -> Emitter:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, word(0), word(3), word(1)])  # To read, to keep, as data.

    return types.none(array, types.intp), emit


@_compiled_as(_prefetch)
def prefetch(array: Array, index: int) -> None:
    """Ask the cache for the item at a flat index. An index past the end is harmless."""


def _maximum(_: Any, first: Any, second: Any) -> Emitter:
    return first(first, first), lambda _, builder, __, args: _larger(builder, first, *args)


@_compiled_as(_maximum)
def larger(first: Vector, second: Vector) -> Vector:
    """Return the greater value in each lane."""
    return np.where(first > second, first, second)


def _minimum(_: Any, first: Any, second: Any) -> Emitter:
    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        compare = builder.fcmp_ordered if first.real else builder.icmp_signed
        return _choose(builder, compare("<", *args), *args)

    return first(first, first), emit


@_compiled_as(_minimum)
def smaller(first: Vector, second: Vector) -> Vector:
    """Return the lesser value in each lane."""
    return np.where(first < second, first, second)


def _select(_: Any, mask: Any, first: Any, second: Any) -> Emitter:
    return first(mask, first, first), lambda _, builder, __, args: _choose(builder, *args)


@_compiled_as(_select)
def select(mask: Vector, first: Vector, second: Vector) -> Vector:
    """Take `first` in the lanes where `mask` holds and `second` in the rest."""
    return np.where(mask, first, second)


def _total(_: Any, vector: Any) -> Emitter:
    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd if vector.real else builder.add)

    return vector.dtype(vector), emit


@_compiled_as(_total)
def total(vector: Vector) -> Any:
    """Add up the lanes."""
    return vector.sum(dtype=vector.dtype)


def _watch(_: Any, seen: Any, vector: Any) -> Emitter:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if not seen.real:
            return builder.or_(*args)
        valid = builder.fcmp_ordered(">=", args[1], context.get_constant_null(seen))
        infinite = ir.Constant(args[1].type, [float("inf")] * seen.count)
        return _larger(builder, seen, builder.select(valid, args[1], infinite), args[0])

    return seen(seen, seen), emit


@_compiled_as(_watch)
def watch(seen: Vector, vector: Vector) -> Vector:
    """Add a vector to a running record for `ceiling`: one instruction for integers."""
    if seen.dtype.kind == "f":
        return np.maximum(seen, np.where(vector >= 0, vector, np.inf))
    return seen | vector


def _ceiling(_: Any, seen: Any) -> Emitter:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        combine = (lambda x, y: _larger(builder, seen, x, y)) if seen.real else builder.or_
        top = context.cast(builder, _fold(builder, args[0], combine), seen.dtype, types.float64)
        return builder.select(builder.fcmp_ordered("<", top, top.type(0)), top.type(np.inf), top)

    return types.float64(seen), emit


@_compiled_as(_ceiling)
def ceiling(seen: Vector) -> float:
    """Bound the watched values from above; infinity if one was negative or NaN.

    For integers the bound is below 2**k exactly when all the values are.
    """
    top = float(seen.max() if seen.dtype.kind == "f" else np.bitwise_or.reduce(seen))
    return np.inf if top < 0 else top


@lower_builtin(operator.add, VectorType, VectorType)  # type: ignore[untyped-decorator]
def _add(_: Any, builder: Any, signature: Any, args: Any) -> Any:
    return (builder.fadd if signature.args[0].real else builder.add)(*args)


@lower_builtin(operator.sub, VectorType, VectorType)  # type: ignore[untyped-decorator]
def _subtract(_: Any, builder: Any, signature: Any, args: Any) -> Any:
    return (builder.fsub if signature.args[0].real else builder.sub)(*args)


@lower_builtin(operator.mul, VectorType, VectorType)  # type: ignore[untyped-decorator]
def _multiply(_: Any, builder: Any, signature: Any, args: Any) -> Any:
    return (builder.fmul if signature.args[0].real else builder.mul)(*args)


@lower_builtin(operator.le, VectorType, VectorType)  # type: ignore[untyped-decorator]
def _at_most(_: Any, builder: Any, signature: Any, args: Any) -> Any:
    return (builder.fcmp_ordered if signature.args[0].real else builder.icmp_signed)("<=", *args)


@lower_builtin(len, VectorType)  # type: ignore[untyped-decorator]
def _length(context: Any, _: Any, signature: Any, __: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].count)


def _length_type(vector: Any) -> Any:
    return types.intp if isinstance(vector, VectorType) else None


def _arithmetic_type(first: Any, second: Any) -> Any:
    return first if isinstance(first, VectorType) and first == second else None


def _comparison_type(first: Any, second: Any) -> Any:
    return _arithmetic_type(first, second) and VectorType(types.boolean, first.count)


type_callable(len)(lambda _: _length_type)
type_callable(operator.add)(lambda _: _arithmetic_type)
type_callable(operator.sub)(lambda _: _arithmetic_type)
type_callable(operator.mul)(lambda _: _arithmetic_type)
type_callable(operator.le)(lambda _: _comparison_type)
