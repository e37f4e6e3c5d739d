"""The covariance of each of many fitted blocks of one shape. The last axis runs over them."""

from collections.abc import Callable

import numpy as np

from .._core.losses import Loss
from .._core.space import irregular
from .._core.types import PROMISED_ACCURACY, Vector
from .descent import Descent
from .problem import BlockProblem
from .region import damped_solve, norms

# With a larger scaled variance, the normal equations have too few digits left.
_MOST_INFLATION = 1e10
# The best differences leave about this of a combination of unit columns that is truly zero.
_LEAST_SINGULAR_VALUE = 1e-10


def block_covariances(
    problem: BlockProblem, descent: Descent, loss: Loss | None, is_thorough: bool
) -> tuple[Vector, Vector]:
    """``(JᵀJ)⁻¹`` of each block, and the parameters for which it does not hold to 1%.

    Those include every block whose usual Jacobian is in doubt, unless it `is_thorough`.
    """
    (batch,), x, f = problem.partition.batches, descent.x, descent.f[:-1]
    weights = 1.0 if loss is None else loss.model(f, 0.0)[0].take(batch.rows)
    stack = problem.stacks(x, f, descent.sizes, [batch])[0]
    stack = stack if loss is None else stack * weights
    normal = np.einsum("irk,jrk->ijk", stack, stack)
    lengths = np.sqrt(np.einsum("iik->ik", normal))
    products, axes = lengths * lengths[:, None], np.eye(len(stack))[..., None]
    scaled = np.array([damped_solve(normal / products, 0.0, axis + 0 * lengths) for axis in axes])
    inverse, lost = scaled / products, ~descent.converged.take(batch.columns)
    is_right = np.einsum("iik->k", scaled) < _MOST_INFLATION
    # As for one fit: short steps, which are as long in each principal direction.
    terms = norms(f.take(batch.rows)) + norms(lengths * x.take(batch.columns))

    def is_confirmed(share: float, which: int) -> Vector:
        gradient = np.einsum("irk,r->ik", stack, irregular(len(batch.rows), which))
        step = np.einsum("ijk,jk->ik", inverse, gradient)
        step *= share * terms / np.sqrt(np.einsum("ik,ik->k", step, gradient))
        moved = x.copy()
        moved[batch.columns] += np.where(np.isfinite(step), step, 0.0)
        predicted = np.einsum("irk,ik->rk", stack, (moved - x).take(batch.columns))
        ratio = norms((problem.residual(moved) - f).take(batch.rows) * weights) / norms(predicted)
        return np.abs(ratio - 1) <= PROMISED_ACCURACY / (2 * len(stack))

    # Beside a far origin, only the shorter step is within the width of a feature.
    is_due, is_right = is_right & ~lost[0], np.zeros_like(is_right)
    for share in 1e-10, 1e-13:
        if (is_due & ~is_right).any():
            is_right |= is_due & is_confirmed(share, 0) & is_confirmed(share, 1)
    if not is_thorough:
        return inverse, lost | ~is_right
    if (doubtful := ~(is_right | lost[0])).any():
        marked = doubtful.take(problem.partition.of_column)
        estimate = problem.measured(x, f, marked)[0]
        stacks = ((problem.partition.stacks(part) or [])[0] * weights for part in estimate)
        inverse[..., doubtful], lost[:, doubtful] = _within_errors(
            *(each[..., doubtful] for each in stacks)
        )
    return inverse, lost


def _within_errors(stack: Vector, errors: Vector, rough: Vector) -> tuple[Vector, Vector]:
    """From Jacobians by differences, their errors, and `rough` ones that are about that far off."""
    (inverse, is_free), (other, _) = _pseudo_inverses(stack), _pseudo_inverses(rough)
    return inverse, is_free | is_inexact(inverse, lambda: other, norms(errors), norms(stack))


def is_inexact(
    inverse: Vector, rough: Callable[[], Vector], errors: Vector, lengths: Vector | float
) -> Vector:
    """The standard errors that `errors` in columns of these `lengths` may change by over 1%.

    `rough` gives the inverse from a Jacobian that is about that far off. One fit has no last axis.
    """
    bound = np.einsum("ij...,j...->i...", np.abs(inverse), errors) / _deviations(inverse)
    # Errors seldom add up to their bound.
    if not (inexact := ~(bound <= PROMISED_ACCURACY)).any():
        return inexact
    # Two estimates of a column that noise spoils may agree by chance.
    return inexact & (differ(rough(), inverse) | (errors > 10 * PROMISED_ACCURACY * lengths))


def differ(first: Vector, second: Vector) -> Vector:
    """The standard errors in which two covariances differ by over 1%."""
    return ~(np.abs(_deviations(first) / _deviations(second) - 1) <= PROMISED_ACCURACY)


def _deviations(covariance: Vector) -> Vector:
    return np.sqrt(np.einsum("ii...->i...", covariance))


def _pseudo_inverses(stack: Vector) -> tuple[Vector, Vector]:
    """Those of ``JᵀJ``, and the parameters that their null spaces move."""
    stack = np.where(np.isfinite(stack).all(axis=(0, 1)), stack, 0.0)
    lengths = norms(stack)
    scale = 1 / np.where(lengths > 0, lengths, np.inf)
    _, values, vectors = np.linalg.svd((stack * scale[:, None]).T, full_matrices=False)
    vectors *= (values > _LEAST_SINGULAR_VALUE)[..., None]
    half = vectors / np.maximum(values, _LEAST_SINGULAR_VALUE)[..., None] * scale.T[:, None]
    return np.einsum("kli,klj->ijk", half, half), np.square(vectors).sum(axis=1).T < 1 - 1e-6
