"""``hess_inv`` at a minimum. Users take standard errors from it, so it is held to 1%."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._core.points import Sample
from .._core.space import irregular
from .._core.types import PROMISED_ACCURACY, Matrix, Vector
from .._derivatives.steps import least_steps
from .problem import Objective


class Inverse(NamedTuple):
    """The inverse Hessian, if that is definite, and whether it has been confirmed."""

    matrix: Matrix | None
    is_accurate: bool


def inverse_hessian(objective: Objective, point: Sample, hessian: Matrix) -> Inverse:
    """The inverse of `hessian`, which is from near `point`; or of a better one, if it is needed."""
    held = np.zeros(point.x.size, bool) if objective.box is None else objective.box.touches(point.x)
    if objective.hessian.exact:
        inverse = _inverse_of(objective.hessian(point) @ np.eye(held.size), held)
        return Inverse(inverse, inverse is not None)
    inverse = _inverse_of(hessian, held)
    if _is_confirmed(objective, point, hessian, inverse, held):
        return Inverse(inverse, True)
    if objective.differences is not None and inverse is not None:
        hessian = objective.differences.central_hessian(point, _shares(objective, point, hessian))
        if _is_confirmed(objective, point, hessian, better := _inverse_of(hessian, held), held):
            return Inverse(better, True)
    fine, rough = (_inverse_of(each, held) for each in _better_hessians(objective, point, hessian))
    if fine is None or rough is None:
        return Inverse(inverse if fine is None else fine, False)
    return Inverse(
        fine, np.abs(np.sqrt(fine.diagonal() / rough.diagonal()) - 1).max() <= PROMISED_ACCURACY / 2
    )


def _is_confirmed(
    objective: Objective, point: Sample, hessian: Matrix, inverse: Matrix | None, held: Vector
) -> bool:
    if inverse is None:
        return False
    # An error in the entries grows by about the largest variance over its uncoupled one.
    growth = (inverse.diagonal() * hessian.diagonal()).max()
    return bool(growth * _error(objective, point, hessian, held) <= PROMISED_ACCURACY)


def _error(objective: Objective, point: Sample, hessian: Matrix, held: Vector) -> float:
    """The relative error of the entries. Values give it by the curvature along two short steps."""
    x, differences, errors = point.x, objective.differences, []
    if differences is None:
        return objective.hessian.error_at(point)
    if held.all():
        return 0.0
    roots = np.sqrt(np.abs(hessian.diagonal()))
    # Every variable gets the same share of the curvature, so that none hides another's error.
    steps = np.where(held, 0.0, np.abs(differences.second_steps(x) * roots)[~held].min() / roots)
    for which in range(2):
        step = (x + 0.6 * steps * irregular(x.size, which)) - x
        if not step[~held].all():
            return np.inf
        bend = objective.at(x + step).value + objective.at(x - step).value - 2 * point.value
        errors.append(abs(bend - step @ hessian @ step) / np.mean(np.square(step * roots)))
    return float(np.max(errors))


def _shares(objective: Objective, point: Sample, hessian: Matrix) -> Vector:
    """The shares of their steps at which no variable's curvature drowns that of the others."""
    assert objective.differences is not None
    steps = np.abs(objective.differences.second_steps(point.x))
    bends = np.abs(hessian.diagonal()) * steps**2
    most = 1e4 * max(bends[bends > 0].min(initial=np.inf), 1e-8 * abs(point.value))
    shares = np.fmin(np.fmax(np.sqrt(most / bends), 100 * least_steps(point.x) / steps), 1.0)
    # Rounding keeps some steps long, so one that a search has shrunk towards zero must grow.
    least = (np.abs(hessian.diagonal()) * least_steps(point.x) ** 2).max()
    return np.fmax(shares, np.sqrt(least / np.where(bends > 0, bends, np.inf)))


def _better_hessians(objective: Objective, point: Sample, hessian: Matrix) -> tuple[Matrix, Matrix]:
    """Two Hessians by central differences, with steps that have been searched for."""
    differences = objective.differences
    if differences is None or differences.is_complex:
        return objective.hessian.measured(point)
    differences.search_fully(point)
    shares = _shares(objective, point, hessian)
    return differences.central_hessian(point, shares), differences.central_hessian(
        point, 0.4 * shares
    )


def _inverse_of(hessian: Matrix, held: Vector) -> Matrix | None:
    """The inverse if it is definite; failing that, with the variables on bounds uncoupled."""
    if not np.isfinite(hessian).all():
        return None
    factor, failed = lapack.dpotrf(hessian, lower=True)
    if failed and held.any():
        pivots = np.diag(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
        factor, failed = lapack.dpotrf(np.where(held | held[:, None], pivots, hessian), lower=True)
    return None if failed else lapack.dpotrs(factor, np.eye(held.size), lower=True)[0]
