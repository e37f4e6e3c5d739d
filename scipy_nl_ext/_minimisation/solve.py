"""One minimisation: from the user's arguments to a driver with a method in hand."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.bounds import box_of_pairs, has_constraints
from .._core.distributed import refuse_comm, space_for
from .._core.domain import quietly
from .._core.inputs import check_callable, finite_array
from .._core.points import Sample
from .._core.publishing import Method, split_options
from .._core.residual import Residual
from .._core.stages import Stage
from .._core.types import Function
from .._derivatives.given import is_paired
from .._scipy_first.watching import MOST_FOR_MINIMA
from .descent import Descent, Task
from .driver import MinimiserDriver, default_iterations
from .problem import Objective
from .settings import BOUNDED_NAMES, SETTING_NAMES, Settings

_BFGS_OPTIONS = {"c1", "c2", "hess_inv0", "xrtol"}


@dataclass(slots=True)
class Call:
    """The arguments of a minimiser."""

    fun: Function
    x0: Any
    args: Any
    jac: Any
    hess: Any
    hessp: Function | None
    bounds: Any
    constraints: Any
    callback: Function | None
    options: dict[str, Any]


@dataclass(frozen=True)
class Recipe(Method):
    """A method, ``iterates(objective, start, **its options)``, and its requirements."""

    #: Whether it runs on a vector that is spread over MPI ranks.
    distributes: bool = False
    takes_bounds: bool = False
    #: Whether SciPy's solver goes first where it suits, and restarts follow.
    is_default: bool = False
    stages: tuple[Stage[Descent, Sample], ...] = ()

    def solve(self, call: Call) -> OptimizeResult:
        """Check the input, and run the method."""
        with space_for(call.options.get("comm")) as space:
            names = SETTING_NAMES if call.bounds is None else BOUNDED_NAMES
            shared, own = split_options(call.options, names, self.options)
            settings = Settings(**shared)
            check_callable(call.callback, "callback", optional=True)
            x = finite_array(call.x0, "x0", may_be_empty=space.distributed).ravel()
            box = box_of_pairs(call.bounds, x.size)
            if has_constraints(call.constraints) or not (box is None or self.takes_bounds):
                what = "constraints" if self.takes_bounds else "bounds or constraints"
                raise ValueError(
                    f"The method {self.name!r} cannot honour {what}. Call minimize with no method."
                )
            if space.distributed and space.max(box is not None):
                raise refuse_comm("A minimisation with bounds", "Use one process.")
            residual = Residual(
                call.fun,
                call.args,
                x.shape,
                paired=is_paired(call.jac),
                maxfev=settings.maxfev or self._default_budget(call, settings, space.size(x)),
                box=box,
                space=space,
                workers=settings.workers,
                precision=_precision_of_start(call),
                domain_errors=settings.domain_errors,
            )
            objective = Objective(residual, x, call.jac, call.hess, call.hessp, settings)
            if space.distributed:
                self._check_distributable(objective, settings)
            bounded = call.bounds is not None
            for_scipy = _for_scipy(objective, settings, own, bounded) if self.is_default else None
            method = partial(self.iterates, objective, **own)
            with quietly(), residual:
                start = objective.at(x)
                task = Task(objective, settings, start, method, self.is_default, bounded, for_scipy)
                return MinimiserDriver(task, call.callback).solve(self.stages, self.name)

    def _default_budget(self, call: Call, settings: Settings, size: int) -> float | None:
        """All that the default tries shares two gradients' calls for each of its iterations."""
        gradient = 1 if callable(call.jac) or is_paired(call.jac) else size + 1
        if settings.maxfun is not None:
            # L-BFGS-B finishes its line search before it looks at this limit.
            return settings.maxfun + max(2 * gradient, 20)
        limited = self.is_default and settings.maxiter is None
        return 2 * default_iterations(size) * gradient if limited else None

    def _check_distributable(self, objective: Objective, settings: Settings) -> None:
        if not self.distributes:
            raise refuse_comm(f"The method {self.name!r}", "Use 'lbfgs' or 'nlcg'.")
        if objective.differences is not None:
            raise refuse_comm("A gradient by differences", "Give jac for this rank's slice.")
        if settings.norm not in (2, np.inf):
            raise refuse_comm(f"norm={settings.norm}", "Use 2 or inf.")


def _precision_of_start(call: Call) -> float:
    """A function may well work in the precision of its start, which differences must allow for."""
    single = getattr(call.x0, "dtype", None) in (np.float32, np.float16)
    given = callable(call.jac) or is_paired(call.jac)
    return float(np.finfo(call.x0.dtype).eps) if single and not given else 0.0


def _for_scipy(objective: Objective, settings: Settings, own: dict[str, Any], bounded: bool) -> Any:
    """The options of SciPy's default; None unless the problem is small and asks no more of it."""
    large = objective.residual.shape[0] > MOST_FOR_MINIMA or objective.space.distributed
    if large or own.keys() - ({"maxcor"} if bounded else _BFGS_OPTIONS):
        return None
    ftol = settings.tol if settings.ftol is None else settings.ftol
    # Its default ftol ends the solve early. A smaller one only goes further along the same path.
    limits = (
        {"ftol": 1e-14 if ftol is None else ftol, "maxls": settings.maxls}
        if bounded
        else {"norm": settings.norm}
    )
    options = {"gtol": settings.gtol} | limits | own
    return {name: value for name, value in options.items() if value is not None}
