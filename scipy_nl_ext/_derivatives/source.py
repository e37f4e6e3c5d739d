"""The choice of where a Jacobian comes from."""

from .._core.residual import Residual
from .._core.types import Matrix, Vector
from .differences import DenseLayout, Differences, SparseLayout
from .given import JacobianSource
from .products import DifferenceProducts

#: Up to here a dense difference Jacobian and its factors take well under a second.
LARGEST_DENSE = 1000


def estimated_jacobian(
    residual: Residual,
    shape: tuple[int, int],
    pattern: Matrix | None,
    dense: bool,
    x_scale: Vector | None = None,
) -> JacobianSource:
    """Differences on a pattern if there is one, else a `dense` matrix, else products."""
    if pattern is not None:
        return Differences(residual, SparseLayout(pattern), x_scale)
    if dense:
        return Differences(residual, DenseLayout(shape), x_scale)
    return DifferenceProducts(residual)
