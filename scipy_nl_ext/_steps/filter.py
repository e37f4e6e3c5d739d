"""The multidimensional filter of Arzani and Peyghami (2016)."""

import numpy as np

from .._core.points import Point
from .._core.space import Space
from .._core.types import Vector


class Filter:
    """Residuals seen so far. A new one is accepted if it beats each of them in some component.

    u beats v in component j if ``|u_j|^μ₁ + θ₂|u|^μ₂ <= |v_j|^μ₁ + θ₁|v|^μ₂``.
    """

    def __init__(
        self, space: Space, capacity: int, mu: tuple[float, float], theta: tuple[float, float]
    ) -> None:
        self._space = space
        self._capacity = capacity
        self._mu = mu
        self._theta = theta
        #: For each stored v, its norm and the right-hand side of the test.
        self.entries: list[tuple[float, Vector]] = []

    def admit(self, point: Point) -> bool:
        """Add the residual at `point` if it is accepted, and drop those it beats throughout."""
        if point.norm == np.inf:
            return False
        envelope = np.abs(point.f)
        envelope **= self._mu[0]
        margin = np.float64(point.norm) ** self._mu[1]
        envelope += self._theta[1] * margin
        if not all(self._space.any(envelope <= stored) for _, stored in self.entries):
            return False
        self.entries = [entry for entry in self.entries if self._space.any(envelope > entry[1])]
        if len(self.entries) >= self._capacity:
            # The largest residual is the one least likely to refuse anything.
            self.entries.sort(key=lambda entry: entry[0])
            self.entries.pop()
        envelope -= (self._theta[1] - self._theta[0]) * margin
        self.entries.append((point.norm, envelope))
        return True
