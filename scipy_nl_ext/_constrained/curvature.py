"""The Hessian of the Lagrangian, from what the user has.

Each function gives its part exactly; or by coloured differences of its gradient, if those take few
calls. The functions that are left share a limited-memory BFGS model.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.bounds import Box
from .._core.points import Point, Sample
from .._core.residual import Residual
from .._core.space import irregular
from .._core.types import EPS, Matrix, Vector
from .._derivatives.colouring import as_pattern
from .._derivatives.detection import FEW_UNKNOWNS, find_pattern
from .._derivatives.differences import Differences
from .._derivatives.layouts import DenseLayout, SparseLayout
from .._linalg.matrices import canonical, diagonal_matrix, is_operator
from .._minimisation.problem import Objective
from .constraints import Constraint, Constraints

# A Newton step is worth this many gradients, each of as many calls. Models need far more steps.
_MOST_COLOURS = 40
_MEMORY = 12

#: A derivative at x of a function's values, summed with weights.
Gradient = Callable[[Vector, Vector], Any]


class Hessian(NamedTuple):
    """``matrix + U diag(signs) Uᵀ``, where the columns of U are the rows of `vectors`."""

    matrix: Matrix
    vectors: Vector
    signs: Vector


class _Differenced:
    """The Jacobian of a weighted `gradient`, on a pattern that holds for any weights."""

    def __init__(self, gradient: Gradient, box: Box | None, sizes: Vector) -> None:
        self._residual = Residual(gradient, (), sizes.shape, box=box)
        self._sizes = sizes

    def is_cheap(self, x: Vector, count: int, calls: int, pattern: Matrix | None = None) -> bool:
        """Whether the pattern near `x` has few colours. A gradient takes so many `calls`."""
        residual = self._residual
        residual.use_args((np.random.default_rng(0).uniform(1, 2, count),))
        with residual.tolerating():
            if x.size <= _MOST_COLOURS:
                pattern = canonical(np.ones((x.size, x.size)))
            elif pattern is None and calls <= _MOST_COLOURS:
                pattern = find_pattern(residual, residual.at(x))
            elif pattern is None and x.size <= FEW_UNKNOWNS:
                pattern = self._clear_entries(x)
        if pattern is None:
            return False
        pattern = canonical(pattern + pattern.T)
        # By symmetry a dense row is its column, which takes a single call.
        self._is_dense = np.diff(pattern.indptr) > _MOST_COLOURS
        if np.count_nonzero(self._is_dense) > _MOST_COLOURS:
            return False
        light = diagonal_matrix(1.0 * ~self._is_dense) @ pattern
        self._layout = SparseLayout(canonical(light))
        self._differences = Differences(residual, self._layout)
        return len(self._layout.groups) <= 2 * _MOST_COLOURS

    def _clear_entries(self, x: Vector) -> Matrix:
        """Those that stand out of the noise, for a gradient that is itself by differences."""
        x = x + self._residual.inward(x, 1e-2 * self._sizes * irregular(x.size))
        points = x + np.diag(self._residual.inward(x, 1e-3 * self._sizes))
        here = self._residual(x.copy())
        changes = np.abs(np.array([*self._residual.many(points)]) - here)
        return canonical(~(changes <= 1e-4 * changes.max() + 1e-6 * np.abs(here).max()))

    def __call__(self, x: Vector, weights: Vector) -> Matrix:
        residual, differences, layout = self._residual, self._differences, self._layout
        if not (layout.size and weights.any()):
            return layout.matrix(np.zeros(layout.size))
        residual.use_args((weights,))
        point = Point(x, residual(x.copy()), 0.0)
        steps = _long_steps(x, self._sizes)
        values = np.nan_to_num(differences.slopes(point, steps, False), posinf=0, neginf=0)
        half = layout.matrix(values * layout.spread(np.where(self._is_dense, 1.0, 0.5)))
        return half + half.T


def _long_steps(x: Vector, sizes: Vector) -> Vector:
    """Those for second differences of values."""
    return EPS**0.25 * np.maximum(np.abs(x), sizes / 10)


class _Model:
    """BFGS updates of a multiple of the identity, from the latest few steps."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=_MEMORY)
        self.multiple: float | None = None

    def learn(self, step: Vector, change: Vector, size: float) -> None:
        """Take a `change` in a gradient of this `size`."""
        if not step.any():
            return
        curvature, length = step @ change, np.linalg.norm(change)
        # Less than this is the error of differences, as on a linear function.
        if length <= 1e-9 * size:
            self.multiple = self.multiple if self._pairs else 0.0
        elif curvature > 1e-8 * length * np.linalg.norm(step):
            self._pairs.append((step, change))
            self.multiple = curvature / (step @ step)
        else:
            # The model cannot bend down. It starts again, as steep as the function is.
            self._pairs.clear()
            self.multiple = float(length / np.linalg.norm(step))

    def terms(self, size: int) -> tuple[Vector, Vector]:
        """The vectors and the signs of its terms of rank one (Nocedal and Wright, 7.6)."""
        vectors, signs = np.empty((0, size)), np.empty(0)
        for step, change in self._pairs:
            image = (self.multiple or 0.0) * step + (signs * (vectors @ step)) @ vectors
            if (energy := step @ image) > 0:
                vectors = np.vstack([vectors, change / np.sqrt(step @ change), image / energy**0.5])
                signs = np.append(signs, [1.0, -1.0])
        return vectors, signs


