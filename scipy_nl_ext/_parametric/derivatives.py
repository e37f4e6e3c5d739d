"""``dx/dp = -J⁻¹ ∂F/∂p`` at a root (the implicit function theorem), and the checks that it needs.

With weights W, the rows of ``W J⁻¹`` are solved for once, and serve any number of parameters.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.forking import cached_property
from .._core.memory import check_dense_fits
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import SERIAL, irregular
from .._core.types import Matrix, Vector, VectorMap
from .._derivatives.colouring import as_pattern, without_dense_rows
from .._derivatives.detection import FEW_UNKNOWNS, find_pattern, union
from .._derivatives.differences import Differences, DifferenceScheme
from .._derivatives.layouts import DenseLayout, SparseLayout
from .._derivatives.source import LARGEST_DENSE, Estimator
from .._linalg.base import LinearSolveFailed
from .._linalg.choice.fallback import Fallback, Plan
from .._linalg.matrices import Operator, canonical, is_operator
from .paths.metric import least_scales
from .paths.zeros import with_zeros_kept

_LINEAR_TOLERANCE = 1e-10
_REFINEMENTS = 4


class Derivative(NamedTuple):
    """A Jacobian. One by differences has the errors of its entries, and its unknowns' widths."""

    matrix: Matrix
    errors: Matrix = None
    widths: Vector | None = None


def central_differences(
    residual: Residual,
    point: Point,
    pattern: Any,
    name: str,
    entries_needed: bool = True,
    x_scale: Vector | None = None,
    least_widths: Vector | None = None,
) -> Derivative:
    """The Jacobian at `point`, on `pattern` (the option `name`) or on a detected one."""
    shape, is_given = (point.f.size, point.x.size), pattern is not None
    if is_given:
        pattern = as_pattern(pattern, shape, name)
    elif shape[1] > FEW_UNKNOWNS:
        pattern = find_pattern(residual, point)
    is_costly = pattern is None or without_dense_rows(pattern) is not pattern
    if is_costly and shape[1] > LARGEST_DENSE and not entries_needed:
        estimator = Estimator(residual, shape, entries_needed)
        source = estimator.unstructured() if pattern is None else estimator.on_pattern(pattern)
        return Derivative(source(point))
    measure = partial(_measured, residual, point, x_scale=x_scale, least_widths=least_widths)
    derivative, is_complete = measure(pattern)
    if not (is_given or is_complete):
        # The widths are a better guide to the probes than the sizes of the unknowns were.
        more = find_pattern(residual, point, derivative.widths)
        return measure(None if more is None else union(pattern, more))[0]
    if not is_complete:
        raise ValueError(f"{name} lacks entries: differences on it do not predict the change in F.")
    return derivative


def _measured(
    residual: Residual,
    point: Point,
    pattern: Matrix | None,
    x_scale: Vector | None = None,
    least_widths: Vector | None = None,
) -> tuple[Derivative, bool]:
    """The Jacobian, and whether `pattern` holds all of it."""
    layout = DenseLayout((point.f.size, point.x.size)) if pattern is None else SparseLayout(pattern)
    if least_widths is None and point.x.size > FEW_UNKNOWNS:
        # Somewhere a field passes through zero, where its size is a poor first guess at its width.
        least_widths = np.full(point.x.size, np.median(np.abs(point.x)) / 10)
    scheme = DifferenceScheme(x_scale, central=True, least_widths=least_widths, is_thorough=True)
    differences = Differences(residual, layout, scheme)
    matrix, errors, _ = differences.measured(point)
    is_complete = pattern is None or differences.explains(matrix, point, errors=errors)
    # A column that never responded has shown no width.
    widths = np.maximum(differences.widths, differences.is_idle)
    return Derivative(matrix, errors, widths), is_complete


