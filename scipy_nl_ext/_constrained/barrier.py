"""The logarithmic barrier of the bounds on w, and their multipliers z."""

import numpy as np

from .._core.bounds import Box
from .._core.types import EPS, Vector

# The share of the way to a bound at which a start may lie, and the damping of one-sided variables.
_KAPPA_1, _KAPPA_D = 1e-2, 1e-5
_KAPPA_SIGMA = 1e10


class Barrier:
    """The finite bounds of `box`, lower ones first."""

    def __init__(self, box: Box) -> None:
        below, above = np.isfinite(box.lower), np.isfinite(box.upper)
        self._box, self._size = box, below.size
        self.places = np.concatenate([np.flatnonzero(below), np.flatnonzero(above)])
        self.sides = np.repeat([1.0, -1.0], [below.sum(), above.sum()])
        self._limits = np.concatenate([box.lower[below], box.upper[above]])
        self._damping = _KAPPA_D * (below != above)[self.places]
        self._least_gaps = EPS * np.abs(self._limits) + 1e-290

    def pushed_inside(self, w: Vector, share: float = _KAPPA_1) -> Vector:
        """A start that is strictly within the bounds."""
        lower, upper = self._box.lower, self._box.upper
        low, high = (
            np.nan_to_num(share * np.fmin(np.maximum(np.abs(limit), 1.0), upper - lower), posinf=0)
            for limit in (lower, upper)
        )
        return np.minimum(np.maximum(w, lower + low), upper - high)

    def gaps(self, w: Vector) -> Vector:
        """The distance to each bound. Rounding may have closed one."""
        return np.maximum(self.sides * (w[self.places] - self._limits), self._least_gaps)

    def gathered(self, by_bound: Vector) -> Vector:
        """The sum over the bounds of each variable."""
        return np.bincount(self.places, by_bound, self._size).astype(float, copy=False)

    def value(self, w: Vector, mu: float) -> float:
        """What it adds to the objective."""
        gaps = self.gaps(w)
        return mu * float(self._damping @ gaps - np.log(gaps).sum())

    def gradient(self, gaps: Vector, mu: float) -> Vector:
        """That of `value`."""
        return self.gathered(mu * self.sides * (self._damping - 1 / gaps))

    def closing(self, step: Vector) -> Vector:
        """The change in each gap."""
        return self.sides * step[self.places]

    def near_primal(self, z: Vector, gaps: Vector, mu: float) -> Vector:
        """`z`, within a fixed factor of its values on the central path."""
        return np.clip(z, mu / (_KAPPA_SIGMA * gaps), _KAPPA_SIGMA * mu / gaps)


def to_boundary(values: Vector, changes: Vector, tau: float) -> float:
    """The longest step, up to one, that uses at most the fraction `tau` of each of `values`."""
    return tau / max(float(np.max(-changes / values, initial=0.0)), tau)
