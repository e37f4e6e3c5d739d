"""The covariance of fitted parameters."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._core.types import EPS, Matrix, Vector
from .._linalg.matrices import as_matrix, column_norms, is_operator, scaled


def inverse_normal_matrix(jacobian: Matrix, truncate: bool) -> Vector | None:
    """``(JᵀJ)⁻¹``. If J lacks full rank: None, or the pseudo-inverse if `truncate` is set.

    The columns are scaled first, so that the units of the parameters do not decide the rank.
    """
    jacobian = as_matrix(jacobian, jacobian.shape, "jac")
    norms = column_norms(jacobian)
    scale = 1 / np.where(norms > 0, norms, 1.0)
    jacobian, size = scaled(jacobian, columns=scale), scale.size
    if isinstance(jacobian, np.ndarray):
        _, values, vectors = np.linalg.svd(jacobian, full_matrices=False)
        kept = values > EPS * max(jacobian.shape) * values[0]
        if kept.sum() < size and not truncate:
            return None
        half = vectors[kept] / values[kept, None]
        inverse = half.T @ half
    else:
        if is_operator(jacobian):
            normal = np.array([jacobian.T @ (jacobian @ axis) for axis in np.eye(size)])
        else:
            normal = sparse.csr_array(jacobian.T @ jacobian).toarray()
        factor, info = lapack.dpotrf(normal)
        if info == 0 and factor.diagonal().min() ** 2 > 100 * size * EPS:
            upper = lapack.dpotri(factor, overwrite_c=True)[0]
            inverse = upper + np.triu(upper, 1).T
        elif truncate:
            inverse = np.linalg.pinv(normal, size * EPS, hermitian=True)
        else:
            return None
    return scale[:, None] * inverse * scale
