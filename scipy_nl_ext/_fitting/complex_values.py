"""Fits with complex residuals or parameters, as real fits of their parts."""

from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.bounds import restricts
from .._core.driver import wants_result
from .._core.inputs import is_complex
from .._core.types import Function, Vector
from .._linalg.matrices import is_operator
from .._linalg.real_forms import as_complex, as_real, real_functions, real_matrix, real_pattern
from .settings import Settings
from .solve import solve_fit


def complex_fit(
    fun: Function,
    x0: Any,
    jac: Any,
    settings: Settings,
    args: tuple[Any, ...],
    spent: tuple[int, ...] = (0, 0),
) -> OptimizeResult:
    """`least_squares`. `spent` counts the calls of `fun` and `jac` that were made already."""
    in_parts, callback = is_complex(x0), settings.callback
    _refuse_bounds(in_parts, settings.bounds)

    def in_complex(real: OptimizeResult) -> OptimizeResult:
        return OptimizeResult(
            real, x=as_complex(real.x) if in_parts else real.x, fun=as_complex(real.fun)
        )

    def watch(intermediate_result: OptimizeResult) -> None:
        assert callback is not None
        seen = in_complex(intermediate_result)
        callback(intermediate_result=seen) if wants_result(callback) else callback(seen.x)

    changes: dict[str, Any] = {"callback": callback and watch}
    if settings.jac_sparsity is not None:
        changes["jac_sparsity"] = real_pattern(settings.jac_sparsity, in_parts)
    for name in ("x_scale", "diff_step") if in_parts else ():
        if np.size(sizes := getattr(settings, name)) > 1:
            changes[name] = np.repeat(sizes, 2)
    if in_parts and settings.preconditioner is not None:
        changes["preconditioner"] = real_matrix(settings.preconditioner)
    start = as_real(x0).astype(float) if in_parts else x0
    fun, jac = real_functions(fun, _without_complex_steps(jac), in_parts)
    result = in_complex(solve_fit(fun, start, jac, replace(settings, **changes), args)[0])
    result.update(nfev=result.nfev + spent[0], njev=result.njev + spent[1])
    if is_operator(result.jac):
        # The real form of an operator is a closure of ours, which could not be pickled.
        result.update(jac=None)
    if in_parts:
        converged = result.converged.reshape(-1, 2).all(axis=1)
        result.update(
            grad=as_complex(result.grad), active_mask=result.active_mask[::2], converged=converged
        )
    return result


def complex_curve_fit(
    curve_fit: Function,
    f: Function,
    xdata: Any,
    ydata: Any,
    p0: Vector,
    sigma: Any,
    jac: Any,
    **others: Any,
) -> tuple[Any, ...]:
    """The real `curve_fit` of the parts. Its xdata is the index of each part."""
    in_parts, by_columns = is_complex(p0), others.pop("col_deriv", False)
    _refuse_bounds(in_parts, others["bounds"])
    xdata = np.asarray(xdata) * 1.0 if isinstance(xdata, list | tuple | np.ndarray) else xdata
    shape, hidden = np.shape(ydata), np.ma.getmaskarray(ydata).ravel()
    parts = as_real(np.asarray(ydata, complex))
    if others["nan_policy"] is not None:
        # A point is left out whole, whichever of its numbers is missing.
        missing = np.isnan(parts).reshape(-1, 2).any(axis=1)
        if isinstance(xdata, np.ndarray) and xdata.shape[-1:] == missing.shape:
            missing |= np.isnan(xdata).reshape(-1, missing.size).any(axis=0)
        parts[missing.repeat(2)] = np.nan

    def parameters(numbers: tuple[float, ...]) -> Any:
        return as_complex(np.array(numbers)) if in_parts else numbers

    def model(index: Vector, *numbers: float) -> Vector:
        return as_real(np.broadcast_to(f(xdata, *parameters(numbers)), shape))[index.astype(int)]

    def jacobian(index: Vector, *numbers: float) -> Any:
        matrix = jac(xdata, *parameters(numbers))
        matrix = real_matrix(np.transpose(matrix) if by_columns else matrix, in_parts)
        return matrix if index.size == parts.size else matrix[index.astype(int)]

    output = curve_fit(
        model if in_parts else wraps(f)(model),
        np.arange(parts.size),
        np.ma.masked_array(parts, hidden.repeat(2)) if hidden.any() else parts,
        as_real(p0).astype(float) if in_parts else p0,
        _sigma_of_parts(sigma, hidden.size),
        jac=jacobian if callable(jac) else _without_complex_steps(jac),
        **others,
    )
    if len(output) > 2:
        output[2]["fvec"] = as_complex(output[2]["fvec"])
    return (as_complex(output[0]), *output[1:]) if in_parts else output


def _without_complex_steps(jac: Any) -> Any:
    """`jac`, but for complex steps, which a function with complex values has no room for."""
    return "3-point" if isinstance(jac, str) and jac.lower() == "cs" else jac


def _sigma_of_parts(sigma: Any, count: int) -> Any:
    """A real sigma holds for each part. The parts of a complex one hold for theirs."""
    if sigma is None:
        return None
    sigma = np.asarray(sigma)
    if sigma.shape == (count, count) and count > 1:
        if is_complex(sigma):
            raise ValueError("sigma as a matrix must be real: the covariance of each part.")
        return np.kron(sigma, np.eye(2))
    if sigma.size not in (1, count):
        shapes = f"{(count,)} or {(count, count)}"
        raise ValueError(f"`sigma` has incorrect shape {sigma.shape}; expected {shapes}.")
    sigma = np.broadcast_to(sigma.ravel(), count)
    return as_real(sigma) if is_complex(sigma) else sigma.repeat(2)


def _refuse_bounds(in_parts: bool, bounds: Any) -> None:
    if in_parts and restricts(bounds):
        raise ValueError("bounds cannot be used with a complex start, whose values have no order.")
