"""The three forms of matrix that the solvers use, and the few operations they need of them."""

import copy
import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._core.foreign import from_foreign
from .._core.inputs import ShapeMismatch, complex_refused, real_array
from .._core.space import irregular
from .._core.types import Matrix, Vector, VectorMap


class Operator(LinearOperator):
    """A matrix known by its products, which may lack a transpose."""

    #: Whether it has ``rows``, which are spread over ranks; and whether those are finite.
    has_entries = False
    is_finite = True

    def __init__(
        self, shape: tuple[int, int], forward: VectorMap, transposed: VectorMap | None = None
    ) -> None:
        super().__init__(np.dtype(float), shape)
        self.forward = forward
        self.transposed = transposed
        #: The user's operator, where this one only guards it.
        self.source: Any = None
        self.symmetric = False
        #: A sparse matrix that is close enough to precondition it, where one is known.
        self.approximation: Matrix = None

    def _matvec(self, v: Vector) -> Vector:
        return self.forward(v.ravel())

    def _rmatvec(self, v: Vector) -> Vector:
        if self.transposed is None:
            raise NotImplementedError("rmatvec is not defined")
        return self.transposed(v.ravel())


def is_operator(matrix: Any) -> bool:
    """Whether only products with `matrix` are available."""
    return hasattr(matrix, "matvec") and hasattr(matrix, "shape")


def is_matrix(value: Any) -> bool:
    """Whether `value` is a matrix in some form, as opposed to a function that gives one."""
    if is_operator(value) or sparse.issparse(value) or isinstance(value, np.ndarray | list | tuple):
        return True
    return from_foreign(value) is not value


def has_entries(matrix: Matrix) -> bool:
    """Whether the entries of `matrix` are known, if only in parts on several ranks."""
    return not is_operator(matrix) or getattr(matrix, "has_entries", False)


def as_matrix(value: Any, shape: tuple[int, int], name: str, like: Matrix = None) -> Matrix:
    """The user's matrix as an array, a canonical ``csr_array`` or an `Operator` of our own.

    If it has the pattern of `like`, an earlier result, only its values are copied.
    """
    value = from_foreign(value)
    real_csr = sparse.issparse(value) and value.format == "csr" and value.dtype.kind == "f"
    if real_csr and sparse.issparse(like) and value.shape == shape and _same_indices(value, like):
        return with_data(like, value.data.astype(float))
    if not (sparse.issparse(value) or is_operator(value)):
        value = real_array(value, name)
        if value.ndim < 2 and 1 in shape and value.size == max(shape):
            value = value.reshape(shape)
    if tuple(value.shape) != shape:
        raise ShapeMismatch(f"{name} has shape {tuple(value.shape)}, expected {shape}.")
    if np.dtype(getattr(value, "dtype", None)).kind == "c":
        raise complex_refused(name)
    if sparse.issparse(value):
        check_indices(value, name)
        return canonical(value.tocsr(copy=True))
    if is_operator(value):
        transposed = guarded(value.rmatvec, name) if hasattr(value, "rmatvec") else None
        operator = Operator(shape, guarded(value.matvec, name), transposed)
        operator.source = value
        return operator
    return value


def check_indices(matrix: Any, name: str) -> None:
    """SciPy builds a compressed matrix without this check, and then follows any index."""
    if matrix.format in ("csr", "csc") and matrix.nnz:
        axis, used = int(matrix.format == "csr"), matrix.indices[: matrix.nnz]
        if not 0 <= used.min() <= used.max() < matrix.shape[axis]:
            raise ValueError(
                f"{name} has {('row', 'column')[axis]} numbers from {used.min()} to {used.max()}, "
                f"expected 0 to {matrix.shape[axis] - 1}."
            )


def guarded(product: VectorMap, name: str) -> VectorMap:
    """The user's `product`, with its argument and its result copied."""
    return lambda v: real_array(product(v.copy()), f"A product with {name}").ravel()


