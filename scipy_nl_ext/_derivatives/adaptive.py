"""Central differences whose steps are searched for, where the derivative is itself the answer.

The size of a variable says little of the scale on which F varies, and nothing if it is zero. Two
steps that give one column are right: truncation spoils longer ones, and rounding shorter ones.
"""

import numpy as np
from scipy import sparse

from .._core.points import Point
from .._core.residual import Residual
from .._core.space import irregular
from .._core.types import Matrix, Vector
from .._linalg.matrices import with_data
from .detection import FEW_UNKNOWNS
from .differences import Layout, SparseLayout

# The steps to try, as powers of thirty times the first. They span 1e-13 to 1e7 of it.
_POWERS = (0, -1, 1, -2, -3, 2, -4, -5, 3, -6, -7, 4, -8, -9, 5)
# A second step that is no simple fraction of the first has other rounding errors.
_RATIO = 0.37


class AdaptiveDifferences:
    """The Jacobian of `residual` at `point`, as `matrix`. `x_scale` is the size of a zero."""

    def __init__(
        self, residual: Residual, point: Point, layout: Layout, x_scale: Vector | None = None
    ) -> None:
        self._residual, self._point, self._layout = residual, point, layout
        sizes = np.where(point.x == 0, 1.0 if x_scale is None else x_scale, np.abs(point.x))
        if sizes.size > FEW_UNKNOWNS:
            sizes = np.maximum(sizes, np.median(sizes) / 10)
        first, good = residual.precision ** (1 / 3) * sizes, 10 * residual.precision**0.5
        self._steps = self._usual_steps = first
        self.matrix, errors = self._estimate(first)
        # A variable may be zero but for rounding.
        is_lost = (errors == 1) & (sizes < 1)
        first = np.where(is_lost, first / sizes, first)
        for count, power in enumerate(_POWERS):
            # Longer steps may meet other features of F, and shorter ones cannot help a zero.
            wanted = errors > good * (1 if count < 4 and power < 0 else 10)
            wanted &= is_lost if power == 0 else (errors != 1) | is_lost | (power > 0)
            # Among many columns, a few are sure to be nearly zero.
            if wanted.size > FEW_UNKNOWNS and np.mean(errors > 100 * good) < 0.01:
                break
            if wanted.any():
                steps = np.where(wanted, first * 30.0**power, self._steps)
                matrix, new = self._estimate(steps)
                better = wanted & (
                    new < np.minimum(errors / 2, np.where(steps > self._usual_steps, 1e-3, 0.5))
                )
                # A term may be lost in rounding or saturate, which leaves a steady, wrong column.
                ones = np.ones(point.f.size)
                change, size = abs(matrix - self.matrix).T @ ones, abs(self.matrix).T @ ones
                better &= (errors > 1e-2) | (change <= 30 * errors * size)
                self._adopt(matrix, better)
                self._steps, errors = (
                    np.where(better, steps, self._steps),
                    np.where(better, new, errors),
                )

    def is_complete(self) -> bool:
        """Whether a sparse matrix predicts the change in F along one direction."""
        step, box = _RATIO * self._steps * irregular(self._steps.size), self._residual.box
        step = step if box is None else box.inward(self._point.x, step)
        error = np.abs(self._residual(self._point.x + step) - self._point.f - self.matrix @ step)
        terms = abs(self.matrix) @ np.abs(step)
        return not (error > 1e-3 * (terms + terms.mean())).any()

    def _estimate(self, steps: Vector) -> tuple[Matrix, Vector]:
        """The Jacobian, and each column's relative error: 1 if it is zero, 2 if not finite."""
        (coarse, bend), (fine, _) = (self._slopes(each) for each in (steps, _RATIO * steps))
        errors = np.abs(coarse - fine)
        is_finite, sizes = np.isfinite(errors), np.nan_to_num(np.abs(fine), posinf=0.0)
        terms = self._as_matrix(sizes) @ steps
        weights = np.divide(1, terms, out=np.zeros_like(terms), where=terms > 1e-290)
        size, error, sided = (
            self._as_matrix(np.where(is_finite, values, 0.0)).T @ weights
            for values in (sizes, errors, bend)
        )
        # Far beyond a kink, a slope is steady too, but differs between the sides.
        error += (steps > self._usual_steps) * sided
        relative = np.where(size > 0, np.minimum(error / size, 0.99), 1.0)
        relative[self._as_matrix(1.0 * ~is_finite).T @ np.ones_like(terms) > 0] = 2.0
        # Richardson's extrapolation removes the leading truncation error.
        return self._as_matrix(fine + (fine - coarse) * _RATIO**2 / (1 - _RATIO**2)), relative

    def _slopes(self, steps: Vector) -> tuple[Vector, Vector]:
        """The mean of the slopes on the two sides, or the one that exists; and how they differ."""
        ahead, behind = self._one_sided(steps), self._one_sided(-steps)
        ahead, behind = (
            np.where(np.isfinite(a), a, b) for a, b in ((ahead, behind), (behind, ahead))
        )
        return (ahead + behind) / 2, np.abs(ahead - behind)

    def _one_sided(self, steps: Vector) -> Vector:
        x, layout, box = self._point.x, self._layout, self._residual.box
        steps, changes = (x + steps) - x, layout.empty()
        points = (x + steps * (layout.colours == group) for group in range(len(layout.groups)))
        for group, f in enumerate(self._residual.many(points)):
            layout.store(changes, group, f - self._point.f)
        divisors = steps if box is None else np.where(box.excludes(x + steps), np.nan, steps)
        matrix = layout.quotients((changes, divisors))
        return matrix.data if sparse.issparse(matrix) else matrix

    def _as_matrix(self, values: Vector) -> Matrix:
        layout = self._layout
        return with_data(layout.pattern, values) if isinstance(layout, SparseLayout) else values

    def _adopt(self, matrix: Matrix, columns: Vector) -> None:
        if sparse.issparse(matrix):
            self.matrix = with_data(
                matrix, np.where(columns[matrix.indices], matrix.data, self.matrix.data)
            )
        else:
            self.matrix = np.where(columns, matrix, self.matrix)
