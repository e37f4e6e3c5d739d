"""Checks the arguments of a least squares problem, and sets up its solve."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from .._core.bounds import Box, as_box
from .._core.distributed import refuse_comm
from .._core.driver import quietly
from .._core.inputs import (
    check_between,
    check_callable,
    check_nonnegative,
    choice,
    finite_array,
    positive_vector,
)
from .._core.publishing import split_options
from .._core.residual import Point, Residual
from .._core.settings import CommonSettings
from .._core.types import EPS, Function, Vector
from .._derivatives.colouring import as_pattern
from .._derivatives.differences import DifferenceScheme
from .._derivatives.given import JacobianSource, given_jacobian, is_absent, is_paired
from .._derivatives.source import Estimator
from .._linalg.damped import DampedSolver
from .driver import FitDriver
from .fit import Fit
from .losses import as_loss
from .minpack import MOST_FOR_MINPACK
from .verdict import Tolerances

# Code written for SciPy expects a dense jac in the result, at sizes that SciPy could solve.
_MOST_DENSE_ENTRIES = 10**7


@dataclass(slots=True)
class _Settings(CommonSettings):
    """The options of least squares; ``least_squares`` documents them."""

    linear_solver: Any = None
    preconditioner: Any = None


OPTION_NAMES = _Settings.names()


def solve_least_squares(
    fun: Function,
    x0: Any,
    *,
    jac: Any,
    bounds: Any,
    ftol: float | None,
    xtol: float | None,
    gtol: float | None,
    x_scale: Any,
    loss: Any,
    f_scale: float,
    diff_step: Any,
    tr_solver: str | None,
    jac_sparsity: Any,
    max_nfev: int | None,
    verbose: int,
    args: Any,
    callback: Function | None,
    workers: Any,
    options: dict[str, Any],
) -> OptimizeResult:
    """Our side of ``least_squares``, which documents the arguments."""
    settings = _settings(options, tr_solver, verbose, workers)
    check_nonnegative(ftol=ftol, xtol=xtol, gtol=gtol)
    check_between(0, math.inf, f_scale=f_scale, max_nfev=1 if max_nfev is None else max_nfev)
    check_callable(callback, "callback", optional=True)
    if not (ftol or xtol or gtol):
        raise ValueError("At least one of ftol, xtol and gtol must be positive.")
    x = np.atleast_1d(finite_array(x0, "x0"))
    if x.ndim > 1:
        raise ValueError(f"x0 must have at most one dimension, got shape {x.shape}.")
    by_jacobian = x_scale is None or (isinstance(x_scale, str) and x_scale == "jac")
    scale = None if by_jacobian else positive_vector(x_scale, "x_scale", x.size)
    box = _box(bounds, x)
    residual = Residual(
        fun,
        args,
        x.shape,
        paired=is_paired(jac),
        maxfev=settings.maxfev,
        box=box,
        workers=settings.workers,
    )
    damped = DampedSolver(settings.linear_solver, settings.preconditioner)
    monitor = settings.monitor(residual.space)
    with quietly(), residual:
        start = residual.at(x)
        if not (start.f.size and start.norm < math.inf):
            raise ValueError("Residuals are not finite in the initial point x0, or there are none.")
        source, scheme = _jacobian_source(residual, start, jac, jac_sparsity, scale, diff_step)
        fit = Fit(
            residual, source, scheme, as_loss(loss, f_scale), scale, damped, max_nfev or math.inf
        )
        if scheme is not None and scheme.relative_step is not None:
            # A long step is the user's word that the values are noisy.
            residual.precision = max(residual.precision, min(scheme.relative_step.min() ** 2, 1e-4))
        tolerances = Tolerances(ftol or 0.0, xtol or 0.0, gtol or 0.0)
        # MINPACK knows none of these, and its forward differences assume double precision.
        extras = (box, fit.loss, callback, jac_sparsity, diff_step, max_nfev, scale, workers)
        minpack_first = (
            all(extra is None for extra in extras)
            and not (options or monitor.active or settings.linear_solver)
            and (jac is None or (isinstance(jac, str) and jac == "2-point"))
            and residual.precision == EPS
            and x.size <= min(start.f.size, MOST_FOR_MINPACK)
        )
        maxiter = max(max_nfev or 0, 5000) if settings.maxiter is None else settings.maxiter
        driver = FitDriver(
            fit, fit.weighed(start), tolerances, maxiter, callback, monitor, minpack_first
        )
        result = driver.solve()
    detected = scheme is not None and jac_sparsity is None and sparse.issparse(result.jac)
    if detected and math.prod(result.jac.shape) <= _MOST_DENSE_ENTRIES:
        result.jac = result.jac.toarray()
    if verbose == 1 and not settings.disp:
        print(f"{result.message} The cost is {result.cost:.6g} after {result.nfev} calls.")
    return result


def _settings(options: dict[str, Any], tr_solver: Any, verbose: int, workers: Any) -> _Settings:
    """The options, with those that SciPy spells as arguments."""
    if options.get("comm") is not None:
        raise refuse_comm("Least squares", "Spread its differences with workers instead.")
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose must be 0, 1 or 2, got {verbose!r}.")
    given = {"disp": verbose == 2, "workers": workers}
    if tr_solver is not None and choice(tr_solver, "tr_solver", ("exact", "lsmr")) == "lsmr":
        given["linear_solver"] = "lsmr"
    return _Settings(**given | split_options(options, OPTION_NAMES)[0])


def _box(bounds: Any, x: Vector) -> Box | None:
    box = as_box(bounds, x.size)
    if box is None or ((box.lower == -np.inf).all() and (box.upper == np.inf).all()):
        return None
    if box.excludes(x).any():
        i = np.argmax(box.excludes(x))
        raise ValueError(
            f"Initial guess is outside of provided bounds: x0[{i}] is {x[i]}, "
            f"expected from {box.lower[i]} to {box.upper[i]}."
        )
    return box


def _jacobian_source(
    residual: Residual, start: Point, jac: Any, sparsity: Any, scale: Vector | None, diff_step: Any
) -> tuple[JacobianSource, DifferenceScheme | None]:
    shape = (start.f.size, start.x.size)
    if not (isinstance(jac, str) or is_absent(jac)):
        return given_jacobian(residual, jac, shape), None
    central = choice(jac or "2-point", "jac", ("2-point", "3-point", "cs")) != "2-point"
    if diff_step is not None:  # SciPy takes a step of either sign.
        sizes = abs(finite_array(diff_step, "diff_step"))
        diff_step = positive_vector(sizes, "diff_step", shape[1])
    scheme = DifferenceScheme(scale, central, diff_step, shrinking=False)
    pattern = None if sparsity is None else as_pattern(sparsity, shape, "jac_sparsity")
    return Estimator(residual, shape, entries_needed=True, scheme=scheme).source(pattern), scheme