def by_parameters(residual: Residual, point: Point, pattern: Any, jacobian: Matrix) -> Derivative:
    """``∂F/∂p`` by differences, where `residual` is F as a function of p.

    A parameter for each unknown, as in a field of coefficients, mostly enters the equations that
    its unknown does. That pattern takes one call to check, where detection takes hundreds.
    """
    is_field = sparse.issparse(jacobian) and jacobian.shape[1] == point.x.size > FEW_UNKNOWNS
    if pattern is None and is_field and without_dense_rows(jacobian) is jacobian:
        derivative, is_complete = _measured(residual, point, jacobian)
        if is_complete:
            return derivative
    return central_differences(residual, point, pattern, "jac_p_sparsity")


class AccurateSolver:
    """Solves with `matrix`, with iterative refinement where the factors are inexact."""

    def __init__(self, plan: Plan, matrix: Matrix) -> None:
        self._matrix, self._solver = matrix, Fallback(plan)
        self._solver.setup(matrix)

    def __call__(self, rhs: Vector) -> Vector:
        solver, matrix = self._solver, self._matrix
        solution = solver.solve(rhs, _LINEAR_TOLERANCE)
        if solver.iterative:
            if not SERIAL.norm(rhs - matrix @ solution) <= 1e-4 * SERIAL.norm(rhs):
                raise LinearSolveFailed(f"The linear solver {solver.name} does not converge.", "")
            return solution
        for _ in range(_REFINEMENTS):
            left = rhs - matrix @ solution
            # Each equation is held to its own terms, since the units of others may be larger.
            if not (
                np.abs(left) > _LINEAR_TOLERANCE * (self._sizes @ np.abs(solution)) + 1e-290
            ).any():
                break
            solution += solver.solve(left, _LINEAR_TOLERANCE)
        return solution

    @cached_property
    def _sizes(self) -> Matrix:
        return abs(self._matrix)


class Response:
    """``W J⁻¹`` at `x`, where W is `weights` or else the identity."""

    def __init__(self, plan: Plan, jacobian: Matrix, x: Vector, weights: Vector | None) -> None:
        self._weights, self._size = weights, jacobian.shape[0]
        if weights is None:
            solve, at_zero = AccurateSolver(plan, jacobian), np.flatnonzero(x == 0)
            self._apply: VectorMap = lambda rhs: with_zeros_kept(
                solve(rhs), jacobian, rhs, at_zero, SERIAL
            )
            return
        self._solve_transposed = AccurateSolver(plan, transposed(jacobian))
        self._adjoints = np.array([self._solve_transposed(row) for row in weights])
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

    def drift(self, change: Matrix, matrix: Matrix, product: Vector) -> Vector:
        """How a small `change` in J would move the `product` with `matrix`, up to its sign."""
        if self._weights is None:
            return self.times(change @ product)
        moves = (self._solve_transposed(change.T @ adjoint) for adjoint in self._adjoints)
        return np.array([matrix.T @ move for move in moves])

    @property
    def has_weights(self) -> bool:
        """Whether its rows are sums that the user has asked for."""
        return self._weights is not None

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


def term_sizes(jacobian: Matrix, x: Vector) -> Vector:
    """For each unknown, the size of the terms that determine it, in its own units."""
    if is_operator(jacobian):
        return least_scales(SERIAL, np.append(np.abs(x), 0.0), jacobian, 0 * x, False)[:-1]
    entries = abs(jacobian)
    sizes = 1 / (entries.T @ (1 / np.maximum(entries @ np.abs(x), 1e-200)))
    return np.where((sizes > 1e-150) & (sizes < np.inf), sizes, 0.0)


def is_regular(residual: Residual, point: Point, response: Response, sizes: Vector) -> bool:
    """Whether the Jacobian holds over a short step, so that no singular point is that near.

    At the distance r from a fold, a step h is recovered from the change in F with the relative
    error h / r. Rounding error spoils the shorter steps on a fine mesh, or beside a far origin.
    """
    for relative in np.outer(
        residual.precision ** np.array([0.4, 0.2, 0.1, 0.65]), [1, -1]
    ).ravel():
        step = residual.inward(point.x, relative * sizes)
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
