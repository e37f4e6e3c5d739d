"""`root`, and the rule for whether SciPy's code or ours runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult
from scipy.optimize import root as scipy_root

from .. import roots
from .._core.caller import as_caller, is_patched, with_default_reach, with_domain_errors
from .._core.foreign import from_foreign
from .._core.inputs import NotFinite, choice, is_complex, option_dict
from .._core.memory import fits_in_memory
from .._core.monitor import without_idle
from .._core.types import Function
from .._derivatives.given import is_absent, is_paired
from .._linalg.matrices import is_matrix, is_operator
from .replay import Replay

ROOT_METHODS = {name.replace("_", "-"): getattr(roots, name) for name in roots.__all__}
_MINPACK = ("hybr", "lm")
_SCIPY = (
    *_MINPACK,
    *("broyden1", "broyden2", "anderson", "linearmixing", "diagbroyden", "excitingmixing"),
    *("krylov", "df-sane"),
)
_NAMES = tuple(dict.fromkeys((*ROOT_METHODS, *_SCIPY)))
_OPTIONS_SCIPY_LACKS = (
    *("jac_sparsity", "x_scale", "linear_solver", "preconditioner", "bounds"),
    *("history", "progress", "comm", "workers", "domain_errors", "petsc_options"),
)
_HYBR_OPTIONS = ("col_deriv", "xtol", "maxfev", "band", "eps", "factor", "diag")


def root(
    fun: Function,
    x0: Any,
    args: Any = (),
    method: str | Function | None = None,
    jac: Any = None,
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Find a root of a vector function, with a dense, sparse or matrix-free Jacobian.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)``, which returns one real value for each unknown.
    x0 : array_like
        The start. It is not changed. If it is complex, so are the unknowns.
    args : tuple, optional
        Further arguments of `fun` and `jac`.
    method : str or callable, optional
        A function from `scipy_nl_ext.roots`, its name with hyphens, one of SciPy's names, or any
        ``method(fun, x0, args=, jac=, callback=, tol=, **options)``. The default is
        `roots.auto`. See Notes for the names that both libraries have.
    jac : callable, matrix, LinearOperator or bool, optional
        ``jac(x, *args)``, which returns a dense array, a sparse matrix of any format or a
        LinearOperator; or one of those, constant; or True if `fun` returns ``(F, J)``.
    tol : float, optional
        The relative accuracy wanted in ``x``. The default is the square root of the precision of
        F: 1.5e-8 for float64.
    callback : callable, optional
        ``callback(x, f)`` or ``callback(intermediate_result)``, called after each iteration.
        It may raise StopIteration to end the solve.
    options : dict, optional
        A method's own options, and these:

        fatol : float
            Succeed if and only if ``max|F(x)| <= fatol``. It takes the place of `tol`.
        tol_norm : callable
            Another norm for ``fatol``, such as `numpy.linalg.norm`.
        bounds : tuple or Bounds
            ``(lower, upper)``, each a number or an array. `fun` is never called outside them, and
            `x0` is moved inside.
        maxiter, maxfev : int
            Limits on the iterations, and on the calls of `fun` for any purpose. Either takes the
            place of the default method's own budget.
        jac_sparsity : matrix
            Where the Jacobian may be nonzero. Without `jac`, it is then found in a few calls.
        x_scale : array_like
            The typical size of each unknown, for difference steps and trust regions.
        linear_solver : str or callable
            'dense', 'banded', 'superlu', 'pardiso', 'rslab', 'mumps', 'cholmod', 'klu', 'umfpack',
            or 'direct' for the best of those; 'cg', 'bicgstab', 'gmres', 'ilu', 'amg', or
            'iterative' for the best of those; 'petsc'; or a function like
            `scipy.sparse.linalg.splu`. By default it is chosen from the matrix.
        petsc_options : dict
            PETSc's own options for its linear solver, such as ``{"pc_type": "gamg"}``.
        preconditioner : str, matrix, LinearOperator or callable
            'jacobi', 'gauss-seidel', 'ilu', 'ilu0', 'ilu1', 'amg' or 'none'; an approximate
            *inverse* of the Jacobian, as a matrix, an operator, an object with ``solve`` or a
            function of a vector; or a function of ``x`` that returns one of those.
        disp, progress, history : bool
            Print each iteration and why the solve ended; show a tqdm bar; put arrays of ``nit``,
            ``residual``, ``step``, ``nfev`` and ``njev`` in the result's ``history``.
        workers : int or map-like callable
            Spreads the calls for differences and for detecting sparsity: a number of processes,
            a function like `map`, or an object with ``map`` such as a pool or a Dask client.
        comm : mpi4py communicator
            Each rank passes its slice of `x0` and gets its slice back. `fun` exchanges its own
            halos. A sparse `jac` or ``jac_sparsity`` holds the rank's rows, with global column
            numbers, and PETSc then does the linear solves.
        reach : {'far', 'near'}
            Whether the default method may return a root that a later search finds anywhere, or
            only on the side of `x0` and within SciPy's budget. See `patch_scipy` for the default.
        domain_errors : exception type, or tuple of them
            What `fun` raises outside its domain. At a trial point it then shortens the step.
        xtol, col_deriv, band, eps, diag
            As for SciPy's 'hybr'.

    Returns
    -------
    OptimizeResult
        ``x`` and ``fun``: the root, or else the best point of the first descent.
        ``success``, ``message`` and ``status``: 1 converged, 2 budget spent, 4 singular Jacobian,
        5 no progress, 6 values not finite, 99 ended by the callback. ``nit``; ``nfev``, the calls
        of `fun`; ``njev``, the Jacobians taken from `jac`. ``method`` and ``linear_solver``: the
        names of what ran. The default method adds ``tried``, and on a small dense problem
        MINPACK's ``fjac``, ``r`` and ``qtf``. ``converged`` has a boolean for each unknown; they
        differ only where independent blocks were solved apart.

    Notes
    -----
    A call that names one of SciPy's methods goes to SciPy, and returns its result. Where SciPy
    would refuse or ignore part of the call, our method of that name runs, with `roots.dogleg` for
    'hybr'. That covers a sparse, constant or matrix-free Jacobian, `jac` with 'broyden1',
    'broyden2' or 'krylov', and any option above that SciPy's method lacks.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from scipy_nl_ext import root
    >>> n = 100_000
    >>> A = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    >>> result = root(lambda x: A @ x + x**3 - 2, np.zeros(n), options={"jac_sparsity": A})
    >>> result.success, result.linear_solver
    (True, 'banded')
    >>> print(result.x[n // 2].round(6))
    1.0
    """
    options = option_dict(options)
    if not isinstance(args, tuple):
        args = (args,)
    if method is None:
        return by_default_method(fun, x0, args, jac, options.pop("tol", tol), callback, options)
    if callable(method):
        solver = method
    else:
        name = choice(method, "method", _NAMES, f"Unknown solver {method}.")
        options = without_idle(options)
        ours = ROOT_METHODS.get("dogleg" if name == "hybr" else name)
        scipy_can = name in _SCIPY and not _beyond_scipy(name, x0, jac, options)
        if scipy_can and name in _MINPACK:
            fun, jac, scipy_can = _peek_at_jacobian(fun, x0, args, jac)
        if scipy_can or ours is None:
            fun, options = with_domain_errors(fun, options)
            return as_caller(scipy_root, fun, x0, args, name, jac, tol, callback, options)
        solver, options = ours, _in_our_spelling(options)
    tol = options.pop("tol", tol)
    return solver(fun, x0, args=args, jac=jac, callback=callback, tol=tol, **options)


