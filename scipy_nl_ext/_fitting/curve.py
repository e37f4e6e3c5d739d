"""A model and its data, as weighted residuals."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.sparse.linalg import LinearOperator

from .._core.inputs import choice, complex_refused, finite_array, real_array
from .._core.types import Function, Matrix, Vector
from .._linalg.matrices import as_matrix, is_operator, scaled


class Curve:
    """``(f(xdata, *params) - ydata) / sigma``; ``curve_fit`` documents the arguments."""

    def __init__(
        self,
        f: Function,
        jac: Any,
        xdata: Any,
        ydata: Any,
        sigma: Any,
        check_finite: bool | None,
        nan_policy: str | None,
        by_columns: bool | None,
    ) -> None:
        if nan_policy is not None:
            nan_policy = choice(nan_policy, "nan_policy", ("raise", "omit"))
        convert = (
            finite_array
            if (nan_policy is None if check_finite is None else check_finite)
            else real_array
        )
        ydata = convert(ydata, "ydata")
        if isinstance(xdata, list | tuple | np.ndarray):
            xdata = convert(xdata, "xdata")
        if ydata.size == 0:
            raise ValueError("`ydata` must not be empty!")
        sigma = None if sigma is None else real_array(sigma, "sigma")
        if nan_policy is not None:
            xdata, ydata, sigma = _without_nan(xdata, ydata, sigma, nan_policy)
        self._f, self.jac, self._xdata, self._ydata = f, jac, xdata, ydata
        self._by_columns = by_columns
        self.size = ydata.size
        self.calls = 0
        self._weights, self._factor = _whitening(sigma, self.size)
        self._latest: tuple[bytes, Vector] = b"", ydata

    def residual(self, params: Vector) -> Vector:
        """The weighted residuals. MINPACK asks for the first ones three times over."""
        key = params.tobytes()
        if key != self._latest[0]:
            self.calls += 1
            residual = (np.asarray(self._f(self._xdata, *params)) - self._ydata).ravel()
            if residual.dtype.kind == "c":
                raise complex_refused("The value of f")
            if self.size == 1:  # One value of ydata stands for all, as in an implicit fit.
                self.size = residual.size
            if residual.size != self.size:
                raise ValueError(f"f minus ydata has {residual.size} values, expected {self.size}.")
            self._latest = key, self._whitened(residual)
        return self._latest[1].copy()

    def _whitened(self, values: Vector, transposed: bool = False) -> Vector:
        if self._factor is not None:
            return solve_triangular(
                self._factor, values, int(transposed), lower=True, check_finite=False
            )
        return values if self._weights is None else values * self._weights

    def jacobian(self, params: Vector) -> Matrix:
        """The Jacobian of the weighted residuals."""
        matrix = self.jac(self._xdata, *params)
        if self._by_columns:
            matrix = matrix.T if hasattr(matrix, "T") else np.transpose(matrix)
        matrix = as_matrix(matrix, (self.size, params.size), "The Jacobian (jac)")
        if self._factor is None:
            return matrix if self._weights is None else scaled(matrix, rows=self._weights)
        if not is_operator(matrix):
            return self._whitened(matrix.toarray() if sparse.issparse(matrix) else matrix)
        return LinearOperator(
            matrix.shape,
            lambda v: self._whitened(matrix @ v),
            lambda u: matrix.T @ self._whitened(u, transposed=True),
            dtype=float,
        )


def _without_nan(xdata: Any, ydata: Vector, sigma: Any, policy: str) -> tuple[Any, Vector, Any]:
    xdata = np.asarray(xdata)
    missing = np.isnan(xdata).reshape(-1, xdata.shape[-1]).any(axis=0) | np.isnan(ydata)
    if not missing.any():
        return xdata, ydata, sigma
    if policy == "raise":
        raise ValueError("The input contains nan values, and nan_policy is 'raise'.")
    kept = ~missing
    if sigma is not None and sigma.size > 1:
        sigma = sigma[kept] if sigma.ndim == 1 else sigma[np.ix_(kept, kept)]
    return xdata[..., kept], ydata[kept], sigma


def _whitening(sigma: Vector | None, size: int) -> tuple[Vector | None, Vector | None]:
    """Weights for independent errors, or the Cholesky factor of their covariance."""
    if sigma is None:
        return None, None
    if sigma.size == 1 or sigma.shape == (size,):
        if not sigma.all():
            raise ValueError("sigma holds a zero, which would give its point infinite weight.")
        return np.broadcast_to(1 / sigma.ravel(), size), None
    if sigma.shape != (size, size):
        raise ValueError(
            f"`sigma` has incorrect shape {sigma.shape}; expected {(size,)} or {(size, size)}."
        )
    try:
        return None, cholesky(sigma, lower=True)
    except LinAlgError:
        raise ValueError("`sigma` must be positive definite.") from None
