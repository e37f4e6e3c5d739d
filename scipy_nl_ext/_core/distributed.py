"""Vectors that are spread over the ranks of an MPI communicator.

Every decision of a solver rests on a reduction, so all ranks take the same branch. All reductions
have one size and one operation, and carry a flag. A rank that fails can therefore join whichever
comes next, and every rank learns of the failure there.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .optional import required_module
from .space import SERIAL, Space, local_dot
from .types import Function, Vector

# The flag, a maximum, and room for the sums of a GMRES cycle.
_FAILED, _MAXIMUM, _SUMS, _LENGTH = 0, 1, 2, 40


class _OtherRankFailed(RuntimeError):
    """What the ranks that did not fail raise."""


def _combine(incoming: Any, kept: Any, _: Any) -> None:
    a, b = np.frombuffer(incoming), np.frombuffer(kept)
    np.maximum(a[:_SUMS], b[:_SUMS], out=b[:_SUMS])
    b[_SUMS:] += a[_SUMS:]


class DistributedSpace(Space):
    """Each rank holds a slice, which may be empty."""

    distributed = True

    def __init__(self, comm: Any) -> None:
        self.comm, self.prints = comm, comm.rank == 0

    def open(self, mpi: Any) -> None:
        """Begin a solve."""
        # As one item of a derived type, the buffer is never cut up on its way.
        self._type = mpi.DOUBLE.Create_contiguous(_LENGTH).Commit()
        self._operation = mpi.Op.Create(_combine, commute=True)
        self._size: int | None = None
        self._start: int | None = None
        self._unchecked = True

    def close(self) -> None:
        """Free the MPI handles."""
        self._operation.Free()
        self._type.Free()

    def _reduce(self, maximum: float = 0.0, sums: Any = (), failure: str = "") -> Vector:
        mine, total = np.zeros((2, _LENGTH))
        mine[_FAILED], mine[_MAXIMUM] = bool(failure), maximum
        mine[_SUMS : _SUMS + len(sums)] = sums
        self.comm.Allreduce([mine, 1, self._type], [total, 1, self._type], self._operation)
        self._unchecked = False
        if total[_FAILED]:
            rank, what = next(item for item in enumerate(self.comm.allgather(failure)) if item[1])
            if not failure:
                raise _OtherRankFailed(f"The solve ended because rank {rank} raised {what}")
        return total

    def fail(self, error: BaseException) -> None:
        """Tell the other ranks, unless the error came from one of them."""
        if not isinstance(error, _OtherRankFailed):
            self._reduce(failure=f"{type(error).__name__}: {error}")

    def sum(self, local: Vector) -> Vector:
        room = _LENGTH - _SUMS
        parts = [local[start : start + room] for start in range(0, max(local.size, 1), room)]
        return np.concatenate(
            [self._reduce(sums=part)[_SUMS : _SUMS + part.size] for part in parts]
        )

    def max(self, local: float) -> float:
        return float(self._reduce(local)[_MAXIMUM])

    def dot(self, a: Vector, b: Vector) -> float:
        return self._reduce(sums=[local_dot(a, b)])[_SUMS]

    def size(self, a: Vector) -> int:
        if self._size is None:
            self._size = int(self._reduce(sums=[a.size])[_SUMS])
        return self._size

    def start(self, size: int) -> int:
        if self._start is None:
            self._reduce()
            self._start = self.comm.exscan(size) or 0
        return self._start

    def common_value(self, local: float) -> float:
        total = self._reduce(local, [local])
        largest, mean = float(total[_MAXIMUM]), total[_SUMS] / self.comm.size
        if np.isfinite(mean) and abs(largest - mean) > 1e-6 * abs(largest) + 1e-290:
            raise ValueError(
                "With comm, fun must return the whole objective on every rank, but the ranks' "
                f"values differ: this one has {local:.6g}. Add the parts with comm.allreduce."
            )
        return largest

    def guard(self, function: Function, always: bool = False) -> Function:
        def guarded(*args: Any, **kwargs: Any) -> Any:
            # A rank that has failed would never join the function's own halo exchange.
            if always or self._unchecked:
                self._reduce()
            self._unchecked = True
            return function(*args, **kwargs)

        return guarded


@contextmanager
def space_for(comm: Any, earlier: Space = SERIAL) -> Iterator[Space]:
    """The space of one solve. An exception on any rank ends the solve on all of them.

    The space of an `earlier` solve serves again, since what was kept from that refers to it.
    """
    if comm is None:
        yield SERIAL
        return
    mpi = required_module("mpi4py.MPI", "The option comm", "mpi4py")
    if not isinstance(comm, mpi.Intracomm):
        raise TypeError(f"comm must be an mpi4py communicator, got {type(comm).__name__}.")
    space = earlier if isinstance(earlier, DistributedSpace) else DistributedSpace(comm)
    space.open(mpi)
    try:
        yield space
        space.max(0.0)  # A rank may have failed since the last reduction.
    except BaseException as error:
        space.fail(error)
        raise
    finally:
        space.close()


def refuse_comm(what: str, instead: str) -> ValueError:
    """The error for something that cannot run distributed."""
    return ValueError(f"{what} cannot run on distributed vectors, so it refuses comm. {instead}")
