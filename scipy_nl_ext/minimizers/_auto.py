"""The default minimiser."""

from functools import partial
from typing import Any

import numpy as np

from .._core.points import Sample
from .._derivatives.source import LARGEST_DENSE
from .._minimisation.problem import Objective, Run
from .._steps.descent import descend
from .._steps.wolfe import LineSearch
from ._lbfgs import lbfgs
from ._method import minimiser
from ._newton import NewtonDirections
from ._quasi_newton import quasi_newton


@minimiser(distributes=True, takes_bounds=True, is_default=True)
def auto(
    objective: Objective,
    point: Sample,
    *,
    line_search: str = "approximate-wolfe",
    c1: float = 1e-4,
    c2: float = 0.9,
    hess_inv0: Any = None,
    xrtol: float = 0.0,
    maxcor: int | None = None,
    linear_solver: str | None = None,
    preconditioner: Any = None,
) -> Run:
    """`newton` if second derivatives or their pattern are given; else BFGS or `lbfgs`.

    Up to 1000 variables, it is self-scaling BFGS. Up to 100, SciPy's BFGS goes first, or its
    L-BFGS-B if there are bounds. When progress stalls, it starts again with a Newton step on a
    Hessian by differences, if that is affordable; ``hess_inv`` then comes from such a Hessian too.
    As from SciPy, that is a matrix, or with bounds an operator that has ``todense``. ``method``
    in the result names the one that ran.

    {shared}

    Other Parameters
    ----------------
    line_search, c1, c2
        See `scipy_nl_ext.minimize`.
    hess_inv0
        As for `quasi_newton`.
    maxcor
        As for `lbfgs`.
    linear_solver, preconditioner
        As for `newton`.
    xrtol : float
        Taken for the sake of calls written for SciPy's BFGS. A short step is never a success here.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from scipy_nl_ext.minimizers import auto
    >>> auto(rosen, [-1.2, 1]).x.round(4)
    array([1., 1.])
    """
    small = point.x.size <= LARGEST_DENSE and not objective.space.distributed
    search = {"line_search": line_search, "c1": c1, "c2": c2}
    if objective.hessian.given and not objective.space.distributed:
        directions = NewtonDirections(objective, linear_solver, preconditioner)
        run = descend(objective, point, directions, LineSearch(objective, line_search, c1, c2))
        more = partial(_inverse, directions, point.x.size) if small else dict
        return Run(run.iterates, lambda: run.fields() | more() | {"method": "newton"})
    if small or hess_inv0 is not None:
        name, run = (
            "quasi-newton",
            quasi_newton.run(objective, point, hess_inv0=hess_inv0, self_scaling=True, **search),
        )
    else:
        name, run = "lbfgs", lbfgs.run(objective, point, maxcor=maxcor, **search)
    return Run(run.iterates, lambda: run.fields() | {"method": name})


def _inverse(directions: NewtonDirections, size: int) -> dict[str, Any]:
    """The inverse of the last Hessian; the identity, as from SciPy, if there is none."""
    identity = np.eye(size)
    matrix = identity if directions.hessian is None else directions.hessian @ identity
    finite = np.isfinite(matrix).all()
    return {"hess_inv": np.linalg.pinv(matrix, hermitian=True) if finite else identity}
