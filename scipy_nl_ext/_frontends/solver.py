"""`Solver`: one system, solved many times."""

from collections.abc import Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from .._core.inputs import check_callable, choice, is_complex, option_dict
from .._core.types import Function
from .._equations.problem import Workspace
from .._equations.solve import Call
from .root import ROOT_METHODS


class Solver:
    """Solves one system again and again, as in time stepping or a parameter sweep.

    It keeps the sparsity pattern, given or detected, its colouring, the symbolic analysis and the
    factors or the preconditioner. With the default method, a solve starts on the old factors, and
    takes a new Jacobian only when they have stopped working well. Each point is tested afresh, so
    what is kept affects the speed and not ``success``. Use one `Solver` in one thread at a time.
    A copy or a pickle starts afresh.

    Parameters
    ----------
    fun, jac, tol, callback, options
        As for `root`.
    method : str or callable, optional
        A function from `scipy_nl_ext.roots`, or its name.
    **more_options
        Options may be given as keywords too.

    Examples
    --------
    Implicit Euler steps of ``du/dt = -F(u)``:

    >>> from scipy_nl_ext import Solver, problems
    >>> problem = problems.bratu(30)
    >>> def step(u, before, dt):
    ...     return u - before + dt * problem.fun(u)
    >>> solver = Solver(step, jac_sparsity=problem.jac_sparsity)
    >>> u = problem.x0
    >>> for _ in range(20):
    ...     result = solver.solve(u, args=(u, 5.0))
    ...     u = result.x
    >>> result.success, result.nfev < 10
    (True, True)
    """

    def __init__(
        self,
        fun: Function,
        jac: Any = None,
        *,
        method: str | Function | None = None,
        tol: float | None = None,
        callback: Function | None = None,
        options: Mapping[str, Any] | None = None,
        **more_options: Any,
    ) -> None:
        check_callable(fun, "fun")
        if not any(method is ours for ours in ROOT_METHODS.values()):
            method = ROOT_METHODS[choice(method or "auto", "method", ROOT_METHODS)]
        self._method = method.recipe.name  # type: ignore[union-attr]
        self._fun, self._jac, self._tol, self._callback = fun, jac, tol, callback
        self._options = option_dict(options) | more_options
        self._kept: Workspace | None = None
        self._is_complex = False

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle leaves out what was kept, since factors cannot be shared or stored."""
        return vars(self) | {"_kept": None}

    def solve(self, x0: Any, args: Any = ()) -> OptimizeResult:
        """Find a root of ``fun(x, *args)``.

        Parameters
        ----------
        x0 : array_like
            The start. A change of size drops what was kept.
        args : tuple, optional
            Further arguments of `fun` and `jac`, for this solve.

        Returns
        -------
        OptimizeResult
            As from `root`. The counts are of this solve alone.

        Examples
        --------
        >>> from scipy_nl_ext import Solver
        >>> solver = Solver(lambda x, a: x**2 - a)
        >>> [float(solver.solve([2.0], args=a).x[0].round(6)) for a in (4, 9)]
        [2.0, 3.0]
        """
        call = Call(self._fun, x0, args, self._jac, self._callback, self._tol, self._options)
        # A solve that raises leaves no workspace for the next.
        kept = self._kept if is_complex(x0) == self._is_complex else None
        self._kept, self._is_complex = None, is_complex(x0)
        result, self._kept = ROOT_METHODS[self._method].recipe.solve_again(call, kept)
        return result
