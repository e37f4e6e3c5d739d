"""The line preconditioner, for a matrix whose strong couplings run along chains of unknowns."""

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._core.types import Matrix, Vector, VectorMap
from ..direct.banded import BandedLU
from ..matrices import bandwidths, entry_rows, same_pattern
from ..submatrix import Submatrix, masked
from .preconditioners import JACOBI, Preconditioner

_WEAK = 0.02


def line_preconditioner(matrix: Matrix, diagonal: Vector) -> tuple[Preconditioner, float] | None:
    """An exact solve along the chains, and the relative size of the entries that it omits."""
    # Most matrices are ruled out by a few rows with over three strong entries each.
    middle = matrix.shape[0] // 2
    sample = abs(matrix[middle : middle + 50])
    if np.count_nonzero(sample.data > _WEAK * np.abs(diagonal[middle + entry_rows(sample)])) > 150:
        return None
    shares = np.abs(matrix.data / diagonal.repeat(np.diff(matrix.indptr)))
    strong = shares > _WEAK
    order = reverse_cuthill_mckee(masked(matrix, strong))
    chains = Submatrix(matrix, order, order, strong)
    if max(bandwidths(chains.of(matrix))) > 1:
        return None
    solver, order, places = BandedLU(), order.astype(np.intp), np.empty(order.size, np.intp)
    places[order] = np.arange(order.size)

    def build(latest: Matrix) -> VectorMap:
        if not same_pattern(latest, matrix):
            return JACOBI.build(latest)
        solver.setup(chains.of(latest))
        return lambda v: solver.solve(v.take(order), 0.0).take(places)

    omitted = float(shares[shares <= _WEAK].sum()) / diagonal.size
    return Preconditioner("lines", build, symmetric=True), omitted
