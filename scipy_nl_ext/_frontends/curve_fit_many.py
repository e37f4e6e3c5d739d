"""`curve_fit_many`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._core.inputs import check_callable, option_dict, warn
from .._core.publishing import split_options
from .._core.types import Function
from .._fitting.many import DataSets, fit_sets
from .._fitting.settings import Settings

_OPTIONS = frozenset(("loss", "f_scale", "ftol", "xtol", "gtol", "max_nfev", "reach", "progress"))


def curve_fit_many(
    f: Function,
    xdata: Any,
    ydata: Any,
    p0: Any,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = (-math.inf, math.inf),
    jac: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Fit one model to each of many data sets, with a covariance for each.

    Each set has its own steps, verdict and noise level, as in `curve_fit` on it alone.

    Parameters
    ----------
    f : callable
        The model, ``f(xdata, *params)``. It gets each parameter with shape ``(k, 1)``, for k sets
        at a time, and must broadcast as NumPy's functions do.
    xdata : array_like
        Shared, or given for each set in the shape of `ydata`; then `f` gets the shape ``(k, m)``.
        Several variables go along one more axis, the first.
    ydata : array_like of shape (..., m)
        The last axis is one data set, real or complex. A sample that is NaN or masked in `xdata`,
        `ydata` or `sigma` is skipped.
    p0 : array_like of shape (n,) or (..., n)
        The real start, shared or for each set.
    sigma : array_like, optional
        The standard deviation of each sample. It must broadcast to the shape of `ydata`.
    absolute_sigma : bool, optional
        Whether `sigma` is absolute. If not, each covariance is scaled by its set's reduced χ².
    bounds : tuple or Bounds, optional
        ``(lower, upper)``, each a number or of shape ``(n,)`` or ``(..., n)``.
    jac : callable, optional
        ``jac(xdata, *params)``, as for `curve_fit`. It is called for each set, unless it
        broadcasts to the shape ``(k, m, n)``, as ``np.stack(columns, axis=-1)`` does.
    options : dict, optional
        ``loss``, ``f_scale``, ``ftol``, ``xtol``, ``gtol``, ``max_nfev`` and ``reach``, as for
        `least_squares`; and ``progress``, for a tqdm bar of the sets.

    Returns
    -------
    OptimizeResult
        ``x`` of shape ``(..., n)``, ``covariance`` of shape ``(..., n, n)``, and ``cost`` and
        ``converged`` of shape ``(...)``. ``success`` says that all have converged, and ``message``
        how many have not. A set with fewer samples than parameters, or a start of NaN, has an
        ``x`` of NaN. The covariance is infinite where a set has not converged, and with a warning
        where `curve_fit`'s would be.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_nl_ext import curve_fit_many
    >>> lines = [[1.1, 2.9, 5.1, 6.9], [3.0, np.nan, 1.1, 0.0]]
    >>> result = curve_fit_many(lambda t, a, b: a + b * t, [0, 1, 2, 3], lines, [0, 1])
    >>> result.x.round(2)
    array([[ 1.06,  1.96],
           [ 3.02, -0.99]])
    >>> np.sqrt(result.covariance[0].diagonal()).round(3)
    array([0.106, 0.057])
    """
    check_callable(f, "f")
    check_callable(jac, "jac", optional=True)
    settings = Settings(**split_options(option_dict(options), _OPTIONS)[0])
    data = DataSets(f, xdata, ydata, p0, sigma, bounds)
    found = fit_sets(f, jac, data, absolute_sigma, settings)
    count, converged = found.cost.size, found.converged
    if lost := np.count_nonzero(converged & np.isinf(found.covariance).any(axis=(1, 2))):
        warn(
            f"Covariance of the parameters could not be estimated in {lost} of {count} data sets: "
            "their data do not determine every parameter, or differences cannot give it to 1%.",
            OptimizeWarning,
        )
    message = f"Each of {count} data sets is at a minimum or on a plateau."
    if failed := count - np.count_nonzero(converged):
        message = f"{failed} of {count} data sets failed; result.converged marks the rest."
        if idle := np.count_nonzero(~np.isfinite(found.cost)):
            message += f" {idle} had too few samples, or no finite value at the start."
        message += " Try another p0, or bounds." if failed > idle else ""
    arrays = {name: array.reshape(data.shape + array.shape[1:]) for name, array in found.items()}
    return OptimizeResult(arrays, success=not failed, message=message)
