"""A matrix product for use inside kernels, tuned for factors with few columns.

BLAS spends half its time on such shapes copying them into its own layout. This product reads them
in place and keeps a tile of the result in vector registers. It is written in LLVM's portable
vector types, because the compiler does not find that tiling from plain loops.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INDEX = ir.IntType(64)
_LANE = ir.IntType(32)
_DOUBLE = ir.DoubleType()
_MATRIX_FIELDS = [ir.IntType(8).as_pointer(), _INDEX, _INDEX]


class _Matrix(NamedTuple):
    data: Any
    row_stride: Any
    column_stride: Any

    def at(self, builder: Any, i: Any, j: Any, kind: Any) -> Any:
        offset = builder.add(builder.mul(i, self.row_stride), builder.mul(j, self.column_stride))
        return builder.bitcast(builder.gep(self.data, [offset]), kind.as_pointer())


@intrinsic
def matmul(_: Any, A: Any, B: Any, C: Any, keep: Any) -> Any:
    """C = A B, or C += A B if `keep`. All are float64; the rows of B and C must be contiguous."""
    if any(matrix.dtype != types.float64 or matrix.ndim != 2 for matrix in (A, B, C)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], values[:3], strict=True)
        )
        n, depth = cgutils.unpack_tuple(builder, a.shape)
        _, m = cgutils.unpack_tuple(builder, c.shape)
        arguments = [n, depth, m, values[3]]
        for matrix in (a, b, c):
            arguments.append(builder.bitcast(matrix.data, _MATRIX_FIELDS[0]))
            arguments.extend(cgutils.unpack_tuple(builder, matrix.strides))
        builder.call(_product_function(builder.module), arguments)
        return context.get_dummy_value()

    return types.none(A, B, C, types.boolean), generate


def _product_function(module: Any) -> Any:
    """The loop over panels of columns, defined once for each compiled module."""
    signature = ir.FunctionType(ir.VoidType(), [_INDEX] * 3 + [ir.IntType(1)] + _MATRIX_FIELDS * 3)
    function = cgutils.get_or_insert_function(module, signature, "dlra_matmul")
    if function.blocks:
        return function
    function.linkage = "internal"
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    n, depth, m, keep, *fields = function.args
    A, B, C = (_Matrix(*fields[start : start + 3]) for start in (0, 3, 6))
    done = cgutils.alloca_once_value(builder, _INDEX(0))
    with cgutils.for_range(builder, builder.sdiv(builder.add(m, _INDEX(11)), _INDEX(12))):
        j = builder.load(done)
        # Panels are 12 wide, or 8 where 12 would leave less than a vector for the last one.
        remaining = builder.sub(m, j)
        width = builder.select(
            builder.icmp_signed("<=", remaining, _INDEX(12)),
            remaining,
            builder.select(builder.icmp_signed("<", remaining, _INDEX(16)), _INDEX(8), _INDEX(12)),
        )
        builder.store(builder.add(j, width), done)
        whole_vectors = builder.select(
            builder.icmp_signed("<", width, _INDEX(4)),
            _INDEX(0),
            builder.sdiv(builder.add(width, _INDEX(3)), _INDEX(4)),
        )
        for case, (lanes, vectors) in enumerate([(1, 3), (4, 1), (4, 2), (4, 3)]):
            with builder.if_then(builder.icmp_signed("==", whole_vectors, _INDEX(case))):
                columns = _starts(builder, j, builder.load(done), lanes, vectors)
                with cgutils.for_range_slice(builder, _INDEX(0), n, _INDEX(4)) as (i, _):
                    rows = _starts(builder, i, n, 1, 4)
                    _tile(builder, (A, B, C), rows, columns, lanes, depth, keep)
    builder.ret_void()
    return function


def _starts(builder: Any, first: Any, stop: Any, size: int, count: int) -> list[Any]:
    """Where `count` pieces of `size` begin. Pieces that would pass `stop` slide back and overlap.

    An entry computed twice in one tile gets the same value twice, so edges need no special code.
    """
    last = builder.sub(stop, _INDEX(size))
    starts = [builder.add(first, _INDEX(k * size)) for k in range(count)]
    return [builder.select(builder.icmp_signed("<", at, last), at, last) for at in starts]


def _tile(
    builder: Any,
    matrices: tuple[_Matrix, _Matrix, _Matrix],
    rows: list[Any],
    columns: list[Any],
    lanes: int,
    depth: Any,
    keep: Any,
) -> None:
    """Emit the code for one tile of C: at most 12 vectors, which AVX2's registers can hold."""
    A, B, C = matrices
    vector = ir.VectorType(_DOUBLE, lanes)
    places = [C.at(builder, i, j, vector) for i in rows for j in columns]
    sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in places]
    with builder.if_then(keep):
        for place, total in zip(places, sums, strict=True):
            builder.store(builder.load(place, align=8), total)
    with cgutils.for_range(builder, depth) as loop:
        row_of_b = [builder.load(B.at(builder, loop.index, j, vector), align=8) for j in columns]
        totals = iter(sums)
        for i in rows:
            entry = builder.load(A.at(builder, i, loop.index, _DOUBLE))
            first_lane = builder.insert_element(vector(None), entry, _LANE(0))
            a = builder.shuffle_vector(first_lane, first_lane, ir.VectorType(_LANE, lanes)(None))
            for b, total in zip(row_of_b, totals, strict=False):
                product = builder.fmul(a, b, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    for place, total in zip(places, sums, strict=True):
        builder.store(builder.load(total), place, align=8)
