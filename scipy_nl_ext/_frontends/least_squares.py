"""`least_squares`, and the rule for whether SciPy's code or ours runs."""

import contextlib
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult
from scipy.optimize import least_squares as scipy_least_squares

from .._core.bounds import restricts
from .._core.caller import as_caller, with_default_reach, with_domain_errors
from .._core.foreign import from_foreign, giving_scipys_form
from .._core.inputs import check_callable, choice, is_complex, option_dict, signature_of
from .._core.monitor import without_idle
from .._core.types import Function
from .._fitting.complex_values import complex_fit
from .._fitting.settings import OPTION_NAMES, read_settings
from .._fitting.solve import ComplexValues, solve_fit
from .._linalg.matrices import is_operator
from .replay import Replay

FIT_METHODS = ("trf", "dogbox", "lm")
UNKNOWN_METHOD = "`method` must be 'trf', 'dogbox' or 'lm'."
_BEYOND_MINPACK = OPTION_NAMES - {"reach"}
# These have other defaults, or do not exist, in older versions of SciPy.
_NEWER_ARGUMENTS = ("x_scale", "tr_options", "kwargs", "callback", "workers")


def least_squares(
    fun: Function,
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = (-math.inf, math.inf),
    method: str | None = None,
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: str | Function = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Function | None = None,
    workers: Any = None,
    *,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise a sum of squares, with a dense, sparse or matrix-free Jacobian.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)``, which returns the residuals. There may be any number.
    x0 : array_like
        The start, of one dimension and within the bounds. It is not changed. If it is complex, so
        are the parameters; the residuals may be complex either way.
    jac : callable, matrix, LinearOperator, bool or str, optional
        The Jacobian in any form that `root` takes; an operator needs ``rmatvec``. '2-point' takes
        forward differences until they stall, and '3-point' central ones. 'cs' takes complex steps,
        or central differences if `fun` refuses those or is not analytic.
    bounds : tuple or Bounds, optional
        ``(lower, upper)``. `fun` is never called outside them.
    method : {None, 'lm', 'trf', 'dogbox'}, optional
        SciPy serves a named method. Where its 'lm' would refuse or ignore part of the call, and
        with no method, ours runs; on a small dense fit, from where 'trf' ends.
    ftol, xtol, gtol : float or None, optional
        The solve succeeds when an undamped step would lower the cost by less than the fraction
        `ftol`, or change each parameter by less than the fraction `xtol`; or when the cosine
        between the residuals and every column of the Jacobian is below `gtol`.
    x_scale : array_like or 'jac', optional
        The typical size of each parameter. By default it follows the Jacobian's columns.
    loss : str or callable, optional
        'linear', 'soft_l1', 'huber', 'cauchy', 'arctan', or a function of the squared residuals
        that returns ρ and its first two derivatives, as in SciPy.
    f_scale : float, optional
        The residual at which a robust loss sets in.
    diff_step : array_like, optional
        The relative step of differences.
    tr_solver : {None, 'exact', 'lsmr'}, optional
        'lsmr' asks for an iteration (CGLS) in place of a factorisation.
    tr_options : dict, optional
        SciPy's settings for LSMR have no effect on ours. Any other key is taken as in `options`.
    jac_sparsity, workers : optional
        As the options of `root`.
    max_nfev : int, optional
        The limit on calls of `fun`, not counting those for differences.
    verbose : {0, 1, 2}, optional
        1 prints why the solve ended, and 2 each iteration as well.
    args, kwargs : optional
        Further arguments of `fun` and `jac`.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, called after each iteration. It may
        raise StopIteration to end the solve.
    options : dict, optional
        For our method; SciPy's function has no such argument.

        maxiter, maxfev : int
            Limits on the iterations, and on all calls before the result's own Jacobian.
        linear_solver : str
            'schur', 'lsmr', or one that `root` takes, for the normal equations.
        preconditioner : matrix or LinearOperator
            For that iteration: a P that makes ``J @ P`` well conditioned.
        reach, domain_errors
            As for `root`. With 'near', no other start is tried if SciPy's solver converges.
        disp, progress, history : bool
            As for `root`. The table and the history have the ``cost`` too.

    Returns
    -------
    OptimizeResult
        SciPy's fields, and ``nit``, ``method`` and ``linear_solver``. ``nfev`` counts every call.
        ``status`` is 1, 2 or 3 for `gtol`, `ftol` or `xtol`; 0 budget spent, -2 ended by the
        callback, -3 no progress or parameters that run off, -4 values not finite. ``message`` names
        any parameters that the residuals do not determine. ``converged`` has a boolean for each
        parameter; they differ only where independent blocks were solved apart. If some
        parameters have equal bounds, ``fixed`` marks them.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_nl_ext import least_squares
    >>> t = np.linspace(0, 4e-7, 20)
    >>> y = 3e3 * np.exp(-t / 1e-7)
    >>> least_squares(lambda p: p[0] * np.exp(-t / p[1]) - y, [1e3, 3e-7]).x
    array([3.e+03, 1.e-07])
    """
    call = dict(locals())
    name = None if method is None else choice(method, "method", FIT_METHODS, UNKNOWN_METHOD)
    options = without_idle(option_dict(call.pop("options")))
    call["jac_sparsity"] = from_foreign(jac_sparsity)
    call["args"] = _unpacked(args, fun, kwargs)
    if name == "lm" and (options.keys() & _BEYOND_MINPACK or not _minpack_can(call)):
        name = None
    # SciPy's complex steps return the start if the values are complex too.
    if name is not None and isinstance(jac, str) and jac == "cs" and _has_complex_values(call):
        name = None
    if name is not None:
        call["fun"] = for_scipys_method(call["fun"], name, options)
        call["jac"] = giving_scipys_form(call["jac"])
        given = {k: v for k, v in call.items() if v is not None or k not in _NEWER_ARGUMENTS}
        return as_caller(scipy_least_squares, **given | {"method": name})
    fun, x0, jac, args = (call.pop(argument) for argument in ("fun", "x0", "jac", "args"))
    del call["method"], call["kwargs"]
    check_callable(fun, "fun")
    if kwargs:
        fun = partial(fun, **kwargs)
        jac = partial(jac, **kwargs) if callable(jac) and not is_operator(jac) else jac
    settings = read_settings(with_default_reach(options), **call)
    if is_complex(x0):
        return complex_fit(fun, x0, jac, settings, args)
    try:
        return solve_fit(fun, x0, jac, settings, args)[0]
    except ComplexValues as found:
        spent = found.args
    return complex_fit(fun, x0, jac, settings, args, spent)


def _unpacked(args: Any, fun: Function, kwargs: Mapping[str, Any] | None) -> tuple[Any, ...]:
    """SciPy spreads any iterable over the arguments. One that does not fit them is passed whole."""
    if isinstance(args, tuple | list):
        return tuple(args)
    try:
        spread = tuple(args)
        with contextlib.suppress(ValueError):  # Some built-in functions have no signature.
            signature_of(fun).bind(None, *spread, **kwargs or {})
    except TypeError:
        return (args,)
    return spread


def for_scipys_method(fun: Function, method: str, options: dict[str, Any]) -> Function:
    """`fun` for a `method` that SciPy is to serve, which can take few of our `options`."""
    fun, others = with_domain_errors(fun, options)
    if others:
        raise TypeError(
            f"SciPy's method {method!r} takes no options, got {', '.join(others)}. With no "
            f"method, ours runs and takes: {', '.join(sorted(OPTION_NAMES))}."
        )
    return fun


def _has_complex_values(call: dict[str, Any]) -> bool:
    """Whether fun has them at a real x0. Checking takes no extra call of it."""
    x0 = np.atleast_1d(call["x0"])
    if x0.ndim > 1 or is_complex(x0):
        return False
    call["fun"] = Replay(call["fun"], x0.astype(float), call["args"], **call["kwargs"] or {})
    return is_complex(call["fun"].value)


def _minpack_can(call: dict[str, Any]) -> bool:
    """Whether SciPy's 'lm' would honour the whole call. Checking takes no extra call of fun."""
    jac, x0 = call["jac"], np.atleast_1d(call["x0"])
    args, kwargs = call["args"], call["kwargs"] or {}
    if (
        call["tr_options"]
        or call["jac_sparsity"] is not None
        or call["loss"] != "linear"
        or restricts(call["bounds"])
        or is_operator(jac)
        or not (callable(jac) or isinstance(jac, str))
    ):
        return False
    if x0.ndim > 1 or is_complex(x0):
        return True
    x0 = x0.astype(float)
    call["fun"] = Replay(call["fun"], x0, args, **kwargs)
    if callable(jac):
        call["jac"] = Replay(jac, x0, args, **kwargs)
        if sparse.issparse(from_foreign(call["jac"].value)) or is_operator(call["jac"].value):
            return False
    return np.size(call["fun"].value) >= x0.size and not is_complex(call["fun"].value)
