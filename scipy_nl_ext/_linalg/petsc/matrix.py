"""A matrix of which each rank holds some rows. Nothing here is as long as a whole vector."""

import numpy as np
from scipy import sparse

from ..._core.forking import cached_property
from ..._core.space import Space
from ..._core.types import Function, Matrix, Vector
from ..guard import native_vector
from ..matrices import Operator, canonical, check_indices, is_finite, same_pattern
from ..submatrix import masked
from .library import communicator, load_petsc


class DistributedMatrix(Operator):
    """A rank's `rows`, with global column numbers, as an operator on its slice of a vector."""

    has_entries = True

    def __init__(self, rows: Matrix, space: Space) -> None:
        size = rows.shape[0]
        # PETSc would raise on one rank while the others wait.
        check_indices(rows, "This rank's part of the matrix, with global column numbers,")
        super().__init__((size, size), None)  # type: ignore[arg-type]
        self.rows, self.space, self.start = rows, space, space.start(size)

    @cached_property
    def is_finite(self) -> bool:  # type: ignore[override]
        """Whether the entries on every rank are."""
        return not self.space.max(not is_finite(self.rows))

    def _matvec(self, v: Vector) -> Vector:
        return self._native.multiply(v.ravel())

    @cached_property
    def _native(self) -> "NativeMatrix":
        return NativeMatrix(self)

    def diagonal(self) -> Vector:
        """The part of the diagonal that is on this rank."""
        return self.rows.diagonal(self.start)

    def shifted(self, shift: Vector | float) -> "DistributedMatrix":
        """The sum with a diagonal matrix."""
        total = self.rows + self.diagonal_rows(np.full(self.shape[0], shift))
        return DistributedMatrix(canonical(total), self.space)

    def diagonal_rows(self, values: Vector) -> Matrix:
        """The same rows of a diagonal matrix."""
        starts = np.arange(values.size + 1)
        return canonical(
            sparse.csr_array((values, self.start + starts[:-1], starts), self.rows.shape)
        )


class NativeMatrix:
    """PETSc's form of a pattern, on arrays of ours that are filled from one matrix after another.

    It stores the whole diagonal, without which PETSc's factorisations raise on single ranks.
    """

    def __init__(self, matrix: DistributedMatrix) -> None:
        petsc, rows, size = load_petsc(), matrix.rows, matrix.shape[0]
        self._space, self._pattern = matrix.space, rows
        # The entries are marked 2, 4, 6, ... and one is added on the diagonal, to find them later.
        index = np.int32 if rows.nnz < 2**30 - 1 else np.int64
        numbers = np.arange(2, 2 * rows.nnz + 1, 2, dtype=index)
        numbers = sparse.csr_array((numbers, rows.indices, rows.indptr), rows.shape)
        if not matrix.diagonal().all():
            numbers = numbers + matrix.diagonal_rows(np.ones(size)).astype(index)
        is_own = (numbers.indices >= matrix.start) & (numbers.indices < matrix.start + size)
        parts = (masked(numbers, is_own), matrix.start), (masked(numbers, ~is_own), 0)
        self._sources = [(part.data // 2 - 1).astype(np.intp) for part, _ in parts]
        self._missing = [np.flatnonzero(sources < 0) for sources in self._sources]
        self._values = [np.zeros(part.nnz) for part, _ in parts]
        arrays = [
            (
                part.indptr.astype(petsc.IntType),
                (part.indices - first).astype(petsc.IntType),
                values,
            )
            for (part, first), values in zip(parts, self._values, strict=True)
        ]
        comm = communicator(matrix.space)
        if petsc.ScalarType is not np.float64:
            raise ImportError("PETSc must be a build for real numbers in double precision.")
        self.mat = petsc.Mat().createAIJWithArrays(
            [(size, rows.shape[1])] * 2, arrays if comm.size > 1 else arrays[0], comm=comm
        )
        self._operand, self._image = self.mat.createVecs()
        self.fill(rows)

    def fits(self, rows: Matrix) -> bool:
        """Whether `rows` have this pattern, on every rank."""
        return not self._space.max(not same_pattern(rows, self._pattern))

    def fill(self, rows: Matrix) -> None:
        """Take the values of rows that fit."""
        self._pattern = rows
        for values, sources, missing in zip(
            self._values, self._sources, self._missing, strict=True
        ):
            if rows.nnz:
                rows.data.take(sources, out=values, mode="wrap")
            values[missing] = 0.0
        self.mat.assemble()

    def multiply(self, v: Vector) -> Vector:
        """The product with a vector."""
        return self.apply(self.mat.mult, v)

    def apply(self, operation: Function, v: Vector) -> Vector:
        """The result of PETSc's ``operation(operand, image)`` on `v`."""
        self._space.max(0.0)
        self._operand.array[:] = native_vector(v, self._pattern.shape[0])
        operation(self._operand, self._image)
        return self._image.array_r.copy()


class Ghosts:
    """Fetches the entries with the global numbers `wanted` from a vector of slices."""

    def __init__(self, wanted: Vector, size: int, space: Space) -> None:
        petsc, self._space = load_petsc(), space
        self._slices = petsc.Vec().createMPI((size, None), comm=communicator(space))
        self._fetched = petsc.Vec().createSeq(wanted.size, comm=petsc.COMM_SELF)
        numbers = petsc.IS().createGeneral(wanted.astype(petsc.IntType), comm=petsc.COMM_SELF)
        self._scatter = petsc.Scatter().create(self._slices, numbers, self._fetched, None)

    def __call__(self, mine: Vector) -> Vector:
        """The wanted entries, where this rank's slice is `mine`."""
        self._space.max(0.0)
        self._slices.array[:] = mine
        self._scatter.scatter(self._slices, self._fetched)
        return self._fetched.array_r.copy()

    def collect(self, parts: Vector) -> Vector:
        """The slice of the sum over all ranks of `parts`, one for each wanted entry."""
        self._space.max(0.0)
        self._fetched.array[:], self._slices.array[:] = parts, 0.0
        self._scatter.scatter(self._fetched, self._slices, addv=True, mode=True)
        return self._slices.array_r.copy()