class Curvature:
    """The Hessian of ``weight · f + y·c`` at one point after another."""

    def __init__(
        self,
        objective: Objective,
        constraints: Constraints,
        x: Vector,
        sizes: Vector,
        sparsity: Matrix | None,
    ) -> None:
        self._objective, self._constraints, self._shape = objective, constraints, (x.size,) * 2
        self._sizes, given = sizes, {"type": "eq", "fun": objective.residual}
        #: An objective with no gradient, as a function that may prove linear.
        self._line = objective.differences and Constraint(given, "fun", x, box=objective.box)
        self._pattern = (
            None if sparsity is None else as_pattern(sparsity, self._shape, "hess_sparsity")
        )
        self._choose(x)

    def _choose(self, x: Vector) -> None:
        functions = self._constraints.parts + ([self._line] if self._line else [])
        self._linear = [each for each in functions if each.constant_slopes(x) is not None]
        self._parts = [self._of_objective(x, self._pattern)]
        self._parts += [self._of_constraint(part, x) for part in self._constraints.parts]
        self._model = _Model() if any(part is None for part in self._parts) else None
        self._last: tuple[Vector, Vector, Matrix] | None = None

    def gradient(self, sample: Sample) -> Vector:
        """That of the objective, as free of noise as can be."""
        if self._line and (slopes := self._line.constant_slopes(sample.x)) is not None:
            return slopes.toarray()[0]
        self._objective.refine_differences(sample)
        return self._objective.gradient(sample)

    def _of_objective(self, x: Vector, pattern: Matrix | None) -> Gradient | None:
        objective, has_gradient = self._objective, self._objective.differences is None
        if objective.hessian.exact:
            matrix = objective.hessian(Sample(x, 0.0))
            if not is_operator(matrix):
                return lambda x, weights: weights[0] * objective.hessian(Sample(x, 0.0))
        if self._line in self._linear:
            return lambda x, weights: None
        rough = Differences(objective.residual, DenseLayout((1, x.size)))

        def gradient(x: Vector, weights: Vector) -> Vector:
            if has_gradient:
                return weights[0] * objective.gradient_at(x)
            point = Point(x, objective.residual.value_at(x), 0.0)
            return weights[0] * rough.slopes(point, _long_steps(x, self._sizes), True).ravel()

        source = _Differenced(gradient, objective.box, self._sizes)
        return source if source.is_cheap(x, 1, 1 if has_gradient else x.size, pattern) else None

    def _of_constraint(self, part: Constraint, x: Vector) -> Gradient | None:
        if part.matrix is not None or part in self._linear:
            return lambda x, weights: None
        if part.hess is not None and not is_operator(part.hessian(x, np.ones(part.size))):
            return part.hessian

        def gradient(x: Vector, y: Vector) -> Vector:
            return part.jacobian(x, _long_steps(x, self._sizes)).T @ y

        source = _Differenced(gradient, self._objective.box, self._sizes)
        return source if source.is_cheap(x, part.size, part.calls_for_jacobian(x)) else None

    def __call__(
        self, sample: Sample, jacobian: Matrix, weight: float, y: Vector, unit: Vector
    ) -> Hessian:
        """At `sample`, where c has this `jacobian`. A model begins as the diagonal `unit`."""
        x, weights = sample.x, [np.array([weight]), *self._constraints.split(y)]
        if any(each.constant_slopes(x) is None for each in self._linear):
            self._choose(x)
        known = (part(x, w) for part, w in zip(self._parts, weights, strict=True) if part)
        matrices = [canonical(each) for each in known if each is not None]
        if self._model is None:
            return Hessian(_sum(matrices, self._shape), np.empty((0, x.size)), np.empty(0))
        pairs, g = zip(self._parts, weights, strict=True), self.gradient(sample)
        left = np.concatenate([w * (part is None) for part, w in pairs])
        if self._last is not None:
            now, then = (
                left[0] * own + j.T @ left[1:] for _, own, j in ((x, g, jacobian), self._last)
            )
            size = np.linalg.norm(abs(left[0] * g) + abs(jacobian).T @ abs(left[1:]))
            self._model.learn(x - self._last[0], now - then, float(size))
        self._last, multiple = (x, g, jacobian), self._model.multiple
        diagonal = unit if multiple is None else np.full(x.size, multiple)
        matrices.append(diagonal_matrix(diagonal))
        return Hessian(_sum(matrices, self._shape), *self._model.terms(x.size))


def _sum(matrices: list[Matrix], shape: tuple[int, int]) -> Matrix:
    stored = [matrix for matrix in matrices if matrix.nnz] or [canonical(sparse.csr_array(shape))]
    return canonical(sum(stored[1:], stored[0]))
