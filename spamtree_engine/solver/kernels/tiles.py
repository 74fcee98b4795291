"""These are the innermost loops of small matrix products, written as vectors for LLVM.

A *panel* is a contiguous copy of `LANES` columns of the right factor. A *tile* is `HEIGHT` rows of
as many columns of the result, and stays in registers while the panel goes by (Goto and van de
Geijn, 2008). The left factor is read where it lies, with any strides.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spamtree_engine.solver.kernels.vectors import DOUBLES, FEATURES, LANES, broadcast, shuffle

# Tiles were measured with AVX-512 and with AVX2. On any other processor, BLAS does everything.
HEIGHT, DEPTH = (8, 512) if "+avx512f" in FEATURES else (6, 256 * ("+avx2" in FEATURES))
SQUARE = LANES // 2  # the side of a block that is transposed in registers

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_MATRIX = types.Array(types.float64, 2, "A")


class _Emitter:
    """An emitter writes the instructions of one loop. Indices are LLVM values or Python's."""

    def __init__(self, context: Any, builder: ir.IRBuilder) -> None:
        self.context, self.builder = context, builder

    def matrix(self, value: ir.Value) -> Any:
        return self.context.make_array(_MATRIX)(self.context, self.builder, value)

    def size(self, matrix: Any, axis: int) -> ir.Value:
        return self.builder.extract_value(matrix.shape, axis)

    def at(self, matrix: Any, row: Any, column: Any, kind: ir.Type = _DOUBLE) -> ir.Value:
        b, address = self.builder, self.builder.bitcast(matrix.data, cgutils.voidptr_t)
        for axis, index in enumerate((row, column)):
            index = _INDEX(index) if isinstance(index, int) else index
            address = b.gep(address, [b.mul(index, b.extract_value(matrix.strides, axis))])
        return b.bitcast(address, kind.as_pointer())

    def load(self, matrix: Any, row: Any, column: Any, kind: ir.Type = DOUBLES) -> ir.Value:
        return self.builder.load(self.at(matrix, row, column, kind), align=8)

    def store(self, value: ir.Value, matrix: Any, row: Any, column: Any) -> None:
        self.builder.store(value, self.at(matrix, row, column, value.type), align=8)

    def fused(self, number: ir.Value, row: ir.Value, total: ir.Value) -> ir.Value:
        """Return number·row + total."""
        product = self.builder.fmul(broadcast(self.builder, number), row, flags=["contract"])
        return self.builder.fadd(product, total, flags=["contract"])

    def rows(self, matrix: Any) -> list[ir.Value]:
        """Return the numbers of a tile's rows. The matrix's last stands for any that it lacks."""
        b, last = self.builder, self.builder.sub(self.size(matrix, 0), _INDEX(1))
        return [b.select(b.icmp_signed("<", i, last), i, last) for i in map(_INDEX, range(HEIGHT))]

    def product(self, left: Any, panel: Any, depth: ir.Value) -> list[ir.Value]:
        """Return the rows of left[:, :depth] · panel[:depth]."""
        b, rows = self.builder, self.rows(left)
        sums = [cgutils.alloca_once_value(b, DOUBLES([0.0] * LANES)) for _ in rows]
        with cgutils.for_range(b, depth) as loop:
            right = self.load(panel, loop.index, 0)
            for row, own in zip(rows, sums, strict=True):
                b.store(
                    self.fused(self.load(left, row, loop.index, _DOUBLE), right, b.load(own)), own
                )
        return [b.load(own) for own in sums]


