"""The entries of an operator with a known pattern, from a product for each colour."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning

from .._core.inputs import warn
from .._core.space import irregular
from .._core.types import Matrix
from .._linalg.matrices import canonical, has_transpose, row_sizes
from .colouring import as_pattern, without_dense_rows
from .layouts import SparseLayout


class Assembly:
    """Turns one operator after another into a matrix, for as long as the pattern holds."""

    def __init__(self, sparsity: Any) -> None:
        self._sparsity = sparsity
        self._layout: SparseLayout | None = None

    def __call__(self, operator: Matrix) -> Matrix:
        """The matrix; or else `operator` itself."""
        if self._sparsity is None:
            return operator
        if self._layout is None:
            pattern = as_pattern(self._sparsity, operator.shape, "jac_sparsity")
            light = without_dense_rows(pattern)
            self._dense_rows = np.flatnonzero(np.diff(pattern.indptr) > np.diff(light.indptr))
            # A dense row takes one product with the transpose, or else one for each of its entries.
            if self._dense_rows.size and not has_transpose(operator):
                self._sparsity = None
                return operator
            self._layout = SparseLayout(light)
        matrix, probe = self._assembled(self._layout, operator), irregular(operator.shape[1])
        # Products may be in single precision, or by differences.
        sizes = row_sizes(matrix)
        wrong = np.abs(matrix @ probe - operator @ probe) > 1e-3 * sizes + 1e-8 * sizes.mean()
        if not wrong.any():
            return matrix
        what = f"Row {np.argmax(wrong)} of the operator jac has entries outside its pattern"
        warn(f"{what}, so the pattern is not used.", OptimizeWarning)
        self._sparsity = None
        return operator

    def _assembled(self, layout: SparseLayout, operator: Matrix) -> Matrix:
        values, count = np.empty(layout.size), operator.shape[0]
        for colour in range(len(layout.groups)):
            layout.store(values, colour, operator @ (1.0 * (layout.colours == colour)))
        if not (rows := self._dense_rows).size:
            return layout.matrix(values)
        places = sparse.csr_array(
            (np.ones(rows.size), (np.arange(rows.size), rows)), (rows.size, count)
        )
        dense = sparse.csr_array(np.array([operator.rmatvec(axis) for axis in places.toarray()]))
        return canonical(layout.matrix(values) + places.T @ dense)
