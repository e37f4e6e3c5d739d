"""Groups of columns that share no row, so that one difference finds them all."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._core.foreign import from_foreign
from .._core.types import Matrix, Vector
from .._linalg.matrices import canonical, dense_lines, diagonal_matrix, entry_rows, with_data

MOST_DENSE_ROWS = 32


def as_pattern(value: Any, shape: tuple[int, int], name: str) -> Matrix:
    """The user's pattern as a canonical matrix of ones. Stored zeros count as entries."""
    if not sparse.issparse(value := from_foreign(value)):
        value = np.atleast_2d(value)
        if value.dtype.kind not in "biuf":
            raise TypeError(f"{name} must be a dense or sparse matrix, got {value!r:.80}.")
    if value.shape != shape:
        raise ValueError(f"{name} has shape {value.shape}, expected {shape}.")
    if sparse.issparse(value) and value.format == "dia":
        # Converting from this format would drop the stored zeros.
        value = sparse.dia_array((np.ones(value.data.shape), value.offsets), shape=shape)
    pattern = canonical(sparse.csr_array(value, copy=True))
    return with_data(pattern, np.ones(pattern.nnz))


def colour_columns(pattern: Matrix) -> Vector:
    """A colour for each column, from zero up, such that no row holds one colour twice."""
    longest_row = int(np.diff(pattern.indptr).max(initial=0))
    if 2 * longest_row > pattern.shape[1]:
        # No colouring can halve the work, and a search would take quadratic time.
        return np.arange(pattern.shape[1])
    offsets = pattern.indices - entry_rows(pattern)
    period = colour_period(np.flatnonzero(np.bincount(offsets + pattern.shape[0])), longest_row)
    return _greedy_colours(pattern) if period is None else np.arange(pattern.shape[1]) % period


def colour_period(diagonals: Vector, longest_row: int) -> int | None:
    """A small p such that column j can have the colour j mod p, as in a band or a stencil."""
    fewest = max(longest_row, 1)
    # A greedy search seldom comes within half as many colours again of the bound.
    for period in range(max(fewest, diagonals.size), fewest + fewest // 2 + 1):
        if np.unique(diagonals % period).size == diagonals.size:
            return period
    return None


def _greedy_colours(pattern: Matrix) -> Vector:
    """Each column in turn takes the first colour that its rows lack. Sets of colours are bits."""
    columns = pattern.tocsc()
    starts, all_rows = columns.indptr.tolist(), memoryview(columns.indices)
    used, bits = [0] * pattern.shape[0], []
    rows, taken, given = list[int](), 0, 0
    # Neighbours with the same rows, as the unknowns of a node have, read and mark them only once.
    for start, end in pairwise(starts):
        if (own := all_rows[start:end].tolist()) != rows or not own:
            for row in rows:
                used[row] |= given
            rows, taken, given = own, 0, 0
            for row in rows:
                taken |= used[row]
        free = ~taken & (taken + 1)
        taken, given = taken | free, given | free
        bits.append(free)
    return np.fromiter(map(int.bit_length, bits), np.intp, len(bits)) - 1


def members(labels: Vector, count: int) -> list[Vector]:
    """For each label below `count`, the positions that hold it."""
    # NumPy sorts 16-bit integers by radix, in linear time.
    order = np.argsort(labels.astype(np.uint16) if count < 2**16 else labels, kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count))[:-1])


def without_dense_rows(pattern: Matrix) -> Matrix:
    """`pattern` with its dense rows emptied; `pattern` itself if there are none, or too many."""
    counts = np.diff(pattern.indptr)
    dense = dense_lines(counts, pattern.nnz)
    if not 0 < dense.size <= MOST_DENSE_ROWS:
        return pattern
    keep = np.ones(counts.size)
    keep[dense] = 0
    return canonical(diagonal_matrix(keep) @ pattern)
