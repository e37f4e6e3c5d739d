"""Hessians from every source. A Hessian is the Jacobian of the gradient."""

import weakref
from typing import Any

import numpy as np
from scipy import sparse

from .._core.forking import cached_property
from .._core.inputs import check_callable
from .._core.points import Point, Sample
from .._core.residual import Residual
from .._core.stop import Reason, Stop
from .._core.types import Matrix, Vector, VectorMap
from .._derivatives.colouring import as_pattern
from .._derivatives.differences import Differences, DifferenceScheme
from .._derivatives.layouts import DenseLayout, SparseLayout
from .._derivatives.products import DifferenceProducts
from .._derivatives.source import Estimator
from .._linalg.matrices import Operator, as_matrix, canonical, guarded, is_finite, is_operator
from .gradient import typical_sizes
from .objective import Differentiable

# With fewer variables, the calls that look for a band are too large a share of those it may save.
_FEWEST_FOR_BAND = 20


class Hessian:
    """`hess`, `hessp`, differences on the pattern `sparsity`, or differences with no help."""

    def __init__(self, objective: Differentiable, hess: Any, hessp: Any, sparsity: Any) -> None:
        check_callable(hessp, "hessp", optional=True)
        # The objective owns this, and a cycle would keep their vectors alive.
        self._objective: Differentiable = weakref.proxy(objective)
        self._shape = (objective.residual.shape[0],) * 2
        # SciPy's strings ask for differences, and its update objects for no more than gradients.
        self._hess = None if isinstance(hess, str) or hasattr(hess, "get_matrix") else hess
        self._hessp = hessp
        self._pattern = None
        if sparsity is not None:
            half = as_pattern(sparsity, self._shape, "hess_sparsity")
            self._pattern = canonical(half + half.T)
        self._estimate: Any = None
        self._whole: Differences | None = None
        self._latest_whole: tuple[Vector | None, Matrix] = None, None
        self.nhev = 0
        self._last: Matrix = None

    @property
    def given(self) -> bool:
        """Whether the user gave second derivatives or their pattern."""
        return self.exact or self._pattern is not None

    @property
    def exact(self) -> bool:
        """Whether the user gave second derivatives."""
        return self._hess is not None or self._hessp is not None

    def __call__(self, sample: Sample) -> Matrix:
        """The Hessian at `sample`: an array, a sparse matrix or an operator."""
        if self._hess is not None:
            matrix = self._hess
            if callable(matrix) and not is_operator(matrix):
                self.nhev += 1
                matrix = self._objective.residual.call(matrix, sample.x)
            matrix = as_matrix(matrix, self._shape, "The Hessian (hess)", like=self._last)
            self._last = matrix if sparse.issparse(matrix) else None
        elif self._hessp is not None:
            matrix = Operator(self._shape, guarded(lambda v: self._product(sample.x, v), "hessp"))
        else:
            matrix = self._differences(sample)
        if not is_finite(matrix):
            raise Stop(Reason.NOT_FINITE, "The Hessian is not finite.", "Try method='lbfgs'.")
        return matrix

    def curvature(self, sample: Sample, unit: Vector) -> float:
        """The second derivative along a unit vector, without a whole matrix of differences."""
        return float(unit @ self.product_at(sample, self.exact)(unit))

    def product_at(self, sample: Sample, by_matrix: bool = True) -> VectorMap:
        """Products with the Hessian: by the matrix if one is given, or else by differences."""
        if by_matrix and self.given and not self._objective.space.distributed:
            return self(sample).dot
        return DifferenceProducts(self._gradient)(self._point(sample)).dot

    def whole(self, sample: Sample, x0: Vector) -> Matrix:
        """A dense Hessian by differences of the gradient. A band takes a call for each diagonal."""
        point, differences = self._point(sample), self._whole
        scheme = DifferenceScheme(least_widths=typical_sizes(0 * x0, x0))
        if differences is None and (band := self._band(point, scheme)) is not None:
            self._whole = differences = Differences(self._gradient, SparseLayout(band), scheme)
        if differences is not None:
            self._latest_whole = point.x, (matrix := differences(point))
            if (
                not sparse.issparse(matrix)
                or differences.misfit <= 30 * self._gradient.precision**0.5
            ):
                return _dense_mean(matrix)
        self._whole = Differences(self._gradient, DenseLayout(self._shape), scheme)
        self._latest_whole = point.x, (matrix := self._whole(point))
        return _dense_mean(matrix)

    def measured(self, sample: Sample) -> tuple[Matrix, Matrix]:
        """As `whole`, by central differences; and a rougher one."""
        self._whole = self._whole or Differences(self._gradient, DenseLayout(self._shape))
        matrix, _, rough = self._whole.measured(self._point(sample))
        return _dense_mean(matrix), _dense_mean(rough)

    def error_at(self, sample: Sample) -> float:
        """After `whole`, the relative error that a check shows at `sample`."""
        assert self._whole is not None
        x, matrix = self._latest_whole
        if x is not sample.x:
            values = matrix.data if sparse.issparse(matrix) else matrix.ravel("F")
            self._whole.contradicted(self._point(sample), values)
        return self._whole.misfit + self._gradient.precision**0.5

    def _band(self, point: Point, scheme: DifferenceScheme) -> Matrix | None:
        """The band that the middle variable suggests, if it is narrow."""
        x, size = point.x.copy(), point.x.size
        if size < _FEWEST_FOR_BAND or scheme.least_widths is None:
            return None
        x[size // 2] += 1e-8 * max(abs(x[size // 2]), scheme.least_widths[size // 2])
        width = np.abs(np.flatnonzero(self._gradient(x) != point.f) - size // 2).max(initial=0)
        offsets = np.arange(-width, width + 1)
        band = sparse.dia_array((np.ones((offsets.size, size)), offsets), self._shape)
        return canonical(band) if 8 * width < size else None

    @cached_property
    def _gradient(self) -> Residual:
        objective = self._objective
        precision = objective.residual.precision ** (1 if objective.differences is None else 2 / 3)
        return Residual(
            lambda x: objective.gradient_at(x),
            (),
            self._shape[:1],
            box=objective.box,
            space=objective.space,
            precision=precision,
        )

    def _point(self, sample: Sample) -> Point:
        objective = self._objective
        gradient = objective.gradient(sample)
        return Point(sample.x, gradient, objective.space.norm(gradient))

    def _product(self, x: Vector, v: Vector) -> Any:
        self.nhev += 1
        return self._hessp(x.copy(), v, *self._objective.residual.args)

    def _differences(self, sample: Sample) -> Matrix:
        if self._estimate is None:
            estimator = Estimator(self._gradient, self._shape, entries_needed=False)
            given = self._pattern is not None
            self._estimate = (
                estimator.on_pattern(self._pattern) if given else estimator.unstructured()
            )
        matrix = self._estimate(self._point(sample))
        if is_operator(matrix):
            return matrix
        mean = (matrix + matrix.T) / 2
        return canonical(mean) if sparse.issparse(mean) else mean


def _dense_mean(matrix: Matrix) -> Vector:
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
    return (matrix + matrix.T) / 2
