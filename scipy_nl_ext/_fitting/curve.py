"""A model and its data, as weighted residuals."""

import inspect
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._core.domain import callers_errstate, note_point, quietly
from .._core.foreign import from_foreign
from .._core.inputs import NotFinite, choice, real_array, real_part, rounding_of, signature_of
from .._core.space import SERIAL
from .._core.types import EPS, Function, Matrix, Vector
from .._derivatives.colouring import as_pattern
from .._linalg.matrices import as_matrix, diagonal_matrix, is_operator, scaled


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
        checked = nan_policy is None if check_finite is None else check_finite
        hidden = _masked(xdata, ydata, sigma)
        ydata = _data(ydata, "ydata", checked)
        if isinstance(xdata, list | tuple | np.ndarray):
            xdata = _data(xdata, "xdata", checked)
        elif getattr(xdata, "dtype", None) in ("float32", "float16"):
            # A pandas column would bring the model down to its own precision.
            xdata = xdata.astype(float)
        if ydata.size == 0 or (hidden is not None and hidden.all()):
            raise ValueError("`ydata` must not be empty!")
        sigma = None if sigma is None else real_array(sigma, "sigma")
        #: The points that have no NaN, if any are omitted.
        self._given: Vector | None = None
        if nan_policy is not None and (kept := _without_nan(xdata, ydata, nan_policy)) is not None:
            xdata, ydata, self._given = np.asarray(xdata)[..., kept], ydata[kept], kept
            sigma, hidden = _part_of_sigma(sigma, kept), None if hidden is None else hidden[kept]
        self.f, self.jac, self._xdata, self._ydata = f, jac, xdata, ydata
        self._restore_errstate = callers_errstate()
        self._model = self._restore_errstate(f)
        self._by_columns = by_columns
        # The model sees all of xdata, as one that convolves must, and masked points go afterwards.
        self._kept = None if hidden is None else np.flatnonzero(~hidden)
        self._modelled = ydata.size
        self.size = ydata.size if self._kept is None else self._kept.size
        self.calls = self.jac_calls = 0
        sigma = sigma if hidden is None else _part_of_sigma(sigma, ~hidden.ravel())
        self._weights, self._factor = _whitening(sigma, self.size)
        #: The norm of the residuals at the start.
        self.first_norm = 0.0
        #: The relative rounding error of the model, which the residuals no longer show.
        self.rounding = EPS
        self._first: tuple[bytes, Vector] | None = None

    def begin(self, start: Vector) -> bool:
        """Evaluate the start, and say whether the Jacobian is in a form that MINPACK takes."""
        with quietly():
            self.first_norm = SERIAL.norm(self.noted_residual(start))
            if not callable(self.jac):
                return self.jac is None
            return isinstance(self.jacobian(start), np.ndarray)

    def kept_rows(self, sparsity: Any, columns: int) -> Any:
        """A pattern with a row for each point of the data, without those that are left out."""
        sparsity, omitted = from_foreign(sparsity), self._given
        for kept, count in (
            (omitted, 0 if omitted is None else omitted.size),
            (self._kept, self._modelled),
        ):
            if kept is not None and np.shape(sparsity)[:1] == (count,):
                sparsity = as_pattern(sparsity, (count, columns), "jac_sparsity")[kept]
        return sparsity

    def noted_residual(self, params: Vector) -> Vector:
        """`residual`, with the point added to any exception as a note."""
        try:
            return self.residual(params)
        except Exception as error:
            note_point(error, params)
            raise

    def residual(self, params: Vector) -> Vector:
        """The weighted residuals. The first are cached, since the solvers repeat that call."""
        if self._first is not None and self._first[0] == params.tobytes():
            return self._first[1].copy()
        self.calls += 1
        values = np.asarray(self._model(self._xdata, *params))
        if self.calls == 1:
            self.rounding = rounding_of(values)
        residual = (values - self._ydata).ravel()
        if residual.dtype != float:
            size = np.nanmax(np.abs(self._ydata))
            residual = real_array(real_part(residual, size), "The value of f")
        if self._modelled == 1:  # One value of ydata stands for all, as in an implicit fit.
            self.size = self._modelled = residual.size
        if residual.size != self._modelled:
            raise ValueError(
                f"f minus ydata has {residual.size} values, expected {self._modelled}."
            )
        residual = self._whitened(residual if self._kept is None else residual[self._kept])
        self._first = (params.tobytes(), residual.copy()) if self.calls == 1 else None
        return residual

    def _whitened(self, values: Vector, transposed: bool = False) -> Vector:
        if self._factor is not None:
            return solve_triangular(
                self._factor, values, int(transposed), lower=True, check_finite=False
            )
        return values if self._weights is None else values * self._weights

    def jacobian(self, params: Vector) -> Matrix:
        """The Jacobian of the weighted residuals."""
        self.jac_calls += 1
        matrix = from_foreign(self._restore_errstate(self.jac)(self._xdata, *params))
        if self._by_columns:
            matrix = matrix.T if hasattr(matrix, "T") else np.transpose(matrix)
        matrix = as_matrix(matrix, (self._modelled, params.size), "The Jacobian (jac)")
        if self._kept is not None:
            rows = diagonal_matrix(np.ones(self._modelled))[self._kept]
            matrix = (aslinearoperator(rows) if is_operator(matrix) else rows) @ matrix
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


