"""Sparse LU factorisation, by SciPy's SuperLU.

`scipy.sparse.linalg.splu` can crash on a singular matrix. At a zero pivot, SuperLU's ``dpivotL``
returns without recording a pivot row, and ``dgstrf`` carries on. Its pruning then removes rows
that later columns need, and it reads past the end of their supernodes. Cancellation cannot be
foreseen from the entries, so no matrix is given to it. The incomplete factorisation ``dgsitrf``
replaces a zero pivot, records it, and reports it at the end. With nothing dropped, its factors
are exact.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_flow
from scipy.sparse.linalg import spilu

from ..._core.types import Matrix, Vector
from ..base import sign_of_factors, singular
from ..guard import Factorisation
from ..matrices import dense_lines, is_finite, row_sizes, scaled
from ..submatrix import inverse_order, permuted

#: The settings for pivots on the diagonal, in an order that suits them.
ON_DIAGONAL: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "panel_size": 1,
    "options": {"SymmetricMode": True},
}


def superlu_factors(columns: Matrix, known_pattern: bool = False, **settings: Any) -> Any:
    """The factors of a CSC matrix; they are exact unless `settings` has a ``drop_rule``.

    `known_pattern` says that a matrix of this pattern has been factorised before.
    """
    if not (is_finite(columns) and (known_pattern or has_transversal(columns))):
        raise singular()
    # The fill factor sizes the first allocation, which is counted in 32 bits.
    exact = {"drop_rule": 0, "drop_tol": 0.0, "fill_factor": min(30, 2**30 / columns.nnz + 1)}
    try:
        # A relaxed supernode reserves its rows, which could deny an earlier column its pivot.
        return spilu(columns, relax=1, **exact | settings)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise MemoryError(f"SuperLU ran out of memory: {error}") from None
        raise singular() from None


def has_transversal(matrix: Matrix) -> bool:
    """Whether some order of the rows puts an entry in every place of the diagonal.

    That is a flow of n from the columns to the rows. SciPy's own `structural_rank` runs for
    minutes on some power grids.
    """
    if matrix.diagonal().all():
        return True
    size, lines = matrix.shape[0], np.arange(matrix.shape[0])
    source, sink = 2 * size, 2 * size + 1
    heads = np.concatenate([matrix.indices + size, np.full(size, sink), lines])
    starts = np.concatenate([matrix.indptr, matrix.nnz + 1 + lines, [heads.size] * 2])
    arrays = np.ones(heads.size), heads, starts
    network = sparse.csr_matrix(tuple(a.astype(np.int32) for a in arrays), (sink + 1, sink + 1))
    return bool(maximum_flow(network, source, sink).flow_value == size)


def exchanges(*orders: Vector) -> int:
    """The exchanges that make up some permutations: for each, its size less its cycles."""

    def cycles(order: Vector) -> int:
        arrays = np.ones(order.size), order.astype(np.int32), np.arange(order.size + 1, dtype="i4")
        return connected_components(sparse.csr_matrix(arrays, (order.size,) * 2))[0]

    return sum(order.size - cycles(order) for order in orders)


class _SuperLU(Factorisation):
    """The ordering of the first matrix serves for all the later ones."""

    name = "superlu"
    _order: Vector | None = None
    _lu: Any = None

    def _forget(self) -> None:
        self._order = self._lu = None


class DiagonalLU(_SuperLU):
    """Pivots on the diagonal, so the fill is low and the units of the rows do not matter."""

    weak_pivoting = True

    def _factorise(self, matrix: Matrix) -> None:
        if self._lu is not None and self._order is None:
            self._order = inverse_order(self._lu.perm_c.astype(np.intp))
            self._permuted = permuted(matrix, self._order)
        self._lu = None
        if self._order is not None:
            matrix = self._permuted.of(matrix)
        # Rows read as columns give the transpose for free, and solves with it take half the time.
        ordering = {} if self._order is None else {"permc_spec": "NATURAL"}
        self._lu = superlu_factors(matrix.T, bool(ordering), **ON_DIAGONAL | ordering)
        self.setup_cost = 0.5 * self._lu.nnz / matrix.shape[0]

    @property
    def pivots(self) -> Vector:
        """The diagonal of U."""
        return self._lu.U.diagonal()

    def determinant_sign(self) -> int:
        return sign_of_factors(self.pivots, exchanges(self._lu.perm_r, self._lu.perm_c))

    def negative_eigenvalues(self) -> int:
        """How many a symmetric matrix has, if its pivots are all on the diagonal."""
        return int(np.count_nonzero(self.pivots < 0))

    def positive_definite(self) -> bool:
        """Whether a symmetric matrix is: its pivots are then all on the diagonal, and positive."""
        on_diagonal = np.array_equal(self._lu.perm_r, self._lu.perm_c)
        return on_diagonal and bool((self.pivots > 0).all())

    def _solve(self, rhs: Vector) -> Vector:
        if self._order is None:
            return self._lu.solve(rhs, "T")
        solution = np.empty_like(rhs)
        solution[self._order] = self._lu.solve(rhs.take(self._order), "T")
        return solution


class PivotedLU(_SuperLU):
    """Partial pivoting on equilibrated rows: slower, and right for any matrix."""

    def _factorise(self, matrix: Matrix) -> None:
        if self._lu is not None and self._order is None:
            self._order = inverse_order(self._lu.perm_c.astype(np.intp))
        sizes = row_sizes(matrix)
        if not sizes.all():
            raise singular()
        # A dense row that became a pivot would fill every row after it, so it is a last resort.
        sizes[dense_lines(np.diff(matrix.indptr), matrix.nnz)] *= 1e6
        self._weights = 1 / sizes
        self._lu = None
        columns = scaled(matrix, rows=self._weights).tocsc()
        if self._order is None:
            self._lu = superlu_factors(columns, diag_pivot_thresh=1.0)
        else:
            columns = columns[:, self._order]
            self._lu = superlu_factors(columns, True, diag_pivot_thresh=1.0, permc_spec="NATURAL")

    def _solve(self, rhs: Vector) -> Vector:
        solution = self._lu.solve(self._weights * rhs)
        if self._order is not None:
            solution[self._order] = solution.copy()
        return solution

    def determinant_sign(self) -> int:
        orders = self._lu.perm_r, self._lu.perm_c, *(() if self._order is None else (self._order,))
        return sign_of_factors(self._lu.U.diagonal(), exchanges(*orders))
