"""One constrained minimisation: from the user's arguments to the driver."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.bounds import box_of_pairs
from .._core.distributed import refuse_comm
from .._core.domain import quietly
from .._core.inputs import check_callable, finite_array
from .._core.publishing import split_options
from .._core.residual import Residual
from .._core.stages import Stage
from .._derivatives.given import is_paired
from .._linalg.choice.saddle import SaddleSolver
from .._minimisation.problem import Objective
from .._minimisation.solve import Call
from .constraints import Constraints, as_list
from .driver import ConstrainedDriver
from .settings import NAMES, RETIRED, Settings
from .stages import Task
from .verdict import Candidate, Judge


def solve_constrained(call: Call, stages: Sequence[Stage[Task, Candidate]]) -> OptimizeResult:
    """Check the input, and walk the `stages`."""
    if call.options.get("comm") is not None:
        raise refuse_comm("A minimisation with constraints", "Use one process.")
    options = split_options({k: v for k, v in call.options.items() if k != "comm"}, NAMES, RETIRED)[
        0
    ]
    scheme = call.jac if isinstance(call.jac, str) and call.jac in ("2-point", "3-point") else None
    settings = Settings(**options, scheme=scheme, has_callback=call.callback is not None)
    check_callable(call.callback, "callback", optional=True)
    if np.ndim(call.x0) > 1:
        raise ValueError(f"'x0' must only have one dimension. It has shape {np.shape(call.x0)}.")
    x = finite_array(call.x0, "x0").ravel()
    box = box_of_pairs(call.bounds, x.size)
    for_calls = {"box": box, "domain_errors": settings.domain_errors}
    residual = Residual(
        call.fun,
        call.args,
        x.shape,
        paired=is_paired(call.jac),
        maxfev=settings.maxfev,
        workers=settings.workers,
        box=box,
        domain_errors=settings.domain_errors,
    )
    jac = call.jac if callable(call.jac) or residual.paired else None
    objective = Objective(residual, x, jac, call.hess, call.hessp, settings)
    with quietly(), residual:
        start, given = objective.at(x), as_list(call.constraints)
        judge = Judge(objective, Constraints(given, start.x, **for_calls), start)
        task = Task(judge, settings, given, SaddleSolver(settings.linear_solver))
        return ConstrainedDriver(task, call.callback).solve(stages)