def parameter_names(f: Function) -> list[str]:
    """The positional parameters of a model, after the first."""
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    try:
        parameters = signature_of(f).parameters.values()
    except ValueError:  # Some built-in functions have no signature.
        return []
    return [p.name for p in parameters if p.kind in positional][1:]


def _data(value: Any, name: str, checked: bool) -> Vector:
    array = real_array(value, name)
    if checked and not np.isfinite(array).all():
        bad = np.flatnonzero(~(np.isfinite(array) | np.ma.getmask(value)))
        if bad.size:
            raise ValueError(
                f"array must not contain infs or NaNs: {name} must be finite, but entry {bad[0]} "
                f"is {array.flat[bad[0]]}. Pass nan_policy='omit' to leave such points out."
            )
    return array


def _masked(xdata: Any, ydata: Any, sigma: Any) -> Vector | None:
    """The points that a masked array hides, if there are any."""
    masks = [data.mask for data in (xdata, ydata, sigma) if np.ma.is_masked(data)]
    if not masks:
        return None
    size = np.size(ydata)
    aligned = [mask.reshape(-1, size).any(axis=0) for mask in masks if mask.size % size == 0]
    return np.any(aligned, axis=0) if aligned else None


def _without_nan(xdata: Any, ydata: Vector, policy: str) -> Vector | None:
    values = np.asarray(xdata)
    in_x = np.isnan(values) if values.dtype.kind == "f" else np.zeros(1, bool)
    if not (in_x.any() or np.isnan(ydata).any()):
        return None
    if policy == "raise":
        raise ValueError("The input contains nan values, and nan_policy is 'raise'.")
    return ~(in_x.reshape(-1, in_x.shape[-1]).any(axis=0) | np.isnan(ydata))


def _part_of_sigma(sigma: Vector | None, kept: Vector) -> Vector | None:
    if sigma is None or sigma.shape not in (kept.shape, kept.shape * 2):
        return sigma
    return sigma[kept] if sigma.ndim == 1 else sigma[np.ix_(kept, kept)]


def _whitening(sigma: Vector | None, size: int) -> tuple[Vector | None, Vector | None]:
    """Weights for independent errors, or the Cholesky factor of their covariance."""
    if sigma is None:
        return None, None
    if sigma.size == 1 or sigma.shape == (size,):
        if not sigma.all():
            raise NotFinite("sigma holds a zero, which would give its point infinite weight.")
        return np.broadcast_to(1 / sigma.ravel(), size), None
    if sigma.shape != (size, size):
        raise ValueError(
            f"`sigma` has incorrect shape {sigma.shape}; expected {(size,)} or {(size, size)}."
        )
    try:
        return None, cholesky(sigma, lower=True)
    except LinAlgError:
        raise ValueError("`sigma` must be positive definite.") from None
