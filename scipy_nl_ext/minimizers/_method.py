"""Turns a generator of iterates into a custom minimiser for SciPy."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol, cast

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.bounds import restricts
from .._core.distributed import refuse_comm, space_for
from .._core.driver import quietly
from .._core.inputs import check_callable, choice, finite_array, positive_vector
from .._core.objective import Objective, Sample
from .._core.publishing import own_options, publish, split_options
from .._core.residual import Residual
from .._core.types import Function, Vector
from .._derivatives.given import is_absent, is_paired
from .._derivatives.gradient import DifferenceGradient
from .._derivatives.hessian import Hessian
from .._steps.descent import Task
from ._driver import DEFAULT_GTOL, MinimiserDriver, Settings

#: ``iterates(task, start, **its own options)``
Iterates = Callable[..., Iterator[Sample]]

_SETTING_NAMES = Settings.names()
_SHARED_DOC = """Parameters
----------
fun, x0, args, jac, hess, hessp, callback
    As for `scipy_nl_ext.minimize`.
bounds, constraints
    An error, unless they restrict nothing.
**options
    ``tol``, the options of `scipy_nl_ext.minimize`, and {own}.

Returns
-------
OptimizeResult
    As from `scipy_nl_ext.minimize`."""


class Minimiser(Protocol):
    """A public minimiser."""

    iterates: Iterates

    def __call__(
        self, fun: Function, x0: Any, args: Any = (), *others: Any, **options: Any
    ) -> OptimizeResult:
        """Minimise ``fun(x, *args)`` from `x0`."""


def minimiser(*, distributes: bool = False) -> Callable[[Iterates], Minimiser]:
    """Decorate ``iterates(task, point, *, option=default)``. One that `distributes` takes comm."""
    return partial(_published, distributes=distributes)


def _published(iterates: Iterates, distributes: bool) -> Minimiser:
    name, own_names = iterates.__name__.replace("_", "-"), own_options(iterates)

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
        if restricts(bounds, constraints):
            raise ValueError(
                f"The method {name!r} cannot honour bounds or constraints. Call minimize with no "
                "method, or with one of SciPy's such as 'L-BFGS-B' or 'SLSQP'."
            )
        with space_for(options.get("comm")) as space:
            shared, own = split_options(options, _SETTING_NAMES, own_names)
            settings = Settings(**shared)
            check_callable(callback, "callback", optional=True)
            x = finite_array(x0, "x0", may_be_empty=space.distributed).ravel()
            residual = Residual(
                fun,
                args,
                x.shape,
                paired=is_paired(jac),
                maxfev=settings.maxfev,
                space=space,
                workers=settings.workers,
            )
            task = _task(residual, x, getattr(x0, "dtype", None), jac, (hess, hessp), settings)
            if space.distributed:
                _check_distributable(name, distributes, task, settings)
            driver = MinimiserDriver(task, settings, space.size(x), callback)
            with quietly(), residual:
                return driver.solve(_follow(iterates, task, x, own), name)

    publish(method, iterates, _SHARED_DOC, iterates=iterates)
    return cast(Minimiser, method)


def _check_distributable(name: str, distributes: bool, task: Task, settings: Settings) -> None:
    if not distributes:
        raise refuse_comm(f"The method {name!r}", "Use 'lbfgs' or 'nlcg'.")
    if task.differences is not None:
        raise refuse_comm("A gradient by differences", "Give jac, which returns this rank's slice.")
    if settings.norm not in (2, np.inf):
        raise refuse_comm(f"norm={settings.norm}", "Use 2 or inf.")


def _task(
    residual: Residual,
    x: Vector,
    dtype: Any,
    jac: Any,
    second_derivatives: tuple[Any, Any],
    settings: Settings,
) -> Task:
    objective, differences = Objective(residual, jac if callable(jac) else None), None
    if not (callable(jac) or residual.paired):
        scheme = "2-point" if is_absent(jac) else choice(jac, "jac", ("2-point", "3-point", "cs"))
        if dtype in (np.float32, np.float16):
            # The function may well work in the precision of its start.
            residual.precision = float(np.finfo(dtype).eps)
        step = None if settings.eps is None else positive_vector(settings.eps, "eps", x.size)
        relative = settings.finite_diff_rel_step
        if relative is not None:
            relative = positive_vector(relative, "finite_diff_rel_step", x.size)
        gtol = DEFAULT_GTOL if settings.gtol is None else settings.gtol
        differences = DifferenceGradient(objective, x, gtol, scheme != "2-point", step, relative)
        objective.estimate = differences
    hessian = Hessian(objective, x.size, *second_derivatives, settings.hess_sparsity)
    return Task(objective, hessian, differences)


def _follow(method: Iterates, task: Task, x: Vector, own: dict[str, Any]) -> Iterator[Sample]:
    start = task.objective.at(x)
    task.objective.residual.precision = task.objective.space.max(task.objective.residual.precision)
    iterates = method(task, start, **own)
    yield start
    yield from iterates
