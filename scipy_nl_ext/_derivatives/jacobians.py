"""The Jacobian at one point after another."""

import math
from contextlib import suppress

import numpy as np
from scipy import sparse

from .._core.domain import USUAL_DOMAIN_ERRORS
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import irregular, sample_of
from .._core.stop import Stop
from .._core.types import Matrix, Vector
from .._linalg.matrices import is_operator
from .differences import Differences
from .given import JacobianSource
from .source import Detected


class Jacobians:
    """Takes each Jacobian from `source` once, and remembers what it cost."""

    def __init__(self, residual: Residual, source: JacobianSource, x: Vector) -> None:
        self._residual, self._source, self._x = residual, source, x
        self._latest: tuple[Point, float, Matrix] | None = None
        #: The calls of the function that the latest took.
        self.calls = 0
        self._is_sharp = False

    def at(self, point: Point) -> Matrix:
        """An array, a sparse matrix or an operator."""
        precision = self._residual.precision
        if self._latest is None or self._latest[:2] != (point, precision):
            self._latest, calls = None, self._residual.nfev
            self._latest = point, precision, self._source(point)
            self.calls, self._x = self._residual.nfev - calls, point.x
        return self._latest[2]

    def latest(self, point: Point) -> Matrix:
        """The latest one, for its form; that at `point` if there is none."""
        return self.at(point) if self._latest is None else self._latest[2]

    def sharpen_if_rough(self, point: Point) -> bool:
        """Take the best differences from now on, if errors along x outweigh F and its slope.

        That is so at a multiple root and on a fine mesh, but not at a local minimum of ``|F|``.
        """
        residual, source, norm = self._residual, self._source, self._residual.space.norm
        if self._is_sharp or not isinstance(source, Differences | Detected):
            return False
        if is_operator(self.latest(point)):
            return False
        step = (share := residual.precision**0.25) * point.x
        with residual.tolerating():
            change = (residual.at(point.x + step).f - residual.at(point.x - step).f) / 2
        least = max(norm(change) / 10, share * point.norm)
        if least < norm(self.at(point) @ step - change) < math.inf:
            self._is_sharp, self._latest = True, None
            source.sharpen(point)
        return self._is_sharp

    def beside_rest(self, matrix: Matrix) -> Matrix | None:
        """The Jacobian nearby, if `matrix` is the latest one and is that of a state of rest.

        Where x is zero or uniform, many entries vanish, and SciPy's sums do not store them.
        """
        # A matrix that stores zeros has a fixed pattern.
        if self._latest is None or matrix is not self._latest[2] or not matrix.data.all():
            return None
        x, sample = self._x, sample_of(self._x)
        if 2 * np.unique(sample, return_counts=True)[1].max() < sample.size:
            return None
        with suppress(Stop, *USUAL_DOMAIN_ERRORS):
            nudge = 1e-6 * np.abs(irregular(x.size)) * np.where(x == 0, 1.0, x)
            beside = self._residual.at(x + nudge)
            if beside.norm < math.inf and sparse.issparse(later := self._source(beside)):
                return later
        return None

    def current_x(self) -> Vector:
        """A copy, for the user, of the point of the latest Jacobian."""
        return self._x.reshape(self._residual.shape).copy()
