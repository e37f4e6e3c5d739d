"""Limited-memory BFGS in the compact form of Byrd, Nocedal and Schnabel (1994)."""

import math
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import LbfgsInvHessProduct

from .._core.inputs import check_between
from .._core.points import Sample
from .._core.space import Space
from .._core.types import Vector
from .._minimisation.problem import Objective, Run
from .._steps.descent import Directions, descend
from .._steps.wolfe import LineSearch
from ._method import minimiser


@minimiser(distributes=True, takes_bounds=True)
def lbfgs(
    objective: Objective,
    point: Sample,
    *,
    maxcor: int | None = None,
    line_search: str = "approximate-wolfe",
    c1: float = 1e-4,
    c2: float = 0.9,
) -> Run:
    """Limited-memory BFGS, for any number of variables.

    The last steps S and changes of gradient Y are the rows of one array, so an iteration is two
    matrix-vector products. With R the upper triangle of ``SYᵀ``, D its diagonal and
    ``γ = s·y / y·y``, the direction is ``-γg - Sᵀq + γYᵀp``, where ``Rp = Sg`` and
    ``Rᵀq = (D + γYYᵀ)p - γYg``. ``hess_inv`` is an operator, as from SciPy's L-BFGS-B.
    With bounds, g has zeros at the active ones, and the search is projected.

    {shared}

    Other Parameters
    ----------------
    maxcor : int
        The number of pairs to keep: 10, or 5 from 100,000 variables on, where reading them from
        memory is most of the work.
    line_search, c1, c2
        See `scipy_nl_ext.minimize`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_nl_ext import minimize
    >>> def fun(x):
    ...     return np.cosh(x - 2).sum(), np.sinh(x - 2)
    >>> minimize(fun, np.zeros(100_000), jac=True, method="lbfgs").x[:2].round(4)
    array([2., 2.])
    """
    if maxcor is None:
        maxcor = 10 if objective.space.size(point.x) < 100_000 else 5
    check_between(0, math.inf, maxcor=maxcor)
    memory = _CompactMemory(objective.space, math.ceil(maxcor), point.x.size)
    return descend(objective, point, memory, LineSearch(objective, line_search, c1, c2))


class _CompactMemory(Directions):
    """Pairs sit in a ring of slots, and small matrices are indexed by slot."""

    def __init__(self, space: Space, capacity: int, size: int) -> None:
        self._space = space
        self._pairs = np.empty((capacity, 2, size))
        self._sy, self._yy = np.zeros((2, capacity, capacity))
        #: The slots in use, oldest first.
        self._slots: list[int] = []
        self._projected: tuple[Vector, Vector] | None = None

    @property
    def _rows(self) -> Vector:
        count = len(self._slots)
        return self._pairs[:count].reshape(2 * count, self._pairs.shape[2])

    def _project(self, gradient: Vector) -> Vector:
        """``s·g`` and ``y·g`` for each slot."""
        if self._projected is None or self._projected[0] is not gradient:
            self._projected = (
                gradient,
                self._space.sum(self._rows @ gradient).reshape(len(self._slots), 2),
            )
        return self._projected[1]

    def propose(self, point: Sample) -> tuple[Vector, float] | None:
        if not self._slots:
            return None
        order = np.ix_(self._slots, self._slots)
        sg, yg = self._project(point.free_gradient)[self._slots].T
        triangle, yy = np.triu(self._sy[order]), self._yy[order]
        gamma = triangle[-1, -1] / yy[-1, -1]
        p = lapack.dtrtrs(triangle, sg)[0]
        q = lapack.dtrtrs(triangle, triangle.diagonal() * p + gamma * (yy @ p - yg), trans=1)[0]
        weights = np.empty((len(self._slots), 2))
        weights[self._slots] = np.column_stack((-q / gamma, p))
        direction = weights.ravel() @ self._rows
        direction -= point.free_gradient
        if point.box is not None:
            direction *= point.free_gradient == point.g
        # The factor γ goes into the length, which saves a pass over the vector.
        return direction, gamma

    def learn(self, old: Sample, direction: Vector, new: Sample) -> None:
        before = self._project(old.free_gradient)
        full = len(self._slots) == len(self._pairs)
        slot = self._slots[0] if full else len(self._slots)
        s = np.subtract(new.x, old.x, out=self._pairs[slot, 0])
        y = np.subtract(new.free_gradient, old.free_gradient, out=self._pairs[slot, 1])
        sy, yy = self._space.dots((s, y), (y, y))
        if not (sy > 0 and 0 < yy < math.inf):
            self.forget()
            return
        self._slots = [*self._slots[full:], slot]
        # Products with y are differences of products with the two gradients.
        with_y = self._project(new.free_gradient)[: len(before)] - before
        self._sy[: len(before), slot] = with_y[:, 0]
        self._yy[: len(before), slot] = self._yy[slot, : len(before)] = with_y[:, 1]
        self._sy[slot, slot], self._yy[slot, slot] = sy, yy

    def forget(self) -> None:
        self._slots, self._projected = [], None

    def fields(self) -> dict[str, Any]:
        """``hess_inv`` in SciPy's form. It takes over the storage, put in order of age."""
        if self._space.distributed:
            return {}
        slots, pairs = self._slots, self._pairs
        for place in range(len(slots)):
            if (slot := slots[place]) != place:
                pairs[place], pairs[slot] = pairs[slot], pairs[place].copy()
                slots[slots.index(place)], slots[place] = slot, place
        return {"hess_inv": LbfgsInvHessProduct(pairs[: len(slots), 0], pairs[: len(slots), 1])}
