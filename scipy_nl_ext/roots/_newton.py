"""Newton's method, with a direct or a Krylov linear solver."""

from collections.abc import Iterator

from .._core.points import Point
from .._equations.method import root_method
from .._equations.problem import System
from .._steps.backtracking import line_search_named
from .._steps.newton import NewtonSteps


@root_method(distributes=True)
def newton(system: System, point: Point, *, line_search: str | None = "armijo") -> Iterator[Point]:
    """Newton's method with a backtracking line search.

    Each step solves ``J d = -F`` with a new Jacobian. An iterative linear solver stops at
    ``|J d + F| <= η |F|``, with Eisenstat and Walker's ``η = 0.9 (|F| / |F_previous|)²``.

    {shared}

    Other Parameters
    ----------------
    line_search : {'armijo', None}
        With None, a step is shortened only where F is not finite.

    Examples
    --------
    >>> from scipy_nl_ext import roots
    >>> roots.newton(lambda x: x**2 - 2, [1.0], jac=lambda x: 2 * x).x
    array([1.41421356])
    """
    search, step_at = line_search_named(line_search), NewtonSteps(system)
    while True:
        point = search(system, point, step_at(point))
        yield point


@root_method(unaided="products", keeps_shape=True, linear_solver="iterative", distributes=True)
def krylov(system: System, point: Point, *, line_search: str | None = "armijo") -> Iterator[Point]:
    """Inexact Newton's method that never factorises the Jacobian.

    Products with the Jacobian are exact when `jac` is given, and otherwise take one call of `fun`
    each. Without a ``preconditioner``, one is chosen if the Jacobian is a matrix.
    ``line_search`` is as for `newton`.

    {shared}

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_nl_ext import roots
    >>> result = roots.krylov(lambda x: x - np.cos(x.mean()), np.zeros(100_000))
    >>> result.x[:2]
    array([0.73908513, 0.73908513])
    """
    return newton.recipe.iterates(system, point, line_search=line_search)
