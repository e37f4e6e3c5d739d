"""Broyden's methods, in limited memory."""

import math
from collections.abc import Iterator

from .._core.inputs import check_between
from .._core.points import Point
from .._core.stop import unless_stalled
from .._core.types import Vector, VectorMap
from .._derivatives.products import DifferenceProducts
from .._equations.method import root_method
from .._equations.problem import System
from .._linalg.iterative.preconditioners import NONE, as_preconditioner
from .._linalg.secant import SecantInverse, secant_iterates
from .._steps.backtracking import line_search_named

# The updates make up for an inexact first inverse, so its solves can be loose.
_INNER_TOLERANCE = 1e-2


@root_method(keeps_shape=True, maxiter=5000, patience=200, distributes=True)
def broyden1(
    system: System, point: Point, *, memory: int = 20, line_search: str | None = "armijo"
) -> Iterator[Point]:
    """Broyden's good method: the least change to the Jacobian that fits the last step.

    ``B ← B + (y - Bs) sᵀ / sᵀs``, kept as two vectors an update on top of the factorised or
    preconditioned first Jacobian. With no Jacobian and no pattern it starts from a multiple of the
    identity, or of the ``preconditioner``, and turns to differences only if that stalls. The
    Jacobian is taken anew when a search fails or the memory is full.

    {shared}

    Other Parameters
    ----------------
    memory : int
        The most updates to keep.
    line_search : {'armijo', None}
        With None, a step is shortened only where F is not finite.

    Examples
    --------
    >>> from scipy_nl_ext import problems, roots
    >>> problem = problems.bratu(30)
    >>> result = roots.broyden1(problem.fun, problem.x0, jac=problem.jac)
    >>> result.success, result.njev
    (True, 1)
    """
    return _iterates(system, point, memory, line_search, good=True)


@root_method(keeps_shape=True, maxiter=5000, patience=200, distributes=True)
def broyden2(
    system: System, point: Point, *, memory: int = 20, line_search: str | None = "armijo"
) -> Iterator[Point]:
    """Broyden's second method: the least change to the inverse that fits the last step.

    ``H ← H + (s - Hy) yᵀ / yᵀy``. The rest, and the options, are as for `broyden1`.

    {shared}

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_nl_ext import roots
    >>> roots.broyden2(lambda x: x - np.cos(x), [0.0]).x
    array([0.73908513])
    """
    return _iterates(system, point, memory, line_search, good=False)


def _iterates(
    system: System, point: Point, memory: int, line_search: str | None, good: bool
) -> Iterator[Point]:
    check_between(0, math.inf, memory=memory)
    search = line_search_named(line_search)
    unaided = not system.workspace.has_derivatives

    def advance(point: Point, step: Vector) -> Point | None:
        if not (len(inverse) or unaided):
            return search(system, point, step)
        # A secant step need not be a descent direction, so the line search is kept short.
        return unless_stalled(search, system, point, step, 0.1)

    while True:
        first = _scaled_identity(system, point) if unaided else _jacobian_inverse(system, point)
        inverse = SecantInverse(first, system.space, good)
        start = point
        step = -inverse(point.f)
        point = yield from secant_iterates(inverse, point, step, advance, memory)
        # A whole cycle that gains less than a digit is slower than differences would be.
        unaided = unaided and point.norm < 0.1 * start.norm


def _jacobian_inverse(system: System, point: Point) -> VectorMap:
    system.factorise(system.jacobian(point))
    return lambda f: system.solve(f, _INNER_TOLERANCE)


def _scaled_identity(system: System, point: Point) -> VectorMap:
    """The multiple of the preconditioner that best inverts the Jacobian along F."""
    chosen = system.workspace.settings.preconditioner
    preconditioner = (
        NONE if chosen is None else as_preconditioner(chosen, system.workspace.jacobians.current_x)
    )
    if preconditioner.needs_entries:
        return _jacobian_inverse(system, point)
    jacobian = DifferenceProducts(system.residual)(point)
    precondition = preconditioner.build(jacobian)
    unit = point.f / point.norm
    image = jacobian @ precondition(unit)
    multiple = math.copysign(1, system.space.dot(image, unit)) / (system.space.norm(image) or 1.0)
    return lambda f: multiple * precondition(f)
