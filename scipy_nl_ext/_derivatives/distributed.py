"""Coloured differences on a pattern whose rows are spread over ranks."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.space import Space
from .._core.types import Matrix, Vector
from .._linalg.matrices import entry_rows, with_data
from .._linalg.petsc.matrix import DistributedMatrix, Ghosts, NativeMatrix
from .colouring import as_pattern, colour_period
from .layouts import SparseLayout
from .stencils import Entries


class DistributedLayout(SparseLayout):
    """`given` holds this rank's rows, for a slice of this `size`. All ranks move one colour."""

    def __init__(self, given: Any, size: int, space: Space) -> None:
        pattern = as_pattern(given, (size, space.size(np.empty(size, bool))), "jac_sparsity")
        matrix, self._space = DistributedMatrix(pattern, space), space
        colours = _periodic_colours(matrix)
        colours = _negotiated_colours(matrix) if colours is None else colours
        columns, places = np.unique(pattern.indices, return_inverse=True)
        self._fetch = Ghosts(columns, size, space)
        #: The pattern without the columns that this rank's rows lack.
        self._near = sparse.csr_array((pattern.data, places, pattern.indptr), (size, columns.size))
        super().__init__(pattern, colours, int(space.max(colours.max(initial=0))) + 1)

    def spread(self, by_column: Vector) -> Vector:
        return self._fetch(by_column).take(self._near.indices)

    def matrix(self, values: Vector) -> Matrix:
        return DistributedMatrix(with_data(self.pattern, values), self._space)

    def times(self, values: Vector, by_column: Vector) -> Vector:
        return with_data(self._near, values) @ self._fetch(by_column)

    def transposed_times(self, values: Vector, by_row: Vector) -> Vector:
        return self._fetch.collect(with_data(self._near, values).T @ by_row)

    def entries(self, columns: Vector) -> tuple[Vector, Entries]:
        places = np.flatnonzero(self.spread(columns))
        rows, near = entry_rows(self._near).take(places), self._near.indices.take(places)
        entries = _SpreadEntries(rows, near, self.colours, len(self.groups))
        return places, entries.across(self._fetch, self._near.shape[1], self._space)


class _SpreadEntries(Entries):
    """Entries whose columns count among those that this rank fetches."""

    def across(self, fetch: Ghosts, fetched: int, space: Space) -> Entries:
        """These entries, where `fetch` gets so many columns."""
        self._fetch, self._fetched, self.space = fetch, fetched, space
        return self

    def spread(self, by_column: Vector) -> Vector:
        return super().spread(self._fetch(by_column))

    def totals(self, by_entry: Vector) -> Vector:
        return self._fetch.collect(np.bincount(self.columns, by_entry, self._fetched))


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