def _loop(*kinds: types.Type) -> Callable[[Callable[..., None]], Any]:
    """Make a function that kernels can call, with arguments of these types, from its emitter."""

    def decorate(emit: Callable[..., None]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            out, given = _Emitter(context, builder), cgutils.unpack_tuple(builder, values[0])
            triples = zip(given, signature.args[0], kinds, strict=True)
            cast = [context.cast(builder, *triple) for triple in triples]
            emit(
                out,
                *(out.matrix(x) if k == _MATRIX else x for x, k in zip(cast, kinds, strict=True)),
            )

        return intrinsic(lambda context, *given: (types.void(types.StarArgTuple(given)), generate))

    return decorate


@_loop(_MATRIX, types.float64, types.float64, _MATRIX, _MATRIX)
def multiply_tile(out: _Emitter, c: Any, keep: Any, alpha: Any, left: Any, panel: Any) -> None:
    """Set a whole tile C to keep·C + α·left·panel. If `keep` is zero, C is not read."""
    b = out.builder
    sums = [b.fmul(broadcast(b, alpha), x) for x in out.product(left, panel, out.size(left, 1))]
    with b.if_else(b.fcmp_ordered("==", keep, _DOUBLE(0))) as (replacing, adding):
        with replacing:
            for i, own in enumerate(sums):
                out.store(own, c, i, 0)
        with adding:
            for i, own in enumerate(sums):
                out.store(out.fused(keep, out.load(c, i, 0), own), c, i, 0)


@_loop(_MATRIX, _MATRIX)
def solve_tile(out: _Emitter, lower: Any, panel: Any) -> None:
    """Continue a forward substitution on a panel, with the next rows of L up to their diagonal."""
    b, rows, solved = out.builder, out.rows(lower), list[ir.Value]()
    done = b.sub(out.size(lower, 1), out.size(lower, 0))
    for i, known in enumerate(out.product(lower, panel, done)):
        *before, diagonal = (
            out.load(lower, rows[i], b.add(done, j), _DOUBLE) for j in rows[: i + 1]
        )
        rest = b.fsub(known, out.load(panel, row := b.add(done, _INDEX(i)), 0))
        for entry, earlier in zip(before, solved, strict=True):
            rest = out.fused(entry, earlier, rest)
        solved.append(b.fmul(rest, broadcast(b, b.fdiv(_DOUBLE(-1), diagonal))))
        out.store(solved[-1], panel, row, 0)


@_loop(_MATRIX, _MATRIX, types.intp)
def copy_row(out: _Emitter, destination: Any, source: Any, row: Any) -> None:
    """Copy `LANES` entries, which are contiguous in both."""
    out.store(out.load(source, row, 0), destination, row, 0)


@_loop(_MATRIX, _MATRIX, types.intp, types.intp)
def transpose_square(out: _Emitter, destination: Any, source: Any, top: Any, left: Any) -> None:
    """Transpose a `SQUARE` of contiguous rows into its place, by repeated perfect shuffles."""
    b, kind, half = out.builder, ir.VectorType(_DOUBLE, SQUARE), SQUARE // 2
    rows = [out.load(source, b.add(top, _INDEX(i)), left, kind) for i in range(SQUARE)]
    woven = [lane + side for lane in range(SQUARE) for side in (0, SQUARE)]
    for _ in range(half.bit_length()):
        pairs = zip(rows[:half], rows[half:], strict=True)
        rows = [shuffle(b, *x, part) for x in pairs for part in (woven[:SQUARE], woven[SQUARE:])]
    for i, row in enumerate(rows):
        out.store(row, destination, b.add(left, _INDEX(i)), top)


def _type_scratch(context: Any) -> Any:
    """Return a matrix on the caller's stack, for a panel and then two tiles."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, _DOUBLE, size=rows * LANES)
        room.align = 64
        matrix = context.make_array(_MATRIX)(context, builder)
        shape, strides = ([_INDEX(x) for x in own] for own in ((rows, LANES), (8 * LANES, 8)))
        layout = {"shape": shape, "strides": strides, "itemsize": _INDEX(8)}
        context.populate_array(matrix, data=room, meminfo=None, **layout)
        return matrix._getvalue()

    rows = DEPTH + 2 * HEIGHT
    return _MATRIX(), generate


scratch: Any = intrinsic(_type_scratch)
