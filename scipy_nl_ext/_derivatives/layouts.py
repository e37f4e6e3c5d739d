"""Where the differences of each group of columns go, in a dense or a sparse Jacobian."""

import numpy as np
from scipy import sparse

from .._core.memory import check_dense_fits
from .._core.types import Matrix, Vector
from .._linalg.matrices import entry_rows, with_data
from .colouring import colour_columns, members
from .stencils import Entries


class DenseLayout:
    """Every column is a group of its own. Entries are held in a flat vector, column by column."""

    def __init__(self, shape: tuple[int, int]) -> None:
        check_dense_fits(shape, "Give jac_sparsity or a sparse jac, or use a matrix-free method.")
        self.shape, self.size = shape, shape[0] * shape[1]
        self.colours = np.arange(shape[1])
        self.groups = list(self.colours[:, None])

    def store(self, values: Vector, group: int, change: Vector) -> None:
        """Keep the `change` in F from perturbing one group."""
        values[group * change.size : (group + 1) * change.size] = change

    def spread(self, by_column: Vector) -> Vector:
        """For each entry, the value of its column."""
        return by_column.repeat(self.shape[0])

    def matrix(self, values: Vector) -> Matrix:
        """The matrix with these entries."""
        return values.reshape(self.shape, order="F")

    def times(self, values: Vector, by_column: Vector) -> Vector:
        """The product of that matrix with a vector."""
        return self.matrix(values) @ by_column

    def transposed_times(self, values: Vector, by_row: Vector) -> Vector:
        """The product of its transpose with a vector."""
        return self.matrix(values).T @ by_row

    def entries(self, columns: Vector) -> tuple[Vector, Entries]:
        """The places of the entries in the marked `columns`, and those entries."""
        places = np.flatnonzero(self.spread(columns))
        of_entries, rows = np.divmod(places, self.shape[0])
        return places, Entries(rows, of_entries, self.colours, len(self.groups))


class SparseLayout:
    """The columns of a pattern, in groups that share no row. Methods as for `DenseLayout`."""

    def __init__(self, pattern: Matrix, colours: Vector | None = None, count: int = 0) -> None:
        self.pattern, self.size = pattern, pattern.nnz
        self.colours = colour_columns(pattern) if colours is None else colours
        count = count or int(self.colours.max()) + 1
        self.groups = members(self.colours, count)
        self._places = members(self.spread(self.colours).astype(np.intp, copy=False), count)
        rows = entry_rows(pattern)
        self._rows = [rows[places] for places in self._places]

    def store(self, values: Vector, group: int, change: Vector) -> None:
        values[self._places[group]] = change.take(self._rows[group])

    def spread(self, by_column: Vector) -> Vector:
        return by_column.take(self.pattern.indices)

    def matrix(self, values: Vector) -> Matrix:
        return with_data(self.pattern, values)

    def times(self, values: Vector, by_column: Vector) -> Vector:
        return self.matrix(values) @ by_column

    def transposed_times(self, values: Vector, by_row: Vector) -> Vector:
        arrays = values, self.pattern.indices, self.pattern.indptr
        return sparse.csc_array(arrays, self.pattern.shape[::-1]) @ by_row

    def entries(self, columns: Vector) -> tuple[Vector, Entries]:
        places = np.flatnonzero(self.spread(columns))
        rows, of_entries = entry_rows(self.pattern).take(places), self.pattern.indices.take(places)
        return places, Entries(rows, of_entries, self.colours, len(self.groups))


Layout = DenseLayout | SparseLayout
