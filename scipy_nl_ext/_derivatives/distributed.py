"""Coloured differences on a pattern whose rows are spread over ranks."""

from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from .._core.space import Space
from .._core.types import Matrix, Vector
from .._linalg.matrices import entry_rows, with_data
from .._linalg.petsc.matrix import DistributedMatrix, Ghosts, NativeMatrix
from .colouring import as_pattern, colour_period
from .differences import SparseLayout


class DistributedLayout(SparseLayout):
    """`given` holds this rank's rows, for a slice of this `size`. All ranks move one colour."""

    def __init__(self, given: Any, size: int, space: Space) -> None:
        pattern = as_pattern(given, (size, space.size(np.empty(size, bool))), "jac_sparsity")
        matrix, self._space = DistributedMatrix(pattern, space), space
        colours = _periodic_colours(matrix)
        colours = _negotiated_colours(matrix) if colours is None else colours
        columns, self._column_of = np.unique(pattern.indices, return_inverse=True)
        self._fetch = Ghosts(columns, size, space)
        count = int(space.max(colours.max(initial=0))) + 1
        self._lay_out(pattern, colours, self._fetch(colours).astype(int)[self._column_of], count)

    def quotients(self, *terms: tuple[Vector, Vector]) -> Matrix:
        parts = (changes / self._fetch(divisors)[self._column_of] for changes, divisors in terms)
        return DistributedMatrix(with_data(self.pattern, reduce(np.add, parts)), self._space)

    def signals(  # type: ignore[override]
        self, jacobian: Matrix, x: Vector, f: Vector, precision: float
    ) -> tuple[Vector, Vector]:
        rows, x = jacobian.rows, self._fetch(x)
        near = sparse.csr_array((rows.data, self._column_of, rows.indptr), (f.size, x.size))
        total, entries = super().signals(near, x, f, precision)
        return self._fetch.collect(total), self._fetch.collect(entries)


def _periodic_colours(matrix: DistributedMatrix) -> Vector | None:
    rows, space = matrix.rows, matrix.space
    diagonals = np.unique(rows.indices - entry_rows(rows).astype(np.int64) - matrix.start)
    longest_row = int(space.max(np.diff(rows.indptr).max(initial=0)))
    if space.max(diagonals.size) > 2 * longest_row:
        return None
    period = colour_period(np.unique(np.concatenate(space.comm.allgather(diagonals))), longest_row)
    return None if period is None else (matrix.start + np.arange(rows.shape[0])) % period


def _negotiated_colours(matrix: DistributedMatrix) -> Vector:
    """Each rank colours its columns greedily; where two clash, the later is coloured again.

    That is the method of Gebremedhin and Manne (2000). A rank is done one round after those before
    it, at the latest.
    """
    space, size, native = matrix.space, matrix.shape[0], NativeMatrix(matrix)
    # Two columns share a row where AᵀA has an entry.
    starts, others, values = native.mat.transposeMatMult(native.mat).getValuesCSR()
    clashes = sparse.csr_array((values, others, starts), matrix.rows.shape)
    clashes.eliminate_zeros()
    owners, starts = entry_rows(clashes), clashes.indptr.tolist()
    mine = matrix.start + np.arange(size)
    known, places = np.unique(np.concatenate([mine, clashes.indices]), return_inverse=True)
    own, places, fetch = places[:size], places[size:], Ghosts(known, size, space)
    colours, neighbours, pending = np.full(size, -1), places.data, np.arange(size)
    while space.max(pending.size):
        colours[pending] = -1
        seen = fetch(colours).astype(int).tolist()
        for column, place in zip(pending.tolist(), own[pending].tolist(), strict=True):
            taken = {seen[other] for other in neighbours[starts[column] : starts[column + 1]]}
            seen[place] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
        colours = np.array(seen, int)[own]
        is_same = fetch(colours)[places] == colours[owners]
        pending = np.unique(owners[is_same & (clashes.indices < matrix.start)])
    return colours