def by_default_method(
    fun: Function,
    x0: Any,
    args: Any,
    jac: Any,
    tol: float | None,
    callback: Function | None,
    options: dict[str, Any],
) -> OptimizeResult:
    """`roots.auto`, as a caller that may have been written for SciPy expects it."""
    try:
        return roots.auto(fun, x0, args, jac, callback, tol, **with_default_reach(options))
    except NotFinite:
        if not is_patched() or np.isfinite(np.asarray(x0, complex)).all():
            raise
    options = {name: value for name, value in options.items() if name in _HYBR_OPTIONS}
    return as_caller(scipy_root, fun, x0, args, "hybr", jac, tol, None, options)


def _beyond_scipy(name: str, x0: Any, jac: Any, options: dict[str, Any]) -> bool:
    """Whether SciPy's method would refuse or ignore something, going by the arguments alone."""
    if any(options.get(option) is not None for option in _OPTIONS_SCIPY_LACKS):
        return True
    if name not in _MINPACK:
        return name != "df-sane" and not is_absent(jac)
    too_large = not fits_in_memory(np.size(x0), np.size(x0))
    return is_matrix(jac) or too_large or is_complex(x0) or "fatol" in options or "disp" in options


def _peek_at_jacobian(
    fun: Function, x0: Any, args: tuple[Any, ...], jac: Any
) -> tuple[Function, Any, bool]:
    """Find out whether the Jacobian is dense, without adding to the user's calls."""
    if not (callable(jac) or is_paired(jac)):
        return fun, jac, True
    # fun is called first, since jac may read what it has stored.
    fun = Replay(fun, np.ravel(x0), args)
    if callable(jac):
        jac = Replay(jac, np.ravel(x0), args)
        matrix = jac.value
    else:
        matrix = fun.value[-1] if isinstance(fun.value, tuple | list) else None
    return fun, jac, not (sparse.issparse(from_foreign(matrix)) or is_operator(matrix))


def _in_our_spelling(options: dict[str, Any]) -> dict[str, Any]:
    """Translate SciPy's ``jac_options`` into our options."""
    nested = dict(options.pop("jac_options", None) or {})
    for theirs, ours in (("inner_M", "preconditioner"), ("max_rank", "memory")):
        if nested.get(theirs) is not None:
            options.setdefault(ours, nested.pop(theirs))
    # What is left has no counterpart, and gets the warning for an unknown option.
    return options | {f"jac_options[{name!r}]": value for name, value in nested.items()}
