"""`sensitivity`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from .._core.foreign import from_foreign
from .._core.inputs import check_callable, finite_array, is_complex, nonnegative, option_dict
from .._core.publishing import split_options
from .._core.stop import Stop
from .._core.types import Function, Matrix, Vector
from .._equations.settings import SETTING_NAMES
from .._equations.solve import Call
from .._linalg.base import LinearSolveFailed
from .._linalg.matrices import is_operator
from .._linalg.real_forms import as_complex, real_matrix, real_pattern
from .._parametric.sensitivity import root_derivatives

_OWN_OPTIONS = ("tol", "jac_p_sparsity")


def sensitivity(
    fun: Function,
    x: Any,
    p: Any,
    args: Any = (),
    jac: Any = None,
    jac_p: Any = None,
    weights: Any = None,
    options: Mapping[str, Any] | None = None,
) -> Any:
    """The derivative of a root x of ``fun(x, p, *args)`` with respect to the parameters p.

    Parameters
    ----------
    fun : callable
        ``fun(x, p, *args)``, which returns one value for each unknown.
    x : array_like
        The root, which may be complex.
    p : float or array_like
        The real parameters, of at most one dimension.
    args : tuple, optional
        Further arguments of `fun`, `jac` and `jac_p`.
    jac : callable, matrix, LinearOperator or bool, optional
        ``∂F/∂x``, as ``jac(x, p, *args)`` or in any form that `root` takes.
    jac_p : callable, matrix or LinearOperator, optional
        ``∂F/∂p``, of shape ``(n, len(p))``, or ``jac_p(x, p, *args)``. Either derivative that is
        missing is taken by central differences, on a detected pattern if it has over 300 columns.
    weights : array_like, optional
        A vector of length n, or a few as rows. Each takes one solve with the transposed Jacobian,
        however many parameters there are. Operators then need ``rmatvec``, and a
        ``preconditioner`` must suit the transpose.
    options : dict, optional
        Those of `root` that concern Jacobians and linear solvers, and:

        tol : float
            How far x may be from the root, relative to its size. The default is 1e-4.
        fatol : float
            In place of that, a bound on ``max|F|``.
        jac_p_sparsity : matrix
            Where ``∂F/∂p`` may be nonzero, which saves detecting that in every call.

    Returns
    -------
    ndarray
        ``dx/dp`` of shape ``(n, len(p))``, or ``(n,)`` for a scalar p; or ``weights @ dx/dp``.

    Raises
    ------
    ValueError
        If x is not a root.
    numpy.linalg.LinAlgError
        If the Jacobian is singular.

    Examples
    --------
    >>> from scipy_nl_ext import sensitivity
    >>> def fun(x, p):
    ...     return [x[0] ** 2 - p[0], x[1] - p[1] * x[0]]
    >>> sensitivity(fun, [2.0, 6.0], [4.0, 3.0]).round(6) + 0
    array([[0.25, 0.  ],
           [0.75, 2.  ]])
    >>> sensitivity(fun, [2.0, 6.0], [4.0, 3.0], weights=[1, 1]).round(6)
    array([1., 2.])
    """
    check_callable(fun, "fun")
    p, args = finite_array(p, "p"), args if isinstance(args, tuple) else (args,)
    if p.ndim > 1:
        raise ValueError(f"p must have at most one dimension, got the shape {p.shape}.")
    shared, own = split_options(option_dict(options), SETTING_NAMES, _OWN_OPTIONS)
    call = Call(fun, x, args, jac, None, nonnegative(own.get("tol"), "tol"), shared)
    weights = from_foreign(weights)
    rows, pattern = _as_rows(weights, np.size(x), is_complex(x)), own.get("jac_p_sparsity")
    if is_complex(x):
        call, jac_p = call.in_parts(), _in_parts(jac_p, np.size(x))
        pattern = None if pattern is None else real_pattern(pattern, complex_unknowns=False)
    try:
        derivatives = root_derivatives(call, p, jac_p, pattern, rows)
    except LinearSolveFailed as failure:
        raise np.linalg.LinAlgError(f"{failure.what} x may have no derivative there.") from None
    except Stop as stop:
        raise ValueError(f"{stop.what} {stop.advice}") from None
    if is_complex(x):
        derivatives = derivatives[::2] + 1j * derivatives[1::2]
    shape = (np.size(x),) if weights is None else np.shape(weights)[:-1]
    return derivatives.reshape(shape + p.shape)[()]


def _as_rows(weights: Any, size: int, in_parts: bool) -> Vector | None:
    if weights is None:
        return None
    weights = weights.toarray() if sparse.issparse(weights) else weights
    if np.ndim(weights) not in (1, 2) or np.shape(weights)[-1] != size:
        raise ValueError(
            f"weights has shape {np.shape(weights)}, expected ({size},) or (any, {size})."
        )
    return np.atleast_2d(finite_array(real_matrix(weights) if in_parts else weights, "weights"))


def _in_parts(jac_p: Any, size: int) -> Any:
    def convert(matrix: Any) -> Matrix:
        is_dense = not (sparse.issparse(matrix := from_foreign(matrix)) or is_operator(matrix))
        return real_matrix(np.reshape(matrix, (size, -1)) if is_dense else matrix, False)

    if callable(jac_p) and not is_operator(jac_p):
        return lambda parts, *args: convert(jac_p(as_complex(parts), *args))
    return None if jac_p is None else convert(jac_p)
