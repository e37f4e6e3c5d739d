"""Complex vectors and matrices as real ones, with each real part before its imaginary part."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._core.foreign import from_foreign
from .._core.types import Function, Matrix, Vector
from .matrices import is_matrix, is_operator


def as_real(values: Any) -> Vector:
    """The parts of `values`, in a new flat vector. Single precision stays so."""
    values = np.ma.filled(values, 0) if np.ma.isMaskedArray(values) else np.asarray(values)
    single = values.dtype in (np.complex64, np.float32)
    parts = np.array(values, np.complex64 if single else complex, order="C").ravel()
    return parts.view(parts.real.dtype)


def as_complex(parts: Vector) -> Vector:
    """The inverse of `as_real`, in a new vector."""
    return np.array(parts, float).ravel().view(complex)


def on_parts(function: Function, complex_unknowns: bool = True) -> Function:
    """`function` of a vector, as one that takes real numbers and returns them."""
    unpack = as_complex if complex_unknowns else np.asarray
    return lambda parts, *args: as_real(function(unpack(parts), *args))


def real_matrix(matrix: Any, complex_unknowns: bool = True) -> Matrix:
    """The matrix that does to the parts of a vector what `matrix` does to the vector.

    Each entry becomes ``[[a, -b], [b, a]]``, or just its first column for real unknowns.
    """
    width, matrix = 1 + complex_unknowns, from_foreign(matrix)
    if is_operator(matrix):

        def transposed(parts: Vector) -> Vector:
            image = matrix.rmatvec(as_complex(parts))
            return as_real(image) if complex_unknowns else np.real(image)

        shape = 2 * matrix.shape[0], width * matrix.shape[1]
        return LinearOperator(
            shape, on_parts(matrix.matvec, complex_unknowns), transposed, dtype=float
        )
    matrix = matrix.tocsr() if sparse.issparse(matrix) else np.atleast_2d(matrix)
    values = matrix.data if sparse.issparse(matrix) else matrix
    blocks = np.empty((*values.shape, 2, 2))
    blocks[..., 0, 0] = blocks[..., 1, 1] = values.real
    blocks[..., 1, 0], blocks[..., 0, 1] = values.imag, -values.imag
    blocks, shape = blocks[..., :width], (2 * matrix.shape[0], width * matrix.shape[1])
    if not sparse.issparse(matrix):
        return blocks.swapaxes(1, 2).reshape(shape)
    arrays = np.ascontiguousarray(blocks), matrix.indices, matrix.indptr
    return sparse.bsr_array(arrays, shape=shape).tocsr()


def real_pattern(pattern: Any, complex_unknowns: bool = True) -> Matrix:
    """The pattern in which each part of an equation may depend on each part of its unknowns."""
    pattern = from_foreign(pattern)
    pattern = sparse.csr_array(pattern if sparse.issparse(pattern) else np.atleast_2d(pattern))
    ones = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
    return sparse.kron(ones, np.ones((2, 1 + complex_unknowns)), "csr")


def real_functions(
    fun: Function, jac: Any, complex_unknowns: bool = True, by_columns: bool = False
) -> tuple[Function, Any]:
    """`fun` and `jac` for the parts. `jac` is taken to be the derivative of a holomorphic `fun`."""
    unpack = as_complex if complex_unknowns else np.asarray

    def convert(matrix: Any) -> Matrix:
        matrix = from_foreign(matrix)
        if by_columns:
            matrix = matrix.T if hasattr(matrix, "T") else np.transpose(matrix)
        return real_matrix(matrix, complex_unknowns)

    def paired(parts: Vector, *args: Any) -> tuple[Vector, Matrix]:
        values, matrix = fun(unpack(parts), *args)
        return as_real(values), convert(matrix)

    if isinstance(jac, int | np.bool_) and jac:
        return paired, jac
    real_fun = on_parts(fun, complex_unknowns)
    if is_matrix(jac):
        return real_fun, convert(jac)
    if callable(jac):
        return real_fun, lambda parts, *args: convert(jac(unpack(parts), *args))
    return real_fun, jac
