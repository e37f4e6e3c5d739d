"""Whether a sensitivity is right to 1%, given the errors of differences or of the user."""

import numpy as np
from scipy import sparse

from .._core.points import Point
from .._core.residual import Residual
from .._core.space import SERIAL, irregular
from .._core.types import EPS, PROMISED_ACCURACY, Matrix, Vector
from .._derivatives.differences import Differences, DifferenceScheme
from .._derivatives.layouts import DenseLayout
from .._linalg.matrices import with_data
from .derivatives import Derivative, Response


class Line:
    """The slope of F along `direction`, by differences, and the `width` over which it holds."""

    def __init__(self, residual: Residual, point: Point, direction: Vector) -> None:
        if residual.box is not None:
            direction = np.where(residual.box.blocks(point.x, direction), -direction, direction)
            direction = np.where(residual.box.lower < residual.box.upper, direction, 0.0)

        def along(t: Vector) -> Vector:
            x = point.x + t * direction
            is_outside = residual.box is not None and residual.box.excludes(x).any()
            return np.nan * point.f if is_outside else residual(x)

        line = Residual(along, (), (1,), precision=residual.precision)
        differences = Differences(line, DenseLayout((point.f.size, 1)), DifferenceScheme())
        matrix, errors, _ = differences.measured(Point(np.zeros(1), point.f, point.norm), 1e-5)
        self._direction, self._slope, self._error = direction, matrix[:, 0], errors[:, 0]
        self.width = float(differences.widths[0])

    def contradicts(self, jacobian: Matrix, response: Response, sizes: Vector) -> bool:
        """Whether `jacobian` is off by more than the differences are, and by enough to matter."""
        predicted, scale = jacobian @ self._direction, response.bound(sizes)
        excess = np.where(
            np.abs(self._slope - predicted) > 30 * self._error, self._slope - predicted, 0
        )
        if not SERIAL.max_abs(excess):
            return False
        wrong, whole, noise = (
            SERIAL.norm(response(change) / scale)
            for change in (excess, predicted, self._error * irregular(excess.size))
        )
        return wrong > PROMISED_ACCURACY * whole + 30 * noise


def inexact_parameters(
    by_x: Derivative,
    by_p: Derivative,
    response: Response,
    derivatives: Vector,
    sizes: Vector,
) -> Vector:
    """The parameters whose `derivatives` the errors of differences could change by over 1%."""
    scale = response.bound(sizes)[:, None]
    values = np.abs(derivatives / scale)
    # A small entry is held to its column; less so a sum, which may be wanted for its own sake.
    allowed = PROMISED_ACCURACY * np.maximum(
        values, values.max(axis=0) / (10 if response.has_weights else 1)
    )
    if by_p.widths is not None:
        # A derivative of zero is right if its error is that of rounding.
        allowed += 100 * EPS ** (2 / 3) / by_p.widths
    # Errors of random signs may cancel by chance, so a near miss is tried with other signs.
    for which in range(4):
        errors = np.zeros_like(derivatives)
        if by_x.errors is not None:
            errors += np.abs(response.drift(_signed(by_x.errors, which), by_p.matrix, derivatives))
        if by_p.errors is not None:
            errors += np.abs(response.times(_signed(by_p.errors, which)))
        errors /= scale
        if not (errors <= allowed).all() or (100 * errors <= allowed).all():
            break
    return ~(errors <= allowed).all(axis=0)


def _signed(errors: Matrix, which: int) -> Matrix:
    """Errors of these sizes, with random signs."""
    if sparse.issparse(errors):
        return with_data(errors, errors.data * irregular(errors.nnz, which))
    return errors * irregular(errors.size, which).reshape(errors.shape)
