"""`curve_fit`."""

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning
from scipy.optimize import curve_fit as scipy_curve_fit

from .._core.bounds import as_box, restricts
from .._core.caller import as_caller, is_patched, with_default_reach
from .._core.domain import quietly
from .._core.foreign import from_foreign, giving_scipys_form
from .._core.inputs import (
    NotFinite,
    check_callable,
    choice,
    finite_array,
    is_complex,
    option_dict,
    warn,
)
from .._core.memory import check_dense_fits
from .._core.monitor import without_idle
from .._core.types import Function, Vector
from .._fitting.complex_values import complex_curve_fit
from .._fitting.curve import Curve, parameter_names
from .._fitting.curve_solve import CurveFit, fit_curve
from .._fitting.identifiability import named
from .._scipy_first.watching import MOST_FOR_MINIMA
from .least_squares import FIT_METHODS, UNKNOWN_METHOD, for_scipys_method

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

    A small dense fit goes to SciPy's solver first. Unless that ends at a regular minimum, the
    method of `least_squares` goes on from its point, and from other starts.

    Parameters
    ----------
    f : callable
        The model, ``f(xdata, *params)``.
    xdata, ydata : array_like
        The data. `xdata` may be any object that `f` takes. Masked points are left out.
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
        Their covariance, dense even for a sparse Jacobian. If the data do not determine some
        parameters, or differences cannot give their standard errors to 1%, a warning names them
        and it is infinite: in their block, if a sparse fit has independent ones; and with bounds,
        only in their entries.
    infodict : dict
        ``nfev`` and ``fvec``; any ``history``; and without bounds, MINPACK's other fields.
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
    given = (xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds)
    bounded = bounds is not _UNBOUNDED and restricts(bounds)
    name = None if method is None else choice(method, "method", FIT_METHODS, UNKNOWN_METHOD)
    if "args" in kwargs:
        raise ValueError("'args' is not a supported keyword argument.")
    options = without_idle(option_dict(kwargs.pop("options", None)))

    def fit_parts() -> tuple[Any, ...]:
        start = _default_start(f, bounds) if p0 is None else np.ravel(p0)
        others: dict[str, Any] = {
            "absolute_sigma": absolute_sigma,
            "check_finite": check_finite,
            "bounds": bounds,
        }
        others |= {"method": method, "full_output": full_output, "nan_policy": nan_policy}
        return complex_curve_fit(
            curve_fit, f, xdata, ydata, start, sigma, jac, options=options, **others, **kwargs
        )

    if is_complex(ydata) or is_complex(p0):
        return fit_parts()

    def ask_scipy(f: Function) -> tuple[Any, ...]:
        extras = {"full_output": full_output, "nan_policy": nan_policy}
        extras |= {key: from_foreign(value) for key, value in kwargs.items()}
        return as_caller(scipy_curve_fit, f, *given, name, giving_scipys_form(jac), **extras)

    if name not in (None, "lm"):
        return ask_scipy(for_scipys_method(f, name, options))
    try:
        start = _default_start(f, bounds) if p0 is None else finite_array(p0, "p0").ravel()
        by_columns = kwargs.get("col_deriv")
        curve = Curve(f, jac, xdata, ydata, sigma, check_finite, nan_policy, by_columns)
        if (pattern := kwargs.get("jac_sparsity")) is not None:
            kwargs["jac_sparsity"] = curve.kept_rows(pattern, start.size)
        for_minpack = not bounded and kwargs.keys() <= _MINPACK_OPTIONS
        for_minpack = curve.begin(start) and for_minpack
        if name == "lm" and for_minpack and options.keys() <= {"reach"}:
            return ask_scipy(f)
        if start.size > curve.size and not bounded:
            raise TypeError(
                f"The number of func parameters={start.size} must not exceed the number of data "
                f"points={curve.size}"
            )
        check_dense_fits(
            (start.size,) * 2, "That is the covariance; least_squares does without it."
        )
        for_minpack = for_minpack and start.size <= MOST_FOR_MINIMA
        output = fit_curve(curve, start, bounds, for_minpack, with_default_reach(options), kwargs)
    except NotFinite:
        if bounded or not is_patched():
            raise
        return ask_scipy(f)
    answer = output.x, _covariance(output, curve, absolute_sigma, bounded)
    return (*answer, output.info, output.message, output.status) if full_output else answer


def _default_start(f: Function, bounds: Any) -> Vector:
    count = len(parameter_names(f))
    if count < 1:
        raise ValueError("Unable to determine number of fit parameters. Give p0.")
    box = as_box(bounds, count)
    if box is None:
        return np.ones(count)
    below, above = np.isfinite(box.lower), np.isfinite(box.upper)
    with quietly():
        middle = (box.lower + box.upper) / 2
    return np.select([below & above, below, above], [middle, box.lower + 1, box.upper - 1], 1.0)


def _covariance(fit: CurveFit, curve: Curve, absolute_sigma: bool, bounded: bool) -> Vector:
    covariance, undetermined, inexact, overrules_jac = fit.covariance
    freedom, lost, cause = curve.size - fit.x.size, undetermined | inexact, ""
    if overrules_jac:
        advice = "The covariance is from differences; check jac with check_jacobian."
        warn(f"jac disagrees with differences of f. {advice}", OptimizeWarning)
    if freedom <= 0 and not absolute_sigma:
        lost, cause = np.ones_like(lost), ": there are no more data points than parameters."
    elif not absolute_sigma:
        covariance *= fit.squares / freedom
    if undetermined.any():
        cause = f": the data do not determine {named(undetermined, parameter_names(curve.f))}."
    elif inexact.any():
        rough = named(inexact, parameter_names(curve.f))
        cause = f": differences of f are too rough to give that of {rough} to 1%. Give jac."
    if cause:
        warn(f"Covariance of the parameters could not be estimated{cause}", OptimizeWarning)
        # Without bounds, SciPy makes the whole matrix infinite, and callers test any one entry.
        # Here that goes for each independent block.
        lost = np.broadcast_to(lost, fit.x.shape)
        lost = lost if bounded else np.isin(fit.blocks, fit.blocks[lost])
        covariance[lost] = covariance[:, lost] = np.inf
    return covariance
