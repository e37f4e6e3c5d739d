"""`continuation`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .. import roots
from .._core.distributed import space_for
from .._core.domain import quietly
from .._core.inputs import check_callable, is_complex, option_dict
from .._core.points import Point
from .._core.publishing import split_options
from .._core.types import Function
from .._equations.problem import Workspace
from .._equations.settings import SETTING_NAMES
from .._equations.solve import Call
from .._linalg.choice.plans import plan_for
from .._linalg.matrices import diagonal_matrix
from .._linalg.real_forms import as_complex, real_matrix
from .._parametric.driver import BranchDriver
from .._parametric.paths.branch import Branch
from .._parametric.settings import BranchSettings, as_span, as_stops
from .._parametric.stability import Stability, as_mass
from .._parametric.switching import SwitchingDriver

_OPTION_NAMES = BranchSettings.names() - {"projection"}
_FOR_THE_START = SETTING_NAMES - {"maxiter", "disp", "progress", "history"}


def continuation(
    fun: Function,
    x0: Any,
    p_span: Any,
    args: Any = (),
    jac: Any = None,
    p_eval: Any = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Follow a root of ``fun(x, p, *args)`` as the number p changes, through any folds.

    It solves for x at ``p_span[0]``, and then steps along the branch by pseudo-arclength. It ends
    where p leaves the span on either side, where the branch closes, or at a limit.

    Parameters
    ----------
    fun : callable
        ``fun(x, p, *args)``, which returns one value for each unknown.
    x0 : array_like
        A guess at the root for ``p_span[0]``. It is not changed, and may be complex.
    p_span : pair of float
        The first p, and the one to head for, which may be lower or infinite.
    args : tuple, optional
        Further arguments of `fun` and `jac`.
    jac : callable, matrix, LinearOperator or bool, optional
        The Jacobian with respect to x, as ``jac(x, p, *args)`` or in any form that `root` takes.
    p_eval : array_like, optional
        Store the points at these values of p, at every crossing, in place of the steps.
    callback : callable, optional
        ``callback(x, p)`` or ``callback(intermediate_result)``, called after each step. It may
        raise StopIteration to end there.
    options : dict, optional
        Those of `root`, of which ``maxiter`` limits the steps (2000 by default), and:

        tol : float
            The relative accuracy of each point, as for `root`.
        max_folds : int
            End at this fold.
        max_step : float
            The most that one step may change p. The default is a tenth of the span.
        keep : callable
            Store ``keep(x, p)``, a number or a small array, in place of x.
        stability : bool
            Count the unstable eigenvalues of ``M dx/dt = fun(x, p)``, and locate Hopf points.
        mass : float or matrix
            M, or its diagonal. It may be singular. The default is one.
        switch : bool
            Also follow the branch that crosses at each simple branch point, both ways.

    Returns
    -------
    OptimizeResult
        ``p`` of shape (k,) and ``x`` of shape (k, n), in order along the branch; after a failure,
        the part that was followed. ``folds`` and ``branch_points``: lists of results that have
        ``p``, the whole ``x``, and with ``keep`` its value as ``kept``. ``last``: the same for the
        end of the branch. ``success``, ``message`` and ``status``: 1 for an edge, a closed branch
        or ``max_folds``, 3 if x or p grows without bound, and otherwise as from `root`. ``nit``,
        ``nfev``, ``njev`` and ``linear_solver``.

        With ``stability``: ``unstable`` of shape (k,), the number of eigenvalues with a positive
        real part, and ``hopf_points``, which also have their angular ``frequency``. With
        ``switch``: ``side_branches``, a result like this one for each direction.

    Notes
    -----
    The branch goes straight through a branch point. Above 400 unknowns, the stability of a system
    that is not symmetric rests on the eigenvalues nearest to zero; the message says how near.

    Examples
    --------
    An S-curve, with folds at ``p = ±2``:

    >>> from scipy_nl_ext import continuation
    >>> result = continuation(lambda x, p: x**3 - 3 * x - p, [-3.0], (-10, 10), p_eval=[0])
    >>> [round(fold.p, 6) for fold in result.folds]
    [2.0, -2.0]
    >>> result.x.ravel().round(6) + 0
    array([-1.732051,  0.      ,  1.732051])
    """
    check_callable(callback, "callback", optional=True)
    span, args = as_span(p_span), args if isinstance(args, tuple) else (args,)
    stops, options = as_stops(p_eval, span), split_options(option_dict(options), _OPTION_NAMES)[0]
    call = Call(fun, x0, (span[0], *args), jac, None, None, options)
    call = call.in_parts() if is_complex(x0) else call
    settings = BranchSettings(**call.options)
    for_start = {name: value for name, value in call.options.items() if name in _FOR_THE_START}
    call = Call(call.fun, call.x0, call.args, call.jac, None, settings.xtol, for_start)
    with space_for(settings.comm) as space:
        first, workspace = roots.auto.recipe.solve_in(space, call)
        residual = workspace.residual
        residual.renew(call.args)
        residual.count_unseen(first.nfev)
        with quietly(), residual:
            branch = Branch(workspace, settings, Point(first.x, first.fun, 0.0), span, args)
            as_given = as_complex if is_complex(x0) else np.copy
            stability = _stability(settings, workspace, first.x.size, is_complex(x0))
            driver = SwitchingDriver if settings.switch else BranchDriver
            return driver(branch, settings, stops, callback, as_given, stability).follow(
                first, span
            )


def _stability(
    settings: BranchSettings, workspace: Workspace, size: int, in_parts: bool
) -> Stability | None:
    if not settings.stability:
        return None
    mass = settings.mass
    if in_parts and mass is not None:
        is_diagonal = np.shape(mass) in ((), (size // 2,))
        mass = real_matrix(diagonal_matrix(np.full(size // 2, mass)) if is_diagonal else mass)
    given = settings.linear_solver, settings.preconditioner, workspace.jacobians.current_x
    plan = plan_for(*given, repeated=True, petsc_options=settings.petsc_options)
    return Stability(as_mass(mass, size), plan)