def canonical(matrix: Any) -> Matrix:
    """A sparse matrix of our own, made in place into float64 CSR, sorted and free of duplicates."""
    matrix = sparse.csr_array(matrix, dtype=float)
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.sum_duplicates()
    return matrix


def with_data(pattern: Matrix, data: Vector) -> Matrix:
    """A matrix with the entries of a canonical `pattern` and new values."""
    # The constructor's checks take longer than a product with a small matrix.
    matrix = copy.copy(pattern)
    matrix.data, matrix.has_canonical_format = data, True
    return matrix


def diagonal_matrix(values: Vector) -> Matrix:
    """The sparse matrix with `values` on its diagonal."""
    indptr = np.arange(values.size + 1, dtype=np.int32)
    return sparse.csr_array((values, indptr[:-1], indptr), shape=(values.size, values.size))


def entry_rows(matrix: Matrix) -> Vector:
    """The row of each stored entry."""
    rows = np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
    return np.repeat(rows, np.diff(matrix.indptr))


def dense_lines(counts: Vector, nnz: int) -> Vector:
    """The rows or columns whose outer product is far denser than the matrix, by entry counts."""
    return np.flatnonzero(counts > max(math.sqrt(10 * nnz), 100))


def bandwidths(matrix: Matrix) -> tuple[int, int]:
    """How many diagonals below and above the main one hold entries."""
    starts, ends = matrix.indptr[:-1], matrix.indptr[1:]
    rows = np.arange(matrix.shape[0], dtype=starts.dtype)
    filled = ends > starts
    if not filled.all():
        rows, starts, ends = rows[filled], starts[filled], ends[filled]
    lower = (rows - matrix.indices[starts]).max(initial=0)
    upper = (matrix.indices[ends - 1] - rows).max(initial=0)
    return int(lower), int(upper)


def same_pattern(a: Matrix, b: Matrix) -> bool:
    """Whether two matrices have the same form and store the same entries."""
    if type(a) is not type(b) or a.shape != b.shape:
        return False
    return not sparse.issparse(a) or _same_indices(a, b)


def _same_indices(a: Matrix, b: Matrix) -> bool:
    pairs = (a.indptr, b.indptr), (a.indices, b.indices)
    return all(u is v or (u.shape == v.shape and (u == v).all()) for u, v in pairs)


def is_finite(matrix: Matrix) -> bool:
    """Whether all the entries that can be seen are finite."""
    if is_operator(matrix):
        return getattr(matrix, "is_finite", True)
    return bool(np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all())


def has_transpose(matrix: Matrix) -> bool:
    """Whether ``matrix.T @ v`` works."""
    if is_operator(matrix):
        try:
            matrix.rmatvec(np.zeros(matrix.shape[0]))
        except NotImplementedError:
            return False
    return True


def is_symmetric(matrix: Matrix) -> bool:
    """Whether a matrix is symmetric, to the accuracy of one made by differences.

    Each row is held to its own size, or a few huge ones would hide the rest.
    """
    if is_operator(matrix):
        return matrix.symmetric
    probe = irregular(matrix.shape[0])
    product = matrix @ probe
    errors = np.abs(product - matrix.T @ probe)
    # Row sums are costly, so they are taken only for suspect rows, and a hundred of those first.
    rows = np.flatnonzero(~(errors <= 1e-6 * np.abs(product)))
    parts = (part for part in np.split(rows, [100]) if part.size)
    return all((errors[part] <= 1e-6 * row_sizes(matrix[part])).all() for part in parts)


def row_sizes(matrix: Matrix) -> Vector:
    """The sum of magnitudes in each row."""
    if is_operator(matrix):
        return row_sums(matrix.rows, np.abs(matrix.rows.data))
    if sparse.issparse(matrix):
        return with_data(matrix, np.abs(matrix.data)) @ np.ones(matrix.shape[1])
    return np.abs(matrix).sum(axis=1)


def row_sums(pattern: Matrix, values: Vector) -> Vector:
    """The sum in each row of one value for each entry, with no vector as long as a row."""
    return np.bincount(entry_rows(pattern), values, pattern.shape[0])


