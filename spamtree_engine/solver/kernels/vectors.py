"""A vector is `LANES` doubles that a kernel computes with at once, as it would with one.

The compiler's own vectoriser must allow for overlapping arrays and for any length, which in loops
as short as ours takes longer than the arithmetic. A number that meets a vector fills every lane.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_cast
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

FEATURES = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
FEATURES = binding.get_host_cpu_features().flatten() if FEATURES is None else FEATURES
LANES = 16 if "+avx512f" in FEATURES else 8
DOUBLES, _INTEGERS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)

Vector = Any  # in annotations


class _VectorType(types.Type):
    def can_convert_from(self, _: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if isinstance(other, types.Number) else None


_VECTOR = _VectorType("Vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, DOUBLES))


def shuffle(builder: Any, first: ir.Value, second: ir.Value, lanes: Sequence[int]) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def broadcast(builder: Any, number: ir.Value) -> ir.Value:
    one = builder.insert_element(ir.VectorType(number.type, 1)(None), number, ir.IntType(32)(0))
    return shuffle(builder, one, one, [0] * LANES)


@lower_cast(types.Number, _VectorType)
def _from_number(context: Any, builder: Any, kind: Any, _: Any, number: Any) -> ir.Value:
    return broadcast(builder, context.cast(builder, number, kind, types.float64))


def _define(function: Callable[..., Any], emit: Callable[..., ir.Value]) -> None:
    """Make a function of two numbers work on vectors. emit: takes the builder and both."""
    whole = _VECTOR(_VECTOR, _VECTOR)
    type_callable(function)(lambda _: lambda a, b: whole if _VECTOR in (a, b) else None)
    lower_builtin(function, _VECTOR, _VECTOR)(lambda _, builder, __, both: emit(builder, *both))


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
    (kind, index_kind, *_), (array, index, *_) = signature.args, values
    pairs = zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True)
    indices = [context.cast(builder, own, own_kind, types.intp) for own, own_kind in pairs]
    array = context.make_array(kind)(context, builder, array)
    entry = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(entry, DOUBLES.as_pointer())


def _type_load(context: Any, array: Any, index: Any) -> Any:
    """Return the entries from a tuple of indices on, along a last axis that is contiguous."""
    return _VECTOR(array, index), lambda *given: given[1].load(_address(*given), align=8)


def _type_store(context: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write where `load` reads."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, index, _VECTOR), generate


def _function(*kinds: types.Type) -> Callable[[Callable[..., ir.Value]], Any]:
    """Make a function of a vector and of further arguments of these types, from its emitter."""

    def decorate(emit: Callable[..., ir.Value]) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> ir.Value:
            return emit(builder, *values)

        found = _VECTOR(_VECTOR, *kinds), generate
        return intrinsic((lambda _, a, b: found) if kinds else (lambda _, a: found))

    return decorate


load: Any = intrinsic(_type_load)
store: Any = intrinsic(_type_store)


@_function()
def square_root(builder: Any, x: ir.Value) -> ir.Value:
    kind, name = ir.FunctionType(DOUBLES, [DOUBLES]), f"llvm.sqrt.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


@_function(_VECTOR)
def at_most(builder: Any, x: ir.Value, limit: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", x, limit), x, limit)


@_function(types.int64)
def first_lanes(builder: Any, x: ir.Value, count: ir.Value) -> ir.Value:
    """Return zero in all lanes but the first few."""
    is_kept = builder.icmp_signed("<", _INTEGERS(list(range(LANES))), broadcast(builder, count))
    return builder.select(is_kept, x, DOUBLES([0.0] * LANES))


@_function(_VECTOR)
def times_power_of_two(builder: Any, x: ir.Value, rounded: ir.Value) -> ir.Value:
    """Return x · 2^k, with k in the low bits of `rounded`, by adding to the exponent."""
    bits, power = (builder.bitcast(own, _INTEGERS) for own in (x, rounded))
    return builder.bitcast(builder.add(bits, builder.shl(power, _INTEGERS([52] * LANES))), DOUBLES)
