"""Blocks on the diagonal of ``(JᵀJ)⁻¹``, for a large J that may lack full rank.

One unknown is held for each direction in which J is singular. That changes no variance of the
unknowns which those directions do not move, and the others have none.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ..._core.space import SERIAL
from ..._core.types import EPS, PROMISED_ACCURACY, Matrix, Vector
from ..direct.superlu import ON_DIAGONAL, superlu_factors
from ..matrices import canonical, column_norms, dense_lines, is_operator, scaled, shifted
from ..submatrix import inverse_order
from .damped import bordered_normal
from .selected import selected_inverse

# A pivot that doubles between these two shifts of a unit diagonal belongs to an eigenvalue under
# about 1e-11. The errors of differences leave up to 1e-12 of one that is truly zero.
_SHIFTS = 1e-13, 1e-11
# Selecting from the inverse takes about as long as this many solves.
_MOST_SOLVES = 300
# More singular directions than this are sampled.
_MOST_PROBES = 32
# A null vector from the factors moves a determined unknown by less than this.
_ROUNDING = 5e-10


class Marginals(NamedTuple):
    """The blocks, which of their unknowns J does not determine, and the rank of J."""

    blocks: Vector
    undetermined: Vector
    rank: int


def marginals(jacobian: Matrix, groups: Vector) -> Marginals:
    """For a sparse matrix or an operator. Each row of `groups` has the columns of one block."""
    norms = column_norms(jacobian)
    scale = 1 / np.where(norms > 0, norms, 1.0)
    by_form = _by_products if is_operator(jacobian) else _by_factors
    found, units = by_form(scaled(jacobian, columns=scale), groups), scale[groups]
    return found._replace(blocks=found.blocks * units[:, None] * units[..., None])


def _by_products(jacobian: Matrix, groups: Vector) -> Marginals:
    """An entry is the inner product of the shortest w with ``Jᵀw = e``, for two axes e."""
    size = jacobian.shape[1]
    blocks, lost = np.empty(groups.shape + groups.shape[1:]), np.empty(groups.shape, bool)
    for k, group in enumerate(groups):
        images = np.empty((group.size, jacobian.shape[0]))
        for j, column in enumerate(group):
            images[j], left = _shortest(jacobian, 1.0 * (np.arange(size) == column))
            lost[k, j] = not left <= 1e-5
        blocks[k] = images @ images.T
    return Marginals(blocks, lost, _estimated_rank(jacobian))


def _estimated_rank(jacobian: Matrix) -> int:
    """From the trace of the projection on the null space (Hutchinson, 1989)."""
    (rows, size), rng, traces = jacobian.shape, np.random.default_rng(0), []
    for count in range(1, _MOST_PROBES + 1):
        probe = rng.choice([-1.0, 1.0], size)
        traces.append(_shortest(jacobian, probe)[1] ** 2)
        nullity = float(np.mean(traces))
        if np.sqrt(2 * nullity / count) <= PROMISED_ACCURACY * (rows - size + nullity):
            break
    return size - round(nullity)


def _shortest(jacobian: Matrix, rhs: Vector) -> tuple[Vector, float]:
    """The shortest w with ``Jᵀw = rhs``, and the norm of the part of `rhs` that none gives."""
    w = lsqr(jacobian.T, rhs, atol=1e-12, btol=1e-9, conlim=0, iter_lim=20 * rhs.size)[0]
    return w, SERIAL.norm(jacobian.T @ w - rhs)


def _by_factors(jacobian: Matrix, groups: Vector) -> Marginals:
    normal, size = bordered_normal(jacobian), jacobian.shape[1]
    rows, columns = np.broadcast_arrays(groups[..., None], groups[:, None])
    is_selected = len(groups) > 1 and np.unique(groups).size > _MOST_SOLVES
    wanted = (np.ones(rows.size), (rows.ravel(), columns.ravel())) if is_selected else normal.shape
    order = _fill_reducing_order(abs(normal) + sparse.csr_array(wanted, shape=normal.shape), size)
    is_held = _null_pivots(normal, order, size)
    if normal.shape[0] > size and is_held.any():
        # The border may determine them, so they are eliminated after it.
        order = order[np.argsort(is_held[order], kind="stable")]
        is_held = _null_pivots(normal, order, size)
    factors = _factors(normal, order, 1.0 * is_held)
    places = factors.perm_c[inverse_order(order)]

    def solve(rhs: Vector) -> Vector:
        solution = np.empty_like(rhs)
        solution[order] = factors.solve(rhs[order])
        return solution[:size]

    if is_selected:
        chosen = places[rows.ravel()], places[columns.ravel()]
        blocks = selected_inverse(factors.L, factors.U.diagonal(), *chosen).reshape(rows.shape)
    else:
        blocks = np.empty(rows.shape)
        for column in np.unique(groups):
            asks = columns == column
            blocks[asks] = solve(1.0 * (np.arange(order.size) == column))[rows[asks]]
    # Rounding changes a variance by about ε times the squared norm of its row of the inverse.
    rng, variances = np.random.default_rng(0), np.einsum("gii->gi", blocks)
    samples = [np.square(solve(probe)[groups]) for probe in rng.normal(size=(8, order.size))]
    is_rough = ~(10 * EPS * np.mean(samples, axis=0) <= PROMISED_ACCURACY * variances)
    lost, held = is_held[groups] | is_rough, np.flatnonzero(is_held)
    if held.size:
        probes = np.zeros((min(held.size, _MOST_PROBES), order.size))
        probes[:, held] = rng.normal(size=(len(probes), held.size))
        half = _weak_part(jacobian, np.array([solve(probe) for probe in probes]))[groups]
        weak = held.size / len(probes) * np.einsum("gik,gjk->gij", half, half)
        lost |= ~(np.einsum("gii->gi", weak) <= 4 * PROMISED_ACCURACY * variances)
        # They may be real, or errors of a singular J. Half is within 1% of either standard error.
        blocks += weak / 2
    return Marginals(blocks, lost, size - held.size)


def _weak_part(jacobian: Matrix, directions: Vector) -> Vector:
    """H, such that ``H Hᵀ`` is what some nearly singular `directions` add to the inverse."""
    basis = np.linalg.qr(directions.T)[0]
    images = np.vstack([jacobian @ basis, _ROUNDING * np.eye(len(directions))])
    _, values, vectors = np.linalg.svd(images, full_matrices=False)
    return basis @ vectors.T / values


def _fill_reducing_order(pattern: Matrix, size: int) -> Vector:
    """Minimum degree, with the dense lines, which it is slow on, and then the border last."""
    pattern = canonical(pattern)
    counts = np.diff(pattern.indptr)
    last = np.union1d(dense_lines(counts, pattern.nnz), np.arange(size, counts.size))
    core = np.delete(np.arange(counts.size), last)
    if core.size:
        part = canonical(pattern[core][:, core])
        part.data[:] = 1
        # SuperLU gives its order only with factors. Those of a dominant diagonal can be dropped.
        dropping = {"drop_rule": "basic", "drop_tol": 1.0}
        found = superlu_factors(shifted(part, 2.0 * counts.max() + 1).T, **ON_DIAGONAL | dropping)
        core = core[inverse_order(found.perm_c)]
    return np.concatenate([core, last])


def _factors(normal: Matrix, order: Vector, shift: Vector) -> Any:
    matrix = canonical(shifted(normal, shift)[order][:, order])
    return superlu_factors(matrix.T, **ON_DIAGONAL | {"permc_spec": "NATURAL"})


def _null_pivots(normal: Matrix, order: Vector, size: int) -> Vector:
    """The unknowns whose columns depend on those before them in the `order`."""
    is_unknown, pivots = np.arange(order.size) < size, []
    for shift in _SHIFTS:
        factors = _factors(normal, order, shift * is_unknown)
        pivots.append(factors.U.diagonal()[factors.perm_c[inverse_order(order)]])
    return is_unknown & ~(pivots[1] < 2 * pivots[0])
