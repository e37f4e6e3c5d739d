"""Cheap measurements of the values of a sparse matrix, from which its solver is chosen."""

import math

import numpy as np

from ..._core.forking import cached_property
from ..._core.space import sample_of
from ..._core.types import Matrix, Vector
from ..matrices import is_symmetric, row_sizes, same_pattern
from ..transforms.rows import pinned_rows
from ..transforms.saddle import is_saddle_point, mirror_entries
from .graph import Graph


class Structure:
    """Facts about one square sparse matrix, each worked out on first use.

    A `known` graph is used again if it has the same pattern.
    """

    def __init__(self, matrix: Matrix, known: Graph | None = None) -> None:
        self.matrix = matrix
        self.size = matrix.shape[0]
        self.graph = known if known and same_pattern(matrix, known.matrix) else Graph(matrix)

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
        return not self.diagonal.all() and is_saddle_point(self.matrix, self.mirrors)

    @cached_property
    def mirrors(self) -> Vector:
        """Where the transpose of each entry is stored."""
        return mirror_entries(self.matrix)

    @cached_property
    def _row_sizes(self) -> Vector:
        return row_sizes(self.matrix)

    @cached_property
    def _row_sums(self) -> Vector:
        return self.matrix @ np.ones(self.size)

    @cached_property
    def has_pinned_rows(self) -> bool:
        """Whether some equations, but not all, fix one unknown each."""
        return 0 < np.count_nonzero(pinned_rows(self.diagonal, self._row_sizes)) < self.size

    @cached_property
    def dominance(self) -> float:
        """The off-diagonal sum of magnitudes over the diagonal entry, in most rows."""
        return _in_most_rows(self._row_sizes, self.diagonal) - 1

    @cached_property
    def like_laplacian(self) -> bool:
        """Whether multigrid should suit it."""
        return not self.graph.border.size and is_like_laplacian(
            self.diagonal, self._row_sums, self._row_sizes
        )

    @property
    def wave_number(self) -> float:
        """The wave number k of a Helmholtz operator over its mesh's least, at which it is singular.

        On a square of m points a side, a row sums to ``-(kh)²/4`` of its diagonal entry, the least
        ``kh`` is ``π√2/m``, and the diameter is 2m.
        """
        shift = _in_most_rows(-np.sign(self.diagonal) * self._row_sums, self.diagonal, 0.5)
        return math.sqrt(max(shift, 0.0)) * self.graph.diameter / math.pi / math.sqrt(2)

    @cached_property
    def has_conservative_scaling(self) -> bool:
        """Whether the rows are scaled as in a conservation law, so that the columns balance too."""
        if not self.one_signed_diagonal:
            return False
        if np.abs(self.diagonal).max() <= 4 * np.abs(self.diagonal).min():
            return True
        columns = np.bincount(self.matrix.indices, np.abs(self.matrix.data), self.size)
        return _in_most_rows(columns, self.diagonal) - 1 <= 1.5 * self.dominance


def is_like_laplacian(diagonal: Vector, sums: Vector, sizes: Vector) -> bool:
    """Whether the off-diagonal entries mostly oppose the diagonal, and do not outweigh it.

    `sums` and `sizes` add up each row and its magnitudes. Elements of second order have entries of
    both signs, with a dominance of 5/3.
    """
    if _in_most_rows(sizes, diagonal) - 1 > 2:
        return False
    opposing, total = np.mean(1 - sums / diagonal), np.mean(sizes / np.abs(diagonal) - 1)
    return _in_most_rows(-np.sign(diagonal) * sums, diagonal) < 0.05 and bool(
        opposing > 0.6 * total
    )


def _in_most_rows(sums: Vector, diagonal: Vector, share: float = 0.9) -> float:
    """A bound on ``sums / |diagonal|`` in that `share` of the rows."""
    if not diagonal.all():
        return math.inf
    return float(np.quantile(sample_of(sums) / np.abs(sample_of(diagonal)), share))
