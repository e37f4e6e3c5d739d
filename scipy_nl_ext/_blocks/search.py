"""Finding the blocks of a problem, and reporting on them."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._core.points import Point
from .._core.residual import Residual
from .._core.stop import Reason, Stop
from .._core.types import Matrix, Vector
from .._derivatives.detection import find_pattern, union
from .._linalg.matrices import with_data
from .partition import Partition, as_entries, partition_of, with_unseen_rows
from .problem import Coupled

Result = TypeVar("Result")


class BlockFinder:
    """Looks for blocks once, and again whenever a Jacobian couples them."""

    def __init__(self, square: bool) -> None:
        self._square = square
        self._pattern: Matrix = None
        self.partition: Partition | None = None
        self.has_looked = False

    def look_at(self, jacobian: Matrix) -> Partition | None:
        """The blocks of `jacobian` and of the patterns before it."""
        pattern = None if jacobian is None else as_entries(jacobian)
        if pattern is not None and self._pattern is not None:
            pattern = union(*(with_data(p, np.ones(p.nnz)) for p in (pattern, self._pattern)))
        self.has_looked, self.partition = (
            True,
            None if pattern is None else partition_of(pattern, self._square),
        )
        self._pattern = pattern if self.partition else None
        return self.partition

    def solve(self, attempt: Callable[[Partition], Result]) -> Result | None:
        """What `attempt` returns on blocks that hold; None if there are none."""
        while self.partition is not None:
            try:
                return attempt(self.partition)
            except Coupled as coupled:
                known = self._pattern.nnz
                if self.look_at(coupled.jacobian) and self._pattern.nnz == known:
                    self.partition = None
        return None


def with_hidden_blocks(jacobian: Matrix) -> Matrix | None:
    """The pattern of a square `jacobian`. A block that starts where it is zero does not show."""
    pattern = as_entries(jacobian)
    if pattern is None or (filled := np.diff(pattern.indptr) > 0).all():
        return pattern
    is_hidden = filled.mean() > 0.5 and partition_of(pattern, square=True) is None
    return with_unseen_rows(pattern, np.flatnonzero(~filled)) if is_hidden else pattern


def detected_blocks(residual: Residual, start: Point) -> Matrix | None:
    """The pattern of the rows that are finite at `start`, from values alone."""
    finite = np.isfinite(start.f)
    with residual.tolerating():
        pattern = find_pattern(residual, start) if finite.any() else None
        if pattern is None or finite.all() or not (finite & (np.diff(pattern.indptr) == 0)).any():
            return pattern
        # Rows in the tail of a peak answer only to long moves, and would pass for spoilt ones.
        wide = find_pattern(residual, start, 50 * np.where(start.x == 0, 1.0, np.abs(start.x)))
    return pattern if wide is None else union(pattern, wide)


def failure(partition: Partition, converged: Vector, f: Vector, stop: Stop, advice: str) -> Stop:
    """How many blocks failed, and why. `advice` stands unless `stop` cut the solve short."""
    failed = np.unique(partition.of_column[~converged]).size
    count = f"{failed} of {partition.count} independent blocks failed"
    what = f"{count}; result.converged marks the rest."
    if stop.final:
        return Stop(stop.reason, f"{what} {stop.what}", stop.advice)
    if np.isfinite(f).all():
        return Stop(stop.reason, what, advice)
    what += f" {np.count_nonzero(~np.isfinite(f))} value(s) of the function are not finite."
    return Stop(Reason.NOT_FINITE, what, f"Look for NaN in the data. {advice}")
