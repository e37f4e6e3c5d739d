"""Sparse matrices of difference stencils."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from .._core.types import Matrix, Vector
from .._linalg.matrices import canonical, diagonal_matrix, entry_rows, with_data


def three_point(m: int, weights: Sequence[float]) -> Matrix:
    """The tridiagonal matrix with these weights below, on and above the diagonal."""
    return canonical(sparse.dia_array((np.outer(weights, np.ones(m)), [-1, 0, 1]), shape=(m, m)))


def along_each_axis(lines: Sequence[Matrix]) -> Matrix:
    """The sum of one-dimensional operators, each acting along its own axis of a mesh."""
    total = lines[0]
    for line in lines[1:]:
        before, after = (diagonal_matrix(np.ones(a.shape[0])) for a in (total, line))
        total = sparse.kron(total, after, format="csr") + sparse.kron(before, line, format="csr")
    return canonical(total)


def laplacian(m: int, dimensions: int = 2) -> Matrix:
    """The unscaled negative Laplacian on m interior points a side, with zero boundary values."""
    return along_each_axis([three_point(m, (-1, 2, -1))] * dimensions)


def diagonal_adder(matrix: Matrix) -> Callable[..., Matrix]:
    """A function that adds a vector to the diagonal of `matrix`, or of other values for it."""
    diagonal = np.flatnonzero(entry_rows(matrix) == matrix.indices)

    def add(values: Vector, data: Vector = matrix.data) -> Matrix:
        data = data.copy()
        data[diagonal] += values
        return with_data(matrix, data)

    return add
