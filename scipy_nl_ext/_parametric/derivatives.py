"""``dx/dp = -J⁻¹ ∂F/∂p`` at a root (the implicit function theorem), and the checks that it needs.

With weights W, the rows of ``W J⁻¹`` are solved for once, and serve any number of parameters.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._core.memory import check_dense_fits
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import SERIAL, irregular
from .._core.types import Matrix, Vector, VectorMap
from .._derivatives.adaptive import AdaptiveDifferences
from .._derivatives.colouring import as_pattern, without_dense_rows
from .._derivatives.detection import FEW_UNKNOWNS, find_pattern
from .._derivatives.differences import DenseLayout, SparseLayout
from .._derivatives.source import LARGEST_DENSE, Estimator
from .._linalg.choice.fallback import Fallback, Plan
from .._linalg.matrices import Operator, canonical, is_operator

_LINEAR_TOLERANCE = 1e-10
_REFINEMENTS = 4


def central_differences(
    residual: Residual,
    point: Point,
    pattern: Any,
    name: str,
    entries_needed: bool = True,
    x_scale: Vector | None = None,
) -> Matrix:
    """The Jacobian at `point`, on `pattern` (the option `name`) or on a detected one."""
    shape, is_given = (point.f.size, point.x.size), pattern is not None
    if is_given:
        pattern = as_pattern(pattern, shape, name)
    elif shape[1] > FEW_UNKNOWNS:
        pattern = find_pattern(residual, point.x)
    is_costly = pattern is None or without_dense_rows(pattern) is not pattern
    if is_costly and shape[1] > LARGEST_DENSE and not entries_needed:
        estimator = Estimator(residual, shape, entries_needed)
        return (estimator.unstructured() if pattern is None else estimator.on_pattern(pattern))(
            point
        )
    layout = DenseLayout(shape) if pattern is None else SparseLayout(pattern)
    differences = AdaptiveDifferences(residual, point, layout, x_scale)
    if is_given and not differences.is_complete():
        raise ValueError(f"{name} lacks entries: differences on it do not predict the change in F.")
    return differences.matrix


def by_parameters(residual: Residual, point: Point, pattern: Any, jacobian: Matrix) -> Matrix:
    """``∂F/∂p`` by differences, where `residual` is F as a function of p.

    A parameter for each unknown, as in a field of coefficients, mostly enters the equations that
    its unknown does. That pattern takes one call to check, where detection takes hundreds.
    """
    is_field = sparse.issparse(jacobian) and jacobian.shape[1] == point.x.size > FEW_UNKNOWNS
    if pattern is None and is_field and without_dense_rows(jacobian) is jacobian:
        differences = AdaptiveDifferences(residual, point, SparseLayout(jacobian))
        if differences.is_complete():
            return differences.matrix
    return central_differences(residual, point, pattern, "jac_p_sparsity")


def accurate_solver(plan: Plan, matrix: Matrix) -> VectorMap:
    """Solves with `matrix`, with iterative refinement where the factors are inexact."""
    solver = Fallback(plan)
    solver.setup(matrix)

    def solve(rhs: Vector) -> Vector:
        solution = solver.solve(rhs, _LINEAR_TOLERANCE)
        for _ in range(0 if solver.iterative else _REFINEMENTS):
            left = rhs - matrix @ solution
            if not SERIAL.norm(left) > _LINEAR_TOLERANCE * SERIAL.norm(rhs):
                break
            solution += solver.solve(left, _LINEAR_TOLERANCE)
        return solution

    return solve


class Response:
    """``W J⁻¹``, where W is `weights` or else the identity."""

    def __init__(self, plan: Plan, jacobian: Matrix, weights: Vector | None) -> None:
        self._weights, self._size = weights, jacobian.shape[0]
        if weights is None:
            self._apply = accurate_solver(plan, jacobian)
            return
        solve = accurate_solver(plan, transposed(jacobian))
        self._adjoints = np.array([solve(row) for row in weights])
        self._apply = self._adjoints.dot

    def __call__(self, change: Vector) -> Vector:
        """The product with a `change` in F."""
        return self._apply(change)

    def times(self, matrix: Matrix) -> Vector:
        """The product with a `matrix` in any form."""
        if self._weights is not None:
            return np.array([matrix.T @ adjoint for adjoint in self._adjoints])
        count = matrix.shape[1]
        check_dense_fits(matrix.shape, "Give weights, for the derivatives of a few sums.")
        return np.array([self(matrix @ np.eye(1, count, k)[0]) for k in range(count)]).T

    def weighted(self, change: Vector) -> Vector:
        """The product of W alone with a `change` in x."""
        return change if self._weights is None else self._weights @ change

    def bound(self, sizes: Vector) -> Vector:
        """The largest such product for changes of these `sizes`. It is never zero."""
        return (sizes if self._weights is None else np.abs(self._weights) @ sizes) + 1e-290


def transposed(matrix: Matrix) -> Matrix:
    """The transpose, in the form of `matrix`."""
    if is_operator(matrix):
        return Operator(matrix.shape, matrix.rmatvec, matrix.matvec)
    return canonical(matrix.T) if sparse.issparse(matrix) else matrix.T


def is_regular(residual: Residual, point: Point, response: Response, sizes: Vector) -> bool:
    """Whether the Jacobian holds over a short step, so that no singular point is that near.

    At the distance r from a fold, a step h is recovered from the change in F with the relative
    error h / r. Rounding error spoils the shorter of the two steps on a fine mesh.
    """
    for relative in np.outer(residual.precision ** np.array([0.4, 0.2]), [1, -1]).ravel():
        step = relative * sizes
        step = step if residual.box is None else residual.box.inward(point.x, step)
        change = residual(point.x + step) - point.f
        if np.isfinite(change).all() and _is_small(
            (response(change) - response.weighted(step)) / response.bound(np.abs(step))
        ):
            return True
    return False


def is_well_conditioned(jacobian: Matrix, error: float, response: Response, sizes: Vector) -> bool:
    """Whether a random relative `error` in the entries would leave the response a digit."""
    terms = np.abs(jacobian @ sizes) if is_operator(jacobian) else abs(jacobian) @ sizes
    return _is_small(response(10 * error * terms * irregular(sizes.size)) / response.bound(sizes))


def _is_small(errors: Vector) -> bool:
    return SERIAL.norm(errors) <= 0.3 * math.sqrt(errors.size)


def distance_to_root(point: Point, jacobian: Matrix, response: Response, sizes: Vector) -> float:
    """The larger of the relative forward and backward errors, for unknowns of these `sizes`."""
    if not point.f.any():
        return 0.0
    forward = np.abs(response(point.f) / response.bound(sizes)).max()
    if is_operator(jacobian):
        return float(forward)
    return float(max(forward, (np.abs(point.f) / (abs(jacobian) @ sizes + 1e-290)).max()))