def column_norms(matrix: Matrix) -> Vector:
    """The 2-norm of each column. An operator's are estimated, or all one without a transpose."""
    if is_operator(matrix):
        if not has_transpose(matrix):
            return np.ones(matrix.shape[1])
        images = [matrix.rmatvec(irregular(matrix.shape[0], which)) for which in range(4)]
        norms = np.hypot.reduce(images) / 1.5
        # Four samples scatter this much, and scaling by their errors would slow an iteration.
        usual = np.median(norms)
        return np.where((usual / 20 < norms) & (norms < 4 * usual), usual, norms)
    is_sparse = sparse.issparse(matrix)
    values = matrix.data if is_sparse else matrix
    unit = np.abs(values).max(initial=0.0) or 1.0
    squares = np.square(values / unit)
    sums = with_data(matrix, squares).T @ np.ones(matrix.shape[0]) if is_sparse else squares.sum(0)
    return unit * np.sqrt(sums)


def scaled(matrix: Matrix, rows: Vector | None = None, columns: Vector | None = None) -> Matrix:
    """``diag(rows) @ matrix @ diag(columns)``, in the form and the pattern of `matrix`."""
    left = 1.0 if rows is None else rows
    right = 1.0 if columns is None else columns
    if is_operator(matrix):
        return Operator(
            matrix.shape,
            lambda v: left * matrix.matvec(right * v),
            lambda v: right * matrix.rmatvec(left * v),
        )
    if not sparse.issparse(matrix):
        return (matrix if rows is None else rows[:, None] * matrix) * right
    data = matrix.data if columns is None else matrix.data * columns.take(matrix.indices)
    return with_data(matrix, data if rows is None else data * rows.repeat(np.diff(matrix.indptr)))


def as_sparse(matrix: Matrix) -> Matrix:
    """`matrix` in sparse form, for a solver that takes no other."""
    if hasattr(matrix, "assemble"):
        return matrix.assemble()
    return matrix if sparse.issparse(matrix) else canonical(matrix)


def shifted(matrix: Matrix, shift: float | Vector) -> Matrix:
    """``matrix + diag(shift)``, in the form of `matrix`, and in its pattern if that allows."""
    if is_operator(matrix):
        if has_entries(matrix):
            return matrix.shifted(shift)
        operator = Operator(matrix.shape, lambda v: matrix.matvec(v) + shift * v)
        if getattr(matrix, "approximation", None) is not None:
            operator.approximation = shifted(matrix.approximation, shift)
        return operator
    if sparse.issparse(matrix):
        diagonal = np.flatnonzero(matrix.indices == entry_rows(matrix))
        if diagonal.size == matrix.shape[0]:
            data = matrix.data.copy()
            data[diagonal] += shift
            return with_data(matrix, data)
    total = matrix + diagonal_matrix(np.full(matrix.shape[0], shift))
    return canonical(total) if sparse.issparse(total) else total


def balancing_scales(matrix: Matrix) -> tuple[Vector, Vector]:
    """Row and column factors that bring the sums of magnitudes near one (Sinkhorn and Knopp).

    The balanced matrix hardly depends on the units that the rows and columns came in.
    """
    sizes, columns = abs(matrix), np.ones(matrix.shape[1])
    for _ in range(30):
        sums = sizes @ columns
        rows = 1 / np.where(sums > 0, sums, 1.0)
        sums = sizes.T @ rows
        columns = 1 / np.where(sums > 0, sums, 1.0)
    return rows, columns


def add_scaled_columns(first: Matrix, second: Matrix | None, weights: Vector) -> Matrix:
    """``first + second @ diag(weights)``, as sparse as its terms. None stands for the identity."""
    term = diagonal_matrix(weights) if second is None else scaled(second, columns=weights)
    if is_operator(first) or is_operator(term):
        a, b = aslinearoperator(first), aslinearoperator(term)
        return Operator(
            a.shape, lambda v: a.matvec(v) + b.matvec(v), lambda v: a.rmatvec(v) + b.rmatvec(v)
        )
    return first + term
