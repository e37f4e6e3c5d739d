"""`covariance`."""

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._blocks.partition import as_entries
from .._core.domain import quietly
from .._core.inputs import is_complex, warn
from .._core.space import irregular
from .._core.types import Matrix, Vector
from .._fitting.covariance import inverse_normal_matrix
from .._fitting.identifiability import named
from .._linalg.least_squares.marginals import Marginals, marginals
from .._linalg.matrices import as_matrix, is_finite, is_operator, scaled
from .._linalg.real_forms import as_real

# A result does not say how its Jacobian was found. Forward differences have about this error.
_JACOBIAN_ERROR = 1e-7
# An operator with so few entries takes fewer products to write out than to iterate with.
_MOST_WRITTEN_OUT = 10**6


def covariance(result: OptimizeResult, indices: Any, absolute_sigma: bool = False) -> Vector:
    """The covariance of some parameters of a fit of any size.

    It is part of ``s² (JᵀJ)⁻¹``, for the Jacobian in the result. A sparse one is factorised, and
    only the entries that are asked for are found. An operator takes an iteration for each index.

    Parameters
    ----------
    result : OptimizeResult
        From `least_squares`, ours or SciPy's.
    indices : array_like of int, of shape (k,) or (g, k)
        The parameters of one block, or of each of g blocks. Complex parameter j has its real part
        at ``2 j`` and its imaginary part at ``2 j + 1``.
    absolute_sigma : bool, optional
        Whether the residuals have unit variance. If not, s² is twice the cost over the number of
        residuals less that of determined parameters, as in `curve_fit`.

    Returns
    -------
    ndarray of shape (k, k) or (g, k, k)
        A parameter that is fixed by equal bounds has zeros; other bounds are ignored. One that the
        residuals do not determine has an infinite row and column, with a warning.

    Examples
    --------
    A chain of 100,000 heights is known from its steps, each with unit variance, and from its foot.

    >>> import numpy as np
    >>> from scipy import sparse
    >>> from scipy_nl_ext import covariance, least_squares
    >>> steps = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(100_000,) * 2)
    >>> result = least_squares(lambda x: steps @ x - 1, np.zeros(100_000), jac=steps)
    >>> covariance(result, [9, 99], absolute_sigma=True).round(3)
    array([[ 10.,  10.],
           [ 10., 100.]])
    """
    if not isinstance(result, dict) or not {"jac", "fun", "cost"} <= result.keys():
        raise TypeError("result must be that of least_squares, with its jac, fun and cost.")
    if result["jac"] is None:
        raise ValueError("result has no jac. In a complex fit, give a matrix and no operator.")
    jacobian = as_matrix(result["jac"], result["jac"].shape, "result.jac")
    size, wanted = jacobian.shape[1], _as_indices(indices, jacobian.shape[1])
    groups, fixed = np.atleast_2d(wanted), result.get("fixed", np.zeros(size, bool))
    with quietly():
        blocks, lost, rank = _unscaled(scaled(jacobian, columns=1.0 - fixed), groups)
    lost &= ~fixed[groups]
    marked = np.bincount(groups[lost], minlength=size) > 0
    cause = (
        f"The residuals do not determine {named(marked, [])}, or hardly. If a gauge is free, such "
        "as the origin of a map, pin it: give enough parameters equal bounds, or add a residual "
        "for each."
    )
    converged = np.ones(size, bool)
    if not result.get("success", True):
        warn("The fit has not converged, so its covariance may be wrong.", OptimizeWarning)
        converged = np.repeat(result.get("converged", [False]), 1 + is_complex(result["x"]))
        converged = np.resize(converged, size)
        lost |= ~converged[groups] & converged.any()
    if not absolute_sigma:
        values, cost = np.asarray(result["fun"]), result["cost"]
        values = as_real(values) if is_complex(values) else values
        # The residuals of a block that has failed say nothing of the noise in the others.
        failed = ~converged & converged.any()
        is_kept = np.isfinite(values)
        if failed.any():
            is_kept &= jacobian @ (failed * irregular(size)) == 0
        squares = 2 * cost if is_kept.all() else values[is_kept] @ values[is_kept]
        freedom = is_kept.sum() - min(rank, np.sum(~(fixed | failed)))
        blocks *= squares / max(freedom, 1)
        if freedom <= 0:
            lost = marked = ~fixed[groups]
            cause = "There are no more residuals than parameters. Give absolute_sigma=True."
    if marked.any():
        warn(f"Covariance of the parameters could not be estimated. {cause}", OptimizeWarning)
    for mask, value in (lost, np.inf), (fixed[groups], 0.0):
        blocks[mask[:, None] | mask[..., None]] = value
    return blocks if wanted.ndim == 2 else blocks[0]


def _as_indices(indices: Any, size: int) -> Vector:
    array = np.asarray(indices)
    if array.ndim not in (1, 2) or (array.size and array.dtype.kind not in "iu"):
        raise ValueError(f"indices must be integers of shape (k,) or (g, k), got {indices!r:.80}.")
    if (outside := (array < -size) | (array >= size)).any():
        raise IndexError(f"indices holds {array[outside][0]}, but there are {size} parameters.")
    return array.astype(np.intp) % size


def _unscaled(jacobian: Matrix, groups: Vector) -> Marginals:
    if is_operator(jacobian) and math.prod(jacobian.shape) <= _MOST_WRITTEN_OUT:
        jacobian = jacobian @ np.eye(jacobian.shape[1])
    if not is_finite(jacobian):
        raise ValueError("result.jac has entries that are not finite.")
    if not isinstance(jacobian, np.ndarray):
        return marginals(jacobian, groups)
    if (entries := as_entries(jacobian)) is not None:
        return marginals(entries, groups)
    inverse, lost = inverse_normal_matrix(jacobian, np.zeros(1, bool), _JACOBIAN_ERROR)
    rank = round(np.sum(jacobian @ inverse * jacobian))
    return Marginals(inverse[groups[..., None], groups[:, None]], lost[groups], rank)
