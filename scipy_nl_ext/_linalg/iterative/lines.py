"""The line preconditioner, for a matrix whose strong couplings run along chains of unknowns."""

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._core.types import Matrix, Vector, VectorMap
from ..direct.banded import tridiagonal_factors
from ..guard import native_vector
from ..matrices import entry_rows
from ..submatrix import masked, offsets_in_order
from .preconditioners import Preconditioner

_WEAK = 0.02


def line_order(matrix: Matrix, diagonal: Vector) -> tuple[Vector, float] | None:
    """An order that puts the strong couplings beside the diagonal, and the share of the others."""
    # Most matrices are ruled out by a few rows with over three strong entries each.
    middle = matrix.shape[0] // 2
    sample = abs(matrix[middle : middle + 50])
    if np.count_nonzero(sample.data > _WEAK * np.abs(diagonal[middle + entry_rows(sample)])) > 150:
        return None
    shares = np.abs(matrix.data / diagonal.repeat(np.diff(matrix.indptr)))
    chains = masked(matrix, shares > _WEAK)
    order = reverse_cuthill_mckee(chains)
    if np.abs(offsets_in_order(chains, order)).max() > 1:
        return None
    return order, float(np.einsum("i,i", shares, shares <= _WEAK)) / diagonal.size


def _tridiagonal_inverse(matrix: Matrix) -> VectorMap:
    size = matrix.shape[0]
    solve = tridiagonal_factors(*(matrix.diagonal(k) for k in (-1, 0, 1))).solve
    return lambda v: solve(native_vector(v, size))[0]


#: An exact solve with the three middle diagonals.
LINES = Preconditioner("lines", _tridiagonal_inverse, symmetric=True)
