"""The user's vector function, counted and kept apart from the solver's arrays."""

import math
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .bounds import Box
from .inputs import check_callable, real_array
from .space import SERIAL, Space
from .stop import budget_spent
from .types import EPS, Function, Vector, VectorMap
from .workers import Workers

# Where the interpreter does not count references, no two objects have the same count.
_references = getattr(sys, "getrefcount", id)
_FLOAT64 = np.dtype(float)
# From this many entries on, the C library gives freed vectors back to the system.
_LARGE = 2**14


@dataclass(slots=True, eq=False)
class Point:
    """`x`, the residual `f` there, and its 2-norm, which is infinite if `f` is not finite.

    The arrays of a point are never written to.
    """

    x: Vector
    f: Vector
    norm: float


class Residual:
    """``fun(x, *args)`` as a map between flat float64 vectors.

    Parameters
    ----------
    shape : tuple
        The shape in which the user's functions get ``x``.
    paired : bool
        Whether `fun` returns its Jacobian too.
    box, projection
        Either gives a feasible set, outside which `fun` is never called.
    """

    def __init__(
        self,
        fun: Function,
        args: Any,
        shape: tuple[int, ...],
        *,
        paired: bool = False,
        maxfev: float | None = None,
        box: Box | None = None,
        projection: Function | None = None,
        space: Space = SERIAL,
        workers: Any = None,
    ) -> None:
        check_callable(fun, "fun")
        self.fun = space.guard(fun)
        self.workers = None if workers is None else Workers(workers)
        self.shape = shape
        self._flat = len(shape) == 1
        self.paired = paired
        self.maxfev = maxfev or math.inf
        self.space = space
        self.box = box
        self.project: VectorMap | None = box.project if box else None
        if projection is not None:
            self.project = lambda x: _same_size(space.guard(projection)(x.reshape(shape).copy()), x)
        #: The relative rounding error of the values, learnt from their type.
        self.precision = EPS
        self.size: int | None = None
        self.returns_flat = True
        self._lent: Vector | None = None
        self.renew(args)

    def renew(self, args: Any) -> None:
        """Begin a solve with these arguments."""
        self.args = args if isinstance(args, tuple) else (args,)
        self.nfev = self.njev = 0
        self.best: Point | None = None
        self._last_pair: tuple[Vector | None, Any] | None = None

    def call(self, function: Function, x: Vector) -> Any:
        """Call one of the user's functions on a copy of `x`, which it may keep or overwrite."""
        return self.space.guard(function)(x.reshape(self.shape).copy(), *self.args)

    def lend(self, x: Vector) -> Vector:
        """A copy of `x` for `fun`. A large one reuses the last, if `fun` has let go of that.

        New memory for every call would have to be faulted in, which takes longer than the copy.
        """
        if x.size < _LARGE:
            return x.copy()
        lent, self._lent, control = self._lent, None, object()
        if lent is None or _references(lent) != _references(control):
            lent = np.empty_like(x)
        lent[:], self._lent = x, lent
        return lent.view()

    def __call__(self, x: Vector) -> Vector:
        """The residual at the feasible point nearest to `x`. The caller gives `x` away."""
        return self.evaluate(None, self.project(x) if self.project else x)

    def many(self, points: Iterable[Vector]) -> Iterator[Vector]:
        """The residuals at `points`, which the caller gives away, in order."""
        if self.workers is None or self.paired:
            for x in points:
                yield self(x)
            return
        for batch in self.workers.batches(points, math.prod(self.shape)):
            if self.nfev + len(batch) > self.maxfev:
                raise budget_spent("maxfev", self.maxfev)
            self.nfev += len(batch)
            feasible = [self.project(x) for x in batch] if self.project else batch
            for value in self.workers.values(self.fun, self.args, self.shape, feasible):
                yield self._unpack(None, value)

    def __enter__(self) -> "Residual":
        return self

    def __exit__(self, *_: object) -> None:
        if self.workers is not None:
            self.workers.close()

    def evaluate(self, x: Vector | None, argument: Vector) -> Vector:
        """Give `argument` to `fun`. It is a copy of `x`, if a paired Jacobian may be wanted."""
        if self.nfev >= self.maxfev:
            raise budget_spent("maxfev", self.maxfev)
        self.nfev += 1
        value, control = (
            self.fun(argument if self._flat else argument.reshape(self.shape), *self.args),
            object(),
        )
        del argument
        # A new array that nothing else refers to cannot be a reused buffer, and needs no copy.
        if (
            type(value) is np.ndarray
            and value.shape == (self.size,)
            and value.dtype is _FLOAT64
            and value.flags.owndata
            and _references(value) == _references(control)
        ):
            return value
        return self._unpack(x, value)

    def _unpack(self, x: Vector | None, value: Any) -> Vector:
        if self.paired:
            if not (isinstance(value, tuple | list) and len(value) == 2):
                raise ValueError(
                    "With jac=True, fun must return the pair (value, derivative), "
                    f"got {type(value).__name__}."
                )
            value, jacobian = value
            self._last_pair = x, jacobian
        f = real_array(value, "The value of fun").ravel()
        if f.size != self.size:
            if self.size is not None:
                raise ValueError(f"fun returned {f.size} values, after {self.size} at the start.")
            array = np.asarray(value)
            self.size, self.returns_flat, dtype = f.size, array.ndim <= 1, array.dtype
            if dtype.kind == "f" and dtype.itemsize < 8:
                self.precision = max(self.precision, float(np.finfo(dtype).eps))
        return f

    def at(self, x: Vector, finite: bool = False) -> Point:
        """Evaluate a point that could be the answer, and remember it if it is the best so far.

        `fun` never sees an `x` that has overflowed. `finite` vouches that it has not.
        """
        if not finite and self.size is not None and self.space.norm(x) == math.inf:
            return Point(x, np.full(self.size, np.nan), math.inf)
        x = self.project(x) if self.project else x
        f = self.evaluate(x, self.lend(x))
        point = Point(x, f, self.space.norm(f))
        if self.best is None or point.norm < self.best.norm:
            self.best = point
        return point

    def paired_jacobian(self, x: Vector) -> Any:
        """The Jacobian that `fun` returns at `x`. Only the latest is sure to be intact."""
        if self._last_pair is None or self._last_pair[0] is not x:
            self.evaluate(x, x.copy())
        assert self._last_pair is not None
        return self._last_pair[1]


def _same_size(projected: Any, x: Vector) -> Vector:
    result = real_array(projected, "The value of projection").ravel()
    if result.size != x.size:
        raise ValueError(f"projection returned {result.size} values, expected {x.size}.")
    return result
