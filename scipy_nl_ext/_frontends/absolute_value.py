"""Absolute value equations, and linear complementarity problems by way of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from .._core.bounds import Box
from .._core.domain import quietly
from .._core.driver import wants_result
from .._core.inputs import check_callable, choice, finite_array, option_dict
from .._core.types import Function, Matrix, Vector
from .._linalg.matrices import add_scaled_columns, as_matrix, is_finite, is_symmetric, scaled
from .._steps.relaxation import relaxed
from ..roots._generalised_newton import generalised_newton
from .root import ROOT_METHODS

_METHODS = ROOT_METHODS | dict.fromkeys(("auto", "generalised-newton"), generalised_newton)
# Below this size Newton steps are too cheap to be worth saving.
_WORTH_RELAXING = 2000


def solve_ave(
    A: Any,
    b: Any,
    B: Any = None,
    *,
    x0: Any = None,
    method: str | Function | None = None,
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Solve the absolute value equation ``A x - B |x| = b``.

    Parameters
    ----------
    A : matrix or LinearOperator
        Square; dense or sparse.
    b : array_like
        The right-hand side.
    B : matrix or LinearOperator, optional
        The default is the identity.
    x0 : array_like, optional
        The start. The default is zero.
    method : str or callable, optional
        The default takes generalised Newton steps, ``(A - B diag(sign x)) x_next = b``, and turns
        to Levenberg-Marquardt where they cycle or are singular. Any method from
        `scipy_nl_ext.roots` will do instead, such as 'lm' or 'ilm'.
    tol, callback, options
        As for `root`.

    Returns
    -------
    OptimizeResult
        As from `root`, with ``fun = A x - B |x| - b``.

    Notes
    -----
    There is exactly one solution if the least singular value of A exceeds the greatest of B. In
    general the problem is NP-hard, so a failure does not prove that there is none.

    Examples
    --------
    >>> from scipy_nl_ext import solve_ave
    >>> solve_ave([[4, 1], [1, 3]], [1, -7]).x
    array([ 1., -2.])
    >>> solve_ave([[0.5]], [1]).success
    False
    """
    b = finite_array(b, "b").ravel()
    A = _square(A, "A", b.size)
    B = None if B is None else _square(B, "B", b.size)

    def fun(x: Vector, size: Vector) -> Vector:
        return A @ x - (size if B is None else B @ size) - b

    def jac(slope: Vector) -> Matrix:
        return add_scaled_columns(A, B, -slope)

    return _solve(fun, jac, _start(x0, b.size), method, tol, callback, options)


def solve_lcp(
    M: Any,
    q: Any,
    *,
    x0: Any = None,
    method: str | Function | None = None,
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Find ``z >= 0`` with ``w = M z + q >= 0`` and ``z·w = 0``.

    This is solved as ``(M + I) x + (M - I) |x| = -q``, with ``z = |x| + x``.

    Parameters
    ----------
    M : matrix or LinearOperator
        Square; dense or sparse.
    q : array_like
        The constant term.
    x0 : array_like, optional
        A guess at z. For a large symmetric sparse M, the default comes from projected gradient
        steps; otherwise it is zero.
    method, tol, callback, options
        As for `solve_ave`. The callback gets z.

    Returns
    -------
    OptimizeResult
        As from `root`. ``x`` is z, ``w`` is ``M z + q``, and ``fun`` is the residual of the
        absolute value equation, which bounds ``|min(z, w)|``.

    Examples
    --------
    >>> from scipy_nl_ext import solve_lcp
    >>> result = solve_lcp([[2, 1], [1, 2]], [-4, 1])
    >>> result.x, result.w.round(12) + 0
    (array([2., 0.]), array([0., 3.]))
    """
    q = finite_array(q, "q").ravel()
    M = _square(M, "M", q.size)
    check_callable(callback, "callback", optional=True)

    def fun(x: Vector, size: Vector) -> Vector:
        return M @ (size + x) + q - (size - x)

    def jac(slope: Vector) -> Matrix:
        return add_scaled_columns(scaled(M, columns=1 + slope), None, 1 - slope)

    def report_z(intermediate_result: OptimizeResult) -> None:
        assert callback is not None
        x = intermediate_result.x
        intermediate_result = OptimizeResult(intermediate_result, x=x + np.abs(x))
        if wants_result(callback):
            callback(intermediate_result=intermediate_result)
        else:
            callback(intermediate_result.x, intermediate_result.fun)

    if x0 is None and sparse.issparse(M) and q.size > _WORTH_RELAXING and is_symmetric(M):
        x0 = _relaxed_start(M, q)
    z = _start(x0, q.size)
    start = z if x0 is None else np.where(z > 0, z, -np.maximum(M @ z + q, 0)) / 2
    result = _solve(fun, jac, start, method, tol, callback and report_z, options)
    result.x = np.abs(result.x) + result.x
    result.w = M @ result.x + q
    return result


def _relaxed_start(M: Matrix, q: Vector) -> Vector | None:
    """Nearly the minimum of ``z·Mz/2 + q·z`` over ``z >= 0``; None if the steps diverge."""
    zero = np.zeros_like(q)
    with quietly():
        z = relaxed(M, q, Box(zero, np.full_like(q, np.inf)), zero)
        return z if 0 < z @ (M @ z) < -2 * (q @ z) else None


def _square(value: Any, name: str, size: int) -> Matrix:
    matrix = as_matrix(value, (size, size), name)
    if not is_finite(matrix):
        raise ValueError(f"{name} must be finite, but it holds NaN or infinity.")
    return matrix


def _start(x0: Any, size: int) -> Vector:
    start = np.zeros(size) if x0 is None else finite_array(x0, "x0").ravel()
    if start.size != size:
        raise ValueError(f"x0 has {start.size} entries, expected {size}.")
    return start


def _solve(
    fun: Function,
    jac: Function,
    start: Vector,
    method: str | Function | None,
    tol: float | None,
    callback: Function | None,
    options: Mapping[str, Any] | None,
) -> OptimizeResult:
    """`fun` takes x and ``|x|``, and `jac` the derivative of ``|x|``."""

    def smoothed(mu: float) -> tuple[Function, Function]:
        return lambda x: fun(x, np.hypot(x, mu)), lambda x: jac(x / np.hypot(x, mu))

    solver = method if callable(method) else _METHODS[choice(method or "auto", "method", _METHODS)]
    options = option_dict(options)
    if solver is generalised_newton:
        # The edge of the set of positive unknowns may move by only one unknown a step.
        options.setdefault("maxiter", 1000 + start.size)
        options["smoothed"] = smoothed
    result = solver(
        lambda x: fun(x, np.abs(x)),
        start,
        jac=lambda x: jac(np.sign(x)),
        callback=callback,
        **{"tol": tol} | options,
    )
    if not result.success and result.status != 99:
        result.message = f"No solution was found, and there may be no solution. {result.message}"
    return result
