"""Finding the blocks of a problem, and reporting on them."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._core.stop import Reason, Stop
from .._core.types import Matrix, Vector
from .._linalg.matrices import canonical, with_data
from .partition import Partition, as_entries, partition_of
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
            pattern = canonical(sum(with_data(p, np.ones(p.nnz)) for p in (pattern, self._pattern)))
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
