"""The covariance of fitted parameters."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._blocks.covariance import differ, is_inexact
from .._core.domain import USUAL_DOMAIN_ERRORS
from .._core.points import Point
from .._core.space import SERIAL, irregular
from .._core.types import EPS, PROMISED_ACCURACY, Matrix, Vector, VectorMap
from .._linalg.matrices import as_matrix, column_norms, is_finite, is_operator, scaled
from .problem import Fit


class Covariance(NamedTuple):
    """``(JᵀJ)⁻¹``, and the parameters for which it does not hold."""

    inverse: Vector
    #: Those that the data do not determine, and those whose derivatives are too rough.
    undetermined: Vector
    inexact: Vector
    #: Whether the user's Jacobian proved wrong, so that differences took its place.
    overrules_jac: bool = False


def covariance_at(fit: Fit, point: Point, jacobian: Matrix, undetermined: Vector) -> Covariance:
    """The covariance at the end of a fit whose last `jacobian`, weighted by its loss, is given."""
    weights = None if fit.loss is None else fit.loss.model(point.f, 0.0)[0]

    def change(step: Vector) -> Vector:
        return (fit.residual(point.x + step) - point.f) * (1.0 if weights is None else weights)

    given = None
    if fit.scheme is None:
        given = Covariance(*inverse_normal_matrix(jacobian, undetermined), np.zeros(1, bool))
        if not is_finite(jacobian) or is_confirmed(change, point, jacobian, given.inverse):
            return given
    matrix, errors, rough = (scaled(part, rows=weights) for part in fit.measured(point))
    inverse, undetermined = inverse_normal_matrix(matrix, undetermined)
    lengths = column_norms(matrix) if fit.residual.precision > EPS else np.inf
    inexact = ~undetermined & is_inexact(
        inverse,
        lambda: inverse_normal_matrix(rough, undetermined)[0],
        column_norms(errors),
        lengths,
    )
    # One column that differences cannot give would change the variances of the others too.
    is_sound = given is None or not (inexact | (undetermined & ~given.undetermined)).any()
    if given is not None and not (
        is_sound and (differ(given.inverse, inverse) & ~undetermined).any()
    ):
        return given
    return Covariance(inverse, undetermined, inexact, given is not None)


def is_confirmed(change: VectorMap, point: Point, jacobian: Matrix, inverse: Vector) -> bool:
    """Whether the residuals `change` by as much as `jacobian` says, along two short steps.

    The steps are as long in each principal direction of the covariance, so that all of those count.
    """
    x = point.x
    # Over this change, rounding and curvature are both far below the accuracy wanted.
    length = 1e-10 * (point.norm + SERIAL.norm(column_norms(jacobian) * x))
    for which in range(min(x.size, 2)):
        step = inverse @ (jacobian.T @ irregular(jacobian.shape[0], which))
        step = (x + step * (length / (SERIAL.norm(jacobian @ step) or 1.0))) - x
        try:
            ratio = SERIAL.norm(change(step)) / np.float64(SERIAL.norm(jacobian @ step))
        except USUAL_DOMAIN_ERRORS:
            return False
        if not abs(ratio - 1) <= PROMISED_ACCURACY / (2 * x.size):
            return False
    return True


def inverse_normal_matrix(
    jacobian: Matrix, undetermined: Vector, error: float = 0.0
) -> tuple[Vector, Vector]:
    """The pseudo-inverse of ``JᵀJ``, and `undetermined` with any more that its null space moves.

    The columns are scaled first, so that the units of the parameters do not decide the rank.
    `error` is that of a dense Jacobian's columns, if it is known.
    """
    jacobian = as_matrix(jacobian, jacobian.shape, "jac")
    if not is_finite(jacobian):
        return np.zeros((undetermined.size,) * 2), np.ones_like(undetermined)
    norms = column_norms(jacobian)
    scale = 1 / np.where(norms > 0, norms, 1.0)
    jacobian, size = scaled(jacobian, columns=scale), scale.size
    if isinstance(jacobian, np.ndarray):
        _, values, vectors = np.linalg.svd(jacobian, full_matrices=False)
        # Among columns that are known to be dependent, a small value is the error of differences.
        least = max(error, 1e-8 if undetermined.any() else EPS * max(jacobian.shape))
    else:
        if is_operator(jacobian):
            normal = np.array([jacobian.T @ (jacobian @ axis) for axis in np.eye(size)])
        else:
            normal = sparse.csr_array(jacobian.T @ jacobian).toarray()
        factor, info = lapack.dpotrf(normal)
        if info == 0 and factor.diagonal().min() ** 2 > 100 * size * EPS:
            upper = lapack.dpotri(factor, overwrite_c=True)[0]
            return scale[:, None] * (upper + np.triu(upper, 1).T) * scale, undetermined
        squares, vectors = np.linalg.eigh(normal)
        values, vectors, least = np.sqrt(np.abs(squares)), vectors.T, math.sqrt(100 * size * EPS)
    kept = values > least * values.max()
    half = vectors[kept] / values[kept, None] * scale
    return half.T @ half, undetermined | (np.square(vectors[kept]).sum(axis=0) < 1 - 1e-6)
