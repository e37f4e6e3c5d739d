"""The independent blocks of a Jacobian, sorted into batches of one shape."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._core.residual import Residual
from .._core.space import irregular
from .._core.types import Matrix, Vector
from .._linalg.matrices import canonical, entry_rows, same_pattern

#: With fewer blocks than this, one step length for all of them costs little.
FEWEST_BLOCKS = 10
# Beyond this many unknowns in a block, a sparse factorisation beats batched dense ones.
_LARGEST_BLOCK = 32


@dataclass(frozen=True)
class Batch:
    """The indices of blocks of one shape. The last axis of every array runs over the blocks.

    Short blocks are padded with a row, one past the last, that stands for zero.
    """

    rows: Vector
    columns: Vector


class Partition:
    """Which block each unknown and each equation is in."""

    def __init__(self, of_row: Vector, of_column: Vector, count: int) -> None:
        self.of_row, self.of_column = of_row, of_column
        self._pattern: Matrix = None
        #: Whether block i is equation i and unknown i.
        self.is_diagonal = of_row is of_column and count == of_row.size
        if self.is_diagonal:
            self.count, self.width, self.batches = count, 1, [Batch(of_row[None], of_row[None])]
            self.colours = self._row_places = self._batch_of = np.zeros(count, np.intp)
            self._slot = of_row
            return
        widths, heights = (np.bincount(of, minlength=count) for of in (of_column, of_row))
        self.count, self.width = int(np.count_nonzero(widths)), int(widths.max())
        rows, columns = _Members(of_row, heights), _Members(of_column, widths)
        #: The place of each unknown in its block, which is also its colour for differences.
        self.colours, self._row_places = columns.places, rows.places
        self.batches = []
        # Heights within a factor of two share a batch, so that there are few batches.
        kinds = widths + (self.width + 1) * np.frexp(heights)[1]
        self._batch_of, self._slot = np.zeros(count, np.intp), np.zeros(count, np.intp)
        for kind in np.flatnonzero(np.bincount(kinds)):
            blocks = np.flatnonzero(kinds == kind)
            if widths[blocks[0]]:
                self._batch_of[blocks], self._slot[blocks] = (
                    len(self.batches),
                    np.arange(blocks.size),
                )
                self.batches.append(Batch(rows.table(blocks), columns.table(blocks)))

    def unknowns_with(self, equations: Vector) -> Vector:
        """Which unknowns share a block with any of the marked `equations`."""
        if self.is_diagonal:
            return equations
        return (np.bincount(self.of_row, equations, self._slot.size) > 0).take(self.of_column)

    def equations_with(self, unknowns: Vector) -> Vector:
        """Which equations share a block with any of the marked `unknowns`."""
        return (np.bincount(self.of_column, unknowns, self._slot.size) > 0).take(self.of_row)

    def pattern(self, columns: Vector | bool = True) -> Matrix:
        """The pattern in which every block is full, in the marked `columns`."""
        return _sharing(self.of_row, np.where(columns, self.of_column, self.of_row.max() + 1))

    def stacks(self, matrix: Matrix) -> list[Vector] | None:
        """The blocks of each batch, indexed by column, row and block; None if it couples any."""
        if self.is_diagonal and matrix.nnz == self.count and (diagonal := matrix.diagonal()).all():
            return [diagonal.reshape(1, 1, -1)]
        if self._pattern is None or not same_pattern(matrix, self._pattern):
            rows, columns = entry_rows(matrix), matrix.indices
            blocks = self.of_column.take(columns)
            if not np.array_equal(blocks, self.of_row.take(rows)):
                return None
            heights, counts = np.array([batch.rows.shape for batch in self.batches]).T
            sizes = heights * counts * [len(batch.columns) for batch in self.batches]
            batch = self._batch_of.take(blocks) if len(self.batches) > 1 else 0
            places = self.colours.take(columns) * heights[batch] + self._row_places.take(rows)
            self._ends = np.cumsum(sizes)
            self._places = (
                (self._ends - sizes)[batch] + places * counts[batch] + self._slot.take(blocks)
            )
            self._pattern = matrix
        values = np.zeros(self._ends[-1])
        values[self._places] = matrix.data
        parts = zip(self.batches, np.split(values, self._ends[:-1]), strict=True)
        return [part.reshape(len(batch.columns), *batch.rows.shape) for batch, part in parts]


class _Members:
    """The rows or the columns of each block."""

    def __init__(self, of: Vector, sizes: Vector) -> None:
        self._order, self._sizes = np.argsort(of, kind="stable"), sizes
        self._starts = np.cumsum(sizes) - sizes
        self.places = np.empty(of.size, np.intp)
        self.places[self._order] = np.arange(of.size) - self._starts.repeat(sizes)

    def table(self, blocks: Vector) -> Vector:
        sizes = self._sizes.take(blocks)
        places = np.arange(max(sizes.max(), 1))[:, None]
        members = self._order.take(self._starts.take(blocks) + places, mode="clip")
        return (
            members
            if sizes.min() == len(places)
            else np.where(places < sizes, members, self._order.size)
        )


def as_entries(jacobian: Matrix) -> Matrix | None:
    """`jacobian` in sparse form, if it is sparse in form or in fact."""
    if (
        isinstance(jacobian, np.ndarray)
        and FEWEST_BLOCKS * np.count_nonzero(jacobian) <= jacobian.size
    ):
        return canonical(jacobian)
    return jacobian if sparse.issparse(jacobian) else None


def partition_of(pattern: Matrix, square: bool, fewest: int = FEWEST_BLOCKS) -> Partition | None:
    """The blocks, if they are many and small, and `square` if they must be."""
    rows = pattern.shape[0]
    stored = np.count_nonzero(pattern.diagonal()) if square else 0
    # A Jacobian that stores nothing may well be diagonal; a later one will show if it is not.
    if square and stored == pattern.nnz and (stored > rows / 2 or stored == 0):
        return Partition(places := np.arange(rows), places, rows) if rows >= FEWEST_BLOCKS else None
    if square and stored > rows / 2:
        # Each equation goes with its own unknown, even where that derivative happens to be zero.
        if _reaches_far(pattern):
            return None
        count, of_row = connected_components(pattern, connection="weak")
        of_row = of_column = of_row.astype(np.intp)
    else:
        count, of_row, of_column = components(pattern)
    widths, heights = (np.bincount(of, minlength=count) for of in (of_column, of_row))
    many = np.count_nonzero(widths * heights) >= fewest and widths.max() <= _LARGEST_BLOCK
    if not many or (square and (widths != heights).any()):
        return None
    return Partition(of_row, of_column, count)


def components(pattern: Matrix) -> tuple[int, Vector, Vector]:
    """The number of independent blocks, and that of each row and of each column."""
    (rows, columns), ones = pattern.shape, np.ones(pattern.nnz, np.int8)
    starts = np.append(pattern.indptr, np.full(columns, pattern.nnz, pattern.indptr.dtype))
    graph = sparse.csr_array((ones, pattern.indices + rows, starts), (rows + columns,) * 2)
    count, labels = connected_components(graph, connection="weak")
    return count, labels[:rows].astype(np.intp), labels[rows:].astype(np.intp)


def with_unseen_rows(pattern: Matrix | None, unseen: Vector) -> Matrix | None:
    """A detected `pattern`, with each of the rows `unseen` in the block that it is likely in.

    A row that is not finite shows no dependence. Such rows go to blocks that are short of rows
    beside the others, and else to the block of the row before them, if each block's rows are
    together. Failing that, they stay empty.
    """
    if pattern is None or not unseen.size or not (partition := partition_of(pattern, False, 1)):
        return pattern
    labels, of_row = partition.of_column.copy(), partition.of_row
    # The unknowns of blocks with no finite row at all are taken in groups of the usual width.
    lone = np.flatnonzero(np.bincount(pattern.indices, minlength=labels.size) == 0)
    labels[lone] = labels[lone[np.arange(lone.size) // partition.width * partition.width]]
    blocks, seen = np.unique(labels), np.delete(np.arange(of_row.size), unseen)
    heights = np.bincount(of_row[seen], minlength=blocks[-1] + 1)[blocks]
    owners = blocks.repeat(heights.max() - heights)
    if owners.size != unseen.size:
        seen = np.flatnonzero(np.diff(pattern.indptr))
        is_scattered = np.count_nonzero(np.diff(of_row[seen])) >= np.unique(of_row[seen]).size
        blank = np.unique(labels[lone])
        # Fewer rows than blank blocks cannot be why those are blank.
        blank = blank[: blank.size * (blank.size <= unseen.size)]
        if is_scattered and not blank.size:
            return pattern
        beside = of_row[seen.take(np.searchsorted(seen, unseen) - 1, mode="clip")]
        owners = np.resize(blank, unseen.size) if blank.size else beside
    of_row = of_row.copy()
    of_row[unseen] = owners
    return _sharing(of_row, labels)


def _sharing(of_row: Vector, of_column: Vector) -> Matrix:
    """The pattern that joins each row to the columns with its label."""
    count = max(of_row.max(), of_column.max()) + 1
    rows, columns = (
        sparse.csr_array((np.ones(of.size), of, np.arange(of.size + 1)), (of.size, count))
        for of in (of_row, of_column)
    )
    return canonical(rows @ columns.T)


def _reaches_far(pattern: Matrix) -> bool:
    """Whether the block of the middle unknown is large, which a few rows are enough to show."""
    starts, columns = memoryview(pattern.indptr), memoryview(pattern.indices)
    reached = [pattern.shape[0] // 2]
    for row in reached:
        for column in columns[starts[row] : starts[row + 1]]:
            if column not in reached:
                reached.append(column)
                if len(reached) > _LARGEST_BLOCK:
                    return True
    return False


def seems_to_have_blocks(residual: Residual, x: Vector, f: Vector) -> bool:
    """Whether the unknowns that are coupled to the middle one are few, by a short search.

    That takes a few calls, where finding the whole pattern takes dozens.
    """
    moved = np.zeros(x.size, bool)
    moved[x.size // 2] = True
    nudge = 1e-4 * np.where(x == 0, 1.0, x) * irregular(x.size)
    for _ in range(3):
        changed = np.abs(residual(x + moved * nudge) - f) > 0
        if not (changed & ~moved).any():
            return True
        moved |= changed
        if np.count_nonzero(moved) > _LARGEST_BLOCK:
            break
    return False
