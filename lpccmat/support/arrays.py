"""Array types, and the checks that turn a caller's data into them."""

from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from lpccmat.errors import LpccError

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Flags: TypeAlias = NDArray[np.unsignedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = sparse.csr_array
Array = TypeVar("Array", bound=NDArray[Any])

EPS = float(np.finfo(np.float64).eps)
INFINITY = 1e20
"""A bound of this size or more is no bound, as in HiGHS, SCIP and CPLEX."""


def numbers(name: str, value: ArrayLike) -> Floats:
    """Return a new float array, refusing whatever is not made of real numbers."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        if np.ma.is_masked(value):
            raise TypeError("it has masked entries")
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise LpccError(f"{name} must hold real numbers: {error}.") from None


def vector(name: str, value: ArrayLike, size: int | None = None, *, finite: bool = True) -> Floats:
    """Return a checked vector. Where the size is known, one number stands for all entries."""
    array = numbers(name, value)
    if array.ndim == 0 and size is not None:
        array = np.full(size, array)
    if array.ndim != 1 or size not in (None, array.size):
        wanted = "a vector" if size is None else f"one number or {size} of them"
        raise LpccError(f"{name} has shape {array.shape}; it must be {wanted}.")
    bad = np.flatnonzero(~np.isfinite(array) if finite else np.isnan(array))
    if bad.size:
        wanted = "a finite number" if finite else "a number (inf for no bound)"
        raise LpccError(f"{name}[{bad[0]}] is {array[bad[0]]}; it must be {wanted}.")
    return array


def interval(names: tuple[str, str], lower: ArrayLike, upper: ArrayLike, size: int) -> tuple[Floats, Floats]:
    """Return checked lower and upper bounds, with huge ones made infinite."""
    low, high = vector(names[0], lower, size, finite=False), vector(names[1], upper, size, finite=False)
    for name, side, sign in ((names[0], low, -1), (names[1], high, 1)):
        side[sign * side >= INFINITY] = sign * np.inf
        bad = np.flatnonzero(sign * side <= -INFINITY)
        if bad.size:
            raise LpccError(
                f"{name}[{bad[0]}] is {side[bad[0]]}, which nothing satisfies; use {sign * np.inf} for no bound."
            )
    return low, high


def matrix(name: str, value: Any, rows: int | None = None, columns: int | None = None) -> Matrix:
    """Return a checked copy in canonical CSR form, with no stored zeros."""
    if not sparse.issparse(value):
        value = numbers(name, value)
        if value.shape == (0,):
            value = value.reshape(0 if columns else rows or 0, columns or 0)
    elif np.iscomplexobj(value):
        raise LpccError(f"{name} must hold real numbers: it is complex.")
    if value.ndim != 2 or rows not in (None, value.shape[0]) or columns not in (None, value.shape[1]):
        wanted = ", ".join("any" if size is None else str(size) for size in (rows, columns))
        raise LpccError(f"{name} has shape {value.shape}; it must be a matrix of shape ({wanted}).")
    result = sparse.csr_array(value, dtype=np.float64, copy=True)
    try:
        result.check_format(full_check=True)
    except ValueError as error:
        raise LpccError(f"{name} is a damaged sparse matrix: {error}.") from None
    canonical(result)
    bad = np.flatnonzero(~np.isfinite(result.data))
    if bad.size:
        row, column = entry_rows(result)[bad[0]], result.indices[bad[0]]
        raise LpccError(f"{name}[{row}, {column}] is {result.data[bad[0]]}; it must be a finite number.")
    return result


def canonical(A: Matrix) -> Matrix:
    """Sort, merge and drop zeros in place, and use 32-bit indices where they fit."""
    A.sum_duplicates()
    A.eliminate_zeros()
    if max(A.nnz, *A.shape) < 2**31:
        A.indices, A.indptr = A.indices.astype(np.int32, copy=False), A.indptr.astype(np.int32, copy=False)
    return A


_BLANK = dict(vars(Matrix((0, 0))))


def as_matrix(data: NDArray[Any], indices: Ints, indptr: Ints, shape: tuple[int, int]) -> Matrix:
    """Return a kernel's CSR arrays as a matrix, without SciPy's checks, which take about as long as a small kernel."""
    A = Matrix.__new__(Matrix)
    vars(A).update(_BLANK, data=data, indices=indices, indptr=indptr, _shape=(int(shape[0]), int(shape[1])))
    fits = vars(A).keys() == _BLANK.keys() and indices.dtype == indptr.dtype == np.int32
    return A if fits else Matrix((data, indices, indptr), shape=shape)


def entry_rows(A: Matrix) -> Ints:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(A.shape[0], dtype=np.int32), np.diff(A.indptr))


def scale_rows(factors: Floats | Ints, A: Matrix) -> Matrix:
    """Return A with each row times its factor. The index arrays are shared."""
    return Matrix((A.data * np.repeat(factors, np.diff(A.indptr)), A.indices, A.indptr), shape=A.shape)


def kept_entries(A: Matrix, chosen: Bools) -> Matrix:
    """Return A with only the chosen ones of its stored entries."""
    places = np.flatnonzero(chosen)
    before = np.zeros(chosen.size + 1, A.indptr.dtype)
    np.cumsum(chosen, out=before[1:])
    return Matrix((A.data.take(places), A.indices.take(places), before.take(A.indptr)), shape=A.shape)


def reduce_rows(operation: np.ufunc, values: Floats, indptr: Ints, empty: float) -> Floats:
    """Reduce values that are laid out like a CSR matrix's entries, row by row."""
    result = np.full(indptr.size - 1, empty)
    filled = np.flatnonzero(np.diff(indptr))
    result[filled] = operation.reduceat(values, indptr[filled])
    return result


def pattern(indptr: ArrayLike, indices: ArrayLike, columns: int) -> Matrix:
    """Return the 0/1 matrix with the given entries in each row."""
    shape = (np.size(indptr) - 1, columns)
    return canonical(sparse.csr_array((np.ones(np.size(indices)), indices, indptr), shape=shape, copy=True))


def row_entries(A: Matrix, row: int) -> Ints:
    """Return the columns that one row uses."""
    columns: Ints = A.indices[A.indptr[row] : A.indptr[row + 1]]
    return columns


def ranges(starts: Ints, counts: Ints) -> Ints:
    """Return ``range(start, start + count)`` for each, end to end."""
    joined: Ints = np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)
    return joined


def frozen(array: Array) -> Array:
    """Return a read-only view for a kernel, since Numba compiles anew for each mix of read-only and writable."""
    view = array.view()
    view.flags.writeable = False
    return view


def units(indices: Ints, size: int) -> Matrix:
    """Return the given rows of the identity."""
    entries = np.ones(indices.size), indices.astype(np.int32), np.arange(indices.size + 1, dtype=np.int32)
    return Matrix(entries, shape=(indices.size, size))


def named(kind: str, names: Sequence[str], chosen: Ints) -> list[str]:
    """Return ``kind(name)`` for the chosen names."""
    return [f"{kind}({names[k]})" for k in chosen.tolist()]
