"""The default method."""

from collections.abc import Iterator

from .._core.residual import Point
from .._core.stop import Stop
from .._linalg.matrices import has_transpose
from .._steps.progress import while_improving
from .._steps.reuse import reusing_factors
from .._steps.system import System
from ._dogleg import dogleg
from ._lm import lm
from ._method import root_method


@root_method(patience=100)
def auto(system: System, point: Point) -> Iterator[Point]:
    """Newton's method that factorises as seldom as it can, with dogleg and LM to fall back on.

    {shared}

    Examples
    --------
    >>> from scipy_nl_ext import problems, roots
    >>> problem = problems.bratu(30)
    >>> roots.auto(problem.fun, problem.x0, jac=problem.jac).success
    True
    """
    for method in (reusing_factors, dogleg.recipe.iterates):
        try:
            yield from while_improving(method(system, point), point, 10)
        except Stop as stop:
            if stop.final:
                raise
            failure = stop
        point = system.residual.best or point
    if not has_transpose(system.jacobian(point)):
        raise failure
    yield from lm.recipe.iterates(system, point)
