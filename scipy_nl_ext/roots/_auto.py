"""The default method."""

from collections.abc import Iterator

from .._core.residual import Point
from .._linalg.matrices import has_transpose
from .._steps.progress import until_stalled, while_improving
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
        failure = yield from until_stalled(while_improving(method(system, point), point.norm, 10))
        point = system.best
    if failure and not has_transpose(system.jacobian(point)):
        raise failure
    yield from lm.recipe.iterates(system, point)
