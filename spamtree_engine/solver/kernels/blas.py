"""These wrappers give kernels BLAS and LAPACK on row-major views, or `small` where that is faster.

SciPy's routines are registered as symbols and called by name, which, unlike a ctypes pointer,
lets Numba cache the compiled code. Fortran sees each matrix as its transpose, so sides, triangles
and operands are swapped here and nowhere else. Rows must be contiguous. Symmetric and triangular
matrices live in their lower triangle.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from spamtree_engine.arrays import Floats
from spamtree_engine.jit import inner, summing
from spamtree_engine.solver.kernels import small
from spamtree_engine.solver.kernels.small import FULL, LOWER, LOWER_RESULT, SYMMETRIC, UPPER
from spamtree_engine.solver.kernels.tiles import DEPTH

_ROUTINES = {
    "blas": ("dgemm", "dsymm", "dsyrk", "dsyr2k", "dtrmm", "dtrsm"),
    "lapack": ("dlaset", "dpotrf"),
}
for _library, _names in _ROUTINES.items():
    for _name in _names:
        _address = get_cython_function_address(f"scipy.linalg.cython_{_library}", _name)
        binding.add_symbol(f"spamtree_{_name}", _address)

_N, _T, _L, _R, _U = np.frombuffer(b"NTLRU", dtype=np.uint8)


def _type_call(context: Any, name: Any, arguments: Any) -> Any:
    """Call a routine with every argument by reference, and return its last integer (INFO).

    A uint8 is a character, and a matrix stands for its address and its leading dimension.
    """
    if not isinstance(name, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        int32, pointers = ir.IntType(32), []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                matrix = context.make_array(kind)(context, builder, value)
                pointers.append(matrix.data)
                row_bytes = builder.extract_value(matrix.strides, 0)
                value = builder.udiv(row_bytes, row_bytes.type(8))
            if isinstance(value.type, ir.IntType) and value.type.width > 32:
                value = builder.trunc(value, int32)
            pointers.append(cgutils.alloca_once_value(builder, value))
        prototype = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        symbol = f"spamtree_{name.literal_value}"
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return builder.load(pointers[-1])

    return types.int32(name, arguments), generate


_call: Any = intrinsic(prefer_literal=True)(_type_call)


@inner
def add_product(c: Floats, keep: float, alpha: float, a: Floats, b: Floats) -> None:
    """Set C to keep·C + α·A B."""
    if len(b) < DEPTH:
        small.multiply(c, keep, alpha, a, b, FULL)
    elif c.size:
        _call("dgemm", (_N, _N, c.shape[1], c.shape[0], a.shape[1], alpha, b, a, keep, c))


@inner
def add_product_nt(c: Floats, keep: float, alpha: float, a: Floats, b: Floats) -> None:
    """Set C to keep·C + α·A Bᵀ."""
    if b.shape[1] < DEPTH:
        small.multiply(c, keep, alpha, a, b.T, FULL)
    elif c.size:
        _call("dgemm", (_T, _N, c.shape[1], c.shape[0], a.shape[1], alpha, b, a, keep, c))


@inner
def add_product_tn(c: Floats, keep: float, alpha: float, a: Floats, b: Floats) -> None:
    """Set C to keep·C + α·Aᵀ B."""
    if len(b) < DEPTH:
        small.multiply(c, keep, alpha, a.T, b, FULL)
    elif c.size:
        _call("dgemm", (_N, _T, c.shape[1], c.shape[0], a.shape[0], alpha, b, a, keep, c))


@inner
def times_symmetric(c: Floats, alpha: float, a: Floats, s: Floats) -> None:
    """Set C to α·A S."""
    if len(s) < DEPTH:
        small.multiply(c, 0.0, alpha, a, s, SYMMETRIC)
    elif c.size:
        _call("dsymm", (_L, _U, c.shape[1], c.shape[0], alpha, s, a, 0.0, c))


@inner
def add_gram(s: Floats, alpha: float, a: Floats) -> None:
    """Set S to S + α·Aᵀ A."""
    if len(a) < DEPTH:
        small.multiply(s, 1.0, alpha, a.T, a, LOWER_RESULT)
    elif a.size:
        _call("dsyrk", (_U, _N, a.shape[1], a.shape[0], alpha, a, 1.0, s))


@inner
def add_outer(s: Floats, alpha: float, a: Floats) -> None:
    """Set S to S + α·A Aᵀ."""
    if a.shape[1] < DEPTH:
        small.multiply(s, 1.0, alpha, a, a.T, LOWER_RESULT)
    elif a.size:
        _call("dsyrk", (_U, _T, a.shape[0], a.shape[1], alpha, a, 1.0, s))


@inner
def add_both_products(s: Floats, alpha: float, a: Floats, b: Floats) -> None:
    """Set S to S + α·(Aᵀ B + Bᵀ A)."""
    if len(a) < DEPTH:
        small.multiply(s, 1.0, alpha, a.T, b, LOWER_RESULT)
        small.multiply(s, 1.0, alpha, b.T, a, LOWER_RESULT)
    elif a.size:
        _call("dsyr2k", (_U, _N, a.shape[1], a.shape[0], alpha, a, b, 1.0, s))


@inner
def times_lower(a: Floats, lower: Floats) -> None:
    """Set A to A L."""
    if len(lower) < DEPTH:
        small.multiply(a, 0.0, 1.0, a, lower, LOWER)
    elif a.size:
        _call("dtrmm", (_L, _U, _N, _N, a.shape[1], a.shape[0], 1.0, lower, a))


@inner
def times_lower_t(a: Floats, lower: Floats) -> None:
    """Set A to A Lᵀ."""
    if len(lower) < DEPTH:
        small.multiply(a, 0.0, 1.0, a, lower.T, UPPER)
    elif a.size:
        _call("dtrmm", (_L, _U, _T, _N, a.shape[1], a.shape[0], 1.0, lower, a))


@inner
def lower_times(lower: Floats, a: Floats) -> None:
    """Set A to L A."""
    if a.size:
        _call("dtrmm", (_R, _U, _N, _N, a.shape[1], a.shape[0], 1.0, lower, a))


@inner
def solve(lower: Floats, a: Floats) -> None:
    """Set A to L⁻¹ A."""
    if len(lower) < DEPTH:
        small.solve(lower, a, False)
    elif a.size:
        _call("dtrsm", (_R, _U, _N, _N, a.shape[1], a.shape[0], 1.0, lower, a))


@inner
def solve_t(lower: Floats, a: Floats) -> None:
    """Set A to L⁻ᵀ A."""
    if len(lower) < DEPTH:
        small.solve(lower, a, True)
    elif a.size:
        _call("dtrsm", (_R, _U, _T, _N, a.shape[1], a.shape[0], 1.0, lower, a))


@inner
def over_lower(a: Floats, lower: Floats) -> None:
    """Set A to A L⁻¹."""
    if len(lower) < DEPTH:
        small.solve(lower, a.T, True)
    elif a.size:
        _call("dtrsm", (_L, _U, _N, _N, a.shape[1], a.shape[0], 1.0, lower, a))


@inner
def over_lower_t(a: Floats, lower: Floats) -> None:
    """Set A to A L⁻ᵀ."""
    if len(lower) < DEPTH:
        small.solve(lower, a.T, False)
    elif a.size:
        _call("dtrsm", (_L, _U, _T, _N, a.shape[1], a.shape[0], 1.0, lower, a))


@inner
def cholesky(s: Floats) -> float:
    """Set S to L with L Lᵀ = S. Returns log|S|, which is NaN if S is not positive definite."""
    if len(s) < DEPTH:
        small.cholesky(s)
    elif s.size and _call("dpotrf", (_U, s.shape[0], s, np.int32(0))):
        return np.nan
    total = 0.0
    for i in range(s.shape[0]):
        total += 2 * np.log(s[i, i]) if s[i, i] > 0 else np.nan
    return total


@inner
def copy(destination: Floats, alpha: float, source: Floats) -> None:
    """Set destination to α·source."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            destination[i, j] = alpha * source[i, j]


@inner
def clear(a: Floats) -> None:
    """Set A to 0."""
    if a.size:
        _call("dlaset", (_N, a.shape[1], a.shape[0], 0.0, 0.0, a))


@inner
def add_identity(s: Floats, alpha: float) -> None:
    """Set S to S + α·I."""
    for i in range(s.shape[0]):
        s[i, i] += alpha


@inner
def mirror(s: Floats) -> None:
    """Fill in the upper triangle of a symmetric matrix."""
    for i in range(s.shape[0]):
        for j in range(i):
            s[j, i] = s[i, j]


@summing
def dot(a: Floats, b: Floats) -> float:
    """Return the inner product of two vectors."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
