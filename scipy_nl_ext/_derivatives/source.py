"""The choice of where a Jacobian comes from when the user gives none."""

from dataclasses import dataclass

import numpy as np

from .._core.points import Point
from .._core.residual import Residual
from .._core.types import Matrix
from .._linalg.matrices import Operator, canonical, scaled
from .colouring import without_dense_rows
from .detection import FEW_UNKNOWNS, find_pattern, union
from .differences import Differences, DifferenceScheme, Estimate
from .given import JacobianSource
from .layouts import DenseLayout, Layout, SparseLayout
from .products import DifferenceProducts

#: Up to here a dense difference Jacobian and its factors take well under a second.
LARGEST_DENSE = 1000
_MOST_SEARCHES = 4


@dataclass
class Estimator:
    """Makes sources of Jacobians by differences, for one function."""

    residual: Residual
    shape: tuple[int, int]
    #: Whether a matrix is required, as opposed to an operator.
    entries_needed: bool
    scheme: DifferenceScheme | None = None

    def _differences(self, layout: Layout) -> Differences:
        return Differences(self.residual, layout, self.scheme)

    def source(self, pattern: Matrix | None) -> JacobianSource:
        """Differences on `pattern`; without one, on a detected pattern if n is large."""
        if pattern is not None:
            return self.on_pattern(pattern)
        return Detected(self) if self.shape[1] > FEW_UNKNOWNS else self.dense()

    def dense(self) -> Differences:
        """A call for each column."""
        return self._differences(DenseLayout(self.shape))

    def unstructured(self) -> JacobianSource:
        """For a Jacobian with no sparsity: a dense matrix if that is needed or cheap."""
        cheap = self.entries_needed or self.shape[1] <= LARGEST_DENSE
        return self.dense() if cheap else DifferenceProducts(self.residual)

    def on_pattern(self, pattern: Matrix) -> JacobianSource:
        """Coloured differences. A dense row would need a colour for every column."""
        light = without_dense_rows(pattern)
        if self.entries_needed or light is pattern or self.shape[1] <= LARGEST_DENSE:
            return self._differences(SparseLayout(pattern))
        sparse_part = self._differences(SparseLayout(light))
        products = DifferenceProducts(self.residual)
        dense_rows = canonical(pattern - light)
        counts = np.maximum(np.diff(dense_rows.indptr), 1)

        def bordered(point: Point) -> Operator:
            # Each dense row gets its mean entry. What that leaves out costs GMRES a step a row.
            operator = products(point)
            means = operator @ np.ones(self.shape[1]) / counts
            stand_in = scaled(dense_rows, rows=np.where(np.abs(means) > 0, means, 1 / counts))
            operator.approximation = canonical(sparse_part(point) + stand_in)
            return operator

        return bordered


class Detected:
    """Differences on a detected pattern. Each Jacobian is checked, and the pattern widened."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._pattern: Matrix | None = None
        self._source: JacobianSource | None = None
        self._searches = 0.0

    def __call__(self, point: Point) -> Matrix:
        if self._source is None:
            self._search(point)
        assert self._source is not None
        source, jacobian = self._source, self._source(point)
        if self._pattern is None or not isinstance(source, Differences):
            return jacobian
        if not source.explains(jacobian, point) and self._search(point):
            return self._source(point)
        return jacobian

    def measured(self, point: Point, target: float | None = None) -> Estimate:
        """As for `Differences`, where entries are needed."""
        self(point)
        assert isinstance(self._source, Differences)
        return self._source.measured(point, target)

    def sharpen(self, point: Point) -> None:
        """As for `Differences`."""
        if isinstance(self._source, Differences):
            self._source.sharpen(point)

    def _search(self, point: Point) -> bool:
        """Look for entries near `point`, and say whether the source has changed."""
        known, self._searches = self._pattern, self._searches + 1
        if self._searches > _MOST_SEARCHES:
            return False
        scales = (self._estimator.scheme or DifferenceScheme()).x_scale
        widths = None if scales is None else np.maximum(np.abs(point.x), scales)
        widths = self._source.widths if isinstance(self._source, Differences) else widths
        found = find_pattern(self._estimator.residual, point, widths)
        if found is None:
            self._pattern, self._source = None, self._estimator.unstructured()
            return True
        self._pattern = found if known is None else union(known, found)
        if known is not None and self._pattern.nnz == known.nnz:
            # The mismatch is a kink or noise.
            return False
        # A search that finds something counts for less against the limit.
        self._searches -= 0.75
        self._source = self._estimator.on_pattern(self._pattern)
        return True
