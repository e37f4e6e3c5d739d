"""Cheap measurements of a sparsity pattern, which predict the cost of its factors."""

import math

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components, reverse_cuthill_mckee

from ..._core.forking import cached_property
from ..._core.types import Matrix, Vector
from ..direct.superlu import ON_DIAGONAL, superlu_factors
from ..matrices import bandwidths, dense_lines, diagonal_matrix, entry_rows, with_data
from ..submatrix import masked, offsets_in_order

# Enough nodes for a mesh to show its fill, and few enough to factorise in milliseconds.
_SAMPLE_SIZE = 1000
#: A border is eliminated through one dense vector for each of its columns.
WIDEST_BORDER = 32


class Graph:
    """Facts about the pattern of one square sparse matrix, each worked out on first use."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.size, self.nnz = matrix.shape[0], matrix.nnz

    @cached_property
    def widths(self) -> tuple[int, int]:
        """How many diagonals below and above the main one hold entries."""
        return bandwidths(self.matrix)

    @property
    def band(self) -> int:
        """The number of diagonals from the lowest that holds an entry to the highest."""
        return sum(self.widths) + 1

    def is_narrow(self, band: int) -> bool:
        """Whether a `band` suits LAPACK, which is fast enough per entry to afford some zeros."""
        return band * self.size <= 12 * self.nnz

    @cached_property
    def border(self) -> Vector:
        """The indices of the dense rows and columns."""
        if not dense_lines(np.array(self.band), self.nnz).size:
            return np.empty(0, np.intp)
        columns = np.bincount(self.matrix.indices, minlength=self.size)
        return dense_lines(np.maximum(np.diff(self.matrix.indptr), columns), self.nnz)

    @cached_property
    def band_border(self) -> Vector | None:
        """A few unknowns without which the band is narrow: dense lines, and periodic ends."""
        row_length, middle = self.nnz / self.size, self.size // 2

        def far_ends(rows: Vector, columns: Vector) -> Vector:
            far = np.flatnonzero(np.abs(columns - rows) > 5 * row_length)
            rows, columns = rows.take(far), columns.take(far)
            sparse_lines = ~(np.isin(rows, self.border) | np.isin(columns, self.border))
            return np.unique(np.maximum(rows, columns)[sparse_lines])

        sample = self.matrix[middle : middle + 50]
        if far_ends(middle + entry_rows(sample), sample.indices).size > row_length:
            return None
        ends = far_ends(entry_rows(self.matrix), self.matrix.indices)
        # A periodic band needs as many as its half width.
        few = ends.size <= row_length and 0 < ends.size + self.border.size <= WIDEST_BORDER
        return np.union1d(ends, self.border) if few else None

    @cached_property
    def triangular_blocks(self) -> Vector | None:
        """Each unknown's block, if the matrix is block triangular with none over half its size."""
        sample = self.matrix[(middle := self.size // 2) : middle + 50]
        rows = middle + entry_rows(sample)
        mirrors = self.matrix[sample.indices]
        if np.count_nonzero(mirrors.indices == rows.take(entry_rows(mirrors))) == sample.nnz:
            return None
        _, blocks = connected_components(with_data(self.matrix, np.ones(self.nnz)), True, "strong")
        if np.bincount(blocks).max() > self.size / 2:
            return None
        # SciPy numbers them in a topological order, but does not promise to.
        gaps = blocks.take(entry_rows(self.matrix)) - blocks.take(self.matrix.indices)
        return blocks if gaps.min() >= 0 else blocks.max() - blocks if gaps.max() <= 0 else None

    @cached_property
    def has_small_blocks(self) -> bool:
        """Whether it is block triangular, with blocks too small to fill much."""
        blocks = self.triangular_blocks
        return blocks is not None and np.bincount(blocks).max() <= _SAMPLE_SIZE

    @cached_property
    def reordered_band(self) -> tuple[Vector, int]:
        """The reverse Cuthill-McKee order, and the band in that order."""
        graph = with_data(self.matrix, np.ones(self.nnz, np.int8))
        order = reverse_cuthill_mckee(graph)
        offsets = offsets_in_order(graph, order)
        return order, int(offsets.max()) - int(offsets.min()) + 1

    @property
    def least_band(self) -> int:
        """About the least band in any order: that of the widest breadth-first level."""
        return self.size if self.border.size else int(np.diff(self._search[1], prepend=0).max())

    @property
    def is_thin(self) -> bool:
        """Whether reordering makes the band narrow."""
        return self.is_narrow(self.least_band) and self.is_narrow(self.reordered_band[1])

    @property
    def hardly_fills(self) -> bool:
        """Whether its factors are about as sparse as the matrix."""
        return self.band_border is not None or self.like_network or self.is_thin

    @property
    def has_light_factors(self) -> bool:
        """Whether its factors take so little work that a supernodal analysis would not pay."""
        return not self.border.size and self.operations < 200 * self.nnz

    @cached_property
    def _sparse_part(self) -> Matrix:
        if not self.border.size:
            return self.matrix
        # Every node is two steps from any other by way of a dense row.
        dense = np.zeros(self.size, bool)
        dense[self.border] = True
        return masked(self.matrix, ~dense[self.matrix.indices])

    @property
    def is_scattered(self) -> bool:
        """Whether most rows reach into other parts of memory than the row before them does."""
        indptr, rows = self.matrix.indptr, np.arange(0, self.size - 1, self.size // 100 + 1)
        ends = [indptr[rows + k + last] - last for last in (0, 1) for k in (0, 1)]
        columns = self.matrix.indices.take(ends, mode="clip")
        jumps = np.abs(columns[1::2] - columns[::2]).max(axis=0)
        # In a random numbering the median is a tenth of the size or more.
        return bool(np.median(jumps) > self.size / 50)

    @property
    def local_order(self) -> Vector:
        """An order that keeps neighbours together: breadth first, and then what is not reached."""
        order, is_left = self._first_search, np.ones(self.size, bool)
        is_left[order] = False
        return np.concatenate([order, np.flatnonzero(is_left).astype(order.dtype)])

    @cached_property
    def _connected(self) -> Vector:
        """The nodes with many neighbours. Searches start there, as a boundary row leads nowhere."""
        degrees = np.diff(self._sparse_part.indptr)
        degrees[self.border] = 0
        return degrees >= degrees.mean()

    @cached_property
    def _first_search(self) -> Vector:
        return breadth_first_order(self._sparse_part, self._connected.argmax(), True, False)

    @cached_property
    def _search(self) -> tuple[Vector, list[int]]:
        """The nodes in breadth-first order from an outlying one, and where each level ends."""
        connected = self._connected
        # A banded numbering runs from one end of the graph to the other, as a first search would.
        order = np.arange(self.size) if self.band < self.size / 8 else self._first_search
        outlying = order[order.size - 1 - np.argmax(connected[order[::-1]])]
        order, parents = breadth_first_order(self._sparse_part, outlying)
        # The search may not reach every node, so this is no permutation.
        places = np.empty(self.size, int)
        places[order] = np.arange(order.size)
        # Children come in the order of their parents, so a level ends with the last one's children.
        parent_places, ends = places.take(parents.take(order[1:])), [1]
        # With more levels the graph is thinner than a plane mesh, and the rest are not needed.
        while ends[-1] < order.size and len(ends) < 4 * math.sqrt(self.size):
            ends.append(1 + int(parent_places.searchsorted(ends[-1])))
        return order, ends

    @cached_property
    def red_black(self) -> tuple[Vector, Vector] | None:
        """Two sets of nodes with no edge inside either, if the graph is connected and has them."""
        order, ends = self._search
        if ends[-1] < self.size:
            return None
        signs = np.empty(self.size, np.int8)
        signs[order] = np.resize(np.array([1, -1], np.int8), len(ends)).repeat(
            np.diff(ends, prepend=0)
        )
        matrix = self.matrix
        alike = signs[matrix.indices] == signs.repeat(np.diff(matrix.indptr))
        # The diagonal is taken to be stored.
        if np.count_nonzero(alike) > self.size:
            return None
        return np.flatnonzero(signs > 0), np.flatnonzero(signs < 0)

    @property
    def diameter(self) -> int:
        """The number of breadth-first levels: a lower bound on the steps of a simple iteration."""
        return len(self._search[1])

    @cached_property
    def like_network(self) -> bool:
        """Whether the graph is so nearly a tree that its factors hardly fill."""
        # Four neighbours a node make as many cycles as nodes, unless triangles account for them.
        if self.nnz > 4.9 * self.size and self.red_black is not None:
            return False
        nodes = self._search[0][:_SAMPLE_SIZE]
        rows = self.matrix[nodes]
        sample = rows[:, nodes]
        if sample.nnz < 0.75 * rows.nnz:
            # Most paths leave the sample before they close, so it says nothing of the fill.
            return False
        sample.data[:] = 1
        sample = sample + diagonal_matrix(np.full(nodes.size, 2.0 * nodes.size))
        factors = superlu_factors(sample.tocsc(), **ON_DIAGONAL)
        return bool(factors.nnz < 2.5 * sample.nnz)

    @cached_property
    def operations(self) -> float:
        """An estimate of the operations in an LU factorisation, from its largest separator.

        The nodes of the middle level that lead on to the next cut the graph in two. Nested
        dissection of a plane or solid mesh takes about twenty times the cube of their number
        (George, 1973).
        """
        order, ends = self._search
        level = min(int(np.searchsorted(ends, ends[-1] / 2)), len(ends) - 2)
        if level < 1:
            return 0.0
        beyond = np.zeros(self.size)
        beyond[order[ends[level] :]] = 1
        rows = self._sparse_part[order[ends[level - 1] : ends[level]]]
        separator = float(np.count_nonzero(with_data(rows, np.ones(rows.nnz)) @ beyond))
        # A long graph has many such separators: more levels than it takes to grow to its width.
        widths = np.diff(ends, prepend=0)
        growth = 1 + np.argmax(2 * widths >= widths.max())
        pieces = max(1.0, ends[-1] / widths.max() / (2 * growth))
        # The graph may have other components like the one that was searched.
        return float(20 * separator**3 * pieces * self.size / order.size)
