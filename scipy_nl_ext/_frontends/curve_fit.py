"""`curve_fit`."""

import inspect
import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning
from scipy.optimize import curve_fit as scipy_curve_fit

from .._core.bounds import as_box, restricts
from .._core.driver import quietly
from .._core.inputs import check_callable, choice, finite_array, option_dict, warn
from .._core.memory import check_dense_fits
from .._core.monitor import without_idle
from .._core.types import EPS, Function, Vector
from .._fitting.covariance import inverse_normal_matrix
from .._fitting.curve import Curve
from .._fitting.minpack import MOST_FOR_MINPACK, verified_minpack_fit
from .._linalg.matrices import is_operator
from .least_squares import least_squares, refuse_options

_UNBOUNDED = (-math.inf, math.inf)
_MINPACK_OPTIONS = frozenset(
    ("ftol", "xtol", "gtol", "maxfev", "epsfcn", "factor", "diag", "col_deriv")
)


def curve_fit(
    f: Function,
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = _UNBOUNDED,
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``ydata = f(xdata, *params)`` by least squares, and estimate the covariance.

    A small dense fit goes to MINPACK first. Its answer is kept if it is a regular minimum;
    otherwise `least_squares` starts again from `p0`.

    Parameters
    ----------
    f : callable
        The model, ``f(xdata, *params)``.
    xdata, ydata : array_like
        The data. `xdata` may be any object that `f` takes.
    p0 : array_like, optional
        The start. The default is ones, or a point inside the bounds.
    sigma : float or array_like, optional
        The standard deviation of `ydata`, one for each value, or their covariance matrix.
    absolute_sigma : bool, optional
        Whether `sigma` is absolute. If not, the covariance is scaled by the reduced χ².
    check_finite : bool, optional
        Whether to refuse NaN and infinity in the data. The default is to, without `nan_policy`.
    bounds, method
        As for `least_squares`.
    jac : callable or str, optional
        ``jac(xdata, *params)``: a dense array, a sparse matrix or a LinearOperator.
    full_output : bool, optional
        Return `infodict`, `mesg` and `ier` too.
    nan_policy : {None, 'raise', 'omit'}, optional
        What to do with data that hold NaN.
    **kwargs
        Arguments of `least_squares`, such as ``jac_sparsity`` and ``options``, or of
        `scipy.optimize.leastsq`.

    Returns
    -------
    popt : ndarray
        The parameters.
    pcov : ndarray
        Their covariance, dense even for a sparse Jacobian. Where the data do not determine it,
        it is infinite, with a warning; with bounds it is then a pseudo-inverse, and too small.
    infodict : dict
        ``nfev`` and ``fvec``; any ``history``; and MINPACK's other fields if its answer was kept.
    mesg : str
        Why the solve ended.
    ier : int
        From 1 to 4.

    Raises
    ------
    RuntimeError
        If no minimum is found, as from SciPy.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_nl_ext import curve_fit
    >>> popt, pcov = curve_fit(lambda t, a, b: a + b * t, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9])
    >>> popt, np.sqrt(pcov.diagonal()).round(3)
    (array([1.06, 1.96]), array([0.106, 0.057]))
    """
    check_callable(f, "f")
    bounded = bounds is not _UNBOUNDED and restricts(bounds, ())
    name = None if method is None else choice(method, "method", ("trf", "dogbox", "lm"))
    if "args" in kwargs:
        raise ValueError("'args' is not a supported keyword argument.")
    if options := without_idle(option_dict(kwargs.pop("options", None))):
        kwargs["options"] = options
    plain = not bounded and kwargs.keys() <= _MINPACK_OPTIONS and (jac is None or callable(jac))
    if name in (None, "lm"):
        start = _default_start(f, bounds) if p0 is None else finite_array(p0, "p0").ravel()
        curve = Curve(
            f, jac, xdata, ydata, sigma, check_finite, nan_policy, kwargs.get("col_deriv")
        )
        if plain and jac is not None:
            with quietly():
                probe = curve.jacobian(start)
            plain = not (sparse.issparse(probe) or is_operator(probe))
    if name is not None and (plain or name != "lm"):
        refuse_options(name, options)
        given = (f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, name, jac)
        return scipy_curve_fit(*given, full_output=full_output, nan_policy=nan_policy, **kwargs)

    check_dense_fits((start.size,) * 2, "That is the covariance; least_squares does without it.")
    with quietly():
        curve.residual(start)
    if start.size > curve.size and not bounded:
        raise TypeError(
            f"The number of parameters, {start.size}, exceeds the {curve.size} data points."
        )
    kwargs.pop("col_deriv", None)
    output = _by_minpack(curve, start, kwargs) if plain and start.size <= MOST_FOR_MINPACK else None
    x, covariance, info, message, status = output or _by_our_method(
        curve, start, bounds, bounded, kwargs
    )
    squares = 2 * info.pop("cost") if "cost" in info else info["fvec"] @ info["fvec"]
    freedom = curve.size - x.size
    if covariance is None or (freedom <= 0 and not absolute_sigma):
        warn("Covariance of the parameters could not be estimated", OptimizeWarning)
        covariance = np.full((x.size, x.size), np.inf)
    elif not absolute_sigma:
        covariance *= squares / freedom
    info["nfev"] = curve.calls
    return (x, covariance, info, message, status) if full_output else (x, covariance)


def _default_start(f: Function, bounds: Any) -> Vector:
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    count = sum(p.kind in positional for p in inspect.signature(f).parameters.values()) - 1
    if count < 1:
        raise ValueError("Unable to determine number of fit parameters from f; give p0.")
    box = as_box(bounds, count)
    if box is None:
        return np.ones(count)
    below, above = np.isfinite(box.lower), np.isfinite(box.upper)
    with quietly():
        middle = (box.lower + box.upper) / 2
    return np.select([below & above, below, above], [middle, box.lower + 1, box.upper - 1], 1.0)


def _by_minpack(curve: Curve, start: Vector, options: dict[str, Any]) -> Any:
    with quietly():
        return verified_minpack_fit(
            curve.residual, curve.jacobian if curve.jac else None, start, options
        )


def _by_our_method(
    curve: Curve, start: Vector, bounds: Any, bounded: bool, given: dict[str, Any]
) -> Any:
    arguments = dict(given)
    # MINPACK's settings, in the terms of least_squares.
    if maxfev := arguments.pop("maxfev", None):
        arguments.setdefault("max_nfev", maxfev)
    if noise := arguments.pop("epsfcn", None):
        arguments.setdefault("diff_step", math.sqrt(max(noise, EPS)))
    if (diag := arguments.pop("diag", None)) is not None:
        arguments.setdefault("x_scale", 1 / np.asarray(diag))
    arguments.pop("factor", None)
    jac = curve.jacobian if callable(curve.jac) else curve.jac
    result = least_squares(curve.residual, start, jac, bounds, **arguments)
    if not result.success:
        raise RuntimeError(f"Optimal parameters not found: {result.message}")
    info = {"fvec": result.fun} | {
        name: result[name] for name in ("cost", "history") if name in result
    }
    with quietly():
        covariance = inverse_normal_matrix(result.jac, truncate=bounded)
    return result.x, covariance, info, result.message, result.status
