"""Turns a method into a custom minimiser for SciPy."""

from collections.abc import Callable
from typing import Any, Protocol, cast

from scipy.optimize import OptimizeResult

from .._core.publishing import publish
from .._core.types import Function
from .._minimisation.problem import Run
from .._minimisation.solve import Call, Recipe
from ._stages import STAGES

_SHARED_DOC = """Parameters
----------
fun, x0, args, jac, hess, hessp, callback
    As for `scipy_nl_ext.minimize`.
bounds
    As for `scipy_nl_ext.minimize`, in `auto`, `lbfgs`, `quasi_newton` and `newton`.
constraints
    An error, unless there are none.
**options
    ``tol``, the options of `scipy_nl_ext.minimize`, and {own}.

Returns
-------
OptimizeResult
    As from `scipy_nl_ext.minimize`."""


class Minimiser(Protocol):
    """A public minimiser."""

    run: Callable[..., Run]

    def __call__(
        self, fun: Function, x0: Any, args: Any = (), *others: Any, **options: Any
    ) -> OptimizeResult:
        """Minimise ``fun(x, *args)`` from `x0`."""


def minimiser(**needs: Any) -> Callable[[Callable[..., Run]], Minimiser]:
    """Decorate ``run(objective, point, *, option=default)``; `needs` are fields of `Recipe`."""

    def decorate(run: Callable[..., Run]) -> Minimiser:
        recipe = Recipe(run, stages=STAGES, **needs)

        def method(
            fun: Function,
            x0: Any,
            args: Any = (),
            jac: Any = None,
            hess: Any = None,
            hessp: Function | None = None,
            bounds: Any = None,
            constraints: Any = (),
            callback: Function | None = None,
            **options: Any,
        ) -> OptimizeResult:
            given = (fun, x0, args, jac, hess, hessp, bounds, constraints, callback, options)
            return recipe.solve(Call(*given))

        publish(method, run, _SHARED_DOC, run=run)
        return cast(Minimiser, method)

    return decorate
