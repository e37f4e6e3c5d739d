"""Whether a Jacobian is that of F, by the change in F along one direction."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._core.points import Point
from .._core.residual import Residual
from .._core.space import irregular
from .._core.types import PROMISED_ACCURACY, Matrix, Vector
from .._linalg.matrices import is_operator
from .steps import relative_step


def changes_at(residual: Residual, point: Point, points: Iterable[Vector]) -> Iterator[Vector]:
    """The change in F from `point` to each of `points`; zero in rows that were not finite."""
    for f in residual.many(points):
        change = f - point.f
        yield change if point.norm < np.inf else np.where(np.isfinite(point.f), change, 0.0)


def change_along(
    residual: Residual, point: Point, step: Vector, second_order: bool
) -> tuple[Vector, Vector | float]:
    """The linear part of the change over `step`; and to `second_order`, the size of the rest."""
    with residual.tolerating():
        (near,) = changes_at(residual, point, [point.x + step])
        if not second_order:
            return near, 0.0
        (far,) = changes_at(residual, point, [point.x + 2 * step])
    bend = far / 2 - near
    return near - bend, np.abs(bend)


def is_plainly_right(residual: Residual, point: Point, jacobian: Matrix, direction: Vector) -> bool:
    """Whether one difference confirms every row of `jacobian`. If not, that proves nothing."""
    relative = relative_step(residual.precision, central=True)
    x = point.x + relative * direction
    if is_operator(jacobian) or (residual.box is not None and residual.box.excludes(x).any()):
        return False
    step, accuracy = x - point.x, min(10 * relative, PROMISED_ACCURACY / 100)
    errors = np.abs(change_along(residual, point, step, False)[0] - jacobian @ step)
    return bool((errors <= accuracy * (abs(jacobian) @ np.abs(step))).all())


def is_contradicted(residual: Residual, point: Point, jacobian: Matrix, accuracy: float) -> bool:
    """Whether values of F show that some row is wrong by more than `accuracy` of its terms."""
    space, x = residual.space, point.x
    sizes = np.maximum(np.abs(x), 0.1 * space.max_abs(x) or 1.0)
    usual = relative_step(residual.precision, central=True) * sizes * np.abs(irregular(x.size))
    entries = None if is_operator(jacobian) else abs(jacobian)
    is_wrong: Vector = np.ones(x.size, bool)
    # A kink, rounding or odd units may mislead the first step. Any other can clear a row.
    for factor in 1.0, -1.0, 1e-4, 1e4, 1e-8:
        step = residual.inward(x, factor * usual, 2)
        (change, bend), predicted = change_along(residual, point, step, True), jacobian @ step
        terms = 100 * space.max_abs(predicted) if entries is None else entries @ np.abs(step)
        allowed = accuracy * terms
        if factor == 1:
            allowed += 10 * bend + 100 * residual.precision ** (2 / 3) * terms
        errors = np.abs(change - predicted)
        is_wrong &= errors > allowed if factor == 1 else ~(errors <= allowed)
        if not space.any(is_wrong):
            return False
    return True
