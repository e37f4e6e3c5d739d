"""Cheap measurements of a sparse matrix, from which its solver is chosen."""

import math
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee

from ..._core.types import Matrix, Vector
from ..direct.superlu import ON_DIAGONAL, superlu_factors
from ..matrices import bandwidths, dense_lines, diagonal_matrix, is_symmetric, row_sizes, with_data
from ..submatrix import masked
from ..transforms.rows import pinned_rows
from ..transforms.saddle import mirror_entries, schur_diagonal

# Enough nodes for a mesh to show its fill, and few enough to factorise in milliseconds.
_SAMPLE_SIZE = 1000


class Structure:
    """Facts about one square sparse matrix, each worked out on first use."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.size = matrix.shape[0]

    @cached_property
    def band(self) -> int:
        """The number of diagonals from the lowest that holds an entry to the highest."""
        return sum(bandwidths(self.matrix)) + 1

    @cached_property
    def border(self) -> Vector:
        """The indices of the dense rows and columns."""
        columns = np.bincount(self.matrix.indices, minlength=self.size)
        return dense_lines(np.maximum(np.diff(self.matrix.indptr), columns), self.matrix.nnz)

    @cached_property
    def band_order(self) -> Vector | None:
        """An order that makes a narrow band of a thin graph (reverse Cuthill-McKee)."""
        if self.border.size or self._is_broad:
            return None
        graph = with_data(self.matrix, np.ones(self.matrix.nnz, np.int8))
        order = reverse_cuthill_mckee(graph)
        places = np.empty_like(order)
        places[order] = np.arange(self.size)
        offsets = places.take(graph.indices) - places.repeat(np.diff(graph.indptr))
        return order if self.is_narrow(int(offsets.max()) - int(offsets.min()) + 1) else None

    def is_narrow(self, band: int) -> bool:
        """Whether a `band` suits LAPACK, which is fast enough per entry to afford some zeros."""
        return band * self.size <= 12 * self.matrix.nnz

    @property
    def _is_broad(self) -> bool:
        """Whether the search shows levels too wide for a band, which must hold two of them."""
        return not self.is_narrow(int(np.diff(self._search[1], prepend=0).max()))

    @cached_property
    def diagonal(self) -> Vector:
        """The main diagonal."""
        return self.matrix.diagonal()

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the values are, as well as the pattern."""
        return is_symmetric(self.matrix)

    @cached_property
    def one_signed_diagonal(self) -> bool:
        """Whether the diagonal is all positive or all negative, as a definite matrix's is."""
        return bool((self.diagonal > 0).all() or (self.diagonal < 0).all())

    @cached_property
    def is_saddle_point(self) -> bool:
        """Whether the diagonal has zeros, which eliminating their neighbours would fill."""
        zeros = self.diagonal == 0
        return bool(zeros.any() and schur_diagonal(self.matrix, self.mirrors)[zeros].all())

    @cached_property
    def mirrors(self) -> Vector:
        """Where the transpose of each entry is stored."""
        return mirror_entries(self.matrix)

    @cached_property
    def _row_sizes(self) -> Vector:
        return row_sizes(self.matrix)

    @cached_property
    def has_pinned_rows(self) -> bool:
        """Whether some equations, but not all, fix one unknown each."""
        return 0 < np.count_nonzero(pinned_rows(self.diagonal, self._row_sizes)) < self.size

    def _in_most_rows(self, sums: Vector) -> float:
        """A bound on ``sums / diagonal`` in all but the worst tenth of the rows."""
        if not self.diagonal.all():
            return math.inf
        # An odd stride keeps all the fields of an interleaved system in the sample.
        sample = slice(None, None, 6 * (self.size // 6000) + 1)
        return float(np.quantile(sums[sample] / np.abs(self.diagonal[sample]), 0.9))

    @cached_property
    def dominance(self) -> float:
        """The off-diagonal sum of magnitudes over the diagonal entry, in most rows."""
        return self._in_most_rows(self._row_sizes) - 1

    @cached_property
    def like_laplacian(self) -> bool:
        """Whether the off-diagonal entries mostly oppose the diagonal, and do not outweigh it.

        Elements of second order have entries of both signs, with a dominance of 5/3.
        """
        if self.dominance > 2 or self.border.size:
            return False
        sums = np.sign(self.diagonal) * (self.matrix @ np.ones(self.size))
        sizes = np.abs(self.diagonal)
        opposing, total = np.mean(1 - sums / sizes), np.mean(self._row_sizes / sizes - 1)
        return self._in_most_rows(-sums) < 0.05 and bool(opposing > 0.6 * total)

    @cached_property
    def has_conservative_scaling(self) -> bool:
        """Whether the rows are in the units of a conservation law, which the columns then share."""
        if not self.one_signed_diagonal:
            return False
        if np.abs(self.diagonal).max() <= 4 * np.abs(self.diagonal).min():
            return True
        columns = np.bincount(self.matrix.indices, np.abs(self.matrix.data), self.size)
        return self._in_most_rows(columns) - 1 <= 1.5 * self.dominance

    @cached_property
    def _graph(self) -> Matrix:
        if not self.border.size:
            return self.matrix
        # Every node is two steps from any other by way of a dense row.
        dense = np.zeros(self.size, bool)
        dense[self.border] = True
        return masked(self.matrix, ~dense[self.matrix.indices])

    @cached_property
    def _search(self) -> tuple[Vector, list[int]]:
        """The nodes in breadth-first order from an outlying one, and where each level ends."""
        degrees = np.diff(self._graph.indptr)
        degrees[self.border] = 0
        # A boundary row leads nowhere, so the search starts from a well-connected node.
        connected = degrees >= degrees.mean()
        order = breadth_first_order(self._graph, int(np.argmax(connected)), True, False)
        outlying = order[order.size - 1 - np.argmax(connected[order[::-1]])]
        order, parents = breadth_first_order(self._graph, outlying)
        places = np.empty(self.size, int)
        places[order] = np.arange(order.size)
        # Children come in the order of their parents, so a level ends with the last one's children.
        parent_places, ends = places.take(parents.take(order[1:])), [1]
        # Past this depth the graph is thinner than a plane mesh, and the rest does not matter.
        while ends[-1] < order.size and len(ends) < 4 * math.sqrt(self.size):
            ends.append(1 + int(parent_places.searchsorted(ends[-1])))
        return order, ends

    @cached_property
    def red_black(self) -> tuple[Vector, Vector] | None:
        """Two sets of nodes with no edge inside either, if the graph is connected and has them."""
        order, ends = self._search
        if ends[-1] < self.size or not self.diagonal.all():
            return None
        signs = np.empty(self.size, np.int8)
        signs[order] = np.resize(np.array([1, -1], np.int8), len(ends)).repeat(
            np.diff(ends, prepend=0)
        )
        matrix = self.matrix
        alike = signs.take(matrix.indices) == signs.repeat(np.diff(matrix.indptr))
        if np.count_nonzero(alike) > self.size:
            return None
        # The search's own order keeps neighbours together in memory, where the given one does not.
        nodes = order if self.band > self.size / 4 else np.arange(self.size, dtype=order.dtype)
        return nodes[signs[nodes] > 0], nodes[signs[nodes] < 0]

    @property
    def depth(self) -> int:
        """The steps needed to cross the graph, which an unpreconditioned iteration must take."""
        return len(self._search[1])

    @cached_property
    def like_network(self) -> bool:
        """Whether the graph is so nearly a tree that its factors hardly fill."""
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
        rows = self._graph[order[ends[level - 1] : ends[level]]]
        separator = float(np.count_nonzero(with_data(rows, np.ones(rows.nnz)) @ beyond))
        # A long graph has many such separators: more levels than it takes to grow to its width.
        widths = np.diff(ends, prepend=0)
        growth = 1 + np.argmax(2 * widths >= widths.max())
        pieces = max(1.0, ends[-1] / widths.max() / (2 * growth))
        # The graph may have other components like the one that was searched.
        return float(20 * separator**3 * pieces * self.size / order.size)
